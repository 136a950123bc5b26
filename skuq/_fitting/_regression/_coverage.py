"""Whether runs explore the distribution that was stated for them.

Validation cannot tell: a fit may predict every run from the others, and know nothing of where the inputs really lie.
"""

import numpy as np
from scipy import special, stats

from skuq._utils._typing import Array
from skuq._utils._validation import listing
from skuq.inputs import Continuous, Discrete, Factor, Inputs, Marginal, correlated_pair, joint_of, were_learnt
from skuq.simulation import RunTable

_MAX_ROWS = 500  # of a longer table, enough to see a correlation
_LOCKSTEP = 0.95  # a correlation so high that the two inputs' effects cannot be told apart
_IMPOSSIBLE_SCORE = 8.0  # a normal score whose tail holds less than 1e-15
_FEW_VALUES = 8  # among no more than these, a quartile may be a run that was put far out on purpose
_UNREACHED = 0.15  # of an input's probability; runs that leave less beyond their ends are left alone
_MOST_EXCUSED = 0.5  # however many runs have failed
_CHANCE = 2e-3  # of a false alarm at one end of any input, for a random sample


def gap_in_runs(inputs: Inputs, runs: RunTable, degrees: Array, n_made: int) -> str:
    """Describe what good runs leave unexplored, for terms up to `degrees` (d,); empty if nothing stands out.

    `n_made` also counts those that failed, of which the user has been told.
    """
    joint = joint_of(inputs)
    if were_learnt(inputs) or not joint.has_marginals:
        return ""
    X = runs.X if runs.weights is None else runs.X[runs.weights > 0]
    has_gradients = runs.gradients is not None  # which show an input's effect without any change in it
    varied = np.flatnonzero(degrees)
    excused = min(_UNREACHED + 1 - len(runs) / n_made, _MOST_EXCUSED)
    for i in varied.tolist():
        marginal = joint.marginal(i)
        assert marginal is not None
        degree = 0 if has_gradients else degrees[i]
        if gap := _gap_in_column(marginal, np.unique(X[:, i]), len(X), degree, excused, _CHANCE / len(varied)):
            return f"Input {inputs.names[i]!r} is {marginal}, but {gap}"
    if has_gradients or len(varied) < 2:
        return ""
    # Fewer runs than a centre and two for each input are a screening, which makes no claim on interactions.
    if degrees.max() > 1 and len(X) > 2 * len(varied) and _is_one_at_a_time(X[:, varied]):
        return "The runs vary one input at a time, so they cannot show interactions"
    if len(joint.correlated) and not joint.is_orthonormal:  # its standard variables may rightly move together
        return ""
    sample = joint.to_standard(X[:: 1 + len(X) // _MAX_ROWS])
    if pair := correlated_pair(sample, inputs.names, least=_LOCKSTEP):
        return f"Inputs {pair[0]!r} and {pair[1]!r} move together in the runs, far more than their distribution says"
    return ""


def _gap_in_column(marginal: Marginal, values: Array, n_runs: int, degree: int, excused: float, chance: float) -> str:
    """Judge one input by its distinct values, which are ascending.

    They may leave the probability `excused` beyond either end. `chance` is that of a false alarm.
    """
    n = len(values)
    if isinstance(marginal, Discrete) and n == len(marginal.values):
        return ""
    if isinstance(marginal, Factor):
        return f"no run has {listing(marginal.levels.decode(np.setdiff1d(marginal.values, values)))}"
    if n <= min(degree, 2) and n < n_runs:
        if n == 1:
            return f"every run has it at {values[0]:g}, which cannot show its effect"
        return f"the runs have it only at {values[0]:g} and {values[1]:g}, which cannot show a curve"
    if not isinstance(marginal, Continuous):
        return ""
    marks = values[[0, n // 4, -1 - n // 4, -1]]  # the ends and the quartiles
    if _is_plainly_covered(marginal, marks):
        return ""
    with np.errstate(all="ignore"):
        lowest, *quartiles, highest = marginal.to_normal(marks)
    span = f"its runs, from {values[0]:g} to {values[-1]:g},"
    # An infinite score is a value outside the support, which has a warning of its own.
    if n > _FEW_VALUES and any(_IMPOSSIBLE_SCORE < abs(score) < np.inf for score in quartiles):
        return f"{span} go far beyond that; check the units"
    missed = special.ndtr([lowest, -highest])
    share = 1 - missed.sum()
    # The chance that n draws all miss one end, or else a bound on the chance that they span so little.
    by_chance = min((1 - missed.max()) ** n, n * share ** (n - 1))
    if (missed.max() > excused or share < _MOST_EXCUSED) and by_chance < chance:
        return f"{span} span only {share:.0%} of that distribution"
    return ""


def _is_plainly_covered(marginal: Continuous, marks: Array) -> bool:
    """Recognise the usual case from cached quantiles, without SciPy's slower functions.

    There, the runs' ends lie beyond the normal scores -1 and 1, and their quartiles within the far tails.
    """
    lowest, lower_quartile, upper_quartile, highest = marks
    _, one_above, one_below, *others = marginal.probes
    spans_the_bulk = lowest < one_below and one_above < highest
    return bool(spans_the_bulk and min(others) < lower_quartile and upper_quartile < max(others))


def _is_one_at_a_time(X: Array) -> bool:
    """Say whether each row differs from the commonest values in one column at most."""
    if np.count_nonzero(X[0] != X[1]) > 2:  # two such rows differ in two columns at most, so most tables end here
        return False
    return bool(np.count_nonzero(stats.mode(X).mode != X, axis=1).max() <= 1)
