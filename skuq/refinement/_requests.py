"""The points that have been asked for, and the results that have come back."""

from dataclasses import dataclass, replace

import numpy as np

from skuq._utils._columns import match_names
from skuq._utils._outputs import default_output_names
from skuq._utils._typing import Array
from skuq._utils._validation import listing
from skuq.designs import nearest_nodes
from skuq.simulation import RunTable

_ROUNDING = 6e-6  # the most, relatively, that a trip through a file at six digits moves a number


@dataclass(frozen=True, eq=False)
class Ledger:
    """Runs in the order in which they were asked for. The results of those not yet `told` are NaN."""

    runs: RunTable
    told: Array

    @classmethod
    def empty(cls, n_inputs: int) -> "Ledger":
        """Return a ledger that does not yet know its outputs."""
        return cls(RunTable(np.empty((0, n_inputs)), np.empty((0, 0)), None), np.empty(0, dtype=bool))

    def __len__(self) -> int:
        return len(self.told)

    @property
    def pending(self) -> Array:
        """The rows that wait for a result."""
        return np.flatnonzero(~self.told)

    def asking(self, X: Array) -> "Ledger":
        """Add points that wait for results."""

        def padded(values: Array) -> Array:
            return np.concatenate([values, np.full((len(X), *values.shape[1:]), np.nan)])

        runs = self.runs
        gradients = None if runs.gradients is None else padded(runs.gradients)
        runs = replace(runs, X=np.concatenate([runs.X, X]), y=padded(runs.y), gradients=gradients)
        return Ledger(runs, np.r_[self.told, np.zeros(len(X), dtype=bool)])

    def locate(self, X: Array) -> Array:
        """Return the row of each point, forgiving a rounding to six digits, or -1."""
        known = self.runs.X
        if not len(known) or not len(X):
            return np.full(len(X), -1)
        return nearest_nodes(known, X)

    def telling(self, rows: Array, results: RunTable) -> "Ledger":
        """Record results. One that is told twice must be the same, apart from rounding."""
        if not len(rows):
            return self
        runs = self.runs if self.told.any() else self._shaped_like(results)
        results = _conformed(results, runs)
        new = np.flatnonzero(~self.told[rows])[::-1]  # of repeats, the first is written last
        y, told = runs.y.copy(), self.told.copy()
        y[rows[new]], told[rows] = results.y[new], True
        same = np.isclose(y[rows], results.y, rtol=2 * _ROUNDING, atol=0, equal_nan=True).all(axis=1)
        if not same.all():
            raise ValueError(
                f"The points {listing(results.X[~same].tolist(), 3)} have two different results. Tell each point "
                "once; if rounding has made distinct points equal, keep more digits."
            )
        gradients = None if runs.gradients is None else runs.gradients.copy()
        if gradients is not None and results.gradients is not None:
            gradients[rows[new]] = results.gradients[new]
        return Ledger(replace(runs, y=y, gradients=gradients), told)

    def _shaped_like(self, results: RunTable) -> RunTable:
        def blank(values: Array) -> Array:
            return np.full((len(self), *values.shape[1:]), np.nan)

        gradients = None if results.gradients is None else blank(results.gradients)
        return RunTable(self.runs.X, blank(results.y), results.output_names, gradients=gradients)


def _conformed(results: RunTable, earlier: RunTable) -> RunTable:
    """Require the outputs of the earlier runs, and put named ones in their order."""
    if results.y.shape[1] != earlier.y.shape[1]:
        raise ValueError(f"y has {results.y.shape[1]} outputs, but the earlier runs have {earlier.y.shape[1]}.")
    if (results.gradients is None) != (earlier.gradients is None):
        raise ValueError("Gradients must come with every run or with none, and these differ from the earlier runs.")
    unnamed = (None, default_output_names(results.y.shape[1]))
    if results.output_names in unnamed or earlier.output_names in unnamed:
        return results
    order = match_names(results.output_names or (), earlier.output_names or (), "y")
    gradients = None if results.gradients is None else results.gradients[:, order]
    return replace(results, y=results.y[:, order], gradients=gradients)
