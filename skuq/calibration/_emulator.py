"""The surrogate of a calibration, and the likelihood that allows for its error.

All residuals share one Gaussian process, so their errors at a point are a fixed covariance times the process's variance
there: S. Conti and A. O'Hagan, "Bayesian emulation of complex multi-output and dynamic computer models" (2010). Along
the axes of that covariance, the likelihood is a product over one variable at a time.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter

import numpy as np
from scipy.spatial.distance import cdist

from skuq._kriging import Observations, ProcessPosterior, guesses, tune
from skuq._polynomials import Basis, Hermite, Truncation
from skuq._utils._typing import Array
from skuq.calibration._measurements import Measurements
from skuq.calibration._space import ParameterSpace

_SHARES = (1.0, 0.7, 0.5, 0.3)  # of the runs, those nearest to the data: the sets to which a process may be fitted
_JUDGED = 0.25  # the share of the runs, again the nearest, whose held-out errors judge the processes
_WORTHWHILE = 0.3  # of that squared error: leaving runs out must gain this much, since it gives up their region
# A run is always fitted if its misfit is within this factor of the least, plus so many deviations of a known noise.
# Then half the way to one that is left out lies well outside the posterior.
_NEAR = 4.0
_FAR = 10.0
_N_TUNED = 3  # principal components, to whose sum the kernel is tuned
_NEGLIGIBLE = 1e-6  # of the least misfit: a direction in which no run's residual is larger is left out
_WILD = 1e30  # a whitened residual beyond which a run counts as failed, as its powers would overflow
_REACH = 30.0  # in normals; beyond it the priors' probabilities underflow
_N_EVALUATED = 256  # points in a usual call


def fewest_runs(n_parameters: int) -> int:
    """Return the fewest good runs that can carry a linear trend and show what it leaves."""
    return 2 * n_parameters + 4


@dataclass(frozen=True, eq=False)
class Emulator:
    """A process for the whitened residuals along q axes. Outside those, they are the same in every run."""

    space: ParameterSpace
    measurements: Measurements
    posterior: ProcessPosterior  # of the residuals along the axes
    kept: Array  # the runs that it is fitted to
    others: Array  # (k, d), the features of those that failed, or are too far from the data to be fitted
    error_variances: Array  # (q,), along each axis, for a unit of the process's variance
    discrepancy_variances: Array  # (q,)
    remainder: float  # the sum of squares outside the axes

    @classmethod
    def fit(cls, space: ParameterSpace, measurements: Measurements, normals: Array, y: Array) -> "Emulator":
        """Fit to runs at normals (n, d), with results (n, m) that are NaN where they failed."""
        features = space.features(normals)
        with np.errstate(all="ignore"):
            residuals = measurements.residuals(y)
            misfits = np.linalg.norm(residuals, axis=1)
        good = np.flatnonzero((misfits < _WILD) & np.isfinite(y).all(axis=1))
        good = good[np.unique(features[good], axis=0, return_index=True)[1]]
        fewest = fewest_runs(len(space.free))
        if len(good) < fewest:
            raise ValueError(
                f"Only {len(good)} of {len(y)} runs gave usable results, and {fewest} are needed. Narrow the priors to "
                "where the model works."
            )
        ranked = good[np.argsort(misfits[good])]
        n_judged = max(fewest, int(_JUDGED * len(ranked)))
        n_near = np.count_nonzero(
            misfits[good] < _NEAR * misfits[ranked[0]] + (0 if measurements.infers_noise else _FAR)
        )
        posterior = _best_process(features[ranked], residuals[ranked], n_judged, max(n_judged, int(n_near)))
        kept = ranked[: len(posterior.observations)]
        axes, error_variances, discrepancy_variances = _axes(posterior, measurements, n_judged)
        along = residuals[kept] @ axes
        return cls(
            space,
            measurements,
            replace(posterior, observations=_as_observations(features[kept], along)),
            kept,
            np.delete(features, kept, axis=0),
            error_variances,
            discrepancy_variances,
            float(np.square(residuals[kept[0]] - axes @ along[0]).sum()),
        )

    @property
    def n_unknowns(self) -> int:
        """The number of normals: those of the parameters, and then those of any unknown sizes."""
        return len(self.space.free) + self.measurements.n_unknown_sizes

    def features(self, normals: Array) -> Array:
        """Return the surrogate's variables (n, d)."""
        return self.space.features(normals[:, : len(self.space.free)])

    def log_likelihood(self, normals: Array, is_exact: bool = False) -> Array:
        """Return the log likelihood (n,) of normals, but for a constant; `is_exact` takes the surrogate for true."""
        features = self.features(np.clip(normals, -_REACH, _REACH))
        noise, _ = self.measurements.sizes(normals)
        variances = self.data_variances(normals) if is_exact else self.variances(normals, features)
        deviance = (np.square(self.residuals(features)) / variances + np.log(variances)).sum(axis=1)
        n_outside = len(self.measurements.values) - len(self.error_variances)
        deviance += self.remainder / noise**2 + 2 * n_outside * np.log(noise)
        is_allowed = self.is_covered(features) & (np.abs(normals) < _REACH).all(axis=1) & np.isfinite(deviance)
        return np.where(is_allowed, -deviance / 2, -np.inf)

    @cached_property
    def residuals(self) -> Callable[[Array], Array]:
        """A function from features (n, d) to the whitened residuals along the axes, (n, q)."""
        return self.posterior.process.evaluator(_N_EVALUATED)

    def unit_variance(self, features: Array) -> Array:
        """Return the factor (n,) on `error_variances`, with the model's own roughness."""
        return self.posterior.unit_variance(features) + self.posterior.prior.nugget

    def data_variances(self, normals: Array) -> Array:
        """Return the variances (n, q) of noise and discrepancy together."""
        noise, discrepancy = self.measurements.sizes(normals)
        return np.square(noise)[:, None] + np.outer(np.square(discrepancy), self.discrepancy_variances)

    def variances(self, normals: Array, features: Array) -> Array:
        """Return the variances (n, q) of noise, discrepancy and the surrogate's error, at the normals' features."""
        return self.data_variances(normals) + np.outer(self.unit_variance(features), self.error_variances)

    def relative_error(self, normals: Array) -> float:
        """Return the root mean square length of the surrogate's error, in deviations of the data, over some points.

        It bounds how many of its own deviations a normal posterior is moved by that error.
        """
        shares = np.sort(self.error_variances / self.data_variances(normals), axis=1)
        smooth = self.posterior.unit_variance(self.features(normals)) * shares.sum(axis=1)
        # A model's own roughness is one more noise, which counts only along as many axes as the parameters can move.
        rough = self.posterior.prior.nugget * shares[:, -len(self.space.free) :].sum(axis=1)
        return float(np.sqrt(np.mean(smooth + rough)))

    def is_covered(self, features: Array) -> Array:
        """Say (n,) whether the run nearest to each point was fitted. If not, it failed or is far from the data."""
        if not len(self.others):
            return np.ones(len(features), dtype=bool)
        observations = self.posterior.observations
        scaled = features / observations.spread
        fitted, others = (
            cdist(scaled, runs / observations.spread, "sqeuclidean").min(axis=1)
            for runs in (observations.points, self.others)
        )
        return fitted <= others


def _as_observations(features: Array, values: Array) -> Observations:
    return Observations(features, values, np.ones(len(features)), np.zeros(values.shape[1]))


def _best_process(features: Array, residuals: Array, n_judged: int, n_least: int) -> ProcessPosterior:
    """Fit runs that are sorted by their misfit: all of them, unless the far ones spoil the fit to the near ones."""
    best = None
    least_error = np.inf
    for n_kept in dict.fromkeys(max(int(share * len(features)), n_least) for share in _SHARES):
        posterior = _tuned_process(features[:n_kept], residuals[:n_kept])
        errors, _ = posterior.leave_one_out
        error = np.square(np.nan_to_num(errors[:n_judged], nan=_WILD)).sum(axis=1).mean()
        if best is None or error < _WORTHWHILE * least_error:
            best = posterior
            least_error = error
        if least_error < np.square(_NEGLIGIBLE * residuals[0]).sum():
            break
    assert best is not None
    return best


def _tuned_process(features: Array, residuals: Array) -> ProcessPosterior:
    """Condition one process with a linear trend on all the residuals (n, N)."""
    n_dims = features.shape[1]
    observations = _as_observations(features, residuals)
    trend = observations.resolved(Basis((Hermite(),) * n_dims, Truncation.total(n_dims, 1).indices()))
    linear, _ = np.linalg.qr(observations.trend_matrix(trend))
    components, sizes, _ = np.linalg.svd(residuals - linear @ (linear.T @ residuals), full_matrices=False)
    curved = _as_observations(features, components[:, :_N_TUNED] @ sizes[:_N_TUNED, None])
    trials = (tune(guesses(curved, kernel, trend), curved) for kernel in ("gaussian", "matern52"))
    return ProcessPosterior(min(trials, key=attrgetter("loss")).posterior.prior, observations)


def _axes(posterior: ProcessPosterior, measurements: Measurements, n_judged: int) -> tuple[Array, Array, Array]:
    """Return axes (N, q) that span the residuals' changes, and the variances (q,) of the error and the discrepancy."""
    errors, variances = posterior.leave_one_out
    errors = np.nan_to_num(errors / np.sqrt(variances)[:, None])
    # The directions of the error are learnt from all the runs, and its size from those nearest to the data.
    squares = np.square(errors).sum(axis=1) + np.finfo(float).tiny
    errors *= np.sqrt(squares[:n_judged].mean() / squares.sum())
    residuals = posterior.observations.values
    changes = residuals - residuals[0]
    if measurements.discrepancy is not None:
        axes, discrepancy_variances, _ = measurements.discrepancy_modes
        return axes, np.square(errors @ axes).sum(axis=0), discrepancy_variances
    _, sizes, span = np.linalg.svd(changes, full_matrices=False)
    span = span[: max(np.count_nonzero(sizes > _NEGLIGIBLE * np.linalg.norm(residuals[0])), 1)]
    _, sizes, rotation = np.linalg.svd(errors @ span.T, full_matrices=False)
    # Few runs can show only so many directions of error. The rest are not free of it.
    floor = sizes[n_shown] if (n_shown := int(posterior.n_free) // 2) < len(sizes) else 0
    return (rotation @ span).T, np.square(np.maximum(sizes, floor)), np.zeros(len(sizes))
