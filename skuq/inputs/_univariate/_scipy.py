"""SciPy's distributions of both styles behind one interface, that of the frozen ones, with their quirks mended."""

import copy
from typing import Any

import numpy as np
from scipy import special, stats

from skuq._utils._typing import Array

_RENAMED_METHODS = {"ppf": "icdf", "isf": "iccdf", "sf": "ccdf", "std": "standard_deviation"}
_SHARED_METHODS = ("pdf", "logpdf", "pmf", "cdf", "mean", "support")
_DAMAGED_NORMAL = "StandardNormal(mu"  # how a copy of Normal(mu=, sigma=) prints; a true StandardNormal has no mu
_COMPONENT_SCORES = np.arange(-8.0, 9.0)  # a panel for each standard deviation, out to a probability of 1e-15


class RandomVariable:
    """A private copy of a new-style SciPy random variable, which answers to the frozen distributions' names."""

    def __init__(self, variable: Any) -> None:
        self.__setstate__({"variable": copy.deepcopy(variable)})  # its caches would alter the user's object

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.variable = state["variable"]
        _repair(self.variable)
        if _DAMAGED_NORMAL in repr(self.variable):
            raise ValueError(
                f"Copying has turned a stats.Normal(mu=, sigma=) inside {self.variable!r} into N(0, 1), and it "
                "cannot be restored. Use stats.norm(mu, sigma), or sigma * stats.Normal() + mu."
            )

    def __getattr__(self, name: str) -> Any:
        if name not in _RENAMED_METHODS and name not in _SHARED_METHODS:
            raise AttributeError(name)
        return getattr(self.variable, _RENAMED_METHODS.get(name, name))

    def __repr__(self) -> str:
        return " ".join(str(self.variable).split())  # a mixture prints on several lines


def _repair(part: Any) -> None:
    """Undo SciPy's fault: a copy of Normal(mu=, sigma=) keeps its parameters but gets the class StandardNormal.

    Every part is visited, because the whole need not show the damage: a power prints as it did when it was made.
    """
    if isinstance(part, list | tuple):
        for item in part:
            _repair(item)
    elif is_new_style(part):
        if repr(part).startswith(_DAMAGED_NORMAL):
            part.__class__ = stats.Normal
        _repair(list(vars(part).values()))
        if hasattr(part, "reset_cache"):  # it may hold the moments of the damaged variable
            part.reset_cache()


def is_new_style(given: Any) -> bool:
    """Say whether an object is a random variable such as `stats.Normal()`. SciPy does not export their base class."""
    return hasattr(given, "icdf") and not isinstance(given, type)


def is_discrete(distribution: Any) -> bool:
    """Say whether a distribution takes separate values."""
    if isinstance(distribution, RandomVariable):  # the continuous ones have `pmf` too
        return any(base.__name__ == "DiscreteDistribution" for base in type(distribution.variable).__mro__)
    return hasattr(distribution, "pmf")


def frozen_parameters(distribution: Any) -> tuple[str, dict[str, Any]] | None:
    """Return the name and the given parameters of one of SciPy's own frozen distributions; None for anything else."""
    family = getattr(distribution, "dist", None)
    name = getattr(family, "name", None)
    # A user's subclass may bear any name.
    if not isinstance(name, str) or type(getattr(stats, name, None)) is not type(family):
        return None
    return name, _parameters(distribution)


def _parameters(frozen: Any) -> dict[str, Any]:
    """Return by name the parameters with which a distribution was frozen."""
    shapes = (frozen.dist.shapes or "").replace(",", " ").split()
    positional = dict(zip([*shapes, "loc", "scale"], frozen.args, strict=False))
    return positional | frozen.kwds


def split_location(discrete: Any) -> tuple[Any, float]:
    """Return a discrete distribution without its `loc`, and that `loc`."""
    if not isinstance(getattr(discrete, "dist", None), stats.rv_discrete):
        return discrete, 0.0
    shapes = _parameters(discrete)
    location = float(shapes.pop("loc", 0.0))
    return (discrete.dist(**shapes) if location else discrete), location


def support_of(distribution: Any) -> tuple[float, float]:
    """Return the least and greatest value. For an angle, that is the one turn on which its quantiles lie."""
    name, parameters = frozen_parameters(distribution) or ("", {})
    if name == "vonmises":  # SciPy gives the whole line, along which the density repeats
        distribution = stats.vonmises_line(**parameters)
    low, high = distribution.support()
    return float(low), float(high)


def density_of(distribution: Any, x: Array) -> Array:
    """Return the density, which may be infinite at a pole."""
    try:
        return distribution.pdf(x)
    except OverflowError:  # SciPy's beta and its relatives raise this next to a pole
        with np.errstate(over="ignore"):
            return np.exp(distribution.logpdf(x))


def landmarks_of(distribution: Any) -> Array:
    """Return points between which the density is known to be tame: bin edges, or the quantiles of a mixture's parts."""
    if isinstance(distribution, RandomVariable) and isinstance(distribution.variable, stats.Mixture):
        levels = np.r_[0, special.ndtr(_COMPONENT_SCORES), 1]
        with np.errstate(all="ignore"):
            points = np.concatenate([part.icdf(levels) for part in distribution.variable.components])
        return points[np.isfinite(points)]
    # SciPy keeps the bins private. Should that change, the jumps are found by bisection instead.
    histogram = getattr(getattr(distribution, "dist", distribution), "_histogram", None)
    if histogram is None:
        return np.zeros(0)
    edges = np.asarray(histogram[1], dtype=float)
    return np.interp(edges, edges[[0, -1]], distribution.support())  # `loc` and `scale` move them
