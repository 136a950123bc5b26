"""What the user is told of a search: the result, its message and its history."""

import numpy as np
import pandas as pd
from scipy.optimize import OptimizeResult

from skuq._systems import named_parameters, violation
from skuq._utils._warnings import warn
from skuq.ouu._finding import Finding
from skuq.ouu._journal import Entry
from skuq.ouu._problem import ScaledProblem

_LAST_COLUMNS = ("violation", "trust_radius", "accepted", "n_evaluations", "n_gradient_evaluations")


def report(finding: Finding) -> OptimizeResult:
    """Return the result, with a warning unless it is a success."""
    problem = finding.problem
    journal = problem.journal
    if not finding.is_success:
        warn(finding.message)
    is_doubted = problem.warn_of_doubts(finding.iterate.t)
    if finding.is_success and finding.is_misjudged and not is_doubted:  # a doubt would have the same cause and cure
        warn(finding.message)
    if not np.array_equal(journal.entries[-1].iterate.s, finding.iterate.s):
        journal.add(finding.iterate)

    values, intervals = finding.measures
    return OptimizeResult(
        x=finding.iterate.s,
        parameters=named_parameters(problem.system, finding.iterate.s),
        fun=float(values[0]),
        fun_interval=intervals[0],
        constraints=values[1:],
        constraint_intervals=intervals[1:],
        success=finding.is_success,
        verified=finding.is_verified,
        status=finding.status,
        message=finding.message,
        nit=len(journal.entries) - 1,
        n_evaluations=journal.n_evaluations,
        n_gradient_evaluations=journal.n_gradient_evaluations,
        n_check_evaluations=journal.n_check_evaluations,
        history=_history(problem),
    )


def _history(problem: ScaledProblem) -> pd.DataFrame:
    """Tabulate the iterates: the parameters, the objective, each constraint's measure, and then `_LAST_COLUMNS`."""
    taken = ("fun", *_LAST_COLUMNS)
    parameters = [f"{name} (parameter)" if name in taken else name for name in problem.system.parameter_names]
    columns = [*parameters, "fun", *map(repr, problem.constraints), *_LAST_COLUMNS]
    rows = [_row(problem, entry) for entry in problem.journal.entries]
    return pd.DataFrame(rows, columns=columns).rename_axis("iteration")


def _row(problem: ScaledProblem, entry: Entry) -> list[float]:
    iterate = entry.iterate
    worst_violation = max(map(violation, problem.constraints, iterate.stated_values[1:]), default=0.0)
    return [
        *iterate.s,
        *iterate.stated_values,
        worst_violation,
        iterate.radius,
        iterate.is_accepted,
        entry.n_evaluations,
        entry.n_gradient_evaluations,
    ]
