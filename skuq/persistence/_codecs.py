"""What a codec is, and the codecs of estimators and dataclasses."""

import dataclasses
import inspect
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

from sklearn.base import BaseEstimator, clone

Fields = dict[str, Any]


class Unstorable(Exception):
    """Why an object cannot be saved."""


class Codec(NamedTuple):
    """The way into a file and out of it, for one class."""

    cls: type | None  # None for a family of classes, which `_table.tag_of` recognizes
    split: Callable[[Any], Fields]  # takes an object apart into named fields, which are stored in their turn
    join: Callable[[Fields], Any]  # puts it together again
    library: str | None = None  # the library that `join` relies on, whose version may be to blame if it fails


def codec_for(cls: type) -> Codec:
    """Store one of skuq's estimators or dataclasses by its own fields, without its caches."""
    if issubclass(cls, BaseEstimator):
        return Codec(cls, _split_estimator, partial(_join_estimator, cls))
    names = [field.name for field in dataclasses.fields(cls) if field.init]
    return attribute_codec(cls, names)


def attribute_codec(cls: type, names: list[str], library: str | None = None) -> Codec:
    """Store a class by those of its attributes that its constructor takes as keywords."""
    return Codec(
        cls,
        split=lambda value: {name: getattr(value, name) for name in names},
        join=lambda fields: cls(**fields),
        library=library,
    )


def state_codec(cls: type) -> Codec:
    """Store a class whose constructor does costly work by all of its attributes."""

    def join(fields: Fields) -> Any:
        value: Any = object.__new__(cls)
        if methods := [name for name in fields if hasattr(cls, name)]:
            raise ValueError(f"it would replace {cls.__name__}.{methods[0]}")
        vars(value).update(fields)
        return value

    return Codec(cls, split=lambda value: dict(vars(value)), join=join)


def _is_cache(estimator: Any, name: str) -> bool:
    """Say whether an attribute would be computed again if it were missing."""
    if name == "points_":  # a design computes them late only where it has a grid to do so from
        return "_fitted_grid" in vars(estimator)
    return isinstance(getattr(type(estimator), name, None), cached_property)


def _split_estimator(estimator: Any) -> Fields:
    """Return an estimator's parameters and what it has learnt."""
    fields = {name: value for name, value in vars(estimator).items() if not _is_cache(estimator, name)}
    fields.pop("_metadata_request", None)  # scikit-learn's private record of routing, which has no stable form
    # An estimator that is a parameter is only ever cloned, so whatever it was once fitted to is of no use.
    for name, value in estimator.get_params(deep=False).items():
        if isinstance(value, BaseEstimator):
            fields[name] = clone(value)
    return fields


def _join_estimator(cls: type, fields: Fields) -> Any:
    """Construct an estimator from the parameters among some fields, and give it all of them as attributes."""
    # The constructor gives its default to any parameter that is newer than the file.
    parameters = inspect.signature(cls).parameters
    estimator = cls(**{name: value for name, value in fields.items() if name in parameters})
    for name, value in fields.items():
        if callable(getattr(cls, name, None)):
            raise ValueError(f"it would replace the method {cls.__name__}.{name}")
        vars(estimator)[name] = value
    return estimator
