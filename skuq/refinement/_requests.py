"""The points that have been asked for, and the runs that answer them."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skuq._utils._columns import match_names
from skuq._utils._outputs import default_output_names
from skuq._utils._typing import Array
from skuq._utils._validation import listing
from skuq.designs import nearest_nodes
from skuq.simulation import RunCollection, RunTable, SimulationError, Simulator, read_outputs, run_table

_ROUNDING = 6e-6  # the most, relatively, that a trip through a file at six digits moves a number


@dataclass(frozen=True, eq=False)
class Requests:
    """The physical points (n, d) that have been asked for, in that order. A request is the number of one of them.

    `rows` (n,) says where each one's run is, among the runs in their order of arrival; -1 while it is awaited.
    """

    points: Array
    rows: Array

    @classmethod
    def empty(cls, n_inputs: int) -> Self:
        """Return the requests before the first batch."""
        return cls(np.empty((0, n_inputs)), np.empty(0, dtype=int))

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def pending(self) -> Array:
        """The requests that wait for a result."""
        return np.flatnonzero(self.rows < 0)

    def asking(self, X: Array) -> Self:
        """Add points (k, d) that wait for results."""
        return replace(self, points=np.concatenate([self.points, X]), rows=np.r_[self.rows, np.full(len(X), -1)])

    def answering(self, asked: Array, first_row: int) -> Self:
        """Note that the runs of some requests have arrived, one after another from a row on."""
        rows = self.rows.copy()
        rows[asked] = first_row + np.arange(len(asked))
        return replace(self, rows=rows)

    def locate(self, X: Array) -> Array:
        """Return the request for each point (k, d), forgiving a rounding to six digits, or -1."""
        if not len(self) or not len(X):
            return np.full(len(X), -1)
        return nearest_nodes(self.points, X)


class RequestedRuns:
    """The `RunSource` of a refinement: a collection that takes just one run for each request, from a model or a user.

    Unless `keeps_failures` is set, a failed run is neither kept nor counted, and its point is asked for again.
    """

    def __init__(self, requests: Requests, collection: RunCollection, keeps_failures: bool) -> None:
        self.requests = requests
        self.collection = collection
        self.keeps_failures = keeps_failures
        self.simulator: Simulator | None = None
        self.with_gradients = False  # whether to ask the simulator for them

    @property
    def n_evaluations(self) -> int:
        """How many requests have been answered."""
        return self.collection.n_evaluations

    @property
    def left(self) -> int:
        """How many runs may still be made."""
        return self.collection.left

    def table(self, n_requests: int) -> RunTable:
        """Return the runs of the first so many requests, in the order of asking."""
        return self.collection.table[self.requests.rows[:n_requests]]

    def run(self, points: Array) -> None:
        """Run the simulator at the first pending points (k, d). If it raises an error, keep what it has finished."""
        assert self.simulator is not None
        try:
            results = run_table(self.simulator, self.collection.names, points, gradients=self.with_gradients)
        except SimulationError as error:
            if not (self.with_gradients and self.simulator.gradient):  # the error holds no gradients
                self._salvage(error)
            raise
        self._record(self.requests, self.requests.pending[: len(points)], results)

    def tell(self, results: RunTable, takes_any_point: bool) -> None:
        """Record a user's runs. If it `takes_any_point`, those that were not asked for become requests."""
        asked = self.requests.locate(results.X)
        unasked = np.flatnonzero(asked < 0)
        if len(unasked) and not takes_any_point:
            raise ValueError(
                f"Rows {listing(unasked)} of X are not among the points asked for, such as {results.X[unasked[0]]}. "
                "Keep six digits or more, and the order or the names of the columns."
            )
        if not self.keeps_failures:
            unasked = unasked[~results.failed[unasked]]  # or the batch would wait for a point that it never wanted
        asked[unasked] = len(self.requests) + np.arange(len(unasked))
        self._record(self.requests.asking(results.X[unasked]), asked, results)

    def _salvage(self, error: SimulationError) -> None:
        """Keep the finished runs that an error carries."""
        if not len(getattr(error, "X", ())):
            return
        y, output_names = read_outputs(error.y)
        # The first runs name the outputs, and the error does not hold the names that the model gives to several.
        if self.n_evaluations or output_names is None:
            self._keep(self.requests, self.requests.locate(error.X), RunTable(error.X, y, output_names))

    def _record(self, requests: Requests, asked: Array, results: RunTable) -> None:
        """Keep the results for the requests `asked`, and then raise an error if some have to be repeated."""
        failed = np.zeros(len(results), dtype=bool) if self.keeps_failures else results.failed
        if not failed.all():
            self._keep(requests, asked[~failed], results[~failed])
        if failed.any():
            raise ValueError(
                f"{failed.sum():,} of {len(failed):,} runs have NaN or infinity in their results, at the points "
                f"{listing(results.X[failed].tolist(), 3)}. The others are kept; repeat these. To go on without them, "
                "refine PolynomialChaos(on_nan='drop') with strategy='sequential'."
            )

    def _keep(self, requests: Requests, asked: Array, results: RunTable) -> None:
        """Collect the first result for each request. Any other must agree with it, or nothing is changed."""
        results = _in_output_order(results, self.collection.table)
        distinct, first = np.unique(asked, return_index=True)
        is_new = requests.rows[distinct] < 0
        new = distinct[is_new]
        requests = requests.answering(new, self.n_evaluations)
        collection = copy(self.collection)
        collection.add(replace(results[first[is_new]], X=requests.points[new]))  # the points as they were, unrounded

        kept = collection.table.y[requests.rows[asked]]
        agrees = np.isclose(kept, results.y, rtol=2 * _ROUNDING, atol=0, equal_nan=True).all(axis=1)
        if not agrees.all():
            raise ValueError(
                f"The points {listing(results.X[~agrees].tolist(), 3)} have two different results. Tell each point "
                "once; if rounding has made distinct points equal, keep more digits."
            )
        self.collection = collection
        self.requests = requests


def _in_output_order(results: RunTable, earlier: RunTable) -> RunTable:
    """Put named outputs in the order of the earlier runs'. Another number of them is for the collection to refuse."""
    n_outputs = results.y.shape[1]
    unnamed = (None, default_output_names(n_outputs))
    if n_outputs != earlier.y.shape[1] or results.output_names in unnamed or earlier.output_names in unnamed:
        return results
    order = match_names(results.output_names or (), earlier.output_names or (), "y")
    gradients = None if results.gradients is None else results.gradients[:, order]
    return replace(results, y=results.y[:, order], gradients=gradients)
