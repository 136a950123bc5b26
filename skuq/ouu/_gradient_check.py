"""A check that a search ended at an optimum, and not because its sensitivities led nowhere."""

import numpy as np

from skuq._systems import has_gradient
from skuq._utils._typing import Array
from skuq.ouu._outcome import CONVERGED, INFEASIBLE, STALLED, Outcome
from skuq.ouu._problem import ScaledProblem

_NEARBY = 30  # tolerances within which the measures should follow their slopes
_LEAST_DIFFERENCE_STEPS = 3  # over fewer, a noisy model agrees with its own differences
_MISMATCH = 0.1  # of the steepest slope that the search met; the slope at an optimum may be too near zero to judge by
_ROUNDING = 1e-9  # a change, relative to a measure's value, that the analysis' own arithmetic may cause


def check_convergence(problem: ScaledProblem, outcome: Outcome) -> Outcome:
    """Turn a verdict into a stall if the model fails near the result, or the measures contradict their sensitivities.

    A wrong gradient, or differences of a noisy model, make every step fail until the steps are short, which looks
    like convergence. The failed steps show it. Only then is one more analysis made, to rule out curvature or a kink.
    """
    failed_points = [problem.truth.value_points[key] for key in problem.truth.failures]
    if any(problem.distance(outcome.t, point) < _NEARBY * problem.tol for point in failed_points):
        return outcome._replace(status=STALLED, message="The search stalled beside parameters where the model fails.")
    if outcome.status not in (CONVERGED, INFEASIBLE):
        return outcome
    tried = _step_already_tried(problem, outcome.t)
    if tried is None or not _contradicts_gradients(problem, *tried, outcome.scales):
        return outcome
    if has_gradient(problem.system):
        advice = "Check the model's gradient."
    else:
        advice = "If the model is noisy, raise the system's difference_step to the square root of its relative noise."
    message = f"The search stalled: near its result, the measures do not follow their sensitivities. {advice}"
    return outcome._replace(status=STALLED, message=message)


def _step_already_tried(problem: ScaledProblem, result: Array) -> tuple[Array, Array] | None:
    """Return a point near the result with known gradients, and the longest nearby step from it to known values."""
    truth = problem.truth
    if not truth.gradient_points:
        return None
    t = min(truth.gradient_points.values(), key=lambda point: problem.distance(result, point))
    longest = _NEARBY * problem.tol
    shortest = problem.slack
    if not has_gradient(problem.system):
        shortest = max(shortest, _LEAST_DIFFERENCE_STEPS * problem.system.difference_step)
    ends = [point for point in truth.value_points.values() if shortest < problem.distance(t, point) < longest]
    if not ends or problem.distance(result, t) > longest:
        return None
    farthest = max(ends, key=lambda point: problem.distance(t, point))
    return t, farthest - t


def _contradicts_gradients(problem: ScaledProblem, t: Array, step: Array, scales: Array) -> bool:
    """Say whether the objective or an active constraint changes along a step from t as its gradient cannot explain."""
    truth = problem.truth
    met = [truth.gradients(point) for point in list(truth.gradient_points.values())]
    steepest = np.abs(met).max(axis=0)
    values = truth.values(t)
    expected = truth.gradients(t) @ step
    margin = _MISMATCH * steepest @ np.abs(step) + _ROUNDING * np.abs(values)

    def excess(fraction: float) -> Array:
        """Return the difference quotient over a fraction of the step, less the gradient's; both per whole step."""
        return (truth.values(t + fraction * step) - values) / fraction - expected

    ahead = excess(1)
    matters = np.r_[True, problem.active(values, scales)]
    suspects = matters & (np.abs(ahead) > margin)
    if not suspects.any():
        return False
    # A true slope lies between the quotients ahead and behind, so their excesses differ in sign. With no room
    # behind, that excess is extrapolated along the line through the fractions 1 and 1/2.
    has_room = np.all((t - step >= 0) & (t - step <= 1))
    behind = excess(-1) if has_room else 4 * excess(0.5) - 3 * ahead
    return bool(np.any(suspects & (np.sign(ahead) * behind > margin)))
