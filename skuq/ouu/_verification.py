"""The check of a design on new runs of the model, which owes nothing to the surrogate that found it.

Runs go out to the tails in all directions, and then to where a kriging fit of them leaves a measure in doubt.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from skuq._normal_space import normal_sample, unit_rows
from skuq._systems import (
    Measure,
    MeasureEstimate,
    NominalAnalysis,
    Quantile,
    System,
    SystemEmulator,
    arguments,
    is_random,
    is_tail,
    output_terms,
)
from skuq._utils._typing import Array
from skuq._utils._validation import check_integer
from skuq.ouu._journal import Journal
from skuq.ouu._problem import ScaledProblem
from skuq.ouu._sharpening import Needs, Sharpening
from skuq.surrogates import Kriging

_BASE_BUDGET = 100  # runs for one check, by default
_BUDGET_PER_INPUT = 30
_LARGEST_BUDGET = 600  # a fit to more takes many seconds, and gains little
_LEAST_BUDGET = 10
_MOST_KEPT = 150  # runs of earlier checks, which help at a nearby design

_FEWEST_SCATTERED = 10  # runs in the first batch, besides two along each axis
_FEWEST_REPEATED = 3  # of them, at a later design, if the earlier runs can stand in for the rest
_N_CORNER_PAIRS = 16  # each has one chance in three of going 2.4 deviations in a given direction
_LEAST_DEPTH = 3.0  # in standard normals: moments rest on the inputs about this far out
_BEYOND = 0.5  # how far the first runs go past the depth that matters
_INNERMOST = 0.25  # of the farthest run's distance

_OBJECTIVE_NEED = 2  # tolerances in half the objective's interval: it is reported, and nothing hangs on it
_CORRECTION_NEED = 0.2  # of a violation, which is then known well enough to be corrected
_HOPELESS = 10  # allowances in half an interval: moving the design by more would be a guess
_SLACKS = 2  # a constraint that a search has met to its slack must not fail for rounding


@dataclass(frozen=True)
class CheckVerdict:
    """What a check found of a problem's q `restated` functions and of its `stated` measures."""

    restated: list[MeasureEstimate]
    stated: list[MeasureEstimate]
    allowances: Array  # (q,), the error or the violation that is too small to matter
    is_equality: Array  # (q - 1,)

    @property
    def is_blind(self) -> bool:
        """Whether too many runs failed."""
        return any(estimate.is_blind for estimate in self.restated)

    @property
    def holds(self) -> Array:
        """Which constraints hold throughout their intervals, (q - 1,)."""
        _, low, high = self._constraints
        return np.where(self.is_equality, np.maximum(high, -low), high) <= self.allowances[1:]

    @property
    def passes(self) -> bool:
        """Whether the design is verified."""
        return bool(self.holds.all()) and not self.is_blind

    @property
    def excesses(self) -> Array:
        """How far each constraint's function should fall, (q - 1,), for the next check to pass with room to spare."""
        values, _, high = self._constraints
        return np.where(self.is_equality, values, np.maximum(values, high - self.allowances[1:] / 2))

    @property
    def can_guide(self) -> bool:
        """Whether each constraint that does not hold is known well enough to be corrected."""
        values, low, high = self._constraints
        allowances = self.allowances[1:]
        widest = np.where(self.is_equality, 1, _HOPELESS) * allowances
        is_known = (high - low) / 2 <= np.maximum(widest, np.where(self.is_equality, np.abs(values), values))
        return bool(np.all(self.holds | is_known)) and not self.is_blind

    @property
    def _constraints(self) -> Array:
        """The values, and the lower and upper ends of the intervals, (3, q - 1)."""
        return np.array([[own.value, own.low, own.high] for own in self.restated]).T[:, 1:]


class Checker:
    """Checks designs of one system, each on up to `budget` new runs. `measures` name all the outputs that it needs."""

    def __init__(self, system: System, measures: Sequence[Measure], budget: int, journal: Journal) -> None:
        terms = [term for measure in measures for term in output_terms(measure)]
        expanded = dict.fromkeys(term.output for term in terms if term._needs_expansion)
        self._system = system
        self._budget = budget
        self._journal = journal
        # Its runs go farther out than a search's, and one that fails must not cost the user the result.
        self._emulator = SystemEmulator(system, list(expanded), Kriging(), is_lenient=True)
        self._is_random = bool(expanded) and is_random(system)
        self._latest: Array | None = None  # the design whose first runs were made last

    @classmethod
    def for_option(
        cls, verify: bool | int, system: System, measures: Sequence[Measure], journal: Journal
    ) -> Self | None:
        """Return the checker that an optimiser's `verify` asks for, if any."""
        if isinstance(verify, bool | np.bool_):
            if not verify:
                return None
            verify = min(_BASE_BUDGET + _BUDGET_PER_INPUT * len(system.input_names), _LARGEST_BUDGET)
        return cls(
            system, measures, check_integer("verify, unless it is True or False,", verify, _LEAST_BUDGET), journal
        )

    def check(self, problem: ScaledProblem, s: Array, scales: Array) -> CheckVerdict:
        """Judge a design, at which the problem's functions have these scales (q,)."""
        floors = np.r_[problem.tol, np.full(len(scales) - 1, _SLACKS * problem.slack)] * scales
        # A step that a search would neglect can still move a narrow distribution's tail far.
        floors[[any(map(is_tail, output_terms(measure))) for measure in problem.restated]] *= problem.slack
        q = len(floors)

        def needs(estimates: list[MeasureEstimate]) -> Array:
            # The stated measures are only reported, as closely as the runs for the others allow.
            return np.r_[_needs(floors, problem.is_equality, estimates[:q]), np.full(q, np.inf)]

        estimates = self.estimate(s, problem.restated + problem.stated, needs)
        return CheckVerdict(estimates[:q], estimates[q:], _allowances(floors, estimates[:q]), problem.is_equality)

    def estimate(self, s: Array, measures: Sequence[Measure], needs: Needs) -> list[MeasureEstimate]:
        """Estimate some measures as closely as they need."""
        emulator = self._emulator
        with self._journal.checking(), np.errstate(all="ignore"):
            if not self._is_random:
                return self._exact(s, measures)
            n_before = emulator.n_evaluations
            is_new = self._latest is None or not np.array_equal(s, self._latest)
            if is_new and not self._begin_at(s, measures):
                return [MeasureEstimate(np.nan, np.nan, np.nan, is_blind=True)] * len(measures)
            sharpening = Sharpening(emulator, s, measures, needs, self._journal, runs_nominal=True, is_wary=is_new)
            return sharpening.run(self._budget - (emulator.n_evaluations - n_before))

    def _exact(self, s: Array, measures: Sequence[Measure]) -> list[MeasureEstimate]:
        """Return measures that need no more than the model at the nominal inputs."""
        values = (NominalAnalysis(self._system, [measure]).values(s)[0] for measure in measures)
        return [MeasureEstimate(value, value, value) for value in values]

    def _begin_at(self, s: Array, measures: Sequence[Measure]) -> bool:
        """Make the first runs at a design, and say whether enough of them succeeded for a fit."""
        emulator = self._emulator
        d = len(self._system.input_names)
        tails = [term for measure in measures for term in output_terms(measure) if is_tail(term)]
        levels = [term.q for term in tails if isinstance(term, Quantile)]
        depth = np.abs(special.ndtri(levels)).max(initial=_LEAST_DEPTH) + _BEYOND
        U = _first_points(d, depth, seed=emulator.n_evaluations)
        if tails:
            U = np.vstack([U, _corners(d, depth, seed=emulator.n_evaluations)])
        elif self._latest is not None:  # no small region can hide much of a moment
            U = U[:_FEWEST_REPEATED]
        emulator.keep(np.arange(len(emulator.Z))[-_MOST_KEPT:])
        emulator.run(arguments(self._system, s, U[: self._budget * 3 // 4]))  # which leaves some to test the fit
        self._journal.advance()
        if not emulator.can_fit:
            return False
        emulator.fit()
        self._latest = s
        return True


def _first_points(n_dims: int, depth: float, seed: int) -> Array:
    """Return normal points (n, d): some scattered at all distances, and a pair far out along each axis.

    The pairs find a mode of failure that one input brings about by itself, which nothing nearer may hint at.
    """
    n_scattered = max(_FEWEST_SCATTERED, n_dims)
    farthest = np.sqrt(depth**2 + n_dims - 1)  # a point at that depth in one direction is typical in the others
    distances = farthest * np.sqrt(np.linspace(_INNERMOST**2, 1, n_scattered, endpoint=False))
    scattered = distances[:, None] * unit_rows(normal_sample(n_scattered, n_dims, seed))
    return np.vstack([scattered, depth * np.eye(n_dims), -depth * np.eye(n_dims)])


def _corners(n_dims: int, depth: float, seed: int) -> Array:
    """Return opposite corners (n, d) of a cube, which find a mode of failure that several inputs bring about together.

    In many dimensions a point on a sphere goes only a little way in any given direction, and a corner goes far.
    """
    signs = np.sign(normal_sample(_N_CORNER_PAIRS, n_dims, seed))
    return depth / np.sqrt(2) * np.unique(np.vstack([signs, -signs]), axis=0)  # a square's are then at that depth


def _allowances(floors: Array, estimates: list[MeasureEstimate]) -> Array:
    return np.maximum(floors, [estimate.tolerance for estimate in estimates])


def _needs(floors: Array, is_equality: Array, estimates: list[MeasureEstimate]) -> Array:
    """Return the half-intervals (q,) within which each constraint clearly holds, or can be corrected."""
    allowances = _allowances(floors, estimates)
    values = np.array([estimate.value for estimate in estimates])
    values[1:] = np.where(is_equality, np.abs(values[1:]), values[1:])
    needs = np.max([allowances - values, allowances / 3, _CORRECTION_NEED * values], axis=0)
    needs[0] = _OBJECTIVE_NEED * allowances[0]
    return needs
