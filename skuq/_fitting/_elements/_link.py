"""A rising map of the response to scores in which it is closer to a polynomial.

Tails are where responses saturate or grow exponentially, and polynomials do neither. A rising map leaves every level
set where it is, so a polynomial in the scores draws the same surfaces with a far lower degree.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

from skuq._solvers import LeastSquares
from skuq._utils._typing import Array

_OFFSETS = np.logspace(-5, 0.5, 12)  # of the logarithms' poles from the runs' extremes, as shares of their range
_MAX_KNOTS = 4000


@dataclass(frozen=True, eq=False)
class Link:
    """A table of rising values and their scores, which continues in a straight line at both ends."""

    values: Array
    scores: Array

    @classmethod
    def identity(cls) -> "Link":
        """Return the link whose scores are the values."""
        return cls(np.array([0.0, 1.0]), np.array([0.0, 1.0]))

    def to_scores(self, values: Array) -> Array:
        """Map values to scores."""
        return _along(values, self.values, self.scores)[0]

    def to_values(self, scores: Array) -> Array:
        """Map scores to values."""
        return _along(scores, self.scores, self.values)[0]

    def slope(self, scores: Array) -> Array:
        """Return the derivative of `to_values`."""
        return _along(scores, self.scores, self.values)[1]


def _along(x: Array, knots: Array, table: Array) -> tuple[Array, Array]:
    left = np.searchsorted(knots[1:-1], x)
    slopes = (np.diff(table) / np.diff(knots))[left]
    return table[left] + slopes * (x - knots[left]), slopes


def nearness(scores: Array, level: float) -> Array:
    """Weigh runs by their nearness to a level. One far from it matters only for being on the right side."""
    gaps = np.abs(scores - level)
    return 1 / (1 + np.square(gaps / (np.median(gaps) or gaps.max() or 1.0)))


def fit_link(matrix: Array, values: Array, level: float, weights: Array) -> Link:
    """Find the link whose scores the columns of `matrix` (n, p) explain best, near a level.

    It is a sum, with coefficients of at least zero, of the value and of logarithms with poles beyond each extreme.
    """
    distinct = np.unique(values)
    if len(distinct) < len(_OFFSETS) or np.ptp(values) < 1e-10 * np.abs(values).max():
        return Link.identity()

    def columns(v: Array) -> Array:
        t = (v[:, None] - distinct[0]) / np.ptp(values)
        return np.hstack([t, np.log(t + _OFFSETS), -np.log(1 - t + _OFFSETS)])

    features, nearest = columns(values), np.abs(values - level).argmin()
    scores = stats.rankdata(values)
    for _ in range(3):
        w = weights * nearness(scores, scores[nearest])
        centred = (features - np.average(features, axis=0, weights=w)) * np.sqrt(w)[:, None]
        scales = np.linalg.norm(centred, axis=0)
        residuals = LeastSquares.factor(matrix * np.sqrt(w)[:, None]).solve(centred / scales)[1]
        # Holding the covariance with the ranks at 1 rules out the constant.
        ranks = stats.rankdata(values) * np.sqrt(w) @ centred / scales
        system = np.vstack([residuals, ranks / ranks.max()])
        coef = optimize.nnls(system, np.eye(1, len(system), len(values))[0], maxiter=10_000)[0] / scales
        scores = features @ coef
    steps = np.linspace(0, len(distinct) - 1, min(16 * len(distinct), _MAX_KNOTS))
    knots = np.interp(steps, np.arange(len(distinct)), distinct)
    table, rows = np.unique(((columns(knots) @ coef - scores[nearest]) / scores.std()).round(9), return_index=True)
    return Link(knots[rows], table)
