"""The option `output_transform`, as a fitter around any other."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from skuq._fitting._result import FitResult, Fitter
from skuq._fitting._scales._maps import OutputMap, TransformerMap, likely_maps, logarithm, maps_within
from skuq._fitting._scales._screen import Screen, screened_rows
from skuq._fitting._scales._transformed import result_as_scores, result_as_values, runs_as_scores
from skuq._utils._typing import Array
from skuq._utils._validation import listing
from skuq._utils._warnings import silenced
from skuq.inputs import Inputs, joint_of
from skuq.simulation import RunTable

_N_TRIED = 2  # maps that get a full fit beside the first; the screen seldom ranks the best one lower
_FEWEST_RUNS = 8  # with fewer, validation cannot tell one map from another
_WORTHWHILE = (
    0.7  # a map must leave less of the error than this: it was the best of several, and costs exact statistics
)
_EXACT = 1e-20  # a relative error that no map need improve
_BOUND_ROUNDING = 1e-9  # of the results' size: a solver may overstep a physical bound by so much


def with_output_transform(fitter: Fitter, inputs: Inputs, option: Any) -> Fitter:
    """Check the option `output_transform`, and return a fitter that applies it."""
    if option is None:
        return fitter
    if isinstance(option, tuple | list | np.ndarray):
        return TransformFitter(fitter, inputs, _checked_bounds(option))
    is_transformer = not isinstance(option, type) and all(
        hasattr(option, name) for name in ("fit", "inverse_transform")
    )
    if not (is_transformer or (isinstance(option, str) and option in ("log", "auto"))):
        raise ValueError(
            "output_transform must be None, 'log', 'auto', bounds (low, high), or a scikit-learn transformer with "
            f"inverse_transform; got {option!r}."
        )
    return TransformFitter(fitter, inputs, option)


def _checked_bounds(option: Any) -> tuple[float, float]:
    """Return the bounds as floats, with infinity for None."""
    if len(option) == 2 and all(bound is None or isinstance(bound, Real) for bound in option):
        low = -np.inf if option[0] is None else float(option[0])
        high = np.inf if option[1] is None else float(option[1])
        if low < high:
            return low, high
    raise ValueError(f"Bounds in output_transform must be (low, high), each a number or None, rising; got {option!r}.")


@dataclass(frozen=True, eq=False)
class TransformFitter:
    """A `Fitter` that has another fit the outputs' scores. Where the option leaves a choice, validation makes it."""

    fitter: Fitter
    inputs: Inputs
    option: Any  # "log", "auto", a pair of floats or a transformer

    @property
    def uses_gradients(self) -> bool:
        """Whether to ask the model for its gradients."""
        return self.fitter.uses_gradients

    @property
    def drops_failures(self) -> bool:
        """Whether `fit` can do without the runs that failed."""
        return self.fitter.drops_failures

    def points(self) -> Array:
        """Return where to run the model, (n, d)."""
        return self.fitter.points()

    def fit(self, runs: RunTable, start: FitResult | None = None) -> FitResult:
        """Fit on each output's first map, try those that the screen favors, and keep the best for each output."""
        start = start and result_as_scores(start)
        choices = self._shortlists(runs)
        best_maps = [maps[0] for maps in choices]
        best = fit_on_scale(self.fitter, runs, best_maps, start)
        least_errors = _WORTHWHILE * best.error.relative
        is_fitted = True  # whether `best` is the fit on `best_maps`
        for rank in range(1, max(map(len, choices))):
            if np.all(least_errors < _EXACT):
                break
            maps = [maps[min(rank, len(maps) - 1)] for maps in choices]
            with silenced():  # the first fit has said all there is to say about the runs
                trial = fit_on_scale(self.fitter, runs, maps, start)
            is_better = (trial.error.relative < least_errors) & (least_errors >= _EXACT)
            if is_better.any():
                least_errors = np.where(is_better, trial.error.relative, least_errors)
                best_maps = [new if wins else old for new, old, wins in zip(maps, best_maps, is_better, strict=True)]
                best = trial
                is_fitted = best_maps == maps
        with silenced():
            return best if is_fitted else fit_on_scale(self.fitter, runs, best_maps, start)

    def _shortlists(self, runs: RunTable) -> list[list[OutputMap]]:
        """Return for each output the maps to try: the default first, and then by their promise."""
        choices = [self._maps(runs, j) for j in range(runs.y.shape[1])]
        rows = rows_to_screen(runs)
        if len(rows) < _FEWEST_RUNS or max(map(len, choices)) == 1:
            return [maps[:1] for maps in choices]
        screen = Screen(joint_of(self.inputs).to_standard(runs.X[rows]))
        shortlists = []
        for values, (default, *others) in zip(runs.y[rows].T, choices, strict=True):
            order: list[int] = np.argsort(screen.errors(values, others), kind="stable").tolist() if others else []
            shortlists.append([default, *(others[k] for k in order[:_N_TRIED])])
        return shortlists

    def _maps(self, runs: RunTable, j: int) -> list[OutputMap]:
        """List the maps that the option allows for output j, or refuse results that contradict it."""
        column = runs.y[:, j]
        values = column[np.isfinite(column)]
        if not len(values):
            return [OutputMap()]  # the other fitter will say what is wrong
        if isinstance(self.option, tuple):
            low, high = self.option
            slack = _BOUND_ROUNDING * np.abs(values).max()
            _refuse(runs, j, (column < low - slack) | (column > high + slack), f"within ({low:g}, {high:g})")
            return maps_within(values, low, high)
        if not isinstance(self.option, str):
            return [TransformerMap.fit(self.option, values)]
        if self.option == "auto":
            return likely_maps(values)
        _refuse(runs, j, column <= 0, "above 0 for its logarithm")
        return [logarithm(values)]


def fit_on_scale(fitter: Fitter, runs: RunTable, maps: list[OutputMap], start: FitResult | None = None) -> FitResult:
    """Fit the scores under one map for each output, and return that as a fit of the outputs."""
    if all(output.is_identity for output in maps):
        return fitter.fit(runs, start)
    return result_as_values(fitter.fit(runs_as_scores(runs, maps), start), tuple(maps))


def rows_to_screen(runs: RunTable) -> Array:
    """Return the positions of some good runs at distinct points. Twins would predict each other on any scale."""
    counts = ~runs.failed if runs.weights is None else ~runs.failed & (runs.weights > 0)
    good = np.flatnonzero(counts)
    _, first = np.unique(runs.X[good], axis=0, return_index=True)
    return good[first[screened_rows(len(first))]]


def _refuse(runs: RunTable, j: int, is_outside: Array, where: str) -> None:
    """Name the rows at which output j is not where the transform needs it."""
    rows = np.flatnonzero(is_outside & np.isfinite(runs.y[:, j]))
    if len(rows):
        name = "y" if runs.output_names is None else f"output {runs.output_names[j]!r}"
        raise ValueError(
            f"output_transform needs {name} {where}, but it is {listing(runs.y[rows, j], 3)} at rows "
            f"{listing(rows, 3)}. State the true bounds, as in (0, None), or use 'auto'."
        )
