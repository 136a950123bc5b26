"""The observations, and what is assumed of the errors between them and the model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from skuq._kriging import Covariance
from skuq._utils._columns import label_names, match_names, readable
from skuq._utils._outputs import OutputNames, default_output_names, output_shape
from skuq._utils._typing import Array
from skuq._utils._validation import check_size

# An unknown deviation has a log-uniform prior, between these shares of the observations' spread and of their size.
_LEAST_DEVIATION = 1e-6
_MOST_DEVIATION = 10.0
# The discrepancy is a sum of processes with these lengths, as shares of the coordinates' range. Few data could tell
# one length, and a wrong one would be worse than a mixture.
_DISCREPANCY_LENGTHS = (0.1, 0.3, 1.0)
_LEAST_VARIANCE = 1e-12  # of the largest; it keeps every pattern of the outputs among the discrepancy's axes
_MOST_COORDINATES = 4  # of space and time; a wider table is more likely a covariance in the wrong place


@dataclass(frozen=True, eq=False)
class Observed:
    """The arguments `observed`, `noise` and `discrepancy`, checked as far as they can be without the model."""

    values: Array  # NaN where missing
    labels: pd.Index | None  # of the last axis
    deviations: Array | None  # of the noise, in the shape of `values`; None if unknown
    correlation: Array | None  # of the noise, along the last axis
    coordinates: Array | None  # (length of the last axis, k), if there is to be a discrepancy

    @classmethod
    def read(cls, observed: Any, noise: Any, discrepancy: Any) -> "Observed":
        """Check the user's arguments."""
        observed = pd.Series(observed) if isinstance(observed, dict) else observed
        labels = observed.index if isinstance(observed, pd.Series) else getattr(observed, "columns", None)
        values = np.atleast_1d(_floats("observed", observed))
        if values.ndim > 2 or np.isinf(values).any() or np.isnan(values).all():
            raise ValueError(
                "observed must have one or two axes and at least one finite value, with NaN for any that is missing; "
                f"got shape {values.shape}: {np.isfinite(values).sum()} finite, {np.isinf(values).sum()} infinite."
            )
        deviations, correlation = _read_noise(_in_order_of(labels, noise), values)
        return cls(values, labels, deviations, correlation, _read_coordinates(discrepancy, values.shape[-1], labels))

    def of_outputs(self, output_names: OutputNames) -> "Measurements":
        """Match the observations to a model's outputs."""
        shape = output_shape(output_names)
        n_outputs = int(np.prod(shape))
        if n_outputs > 1 and self.values.shape[-len(shape) :] != shape:
            raise ValueError(
                f"The model predicts shape {shape} in each run, but observed has shape {self.values.shape}. It must "
                "have the same, with NaN for what was not measured, or a row for each repeat of the experiment."
            )
        outputs = np.arange(self.values.size).reshape(self.values.shape) % n_outputs
        names = None if self.labels is None else label_names(list(self.labels))
        if names and output_names and len(names) == n_outputs and output_names != default_output_names(n_outputs):
            outputs[...] = np.argsort(match_names(names, output_names, "observed"))
        places = np.empty(n_outputs, dtype=int)  # of each output along the last axis
        places[outputs] = np.arange(self.values.shape[-1])
        if self.coordinates is not None and (len(shape) > 1 or n_outputs == 1):
            raise ValueError(f"A discrepancy needs outputs along one axis, but the model predicts shape {shape}.")
        is_seen = ~np.isnan(self.values)
        values = self.values[is_seen]
        spread = float(values.std() or np.abs(values).max() or 1)
        deviations = np.full(self.values.shape, spread) if self.deviations is None else self.deviations
        return Measurements(
            values=values,
            outputs=outputs[is_seen],
            deviations=deviations[is_seen],
            factor=self._factor(is_seen),
            new_deviations=pd.Series(deviations.ravel()).groupby(outputs.ravel()).mean().to_numpy(),
            spread=spread,
            infers_noise=self.deviations is None,
            discrepancy=None if self.coordinates is None else spread**2 * _correlation(self.coordinates[places]),
        )

    def _factor(self, is_seen: Array) -> Array | None:
        """Return the Cholesky factor of the noise's correlation among the observations; rows are independent."""
        if self.correlation is None:
            return None
        check_size("The noise's covariance", int(is_seen.sum()), int(is_seen.sum()), "Use fewer observations.")
        blocks = (self.correlation[np.ix_(row, row)] for row in np.atleast_2d(is_seen) if row.any())
        return linalg.block_diag(*map(np.linalg.cholesky, blocks))


@dataclass(frozen=True, eq=False, kw_only=True)
class Measurements:
    """N observations of a model's m outputs. A *whitened* residual is in units in which the stated noise is standard.

    The size of the noise and that of the discrepancy, if unknown, are sampled with the parameters as further normals.
    """

    values: Array  # (N,)
    outputs: Array  # (N,), which output each observes
    deviations: Array  # (N,), of the noise; `spread` if that is to be inferred
    factor: Array | None  # (N, N), the Cholesky factor of the noise's correlation
    new_deviations: Array  # (m,), the same for a new observation of each output
    spread: float  # of the values
    infers_noise: bool
    discrepancy: Array | None  # (m, m), its covariance if it were as large as `spread`

    @property
    def n_unknown_sizes(self) -> int:
        """How many of the two sizes are sampled."""
        return self.infers_noise + (self.discrepancy is not None)

    def sizes(self, normals: Array) -> tuple[Array, Array]:
        """Return the factors (n,) on `deviations` and on the discrepancy, from the last columns of the normals."""
        most = _MOST_DEVIATION * max(np.abs(self.values).max() / self.spread, 1)
        levels = special.ndtr(normals[:, normals.shape[1] - self.n_unknown_sizes :])
        sizes = _LEAST_DEVIATION * (most / _LEAST_DEVIATION) ** levels
        noise = sizes[:, 0] if self.infers_noise else np.ones(len(normals))
        return noise, np.zeros(len(normals)) if self.discrepancy is None else sizes[:, -1]

    def residuals(self, y: Array) -> Array:
        """Return the whitened observations less predictions (n, m), as (n, N)."""
        return self.whitened(self.values - y[:, self.outputs])

    def whitened(self, errors: Array) -> Array:
        """Whiten errors (n, N)."""
        scaled = errors / self.deviations
        if self.factor is None:
            return scaled
        return linalg.solve_triangular(self.factor, scaled.T, lower=True, check_finite=False).T

    @cached_property
    def discrepancy_modes(self) -> tuple[Array, Array, Array]:
        """The whitened discrepancy's r principal axes (N, r), their variances (r,), and its root (m, r) along them."""
        assert self.discrepancy is not None
        variances, axes = np.linalg.eigh(self.discrepancy)
        root = axes * np.sqrt(np.maximum(variances, _LEAST_VARIANCE * variances.max()))
        n_outputs = len(root)
        # With fewer observations than outputs, the last columns of the root are what no observation sees.
        left, singular, right = np.linalg.svd(self.whitened(root[self.outputs].T).T, len(self.values) < n_outputs)
        return left, np.square(singular), root @ right.T


def _floats(name: str, given: Any) -> Array:
    try:
        return np.ma.filled(np.ma.asarray(readable(given, name), dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers; got {given!r}.") from error


def _in_order_of(labels: pd.Index | None, noise: Any) -> Any:
    """Put a noise that has names in the order of the observations' names."""
    noise = pd.Series(noise) if isinstance(noise, dict) else noise
    wanted = None if labels is None else label_names(list(labels))
    if not wanted or not isinstance(noise, pd.Series | pd.DataFrame):
        return noise
    for axis, own in enumerate(noise.axes):
        if names := label_names(list(own)):
            is_of_repeats = axis == 0 and noise.ndim == 2 and set(own) != set(noise.columns)
            noise = noise if is_of_repeats else noise.take(match_names(names, wanted, "noise"), axis=axis)
    return noise


def _read_noise(noise: Any, values: Array) -> tuple[Array | None, Array | None]:
    """Return the deviations in the shape of the values, and any correlation along their last axis."""
    if noise is None:
        return None, None
    deviations = _floats("noise", noise)
    width = values.shape[-1]
    correlation = None
    if deviations.shape == (width, width) and width > 1:
        covariance = deviations
        with np.errstate(all="ignore"):
            deviations = np.sqrt(covariance.diagonal())
            correlation = covariance / np.outer(deviations, deviations)
        if not (
            np.isfinite(correlation).all() and np.allclose(correlation, correlation.T) and _is_definite(correlation)
        ):
            raise ValueError(
                f"noise of shape {covariance.shape} is a covariance, and must be symmetric and positive definite."
            )
    if deviations.shape not in ((), (width,), values.shape):
        raise ValueError(
            f"noise must be one standard deviation, one for each observation, or a covariance ({width}, {width}); "
            f"got shape {deviations.shape} for observations of shape {values.shape}."
        )
    deviations = np.broadcast_to(deviations, values.shape)
    if not np.all(np.isnan(values) | ((deviations > 0) & (deviations < np.inf))):
        raise ValueError(
            f"noise must be positive and finite for every observation, or None to infer it; got {noise!r}."
        )
    return deviations, correlation


def _is_definite(matrix: Array) -> bool:
    return not linalg.lapack.dpotrf(matrix)[1]


def _read_coordinates(discrepancy: Any, width: int, labels: pd.Index | None) -> Array | None:
    """Return where each output lies, (m, k), if there is to be a discrepancy."""
    if discrepancy is None or discrepancy is False:
        return None
    if discrepancy is True:
        discrepancy = labels if labels is not None and pd.api.types.is_numeric_dtype(labels) else np.arange(width)
    coordinates = _floats("discrepancy", discrepancy)
    is_table = coordinates.ndim in (1, 2) and len(coordinates) == width
    if not (is_table and coordinates.size <= _MOST_COORDINATES * width and np.isfinite(coordinates).all()):
        raise ValueError(
            f"discrepancy must be True, or up to {_MOST_COORDINATES} finite coordinates for each of the {width} "
            f"outputs; got shape {coordinates.shape}. A known covariance of the model's error can be added to noise."
        )
    check_size("The discrepancy's covariance", width, width, "Use fewer outputs.")
    return coordinates.reshape(width, -1)


def _correlation(coordinates: Array) -> Array:
    """Return the discrepancy's correlation (m, m). Its longer parts are the larger, as in a random walk."""
    ranges = np.where(np.ptp(coordinates, axis=0) > 0, np.ptp(coordinates, axis=0), 1)
    parts = [Covariance("matern52", length * ranges).among(coordinates, False) for length in _DISCREPANCY_LENGTHS]
    return np.average(parts, axis=0, weights=_DISCREPANCY_LENGTHS)
