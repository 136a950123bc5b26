"""The covariance of a process of unit variance, between its values and its gradients.

With gradients, n points give (1 + d) n *equations*: all the values, then all the derivatives in the first variable,
and so on.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from skuq._kriging._kernels import KERNELS
from skuq._utils._typing import Array


@dataclass(frozen=True, eq=False)
class Covariance:
    """A kernel, by its name, with a length scale (d,) for each variable."""

    kernel: str
    lengths: Array

    def among(self, sites: Array, has_gradients: bool) -> Array:
        """Return the covariance matrix of the equations at sites (n, d)."""
        if has_gradients:
            return self._blocks(sites, sites, 0)
        return KERNELS[self.kernel].correlation(self._exact_squares(sites, sites))

    def between(self, points: Array, sites: Array, has_gradients: bool) -> Array:
        """Return the covariance of the values at points (k, d) with the equations at sites (n, d)."""
        kernel = KERNELS[self.kernel]
        squares = self._quick_squares(points, sites)
        if not has_gradients:
            return kernel.correlation(squares)
        with_gradients = -2 * kernel.derivative(squares, 1) * self._offsets(points, sites)
        return np.hstack([kernel.correlation(squares), *with_gradients])

    def gradient_of_sum(self, points: Array, sites: Array, weights: Array) -> Array:
        """Return the gradient (k, m, d) of `between(points, sites) @ weights`."""
        if len(weights) > len(sites):
            rows = self._blocks(points, sites, 0)[len(points) :].reshape(len(self.lengths), len(points), -1)
        else:
            rows = 2 * KERNELS[self.kernel].derivative(self._quick_squares(points, sites), 1)
            rows = rows * self._offsets(points, sites)
        return np.moveaxis(rows @ weights, 0, -1)

    def variances(self, has_gradients: bool) -> Array:
        """Return the variance of each kind of equation, (1,) or (1 + d,)."""
        if not has_gradients:
            return np.ones(1)
        return np.r_[1, -2 * KERNELS[self.kernel].derivative(np.zeros(1), 1) / np.square(self.lengths)]

    def sensitivities(self, sites: Array, half: Array, weights: Array) -> tuple[Array, Array]:
        """With D the derivative of `among` in each log length, return trace(P D), (d,), and D weights, (d, n).

        `half` is the lower triangle of a symmetric matrix P, and `weights` has one axis.
        """
        if len(weights) > len(sites):
            return self._sensitivities_with_gradients(sites, half + np.tril(half, -1).T, weights)
        # D is `slopes` times the squared differences in one variable. Expanding those squares leaves only products
        # of matrices, so that no D is ever built.
        z = (sites - sites.mean(axis=0)) / self.lengths
        slopes = KERNELS[self.kernel].derivative(self._quick_squares(sites, sites), 1)
        np.fill_diagonal(slopes, 0)
        powers = np.column_stack([np.ones(len(z)), z, z * z])

        def weighted_squares(sums: Array) -> Array:
            plain, linear, square = np.split(sums, [1, 1 + z.shape[1]], axis=1)
            return z * z * plain - 2 * z * linear + square

        moved = -2 * weighted_squares(slopes @ (powers * weights[:, None]))
        slopes *= half.T
        return -4 * weighted_squares(slopes @ powers).sum(axis=0), moved.T

    def _sensitivities_with_gradients(self, sites: Array, precision: Array, weights: Array) -> tuple[Array, Array]:
        n_sites, n_dims = sites.shape
        matrix = self._blocks(sites, sites, 0)
        in_distance = self._blocks(sites, sites, 1).reshape(1 + n_dims, n_sites, 1 + n_dims, n_sites)
        slopes = KERNELS[self.kernel].derivative(self._exact_squares(sites, sites), 1)
        traces = np.empty(n_dims)
        moved = np.empty((n_dims, *weights.shape))
        for j, length in enumerate(self.lengths):
            squares = np.square(np.subtract.outer(sites[:, j], sites[:, j]) / length)
            change = (in_distance * (-2 * squares[:, None, :])).reshape(matrix.shape)
            # Each derivative in variable j carries 1 / length², but two of them share one in the term of `slopes`.
            own = slice((1 + j) * n_sites, (2 + j) * n_sites)
            change[own] -= 2 * matrix[own]
            change[:, own] -= 2 * matrix[:, own]
            change[own, own] -= 4 * slopes / length**2
            traces[j] = np.einsum("ik,ik->", precision, change)
            moved[j] = change @ weights
        return traces, moved

    def _blocks(self, points: Array, sites: Array, order: int) -> Array:
        """Return the covariance of all equations at points and sites, the kernel differentiated `order` times."""
        kernel = KERNELS[self.kernel]
        squares = self._exact_squares(points, sites)
        offsets = self._offsets(points, sites)
        first = kernel.derivative(squares, order + 1)
        second = kernel.derivative(squares, order + 2)
        n_kinds = 1 + len(self.lengths)
        matrix = np.empty((n_kinds, len(points), n_kinds, len(sites)))
        matrix[0, :, 0] = kernel.derivative(squares, order) if order else kernel.correlation(squares)
        for j, offset in enumerate(offsets, start=1):
            matrix[j, :, 0] = 2 * first * offset
            matrix[0, :, j] = -matrix[j, :, 0]
            matrix[j, :, 1:] = np.moveaxis(-4 * second * offset * offsets, 0, 1)
            matrix[j, :, j] -= 2 * first / self.lengths[j - 1] ** 2
        return matrix.reshape(n_kinds * len(points), -1)

    def _offsets(self, points: Array, sites: Array) -> Array:
        """Return half the gradient of the squared distance in the points, (d, k, n)."""
        return (points.T[:, :, None] - sites.T[:, None, :]) / np.square(self.lengths)[:, None, None]

    def _exact_squares(self, points: Array, sites: Array) -> Array:
        """Return squared scaled distances from differences, which keeps a matrix positive definite to rounding."""
        return cdist(points / self.lengths, sites / self.lengths, "sqeuclidean")

    def _quick_squares(self, points: Array, sites: Array) -> Array:
        """Return squared scaled distances from one product of matrices."""
        centre = sites.mean(axis=0)
        left = (points - centre) / self.lengths
        right = (sites - centre) / self.lengths
        left = np.column_stack([left, np.einsum("kd,kd->k", left, left), np.ones(len(left))])
        right = np.column_stack([-2 * right, np.ones(len(right)), np.einsum("nd,nd->n", right, right)])
        squares = left @ right.T
        return np.abs(squares, out=squares)  # rounding can leave a zero negative
