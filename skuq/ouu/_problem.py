"""A design problem as the optimisers see it: on the unit cube, with constraints c <= 0 or c = 0.

Throughout this package, `t` (k,) is a point of the cube and `s` (k,) is the same in the user's units. The q functions
are the objective and then the q - 1 constraints, so `values[1:]` and `scales[1:]` belong to the constraints.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from skuq._systems import (
    Analysis,
    Constraint,
    FailedRuns,
    Measure,
    System,
    UncertainAnalysis,
    box_center,
    check_point,
    check_problem,
    named_parameters,
    parameter_scales,
)
from skuq._utils._typing import Array
from skuq.ouu._restatement import as_quantile, as_score, standard_form

_TOL_OVER_SLACK = 100  # constraints are met more closely than the optimum is placed, as users check them
_WIDEST_REGION = 10  # step units: where a range spans decades, no model is good across all of it
_FLAT = 1e-10  # a change, relative to a function's value, that may be no more than rounding


class Functions(Protocol):
    """The objective and then the constraints, at a point of the unit cube."""

    def values(self, t: Array) -> Array:
        """Return the values, (q,)."""

    def gradients(self, t: Array) -> Array:
        """Return the gradients, (q, k)."""


class Iterate(NamedTuple):
    """One row of a search's history."""

    s: Array
    stated_values: Array  # (q,), of the measures as the user stated them; NaN if the model failed
    radius: float
    is_accepted: bool
    n_evaluations: int
    n_gradient_evaluations: int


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
    measures : list
        The q functions that the search works with.
    is_equality : ndarray of shape (q - 1,)
    analysis : UncertainAnalysis
        The full analysis, of `all_measures`.
    truth : ScaledAnalysis
        The same as `Functions`: Eldred's truth model.
    iterates : list
    """

    def __init__(
        self,
        system: System,
        objective: Measure,
        constraints: Any,
        x0: Any,
        tol: float,
        make_analysis: Callable[[System, Sequence[Measure]], UncertainAnalysis],
    ) -> None:
        check_problem(system, [])
        if not isinstance(objective, Measure):
            raise TypeError(f"objective must be a measure, such as Mean('y'); got {objective!r}.")
        self.system = system
        self.constraints = _check_constraints(constraints)
        self.tol = tol
        self.slack = tol / _TOL_OVER_SLACK

        self.widths = np.ptp(system.bounds, axis=1)
        self._x0 = box_center(system) if x0 is None else check_point(system, x0, "x0")
        self.start = (self._x0 - system.bounds[:, 0]) / self.widths

        self._stated = [objective, *(constraint.measure for constraint in self.constraints)]
        restated = self.constraints
        if system.input_names:  # otherwise a probability is 0 or 1, and no other form has a slope either
            objective = as_score(objective)
            restated = [as_quantile(constraint) for constraint in restated]
        self.measures = [objective, *map(standard_form, restated)]
        self.is_equality = np.array([constraint.relation == "==" for constraint in restated], dtype=bool)

        self.set_full_analysis(make_analysis(system, self.all_measures))
        self.iterates: list[Iterate] = []

    # Analyses

    @property
    def all_measures(self) -> list[Measure]:
        """The measures of a full analysis: those of the search and then, for the record, the user's own."""
        return self.measures + self._stated

    def set_full_analysis(self, analysis: UncertainAnalysis) -> None:
        """Take an analysis as the full one from now on. It counts runs, so it must date from before the first."""
        self.analysis = analysis
        self.truth = self.scaled(analysis)

    def scaled(self, analysis: Analysis) -> "ScaledAnalysis":
        """Return an analysis, whose measures begin with `measures`, as functions on the unit cube."""
        analysis.is_quiet = True  # only doubts about the final point matter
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
        for measure, value in zip(self._stated, values, strict=True):
            if not np.isfinite(value):
                raise ValueError(
                    f"{measure!r} is not finite at the start, {named_parameters(self.system, self.parameters(t))}, "
                    "where its output has no variance. Start elsewhere, or use ResponseLevel."
                )

    def record(self, t: Array, radius: float = np.nan, is_accepted: bool = True) -> None:
        """Analyse a point in full, if that has not been done, and add it to the history."""
        self.truth.values(t)
        has_failed = t.tobytes() in self.truth.failures
        iterate = Iterate(
            s=self.parameters(t),
            stated_values=np.full(len(self._stated), np.nan) if has_failed else self.stated_values(t),
            radius=radius,
            is_accepted=is_accepted and not has_failed,
            n_evaluations=self.analysis.n_evaluations,
            n_gradient_evaluations=self.analysis.n_gradient_evaluations,
        )
        self.iterates.append(iterate)

    def warn_of_doubts(self, t: Array) -> None:
        """Warn if the full analysis at a point is itself in doubt."""
        s = self.parameters(t)
        # A constraint's own probability is only reported: it is its quantile that has to be accurate.
        relied_on = [self._stated[0], *self.measures]
        self.analysis.warn_of_doubts((s, measure) for measure in relied_on)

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
        return np.where(changes > _FLAT * sizes, changes, fallback)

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
        q = len(self.problem.measures)
        if key not in self.failures:
            self.value_points[key] = t.copy()
            try:
                return self.analysis.values(self.problem.parameters(t))[:q]
            except FailedRuns as error:
                self.failures[key] = error
        return np.full(q, np.nan)

    def gradients(self, t: Array) -> Array:
        """Return the gradients in t, (q, k)."""
        q = len(self.problem.measures)
        gradients = self.analysis.gradients(self.problem.parameters(t))[:q]
        self.gradient_points[t.tobytes()] = t.copy()
        return gradients * self.problem.widths


def _check_constraints(constraints: Any) -> list[Constraint]:
    """Return one constraint, or several, as a list."""
    listed = list(constraints) if isinstance(constraints, list | tuple) else [constraints]
    for constraint in listed:
        if not isinstance(constraint, Constraint):
            raise TypeError(f"Each constraint must be like Mean('y') <= 1 or Mean('y').equals(1); got {constraint!r}.")
    return listed
