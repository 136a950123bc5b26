"""The variables of a calibration. It is sampled in normals, in which any prior is standard and has no bounds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skuq._normal_space import normal_sample
from skuq._utils._differences import central_differences_at_each
from skuq._utils._typing import Array
from skuq._utils._validation import listing
from skuq.inputs import Inputs, Joint, joint_of

_N_SPREAD = 256  # points, which give a deviation to a percent or two
_STEP = 1e-4  # in normal variables, where the maps are smooth on a scale of 1


@dataclass(frozen=True, eq=False)
class ParameterSpace:
    """Maps from the normals (n, d) of the d parameters that are not fixed."""

    priors: Inputs

    def __post_init__(self) -> None:
        kinds = self.joint.kinds
        if discrete := [name for name, kind in zip(self.priors.names, kinds, strict=True) if kind == "discrete"]:
            raise ValueError(
                f"The priors must be continuous or fixed, but that of {listing(discrete)} is discrete. Hold it fixed, "
                "and calibrate once for each value."
            )
        if not len(self.free):
            raise ValueError("Every parameter is fixed, so there is nothing to calibrate.")

    @property
    def joint(self) -> Joint:
        """The priors' maps."""
        return joint_of(self.priors)

    @cached_property
    def free(self) -> Array:
        """The positions of the parameters that are not fixed, (d,)."""
        return np.flatnonzero(self.joint.is_continuous)

    @property
    def names(self) -> list[str]:
        """Their names."""
        return [self.priors.names[i] for i in self.free]

    def physical(self, normals: Array) -> Array:
        """Return the points for the model, with a column for every parameter."""
        return self.joint.from_normal(self._padded(normals))

    def normals(self, X: Array) -> Array:
        """Undo `physical`."""
        return self.joint.to_normal(X)[:, self.free]

    def features(self, normals: Array) -> Array:
        """Return the variables (n, d) of the surrogate.

        They are the standard ones, except that a prior of no usual family keeps its normal: it may span decades.
        """
        standard = self.joint.standard_from_normal(self._padded(normals))[:, self.free]
        return np.where(self._is_unusual, normals, standard)

    @cached_property
    def feature_spread(self) -> Array:
        """The standard deviation (d,) of each of those under the priors."""
        return self.features(normal_sample(_N_SPREAD, len(self.free), seed=0)).std(axis=0)

    def log_density(self, normals: Array) -> Array:
        """Return the logarithm (n,) of the priors' density in the physical variables, but for a constant."""
        jacobians = central_differences_at_each(lambda U: self.physical(U)[:, self.free], normals, _STEP)
        _, log_volumes = np.linalg.slogdet(jacobians)
        return -np.square(normals).sum(axis=1) / 2 - log_volumes

    @cached_property
    def _is_unusual(self) -> Array:
        return np.array(self.joint.kinds)[self.free] == "continuous"

    def _padded(self, normals: Array) -> Array:
        padded = np.zeros((len(normals), len(self.priors)))
        padded[:, self.free] = normals
        return padded
