"""How each kind of class is split into named fields, and joined again."""

import dataclasses
import inspect
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline

from skuq._utils._warnings import DataWarning, warn

Fields = dict[str, Any]


class Unstorable(Exception):
    """Why an object cannot be saved."""


class Codec(NamedTuple):
    """The way in and out of a file for one class."""

    cls: type | None
    split: Callable[[Any], Fields]
    join: Callable[[Fields], Any]


def codec_for(cls: type) -> Codec:
    """Store one of skuq's estimators or dataclasses by its own fields, without its caches."""
    if issubclass(cls, BaseEstimator):
        return Codec(cls, _split_estimator, lambda fields: _join_estimator(cls, fields))
    names = [field.name for field in dataclasses.fields(cls) if field.init]
    return Codec(cls, lambda value: {name: getattr(value, name) for name in names}, lambda fields: cls(**fields))


def _is_cache(estimator: Any, name: str) -> bool:
    if name == "points_":  # a design computes them late only where it has a grid to do so from
        return "_fitted_grid" in vars(estimator)
    return isinstance(getattr(type(estimator), name, None), cached_property)


def _split_estimator(estimator: Any) -> Fields:
    parameters = estimator.get_params(deep=False)
    state = {name: value for name, value in vars(estimator).items() if not _is_cache(estimator, name)}
    state.pop("_metadata_request", None)
    # An estimator that is a parameter is only ever cloned, so whatever it was once fitted to is of no use.
    return state | {name: clone(value) for name, value in parameters.items() if isinstance(value, BaseEstimator)}


def _join_estimator(cls: type, fields: Fields) -> Any:
    parameters = inspect.signature(cls).parameters
    estimator = cls(**{name: value for name, value in fields.items() if name in parameters})
    for name, value in fields.items():
        if callable(getattr(cls, name, None)):
            raise ValueError(f"it would replace the method {cls.__name__}.{name}")
        vars(estimator)[name] = value
    return estimator


def settings_codec(cls: type) -> Codec:
    """Store one of scikit-learn's classes by the parameters that differ from its defaults."""
    parameters = inspect.signature(cls).parameters

    def split(value: Any) -> Fields:
        if any(name.endswith("_") and not name.startswith("_") for name in vars(value)):
            raise Unstorable(f"it is a fitted {cls.__name__}, of which only the settings could be stored")
        given = {name: getattr(value, name) for name in parameters}
        return {name: v for name, v in given.items() if repr(v) != repr(parameters[name].default)}

    def join(fields: Fields) -> Any:
        if dropped := [name for name in fields if name not in parameters]:
            warn(f"This scikit-learn's {cls.__name__} has no {dropped}; a new fit will do without.", DataWarning)
        return cls(**{name: value for name, value in fields.items() if name in parameters})

    return Codec(cls, split, join)


# Without its `memory`: that is a folder from which a later fit would load pickles.
PIPELINE = Codec(Pipeline, lambda pipeline: {"steps": pipeline.steps}, lambda fields: Pipeline(fields["steps"]))


def _split_frame(frame: pd.DataFrame) -> Fields:
    return {
        "columns": list(frame.columns),
        "values": [column.to_numpy() for _, column in frame.items()],
        "index": None if frame.index.equals(pd.RangeIndex(len(frame))) else frame.index.to_numpy(),
        "index_name": frame.index.name,
    }


def _join_frame(fields: Fields) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(fields["values"])), index=fields["index"])
    return frame.set_axis(fields["columns"], axis=1).rename_axis(fields["index_name"])


FRAME = Codec(pd.DataFrame, _split_frame, _join_frame)

_BIT_GENERATORS = {name: getattr(np.random, name) for name in ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")}


def _split_generator(state: Fields) -> Fields:
    if state["bit_generator"] not in _BIT_GENERATORS:
        raise Unstorable(f"it draws from {state['bit_generator']}, which is not one of NumPy's generators")
    return {"state": state}


def _bits(state: Fields) -> Any:
    # NumPy trusts these positions, and would read outside its buffer.
    if not (0 <= state["state"].get("pos", 0) <= 624 and 0 <= state.get("buffer_pos", 0) <= 4):
        raise ValueError("a random generator's position is out of range")
    bits = _BIT_GENERATORS[state["bit_generator"]]()
    bits.state = state
    return bits


def _join_random_state(fields: Fields) -> np.random.RandomState:
    random_state = np.random.RandomState(_bits(fields["state"]))
    random_state.set_state(fields["state"])
    return random_state


GENERATOR = Codec(
    np.random.Generator,
    lambda generator: _split_generator(generator.bit_generator.state),
    lambda fields: np.random.Generator(_bits(fields["state"])),
)
RANDOM_STATE = Codec(
    np.random.RandomState, lambda random: _split_generator(random.get_state(legacy=False)), _join_random_state
)
