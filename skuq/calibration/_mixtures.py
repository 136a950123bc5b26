"""A Gaussian mixture that is fitted to a sample, with its maps to and from independent normals."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special
from scipy.optimize import elementwise
from sklearn.mixture import GaussianMixture

from skuq._normal_space import Mixture
from skuq._utils._typing import Array

_COUNTS = (1, 2, 4, 8, 16, 32)  # of components
_CLEAR_GAIN = 0.02  # of the mean log density of held-out points; a smaller one moves probabilities by a few percent
_PATIENCE = 2  # counts that may fail in a row: two Gaussians fit three modes no better than one does
_LEAST_VARIANCE = 1e-9  # of the sample's; a mode may be far narrower than the distance to the next


def fit_mixture(sample: Array, seed: int) -> Mixture:
    """Fit the first half of a sample (n, d), with as many components as clearly suit its second half better."""
    centre = sample.mean(axis=0)
    root = np.linalg.cholesky(np.atleast_2d(np.cov(sample.T)) + np.diag(_LEAST_VARIANCE * sample.var(axis=0)))
    # Components start as clusters in the plain units, in which modes stand apart, but are fitted in whitened ones.
    fitted, held_out = np.array_split(linalg.solve_triangular(root, (sample - centre).T, lower=True).T, 2)
    best = None
    best_score = -np.inf
    n_failed = 0
    for count in _COUNTS:
        mixture = GaussianMixture(count, tol=_CLEAR_GAIN / 4, reg_covar=_LEAST_VARIANCE, random_state=seed).fit(fitted)
        n_failed += 1
        if (score := mixture.score(held_out)) > best_score + _CLEAR_GAIN:
            best = mixture
            best_score = score
            n_failed = 0
        if n_failed == _PATIENCE:
            break
    assert best is not None
    return Mixture(centre + best.means_ @ root.T, root @ np.linalg.cholesky(best.covariances_), best.weights_)


def log_density_of(mixture: Mixture, points: Array) -> Array:
    """Return the log density (n,) at points (n, d), less the constant of a standard normal's."""
    with np.errstate(over="ignore", divide="ignore"):
        return -np.square(points).sum(axis=1) / 2 - np.log(mixture.weights(points))


@dataclass(frozen=True, eq=False)
class MixtureMaps:
    """Rosenblatt's maps of a mixture with lower triangular factors. Given the earlier variables, each is a mixture."""

    mixture: Mixture

    def to_normal(self, points: Array) -> Array:
        """Map points (n, d) of the mixture to independent standard normals."""
        normals = np.empty(points.shape)
        for j in range(points.shape[1]):
            normals[:, j] = _score(points[:, j], *self._conditional(points[:, :j]))
        return normals

    def from_normal(self, normals: Array) -> Array:
        """Undo `to_normal`."""
        points = np.empty(normals.shape)
        for j in range(normals.shape[1]):
            points[:, j] = _value(normals[:, j], *self._conditional(points[:, :j]))
        return points

    def _conditional(self, earlier: Array) -> tuple[Array, Array, Array]:
        """Return the log shares (n, k), means (n, k) and deviations (k,) of the variable after some others (n, j)."""
        j = earlier.shape[1]
        means = self.mixture.means
        factors = self.mixture.factors
        scores = np.einsum("kab,nkb->nka", np.linalg.inv(factors[:, :j, :j]), earlier[:, None] - means[:, :j])
        log_volumes = np.log(np.diagonal(factors, axis1=1, axis2=2)[:, :j]).sum(axis=1)
        log_shares = np.log(self.mixture.shares) - log_volumes - np.square(scores).sum(axis=2) / 2
        centres = means[:, j] + np.einsum("nka,ka->nk", scores, factors[:, j, :j])
        return special.log_softmax(log_shares, axis=1), centres, factors[:, j, j]


def _score(values: Array, log_shares: Array, means: Array, deviations: Array) -> Array:
    """Return the normal scores (n,) of values in their own mixtures, each from the nearer tail."""
    scores = (values[:, None] - means) / deviations
    side = np.where((np.exp(log_shares) * special.ndtr(scores)).sum(axis=1) < 0.5, 1, -1)
    log_tail = np.logaddexp.reduce(log_shares + special.log_ndtr(side[:, None] * scores), axis=1)
    return side * special.ndtri_exp(log_tail)


def _value(scores: Array, log_shares: Array, means: Array, deviations: Array) -> Array:
    """Undo `_score`. A mixture's quantile lies among those of its components."""

    def excess(values: Array, rows: Array) -> Array:
        return _score(values, log_shares[rows], means[rows], deviations) - scores[rows]

    own = means + np.outer(scores, deviations)
    bracket = ((own - deviations).min(axis=1), (own + deviations).max(axis=1))
    return elementwise.find_root(excess, bracket, args=(np.arange(len(scores)),)).x
