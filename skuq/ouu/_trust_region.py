"""The one trust-region loop, which manages a corrected model of the measures."""

import numpy as np

from skuq._utils._typing import Array
from skuq._utils._validation import check_between
from skuq.ouu._corrected import CorrectedModel
from skuq.ouu._outcome import CONVERGED, EXHAUSTED, INFEASIBLE, STALLED, Outcome
from skuq.ouu._problem import ScaledProblem
from skuq.ouu._search import search_region

# The gain in merit that a step achieves, over the gain predicted. The middle two are the customary values.
_MISLEADING = -1  # the merit lost as much as it should have gained
_POOR = 0.25
_GOOD = 0.75
_ACCEPTABLE = 1e-3  # the step's runs have been paid for, so almost any gain is kept

# What multiplies the radius: the customary factors, which a few steps undo if they were wrong.
_SHRINK = 0.5
_SHRINK_HARD = 0.25
_GROW = 2
_OVERSIZED = 8  # a radius this many times the step's reach is more than the search needs
_SMALLEST_TRIMMED = 200  # tolerances: trimming a smaller radius could end the search before its time

_NEWTON_REFINEMENT = 30  # a quasi-Newton step falls short while its curvature is too high, so it must be this shorter
_NEGLIGIBLE_REPAIR = 100  # a step towards feasibility matters until it is this many times shorter than the slack
_CLEAR_GAP = 2  # slacks: a constraint with more room than this is inactive
_CLOSED_GAP = 0.5  # slacks: and one with less than this is active

_RESCALING = 4  # the factor by which a scale must change before the merit follows it
_PENALTY_MARGIN = 1.5  # over the penalty at which a step towards feasibility would only break even


def trust_region(
    problem: ScaledProblem,
    model: CorrectedModel,
    radius: float,
    max_iter: int,
    warm_start: Array | None = None,
    final_radius: float = 1.0,
) -> Outcome:
    """Minimise the model within a radius, analyse the step in full, and keep it if a merit function falls.

    Where the model has no feasible point in the region, the step and the merit serve feasibility alone. After a
    warm start the model is believed, so its slopes are not matched until it has had one step. A model whose
    slopes improve as the region shrinks is not believed to have finished until the radius is `final_radius`.
    """
    t = problem.start if warm_start is None else warm_start
    problem.check_start(problem.truth, t)
    problem.record(t, radius)
    model.move_to(t, radius, match_slopes=warm_start is None)
    merit = _Merit(problem)
    n_steps = 0
    while True:
        values = problem.truth.values(t)
        scales = problem.scales(model, t)
        proposal = search_region(problem, model, t, radius, scales)
        trial = proposal.t
        reach = problem.reach(t, trial)
        predicted = model.values(trial)
        is_restoring = proposal.status == INFEASIBLE
        merit.adapt(values, predicted, scales, is_restoring)
        predicted_gain = merit(values) - merit(predicted)

        is_stuck = is_restoring and predicted_gain < problem.tol * min(radius, merit(values))
        if is_stuck or _is_negligible(problem, model, t, trial, radius, scales):
            if model.has_current_slopes and radius <= final_radius:
                if not problem.is_feasible(values, scales):
                    return Outcome(t, INFEASIBLE, scales)
                return Outcome(t, STALLED if proposal.status == STALLED else CONVERGED, scales)
            radius = min(radius, final_radius)  # and ask again, of the best model that there can be
        elif not predicted_gain > 0:  # the search of the model went astray, which is less likely in a smaller region
            radius = _SHRINK_HARD * reach
        elif n_steps == max_iter:
            return Outcome(t, EXHAUSTED, scales)
        else:
            n_steps += 1
            achieved = problem.truth.values(trial)
            ratio = (merit(values) - merit(achieved)) / predicted_gain if np.isfinite(achieved).all() else -np.inf
            is_accepted = bool(ratio > _ACCEPTABLE)
            problem.record(trial, radius, is_accepted)
            if model.has_current_slopes:  # otherwise the slopes are to blame for a poor step, and not the radius
                radius = _next_radius(radius, reach, ratio, problem.tol)
                if not is_accepted:
                    model.bend_through(trial)
            if is_accepted:
                t = trial
        model.move_to(t, radius)


def check_radius(radius: float, tol: float) -> float:
    """Return a user's first radius. It must allow a step that is not negligible, and 1 covers the whole range."""
    return min(check_between("radius", radius, 2 * tol), 1.0)


def _is_negligible(
    problem: ScaledProblem, model: CorrectedModel, t: Array, trial: Array, radius: float, scales: Array
) -> bool:
    """Say whether the step from t to a trial point is too short to be worth a full analysis."""
    values = problem.truth.values(t)
    slacks = problem.slack * scales[1:]
    was_inactive = values[1:] < -_CLEAR_GAP * slacks
    becomes_active = model.values(trial)[1:] > -_CLOSED_GAP * slacks
    closes_gap = radius > problem.tol and np.any(was_inactive & becomes_active)
    is_interior = problem.reach(t, trial) < radius / 2

    if closes_gap or not problem.is_feasible(values, scales):  # constraints are to be met more closely than `tol`
        shortest = problem.slack / _NEGLIGIBLE_REPAIR
    elif model.has_curvature and is_interior:
        shortest = problem.tol / _NEWTON_REFINEMENT
    else:
        shortest = problem.tol
    return problem.distance(t, trial) <= shortest


def _next_radius(radius: float, reach: float, ratio: float, tol: float) -> float:
    """Return the radius after a step that went `reach` far, and achieved `ratio` of its predicted gain."""
    if ratio < _POOR:
        return reach * (_SHRINK if ratio > _MISLEADING else _SHRINK_HARD)
    if radius > max(_OVERSIZED * reach, _SMALLEST_TRIMMED * tol):
        return _SHRINK * radius  # a model that is built for the region gains from a smaller one
    if ratio > _GOOD:
        return min(max(_GROW * reach, radius), 1.0)
    return radius


class _Merit:
    """The objective plus a penalty on the sum of the violations, both in units of a step; or that sum alone."""

    def __init__(self, problem: ScaledProblem) -> None:
        self._problem = problem
        self._scales = np.empty(0)  # until the first call of `adapt`
        self._penalty = 0.0
        self._is_restoring = False

    def __call__(self, values: Array) -> float:
        if self._is_restoring:
            return self._violation(values)
        return float(values[0] / self._scales[0] + self._penalty * self._violation(values))

    def adapt(self, values: Array, predicted: Array, scales: Array, is_restoring: bool) -> None:
        """Prepare to judge a step from `values` to `predicted`: raise the penalty until feasibility is worth it."""
        # A merit that changed at every step could go round in circles, so the scales follow only large changes.
        if not self._scales.size or np.any(np.abs(np.log(scales / self._scales)) > np.log(_RESCALING)):
            self._scales = scales
            self._penalty = 1.0
        self._is_restoring = is_restoring
        violation_drop = self._violation(values) - self._violation(predicted)
        objective_rise = (predicted - values)[0] / self._scales[0]
        if not is_restoring and violation_drop > 0 and not self._problem.is_feasible(values, scales):
            self._penalty = max(self._penalty, _PENALTY_MARGIN * objective_rise / violation_drop)

    def _violation(self, values: Array) -> float:
        return self._problem.total_violation(values, self._scales)
