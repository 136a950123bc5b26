"""SciPy's optimisers on a box, scaled, and with restoration where the constraints cannot be met."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
from scipy import optimize

from skuq._utils._typing import Array
from skuq.ouu._program import CONVERGED, EXHAUSTED, INFEASIBLE, STALLED, Functions, Outcome, ScaledProblem

_HUGE = 1e12  # stands for an infinite reliability index, in scaled units
_RESTARTS = 5
_PATIENCE = 20  # negligible steps towards a constraint, after which it is too rough to be met more closely


class _Settled(Exception):
    """Ends a search whose next step is too small to be worth its runs."""


@dataclass(eq=False)
class Search:
    """A local search for the minimum of some functions, in a `region` (2, k) that reaches about `radius` from `centre`.

    It ends when its steps fall below `tol` times the radius. `visit` is told of each iterate.
    """

    program: ScaledProblem
    functions: Functions
    centre: Array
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
        return self.program.is_feasible(self.functions.values(t), self.scales)

    def _violation(self, t: Array) -> float:
        return float(self.program.violations(self.functions.values(t) / self.scales).sum())

    # The optimisers see a variable z in which the region has radius 1, and functions with slopes near 1.

    def _point(self, z: Array) -> Array:
        t = np.clip(self.centre + self._units * z, *self.region)
        return np.where(t < 1e-12, 0.0, np.where(t > 1 - 1e-12, 1.0, t))  # rounding must not miss a bound

    @property
    def _bounds(self) -> Array:
        return ((self.region - self.centre) / self._units).T

    @cached_property
    def _units(self) -> Array:
        return self.radius * self.program.shape(self.centre)

    @cached_property
    def _sides(self) -> tuple[Array, Array]:
        """The row and sign of each inequality, with an equality counted as two."""
        rows = np.r_[np.arange(len(self.program.is_equality)), np.flatnonzero(self.program.is_equality)]
        return 1 + rows, np.where(np.arange(len(rows)) < len(self.program.is_equality), 1.0, -1.0)

    def _values(self, z: Array) -> Array:
        values = self.functions.values(self._point(z)) / (self.scales * self.radius)
        return np.nan_to_num(values, nan=_HUGE, posinf=_HUGE, neginf=-_HUGE)

    def _gradients(self, z: Array) -> Array:
        return self.functions.gradients(self._point(z)) * self._units / (self.scales[:, None] * self.radius)

    def _is_degenerate(self, z: Array) -> bool:
        """Say whether the constraints that bind at z have dependent gradients."""
        binding = self.program.is_equality | (np.abs(self._values(z)[1:]) <= self.program.slack / self.radius)
        if self.method != "SLSQP" or binding.sum() < 2:
            return False
        return bool(np.linalg.matrix_rank(self._gradients(z)[1:][binding], rtol=1e-6) < binding.sum())

    def _constraint(self, kind: str, rows: Array, signs: Array, room: float = 0.0) -> dict[str, Any]:
        return {
            "type": kind,
            "fun": lambda z: room - signs * self._values(z)[rows],
            "jac": lambda z: -signs[:, None] * self._gradients(z)[rows],
        }

    def _descend(self, start: Array, relaxed: bool = False) -> tuple[Array, int]:
        """Minimise. Relaxed constraints leave a thin band open, where redundant ones would make SLSQP singular."""
        first = (start - self.centre) / self._units
        offset, iterates = self._values(first)[0], [self._point(first)]
        short_steps = count()

        def objective(z: Array) -> float:
            t, last = self._point(z), iterates[-1]
            is_short = self.method == "SLSQP" and 0 < self.program.distance(last, t) < self.tol * self.radius
            if is_short and (self._is_feasible(last) or next(short_steps) > _PATIENCE):
                raise _Settled
            if self.method != "SLSQP":
                self.visit(t)
            return float(self._values(z)[0] - offset)

        def gradient(z: Array) -> Array:
            iterates.append(self._point(z))
            self.visit(iterates[-1])
            return self._gradients(z)[0]

        kinds = {
            "eq": 1 + np.flatnonzero(self.program.is_equality),
            "ineq": 1 + np.flatnonzero(~self.program.is_equality),
        }
        constraints = [self._constraint(kind, rows, np.ones(len(rows))) for kind, rows in kinds.items() if len(rows)]
        if constraints and (relaxed or self._is_degenerate(first)):
            constraints = [self._constraint("ineq", *self._sides, room=self.program.slack / 4 / self.radius)]
        try:
            found = self._minimize(objective, gradient, first, self._bounds, constraints)
        except _Settled:
            return iterates[-1], CONVERGED
        # SLSQP's status 8 is a direction that does not descend, which is how it ends at the limit of precision.
        exhausted = found.status in ((9,) if self.method == "SLSQP" else (5, 6))
        status = CONVERGED if found.success or found.status == 8 else EXHAUSTED if exhausted else STALLED
        return self._point(found.x), status

    def _restore(self, start: Array) -> Array:
        """Minimise the sum of the violations, each of which has a variable that bounds it."""
        k, equality = len(start), self.program.is_equality
        sides, slacks = self._constraint("ineq", *self._sides), np.eye(len(equality))[self._sides[0] - 1]
        constraint = {
            "type": "ineq",
            "fun": lambda w: sides["fun"](w[:k]) + slacks @ w[k:],
            "jac": lambda w: np.hstack([sides["jac"](w[:k]), slacks]),
        }
        first, cost = (start - self.centre) / self._units, np.r_[np.zeros(k), np.ones(len(equality))]
        found = self._minimize(
            lambda w: cost @ w,
            lambda w: cost,
            np.r_[first, self.program.violations(self._values(first))],
            np.vstack([self._bounds, np.tile([0, np.inf], (len(equality), 1))]),
            [constraint],
        )
        return min(start, self._point(found.x[:k]), key=self._violation)

    def _minimize(self, fun: Any, jac: Any, first: Array, bounds: Array, constraints: list[Any]) -> Any:
        precision = min(self.tol**2, self.program.slack / 10)
        options: dict[str, Any] = {"ftol": precision, "maxiter": self.max_iter}
        if self.method == "COBYQA":
            jac, constraints = None, [{"type": c["type"], "fun": c["fun"]} for c in constraints]
            # COBYQA moves a start that is nearer to a bound than its first radius, and may never find it again.
            room = np.abs(bounds - first[:, None])
            radius = max(min(0.2, 0.9 * room[room > 0].min()), 10 * self.tol)
            options = {"initial_tr_radius": radius, "final_tr_radius": self.tol, "feasibility_tol": self.program.slack}
            options["maxiter"] = self.max_iter * (len(first) + 1)  # each of its iterations is one analysis
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
            return optimize.minimize(
                fun, first, jac=jac, bounds=bounds, constraints=constraints, method=self.method, options=options
            )


def search_cube(program: ScaledProblem, functions: Functions, tol: float, **options: Any) -> Outcome:
    """Search the whole cube from the program's start.

    Slopes at a poor start can be out by orders of magnitude, so the search is repeated if they change that much.
    """
    t, cube = program.start, np.outer([0, 1], np.ones(len(program.start)))
    scales = program.scales(functions, t)
    for restart in range(_RESTARTS):
        start, used = t, scales
        t, status = Search(program, functions, start, cube, 1.0, used, tol, **options).run(start)
        scales = program.scales(functions, t)
        is_scaled = np.all(np.abs(np.log10(scales / used)) < 2) and status != STALLED
        if is_scaled and (status != CONVERGED or program.is_feasible(functions.values(t), scales)):
            break
        if status == EXHAUSTED or (restart and program.distance(start, t) < program.tol):
            break
    return Outcome(t, status, scales)
