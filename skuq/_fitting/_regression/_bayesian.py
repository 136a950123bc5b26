"""Ridge regression on more terms than runs, with a prior that learns how the coefficients decay.

The log of a term's prior variance is a sum of effects: of each input and its degree, of each pair of inputs, of the
total degree and so on. Terms that the runs determine thus vouch for those of their relatives that the runs do not.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from skuq._fitting._regression._equations import Equations
from skuq._fitting._regression._selection import Fit, Selection, assess, solve
from skuq._polynomials import MultiIndices, Truncation
from skuq._solvers import Belief, Hyperprior, Ridge, maximise_evidence, prior_variances
from skuq._utils._typing import Array

_N_STAGES = 6
_STEPS_PER_STAGE = 3
_FIRST_NOISE = 0.3  # from too low a start, terms of high degree take up the noise and keep it
_CAUTION = 20  # the jackknife sees only a small part of the error beyond the runs
_MAX_DAMPINGS = 6
_MAX_DETAILED = 40  # with more inputs, the finer effects are too many to learn


def bayesian_fit(equations: Equations, truncation: Truncation, seed: int) -> Fit:
    """Learn the prior from all the runs, and again within each fold to see how far that flatters it."""
    folds = equations.folds(seed)
    parts = [equations, *map(equations.rows, folds)]
    selections = [_learn(part, truncation) for part in parts]
    if not equations.extrapolates:
        return assess(equations, folds, selections)
    if damping := _tame(equations, selections[0]):
        return assess(equations, folds, [_damped(selection, *damping) for selection in selections])
    chosen = selections[0]
    assert chosen.variances is not None
    posterior = Ridge(equations.matrix(chosen.indices)).posterior(equations.targets, chosen.variances, chosen.noise)
    return assess(equations, folds, selections, doubt=float(chosen.variances @ (1 - posterior.determined)))


def _tame(equations: Equations, selection: Selection) -> tuple[float, float] | None:
    """Return the noise and the extra decay that calm a fit which is wild beyond the runs, or None if none is needed.

    The evidence sees only the runs. Where a response levels off, it buys its last digits there with huge terms of
    high degree, which cancel at the runs and not outside. They show in how far the coefficients move as runs are
    left out.
    """

    def risk(damping: tuple[float, float]) -> float:
        fit = solve(equations, _damped(selection, *damping))
        return float(fit.mean_square.sum() + _CAUTION * fit.instability.sum())

    best = (selection.noise, 0.0)
    first = least = risk(best)
    for _ in range(_MAX_DAMPINGS):
        noise, decay = best
        moves = [(10 * noise, decay), (1000 * noise, decay), (noise, decay + 0.6), (noise, decay + 1.8)]
        value, move = min((risk(move), move) for move in moves)
        if not value < 0.9 * least:
            break
        least, best = value, move
    return best if least < first / 2 else None


def _damped(selection: Selection, noise: float, decay: float) -> Selection:
    """Raise the noise, and shrink the prior variances by exp(-decay) for each degree above the first."""
    assert selection.variances is not None
    shrinkage = np.exp(-decay * np.maximum(selection.indices.total_degrees - 1, 0))
    return replace(selection, variances=selection.variances * shrinkage, noise=max(noise, selection.noise))


def _learn(equations: Equations, truncation: Truncation) -> Selection:
    """In each stage, improve the prior, and then take the terms that it thinks the largest."""
    d = len(truncation.limits)
    model, n_terms = (
        _DecayModel(d, int(truncation.limits.max())),
        max(int(np.clip(4 * equations.n_rows, 200, 1500)), 2 * d),
    )
    indices = truncation.cheapest(truncation.factors()[1] + 0.7, max(n_terms // 2, d + 1))
    features, belief = model.features(indices), Belief(model.hyperprior.centres, model.hyperprior.spreads, _FIRST_NOISE)
    if not equations.targets.any():
        return Selection("bayesian", indices[:1])
    for stage in range(_N_STAGES):
        if stage:
            parents = indices[
                np.argsort(-(features @ belief.effects), kind="stable")[: max(min(n_terms // 3, 4000 // d), 10)]
            ]
            pool = truncation.grown(indices, parents)
            features = model.features(pool)
            best = np.r_[0, 1 + np.sort(np.argsort(-(features @ belief.effects)[1:], kind="stable")[: n_terms - 1])]
            indices, features = MultiIndices.from_codes(pool.codes[best], d), features[best]
        ridge = Ridge(equations.matrix(indices))
        belief = maximise_evidence(ridge, equations.targets, features, model.hyperprior, belief, _STEPS_PER_STAGE)
    return Selection("bayesian", indices, prior_variances(features, belief.effects), belief.noise)


class _DecayModel:
    """The features of a term, and the normal prior on their effects, for targets of unit variance."""

    def __init__(self, d: int, max_degree: int) -> None:
        self._width = max_degree + 1
        groups = {  # how many effects, their mean, and their standard deviation
            "level": (1, 0.0, 5.0),
            "constant": (1, 0.0, 3.0),
            "degrees above one": (1, -2.0, 3.0),
            "log degrees": (1, 0.0, 2.0),  # algebraic decay, as at a kink
            "log factorials": (1, 0.0, 1.0),  # decay faster than geometric, as for an entire function
            "log multinomial": (1, 0.5, 1.0),  # interactions as in a function of a weighted sum
            "number of inputs": (1, -np.log(d), 3.0),
            "each total degree": (self._width, 0.0, 0.4),
            "each number of inputs": (d + 1, 0.0, 0.5),
            "each input": (d, 0.0, 1.5),
            "each input's decay": (d, 0.0, 0.8),
            "each input's evenness": (d, 0.0, 0.8),
            "each input in company": (d, 0.0, 0.8),
            "each input's degrees": (d * self._width, 0.0, 0.8),
            "each pair": (d * d if d <= _MAX_DETAILED else 0, 0.0, 0.8),
        }
        sizes, centres, spreads = zip(*groups.values(), strict=True)
        self._starts = dict(zip(groups, np.cumsum(sizes) - sizes, strict=True))
        self.hyperprior = Hyperprior(*(np.repeat(values, sizes) for values in (centres, spreads, range(len(sizes)))))

    def features(self, indices: MultiIndices) -> sparse.csr_array:
        """Return the features of some terms, (n_terms, n_effects)."""
        dims, degrees, present = indices.dims, indices.degrees, indices.codes > 0
        totals, orders = indices.total_degrees[:, None], indices.orders[:, None]
        factorials = gammaln(degrees + 1).sum(axis=1, keepdims=True)
        entries: dict[str, tuple[Array | int, Array]] = {  # which effect of the group, and how much of it
            "level": (0, np.ones(totals.shape)),
            "constant": (0, totals == 0),
            "degrees above one": (0, totals - orders),
            "log degrees": (0, np.log(np.maximum(degrees, 1)).sum(axis=1, keepdims=True)),
            "log factorials": (0, factorials),
            "log multinomial": (0, gammaln(totals + 1) - factorials),
            "number of inputs": (0, orders),
            "each total degree": (np.minimum(totals, self._width - 1), totals > 0),
            "each number of inputs": (orders, orders > 0),
            "each input": (dims, present),
            "each input's decay": (dims, degrees - present),
        }
        if indices.n_dims <= _MAX_DETAILED:
            i, j = np.triu_indices(dims.shape[1], 1)
            entries |= {
                "each input's evenness": (dims, present & (degrees % 2 == 0)),
                "each input in company": (dims, present & (orders > 1)),
                "each input's degrees": (dims * self._width + degrees, present),
                "each pair": (dims[:, i] * indices.n_dims + dims[:, j], present[:, j]),
            }
        values = np.hstack([value for _, value in entries.values()], dtype=float)
        columns = np.hstack([np.broadcast_to(self._starts[name] + at, v.shape) for name, (at, v) in entries.items()])
        kept = values != 0
        starts = np.r_[0, np.cumsum(kept.sum(axis=1))]
        return sparse.csr_array(
            (values[kept], columns[kept], starts), shape=(len(indices), len(self.hyperprior.centres))
        )
