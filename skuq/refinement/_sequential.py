"""Regression on a growing design."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from skuq._normal_space import normal_blocks
from skuq._polynomials import Basis, Expansion, MultiIndices
from skuq._utils._outputs import shaped
from skuq._utils._typing import Array
from skuq._utils._validation import as_seed
from skuq.designs import GridDesign, exchange, fitted_design
from skuq.refinement._strategy import HistoryRow, Task
from skuq.simulation import RunTable
from skuq.surrogates import PolynomialChaos, Surrogate

_GROWTH = 0.25  # of the runs, in each batch
_CANDIDATES = 8  # for each point that is chosen
_BATCH_GAIN = 3.0  # the most that one batch is trusted to cut the error by
_EXACT = 1e-20
_MAX_TERMS = 400  # for which the points are chosen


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
        estimator._truncation(task.inputs)
        return cls(as_seed(estimator.random_state), np.empty((0, len(task.inputs))))

    def uses_gradients(self, task: Task) -> bool | None:
        """Regression takes gradients if there are any."""
        return None

    def propose(self, task: Task, at_least: int, at_most: int) -> tuple[Self, Array] | None:
        """Choose the most informative batch."""
        estimator, inputs, joint = task.estimator, task.inputs, task.inputs._joint
        if self.fitted is None and estimator.design is not None:
            X = fitted_design(estimator.design, inputs).points_
            return (self, np.unique(X, axis=0)) if len(X) <= at_most else None
        if not at_most:
            return None
        wanted = _GROWTH * len(self.points) if self.fitted else 2 * len(inputs) + 8
        if not estimator._grows and estimator.solver == "lstsq":
            wanted = max(wanted, 1.25 * estimator._truncation(inputs).count() + 2 - len(self.points))
        n = min(max(int(np.ceil(wanted)), at_least), at_most)

        sample = normal_blocks(max(_CANDIDATES * n, 256), len(inputs), self.seed + self.n_batches)
        X = joint.from_normal(np.concatenate(list(sample)))
        points = joint.to_standard(X)
        _, first = np.unique(np.vstack([self.points, points]), axis=0, return_index=True)  # discrete inputs repeat
        fresh = np.sort(first[first >= len(self.points)]) - len(self.points)
        if self.fitted is None or len(fresh) <= n:
            return self, X[fresh[:n]]
        basis, rng = Basis(joint.families, self._terms(task, n)), np.random.default_rng(self.seed + self.n_batches)
        return self, X[fresh[exchange(_rows(basis, points[fresh]), n, rng, fixed=_rows(basis, self.points))]]

    def absorb(self, task: Task, runs: RunTable) -> tuple[Self, HistoryRow]:
        """Refit."""
        fitted = self.surrogate(task, runs)
        expansion, error = fitted._expansion, np.atleast_1d(fitted.error_estimate_)
        points = task.inputs._joint.to_standard(runs.X)
        state = replace(self, points=points, fitted=expansion, n_batches=self.n_batches + 1)
        doubt = max(float(error.max()), self._missed(points, runs.y, float(error.max())))
        return state, HistoryRow(expansion.mean(), expansion.variance(), error, doubt)

    def _missed(self, points: Array, y: Array, error: float) -> float:
        """Check the estimate on the new runs: from a few it is noisy, and the loop would stop at its first low draw."""
        new, variance = slice(len(self.points), None), y.var(axis=0)
        if self.fitted is None or not len(y[new]):
            return 0.0 if error < _EXACT or len(y) >= 10 * (points.shape[1] + 1) else np.inf
        squares = np.square(self.fitted.evaluate(points[new]) - y[new]).mean(axis=0)
        # The last fit had fewer runs, and the batch was put where it was weakest.
        return float(np.max(squares / np.where(variance > 0, variance, np.inf))) / _BATCH_GAIN

    def surrogate(self, task: Task, runs: RunTable) -> Surrogate:
        """Return the estimator, fitted to all the runs."""
        fitted = task.unfitted(design=None, random_state=self.seed)
        fitted.fit(runs.X, runs.y, gradients=runs.gradients)
        fitted._output_names = runs.output_names
        fitted.error_estimate_ = shaped(fitted.error_estimate_, runs.output_names)
        return fitted

    def _terms(self, task: Task, n_new: int) -> MultiIndices:
        """List the largest terms of the fit, and then their forward neighbours."""
        assert self.fitted is not None
        most = min(int(0.8 * (len(self.points) + n_new)), _MAX_TERMS)
        indices, coef = self.fitted.indices, self.fitted.coef
        shares = (np.square(coef) / np.maximum(self.fitted.variance(), np.finfo(float).tiny)).max(axis=1)
        largest = np.r_[0, 1 + np.argsort(-shares[1:], kind="stable")][:most]
        ahead = indices[largest].neighbours()
        ahead = ahead[task.estimator._truncation(task.inputs).admits(ahead)]
        terms = MultiIndices.concatenate([indices[largest], ahead])
        return terms[np.sort(np.unique(terms.unique()[1], return_index=True)[1])[:most]]


def _rows(basis: Basis, points: Array) -> Array:
    """Evaluate the terms, scaling each point's row to unit length; else the far tails would get every point."""
    matrix = basis.matrix(points)
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)
