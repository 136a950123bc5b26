"""The distribution of one input: its own polynomials, and its map to a standard normal."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy import special, stats

from skuq._polynomials import MAX_DEGREE, Family, Hermite, Jacobi, Laguerre, Legendre, Stieltjes, StieltjesWigert
from skuq._utils._typing import Array
from skuq.inputs._univariate._discretisation import discretise_density, enumerate_atoms
from skuq.inputs._univariate._distributions import RandomVariable, frozen_parameters
from skuq.inputs._univariate._tails import Tail

_PROBES = np.array([0.0, 1.0, -1.0, -3.7, -2.2, 0.3, 2.6, 4.1])  # normal scores at which a shape is recognised


class Marginal(ABC):
    """One input on its own. Its native standard variable is (x - shift) / scale."""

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
    def placement(self) -> tuple[float, float]:
        """The shift and scale of the native standard variable."""
        return self.moments[0], self.moments[1] or 1.0

    @property
    def standard_bounds(self) -> tuple[float, float]:
        """The least and greatest value of the native standard variable."""
        if self.kind in ("uniform", "beta"):
            return -1.0, 1.0
        shift, scale = self.placement
        low, high = self.support
        return (low - shift) / scale, (high - shift) / scale

    def to_standard(self, x: Array) -> Array:
        """Map the input's own values to those of the native standard variable."""
        shift, scale = self.placement
        return (x - shift) / scale

    def from_standard(self, t: Array) -> Array:
        """Map values of the native standard variable to the input's own."""
        shift, scale = self.placement
        x = shift + scale * t
        inside = np.clip(x, *self.support)  # rounding must not push a node on a bound over it
        return np.where(np.abs(x - inside) <= 4 * np.spacing(abs(shift) + scale), inside, x)

    @property
    def has_complete_polynomials(self) -> bool:
        """Whether polynomials of x can approximate every function of finite variance."""
        return True


@dataclass(frozen=True, eq=False)
class Discrete(Marginal):
    """Ascending values with their probabilities: a discrete law, the data's own, or a single fixed value."""

    values: Array
    probabilities: Array

    @classmethod
    def from_weights(cls, values: Array, weights: Array) -> "Discrete":
        """Merge repeated values, drop those of no weight, and normalise."""
        distinct, groups = np.unique(np.asarray(values, dtype=float)[weights > 0], return_inverse=True)
        return cls(distinct, np.bincount(groups, weights[weights > 0]) / weights.sum())

    def __repr__(self) -> str:
        low, high = self.support
        return f"{low:g}" if self.kind == "fixed" else f"{len(self.values)} values in [{low:g}, {high:g}]"

    @property
    def kind(self) -> str:
        return "fixed" if len(self.values) == 1 else "discrete"

    @property
    def support(self) -> tuple[float, float]:
        return float(self.values[0]), float(self.values[-1])

    @cached_property
    def moments(self) -> tuple[float, float]:
        mean = self.values[0] + self.probabilities @ (self.values - self.values[0])
        return float(mean), float(np.sqrt(self.probabilities @ (self.values - mean) ** 2))

    @cached_property
    def family(self) -> Family:
        shift, scale = self.placement
        return Stieltjes((self.values - shift) / scale, self.probabilities, discrete=True)

    @cached_property
    def steps(self) -> Array:
        """The normal scores at which the variable jumps from each value to the next."""
        return _scores(np.cumsum(self.probabilities)[:-1], np.cumsum(self.probabilities[::-1])[::-1][1:])

    def nearest(self, x: Array) -> Array:
        """Return the position in `values` of the value nearest to each x."""
        return np.searchsorted((self.values[1:] + self.values[:-1]) / 2, x)

    def from_standard(self, t: Array) -> Array:
        shift, scale = self.placement
        return self.values[self.nearest(shift + scale * t)]

    def to_normal(self, x: Array) -> Array:
        p = self.probabilities
        return _scores(np.cumsum(p) - p / 2, np.cumsum(p[::-1])[::-1] - p / 2)[self.nearest(x)]

    def from_normal(self, z: Array) -> Array:
        return self.values[np.searchsorted(self.steps, z)]


@dataclass(frozen=True, eq=False)
class Continuous(Marginal):
    """Any object with the methods of a frozen continuous SciPy distribution."""

    distribution: Any

    def __repr__(self) -> str:
        if (named := frozen_parameters(self.distribution)) is None:
            return repr(self.distribution)
        return f"{named[0]}({', '.join(f'{key}={float(value):g}' for key, value in named[1].items())})"

    @cached_property
    def support(self) -> tuple[float, float]:
        low, high = self.distribution.support()
        return float(low), float(high)

    @cached_property
    def moments(self) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            return float(self.distribution.mean()), float(self.distribution.std())

    @cached_property
    def probes(self) -> Array:
        """Quantiles at a few normal scores, of which the first three are 0, 1 and -1."""
        with np.errstate(all="ignore"):
            return np.asarray(self.distribution.ppf(special.ndtr(_PROBES)), dtype=float)

    @cached_property
    def kind(self) -> str:
        # Shapes are recognised by their quantiles, so that `2 * stats.Normal() + 10` is a normal too.
        low, high = self.support
        if np.isinf(low) and np.isinf(high) and _is_affine(self.probes, _PROBES):
            return "normal"
        if np.isfinite(high - low) and _is_affine(self.probes, special.ndtr(_PROBES)):
            return "uniform"
        if (
            low < self.probes.min()
            and np.isfinite(low)
            and np.isinf(high)
            and _is_affine(np.log(self.probes - low), _PROBES)
        ):
            return "lognormal"
        name = (frozen_parameters(self.distribution) or ("",))[0]
        return "gamma" if name in ("expon", "gamma", "erlang", "chi2") else "beta" if name == "beta" else "continuous"

    @cached_property
    def placement(self) -> tuple[float, float]:
        low, high = self.support
        if self.kind in ("uniform", "beta"):
            return (low + high) / 2, (high - low) / 2
        mean, std = self.moments
        if not np.isfinite(std):
            raise ValueError("its variance is not finite, so it has no polynomials of its own; use basis='normal'")
        return (low, std**2 / (mean - low)) if self.kind == "gamma" else (mean, std)

    @cached_property
    def family(self) -> Family:
        if self.kind in ("normal", "uniform"):
            return Hermite() if self.kind == "normal" else Legendre()
        if self.kind == "lognormal":
            return StieltjesWigert(self._log_placement[1])
        shift, scale = self.placement
        if self.kind == "gamma":
            return Laguerre((self.moments[0] - shift) / scale)
        if self.kind == "beta" and (named := frozen_parameters(self.distribution)):
            return Jacobi(float(named[1]["a"]), float(named[1]["b"]))
        return Stieltjes(*self.discretise(), discrete=False, max_degree=self._highest_degree)

    def discretise(self, knots: Array | tuple[()] = ()) -> tuple[Array, Array]:
        """Return weighted points of the native standard variable, which integrate polynomials between any knots."""
        shift, scale = self.placement
        low, high = (np.array(self.support) - shift) / scale
        quantiles = (self.from_normal(np.linspace(-5, 5, 41)) - shift) / scale
        edges = np.union1d(quantiles, knots)
        return discretise_density(lambda t: self.pdf(shift + scale * t) * scale, edges, (low, high), quantiles[20])

    @cached_property
    def has_complete_polynomials(self) -> bool:
        if self.kind != "continuous":
            return self.kind != "lognormal"
        # An exponential tail, whose quantiles grow like -log p, is about the heaviest that will do.
        return all(growth < 1.35 * np.log(2) for growth in self._tail_growth) and bool(np.isfinite(self.moments[1]))

    def pdf(self, x: Array) -> Array:
        """Return the density."""
        return self.distribution.pdf(x)

    def to_normal(self, x: Array) -> Array:
        if self.kind == "normal":
            return (x - self.placement[0]) / self.placement[1]
        if self.kind == "lognormal":
            with np.errstate(divide="ignore"):
                return (np.log(np.maximum(x - self.support[0], 0)) - self._log_placement[0]) / self._log_placement[1]
        z = np.empty(x.shape)
        for tail, side in zip(self._tails, (x <= self.probes[0], ~(x <= self.probes[0])), strict=True):
            z[side] = -tail.sign * special.ndtri(tail.probability(x[side]))
        return z

    def from_normal(self, z: Array) -> Array:
        low, high = self.support
        if self.kind == "normal":
            return self.placement[0] + self.placement[1] * z
        if self.kind == "lognormal":
            return low + np.exp(self._log_placement[0] + self._log_placement[1] * z)
        beyond = special.ndtr(-np.abs(z))
        if self.kind == "uniform":
            return np.where(z <= 0, low + (high - low) * beyond, high - (high - low) * beyond)
        x = np.empty(z.shape)
        for tail, side in zip(self._tails, (z <= 0, ~(z <= 0)), strict=True):
            x[side] = tail.quantile(beyond[side])
        return x

    @cached_property
    def _tails(self) -> tuple[Tail, Tail]:
        return Tail(self.distribution, -1), Tail(self.distribution, 1)

    @cached_property
    def _log_placement(self) -> tuple[float, float]:
        logs = np.log(self.probes[:3] - self.support[0])
        return float(logs[0]), float(logs[1] - logs[2]) / 2

    @cached_property
    def _tail_growth(self) -> list[float]:
        """For each unbounded tail, the log of how much further out the 1e-14 quantile is than the 1e-7 one."""
        distances = [
            np.abs(tail.quantile(np.array([1e-7, 1e-14])) - self.probes[0])
            for tail, end in zip(self._tails, self.support, strict=True)
            if np.isinf(end)
        ]
        return [float(np.log(far / near)) for near, far in distances]

    @property
    def _highest_degree(self) -> int:
        """A tail that falls like x^-k has moments below the k-th only, so polynomials below degree k / 2."""
        if self.has_complete_polynomials:
            return MAX_DEGREE
        return max(1, int(np.log(1e7) / max(self._tail_growth) / 2 - 0.05))


def _scores(below: Array, above: Array) -> Array:
    """Return normal scores from whichever of two complementary probabilities is the more accurate."""
    return np.where(below < above, 1, -1) * special.ndtri(np.minimum(below, above))


def _is_affine(y: Array, x: Array) -> bool:
    slope = (y[1] - y[2]) / (x[1] - x[2])
    return bool(np.abs(y - y[0] - slope * (x - x[0])).max() <= 1e-10 * slope + 64 * np.spacing(np.abs(y).max()))


def as_marginal(given: Any) -> Marginal:
    """Turn what a user gives for one input into a marginal; errors say why not, for the caller to name the input."""
    if isinstance(given, Marginal):
        return given
    if isinstance(given, Real):
        if not np.isfinite(float(given)):
            raise ValueError(f"a fixed value must be finite; got {given}")
        return Discrete(np.array([float(given)]), np.ones(1))
    if isinstance(given, stats.rv_continuous | stats.rv_discrete) and given.numargs and not hasattr(given, "xk"):
        raise TypeError(f"it lacks its parameters; write stats.{given.name}({given.shapes})")
    if hasattr(given, "icdf") and not isinstance(given, type):
        given = RandomVariable(given)
    elif not all(hasattr(given, name) for name in ("ppf", "isf", "cdf", "sf", "support", "mean", "std")):
        raise TypeError(f"it must be a univariate SciPy distribution or a number; got {given!r}")
    with np.errstate(all="ignore"):
        low, high = given.support()
    if np.ndim(low) or np.ndim(high):
        raise ValueError("its parameters are arrays; give one distribution for each input")
    if not low <= high:
        raise ValueError(
            "its parameters are invalid, as with swapped bounds or a scale that is not positive "
            "(stats.uniform takes the lower bound and the width)"
        )
    if given.is_discrete if isinstance(given, RandomVariable) else hasattr(given, "pmf"):
        return Discrete.from_weights(*enumerate_atoms(given))
    marginal = Continuous(given)
    if not (np.isfinite(marginal.probes).all() and marginal.probes[1] > marginal.probes[2]) or _overflows(marginal):
        raise ValueError(
            f"{marginal} overflows or has no spread. If its parameters were meant as a mean and a standard "
            "deviation, use from_moments; to hold an input fixed, give a number"
        )
    return marginal


def _overflows(marginal: Continuous) -> bool:
    """Catch a lognormal whose log-space parameters were given in the variable's own units."""
    return marginal.kind == "lognormal" and not np.isfinite(marginal.moments[1])
