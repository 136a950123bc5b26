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

from skuq.inputs._univariate._distributions import RandomVariable, frozen_parameters
from skuq.persistence._codecs import Codec, Fields, Unstorable

_PROBES = np.array([0.01, 0.3, 0.5, 0.9])
_FAMILIES = {
    name: value for name, value in vars(stats).items() if isinstance(value, stats.rv_continuous | stats.rv_discrete)
}
_VARIABLES = {
    name: getattr(stats, name) for name in ("Normal", "Uniform", "Logistic", "Binomial") if hasattr(stats, name)
}
_made = cache(lambda family: stats.make_distribution(_FAMILIES[family]))

_RECIPES: dict[str, Callable[..., Any]] = {
    "family": lambda name: _FAMILIES[name],
    "histogram": lambda heights, edges, density: stats.rv_histogram((heights, edges), density=density),
    "table": lambda values, probabilities: stats.rv_discrete(values=(values, probabilities)),
    "frozen": lambda family, args, keywords: family.freeze(*args, **keywords),
    "variable": lambda name, parameters: _VARIABLES[name](**parameters),
    "made": lambda family, parameters: _made(family)(**parameters),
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


def is_distribution(value: Any) -> bool:
    """Whether an object is a distribution of one of SciPy's own classes, old or new."""
    return type(value).__module__.startswith("scipy.stats") and (hasattr(value, "ppf") or hasattr(value, "icdf"))


def _old_recipe(value: Any) -> tuple[Any, ...]:
    if hasattr(value, "dist"):
        named = frozen_parameters(value)
        return "frozen", _FAMILIES[named[0]] if named else value.dist, value.args, value.kwds
    if isinstance(value, stats.rv_histogram):
        widths = np.diff(value._histogram[1])
        guess = not np.allclose(widths, widths[0])  # SciPy's own, when it is not told
        return "histogram", *value._histogram, guess if value._density is None else value._density
    return ("table", value.xk, value.pk) if hasattr(value, "xk") else ("family", value.name)


def _new_recipe(value: Any) -> tuple[Any, ...]:
    name = type(value).__name__
    if name == "Mixture":
        return "mixture", list(value.components), value.weights
    if name in (*_VARIABLES, "StandardNormal"):  # SciPy gives the last class to any copy of a Normal
        return "variable", name.removeprefix("Standard"), value._original_parameters
    if name == "CustomDistribution":
        return "made", re.findall(r"represents `scipy\.stats\.(\w+)`", value.__doc__)[0], value._original_parameters
    X = value._dist
    if name == "TruncatedDistribution":
        return "truncated", X, value.lb, value.ub
    if name == "ShiftedScaledDistribution":
        return "affine", X, value.scale, value.loc
    if name == "OrderStatisticDistribution":
        return "order_statistic", X, value.r, value.n
    if name == "FoldedDistribution":
        return "abs", X
    if value._g in (np.exp, np.log):
        return value._g.__name__, X
    operator = value._g.__qualname__.split(".")[1]
    if operator == "__rtruediv__":
        return "reciprocal", X
    other = value._g.__closure__[0].cell_contents
    if operator == "__rpow__":
        return "exponential", X, other
    return "power", X if other % 2 else X._dist, other  # SciPy folds X before it takes an even power


def _quantiles(value: Any) -> Any:
    if hasattr(value, "icdf"):
        return value.icdf(_PROBES)
    return np.zeros(0) if getattr(value, "numargs", 0) else value.ppf(_PROBES)


def _split(value: Any) -> Fields:
    try:
        if hasattr(value, "icdf"):
            value = RandomVariable(value).variable  # a copy, mended if scikit-learn's clone has damaged it
        recipe, *arguments = _new_recipe(value) if hasattr(value, "icdf") else _old_recipe(value)
        fields = {"recipe": recipe, "arguments": arguments}
        with np.errstate(all="ignore"):
            same = np.allclose(_quantiles(_join(fields)), _quantiles(value), rtol=1e-12, atol=0, equal_nan=True)
    except (AttributeError, LookupError, TypeError, ValueError):
        same = False
    if not same:
        raise Unstorable(f"the distribution {value!r} is not one that SciPy's own functions can make again")
    return fields


def _join(fields: Fields) -> Any:
    recipe, arguments = fields["recipe"], fields["arguments"]
    if recipe in ("affine", "power", "exponential", "reciprocal") and not is_distribution(arguments[0]):
        raise ValueError("it does arithmetic on something other than a distribution")
    return _RECIPES[recipe](*arguments)


DISTRIBUTION = Codec(None, _split, _join)
