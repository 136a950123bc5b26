"""The one way in which skuq runs a model."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from numbers import Real
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from joblib import effective_n_jobs
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import validate_data

from skuq._utils._columns import column_names
from skuq._utils._labels import Codebook, factors_of, recoded, with_factors
from skuq._utils._text_columns import encoded, text_columns
from skuq._utils._typing import Array
from skuq._utils._validation import check_integer, check_option
from skuq.simulation._adding import AddedRuns, column_order
from skuq.simulation._code import function_name
from skuq.simulation._external import ExternalModel, program_of
from skuq.simulation._identity import Identity
from skuq.simulation._ledger import Ledger
from skuq.simulation._model import Model
from skuq.simulation._outputs import Names, default_names
from skuq.simulation._pickling import portable
from skuq.simulation._records import Kind, Memory
from skuq.simulation._request import OpenRecords, Request, Runs
from skuq.simulation._rescue import deliver
from skuq.simulation._store import Store
from skuq.simulation._study import Policy, SimulationError


class Simulator(TransformerMixin, BaseEstimator):
    """A model whose runs are counted, made in parallel, and neither lost nor repeated.

    Parameters
    ----------
    func : callable or ExternalModel
        The model. For each point it returns a number, m numbers, or named outputs (a dict, a named tuple, a Series
        or a DataFrame).
    call : {"batch", "row", "keywords", "frame"}, default="batch"
        What `func` takes: an array (n, d), one point (d,), one point as keyword arguments, or a DataFrame. An
        :class:`ExternalModel` needs none.
    gradient : callable, optional
        The model's gradient, called in the same way. For each point it returns (d,) or (m, d).
    n_jobs : int, optional
        How many workers; -1 is one for each core. By default one, or what :class:`joblib.parallel_config` says.
    store : str, path or False, optional
        An SQLite file that keeps each run as it finishes. By default the latest runs are remembered in memory
        instead, apart from vectorised calls of over 10,000 points. False keeps nothing, and runs every point
        that is asked for.
    on_error : {"raise", "nan"}, default="raise"
        What an exception, a result that is not finite, a timeout or a dead worker leads to: :class:`SimulationError`
        once the runs under way have finished, or a row of NaN. A failed point is tried again when it is next
        asked for.
    retries : int, default=0
        How many more times to try a point before it counts as failed.
    progress : "auto" or bool, default="auto"
        Whether to show a progress bar. "auto" shows one after two seconds, in a terminal or a notebook.
    batch_size : int, optional
        The most points in one call of a "batch" or "frame" model, and so the most that a crash can cost each
        worker. By default all of them, or four calls for each worker.
    name : str, optional
        The model's version in the store: runs stored under this name are used, whatever has changed. By default a
        model whose code, values, templates or executable have changed is run afresh, with a warning.
    timeout : float, optional
        The seconds that one call may take. After them it is ended with all its child processes, and has failed. A
        Python function is then run in a process of its own.
    noisy : bool, default=False
        Whether runs at the same point differ. If so, a repeated point is run again and the store keeps every run.
        A new simulator uses each stored run once before it makes more, so a study resumes.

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
        timeout: float | None = None,
        noisy: bool = False,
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
        self.timeout = timeout
        self.noisy = noisy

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
        return self._run(*self._read_points(X)).y

    def fit(self, X: Any, y: Any = None) -> Self:
        """Note the columns of X (n, d); nothing is run."""
        self._policy()
        validate_data(self, X)
        _ = self._ledger  # made now, because scikit-learn lets no later method add an attribute
        return self

    def transform(self, X: Any) -> Array:
        """Run the model at the rows of X (n, d), giving (n,) or (n, m)."""
        names = column_names(X) or list(getattr(self, "feature_names_in_", ()))
        return self._run(validate_data(self, X, dtype=np.float64, reset=False), names).y

    def evaluate_gradient(self, X: Any) -> Array:
        """Run the gradient at the rows of X (n, d), giving (n, d) or (n, m, d); the model too, where it has not run."""
        if self.gradient is None:
            raise ValueError("This simulator has no gradient; give it one with Simulator(func, gradient=...).")
        return np.asarray(self._run(*self._read_points(X), gradients=True).gradients)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the outputs' names: the model's own, or else y for a single number and y0, y1, ... for several."""
        if self._ledger.layout is None:
            raise NotFittedError("The outputs are not known until the model has been run.")
        return np.array(self._ledger.layout.columns, dtype=object)

    def to_frame(self, *, failed: bool = False) -> pd.DataFrame:
        """Tabulate the runs of the model as it is now, from the store or memory, in the order in which they finished.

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
        identities = self._identify()
        if not self.store:
            return self._memory(*self._ledger.inputs, identities).to_frame(failed)
        with closing(Store(self._store_path(), check=True)) as store:
            store.select(identities, self.name, warns=False)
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
        points, names = self._read_points(X)
        added = AddedRuns(points, y, gradients)
        with self._open_records(points.shape[1], names, any_order=True) as opened:
            added.record(opened.records, opened.order)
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
        policy = self._policy()
        X = np.asarray(X, dtype=float)
        names = _as_names(names)
        if names is None and isinstance(self.func, ExternalModel):
            names = default_names(X.shape[1])
        if self._takes_names and names is None:
            raise ValueError(f"call={self.call!r} needs named inputs, or a DataFrame.")
        given = names or ()
        if factors_of(given):
            names = self._as_stored(given)
            X = recoded(X, given, names) if self._takes_names else X
        models: dict[Kind, Model] = {"y": self._model(self.func, names)}
        if gradients and self.gradient is not None:
            models["gradient"] = self._model(self.gradient, names)
        any_order = self._takes_names and "gradient" not in models  # a gradient's columns may go by position
        with self._open_records(X.shape[1], names, any_order) as opened:
            try:
                return Request(models, opened, policy, self._ledger).answer(X)
            except SimulationError as error:
                if names and factors_of(names):
                    error.point = recoded(error.point, names, given)
                    error.X = recoded(error.X, names, given)
                raise

    def _read_points(self, X: Any) -> tuple[Array, Names]:
        """Return a user's points as numbers, and their names with any factors."""
        names = _as_names(column_names(X))
        if names and self._takes_names:
            names = self._as_stored(with_factors(names, text_columns(X)))
            X = encoded(X, names)
        return _check_points(X), names

    def _as_stored(self, names: tuple[str, ...]) -> tuple[str, ...]:
        """Identify a run by what the model sees: labels if it takes names, or else the numbers that stand for them."""
        factors = factors_of(names) if self._takes_names else {}
        return with_factors(names, {i: Codebook.by_content(levels.labels) for i, levels in factors.items()})

    @property
    def _takes_names(self) -> bool:
        return self.call in ("keywords", "frame") or isinstance(self.func, ExternalModel)

    def _model(self, func: Callable[..., Any], names: Names) -> Model:
        program = program_of(func, names or ())
        call = "keywords" if program or (self._takes_names and self.call == "batch") else self.call
        return Model(program or func, call, names, self.timeout)

    def _identify(self) -> dict[Kind, Identity]:
        """Describe the model and its gradient, unless no run of theirs is kept."""
        if self.store is False:
            return {}
        identities: dict[Kind, Identity] = {"y": self._ledger.identify(self.func)}
        if self.gradient is not None:
            identities["gradient"] = self._ledger.identify(self.gradient)
        return identities

    @contextmanager
    def _open_records(self, n_inputs: int, names: Names, any_order: bool) -> Iterator[OpenRecords]:
        """Open the store or the memory. With `any_order`, its inputs are found by name among those given."""
        opener = self._open_store if self.store else self._open_memory
        with opener(n_inputs, names, any_order) as opened:
            opened.records.is_noisy |= bool(self.noisy)
            opened.records.learn_labels(names)
            yield opened
            self._ledger.layout = opened.records.layout

    @contextmanager
    def _open_memory(self, n_inputs: int, names: Names, any_order: bool) -> Iterator[OpenRecords]:
        identities = self._identify()
        memory = self._memory(n_inputs, names, identities)
        self._ledger.inputs = (n_inputs, names)
        order = column_order(names, memory.names) if any_order else slice(None)
        try:
            yield OpenRecords(memory, order, memory, identities, keeps_runs=self.store is None)
        except BaseException:
            memory.unfinished = True
            raise
        memory.unfinished = False
        memory.trim()

    @contextmanager
    def _open_store(self, n_inputs: int, names: Names, any_order: bool) -> Iterator[OpenRecords]:
        path = self._store_path()
        identities = self._identify()
        with closing(Store(path, check=path not in self._ledger.checked_stores)) as store:
            self._ledger.checked_stores.add(path)
            names, order = _inputs_in_store(names, store, any_order)
            store.join(self.name or function_name(self.func), bool(self.name), n_inputs, names, identities)
            deliver(store, self.name, identities)
            try:
                yield OpenRecords(store, order, (path, id(self.func)), identities, self.name)
            except Exception:
                with suppress(OSError):  # the first error says more
                    store.update_descriptions()
                raise
            with suppress(OSError):  # the runs are safe, and at worst a counter will pass for a change
                store.update_descriptions()

    def _memory(self, n_inputs: int, names: Names, identities: dict[Kind, Identity]) -> Memory:
        """Return the runs of this very model: a clone may have been given another."""
        inputs: Any = n_inputs
        if names and self._takes_names:
            inputs = frozenset(names) if self.gradient is None else names  # a gradient may go by position
        key: Any = (id(self.func), id(self.gradient), self.call, inputs, self.store, self.noisy)
        return self._ledger.memory(key, n_inputs, names, identities)

    @property
    def _ledger(self) -> Ledger:
        # Not made in `__init__`, where scikit-learn allows only the parameters.
        return self.__dict__.get("_shared") or self.__dict__.setdefault("_shared", Ledger())

    def _store_path(self) -> Path:
        """Return where the store is, fixed at its first use: a model may change the working folder."""
        assert isinstance(self.store, str | os.PathLike)
        if self.store not in self._ledger.paths:
            self._ledger.paths[self.store] = Path(self.store).expanduser().absolute()
        return self._ledger.paths[self.store]

    def _policy(self) -> Policy:
        """Check the parameters."""
        if not callable(self.func):
            raise TypeError(f"func must be callable; got {self.func!r}.")
        if not (self.gradient is None or callable(self.gradient)):
            raise TypeError(f"gradient must be callable or None; got {self.gradient!r}.")
        check_option("call", self.call, ("batch", "row", "keywords", "frame"))
        check_option("on_error", self.on_error, ("raise", "nan"))
        is_path = isinstance(self.store, str | os.PathLike) and self.store not in ("", ":memory:")
        if not (is_path or self.store is None or self.store is False):
            raise ValueError(f"store must be the path of a file, None (in memory) or False; got {self.store!r}.")
        if not (isinstance(self.progress, bool) or self.progress == "auto"):
            raise ValueError(f"progress must be 'auto', True or False; got {self.progress!r}.")
        if not (self.name is None or (isinstance(self.name, str) and self.name)):
            raise ValueError(f"name must be a string or None; got {self.name!r}.")
        if not (self.n_jobs is None or (isinstance(self.n_jobs, int | np.integer) and self.n_jobs != 0)):
            raise ValueError(f"n_jobs must be an integer other than 0, or None; got {self.n_jobs!r}.")
        if not (self.timeout is None or (isinstance(self.timeout, Real) and self.timeout > 0)):
            raise ValueError(f"timeout must be a positive number of seconds, or None; got {self.timeout!r}.")
        if not isinstance(self.noisy, bool | np.bool_):
            raise ValueError(f"noisy must be True or False; got {self.noisy!r}.")
        return Policy(
            effective_n_jobs(self.n_jobs),
            None if self.batch_size is None else check_integer("batch_size", self.batch_size, 1),
            self.on_error,
            check_integer("retries", self.retries),
            self.progress,
        )


def _check_points(X: Any) -> Array:
    if isinstance(X, np.ndarray) and X.dtype == float and X.ndim == 2 and X.size and np.isfinite(X).all():
        return X  # scikit-learn's checks would cost more than the rest of a call
    return check_array(X, dtype=np.float64, ensure_min_samples=0, input_name="X")


def _as_names(names: Sequence[str] | None) -> Names:
    return with_factors(names, factors_of(names)) if names is not None and len(names) else None


def _inputs_in_store(names: Names, store: Store, any_order: bool) -> tuple[Names, Any]:
    """Return the names that a request claims in a store, and the index of its columns in the store's order."""
    unnamed = default_names(len(names or ()))
    known = store.names or (unnamed if store.n_inputs else None)
    order = column_order(names, known)
    if any_order and not isinstance(order, slice):
        return known, order
    is_same_inputs = sorted(store.names or ()) == sorted(unnamed)
    if names == unnamed and not is_same_inputs:  # as skuq calls inputs that have no names
        return None, slice(None)
    if store.names is None and not isinstance(order, slice):  # x0, x1, ... in another order, taken by position
        raise ValueError(
            f"The run store {str(store.path)!r} has {list(unnamed)} as its inputs, not {list(names or ())}."
        )
    return names, slice(None)
