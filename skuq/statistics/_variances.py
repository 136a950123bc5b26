"""The variance of E[Y | some physical inputs], from which every sensitivity index follows."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np
from scipy import sparse

from skuq._polynomials import MultiIndices
from skuq._utils._typing import Array
from skuq._utils._warnings import warn

_MAX_SUBSETS = 4096  # that Shapley effects may visit; all of them up to 12 inputs, which takes seconds
_LEAST_ORDERS = 8  # with fewer sampled orders, their standard error would mean nothing
_SHAPLEY_TOLERANCE = 0.005  # a larger standard error shows in the second decimal of an effect


class ConditionalVariances(ABC):
    """Var E[Y | X_S] for sets S of inputs, given as boolean masks (d,). Results have the outputs on their last axis."""

    @property
    @abstractmethod
    def n_inputs(self) -> int:
        """The number of inputs."""

    @abstractmethod
    def closed(self, inside: Array) -> Array:
        """Return the closed variance of a set, Var E[Y | X_S], (m,)."""

    @property
    def variance(self) -> Array:
        """The whole variance, (m,)."""
        return self.closed(np.ones(self.n_inputs, dtype=bool))

    def first_order(self) -> Array:
        """Return Var E[Y | X_i], (d, m)."""
        return self._each_closed(np.eye(self.n_inputs, dtype=bool))

    def total_order(self) -> Array:
        """Return E Var[Y | all but X_i], (d, m)."""
        all_but_one = ~np.eye(self.n_inputs, dtype=bool)
        return np.maximum(self.variance - self._each_closed(all_but_one), 0)

    def interaction(self, subset: tuple[int, ...]) -> Array:
        """Return what a set of positions explains beyond its proper subsets, by Möbius inversion, (m,)."""
        masks = np.zeros((2 ** len(subset), self.n_inputs), dtype=bool)
        masks[:, subset] = _all_masks(len(subset))
        signs = (-1.0) ** (len(subset) - masks.sum(axis=1))
        return signs @ self._each_closed(masks)

    def shapley(self) -> Array:
        """Return each input's gain in closed variance, averaged over the orders in which inputs can join, (d, m)."""
        return self._exact_shapley() if 2**self.n_inputs <= _MAX_SUBSETS else self._sampled_shapley()

    def _exact_shapley(self) -> Array:
        """Sum over all sets. Each is the end of a gain for its members, and the start of one for the other inputs."""
        d = self.n_inputs
        masks = _all_masks(d)
        sizes = masks.sum(axis=1)[:, None]
        # The share of the orders in which an input joins just after a given set, by that set's size.
        shares = np.array([1 / (d * comb(d - 1, size)) for size in range(d)] + [0.0])
        weights = np.where(masks, shares[sizes - 1], -shares[sizes])
        return weights.T @ self._each_closed(masks)

    def _sampled_shapley(self) -> Array:
        """Average over random orders, each paired with its reverse, which cancels much of the scatter."""
        d = self.n_inputs
        rng = np.random.default_rng(0)
        n_pairs = max(_LEAST_ORDERS, _MAX_SUBSETS // (2 * d))
        orders = [rng.permutation(d) for _ in range(n_pairs)]
        gains = np.array([(self._gains(ranks) + self._gains(d - 1 - ranks)) / 2 for ranks in orders])
        errors = gains.std(axis=0, ddof=1) / np.sqrt(n_pairs)
        if np.any(errors > _SHAPLEY_TOLERANCE * self.variance):
            worst = np.max(errors / np.maximum(self.variance, np.finfo(float).tiny))
            warn(f"With {d} dependent inputs the Shapley effects are sampled, with standard errors up to {worst:.2g}.")
        return gains.mean(axis=0)

    def _gains(self, ranks: Array) -> Array:
        """Return what each input adds to the closed variance, (d, m), when input i joins in place `ranks[i]`."""
        growing_sets = ranks < np.arange(self.n_inputs + 1)[:, None]
        return np.diff(self._each_closed(growing_sets), axis=0)[ranks]

    def _each_closed(self, masks: Array) -> Array:
        return np.array([self.closed(mask) for mask in masks])


@dataclass(frozen=True, eq=False)
class SummedOutputs(ConditionalVariances):
    """The sum of the conditional variances of the outputs that are `counted` (m,), as one output."""

    each: ConditionalVariances
    counted: Array

    @property
    def n_inputs(self) -> int:
        return self.each.n_inputs

    def closed(self, inside: Array) -> Array:
        return self.each.closed(inside)[self.counted].sum(keepdims=True)

    def interaction(self, subset: tuple[int, ...]) -> Array:
        return self.each.interaction(subset)[self.counted].sum(keepdims=True)


def _all_masks(d: int) -> Array:
    """Return every subset of d items, (2 ** d, d): row r holds the bits of r."""
    bits = (np.arange(2**d)[:, None] >> np.arange(d)) & 1
    return bits.astype(bool)


@dataclass(frozen=True, eq=False)
class Anova(ConditionalVariances):
    """Independent inputs: the variance splits into `parts` (s, m), one for each of the `subsets` that act together."""

    subsets: MultiIndices
    parts: Array

    @property
    def n_inputs(self) -> int:
        return self.subsets.n_dims

    def closed(self, inside: Array) -> Array:
        n_outside = self._members @ ~inside
        return self.parts[n_outside == 0].sum(axis=0)

    def first_order(self) -> Array:
        is_single = self.subsets.orders == 1
        return self._members.T @ (self.parts * is_single[:, None])

    def total_order(self) -> Array:
        return self._members.T @ self.parts

    def interaction(self, subset: tuple[int, ...]) -> Array:
        return self.parts[self._rows[subset]] if subset in self._rows else np.zeros(self.parts.shape[1])

    def shapley(self) -> Array:
        """Share each part equally among its members."""
        return self._members.T @ (self.parts / self.subsets.orders[:, None])

    @cached_property
    def _members(self) -> sparse.csr_array:
        """Ones where a subset holds an input, (s, d)."""
        return self.subsets.to_sparse().astype(float)

    @cached_property
    def _rows(self) -> dict[tuple[int, ...], int]:
        """The row of each subset, by its members' positions."""
        listed = zip(self.subsets.dims.tolist(), self.subsets.orders, strict=True)
        return {tuple(dims[:order]): row for row, (dims, order) in enumerate(listed)}
