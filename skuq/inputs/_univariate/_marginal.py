"""What every distribution of one input offers: its own polynomials, and its map to a standard normal."""

from abc import ABC, abstractmethod

import numpy as np

from skuq._polynomials import Family
from skuq._utils._typing import Array

_ROUNDING_ULPS = 4  # what a shift and a scaling can add to a value, in units of its last place


class Marginal(ABC):
    """One input on its own.

    Its native standard variable is t = (x - shift) / scale. The normal score of a value x is the standard normal
    quantile z of its cumulative probability. The maps take and return arrays (n,).
    """

    @property
    @abstractmethod
    def kind(self) -> str:
        """One of normal, uniform, beta, gamma, lognormal, continuous, discrete and fixed."""

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The least and greatest value."""

    @property
    @abstractmethod
    def moments(self) -> tuple[float, float]:
        """The mean and standard deviation, which may be infinite or NaN."""

    @property
    @abstractmethod
    def family(self) -> Family:
        """The orthonormal polynomials of the native standard variable."""

    @abstractmethod
    def to_normal(self, x: Array) -> Array:
        """Return the normal scores of values."""

    @abstractmethod
    def from_normal(self, z: Array) -> Array:
        """Return the values with given normal scores."""

    @property
    def table_size(self) -> float | None:
        """The number of rows that it was learnt from; None if it was stated."""
        return None

    @property
    def placement(self) -> tuple[float, float]:
        """The shift and scale of the native standard variable."""
        mean, std = self.moments
        return mean, std or 1.0  # a fixed input has no spread to divide by

    @property
    def standard_bounds(self) -> tuple[float, float]:
        """The least and greatest value of the native standard variable."""
        if self.kind in ("uniform", "beta"):
            return -1.0, 1.0
        shift, scale = self.placement
        low, high = self.support
        return (low - shift) / scale, (high - shift) / scale

    @property
    def has_complete_polynomials(self) -> bool:
        """Whether polynomials of x can approximate every function of finite variance."""
        return True

    def to_standard(self, x: Array) -> Array:
        """Map the input's own values to those of the native standard variable."""
        shift, scale = self.placement
        return (x - shift) / scale

    def from_standard(self, t: Array) -> Array:
        """Map values of the native standard variable to the input's own."""
        shift, scale = self.placement
        x = shift + scale * t
        # Rounding must not push a node on a bound over it. A point that is truly outside stays there.
        inside = np.clip(x, *self.support)
        rounding = _ROUNDING_ULPS * np.spacing(abs(shift) + scale)
        return np.where(np.abs(x - inside) <= rounding, inside, x)
