"""Joint distributions, as maps between physical, standard and normal variables.

Physical variables are the user's. Standard variables are independent, and orthonormal polynomials are written in
them. Normal variables are independent standard normals, in which all sampling is done.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import special

from skuq._polynomials import Family
from skuq._utils._differences import central_differences_at_each
from skuq._utils._typing import Array
from skuq.inputs._univariate._categorical import Factor
from skuq.inputs._univariate._marginal import Marginal

_CURVATURE_STEP = 1e-4  # in standard variables: truncation is 1e-8, and a Jacobian good to 1e-12 adds no more
_ON_A_VALUE = 1e-9  # in standard variables: a point this near to a discrete value has left it only by rounding


class Joint(ABC):
    """The maps of one joint distribution. All take and return arrays (n, d), unchecked."""

    names: tuple[str, ...]
    bases: tuple[str, ...]  # what each standard variable is: "native", "normal" or "uniform"

    @property
    @abstractmethod
    def families(self) -> tuple[Family, ...]:
        """The polynomials of each standard variable."""

    @abstractmethod
    def marginal(self, i: int) -> Marginal | None:
        """Return the distribution of input i on its own, or None if only the joint maps are known."""

    @abstractmethod
    def with_normal_bases(self) -> "Joint":
        """Return the same distribution with a normal standard variable for each input that varies; self if it has."""

    def subset(self, positions: list[int]) -> "Joint":
        """Return the distribution of some of the inputs, in the order given."""
        raise ValueError(
            "These inputs are known only by their joint maps, which do not give the distribution of some of them. "
            "Use Inputs.from_data on those columns of a sample."
        )

    def followed_by(self, others: "Joint") -> "Joint":
        """Return the distribution of these inputs and then of some `others`, on which they do not depend."""
        raise TypeError("Inputs that are known only by their joint maps cannot be joined to others.")

    def for_scattered_runs(self, X: Array | None = None) -> "Joint":
        """Return the same distribution with the standard variables that best suit a regression on X; often self."""
        return self

    @property
    def smallest_probability(self) -> float:
        """The probability below which an event may lie where the maps have given out."""
        return 0.0

    def is_beyond_reach(self, U: Array) -> Array:
        """Say of each normal point, (n,), whether it is so far out that the maps have given out."""
        return np.zeros(len(U), dtype=bool)

    @property
    def has_marginals(self) -> bool:
        """Whether `marginal` knows every input."""
        return all(self.marginal(i) is not None for i in range(len(self.names)))

    @cached_property
    def kinds(self) -> tuple[str, ...]:
        """Each input's `Marginal.kind`; "continuous" where the marginal is not known."""
        marginals = map(self.marginal, range(len(self.names)))
        return tuple("continuous" if marginal is None else marginal.kind for marginal in marginals)

    @cached_property
    def factors(self) -> dict[int, Factor]:
        """The categorical inputs, by position."""
        marginals = enumerate(map(self.marginal, range(len(self.names))))
        return {i: marginal for i, marginal in marginals if isinstance(marginal, Factor)}

    @property
    def is_continuous(self) -> Array:
        """A mask (d,) of the inputs that are neither discrete nor fixed."""
        return ~np.isin(self.kinds, ["discrete", "fixed"])

    @property
    def correlated(self) -> Array:
        """The positions of the inputs that may depend on another."""
        return np.arange(len(self.names))

    @property
    def normal_correlation(self) -> Array | None:
        """The correlation (d, d) of the inputs' normal scores, or None unless the copula is known to be Gaussian."""
        return None

    def support(self, i: int) -> tuple[float, float]:
        """Return the least and greatest value of input i; infinite where the marginal is not known."""
        marginal = self.marginal(i)
        return (-np.inf, np.inf) if marginal is None else marginal.support

    def is_bounded(self, i: int) -> bool:
        """Say whether input i has two finite bounds, and its standard variable reaches them."""
        return self.bases[i] != "normal" and bool(np.isfinite(self.support(i)).all())

    def standard_bounds(self, i: int) -> tuple[float, float]:
        """Return the least and greatest value of standard variable i."""
        marginal = self.marginal(i)
        if marginal is None or self.bases[i] == "normal":
            return -np.inf, np.inf
        return (-1.0, 1.0) if self.bases[i] == "uniform" else marginal.standard_bounds

    def column_from_standard(self, i: int, t: Array) -> Array:
        """Map values of standard variable i to input i, leaving dependence aside. The marginal must be known."""
        marginal = self.marginal(i)
        if marginal is None:
            raise ValueError(f"Input {self.names[i]!r} has no marginal of its own.")
        if self.bases[i] == "native":
            return marginal.from_standard(t)
        return marginal.from_normal(t if self.bases[i] == "normal" else uniform_to_normal(t))

    @abstractmethod
    def to_standard(self, X: Array) -> Array:
        """Map physical points to standard ones."""

    @abstractmethod
    def from_standard(self, points: Array) -> Array:
        """Map standard points to physical ones."""

    @abstractmethod
    def to_normal(self, X: Array) -> Array:
        """Map physical points to normal ones."""

    @abstractmethod
    def from_normal(self, U: Array) -> Array:
        """Map normal points to physical ones."""

    @abstractmethod
    def jacobian(self, X: Array) -> Array:
        """Return d standard[i] / d x[j] as (n, d, d), or only its diagonal, (n, d), if the rest is zero."""

    def standard_from_normal(self, U: Array) -> Array:
        """Map normal points to standard ones, quickly and to the accuracy that sampling needs."""
        return U

    @property
    def is_orthonormal(self) -> bool:
        """Whether the standard variables have exactly the measures of `families`."""
        return True

    @property
    def is_independent(self) -> bool:
        """Whether each standard variable stands for one physical input."""
        return False

    @property
    def is_affine(self) -> bool:
        """Whether the standard variables are affine in the physical ones."""
        return False

    def gradient_to_physical(self, X: Array, gradients: Array) -> Array:
        """Apply the chain rule to gradients (n, m, d) in the standard variables."""
        jacobian = self.jacobian(X)
        return gradients * jacobian[:, None] if jacobian.ndim == 2 else gradients @ jacobian

    def gradient_to_standard(self, X: Array, gradients: Array) -> Array:
        """Undo `gradient_to_physical`."""
        jacobian = self.jacobian(X)
        return gradients / jacobian[:, None] if jacobian.ndim == 2 else gradients @ np.linalg.inv(jacobian)

    def hessian_to_physical(self, X: Array, gradients: Array, hessians: Array) -> Array:
        """Apply the chain rule to Hessians (n, m, d, d), given the gradients in the standard variables."""
        jacobian = self._full_jacobian(X)[:, None]
        return jacobian.mT @ hessians @ jacobian + self._curvature(X, gradients)

    def hessian_to_standard(self, X: Array, gradients: Array, hessians: Array) -> Array:
        """Undo `hessian_to_physical`; the gradients are still those in the standard variables."""
        inverse = np.linalg.inv(self._full_jacobian(X))[:, None]
        return inverse.mT @ (hessians - self._curvature(X, gradients)) @ inverse

    def _full_jacobian(self, X: Array) -> Array:
        """Return the Jacobian as (n, d, d), even if it is diagonal."""
        jacobian = self.jacobian(X)
        return jacobian[:, None] * np.eye(X.shape[1]) if jacobian.ndim == 2 else jacobian

    def _curvature(self, X: Array, gradients: Array) -> Array:
        """Return the part (n, m, d, d) of a physical Hessian that comes from the bending of the map.

        It is the derivative of the chain rule with the standard gradients held fixed, by central differences.
        """
        if self.is_affine:
            return np.zeros((*gradients.shape, X.shape[1]))
        # Each point has its own steps (n, d), which move it equally far in the standard variables.
        steps = _CURVATURE_STEP / np.linalg.norm(self._full_jacobian(X), axis=1)
        curvature = central_differences_at_each(lambda moved: self.gradient_to_physical(moved, gradients), X, steps)
        return (curvature + curvature.mT) / 2


def unstandardize(joint: Joint, points: Array) -> Array:
    """Undo `to_standard`. Unlike `from_standard`, leave a point that lies between a discrete input's values there."""
    X = joint.from_standard(points)
    for i in np.flatnonzero(~joint.is_continuous).tolist():
        marginal = joint.marginal(i)
        if marginal is not None and joint.bases[i] == "native" and i not in joint.factors:
            _, scale = marginal.placement
            beyond_nearest = points[:, i] - marginal.to_standard(X[:, i])
            X[:, i] += np.where(np.abs(beyond_nearest) > _ON_A_VALUE, scale * beyond_nearest, 0)
    return X


def normal_to_uniform(z: Array) -> Array:
    """Map a standard normal variable to a uniform one on [-1, 1]."""
    return special.erf(z / np.sqrt(2))


def uniform_to_normal(t: Array) -> Array:
    """Map a uniform variable on [-1, 1] to a standard normal one."""
    return np.sqrt(2) * special.erfinv(t)
