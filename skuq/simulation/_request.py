"""One request for a model's results: which runs it needs, and what becomes of them if it is cut short."""

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skuq._utils._typing import Array
from skuq._utils._warnings import DataWarning, warn
from skuq.simulation._identity import Identity
from skuq.simulation._ledger import Ledger
from skuq.simulation._model import Model
from skuq.simulation._records import Kind, Memory, Records, from_bytes, point_keys, repeat_key
from skuq.simulation._rescue import hold, note_rescue
from skuq.simulation._store import Store
from skuq.simulation._study import Policy, SimulationError, Study

_STREAM = 10_000  # a vectorised model that is asked for more points at once is cheaper to run than to remember
# A request with so many repeats is a sample of discrete inputs, where noise would be lost, and not a design in which
# some points coincide. One more run is then spent to see whether the model is noisy.
_REPEATS_TO_CHECK = 50
_NOISE = 1e-6  # a relative difference between two runs that is more than a parallel solver's rounding


@dataclass(frozen=True, eq=False)
class Runs:
    """What a model gave at n points: y is (n,) or (n, m), and gradients are (n, d) or (n, m, d)."""

    y: Array
    gradients: Array | None = None
    output_names: tuple[str, ...] | None = None


class OpenRecords(NamedTuple):
    """A simulator's store or memory, ready for one request.

    `order` indexes the request's columns in the records' order. `place` identifies the records from one request to
    the next. `name` is the user's for the model's version. `keeps_runs` is false with `store=False`.
    """

    records: Records
    order: Any
    place: Hashable
    identities: Mapping[Kind, Identity]
    name: str | None = None
    keeps_runs: bool = True


class Request:
    """Answers with a model's results, and its gradient's if `models` has one, from records or by running it."""

    def __init__(self, models: Mapping[Kind, Model], opened: OpenRecords, policy: Policy, ledger: Ledger) -> None:
        self._models = models
        self._opened = opened
        self._records = opened.records
        self._policy = policy
        self._ledger = ledger
        self._studies: list[Study] = []

    def answer(self, X: Array) -> Runs:
        """Return the results at the rows of X (n, d)."""
        try:
            return self._answer(X)
        except BaseException as error:
            self._keep_finished_runs(error)
            raise
        finally:
            if any(study.has_run for study in self._studies):
                for identity in self._opened.identities.values():  # both: they may share a counter
                    identity.learn_state()

    def _answer(self, X: Array) -> Runs:
        if not self._is_recorded(X):
            return self._run(X, keys=None)
        points = point_keys(X[:, self._opened.order])
        if not self._records.is_noisy:
            runs = self._run_each_point_once(X, points)
            if len(points) - len(self._studies[0].X) < _REPEATS_TO_CHECK or not self._finds_noise(points):
                return runs
        keys = self._ledger.number_repeats(self._opened.place, points)
        try:
            return self._run(X, keys)
        except BaseException:
            self._ledger.withdraw_repeats(self._opened.place, points)
            raise

    def _is_recorded(self, X: Array) -> bool:
        records = self._records
        is_stream = self._models["y"].is_vectorised and len(X) > _STREAM
        if isinstance(records, Memory) and is_stream and not records.unfinished:
            return False
        return self._opened.keeps_runs and len(X) > 0

    def _run_each_point_once(self, X: Array, points: list[bytes]) -> Runs:
        if len(set(points)) == len(points):
            return self._run(X, points)
        numbers: dict[bytes, int] = {}
        spread = np.array([numbers.setdefault(point, len(numbers)) for point in points])
        first = np.unique(spread, return_index=True)[1]
        runs = self._run(X[first], list(numbers))
        return Runs(runs.y[spread], None if runs.gradients is None else runs.gradients[spread], runs.output_names)

    def _run(self, X: Array, keys: list[bytes] | None) -> Runs:
        """Get the values, and then the gradients where there is a value."""
        self._studies = []
        rows = np.arange(len(X))
        for kind in self._models:
            study = self._study(kind, X, keys, self._policy)
            self._studies.append(study)
            study.run(rows)
            rows = np.flatnonzero(study.finished) if len(self._models) > 1 else rows
        values, *gradients = (study.values for study in self._studies)
        layout = self._records.layout
        return Runs(values, gradients[0] if gradients else None, layout.labels if layout else None)

    def _study(self, kind: Kind, X: Array, keys: list[bytes] | None, policy: Policy) -> Study:
        identity = self._opened.identities.get(kind)
        state = identity.state if identity else ()
        return Study(kind, self._models[kind], X, keys, self._records, policy, self._ledger.count, state)

    def _finds_noise(self, points: list[bytes]) -> bool:
        """Run the commonest point again, and treat the model as noisy from now on if the result differs."""
        study = self._studies[0]
        assert study.keys is not None
        commonest = Counter(points).most_common(1)[0][0]
        row = study.keys.index(commonest)
        if not (study.has_run and study.finished[row]):
            return False
        again = self._study("y", study.X[[row]], None, self._policy._replace(on_error="nan", progress=False))
        again.run(np.arange(1))
        size = np.nanmax(np.abs(study.values), axis=0)
        if not np.any(np.abs(again.values[0] - study.values[row]) > _NOISE * size):
            return False
        self._records.is_noisy = True
        self._records.put("y", [repeat_key(commonest, 1)], again.values, seconds=0.0)
        warn(
            "The model gave two different results at one point, so each repeated point is run again. To say that it "
            "is noisy, use Simulator(..., noisy=True).",
            DataWarning,
        )
        return True

    def _keep_finished_runs(self, error: BaseException) -> None:
        held = None
        for study in self._studies if self._opened.keeps_runs else ():
            keys, values = study.unrecorded()
            if keys and isinstance(self._records, Memory):
                self._records.put(study.kind, self._in_order(keys, study), values, seconds=0.0)
            elif keys and isinstance(self._records, Store):
                held = hold(self._records, self._opened.name, self._opened.identities, study.kind, keys, values)
        if held is not None:
            note_rescue(error, held)
        if self._studies and isinstance(error, SimulationError | OSError):
            study = self._studies[0]
            vars(error).update(X=study.X[study.finished], y=study.values[study.finished])

    def _in_order(self, keys: list[bytes], study: Study) -> list[bytes]:
        """Put the columns of keys that a stream made from its own X in the records' order."""
        if study.keys is not None:
            return keys
        return point_keys(from_bytes(keys, study.X.shape[1:])[:, self._opened.order])
