"""The least move that takes a rough optimum onto its constraints, as a finer analysis sees them."""

from dataclasses import dataclass

import numpy as np

from skuq._systems import UncertainAnalysis
from skuq._utils._typing import Array
from skuq.ouu._outcome import CONVERGED, INACCURATE, INFEASIBLE, Outcome
from skuq.ouu._problem import ScaledProblem
from skuq.ouu._search import INNER_TOLERANCE, BoxSearch

_LONGEST_MOVE = 0.1  # as a region's radius: if the optimum is farther off, the rough search cannot be trusted
_AT_EDGE = 0.99  # a move that goes this share of the longest has been stopped by the region
_MOST_ROUNDS = 10  # each costs one fine analysis, and Broyden's method needs few if it converges at all
_PENALTY = 10.0  # for leaving a constraint or a bound; far above the slope of half the move's squared length


@dataclass(eq=False)
class _CorrectionModel:
    """The cost of a move from `origin`, and then the linearised constraints, as `Functions`.

    The cost is half the squared length in `units` (k,), plus linear penalties: `bound_penalty` (k,) on the move, and
    `slack_penalty` (q - 1,) on the room in each constraint. At `anchor`, the constraints have `anchor_values`.
    """

    origin: Array
    units: Array
    bound_penalty: Array
    slack_penalty: Array
    anchor: Array
    anchor_values: Array
    jacobian: Array  # of the constraints, (q - 1, k)

    def values(self, t: Array) -> Array:
        move = t - self.origin
        constraints = self._constraints(t)
        cost = np.sum(np.square(move / self.units)) / 2 + self.bound_penalty @ move - self.slack_penalty @ constraints
        return np.r_[cost, constraints]

    def gradients(self, t: Array) -> Array:
        of_cost = (t - self.origin) / self.units**2 + self.bound_penalty - self.slack_penalty @ self.jacobian
        return np.vstack([of_cost, self.jacobian])

    def update(self, t: Array, constraints: Array) -> None:
        """Make the linearisation pass through the constraints' values at another point, by Broyden's update."""
        step = (t - self.anchor) / self.units
        self.jacobian += np.outer(constraints - self._constraints(t), step / self.units) / (step @ step)
        self.anchor = t
        self.anchor_values = constraints

    def _constraints(self, t: Array) -> Array:
        return self.anchor_values + self.jacobian @ (t - self.anchor)


def correct_optimum(problem: ScaledProblem, rough: Outcome, gradients: Array, finer: UncertainAnalysis) -> Outcome:
    """Make `finer` the full analysis, and move until its constraints hold, and those that were active are so again.

    It starts from the rough `gradients` (q, k), and takes no sensitivities. The objective is stationary along the
    constraints, so the choice among such moves hardly matters to it.
    """
    t = rough.t
    scales = rough.scales
    active = problem.active(problem.truth.values(t), scales)
    problem.rely_on(t)
    problem.set_full_analysis(finer)
    problem.check_start(problem.truth, t)
    problem.record(t)
    if rough.status not in (CONVERGED, INFEASIBLE):
        return rough

    model = _correction_model(problem, rough, active, gradients)
    region = problem.region(t, _LONGEST_MOVE)
    model_scales = np.r_[_PENALTY, scales[1:]]
    search = BoxSearch(problem, model, t, region, _LONGEST_MOVE, model_scales, problem.slack / INNER_TOLERANCE)
    for _ in range(_MOST_ROUNDS):
        trial, status = search.run(t)
        is_feasible = problem.is_feasible(problem.truth.values(t), scales)
        if is_feasible and problem.distance(t, trial) <= problem.tol:
            if problem.reach(rough.t, t) < _AT_EDGE * _LONGEST_MOVE:
                return Outcome(t, CONVERGED, scales)
            break
        if status == INFEASIBLE or np.array_equal(t, trial) or not np.isfinite(problem.truth.values(trial)).all():
            break
        t = trial
        problem.record(t)
        model.update(t, problem.truth.values(t)[1:])

    if rough.status == INFEASIBLE and not is_feasible:
        return Outcome(t, INFEASIBLE, scales)
    message = "The search's polynomial is not accurate enough: the full analysis disagrees with it. Raise its degree."
    return Outcome(t, INACCURATE, scales, message)


def _correction_model(problem: ScaledProblem, rough: Outcome, active: Array, gradients: Array) -> _CorrectionModel:
    """Return the model at the rough optimum, which lies on its active bounds and constraints: leaving them costs."""
    t = rough.t
    units = problem.step_units(t)
    inwards = np.select([t == 0, t == 1], [1.0, -1.0]) / units
    return _CorrectionModel(
        origin=t,
        units=units,
        bound_penalty=_PENALTY * (1 + active.sum()) * inwards,  # more than all the constraints together could repay
        slack_penalty=_PENALTY * active / rough.scales[1:],
        anchor=t,
        anchor_values=problem.truth.values(t)[1:],
        jacobian=gradients[1:].copy(),
    )
