"""Whether runs explore the distribution that was stated for them.

Validation cannot tell: a fit may predict every run from the others, and know nothing of where the inputs really lie.
"""

import numpy as np
from scipy import special, stats

from skuq._utils._typing import Array
from skuq.inputs import Continuous, Inputs, Marginal, Nataf, correlated_pair
from skuq.simulation import RunTable

_MAX_ROWS = 500  # of a longer table, enough to see a correlation
_IMPOSSIBLE_SCORE = 8.0
_CHANCE = 1e-5  # of a false alarm for one input of a random sample


def gap_in_runs(inputs: Inputs, table: RunTable, degrees: Array) -> str:
    """Describe what the runs leave unexplored, for terms up to `degrees` (d,); empty if nothing stands out."""
    joint, X = inputs._joint, table.X if table.weights is None else table.X[table.weights > 0]
    if inputs._learnt or not isinstance(joint, Nataf):
        return ""
    has_slopes, varied = table.gradients is not None, np.flatnonzero(degrees)
    for i in varied:
        if gap := _gap_in_column(joint.marginals[i], np.unique(X[:, i]), len(X), 0 if has_slopes else degrees[i]):
            return f"Input {inputs.names[i]!r} is {joint.marginals[i]}, but {gap}"
    if has_slopes or len(varied) < 2:
        return ""
    if degrees.max() > 1 and len(X) > 2 * len(varied) and _is_one_at_a_time(X[:, varied]):
        return "The runs vary one input at a time, so they cannot show interactions"
    if pair := correlated_pair(joint.to_standard(X[:: 1 + len(X) // _MAX_ROWS]), inputs.names, least=0.95):
        return f"Inputs {pair[0]!r} and {pair[1]!r} move together in the runs, far more than their distribution says"
    return ""


def _gap_in_column(marginal: Marginal, values: Array, n_runs: int, degree: int) -> str:
    """Judge one input by its distinct values, which are ascending."""
    n = len(values)
    if n <= min(degree, 2) and n < n_runs:
        return (
            f"every run has it at {values[0]:g}, which cannot show its effect"
            if n == 1
            else f"the runs have it only at {values[0]:g} and {values[1]:g}, which cannot show a curve"
        )
    if not isinstance(marginal, Continuous):
        return ""
    marks, (_, above, below, *far) = values[[0, n // 4, -1 - n // 4, -1]], marginal.probes
    if marks[0] < below and above < marks[3] and min(far) < marks[1] and marks[2] < max(far):
        return ""  # the usual case, seen without SciPy's slower functions
    with np.errstate(all="ignore"):
        low, lower, upper, high = marginal.to_normal(marks)
    span = f"its runs, from {values[0]:g} to {values[-1]:g},"
    if n > 8 and any(_IMPOSSIBLE_SCORE < abs(score) < np.inf for score in (lower, upper)):
        return f"{span} go far beyond that; check the units"
    share = special.ndtr(high) - special.ndtr(low)
    if share < 0.5 and n * share ** (n - 1) < _CHANCE:  # a bound on the chance that n draws span so little
        return f"{span} span only {share:.0%} of that distribution"
    return ""


def _is_one_at_a_time(X: Array) -> bool:
    """Say whether each row differs from the commonest values in one column at most."""
    if np.count_nonzero(X[0] != X[1]) > 2:  # most tables end here
        return False
    return bool(np.count_nonzero(stats.mode(X).mode != X, axis=1).max() <= 1)
