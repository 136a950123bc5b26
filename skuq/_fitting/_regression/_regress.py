"""Which solver fits which outputs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from skuq._fitting._regression._bayesian import bayesian_fit
from skuq._fitting._regression._dense import dense_fit, sweep
from skuq._fitting._regression._equations import Equations
from skuq._fitting._regression._selection import EXACT, Fit, Selection, solve
from skuq._fitting._regression._sparse import sparse_fit
from skuq._polynomials import Basis, Expansion, Truncation
from skuq._utils._typing import Array
from skuq._utils._warnings import warn

_SPARSE = ("lars", "omp", "subspace_pursuit")
_MAX_SEPARATE = 12  # more outputs than this share their terms
_N_COMPONENTS = 16
_MAX_SEARCHED_ROWS = 4000  # the search for terms looks at no more equations than this; the fit uses all
_MAX_BAYESIAN_INPUTS = 500
_MAX_RIDGE_ENTRIES = 2**27


@dataclass(frozen=True, eq=False)
class Regression:
    """A fitted expansion, and the fits that make it up, each for a run of adjacent outputs."""

    expansion: Expansion
    error: Array  # (m,), the expected squared error over the variance
    fits: tuple[Fit, ...]

    @property
    def held_out(self) -> Array:
        """Each point's value less its prediction from other points, (n, m); NaN where it was not held out."""
        return np.hstack([fit.held_out for fit in self.fits])

    @property
    def solver(self) -> str:
        """The solvers that were used."""
        return ", ".join(dict.fromkeys(fit.selection.solver for fit in self.fits))


def regress(
    equations: Equations,
    truncation: Truncation,
    *,
    solver: Any = "auto",
    grow: bool = False,
    seed: int = 0,
    n_jobs: int | None = None,
) -> Regression:
    """Fit terms within `truncation`. With `grow` it is only a bound, and validation decides how far to go."""
    if solver == "projection" and equations.kinds[1:]:
        raise ValueError("solver='projection' cannot use gradients; leave them out, or use regression.")
    if solver == "auto" and (equations.match_values or (not grow and equations.n_rows >= 2 * truncation.count())):
        solver = "lstsq"
    m = equations.y.shape[1]
    if solver in ("auto", "bayesian", *_SPARSE):
        groups = [equations.outputs(slice(j, j + 1)) for j in range(m)] if 1 < m <= _MAX_SEPARATE else [equations]
        tasks = (delayed(_select_and_fit)(group, truncation, solver, grow, seed) for group in groups)
        fits = Parallel(n_jobs if groups[1:] else 1)(tasks)
    else:
        indices = _select(equations, truncation, solver, grow, seed).indices if grow else truncation.indices()
        fits = [dense_fit(equations, indices, solver, seed)]
        _warn_of_dense_fit(equations, fits[0])
    parts = [_expansion(equations, fit) for fit in fits]
    error = equations.relative(np.concatenate([fit.error for fit in fits]))
    return Regression(Expansion.side_by_side(parts), np.where(np.isnan(error), np.inf, error), tuple(fits))


def _select_and_fit(equations: Equations, truncation: Truncation, solver: str, grow: bool, seed: int) -> Fit:
    selection = _select(equations, truncation, solver, grow, seed)
    if selection.solver == "lstsq":
        return dense_fit(equations, selection.indices, "lstsq", seed)
    if selection.variances is not None:  # a very long table is fitted on the terms that promise most
        kept = np.union1d(0, np.argsort(-selection.variances)[: max(_MAX_RIDGE_ENTRIES // equations.n_rows, 100)])
        selection = replace(selection, indices=selection.indices[kept], variances=selection.variances[kept])
    return solve(equations, selection)


def _select(equations: Equations, truncation: Truncation, solver: Any, grow: bool, seed: int) -> Selection:
    """Choose terms on a stand-in for the equations: scaled, and with fewer rows and outputs if they are many."""
    n_points, searched = max(_MAX_SEARCHED_ROWS // len(equations.kinds), 10), equations
    if grow and len(equations) > n_points:
        searched = equations.rows(equations.shuffled(seed)[:n_points])
    if not searched.targets.any():
        return Selection("lstsq", truncation.capped(0).indices())
    if len(equations) == 1:  # nothing can be held out, so take the terms that the derivatives determine
        return Selection("lstsq", truncation.capped(len(equations.kinds[-1])).indices())
    searched = searched.compressed(_N_COMPONENTS)
    if solver == "auto":
        fit = _best_fit(searched, truncation, grow, seed)
    elif solver == "bayesian":
        fit = bayesian_fit(searched, truncation, seed)
    elif solver in _SPARSE:
        fit = sparse_fit(searched, truncation, solver, grow, seed)
    else:
        fit = sweep(searched, truncation, solver, seed)
    return replace(fit.selection, optimism=1 + (fit.selection.optimism - 1) * len(searched) / len(equations))


def _best_fit(equations: Equations, truncation: Truncation, grow: bool, seed: int) -> Fit:
    """Try the solvers from the cheapest up, and stop at one that is exact."""
    best = sweep(equations, truncation, "lstsq", seed)
    if best.score > EXACT:
        grow = grow or truncation.count() > 20_000
        best = min(best, sparse_fit(equations, truncation, "omp", grow, seed), key=lambda fit: fit.score)
    if best.score > EXACT and len(truncation.limits) <= min(equations.n_rows, _MAX_BAYESIAN_INPUTS):
        # Validation is noisy, and in a near tie the smoother fit is the safer one. It also knows its doubt about
        # the tails, where the others do not, so it is not to lose on that alone.
        smooth = bayesian_fit(equations, truncation, seed)
        best = smooth if 0.85 * smooth.mean_square.sum() < best.mean_square.sum() or smooth.score < best.score else best
    return best


def _expansion(equations: Equations, fit: Fit) -> Expansion:
    """Build the expansion, without the terms of a ridge regression that together are far below its error."""
    indices, coef = fit.selection.indices, fit.coef
    if fit.selection.variances is not None:
        shares = (np.square(coef) / np.maximum(fit.mean_square, np.finfo(float).tiny)).max(axis=1)
        sample = equations.points[:: 1 + len(equations) // _MAX_SEARCHED_ROWS]
        shares *= np.maximum(np.square(Basis(equations.families, indices).matrix(sample)).mean(axis=0), 1)
        kept = np.r_[True, shares[1:] > 1e-4 / len(coef)]
        indices, coef = indices[kept], coef[kept]
    return Expansion(Basis(equations.families, indices), coef)


def _warn_of_dense_fit(equations: Equations, fit: Fit) -> None:
    n_terms = len(fit.coef)
    if fit.rank < n_terms:
        warn(
            f"Least squares is underdetermined: the runs fix only {fit.rank:,} of {n_terms:,} terms, and the solution "
            "of least norm can be far off. Add runs, lower degree, or use solver='auto'."
        )
    if equations.match_values and n_terms < len(equations):
        warn(f"{n_terms:,} terms cannot match {len(equations):,} values. Raise degree, or drop match_values.")
