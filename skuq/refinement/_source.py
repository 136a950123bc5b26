"""Whether a model is the one that made the earlier runs, as far as can be seen without running it."""

import hashlib
from contextlib import suppress
from typing import Any

import numpy as np

from skuq.simulation import Simulator, differences, fingerprint, function_name, settings

Source = dict[str, Any]
DATA: Source = {"labels": {}}  # for runs that were given to `fit`: no model is taken for theirs


def source_of(simulator: Simulator) -> Source:
    """Describe a model in plain data. A simulator's `name` stands for all the rest, as it does in a store."""
    if simulator.name:
        return {"labels": {"name": simulator.name}}
    func = simulator.func
    labels = {f"string {name}": value for name, value in settings(func).items() if isinstance(value, str)}
    held = [*getattr(func, "args", ()), *getattr(func, "keywords", {}).values()]
    for cell in getattr(func, "__closure__", None) or ():
        with suppress(ValueError):  # not yet assigned
            held.append(cell.cell_contents)
    for i, value in enumerate(held):
        if isinstance(value, np.ndarray):
            labels[f"array {i}"] = hashlib.sha256(value.tobytes()).hexdigest()
        elif callable(value):
            labels[f"function {i}"] = function_name(value)
    return {"labels": labels | {"function": function_name(func)}, "fingerprint": fingerprint(func)}


def is_same(old: Source, new: Source) -> bool:
    """Compare two descriptions."""
    return old["labels"] == new["labels"] and not (
        "fingerprint" in old and differences(old["fingerprint"], new["fingerprint"])
    )
