"""A model's identity as plain data, for an estimator that holds runs and may be saved and resumed."""

import hashlib
from contextlib import suppress
from typing import Any

import numpy as np

from skuq.simulation._code import function_name
from skuq.simulation._fingerprint import differences, fingerprint, settings
from skuq.simulation._identity import Identity
from skuq.simulation._simulator import Simulator

Source = dict[str, Any]


def source_of(simulator: Simulator) -> Source:
    """Describe a model. A simulator's `name` stands for all the rest, as it does in a store."""
    if simulator.name:
        return {"labels": {"name": simulator.name}}
    identity = simulator._ledger.identify(simulator.func)
    return {"labels": {"function": function_name(simulator.func)}, "parts": identity.parts, "state": []}


def with_state_of(source: Source, simulator: Simulator) -> Source:
    """Add to a description what the model has changed by itself since."""
    if "parts" not in source:
        return source
    return source | {"state": sorted(simulator._ledger.state_of(simulator.func))}


def is_same_source(old: Source, simulator: Simulator) -> bool:
    """Whether a model is the one that was described, as far as can be seen without running it."""
    func = simulator.func
    if simulator.name:
        return old["labels"] == {"name": simulator.name}
    if "parts" in old:
        is_same_name = old["labels"] == {"function": function_name(func)}
        return is_same_name and not Identity(func).changes_since(old["parts"], old["state"])
    if "fingerprint" in old:
        return old["labels"] == _labels_of_format_1(func) and not differences(old["fingerprint"], fingerprint(func))
    return False


def _labels_of_format_1(func: Any) -> dict[str, str]:
    """Return what files of format 1 hold beside a fingerprint: a function's strings, arrays and inner functions."""
    labels = {f"string {name}": value for name, value in settings(func).items() if isinstance(value, str)}
    held = [*getattr(func, "args", ()), *getattr(func, "keywords", {}).values()]
    for cell in getattr(func, "__closure__", None) or ():
        with suppress(ValueError):  # not yet assigned
            held.append(cell.cell_contents)
    for position, value in enumerate(held):
        if isinstance(value, np.ndarray):
            labels[f"array {position}"] = hashlib.sha256(value.tobytes()).hexdigest()
        elif callable(value):
            labels[f"function {position}"] = function_name(value)
    return labels | {"function": function_name(func)}
