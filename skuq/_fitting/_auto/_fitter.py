"""The fitter of `AutoSurrogate`: a contest for each output, and a blend of its best fits."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.parallel import Parallel, delayed

from skuq._fitting._auto._blend import Blend, BlendErrorModel
from skuq._fitting._auto._contest import Attempt, Candidate, Contest
from skuq._fitting._auto._weights import blend_error, blend_weights
from skuq._fitting._error import weighted_variance
from skuq._fitting._regression import is_scattered
from skuq._fitting._regression._coverage import gap_in_runs
from skuq._fitting._result import FitResult
from skuq._utils._typing import Array
from skuq._utils._warnings import silenced, warn
from skuq.designs import Design, fitted_design
from skuq.inputs import Inputs, joint_of, were_learnt
from skuq.simulation import RunTable, good_runs_by_output
from skuq.statistics import widened_normals

_N_PROBES = 1024  # points at which the fits' variances are compared
_MAX_SEPARATE = 12  # more outputs than this share one contest, as one for each would take too long
_CURVED = 2  # the degree for which the runs are checked for gaps


@dataclass(frozen=True, eq=False)
class AutoDetails:
    """The `details` of a fit by `AutoFitter`."""

    n_dropped: int  # the runs that lack some output
    leaderboard: pd.DataFrame


@dataclass(frozen=True, eq=False)
class ContestResult:
    """The end of one contest of k trials, for m adjacent outputs of a table with n rows."""

    trials: list[Attempt]
    weights: Array  # (k, m)
    relative: Array  # (m,), the blend's expected squared error over the variance
    predictions: Array  # (n, m), held out; NaN if unknown
    scatter: Array  # (m,), the variance of repeated runs about their averages


@dataclass(frozen=True, eq=False, kw_only=True)
class AutoFitter:
    """A `Fitter` for runs at any points. Its options are those of `AutoSurrogate`."""

    inputs: Inputs
    design: Design
    candidates: tuple[Candidate, ...]
    drops_failures: bool
    n_jobs: int | None

    @property
    def uses_gradients(self) -> bool:
        """Whether any candidate can use the model's gradients."""
        return any(candidate.make_fitter(self.inputs).uses_gradients for candidate in self.candidates)

    def points(self) -> Array:
        """Return the design's points, (n, d)."""
        return self._fitted_design.points_

    def fit(self, runs: RunTable, start: FitResult | None = None) -> FitResult:
        """Hold a contest for each output on its own good runs, or for each stretch of a field."""
        good = good_runs_by_output(runs, "drop" if self.drops_failures else "raise")
        n_outputs = runs.y.shape[1]
        spans = _spans([outputs for outputs, _ in good])
        tables = [runs.outputs(span) for span in spans]
        verdicts = Parallel(self.n_jobs if len(tables) > 1 else 1)(map(delayed(self._judge), tables))
        _warn_of_failures(verdicts)

        chosen = [
            (trial.result, span.start, np.pad(weights, (span.start, n_outputs - span.stop)))
            for span, verdict in zip(spans, verdicts, strict=True)
            for trial, weights in zip(verdict.trials, verdict.weights, strict=True)
            if weights.any()
        ]
        results, firsts, weights = zip(*chosen, strict=True)
        blend = Blend(tuple(result.representation for result in results), firsts, np.array(weights))
        predictions = np.hstack([verdict.predictions for verdict in verdicts])
        is_held_out = ~np.isnan(predictions).any(axis=1)
        scattered = is_scattered(self.design)
        degrees = np.array([family.available(_CURVED) for family in joint_of(self.inputs).families])
        gaps = (gap_in_runs(self.inputs, table, degrees, len(runs)) for _, table in good if scattered)
        error = BlendErrorModel(
            blend=blend,
            errors=tuple(result.error for result in results),
            relative=np.concatenate([verdict.relative for verdict in verdicts]),
            is_validated=scattered and all(result.error.is_validated for result in results),
            coverage_gap=next(filter(None, gaps), ""),
            held_out_runs=(runs.y[is_held_out], predictions[is_held_out]) if is_held_out.any() else None,
            scatter=np.concatenate([verdict.scatter for verdict in verdicts]),
        )
        names = tuple(_name(runs.output_names or ("y",), span) for span in spans)
        details = AutoDetails(int(runs.failed.sum()), _leaderboard(names, verdicts))
        return FitResult(blend.simplified(), self.inputs, runs.output_names, len(runs), error, details=details)

    @cached_property
    def _fitted_design(self) -> Any:
        return fitted_design(self.design, self.inputs)

    def _judge(self, runs: RunTable) -> ContestResult:
        """Try the candidates on some outputs, and weigh the fits."""
        good = np.flatnonzero(~runs.failed)
        merged, sites = _merged(runs[good])
        with silenced():  # what one candidate has to say of itself shows in its error
            trials = Contest(self.inputs, merged).run(self.candidates)
        is_fitted = np.array([trial.result is not None for trial in trials])
        if not is_fitted.any():
            raise next(trial.failure for trial in trials if trial.failure is not None)

        errors = np.array([trial.errors for trial in trials])[is_fitted]
        residuals = np.stack([trial.residuals for trial in trials], axis=-1)[..., is_fitted]
        risks = errors * self._swellings([trial.result for trial in trials if trial.result], merged.y)
        weights = np.zeros((len(trials), runs.y.shape[1]))
        relative = np.empty(runs.y.shape[1])
        held_out = merged.y.copy()
        for j, own_errors in enumerate(errors.T):
            own_weights = blend_weights(risks[:, j], residuals[:, j])
            weights[is_fitted, j] = own_weights
            relative[j] = blend_error(own_errors, residuals[:, j], own_weights)
            held_out[:, j] -= residuals[:, j, own_weights > 0] @ own_weights[own_weights > 0]
        predictions = np.full(runs.y.shape, np.nan)
        predictions[good] = held_out[sites]

        scatter = np.square(runs.y[good] - merged.y[sites]).mean(axis=0)
        share = scatter / np.maximum(runs.y[good].var(axis=0), np.finfo(float).tiny)
        return ContestResult(trials, weights, relative * (1 - share) + share, predictions, scatter)

    def _swellings(self, results: list[FitResult], y: Array) -> Array:
        """Return by what factor (k, m) each fit's variance exceeds that of the runs y (n, m), or 1.

        A fit that soars beyond the runs has a large variance, beside which its error looks small.
        """
        if were_learnt(self.inputs):  # new points are then like the runs
            return np.ones((len(results), y.shape[1]))
        normals, weights = widened_normals(_N_PROBES, len(self.inputs))
        points = joint_of(self.inputs).standard_from_normal(normals)
        variances = [weighted_variance(fit.representation.evaluator(_N_PROBES)(points), weights) for fit in results]
        return np.maximum(variances / np.where(np.ptp(y, axis=0) > 0, y.var(axis=0), np.inf), 1)


def _spans(groups: list[Array]) -> list[range]:
    """Cut the outputs into those that share a contest: single ones or, of many, neighbours with the same good runs."""
    labels = np.empty(sum(map(len, groups)), dtype=int)
    for label, outputs in enumerate(groups):
        labels[outputs] = label
    is_cut = (np.diff(labels) != 0) | (len(labels) <= _MAX_SEPARATE)
    edges = [0, *(1 + np.flatnonzero(is_cut)).tolist(), len(labels)]
    return [range(start, stop) for start, stop in pairwise(edges)]


def _name(names: tuple[str, ...], span: range) -> str:
    if len(span) == 1:
        return names[span[0]]
    return "all" if len(span) == len(names) else f"{names[span[0]]} to {names[span[-1]]}"


def _merged(runs: RunTable) -> tuple[RunTable, Array]:
    """Average the runs at each point, as validation would predict each from its twin. Also return each run's row.

    The rows are sorted, so no candidate's folds depend on the order in which the runs came. They are then shuffled,
    since a factorisation of sorted rows, whose neighbours are nearly alike, loses the last digits of a precise fit.
    """
    X, first, sites, counts = np.unique(runs.X, axis=0, return_index=True, return_inverse=True, return_counts=True)
    order = np.random.default_rng(0).permutation(len(X))
    first = first[order]
    counts = counts[order]
    sites = np.argsort(order)[sites]

    def averaged(results: Array) -> Array:
        # Measured from one of the runs, copies of it stay exact.
        shifts = np.zeros(results[first].shape)
        np.add.at(shifts, sites, results - results[first][sites])
        return results[first] + (shifts.T / counts).T

    gradients = None if runs.gradients is None else averaged(runs.gradients)
    return replace(runs, X=X[order], y=averaged(runs.y), gradients=gradients), sites


def _warn_of_failures(verdicts: list[ContestResult]) -> None:
    """Warn once of each candidate that could not be fitted as it was given."""
    trials = [trial for verdict in verdicts for trial in verdict.trials]
    notes = {trial.candidate.name: trial.note for trial in trials if trial.failure and trial.scale.is_plain}
    for name, note in notes.items():
        warn(f"The candidate {name!r} {note.rstrip('.')}. The others were compared without it.")


def _leaderboard(names: tuple[str, ...], verdicts: list[ContestResult]) -> pd.DataFrame:
    """List each output's trials from the best down. Those of a field have their mean error and weight."""
    tables = []
    for name, verdict in zip(names, verdicts, strict=True):
        rows = [
            {
                "output": name,
                "candidate": trial.candidate.name,
                "variables": trial.scale.variables,
                "transform": str(trial.scale),
                "error": trial.errors.mean(),
                "weight": weights.mean(),
                "note": trial.note,
            }
            for trial, weights in zip(verdict.trials, verdict.weights, strict=True)
        ]
        tables.append(pd.DataFrame(rows).sort_values("error", kind="stable"))
    return pd.concat(tables, ignore_index=True)
