"""The fitter of `Kriging`: from a table of runs to tuned Gaussian processes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skuq._fitting._gaussian_process._error import KrigingErrorModel
from skuq._fitting._gaussian_process._representation import KrigingMeans
from skuq._fitting._gaussian_process._search import Search
from skuq._fitting._gaussian_process._sharing import Sharing, join, resume, share
from skuq._fitting._regression import is_scattered
from skuq._fitting._regression._coverage import gap_in_runs
from skuq._fitting._result import FitResult
from skuq._kriging import MAX_EXACT_EQUATIONS, Conditioned, Observations
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import as_seed
from skuq._utils._warnings import warn
from skuq.designs import Design, fitted_design
from skuq.inputs import Inputs, joint_of, truncation_for, were_learnt
from skuq.simulation import RunTable, good_runs_by_output

_SEARCH_GROWTH = 1.25  # a refit keeps its kernel and trend until the points have grown by this factor
_HIGHEST_TREND_DEGREE = 20  # only a bound on the search: what needs more is better left to the kernel
_CURVED = 2  # the degree for which the runs are checked for gaps: kriging is at least as flexible as a quadratic


@dataclass(frozen=True)
class KrigingDetails:
    """The `details` of a kriging fit."""

    n_dropped: int  # the failed runs that were left out
    n_searched: int  # the distinct points when kernel and trend were last chosen
    leaders: Array  # the output to which each process was tuned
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
        tables = good_runs_by_output(runs, "drop" if self.drops_failures else "raise")
        groups = [(outputs, self._observations(table)) for outputs, table in tables]
        _, observations = groups[0]  # the longest
        search = self._search()
        if start is not None and len(groups) == 1 and (earlier := _resumable(start, observations)):
            sharing = resume(search, observations, earlier)
            n_searched = start.details.n_searched
        else:
            sharing = join([(outputs, share(search, own, self.n_jobs)) for outputs, own in groups])
            n_searched = len(observations)
        posteriors = sharing.posteriors
        owners = sharing.owners
        if len(observations.targets) > MAX_EXACT_EQUATIONS:
            _warn_of_approximation(observations, posteriors)
        scattered = is_scattered(self.design)
        gaps = (gap_in_runs(self.inputs, table, self._degrees, len(runs)) for _, table in tables if scattered)
        gap = next(filter(None, gaps), "")
        # Learnt inputs are taken as independent, so a sample of them could lie where no row ever will.
        joint = None if were_learnt(self.inputs) else joint_of(self.inputs)
        error = KrigingErrorModel(posteriors, owners, sharing.optimism, scattered, gap, joint)
        representation = KrigingMeans(tuple(posterior.process for posterior in posteriors), owners)
        covariances = [posteriors[i].prior.covariance for i in owners]
        details = KrigingDetails(
            n_dropped=int(runs.failed.sum()),
            n_searched=n_searched,
            leaders=sharing.leaders,
            kernels=tuple(covariance.kernel for covariance in covariances),
            lengths=np.array(
                [posterior.prior.covariance.lengths / posterior.observations.spread for posterior in posteriors]
            )[owners],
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

    def _search(self) -> Search:
        families = joint_of(self.inputs).families
        truncation = truncation_for(self.inputs, _HIGHEST_TREND_DEGREE)
        return Search(families, truncation, self.trend, self.kernel, self.noise, as_seed(self.random_state))


def _resumable(start: FitResult, observations: Observations) -> Sharing | None:
    """Return the processes of an earlier fit, if it is one of the same outputs to nearly as many points."""
    error = start.error
    details = start.details
    if not (isinstance(error, KrigingErrorModel) and isinstance(details, KrigingDetails)):
        return None
    is_recent = details.n_searched <= len(observations) < _SEARCH_GROWTH * details.n_searched
    if not is_recent or len(error.owners) != observations.targets.shape[1]:
        return None
    return Sharing(error.posteriors, error.owners, details.leaders, error.optimism)


def _warn_of_approximation(observations: Observations, posteriors: tuple[Conditioned, ...]) -> None:
    what = "values and derivatives" if observations.has_gradients else "distinct runs"
    n_sites = max(len(posterior.process.sites) for posterior in posteriors)
    warn(
        f"Exact kriging takes up to {MAX_EXACT_EQUATIONS:,} {what}; got {len(observations.targets):,}. All were "
        f"fitted, but with kernels at only {n_sites:,} points, which can miss fine detail. error_estimate_ allows for "
        "that. If it is too large, try AutoSurrogate or PolynomialChaos."
    )
