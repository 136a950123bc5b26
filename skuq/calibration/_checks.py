"""What can be wrong with a calibration whose sampling went well."""

import numpy as np
from scipy import special, stats

from skuq._utils._typing import Array
from skuq._utils._validation import listing
from skuq._utils._warnings import DataWarning, warn
from skuq.calibration._emulator import Emulator
from skuq.calibration._space import ParameterSpace

_FALSE_ALARM = 1e-3  # of each test of the misfit
_UNEXPLAINED = 0.9  # of the data's spread: an inferred noise as large as this leaves the model nothing to explain
_EXACT_MATCH = 0.3  # of an inferred noise: smaller residuals are rounding, and the noise is at its least
_N_SLOPES = 100  # samples at which the data's information is measured
_UNINFORMATIVE = 0.5  # of the prior's precision: with less, the data narrow it by under a fifth
_INVOLVED = 0.03  # the squared share of a parameter in a direction, from which it is named
# A posterior's mean lies 1 of its deviations from a bound that cuts off its peak, 1.32 if the peak is on the bound, and
# 1.73 if it is flat.
_PRESSING = 1.5
_FAR_SCORE = 3.5  # beyond which a prior leaves 2 in 10,000


def warn_of_doubts(emulator: Emulator, normals: Array, best_residuals: Array) -> None:
    """Check samples (n, `n_unknowns`) of the posterior, and the whitened residuals (N,) at its best point."""
    space = emulator.space
    if reason := disagreement(emulator, normals, best_residuals):
        warn(
            f"The model cannot reproduce the data: {reason}. The posterior is not to be trusted. Check the model, the "
            "noise and the priors, or allow for the model's own error with discrepancy=.",
            DataWarning,
        )
    pressed = _pressed(space, space.physical(normals[:, : len(space.free)]))
    if pressed:
        warn(
            f"The posterior presses on its prior: {'; '.join(pressed.values())}. The data ask for values that the "
            "prior does not allow. Widen it, unless the limit is physical.",
            DataWarning,
        )
    if names := [name for name in _unidentified(emulator, normals[:_N_SLOPES]) if name not in pressed]:
        what = listing(names) if len(names) == 1 else f"{listing(names)}, or some combination of them"
        warn(
            f"The data do not identify {what}: there the posterior is little narrower than the prior. Fix a "
            "parameter, or measure something that depends on it."
        )


def disagreement(emulator: Emulator, normals: Array, residuals: Array) -> str:
    """Say why the misfit is not what the noise would leave; nothing if it is."""
    measurements = emulator.measurements
    n_observations = len(residuals)
    noise, _ = np.median(measurements.sizes(normals), axis=1)
    if not measurements.infers_noise:
        # If the model is right, the misfit at a sample of the posterior is a chi-squared variable.
        features = emulator.features(normals)
        squares = np.square(emulator.residuals(features)) / emulator.variances(normals, features)
        misfit = np.median(squares.sum(axis=1)) + emulator.remainder
        if special.chdtrc(n_observations, misfit) < _FALSE_ALARM:
            return f"the misfit is {np.sqrt(misfit / n_observations):.3g} times the stated noise"
        return ""
    if measurements.discrepancy is not None or len(np.unique(measurements.outputs)) < 2 + len(emulator.space.free):
        return ""
    if np.sqrt(np.mean(np.square(residuals))) < _EXACT_MATCH * noise:
        return ""
    # An inferred noise grows to cover any misfit. But noise has no pattern, and the error of a model has.
    rises = stats.pearsonr(residuals[:-1], residuals[1:], alternative="greater") if np.ptp(residuals[1:-1]) else None
    if rises is not None and rises.pvalue < _FALSE_ALARM:
        return f"successive residuals have a correlation of {rises.statistic:.2f}, which independent noise would not"
    if noise > _UNEXPLAINED and n_observations > 2 * (2 + len(emulator.space.free)):
        return "the inferred noise is as large as the spread of the data"
    return ""


def _pressed(space: ParameterSpace, X: Array) -> dict[str, str]:
    """Describe, by name, each parameter whose samples lie against a bound of its prior or far in its tail."""
    pressed = {}
    for i, name in zip(space.free, space.names, strict=True):
        if (prior := space.joint.marginal(i)) is None:
            continue
        x = X[:, i]
        scores = prior.to_normal(x)
        for bound, side in zip(prior.support, (1, -1), strict=True):
            # In the prior's probability the posterior is the likelihood, so a prior's own skew does not count.
            distances = np.column_stack([np.abs(x - bound), special.ndtr(side * scores)])
            if np.isfinite(bound) and prior.kind != "lognormal":
                if np.all(distances.mean(axis=0) < _PRESSING * distances.std(axis=0)):
                    pressed[name] = f"{name!r} lies against its bound, {bound:g}"
            elif side * np.median(scores) < -_FAR_SCORE:
                pressed[name] = f"{name!r} lies far in its tail, at {np.median(x):.4g}"
    return pressed


def _unidentified(emulator: Emulator, normals: Array) -> list[str]:
    """Name the parameters that take part in a direction along which the data say less than the prior.

    That is judged by Fisher's information at each sample, since a covariance would mistake modes or a curved ridge.
    """
    space = emulator.space
    slopes = emulator.posterior.process.gradient(emulator.features(normals)) * space.feature_spread
    slopes /= np.sqrt(emulator.data_variances(normals))[..., None]
    information, directions = np.linalg.eigh(slopes.mT @ slopes)
    is_weak = np.median(information, axis=0) < _UNINFORMATIVE
    shares = np.square(directions[..., is_weak]).sum(axis=2).mean(axis=0)
    return [name for name, share in zip(space.names, shares, strict=True) if share > _INVOLVED]
