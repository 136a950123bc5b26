"""The probability of failure under a belief, with its errors from the surrogate and from sampling.

Subset simulation finds where failure is plausible, and an importance density is fitted there. Plausible models are then
drawn from the processes, at a few hundred points that stand for all those whose side of the limit is in doubt.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from skuq._normal_space import Mixture, TailEstimate, UpperTail, normal_sample
from skuq._utils._typing import Array
from skuq._utils._validation import as_seed
from skuq.reliability._belief import FailureBelief

LEAST_PROBABILITY = 1e-13  # the search ends here, well beyond the 1e-9 that the strictest codes ask for

_LEAST_POPULATION = 512  # of the subset simulation, which has only to place the density
_POPULATION_PER_INPUT = 24  # so that the density's mean and axes are not mostly noise
_SHARES = np.array([2, 1, 1])  # of the density's parts; the last keeps every direction in view, should a branch die out
_N_POINTS = 2**12  # in the sample of each round
_ENOUGH_POINTS = 200  # a density is kept while it puts in effect this many where failure is plausible
_BATCH_POINTS = 2**14  # in each further sample
_MAX_BATCHES = 32  # some seconds' work
# With many inputs, the population is too small to place a density well, and the first batches place it better.
_EFFICIENT = 0.05  # of a batch, in effect among the failures; with less, the density is fitted again
_N_REFITS = 3  # each has several times the points of the last to go by
_REFIT_SHARES = np.array([1, 3])  # the first density stays, for the branches that one Gaussian misses
_CLEARLY_BETTER = 2  # times the effective size of all the earlier batches
# The error of sampling, as a share of the interval's width. Added in quadrature, these widen it by 3% and 12%.
_FINE_SHARE = 0.25
_ROUGH_SHARE = 0.5

_N_DOUBTFUL = 300  # points; their own scatter then adds little to that of the draws
_N_DRAWS = 400  # leaves ten beyond each end of a 95% interval
_DISTRUST = 3.0  # between its runs, a smooth process can be this many times surer than it should
_NEGLIGIBLE_DOUBT = 1e-9  # a point that is less likely to be misjudged is never drawn


@dataclass(frozen=True, eq=False)
class DoubtfulPoints:
    """Normal points (n, d) that may be misjudged, and for each of k members what a run there would teach."""

    points: Array
    stakes: Array  # (k, n), the probability that each point is expected to lose through that member's error
    covariances: Array  # (k, n, n), of the errors
    noise: Array  # (k,), its variance


@dataclass(frozen=True, eq=False)
class Assessment:
    """A probability of failure with its interval, and the samples behind them."""

    probability: float
    low: float
    high: float
    standard_error: float
    sampling_error: float  # the half-width that the interval would have if the surrogate were exact
    failures: Array  # normal points (n, d) that are predicted to fail
    weights: Array  # (n,), theirs
    frontier: Array  # normal points (n, d) among the nearest to failure, even if none fails
    suspects: Array  # normal points (n, d) that would be in doubt if the surrogate were far too sure of itself
    doubts: DoubtfulPoints

    @property
    def is_bound(self) -> bool:
        """Whether no failure is in sight, so that only the interval's upper end means anything."""
        return not self.probability or self.high <= LEAST_PROBABILITY


class Assessor:
    """Assesses one belief after another, and keeps the importance density for as long as it serves."""

    def __init__(self, n_dims: int, rtol: float, confidence: float, rng: np.random.Generator) -> None:
        self._n_dims = n_dims
        self._rtol = rtol
        self._levels = np.array([1 - confidence, 1, 1 + confidence]) / 2
        self._critical = special.ndtri(self._levels[-1])
        self._rng = rng
        self._density = Mixture.scaled(n_dims, 1.0)
        self._frontier = np.empty((0, n_dims))

    def assess(self, belief: FailureBelief, afresh: bool) -> Assessment:
        """Estimate the probability. With `afresh`, the whole space is searched even if the last density would do."""
        U, weights, excesses, stds = self._sample(belief, afresh)
        fails = belief.event.combine(excesses) > 0
        doubts, changes = self._draw(belief, U, weights / len(U), excesses, stds)
        distances = belief.event.combine(excesses / stds)
        suspects, _ = _thinned(weights, ~fails * special.ndtr(distances / _DISTRUST), self._rng)
        estimate = self._precise(belief, TailEstimate.of(weights[fails], len(U)), changes)

        predicted = estimate.probability
        low, middle, high = np.clip(predicted + np.quantile(changes, self._levels), 0, 1)
        # What the processes take for noise may be a shape that they have not resolved. So the interval also holds the
        # probability without it.
        sampling_error = self._critical * estimate.standard_error
        below = np.hypot(middle - min(low, predicted), sampling_error)
        above = np.hypot(max(high, predicted) - middle, sampling_error)
        return Assessment(
            probability=float(middle),
            low=float(max(middle - below, 0)),
            high=float(min(middle + above, 1)),
            standard_error=float(np.hypot(changes.std(), estimate.standard_error)),
            sampling_error=float(sampling_error),
            failures=U[fails],
            weights=weights[fails],
            frontier=self._frontier,
            suspects=U[suspects],
            doubts=doubts,
        )

    def _precise(self, belief: FailureBelief, estimate: TailEstimate, changes: Array) -> TailEstimate:
        """Sample the predicted failures until that adds little to the interval. It can be rough until the end."""
        low, _, high = np.quantile(changes, self._levels)
        of_surrogate = (high - low) / 2
        density = self._density
        for batch in range(_MAX_BATCHES):
            wanted = self._rtol * estimate.probability
            allowed = _FINE_SHARE * wanted if of_surrogate <= wanted else _ROUGH_SHARE * of_surrogate
            if self._critical * estimate.standard_error <= allowed:
                break
            U, weights = self._points(density, _BATCH_POINTS)
            fails = belief.excess(U) > 0
            latest = TailEstimate.of(weights[fails], len(U))
            # A better density makes the earlier batches not worth keeping.
            is_better = latest.effective_size > _CLEARLY_BETTER * estimate.effective_size
            estimate = latest if is_better and 0 < batch <= _N_REFITS else estimate + latest
            if batch < _N_REFITS and 0 < latest.effective_size < _EFFICIENT * len(U):
                density = Mixture.join([self._density, Mixture.aligned_with(U[fails], weights[fails])], _REFIT_SHARES)
        return estimate

    def _sample(self, belief: FailureBelief, afresh: bool) -> tuple[Array, Array, Array, Array]:
        """Return normal points (n, d), their weights (n,), and the members' excesses and deviations there, (k, n)."""
        if afresh:
            self._search(belief)
        U, weights = self._points(self._density, _N_POINTS)
        excesses, stds = belief.predict(U)
        plausible = TailEstimate.of(weights[belief.highest(excesses, stds) > 0], len(U))
        if afresh or plausible.effective_size > _ENOUGH_POINTS:
            return U, weights, excesses, stds
        return self._sample(belief, afresh=True)

    def _search(self, belief: FailureBelief) -> None:
        """Fit a density to where failure is plausible, or else to where it comes nearest."""
        size = max(_LEAST_POPULATION, _POPULATION_PER_INPUT * self._n_dims)
        tail = UpperTail(belief.plausible_excess, self._n_dims, as_seed(self._rng), rough=True, population=size)
        level = tail.levels.for_threshold(0, LEAST_PROBABILITY)
        self._frontier = tail.levels.populations[level]
        aligned = Mixture.aligned_with(self._frontier, np.ones(size))
        # The wide normal's mean squared radius is that of the tail.
        wide = Mixture.scaled(self._n_dims, np.sqrt(1 - 2 * np.log(tail.levels.masses[level]) / self._n_dims))
        self._density = Mixture.join([tail.mixture(level), aligned, wide], _SHARES)

    def _points(self, density: Mixture, n: int) -> tuple[Array, Array]:
        U = density.transform(normal_sample(n, self._n_dims, as_seed(self._rng)))
        return U, density.weights(U)

    def _draw(
        self, belief: FailureBelief, U: Array, masses: Array, excesses: Array, stds: Array
    ) -> tuple[DoubtfulPoints, Array]:
        """Return the doubtful points, and by how much each plausible model changes the probability, (n_draws,)."""
        event = belief.event
        chances = special.ndtr(-np.abs(event.combine(excesses / stds)))
        rows, masses = _thinned(masses, np.where(chances > _NEGLIGIBLE_DOUBT, np.sqrt(chances), 0), self._rng)
        points = belief.fitter.variables(U)
        means = excesses[:, rows]
        drawn = np.repeat(means[:, None], _N_DRAWS, axis=1)
        covariances = np.zeros((len(means), len(rows), len(rows)))
        noise = np.zeros(len(means))
        for j, process in enumerate(belief.processes):
            if process is not None and len(rows):
                covariances[j] = process.covariance(points[rows])
                noise[j] = process.noise_variance
                drawn[j] += self._errors(covariances[j] + noise[j] * np.eye(len(rows)), process.n_free)
        flips = (event.combine(drawn) > 0).astype(float) - (event.combine(means) > 0)
        is_to_blame = (flips != 0) & ((drawn > 0) != (means[:, None] > 0))
        return DoubtfulPoints(U[rows], masses * is_to_blame.mean(axis=1), covariances, noise), flips @ masses

    def _errors(self, covariance: Array, n_free: float) -> Array:
        """Draw errors (n_draws, n) from Student's distribution, as their size is itself estimated."""
        stds = np.sqrt(covariance.diagonal())
        values, vectors = np.linalg.eigh(covariance / np.outer(stds, stds))
        root = vectors * np.sqrt(np.maximum(values, 0))  # rounding leaves a tight posterior indefinite
        half = self._rng.standard_normal((_N_DRAWS // 2, len(stds))) @ root.T * stds
        half *= np.sqrt(n_free / self._rng.chisquare(n_free, (len(half), 1)))
        return np.vstack([half, -half])


def _thinned(masses: Array, interest: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Resample points by their mass times their interest, (n,) each. Return the rows, and the masses they stand for."""
    running = np.cumsum(masses * interest)
    if not running[-1]:
        return np.empty(0, dtype=int), np.empty(0)
    step = running[-1] / _N_DOUBTFUL
    marks = step * (np.arange(_N_DOUBTFUL) + rng.random())  # evenly spaced, which scatters less than independent draws
    rows, counts = np.unique(np.searchsorted(running, marks), return_counts=True)
    return rows, counts * step / interest[rows]
