"""What is read from the surrogate once the posterior is known: its best point, and its predictions."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from skuq._kriging import ProcessPosterior
from skuq._utils._differences import central_differences_at_each
from skuq._utils._typing import Array
from skuq.calibration._emulator import Emulator

_N_SEARCHED = 1000  # samples, from the best of which the peak is climbed
_REACH = 3.0  # of the posterior's deviations: how far that may go
_STEP = 1e-2  # in those deviations; a smaller one would see the rounding in a smooth process
_DRAW_LIMITS = (500, 4000)  # of predictions
_DRAWN_ELEMENTS = 2**21  # 16 MiB, within those limits


def best_point(emulator: Emulator, normals: Array) -> Array:
    """Return the normals (d,) at which the posterior's density in the physical variables is highest."""
    n_dims = len(emulator.space.free)

    def log_density(points: Array) -> Array:
        values = emulator.log_likelihood(points, is_exact=True) + emulator.space.log_density(points[:, :n_dims])
        return np.nan_to_num(values, nan=-np.inf, posinf=-np.inf, neginf=-np.inf)  # rounding flattens a map at a bound

    sample = normals[:_N_SEARCHED]
    start = sample[log_density(sample).argmax()]
    root = np.linalg.cholesky(np.atleast_2d(np.cov(normals.T)))

    def loss(shifts: Array) -> Array:
        return -log_density(start + shifts @ root.T)

    with np.errstate(invalid="ignore"):  # a step may leave the region in which the model works
        found = optimize.minimize(
            lambda shift: loss(shift[None])[0],
            np.zeros(len(start)),
            jac=lambda shift: np.nan_to_num(
                central_differences_at_each(loss, shift[None], _STEP)[0], posinf=0, neginf=0
            ),
            bounds=[(-_REACH, _REACH)] * len(start),
        )
    return (start + root @ found.x)[:n_dims]


def _output_process(emulator: Emulator, y: Array) -> ProcessPosterior:
    """Return the emulator's process for the model's own outputs, given all the runs' results (n, m)."""
    observations = replace(emulator.posterior.observations, targets=y[emulator.kept], scatter=np.zeros(y.shape[1]))
    return replace(emulator.posterior, observations=observations)


def residuals_at(emulator: Emulator, y: Array, point: Array) -> Array:
    """Return the whitened residuals (N,) that the surrogate leaves at normals (d,)."""
    predictions = _output_process(emulator, y).process.evaluator(1)(emulator.features(point[None]))
    return emulator.measurements.residuals(predictions)[0]


@dataclass(frozen=True, eq=False)
class PredictiveDraws:
    """Samples of the m true quantities, and the deviation of a measurement about each as a product of two factors."""

    values: Array  # (n, m)
    noise_sizes: Array  # (n,)
    deviations: Array  # (m,)

    @classmethod
    def of(cls, emulator: Emulator, y: Array, normals: Array, rng: np.random.Generator) -> "PredictiveDraws":
        """Predict at samples of the posterior, with the surrogate's error and any discrepancy."""
        measurements = emulator.measurements
        outputs = _output_process(emulator, y)
        normals = normals[: np.clip(_DRAWN_ELEMENTS // y.shape[1], *_DRAW_LIMITS)]
        features = emulator.features(normals)
        values = outputs.process.evaluator(len(features))(features)
        values += np.sqrt(np.outer(emulator.unit_variance(features), outputs.variance)) * rng.standard_normal(
            values.shape
        )
        noise, discrepancy = measurements.sizes(normals)
        if measurements.discrepancy is not None:
            # Each of its modes is a standard normal, of which the residual along that axis is a noisy multiple.
            _, variances, root = measurements.discrepancy_modes
            loadings = np.outer(discrepancy, np.sqrt(variances))
            gains = loadings / emulator.variances(normals, features)
            modes = rng.standard_normal(values.shape)
            seen = modes[:, : len(variances)]
            seen[:] = gains * emulator.residuals(features) + np.sqrt(np.maximum(1 - gains * loadings, 0)) * seen
            values += discrepancy[:, None] * modes @ root.T
        return cls(values, noise, measurements.new_deviations)

    def measured(self) -> Array:
        """Return samples (n, m) of new measurements."""
        normals = np.random.default_rng(0).standard_normal(self.values.shape)
        return self.values + np.outer(self.noise_sizes, self.deviations) * normals
