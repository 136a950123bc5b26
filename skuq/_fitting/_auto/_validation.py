"""Fitters for methods that have no closed form for their held-out error: boosted trees, and any regressor."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.multioutput import MultiOutputRegressor
from sklearn.utils import get_tags

from skuq._fitting._auto._trees import Trees
from skuq._fitting._error import SimpleErrorModel, conformal_rank, error_over_variance
from skuq._fitting._regressor import FittedRegressor
from skuq._fitting._result import FitResult
from skuq._utils._typing import Array
from skuq.inputs import Inputs, default_names, joint_of
from skuq.simulation import RunTable
from skuq.statistics import Representation, Response

_N_FOLDS = 5  # each fit then has four fifths of the runs, which overstates the error by a little
_ENOUGH_HELD_OUT = 2000  # runs; on a long table, further folds would cost much and tell nothing new

# Small trees, each on part of the rows and columns, overfit slowly, so their number is all that needs tuning.
_BOOSTER = {"init": "zero", "learning_rate": 0.1, "max_depth": None, "min_samples_leaf": 2, "max_features": 0.7}
_ROWS_PER_LEAF = 60  # sets the size of a tree, within the limits that follow
_LEAVES = (5, 16)
_ROW_SHARE = 0.7
_MAX_TREE_ROWS = 3000  # bounds the work on one tree of a long table
_TREES_PER_ROUND = 60  # the first round leaves 0.2% of what the trees can explain
_MAX_TREES = 600
_WORTHWHILE_ROUND = 0.985  # a round that leaves more of the error than this is the last
_HOPELESS = 6.0  # times the error to beat, after a first round on one fold; further rounds gain a factor of 3 at most


class Hopeless(Exception):
    """A fit was given up, since its `error` over the variance was too far from the best."""

    def __init__(self, error: float) -> None:
        self.error = error


@dataclass(frozen=True, eq=False)
class HeldOutErrorModel(SimpleErrorModel):
    """The `ErrorModel` of a fit that is known only by its held-out errors. These may be mostly noise."""

    def prediction_interval(self, response: Response, points: Array, confidence: float) -> Array:
        """Return the prediction plus and minus a quantile of the held-out errors, (n, m, 2)."""
        errors = np.sort(np.abs(self._residuals), axis=0)
        half_width = errors[conformal_rank(len(errors), confidence)]
        predictions = response.representation.evaluator(len(points))(points)
        return np.stack([predictions - half_width, predictions + half_width], axis=-1)

    def std(self, response: Response, points: Array) -> Array:
        """Return the root mean square of the held-out errors at every point, (n, m)."""
        return np.tile(np.sqrt(self._mean_square(response)), (len(points), 1))

    def _mean_square(self, response: Response) -> Array:
        return np.square(self._residuals).mean(axis=0)

    @property
    def _residuals(self) -> Array:
        assert self.held_out_runs is not None
        values, predictions = self.held_out_runs
        return values - predictions


@dataclass(frozen=True, eq=False)
class FoldFitter:
    """What fitters by cross-validation share. They fit given runs, which are good and at distinct points."""

    inputs: Inputs
    seed: int

    uses_gradients = False
    drops_failures = False

    def points(self) -> Array:
        """Refuse: the fitter that compares it with others has the design."""
        raise TypeError("This method has no design of its own.")

    def _folds(self, n_runs: int) -> list[Array]:
        """Return masks (n,) of the runs to hold out."""
        if n_runs < 2:
            raise ValueError("Cross-validation needs runs at 2 distinct points or more; got n_samples=1.")
        labels = np.random.default_rng(self.seed).permutation(n_runs) % _N_FOLDS
        needed = min(_N_FOLDS, n_runs, int(np.ceil(_ENOUGH_HELD_OUT * _N_FOLDS / n_runs)))
        return [labels == fold for fold in range(needed)]

    def _result(self, fit: Representation, runs: RunTable, predictions: Array) -> FitResult:
        """Join a fit to all the runs with their predictions (n, m) from others, which are NaN if there are none."""
        is_held_out = ~np.isnan(predictions[:, 0])
        values = runs.y[is_held_out]
        predictions = predictions[is_held_out]
        relative = error_over_variance(np.square(values - predictions), values)
        error = HeldOutErrorModel(relative, is_validated=True, held_out_runs=(values, predictions))
        return FitResult(fit, self.inputs, runs.output_names, len(runs), error)


@dataclass(frozen=True, eq=False)
class RegressorFitter(FoldFitter):
    """Fits copies of a scikit-learn regressor to the physical points."""

    regressor: Any

    def fit(self, runs: RunTable, start: FitResult | None = None) -> FitResult:
        """Fit once for each fold, and once to all the runs."""
        predictions = np.full(runs.y.shape, np.nan)
        for held in self._folds(len(runs)):
            predictions[held] = self._fitted(runs[~held]).predict(runs.X[held]).reshape(held.sum(), -1)
            if not np.isfinite(predictions[held]).all():
                raise ValueError("Some of its predictions are NaN or infinite.")
        return self._result(self._fitted(runs), runs, predictions)

    def _fitted(self, runs: RunTable) -> FittedRegressor:
        n_outputs = runs.y.shape[1]
        regressor = clone(self.regressor)
        if n_outputs > 1 and not get_tags(regressor).target_tags.multi_output:
            regressor = MultiOutputRegressor(regressor)
        names = self.inputs.names
        # A pipeline may pick its columns by name.
        X = runs.X.copy() if names == default_names(len(names)) else pd.DataFrame(runs.X, columns=names, copy=True)
        regressor.fit(X, runs.y if n_outputs > 1 else runs.y[:, 0])
        return FittedRegressor(regressor, np.arange(n_outputs), joint_of(self.inputs))


@dataclass(frozen=True, eq=False)
class TreesFitter(FoldFitter):
    """Boosts trees on one output, for as long as the folds gain by it."""

    error_to_beat: float = np.inf  # over the variance

    def fit(self, runs: RunTable, start: FitResult | None = None) -> FitResult:
        """Grow a booster in each fold, round by round, and then one of the best size on all the runs."""
        if runs.y.shape[1] > 1:
            raise ValueError(f"Trees cannot share a contest among {runs.y.shape[1]} outputs. Add 'chaos' or 'kriging'.")
        points = joint_of(self.inputs).to_standard(runs.X)
        offset = float(runs.y.mean())
        unit = float(runs.y.std()) or 1.0  # scikit-learn's trees take a tiny variance for none
        targets = (runs.y[:, 0] - offset) / unit
        folds = self._folds(len(runs))
        boosters = [self._booster(len(runs)) for _ in folds]
        best = np.full(len(runs), np.nan)
        least_error = np.inf
        best_size = 0
        for size in range(_TREES_PER_ROUND, _MAX_TREES + 1, _TREES_PER_ROUND):
            predictions = np.full(len(runs), np.nan)
            for booster, held in zip(boosters, folds, strict=True):
                booster.set_params(n_estimators=size).fit(points[~held], targets[~held])
                predictions[held] = booster.predict(points[held])
                error = float(np.nanmean(np.square(predictions - targets)))
                if error > _HOPELESS * self.error_to_beat:
                    raise Hopeless(error)
            has_stalled = error >= _WORTHWHILE_ROUND * least_error
            if error < least_error:
                best = predictions
                least_error = error
                best_size = size
            if has_stalled:
                break
        booster = self._booster(len(runs)).set_params(n_estimators=best_size).fit(points, targets)
        return self._result(Trees.from_booster(booster, offset, unit), runs, offset + unit * best[:, None])

    def _booster(self, n_runs: int) -> GradientBoostingRegressor:
        return GradientBoostingRegressor(
            max_leaf_nodes=int(np.clip(n_runs // _ROWS_PER_LEAF, *_LEAVES)),
            subsample=min(_ROW_SHARE, _MAX_TREE_ROWS / n_runs),
            warm_start=True,
            random_state=self.seed,
            **_BOOSTER,
        )
