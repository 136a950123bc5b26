"""Measures of an `SystemEmulator` at one point, each with an interval and with the sites where runs would narrow it.

An interval allows for the emulator's error, and for the sampling of the emulator.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from skuq._systems._algebra import Measure, as_sum
from skuq._systems._emulated import EmulatedAnalysis, Slice
from skuq._systems._emulator import Doubt, SystemEmulator
from skuq._systems._low_fidelity import ExactAnalysis, NominalAnalysis
from skuq._systems._measures import (
    LEAST_PROBABILITY,
    OfOutput,
    Probability,
    ProbabilityScore,
    Quantile,
    if_normal,
    is_tail,
)
from skuq._systems._model import Output
from skuq._systems._random_inputs import nominal_inputs
from skuq._utils._typing import Array
from skuq._utils._validation import tail_sign
from skuq.statistics import Lines, widened_normals

DEVIATIONS = 2.0  # in half an interval, for a confidence of about 95%

# The changes that are too small to matter. At three deviations, the second moves a normal tail about as the first does.
_TAIL_TOLERANCE = 0.1  # of a tail's probability
_MOMENT_TOLERANCE = 0.01  # of the standard deviation, in the mean and in that deviation itself

_N_REPLICATES = 4  # samples, whose scatter shows the sampling error of moments
_STUDENT = 3.2  # takes the place of `DEVIATIONS` for an error that is judged from four samples
_N_FAILURE_POINTS = 2**13  # spread wide, these resolve a region whose probability is 1e-5
_N_SITES = 128  # stand for a whole sample; their covariance costs the square of this


@dataclass(frozen=True)
class MeasureEstimate:
    """A measure's value and interval, and the `tolerance` within which a change is too small to matter."""

    value: float
    low: float
    high: float
    tolerance: float = 0.0
    sampling: float = 0.0  # the part of the interval, on each side, that more lines would remove and runs would not
    doubt: Doubt | None = None
    is_blind: bool = False  # whether the model fails on so much of the inputs that the interval means nothing

    @property
    def half_width(self) -> float:
        """The longer side of the interval."""
        return max(self.high - self.value, self.value - self.low) if self.low < self.high else 0.0

    def scaled(self, factor: float) -> "MeasureEstimate":
        """Return the estimate of a multiple of the measure."""
        low, high = sorted([factor * self.low, factor * self.high])
        size = abs(factor)
        return MeasureEstimate(
            factor * self.value, low, high, size * self.tolerance, size * self.sampling, self.doubt, self.is_blind
        )

    def including(self, value: float) -> "MeasureEstimate":
        """Return the estimate with an interval that reaches another value."""
        return replace(self, low=min(self.low, value), high=max(self.high, value))

    def __add__(self, other: "MeasureEstimate") -> "MeasureEstimate":
        """Add two terms, whose errors may well go together. Runs are then wanted for the less certain."""
        return MeasureEstimate(
            value=self.value + other.value,
            low=self.low + other.low,
            high=self.high + other.high,
            tolerance=self.tolerance + other.tolerance,
            sampling=self.sampling + other.sampling,
            doubt=other.doubt if other.half_width > self.half_width else self.doubt or other.doubt,
            is_blind=self.is_blind or other.is_blind,
        )


class Estimates:
    """The estimates at parameters s. With `runs_nominal`, terms that take only a few runs come from the model."""

    def __init__(self, emulator: SystemEmulator, s: Array, n_lines: int, runs_nominal: bool = False) -> None:
        self._emulator = emulator
        self._system = emulator.system
        self._s = s
        self._n_lines = n_lines
        self._runs_nominal = runs_nominal
        self._slice = Slice(emulator, s, n_lines)
        self._terms: dict[Measure, MeasureEstimate] = {}
        self._bands: dict[Output, tuple[Lines, Lines]] = {}

    def of(self, measure: Measure) -> MeasureEstimate:
        """Return the estimate of any measure."""
        total = as_sum(measure)
        parts = (self._term(term).scaled(weight) for weight, term in total.terms if weight)
        return sum(parts, start=_exact(total.constant))

    def _term(self, term: Measure) -> MeasureEstimate:
        if term not in self._terms:
            self._terms[term] = self._estimate(term)
        return self._terms[term]

    def _estimate(self, term: Measure) -> MeasureEstimate:
        if not isinstance(term, OfOutput):
            return _exact(ExactAnalysis(self._system, [term]).values(self._s)[0])
        if not (term._needs_expansion and self._system.input_names):
            return self._at_nominal(term)
        if not is_tail(term):
            return _with_sampling(self._of_moments(term))
        if isinstance(term, Quantile):
            return _with_sampling(self._quantile(term))
        assert isinstance(term, Probability)
        probability = self._probability(term)
        if isinstance(term, ProbabilityScore):
            return _with_sampling(_as_score(probability))
        return _with_sampling(probability, 0.0, 1.0)

    # Terms of two moments, or of the nominal inputs

    def _at_nominal(self, term: OfOutput) -> MeasureEstimate:
        if self._runs_nominal:
            return _exact(NominalAnalysis(self._system, [term]).values(self._s)[0])
        value = EmulatedAnalysis(self._emulator, [term], self._n_lines).values(self._s)[0]
        # Such a term errs much as it would for a normal output, but its mean is that of one point.
        rough = self._of_moments(term)
        assert rough.doubt is not None
        nominal = np.hstack([self._s[None], nominal_inputs(self._system, self._s)])
        error = max(rough.half_width, DEVIATIONS * self._emulator.std(nominal, term.output).item())
        doubt = Doubt(term.output, np.vstack([nominal, rough.doubt.sites]), np.r_[1, rough.doubt.weights] / 2)
        return MeasureEstimate(value, value - error, value + error, rough.tolerance, 0.0, doubt, rough.is_blind)

    def _of_moments(self, term: OfOutput) -> MeasureEstimate:
        output = term.output
        j = self._emulator.outputs.index(output)
        means, variances = self._replicated_moments[..., j]
        mean = means.mean()
        std = np.sqrt(variances.mean())
        value = float(if_normal(term, mean, std))
        sampling = _STUDENT * if_normal(term, means, np.sqrt(variances)).std(ddof=1) / np.sqrt(_N_REPLICATES)

        U, weights = self._slice.sample()
        Z = self._slice.arguments(U)
        deviations = self._emulator.mean(Z, output)[:, 0] - mean
        # An error e moves the mean by E[e], and the deviation by E[score e]: the sites follow both.
        scores = deviations / std if std else np.zeros(len(Z))
        rows, shares = _thinned(weights * np.hypot(1, scores))
        site_weights = shares / np.hypot(1, scores[rows])
        site_weights /= site_weights.sum()
        covariance = self._emulator.covariance(Z[rows], output)
        mean_error = _error_of_sum(site_weights, covariance)
        # Whatever part of the error is not a constant also adds its own variance.
        scatter = max(DEVIATIONS**2 * site_weights @ covariance.diagonal() - mean_error**2, 0)
        std_error = _error_of_sum(site_weights * (scores[rows] - site_weights @ scores[rows]), covariance)
        stds = np.array([max(std - std_error, 0), np.sqrt((std + std_error) ** 2 + scatter)])

        signs = np.array([-1, 1])
        corners = if_normal(term, mean + mean_error * signs[:, None], stds)
        tolerated = if_normal(term, mean + _MOMENT_TOLERANCE * std * signs, np.array((1 + _MOMENT_TOLERANCE) * std))
        return MeasureEstimate(
            value=value,
            low=corners.min(),
            high=corners.max(),
            tolerance=np.abs(tolerated - value).max(),
            sampling=sampling,
            doubt=Doubt(output, Z[rows], shares),
            is_blind=self._failed_share > _MOMENT_TOLERANCE,
        )

    @cached_property
    def _replicated_moments(self) -> Array:
        """The means and the variances of all m outputs in each of r samples, (2, r, m)."""
        moments = []
        for U, weights in map(self._slice.sample, range(_N_REPLICATES)):
            y = self._emulator.mean(self._slice.arguments(U))
            moments.append([weights @ y, weights @ np.square(y - weights @ y)])
        return np.swapaxes(moments, 0, 1)

    @cached_property
    def _failed_share(self) -> float:
        """The probability of the inputs whose nearest run failed."""
        if not self._emulator.failed.any():
            return 0.0
        U, weights = widened_normals(_N_FAILURE_POINTS, len(self._system.input_names))
        return float(weights @ self._emulator.may_fail(self._slice.arguments(U), n_nearest=1))

    # Tails. The emulator is moved down and up by its error everywhere, which also shows a region of failure that it
    # only cannot rule out. That takes all its errors to have one sign, so their partial cancelling is credited back.

    def _quantile(self, term: Quantile) -> MeasureEstimate:
        lines = self._slice.lines(term.output)
        edges = self._band(term.output)
        value, low, high = (part.quantile(term.q)[0] for part in (lines, *edges))
        tail = min(term.q, 1 - term.q)
        tolerance = abs(lines.quantile(term.q + np.copysign(_TAIL_TOLERANCE * tail, 0.5 - term.q))[0] - value)
        sampling = _STUDENT * lines.standard_error(value) / (_TAIL_TOLERANCE * tail) * tolerance
        credit = self._credit(term.output, value)
        return MeasureEstimate(
            value=value,
            low=min(low + credit, value),
            high=max(high - credit, value),
            tolerance=tolerance,
            sampling=sampling,
            doubt=self._tail_doubt(term.output, [value, low, high]),
            is_blind=self._failed_share > _TAIL_TOLERANCE * tail,
        )

    def _probability(self, term: Probability) -> MeasureEstimate:
        lines = self._slice.lines(term.output)
        lower, upper = self._band(term.output)
        sign = tail_sign(term.tail)
        credit = self._credit(term.output, term.threshold)
        value = lines.probability(term.threshold, sign)[0]
        ends = (
            lower.probability(term.threshold - credit, sign)[0],
            upper.probability(term.threshold + credit, sign)[0],
        )
        tolerance = max(_TAIL_TOLERANCE * min(value, 1 - value), LEAST_PROBABILITY)
        sampling = _STUDENT * lines.standard_error(term.threshold)
        return MeasureEstimate(
            value=value,
            low=min(value, *ends),
            high=max(value, *ends),
            tolerance=tolerance,
            sampling=sampling,
            doubt=self._tail_doubt(term.output, [term.threshold] * 3),
            is_blind=self._failed_share > tolerance,
        )

    def _band(self, output: Output) -> tuple[Lines, Lines]:
        if output not in self._bands:
            lines = self._slice.lines(output)
            self._bands[output] = lines.band(
                lambda U: DEVIATIONS * self._emulator.std(self._slice.arguments(U), output)
            )
        return self._bands[output]

    def _credit(self, output: Output, threshold: float) -> float:
        """Return by how much the band along a threshold exceeds the interval of the errors' mean there."""
        U, densities = self._slice.lines(output).crossings(threshold)
        if not densities.any():
            return 0.0
        rows, shares = _thinned(densities)
        covariance = self._emulator.covariance(self._slice.arguments(U[rows]), output)
        return DEVIATIONS * float(shares @ np.sqrt(covariance.diagonal())) - _error_of_sum(shares, covariance)

    def _tail_doubt(self, output: Output, thresholds: list[float]) -> Doubt:
        """Return the sites at which the emulator, its lower edge and its upper edge each meet their threshold."""
        parts = zip((self._slice.lines(output), *self._band(output)), thresholds, strict=True)
        points, densities = zip(*(lines.crossings(threshold) for lines, threshold in parts), strict=True)
        U = np.vstack(points)
        weights = np.concatenate([own / (own.sum() or 1) for own in densities])
        if not weights.any():
            U, weights = self._slice.sample()
        rows, shares = _thinned(weights)
        return Doubt(output, self._slice.arguments(U[rows]), shares)


def _exact(value: float) -> MeasureEstimate:
    return MeasureEstimate(value, value, value)


def _as_score(probability: MeasureEstimate) -> MeasureEstimate:
    """Restate the estimate of a probability as one of its normal score."""
    outward = np.copysign(1, 0.5 - probability.value)
    moved = probability.value + outward * np.array([probability.tolerance, probability.sampling])
    levels = np.r_[probability.value, probability.low, probability.high, moved]
    value, low, high, tolerated, sampled = special.ndtri(np.clip(levels, LEAST_PROBABILITY, 1 - LEAST_PROBABILITY))
    return replace(
        probability, value=value, low=low, high=high, tolerance=abs(tolerated - value), sampling=abs(sampled - value)
    )


def _with_sampling(estimate: MeasureEstimate, least: float = -np.inf, most: float = np.inf) -> MeasureEstimate:
    """Widen an interval by its sampling error, within the values that the measure can take."""
    low = max(estimate.low - estimate.sampling, least)
    return replace(estimate, low=low, high=min(estimate.high + estimate.sampling, most))


def _thinned(weights: Array) -> tuple[Array, Array]:
    """Return a few rows that stand for a weighted sample, by systematic resampling, and their shares."""
    steps = (np.arange(_N_SITES) + 0.5) / _N_SITES
    rows, counts = np.unique(np.searchsorted(np.cumsum(weights), steps * weights.sum()), return_counts=True)
    return rows, counts / _N_SITES


def _error_of_sum(weights: Array, covariance: Array) -> float:
    """Return half the interval of a weighted sum of errors."""
    return DEVIATIONS * float(np.sqrt(max(weights @ covariance @ weights, 0)))
