"""Counting, budgeting and collecting the runs of one study, which may come in many batches."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skuq._utils._typing import Array
from skuq.simulation._request import Runs
from skuq.simulation._study import SimulationError
from skuq.simulation._table import RunTable, run_table
from skuq.simulation._wrappers import as_simulator


class Budget:
    """How many runs a study has asked for, and how many it may: `budget`, which can change, or any number if None.

    Failed runs count, and so do those that a simulator looks up, so a study chooses the same points when it is resumed.
    """

    def __init__(self, budget: int | None = None) -> None:
        self.budget = sys.maxsize if budget is None else budget
        self.n_evaluations = 0

    @property
    def left(self) -> int:
        """How many runs may still be made."""
        return max(self.budget - self.n_evaluations, 0)


class RunCounter(Budget):
    """A model whose runs are counted but not kept, for searches and large samples. `names` are its inputs'."""

    def __init__(self, model: Any, names: Sequence[str] | None, *, budget: int | None = None) -> None:
        super().__init__(budget)
        self.names = names
        self.output_names = getattr(model, "output_names_", None)
        self._strict = as_simulator(model)
        self._lenient = as_simulator(model, on_error="nan")

    @property
    def has_gradient(self) -> bool:
        """Whether the model supplies its own gradient."""
        return self._strict.gradient is not None

    def run(self, X: Array, *, gradients: bool = False, lenient: bool = False) -> Runs:
        """Run the model at as many of the first rows of X (n, d) as the budget allows.

        A lenient run of a plain function gives NaN where it fails, since a search may stray outside its domain.
        """
        X = X[: self.left]
        if lenient:
            with np.errstate(all="ignore"):
                runs = self._lenient._run(X, self.names, gradients=gradients)
        else:
            runs = self._strict._run(X, self.names, gradients=gradients)
        self.n_evaluations += len(X)
        self.output_names = runs.output_names or self.output_names
        return runs


class RunCollection(Budget):
    """Every run of a study in one `table`, in the order of arrival and with the failed ones.

    `names` are the inputs'. Without a model, runs can only be added. `on_error` is what a failure of a plain function
    leads to, as in `Simulator`; with `gradients`, the model's are collected too, if it has any.
    """

    def __init__(
        self,
        model: Any,
        names: Sequence[str],
        *,
        budget: int | None = None,
        on_error: str = "raise",
        gradients: bool = False,
    ) -> None:
        super().__init__(budget)
        self.names = names
        self.table = RunTable(np.empty((0, len(names))), np.empty((0, 0)), None)
        self._simulator = None if model is None else as_simulator(model, on_error)
        self._gradients = gradients

    def run(self, X: Array) -> RunTable:
        """Run the model at as many of the first rows of X (n, d) as the budget allows; keep and return the results."""
        X = X[: self.left]
        if not len(X):
            return self.table[:0]
        try:
            batch = run_table(self._simulator, self.names, X, gradients=self._gradients)
        except SimulationError as error:
            self._hand_over(error)
            raise
        self.add(batch)
        return batch

    def add(self, batch: RunTable) -> None:
        """Keep and count runs that are already made, whatever the budget. They must have the earlier runs' outputs."""
        self.table = _joined(self.table, batch) if len(self.table) else batch
        self.n_evaluations += len(batch)

    def _hand_over(self, error: SimulationError) -> None:
        """Add the earlier batches to the finished runs that an error carries, so that the user loses none."""
        if not len(self.table):
            return
        y = self.table.y if self.table.output_names else self.table.y[:, 0]
        error.X = np.vstack([self.table.X, error.X])
        error.y = np.concatenate([y, error.y.reshape(-1, *y.shape[1:])])


def _joined(earlier: RunTable, later: RunTable) -> RunTable:
    """Put one table below another."""
    if later.y.shape[1] != earlier.y.shape[1]:
        raise ValueError(f"y has {later.y.shape[1]} outputs, but the earlier runs have {earlier.y.shape[1]}.")
    if (later.gradients is None) != (earlier.gradients is None):
        raise ValueError("Gradients must come with every run or with none, and these differ from the earlier runs.")
    arrays: dict[str, Any] = {
        name: np.concatenate([values, getattr(later, name)])
        for name, values in vars(earlier).items()
        if isinstance(values, np.ndarray)
    }
    return replace(earlier, **arrays)
