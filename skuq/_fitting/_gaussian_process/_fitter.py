"""The fitter of `Kriging`: from a table of runs to tuned Gaussian processes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from skuq._fitting._gaussian_process._error import KrigingErrorModel
from skuq._fitting._gaussian_process._representation import Processes
from skuq._fitting._gaussian_process._search import Search
from skuq._fitting._regression import is_scattered
from skuq._fitting._regression._coverage import gap_in_runs
from skuq._fitting._result import FitResult
from skuq._kriging import Observations, ProcessPosterior, tune
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import as_seed
from skuq.designs import Design, fitted_design
from skuq.inputs import Inputs, joint_of
from skuq.simulation import RunTable, without_failures

_SEARCH_GROWTH = 1.25  # a refit keeps its kernel and trend until the points have grown by this factor
_CURVED = 2  # the degree for which the runs are checked for gaps: kriging is at least as flexible as a quadratic


@dataclass(frozen=True)
class KrigingDetails:
    """The `details` of a kriging fit."""

    n_dropped: int  # the failed runs that were left out
    n_searched: int  # the distinct points when kernel and trend were last chosen
    kernels: tuple[str, ...]  # of each output
    lengths: Array  # (m, d), in standard deviations of the points
    noise: Array  # (m,), its standard deviation


@dataclass(frozen=True, eq=False, kw_only=True)
class KrigingFitter:
    """A `Fitter` for runs at any points. Its options are those of `Kriging`."""

    inputs: Inputs
    design: Design
    trend: str = "auto"
    kernel: str = "auto"
    noise: float | None = None  # its standard deviation, or None to estimate it
    drops_failures: bool = False
    random_state: Seed = 0
    n_jobs: int | None = None

    @property
    def uses_gradients(self) -> bool:
        """Whether to ask the model for its gradients."""
        return True

    def points(self) -> Array:
        """Return the design's points, (n, d)."""
        return self._fitted_design.points_

    def fit(self, runs: RunTable, start: FitResult | None = None) -> FitResult:
        """Fit to the runs that did not fail. Tuning starts from `start`, a fit to some of them, if it is given."""
        good = without_failures(runs, "drop" if self.drops_failures else "raise")
        observations = self._observations(good)
        if start is not None and _can_resume(start, observations):
            assert isinstance(start.error, KrigingErrorModel)
            owners = start.error.owners
            n_searched = start.details.n_searched
            earlier = enumerate(start.error.posteriors)
            posteriors = [tune(posterior.prior, observations.outputs(owners == i))[0] for i, posterior in earlier]
        else:
            posteriors, owners = self._search(observations)
            n_searched = len(observations)
        scattered = is_scattered(self.design)
        gap = gap_in_runs(self.inputs, good, self._degrees) if scattered else ""
        error = KrigingErrorModel(tuple(posteriors), owners, np.ones(len(owners)), scattered, gap)
        representation = Processes(tuple(posterior.process for posterior in posteriors), owners)
        covariances = [posteriors[i].prior.covariance for i in owners]
        details = KrigingDetails(
            n_dropped=len(runs) - len(good),
            n_searched=n_searched,
            kernels=tuple(covariance.kernel for covariance in covariances),
            lengths=np.array([covariance.lengths for covariance in covariances]) / observations.spread,
            noise=np.sqrt(error.noise_variance),
        )
        return FitResult(representation, self.inputs, runs.output_names, len(runs), error, details=details)

    @cached_property
    def _fitted_design(self) -> Any:
        return fitted_design(self.design, self.inputs)

    @property
    def _degrees(self) -> Array:
        return np.array([family.available(_CURVED) for family in joint_of(self.inputs).families])

    def _observations(self, runs: RunTable) -> Observations:
        """Return the runs in the standard variables."""
        joint = joint_of(self.inputs)
        gradients = None if runs.gradients is None else joint.gradient_to_standard(runs.X, runs.gradients)
        observations = Observations.of(joint.to_standard(runs.X), runs.y, gradients)
        if len(observations) < 2:
            raise ValueError(f"Kriging needs runs at 2 distinct points or more; got 1, with n_samples={len(runs)}.")
        return observations

    def _search(self, observations: Observations) -> tuple[list[ProcessPosterior], Array]:
        """Return tuned processes, and the one (m,) to which each output belongs."""
        families = joint_of(self.inputs).families
        search = Search(families, self.trend, self.kernel, self.noise, as_seed(self.random_state))
        outputs = np.arange(observations.targets.shape[1])
        tasks = (delayed(search.best)(observations.outputs(outputs == j)) for j in outputs)
        return Parallel(self.n_jobs if len(outputs) > 1 else 1, prefer="threads")(tasks), outputs


def _can_resume(start: FitResult, observations: Observations) -> bool:
    """Say whether an earlier fit is one of the same outputs to nearly as many points."""
    if not isinstance(start.error, KrigingErrorModel) or not isinstance(start.details, KrigingDetails):
        return False
    is_recent = start.details.n_searched <= len(observations) < _SEARCH_GROWTH * start.details.n_searched
    return is_recent and len(start.error.owners) == observations.targets.shape[1]
