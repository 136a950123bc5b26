"""Objects to and from JSON and bytes.

None, booleans, integers, finite floats, strings and lists stand for themselves. Any other value is a JSON object with
one key: "float", "tuple", "set", "frozenset", "dict" (a list of pairs), "scalar" (a NumPy type and a value), or "ref",
a position in the list of objects. An object is [tag, fields]. It refers only to earlier ones, so what was shared stays
shared and there are no cycles. Arrays have the tag "array"; the other tags are those of `_table`.
"""

import math
import re
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from skuq._utils._typing import Array
from skuq.persistence._codecs import Unstorable
from skuq.persistence._migrations import RECORD, migrate
from skuq.persistence._table import CODECS, tag_of

_COLLECTIONS = {"tuple": tuple, "set": set, "frozenset": frozenset}
_DTYPE = re.compile(r"\|[biu]1|<[iuf][248]")


class Writer:
    """Collects the objects and the arrays that some values hold."""

    def __init__(self) -> None:
        self.objects: list[list[Any]] = []
        self.arrays: list[Array] = []
        self._seen: dict[int, tuple[int, Any]] = {}  # holding on to each object keeps its id from being reused

    def write(self, value: Any, where: str) -> Any:
        """Return a value as JSON. `where` is its path from the root, for the message if it cannot be stored."""
        if isinstance(value, np.number | np.bool_) and _DTYPE.fullmatch(value.dtype.str):
            return {"scalar": [value.dtype.str, self.write(value.item(), where)]}
        if value is None or isinstance(value, int | str):
            return value
        if isinstance(value, float):
            return value if math.isfinite(value) else {"float": repr(value)}
        if type(value) in (list, range, *_COLLECTIONS.values()):
            items = [self.write(item, f"{where}[{i}]") for i, item in enumerate(value)]
            return items if isinstance(value, list | range) else {type(value).__name__: items}
        if isinstance(value, Mapping):
            return {"dict": [[self.write(k, where), self.write(v, f"{where}[{k!r}]")] for k, v in value.items()]}
        if id(value) not in self._seen:
            self.objects.append(self._object(value, where))
            self._seen[id(value)] = len(self.objects) - 1, value
        return {"ref": self._seen[id(value)][0]}

    def _object(self, value: Any, where: str) -> list[Any]:
        if isinstance(value, np.ndarray):
            return ["array", self._array(value, where)]
        try:
            tag = tag_of(value)
            fields = CODECS[tag].split(value)
        except Unstorable as error:
            raise TypeError(
                f"{where} cannot be saved: {error}. A saved file holds data and no code; pickle can carry code, "
                "within one version of skuq."
            ) from None
        return [tag, {name: self.write(field, f"{where}.{name}") for name, field in fields.items()}]

    def _array(self, array: Array, where: str) -> dict[str, Any]:
        dtype = array.dtype.newbyteorder("<")
        if not _DTYPE.fullmatch(dtype.str):
            kind = "text" if dtype.kind == "U" else "object"
            return {"dtype": kind, "shape": array.shape, "items": self.write(array.ravel().tolist(), where)}
        # The order in memory decides how BLAS rounds, and predictions are to be identical.
        transposed = array.ndim > 1 and not array.flags.c_contiguous and array.strides[0] < array.strides[-1]
        order: Any = "F" if transposed else "C"
        self.arrays.append(np.asarray(array, dtype=dtype).ravel(order).view(np.uint8))
        return {"dtype": dtype.str, "shape": array.shape, "order": order}


class Reader:
    """Rebuilds what a `Writer` collected, in a format of the given version."""

    def __init__(self, data: bytes, version: int) -> None:
        self._data, self._offset, self._version = data, 0, version
        self._objects: list[Any] = []

    def read(self, objects: list[list[Any]], root: Any) -> Any:
        for tag, fields in objects:
            self._objects.append(self._object(tag, {name: self._value(field) for name, field in fields.items()}))
        if self._offset != len(self._data):
            raise ValueError(f"its arrays declare {self._offset:,} bytes, but there are {len(self._data):,}")
        return self._value(root)

    def _value(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self._value(item) for item in value]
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
            return _dtype(content[0]).type(self._value(content[1]))
        if kind != "dict" and kind not in _COLLECTIONS:
            raise ValueError(f"it holds a value of the unknown kind {kind!r}")
        return _COLLECTIONS.get(kind, dict)(self._value(content))

    def _object(self, tag: str, fields: dict[str, Any]) -> Any:
        if tag == "array":
            return self._array(**fields)
        tag, fields = migrate(tag, fields, self._version)
        if tag == RECORD:
            return SimpleNamespace(**fields)
        if tag not in CODECS:
            raise ValueError(f"it holds an object of the unknown kind {tag!r}")
        return CODECS[tag].join(fields)

    def _array(self, dtype: str, shape: list[int], order: Any = "C", items: list[Any] | None = None) -> Array:
        if len(shape) > 32 or not all(type(n) is int and 0 <= n < 2**48 for n in shape):
            raise ValueError(f"an array declares the impossible size {shape[:32]}")
        if items is not None:
            array = np.fromiter(items, dtype=object).reshape(shape)
            return array.astype(str) if dtype == "text" else array
        count = math.prod(shape)
        size, left = count * _dtype(dtype).itemsize, len(self._data) - self._offset
        if size > left:
            raise ValueError(f"an array of shape {tuple(shape)} declares a size of {size:,} bytes; {left:,} are left")
        flat = np.frombuffer(self._data, dtype, count, self._offset)
        self._offset += size
        return flat.astype(flat.dtype.newbyteorder("=")).reshape(shape, order=order)


def _dtype(text: str) -> np.dtype[Any]:
    if not _DTYPE.fullmatch(text):
        raise ValueError(f"it holds numbers of the unknown type {text!r}")
    return np.dtype(text)
