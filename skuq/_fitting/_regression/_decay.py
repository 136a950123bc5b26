"""A prior on how an expansion's coefficients decay.

The log of a term's variance is a sum of effects: of each input and its degree, of each pair of inputs, of the total
degree and so on. Terms that the runs determine thus vouch for those of their relatives that the runs do not.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from skuq._polynomials import MultiIndices
from skuq._solvers import Hyperprior
from skuq._utils._typing import Array

_MAX_DETAILED = 40  # with more inputs, the finer effects are too many to learn


class EffectGroup(NamedTuple):
    """Effects of one kind, with the normal prior that each has before the runs are seen."""

    size: int
    mean: float
    std: float


class DecayModel:
    """The features of a term, and the prior on their effects, for targets of unit variance.

    No input's degree may exceed `max_degree`. Higher total degrees share its effect.
    """

    def __init__(self, d: int, max_degree: int) -> None:
        self._n_degrees = max_degree + 1
        groups = _effect_groups(d, self._n_degrees)
        sizes, means, stds = zip(*groups.values(), strict=True)
        self._first_effect = dict(zip(groups, np.cumsum(sizes) - sizes, strict=True))
        group_of_effect = np.repeat(np.arange(len(groups)), sizes)
        self.hyperprior = Hyperprior(np.repeat(means, sizes), np.repeat(stds, sizes), group_of_effect)

    def features(self, indices: MultiIndices) -> sparse.csr_array:
        """Return how much of each effect is in the log of each term's variance, (n_terms, n_effects)."""
        amounts = []
        effects = []
        for name, (position, amount) in self._entries(indices).items():
            amounts.append(amount)
            effects.append(np.broadcast_to(self._first_effect[name] + position, amount.shape))
        values = np.hstack(amounts, dtype=float)
        columns = np.hstack(effects)
        is_stored = values != 0
        row_starts = np.r_[0, np.cumsum(is_stored.sum(axis=1))]
        shape = (len(indices), len(self.hyperprior.centres))
        return sparse.csr_array((values[is_stored], columns[is_stored], row_starts), shape=shape)

    def _entries(self, indices: MultiIndices) -> dict[str, tuple[Array | int, Array]]:
        """Return for each group which of its effects a term has, and how much of them.

        The arrays have a row for each term. They have one column, or one for each factor or pair of factors.
        """
        dims = indices.dims
        degrees = indices.degrees
        is_factor = degrees > 0  # and not padding
        totals = indices.total_degrees[:, None]
        orders = indices.orders[:, None]
        log_factorials = gammaln(degrees + 1).sum(axis=1, keepdims=True)
        entries: dict[str, tuple[Array | int, Array]] = {
            "level": (0, np.ones(totals.shape)),
            "constant": (0, totals == 0),
            "degrees above one": (0, totals - orders),
            "log degrees": (0, np.log(np.maximum(degrees, 1)).sum(axis=1, keepdims=True)),
            "log factorials": (0, log_factorials),
            "log multinomial": (0, gammaln(totals + 1) - log_factorials),
            "number of inputs": (0, orders),
            "each total degree": (np.minimum(totals, self._n_degrees - 1), totals > 0),
            "each number of inputs": (orders, orders > 0),
            "each input": (dims, is_factor),
            "each input's decay": (dims, degrees - is_factor),  # its degrees above one
        }
        if indices.n_dims <= _MAX_DETAILED:
            # Padding comes last, so a pair of factors is there if its second is.
            first, second = np.triu_indices(dims.shape[1], 1)
            entries |= {
                "each input's evenness": (dims, is_factor & (degrees % 2 == 0)),
                "each input in interactions": (dims, is_factor & (orders > 1)),
                "each input's degrees": (dims * self._n_degrees + degrees, is_factor),
                "each pair": (dims[:, first] * indices.n_dims + dims[:, second], is_factor[:, second]),
            }
        return entries


def _effect_groups(d: int, n_degrees: int) -> dict[str, EffectGroup]:
    """List the effects on the log of a variance.

    Those that all terms share are learnt from all of them, and have wide priors. Those of one input or degree rest on
    a few terms, and are held to about a factor of 2 in the variance, so that they do not follow the noise.
    """
    return {
        "level": EffectGroup(1, mean=0.0, std=5.0),
        "constant": EffectGroup(1, mean=0.0, std=3.0),
        "degrees above one": EffectGroup(1, mean=-2.0, std=3.0),  # geometric decay, as for an analytic function
        "log degrees": EffectGroup(1, mean=0.0, std=2.0),  # algebraic decay, as at a kink
        "log factorials": EffectGroup(1, mean=0.0, std=1.0),  # decay faster than geometric, as for an entire function
        "log multinomial": EffectGroup(1, mean=0.5, std=1.0),  # interactions as in a function of a weighted sum
        "number of inputs": EffectGroup(1, mean=-np.log(d), std=3.0),  # the d linear terms share a variance of 1
        "each total degree": EffectGroup(n_degrees, mean=0.0, std=0.4),
        "each number of inputs": EffectGroup(d + 1, mean=0.0, std=0.5),
        "each input": EffectGroup(d, mean=0.0, std=1.5),  # wider, as inputs often differ by orders of magnitude
        "each input's decay": EffectGroup(d, mean=0.0, std=0.8),
        "each input's evenness": EffectGroup(d, mean=0.0, std=0.8),
        "each input in interactions": EffectGroup(d, mean=0.0, std=0.8),
        "each input's degrees": EffectGroup(d * n_degrees, mean=0.0, std=0.8),
        # Groups that no term has cost nothing, but for this one, which grows with the square of d.
        "each pair": EffectGroup(d * d if d <= _MAX_DETAILED else 0, mean=0.0, std=0.8),
    }
