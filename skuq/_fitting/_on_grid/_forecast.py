"""The sizes of the terms that an expansion lacks, foretold from those that it has.

The prior that a Bayesian regression learns from runs is here learnt from the coefficients themselves.
"""

from dataclasses import dataclass

import numpy as np

from skuq._fitting._modes import existing
from skuq._fitting._regression import DecayModel
from skuq._polynomials import Basis, MultiIndices, encode
from skuq._solvers import Belief, Posterior, maximise_evidence, prior_variances
from skuq._utils._typing import Array

_MAX_KNOWN = 1500  # terms from which the decay is learnt: half of the lowest degrees, and half from all the others
_MAX_NEIGHBOURS = 6000  # of the likeliest terms; each has two in every input
_FEWEST_PARENTS = 20
_N_STEPS = 16  # each moves a log variance by up to 3, and a smooth model's span 50
_BLUR = 0.1  # of the typical variance at the edge: aliasing leaves about so much in a term that is truly absent
_SLOWEST_DECAY = 0.25  # of a variance as the degree doubles: that at a jump
_ROUNDING = 1e-26  # of the variance


@dataclass(frozen=True, eq=False)
class Forecast:
    """Missing terms, with their expected shares (k,) of the expansion's variance."""

    terms: MultiIndices
    shares: Array


@dataclass(frozen=True)
class _Directly:
    """Stands in for a ridge regression whose matrix is the identity, with a known noise."""

    @staticmethod
    def posterior(y: Array, variances: Array, noise: float) -> Posterior:
        determined = variances / (variances + noise)
        return Posterior(determined[:, None] * y, determined, noise)


def forecast(basis: Basis, shares: Array, is_edge: Array) -> Forecast:
    """Foretell the terms next to a basis, from the `shares` (p,) of the variance in its own, the constant's being 0.

    Terms of twice their degrees are added. They are small, but on Gauss nodes they are the first that the quadrature
    gets wrong; without them the mean would seem exact.
    """
    indices = basis.indices
    model = DecayModel(indices.n_dims, 2 * (int(indices.max_degrees.max()) + 2))
    rows = _known_rows(indices)
    features = model.features(indices[rows])
    noise = max(_BLUR * float(np.median(shares[is_edge])) if is_edge.any() else 0, _ROUNDING)
    start = Belief(model.hyperprior.centres, model.hyperprior.spreads, noise)
    sizes = np.sqrt(shares[rows])[:, None]
    effects = maximise_evidence(_Directly(), sizes, features, model.hyperprior, start, _N_STEPS).effects

    def expected(terms: MultiIndices) -> Array:
        return np.minimum(prior_variances(model.features(terms), effects), 1)

    # The likeliest terms lie deep inside, where their neighbours are known too. So the edge comes first.
    n_parents = max(_MAX_NEIGHBOURS // (2 * indices.n_dims), _FEWEST_PARENTS)
    parents = indices[np.r_[0, rows[np.lexsort((-features @ effects, ~is_edge[rows]))[:n_parents]]]]
    # Two steps, as an even or odd function lacks every other degree.
    near = parents.neighbours().union(parents.neighbours(2))
    near = near[existing(near, basis.families) & (indices.locate(near) < 0)]
    if not len(near):  # discrete inputs, with a node at each of their values
        return Forecast(near, np.zeros(0))
    shares = expected(near)
    likeliest = np.argsort(-shares, kind="stable")[:_FEWEST_PARENTS]
    doubled = MultiIndices(encode(near[likeliest].dims, 2 * near[likeliest].degrees), indices.n_dims)
    is_new = existing(doubled, basis.families) & (indices.locate(doubled) < 0) & (near.locate(doubled) < 0)
    # So far out, the learnt decay may have turned into growth.
    far_shares = np.minimum(expected(doubled), _SLOWEST_DECAY * shares[likeliest])
    return Forecast(MultiIndices.concatenate([near, doubled[is_new]]), np.r_[shares, far_shares[is_new]])


def _known_rows(indices: MultiIndices) -> Array:
    """Choose the terms to learn from, without the constant."""
    by_degree = 1 + np.argsort(indices.total_degrees[1:], kind="stable")
    low, high = np.split(by_degree, [_MAX_KNOWN // 2])
    return np.r_[low, high[:: 1 + 2 * len(high) // _MAX_KNOWN]]
