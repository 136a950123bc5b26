"""The fits that are tried on some outputs, in the order of their promise, and those that are given up."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from skuq._fitting._auto._validation import Hopeless, TreesFitter
from skuq._fitting._auto._weights import EXACT
from skuq._fitting._result import FitResult, Fitter
from skuq._fitting._scales import (
    OutputMap,
    RemappedFitter,
    Remapping,
    Screen,
    fit_on_scale,
    likely_maps,
    remappings,
    rows_to_screen,
)
from skuq._utils._progress import tracked
from skuq._utils._typing import Array
from skuq.inputs import Inputs, joint_of
from skuq.simulation import RunTable

STANDARD = "standard"  # the name of the inputs' own variables
_N_SCALES = 3  # that get full fits, beside the plain one
_FEWEST_TO_SCREEN = 8  # runs; with fewer, validation cannot tell one scale from another
_UNPROMISING = 3.0  # a scale whose screened error is so many times the best one's is not tried
_LONG_TABLE = 3000  # runs; a fit then takes seconds, and has terms enough to make up for a scale that is a little worse
_CLEAR_PROMISE = 0.5  # of the plain scale's screened error: on such a table, what another must leave to be tried
_FAR_BEHIND = 30.0  # a method with so many times the best error on two scales is tried on no more
_HOPELESS = 1000.0  # and if every method has so many times the best error on one scale, no further scale is tried
_SETTLED = 1e-14  # an error over the variance that no other fit need beat: seven digits agree
_SAME_VALUE = 1e-7  # of the range: a result that has come back from its score is this near to where it was


@dataclass(frozen=True, eq=False)
class Candidate:
    """A method, as a function from the inputs that it is to see to its fitter."""

    name: str
    make_fitter: Callable[[Inputs], Fitter]
    tries_scales: bool = False  # whether it is also fitted in other variables, and to transforms of the outputs
    fewest_runs: int = 1
    most_equations: float = np.inf
    most_outputs: float = np.inf  # in one contest


@dataclass(frozen=True, eq=False)
class Scale:
    """The variables in which a fit is written, and a map for each output."""

    variables: str
    remapping: Remapping | None
    maps: list[OutputMap]

    def __str__(self) -> str:
        names = set(map(str, self.maps))
        return names.pop() if len(names) == 1 else "several"

    @property
    def is_plain(self) -> bool:
        """Whether it leaves both the inputs and the outputs as they are."""
        return self.remapping is None and all(output.is_identity for output in self.maps)


@dataclass(frozen=True, eq=False)
class Attempt:
    """One candidate on one scale, for m outputs and n runs."""

    candidate: Candidate
    scale: Scale
    result: FitResult | None  # None if it was given up
    errors: Array  # (m,), over the variance; NaN if unknown
    residuals: Array  # (n, m), of held-out predictions; NaN if unknown
    note: str = ""
    failure: Exception | None = None


@dataclass(eq=False)
class Contest:
    """Trials on one table, whose runs are at distinct points."""

    inputs: Inputs
    runs: RunTable
    trials: list[Attempt] = field(default_factory=list)

    def run(self, candidates: Sequence[Candidate]) -> list[Attempt]:
        """Try the candidates that suit the table, first those that try several scales, and return all the trials."""
        flexible = [candidate for candidate in candidates if candidate.tries_scales]
        most = len(candidates) + _N_SCALES * len(flexible)
        for candidate, scale in tracked(self._plan(candidates, flexible), most, "fit"):
            self._try(candidate, scale)
        return self.trials

    def _plan(self, candidates: Sequence[Candidate], flexible: list[Candidate]) -> Iterator[tuple[Candidate, Scale]]:
        """Yield what to try next, in the light of the trials so far."""
        plain = Scale(STANDARD, None, [OutputMap()] * self.runs.y.shape[1])
        for candidate in flexible:
            yield candidate, plain
        for scale in self._promising_scales() if flexible and not self._is_settled else []:
            for candidate in flexible:
                if not (self._is_settled or self._is_far_behind(candidate)):
                    yield candidate, scale
            # The screen is then too blunt for this response, and its further choices are no better.
            if all(np.all(own.errors > _HOPELESS * self._least_errors) for own in self.trials if own.scale is scale):
                break
        for candidate in candidates:
            if not candidate.tries_scales:
                yield candidate, plain

    @property
    def _least_errors(self) -> Array:
        """Each output's least error so far, (m,)."""
        errors = [trial.errors for trial in self.trials if trial.result is not None]
        return np.min([np.full(self.runs.y.shape[1], np.inf), *errors], axis=0)

    @property
    def _is_settled(self) -> bool:
        return bool(np.all(self._least_errors < _SETTLED))

    def _is_far_behind(self, candidate: Candidate) -> bool:
        """Say whether a candidate could not be fitted at all, or has lost by far on two scales."""
        own = [trial for trial in self.trials if trial.candidate is candidate]
        is_behind = [np.all(trial.errors > _FAR_BEHIND * self._least_errors) for trial in own]
        return own[0].result is None or (len(own) > 1 and all(is_behind))

    def _try(self, candidate: Candidate, scale: Scale) -> None:
        """Add a trial: a fit, or the reason why there is none."""
        runs = self.runs
        unknown = Attempt(candidate, scale, None, np.full(runs.y.shape[1], np.nan), np.full(runs.y.shape, np.nan))
        if reason := self._reason_to_skip(candidate):
            self.trials.append(replace(unknown, note=f"not tried: {reason}"))
            return
        try:
            result = fit_on_scale(self._fitter(candidate, scale), runs, scale.maps)
        except Hopeless as hopeless:
            trial = replace(unknown, errors=np.array([hopeless.error]), note="dropped early: far behind")
        except Exception as error:  # a user's regressor may raise anything, and the others' fits are still good
            trial = replace(unknown, note=f"failed: {type(error).__name__}: {error}", failure=error)
        else:
            errors = np.where(np.isnan(result.error.relative), np.inf, result.error.relative)
            trial = Attempt(candidate, scale, result, errors, _residuals(result, runs.y))
        self.trials.append(trial)

    def _reason_to_skip(self, candidate: Candidate) -> str:
        """Return why a candidate is not worth a fit, or nothing. The only one that there is must try."""
        if not any(trial.result is not None for trial in self.trials):
            return ""
        runs = self.runs
        if runs.y.shape[1] > candidate.most_outputs:
            return "too many outputs"
        if self._is_settled:
            return "another is exact"
        if len(runs) < candidate.fewest_runs:
            return "too few runs"
        n_equations = len(runs) * (1 if runs.gradients is None else 1 + runs.X.shape[1])
        return "too many runs" if n_equations > candidate.most_equations else ""

    def _fitter(self, candidate: Candidate, scale: Scale) -> Fitter:
        if scale.remapping is not None:
            return RemappedFitter(candidate.make_fitter(scale.remapping.inner), self.inputs, scale.remapping)
        fitter = candidate.make_fitter(self.inputs)
        if isinstance(fitter, TreesFitter):
            return replace(fitter, error_to_beat=float(self._least_errors.max()))
        return fitter

    def _promising_scales(self) -> Iterator[Scale]:
        """Yield the scales on which the screen finds the outputs simplest, but for the plain one."""
        rows = rows_to_screen(self.runs)
        if len(rows) < _FEWEST_TO_SCREEN:
            return
        points = joint_of(self.inputs).to_standard(self.runs.X[rows])
        choices = [likely_maps(column[np.isfinite(column)]) for column in self.runs.y.T]
        ranked = []
        for variables, remapping in {STANDARD: None, **remappings(self.inputs, self.runs.X)}.items():
            screen = Screen(points if remapping is None else remapping.to_inner(points))
            for log_error, maps in _ranked_maps(screen, self.runs.y[rows], choices):
                ranked.append((log_error, Scale(variables, remapping, maps)))
        ranked.sort(key=lambda pair: pair[0])
        limit = ranked[0][0] + np.log(_UNPROMISING)
        n_scales = _N_SCALES
        if len(self.runs) > _LONG_TABLE:
            plain = min((log_error for log_error, scale in ranked if scale.is_plain), default=np.inf)
            limit = min(limit, plain + np.log(_CLEAR_PROMISE))
            n_scales = 1
        scales = [scale for log_error, scale in ranked if log_error <= limit and not scale.is_plain]
        yield from scales[:n_scales]


def _ranked_maps(screen: Screen, y: Array, choices: list[list[OutputMap]]) -> Iterator[tuple[float, list[OutputMap]]]:
    """Yield every output's best map, then every one's second best and so on, with their mean log error."""
    tables = []
    for values, maps in zip(y.T, choices, strict=True):
        errors = np.maximum(screen.errors(values, maps) / (values.var() or 1.0), EXACT)
        tables.append([(np.log(errors[k]), maps[k]) for k in np.argsort(errors, kind="stable")])
    for rank in range(min(_N_SCALES + 1, max(map(len, tables)))):
        log_errors, chosen = zip(*(table[min(rank, len(table) - 1)] for table in tables), strict=True)
        yield float(np.mean(log_errors)), list(chosen)


def _residuals(result: FitResult, y: Array) -> Array:
    """Return the held-out residual of each result y (n, m), or NaN.

    An error model lists only the runs that it held out, in their order. So each is found as the next with its value.
    """
    residuals = np.full(y.shape, np.nan)
    held_out = result.error.held_out()
    if held_out is None or not len(held_out[0]):
        return residuals
    values, predictions = held_out
    tolerance = _SAME_VALUE * np.ptp(values, axis=0)
    if values.shape == y.shape and np.all(np.abs(values - y) <= tolerance):
        return y - predictions
    position = 0
    for row, results in enumerate(y):
        if position < len(values) and np.all(np.abs(values[position] - results) <= tolerance):
            residuals[row] = results - predictions[position]
            position += 1
    return residuals if position == len(values) else np.full(y.shape, np.nan)
