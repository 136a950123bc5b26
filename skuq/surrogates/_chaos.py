"""Polynomial chaos expansions."""

from typing import Any, ClassVar, Self

from sklearn.base import clone, is_regressor

from skuq._fitting import (
    Equations,
    FitResult,
    Jackknife,
    Projection,
    RegressionErrorModel,
    SimpleErrorModel,
    SolverDetails,
    beyond_top_degree,
    gap_in_runs,
    regress,
    regress_on_grid,
    relative_error,
)
from skuq._polynomials import Truncation
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import as_seed, check_between, check_option
from skuq._utils._warnings import warn
from skuq.designs import (
    Cubature,
    Design,
    GridDesign,
    LatinHypercube,
    Match,
    TensorGrid,
    fitted_design,
    looks_like_grid,
    recognise,
    recognise_cubature,
    shared_inputs,
)
from skuq.inputs import Inputs, as_inputs, set_inputs
from skuq.simulation import RunTable, refuse_failures, run_table, without_failures
from skuq.surrogates._base import Surrogate
from skuq.surrogates._data import check_runs
from skuq.surrogates._intervals import IntervalsMixin

_SOLVERS = ("auto", "lstsq", "lars", "omp", "subspace_pursuit", "bayesian", "projection")
_HIGHEST_AUTO_DEGREE = 30


class PolynomialChaos(IntervalsMixin, Surrogate):
    """An expansion in polynomials that are orthonormal under the inputs' distribution.

    Parameters
    ----------
    inputs : Inputs, dict, list or distribution, optional
        The inputs' distribution; by default, the design's, or learnt from X.
    degree : int, one for each input, or "auto", default="auto"
        The highest degree. "auto" grows the terms for as long as validation improves; on a grid or a
        cubature rule, it takes every term that the nodes resolve.
    q_norm : float, default=1.0
        Values below 1 drop high-order interactions first.
    max_interaction : int, optional
        The most inputs in one term.
    truncation : {"total", "tensor"}, default="total"
        Whether `degree` bounds the sum of a term's degrees, or each on its own.
    solver : str or scikit-learn linear regressor, default="auto"
        - "lstsq": least squares on all the terms.
        - "lars", "omp", "subspace_pursuit": least squares on a few terms, chosen by cross-validation.
        - "bayesian": ridge regression on many terms, which learns how their sizes decay.
        - "projection": each term averaged against the runs, with the design's weights. On a sparse grid this
          is done for each tensor grid and then combined, so that no term aliases another.
        - "auto": projection on a grid or a cubature rule; otherwise the one of these that validates best.
    design : design, optional
        Where `fit_model` runs the model. The default is a Latin hypercube with twice as many points as terms
        or, if `degree` is "auto", with 20 for each input and at least 100. With a grid or a cubature rule,
        projection needs the rows given to `fit` to be its nodes, in any order and to six digits.
    derivative_weight : float, default=1.0
        The weight of a squared error in a gradient, taken per standard deviation of the input, against one in a
        value. Hessians get its square.
    match_values : bool, default=False
        Whether to pass through the values exactly, and fit only the derivatives by least squares.
    on_nan : {"raise", "drop"}, default="raise"
        What to do with runs whose results hold NaN or infinity.
    random_state : int, Generator or RandomState, default=0
        The seed of the validation folds, and of a design that has none of its own.
    n_jobs : int, optional
        The number of threads that predict, and of workers that fit separate outputs.

    Attributes
    ----------
    inputs_ : Inputs
        The distribution used.
    coef_ : ndarray of shape (n_terms,) or (m, n_terms)
        The coefficients. The first is the mean.
    multi_indices_ : ndarray of shape (n_terms, d)
        The degree of each input in each term.
    error_estimate_ : float or ndarray of shape (m,)
        The expected squared error at a new point, over the output's variance.
    solver_ : str
        The solver or solvers that gave the fit.
    n_evaluations_ : int
        The number of runs, failed ones included.
    n_dropped_ : int
        The number of failed runs that were left out.

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009), sections III.A and IV.

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq import Inputs, PolynomialChaos
    >>> inputs = Inputs({"a": stats.norm(1, 2), "b": stats.uniform(0, 1)})
    >>> X = inputs.sample(30, random_state=0)
    >>> pce = PolynomialChaos(inputs).fit(X, X[:, 0] * X[:, 1])
    >>> round(pce.mean(), 6), round(pce.var(), 6)
    (0.5, 1.416667)
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"gradients": True, "hessians": True}

    def __init__(
        self,
        inputs: Any = None,
        *,
        degree: Any = "auto",
        q_norm: float = 1.0,
        max_interaction: int | None = None,
        truncation: str = "total",
        solver: Any = "auto",
        design: Design | None = None,
        derivative_weight: float = 1.0,
        match_values: bool = False,
        on_nan: str = "raise",
        random_state: Seed = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.inputs = inputs
        self.degree = degree
        self.q_norm = q_norm
        self.max_interaction = max_interaction
        self.truncation = truncation
        self.solver = solver
        self.design = design
        self.derivative_weight = derivative_weight
        self.match_values = match_values
        self.on_nan = on_nan
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, gradients: Any = None, hessians: Any = None) -> Self:
        """Fit to runs already made.

        Parameters
        ----------
        X : array-like of shape (n, d)
            The points, in physical units.
        y : array-like of shape (n,) or (n, m)
            The results.
        sample_weight : array-like of shape (n,), optional
            The weight of each run's squared error.
        gradients : array-like of shape (n, d) or (n, m, d), optional
            Derivatives in the columns of X.
        hessians : array-like of shape (n, d, d) or (n, m, d, d), optional
            Second derivatives; they need `gradients`.

        Returns
        -------
        self
        """
        self._forget()
        inputs = shared_inputs(self.inputs, self.design)
        table = check_runs(self, inputs, X, y, sample_weight=sample_weight, gradients=gradients, hessians=hessians)
        truncation = self._truncation(self.inputs_)
        only_values = sample_weight is None and gradients is None
        if not only_values and self.solver == "projection" and self._has_quadrature:
            raise ValueError(
                "Projection takes its weights from the design, and cannot use sample_weight or gradients. Leave them "
                "out, or use solver='auto'."
            )
        projection = self._projection(truncation, table.X) if only_values else None
        return self._project(table, projection, truncation) if projection else self._regress(table, truncation)

    def fit_model(self, model: Any) -> Self:
        """Run a model at the design's points, and fit to the results.

        Parameters
        ----------
        model : callable or Simulator
            From an array (n, d) to (n,) or (n, m). A simulator's `gradient`, if it has one, is used in regression.

        Returns
        -------
        self
        """
        self._forget()
        set_inputs(self, as_inputs(shared_inputs(self.inputs, self.design)))
        truncation, on_error = self._truncation(self.inputs_), "nan" if self.on_nan == "drop" else "raise"
        if projection := self._projection(truncation):
            table = run_table(model, self.inputs_.names, projection.nodes, on_error=on_error)
            return self._project(table, projection, truncation)
        design = self._design(self.inputs_)
        table = run_table(
            model, self.inputs_.names, design.points_, gradients=self.solver != "projection", on_error=on_error
        )
        return self._regress(table, truncation, None if self._is_part_of_grid else design.weights_)

    def design_points(self, *, as_frame: bool = False) -> Any:
        """Return the points at which `fit_model` would run the model, for running it elsewhere.

        Parameters
        ----------
        as_frame : bool, default=False
            Whether to return a DataFrame with the inputs' names.

        Returns
        -------
        ndarray or DataFrame of shape (n, d)
        """
        inputs = as_inputs(shared_inputs(self.inputs, self.design))
        points = self._design(inputs).points_
        return inputs._frame(points) if as_frame else points

    @property
    def _grows(self) -> bool:
        return isinstance(self.degree, str) and self.degree == "auto"

    @property
    def _is_part_of_grid(self) -> bool:
        return isinstance(self.design, TensorGrid) and self.design.keep is not None

    @property
    def _has_quadrature(self) -> bool:
        return isinstance(self.design, GridDesign | Cubature)

    @property
    def solver_(self) -> str:
        """The solver or solvers that gave the fit."""
        return self._fitted.details.solver

    @property
    def n_dropped_(self) -> int:
        """The number of failed runs that were left out."""
        return self._fitted.details.n_dropped

    @property
    def _validation(self) -> Any:
        return getattr(self._result.error, "jackknife", None)

    def _truncation(self, inputs: Inputs) -> Truncation:
        """Check every option, before any run is made, and return the bound on the terms."""
        if isinstance(self.solver, str) or not (hasattr(self.solver, "__sklearn_tags__") and is_regressor(self.solver)):
            check_option("solver", self.solver, _SOLVERS)
        check_option("on_nan", self.on_nan, ("raise", "drop"))
        check_between("derivative_weight", self.derivative_weight, 0)
        if self.match_values and self.solver not in ("auto", "lstsq"):
            raise ValueError(f"match_values=True needs solver 'auto' or 'lstsq'; got {self.solver!r}.")
        degree = _HIGHEST_AUTO_DEGREE if self._grows else self.degree
        return inputs._truncation(degree, self.q_norm, self.max_interaction, self.truncation)

    def _design(self, inputs: Inputs) -> Design:
        design = self.design
        if design is None:
            n = max(100, 20 * len(inputs)) if self._grows else 2 * self._truncation(inputs).count()
            design = LatinHypercube(n_samples=n)
        if design.get_params().get("random_state", 0) is None:  # or a store of runs could never be resumed
            design = clone(design).set_params(random_state=self.random_state)
        return fitted_design(design, inputs)

    def _projection(self, truncation: Truncation, X: Array | None = None) -> Projection | None:
        """Return the quadrature with which to project, or None for regression. X holds any rows given to `fit`."""
        inputs, design, explicit = self.inputs_, self.design, not self._grows
        if self.solver not in ("auto", "projection") or (self._is_part_of_grid and self.solver == "auto"):
            return None
        if design is None and X is not None and self.solver == "projection":
            design = recognise_cubature(inputs, X)
        if isinstance(design, Cubature):
            rule = fitted_design(design, inputs)
            return Projection.on_cubature(inputs, rule.points_, rule.weights_, design.degree, truncation, explicit)
        grid = design._grid(inputs) if isinstance(design, GridDesign) else None
        if design is None and X is not None and not inputs._learnt:
            # Rows that fit another rule may well be a plain factorial experiment, which regression serves better.
            if self.solver == "projection":
                grid = recognise(inputs, X)
                if grid is None and looks_like_grid(inputs, X):
                    warn(
                        "The rows look like a grid, but not one that can be recognised, and projection gives them "
                        "equal weights, as it would a random sample. Pass the grid as design=."
                    )
            elif any(family.atoms is None for family in inputs._families):
                grid = recognise(inputs, X, ["gauss"])
        return None if grid is None else Projection.on_grid(inputs, grid, truncation, explicit)

    def _project(self, table: RunTable, projection: Projection, truncation: Truncation) -> Self:
        match, quadrature = Match.of(projection.nodes, table.X), None
        n_dropped = int(table.failed.sum())
        if self.on_nan == "raise" or n_dropped == len(table):
            refuse_failures(table, "To fit the rest, use on_nan='drop'.")
        rows = match.rows(self.inputs_.names, "To fit the rows that there are by regression, use solver='lars'.")
        if not n_dropped:
            quadrature = table.y[rows], projection.weights
            expansion, error = projection.fit(quadrature[0])
        elif projection.grid is None:
            return self._regress(table, truncation, solver="auto")
        else:
            expansion, error = regress_on_grid(projection.grid, projection.basis, match, table, self.inputs_)
        details = SolverDetails("lstsq" if n_dropped else "projection", n_dropped)
        self._result = FitResult(
            expansion, self.inputs_, table.output_names, len(table), SimpleErrorModel(error), quadrature, details
        )
        return self

    def _regress(
        self, table: RunTable, truncation: Truncation, design_weights: Array | None = None, solver: Any = None
    ) -> Self:
        good = without_failures(table, self.on_nan)
        equations, groups = Equations.from_table(good, self.inputs_._joint, self.derivative_weight, self.match_values)
        seed, solver, grow = as_seed(self.random_state), self.solver if solver is None else solver, self._grows
        if self._is_part_of_grid and grow and solver in ("auto", "lstsq") and len(good) == len(table):
            truncation = truncation.capped(self._design(self.inputs_)._degree)  # what its nodes determine
            solver, grow = "lstsq", False
        fit = regress(equations, truncation, solver=solver, grow=grow, seed=seed, n_jobs=self.n_jobs)
        details = SolverDetails(fit.solver, len(table) - len(good))
        quadrature = None if design_weights is None or details.n_dropped else (table.y, design_weights)
        error = fit.error
        if (
            self._is_part_of_grid and len(fit.expansion.basis) == equations.n_rows > 1
        ):  # no run can be spared, as on the whole grid
            error = relative_error(beyond_top_degree(fit.expansion), fit.expansion)
        gap = "" if self._has_quadrature else gap_in_runs(self.inputs_, good, truncation.limits)
        y = good.y if good.weights is None else good.y[good.weights > 0]
        model = RegressionErrorModel(error, not self._has_quadrature, gap, Jackknife.of(equations, fit, y, groups))
        self._result = FitResult(
            fit.expansion, self.inputs_, table.output_names, len(table), model, quadrature, details
        )
        return self

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {"solver": self.solver_}
