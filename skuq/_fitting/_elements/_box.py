"""Rotated boxes in standard normal space."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from skuq._utils._typing import Array

WHOLE = 8.0  # a half-width that leaves out no probability to speak of, about 1e-15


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
        _, within = self._mirrored_masses()
        return float(np.prod(within))

    def to_local(self, U: Array) -> Array:
        """Map normal points (n, d) to coordinates that run from -1 to 1 across the box."""
        return (U @ self.axes - self.middle) / self.half_widths

    def from_local(self, points: Array) -> Array:
        """Undo `to_local`."""
        return (self.middle + points * self.half_widths) @ self.axes.T

    def contains(self, U: Array, stretch: float = 1.0) -> Array:
        """Say which points (n, d) lie in the box, enlarged by the factor `stretch`."""
        return np.abs(self.to_local(U)).max(axis=1) <= stretch

    def distance(self, U: Array) -> Array:
        """Return how far each point (n, d) lies outside the box."""
        excess = np.maximum(np.abs(self.to_local(U)) - 1, 0)
        return np.linalg.norm(excess * self.half_widths, axis=1)

    def squeeze(self, Z: Array) -> Array:
        """Turn standard normals (n, d) into normal points that are conditioned to lie in the box."""
        below, within = self._mirrored_masses()
        mirrored = special.ndtri(below + within * special.ndtr(Z))
        signs = np.where(self.middle > 0, -1.0, 1.0)
        return (signs * mirrored) @ self.axes.T

    def _mirrored_masses(self) -> tuple[Array, Array]:
        """Return the probability below the box and within it, along each axis, (d,).

        Each side is first mirrored into the lower tail, since probabilities near 1 would cancel in the difference.
        """
        middle = -np.abs(self.middle)
        below = special.ndtr(middle - self.half_widths)
        return below, special.ndtr(middle + self.half_widths) - below


def box_axes(direction: Array, gradients: Array, continuous: Array) -> Array:
    """Return orthonormal axes as columns (d, d): along a direction (d,), across it, and then the other inputs.

    The axes across it are the principal directions of some `gradients` (n, d), the steepest first, so that a response
    which varies in few directions needs few terms. Only the inputs in the mask `continuous` (d,) are rotated.
    """
    n_dims = len(direction)
    n_continuous = int(continuous.sum())
    along = direction[continuous]
    if not along.any():  # a design point at the origin has no direction, and any will do
        along = np.eye(n_continuous)[0]
    along = along / np.linalg.norm(along)

    across = linalg.null_space(along[None])
    slopes = gradients[:, continuous] @ across
    _, rotation = np.linalg.eigh(slopes.T @ slopes)  # by rising eigenvalue

    axes = np.zeros((n_dims, n_dims))
    axes[continuous, :n_continuous] = np.column_stack([along, across @ rotation[:, ::-1]])
    axes[~continuous, n_continuous:] = np.eye(n_dims - n_continuous)
    return axes
