"""A design problem as the optimisers see it: on the unit cube, with constraints c <= 0 or c = 0."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy.optimize import OptimizeResult

from skuq._systems import (
    LEAST_PROBABILITY,
    Analysis,
    Constraint,
    FailedRuns,
    Measure,
    Probability,
    ProbabilityScore,
    Quantile,
    System,
    UncertainAnalysis,
    as_sum,
    box_center,
    check_point,
    check_problem,
    named_parameters,
    parameter_scales,
    violation,
)
from skuq._utils._typing import Array
from skuq._utils._warnings import warn

CONVERGED, EXHAUSTED, INFEASIBLE, INACCURATE, STALLED = range(5)

_RECORDED = ("fun", "violation", "trust_radius", "accepted", "n_evaluations", "n_gradient_evaluations")


class Outcome(NamedTuple):
    """Where a search ended, why, and the functions' scales there."""

    t: Array
    status: int
    scales: Array
    message: str = ""


class Functions(Protocol):
    """The objective and then the constraints, at a point of the unit cube."""

    def values(self, t: Array) -> Array:
        """Return the values, (q,)."""

    def gradients(self, t: Array) -> Array:
        """Return the gradients, (q, k)."""


def _lone_probability(measure: Measure) -> tuple[float, Probability] | None:
    (weight, term), *others = as_sum(measure).terms
    return (weight, term) if not others and weight and isinstance(term, Probability) else None


def _as_objective(measure: Measure) -> Measure:
    if (lone := _lone_probability(measure)) is None:
        return measure
    weight, term = lone
    return ProbabilityScore(
        term.output, term.threshold, tail="lower" if (term.tail == "lower") == (weight > 0) else "upper"
    )


def _as_quantile(constraint: Constraint) -> Constraint:
    """Restate a bound on a probability as one on a quantile, which still has a slope where failure is certain."""
    if (lone := _lone_probability(constraint.measure)) is None:
        return constraint
    weight, term = lone
    p = (constraint.bound - as_sum(constraint.measure).constant) / weight
    if not LEAST_PROBABILITY < p < 1 - LEAST_PROBABILITY:
        raise ValueError(f"The probability in {constraint!r} must be bounded between 1e-12 and 1 - 1e-12.")
    quantile = Quantile(term.output, p if term.tail == "lower" else 1 - p)
    mirrored = {"<=": ">=", ">=": "<=", "==": "=="}[constraint.relation]
    relation = mirrored if (term.tail == "lower") == (weight > 0) else constraint.relation
    return replace(constraint, measure=quantile, relation=relation, bound=term.threshold)


class ScaledProblem:
    """One problem, with its full analysis and the record of the search.

    `measures` are those that the search works with. The analysis has the user's own after them, for the record.
    """

    def __init__(
        self,
        system: System,
        objective: Measure,
        constraints: Any,
        x0: Any,
        tol: float,
        analyse: Callable[[System, Sequence[Measure]], UncertainAnalysis],
    ) -> None:
        check_problem(system, [])
        if not isinstance(objective, Measure):
            raise TypeError(f"objective must be a measure, such as Mean('y'); got {objective!r}.")
        self.constraints = list(constraints) if isinstance(constraints, list | tuple) else [constraints]
        for constraint in self.constraints:
            if not isinstance(constraint, Constraint):
                raise TypeError(
                    f"Each constraint must be like Mean('y') <= 1 or Mean('y').equals(1); got {constraint!r}."
                )
        self.system, self.tol, self.slack = system, tol, tol / 100
        self._low, self._width = system.bounds[:, 0], np.ptp(system.bounds, axis=1)
        self._x0 = box_center(system) if x0 is None else check_point(system, x0, "x0")
        self.start = (self._x0 - self._low) / self._width

        working = self.constraints
        self.measures = [objective]
        if system.input_names:
            working, self.measures = [_as_quantile(c) for c in working], [_as_objective(objective)]
        self.measures += [c.bound - c.measure if c.relation == ">=" else c.measure - c.bound for c in working]
        self.is_equality = np.array([c.relation == "==" for c in working], dtype=bool)
        self._stated = [objective, *(c.measure for c in self.constraints)]
        self.believe(analyse(system, self.analysed))
        self._rows: list[list[Any]] = []

    @property
    def analysed(self) -> list[Measure]:
        """The measures of a full analysis."""
        return self.measures + self._stated

    def believe(self, analysis: UncertainAnalysis) -> None:
        """Take an analysis as the full one from now on. It counts runs, so it must date from before the first."""
        self.analysis, self.truth = analysis, self.on_cube(analysis)

    def on_cube(self, analysis: Analysis) -> "OnCube":
        """Return an analysis of `measures` as functions on the unit cube."""
        analysis.is_quiet = True  # only doubts about the final point matter
        return OnCube(self, analysis)

    def parameters(self, t: Array) -> Array:
        """Return the parameters at a point of the unit cube; the start and the bounds come back exactly."""
        s = np.where(t >= 1, self.system.bounds[:, 1], self._low + t * self._width)
        return np.where(t == self.start, self._x0, np.clip(s, *self.system.bounds.T))

    def lengths(self, t: Array) -> Array:
        """Return the unit in which each coordinate's steps are judged, (k,)."""
        return parameter_scales(self.system, self.parameters(t)) / self._width

    def shape(self, t: Array) -> Array:
        """Return the half-widths of a region of radius 1: the whole range, unless that dwarfs a parameter's value."""
        return np.minimum(10 * self.lengths(t), 1)

    def region(self, t: Array, radius: float) -> Array:
        """Return the lowest and highest corners of a trust region, (2, k)."""
        return np.clip(t + np.outer([-radius, radius], self.shape(t)), 0, 1)

    def distance(self, t: Array, other: Array) -> float:
        """Return the length of a step from t."""
        return float(np.abs((other - t) / self.lengths(t)).max())

    def scales(self, functions: Functions, t: Array) -> Array:
        """Return how much each function changes over a unit step, (q,), which is what makes units irrelevant."""
        changes, sizes = np.abs(functions.gradients(t)) @ self.lengths(t), np.abs(functions.values(t))
        return np.where(changes > 1e-10 * sizes, changes, np.where((sizes > 0) & np.isfinite(sizes), sizes, 1.0))

    def violations(self, values: Array) -> Array:
        """Return how far each constraint is from holding, (q - 1,)."""
        return np.where(self.is_equality, np.abs(values[1:]), np.maximum(values[1:], 0))

    def is_feasible(self, values: Array, scales: Array) -> bool:
        """Say whether each constraint holds, or would within a negligible step."""
        return bool(np.all(self.violations(values) <= self.slack * scales[1:]))

    def binding(self, values: Array, scales: Array) -> Array:
        """Say which functions shape the optimum: the objective, and the constraints without room to spare, (q,)."""
        return np.r_[True, self.is_equality | (values > -self.tol * scales)[1:]]

    def check_start(self, functions: "OnCube", t: Array) -> None:
        """Refuse a start from which there is no slope to follow."""
        values = functions.values(t)
        if failure := functions.failures.get(t.tobytes()):
            raise failure
        for measure, value in zip(self._stated, values, strict=True):
            if not np.isfinite(value):
                raise ValueError(
                    f"{measure!r} is not finite at the start, {named_parameters(self.system, self.parameters(t))}, "
                    "where its output has no variance. Start elsewhere, or use ResponseLevel."
                )

    def record(self, t: Array, radius: float = np.nan, accepted: bool = True) -> None:
        """Add a fully analysed point to the history."""
        s, analysis = self.parameters(t), self.analysis
        self.truth.values(t)
        has_failed = t.tobytes() in self.truth.failures
        stated = np.full(len(self._stated), np.nan) if has_failed else analysis.values(s)[len(self.measures) :]
        worst = max((violation(c, value) for c, value in zip(self.constraints, stated[1:], strict=True)), default=0.0)
        counts = analysis.n_evaluations, analysis.n_gradient_evaluations
        self._rows.append([*s, *stated, worst, radius, accepted and not has_failed, *counts])

    def warn_of_doubts(self, t: Array) -> None:
        """Warn if the full analysis at a point is itself in doubt."""
        # A constraint's own probability is only reported: it is its quantile that has to be accurate.
        self.analysis.warn_of_doubts((self.parameters(t), measure) for measure in [self._stated[0], *self.measures])

    def result(self, outcome: Outcome) -> OptimizeResult:
        """Report a fully analysed point. Whatever the search believes, it fails if a constraint does not hold."""
        t, status, scales, message = outcome
        s, analysis = self.parameters(t), self.analysis
        stated = analysis.values(s)[len(self.measures) :]
        violated = ~(self.violations(self.truth.values(t)) <= self.slack * scales[1:])
        if status == CONVERGED and violated.any():
            status, message = INFEASIBLE, ""
        message = (
            message
            or {
                CONVERGED: "Converged.",
                STALLED: "The search stalled: the measures may not be smooth, or the constraints may be redundant.",
                EXHAUSTED: "Not converged within max_iter iterations.",
                INFEASIBLE: "The problem appears to be infeasible: no nearby point violates the constraints less.",
            }[status]
        )
        for i in np.flatnonzero(violated):
            message += f" The constraint {self.constraints[i]!r} is violated: its measure is {stated[1 + i]:.8g}."
        if status != CONVERGED:
            warn(message)
        self.warn_of_doubts(t)
        names = [f"{name} (parameter)" if name in _RECORDED else name for name in self.system.parameter_names]
        history = pd.DataFrame(self._rows, columns=[*names, "fun", *map(repr, self.constraints), *_RECORDED[1:]])
        return OptimizeResult(
            x=s,
            parameters=named_parameters(self.system, s),
            fun=float(stated[0]),
            constraints=stated[1:],
            success=status == CONVERGED,
            status=status,
            message=message,
            nit=len(history) - 1,
            n_evaluations=analysis.n_evaluations,
            n_gradient_evaluations=analysis.n_gradient_evaluations,
            history=history.rename_axis("iteration"),
        )


@dataclass(frozen=True, eq=False)
class OnCube:
    """An analysis as a program's `Functions`. It lists the points at which each was asked for."""

    program: ScaledProblem
    analysis: Analysis
    valued: dict[bytes, Array] = field(default_factory=dict)
    sloped: dict[bytes, Array] = field(default_factory=dict)
    failures: dict[bytes, FailedRuns] = field(default_factory=dict)

    def values(self, t: Array) -> Array:
        """Return the values, or NaN where the model fails, so that a search steps back."""
        if (key := t.tobytes()) not in self.failures:
            self.valued[key] = t.copy()
            try:
                return self.analysis.values(self.program.parameters(t))[: len(self.program.measures)]
            except FailedRuns as error:
                self.failures[key] = error
        return np.full(len(self.program.measures), np.nan)

    def gradients(self, t: Array) -> Array:
        gradients = self.analysis.gradients(self.program.parameters(t))[: len(self.program.measures)]
        self.sloped[t.tobytes()] = t.copy()
        return gradients * self.program._width
