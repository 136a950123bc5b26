"""The record of all the searches and checks behind one result: their iterates, their runs and their progress."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from skuq._systems import ParametricModel
from skuq._utils._progress import Progress
from skuq._utils._typing import Array

_logger = logging.getLogger("skuq")


class Iterate(NamedTuple):
    """A point that has been analysed in full. Its values are NaN if the model failed."""

    t: Array
    s: Array
    values: Array  # (q,), of the search's functions
    stated_values: Array  # (q,), of the measures as the user stated them
    radius: float
    is_accepted: bool


class Entry(NamedTuple):
    """One row of the history."""

    iterate: Iterate
    n_evaluations: int
    n_gradient_evaluations: int


class Journal:
    """The `entries` so far, and the runs since it was opened. It shows progress if the system's simulator would."""

    def __init__(self, system: ParametricModel) -> None:
        self.entries: list[Entry] = []
        self.n_check_evaluations = 0
        self._simulator = system.simulator
        self._runs_before = self._simulator.n_evaluations_
        self._gradient_runs_before = self._simulator.n_gradient_evaluations_
        unknown_total: Any = math.inf
        self._progress = Progress(unknown_total, self._simulator.progress, "step")

    @property
    def n_evaluations(self) -> int:
        """How many runs the searches have made."""
        return self._simulator.n_evaluations_ - self._runs_before - self.n_check_evaluations

    @property
    def n_gradient_evaluations(self) -> int:
        """The same for the model's gradient."""
        return self._simulator.n_gradient_evaluations_ - self._gradient_runs_before

    def add(self, iterate: Iterate) -> None:
        """Add a row to the history."""
        message = "Iteration %d has the objective %.6g, after %d runs in all."
        _logger.info(message, len(self.entries), iterate.stated_values[0], self.n_evaluations)
        self.entries.append(Entry(iterate, self.n_evaluations, self.n_gradient_evaluations))
        self.advance()

    def advance(self) -> None:
        """Show that one more step has been taken."""
        self._progress.advance(1)

    @contextmanager
    def checking(self) -> Iterator[None]:
        """Count the runs that are made meanwhile as a check's."""
        before = self._simulator.n_evaluations_
        try:
            yield
        finally:
            self.n_check_evaluations += self._simulator.n_evaluations_ - before

    def close(self) -> None:
        """End the display of progress."""
        self._progress.close()
