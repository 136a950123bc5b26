"""Stochastic collocation."""

from typing import Any

from skuq._polynomials._grid import Grid
from skuq._typing import Array
from skuq._validation import check_option
from skuq.designs._base import Design, shared_inputs
from skuq.designs._grids import GridDesign
from skuq.designs._recognition import recognise
from skuq.designs._sparse import SparseGrid
from skuq.inputs import Inputs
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
        ``SparseGrid(level=2)``.
    interpolant : {"lagrange"}, default="lagrange"
        What joins the values.
    on_missing : {"raise", "regress"}, default="raise"
        What to do if a run has failed, or the rows given to `fit` are not the nodes, once each. "regress" fits
        the grid's polynomials to the rows that there are, leaving out the highest if they do not determine all.

    Attributes
    ----------
    inputs_ : Inputs
        The distribution used.
    coef_ : ndarray of shape (n_terms,) or (m, n_terms)
        The coefficients. The first is the mean.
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

    def _stated_inputs(self) -> Any:
        return shared_inputs(self.inputs, self.design)

    def _grid(self, inputs: Inputs, X: Array | None = None) -> Grid:
        check_option("interpolant", self.interpolant, ("lagrange",))
        if self.design is None:
            return (None if X is None else recognise(inputs, X)) or SparseGrid()._grid(inputs)
        if not isinstance(self.design, GridDesign):
            raise ValueError(
                f"design must be a TensorGrid or a SparseGrid; got {type(self.design).__name__}. PolynomialChaos "
                "can fit any design."
            )
        return self.design._grid(inputs)
