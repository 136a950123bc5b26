"""The map through which equidistant nodes reach into an unbounded input's tails."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from skuq._polynomials import Hermite
from skuq._utils._typing import Array
from skuq.inputs import Joint, Marginal

# Plain quantiles leave the tails so bare that no spline converges faster than n^(-1/2). Normal scores stretched by s
# allow n^(-s^2/2), and this s keeps the nodes within those of the Gauss rule of the same size.
_STRETCH = 2.5


@dataclass(frozen=True)
class Warp:
    """From fractions strictly between 0 and 1 to a standard variable: that of `marginal`, or else a normal one."""

    marginal: Marginal | None = None
    uniform: bool = False  # whether the input is already mapped to [-1, 1], whose ends it never reaches

    @classmethod
    def of(cls, joint: Joint, i: int) -> "Warp | None":
        """Return the map for standard variable i, or None if it can have nodes on both bounds."""
        if joint.families[i] == Hermite():
            return cls()
        if joint.is_bounded(i):
            return None
        return cls(joint.marginal(i)) if joint.bases[i] == "native" else cls(uniform=True)

    def __call__(self, fractions: Array) -> Array:
        """Return the standard variable's value for each fraction."""
        if self.uniform:
            return 2 * fractions - 1
        z = special.ndtri(fractions)
        if self.marginal is None:
            return _STRETCH * z
        # Only an unbounded side has a tail to reach into.
        lower_stretch, upper_stretch = np.where(np.isinf(self.marginal.support), _STRETCH, 1.0)
        stretched = z * np.where(z < 0, lower_stretch, upper_stretch)
        return self.marginal.to_standard(self.marginal.from_normal(stretched))
