"""SciPy's optimisers on a box, scaled, and with restoration where the constraints cannot be met."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize

from skuq._utils._typing import Array
from skuq.ouu._outcome import CONVERGED, EXHAUSTED, INFEASIBLE, STALLED, Outcome
from skuq.ouu._problem import Functions, ScaledProblem

INNER_TOLERANCE = 10  # a search stops at this many times less than its caller's tolerance, to add little to the error

_HUGE = 1e12  # stands for an infinite reliability index or a failed analysis, in scaled units
_ON_BOUND = 1e-12  # a point this near a face of the cube has missed it only by rounding
_PATIENCE = 20  # negligible steps towards a constraint, after which it is too rough to be met more closely
_DEPENDENT = 1e-6  # the relative singular value that counts as zero: differenced gradients are no more accurate
_BAND = 1 / 4  # of the slack: a relaxed constraint opens by this much, and so still counts as met

_MOST_SEARCHES = 5  # of the whole cube, each with the scales that the one before ended on
_STALE_DECADES = 2  # scales that are out by this many powers of ten make SLSQP's stopping test meaningless

_COBYQA_RADIUS = 0.2  # its first, as a share of the region's: wide enough to average over slight roughness
_SHORT_OF_BOUND = 0.9  # of the way to the nearest bound, for COBYQA's first radius
_LEAST_SHRINKAGE = 10  # COBYQA's first radius over its last, so that it has some way to converge

# SciPy's statuses
_OUT_OF_ITERATIONS = {"SLSQP": (9,), "COBYQA": (5, 6)}
_NO_DESCENT = 8  # SLSQP's direction does not descend, which is how it ends at the limit of precision


class _NegligibleStep(Exception):
    """Ends a search whose next step is too small to be worth its runs."""


@dataclass(eq=False)
class BoxSearch:
    """A local search for the minimum of some functions, in a `region` (2, k) that reaches about `radius` from `center`.

    It ends when its steps fall below `tol` times the radius. `visit` is told of each iterate. SciPy sees a variable z
    in which the region has radius 1, and functions that are divided by their `scales` (q,) to have slopes near 1.
    """

    problem: ScaledProblem
    functions: Functions
    center: Array
    region: Array
    radius: float
    scales: Array
    tol: float
    max_iter: int = 60
    method: str = "SLSQP"
    visit: Callable[[Array], None] = lambda t: None

    def run(self, start: Array) -> tuple[Array, int]:
        """Return the best point found, and a status. If no point is feasible, it is the least infeasible."""
        t, status = self._descend(start)
        if (self._is_feasible(t) and status != STALLED) or status == EXHAUSTED:
            return t, status
        if not self._is_feasible(t):
            t = self._restore(min(start, t, key=self._violation))
        if not self._is_feasible(t):
            return t, INFEASIBLE
        better, status = self._descend(t, relaxed=True)
        return (better, status) if self._is_feasible(better) else (t, STALLED)

    def _is_feasible(self, t: Array) -> bool:
        return self.problem.is_feasible(self.functions.values(t), self.scales)

    def _violation(self, t: Array) -> float:
        return self.problem.total_violation(self.functions.values(t), self.scales)

    def _descend(self, start: Array, relaxed: bool = False) -> tuple[Array, int]:
        """Minimise the objective under the constraints, and return the point and a status."""
        z0 = self._to_scaled(start)
        offset = self._values(z0)[0]  # a large constant in the objective would swamp the stopping test
        latest = self._to_cube(z0)
        n_short_steps = 0

        def objective(z: Array) -> float:
            nonlocal n_short_steps
            t = self._to_cube(z)
            if self.method == "COBYQA":  # every point of which is an iterate
                self.visit(t)
            elif 0 < self.problem.distance(latest, t) < self.tol * self.radius:
                if self._is_feasible(latest) or n_short_steps > _PATIENCE:
                    raise _NegligibleStep
                n_short_steps += 1
            return float(self._values(z)[0] - offset)

        def gradient(z: Array) -> Array:
            nonlocal latest
            latest = self._to_cube(z)  # SLSQP asks for the gradient once it has accepted a step
            self.visit(latest)
            return self._gradients(z)[0]

        constraints = self._constraints(z0, relaxed)
        try:
            found = self._minimize(objective, gradient, z0, self._bounds, constraints)
        except _NegligibleStep:
            return latest, CONVERGED
        return self._to_cube(found.x), self._status(found)

    def _restore(self, start: Array) -> Array:
        """Minimise the sum of the violations.

        That sum has kinks. So each constraint gets an elastic variable, which is at least its violation, and SciPy
        minimises their sum over w: z (k,) followed by the elastic variables (q - 1,).
        """
        k = len(start)
        n_constraints = len(self.problem.is_equality)
        rows, signs = self._as_inequalities
        rigid = self._constraint("ineq", rows, signs)
        elastic_of_row = np.eye(n_constraints)[rows - 1]
        elastic = {
            "type": "ineq",
            "fun": lambda w: rigid["fun"](w[:k]) + elastic_of_row @ w[k:],
            "jac": lambda w: np.hstack([rigid["jac"](w[:k]), elastic_of_row]),
        }
        z0 = self._to_scaled(start)
        w0 = np.r_[z0, self.problem.violations(self._values(z0))]
        cost = np.r_[np.zeros(k), np.ones(n_constraints)]
        bounds = np.vstack([self._bounds, np.tile([0, np.inf], (n_constraints, 1))])
        found = self._minimize(lambda w: cost @ w, lambda w: cost, w0, bounds, [elastic])
        return min(start, self._to_cube(found.x[:k]), key=self._violation)

    # The problem in SciPy's terms

    @cached_property
    def _units(self) -> Array:
        """The change in t for a unit change in z, (k,)."""
        return self.radius * self.problem.region_units(self.center)

    @property
    def _bounds(self) -> Array:
        """The region in z, (k, 2)."""
        return self._to_scaled(self.region).T

    def _to_scaled(self, t: Array) -> Array:
        return (t - self.center) / self._units

    def _to_cube(self, z: Array) -> Array:
        t = np.clip(self.center + self._units * z, *self.region)
        t[t < _ON_BOUND] = 0.0
        t[t > 1 - _ON_BOUND] = 1.0
        return t

    def _values(self, z: Array) -> Array:
        values = self.functions.values(self._to_cube(z)) / (self.scales * self.radius)
        return np.nan_to_num(values, nan=_HUGE, posinf=_HUGE, neginf=-_HUGE)

    def _gradients(self, z: Array) -> Array:
        return self.functions.gradients(self._to_cube(z)) * self._units / (self.scales[:, None] * self.radius)

    def _constraints(self, z0: Array, relaxed: bool) -> list[dict[str, Any]]:
        """Return the constraints for a descent from z0.

        Relaxed ones leave a thin band open, where redundant constraints would make SLSQP's subproblem singular.
        """
        is_equality = self.problem.is_equality
        if not len(is_equality):
            return []
        if relaxed or self._is_degenerate(z0):
            return [self._constraint("ineq", *self._as_inequalities, room=_BAND * self.problem.slack / self.radius)]
        rows_by_kind = {"eq": 1 + np.flatnonzero(is_equality), "ineq": 1 + np.flatnonzero(~is_equality)}
        return [self._constraint(kind, rows, np.ones(len(rows))) for kind, rows in rows_by_kind.items() if len(rows)]

    def _constraint(self, kind: str, rows: Array, signs: Array, room: float = 0.0) -> dict[str, Any]:
        """Return SciPy's form of `signs * values[rows] <= room`, or of the equality. SciPy wants the opposite sign."""
        return {
            "type": kind,
            "fun": lambda z: room - signs * self._values(z)[rows],
            "jac": lambda z: -signs[:, None] * self._gradients(z)[rows],
        }

    @cached_property
    def _as_inequalities(self) -> tuple[Array, Array]:
        """The row among the functions, and the sign, of each inequality. An equality is c <= 0 and also -c <= 0."""
        every = np.arange(len(self.problem.is_equality))
        equalities = np.flatnonzero(self.problem.is_equality)
        rows = 1 + np.r_[every, equalities]
        signs = np.r_[np.ones(len(every)), -np.ones(len(equalities))]
        return rows, signs

    def _is_degenerate(self, z: Array) -> bool:
        """Say whether SLSQP would meet active constraints with dependent gradients at z."""
        is_tight = np.abs(self._values(z)[1:]) <= self.problem.slack / self.radius
        active = self.problem.is_equality | is_tight
        if self.method != "SLSQP" or active.sum() < 2:
            return False
        rank = np.linalg.matrix_rank(self._gradients(z)[1:][active], rtol=_DEPENDENT)
        return bool(rank < active.sum())

    # The call to SciPy

    def _minimize(self, fun: Any, jac: Any, x0: Array, bounds: Array, constraints: list[dict[str, Any]]) -> Any:
        if self.method == "COBYQA":
            jac = None
            constraints = [{"type": item["type"], "fun": item["fun"]} for item in constraints]
            options = self._cobyqa_options(x0, bounds)
        else:
            # Near a minimum, a step of `tol` changes the objective by its square. SLSQP also bounds the violations
            # by `ftol`.
            ftol = min(self.tol**2, self.problem.slack / INNER_TOLERANCE)
            options = {"ftol": ftol, "maxiter": self.max_iter}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
            return optimize.minimize(
                fun, x0, jac=jac, bounds=bounds, constraints=constraints, method=self.method, options=options
            )

    def _cobyqa_options(self, x0: Array, bounds: Array) -> dict[str, Any]:
        # COBYQA moves a start that is nearer to a bound than its first radius, and may never find it again.
        gaps = np.abs(bounds - x0[:, None])
        radius = min(_COBYQA_RADIUS, _SHORT_OF_BOUND * gaps[gaps > 0].min())
        return {
            "initial_tr_radius": max(radius, _LEAST_SHRINKAGE * self.tol),
            "final_tr_radius": self.tol,
            "feasibility_tol": self.problem.slack,
            "maxiter": self.max_iter * (len(x0) + 1),  # its iteration is one analysis, without the sensitivities
        }

    def _status(self, found: optimize.OptimizeResult) -> int:
        if found.success or found.status == _NO_DESCENT:
            return CONVERGED
        return EXHAUSTED if found.status in _OUT_OF_ITERATIONS[self.method] else STALLED


def search_region(problem: ScaledProblem, functions: Functions, t: Array, radius: float, scales: Array) -> Outcome:
    """Search the trust region around t, from t."""
    search = BoxSearch(problem, functions, t, problem.region(t, radius), radius, scales, problem.tol / INNER_TOLERANCE)
    return Outcome(*search.run(t), scales)


def search_cube(problem: ScaledProblem, functions: Functions, tol: float, **options: Any) -> Outcome:
    """Search the whole cube from the problem's start, with any further `options` of a `BoxSearch`.

    Slopes at a poor start can be out by orders of magnitude, so the search is repeated if they change that much.
    """
    t = problem.start
    cube = np.outer([0, 1], np.ones(len(t)))
    scales = problem.scales(functions, t)
    for n_earlier in range(_MOST_SEARCHES):
        search = BoxSearch(problem, functions, t, cube, 1.0, scales, tol, **options)
        t, status = search.run(t)
        scales = problem.scales(functions, t)
        was_well_scaled = np.all(np.abs(np.log10(scales / search.scales)) < _STALE_DECADES)
        # Feasibility is judged by the scales, so the new ones may overturn the verdict.
        is_overturned = status == CONVERGED and not problem.is_feasible(functions.values(t), scales)
        if was_well_scaled and status != STALLED and not is_overturned:
            break
        repeated_in_vain = n_earlier > 0 and problem.distance(search.center, t) < problem.tol
        if status == EXHAUSTED or repeated_in_vain:
            break
    return Outcome(t, status, scales)
