"""Any joint distribution, given by the user's own maps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skuq._polynomials import Family, Hermite
from skuq._utils._differences import central_differences_at_each
from skuq._utils._typing import Array
from skuq.inputs._joint import Joint

Map = Callable[[Array], Array]

_STEP = 1e-4  # in normal variables: truncation is 1e-8, and maps that are good to 1e-12 add no more


@dataclass(frozen=True, eq=False)
class Rosenblatt(Joint):
    """The distribution that `forward` takes to independent normals, and `backward` makes from them."""

    names: tuple[str, ...]
    forward: Map
    backward: Map

    @property
    def families(self) -> tuple[Family, ...]:
        return (Hermite(),) * len(self.names)

    @cached_property
    def bases(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("normal",) * len(self.names)

    def marginal(self, i: int) -> None:
        return None

    def with_normal_bases(self) -> "Rosenblatt":
        return self

    def to_normal(self, X: Array) -> Array:
        return _apply(self.forward, X, "to_normal")

    def from_normal(self, U: Array) -> Array:
        return _apply(self.backward, U, "from_normal")

    def to_standard(self, X: Array) -> Array:
        return self.to_normal(X)

    def from_standard(self, points: Array) -> Array:
        return self.from_normal(points)

    def jacobian(self, X: Array) -> Array:
        # The backward map is differenced, since in normal variables the scale is known and no step leaves the support.
        return np.linalg.inv(central_differences_at_each(self.from_normal, self.to_normal(X), _STEP))


def _apply(function: Map, points: Array, name: str) -> Array:
    """Call one of the user's maps, which may write to its argument, and check what it returns."""
    with np.errstate(all="ignore"):
        mapped = np.asarray(function(points.copy()), dtype=float)
    if mapped.shape != points.shape:
        raise ValueError(f"{name} must map an array {points.shape} to the same shape; got {mapped.shape}.")
    is_finite = np.isfinite(mapped).all(axis=1)
    if not is_finite.all():
        raise ValueError(f"{name} is not finite at {points[~is_finite][0]}, which is outside the inputs' support.")
    return mapped
