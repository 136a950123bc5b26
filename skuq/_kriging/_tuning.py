"""Length scales and nugget by restricted maximum likelihood, under weak priors.

The trend and the variance are profiled out. The gradient takes one inverse and one product of matrices, and the
average information matrix, which comes almost free with it, stands in for the Hessian: A. R. Gilmour, R. Thompson and
B. R. Cullis, "Average information REML" (1995). So far fewer steps are needed than by a quasi-Newton method.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter

import numpy as np
from scipy import optimize
from scipy.linalg import blas

from skuq._kriging._covariance import Covariance
from skuq._kriging._observations import Observations
from skuq._kriging._posterior import ProcessPosterior
from skuq._kriging._prior import Prior
from skuq._polynomials import Basis
from skuq._utils._typing import Array

# Lengths are measured against the typical distance between points, and their logarithms have normal priors.
_START_LENGTHS = (0.25, 1.0, 4.0)  # the likelihood is climbed from the best of these
_START_NUGGETS = (1e-7, 1e-2)  # and of these: as good as none, and plain noise
_COMMON_STD = 3.0  # of the mean log length, about 0; it only keeps a flat likelihood from running away
_DEPARTURE_STD = 2.0  # of each from that mean; it keeps a few points from declaring an input irrelevant
_NUGGET_CENTRE = np.log(1e-8)
_NUGGET_STD = 10.0  # from rounding to pure noise within two deviations

_FIRST_STEP = 1.5  # in the logarithms
_LONGEST_STEP = 6.0
_MAX_STEPS = 40
_SAME_LOGS = 1e-12  # what an exponential and a logarithm may change
_SETTLED = 0.1  # a smaller gain of deviance changes no prediction by more than a small part of its own error
_SHORTEST_STEP = 0.02  # of a step that failed; below it, rounding in the likelihood is what the search sees


def guesses(observations: Observations, kernel: str, trend: Basis, noise: float | None = None) -> list[Prior]:
    """Return a few priors to tune from. `noise` is its standard deviation, or None if that is unknown."""
    covariances = [Covariance(kernel, factor * _typical_lengths(observations)) for factor in _START_LENGTHS]
    nuggets = (0.0,) if noise == 0 else _START_NUGGETS
    return [Prior(covariance, trend, nugget, noise) for covariance in covariances for nugget in nuggets]


def tune(starts: list[Prior], observations: Observations, departure_std: float = _DEPARTURE_STD) -> "Likelihood":
    """Climb from the likeliest of some priors to a peak, given observations of one output. A nugget of 0 stays 0."""
    best = min(
        (Likelihood(ProcessPosterior(start, observations), departure_std) for start in starts), key=attrgetter("loss")
    )
    if not best.posterior.squares.any():  # the trend is exact, and leaves nothing to learn from
        return best
    latest = best

    def trial_at(logs: Array) -> Likelihood:
        nonlocal latest
        if np.array_equal(logs, best.logs):
            return best
        if not np.allclose(logs, latest.logs, rtol=0, atol=_SAME_LOGS):
            latest = best.moved_to(logs)
        return latest

    def derivatives_at(logs: Array) -> tuple[Array, Array]:
        trial = trial_at(logs)
        # SciPy asks for them even at a step that it will reject, and never uses those.
        return trial.derivatives if trial.loss <= best.loss else best.derivatives

    def stop_if_settled(_: Array) -> None:
        nonlocal best
        if latest.loss < best.loss:
            best = latest
            if best.promise < _SETTLED:
                raise StopIteration
        elif np.linalg.norm(latest.logs - best.logs) < _SHORTEST_STEP or latest.loss < best.loss + _SETTLED / 10:
            raise StopIteration

    if best.promise >= _SETTLED:
        optimize.minimize(
            lambda logs: trial_at(logs).loss,
            best.logs,
            jac=lambda logs: derivatives_at(logs)[0],
            hess=lambda logs: derivatives_at(logs)[1],
            method="trust-exact",
            callback=stop_if_settled,
            options={"initial_trust_radius": _FIRST_STEP, "max_trust_radius": _LONGEST_STEP, "maxiter": _MAX_STEPS},
        )
    return best


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The penalised deviance of one prior, and its derivatives in the logarithms of the lengths and the nugget."""

    posterior: ProcessPosterior
    departure_std: float = _DEPARTURE_STD

    def moved_to(self, logs: Array) -> "Likelihood":
        """Return the likelihood of other parameters."""
        prior = self.posterior.prior
        lengths, nugget = np.split(np.exp(logs), [len(prior.covariance.lengths)])
        moved = replace(prior, covariance=replace(prior.covariance, lengths=lengths), nugget=float(nugget.sum()))
        return replace(self, posterior=ProcessPosterior(moved, self.posterior.observations))

    @cached_property
    def logs(self) -> Array:
        """The parameters, (d,) or (d + 1,)."""
        prior = self.posterior.prior
        return np.log(np.r_[prior.covariance.lengths, [prior.nugget] if prior.nugget else []])

    @cached_property
    def loss(self) -> float:
        """Twice the negative logarithm of the likelihood times the prior, but for a constant."""
        offset, stiffness = self._penalty
        return float(self.posterior.deviance[0] + offset @ stiffness @ offset)

    @cached_property
    def derivatives(self) -> tuple[Array, Array]:
        """The gradient of `loss`, and a positive definite approximation to its Hessian."""
        posterior = self.posterior
        prior = posterior.prior
        variance = posterior.variance[0]
        half = posterior.half_precision()
        weights = posterior.process.weights[:, 0] / np.sqrt(variance)
        traces, moved = prior.covariance.sensitivities(posterior.observations.points, half, weights)
        if prior.nugget:
            noise = prior.nugget * posterior.observations.noise_shape
            traces = np.append(traces, half.diagonal() @ noise)
            moved = np.vstack([moved, noise * weights])
        explained = moved @ weights
        information = moved @ blas.dsymm(1.0, half, moved.T, lower=True)
        if posterior.n_repeats:
            scatter = posterior.observations.scatter[0] / (prior.nugget * variance)
            traces[-1] += posterior.n_repeats
            explained[-1] += scatter
            information[-1, -1] += scatter
        gradient = traces - explained
        total = posterior.squares[0] / variance
        if prior.noise:  # a larger nugget then means a smaller variance
            gradient[-1] += total - posterior.n_free
            information[-1] -= explained
            information[:, -1] -= explained
            information[-1, -1] += total
        else:
            information -= np.outer(explained, explained) / total
        # Rounding can leave the information slightly indefinite.
        values, vectors = np.linalg.eigh(information)
        offset, stiffness = self._penalty
        return gradient + 2 * stiffness @ offset, (vectors * np.abs(values)) @ vectors.T + 2 * stiffness

    @cached_property
    def promise(self) -> float:
        """What a full Newton step would gain."""
        gradient, hessian = self.derivatives
        return float(gradient @ np.linalg.solve(hessian, gradient) / 2)

    @cached_property
    def _penalty(self) -> tuple[Array, Array]:
        """The parameters less the centre of their normal prior, and its inverse covariance."""
        centre = np.log(_typical_lengths(self.posterior.observations))
        n_dims = len(centre)
        averaging = np.full((n_dims, n_dims), 1 / n_dims)
        stiffness = np.eye(len(self.logs)) / _NUGGET_STD**2
        stiffness[:n_dims, :n_dims] = (np.eye(n_dims) - averaging) / self.departure_std**2
        stiffness[:n_dims, :n_dims] += averaging / (n_dims * _COMMON_STD**2)
        return self.logs - np.r_[centre, _NUGGET_CENTRE][: len(self.logs)], stiffness


def _typical_lengths(observations: Observations) -> Array:
    """Return the lengths (d,) at which two typical points are a scaled distance of 1 apart."""
    return observations.spread * np.sqrt(2 * len(observations.spread))
