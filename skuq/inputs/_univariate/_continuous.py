"""An input with a density."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from skuq._polynomials import MAX_DEGREE, Family, Hermite, Jacobi, Laguerre, Legendre, Stieltjes, StieltjesWigert
from skuq._utils._typing import Array
from skuq.inputs._univariate._discretisation import EDGE_SCORES, Discretiser
from skuq.inputs._univariate._marginal import Marginal
from skuq.inputs._univariate._scipy import density_of, frozen_parameters, support_of
from skuq.inputs._univariate._shapes import PROBE_SCORES, quantiles_at, recognise
from skuq.inputs._univariate._tails import Tail

# An exponential tail, whose quantiles grow like -log p, is about the heaviest whose polynomials are complete. Its
# growth is log 2; the margin lets in those that approach it slowly, such as an inverse Gaussian's.
_LIGHT_TAIL_GROWTH = 1.35 * np.log(2)
_DEGREE_MARGIN = 0.05  # keeps out the degree whose norm is only just infinite, as 2 is for Student's t(4)
_INDEX_MARGIN = 1.001  # likewise counts a moment as infinite when the tail's index is its order, to within rounding

# Two means, or two standard deviations, are the same if they differ by less than this many standard deviations.
_MOMENT_TOLERANCE = 1e-6  # SciPy's quadrature, where it works, is within this
_RECURRENCE_TOLERANCE = 1e-3  # the points stop short of a heavy tail's end; for t(2.5) they miss 2e-4
_ROUNDING_ULPS = 64  # of the mean, for a variable whose spread is tiny beside its size
_FAR_OUT = 1e4  # in standard deviations; if a tail still adds to the variance here, it does so beyond the points too

# By Chebyshev's inequality, the quantiles at the normal scores -1 and 1 are fewer standard deviations apart than this.
_WIDEST_MIDDLE = 6


@dataclass(frozen=True, eq=False)
class Continuous(Marginal):
    """Any object with the methods of a frozen continuous SciPy distribution.

    `saved_placement` is the shift and scale in which the polynomials of an older file were written.
    """

    distribution: Any
    saved_placement: tuple[float, float] | None = None

    def __repr__(self) -> str:
        named = frozen_parameters(self.distribution)
        if named is None:
            return repr(self.distribution)
        name, parameters = named
        arguments = ", ".join(f"{key}={float(value):g}" for key, value in parameters.items())
        return f"{name}({arguments})"

    @property
    def table_size(self) -> float | None:
        return getattr(self.distribution, "n_rows", None)

    @cached_property
    def support(self) -> tuple[float, float]:
        return support_of(self.distribution)

    @cached_property
    def probes(self) -> Array:
        """Quantiles at a few normal scores, of which the first three are 0, 1 and -1."""
        return quantiles_at(self.distribution, PROBE_SCORES)

    @cached_property
    def kind(self) -> str:
        return recognise(self.distribution, self.support, self.probes)

    def pdf(self, x: Array) -> Array:
        """Return the density."""
        return density_of(self.distribution, x)

    # The maps to and from normal scores

    def to_normal(self, x: Array) -> Array:
        if self.kind == "normal":
            mean, std = self.moments
            return (x - mean) / std
        if self.kind == "lognormal":
            log_mean, log_std = self._log_moments
            with np.errstate(divide="ignore"):
                logs = np.log(np.maximum(x - self.support[0], 0))
            return (logs - log_mean) / log_std
        # Each half goes by its own tail's probability, since a probability near 1 has no digits left.
        is_lower = x <= self._median
        z = np.empty(x.shape)
        for tail, side in zip(self._tails, (is_lower, ~is_lower), strict=True):
            z[side] = -tail.sign * special.ndtri(tail.probability(x[side]))
        return z

    def from_normal(self, z: Array) -> Array:
        low, high = self.support
        if self.kind == "normal":
            mean, std = self.moments
            return mean + std * z
        if self.kind == "lognormal":
            log_mean, log_std = self._log_moments
            return low + np.exp(log_mean + log_std * z)
        is_lower = z <= 0
        beyond = special.ndtr(-np.abs(z))
        if self.kind == "uniform":
            return np.where(is_lower, low + (high - low) * beyond, high - (high - low) * beyond)
        x = np.empty(z.shape)
        for tail, side in zip(self._tails, (is_lower, ~is_lower), strict=True):
            x[side] = tail.quantile(beyond[side])
        return x

    @property
    def _median(self) -> float:
        return float(self.probes[0])

    @cached_property
    def _log_moments(self) -> tuple[float, float]:
        """The mean and standard deviation of log(x - its lower bound), for a lognormal."""
        middle, above, below = np.log(self.probes[:3] - self.support[0])
        return float(middle), float(above - below) / 2

    # The tails

    @cached_property
    def _tails(self) -> tuple[Tail, Tail]:
        low, high = self.support
        return Tail(self.distribution, -1, low), Tail(self.distribution, 1, high)

    @cached_property
    def has_complete_polynomials(self) -> bool:
        if self.kind != "continuous":
            return self.kind != "lognormal"
        return all(tail.growth < _LIGHT_TAIL_GROWTH for tail in self._tails)

    @property
    def _tail_index(self) -> float:
        """The order from which the moments are infinite."""
        return np.inf if self.has_complete_polynomials else min(tail.index for tail in self._tails)

    # The moments

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and standard deviation: the distribution's own, unless its quantiles and density show them wrong.

        Where SciPy has no formula it integrates over the whole support, and may miss a narrow peak altogether.
        """
        stated = self.stated_moments
        if self.kind in ("gamma", "beta"):  # SciPy's own families, for which it has formulas
            return stated
        if self.kind != "continuous":
            derived = self._moments_of_shape()
        elif not hasattr(self.distribution, "pdf"):
            return stated
        elif self._tail_index <= 2 * _INDEX_MARGIN:
            # No quadrature can check these. SciPy's own families have formulas for them.
            if frozen_parameters(self.distribution) is not None:
                return stated
            return (stated[0] if self._tail_index > _INDEX_MARGIN else np.nan), np.inf
        else:
            derived, is_converged = self._moments_of_points()
            if not is_converged and stated[1] >= derived[1]:  # the points give only a lower bound
                return stated
        return stated if _agree(stated, derived, _MOMENT_TOLERANCE) else derived

    @cached_property
    def stated_moments(self) -> tuple[float, float]:
        """The mean and standard deviation that the distribution claims."""
        with np.errstate(all="ignore"):
            return float(self.distribution.mean()), float(self.distribution.std())

    def _moments_of_shape(self) -> tuple[float, float]:
        """Return the mean and standard deviation of a normal, uniform or lognormal variable, from its quantiles."""
        low, high = self.support
        if self.kind == "normal":
            return self._median, float(self.probes[1] - self.probes[2]) / 2
        if self.kind == "uniform":
            return (low + high) / 2, (high - low) / 12**0.5
        log_mean, log_std = self._log_moments
        with np.errstate(over="ignore"):
            mean = np.exp(log_mean + log_std**2 / 2)
            return float(low + mean), float(mean * np.sqrt(np.expm1(log_std**2)))

    def _moments_of_points(self) -> tuple[tuple[float, float], bool]:
        """Return the mean and standard deviation by quadrature, and whether it reaches far enough into the tails."""
        (shift, scale), (nodes, weights) = self._trial_points
        mean = weights @ nodes
        squares = (nodes - mean) ** 2
        variance = weights @ squares
        is_far = squares > _FAR_OUT**2 * variance
        is_converged = weights[is_far] @ squares[is_far] < _MOMENT_TOLERANCE * variance
        return (float(shift + scale * mean), float(scale * np.sqrt(variance))), bool(is_converged)

    @cached_property
    def _trial_points(self) -> tuple[tuple[float, float], tuple[Array, Array]]:
        """A shift and scale that can be had before the moments are known, and weighted points in that variable."""
        mean, std = self.stated_moments
        width = float(self._edge_quantiles[-1] - self._edge_quantiles[0])
        # The stated moments are usually right, and the same points then serve for the polynomials. True moments
        # have the median within one standard deviation of the mean, and by Chebyshev's inequality are not much
        # narrower than the quantiles.
        least_std = max(abs(mean - self._median), float(self.probes[1] - self.probes[2]) / _WIDEST_MIDDLE)
        placement = (mean, std) if least_std <= std <= width else (self._median, width / np.ptp(EDGE_SCORES))
        return placement, self._discretiser(placement).points()

    # The polynomials

    @cached_property
    def placement(self) -> tuple[float, float]:
        if self.saved_placement is not None:
            return self.saved_placement
        low, high = self.support
        if self.kind in ("uniform", "beta"):
            return (low + high) / 2, (high - low) / 2
        mean, std = self.moments
        if not np.isfinite(std):
            raise ValueError("its variance is not finite, so it has no polynomials of its own; use basis='normal'")
        if self.kind == "gamma":
            return low, std**2 / (mean - low)
        return mean, std

    @cached_property
    def family(self) -> Family:
        family = self._closed_form_family() or self._computed_family()
        self._check_recurrence(family)
        return family

    def discretise(self, knots: Array | tuple[()] = ()) -> tuple[Array, Array]:
        """Return weighted points of the native standard variable, which integrate polynomials between any knots."""
        return self._discretiser(self.placement).points(knots)

    def _closed_form_family(self) -> Family | None:
        if self.kind == "normal":
            return Hermite()
        if self.kind == "uniform":
            return Legendre()
        if self.kind == "lognormal":
            return StieltjesWigert(self._log_moments[1])
        if self.kind == "gamma":
            shift, scale = self.placement
            return Laguerre((self.moments[0] - shift) / scale)
        if self.kind == "beta" and (named := frozen_parameters(self.distribution)):
            _, parameters = named
            return Jacobi(float(parameters["a"]), float(parameters["b"]))
        return None

    def _computed_family(self) -> Family:
        placement = self.placement
        trial_placement, points = self._trial_points
        if placement != trial_placement:
            points = self.discretise()
        # A polynomial has a norm if the moment of twice its degree is finite.
        max_degree = int(min(self._tail_index / 2 - _DEGREE_MARGIN, MAX_DEGREE))
        return Stieltjes(*points, discrete=False, max_degree=max(1, max_degree))

    def _check_recurrence(self, family: Family) -> None:
        """Require the recurrence's first two coefficients to be the mean and the standard deviation."""
        if not family.available(1):
            return
        shift, scale = self.placement
        a, b = family.recurrence(1)
        implied = shift + scale * a[0], scale * b[0]
        if not _agree(implied, self.moments, _RECURRENCE_TOLERANCE):
            raise ValueError(
                f"the polynomials of {self} imply a mean and standard deviation of {implied[0]:.6g} and "
                f"{implied[1]:.6g}, but it has {self.moments[0]:.6g} and {self.moments[1]:.6g}; use basis='normal'"
            )

    def _discretiser(self, placement: tuple[float, float]) -> Discretiser:
        return Discretiser(self.distribution, self.support, self._edge_quantiles, *placement)

    @cached_property
    def _edge_quantiles(self) -> Array:
        return self.from_normal(EDGE_SCORES)


def _agree(moments: tuple[float, float], reference: tuple[float, float], tolerance: float) -> bool:
    """Say whether two pairs of a mean and a standard deviation are the same, to a tolerance relative to the latter."""
    mean, std = reference
    allowed = tolerance * std + _ROUNDING_ULPS * np.spacing(abs(mean))
    return bool(np.isfinite(std) and abs(moments[0] - mean) <= allowed and abs(moments[1] - std) <= allowed)
