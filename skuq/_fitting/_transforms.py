"""Rising maps from an output's values to scores, in which a simple model fits it better.

Responses saturate or span orders of magnitude, and neither a polynomial of low degree nor a stationary process does.
A rising map takes that out, and leaves every level set and every extreme where it is.

There is one family of such maps, `OutputWarp`: logarithms with a pole just beyond one end of the values. Kriging picks
one member by its likelihood. `fit_link` learns a sum of members, and tabulates it as a `Link`, which can be inverted.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

from skuq._solvers import LeastSquares
from skuq._utils._typing import Array

# From a pole that is 1e-5 of the range beyond an end, for a response that saturates, to one that hardly bends the map.
_STRENGTHS = 1 / np.logspace(-5, 0.5, 12)
_LINK_BENDS = (0.0, *_STRENGTHS, *-_STRENGTHS)
_LEAST_RANGE = 1e-10  # over the size of the values; the strongest bend would magnify the rounding in a narrower range
_N_REWEIGHTINGS = 3  # the weights depend on the scores, so a link is fitted again with those of the last
_KNOTS_PER_VALUE = 16  # enough that the table's corners are small beside the error of a fit
_MAX_KNOTS = 4000  # bounds the size of a saved link
_SCORE_DECIMALS = 9  # knots whose scores agree this far are merged, or the inverse would divide by rounding errors
_MAX_NNLS_STEPS = 10_000  # the warps are nearly collinear, so the active set changes more often than SciPy allows


@dataclass(frozen=True)
class OutputWarp:
    """A rising map of [low, high] onto [0, 1]. A positive bend magnifies the low values, and a negative the high.

    With t the share of the range from the magnified end, and b = |bend|, it is log(1 + b t) / log(1 + b). Beyond that
    end, where the pole lies, it continues in a straight line. An infinite value counts as the end on its side.
    """

    low: float
    high: float
    bend: float

    def __call__(self, values: Array) -> Array:
        """Map values to scores."""
        depth = self._depth(values)
        strength = abs(self.bend)
        if strength:
            within = np.log1p(strength * np.maximum(depth, 0))
            beyond = strength * np.minimum(depth, 0)
            depth = (within + beyond) / np.log1p(strength)
        return 1 - depth if self.bend < 0 else depth

    def log_slope(self, values: Array) -> Array:
        """Return the logarithm of the derivative at values (n,), but for the -log(high - low) that all bends share."""
        strength = abs(self.bend)
        if not strength:
            return np.zeros(len(values))
        depth = np.maximum(self._depth(values), 0)
        return np.log(strength / np.log1p(strength)) - np.log1p(strength * depth)

    def _depth(self, values: Array) -> Array:
        """Return the distance from the magnified end, as a share of the range."""
        finite = np.nan_to_num(values, posinf=self.high, neginf=self.low)
        share = (finite - self.low) / (self.high - self.low)
        return 1 - share if self.bend < 0 else share


@dataclass(frozen=True, eq=False)
class Link:
    """A table of rising values and their scores, each (n_knots,), which continues in a straight line at both ends."""

    values: Array
    scores: Array

    @classmethod
    def identity(cls) -> "Link":
        """Return the link whose scores are the values."""
        return cls(np.array([0.0, 1.0]), np.array([0.0, 1.0]))

    def to_scores(self, values: Array) -> Array:
        """Map values to scores."""
        return _interpolate(values, self.values, self.scores)[0]

    def to_values(self, scores: Array) -> Array:
        """Map scores to values."""
        return _interpolate(scores, self.scores, self.values)[0]

    def slope(self, scores: Array) -> Array:
        """Return the derivative of `to_values`."""
        return _interpolate(scores, self.scores, self.values)[1]


def _interpolate(x: Array, knots: Array, table: Array) -> tuple[Array, Array]:
    """Return the broken line through a table, and its slope, at x. Unlike `np.interp`, it extends the end segments."""
    segment = np.searchsorted(knots[1:-1], x)
    slopes = (np.diff(table) / np.diff(knots))[segment]
    return table[segment] + slopes * (x - knots[segment]), slopes


def nearness(scores: Array, level: float) -> Array:
    """Weigh runs by their nearness to a level: 1 on it, and 1/2 at their median distance from it.

    A run far from the level matters only for being on the right side.
    """
    gaps = np.abs(scores - level)
    typical_gap = np.median(gaps) or gaps.max() or 1.0  # on a plateau, most or all of the gaps are zero
    return 1 / (1 + np.square(gaps / typical_gap))


def fit_link(matrix: Array, values: Array, level: float, weights: Array) -> Link:
    """Find the link whose scores of `values` (n,) the columns of `matrix` (n, p) explain best, near the value `level`.

    It is a sum of warps with coefficients of at least zero, so it rises. The runs' scores have unit variance, and that
    of the run nearest to the level is zero. Values that are too few or too alike to show a shape get the identity.
    """
    distinct = np.unique(values)
    if len(distinct) < len(_STRENGTHS) or np.ptp(values) < _LEAST_RANGE * np.abs(values).max():
        return Link.identity()
    warps = [OutputWarp(distinct[0], distinct[-1], bend) for bend in _LINK_BENDS]
    warped = np.column_stack([warp(values) for warp in warps])
    nearest = np.abs(values - level).argmin()

    # The ranks are the same under every rising map, so they favor none as a start.
    ranks = stats.rankdata(values)
    scores = ranks
    for _ in range(_N_REWEIGHTINGS):
        coef = _best_explained_sum(matrix, warped, ranks, weights * nearness(scores, scores[nearest]))
        scores = warped @ coef

    # Knots that are evenly spaced in rank are dense where the runs are.
    n_knots = min(_KNOTS_PER_VALUE * len(distinct), _MAX_KNOTS)
    knots = np.interp(np.linspace(0, len(distinct) - 1, n_knots), np.arange(len(distinct)), distinct)
    knot_scores = np.column_stack([warp(knots) for warp in warps]) @ coef
    knot_scores = (knot_scores - scores[nearest]) / scores.std()
    knot_scores, kept = np.unique(knot_scores.round(_SCORE_DECIMALS), return_index=True)
    return Link(knots[kept], knot_scores)


def _best_explained_sum(matrix: Array, columns: Array, ranks: Array, weights: Array) -> Array:
    """Return the coefficients (k,), all at least zero, of the sum of `columns` (n, k) that `matrix` (n, p) fits best.

    A sum of zero would fit perfectly, so one more equation asks for a covariance of 1 with the `ranks` (n,). How much
    that equation weighs changes only the scale of the solution.
    """
    root_weights = np.sqrt(weights)
    centered = (columns - np.average(columns, axis=0, weights=weights)) * root_weights[:, None]
    norms = np.linalg.norm(centered, axis=0)
    # The residual of a sum is the sum of the residuals, so each column is regressed just once.
    residuals = LeastSquares.factor(matrix * root_weights[:, None]).solve(centered / norms)[1]
    covariances = ranks * root_weights @ centered / norms
    system = np.vstack([residuals, covariances / covariances.max()])
    target = np.r_[np.zeros(len(residuals)), 1.0]
    return optimize.nnls(system, target, maxiter=_MAX_NNLS_STEPS)[0] / norms
