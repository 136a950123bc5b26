"""Probabilities of failure by subset simulation of the model itself."""

from typing import Any

import numpy as np
from scipy import special, stats

from skuq._normal_space import Levels
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import as_seed, check_between, check_integer, check_size
from skuq._utils._warnings import DataWarning, warn
from skuq.reliability._checks import warn_of
from skuq.reliability._drivers import importance
from skuq.reliability._limit_state import LimitState
from skuq.reliability._result import ReliabilityResult

_FEWEST_SAMPLES = 50  # leaves a dozen to seed each level
_LEAST_PROBABILITY = 1e-20  # far beyond any input's known tail, and each level further costs as much as the first
_FEWEST_FAMILIES = 4  # with fewer, their scatter says next to nothing
_NEARER_SCOUTS = 0.1  # of scouts that share the chains' region, only about one in n_samples is nearer than them all


def subset_simulation(
    model: Any,
    inputs: Any,
    threshold: float,
    *,
    tail: str = "lower",
    output: int | str | None = None,
    n_samples: int = 2000,
    confidence: float = 0.95,
    random_state: Seed = None,
) -> ReliabilityResult:
    """Estimate a probability of failure of a cheap model, with any number of inputs, by subset simulation.

    A population of points walks out to the threshold in levels. At each, the quarter nearest to failure is copied,
    and the copies part by six Markov moves. The probability is the product of the shares that were kept.

    Parameters
    ----------
    model : callable, Simulator or fitted surrogate
        Maps points (n, d) to responses (n,) or (n, m).
    inputs : Inputs, dict or list
        The distribution of the inputs. None takes that of a fitted surrogate.
    threshold : float
        The response at which failure begins.
    tail : {"lower", "upper"}, default="lower"
        Whether failure is a response below the threshold or above it.
    output : int or str, optional
        The output to use, by name or position, if the model has several; -1 is the last.
    n_samples : int, default=2000
        The size of the population. Each factor of ten in the probability takes about ten times as many runs.
    confidence : float, default=0.95
        That of the interval.
    random_state : int, Generator or RandomState, optional
        The seed.

    Returns
    -------
    ReliabilityResult
        With `standard_error`, `interval` and `importance`. The error comes from the family tree of the points, so it
        allows for their correlation both within the levels and between them. If no point fails there is a warning,
        and the probability is the interval's upper end.

    References
    ----------
    S.-K. Au and J. L. Beck, "Estimation of small failure probabilities in high dimensions by subset simulation" (2001).

    H. P. Chan and T. L. Lai, "A general theory of particle filters in hidden Markov models and some applications"
    (2013), for the variance.

    Examples
    --------
    The exact probability is 3.17e-5:

    >>> from scipy import stats
    >>> from skuq.reliability import subset_simulation
    >>> result = subset_simulation(lambda X: X.sum(axis=1), [stats.norm()] * 25, 20, tail="upper", random_state=0)
    >>> low, high = result.interval
    >>> low < 3.17e-5 < high < 2 * low
    True
    """
    state = LimitState(model, inputs, threshold, tail, output)
    n_samples = check_integer("n_samples", n_samples, _FEWEST_SAMPLES)
    check_size("The population", n_samples, len(state.inputs), "Lower n_samples.")
    confidence = check_between("confidence", confidence, 0, 1)
    excess = _SampledExcess(state)
    levels = Levels(excess, len(state.inputs), as_seed(random_state), n_samples)
    level = levels.for_threshold(0, _LEAST_PROBABILITY)
    fails = levels.values[level] > 0
    failures = levels.populations[level][fails]

    if level and fails.any():
        probability = levels.masses[level] * float(fails.mean())
        relative_error, n_families = _error_from_families(levels.founders[level][fails], n_samples)
        # The estimate is a product, so its logarithm is the more nearly normal.
        factor = np.exp(stats.t.ppf((1 + confidence) / 2, max(n_families - 1, 1)) * relative_error)
        interval = (float(probability / factor), min(float(probability * factor), 1.0))
        excess.are_scouts = True
        doubts = [_doubt_of_families(n_families), _doubt_of_branches(levels, level)]
    else:
        exact = stats.binomtest(int(fails.sum()), n_samples).proportion_ci(confidence)
        interval = (levels.masses[level] * float(exact.low), levels.masses[level] * float(exact.high))
        probability = float(fails.mean()) if fails.any() else interval[1]
        relative_error = np.sqrt((1 - fails.mean()) / fails.sum()) if fails.any() else np.nan
        doubts = [] if fails.any() else [f"no run crossed {state.threshold:g}, so the probability is an upper bound"]
    if excess.n_undefined:
        warn(f"{excess.n_undefined:,} of {state.n_evaluations:,} runs failed, and count as safe.", DataWarning)
    warn_of("subset_simulation", doubts)
    no_points = np.empty((0, len(state.inputs)))
    return ReliabilityResult(
        "subset_simulation",
        probability,
        -float(special.ndtri(probability)),
        state.n_evaluations,
        state.inputs.names,
        no_points,
        no_points,
        standard_error=float(probability * relative_error),
        interval=interval,
        converged=not any(doubts),
        importance=importance(state.inputs, failures, np.ones(len(failures))),
    )


class _SampledExcess:
    """The excess at normal points of all the inputs. A failed run is as far from failure as can be."""

    def __init__(self, state: LimitState) -> None:
        self._state = state
        self.are_scouts = False
        self.n_undefined = 0

    def __call__(self, U: Array) -> Array:
        with np.errstate(all="ignore"):
            X = self._state.joint.from_normal(U)
        finite = np.isfinite(X).all(axis=1)
        values = np.full(len(U), -np.inf)
        values[finite] = self._state.excess(X[finite], lenient=self.are_scouts)
        is_undefined = np.isnan(values)
        # Scouts go where the inputs hardly ever do, so the model need not work there.
        self.n_undefined += 0 if self.are_scouts else int(is_undefined.sum())
        return np.where(is_undefined, -np.inf, values)


def _error_from_families(founders: Array, n_samples: int) -> tuple[float, float]:
    """Return the relative standard error and the effective number of families, from the failures' founders (k,).

    The founders were drawn independently, so the estimate is in effect the mean of their families' contributions.
    """
    shares = np.bincount(founders, minlength=n_samples) / len(founders)
    squares = np.square(shares - 1 / n_samples)
    return float(np.sqrt(squares.sum())), float(1 / np.square(shares).sum())


def _doubt_of_families(n_families: float) -> str:
    if n_families >= _FEWEST_FAMILIES:
        return ""
    return "the failures descend from very few points, so the interval is rough; more n_samples would help"


def _doubt_of_branches(levels: Levels, level: int) -> str:
    """Compare the last level with scouts, which reach it from outside and so find a branch that died out on the way."""
    scouts = levels.scouts(level)
    nearest = np.linalg.norm(levels.populations[level], axis=1).min()
    if not len(scouts) or np.mean(np.linalg.norm(scouts, axis=1) < nearest) < _NEARER_SCOUTS:
        return ""
    return "there is a likelier way to fail, which the response gives no sign of until it is near"
