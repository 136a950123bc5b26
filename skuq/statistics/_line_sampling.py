"""Probabilities and quantiles that are smooth in the parameters, by line sampling.

Counting failures in a sample gives a staircase, which has no useful derivative. Here parallel lines are drawn
through normal space, the way that the response rises, and the probability along each is integrated exactly.
"""

from functools import lru_cache

import numpy as np
from scipy import optimize, special
from scipy.interpolate import CubicSpline

from skuq._normal_space import normal_blocks
from skuq._utils._typing import Array
from skuq.inputs import Discrete, Joint
from skuq.statistics._response import Response

_LINES = 1024
_KNOTS = 2 * np.sinh(np.linspace(-1, 1, 41) * np.arcsinh(4))  # out to 8 deviations, closest where the mass is
_SCORE_LIMIT = 9.0  # beyond any probability that the knots resolve


def continuous_inputs(joint: Joint) -> Array:
    """Say which inputs have a density, (d,)."""
    marginals = getattr(joint, "marginals", [None] * len(joint.names))
    return np.array([not isinstance(marginal, Discrete) for marginal in marginals])


@lru_cache(maxsize=8)
def widened_normals(n_points: int, n_dims: int, widening: float = 0.8) -> tuple[Array, Array]:
    """Return points and weights for standard normals, spread wide enough to meet the tails."""
    if n_dims == 0:
        return np.empty((1, 0)), np.ones(1)
    spread, Z = 1 + widening / np.sqrt(n_dims), np.vstack(list(normal_blocks(n_points, n_dims, seed=0)))
    return spread * Z, special.softmax((1 - spread**2) * np.square(Z).sum(axis=1) / 2)


class Lines:
    """The distribution of a response's first output. Any others are its derivatives in the parameters.

    Results are jets: the value, then its derivatives.
    """

    def __init__(self, response: Response) -> None:
        self._function = response.function(_LINES)
        output = response.select(slice(0, 1)).function(_LINES * len(_KNOTS))
        d = response.n_inputs
        U, weights = widened_normals(_LINES, d)
        y = output(U)[:, 0]
        rise = (weights * (y - weights @ y)) @ U * (smooth := continuous_inputs(response.joint))
        rise = rise if rise.any() else smooth.astype(float)
        self._direction = rise / np.linalg.norm(rise)

        # A reflection turns the first axis into the direction, and so the other axes into the space across it.
        mirror = self._direction + np.eye(d)[0] * (1 if self._direction[0] > -0.9 else -1)
        across = np.eye(d)[1:] - 2 * np.outer(mirror[1:], mirror) / (mirror @ mirror)
        offsets, self._weights = widened_normals(_LINES, d - 1)
        self._origins = offsets @ across
        points = self._origins + _KNOTS[:, None, None] * self._direction
        self._table = output(points.reshape(-1, d)).reshape(len(_KNOTS), -1)
        self._cubics = CubicSpline(_KNOTS, self._table).c

    def probability(self, threshold: float, sign: float) -> Array:
        """Return the probability of lying above the threshold (sign +1), or at or below it (sign -1)."""
        masses, crossings = self._cut(threshold, sign)
        return np.r_[min(self._weights @ masses, 1.0), sign * self._flux(*crossings)[1:]]

    def relative_error(self, threshold: float) -> float:
        """Return the error that random lines would leave in the smaller tail; quasi-random ones do better."""
        masses = min((self._cut(threshold, sign)[0] for sign in (-1, 1)), key=lambda p: self._weights @ p)
        probability = self._weights @ masses
        return float(np.linalg.norm(self._weights * (masses / probability - 1))) if probability > 0 else 0.0

    def quantile(self, q: float) -> Array:
        """Return the quantile, whose derivative is the mean derivative of the response where it has that value."""
        sign, target = (1.0, special.ndtri(1 - q)) if q > 0.5 else (-1.0, special.ndtri(q))

        def excess(z: float) -> float:  # in normal scores, which are nearly linear in z
            probability = min(self._weights @ self._cut(z, sign)[0], 1.0)
            return sign * (target - np.clip(special.ndtri(probability), -_SCORE_LIMIT, _SCORE_LIMIT))

        z, high = self._table.min(), self._table.max()
        if excess(z) < 0:
            z = optimize.brentq(excess, z, high, xtol=1e-300, rtol=1e-13, maxiter=200, disp=False)
        flux = self._flux(*self._cut(z, sign)[1])
        if flux[0] > 0:
            return np.r_[z, flux[1:] / flux[0]]
        return np.r_[z, self._function(np.zeros((1, len(self._direction))))[0, 1:]]  # a constant

    def _cut(self, threshold: float, sign: float) -> tuple[Array, tuple[Array, Array, Array]]:
        """Return each line's probability, and the line, position and slope of each crossing of the threshold."""
        above = self._table > threshold
        knots, lines = np.nonzero(above[1:] != above[:-1])
        a, b, c, start = self._cubics[:, knots, lines]
        low, high, rising = np.zeros(len(knots)), np.diff(_KNOTS)[knots], above[knots + 1, lines]
        t = high * (threshold - start) / (self._table[knots + 1, lines] - start)
        for _ in range(6):  # Newton's method, kept inside a bracket
            value, slope = ((a * t + b) * t + c) * t + (start - threshold), (3 * a * t + 2 * b) * t + c
            beyond = (value > 0) == rising
            low, high = np.where(beyond, low, t), np.where(beyond, t, high)
            with np.errstate(all="ignore"):
                t = t - value / slope
            t = np.where((low - 1e-9 <= t) & (t <= high + 1e-9), t, (low + high) / 2)
        t = t + _KNOTS[knots]

        # Each mass is summed outwards from the line's middle, so that small ones suffer no cancellation.
        inside = above[len(_KNOTS) // 2] == (sign > 0)
        outwards = np.where(knots >= len(_KNOTS) // 2, 1, -1)
        changes = sign * outwards * np.where(rising, 1, -1) * special.ndtr(-outwards * t)
        return np.maximum(inside + np.bincount(lines, changes, len(inside)), 0), (lines, t, slope)

    def _flux(self, lines: Array, t: Array, slope: Array) -> Array:
        """Return the density at the crossings' value, then the same weighted by each derivative."""
        points = self._origins[lines] + t[:, None] * self._direction
        jets = self._function(np.vstack([points, self._direction]))[:-1]  # there may be no crossing
        jets[:, 0] = 1
        densities = self._weights[lines] * np.exp(-(t**2) / 2) / np.sqrt(2 * np.pi)
        return np.divide(densities, np.abs(slope), out=np.zeros(len(t)), where=slope != 0) @ jets
