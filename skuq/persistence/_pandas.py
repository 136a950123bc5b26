"""The codecs of pandas's tables, and of the labels, columns and scalars in them.

Each comes back with its dtype. Both ways use public names only, so a file does not depend on the version of pandas.
"""

import datetime
from collections.abc import Callable
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from skuq.persistence._codecs import Codec, Fields, Unstorable
from skuq.persistence._libraries import Unavailable

# The arrays of numbers that have a mask, by NumPy's letter for the kind of number.
_NULLABLE = {
    "b": pd.arrays.BooleanArray,
    "i": pd.arrays.IntegerArray,
    "u": pd.arrays.IntegerArray,
    "f": pd.arrays.FloatingArray,
}


def _values(column: pd.Series | pd.Index) -> np.ndarray | ExtensionArray:
    """Return a NumPy array where the dtype is NumPy's, and otherwise pandas's own array, which keeps the dtype."""
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _series(values: np.ndarray | ExtensionArray, **options: Any) -> pd.Series:
    return pd.Series(values, dtype=values.dtype, **options)  # left alone, pandas would infer a dtype for objects


def split_frame(frame: pd.DataFrame) -> Fields:
    """Return a table's labels, and an array for each of its columns."""
    values = [_values(column) for _, column in frame.items()]
    return {"columns": frame.columns, "index": frame.index, "values": values, "attrs": frame.attrs}


def _join_frame(fields: Fields) -> pd.DataFrame:
    # Built by position and labeled afterward, since labels may repeat.
    columns = {position: _series(values) for position, values in enumerate(fields["values"])}
    frame = pd.DataFrame(columns, index=pd.RangeIndex(len(fields["index"])))
    frame.index = fields["index"]
    frame.columns = fields["columns"]
    frame.attrs = fields["attrs"]
    return frame


def _split_series(series: pd.Series) -> Fields:
    return {"values": _values(series), "index": series.index, "name": series.name, "attrs": series.attrs}


def _join_series(fields: Fields) -> pd.Series:
    series = _series(fields["values"], index=fields["index"], name=fields["name"])
    series.attrs = fields["attrs"]
    return series


def _split_index(index: pd.Index) -> Fields:
    """Return the recipe of the labels of rows or columns."""
    if isinstance(index, pd.MultiIndex):
        return _recipe("levels", list(index.levels), list(index.codes), list(index.names))
    if isinstance(index, pd.RangeIndex):
        return _recipe("range", index.start, index.stop, index.step, index.name)
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) and index.freq is not None:
        if pd.tseries.frequencies.to_offset(index.freqstr) != index.freq:
            raise Unstorable(f"its frequency {index.freq!r} has no name in pandas; drop it with `freq=None`")
        return _recipe("regular_times", _values(index), index.freqstr, index.name)
    return _recipe("labels", _values(index), index.name)


def _split_array(array: Any) -> Fields:
    """Return the recipe of an array that has one of pandas's own dtypes."""
    dtype = array.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _recipe("categories", array.codes, dtype.categories, dtype.ordered)
    if isinstance(dtype, pd.DatetimeTZDtype):
        return _recipe("zoned_times", array.tz_convert(None).to_numpy(), _zone_name(dtype.tz))
    if isinstance(dtype, pd.StringDtype):
        return _recipe("text", array.to_numpy(dtype=object, na_value=None), dtype.na_value is pd.NA)
    if isinstance(dtype, pd.PeriodDtype):
        return _recipe("periods", array.asi8, dtype.name)
    if isinstance(dtype, pd.IntervalDtype):
        return _recipe("intervals", array.left, array.right, array.closed)
    if type(array) in _NULLABLE.values():
        return _recipe("nullable", array.to_numpy(dtype=dtype.numpy_dtype, na_value=0), array.isna())
    raise Unstorable(f"it has the dtype {dtype}, which skuq does not store; convert it with `astype` or `to_numpy`")


def _split_timestamp(timestamp: pd.Timestamp) -> Fields:
    zone = None if timestamp.tz is None else _zone_name(timestamp.tz)
    return _recipe("timestamp", timestamp.to_datetime64(), zone)  # in UTC, if it has a zone


def _zone_name(zone: datetime.tzinfo) -> str | float:
    """Return a time zone's name in the IANA database, or its fixed offset from UTC in seconds."""
    if isinstance(zone, datetime.timezone):
        return zone.utcoffset(None).total_seconds()
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)  # as zoneinfo and pytz call it
    if name is None:
        raise Unstorable(f"its time zone {zone!r} has no name; convert it with `tz_convert`, to one that has")
    return name


def _in_zone(times: Any, name: str | float) -> Any:
    """Return times that are given in UTC, which has no repeated hour, in the zone that `_zone_name` described."""
    try:
        zone = ZoneInfo(name) if isinstance(name, str) else datetime.timezone(datetime.timedelta(seconds=name))
    except ZoneInfoNotFoundError:
        raise Unavailable("tzdata", f"the time zone {name!r}") from None
    # By its name, a zone gets the class that this pandas uses, which before version 3 is pytz's.
    return times.tz_localize("UTC").tz_convert(name if isinstance(name, str) else zone)


def _timestamp(time: np.datetime64, zone: str | float | None) -> pd.Timestamp:
    timestamp = pd.Timestamp(time)
    return timestamp if zone is None else _in_zone(timestamp, zone)


def _text(items: np.ndarray, is_nullable: bool) -> Any:
    """Return an array of strings, in which a missing one is `pd.NA` if it is nullable, and otherwise NaN."""
    if is_nullable:
        return pd.array(items, dtype="string")
    # The default dtype for text, which before pandas 3 is object.
    default_dtype = pd.Series(["text"]).dtype
    return _values(pd.Series(np.where(pd.isna(items), np.nan, items), dtype=default_dtype))


def _regular_times(values: Any, frequency: str, name: Any) -> pd.Index:
    """Return an index of time spans or of dates, with its frequency."""
    cls = pd.TimedeltaIndex if values.dtype.kind == "m" else pd.DatetimeIndex
    return cls(values, freq=frequency, name=name)


_RECIPES: dict[str, Callable[..., Any]] = {
    # Indexes
    "levels": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "regular_times": _regular_times,
    "labels": lambda values, name: pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False),
    # Arrays
    "categories": lambda codes, categories, ordered: pd.Categorical.from_codes(codes, categories, ordered),
    "zoned_times": lambda times, zone: _in_zone(pd.DatetimeIndex(times), zone).array,
    "text": _text,
    "periods": lambda ordinals, dtype: pd.arrays.PeriodArray(ordinals, dtype=pd.PeriodDtype(dtype)),
    "intervals": pd.arrays.IntervalArray.from_arrays,
    "nullable": lambda values, is_missing: _NULLABLE[values.dtype.kind](values, is_missing),
    # Scalars
    "timestamp": _timestamp,
    "timedelta": pd.Timedelta,
    "missing": lambda: pd.NA,
    "missing_time": lambda: pd.NaT,
}


def _recipe(name: str, *arguments: Any) -> Fields:
    """Return the fields that stand for a call of one of `_RECIPES`."""
    return {"recipe": name, "arguments": list(arguments)}


def _follow_recipe(fields: Fields) -> Any:
    return _RECIPES[fields["recipe"]](*fields["arguments"])


def _recipe_codec(cls: type | None, split: Callable[[Any], Fields]) -> Codec:
    return Codec(cls, split, _follow_recipe, "pandas")


CODECS = {
    "frame": Codec(pd.DataFrame, split_frame, _join_frame, "pandas"),
    "series": Codec(pd.Series, _split_series, _join_series, "pandas"),
    "index": _recipe_codec(None, _split_index),
    "extension_array": _recipe_codec(None, _split_array),
    "timestamp": _recipe_codec(pd.Timestamp, _split_timestamp),
    "timedelta": _recipe_codec(pd.Timedelta, lambda span: _recipe("timedelta", span.to_timedelta64())),
    "missing": _recipe_codec(type(pd.NA), lambda _: _recipe("missing")),
    "missing_time": _recipe_codec(type(pd.NaT), lambda _: _recipe("missing_time")),
}
