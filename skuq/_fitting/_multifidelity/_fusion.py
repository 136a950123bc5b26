"""From the runs of several models to one fit of the finest.

Each model in turn, from the coarsest up, is fitted as multiples of those below it plus a discrepancy, or alone if that
predicts better: L. Le Gratiet and J. Garnier, "Recursive co-kriging model for design of computer experiments with
multiple levels of fidelity" (2014). So the last fit is a weighted sum of one part for each model.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from skuq._fitting._error import squared_rounding
from skuq._fitting._multifidelity._scaling import learn_scales
from skuq._fitting._multifidelity._sum import ScaledSum, ScaledSumErrorModel
from skuq._fitting._result import FitResult, Fitter
from skuq._normal_space import normal_sample
from skuq._utils._typing import Array
from skuq._utils._warnings import silenced
from skuq.inputs import joint_of
from skuq.simulation import RunTable

_N_REFERENCE = 512  # points, which give a variance to a few percent: enough to divide an error estimate by
_INTERPOLATES = 1e-8  # of a model's variance: a fit that is closer to its runs says nothing that they do not


@dataclass(frozen=True, eq=False, kw_only=True)
class FidelityTable(RunTable):
    """Runs of several models. `levels` (n,) says whose each is, counting from 0 for the coarsest."""

    levels: Array

    def of_level(self, level: int) -> RunTable:
        """Return the runs of one model."""
        is_own = self.levels == level
        return RunTable(self.X[is_own], self.y[is_own], self.output_names)


@dataclass(frozen=True, eq=False)
class FusionDetails:
    """The `details` of a fit to k models with m outputs."""

    n_runs: Array  # (k,)
    scales: Array  # (k, m), the weight of each model's part in the sum
    errors: Array  # (k, m), what each part adds to the squared error, over the variance of the sum

    @classmethod
    def of_one(cls, result: FitResult) -> "FusionDetails":
        """Describe a fit to a single model."""
        errors = result.error.relative[None]
        return cls(np.array([result.n_evaluations]), np.ones(errors.shape), errors)


@dataclass(frozen=True, eq=False)
class FusionStage:
    """The fit of one model, as a sum of its own `part` and of those below it."""

    runs: RunTable
    part: FitResult  # of the model itself, or of its discrepancy
    squared_error: Array  # (m,), of that part, with `widening`
    widening: Array  # (m,), the factor on the part's own account of its error, which takes the scales for known
    weights: Array  # (k, m), of the parts of all k models
    residuals: Array  # (n, m), each run less the sum's held-out prediction; NaN if unknown


@dataclass(frozen=True, eq=False)
class FusionFitter:
    """A `Fitter` of a `FidelityTable`. It has no design: see `Allocation` for the choice of runs."""

    fitters: Sequence[Fitter]  # for each model
    # Whether the coarse models can still be run, so that what their fits lack today is not held against them.
    is_provisional: bool = False

    @property
    def uses_gradients(self) -> bool:
        """Whether to ask the models for their gradients."""
        return False

    @property
    def drops_failures(self) -> bool:
        """Whether `fit` can do without the runs that failed."""
        return self.fitters[-1].drops_failures

    def points(self) -> Array:
        """Refuse: where to run each model depends on the results."""
        raise TypeError("MultifidelitySurrogate chooses its runs as it goes, so it has no fixed design.")

    def fit(self, runs: RunTable, start: FitResult | None = None) -> FitResult:
        """Fit the models from the coarsest up."""
        assert isinstance(runs, FidelityTable)
        n_runs = np.bincount(runs.levels)
        stages: list[FusionStage] = []
        for level in range(len(n_runs)):
            stages.append(self._stage(runs.of_level(level), stages))
        finest = stages[-1]
        total = _sum_of(stages, finest.weights)
        errors = _squared_errors(stages, finest.weights)
        if len(total.parts) == 1:
            relative = np.where(finest.weights != 0, finest.part.error.relative, 0)
            details = FusionDetails(n_runs, finest.weights, relative)
            return replace(finest.part, n_evaluations=len(runs), details=details)
        fit = replace(finest.part, representation=total.simplified(), n_evaluations=len(runs), quadrature=None)
        values = _reference_values(fit)
        errors /= values.var(axis=0) + squared_rounding(values.mean(axis=0)) + np.finfo(float).tiny
        is_known = np.isfinite(finest.residuals).all(axis=1)
        y = finest.runs.y[is_known]
        used = [stages[level] for level in np.flatnonzero(finest.weights.any(axis=1))]
        error = ScaledSumErrorModel(
            total,
            tuple(stage.part.error for stage in used),
            np.array([stage.widening for stage in used]),
            errors.sum(axis=0),
            (y, y - finest.residuals[is_known]) if len(y) else None,
        )
        return replace(fit, error=error, details=FusionDetails(n_runs, finest.weights, errors))

    def _stage(self, runs: RunTable, below: list[FusionStage]) -> FusionStage:
        """Fit a model alone, and then on the models below it, and keep the better for each output."""
        level = len(below)
        fitter = self.fitters[level]
        own = np.outer(np.arange(len(self.fitters)) == level, np.ones(runs.y.shape[1]))
        plain, plain_error = _fit_part(fitter, runs)
        alone = FusionStage(runs, plain, plain_error, np.ones(len(plain_error)), own, _residuals(plain, runs.y))
        if not below:
            return alone
        if plain.inputs != below[0].part.inputs:
            raise ValueError("The models' runs are not alike: those of one are a grid, and those of another are not.")
        points = joint_of(plain.inputs).to_standard(runs.X)
        readings, inherited = _readings(runs.X, points, below)
        scales, coarse = learn_scales(points, runs.y, readings)

        def fused(scales: Array) -> FusionStage:
            discrepancy = replace(runs, y=runs.y - np.einsum("km,knm->nm", scales, coarse))
            with silenced():  # the first fit has said all there is to say about these runs
                part, squared_error = _fit_part(fitter, discrepancy)
            weights = own + np.einsum("km,klm->lm", scales, [stage.weights for stage in below])
            carried = np.where(scales[:, None] != 0, scales[:, None] * inherited, 0).sum(axis=0)
            widening = _widening(np.isfinite(runs.y).sum(axis=0), np.count_nonzero(scales, axis=0))
            residuals = _residuals(part, discrepancy.y) + carried
            return FusionStage(runs, part, squared_error * widening**2, widening, weights, residuals)

        if not scales.any():
            return alone
        trial = fused(scales)
        kept = scales * self._is_better(trial, alone, below)
        if not kept.any():
            return alone
        return trial if np.array_equal(kept, scales) else fused(kept)

    def _is_better(self, fused: FusionStage, alone: FusionStage, below: list[FusionStage]) -> Array:
        """Say for each output, (m,), whether a model's fit on the coarser ones promises less error than that alone."""
        stages = [*below, fused]
        errors = _squared_errors(stages, fused.weights)
        # On grids the errors are guesses, which may hardly fall with the size. A larger grid is taken to be no worse.
        is_outgrown = not alone.part.error.is_validated and all(len(own.runs) > len(alone.runs) for own in below)
        error = errors[-1] if self.is_provisional or is_outgrown else errors.sum(axis=0)
        # A few runs can miss a feature, and so can their validation. Where the coarse runs show one, the two fits
        # differ by more than their estimates allow, and the fit that has seen less is taken to be at fault.
        values = _reference_values(replace(fused.part, representation=_sum_of(stages, fused.weights)))
        distance = np.sqrt(np.square(values - _reference_values(alone.part)).mean(axis=0))
        missed = np.square(np.maximum(distance - np.sqrt(errors.sum(axis=0)), 0))
        return error < np.maximum(alone.squared_error, missed)


def _fit_part(fitter: Fitter, runs: RunTable) -> tuple[FitResult, Array]:
    """Return a fit, and its squared error (m,) in the outputs' own units."""
    result = fitter.fit(runs)
    # A validated error is relative to the variance of the runs, which the nodes of a grid would overstate.
    values = runs.y if result.error.is_validated else _reference_values(result)
    variance = np.ma.masked_invalid(values).var(axis=0, ddof=1).filled(0)
    relative = result.error.relative
    return result, np.multiply(relative, variance, out=np.full(len(relative), np.inf), where=np.isfinite(relative))


def _widening(n_runs: Array, n_scales: Array) -> Array:
    """Return by how much (m,) a discrepancy's error exceeds that on held-out runs, which helped to choose the scales.

    As in generalised cross-validation, that is n / (n - p) for p numbers fitted: the scales, and two for the kernel.
    """
    return np.where(n_scales > 0, n_runs / np.maximum(n_runs - n_scales - 2, 1), 1)


def _reference_values(result: FitResult) -> Array:
    """Return a small sample (n, m) of a fit's outputs."""
    normals = normal_sample(_N_REFERENCE, len(result.inputs), seed=0)
    return result.representation.evaluator(_N_REFERENCE)(joint_of(result.inputs).standard_from_normal(normals))


def _residuals(part: FitResult, y: Array) -> Array:
    """Return each run's held-out error, (n, m); NaN unless the fit has one for every good run, in their order."""
    residuals = np.full(y.shape, np.nan)
    is_good = np.isfinite(y).all(axis=1)
    held_out = part.error.held_out()
    if held_out is not None and held_out[0].shape == y[is_good].shape and np.allclose(held_out[0], y[is_good], atol=0):
        residuals[is_good] = np.subtract(*held_out)
    return residuals


def _sum_of(stages: list[FusionStage], weights: Array) -> ScaledSum:
    used = np.flatnonzero(weights.any(axis=1))
    return ScaledSum(tuple(stages[level].part.representation for level in used), weights[used])


def _squared_errors(stages: list[FusionStage], weights: Array) -> Array:
    """Return what each part adds to the squared error of a sum, (len(stages), m)."""
    squares = np.square(weights[: len(stages)])
    return squares * np.where(squares > 0, [stage.squared_error for stage in stages], 0)


def _readings(X: Array, points: Array, below: list[FusionStage]) -> tuple[list[Array], Array]:
    """Return what k coarser models give at some points, in one or two accounts (k, n, m), and held-out errors.

    The first account has a model's own run wherever there is one. The second has its fit throughout, which is the
    better if the model is noisy. The errors (k, n, m) are zero where there is no run, as the fit is then blind already.
    """
    fitted = np.array([_sum_of(below, stage.weights).evaluator(len(points))(points) for stage in below])
    exact = fitted.copy()
    errors = np.zeros(fitted.shape)
    for level, stage in enumerate(below):
        runs = stage.runs
        row_of = {runs.X[row].tobytes(): row for row in np.flatnonzero(~runs.failed)}
        rows = np.array([row_of.get(x.tobytes(), -1) for x in X])
        is_shared = rows >= 0
        exact[level, is_shared] = runs.y[rows[is_shared]]
        errors[level, is_shared] = stage.residuals[rows[is_shared]]
    differs = np.square(exact - fitted).mean(axis=1) > _INTERPOLATES * exact.var(axis=1)
    return [exact, fitted] if differs.any() else [exact], errors
