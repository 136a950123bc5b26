"""A quick look at which scale makes a response simplest, so that only a few need a full fit.

Some fixed linear smoothers are tried. Each is factored once, and then gives its leave-one-out residuals in closed form
for any number of scales.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import linalg

from skuq._fitting._scales._maps import OutputMap
from skuq._utils._typing import Array

_MAX_ROWS = 200  # enough to rank the scales; the work grows with their cube
_DEGREES = (1, 2, 3, 4)  # of the polynomial kernels, which find a scale on which the response is exactly a polynomial
_LENGTHS = (1.0, 3.0)  # of the Gaussian kernels, in standard deviations: for a wavy response and for a gentle one
_RIDGES = (1e-11, 1e-8, 1e-6, 1e-4, 1e-2)  # over the kernel's mean eigenvalue: from an exact fit to a noisy one
_LEVEL = 10.0  # the variance of the constant, over the kernel's own: large enough to leave the mean free


def screened_rows(n_runs: int) -> Array:
    """Choose the rows to look at. The choice is random, as a table may be sorted or periodic."""
    return np.sort(np.random.default_rng(0).permutation(n_runs)[:_MAX_ROWS])


class Screen:
    """Smoothers at some distinct points (n, d)."""

    def __init__(self, points: Array) -> None:
        varying = points[:, np.ptp(points, axis=0) > 0]
        self._points = (varying - varying.mean(axis=0)) / varying.std(axis=0)

    def errors(self, values: Array, maps: Sequence[OutputMap]) -> Array:
        """Return for each map the least held-out mean squared error of values (n,), in their own units, as (k,)."""
        scores = np.column_stack([output.to_scores(values) for output in maps])
        deviations = scores - scores.mean(axis=0)
        # (n_smoothers, n, k)
        predictions = scores - np.concatenate([_held_out(*spectrum, deviations) for spectrum in self._spectra])
        with np.errstate(over="ignore"):
            squares = [np.square(output.to_values(predictions[..., k]) - values) for k, output in enumerate(maps)]
            return np.mean(squares, axis=2).min(axis=1)

    @cached_property
    def _spectra(self) -> list[tuple[Array, Array]]:
        """Each kernel's eigenvalues (n,), scaled to a mean of 1 before the constant is added, and its eigenvectors."""
        return [linalg.eigh(kernel / kernel.diagonal().mean() + _LEVEL, driver="evd") for kernel in self._kernels()]

    def _kernels(self) -> Iterator[Array]:
        """Yield kernel matrices (n, n): polynomial, Gaussian, and sums of Gaussians in one input each."""
        n_points, n_inputs = self._points.shape
        products = self._points @ self._points.T / max(n_inputs, 1)
        for degree in _DEGREES:
            yield (1 + products / degree) ** degree
        for length in _LENGTHS:
            additive = np.ones((n_points, n_points))
            exponent = np.zeros((n_points, n_points))
            for column in self._points.T / length:
                squares = np.square(column[:, None] - column) / 2
                additive += np.exp(-squares)
                exponent += squares / np.sqrt(n_inputs)
            yield additive
            yield np.exp(-exponent)


def _held_out(eigenvalues: Array, vectors: Array, targets: Array) -> Array:
    """Return a kernel's leave-one-out residuals of targets (n, k) under each ridge, (n_ridges, n, k)."""
    inverses = 1 / (np.maximum(eigenvalues, 0) + np.array(_RIDGES)[:, None])
    weights = vectors @ (inverses[..., None] * (vectors.T @ targets))
    diagonals = inverses @ np.square(vectors).T
    return weights / diagonals[..., None]
