"""Bayesian calibration, from the user's arguments to the result."""

from typing import Any

import numpy as np
import pandas as pd

from skuq._fitting import LearningLoop
from skuq._utils._typing import Seed
from skuq._utils._validation import as_generator, check_integer
from skuq._utils._warnings import DataWarning, warn
from skuq.calibration._checks import warn_of_doubts
from skuq.calibration._emulator import fewest_runs
from skuq.calibration._estimates import PredictiveDraws, best_point, residuals_at
from skuq.calibration._measurements import Observed
from skuq.calibration._result import CalibrationResult
from skuq.calibration._sampling import FEWEST_EFFECTIVE, MOST_R_HAT, Chains, library
from skuq.calibration._search import PosteriorSearch
from skuq.calibration._space import ParameterSpace
from skuq.inputs import as_inputs
from skuq.simulation import RunCollection, refuse_failures, run_table

_FEWEST_BY_DEFAULT = 200  # runs
_RUNS_PER_PARAMETER = 30
_N_SAMPLES = 10_000
_MOST_ERROR = 0.25  # of the surrogate, in a result that counts as converged: it moves a mean by less, in deviations


def calibrate(
    model: Any,
    priors: Any,
    observed: Any,
    *,
    noise: Any = None,
    discrepancy: Any = None,
    max_evaluations: int | None = None,
    random_state: Seed = 0,
) -> CalibrationResult:
    """Infer a model's parameters from measurements, with few runs of it.

    The posterior is sampled on a Gaussian process that stands in for the model, and whose own error is part of the
    likelihood. Runs are added where that posterior lies, until the error no longer matters. It needs the extra
    ``calibration``.

    Parameters
    ----------
    model : callable, Simulator or fitted surrogate
        From parameters (n, d) to predictions of the observations, (n, m). It must work at the priors' medians.
        Parameters at which it fails elsewhere are ruled out.
    priors : Inputs, dict or list
        What is known of the parameters beforehand. Each is continuous or fixed.
    observed : array-like of shape (m,) or (k, m)
        The measurements, with a row for each repeat of the experiment, and NaN for any that is missing. Names are
        matched to those of the model's outputs, if both have them.
    noise : float, array-like of shape (m,) or (m, m), optional
        The measurements' normal error: one standard deviation, one for each, or a covariance. By default, one
        standard deviation is inferred with the parameters.
    discrepancy : True or array-like of shape (m,) or (m, p), optional
        Allow for an error in the model's form: a smooth function of these coordinates, such as the times of the
        observations, whose size is inferred. True takes the numbers that label `observed`, or else its order.
    max_evaluations : int, optional
        The most runs to make. The default is 30 for each parameter, and at least 200.
    random_state : int, Generator or RandomState, default=0
        The seed.

    Returns
    -------
    CalibrationResult

    Warns
    -----
    DataWarning
        If the model cannot reproduce the data, if the posterior presses on a prior's bound, or if runs failed.
    AccuracyWarning
        If the data do not identify a parameter, or if the result has not converged.

    References
    ----------
    M. C. Kennedy and A. O'Hagan, "Bayesian calibration of computer models" (2001).

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> from skuq.calibration import calibrate
    >>> times = np.arange(1, 5)
    >>> def decay(X):
    ...     return np.exp(-X * times)
    >>> result = calibrate(decay, {"rate": stats.uniform(0, 2)}, [0.61, 0.36, 0.22, 0.14], noise=0.01)
    >>> round(float(result.best["rate"]), 2), result.converged
    (0.5, True)
    """
    library()
    space = ParameterSpace(as_inputs(priors))
    data = Observed.read(observed, noise, discrepancy)
    n_dims = len(space.free)
    if max_evaluations is None:
        max_evaluations = max(_FEWEST_BY_DEFAULT, _RUNS_PER_PARAMETER * n_dims)
    check_integer("max_evaluations", max_evaluations, 2 * fewest_runs(n_dims))
    if noise is None and (n_seen := np.isfinite(data.values).sum()) <= n_dims:
        raise ValueError(
            f"To infer the noise, there must be more observations than the {n_dims} parameters; got {n_seen}. "
            "State noise=."
        )
    rng = as_generator(random_state)

    # One run comes first and alone: it shows a broken model, or one whose outputs do not match, at the least cost.
    first = run_table(model, space.priors.names, space.physical(np.zeros((1, n_dims))))
    refuse_failures(first, "")
    measurements = data.of_outputs(first.output_names)
    runs = RunCollection(model, space.priors.names, budget=max_evaluations, on_error="nan")
    runs.add(first)
    search = PosteriorSearch(space, measurements, runs, rng)
    LearningLoop(search, search).run()
    return _result(search, rng)


def _result(search: PosteriorSearch, rng: np.random.Generator) -> CalibrationResult:
    """Sum up a finished search, and warn of all that is doubtful in it."""
    space = search.space
    measurements = search.measurements
    emulator = search.emulator
    runs = search.runs.table
    chains = search.final_chains()
    normals = chains.sample(_N_SAMPLES, rng)
    of_parameters = normals[:, : len(space.free)]
    best = best_point(emulator, normals)
    error = emulator.relative_error(normals)

    if n_failed := runs.failed.sum():
        warn(f"{n_failed} of {len(runs)} runs failed. The posterior leaves out the parameters near them.", DataWarning)
    if shortfall := _shortfall(error, chains, len(runs)):
        warn(f"The calibration has not converged: {shortfall}")
    if error <= _MOST_ERROR:  # otherwise the surrogate may be to blame
        warn_of_doubts(emulator, normals, residuals_at(emulator, runs.y, best))

    medians = measurements.spread * np.median(measurements.sizes(normals), axis=1)
    is_inferred = {"noise": measurements.infers_noise, "discrepancy": measurements.discrepancy is not None}
    sizes = {name: float(size) for name, size in zip(is_inferred, medians, strict=True) if is_inferred[name]}
    names = list(space.priors.names)
    return CalibrationResult(
        samples=pd.DataFrame(space.physical(of_parameters), columns=names),
        best=pd.Series(space.physical(best[None])[0], names),
        noise=sizes.get("noise"),
        discrepancy=sizes.get("discrepancy"),
        converged=not shortfall,
        surrogate_error=error,
        diagnostics=pd.DataFrame({"r_hat": chains.r_hat, "n_effective": chains.n_effective}, [*space.names, *sizes]),
        n_evaluations=len(runs),
        priors=space.priors,
        _normals=of_parameters,
        _draws=PredictiveDraws.of(emulator, runs.y, normals, rng),
        _output_names=runs.output_names,
    )


def _shortfall(error: float, chains: Chains, n_runs: int) -> str:
    """Say why a result has not converged, and what to do; nothing if it has."""
    if not error <= _MOST_ERROR:
        return (
            f"after {n_runs} runs, the surrogate's error is {error:.2g} times the noise. The posterior allows for "
            "that, and so is too wide. Raise max_evaluations, or narrow the priors."
        )
    if chains.r_hat.max() > MOST_R_HAT or chains.n_effective.min() < FEWEST_EFFECTIVE:
        return (
            f"the chains have not mixed, with an r_hat of {chains.r_hat.max():.3f} and {chains.n_effective.min():.0f} "
            "effective samples. Look for parameters that can stand in for each other, and fix one."
        )
    return ""
