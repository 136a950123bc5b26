"""Gaussian mixtures as importance densities in standard normal space."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from skuq._utils._typing import Array

_CLUSTER_COUNTS = (1, 2, 4, 8, 16)  # a tail with more branches is in effect a shell, which wide Gaussians cover
_CLEAR_GAIN = 0.85  # more clusters must cut the cost to this share, as the cost is itself noisy
_KMEANS_ROUNDS = 8  # the clusters only place Gaussians, so they need not converge
_EXTRA_SHARE = 1 / 16  # added to each cluster's share: a small branch may be larger than its few points suggest
_WIDENING = 1.3  # of fitted variances, because a density that is too narrow costs far more than one too wide
_LEAST_VARIANCE = 1e-14  # keeps a cluster of identical points invertible
_NARROWEST = 0.5  # a Gaussian with less variance would give the weights an infinite one
_EDGE_MARGIN = 1.5  # on the Marchenko-Pastur edges, which assume independent points; a population's are related
_EIGENVALUE_ROUNDING = 1e-9  # an eigenvalue of zero may come out a little below it


@dataclass(frozen=True, eq=False)
class Mixture:
    """Gaussians with means (k, d), square roots of their covariances (k, d, d) and shares (k,)."""

    means: Array
    factors: Array
    shares: Array

    @classmethod
    def shifted(cls, means: Array, shares: Array) -> "Mixture":
        """Return standard normals moved to the given means."""
        k, d = means.shape
        return cls(means, np.broadcast_to(np.eye(d), (k, d, d)), shares / shares.sum())

    @classmethod
    def scaled(cls, n_dims: int, spread: float) -> "Mixture":
        """Return one normal about the origin, with the same standard deviation in every direction."""
        return cls(np.zeros((1, n_dims)), spread * np.eye(n_dims)[None], np.ones(1))

    @classmethod
    def aligned_with(cls, points: Array, weights: Array) -> "Mixture":
        """Fit one Gaussian with independent coordinates to weighted points (n, d).

        In many dimensions, `fit` takes a slight change in every spread for noise, though together they count.
        """
        mean = np.average(points, axis=0, weights=weights)
        variances = np.average(np.square(points - mean), axis=0, weights=weights)
        return cls(mean[None], np.diag(np.sqrt(np.maximum(variances, _NARROWEST)))[None], np.ones(1))

    @classmethod
    def join(cls, parts: Sequence["Mixture"], sizes: Array) -> "Mixture":
        """Return the density of a sample that draws on each part in proportion to its size."""
        means = np.vstack([part.means for part in parts])
        factors = np.vstack([part.factors for part in parts])
        shares = np.concatenate([part.shares * size for part, size in zip(parts, sizes, strict=True)])
        return cls(means, factors, shares / shares.sum())

    @classmethod
    def fit(cls, points: Array, weights: Array, labels: Array) -> "Mixture":
        """Fit weighted points (n, d), whose clusters are given by `labels` (n,).

        Each cluster gets a close Gaussian, for efficiency, and one no narrower than the inputs, which keeps the
        importance weights from growing without bound.
        """
        means = []
        factors = []
        shares = []
        for label in np.unique(labels):
            members = labels == label
            mean, variances, axes = _principal_axes(points[members], weights[members])
            share = weights[members].sum() / weights.sum()
            for chosen in (variances, np.maximum(variances, 1)):
                means.append(mean)
                factors.append(axes * np.sqrt(chosen))
                shares.append(share + _EXTRA_SHARE)
        return cls(np.array(means), np.array(factors), np.array(shares) / np.sum(shares))

    @classmethod
    def best(cls, points: Array, weights: Array) -> "Mixture":
        """Fit a weighted sample (n, d) of a tail, choosing the number of clusters on its second half."""
        half = len(points) // 2
        least_members = 2 * max(points.shape[1], 2)  # with fewer, a covariance is all noise
        best_count = 1
        best_cost = np.inf
        for count in _CLUSTER_COUNTS:
            if half < count * least_members:
                break
            mixture = cls.fit(points[:half], weights[:half], clusters(points[:half], count))
            # The mean importance weight over the tail is in proportion to the estimator's second moment.
            cost = float(weights[half:] @ mixture.weights(points[half:]))
            if cost < _CLEAR_GAIN * best_cost:
                best_count = count
                best_cost = cost
        return cls.fit(points, weights, clusters(points, best_count))

    def transform(self, normals: Array) -> Array:
        """Turn standard normals (n, d) into a stratified sample, giving each component its share of the rows."""
        cuts = np.round(np.cumsum(self.shares[:-1]) * len(normals)).astype(int)
        return self._place(normals, cuts)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Return n independent points, grouped by component."""
        counts = rng.multinomial(n, self.shares)
        normals = rng.standard_normal((n, self.means.shape[1]))
        return self._place(normals, np.cumsum(counts[:-1]))

    def weights(self, U: Array) -> Array:
        """Return the importance weights (n,) of points (n, d): the standard normal density over the mixture's."""
        # In logarithms, since both densities underflow far out. Their common factor (2 pi) ** (-d / 2) is left out.
        log_densities = [
            log_height - _squared_norms((U - mean) @ whitening.T) / 2
            for mean, whitening, log_height in zip(self.means, self._whitenings, self._log_heights, strict=True)
        ]
        return np.exp(-_squared_norms(U) / 2 - special.logsumexp(log_densities, axis=0))

    @cached_property
    def _whitenings(self) -> Array:
        """The maps (k, d, d) from each component, less its mean, to standard normals."""
        return np.linalg.inv(self.factors)

    @cached_property
    def _log_heights(self) -> Array:
        """The logarithm of each component's density at its mean, times its share, (k,)."""
        return np.log(self.shares) - np.linalg.slogdet(self.factors).logabsdet

    def _place(self, normals: Array, cuts: Array) -> Array:
        """Split standard normals (n, d) at the rows `cuts` (k - 1,), and map each part to its component."""
        parts = zip(self.means, self.factors, np.split(normals, cuts), strict=True)
        return np.vstack([mean + part @ factor.T for mean, factor, part in parts])


def _principal_axes(points: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Return a cluster's mean (d,), the variances (d,) to sample it with, and their axes as columns (d, d)."""
    weights = weights / weights.sum()
    mean = weights @ points
    centred = points - mean
    variances, axes = np.linalg.eigh((centred.T * weights) @ centred)
    # Sampling alone scatters the eigenvalues between the Marchenko-Pastur edges; those within are left at 1.
    effective_size = 1 / (weights @ weights)
    scatter = _EDGE_MARGIN * np.sqrt(points.shape[1] / effective_size) + 1 / np.sqrt(effective_size)
    lower_edge = max(1 - scatter, 0) ** 2 - _EIGENVALUE_ROUNDING
    upper_edge = (1 + scatter) ** 2
    is_noise = (lower_edge < variances) & (variances < upper_edge)
    return mean, np.where(is_noise, 1, np.maximum(_WIDENING * variances, _LEAST_VARIANCE)), axes


def clusters(points: Array, k: int) -> Array:
    """Label points (n, d) by a few rounds of k-means from mutually distant starts, which finds small far branches."""
    centres = points[:1]
    for _ in range(k - 1):
        farthest = squared_distances(points, centres).min(axis=1).argmax()
        centres = np.vstack([centres, points[farthest]])
    for _ in range(_KMEANS_ROUNDS):
        labels = squared_distances(points, centres).argmin(axis=1)
        centres = np.array([points[labels == label].mean(axis=0) for label in np.unique(labels)])
    return labels


def squared_distances(points: Array, centres: Array) -> Array:
    """Return the squared distance of each point from each centre, (n, k)."""
    return _squared_norms(points)[:, None] - 2 * points @ centres.T + _squared_norms(centres)


def _squared_norms(rows: Array) -> Array:
    return np.einsum("nd,nd->n", rows, rows)
