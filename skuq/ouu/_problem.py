"""A design problem as the optimisers see it: on the unit cube, with constraints c <= 0 or c = 0.

Throughout this package, `t` (k,) is a point of the cube and `s` (k,) is the same in the user's units. The q functions
are the objective and then the q - 1 constraints, so `values[1:]` and `scales[1:]` belong to the constraints.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from skuq._systems import (
    Analysis,
    Constraint,
    FailedRuns,
    Measure,
    System,
    box_center,
    check_point,
    named_parameters,
    parameter_scales,
)
from skuq._utils._typing import Array
from skuq.ouu._journal import Iterate, Journal
from skuq.ouu._outcome import NoProgress, Rejoined
from skuq.ouu._restatement import as_quantile, as_score, standard_form

_TOL_OVER_SLACK = 100  # constraints are met more closely than the optimum is placed, as users check them
_WIDEST_REGION = 10  # step units: where a range spans decades, no model is good across all of it
_FLAT = 1e-10  # a change, relative to a function's value, that may be no more than rounding
_STEERING_LINES = 128  # for the tails of an analysis that only proposes steps, which the full one then judges
_SAME_OPTIMUM = 0.05  # as a region's radius: a search that comes so near to a known optimum will end there
_PATIENCE = 30  # fruitless analyses in a row; a trust region shrinks to nothing in half as many
_REAL_REPAIR = 0.01  # the share by which a violation must fall, to count as progress

AnalysisMaker = Callable[[System, Sequence[Measure]], Analysis]


class Functions(Protocol):
    """The objective and then the constraints, at a point of the unit cube."""

    def values(self, t: Array) -> Array:
        """Return the values, (q,)."""

    def gradients(self, t: Array) -> Array:
        """Return the gradients, (q, k)."""


class ScaledProblem:
    """One problem, with its full analysis and the record of the search.

    `make_analysis` builds the full analysis of a system and some measures.

    Attributes
    ----------
    start : ndarray of shape (k,)
    tol : float
        The length of a step, in `step_units`, that is too short to matter.
    slack : float
        A constraint holds if a step of this length would meet it.
    constraints : list
        As the user stated them.
    stated : list
        The user's objective, and the measure in each constraint.
    restated : list
        The q functions in the forms that suit a search.
    offsets : ndarray of shape (q,)
        What a check has found that the full analysis lacks in each of them.
    measures : list
        The q functions that the search works with: `restated` plus `offsets`.
    is_equality : ndarray of shape (q - 1,)
    analysis : Analysis
        The full analysis, of `all_measures`.
    truth : ScaledAnalysis
        The same as `Functions`: Eldred's truth model.
    journal : Journal
        The record of this search, and of any others for the same result.
    patience : float
        How many fruitless analyses in a row end the search.
    """

    def __init__(
        self,
        system: System,
        objective: Measure,
        constraints: list[Constraint],
        x0: Any,
        tol: float,
        make_analysis: AnalysisMaker,
        journal: Journal,
    ) -> None:
        self.system = system
        self.constraints = constraints
        self.journal = journal
        self.tol = tol
        self.slack = tol / _TOL_OVER_SLACK

        self.widths = np.ptp(system.bounds, axis=1)
        self._x0 = box_center(system) if x0 is None else check_point(system, x0, "x0")
        self.start = (self._x0 - system.bounds[:, 0]) / self.widths

        self.stated = [objective, *(constraint.measure for constraint in self.constraints)]
        restated = self.constraints
        if system.input_names:  # otherwise a probability is 0 or 1, and no other form has a slope either
            objective = as_score(objective)
            restated = [as_quantile(constraint) for constraint in restated]
        self.restated = [objective, *map(standard_form, restated)]
        self.is_equality = np.array([constraint.relation == "==" for constraint in restated], dtype=bool)

        self._make_analysis = make_analysis
        self._keeps_history = True
        self._begin(np.zeros(len(self.restated)), ())

    def restarted(self, t: Array, offsets: Array, known_optima: Sequence[Array] = ()) -> "ScaledProblem":
        """Return the problem for another search, which begins at t and gives up near any optimum that is known."""
        problem = copy(self)
        problem._x0 = self.parameters(t)
        problem.start = t
        problem._begin(offsets, known_optima)
        return problem

    def rehearsal(self, t: Array, analysis: Analysis, known_optima: Sequence[Array] = ()) -> "ScaledProblem":
        """Return the problem for a search that leaves no history, on an analysis of its `measures` alone."""
        problem = copy(self)
        problem._make_analysis = lambda system, measures: analysis
        problem._keeps_history = False
        return problem.restarted(t, self.offsets, known_optima)

    def _begin(self, offsets: Array, known_optima: Sequence[Array]) -> None:
        self.offsets = offsets
        self.measures = [own + offset if offset else own for own, offset in zip(self.restated, offsets, strict=True)]
        self.latest_scales = np.ones(len(offsets))  # by which a search that is cut short is judged
        self._known_optima = known_optima
        self._iterates: list[Iterate] = []
        self._relied_on: list[tuple[Analysis, Array]] = []
        self.set_full_analysis(self._make_analysis(self.system, self.all_measures))

    # Analyses

    @property
    def all_measures(self) -> list[Measure]:
        """The measures of a full analysis: those of the search and then, for the record, the user's own."""
        return self.measures + self.stated

    def set_full_analysis(self, analysis: Analysis) -> None:
        """Take an analysis as the full one from now on. What the last one said is no longer compared with it."""
        self.analysis = analysis
        self.truth = self.scaled(analysis)
        self._n_outdated = len(self._iterates)
        self.wait_for_progress(_PATIENCE)

    def scaled(self, analysis: Analysis) -> "ScaledAnalysis":
        """Return an analysis, whose measures begin with `measures`, as functions on the unit cube."""
        analysis.is_quiet = True  # only doubts about the final point matter
        if analysis is not self.analysis and analysis.n_lines is None:
            analysis.n_lines = _STEERING_LINES
        return ScaledAnalysis(self, analysis)

    def stated_values(self, t: Array) -> Array:
        """Return the user's own objective and constraint measures under the full analysis, (q,)."""
        return self.analysis.values(self.parameters(t))[len(self.measures) :]

    def check_start(self, functions: "ScaledAnalysis", t: Array) -> None:
        """Refuse a start from which there is no slope to follow."""
        values = functions.values(t)
        failure = functions.failures.get(t.tobytes())
        if failure:
            raise failure
        for measure, value in zip(self.stated, values, strict=True):
            if not np.isfinite(value):
                raise ValueError(
                    f"{measure!r} is not finite at the start, {named_parameters(self.system, self.parameters(t))}, "
                    "where its output has no variance. Start elsewhere, or use ResponseLevel."
                )

    def iterate(self, t: Array, radius: float = np.nan, is_accepted: bool = True) -> Iterate:
        """Analyse a point in full, if that has not been done."""
        values = self.truth.values(t)
        has_failed = t.tobytes() in self.truth.failures
        stated_values = values if has_failed else self.stated_values(t)
        return Iterate(t, self.parameters(t), values, stated_values, radius, is_accepted and not has_failed)

    def record(self, t: Array, radius: float = np.nan, is_accepted: bool = True) -> None:
        """Add a point to the history."""
        iterate = self.iterate(t, radius, is_accepted)
        self._iterates.append(iterate)
        if self._keeps_history:
            self.journal.add(iterate)
        if iterate.is_accepted and any(self.reach(known, t) < _SAME_OPTIMUM for known in self._known_optima):
            raise Rejoined

    def best_iterate(self) -> Iterate | None:
        """Return the best feasible point in the history, or else the least infeasible, if any has been analysed."""
        comparable = self._iterates[self._n_outdated :] or self._iterates[-1:]
        analysed = [iterate for iterate in comparable if not np.isnan(iterate.values).any()]
        return min(analysed, key=lambda iterate: self.rank(iterate.values, self.latest_scales), default=None)

    def wait_for_progress(self, patience: float) -> None:
        """Allow so many fruitless analyses in a row, counted from now."""
        self.patience = patience
        self._standings = np.empty((0, len(self.measures)))  # the objective and the violations at each analysis
        self._n_fruitless = 0

    def note_analysis(self, values: Array) -> None:
        """Count a full analysis as fruitless if an earlier one was as good in every way, and give up after many."""
        standing = np.r_[values[0], (1 + _REAL_REPAIR) * self.violations(values)]
        is_fruitless = np.isnan(standing).any() or np.all(self._standings <= standing, axis=1).any()
        self._n_fruitless = self._n_fruitless + 1 if is_fruitless else 0
        self._standings = np.vstack([self._standings, np.r_[values[0], self.violations(values)]])
        if self._n_fruitless > self.patience:
            self.patience = np.inf  # for the analyses that report the end
            raise NoProgress

    def rely_on(self, t: Array) -> None:
        """Note that the result will rest on the full analysis at a point, even if another takes its place."""
        self._relied_on.append((self.analysis, self.parameters(t)))

    def warn_of_doubts(self, t: Array) -> bool:
        """Warn if the analyses behind a result are themselves in doubt, and say whether they are."""
        self.rely_on(t)
        # A constraint's own probability is only reported: it is its quantile that has to be accurate.
        measures = [self.stated[0], *self.measures]
        are_doubted = [own.warn_of_doubts((s, measure) for measure in measures) for own, s in self._relied_on]
        return any(are_doubted)

    # Lengths on the cube

    def parameters(self, t: Array) -> Array:
        """Return the parameters at a point of the unit cube; the start and the bounds come back exactly."""
        low, high = self.system.bounds.T
        s = np.where(t >= 1, high, low + t * self.widths)
        return np.where(t == self.start, self._x0, np.clip(s, low, high))

    def step_units(self, t: Array) -> Array:
        """Return the unit in which each coordinate's steps are judged, (k,): 1, or less for a small parameter."""
        return parameter_scales(self.system, self.parameters(t)) / self.widths

    def distance(self, t: Array, other: Array) -> float:
        """Return the length of a step from t, in `step_units`. This is what tolerances are compared with."""
        return float(np.abs((other - t) / self.step_units(t)).max())

    def region_units(self, t: Array) -> Array:
        """Return the half-widths (k,) of a region of radius 1: the whole range, unless that dwarfs the value."""
        return np.minimum(_WIDEST_REGION * self.step_units(t), 1)

    def region(self, t: Array, radius: float) -> Array:
        """Return the lowest and highest corners of a trust region, (2, k). It is a box, cut off by the bounds."""
        return np.clip(t + np.outer([-radius, radius], self.region_units(t)), 0, 1)

    def reach(self, t: Array, other: Array) -> float:
        """Return the radius of the smallest region around t that holds another point."""
        return float(np.abs((other - t) / self.region_units(t)).max())

    # The functions' values

    def scales(self, functions: Functions, t: Array) -> Array:
        """Return how much each function changes over a unit step, (q,), which is what makes its units irrelevant.

        A function that is flat at t takes its own size instead, or else 1.
        """
        changes = np.abs(functions.gradients(t)) @ self.step_units(t)
        sizes = np.abs(functions.values(t))
        fallback = np.where((sizes > 0) & np.isfinite(sizes), sizes, 1.0)
        self.latest_scales = np.where(changes > _FLAT * sizes, changes, fallback)
        return self.latest_scales

    def violations(self, values: Array) -> Array:
        """Return how far each constraint is from holding, (q - 1,)."""
        return np.where(self.is_equality, np.abs(values[1:]), np.maximum(values[1:], 0))

    def total_violation(self, values: Array, scales: Array) -> float:
        """Return the sum of the violations, each as the length of a step that would mend it."""
        return float(self.violations(values / scales).sum())

    def holds(self, values: Array, scales: Array) -> Array:
        """Say which constraints hold, or would within a negligible step, (q - 1,)."""
        return self.violations(values) <= self.slack * scales[1:]

    def is_feasible(self, values: Array, scales: Array) -> bool:
        """Say whether all the constraints hold."""
        return bool(self.holds(values, scales).all())

    def rank(self, values: Array, scales: Array) -> tuple[float, float]:
        """Return what orders points from the best: the violation, if there is any to speak of, then the objective."""
        return 0.0 if self.is_feasible(values, scales) else self.total_violation(values, scales), values[0]

    def active(self, values: Array, scales: Array) -> Array:
        """Say which constraints have no room to spare, and so shape the optimum, (q - 1,)."""
        return self.is_equality | (values[1:] > -self.tol * scales[1:])


@dataclass(frozen=True, eq=False)
class ScaledAnalysis:
    """An analysis as a problem's `Functions`. It notes, by their bytes, the points that it has been asked about."""

    problem: ScaledProblem
    analysis: Analysis
    value_points: dict[bytes, Array] = field(default_factory=dict)
    gradient_points: dict[bytes, Array] = field(default_factory=dict)
    failures: dict[bytes, FailedRuns] = field(default_factory=dict)

    def values(self, t: Array) -> Array:
        """Return the values, (q,); NaN where the model fails, so that a search steps back."""
        key = t.tobytes()
        is_new = key not in self.value_points
        self.value_points[key] = t.copy()
        values = np.full(len(self.problem.measures), np.nan)
        if key not in self.failures:
            try:
                values = self.analysis.values(self.problem.parameters(t))[: len(values)]
            except FailedRuns as error:
                self.failures[key] = error
        if is_new and self is self.problem.truth:
            self.problem.note_analysis(values)
        return values

    def gradients(self, t: Array) -> Array:
        """Return the gradients in t, (q, k)."""
        q = len(self.problem.measures)
        gradients = self.analysis.gradients(self.problem.parameters(t))[:q]
        self.gradient_points[t.tobytes()] = t.copy()
        return gradients * self.problem.widths


def check_constraints(constraints: Any) -> list[Constraint]:
    """Return one constraint, or several, as a list."""
    listed = list(constraints) if isinstance(constraints, list | tuple) else [constraints]
    for constraint in listed:
        if not isinstance(constraint, Constraint):
            raise TypeError(f"Each constraint must be like Mean('y') <= 1 or Mean('y').equals(1); got {constraint!r}.")
    return listed
