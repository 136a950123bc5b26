"""The surrogate that refines another: the loop of asking and telling, with its budget and its history."""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from joblib import effective_n_jobs
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skuq._utils._typing import Array
from skuq._utils._validation import check_between, check_integer, check_option, listing
from skuq._utils._warnings import DataWarning, silenced, warn
from skuq.designs import shared_inputs
from skuq.inputs import Inputs, as_inputs, set_inputs
from skuq.refinement._generalized import Generalized
from skuq.refinement._goals import Goal
from skuq.refinement._levelwise import Levelwise
from skuq.refinement._local import LocalStrategy
from skuq.refinement._requests import Ledger
from skuq.refinement._sequential import SequentialStrategy
from skuq.refinement._source import DATA, Source, is_same, source_of
from skuq.refinement._strategy import HistoryRow, Strategy, Task
from skuq.simulation import RunTable, SimulationError, Simulator, as_simulator, read_outputs, run_table
from skuq.surrogates import Surrogate, check_runs

_STRATEGIES: dict[str, Callable[[Task], Strategy]] = {
    "uniform": Levelwise.start,
    "sobol": partial(Levelwise.start, guide="sobol"),
    "decay": partial(Levelwise.start, guide="decay"),
    "generalized": Generalized.start,
    "local": LocalStrategy.start,
    "sequential": SequentialStrategy.start,
}
_LIMITS = ("tol", "max_evaluations", "batch_size")  # these may change while the work goes on
_MAX_COLUMNS = 12  # outputs whose moments the history lists


class AdaptiveRefinement(Surrogate):
    """A surrogate that chooses its next runs from the results so far, until a statistic has settled.

    Parameters
    ----------
    estimator : PolynomialChaos or StochasticCollocation
        What to refine, with its inputs. Its design, if it has one, gives the rule and the points to start from.
    strategy : str, default="generalized"
        - "generalized": a sparse grid that grows wherever a run is expected to move the goal most.
        - "uniform": a tensor or sparse grid that grows alike in every input.
        - "sobol", "decay": one that favours the inputs with large total Sobol indices, or slowly falling coefficients.
        - "local": splines, refined point by point.
        - "sequential": regression, on batches of the most informative points.
    goal : {"covariance", "mean", "reliability_index", "probability"}, default="covariance"
        The statistic that must settle, for all outputs. "sequential" goes by the error estimate instead.
    threshold : float or list, optional
        Where failure begins, for the last two goals; or a number or None for each output. Either tail may be failure.
    tol : float, default=1e-4
        The relative change in the goal at which to stop. With 0, the whole budget is spent without a warning.
    max_evaluations : int, default=1000
        The most runs. It is never exceeded; raise it and go on, and no run is repeated.
    batch_size : int, optional
        The fewest points to ask for at a time, budget allowing; by default, one for each of the simulator's workers.

    Attributes
    ----------
    estimator_ : surrogate
        A fitted copy of `estimator`.
    stop_reason_ : {"tolerance", "budget", "exhausted"} or None
        Why the work stopped: "exhausted" means that the rules have no more nodes. None while points are wanted.
    converged_ : bool
        Whether `tol` was met.
    history_ : DataFrame
        For each batch: `n_evaluations`, the `change` that is compared with `tol`, the worst `error_estimate`, and the
        `mean` and `std` (of the first 12 outputs).
    inputs_ : Inputs
        The distribution used.
    n_evaluations_ : int
        The number of runs behind the fit.
    error_estimate_ : float or ndarray of shape (m,)
        The expected squared error at a new point, over the output's variance.

    References
    ----------
    M. S. Eldred, SAMSI summer school slides (2011).

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> from skuq import AdaptiveRefinement, StochasticCollocation
    >>> refinement = AdaptiveRefinement(StochasticCollocation([stats.uniform(0, 1)] * 4), tol=1e-6)
    >>> refinement = refinement.fit_model(lambda X: np.exp(X[:, 0]) + X[:, 1] * X[:, 2])
    >>> refinement.stop_reason_, round(refinement.mean(), 6), round(refinement.var(), 6)
    ('tolerance', 1.968282, 0.290647)
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"gradients": True}

    _source: Source  # what is known of the model that made the runs

    def __init__(
        self,
        estimator: Any,
        *,
        strategy: str = "generalized",
        goal: str = "covariance",
        threshold: Any = None,
        tol: float = 1e-4,
        max_evaluations: int = 1000,
        batch_size: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.strategy = strategy
        self.goal = goal
        self.threshold = threshold
        self.tol = tol
        self.max_evaluations = max_evaluations
        self.batch_size = batch_size

    def fit_model(self, model: Any) -> Self:
        """Run a model, batch by batch, until the goal settles or the budget is spent.

        Earlier work goes on if it was cut short, or if `tol` or `max_evaluations` has changed. It is dropped if any
        other parameter has changed, or the model's name, code or constants. To be sure of a fresh start, clone.

        Parameters
        ----------
        model : callable or Simulator
            From an array (n, d) to (n,) or (n, m). Hermite interpolants need a simulator with a `gradient`.

        Returns
        -------
        self
        """
        inputs = as_inputs(self._stated_inputs())
        simulator = as_simulator(model, "nan" if self._drops_failures else "raise")
        source = source_of(simulator)
        if not self._resumes(inputs, source):
            self._start(inputs)
        self._source, task = source, self._task()
        gradients = self._state.uses_gradients(task)
        if gradients and simulator.gradient is None:
            raise ValueError("This interpolant needs gradients; pass Simulator(func, gradient=...) as the model.")
        if gradients is None and self._ledger.told.any():
            gradients = self._ledger.runs.gradients is not None
        try:
            while len(rows := self._wanted(task, effective_n_jobs(simulator.n_jobs))):
                self._run(task, simulator, rows, gradients is not False)
        finally:
            self._publish(task)
        self._warn_if_stopped_short()
        return self

    def fit(self, X: Any, y: Any, *, gradients: Any = None) -> Self:
        """Start afresh from runs already made; `ask` then goes on from them.

        "sequential" takes any points. A grid strategy replays its choices for as long as X holds the points that
        it asks for, as the runs of an earlier refinement with the same parameters do.

        Parameters
        ----------
        X : array-like of shape (n, d)
            The points, in physical units and any order.
        y : array-like of shape (n,) or (n, m)
            The results.
        gradients : array-like of shape (n, d) or (n, m, d), optional
            Derivatives in the columns of X.

        Returns
        -------
        self
        """
        self._forget()
        table = check_runs(self, self._stated_inputs(), X, y, gradients=gradients)
        self._start(self.inputs_, keep_columns=True)
        self._source, task = DATA, self._task()
        if self._state.scattered:
            self._take(task, table)
        while len(table) and not self._state.scattered and len(self._wanted(task)):
            if not (found := self._ledger.locate(table.X) >= 0).any():
                break
            self._take(task, table[found])
            table = table[~found]
        if not self._history:
            missing = self._ledger.runs.X[self._ledger.pending].tolist()
            raise ValueError(
                f"strategy={self.strategy!r} chooses its own points, and X lacks {listing(missing, 3)}. Use fit_model, "
                "or ask and tell; for scattered runs, strategy='sequential'."
            )
        self._wanted(task)
        self._publish(task)
        if len(table) and not self._state.scattered:
            warn(f"{len(table):,} rows of X are not among the points asked for, and were not used.", DataWarning)
        return self

    def ask(self, *, as_frame: bool = False) -> Any:
        """Return the points whose results are needed next: the same until they are told, and none at the end.

        Parameters
        ----------
        as_frame : bool, default=False
            Whether to return a DataFrame with the inputs' names.

        Returns
        -------
        ndarray or DataFrame of shape (n, d)
        """
        task, n_batches = self._resumed_task(), len(self._history)
        rows = self._wanted(task)
        if len(self._history) > n_batches:
            self._publish(task)
        X = self._ledger.runs.X[rows]
        return self.inputs_._frame(X) if as_frame else X

    def tell(self, X: Any, y: Any, *, gradients: Any = None) -> Self:
        """Take the results at some or all of the points asked for. The surrogate is updated when a batch is complete.

        Parameters
        ----------
        X : array-like of shape (n, d)
            The points, in any order, to six digits or more. "sequential" also takes points that it did not ask for.
        y : array-like of shape (n,) or (n, m)
            The results. Those that are not finite raise an error, once the others are recorded.
        gradients : array-like of shape (n, d) or (n, m, d), optional
            Derivatives in the columns of X.

        Returns
        -------
        self
        """
        task = self._resumed_task()
        table = check_runs(copy(self), self.inputs_, X, y, gradients=gradients)
        if not self._state.scattered:
            self._wanted(task)
        n_batches = len(self._history)
        self._take(task, table)
        if len(self._history) > n_batches:
            self._publish(task)
            self._wanted(task)
            self._warn_if_stopped_short()
        return self

    @property
    def converged_(self) -> bool:
        """Whether `tol` was met."""
        check_is_fitted(self)
        return self.stop_reason_ == "tolerance"

    @property
    def history_(self) -> pd.DataFrame:
        """A row for each batch."""
        check_is_fitted(self)
        rows, names = [], self._output_names
        for n_runs, step in self._history:
            rows.append([n_runs, step.change, step.error.max()])
            rows[-1] += [*step.mean[:_MAX_COLUMNS], *np.sqrt(step.variance[:_MAX_COLUMNS])]
        suffixes = [f"_{name}" for name in names[:_MAX_COLUMNS]] if names else [""]
        moments = [moment + suffix for moment in ("mean", "std") for suffix in suffixes]
        return pd.DataFrame(rows, columns=["n_evaluations", "change", "error_estimate", *moments]).rename_axis("batch")

    def _stated_inputs(self) -> Any:
        if not isinstance(self.estimator, Surrogate) or not hasattr(self.estimator, "design"):
            raise TypeError(f"estimator must be a PolynomialChaos or a StochasticCollocation; got {self.estimator!r}.")
        return shared_inputs(self.estimator.get_params()["inputs"], self.estimator.design)

    @property
    def _drops_failures(self) -> bool:
        return self.strategy == "sequential" and getattr(self.estimator, "on_nan", None) == "drop"

    def _task(self) -> Task:
        if isinstance(self.tol, bool) or self.tol != 0:
            check_between("tol", self.tol, 0)
        check_integer("max_evaluations", self.max_evaluations, 1)
        if self.batch_size is not None:
            check_integer("batch_size", self.batch_size, 1)
        return Task(self.estimator, self.inputs_, Goal.of(self.goal, self.threshold), float(self.tol))

    def _signature(self) -> dict[str, str]:
        """Spell out the parameters that must stay the same while the work goes on; the inputs are compared apart."""
        return {
            name: type(value).__name__ if isinstance(value, BaseEstimator) else repr(value)
            for name, value in self.get_params().items()
            if name.rpartition("__")[2] not in (*_LIMITS, "inputs", "n_jobs")
            and not isinstance(value, np.random.Generator | np.random.RandomState)
        }

    def _changed(self, inputs: Inputs) -> list[str]:
        now, then = self._signature(), self._settings
        changed = [name for name in now if now[name] != then.get(name, now[name])]  # releases add parameters
        return changed + ([] if inputs == self.inputs_ else ["the inputs"])

    def _resumes(self, inputs: Inputs, source: Source) -> bool:
        if not hasattr(self, "_state") or self._changed(inputs):
            return False
        if self._source and not is_same(self._source, source):
            return False
        return self.stop_reason_ is None or self._limits != (self.tol, self.max_evaluations)

    def _start(self, inputs: Inputs, keep_columns: bool = False) -> None:
        self._forget()
        for name in ("_state", "estimator_"):
            self.__dict__.pop(name, None)
        if not keep_columns:
            set_inputs(self, inputs)
        check_option("strategy", self.strategy, _STRATEGIES)
        self._state = _STRATEGIES[self.strategy](self._task())
        self._ledger, self._settings = Ledger.empty(len(inputs)), self._signature()
        self._history: list[tuple[int, HistoryRow]] = []
        self._source = {}
        self._limits = (self.tol, self.max_evaluations)
        self.stop_reason_: str | None = None

    def _resumed_task(self) -> Task:
        stated = self._stated_inputs()
        if not hasattr(self, "_state"):
            self._start(as_inputs(stated))
        elif changed := self._changed(self.inputs_ if self._source == DATA else as_inputs(stated)):
            raise ValueError(
                f"{listing(changed)} changed while the refinement was under way; only {listing(_LIMITS)} may. "
                "Change it back, or start afresh with sklearn.base.clone."
            )
        return self._task()

    def _wanted(self, task: Task, n_workers: int = 1) -> Array:
        """Return the ledger's rows that are to be run next, proposing more if need be; or say why there are none."""
        self._limits, self.stop_reason_ = (self.tol, self.max_evaluations), None
        self._absorb(task)  # in case that was interrupted
        room = max(self.max_evaluations - int(self._ledger.told.sum()), 0)
        if self._history and self._history[-1][1].change <= task.tol and self._history[-1][0] == len(self._ledger):
            self.stop_reason_ = "tolerance"
        elif not len(self._ledger.pending):
            proposal = self._state.propose(task, min(self.batch_size or n_workers, room), room)
            if proposal is None and not self._history:
                raise ValueError(
                    f"max_evaluations={self.max_evaluations} is too few for the first batch of "
                    f"strategy={self.strategy!r} in {len(task.inputs)} inputs. Raise it, or use a smaller design."
                )
            if proposal is None or not len(proposal[1]):
                self.stop_reason_ = "budget" if proposal is None else "exhausted"
            else:
                self._state, self._ledger = proposal[0], self._ledger.asking(proposal[1])
        elif not room:
            self.stop_reason_ = "budget"
        return self._ledger.pending[:room]

    def _run(self, task: Task, simulator: Simulator, rows: Array, gradients: bool) -> None:
        try:
            results = run_table(simulator, task.inputs.names, self._ledger.runs.X[rows], gradients=gradients)
        except SimulationError as error:
            if len(getattr(error, "X", ())) and not (gradients and simulator.gradient):
                y, names = read_outputs(error.y)
                if self._ledger.told.any() or names is None:  # otherwise the outputs' names would be lost
                    self._ledger = self._ledger.telling(self._ledger.locate(error.X), RunTable(error.X, y, names))
            raise
        self._record(task, rows, results)

    def _take(self, task: Task, table: RunTable) -> None:
        """Record a user's runs."""
        gradients = self._state.uses_gradients(task)
        if gradients is not None and gradients != (table.gradients is not None):
            raise ValueError(f"This estimator {'needs' if gradients else 'cannot use'} gradients in a refinement.")
        rows = self._ledger.locate(table.X)
        if len(unknown := np.flatnonzero(rows < 0)):
            if not self._state.scattered:
                raise ValueError(
                    f"Rows {listing(unknown)} of X are not among the points asked for, such as {table.X[unknown[0]]}. "
                    "Keep six digits or more, and the order or the names of the columns."
                )
            if not self._drops_failures:
                unknown = unknown[~table.failed[unknown]]  # the ledger must not wait for a point it never asked for
            rows[unknown] = len(self._ledger) + np.arange(len(unknown))
        self._record(task, rows, table, table.X[unknown])

    def _record(self, task: Task, rows: Array, results: RunTable, extra: Array | None = None) -> None:
        """Record the results at rows of the ledger, after adding any `extra` points, and absorb a complete batch."""
        failed = np.zeros(len(rows), dtype=bool) if self._drops_failures else results.failed
        ledger = self._ledger if extra is None else self._ledger.asking(extra)
        self._ledger = ledger.telling(rows[~failed], results[~failed])
        if failed.any():
            raise ValueError(
                f"{failed.sum():,} of {len(failed):,} runs have NaN or infinity in their results, at the points "
                f"{listing(results.X[failed].tolist(), 3)}. The others are kept; repeat these. To go on without them, "
                "refine PolynomialChaos(on_nan='drop') with strategy='sequential'."
            )
        self._absorb(task)

    def _absorb(self, task: Task) -> None:
        """Hand the strategy its batch, if that is complete."""
        ledger = self._ledger
        if ledger.told.all() and len(ledger) > (self._history[-1][0] if self._history else 0):
            task.goal.thresholds(ledger.runs.y.shape[1])
            with silenced():  # the fit that is published gives its own warnings
                self._state, progress = self._state.absorb(task, ledger.runs)
            self._history.append((len(ledger), progress))

    def _publish(self, task: Task) -> None:
        """Become the surrogate of the last complete batch."""
        if self._history:
            n_runs = self._history[-1][0]
            self.estimator_ = fitted = self._state.surrogate(task, self._ledger.runs[:n_runs])
            error = np.atleast_1d(fitted.error_estimate_)
            self._finish(fitted._representation, fitted._output_names, n_runs, error, quadrature=fitted._quadrature)

    def _warn_if_stopped_short(self) -> None:
        if self.tol and self._history and self.stop_reason_ in ("budget", "exhausted"):
            cause = {
                "budget": f"its next step would pass max_evaluations={self.max_evaluations}; raise that to go on",
                "exhausted": "its rules have no more nodes",
            }
            warn(
                f"The refinement stopped after {self.n_evaluations_:,} runs with a change of "
                f"{self._history[-1][1].change:.2g}, above tol={self.tol:g}, because {cause[self.stop_reason_]}."
            )

    def _held_out(self) -> tuple[Array, Array] | None:
        return self.estimator_._held_out()

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {"strategy": self.strategy, "stopped by": self.stop_reason_ or "nothing yet"}
