"""Gaussian mixtures as importance densities in standard normal space."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from skuq._utils._typing import Array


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
    def join(cls, parts: Sequence["Mixture"], sizes: Array) -> "Mixture":
        """Return the density of a sample that draws on each part in proportion to its size."""
        shares = np.concatenate([part.shares * size for part, size in zip(parts, sizes, strict=True)])
        return cls(np.vstack([p.means for p in parts]), np.vstack([p.factors for p in parts]), shares / shares.sum())

    @classmethod
    def fit(cls, points: Array, weights: Array, labels: Array) -> "Mixture":
        """Give each cluster a close Gaussian, for efficiency, and one no narrower than the inputs, for safety."""
        means, factors, shares = [], [], []
        d = points.shape[1]
        for label in np.unique(labels):
            members, w = points[labels == label], weights[labels == label]
            share, w = w.sum() / weights.sum(), w / w.sum()
            mean, size = w @ members, 1 / (w @ w)
            spreads, axes = np.linalg.eigh((members - mean).T * w @ (members - mean))
            # Sampling alone scatters the eigenvalues between the Marchenko-Pastur edges; those within are left at 1.
            edge = 1.5 * np.sqrt(d / size) + 1 / np.sqrt(size)
            noise = (max(1 - edge, 0) ** 2 - 1e-9 < spreads) & (spreads < (1 + edge) ** 2)
            spreads = np.where(noise, 1, np.maximum(1.3 * spreads, 1e-14))
            for variances in (spreads, np.maximum(spreads, 1)):
                means.append(mean)
                factors.append(axes * np.sqrt(variances))
                shares.append(share + 1 / 16)
        return cls(np.array(means), np.array(factors), np.array(shares) / np.sum(shares))

    @classmethod
    def best(cls, points: Array, weights: Array) -> "Mixture":
        """Fit a weighted sample of a tail, choosing the clusters by the estimator's variance on held-out points."""
        half, d = len(points) // 2, points.shape[1]
        chosen, least = 1, np.inf
        for k in (1, 2, 4, 8, 16):
            if half >= 2 * k * max(d, 2):
                mixture = cls.fit(points[:half], weights[:half], clusters(points[:half], k))
                if (cost := float(weights[half:] @ mixture.weights(points[half:]))) < 0.85 * least:
                    chosen, least = k, cost
        return cls.fit(points, weights, clusters(points, chosen))

    def transform(self, Z: Array) -> Array:
        """Turn standard normals (n, d) into a stratified sample, giving each component its share of the rows."""
        return self._place(Z, np.round(np.cumsum(self.shares[:-1]) * len(Z)).astype(int))

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Return n independent points, grouped by component."""
        counts = rng.multinomial(n, self.shares)
        return self._place(rng.standard_normal((n, self.means.shape[1])), np.cumsum(counts[:-1]))

    def weights(self, U: Array) -> Array:
        """Return the standard normal density over the mixture's."""
        logs = [
            offset - _squares((U - mean) @ inverse.T) / 2
            for mean, inverse, offset in zip(self.means, *self._inverses, strict=True)
        ]
        return np.exp(-_squares(U) / 2 - special.logsumexp(logs, axis=0))

    @cached_property
    def _inverses(self) -> tuple[Array, Array]:
        return np.linalg.inv(self.factors), np.log(self.shares) - np.linalg.slogdet(self.factors)[1]

    def _place(self, Z: Array, cuts: Array) -> Array:
        parts = zip(self.means, self.factors, np.split(Z, cuts), strict=True)
        return np.vstack([mean + z @ factor.T for mean, factor, z in parts])


def clusters(points: Array, k: int) -> Array:
    """Label points by a few rounds of k-means from mutually distant starts, which finds small far branches."""
    centres = points[:1]
    for _ in range(k - 1):
        centres = np.vstack([centres, points[squared_distances(points, centres).min(axis=1).argmax()]])
    for _ in range(8):
        labels = squared_distances(points, centres).argmin(axis=1)
        centres = np.array([points[labels == label].mean(axis=0) for label in np.unique(labels)])
    return labels


def squared_distances(points: Array, centres: Array) -> Array:
    """Return the squared distance of each point from each centre, (n, k)."""
    return _squares(points)[:, None] - 2 * points @ centres.T + _squares(centres)


def _squares(rows: Array) -> Array:
    return np.einsum("nd,nd->n", rows, rows)
