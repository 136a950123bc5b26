"""A check that a search ended at an optimum, and not because its sensitivities led nowhere."""

import numpy as np

from skuq._systems import has_gradient
from skuq._utils._typing import Array
from skuq.ouu._program import CONVERGED, INFEASIBLE, STALLED, Outcome, ScaledProblem

_NEARBY = 30  # tolerances within which the measures should follow their slopes
_MISMATCH = 0.1  # of the steepest slope that the search met


def check_slopes(program: ScaledProblem, outcome: Outcome) -> Outcome:
    """Turn a verdict into a stall if the measures near the result contradict their sensitivities.

    A wrong gradient, or differences of a noisy model, make every step fail until the steps are short, which looks
    like convergence. The failed steps show it. Only then is one more analysis made, to rule out curvature or a kink.
    """
    truth, tol = program.truth, program.tol
    if any(program.distance(outcome.t, truth.valued[key]) < _NEARBY * tol for key in truth.failures):
        return outcome._replace(status=STALLED, message="The search stalled beside parameters where the model fails.")
    if outcome.status not in (CONVERGED, INFEASIBLE) or not truth.sloped:
        return outcome
    t = min(truth.sloped.values(), key=lambda other: program.distance(outcome.t, other))
    shortest = max(tol / 100, 0 if has_gradient(program.system) else 3 * program.system.difference_step)
    nearby = [other for other in truth.valued.values() if shortest < program.distance(t, other) < _NEARBY * tol]
    if not nearby or program.distance(outcome.t, t) > _NEARBY * tol:
        return outcome
    step = max(nearby, key=lambda other: program.distance(t, other)) - t
    steepest = np.max([np.abs(truth.gradients(other)) for other in list(truth.sloped.values())], axis=0)
    values, expected = truth.values(t), truth.gradients(t) @ step
    margin = _MISMATCH * steepest @ np.abs(step) + 1e-9 * np.abs(values)

    def excess(fraction: float) -> Array:
        return (truth.values(t + fraction * step) - values) / fraction - expected

    ahead = excess(1)
    wrong = program.binding(values, outcome.scales) & (np.abs(ahead) > margin)
    if wrong.any():
        # A true slope lies between the differences ahead and behind. At a bound, the latter is extrapolated.
        has_room = np.all((t - step >= 0) & (t - step <= 1))
        behind = excess(-1) if has_room else 4 * excess(0.5) - 3 * ahead
        wrong &= np.sign(ahead) * behind > margin
    if not wrong.any():
        return outcome
    cause = "Check the model's gradient."
    if not has_gradient(program.system):
        cause = "If the model is noisy, raise the system's difference_step to the square root of its relative noise."
    message = f"The search stalled: near its result, the measures do not follow their sensitivities. {cause}"
    return outcome._replace(status=STALLED, message=message)
