"""The error of a fit that could spare no run, measured at a few new ones."""

from dataclasses import dataclass, replace

import numpy as np

from skuq._fitting._error import SimpleErrorModel, squared_rounding
from skuq._fitting._modes import ErrorModes
from skuq._fitting._result import FitResult
from skuq._utils._typing import Array
from skuq.designs import LatinHypercube
from skuq.inputs import joint_of
from skuq.simulation import RunTable
from skuq.statistics import Response, mean_and_variance

_MISFIT = 0.2  # the share of the squared error that is put on the fit's leading terms
_MOST_SHIFT = 0.7  # and the most that is put on its mean


@dataclass(frozen=True, eq=False)
class MeasuredErrorModel(SimpleErrorModel):
    """The `ErrorModel` of a fit whose `held_out_runs` are a sample of new ones."""

    def _modes(self, response: Response, mixing: Array) -> ErrorModes:
        """Let the mean be off by as much as the errors' own mean, give or take its standard error."""
        assert self.held_out_runs is not None
        errors = np.subtract(*self.held_out_runs)
        rounding = squared_rounding(self.held_out_runs[0].mean(axis=0)) + np.finfo(float).tiny
        bias = np.square(errors.mean(axis=0)) / (np.square(errors).mean(axis=0) + rounding)
        return ErrorModes.spread(response, mixing, min(float(bias.max()) + 1 / len(errors), _MOST_SHIFT), _MISFIT)


def validation_points(result: FitResult, n_samples: int, seed: int) -> Array:
    """Return where to test a fit, (n, d) in physical units."""
    return LatinHypercube(result.inputs, n_samples=n_samples, random_state=seed).generate()


def with_measured_error(result: FitResult, runs: RunTable) -> FitResult:
    """Return the same fit, with the error that it makes at some new runs and at any that were held out before."""
    joint = joint_of(result.inputs)
    values = runs.y
    predictions = result.representation.evaluator(len(runs))(joint.to_standard(runs.X))
    if values.shape != predictions.shape:
        raise ValueError(f"The model has {values.shape[1]} outputs, but the surrogate has {predictions.shape[1]}.")
    if isinstance(result.error, MeasuredErrorModel) and (earlier := result.error.held_out()):
        values = np.vstack([earlier[0], values])
        predictions = np.vstack([earlier[1], predictions])
    mean, variance = mean_and_variance(Response(result.representation, joint))
    squared_error = np.square(values - predictions).mean(axis=0)
    relative = squared_error / (variance + squared_error + squared_rounding(mean) + np.finfo(float).tiny)
    error = MeasuredErrorModel(relative, is_validated=True, held_out_runs=(values, predictions))
    return replace(result, error=error, n_evaluations=result.n_evaluations + len(runs))
