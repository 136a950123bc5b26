"""Objects to and from JSON and bytes.

None, booleans, integers, finite floats, strings and lists stand for themselves. Any other value is a JSON object with
one key: "float", "tuple", "set", "frozenset", "range", "dict" (a list of pairs), "scalar" (a NumPy type and a value),
or "ref", a position in the list of objects. An object is [tag, fields]. It refers only to earlier ones, so what was
shared stays shared and there are no cycles. Arrays have the tag "array"; the other tags are those of `_table`.
"""

import math
import re
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, Literal

import numpy as np

from skuq._utils._typing import Array
from skuq.persistence._codecs import Fields, Unstorable
from skuq.persistence._libraries import INSTALLED, Unavailable
from skuq.persistence._migrations import RECORD, migrate
from skuq.persistence._table import CODECS, codec_of, tag_of

_COLLECTIONS = {"tuple": tuple, "set": set, "frozenset": frozenset}

# The little-endian dtypes whose bytes mean the same on every machine. Those of objects and long doubles do not.
_REAL_DTYPE = re.compile(r"\|[biu]1|<[iuf][248]")
_PORTABLE_DTYPE = re.compile(
    rf"""{_REAL_DTYPE.pattern}
    | <c(8|16)            # complex numbers
    | <[Mm]8(\[\w+\])?    # dates and time spans, with their unit
    | (<U|\|S)[1-9]\d*    # text and bytes of a fixed width
    """,
    re.VERBOSE,
)
_MAX_AXES = 64  # NumPy's own limit
_MAX_LENGTH = 2**48  # more than any machine can address; an empty array could otherwise declare any length


class Writer:
    """Collects the objects and the arrays that some values hold."""

    def __init__(self) -> None:
        self.objects: list[list[Any]] = []
        self.arrays: list[Array] = []  # each as flat bytes
        self._positions: dict[int, int] = {}  # in `objects`, by the id of what was written
        self._written: list[Any] = []  # holding on to each object keeps its id from being reused

    def write(self, value: Any, where: str) -> Any:
        """Return a value as JSON. `where` is its path from the root, for the message if it cannot be stored."""
        if isinstance(value, np.generic) and _REAL_DTYPE.fullmatch(value.dtype.str):
            return {"scalar": [value.dtype.str, self.write(value.item(), where)]}
        if value is None or isinstance(value, int | str):
            return value
        if isinstance(value, float):
            return value if math.isfinite(value) else {"float": repr(value)}
        if isinstance(value, range):
            return {"range": [value.start, value.stop, value.step]}
        if type(value) is list:
            return self._write_items(value, where)
        if type(value) in _COLLECTIONS.values():
            return {type(value).__name__: self._write_items(value, where)}
        if isinstance(value, Mapping):
            pairs = [[self.write(key, where), self.write(item, f"{where}[{key!r}]")] for key, item in value.items()]
            return {"dict": pairs}
        return {"ref": self._position(value, where)}

    def _write_items(self, items: Any, where: str) -> list[Any]:
        return [self.write(item, f"{where}[{i}]") for i, item in enumerate(items)]

    def _position(self, value: Any, where: str) -> int:
        """Return the place of an object in the list. If it is new, it goes there after everything that it holds."""
        if id(value) not in self._positions:
            try:
                stored = self._write_object(value, where)
            except Unstorable as error:
                raise TypeError(
                    f"{where} cannot be saved: {error}. A saved file holds data and no code; pickle or joblib "
                    "can carry anything, within one version of skuq."
                ) from None
            self._positions[id(value)] = len(self.objects)
            self.objects.append(stored)
            self._written.append(value)
        return self._positions[id(value)]

    def _write_object(self, value: Any, where: str) -> list[Any]:
        """Return an object as [tag, fields]."""
        # Any other subclass of ndarray has more to it than its numbers, such as a mask or a unit.
        if type(value) in (np.ndarray, np.memmap):
            return ["array", self._write_array(value, where)]
        tag = tag_of(value)
        fields = CODECS[tag].split(value)
        return [tag, {name: self.write(field, f"{where}.{name}") for name, field in fields.items()}]

    def _write_array(self, array: Array, where: str) -> Fields:
        """Return the description of an array, and keep its bytes. An array of objects lists them instead."""
        if array.dtype == object:
            return {"dtype": "object", "shape": array.shape, "items": self._write_items(array.ravel(), where)}
        dtype = array.dtype.str.replace(">", "<")
        if not _PORTABLE_DTYPE.fullmatch(dtype):
            raise Unstorable(f"it has the dtype {array.dtype}, which skuq does not store; convert it with `astype`")
        # The order in memory decides how BLAS rounds, and predictions are to be identical.
        is_transposed = array.ndim > 1 and not array.flags.c_contiguous and array.strides[0] < array.strides[-1]
        order: Literal["C", "F"] = "F" if is_transposed else "C"
        self.arrays.append(np.asarray(array, dtype=dtype).ravel(order).view(np.uint8))
        return {"dtype": dtype, "shape": array.shape, "order": order}


class Reader:
    """Rebuilds what a `Writer` collected, given the arrays' bytes, the file's format and its libraries' versions."""

    def __init__(self, data: bytes, version: int, saved_under: Mapping[str, str]) -> None:
        self._data = data
        self._version = version
        self._saved_under = saved_under
        self._offset = 0  # where in `data` the next array begins
        self._objects: list[Any] = []

    def read(self, objects: list[list[Any]], root: Any) -> Any:
        """Build the objects in their order, and return the root value."""
        for tag, stored in objects:
            fields = {name: self._read_value(field) for name, field in stored.items()}
            self._objects.append(self._read_object(tag, fields))
        if self._offset != len(self._data):
            raise ValueError(f"its arrays declare {self._offset:,} bytes, but there are {len(self._data):,}")
        return self._read_value(root)

    def _read_value(self, value: Any) -> Any:
        """Undo `Writer.write`. Any object that the value refers to has been built."""
        if isinstance(value, list):
            return [self._read_value(item) for item in value]
        if not isinstance(value, dict):
            return value
        ((kind, content),) = value.items()
        if kind == "ref":
            if not 0 <= content < len(self._objects):
                raise ValueError(f"it refers to object {content}, which does not come earlier")
            return self._objects[content]
        if kind == "float":
            return float(content)
        if kind == "scalar":
            dtype, number = content
            return _checked_dtype(dtype).type(self._read_value(number))
        if kind == "range":
            return range(*content)
        if kind == "dict":
            return dict(self._read_value(content))
        if kind in _COLLECTIONS:
            return _COLLECTIONS[kind](self._read_value(content))
        raise ValueError(f"it holds a value of the unknown kind {kind!r}")

    def _read_object(self, tag: str, fields: Fields) -> Any:
        """Build an object from its fields, which are first brought up to today's format."""
        if tag == "array":
            return self._read_array(**fields)
        tag, fields = migrate(tag, fields, self._version)
        if tag == RECORD:
            return SimpleNamespace(**fields)
        codec = codec_of(tag)
        try:
            return codec.join(fields)
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            # The checksums have passed, so another version of the library is a likelier cause than damage.
            library = codec.library
            if library and library in self._saved_under and self._saved_under[library] != INSTALLED[library]:
                raise Unavailable(library, f"an object of the kind {tag!r} ({error})") from error
            raise

    def _read_array(
        self, dtype: str, shape: list[int], order: Literal["C", "F"] = "C", items: list[Any] | None = None
    ) -> Array:
        """Build an array from its listed `items`, or else from the next bytes. Sizes are checked before any is used."""
        if len(shape) > _MAX_AXES or not all(type(n) is int and 0 <= n < _MAX_LENGTH for n in shape):
            raise ValueError(f"an array declares the impossible size {shape[:_MAX_AXES]}")
        if items is not None:
            array = np.fromiter(items, dtype=object).reshape(shape)
            return array.astype(str) if dtype == "text" else array  # format 1 lists the items of text too
        count = math.prod(shape)
        n_bytes = count * _checked_dtype(dtype).itemsize
        n_left = len(self._data) - self._offset
        if n_bytes > n_left:
            raise ValueError(
                f"an array of shape {tuple(shape)} declares a size of {n_bytes:,} bytes; {n_left:,} are left"
            )
        flat = np.frombuffer(self._data, dtype, count, self._offset)
        self._offset += n_bytes
        # A copy, so that it can be written to, and in this machine's byte order.
        return flat.astype(flat.dtype.newbyteorder("=")).reshape(shape, order=order)


def _checked_dtype(text: str) -> np.dtype[Any]:
    if not _PORTABLE_DTYPE.fullmatch(text):
        raise ValueError(f"it holds numbers of the unknown type {text!r}")
    return np.dtype(text)
