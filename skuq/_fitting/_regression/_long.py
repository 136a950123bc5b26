"""Ridge regression on a table too long for its matrix to be held, or for each row to be held out."""

import numpy as np

from skuq._fitting._regression._equations import Equations
from skuq._fitting._regression._selection import Fit, Selection, instability_of
from skuq._polynomials import Basis, Expansion
from skuq._solvers import LeastSquares, NormalEquations, Ridge
from skuq._utils._progress import Progress
from skuq._utils._validation import blocks

_BLOCK_ELEMENTS = 2**21  # of the matrix, 16 MB: enough rows for BLAS to run at full speed
_N_CHECKED = 1000  # points that are held out; they give the mean leverage to a few percent


def solve_in_blocks(equations: Equations, selection: Selection, seed: int) -> Fit:
    """Fit values alone, a block of rows at a time.

    The error is that of all the residuals, times the factor by which holding out raises those of a sample.
    """
    assert selection.variances is not None
    basis = Basis(equations.families, selection.indices)
    weights = equations.row_weights[:, None]
    sums = NormalEquations(len(basis), equations.y.shape[1])
    progress = Progress(len(equations), "auto", "row")
    for rows in blocks(len(equations), len(basis), _BLOCK_ELEMENTS):
        matrix = basis.matrix(equations.points[rows])
        matrix *= weights[rows]
        sums.add(matrix, equations.targets[rows])
        progress.advance(len(matrix))
    progress.close()

    checked = equations.shuffled(seed)[:_N_CHECKED]
    ridge = Ridge(basis.matrix(equations.points[checked]) * weights[checked], gram=sums.gram)
    factor = ridge.factor(selection.variances, selection.noise)
    assert isinstance(factor, LeastSquares)
    coef = factor.solve_normal(sums.moments)
    residuals = equations.targets / weights - Expansion(basis, coef).evaluate(equations.points)
    coef[0] += equations.centre

    in_sample = residuals[checked] * weights[checked]
    left_out = factor.held_out(in_sample, len(checked))
    inflation = np.nansum(np.square(left_out)) / max(np.square(in_sample).sum(), np.finfo(float).tiny)
    held_out = residuals * np.sqrt(selection.optimism * max(inflation, 1))
    mean_square = equations.mean_square(held_out)
    jackknife = instability_of(equations, selection, factor, left_out, len(checked)) * len(equations) / len(checked)
    return Fit(selection, coef, held_out, mean_square, len(coef), np.maximum(selection.unseen * mean_square, jackknife))
