"""The one way in which skuq runs a model."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from joblib import effective_n_jobs
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import validate_data

from skuq._utils._columns import column_names, match_names
from skuq._utils._typing import Array
from skuq._utils._validation import check_integer, check_option
from skuq._utils._warnings import DataWarning, warn
from skuq.simulation._identity import fingerprint, function_name, settings
from skuq.simulation._model import Model, Names, as_numbers, portable
from skuq.simulation._records import Kind, Layout, Memory, Records, from_bytes, point_keys
from skuq.simulation._store import Store
from skuq.simulation._study import Policy, SimulationError, Study, conform

_STREAM = 10_000  # a vectorised model that is asked for more points at once is cheaper to run than to remember


@dataclass(frozen=True, eq=False)
class Runs:
    """What a model gave at n points: y is (n,) or (n, m), and gradients are (n, d) or (n, m, d)."""

    y: Array
    gradients: Array | None = None
    output_names: tuple[str, ...] | None = None


class _Ledger:
    """What a simulator shares with its clones. Only the counts go to another process."""

    def __init__(self, counts: dict[str, int] | None = None) -> None:
        self.counts = counts or {"y": 0, "gradient": 0}
        self.memories: dict[tuple[Any, ...], Memory] = {}
        self.paths: dict[Any, Path] = {}
        self.inputs: tuple[int, Names] = (0, None)  # of the latest call
        self.layout: Layout | None = None  # likewise
        self._lock = threading.Lock()

    def count(self, kind: Kind, n: int) -> None:
        with self._lock:
            self.counts[kind] += n

    def __reduce__(self) -> tuple[Any, ...]:
        return _Ledger, (self.counts,)


class Simulator(TransformerMixin, BaseEstimator):
    """A model whose runs are counted, made in parallel, and neither lost nor repeated.

    Parameters
    ----------
    func : callable
        The model. For each point it returns a number, m numbers, or named outputs (a dict, a named tuple, a Series
        or a DataFrame).
    call : {"batch", "row", "keywords", "frame"}, default="batch"
        What `func` takes: an array (n, d), one point (d,), one point as keyword arguments, or a DataFrame.
    gradient : callable, optional
        The model's gradient, called in the same way. For each point it returns (d,) or (m, d).
    n_jobs : int, optional
        How many workers; -1 is one for each core. By default one, or what :class:`joblib.parallel_config` says.
    store : str, path or False, optional
        An SQLite file that keeps each run as it finishes. By default the latest runs are remembered in memory
        instead, apart from vectorised calls of over 10,000 points. False runs every point that is asked for, as a
        noisy model needs.
    on_error : {"raise", "nan"}, default="raise"
        What an exception, a result that is not finite, or a dead worker leads to: :class:`SimulationError` once the
        runs under way have finished, or a row of NaN. A failed point is tried again when it is next asked for.
    retries : int, default=0
        How many more times to try a point before it counts as failed.
    progress : "auto" or bool, default="auto"
        Whether to show a progress bar. "auto" shows one after two seconds, in a terminal or a notebook.
    batch_size : int, optional
        The most points in one call of a "batch" or "frame" model, and so the most that a crash can cost each
        worker. By default all of them, or four calls for each worker.
    name : str, optional
        The model's name in the store. By default it is the function's, and a change to the function's code or
        constants gets a warning.

    Attributes
    ----------
    n_evaluations_ : int
        How many runs this simulator and its clones have made, with failures and retries. Look-ups are free.
    n_gradient_evaluations_ : int
        The same for `gradient`.

    Examples
    --------
    >>> from skuq import Simulator
    >>> model = Simulator(lambda x: x[0] * x[1], call="row")
    >>> model([[2, 3], [4, 5]]), model.n_evaluations_
    (array([ 6., 20.]), 2)
    >>> model([[4, 5], [6, 7]]), model.n_evaluations_
    (array([20., 42.]), 3)
    """

    def __init__(
        self,
        func: Callable[..., Any],
        *,
        call: str = "batch",
        gradient: Callable[..., Any] | None = None,
        n_jobs: int | None = None,
        store: str | os.PathLike[str] | bool | None = None,
        on_error: str = "raise",
        retries: int = 0,
        progress: bool | str = "auto",
        batch_size: int | None = None,
        name: str | None = None,
    ) -> None:
        self.func = func
        self.call = call
        self.gradient = gradient
        self.n_jobs = n_jobs
        self.store = store
        self.on_error = on_error
        self.retries = retries
        self.progress = progress
        self.batch_size = batch_size
        self.name = name

    @property
    def n_evaluations_(self) -> int:
        """How many runs of the model have been made."""
        return self._ledger.counts["y"]

    @property
    def n_gradient_evaluations_(self) -> int:
        """How many runs of the gradient have been made."""
        return self._ledger.counts["gradient"]

    def __call__(self, X: Any) -> Array:
        """Run the model at the rows of X (n, d), giving (n,) or (n, m)."""
        return self._run(_check_points(X), column_names(X)).y

    def fit(self, X: Any, y: Any = None) -> Self:
        """Note the columns of X (n, d); nothing is run."""
        self._policy()
        validate_data(self, X)
        _ = self._ledger
        return self

    def transform(self, X: Any) -> Array:
        """Run the model at the rows of X (n, d), giving (n,) or (n, m)."""
        names = column_names(X) or list(getattr(self, "feature_names_in_", ()))
        return self._run(validate_data(self, X, dtype=np.float64, reset=False), names).y

    def evaluate_gradient(self, X: Any) -> Array:
        """Run the gradient at the rows of X (n, d), giving (n, d) or (n, m, d); the model too, where it has not run."""
        if self.gradient is None:
            raise ValueError("This simulator has no gradient; give it one with Simulator(func, gradient=...).")
        return np.asarray(self._run(_check_points(X), column_names(X), gradients=True).gradients)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the outputs' names: the model's own, or else y for a single number and y0, y1, ... for several."""
        if self._ledger.layout is None:
            raise NotFittedError("The outputs are not known until the model has been run.")
        return np.array(self._ledger.layout.columns, dtype=object)

    def to_frame(self, *, failed: bool = False) -> pd.DataFrame:
        """Tabulate the runs in the store, or in memory, in the order in which they finished.

        Parameters
        ----------
        failed : bool, default=False
            Whether to list the points whose last run failed, instead of the finished runs.

        Returns
        -------
        DataFrame
            The inputs, the outputs and any gradients ("dy/dx"); or the inputs and the column "error".
        """
        self._policy()
        if not self.store:
            return self._memory(*self._ledger.inputs).to_frame(failed)
        with closing(Store(self._path)) as store:
            return store.to_frame(failed)

    def add_runs(self, X: Any, y: Any, *, gradients: Any = None) -> Self:
        """Take runs that were made elsewhere, so that their points are not run here.

        Parameters
        ----------
        X : array-like of shape (n, d)
            The points, to the last digit. A DataFrame's columns are matched by name to the inputs on record.
        y : array-like of shape (n,) or (n, m)
            The results; a DataFrame or a dict names the outputs. Rows that are not finite are skipped.
        gradients : array-like of shape (n, d) or (n, m, d), optional
            The gradients, in the order of the columns of X and y.

        Returns
        -------
        self

        Examples
        --------
        >>> from skuq import Simulator
        >>> model = Simulator(sum, call="row").add_runs([[1, 2]], [3])
        >>> model([[1, 2], [3, 4]]), model.n_evaluations_
        (array([3., 7.]), 1)
        """
        self._policy()
        if self.store is False:
            raise ValueError("A simulator with store=False keeps no runs.")
        points, names = _check_points(X), _as_names(column_names(X))
        values, labels = as_numbers(y, vectorised=True)
        if values.ndim not in (1, 2) or len(values) != len(points) or not values.size:
            raise ValueError(f"y must have shape ({len(points)},) or ({len(points)}, m); got {values.shape}.")
        slopes = None if gradients is None else np.asarray(gradients, dtype=float)
        if slopes is not None and slopes.shape != (shape := (*values.shape, points.shape[1])):
            raise ValueError(f"gradients must have shape {shape}; got {slopes.shape}.")
        with self._records(points.shape[1], names, any_order=True) as (records, order):
            if labels and records.layout and records.layout.shape == () and values.shape[1] == 1:
                values, labels = values[:, 0], None  # the column "y" of `to_frame`
            try:
                added: dict[Kind, Array] = {"y": conform(values, labels, records)}
            except ValueError as error:
                raise ValueError(f"y has {error}") from None
            if slopes is not None:
                outputs = _order(labels, records.layout.labels if records.layout else None)
                added["gradient"] = slopes[:, outputs][..., order]
            _add(records, points[:, order], added)
        return self

    def __sklearn_clone__(self) -> Self:
        twin = type(self)(**self.get_params(deep=False))
        twin._shared = self._ledger
        if hasattr(self, "_sklearn_output_config"):
            twin.set_output(**self._sklearn_output_config)
        return twin

    def __copy__(self) -> Self:
        twin = self.__sklearn_clone__()
        twin.__dict__.update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self.__copy__()

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "func": portable(self.func), "gradient": portable(self.gradient)}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags

    def _run(self, X: Array, names: Sequence[str] | None, gradients: bool = False) -> Runs:
        """Run the model, and its gradient if asked and if it has one. Failed rows are NaN, if they do not raise."""
        policy, X, names = self._policy(), np.asarray(X, dtype=float), _as_names(names)
        by_name = self.call in ("keywords", "frame")
        if by_name and names is None:
            raise ValueError(f"call={self.call!r} needs named inputs, or a DataFrame.")
        gradient = self.gradient if gradients else None
        with self._records(X.shape[1], names, any_order=by_name and gradient is None) as (records, order):
            model = Model(self.func, self.call, names)
            keys, first, spread = self._distinct(X[:, order], model, records)
            X, count = X[first], self._ledger.count
            values = latest = Study("y", model, X, keys, records, policy, count)
            try:
                values.run(np.arange(len(X)))
                if gradient is not None:
                    latest = Study("gradient", model._replace(func=gradient), X, keys, records, policy, count)
                    latest.run(np.flatnonzero(values.finished))
            except BaseException as error:
                if self.store is None:
                    values.keep()
                    latest.keep()
                if isinstance(error, SimulationError):
                    error.X, error.y = X[values.finished], values.values[values.finished]
                raise
            slopes = None if gradient is None else latest.values[spread]
            return Runs(values.values[spread], slopes, records.layout.labels if records.layout else None)

    def _distinct(self, X: Array, model: Model, records: Records) -> tuple[list[bytes] | None, Any, Any]:
        """Return the keys of the distinct points, if they are to be recorded, with indices to and from them."""
        everything = slice(None)
        streams = isinstance(records, Memory) and model.is_vectorised and len(X) > _STREAM and not records.unfinished
        if self.store is False or streams or not len(X):
            return None, everything, everything
        keys = point_keys(X)
        if len(set(keys)) == len(keys):
            return keys, everything, everything
        numbers: dict[bytes, int] = {}
        spread = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
        return list(numbers), np.unique(spread, return_index=True)[1], spread

    @contextmanager
    def _records(self, n_inputs: int, names: Names, any_order: bool) -> Iterator[tuple[Records, Any]]:
        """Open the store or the memory, and say where its inputs are among those given."""
        ledger = self._ledger
        if not self.store:
            memory, ledger.inputs = self._memory(n_inputs, names), (n_inputs, names)
            try:
                yield memory, _order(names, memory.names) if any_order else slice(None)
            except BaseException:
                memory.unfinished = True
                raise
            memory.unfinished = False
            memory.trim()
            ledger.layout = memory.layout
            return
        with closing(Store(self._path)) as store:
            if names == tuple(f"x{i}" for i in range(n_inputs)):
                names = None  # as skuq calls inputs that have no names
            order = _order(names, store.names) if any_order else slice(None)
            functions = {} if self.name else {"y": self.func, "gradient": self.gradient}
            store.join(
                self.name or function_name(self.func),
                n_inputs,
                names if isinstance(order, slice) else store.names,
                {kind: fingerprint(func) for kind, func in functions.items() if func is not None},
            )
            yield store, order
            ledger.layout = store.layout

    def _memory(self, n_inputs: int, names: Names) -> Memory:
        """Return the runs of this very model: a clone may have been given another, or a global may have changed."""
        memories = self._ledger.memories
        functions = (self.func, self.gradient)
        inputs: Any = n_inputs
        if names and self.call in ("keywords", "frame"):
            inputs = frozenset(names) if self.gradient is None else names  # a gradient may go by position
        key = (*map(id, functions), self.call, inputs, self.store)
        now = (functions, settings(self.func), self.gradient and settings(self.gradient))
        memory = memories.get(key)
        # After a failure, a change is taken to be the cure, and the finished runs still stand.
        if memory is None or (memory.settings != now and not memory.unfinished):
            memory = memories[key] = Memory(n_inputs, names)
        memory.settings, memory.names = now, memory.names or names
        return memory

    @property
    def _ledger(self) -> _Ledger:
        return self.__dict__.get("_shared") or self.__dict__.setdefault("_shared", _Ledger())

    @property
    def _path(self) -> Path:
        """Where the store is, fixed at its first use: a model may change the working folder."""
        paths, store = self._ledger.paths, self.store
        assert isinstance(store, str | os.PathLike)
        return paths.get(store) or paths.setdefault(store, Path(store).expanduser().absolute())

    def _policy(self) -> Policy:
        """Check the parameters."""
        if not callable(self.func):
            raise TypeError(f"func must be callable; got {self.func!r}.")
        if not (self.gradient is None or callable(self.gradient)):
            raise TypeError(f"gradient must be callable or None; got {self.gradient!r}.")
        check_option("call", self.call, ("batch", "row", "keywords", "frame"))
        check_option("on_error", self.on_error, ("raise", "nan"))
        store = self.store
        if not (
            store is None or store is False or (isinstance(store, str | os.PathLike) and store not in ("", ":memory:"))
        ):
            raise ValueError(f"store must be the path of a file, None (in memory) or False; got {store!r}.")
        if not (isinstance(self.progress, bool) or self.progress == "auto"):
            raise ValueError(f"progress must be 'auto', True or False; got {self.progress!r}.")
        if not (self.name is None or (isinstance(self.name, str) and self.name)):
            raise ValueError(f"name must be a string or None; got {self.name!r}.")
        if not (self.n_jobs is None or (isinstance(self.n_jobs, int | np.integer) and self.n_jobs != 0)):
            raise ValueError(f"n_jobs must be an integer other than 0, or None; got {self.n_jobs!r}.")
        return Policy(
            effective_n_jobs(self.n_jobs),
            None if self.batch_size is None else check_integer("batch_size", self.batch_size, 1),
            self.on_error,
            check_integer("retries", self.retries),
            self.progress,
        )


class _Predictor(Simulator):
    """A fitted estimator's `predict`. Columns go by name if it knows any of their names, and otherwise by position."""

    def _run(self, X: Array, names: Sequence[str] | None, gradients: bool = False) -> Runs:
        estimator = getattr(self.func, "__self__", None)
        inputs: Any = getattr(estimator, "inputs_", None)
        own = list(inputs.names if getattr(inputs, "_named", False) else getattr(estimator, "feature_names_in_", ()))
        if names is not None and {name.casefold() for name in names} & {name.casefold() for name in own}:
            X, names = X[:, match_names(names, own, "the points given to the surrogate")], own
        # One that was fitted on a DataFrame would warn of a bare array.
        self.call = "frame" if names is own and hasattr(estimator, "feature_names_in_") else "batch"
        return super()._run(X, names, gradients)


def _check_points(X: Any) -> Array:
    if isinstance(X, np.ndarray) and X.dtype == float and X.ndim == 2 and X.size and np.isfinite(X).all():
        return X  # scikit-learn's checks would cost more than the rest of a call
    return check_array(X, dtype=np.float64, ensure_min_samples=0, input_name="X")


def _as_names(names: Sequence[str] | None) -> Names:
    return tuple(names) if names is not None and len(names) else None


def _order(given: Names, known: Names) -> Any:
    """Index the given columns in the known order, if they are the same ones."""
    if given and known and given != known:
        try:
            return match_names(given, known)
        except ValueError:  # a store will refuse them, with more to say
            pass
    return slice(None)


def _add(records: Records, X: Array, added: dict[Kind, Array]) -> None:
    """Record the finite results, and warn of those that contradict the record."""
    usable = np.ones(len(X), dtype=bool)
    for kind, values in added.items():
        usable &= np.isfinite(values.reshape(len(X), -1)).all(axis=1)
        if not usable.any():
            return
        keys, values = point_keys(X[usable]), values[usable]
        new = [i for i, known in enumerate(records.get(kind, keys)) if known is None]
        if new:
            records.put(kind, [keys[i] for i in new], values[new], seconds=np.inf)
        kept = from_bytes([known or b"" for known in records.get(kind, keys)], values.shape[1:])
        if n := np.count_nonzero(~np.isclose(kept, values, rtol=1e-5, atol=0).reshape(len(keys), -1).all(axis=1)):
            warn(f"{n:,} of the added runs differ from a run at the same point, which is kept.", DataWarning)


def as_simulator(model: Any, on_error: str = "raise") -> Simulator:
    """Wrap a function of an array (n, d), or a fitted surrogate; a simulator passes through with its own settings."""
    if isinstance(model, Simulator):
        return model
    if hasattr(model, "predict"):  # too cheap to be worth remembering, or sending to a worker
        return _Predictor(model.predict, on_error=on_error, store=False, n_jobs=1)
    if not callable(model):
        raise TypeError(f"model must be a function, a Simulator or a fitted surrogate; got {model!r}.")
    return Simulator(model, on_error=on_error)
