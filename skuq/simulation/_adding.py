"""Recording runs that were made elsewhere."""

from collections import Counter
from typing import Any

import numpy as np

from skuq._utils._columns import match_names
from skuq._utils._typing import Array
from skuq._utils._warnings import DataWarning, warn
from skuq.simulation._outputs import Names, as_numbers
from skuq.simulation._records import Kind, Records, from_bytes, point_keys, repeat_key, to_bytes
from skuq.simulation._study import conform

_SAME_RESULT = 1e-5  # relative: a table of results may have been rounded to six digits


def column_order(given: Names, known: Names) -> Any:
    """Index the given columns in the known order, if they are the same ones."""
    if given and known and given != known:
        try:
            return match_names(given, known)
        except ValueError:  # a store will refuse them, with more to say
            pass
    return slice(None)


class AddedRuns:
    """A table of results at the rows of X (n, d), with optional gradients, checked for shape."""

    def __init__(self, X: Array, y: Any, gradients: Any) -> None:
        self._X = X
        self._values, self._labels = as_numbers(y, vectorised=True)
        n, d = X.shape
        shape = self._values.shape
        if len(shape) not in (1, 2, 3) or shape[0] != n or not self._values.size:
            raise ValueError(f"y must have shape ({n},), ({n}, m) or ({n}, states, times); got {shape}.")
        self._slopes = None if gradients is None else np.asarray(gradients, dtype=float)
        if self._slopes is not None and self._slopes.shape != (*shape, d):
            raise ValueError(f"gradients must have shape {(*shape, d)}; got {self._slopes.shape}.")

    def record(self, records: Records, order: Any) -> None:
        """Record the finite results, and warn of those that contradict the record."""
        results = self._conformed(records, order)
        keys = point_keys(self._X[:, order])
        if records.is_noisy:
            keys = _keys_of_repeats(records, keys, results["y"])
        usable = np.ones(len(keys), dtype=bool)
        for kind, values in results.items():
            usable &= np.isfinite(values.reshape(len(keys), -1)).all(axis=1)
            if usable.any():
                _put_new(records, kind, [keys[row] for row in np.flatnonzero(usable)], values[usable])

    def _conformed(self, records: Records, order: Any) -> dict[Kind, Array]:
        values = self._values
        labels = self._labels
        if labels and records.layout and records.layout.shape == () and values.shape[1] == 1:
            values = values[:, 0]  # the column "y" of `to_frame`
            labels = None
        try:
            results: dict[Kind, Array] = {"y": conform(values, labels, records)}
        except ValueError as error:
            raise ValueError(f"y has {error}") from None
        if self._slopes is not None:
            outputs = column_order(labels, records.layout.labels if records.layout else None)
            results["gradient"] = self._slopes[:, outputs][..., order]
        return results


def _keys_of_repeats(records: Records, points: list[bytes], values: Array) -> list[bytes]:
    """Give each run the next free number among its point's repeats, unless that very result is there already."""
    next_repeat: Counter[bytes] = Counter()
    keys = []
    for point, value in zip(points, to_bytes(values), strict=True):
        while records.get("y", [repeat_key(point, next_repeat[point])])[0] not in (None, value):
            next_repeat[point] += 1
        keys.append(repeat_key(point, next_repeat[point]))
        next_repeat[point] += 1
    return keys


def _put_new(records: Records, kind: Kind, keys: list[bytes], values: Array) -> None:
    new = [row for row, known in enumerate(records.get(kind, keys)) if known is None]
    if new:
        records.put(kind, [keys[row] for row in new], values[new], seconds=np.inf)
    kept = from_bytes([known or b"" for known in records.get(kind, keys)], values.shape[1:])
    agrees = np.isclose(kept, values, rtol=_SAME_RESULT, atol=0).reshape(len(keys), -1).all(axis=1)
    if n_differing := np.count_nonzero(~agrees):
        warn(f"{n_differing:,} of the added runs differ from a run at the same point, which is kept.", DataWarning)
