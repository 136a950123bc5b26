"""What counts as failure: limits on some outputs, joined in cut sets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skuq._utils._selection import check_choice, position
from skuq._utils._typing import Array
from skuq._utils._validation import check_between, listing, tail_sign


@dataclass(frozen=True, eq=False)
class FailureEvent:
    """The system fails if, in some cut set, every member is beyond its threshold.

    A member is one of the k `outputs` that take part. Its sign is 1 if it fails above its threshold, and -1 if below.
    """

    outputs: list[int]
    thresholds: Array
    signs: Array
    cut_sets: list[list[int]]  # of positions among `outputs`

    def combine(self, excesses: Array) -> Array:
        """Return the system's excess from the members' (k, ...). Each is positive where it has failed."""
        return np.max([excesses[members].min(axis=0) for members in self.cut_sets], axis=0)

    def has_failed(self, y: Array) -> Array:
        """Say of each run's outputs (n, m) whether the system fails there, (n,)."""
        return self.combine((self.signs * (y[:, self.outputs] - self.thresholds)).T) > 0


@dataclass(frozen=True, eq=False)
class EventOptions:
    """The user's statement of failure, checked as far as it can be before a run has shown the model's outputs."""

    threshold: Any
    tail: Any
    output: int | str | None
    failure: Any

    def __post_init__(self) -> None:
        for threshold in _entries(self.threshold):
            check_between("threshold", threshold)
        for tail in _entries(self.tail):
            tail_sign(tail)
        if self.output is not None:
            check_choice("output", self.output)
            if self.failure is not None:
                raise ValueError("Give output for one limit, or failure for a system of them, but not both.")
        if self.failure is None or (isinstance(self.failure, str) and self.failure in ("any", "all")):
            return
        if not (_is_filled_list(self.failure) and all(map(_is_filled_list, self.failure))):
            raise ValueError(
                f"failure must be 'any', 'all' or a list of cut sets, such as [[0, 1], [2]]; got {self.failure!r}."
            )
        for members in self.failure:
            for member in members:
                check_choice("Each member of a cut set", member)

    def event(self, names: Sequence[str]) -> FailureEvent:
        """Return the event for a model with these outputs."""
        cut_sets = self._cut_sets(names)
        outputs = sorted({member for members in cut_sets for member in members})
        return FailureEvent(
            outputs,
            np.array(_per_output("threshold", self.threshold, names, outputs), dtype=float),
            np.array([tail_sign(tail) for tail in _per_output("tail", self.tail, names, outputs)]),
            [[outputs.index(member) for member in members] for members in cut_sets],
        )

    def _cut_sets(self, names: Sequence[str]) -> list[list[int]]:
        if self.failure is None:
            if self.output is None and len(names) > 1:
                raise ValueError(
                    f"The model has the outputs {listing(names)}. Choose one with output, or join them with "
                    "failure='any', 'all' or cut sets."
                )
            return [[position("output", self.output, names)]]
        if not isinstance(self.failure, str):
            return [[position("Each member of a cut set", one, names) for one in members] for members in self.failure]
        stated = self.threshold.keys() if _is_by_name(self.threshold) else range(len(names))
        outputs = [position("Each key of threshold", key, names) for key in stated]
        return [outputs] if self.failure == "all" else [[output] for output in outputs]


def _is_by_name(option: Any) -> bool:
    return isinstance(option, Mapping | pd.Series) and len(option) > 0


def _is_filled_list(option: Any) -> bool:
    is_list = isinstance(option, list | tuple | set | frozenset) or (isinstance(option, np.ndarray) and option.ndim > 0)
    return is_list and len(option) > 0


def _entries(option: Any) -> list[Any]:
    """Return the values of an option that may be one value, a list, or a dict by output."""
    if _is_by_name(option):
        return [value for _, value in option.items()]
    return list(option) if _is_filled_list(option) and not isinstance(option, set | frozenset) else [option]


def _per_output(name: str, option: Any, names: Sequence[str], outputs: list[int]) -> list[Any]:
    """Return such an option's value for each of some outputs."""
    if _is_by_name(option):
        values = {position(f"Each key of {name}", key, names): value for key, value in option.items()}
        if missing := [names[j] for j in outputs if j not in values]:
            raise ValueError(f"{name} has no entry for the output {listing(missing)}.")
        return [values[j] for j in outputs]
    if not _is_filled_list(option):
        return [option] * len(outputs)
    if len(option) != len(names):
        raise ValueError(f"{name} must be one value, or one for each of the {len(names)} outputs; got {len(option)}.")
    return [option[j] for j in outputs]
