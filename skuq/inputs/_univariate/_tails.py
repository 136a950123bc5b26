"""Tail probabilities and quantiles that stay accurate where SciPy subtracts them from one."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import integrate
from scipy.optimize import elementwise

from skuq._utils._typing import Array

_FAR = 1e-7  # one minus a probability above this keeps nine digits
_SMALLEST = 1e-300


@dataclass(frozen=True, eq=False)
class Tail:
    """The upper (sign +1) or lower (sign -1) tail of a continuous distribution."""

    distribution: Any
    sign: int

    def probability(self, x: Array) -> Array:
        """Return the probability beyond each x."""
        p = np.array(self._scipy_probability(x), dtype=float)
        far = p < _FAR
        if far.any() and not self.is_accurate:
            p[far] = self._integral(x[far])
        return p

    def quantile(self, p: Array) -> Array:
        """Return the points that have probability p beyond them."""
        far = p < _FAR
        if not far.any() or self.is_accurate:
            return np.array(self._scipy_quantile(p), dtype=float)
        x = np.array(self._scipy_quantile(np.maximum(p, _FAR)), dtype=float)
        x[far] = self._solve(p[far])
        return x

    @cached_property
    def is_accurate(self) -> bool:
        """Whether SciPy's own functions agree with the integral of the density, far out."""
        p = np.array([1.2345e-14])
        try:
            x = self._scipy_quantile(p)
        except (ValueError, RuntimeError):  # SciPy's generic root search can give up
            return False
        with np.errstate(all="ignore"):
            rounding = 16 * np.spacing(abs(x) + self._spread) * self.distribution.pdf(x)
            errors = np.abs([self._integral(x) - p, self._scipy_probability(x) - p])
        return bool(np.all(errors <= 1e-6 * p + rounding)) or bool(x[0] == self._end)

    def _scipy_probability(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.distribution.sf(x) if self.sign > 0 else self.distribution.cdf(x)

    def _scipy_quantile(self, p: Array | float) -> Array:
        with np.errstate(all="ignore"):
            return self.distribution.isf(p) if self.sign > 0 else self.distribution.ppf(p)

    @cached_property
    def _end(self) -> float:
        return float(self.distribution.support()[self.sign > 0])

    @cached_property
    def _spread(self) -> float:
        return abs(float(self._scipy_quantile(1e-5) - self._scipy_quantile(0.5)))

    def _integral(self, x: Array) -> Array:
        def density(t: Array, start: Array) -> Array:
            return np.nan_to_num(self.distribution.pdf(start + self.sign * self._spread * t), posinf=0.0)

        with np.errstate(all="ignore"):
            length = np.maximum(self.sign * (self._end - x), 0) / self._spread
            result = integrate.tanhsinh(density, 0.0, length, args=(x,), atol=_SMALLEST, maxlevel=6)
        return self._spread * np.nan_to_num(result.integral)

    def _solve(self, p: Array) -> Array:
        start = float(self._scipy_quantile(100 * _FAR))

        def position(t: Array) -> Array:  # t runs from `start` to the end, crowding towards it
            if np.isfinite(self._end):
                return self._end + (start - self._end) * np.exp(-t)
            return start + self.sign * self._spread * np.expm1(t)

        def excess(t: Array, target: Array) -> Array:
            return np.log(np.maximum(self._integral(position(t)), _SMALLEST) / target)

        target = np.maximum(p, 10 * _SMALLEST)
        bracket = elementwise.bracket_root(excess, 0.0, 1.0, xmin=0.0, args=(target,), maxiter=9).bracket
        return position(elementwise.find_root(excess, bracket, args=(target,), tolerances={"xatol": 1e-13}).x)
