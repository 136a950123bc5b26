"""Joint distributions, as maps between physical, standard and normal variables.

Physical variables are the user's. Standard variables are independent, and orthonormal polynomials are written in
them. Normal variables are independent standard normals, in which all sampling is done.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special, stats
from scipy.interpolate import PchipInterpolator
from scipy.linalg import block_diag, solve_triangular

from skuq._polynomials import Family, Hermite, Legendre
from skuq._utils._typing import Array
from skuq._utils._validation import listing
from skuq.inputs._univariate._marginals import Continuous, Discrete, Marginal

Map = Callable[[Array], Array]

_TABLE_REACH = 5.0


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

    @property
    def has_marginals(self) -> bool:
        """Whether `marginal` knows every input."""
        return all(self.marginal(i) is not None for i in range(len(self.names)))

    @cached_property
    def kinds(self) -> tuple[str, ...]:
        """Each input's `Marginal.kind`; "continuous" where the marginal is not known."""
        marginals = map(self.marginal, range(len(self.names)))
        return tuple("continuous" if marginal is None else marginal.kind for marginal in marginals)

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
        scores = t if self.bases[i] == "normal" else np.sqrt(2) * special.erfinv(t)
        return marginal.from_normal(scores)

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
        jacobian = self.jacobian(X)
        return jacobian[:, None] * np.eye(X.shape[1]) if jacobian.ndim == 2 else jacobian

    def _curvature(self, X: Array, gradients: Array) -> Array:
        """Return the part of a physical Hessian that comes from the bending of the map, by central differences."""
        curvature = np.zeros((*gradients.shape, X.shape[1]))
        if not self.is_affine:
            steps = 1e-4 / np.linalg.norm(self._full_jacobian(X), axis=1)
            for j, unit in enumerate(np.eye(X.shape[1])):
                ahead, behind = (self.gradient_to_physical(X + sign * steps * unit, gradients) for sign in (1, -1))
                curvature[..., j] = (ahead - behind) / (2 * steps[:, j, None, None])
        return (curvature + curvature.mT) / 2


@dataclass(frozen=True, eq=False)
class Nataf(Joint):
    """Marginals joined by a Gaussian copula, whose scores are `cholesky` times the normal variables.

    `cholesky` is None for independent inputs. Each basis is "native", "normal" or "uniform", and it is "normal"
    for every correlated input.
    """

    names: tuple[str, ...]
    marginals: tuple[Marginal, ...]
    bases: tuple[str, ...]
    cholesky: Array | None = None

    @cached_property
    def families(self) -> tuple[Family, ...]:
        mapped = {"normal": Hermite(), "uniform": Legendre()}
        return tuple(
            mapped.get(basis) or marginal.family for marginal, basis in zip(self.marginals, self.bases, strict=True)
        )

    def marginal(self, i: int) -> Marginal:
        return self.marginals[i]

    def with_normal_bases(self) -> "Nataf":
        bases = tuple("native" if kind == "fixed" else "normal" for kind in self.kinds)
        return self if bases == self.bases else replace(self, bases=bases)

    @property
    def normal_correlation(self) -> Array:
        return np.eye(len(self.names)) if self.cholesky is None else self.cholesky @ self.cholesky.T

    @property
    def is_orthonormal(self) -> bool:
        return not any(isinstance(self.marginals[i], Discrete) for i in self._mapped)

    @property
    def is_independent(self) -> bool:
        return self.cholesky is None

    @property
    def is_affine(self) -> bool:
        return all(self.marginals[i].kind == self.bases[i] for i in self._mapped)

    def to_standard(self, X: Array) -> Array:
        shifts, scales = self._placements
        points = X - shifts
        points /= scales
        for i in self._mapped:
            z = self._score(i, X[:, i], finite=self.bases[i] == "normal")
            points[:, i] = z if self.bases[i] == "normal" else _normal_to_uniform(z)
        return self._decorrelate(points)

    def from_standard(self, points: Array) -> Array:
        points = self._correlate(points)
        return np.stack([self.column_from_standard(i, column) for i, column in enumerate(points.T)], axis=1)

    def to_normal(self, X: Array) -> Array:
        scores = [self._score(i, x, finite=i in self.correlated) for i, x in enumerate(X.T)]
        return self._decorrelate(np.stack(scores, axis=1))

    def from_normal(self, U: Array) -> Array:
        scores = self._correlate(U).T
        return np.stack([marginal.from_normal(z) for marginal, z in zip(self.marginals, scores, strict=True)], axis=1)

    def standard_from_normal(self, U: Array) -> Array:
        if self.is_orthonormal:
            return self._by_shortcuts(U)
        return self._decorrelate(self._by_shortcuts(self._correlate(U)))  # a discrete input's score takes steps

    def _by_shortcuts(self, scores: Array) -> Array:
        return np.stack([convert(z) for convert, z in zip(self._shortcuts, scores.T, strict=True)]).T

    def jacobian(self, X: Array) -> Array:
        slopes = np.tile(1 / self._placements[1], (len(X), 1))
        for i in self._mapped:
            marginal = self.marginals[i]
            if not isinstance(marginal, Continuous):
                raise ValueError(f"Input {self.names[i]!r} is discrete and mapped, so it has no derivative.")
            if marginal.kind == "normal" == self.bases[i]:
                slopes[:, i] = 1 / marginal.placement[1]
            else:
                density = stats.norm.pdf(self._score(i, X[:, i], finite=True)) if self.bases[i] == "normal" else 0.5
                slopes[:, i] = marginal.pdf(X[:, i]) / density
        return slopes if self.cholesky is None else self._inverse * slopes[:, None]

    def _score(self, i: int, x: Array, finite: bool) -> Array:
        z, (low, high) = self.marginals[i].to_normal(x), self.marginals[i].support
        outside = (x < low) | (x > high) | (finite & ~np.isfinite(z))
        if outside.any():
            raise ValueError(
                f"Input {self.names[i]!r} is mapped through its distribution, so its values must lie strictly inside "
                f"its support, ({low:g}, {high:g}), where they have a density; got {listing(x[outside], 4)}."
            )
        return z

    @cached_property
    def _mapped(self) -> list[int]:
        return [i for i, basis in enumerate(self.bases) if basis != "native"]

    @cached_property
    def correlated(self) -> Array:
        """The positions of the inputs that depend on another."""
        links = np.zeros((0, 0)) if self.cholesky is None else np.tril(self.cholesky, -1)
        return np.unique(np.nonzero(links))

    @cached_property
    def _inverse(self) -> Array:
        return solve_triangular(self.cholesky, np.eye(len(self.names)), lower=True)

    @cached_property
    def _placements(self) -> Array:
        native = [
            m.placement if basis == "native" else (0.0, 1.0)
            for m, basis in zip(self.marginals, self.bases, strict=True)
        ]
        return np.array(native).T

    def _correlate(self, points: Array) -> Array:
        return points if self.cholesky is None else self._mix(points, self.cholesky)

    def _decorrelate(self, points: Array) -> Array:
        return points if self.cholesky is None else self._mix(points, self._inverse)

    def _mix(self, points: Array, matrix: Array) -> Array:
        # The other columns are left alone: they may be infinite, and must stay the same to the last bit.
        mixed, columns = points.copy(), self.correlated
        mixed[:, columns] = np.einsum("nj,ij->ni", points[:, columns], matrix[np.ix_(columns, columns)])
        return mixed

    @cached_property
    def _shortcuts(self) -> list["_Shortcut"]:
        return [_Shortcut(marginal, basis) for marginal, basis in zip(self.marginals, self.bases, strict=True)]


def side_by_side(first: Joint, second: Joint) -> Joint:
    """Join two independent groups of inputs, each of which has a `normal_correlation`."""
    if not (isinstance(first, Nataf) and isinstance(second, Nataf)):
        raise TypeError("Only inputs with a Gaussian copula can be joined.")
    cholesky = None
    if not (first.is_independent and second.is_independent):
        factors = [np.eye(len(part.names)) if part.cholesky is None else part.cholesky for part in (first, second)]
        cholesky = block_diag(*factors)
    return Nataf(first.names + second.names, first.marginals + second.marginals, first.bases + second.bases, cholesky)


@dataclass(frozen=True, eq=False)
class _Shortcut:
    """One standard variable as a function of a normal one; tabulated where SciPy's quantile function is slow."""

    marginal: Marginal
    basis: str

    def __call__(self, z: Array) -> Array:
        space = self.marginal.kind if self.basis == "native" else self.basis
        if space in ("normal", "uniform"):
            if isinstance(self.marginal, Discrete):
                z = self.marginal.to_normal(self.marginal.from_normal(z))
            return z if space == "normal" else _normal_to_uniform(z)
        if space in ("discrete", "fixed", "lognormal"):
            return self._exact(z)
        near, far = self._tables
        t, beyond = near(z), np.abs(z) > _TABLE_REACH
        if beyond.any():
            t[beyond] = far(np.clip(z[beyond], far.x[0], far.x[-1]))
        return t

    def _exact(self, z: Array) -> Array:
        shift, scale = self.marginal.placement
        return (self.marginal.from_normal(z) - shift) / scale

    @cached_property
    def _tables(self) -> list[PchipInterpolator]:
        knots = np.linspace(-_TABLE_REACH, _TABLE_REACH, 1601), np.linspace(-12, 12, 481)
        values = [self._exact(z) for z in knots]
        return [PchipInterpolator(z[np.isfinite(t)], t[np.isfinite(t)]) for z, t in zip(knots, values, strict=True)]


def _normal_to_uniform(z: Array) -> Array:
    return special.erf(z / np.sqrt(2))


@dataclass(frozen=True, eq=False)
class Rosenblatt(Joint):
    """Any joint distribution, given by the user's own maps to and from independent normals."""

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
        return self._apply(self.forward, X, "to_normal")

    def from_normal(self, U: Array) -> Array:
        return self._apply(self.backward, U, "from_normal")

    def to_standard(self, X: Array) -> Array:
        return self.to_normal(X)

    def from_standard(self, points: Array) -> Array:
        return self.from_normal(points)

    def jacobian(self, X: Array) -> Array:
        U, step = self.to_normal(X), 1e-4  # differences are taken in normal space, where the scale is known
        columns = [self.from_normal(U + h) - self.from_normal(U - h) for h in step * np.eye(X.shape[1])]
        return np.linalg.inv(np.stack(columns, axis=2) / (2 * step))

    @staticmethod
    def _apply(function: Map, points: Array, name: str) -> Array:
        with np.errstate(all="ignore"):
            mapped = np.asarray(function(points.copy()), dtype=float)
        if mapped.shape != points.shape:
            raise ValueError(f"{name} must map an array {points.shape} to the same shape; got {mapped.shape}.")
        if len(bad := np.flatnonzero(~np.isfinite(mapped).all(axis=1))):
            raise ValueError(f"{name} is not finite at {points[bad[0]]}, which is outside the inputs' support.")
        return mapped
