"""Rotated boxes in standard normal space."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from skuq._utils._typing import Array

WHOLE = 8.0  # a half-width that leaves out no probability to speak of


@dataclass(frozen=True, eq=False)
class Box:
    """The points whose coordinates along the orthonormal columns of `axes` (d, d) lie between `low` and `high`."""

    axes: Array
    low: Array
    high: Array

    @property
    def middle(self) -> Array:
        """The centre's coordinates along the axes, (d,)."""
        return (self.low + self.high) / 2

    @property
    def half_widths(self) -> Array:
        """Half of the length along each axis, (d,)."""
        return (self.high - self.low) / 2

    @property
    def mass(self) -> float:
        """The probability of the box. A rotation leaves the normal variables independent."""
        return float(np.prod(self._slabs()[2]))

    def to_local(self, U: Array) -> Array:
        """Map normal points (n, d) to coordinates that run from -1 to 1 across the box."""
        return (U @ self.axes - self.middle) / self.half_widths

    def from_local(self, points: Array) -> Array:
        """Undo `to_local`."""
        return (self.middle + points * self.half_widths) @ self.axes.T

    def contains(self, U: Array, stretch: float = 1.0) -> Array:
        """Say which points lie in the box, enlarged by `stretch`."""
        return np.abs(self.to_local(U)).max(axis=1) <= stretch

    def squeeze(self, Z: Array) -> Array:
        """Turn standard normals (n, d) into normal points that are conditioned to lie in the box."""
        signs, below, inside = self._slabs()
        return (signs * special.ndtri(below + inside * special.ndtr(Z))) @ self.axes.T

    def _slabs(self) -> tuple[Array, Array, Array]:
        """Mirror each side into the lower tail, where probabilities are accurate; return the mass below and within."""
        nearest = -np.abs(self.middle)
        below = special.ndtr(nearest - self.half_widths)
        return np.where(self.middle > 0, -1.0, 1.0), below, special.ndtr(nearest + self.half_widths) - below


def frame(direction: Array, gradients: Array, continuous: Array) -> Array:
    """Return axes (d, d): along a direction, across it by falling mean square gradient, then the discrete inputs."""
    d, k = len(direction), int(continuous.sum())
    first = direction[continuous] if direction[continuous].any() else np.eye(k)[0]
    first = first / np.linalg.norm(first)
    across = linalg.null_space(first[None])
    slopes = gradients[:, continuous] @ across
    axes = np.zeros((d, d))
    axes[continuous, :k] = np.column_stack([first, across @ np.linalg.eigh(slopes.T @ slopes)[1][:, ::-1]])
    axes[~continuous, k:] = np.eye(d - k)
    return axes
