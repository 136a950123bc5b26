"""Polynomial chaos expansions."""

from dataclasses import replace
from typing import Any, ClassVar, Self

from sklearn.base import is_regressor

from skuq._fitting import (
    NO_FOLDS,
    CubatureFitter,
    Fitter,
    GridFitter,
    MeasuredErrorModel,
    MissingRuns,
    Projection,
    RegressionErrorModel,
    RegressionFitter,
    is_partial_grid,
    is_scattered,
    result_as_scores,
    wanted_terms,
    with_output_transform,
)
from skuq._grids import Grid
from skuq._polynomials import Basis, Truncation
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import check_between, check_option
from skuq._utils._warnings import warn
from skuq.designs import (
    Cubature,
    Design,
    DOptimal,
    GridDesign,
    fitted_design,
    grid_of,
    looks_like_grid,
    recognise,
    recognise_cubature,
)
from skuq.inputs import Inputs, for_scattered_runs, joint_of, truncation_for, were_learnt
from skuq.simulation import RunTable
from skuq.surrogates._base import FixedDesignSurrogate, seeded_design
from skuq.surrogates._intervals import IntervalsMixin

_SOLVERS = ("auto", "lstsq", "lars", "omp", "subspace_pursuit", "bayesian", "projection")
_HIGHEST_AUTO_DEGREE = 30  # only a bound on the search: validation stops well below it unless the runs are very many
_RUNS_PER_TERM = 2  # the usual oversampling: least squares is ill-conditioned with much less
_RUNS_PER_INPUT = 20  # with degree="auto": enough for a sparse solver to find a few terms in each input
_FEWEST_AUTO_RUNS = 100  # with fewer, validation is too noisy to choose a degree


class PolynomialChaos(IntervalsMixin, FixedDesignSurrogate):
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
        projection takes its nodes from among the rows given to `fit`, in any order and to six digits.
    derivative_weight : float, default=1.0
        The weight of a squared error in a gradient, taken per standard deviation of the input, against one in a
        value. Hessians get its square.
    match_values : bool, default=False
        Whether to pass through the values exactly, and fit only the derivatives by least squares.
    output_transform : {None, "log", "auto"}, (low, high) or scikit-learn transformer, default=None
        The scale on which each output is expanded. Predictions and statistics are still of y itself.

        - "log": its logarithm, for a positive response that spans decades.
        - "auto": the power, logarithm or logit that validates best, if any clearly helps.
        - (low, high): physical bounds that no prediction leaves. Either may be None.
        - A transformer with `inverse_transform`: a copy is fitted to each output.
    on_nan : {"raise", "drop"}, default="raise"
        What to do with runs whose results hold NaN or infinity. "drop" fits each output to the runs that have it.
    random_state : int, Generator or RandomState, default=0
        The seed of the validation folds, and of a design that has none of its own.
    n_jobs : int, optional
        The number of threads that predict, and of workers that fit separate outputs.

    Attributes
    ----------
    inputs_ : Inputs
        The distribution used.
    coef_ : ndarray of shape (n_terms,) or (m, n_terms)
        The coefficients. The first is the mean. With a transform, they are those of the transformed output.
    multi_indices_ : ndarray of shape (n_terms, d)
        The degree of each input in each term.
    error_estimate_ : float or ndarray of shape (m,)
        The expected squared error at a new point, over the output's variance.
    solver_ : str
        The solver or solvers that gave the fit.
    n_evaluations_ : int
        The number of runs, failed ones included.
    n_dropped_ : int
        The number of runs that lack some output.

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
        output_transform: Any = None,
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
        self.output_transform = output_transform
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
        return self._fit(X, y, sample_weight=sample_weight, gradients=gradients, hessians=hessians)

    @property
    def solver_(self) -> str:
        """The solver or solvers that gave the fit."""
        return self._fitted.details.solver

    @property
    def n_dropped_(self) -> int:
        """The number of failed runs that were left out."""
        return self._fitted.details.n_dropped

    def _make_fitter(self, inputs: Inputs, runs: RunTable | None = None) -> Fitter:
        return with_output_transform(self._expansion_fitter(inputs, runs), inputs, self.output_transform)

    def _expansion_fitter(self, inputs: Inputs, runs: RunTable | None) -> Fitter:
        """Return the fitter that projects, if the options and the runs allow that, and else the one that regresses."""
        regression = self._regression(inputs, runs, keeps_weights=runs is None)
        if not self._may_project(runs):
            return regression
        X = None if runs is None else runs.X
        missing = MissingRuns(
            drops_failures=regression.drops_failures,
            takes_any_rows=False,
            failure_advice="To fit the rest, use on_nan='drop'.",
            mismatch_advice="To fit the rows that there are by regression, use solver='lars'.",
            ignores_other_rows=True,
        )
        if (cubature := self._cubature(inputs, X)) is not None:
            # The rule integrates the product of any two terms of half its degree.
            resolved = Basis(joint_of(inputs).families, truncation_for(inputs, cubature.degree // 2).indices())
            wanted = wanted_terms(resolved, regression.truncation, self._grows)
            fallback = replace(regression, solver="auto")
            return CubatureFitter(inputs, missing, cubature.points_, cubature.weights_, resolved, wanted, fallback)
        if (grid := self._grid(inputs, X)) is not None:
            wanted = wanted_terms(grid.basis(project=True), regression.truncation, self._grows)
            return GridFitter(inputs, missing, grid, Projection(wanted))
        return regression

    def _design_points(self, inputs: Inputs) -> Array:
        # Projection has the same points, but would first list the terms that they resolve.
        return self._regression(inputs).points()

    @property
    def _grows(self) -> bool:
        """Whether the runs are to decide the degree."""
        return isinstance(self.degree, str) and self.degree == "auto"

    def _truncation(self, inputs: Inputs) -> Truncation:
        """Check every option, before any run is made, and return the bound on the terms."""
        if not (hasattr(self.solver, "__sklearn_tags__") and is_regressor(self.solver)):
            check_option("solver", self.solver, _SOLVERS)
        check_option("on_nan", self.on_nan, ("raise", "drop"))
        check_between("derivative_weight", self.derivative_weight, 0)
        if self.match_values and self.solver not in ("auto", "lstsq"):
            raise ValueError(f"match_values=True needs solver 'auto' or 'lstsq'; got {self.solver!r}.")
        degree = _HIGHEST_AUTO_DEGREE if self._grows else self.degree
        return truncation_for(inputs, degree, self.q_norm, self.max_interaction, self.truncation)

    def _regression(
        self, inputs: Inputs, runs: RunTable | None = None, keeps_weights: bool = False
    ) -> RegressionFitter:
        """Check every option, and return the fitter that serves any design."""
        # Projection, grids and optimal designs need polynomials that are orthonormal.
        if self.solver != "projection" and is_scattered(self.design) and not isinstance(self.design, DOptimal):
            inputs = for_scattered_runs(inputs, None if runs is None else runs.X)
        truncation = self._truncation(inputs)
        return RegressionFitter(
            inputs=inputs,
            design=self._seeded_design(inputs, truncation),
            truncation=truncation,
            grows=self._grows,
            solver=self.solver,
            derivative_weight=self.derivative_weight,
            match_values=self.match_values,
            drops_failures=self.on_nan == "drop",
            keeps_weights=keeps_weights,
            random_state=self.random_state,
            n_jobs=self.n_jobs,
        )

    def _seeded_design(self, inputs: Inputs, truncation: Truncation) -> Design:
        """Return the design, or the default one."""
        n_samples = max(_FEWEST_AUTO_RUNS, _RUNS_PER_INPUT * len(inputs))
        if self.design is None and not self._grows:
            n_samples = _RUNS_PER_TERM * truncation.count()
        return seeded_design(self.design, n_samples, self.random_state)

    def _may_project(self, runs: RunTable | None) -> bool:
        """Say whether the solver and the runs allow a projection, if there are nodes to project on."""
        has_only_values = runs is None or (runs.weights is None and runs.gradients is None)
        if self.solver == "auto":
            return has_only_values and not is_partial_grid(self.design)
        if self.solver != "projection":
            return False
        if not has_only_values and not is_scattered(self.design):
            raise ValueError(
                "Projection takes its weights from the design, and cannot use sample_weight or gradients. Leave them "
                "out, or use solver='auto'."
            )
        return has_only_values

    def _cubature(self, inputs: Inputs, X: Array | None) -> Any:
        """Return the fitted cubature rule that is the design, or whose nodes are the rows X; or else None."""
        design = self.design
        if design is None and X is not None and self.solver == "projection":
            design = recognise_cubature(inputs, X)
        return fitted_design(design, inputs) if isinstance(design, Cubature) else None

    def _grid(self, inputs: Inputs, X: Array | None) -> Grid | None:
        """Return the grid that is the design, or whose nodes are the rows X; or else None."""
        if isinstance(self.design, GridDesign):
            return grid_of(self.design, inputs)
        if self.design is not None or X is None or were_learnt(inputs):
            return None
        if self.solver == "auto":
            # Rows that fit another rule may well be a plain factorial experiment, which regression serves better.
            has_continuous_input = any(family.atoms is None for family in joint_of(inputs).families)
            return recognise(inputs, X, ["gauss"]) if has_continuous_input else None
        grid = recognise(inputs, X)
        if grid is None and looks_like_grid(inputs, X):
            warn(
                "The rows look like a grid, but not one that can be recognised, and projection gives them "
                f"equal weights, as it would a random sample. Pass the grid as design=. {NO_FOLDS}"
            )
        return grid

    def _check_intervals(self) -> None:
        if not isinstance(result_as_scores(self._fitted).error, RegressionErrorModel | MeasuredErrorModel):
            raise ValueError(
                "Intervals need a fit by regression, or a call of validate; this one was projected on a grid."
            )

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {"solver": self.solver_}
