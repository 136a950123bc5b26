"""What a fit is: the protocols that make one and account for its error, and the record that holds it."""

from dataclasses import dataclass, fields
from functools import partial
from typing import Any, Protocol

import numpy as np

from skuq._utils._outputs import OutputNames
from skuq._utils._typing import Array
from skuq._utils._warnings import DataWarning, warn
from skuq.inputs import Inputs, doubt_of, ignored_dependence, joint_of
from skuq.simulation import RunTable
from skuq.statistics import Representation, Response, Trials


class ErrorModel(Protocol):
    """How far a fit with m outputs may be from the model.

    It holds no copy of the fit: the methods that need one take it as `response`. Points are in the standard
    variables. A method raises a ValueError where the runs say too little for an answer.
    """

    @property
    def relative(self) -> Array:
        """The expected squared error at a new point, over the output's variance, (m,)."""

    @property
    def is_validated(self) -> bool:
        """Whether `relative` was measured, on held-out runs that are scattered over the distribution.

        It was not if it is extrapolated from coefficients, nor if the runs are the nodes of a grid or a cubature
        rule: those cannot spare one, so holding it out says little about the fit to all of them.
        """

    @property
    def coverage_gap(self) -> str:
        """What the runs leave unexplored, as a sentence without its full stop; empty if nothing stands out."""

    def held_out(self) -> tuple[Array, Array] | None:
        """Return the runs' results and their predictions from other runs, each (n, m), if there are any."""

    def prediction_interval(self, response: Response, points: Array, confidence: float) -> Array:
        """Return the lower and upper bound on the results of new runs at points (n, d), as (n, m, 2)."""

    def std(self, response: Response, points: Array) -> Array:
        """Return the standard deviation of the error at points (n, d), as (n, m)."""

    def draw(self, response: Response, seed: int) -> Representation:
        """Return one plausible fit of all the outputs together."""


@dataclass(frozen=True, eq=False)
class FitResult:
    """All that a fit leaves behind."""

    representation: Representation
    inputs: Inputs
    output_names: OutputNames
    n_evaluations: int  # failed runs included
    error: ErrorModel
    quadrature: tuple[Array, Array] | None = None  # y (n, m) and the design's weights (n,), if every run has one
    details: Any = None  # a dataclass of the fitter's own, which only its estimator reads

    def response(self) -> Response:
        """Return the outputs as a random variable, with a warning if its statistics would rest on extrapolation."""
        if doubt := doubt_of(self.inputs):
            warn(doubt, DataWarning)
        elif pair := ignored_dependence(self.inputs):
            warn(
                f"The inputs were learnt from X as independent, but {pair[0]!r} and {pair[1]!r} are correlated there, "
                "so this statistic covers combinations that the data never show. State the inputs, or use "
                "Inputs.from_data(X, dependence='gaussian').",
                DataWarning,
            )
        elif gap := self.error.coverage_gap:
            warn(f"{gap}. Statistics extrapolate there, and error_estimate_ does not allow for it.", DataWarning)
        return Response(self.representation, joint_of(self.inputs))

    def trials(self, outputs: slice = slice(None)) -> Trials:
        """Return some of the outputs with their plausible neighbours, from which intervals come."""
        whole = Response(self.representation, joint_of(self.inputs))
        held_out = self.error.held_out()
        errors = None if held_out is None else np.subtract(*held_out)[:, outputs]
        return Trials(whole.select(outputs), partial(_draw, self.error, whole, outputs), errors)


def _draw(error: ErrorModel, response: Response, outputs: slice, seed: int) -> Representation:
    return Response(error.draw(response, seed), response.joint).select(outputs).representation


@dataclass(frozen=True, eq=False, kw_only=True)
class TrialResult(FitResult):
    """One of the many fits behind an interval. What is doubtful in it has been said of the fit itself."""

    own_response: Response

    @classmethod
    def of(cls, result: FitResult, response: Response) -> "TrialResult":
        """Put a plausible fit, sampled in its own way, in the place of a result's."""
        common = {field.name: getattr(result, field.name) for field in fields(FitResult)}
        common["representation"] = response.representation
        return cls(**common, own_response=response)

    def response(self) -> Response:
        return self.own_response


@dataclass(frozen=True)
class SolverDetails:
    """The `details` of a fit by regression or on a grid."""

    solver: str
    n_dropped: int  # the failed runs that were left out


class Fitter(Protocol):
    """A method of fitting, frozen with its inputs and its checked options."""

    @property
    def uses_gradients(self) -> bool:
        """Whether to ask the model for its gradients."""

    @property
    def drops_failures(self) -> bool:
        """Whether `fit` can do without some runs, so that one which fails need not stop the others."""

    def points(self) -> Array:
        """Return where to run the model, (n, d) in physical units."""

    def fit(self, runs: RunTable, start: FitResult | None = None) -> FitResult:
        """Fit to runs, failed ones included. `start` is an earlier fit, which a method may use to save work."""
