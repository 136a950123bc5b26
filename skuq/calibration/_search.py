"""Choosing the runs of a calibration: where the posterior lies, as far as the surrogate yet knows."""

from collections.abc import Sequence

import numpy as np

from skuq._fitting import StopReason, most_informative
from skuq._normal_space import normal_sample
from skuq._utils._typing import Array
from skuq._utils._validation import as_seed
from skuq.calibration._checks import disagreement
from skuq.calibration._emulator import Emulator, fewest_runs
from skuq.calibration._estimates import best_point, residuals_at
from skuq.calibration._measurements import Measurements
from skuq.calibration._sampling import Chains, anneal, run_chains
from skuq.calibration._space import ParameterSpace
from skuq.simulation import RunCollection

_TOLERANCE = 0.05  # of `Emulator.relative_error`: about the sampling error of a tail's quantile
_LOCATED = 0.5  # with less, the surrogate's posterior is about where the model's is
_TRUST = 0.3  # the trust region's deviations, over those of the runs nearest to the data
_FIRST_SHARE = 0.2  # of the budget, for a look at the whole prior
_MOST_FIRST_PER_PARAMETER = 25
_GROWTH = 0.12  # of the runs so far, in each batch, so that the rounds stay few
_N_CHECKED = 1000  # samples of the chains at which the surrogate's error is averaged


class PosteriorSearch:
    """A `Learner` and its `RunSource`, in the priors' normals. Its history is the surrogate's relative error.

    That error is in the likelihood, so the posterior is wide at first, and takes in every region where the model could
    yet match the data. Runs there narrow it.
    """

    def __init__(
        self, space: ParameterSpace, measurements: Measurements, runs: RunCollection, rng: np.random.Generator
    ) -> None:
        self.space = space
        self.measurements = measurements
        self.runs = runs
        self.rng = rng
        self.normals = np.zeros((len(runs.table), len(space.free)))  # of the runs; any so far are at the centre
        self.chains: Chains | None = None  # on the present emulator
        self.is_looking_again = False
        self.has_looked_again = False
        self.emulator: Emulator
        self.anywhere: Array  # walkers of the posterior, and of a wider one that covers its tails
        self.near_best: Array  # walkers near the best run, for as long as the posterior is not located

    @property
    def n_evaluations(self) -> int:
        """How many runs have been made."""
        return self.runs.n_evaluations

    @property
    def left(self) -> int:
        """How many runs may still be made."""
        return self.runs.left

    def run(self, normals: Array) -> None:
        """Run the model at normals (n, d)."""
        self.runs.run(self.space.physical(normals))
        self.normals = np.vstack([self.normals, normals])

    def propose(self, room: int) -> Array | StopReason:
        """Return points of the prior at first, and then the walkers whose runs would say most about all the others."""
        n_dims = len(self.space.free)
        if not hasattr(self, "emulator"):
            n_first = min(int(_FIRST_SHARE * room), _MOST_FIRST_PER_PARAMETER * n_dims)
            return normal_sample(max(n_first, 3 * fewest_runs(n_dims) // 2), n_dims, as_seed(self.rng))
        if self.is_looking_again:
            self.is_looking_again = False
            return normal_sample(max(room // 3, 1), n_dims, as_seed(self.rng))
        n_points = min(max(n_dims + 2, int(_GROWTH * self.n_evaluations)), max(room, 1))
        n_near = n_points // 2 if len(self.near_best) else 0
        batches = [
            self._most_informative(self.anywhere, n_points - n_near),
            self._most_informative(self.near_best, n_near),
        ]
        return np.vstack(batches)

    def refit(self) -> float:
        """Fit the surrogate to all the runs, find its posterior roughly, and return its error there."""
        emulator = self.emulator = Emulator.fit(self.space, self.measurements, self.normals, self.runs.table.y)
        self.chains = None
        walkers, wide = anneal(emulator.log_likelihood, self._seeds(), self.rng)
        error = emulator.relative_error(walkers)
        self.anywhere = np.vstack([walkers, wide])
        self.near_best = self._anneal_near_best() if error > _LOCATED else walkers[:0]
        return error

    def has_converged(self, history: Sequence[float]) -> bool:
        """Say whether the error is small, after runs at a located posterior and also over long chains."""
        if len(history) < 2 or history[-1] > _TOLERANCE or history[-2] > _LOCATED:
            return False
        sample = self.final_chains().sample(_N_CHECKED, self.rng)
        self.anywhere = sample
        if self.emulator.relative_error(sample) > 2 * _TOLERANCE:
            return False
        # A poor match may be only a local peak. Before the model is blamed, the whole prior gets a second look.
        residuals = residuals_at(self.emulator, self.runs.table.y, best_point(self.emulator, sample))
        self.is_looking_again = not self.has_looked_again and bool(disagreement(self.emulator, sample, residuals))
        self.has_looked_again |= self.is_looking_again
        return not self.is_looking_again

    def final_chains(self) -> Chains:
        """Return long chains on the present surrogate."""
        if self.chains is None:
            self.chains = run_chains(self.emulator.log_likelihood, self._seeds(), self._anneal_near_best(), self.rng)
        return self.chains

    def _anneal_near_best(self) -> Array:
        """Return walkers of the posterior within a trust region, which is centred on the run nearest to the data.

        From the prior, annealing can miss a narrow peak among wide regions of which little is known.
        """
        seeds = self._seeds()
        n_dims = len(self.space.free)
        nearest = seeds[: fewest_runs(n_dims), :n_dims]
        centre = np.zeros(seeds.shape[1])
        centre[:n_dims] = nearest[0]
        radii = np.ones(seeds.shape[1])
        radii[:n_dims] = _TRUST * nearest.std(axis=0)

        def log_likelihood(shifts: Array) -> Array:
            normals = centre + radii * shifts
            return self.emulator.log_likelihood(normals) - np.square(normals[:, :n_dims]).sum(axis=1) / 2

        walkers, _ = anneal(log_likelihood, (seeds[:1] - centre) / radii, self.rng)
        return centre + radii * walkers

    def _most_informative(self, walkers: Array, n_points: int) -> Array:
        """Choose up to some number of points (n, d) among walkers."""
        candidates = np.unique(walkers[:, : len(self.space.free)], axis=0)
        if not n_points:
            return candidates[:0]
        posterior = self.emulator.posterior
        covariance = posterior.unit_covariance(self.space.features(candidates))
        return candidates[most_informative(covariance + posterior.prior.nugget * np.eye(len(candidates)), n_points)]

    def _seeds(self) -> Array:
        """Return the fitted runs, from the nearest to the data, with random sizes: points that are not ruled out."""
        kept = self.normals[self.emulator.kept]
        return np.hstack([kept, self.rng.standard_normal((len(kept), self.measurements.n_unknown_sizes))])
