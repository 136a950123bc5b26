"""Kriging on factors. A distance between labels would order them, so each level gets an axis of its own."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skuq._fitting._gaussian_process._fitter import KrigingFitter
from skuq._fitting._inner_error import InnerErrorModel
from skuq._fitting._regression._coverage import gap_in_runs
from skuq._fitting._result import FitResult, Fitter
from skuq._utils._typing import Array
from skuq.inputs import Indicators, inputs_from_joint, joint_of
from skuq.simulation import RunTable
from skuq.statistics import Representation, Response, gradient_of


@dataclass(frozen=True, eq=False)
class OnIndicators:
    """A representation whose `fit` takes indicators in place of factors."""

    fit: Representation
    indicators: Indicators

    @property
    def n_outputs(self) -> int:
        """The number of outputs."""
        return self.fit.n_outputs

    def select(self, outputs: slice) -> "OnIndicators":
        """Keep some of the outputs."""
        return replace(self, fit=self.fit.select(outputs))

    def evaluator(self, n_points: int) -> Callable[[Array], Array]:
        """Return a function from points (n, d) to values (n, m), tuned for `n_points` in all its calls."""
        evaluate = self.fit.evaluator(n_points)
        return lambda points: evaluate(self.indicators.standard(points))

    def gradient(self, points: Array) -> Array:
        """Return the gradients, (n, m, d), which are zero along a factor."""
        wide = gradient_of(self.fit, self.indicators.standard(points), "A gradient")
        gradients = np.zeros((*wide.shape[:2], points.shape[1]))
        gradients[..., self.indicators.plain] = wide[..., : len(self.indicators.plain)]
        return gradients


@dataclass(frozen=True, eq=False)
class IndicatorsErrorModel(InnerErrorModel):
    """The `ErrorModel` of `OnIndicators`."""

    indicators: Indicators
    coverage_gap: str

    def _inner_response(self, response: Response) -> Response:
        assert isinstance(response.representation, OnIndicators)
        return Response(response.representation.fit, self.indicators.joint)

    def _inner_points(self, points: Array) -> Array:
        return self.indicators.standard(points)

    def _wrapped(self, fit: Representation) -> OnIndicators:
        return OnIndicators(fit, self.indicators)


@dataclass(frozen=True, eq=False)
class IndicatorsFitter:
    """A `Fitter` that kriges as `plain` would, with indicators in place of its inputs' factors."""

    plain: KrigingFitter

    @property
    def uses_gradients(self) -> bool:
        """Whether to ask the model for its gradients."""
        return False

    @property
    def drops_failures(self) -> bool:
        """Whether `fit` can do without some runs."""
        return self.plain.drops_failures

    def points(self) -> Array:
        """Return the design's points, (n, d)."""
        return self.plain.points()

    def fit(self, runs: RunTable, start: FitResult | None = None) -> FitResult:
        """Fit to the runs. Tuning starts from `start`, a fit to some of them, if it is given."""
        inputs = self.plain.inputs
        indicators = self._indicators
        if start is not None and isinstance(start.error, IndicatorsErrorModel):
            start = replace(start, error=start.error.inner)
        fitter = replace(self.plain, inputs=inputs_from_joint(indicators.joint, named=False))
        wide = fitter.fit(replace(runs, X=indicators.physical(runs.X)), start)
        gap = gap_in_runs(inputs, runs[~runs.failed], self.plain._degrees, len(runs)) if wide.error.is_validated else ""
        # A factor is shown with the length of the level that differs most from the first.
        lengths = np.full((len(wide.details.lengths), len(inputs)), np.inf)
        np.minimum.at(lengths.T, indicators.owners, wide.details.lengths.T)
        return replace(
            wide,
            representation=OnIndicators(wide.representation, indicators),
            inputs=inputs,
            error=IndicatorsErrorModel(wide.error, indicators, gap),
            details=replace(wide.details, lengths=lengths),
        )

    @cached_property
    def _indicators(self) -> Indicators:
        return Indicators(joint_of(self.plain.inputs))


def with_indicators(fitter: KrigingFitter) -> Fitter:
    """Make a fitter ready for any factors among its inputs. One of two levels is its own indicator."""
    has_many_levels = any(len(factor.labels) > 2 for factor in joint_of(fitter.inputs).factors.values())
    return IndicatorsFitter(fitter) if has_many_levels else fitter
