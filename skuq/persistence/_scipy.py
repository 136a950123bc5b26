"""SciPy's distributions, stored as the public calls that make them.

Taking one apart has to read SciPy's private attributes, so each recipe is tried out before it is saved. Putting one
together uses public names only, and so does not depend on the version of SciPy that saved it.
"""

import re
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import stats

from skuq._utils._typing import Array
from skuq.inputs import RandomVariable, frozen_parameters
from skuq.persistence._codecs import Codec, Fields, Unstorable
from skuq.persistence._libraries import Unavailable, look_up

Recipe = tuple[Any, ...]  # a name from `_RECIPES`, and then the arguments of that function

# A recipe must give the distribution's quantiles again, in its tails and its middle, to within rounding.
_PROBE_LEVELS = np.array([0.01, 0.3, 0.5, 0.9])
_PROBE_TOLERANCE = 1e-12

# What the installed SciPy has, in the old style (`stats.norm`) and in the new (`stats.Normal`).
_FAMILIES = {
    name: value for name, value in vars(stats).items() if isinstance(value, stats.rv_continuous | stats.rv_discrete)
}
_VARIABLES = {
    name: getattr(stats, name) for name in ("Normal", "Uniform", "Logistic", "Binomial") if hasattr(stats, name)
}


def _family(name: str) -> Any:
    return look_up(_FAMILIES, name, "SciPy", "distribution")


def _variable(name: str, parameters: Fields) -> Any:
    return look_up(_VARIABLES, name, "SciPy", "distribution")(**parameters)


@cache
def _new_style_class(family: str) -> Any:
    """Return the new-style class of an old-style family, which SciPy is slow to make."""
    return stats.make_distribution(_family(family))


_RECIPES: dict[str, Callable[..., Any]] = {
    "family": _family,
    "histogram": lambda heights, edges, density: stats.rv_histogram((heights, edges), density=density),
    "table": lambda values, probabilities: stats.rv_discrete(values=(values, probabilities)),
    "frozen": lambda family, args, keywords: family.freeze(*args, **keywords),
    "variable": _variable,
    "made": lambda family, parameters: _new_style_class(family)(**parameters),
    "mixture": lambda components, weights: stats.Mixture(components, weights=weights),
    "truncated": lambda X, low, high: stats.truncate(X, lb=low, ub=high),
    "affine": lambda X, scale, shift: X * float(scale) + float(shift),
    "order_statistic": lambda X, r, n: stats.order_statistic(X, r=r, n=n),
    "abs": stats.abs,
    "exp": stats.exp,
    "log": stats.log,
    "power": lambda X, exponent: X**exponent,
    "exponential": lambda X, base: float(base) ** X,
    "reciprocal": lambda X: 1 / X,
}
# Given a number in place of a distribution, these would compute with it, which for a power can take forever.
_ARITHMETIC = ("affine", "power", "exponential", "reciprocal")


def is_distribution(value: Any) -> bool:
    """Whether an object is a distribution of one of SciPy's own classes, old or new."""
    return type(value).__module__.startswith("scipy.stats") and (hasattr(value, "ppf") or hasattr(value, "icdf"))


def _old_style_recipe(distribution: Any) -> Recipe:
    """Take apart a frozen distribution, a histogram, a table of probabilities or a bare family."""
    if hasattr(distribution, "dist"):
        named = frozen_parameters(distribution)
        family = _FAMILIES[named[0]] if named else distribution.dist
        return "frozen", family, distribution.args, distribution.kwds
    if isinstance(distribution, stats.rv_histogram):
        heights, edges = distribution._histogram
        is_density = distribution._density
        if is_density is None:  # SciPy's own guess, when it is not told
            widths = np.diff(edges)
            is_density = not np.allclose(widths, widths[0])
        return "histogram", heights, edges, is_density
    if hasattr(distribution, "xk"):
        return "table", distribution.xk, distribution.pk
    return "family", distribution.name


def _new_style_recipe(variable: Any) -> Recipe:
    """Take apart a random variable. Most of their classes are private, and so are told by their names."""
    name = type(variable).__name__
    if name == "Mixture":
        return "mixture", list(variable.components), variable.weights
    if name in (*_VARIABLES, "StandardNormal"):  # SciPy gives the last class to any copy of a Normal
        return "variable", name.removeprefix("Standard"), variable._original_parameters
    if name == "CustomDistribution":  # from `make_distribution`, which names the family only in the docstring
        family = re.findall(r"represents `scipy\.stats\.(\w+)`", variable.__doc__)[0]
        return "made", family, variable._original_parameters
    if name == "TruncatedDistribution":
        return "truncated", variable._dist, variable.lb, variable.ub
    if name == "ShiftedScaledDistribution":
        return "affine", variable._dist, variable.scale, variable.loc
    if name == "OrderStatisticDistribution":
        return "order_statistic", variable._dist, variable.r, variable.n
    if name == "FoldedDistribution":
        return "abs", variable._dist
    return _transform_recipe(variable._g, variable._dist)


def _transform_recipe(function: Any, X: Any) -> Recipe:
    """Tell which monotonic function SciPy has applied to the random variable `X`."""
    if function in (np.exp, np.log):
        return function.__name__, X
    # Any other is a closure, made inside the method of the operator, that holds the other operand.
    operator = function.__qualname__.split(".")[1]
    if operator == "__rtruediv__":
        return "reciprocal", X
    operand = function.__closure__[0].cell_contents
    if operator == "__rpow__":
        return "exponential", X, operand
    if operand % 2 == 0:  # SciPy has folded X to take an even power, and will do so again
        return "power", X._dist, operand
    return "power", X, operand


def _probe(distribution: Any) -> Array:
    """Return a few quantiles, or none for a bare family whose shapes are yet to be given."""
    with np.errstate(all="ignore"):
        if hasattr(distribution, "icdf"):
            return distribution.icdf(_PROBE_LEVELS)
        if getattr(distribution, "numargs", 0):
            return np.zeros(0)
        return distribution.ppf(_PROBE_LEVELS)


def _split(distribution: Any) -> Fields:
    """Return a distribution's recipe, having checked that it gives the same distribution."""
    try:
        if hasattr(distribution, "icdf"):
            # A copy, mended if scikit-learn's clone has damaged it.
            distribution = RandomVariable(distribution).variable
            recipe, *arguments = _new_style_recipe(distribution)
        else:
            recipe, *arguments = _old_style_recipe(distribution)
        fields = {"recipe": recipe, "arguments": arguments}
        remade = _join(fields)
        is_same = np.allclose(_probe(remade), _probe(distribution), rtol=_PROBE_TOLERANCE, atol=0, equal_nan=True)
    except (AttributeError, LookupError, TypeError, ValueError, Unavailable):
        is_same = False
    if not is_same:
        raise Unstorable(f"the distribution {distribution!r} is not one that SciPy's own functions can make again")
    return fields


def _join(fields: Fields) -> Any:
    recipe = fields["recipe"]
    arguments = fields["arguments"]
    if recipe in _ARITHMETIC and not is_distribution(arguments[0]):
        raise ValueError("it does arithmetic on something other than a distribution")
    return _RECIPES[recipe](*arguments)


DISTRIBUTION = Codec(None, _split, _join, "SciPy")
