"""The surrogate that refines another: its options, and when earlier work goes on."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skuq._fitting import StopReason
from skuq._utils._typing import Array
from skuq._utils._validation import check_between, check_integer, check_option, listing
from skuq._utils._warnings import DataWarning, warn
from skuq.designs import shared_inputs
from skuq.inputs import Inputs, as_inputs, frame_of, set_inputs, take_reordering, warn_if_unnamed
from skuq.refinement._generalized import GeneralizedStrategy
from skuq.refinement._goals import Goal
from skuq.refinement._learner import Checkpoint, StrategyLearner
from skuq.refinement._levelwise import LevelwiseStrategy
from skuq.refinement._local import LocalStrategy
from skuq.refinement._requests import Requests
from skuq.refinement._sequential import SequentialStrategy
from skuq.refinement._strategy import Strategy, Task
from skuq.simulation import Simulator, Source, as_simulator, is_same_source, source_of, with_state_of
from skuq.surrogates import Surrogate, as_statistic, check_runs, get_result

_STRATEGIES: dict[str, Callable[[Task], Strategy]] = {
    "uniform": LevelwiseStrategy.start,
    "sobol": partial(LevelwiseStrategy.start, guide="sobol"),
    "decay": partial(LevelwiseStrategy.start, guide="decay"),
    "generalized": GeneralizedStrategy.start,
    "local": LocalStrategy.start,
    "sequential": SequentialStrategy.start,
}
_ADJUSTABLE = ("tol", "max_evaluations", "batch_size")  # these may change while the work goes on
_MAX_COLUMNS = 12  # outputs whose moments the history lists; a field's would make it unreadable

_GIVEN_DATA: Source = {"labels": {}}  # the source of runs that were given to `fit`: no model is taken for theirs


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
    statistic : str or callable, optional
        As for `confidence_interval`. If given, the work stops once its 95% interval is at most `tol` wide, in the
        statistic's own units. `goal` still chooses the runs.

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

    _checkpoint: Checkpoint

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
        statistic: Any = None,
    ) -> None:
        self.estimator = estimator
        self.strategy = strategy
        self.goal = goal
        self.threshold = threshold
        self.tol = tol
        self.max_evaluations = max_evaluations
        self.batch_size = batch_size
        self.statistic = statistic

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
        simulator = as_simulator(model, "nan" if self._task(inputs).drops_failures else "raise")
        source = source_of(simulator)
        if self._resumes(inputs, simulator):
            self._checkpoint = replace(self._checkpoint, source=source)
        else:
            set_inputs(self, inputs)
            self._start(source)
        try:
            with self._learner() as learner:
                try:
                    learner.run(simulator)
                finally:
                    self._publish(learner)
        finally:  # only now, as leaving the learner stores its own checkpoint
            self._checkpoint = replace(self._checkpoint, source=with_state_of(source, simulator))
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
        results = self._receive(X, y, gradients=gradients).runs
        self._start(_GIVEN_DATA, is_reordered=take_reordering(self))
        with self._learner() as learner:
            n_unused = learner.replay(results)
            learner.ask()  # finds out whether the work is done
            self._publish(learner)
        if n_unused:
            warn(f"{n_unused:,} rows of X are not among the points asked for, and were not used.", DataWarning)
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
        self._start_or_check()
        with self._learner() as learner:
            X = learner.ask()
            self._publish(learner)
        return frame_of(self.inputs_, X) if as_frame else X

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
        self._start_or_check()
        # A copy does the checking, which sets attributes that are for `fit` to set.
        results = check_runs(copy(self), self.inputs_, X, y, gradients=gradients)
        with self._learner() as learner:
            if not learner.strategy.scattered:
                learner.ask()  # the points may have been asked of another copy, as before a save
            n_before = learner.n_absorbed
            learner.tell(results)
            self._publish(learner)
            if learner.n_absorbed == n_before:
                return self
            learner.ask()  # finds out whether the work is done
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
        names = self.output_names_
        suffixes = [f"_{name}" for name in names[:_MAX_COLUMNS]] if names else [""]
        columns = ["n_evaluations", "change", "error_estimate"]
        columns += [f"mean{suffix}" for suffix in suffixes]
        columns += [f"std{suffix}" for suffix in suffixes]
        rows = []
        for row in self._checkpoint.history:
            std = np.sqrt(row.variance[:_MAX_COLUMNS])
            rows.append([row.n_evaluations, row.change, row.error.max(), *row.mean[:_MAX_COLUMNS], *std])
        return pd.DataFrame(rows, columns=columns).rename_axis("batch")

    @property
    def _is_aimed(self) -> bool:
        return self.goal == "probability"

    def _check(self, X: Any) -> Array:
        points = super()._check(X)
        if self._checkpoint.is_reordered:
            warn_if_unnamed(self.inputs_, X)
        return points

    def _stated_inputs(self) -> Any:
        if not isinstance(self.estimator, Surrogate) or not hasattr(self.estimator, "design"):
            raise TypeError(f"estimator must be a PolynomialChaos or a StochasticCollocation; got {self.estimator!r}.")
        return shared_inputs(self.estimator.get_params()["inputs"], self.estimator.design)

    def _task(self, inputs: Inputs) -> Task:
        """Check the options, and gather them."""
        check_option("strategy", self.strategy, _STRATEGIES)
        if isinstance(self.tol, bool) or self.tol != 0:  # 0 is allowed, but False is not
            check_between("tol", self.tol, 0)
        check_integer("max_evaluations", self.max_evaluations, 1)
        if self.batch_size is not None:
            check_integer("batch_size", self.batch_size, 1)
        if getattr(self.estimator, "output_transform", None) is not None:
            raise ValueError(
                "Refinement goes by the coefficients of y itself, so the estimator can have no output_transform. "
                "Let the model return the transformed result instead."
            )
        goal = Goal.of(self.goal, self.threshold)
        statistic = None if self.statistic is None else as_statistic(self.statistic)
        tol = float(self.tol)
        return Task(self.estimator, inputs, self.strategy, goal, tol, self.max_evaluations, self.batch_size, statistic)

    def _signature(self) -> dict[str, str]:
        """Spell out the parameters that must stay the same while the work goes on; the inputs are compared apart."""
        signature = {}
        for name, value in self.get_params().items():
            is_free = name.rpartition("__")[2] in (*_ADJUSTABLE, "inputs", "n_jobs")
            is_generator = isinstance(value, np.random.Generator | np.random.RandomState)  # it prints its address
            if not is_free and not is_generator:
                # An estimator's own parameters have their own entries.
                signature[name] = type(value).__name__ if isinstance(value, BaseEstimator) else repr(value)
        return signature

    def _changed(self, inputs: Inputs) -> list[str]:
        """Name what differs from the start of the work. A parameter that is newer than a saved file does not."""
        at_start = self._checkpoint.signature
        changed = [name for name, value in self._signature().items() if value != at_start.get(name, value)]
        if inputs != self.inputs_:
            changed.append("the inputs")
        return changed

    def _resumes(self, inputs: Inputs, simulator: Simulator) -> bool:
        """Say whether `fit_model` goes on with earlier work: that on the same problem, if there is more to do."""
        if not hasattr(self, "_checkpoint") or self._changed(inputs):
            return False
        checkpoint = self._checkpoint
        if checkpoint.source and not is_same_source(checkpoint.source, simulator):
            # As a Simulator does, take a change after a failure for its cure.
            was_cut_short = self.stop_reason_ is None and checkpoint.runs is not None
            if not was_cut_short or checkpoint.source["labels"] != source_of(simulator)["labels"]:
                return False
            warn(
                "The model has changed since the refinement was cut short. The runs that had finished are still "
                "used. If its results have changed, start afresh with sklearn.base.clone.",
                DataWarning,
            )
        return self.stop_reason_ is None or checkpoint.limits != (self.tol, self.max_evaluations)

    def _start(self, source: Source, is_reordered: bool = False) -> None:
        """Drop any earlier work, and begin on `inputs_`."""
        self._forget()
        for name in ("_checkpoint", "estimator_"):
            self.__dict__.pop(name, None)
        task = self._task(self.inputs_)
        self._checkpoint = Checkpoint(
            strategy=_STRATEGIES[self.strategy](task),
            requests=Requests.empty(len(task.inputs)),
            runs=None,
            history=(),
            signature=self._signature(),
            limits=task.limits,
            source=source,
            is_reordered=is_reordered,
        )
        self.stop_reason_: StopReason | None = None

    def _start_or_check(self) -> None:
        """Begin if need be, for `ask` or `tell`. They never drop runs, so a changed parameter is an error."""
        stated = self._stated_inputs()
        if not hasattr(self, "_checkpoint"):
            set_inputs(self, as_inputs(stated))
            self._start({})
            return
        # `fit` may have learnt the inputs, or their names, from X.
        inputs = self.inputs_ if self._checkpoint.source == _GIVEN_DATA else as_inputs(stated)
        if changed := self._changed(inputs):
            raise ValueError(
                f"{listing(changed)} changed while the refinement was under way; only {listing(_ADJUSTABLE)} may. "
                "Change it back, or start afresh with sklearn.base.clone."
            )

    @contextmanager
    def _learner(self) -> Iterator[StrategyLearner]:
        """Resume from the checkpoint, and store the next one even after an error, so that no run is lost."""
        learner = StrategyLearner(self._task(self.inputs_), self._checkpoint, self.stop_reason_)
        try:
            yield learner
        finally:
            self._checkpoint = learner.checkpoint()
            self.stop_reason_ = learner.loop.stop_reason

    def _publish(self, learner: StrategyLearner) -> None:
        """Become the surrogate of the last complete batch, if that is news."""
        n_published = self.n_evaluations_ if self.__sklearn_is_fitted__() else 0
        if learner.n_absorbed != n_published:
            self.estimator_ = learner.surrogate()
            # The estimator's own count leaves out the probes.
            self._result = replace(get_result(self.estimator_), inputs=self.inputs_, n_evaluations=learner.n_absorbed)

    def _warn_if_stopped_short(self) -> None:
        causes: dict[StopReason | None, str] = {
            "budget": f"its next step would pass max_evaluations={self.max_evaluations}; raise that to go on",
            "exhausted": "its rules have no more nodes",
        }
        history = self._checkpoint.history
        if self.tol and history and self.stop_reason_ in causes:
            measure = "a change" if self.statistic is None else "an interval's width"
            warn(
                f"The refinement stopped after {self.n_evaluations_:,} runs with {measure} of "
                f"{history[-1].change:.2g}, above tol={self.tol:g}, because {causes[self.stop_reason_]}."
            )

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {"strategy": self.strategy, "stopped by": self.stop_reason_ or "nothing yet"}
