"""The variance of E[Y | some physical inputs], from which every sensitivity index follows."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from math import comb

import numpy as np
from scipy import sparse, stats
from scipy.spatial import KDTree

from skuq._normal_space import normal_blocks
from skuq._polynomials import Expansion, MultiIndices
from skuq._utils._typing import Array
from skuq._utils._warnings import warn
from skuq.inputs import Nataf
from skuq.statistics._response import Response

_MAX_COUPLED_TERMS = 3000
_MAX_SUBSETS = 4096
_N_SAMPLES = 2**16


class ConditionalVariances(ABC):
    """Var E[Y | X_S] for sets S of inputs, given as boolean masks. Results have the outputs on their last axis."""

    @property
    @abstractmethod
    def n_inputs(self) -> int:
        """The number of inputs."""

    @abstractmethod
    def closed(self, inside: Array) -> Array:
        """Return Var E[Y | X_S], (m,)."""

    @property
    def variance(self) -> Array:
        """The whole variance, (m,)."""
        return self.closed(np.ones(self.n_inputs, dtype=bool))

    def first_order(self) -> Array:
        """Return Var E[Y | X_i], (d, m)."""
        return np.array([self.closed(mask) for mask in np.eye(self.n_inputs, dtype=bool)])

    def total_order(self) -> Array:
        """Return E Var[Y | all but X_i], (d, m)."""
        return np.maximum([self.variance - self.closed(~mask) for mask in np.eye(self.n_inputs, dtype=bool)], 0)

    def interaction(self, subset: tuple[int, ...]) -> Array:
        """Return what a set explains beyond its proper subsets, by Möbius inversion, (m,)."""
        masks = np.zeros((2 ** len(subset), self.n_inputs), dtype=bool)
        masks[:, subset] = _all_masks(len(subset))
        return (-1.0) ** (len(subset) - masks.sum(axis=1)) @ np.array([self.closed(mask) for mask in masks])

    def shapley(self) -> Array:
        """Return each input's gain in closed variance, averaged over the orders in which inputs can join, (d, m)."""
        d = self.n_inputs
        if 2**d <= _MAX_SUBSETS:
            masks = _all_masks(d)
            sizes = masks.sum(axis=1)[:, None]
            share = np.array([1 / (d * comb(d - 1, size)) for size in range(d)] + [0.0])
            return np.where(masks, share[sizes - 1], -share[sizes]).T @ np.array([self.closed(mask) for mask in masks])
        rng = np.random.default_rng(0)
        ranks = [rng.permutation(d) for _ in range(max(8, _MAX_SUBSETS // (2 * d)))]
        gains = np.array([(self._gains(rank) + self._gains(d - 1 - rank)) / 2 for rank in ranks])
        error = gains.std(axis=0, ddof=1) / np.sqrt(len(gains))
        if np.any(error > 0.005 * self.variance):
            worst = np.max(error / np.maximum(self.variance, np.finfo(float).tiny))
            warn(f"With {d} dependent inputs the Shapley effects are sampled, with standard errors up to {worst:.2g}.")
        return gains.mean(axis=0)

    def _gains(self, rank: Array) -> Array:
        return np.diff([self.closed(rank < size) for size in range(self.n_inputs + 1)], axis=0)[rank]


def _all_masks(d: int) -> Array:
    return (np.arange(2**d)[:, None] >> np.arange(d) & 1).astype(bool)


@dataclass(frozen=True, eq=False)
class Anova(ConditionalVariances):
    """Independent inputs: the variance splits into one part, (s, m), for each set that acts together."""

    subsets: MultiIndices
    parts: Array

    @property
    def n_inputs(self) -> int:
        return self.subsets.n_dims

    @cached_property
    def _members(self) -> sparse.csr_array:
        return self.subsets.to_sparse().astype(float)

    @cached_property
    def _rows(self) -> dict[tuple[int, ...], int]:
        listed = zip(self.subsets.dims.tolist(), self.subsets.orders, strict=True)
        return {tuple(dims[:order]): row for row, (dims, order) in enumerate(listed)}

    def closed(self, inside: Array) -> Array:
        return self.parts[self._members @ ~inside == 0].sum(axis=0)

    def first_order(self) -> Array:
        return self._members.T @ (self.parts * (self.subsets.orders == 1)[:, None])

    def total_order(self) -> Array:
        return self._members.T @ self.parts

    def interaction(self, subset: tuple[int, ...]) -> Array:
        return self.parts[self._rows[subset]] if subset in self._rows else np.zeros(self.parts.shape[1])

    def shapley(self) -> Array:
        return self._members.T @ (self.parts / self.subsets.orders[:, None])


@dataclass(frozen=True, eq=False)
class _Dependent(ConditionalVariances):
    """Conditional variances that cost enough to be remembered."""

    response: Response
    _known: dict[bytes, Array] = field(default_factory=dict)

    @property
    def n_inputs(self) -> int:
        return self.response.n_inputs

    def closed(self, inside: Array) -> Array:
        if (key := inside.tobytes()) not in self._known:
            self._known[key] = (
                np.maximum(self._compute(inside), 0) if inside.any() else np.zeros(self.response.n_outputs)
            )
        return self._known[key]

    @abstractmethod
    def _compute(self, inside: Array) -> Array: ...

    def _projector(self, inside: Array) -> Array:
        """Project the normal variables on the directions that the inputs of a Gaussian copula reveal."""
        cholesky = getattr(self.response.joint, "cholesky", None)
        directions = np.linalg.qr((np.eye(self.n_inputs) if cholesky is None else cholesky)[inside].T)[0]
        return directions @ directions.T


@dataclass(frozen=True, eq=False, kw_only=True)
class _Mehler(_Dependent):
    """An expansion under a Gaussian copula, exactly.

    Var E[Y | X_S] is the covariance of Y(u) and Y(v), for two normal vectors that share only what X_S reveals, so
    that E[u v'] is a projector P. Gaussian integration by parts gives E[He_a(u) He_b(v)] from lower degrees.
    """

    expansion: Expansion
    coupled: Array  # which inputs are correlated
    lattice: MultiIndices  # the closure of the terms' parts in those inputs

    @cached_property
    def _steps(self) -> tuple[Array, Array]:
        """For each entry of each index of the lattice, the row of the index lowered there; and each degree's start."""
        below = [self.lattice.locate(self.lattice.lowered(j)) for j in range(self.lattice.codes.shape[1])]
        return np.array(below).T, np.searchsorted(
            self.lattice.total_degrees, np.arange(self.lattice.total_degrees[-1] + 2)
        )

    @cached_property
    def _terms(self) -> tuple[Array, Array, Array, sparse.csr_array]:
        """The pairs of terms that can covary, each term's row in the lattice, and its independent inputs."""
        indices = self.expansion.indices[1:]
        others, rows = (
            indices.restricted(~self.coupled),
            self.lattice.locate(indices.restricted(self.coupled)),
        )
        groups = others.unique()[1] * len(self.lattice) + self.lattice.total_degrees[rows]
        membership = sparse.coo_array(
            (np.ones(len(rows)), (np.arange(len(rows)), np.unique(groups, return_inverse=True)[1]))
        )
        left, right = (membership @ membership.T).nonzero()
        return left, right, rows, others.to_sparse()

    def _compute(self, inside: Array) -> Array:
        left, right, rows, others = self._terms
        revealed = others @ ~inside == 0
        weights = self._gram(self._projector(inside))[rows[left], rows[right]] * revealed[left]
        coef = self.expansion.coef[1:]
        return (coef * (sparse.coo_array((weights, (left, right)), shape=(len(rows),) * 2) @ coef)).sum(axis=0)

    def _gram(self, projector: Array) -> Array:
        (below, starts), dims, roots = self._steps, self.lattice.dims, np.sqrt(self.lattice.degrees)
        gram = np.zeros((len(self.lattice),) * 2)
        gram[0, 0] = 1.0
        for level in map(slice, starts[1:-1], starts[2:]):
            for j in range(dims.shape[1]):
                link = projector[np.ix_(dims[level, 0], dims[level, j])] * roots[level, j] / roots[level, :1]
                gram[level, level] += link * gram[np.ix_(below[level, 0], below[level, j])]
        return gram


class _PickFreeze(_Dependent):
    """Any representation under a Gaussian copula: resample what the inputs leave open (Jansen's estimator)."""

    @cached_property
    def _sample(self) -> tuple[Array, Array, Array]:
        U, V = np.hsplit(np.vstack(list(normal_blocks(_N_SAMPLES, 2 * self.n_inputs, 0))), 2)
        return U, V, self.response.function(_N_SAMPLES)(U)

    def _compute(self, inside: Array) -> Array:
        U, V, y = self._sample
        if inside.all():
            return y.var(axis=0)
        function, projector = self.response.function(_N_SAMPLES), self._projector(inside)
        shared = function(V + (U - V) @ projector)
        remainder = np.mean((y - shared) ** 2, axis=0) / 2
        # Each estimator is the more accurate where its own part of the variance is the smaller.
        direct = np.mean((y - y.mean(axis=0)) * (shared - function(V)), axis=0)
        return np.where(remainder < y.var(axis=0) / 2, y.var(axis=0) - remainder, direct)


class _Neighbours(_Dependent):
    """Any joint distribution: nearest neighbours in the ranks of X_S stand in for repeats of X_S."""

    @cached_property
    def _sample(self) -> tuple[Array, Array]:
        U = np.vstack(list(normal_blocks(_N_SAMPLES, self.n_inputs, 0)))
        ranks = stats.rankdata(self.response.joint.from_normal(U), axis=0)
        return stats.norm.ppf(ranks / (len(U) + 1)), self.response.function(_N_SAMPLES)(U)

    def _compute(self, inside: Array) -> Array:
        scores, y = self._sample
        if inside.all():
            return y.var(axis=0)
        if inside.sum() > 4:
            warn("With a Rosenblatt map, indices that condition on over 4 inputs are rough; totals come out too high.")
        points = scores[:, inside]
        neighbours = KDTree(points).query(points, k=5 if inside.sum() > 1 else 33, eps=1.0)[1]
        own = np.arange(len(y))
        squares = [np.mean((y - y[column])[column != own] ** 2, axis=0) for column in neighbours.T[1:]]
        return y.var(axis=0) - np.mean(squares, axis=0) / 2


def conditional_variances(response: Response) -> ConditionalVariances:
    """Choose the most exact route that the representation and the dependence allow."""
    joint, exact = response.joint, response.integrals
    if exact is not None and joint.is_independent:
        return Anova(*exact.anova())
    if not isinstance(joint, Nataf):
        return _Neighbours(response)
    if isinstance(exact, Expansion) and len(exact.basis) > 1:
        coupled = np.isin(np.arange(response.n_inputs), joint.correlated)
        lattice = exact.indices.restricted(coupled).closure()
        if len(lattice) <= _MAX_COUPLED_TERMS:
            return _Mehler(response, expansion=exact, coupled=coupled, lattice=lattice)
    return _PickFreeze(response)
