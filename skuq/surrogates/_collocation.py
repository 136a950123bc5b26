"""Stochastic collocation."""

from typing import Any, ClassVar, Self

from skuq._fitting import INTERPOLANTS, GlobalHermite, GridFitter, Lagrange, SplineInterpolant
from skuq._grids import Grid
from skuq._utils._typing import Array
from skuq._utils._validation import check_option
from skuq.designs import Design, GridDesign, SparseGrid, grid_of, recognise
from skuq.inputs import Inputs
from skuq.simulation import RunTable, as_simulator
from skuq.surrogates._base import FixedDesignSurrogate
from skuq.surrogates._on_grid import missing_runs


class StochasticCollocation(FixedDesignSurrogate):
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
        What to do if a node has a failed run, none or several. "raise" ignores any other rows. "regress" fits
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
    >>> sc = StochasticCollocation([stats.norm()] * 5, design=SparseGrid(level=2))
    >>> sc = sc.fit_model(lambda X: (X**2).sum(axis=1))
    >>> sc.n_evaluations_, round(sc.mean(), 10), round(sc.var(), 10)
    (71, 5.0, 10.0)
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"gradients": True}
    _node_designs = (GridDesign,)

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
        uses_gradients = self._method().uses_gradients
        if uses_gradients and gradients is None:
            raise ValueError(f"interpolant={self.interpolant!r} needs gradients; pass gradients= to fit.")
        if gradients is not None and not uses_gradients:
            raise ValueError(f"interpolant={self.interpolant!r} cannot use gradients; 'hermite' and 'cubic' can.")
        return self._fit(X, y, gradients=gradients)

    def _make_fitter(self, inputs: Inputs, runs: RunTable | None = None) -> GridFitter:
        method = self._method()
        can_regress = isinstance(method, Lagrange)
        missing = missing_runs(self.on_missing, can_regress, has_design=self.design is not None)
        if self.on_missing == "regress" and not can_regress:
            raise ValueError(f"on_missing='regress' needs interpolant='lagrange'; got {self.interpolant!r}.")
        grid = self._grid(inputs, None if runs is None else runs.X)
        return GridFitter(inputs, missing, grid, method)

    def _check_model(self, model: Any) -> None:
        if self._method().uses_gradients and not as_simulator(model).gradient:
            raise ValueError(
                f"interpolant={self.interpolant!r} needs gradients; give the model as Simulator(func, gradient=...)."
            )

    def _method(self) -> Lagrange | GlobalHermite | SplineInterpolant:
        """Check the option `interpolant`, and return what it names."""
        check_option("interpolant", self.interpolant, ("lagrange", *INTERPOLANTS))
        return INTERPOLANTS.get(self.interpolant, Lagrange())

    def _grid(self, inputs: Inputs, X: Array | None = None) -> Grid:
        """Return a grid that can carry the interpolant: the design, that whose nodes are the rows X, or the default."""
        method = self._method()
        if self.design is None:
            recognised = None if X is None else recognise(inputs, X)
            grid = recognised or grid_of(SparseGrid(rule=method.rule), inputs)
        elif isinstance(self.design, GridDesign):
            grid = grid_of(self.design, inputs)
        else:
            raise ValueError(
                f"design must be a TensorGrid or a SparseGrid; got {type(self.design).__name__}. PolynomialChaos can "
                "fit any design."
            )
        method.check(inputs, grid)
        return grid
