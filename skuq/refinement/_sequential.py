"""Regression on a growing design."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from skuq._normal_space import normal_sample
from skuq._polynomials import Basis, Expansion, MultiIndices
from skuq._utils._typing import Array
from skuq._utils._validation import as_seed
from skuq.designs import GridDesign, exchange, fitted_design
from skuq.inputs import joint_of
from skuq.refinement._strategy import HistoryRow, Task
from skuq.simulation import RunTable
from skuq.surrogates import PolynomialChaos, Surrogate, get_result

# The first batch has about two runs for each linear term, and a few more, so that some can be held out.
_FIRST_PER_INPUT = 2
_FIRST_SPARE = 8
_GROWTH = 0.25  # of the runs, in each later batch; so all the refits together cost some five times the last
# Least squares needs more runs than terms, or no run could be held out: so many for each term, and so many besides.
_RUNS_PER_TERM = 1.25
_SPARE_RUNS = 2
_CANDIDATES = 8  # for each point that is chosen; the cost of the exchange grows with them
_FEWEST_CANDIDATES = 256  # so that a small batch, too, has a choice all over the distribution
_MAX_TERMS = 400  # for which the points are chosen; the cost of the exchange grows with their square
_BATCH_GAIN = 3.0  # the most that one batch is trusted to cut the error by
_EXACT = 1e-20  # a relative squared error this small is rounding, and no lucky draw
_TRUSTED_RUNS_PER_TERM = 10  # for each linear term: with so many runs, a first error estimate needs no check


@dataclass(frozen=True, eq=False)
class SequentialStrategy:
    """The standard points run so far, and the expansion fitted to them.

    Each batch is the part of a fresh quasi-random sample that adds most to the determinant of the regression, for
    the terms of the fit and those likeliest to join them.
    """

    scattered: ClassVar[bool] = True

    seed: int
    points: Array
    fitted: Expansion | None = None
    n_batches: int = 0

    @classmethod
    def start(cls, task: Task) -> Self:
        """Check that the estimator fits by regression."""
        estimator = task.estimator
        if not isinstance(estimator, PolynomialChaos) or estimator.solver == "projection":
            raise ValueError(f"strategy='sequential' needs PolynomialChaos by regression; got {estimator!r}.")
        if isinstance(estimator.design, GridDesign):
            raise ValueError("strategy='sequential' adds scattered points, so it cannot start from a grid design.")
        if task.goal.name != "covariance":
            raise ValueError(f"strategy='sequential' goes by the error estimate, and not by goal={task.goal.name!r}.")
        return cls(as_seed(task.regression().random_state), np.empty((0, len(task.inputs))))

    def uses_gradients(self, task: Task) -> bool | None:
        """Regression takes gradients if there are any."""
        return None

    def propose(self, task: Task, at_least: int, at_most: int) -> tuple[Self, Array] | None:
        """Choose the estimator's design, if it has one, and after that the most informative batch."""
        design = task.estimator.design
        if self.fitted is None and design is not None:
            X = fitted_design(design, task.inputs).points_
            return (self, np.unique(X, axis=0)) if len(X) <= at_most else None
        if not at_most:
            return None
        n_new = min(max(self._batch_size(task), at_least), at_most)
        seed = self.seed + self.n_batches
        X, points = self._candidates(task, max(_CANDIDATES * n_new, _FEWEST_CANDIDATES), seed)
        if self.fitted is None or len(X) <= n_new:
            return self, X[:n_new]
        basis = Basis(joint_of(task.inputs).families, self._terms(task, n_new))
        rng = np.random.default_rng(seed)
        chosen = exchange(_unit_rows(basis, points), n_new, rng, fixed=_unit_rows(basis, self.points))
        return self, X[chosen]

    def absorb(self, task: Task, runs: RunTable) -> tuple[Self, HistoryRow]:
        """Refit. The change is the error estimate, or what the new runs show of the error if that is more."""
        result = get_result(self.surrogate(task, runs))
        expansion = result.representation
        assert isinstance(expansion, Expansion)
        error = result.error.relative
        estimate = float(error.max())
        points = joint_of(task.inputs).to_standard(runs.X)
        change = max(estimate, self._error_on_new_runs(points, runs.y, estimate))
        strategy = replace(self, points=points, fitted=expansion, n_batches=self.n_batches + 1)
        return strategy, HistoryRow(len(runs), expansion.mean(), expansion.variance(), error, change)

    def surrogate(self, task: Task, runs: RunTable) -> Surrogate:
        """Return the estimator, fitted to all the runs."""
        return task.fitted(runs, design=None, random_state=self.seed)

    def _batch_size(self, task: Task) -> int:
        """Return how many runs the next batch should have, the budget and the workers aside."""
        regression = task.regression()
        n_runs = len(self.points)
        wanted = _FIRST_PER_INPUT * len(task.inputs) + _FIRST_SPARE if self.fitted is None else _GROWTH * n_runs
        if not regression.grows and regression.solver == "lstsq":
            n_terms = regression.truncation.count()
            wanted = max(wanted, _RUNS_PER_TERM * n_terms + _SPARE_RUNS - n_runs)
        return int(np.ceil(wanted))

    def _candidates(self, task: Task, n_samples: int, seed: int) -> tuple[Array, Array]:
        """Draw points, and return the distinct ones that have not been run, in physical and in standard units."""
        joint = joint_of(task.inputs)
        X = joint.from_normal(normal_sample(n_samples, len(task.inputs), seed))
        points = joint.to_standard(X)
        n_runs = len(self.points)
        _, first = np.unique(np.vstack([self.points, points]), axis=0, return_index=True)  # discrete inputs repeat
        fresh = np.sort(first[first >= n_runs]) - n_runs
        return X[fresh], points[fresh]

    def _terms(self, task: Task, n_new: int) -> MultiIndices:
        """List the largest terms of the fit, and then their forward neighbors, as far as the runs could fit them."""
        assert self.fitted is not None
        n_terms = min(int((len(self.points) + n_new) / _RUNS_PER_TERM), _MAX_TERMS)
        variance = np.maximum(self.fitted.variance(), np.finfo(float).tiny)
        shares = (np.square(self.fitted.coef) / variance).max(axis=1)
        ranking = np.r_[0, 1 + np.argsort(-shares[1:], kind="stable")]  # the constant comes first
        largest = self.fitted.indices[ranking[:n_terms]]
        ahead = largest.neighbours()
        ahead = ahead[task.regression().truncation.admits(ahead)]
        terms = MultiIndices.concatenate([largest, ahead])
        _, labels = terms.unique()
        _, first = np.unique(labels, return_index=True)
        return terms[np.sort(first)[:n_terms]]

    def _error_on_new_runs(self, points: Array, y: Array, estimate: float) -> float:
        """Return the least relative error that the last fit's misses at the new runs leave plausible for the next.

        An `estimate` from a few runs is noisy, and without this check the work would stop at its first low draw.
        `points` (n, d) and `y` (n, m) are those of all the runs.
        """
        new = slice(len(self.points), None)
        if self.fitted is None or not len(y[new]):
            is_trusted = estimate < _EXACT or len(y) >= _TRUSTED_RUNS_PER_TERM * (points.shape[1] + 1)
            return 0.0 if is_trusted else np.inf
        squares = np.square(self.fitted.evaluate(points[new]) - y[new]).mean(axis=0)
        variance = y.var(axis=0)
        relative = squares / np.where(variance > 0, variance, np.inf)
        # The last fit had fewer runs, and the batch was put where it was weakest.
        return float(relative.max()) / _BATCH_GAIN


def _unit_rows(basis: Basis, points: Array) -> Array:
    """Evaluate the terms, scaling each point's row to unit length; else the far tails would get every point."""
    matrix = basis.matrix(points)
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)
