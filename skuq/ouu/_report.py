"""What the user is told of a search: the result, its message and its history."""

import numpy as np
import pandas as pd
from scipy.optimize import OptimizeResult

from skuq._systems import named_parameters, violation
from skuq._utils._warnings import warn
from skuq.ouu._outcome import CONVERGED, EXHAUSTED, INFEASIBLE, STALLED, Outcome
from skuq.ouu._problem import Iterate, ScaledProblem

# An inaccurate outcome always brings a message of its own.
_MESSAGES = {
    CONVERGED: "Converged.",
    EXHAUSTED: "Not converged within max_iter iterations.",
    INFEASIBLE: "The problem appears to be infeasible: no nearby point violates the constraints less.",
    STALLED: "The search stalled: the measures may not be smooth, or the constraints may be redundant.",
}
_LAST_COLUMNS = ("violation", "trust_radius", "accepted", "n_evaluations", "n_gradient_evaluations")


def report(problem: ScaledProblem, outcome: Outcome) -> OptimizeResult:
    """Report a fully analysed point. Whatever the search believes, it has failed if a constraint does not hold."""
    t = outcome.t
    stated = problem.stated_values(t)
    violated = np.flatnonzero(~problem.holds(problem.truth.values(t), outcome.scales))
    if outcome.status == CONVERGED and len(violated):
        outcome = Outcome(t, INFEASIBLE, outcome.scales)

    message = outcome.message or _MESSAGES[outcome.status]
    for i in violated:
        message += f" The constraint {problem.constraints[i]!r} is violated: its measure is {stated[1 + i]:.8g}."
    if outcome.status != CONVERGED:
        warn(message)
    problem.warn_of_doubts(t)

    s = problem.parameters(t)
    return OptimizeResult(
        x=s,
        parameters=named_parameters(problem.system, s),
        fun=float(stated[0]),
        constraints=stated[1:],
        success=outcome.status == CONVERGED,
        status=outcome.status,
        message=message,
        nit=len(problem.iterates) - 1,
        n_evaluations=problem.analysis.n_evaluations,
        n_gradient_evaluations=problem.analysis.n_gradient_evaluations,
        history=_history(problem),
    )


def _history(problem: ScaledProblem) -> pd.DataFrame:
    """Tabulate the iterates: the parameters, the objective, each constraint's measure, and then `_LAST_COLUMNS`."""
    taken = ("fun", *_LAST_COLUMNS)
    parameters = [f"{name} (parameter)" if name in taken else name for name in problem.system.parameter_names]
    columns = [*parameters, "fun", *map(repr, problem.constraints), *_LAST_COLUMNS]
    rows = [_row(problem, iterate) for iterate in problem.iterates]
    return pd.DataFrame(rows, columns=columns).rename_axis("iteration")


def _row(problem: ScaledProblem, iterate: Iterate) -> list[float]:
    worst_violation = max(map(violation, problem.constraints, iterate.stated_values[1:]), default=0.0)
    return [
        *iterate.s,
        *iterate.stated_values,
        worst_violation,
        iterate.radius,
        iterate.is_accepted,
        iterate.n_evaluations,
        iterate.n_gradient_evaluations,
    ]
