"""Turn what a user gives for one input into a marginal, or say why it is none."""

from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

import numpy as np
from scipy import special, stats

from skuq.inputs._univariate._categorical import Categorical, Factor
from skuq.inputs._univariate._continuous import Continuous
from skuq.inputs._univariate._discrete import Discrete
from skuq.inputs._univariate._marginal import Marginal
from skuq.inputs._univariate._scipy import RandomVariable, frozen_parameters, is_discrete, is_new_style
from skuq.inputs._univariate._shapes import PROBE_SCORES

_NEEDED_METHODS = ("ppf", "isf", "cdf", "sf", "support", "mean", "std")
_INVERSE_TOLERANCE = 1e-3  # in probability: a tabulated quantile function is within this, and a mistaken one is not
_ROUNDING_ULPS = 64  # of a quantile; next to a pole, its last digits hold much of the probability


@contextmanager
def naming_input(name: str) -> Iterator[None]:
    """Put an input's name before the complaint of its marginal, which does not know it."""
    try:
        yield
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"Input {name!r}: {str(error).rstrip('.')}.") from error


def as_marginal(given: Any) -> Marginal:
    """Read a number, or a SciPy distribution of either style. Errors are worded to follow the input's name."""
    if isinstance(given, Marginal):
        return given
    if isinstance(given, Categorical):
        return Factor.of(given)
    if isinstance(given, Real):
        if not np.isfinite(float(given)):
            raise ValueError(f"a fixed value must be finite; got {given}")
        return Discrete(np.array([float(given)]), np.ones(1))
    distribution = RandomVariable(given) if is_new_style(given) else given
    _check_parameters(distribution)
    if is_discrete(distribution):
        return Discrete.from_distribution(distribution)
    marginal = Continuous(distribution)
    _check_spread(marginal)
    if frozen_parameters(distribution) is None:  # SciPy tests its own families
        _check_quantiles(marginal)
    return marginal


def _check_parameters(given: Any) -> None:
    """Require one distribution, with all its parameters, and valid ones."""
    is_family = isinstance(given, stats.rv_continuous | stats.rv_discrete)
    if is_family and given.numargs and not hasattr(given, "xk"):  # `xk` marks a table of values, which is complete
        raise TypeError(f"it lacks its parameters; write stats.{given.name}({given.shapes})")
    if not all(hasattr(given, name) for name in _NEEDED_METHODS):
        raise TypeError(f"it must be a univariate SciPy distribution or a number; got {given!r}")
    with np.errstate(all="ignore"):
        low, high = given.support()
    if np.ndim(low) or np.ndim(high):
        raise ValueError("its parameters are arrays; give one distribution for each input")
    if not low <= high:  # SciPy answers invalid parameters with NaN
        raise ValueError(
            "its parameters are invalid, as with swapped bounds or a scale that is not positive "
            "(stats.uniform takes the lower bound and the width)"
        )


def _check_spread(marginal: Continuous) -> None:
    """Require finite quantiles that differ."""
    _, above, below = marginal.probes[:3]
    has_spread = np.isfinite(marginal.probes).all() and above > below
    # A lognormal overflows when its log-space parameters were given in the variable's own units.
    if not has_spread or (marginal.kind == "lognormal" and not np.isfinite(marginal.moments[1])):
        raise ValueError(
            f"{marginal} overflows or has no spread. If its parameters were meant as a mean and a standard "
            "deviation, use from_moments; to hold an input fixed, give a number"
        )


def _check_quantiles(marginal: Continuous) -> None:
    """Require the quantile function to invert the distribution function."""
    levels = special.ndtr(PROBE_SCORES)
    rounding = _ROUNDING_ULPS * np.spacing(np.abs(marginal.probes))
    with np.errstate(all="ignore"):
        just_below = marginal.distribution.cdf(marginal.probes - rounding)
        just_above = marginal.distribution.cdf(marginal.probes + rounding)
    is_inverse = (just_below - _INVERSE_TOLERANCE <= levels) & (levels <= just_above + _INVERSE_TOLERANCE)
    if not is_inverse.all():
        i = np.argmin(is_inverse)
        raise ValueError(
            f"the quantiles of {marginal} contradict its distribution function, which is {just_above[i]:.4g} at the "
            f"{levels[i]:.4g} quantile"
        )
