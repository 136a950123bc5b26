"""Line sampling: probabilities that respond smoothly to a change in the response.

Counting failures in a sample gives a staircase, which has no useful derivative. Here parallel lines are drawn through
normal space. Along each, the position is itself a standard normal, so the probability of failure on a line follows
exactly from where the response crosses the threshold.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import optimize, special
from scipy.interpolate import CubicSpline

from skuq._normal_space import normal_sample
from skuq._utils._typing import Array
from skuq.statistics._response import Response

# For measures that an optimizer differentiates. More lines cost time in proportion, and buy accuracy.
_N_LINES = 1024
_N_BLOCKS = 4  # of consecutive lines, each a balanced Sobol sample, whose scatter shows the sampling error
_KNOTS = 2 * np.sinh(np.linspace(-1, 1, 41) * np.arcsinh(4))  # out to 8 deviations, closest where the mass is
_SCORE_LIMIT = 9.0  # beyond any probability that the knots resolve
_NEWTON_STEPS = 6  # from the chord's crossing, quadratic convergence reaches rounding in fewer
_BRACKET_SLACK = 1e-9  # a converged step may land on the bracket's end, give or take rounding
_NEARLY_OPPOSITE = -0.9  # the cosine below which the sum of two unit vectors starts to lose digits
# The tolerance is relative alone, since the response may have any unit, and near rounding, for smooth differences.
_QUANTILE_SEARCH = {"xtol": 1e-300, "rtol": 1e-13, "maxiter": 200}

# For sensitivities that only rank candidate runs, where a rough answer will do.
_N_ROUGH_LINES = 256
_ROUGH_KNOTS = np.linspace(-8, 8, 33)
_N_PILOT = 8 * _N_ROUGH_LINES  # the points from which the lines' direction is chosen
_N_RAREST = _N_PILOT // 16  # few enough to lie in the tail, and enough for their mean to be steady
_N_NEAREST = 16  # the points that stand in for a threshold that no line reaches
_LEAST_GAP = 1e-150  # its reciprocal can still be squared
_LEAST_MASS = 1e-15  # about the probability beyond the last knot


@dataclass(frozen=True, eq=False)
class _Roots:
    """The k places where lines cross a threshold. Each field is (k,)."""

    lines: Array
    intervals: Array  # a root lies between this knot and the next
    offsets: Array  # from that knot
    slopes: Array  # of the response along the line
    is_rising: Array


class _ParallelLines:
    """A response's first output, tabulated at the same knots on parallel lines in normal space.

    The n `origins`, (n, d), lie in the plane through zero across the unit vector `direction`. The middle knot is 0.
    """

    def __init__(self, function: Callable[[Array], Array], origins: Array, direction: Array, knots: Array) -> None:
        self.origins = origins
        self.direction = direction
        self.knots = knots
        self.values = self.tabulate(function)

    def tabulate(self, function: Callable[[Array], Array]) -> Array:
        """Return a function of one output at every knot of every line, (n_knots, n)."""
        points = self.origins + self.knots[:, None, None] * self.direction
        return function(points.reshape(-1, len(self.direction))).reshape(len(self.knots), len(self.origins))

    def points(self, lines: Array, positions: Array) -> Array:
        """Return the normal points, (k, d), at one position on each of k lines."""
        return self.origins[lines] + positions[:, None] * self.direction

    def positions(self, roots: _Roots) -> Array:
        """Return how far along its line each root lies, (k,)."""
        return self.knots[roots.intervals] + roots.offsets

    def roots(self, threshold: float) -> _Roots:
        """Find where the chords between the knots cross a threshold."""
        above = self.values > threshold
        intervals, lines = np.nonzero(above[1:] != above[:-1])
        start = self.values[intervals, lines]
        rise = self.values[intervals + 1, lines] - start
        width = np.diff(self.knots)[intervals]
        return _Roots(lines, intervals, width * (threshold - start) / rise, rise / width, rise > 0)

    def masses(self, roots: _Roots, threshold: float, sign: float) -> Array:
        """Return each line's probability, (n,), of lying above the threshold (sign +1) or at or below it (sign -1).

        Start as if the whole line were like its middle. Each root then adds or removes the normal tail on its outer
        side. Summed this way, small probabilities suffer no cancellation.
        """
        middle = len(self.knots) // 2
        middle_counts = (self.values[middle] > threshold) == (sign > 0)
        outward = np.where(roots.intervals >= middle, 1, -1)
        outer_tails = special.ndtr(-outward * self.positions(roots))
        enters = sign * outward * np.where(roots.is_rising, 1, -1)  # +1 if the outer side counts, and -1 if not
        changes = np.bincount(roots.lines, enters * outer_tails, len(self.origins))
        return np.maximum(middle_counts + changes, 0)

    def densities(self, roots: _Roots, weights: Array | float) -> Array:
        """Return each root's part in the response's density at the threshold, (k,), given its line's weight."""
        along_line = weights * np.exp(-(self.positions(roots) ** 2) / 2) / np.sqrt(2 * np.pi)
        return np.divide(along_line, np.abs(roots.slopes), out=np.zeros(len(along_line)), where=roots.slopes != 0)


class Lines:
    """The distribution of a `function` from standard normals (n, d) to one output (n, 1).

    `jets` gives the same output followed by its derivatives in some parameters, and the results are such jets too.
    The lines move only the inputs that `is_continuous` (d,) marks.
    """

    def __init__(
        self,
        function: Callable[[Array], Array],
        jets: Callable[[Array], Array],
        is_continuous: Array,
        n_lines: int,
    ) -> None:
        self._jets = jets
        direction = _rising_direction(function, is_continuous, n_lines)
        coordinates, self._weights = widened_normals(n_lines, len(direction) - 1)
        self._lines = _ParallelLines(function, coordinates @ _axes_across(direction), direction, _KNOTS)
        self._cubics = _cubics(self._lines.values)

    @classmethod
    def of(cls, response: Response, n_lines: int | None = None) -> "Lines":
        """Return the distribution of a response's first output. Any others are its derivatives."""
        n_lines = n_lines or _N_LINES
        first_output = response.select(slice(0, 1)).function(n_lines * len(_KNOTS))
        return cls(first_output, response.function(n_lines), response.joint.is_continuous, n_lines)

    def band(self, margin: Callable[[Array], Array]) -> tuple["Lines", "Lines"]:
        """Return the distributions of the function less a margin and plus it, on the same lines."""
        margins = self._lines.tabulate(margin)
        lower = copy(self)
        upper = copy(self)
        for edge, values in ((lower, self._lines.values - margins), (upper, self._lines.values + margins)):
            edge._lines = copy(self._lines)
            edge._lines.values = values
            edge._cubics = _cubics(values)
        return lower, upper

    def crossings(self, threshold: float) -> tuple[Array, Array]:
        """Return the normal points (k, d) at which the lines meet a threshold, and their parts (k,) in the density."""
        roots = self._roots(threshold)
        points = self._lines.points(roots.lines, self._lines.positions(roots))
        return points, self._lines.densities(roots, self._weights[roots.lines])

    def standard_error(self, threshold: float) -> float:
        """Return the sampling error of either tail's probability, from its scatter among blocks of the lines."""
        if len(self._weights) < _N_BLOCKS:  # one input has one line, which is exact
            return 0.0
        weights = self._weights.reshape(_N_BLOCKS, -1)
        masses = self._smaller_tail(threshold).reshape(weights.shape)
        return float(np.average(masses, axis=1, weights=weights).std(ddof=1) / np.sqrt(_N_BLOCKS))

    def probability(self, threshold: float, sign: float) -> Array:
        """Return the probability of lying above the threshold (sign +1), or at or below it (sign -1)."""
        roots = self._roots(threshold)
        return np.r_[self._probability(roots, threshold, sign), sign * self._flux(threshold)[1:]]

    def relative_error(self, threshold: float) -> float:
        """Return the error that random lines would leave in the smaller tail; quasi-random ones do better."""
        masses = self._smaller_tail(threshold)
        probability = self._weights @ masses
        if probability > 0:
            return float(np.linalg.norm(self._weights * (masses / probability - 1)))
        return 0.0

    def quantile(self, q: float) -> Array:
        """Return the quantile, whose derivative is the mean derivative of the response where it has that value."""
        sign = 1.0 if q > 0.5 else -1.0  # the smaller tail keeps its digits
        target = special.ndtri(min(q, 1 - q))

        def overshoot(value: float) -> float:
            """Compare in normal scores, which are nearly linear in the value."""
            score = special.ndtri(self._probability(self._roots(value), value, sign))
            return sign * (target - np.clip(score, -_SCORE_LIMIT, _SCORE_LIMIT))

        quantile = self._lines.values.min()
        if overshoot(quantile) < 0:
            highest = self._lines.values.max()
            quantile = optimize.brentq(overshoot, quantile, highest, disp=False, **_QUANTILE_SEARCH)
        flux = self._flux(quantile)
        if flux[0] > 0:
            return np.r_[quantile, flux[1:] / flux[0]]
        # Nothing crosses, so the response is constant and any point gives its derivatives.
        origin = np.zeros((1, len(self._lines.direction)))
        return np.r_[quantile, self._jets(origin)[0, 1:]]

    def _probability(self, roots: _Roots, threshold: float, sign: float) -> float:
        return min(float(self._weights @ self._lines.masses(roots, threshold, sign)), 1.0)

    def _smaller_tail(self, threshold: float) -> Array:
        """Return each line's probability, (n,), on the less likely side of a threshold."""
        roots = self._roots(threshold)
        both_tails = [self._lines.masses(roots, threshold, sign) for sign in (-1, 1)]
        return min(both_tails, key=lambda masses: self._weights @ masses)

    def _roots(self, threshold: float) -> _Roots:
        """Move the chords' roots onto the cubic splines, by Newton's method kept inside a shrinking bracket."""
        roots = self._lines.roots(threshold)
        a, b, c, start = self._cubics[:, roots.intervals, roots.lines]
        t = roots.offsets
        low = np.zeros(len(t))
        high = np.diff(_KNOTS)[roots.intervals]
        for _ in range(_NEWTON_STEPS):
            excess = ((a * t + b) * t + c) * t + (start - threshold)
            slopes = (3 * a * t + 2 * b) * t + c
            is_past = (excess > 0) == roots.is_rising
            low = np.where(is_past, low, t)
            high = np.where(is_past, t, high)
            with np.errstate(all="ignore"):
                t = t - excess / slopes
            is_bracketed = (low - _BRACKET_SLACK <= t) & (t <= high + _BRACKET_SLACK)
            t = np.where(is_bracketed, t, (low + high) / 2)
        return replace(roots, offsets=t, slopes=slopes)

    def _flux(self, threshold: float) -> Array:
        """Return the response's density at the threshold, then that density times each mean derivative there.

        The latter are the rates at which the parameters carry probability upward across the threshold.
        """
        points, densities = self.crossings(threshold)
        padded = np.vstack([points, self._lines.direction])  # there may be no root, and a function needs a row
        jets = self._jets(padded)[:-1]
        jets[:, 0] = 1
        return densities @ jets


def threshold_sensitivities(response: Response, threshold: float) -> tuple[Array, Array]:
    """Return standard points (k, d) at which a response of one output meets a threshold, and their weights (k,).

    If the output moves by e (k,) there, the smaller tail's probability moves by about `weights @ e` of itself.
    Where the threshold is out of reach, these are the nearest points, and that is the share of the gap that e closes.
    """
    function = response.function(_N_ROUGH_LINES * len(_ROUGH_KNOTS))
    pilot = _pilot_sample(response.n_inputs)
    direction = _rare_direction(pilot, function(pilot)[:, 0] - threshold)
    starts = pilot[:_N_ROUGH_LINES]
    origins = starts - np.outer(starts @ direction, direction)
    lines = _ParallelLines(function, origins, direction, _ROUGH_KNOTS)

    roots = lines.roots(threshold)
    if len(roots.lines):
        smaller_tail = min(lines.masses(roots, threshold, sign).sum() for sign in (-1, 1))
        points = lines.points(roots.lines, lines.positions(roots))
        weights = lines.densities(roots, 1.0) / max(smaller_tail, _LEAST_MASS)
    else:
        gaps = np.abs(lines.values - threshold)
        least_gaps = gaps.min(axis=0)
        nearest = np.argsort(least_gaps)[:_N_NEAREST]
        points = lines.points(nearest, _ROUGH_KNOTS[gaps[:, nearest].argmin(axis=0)])
        weights = 1 / np.maximum(_N_NEAREST * least_gaps[nearest], _LEAST_GAP)
    return response.joint.standard_from_normal(points), weights


@lru_cache(maxsize=16)
def widened_normals(n_points: int, n_dims: int, widening: float = 0.8) -> tuple[Array, Array]:
    """Return points (n, d) and weights (n,) for standard normals, spread wide enough to meet the tails.

    The spread exceeds 1 by `widening` over the root of d, which keeps the weights about as even in any dimension.
    """
    if n_dims == 0:
        return np.empty((1, 0)), np.ones(1)
    spread = 1 + widening / np.sqrt(n_dims)
    Z = normal_sample(n_points, n_dims, seed=0)
    log_density_ratios = (1 - spread**2) * np.square(Z).sum(axis=1) / 2
    return spread * Z, special.softmax(log_density_ratios)


@lru_cache(maxsize=4)
def _pilot_sample(n_dims: int) -> Array:
    return normal_sample(_N_PILOT, n_dims, seed=0)


def _cubics(values: Array) -> Array:
    """Return the splines through values at the knots, (4, intervals, lines), with the highest power first."""
    return CubicSpline(_KNOTS, values).c


def _rising_direction(function: Callable[[Array], Array], is_continuous: Array, n_points: int) -> Array:
    """Return the unit vector, (d,), along which a function rises on average. It serves every threshold.

    It leaves discrete inputs still, since the response jumps along them.
    """
    U, weights = widened_normals(n_points, len(is_continuous))
    y = function(U)[:, 0]
    rise = (weights * (y - weights @ y)) @ U * is_continuous  # Cov(y, U), which is the mean gradient
    if not rise.any():
        rise = is_continuous.astype(float)
    return rise / np.linalg.norm(rise)


def _rare_direction(points: Array, margins: Array) -> Array:
    """Return the unit vector, (d,), toward the points that lie farthest to the rarer side of one threshold."""
    common_side = np.copysign(1, np.median(margins))
    rarest = np.argsort(margins * common_side)[:_N_RAREST]
    center = points[rarest].mean(axis=0)
    return center / np.linalg.norm(center)


def _axes_across(direction: Array) -> Array:
    """Return orthonormal rows, (d - 1, d), across a unit vector.

    A Householder reflection turns the first axis onto the vector's line, and so the other axes into the space across
    it. The reflection changes smoothly with the vector, and so do the lines.
    """
    identity = np.eye(len(direction))
    sign = 1 if direction[0] > _NEARLY_OPPOSITE else -1
    mirror = direction + sign * identity[0]
    return identity[1:] - 2 * np.outer(mirror[1:], mirror) / (mirror @ mirror)
