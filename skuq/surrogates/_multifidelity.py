"""A surrogate of a fine model that also learns from coarser ones."""

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import clone

from skuq._fitting import (
    Allocation,
    DesignLadder,
    FidelityTable,
    Fitter,
    FusionDetails,
    FusionFitter,
    GridLadder,
    ModelRuns,
    ScatteredLadder,
    is_scattered,
    with_output_transform,
)
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import as_seed, check_between, listing
from skuq.designs import Cubature, SparseGrid, shared_inputs
from skuq.inputs import Inputs, as_inputs, for_scattered_runs, set_inputs
from skuq.simulation import RunTable
from skuq.surrogates._base import Surrogate, get_result, make_fitter
from skuq.surrogates._collocation import StochasticCollocation
from skuq.surrogates._intervals import IntervalsMixin
from skuq.surrogates._kriging import Kriging

# The options that set the size of a grid, each with the least value that can show a curve.
_GRID_SIZES = {"design__level": 1, "design__n_nodes": 3, "n_nodes": 3}


class MultifidelitySurrogate(IntervalsMixin):
    """A surrogate of a costly model, made from few runs of it and many of cheaper ones.

    Each model is fitted as a multiple of the coarser ones plus a discrepancy, which is often far simpler than the
    model itself. A coarse model that does not lower the held-out error is left aside.

    Parameters
    ----------
    inputs : Inputs, dict, list or distribution, optional
        The inputs' distribution; by default, the estimator's, or learnt from X.
    estimator : skuq surrogate, optional
        What fits the coarsest model and each discrepancy; by default, :class:`Kriging`. The budget decides the size
        of its design. With an `output_transform`, the models are compared on that scale.
    random_state : int, Generator or RandomState, default=0
        The seed of the points.

    Attributes
    ----------
    inputs_ : Inputs
        The distribution used.
    fidelities_ : DataFrame
        A row for each model, from the coarsest: its `n_evaluations`, whether it is `used`, and the `error` that its
        part adds to `error_estimate_`, as a mean over the outputs.
    scales_ : ndarray of shape (k,) or (m, k)
        The factor on each model's part in the sum. It is 0 for one that was left aside, and 1 for the finest.
    error_estimate_ : float or ndarray of shape (m,)
        The expected squared error of the fine model's prediction at a new point, over the output's variance.
    n_evaluations_ : int
        The number of runs of all the models, failed ones included.

    References
    ----------
    M. C. Kennedy and A. O'Hagan, "Predicting the output from a complex computer code when fast approximations are
    available" (2000).

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> from skuq import MultifidelitySurrogate
    >>> def coarse(X):
    ...     return np.sin(12 * X[:, 0])
    >>> def fine(X):
    ...     return 2 * coarse(X) + X[:, 0]
    >>> surrogate = MultifidelitySurrogate([stats.uniform()]).fit_model([coarse, fine], costs=[1, 10], budget=120)
    >>> surrogate.scales_.round(2), surrogate.predict([[0.5]]).round(2)
    (array([2., 1.]), array([-0.06]))
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"fidelity": True}

    def __init__(self, inputs: Any = None, *, estimator: Any = None, random_state: Seed = 0) -> None:
        self.inputs = inputs
        self.estimator = estimator
        self.random_state = random_state

    def fit(self, X: Any, y: Any, *, fidelity: Any = None) -> Self:
        """Fit to runs already made. The models need not have been run at the same points.

        Parameters
        ----------
        X : array-like of shape (n, d)
            The points, in physical units.
        y : array-like of shape (n,) or (n, m)
            The results.
        fidelity : array-like of shape (n,), optional
            Which model made each run, as a number that is larger for a finer one, or as an ordered categorical.
            By default there is one model.

        Returns
        -------
        self
        """
        self._forget()
        runs = self._receive(X, y).runs
        table = FidelityTable(runs.X, runs.y, runs.output_names, levels=_levels(fidelity, len(runs)))
        self._result = self._make_fitter(self.inputs_, table).fit(table)
        return self

    def fit_model(self, model: Any, *, costs: Any = None, budget: float | None = None) -> Self:
        """Spend a budget on the models, where it lowers the error most, and fit to the results.

        Parameters
        ----------
        model : list of callable or Simulator
            The models, from the coarsest to the finest. Each maps an array (n, d) to (n,) or (n, m). A lone model
            without a budget is run at the estimator's own design.
        costs : array-like of shape (k,)
            The cost of one run of each model, in any unit.
        budget : float
            The most that all runs may cost, in that unit.

        Returns
        -------
        self
        """
        self._forget()
        models = list(model) if isinstance(model, list | tuple) else [model]
        set_inputs(self, as_inputs(self._stated_inputs()))
        if len(models) == 1 and costs is None and budget is None:
            alone = get_result(clone(self._estimator()).set_params(inputs=self.inputs_).fit_model(models[0]))
            self._result = replace(alone, details=FusionDetails.of_one(alone))
            return self
        costs = _checked_costs(costs, len(models))
        budget = check_between("budget", budget, 0)
        estimator, transform = self._without_transform()
        with_output_transform(make_fitter(estimator, self.inputs_), self.inputs_, transform)  # checks every option
        ladder = _ladder(estimator, self.inputs_, as_seed(self.random_state))
        on_error = "nan" if ladder.fitter(0).drops_failures else "raise"
        runs = ModelRuns(models, self.inputs_.names, costs, budget, on_error)
        wrap = partial(with_output_transform, inputs=self.inputs_, option=transform)
        self._result = Allocation(runs, ladder, wrap).learn()
        return self

    @property
    def fidelities_(self) -> pd.DataFrame:
        """Each model's runs, whether it is used, and the error of its part."""
        details = self._fitted.details
        columns = {
            "n_evaluations": details.n_runs,
            "used": details.scales.any(axis=1),
            "error": details.errors.mean(axis=1),
        }
        return pd.DataFrame(columns).rename_axis("model")

    @property
    def scales_(self) -> Array:
        """The factor on each model's part, (k,) or (m, k)."""
        return self._shaped(self._fitted.details.scales.T)

    def _estimator(self) -> Any:
        """Return the estimator that does the fitting."""
        estimator = Kriging() if self.estimator is None else self.estimator
        if hasattr(estimator, "tell"):  # a refinement only chooses runs, which is done here by cost
            estimator = estimator.estimator
        if not isinstance(estimator, Surrogate) or isinstance(estimator, MultifidelitySurrogate):
            raise TypeError(f"estimator must be a skuq surrogate of one model, such as Kriging(); got {estimator!r}.")
        return estimator

    def _stated_inputs(self) -> Any:
        estimator = self._estimator()
        own = shared_inputs(estimator.inputs, getattr(estimator, "design", None))
        if own is not None and self.inputs is not None and as_inputs(own) != as_inputs(self.inputs):
            raise ValueError("The estimator has inputs that are not those of MultifidelitySurrogate. Leave them out.")
        return own if self.inputs is None else self.inputs

    def _without_transform(self) -> tuple[Any, Any]:
        """Part a copy of the estimator from its `output_transform`, which suits the sum and not a discrepancy."""
        estimator = clone(self._estimator())
        transform = getattr(estimator, "output_transform", None)
        return (estimator if transform is None else estimator.set_params(output_transform=None)), transform

    def _make_fitter(self, inputs: Inputs, runs: RunTable | None = None) -> Fitter:
        if not isinstance(runs, FidelityTable):
            return make_fitter(self._estimator(), inputs, runs)
        estimator, transform = self._without_transform()
        if _is_on_grid(estimator):  # each model has its own, which is recognised in its runs
            estimator.set_params(**{"design": None} if hasattr(estimator, "design") else {})
            fitters = [make_fitter(estimator, inputs, runs.of_level(level)) for level in np.unique(runs.levels)]
        else:  # one fitter for all, so that their parts have the same standard variables
            fitters = [make_fitter(estimator, for_scattered_runs(inputs, runs.X))] * (1 + runs.levels.max())
        return with_output_transform(FusionFitter(fitters), inputs, transform)

    def _facts(self) -> dict[str, str]:
        table = self.fidelities_
        counts = (f"{row.n_evaluations:,}{'' if row.used else ' (left aside)'}" for row in table.itertuples())
        return super()._facts() | {"runs": " + ".join(counts)}


def _levels(fidelity: Any, n_runs: int) -> Array:
    """Check the argument `fidelity`, and return each run's level (n,), counting from 0."""
    if fidelity is None:
        return np.zeros(n_runs, dtype=int)
    if np.shape(fidelity) != (n_runs,):
        raise ValueError(f"fidelity must have one value for each of the {n_runs} runs; got shape {np.shape(fidelity)}.")
    values = pd.Series(fidelity).infer_objects()
    if not (pd.api.types.is_numeric_dtype(values) or getattr(values.dtype, "ordered", False)):
        raise ValueError(
            "fidelity must be numbers that are larger for a finer model, or an ordered categorical; got "
            f"{listing(list(values.unique()))}, whose order is unknown."
        )
    if values.isna().any():
        raise ValueError(f"fidelity is missing at rows {listing(np.flatnonzero(values.isna()))}.")
    levels, labels = pd.factorize(values, sort=True)
    if len(lone := labels[np.bincount(levels) < 2]):
        raise ValueError(f"Each model needs 2 runs or more, but fidelity {listing(list(lone))} has only 1.")
    return levels


def _checked_costs(costs: Any, n_models: int) -> Array:
    if not n_models or np.shape(costs) != (n_models,):
        raise ValueError(f"costs must have one number for each of the {n_models} models; got {costs!r}.")
    checked = np.array([check_between("Each of costs", cost, 0) for cost in costs])
    if checked[-1] < checked.max():
        raise ValueError(f"The finest model comes last, and must cost the most; got costs {listing(checked)}.")
    return checked


def _is_on_grid(estimator: Any) -> bool:
    if isinstance(estimator, StochasticCollocation) or hasattr(estimator, "n_nodes"):
        return True
    return not is_scattered(getattr(estimator, "design", None))


def _ladder(estimator: Any, inputs: Inputs, seed: int) -> DesignLadder:
    """Return the designs of growing size that suit an estimator."""
    if not _is_on_grid(estimator):
        return ScatteredLadder(inputs, make_fitter(estimator, inputs), seed)
    if isinstance(estimator, StochasticCollocation) and estimator.design is None:
        estimator.set_params(design=SparseGrid(rule=estimator._method().rule))
    if getattr(estimator, "interpolant", None) in ("hermite", "cubic"):
        raise ValueError(f"interpolant={estimator.interpolant!r} needs gradients, which are not shared among models.")
    if isinstance(getattr(estimator, "design", None), Cubature):
        raise ValueError("A Cubature has one size, so a budget cannot be spent on it. Use a SparseGrid.")
    option, least = next(item for item in _GRID_SIZES.items() if item[0] in estimator.get_params())
    return GridLadder(lambda rung: make_fitter(clone(estimator).set_params(**{option: least + rung}), inputs))
