"""Tail probabilities and quantiles that stay accurate where SciPy subtracts them from one."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import integrate
from scipy.optimize import elementwise

from skuq._utils._typing import Array
from skuq.inputs._univariate._scipy import density_of

_FAR = 1e-7  # one minus a probability above this keeps nine digits
_VERY_FAR = 1e-14  # the square of that, at which an exponential tail is twice as far out
_SMALLEST = 1e-300  # stands in for a probability of zero, whose logarithm is needed

# SciPy's functions are tried at a probability that subtraction from one cannot hit by luck, and must give six digits.
_TRIAL_PROBABILITY = 1.2345e-14
_TRIAL_TOLERANCE = 1e-6
_ROUNDING_ULPS = 16  # of the quantile, which next to a bound moves the probability by more than that

_LENGTH_PROBABILITY = 1e-5  # the distance from the median to this quantile is the unit of length along the tail
_QUADRATURE_LEVELS = 6  # a thousand points of the tanh-sinh rule, which converges sooner if it does at all
_SEARCH_START = 100 * _FAR  # a probability whose quantile SciPy knows well, safely short of any that is searched for
_BRACKET_DOUBLINGS = 9  # the search variable is a logarithm, and exp(2**9) is near the largest float
_SEARCH_TOLERANCE = 1e-13  # in that logarithm


@dataclass(frozen=True, eq=False)
class Tail:
    """The upper (sign +1) or lower (sign -1) tail of a continuous distribution, which stops at `end`."""

    distribution: Any
    sign: int
    end: float

    def probability(self, x: Array) -> Array:
        """Return the probability beyond each x."""
        p = self._scipy_probability(x)
        far = p < _FAR
        if far.any() and not self.is_accurate:
            p[far] = self._integral(x[far])
        return p

    def quantile(self, p: Array) -> Array:
        """Return the points that have probability p beyond them."""
        far = p < _FAR
        if not far.any() or self.is_accurate:
            return self._scipy_quantile(p)
        x = self._scipy_quantile(np.maximum(p, _FAR))
        x[far] = self._solve(p[far])
        return x

    @cached_property
    def growth(self) -> float:
        """The log of how much further from the median the very far quantile is than the far one; 0 if bounded."""
        if np.isfinite(self.end):
            return 0.0
        far, very_far = np.abs(self.quantile(np.array([_FAR, _VERY_FAR])) - self._median)
        return float(np.log(very_far / far))

    @property
    def index(self) -> float:
        """The k of the power law x^-k that falls as this tail does. Its moments are finite below the k-th only."""
        return np.inf if self.growth <= 0 else float(np.log(_FAR / _VERY_FAR) / self.growth)

    @cached_property
    def is_accurate(self) -> bool:
        """Whether SciPy's own functions agree with the integral of the density, far out."""
        p = np.array([_TRIAL_PROBABILITY])
        try:
            x = self._scipy_quantile(p)
        except (ValueError, RuntimeError):  # SciPy's generic root search can give up
            return False
        if x[0] == self.end:  # floats cannot resolve this tail, so nothing would do better
            return True
        with np.errstate(all="ignore"):
            rounding = _ROUNDING_ULPS * np.spacing(abs(x) + self._length) * density_of(self.distribution, x)
            errors = np.abs([self._integral(x) - p, self._scipy_probability(x) - p])
        return bool(np.all(errors <= _TRIAL_TOLERANCE * p + rounding))

    def _scipy_probability(self, x: Array) -> Array:
        function = self.distribution.sf if self.sign > 0 else self.distribution.cdf
        with np.errstate(all="ignore"):
            return np.array(function(x), dtype=float)

    def _scipy_quantile(self, p: Array | float) -> Array:
        function = self.distribution.isf if self.sign > 0 else self.distribution.ppf
        with np.errstate(all="ignore"):
            return np.array(function(p), dtype=float)

    @cached_property
    def _median(self) -> float:
        return float(self._scipy_quantile(0.5))

    @cached_property
    def _length(self) -> float:
        return abs(float(self._scipy_quantile(_LENGTH_PROBABILITY)) - self._median)

    def _integral(self, x: Array) -> Array:
        """Integrate the density from each x to the end."""

        def density(distance: Array, start: Array) -> Array:
            points = start + self.sign * self._length * distance
            return np.nan_to_num(density_of(self.distribution, points), posinf=0.0)

        with np.errstate(all="ignore"):
            to_end = np.maximum(self.sign * (self.end - x), 0) / self._length
            result = integrate.tanhsinh(density, 0.0, to_end, args=(x,), atol=_SMALLEST, maxlevel=_QUADRATURE_LEVELS)
        return self._length * np.nan_to_num(result.integral)

    def _solve(self, p: Array) -> Array:
        """Find the points from which the density integrates to p."""
        start = float(self._scipy_quantile(_SEARCH_START))

        def position(t: Array) -> Array:
            """Run from `start` to the end as t rises from 0, so that a power law's log probability is linear in t."""
            if np.isfinite(self.end):
                return self.end + (start - self.end) * np.exp(-t)
            return start + self.sign * self._length * np.expm1(t)

        def log_excess(t: Array, target: Array) -> Array:
            return np.log(np.maximum(self._integral(position(t)), _SMALLEST) / target)

        target = np.maximum(p, 10 * _SMALLEST)  # above the floor, so that the excess changes sign
        search = elementwise.bracket_root(log_excess, 0.0, 1.0, xmin=0.0, args=(target,), maxiter=_BRACKET_DOUBLINGS)
        tolerances = {"xatol": _SEARCH_TOLERANCE}
        root = elementwise.find_root(log_excess, search.bracket, args=(target,), tolerances=tolerances)
        return position(root.x)
