"""Stochastic collocation."""

from typing import Any, ClassVar, Self

from skuq._fitting import INTERPOLANTS, GlobalHermite, SplineInterpolant
from skuq._grids import Grid
from skuq._utils._typing import Array
from skuq._utils._validation import check_option
from skuq.designs import Design, GridDesign, SparseGrid, recognise, shared_inputs
from skuq.inputs import Inputs
from skuq.simulation import RunTable, as_simulator, run_table
from skuq.surrogates._on_grid import GridSurrogate


class StochasticCollocation(GridSurrogate):
    """The interpolant of a model's values on a tensor or sparse grid.

    A polynomial interpolant is converted exactly to orthonormal polynomials. So it has every statistic that
    polynomial chaos has, and its variance is never negative.

    Parameters
    ----------
    inputs : Inputs, dict, list or distribution, optional
        The inputs' distribution; by default, the design's, or learnt from X.
    design : TensorGrid or SparseGrid, optional
        The grid. The default is the one whose nodes are the rows given to `fit`, as in a pipeline, or else
        a sparse grid of level 2: on Gauss nodes for "lagrange", Leja nodes for "hermite", and equidistant nodes
        for a spline.
    interpolant : {"lagrange", "hermite", "linear", "quadratic", "cubic"}, default="lagrange"
        What joins the values: one polynomial; one polynomial that also matches gradients; or a spline, for a
        model with kinks. The cubic spline matches gradients too.
    on_missing : {"raise", "regress"}, default="raise"
        What to do if a run has failed, or the rows given to `fit` are not the nodes, once each. "regress" fits
        the grid's polynomials to the rows that there are, leaving out the highest if they do not determine all.
        It is for "lagrange" only.

    Attributes
    ----------
    inputs_ : Inputs
        The distribution used.
    coef_ : ndarray of shape (n_terms,) or (m, n_terms)
        The coefficients. The first is the mean. A spline has none.
    multi_indices_ : ndarray of shape (n_terms, d)
        The degree of each input in each term.
    error_estimate_ : float or ndarray of shape (m,)
        The expected squared error over the output's variance, extrapolated from the highest coefficients.
    n_evaluations_ : int
        The number of runs.

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009), sections III.B and V.A.

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq import SparseGrid, StochasticCollocation
    >>> sc = StochasticCollocation([stats.norm()] * 5, design=SparseGrid(level=1))
    >>> sc = sc.fit_model(lambda X: (X**2).sum(axis=1))
    >>> sc.n_evaluations_, round(sc.mean(), 10), round(sc.var(), 10)
    (11, 5.0, 10.0)
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"gradients": True}

    def __init__(
        self,
        inputs: Any = None,
        *,
        design: Design | None = None,
        interpolant: str = "lagrange",
        on_missing: str = "raise",
    ) -> None:
        self.inputs = inputs
        self.design = design
        self.interpolant = interpolant
        self.on_missing = on_missing

    def fit(self, X: Any, y: Any, *, gradients: Any = None) -> Self:
        """Fit to runs already made at the points of `design_points`.

        Parameters
        ----------
        X : array-like of shape (n, d)
            The points, in any order. They may have been rounded to six digits.
        y : array-like of shape (n,) or (n, m)
            The results.
        gradients : array-like of shape (n, d) or (n, m, d), optional
            Derivatives in the columns of X, for the interpolants "hermite" and "cubic".

        Returns
        -------
        self
        """
        if self._uses_gradients != (gradients is not None):
            raise ValueError(
                f"interpolant={self.interpolant!r} needs gradients; pass gradients= to fit."
                if gradients is None
                else f"interpolant={self.interpolant!r} cannot use gradients; 'hermite' and 'cubic' can."
            )
        return self._fit(X, y, gradients)

    @property
    def _special(self) -> GlobalHermite | SplineInterpolant | None:
        """The interpolant, unless it is Lagrange's."""
        check_option("interpolant", self.interpolant, ("lagrange", *INTERPOLANTS))
        return INTERPOLANTS.get(self.interpolant)

    @property
    def _uses_gradients(self) -> bool:
        return self._special is not None and self._special.uses_gradients

    @property
    def _advice(self) -> str:
        return "" if self._special else super()._advice

    def _stated_inputs(self) -> Any:
        return shared_inputs(self.inputs, self.design)

    def _grid(self, inputs: Inputs, X: Array | None = None) -> Grid:
        special, design = self._special, self.design
        if special and self.on_missing == "regress":
            raise ValueError(f"on_missing='regress' needs interpolant='lagrange'; got {self.interpolant!r}.")
        if design is None:
            default = SparseGrid(rule=special.rule if special else "gauss")
            grid = (None if X is None else recognise(inputs, X)) or default._grid(inputs)
        elif isinstance(design, GridDesign):
            grid = design._grid(inputs)
        else:
            raise ValueError(
                f"design must be a TensorGrid or a SparseGrid; got {type(design).__name__}. PolynomialChaos can "
                "fit any design."
            )
        if special:
            special.check(inputs, grid)
        return grid

    def _run(self, model: Any, nodes: Array) -> RunTable:
        if not self._uses_gradients:
            return super()._run(model, nodes)
        if not as_simulator(model).gradient:
            raise ValueError(
                f"interpolant={self.interpolant!r} needs gradients; give the model as Simulator(func, gradient=...)."
            )
        return run_table(model, self.inputs_.names, nodes, gradients=True)

    def _interpolate(self, grid: Grid, table: RunTable) -> None:
        if self._special is None:
            super()._interpolate(grid, table)
        else:
            fit, error = self._special.fit(self.inputs_, grid, table)
            self._finish(fit, table.output_names, len(table), error, quadrature=(table.y, grid.weights))
