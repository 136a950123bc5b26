"""From a table of runs to a process for each output, which is accurate near that output's limit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skuq._fitting._gaussian_process._error import KrigingErrorModel
from skuq._fitting._gaussian_process._fitter import KrigingDetails
from skuq._fitting._gaussian_process._indicators import IndicatorsErrorModel, OnIndicators
from skuq._fitting._gaussian_process._near_limit import LimitProcess
from skuq._fitting._gaussian_process._representation import KrigingMeans
from skuq._fitting._result import FitResult
from skuq._fitting._scales._transformed import result_as_values
from skuq._utils._typing import Array
from skuq.inputs import Indicators, Inputs, joint_of, with_joint
from skuq.simulation import RunTable

_MOST_EQUATIONS = 1500  # with more, a round would take seconds, so the gradients are left out


@dataclass(frozen=True, eq=False)
class LimitFitter:
    """Fits a `LimitProcess` to each output. Its variables are the standard ones, with indicators for any factors."""

    inputs: Inputs

    def in_normal_variables(self) -> "LimitFitter | None":
        """Return a fitter whose variables are the normal ones, if they differ and are exact far into the tails."""
        joint = joint_of(self.inputs)
        normal = joint.with_normal_bases()
        is_same = normal is joint or set(joint.kinds) <= {"normal", "lognormal", "discrete", "fixed"}
        return None if is_same or joint.smallest_probability else LimitFitter(with_joint(self.inputs, normal))

    def variables(self, U: Array) -> Array:
        """Map normal points (n, d) to the processes' variables."""
        points = joint_of(self.inputs).standard_from_normal(U)
        return points if self._indicators is None else self._indicators.standard(points)

    def fit(self, runs: RunTable, limit: float, start: LimitProcess | None) -> LimitProcess:
        """Fit to good, distinct runs of one output that varies. `start` is a fit to the first of them."""
        joint = joint_of(self.inputs)
        points = joint.to_standard(runs.X)
        gradients = None
        if runs.gradients is not None and len(runs) + runs.X.size <= _MOST_EQUATIONS:
            gradients = joint.gradient_to_standard(runs.X, runs.gradients)
        if start is not None and (start.limit != limit or (start.runs.gradients is None) != (gradients is None)):
            start = None
        families = joint.families
        if self._indicators is not None:
            points = self._indicators.standard(points)
            families = self._indicators.joint.families
        return LimitProcess.fit(replace(runs, X=points, gradients=gradients), limit, families, start)

    def result(self, processes: list[LimitProcess], runs: RunTable) -> FitResult:
        """Return the processes as a fit that `Kriging` can hold. `runs` are of their outputs, failed ones included."""
        posteriors = tuple(process.posterior for process in processes)
        owners = np.arange(len(posteriors))
        # The runs were aimed at the limit, so holding them out says little about the whole distribution.
        error = KrigingErrorModel(posteriors, owners, np.ones(len(owners)), False, "")
        means = KrigingMeans(tuple(posterior.process for posterior in posteriors), owners)
        lengths = np.array([part.prior.covariance.lengths / part.observations.spread for part in posteriors])
        details = KrigingDetails(
            n_dropped=int(runs.failed.sum()),
            n_searched=0,
            leaders=owners,
            kernels=tuple(posterior.prior.covariance.kernel for posterior in posteriors),
            lengths=lengths,
            noise=np.sqrt(error.noise_variance),
        )
        result = FitResult(means, self.inputs, runs.output_names, len(runs), error, details=details)
        if (indicators := self._indicators) is not None:
            shortest = np.full((len(lengths), len(self.inputs)), np.inf)
            np.minimum.at(shortest.T, indicators.owners, lengths.T)
            result = replace(
                result,
                representation=OnIndicators(means, indicators),
                error=IndicatorsErrorModel(error, indicators, ""),
                details=replace(details, lengths=shortest),
            )
        scales = tuple(process.scale for process in processes)
        return result if all(scale.is_identity for scale in scales) else result_as_values(result, scales)

    @cached_property
    def _indicators(self) -> Indicators | None:
        joint = joint_of(self.inputs)
        return Indicators(joint) if joint.factors else None
