"""Which solver fits which outputs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from skuq._fitting._regression._bayesian import bayesian_fit
from skuq._fitting._regression._dense import dense_fit, sweep
from skuq._fitting._regression._equations import Equations
from skuq._fitting._regression._fields import fit_field
from skuq._fitting._regression._long import solve_in_blocks
from skuq._fitting._regression._screening import screened_fit
from skuq._fitting._regression._search import best_fit
from skuq._fitting._regression._selection import Fit, Selection, solve
from skuq._fitting._regression._sparse import sparse_fit
from skuq._polynomials import Basis, Expansion, Truncation
from skuq._utils._progress import Progress
from skuq._utils._typing import Array
from skuq._utils._validation import check_size
from skuq._utils._warnings import warn

_SPARSE = ("lars", "omp", "subspace_pursuit")
_AMPLE_ROWS_PER_TERM = 2  # with so many, least squares on a stated degree is stable, and nothing is searched
_MAX_SEPARATE = 12  # more outputs than this share a few sets of terms, as a search for each would take too long
_N_COMPONENTS = 16  # principal components that stand in for many outputs; those of a field decay fast
_MAX_SEARCHED_ROWS = 4000  # the search for terms looks at no more equations than this; the fit uses all
_MIN_SEARCHED_POINTS = 10  # however many derivatives each has, so that every fold holds out two
_MAX_RIDGE_ENTRIES = 2**27  # of its matrix, 1 GB
_MIN_RIDGE_TERMS = 100  # however long the table
_LONG_TABLE = 8000  # points; with over five for each term, leverages are small and alike
_NEGLIGIBLE = 1e-4  # of the squared error: what the terms that are cut from a ridge regression may add up to


@dataclass(frozen=True, eq=False)
class Regression:
    """A fitted expansion, and the fits that make it up, each for some of the outputs."""

    expansion: Expansion
    error: Array  # (m,), the expected squared error over the variance
    fits: tuple[Fit, ...]
    outputs: tuple[Array, ...]  # the positions of each fit's outputs, ascending

    @classmethod
    def of(cls, equations: Equations, fit: Fit, outputs: Array) -> "Regression":
        """Wrap one fit, whose `equations` are those of its own `outputs`."""
        error = equations.relative(fit.error)
        return cls(_expansion(equations, fit), np.where(np.isnan(error), np.inf, error), (fit,), (outputs,))

    @classmethod
    def joined(cls, parts: Sequence["Regression"]) -> "Regression":
        """Join regressions that have every output between them."""
        if len(parts) == 1:
            return parts[0]
        order = _order([np.sort(np.concatenate(part.outputs)) for part in parts])
        expansion = Expansion.side_by_side([part.expansion for part in parts])
        return cls(
            expansion=Expansion(expansion.basis, expansion.coef[:, order]),
            error=np.concatenate([part.error for part in parts])[order],
            fits=tuple(fit for part in parts for fit in part.fits),
            outputs=tuple(outputs for part in parts for outputs in part.outputs),
        )

    @property
    def held_out(self) -> Array:
        """Each point's value less its prediction from other points, (n, m); NaN where it was not held out."""
        return np.hstack([fit.held_out for fit in self.fits])[:, _order(self.outputs)]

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
    if solver == "projection" and equations.has_derivatives:
        raise ValueError("solver='projection' cannot use gradients; leave them out, or use regression.")
    if solver == "auto":
        has_ample_rows = not grow and equations.n_rows >= _AMPLE_ROWS_PER_TERM * truncation.count()
        if equations.match_values or has_ample_rows:
            solver = "lstsq"

    m = equations.y.shape[1]
    if solver not in ("auto", "bayesian", *_SPARSE):
        indices = _select(equations, truncation, solver, grow, seed)[0].indices if grow else truncation.indices()
        fit = dense_fit(equations, indices, solver, seed)
        _warn_of_dense_fit(equations, fit)
        return Regression.of(equations, fit, np.arange(m))
    if m > _MAX_SEPARATE:
        groups = fit_field(
            equations, lambda part: _select(part, truncation, solver, grow, seed)[0], partial(_fit_selection, seed=seed)
        )
    else:
        singles = [equations] if m == 1 else [equations.outputs(slice(j, j + 1)) for j in range(m)]
        tasks = (delayed(_select_and_fit)(single, truncation, solver, grow, seed) for single in singles)
        progress = Progress(m, "auto", "output")
        groups = []
        for j, fit in enumerate(Parallel(n_jobs if m > 1 else 1, return_as="generator")(tasks)):
            groups.append((np.array([j]), fit))
            progress.advance(1)
        progress.close()
    parts = [equations] if len(groups) == 1 else [equations.outputs(outputs) for outputs, _ in groups]
    return Regression.joined(
        [Regression.of(part, fit, outputs) for part, (outputs, fit) in zip(parts, groups, strict=True)]
    )


def check_dense_size(n_runs: int, truncation: Truncation, solver: Any) -> None:
    """Refuse, before they are made, runs that would be fitted on every term by a matrix that is too large."""
    n_terms = truncation.count()
    is_searched = solver in ("bayesian", *_SPARSE) or (solver == "auto" and n_runs < _AMPLE_ROWS_PER_TERM * n_terms)
    if not is_searched:
        check_size("The regression matrix", n_runs, n_terms, "Lower degree, or use degree='auto'.")


def _order(outputs: Sequence[Array]) -> Array:
    """Return the permutation that puts outputs back in their places, once their groups have been laid side by side."""
    return np.argsort(np.concatenate(outputs))


def _select_and_fit(equations: Equations, truncation: Truncation, solver: str, grow: bool, seed: int) -> Fit:
    """Choose terms, and fit them to all the equations in their own units."""
    selection, trial = _select(equations, truncation, solver, grow, seed)
    if (
        trial is not None
        and selection.variances is not None
        and trial.held_out.shape == equations.y.shape == (len(equations), 1)
    ):
        return _in_own_units(trial, equations)
    return _fit_selection(equations, selection, seed)


def _in_own_units(trial: Fit, equations: Equations) -> Fit:
    """Undo the scaling of a single output for the search, which spares solving again."""
    peak = np.abs(equations.targets).max()
    scale = peak * np.sqrt(np.square(equations.targets / peak).mean())
    coef = scale * trial.coef
    coef[0] += equations.centre
    return Fit(
        trial.selection,
        coef,
        scale * trial.held_out,
        scale**2 * trial.mean_square,
        trial.rank,
        scale**2 * trial.instability,
    )


def _fit_selection(equations: Equations, selection: Selection, seed: int) -> Fit:
    """Fit chosen terms to all the equations."""
    if selection.solver == "lstsq":
        return dense_fit(equations, selection.indices, "lstsq", seed)
    if selection.variances is None:
        return solve(equations, selection)
    # A very long table is fitted on the terms that promise most.
    n_terms = max(_MAX_RIDGE_ENTRIES // equations.n_rows, _MIN_RIDGE_TERMS)
    kept = np.union1d(0, np.argsort(-selection.variances)[:n_terms])
    selection = replace(selection, indices=selection.indices[kept], variances=selection.variances[kept])
    if len(equations) > _LONG_TABLE and not equations.has_derivatives:
        return solve_in_blocks(equations, selection, seed)
    return solve(equations, selection)


def _select(
    equations: Equations, truncation: Truncation, solver: Any, grow: bool, seed: int
) -> tuple[Selection, Fit | None]:
    """Choose terms on a stand-in for the equations: scaled, and with fewer rows and outputs if they are many.

    Also return the fit to the stand-in, if one was made.
    """
    searched = equations
    n_points = max(_MAX_SEARCHED_ROWS // len(equations.kinds), _MIN_SEARCHED_POINTS)
    if grow:
        searched = equations.sample(n_points, seed)
    if not searched.targets.any():  # a constant
        return Selection("lstsq", truncation.capped(0).indices()), None
    if len(equations) == 1:  # nothing can be held out, so take the terms that the derivatives determine
        highest_derivative = len(equations.kinds[-1])
        return Selection("lstsq", truncation.capped(highest_derivative).indices()), None

    searched = searched.compressed(_N_COMPONENTS)
    if solver == "auto":
        method = partial(best_fit, grow=grow, seed=seed)
        fit = screened_fit(searched, truncation, method(searched, truncation), method)
    elif solver == "bayesian":
        fit = bayesian_fit(searched, truncation, seed)
    elif solver in _SPARSE:
        fit = sparse_fit(searched, truncation, solver, grow, seed)
    else:
        fit = sweep(searched, truncation, solver, seed)
    # Only the points that the search saw can have flattered it.
    optimism = 1 + (fit.selection.optimism - 1) * len(searched) / len(equations)
    return replace(fit.selection, optimism=optimism), fit


def _expansion(equations: Equations, fit: Fit) -> Expansion:
    """Build the expansion, without the terms of a ridge regression that together are far below its error."""
    basis = Basis(equations.families, fit.selection.indices)
    if fit.selection.variances is None:
        return Expansion(basis, fit.coef)
    shares = (np.square(fit.coef) / np.maximum(fit.mean_square, np.finfo(float).tiny)).max(axis=1)
    # A term's mean square is 1 over the distribution, but can be far more at runs that lie in the tails.
    sample = equations.points[:: 1 + len(equations) // _MAX_SEARCHED_ROWS]
    shares *= np.maximum(np.square(basis.matrix(sample)).mean(axis=0), 1)
    kept = np.r_[True, shares[1:] > _NEGLIGIBLE / len(basis)]
    return Expansion(Basis(equations.families, basis.indices[kept]), fit.coef[kept])


def _warn_of_dense_fit(equations: Equations, fit: Fit) -> None:
    """Warn if the terms are too many for the runs to fix, or too few to match their values."""
    n_terms = len(fit.coef)
    if fit.is_underdetermined:
        warn(
            f"Least squares is underdetermined: the runs fix only {fit.rank:,} of {n_terms:,} terms, and the solution "
            "of least norm can be far off. Add runs, lower degree, or use solver='auto'."
        )
    if equations.match_values and n_terms < len(equations):
        warn(f"{n_terms:,} terms cannot match {len(equations):,} values. Raise degree, or drop match_values.")
