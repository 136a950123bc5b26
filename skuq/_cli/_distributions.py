"""The distributions that a study file can state."""

from collections.abc import Callable
from typing import Any

from scipy import stats

from skuq._cli._keys import TomlTable
from skuq._cli._names import choices
from skuq.inputs import MOMENT_FAMILIES, Categorical, from_moments

_MOMENTS = ("mean", "std")
_BOUNDS = ("low", "high")


def _uniform(entry: TomlTable) -> Any:
    low, high = _bounds(entry)
    return stats.uniform(low, high - low)


def _loguniform(entry: TomlTable) -> Any:
    low, high = _bounds(entry)
    if low <= 0:
        raise entry.mistake("low", f"must be above 0; got {low:g}.")
    return stats.loguniform(low, high)


def _triangular(entry: TomlTable) -> Any:
    low, high = _bounds(entry)
    mode = entry.get("mode", float, (low + high) / 2)
    if not low <= mode <= high:
        raise entry.mistake("mode", f"must lie between low and high; got {mode:g}.")
    return stats.triang((mode - low) / (high - low), low, high - low)


def _integer(entry: TomlTable) -> Any:
    _bounds(entry)
    return stats.randint(entry.require("low", int), entry.require("high", int) + 1)


def _truncated_normal(entry: TomlTable) -> Any:
    """The mean and deviation are those before the cut, as Dakota has them."""
    normal = from_moments("normal", mean=entry.require("mean", float), std=entry.require("std", float))
    low = entry.get("low", float, -float("inf"))
    high = entry.get("high", float, float("inf"))
    if low >= high:
        raise entry.mistake("low", f"must be below high; got {low:g} and {high:g}.")
    mean, std = normal.args
    return stats.truncnorm((low - mean) / std, (high - mean) / std, mean, std)


def _categorical(entry: TomlTable) -> Any:
    return Categorical(entry.require("levels", (list, dict)))


def _bounds(entry: TomlTable) -> tuple[float, float]:
    low = entry.require("low", float)
    high = entry.require("high", float)
    if low >= high:
        raise entry.mistake("low", f"must be below high; got {low:g} and {high:g}.")
    return low, high


# The families that are stated otherwise than by their moments alone, with their keys.
_OWN_FORMS: dict[str, tuple[Callable[[TomlTable], Any], tuple[str, ...]]] = {
    "uniform": (_uniform, _BOUNDS),
    "loguniform": (_loguniform, _BOUNDS),
    "triangular": (_triangular, (*_BOUNDS, "mode")),
    "integer": (_integer, _BOUNDS),
    "normal": (_truncated_normal, (*_MOMENTS, *_BOUNDS)),
    "categorical": (_categorical, ("levels",)),
}
_FAMILIES = tuple(dict.fromkeys([*MOMENT_FAMILIES, *_OWN_FORMS]))


def read_distribution(entry: TomlTable) -> Any:
    """Return the marginal that one entry of `[inputs]` states."""
    if "family" not in entry:
        entry.allow("family", "unit", *_MOMENTS, *_BOUNDS, "mode", "levels")
    family = entry.require("family", str).strip().lower()
    if family not in _FAMILIES:
        raise entry.mistake("family", f"cannot be {family!r}. {choices(family, _FAMILIES)}")
    build, own_keys = _OWN_FORMS.get(family, (None, ()))
    has_moments = family in MOMENT_FAMILIES
    entry.allow(*dict.fromkeys(["family", "unit", *own_keys, *_MOMENTS * has_moments]))
    is_by_moments = not any(key in entry for key in own_keys if key not in _MOMENTS)
    with entry.blamed():
        if build is None or (has_moments and is_by_moments and any(key in entry for key in _MOMENTS)):
            return from_moments(family, mean=entry.require("mean", float), std=entry.require("std", float))
        if extra := [key for key in _MOMENTS if key in entry and key not in own_keys]:
            raise entry.mistake(extra[0], "cannot be given beside low and high: either pair settles the distribution.")
        return build(entry)
