"""A function of a fit's outputs, such as the peak of a curve, as a fit of its own."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skuq._fitting._error import normal_interval, squared_rounding
from skuq._fitting._result import ErrorModel, FitResult
from skuq._normal_space import normal_sample
from skuq._utils._outputs import output_shape
from skuq._utils._typing import Array
from skuq._utils._validation import blocks
from skuq.inputs import joint_of
from skuq.simulation import read_outputs
from skuq.statistics import Representation, Response

_N_TRIAL = 64  # rows on which a function is first tried
_N_POINTS = 2**10  # at which drawn fits are compared; with `_N_DRAWS`, they give an error estimate to about a third
_N_DRAWS = 16


def derive(result: FitResult, function: Callable[[Array], Any]) -> FitResult:
    """Return the fit of a function of another fit's outputs, after trying the function on a few rows."""
    if not callable(function):
        raise TypeError(f"derive needs a function of the outputs, such as lambda Y: Y.max(axis=1); got {function!r}.")
    source = Response(result.representation, joint_of(result.inputs))
    shape = output_shape(result.output_names)
    # One row more or less, so that a function of the wrong axis cannot return the right length by chance.
    n_rows = next(n for n in range(_N_TRIAL, 0, -1) if n not in shape)
    Y = next(source.stream(_N_TRIAL, seed=0))[:n_rows]
    returned = _as_table(function(Y.reshape(n_rows, *shape).copy()), n_rows)
    values, names = read_outputs(returned)
    derived = Derived(result.representation, function, shape, np.arange(values.shape[1]))
    part = derived.apply(Y[: n_rows // 2].copy())
    if not np.allclose(part, values[: len(part)], rtol=0, atol=np.sqrt(np.finfo(float).eps) * np.abs(values).max()):
        raise ValueError(
            "The function's value for one run depends on the other runs. Runs are on axis 0 of its argument."
        )
    error = DerivedErrorModel(result.error, Response(derived, source.joint))
    return FitResult(derived, result.inputs, names, result.n_evaluations, error)


def _as_table(returned: Any, n_rows: int) -> Any:
    """Return what a function gave as an array or a data frame, if it has a row for each run."""
    table = pd.DataFrame(returned) if isinstance(returned, Mapping) else returned
    if np.shape(table)[:1] != (n_rows,):
        raise ValueError(
            f"The function must return a row for each run, but gave shape {np.shape(table)} for {n_rows} runs. "
            "Runs are on axis 0 of its argument, so a peak is Y.max(axis=1)."
        )
    return table


@dataclass(frozen=True, eq=False)
class Derived:
    """Some `columns` of a function of a representation, whose outputs it sees with the `shape` that y had."""

    source: Representation
    function: Callable[[Array], Any]
    shape: tuple[int, ...]
    columns: Array

    @property
    def n_outputs(self) -> int:
        """The number of outputs."""
        return len(self.columns)

    def select(self, outputs: slice) -> "Derived":
        """Keep some of the outputs."""
        return replace(self, columns=self.columns[outputs])

    def evaluator(self, n_points: int) -> Callable[[Array], Array]:
        """Return a function from points (n, d) to values (n, k), tuned for `n_points` in all its calls."""
        source = self.source.evaluator(n_points)

        def evaluate(points: Array) -> Array:
            values = np.empty((len(points), self.n_outputs))
            for rows in blocks(len(points), self.source.n_outputs):
                values[rows] = self.apply(source(points[rows]))
            return values

        return evaluate

    def apply(self, Y: Array) -> Array:
        """Return the function's values (n, k) for the source's outputs (n, m), which it is free to change."""
        returned = _as_table(self.function(Y.reshape(len(Y), *self.shape)), len(Y))
        values = np.asarray(returned, dtype=float).reshape(len(Y), -1)[:, self.columns]
        if not np.isfinite(values).all():
            raise ValueError(
                "The function gave NaN or infinity for some of the surrogate's results. It needs a finite value for "
                "each: for a limit that is never passed, return a time beyond the last."
            )
        return values


@dataclass(frozen=True, eq=False)
class DerivedErrorModel:
    """The error that a source's own error model leaves in a `response` whose representation is `Derived`."""

    source: ErrorModel
    response: Response

    @property
    def is_validated(self) -> bool:
        """Whether the source's error was measured."""
        return self.source.is_validated

    @property
    def coverage_gap(self) -> str:
        """What the runs leave unexplored."""
        return self.source.coverage_gap

    @cached_property
    def relative(self) -> Array:
        """The squared error over the variance, (k,): at the held-out runs if there are any, else between drawn fits."""
        joint = self.response.joint
        points = joint.standard_from_normal(normal_sample(_N_POINTS, self.response.n_inputs, seed=0))
        values = self.response.representation.evaluator(len(points))(points)
        if self.is_validated and (held_out := self.held_out()) is not None:
            squared_error = np.square(np.subtract(*held_out)).mean(axis=0)
        elif np.all(self.source.relative < 1):
            squared_error = np.square(self.std(self.response, points)).mean(axis=0)
        else:
            return np.ones(values.shape[1])
        rounding = squared_rounding(values.mean(axis=0)) + np.finfo(float).tiny
        return squared_error / (values.var(axis=0) + squared_error + rounding)

    def held_out(self) -> tuple[Array, Array] | None:
        """Return the function of the runs' results and of their predictions from other runs, each (n, k)."""
        held_out = self.source.held_out()
        if held_out is None:
            return None
        observed, predicted = (_derived_of(self.response).apply(Y.copy()) for Y in held_out)
        return observed, predicted

    def prediction_interval(self, response: Response, points: Array, confidence: float) -> Array:
        """Return the central interval of a normal error about the prediction, (n, k, 2)."""
        return normal_interval(response, points, self.std(response, points), confidence)

    def std(self, response: Response, points: Array) -> Array:
        """Return the root mean square of drawn fits' departures at points (n, d), as (n, k)."""
        values = response.representation.evaluator(len(points))(points)
        drawn = (self.draw(response, seed).evaluator(len(points))(points) for seed in range(_N_DRAWS))
        return np.sqrt(sum(np.square(other - values) for other in drawn) / _N_DRAWS)

    def draw(self, response: Response, seed: int) -> Representation:
        """Return the function of one plausible source."""
        derived = _derived_of(response)
        return replace(derived, source=self.source.draw(Response(derived.source, response.joint), seed))


def _derived_of(response: Response) -> Derived:
    assert isinstance(response.representation, Derived)
    return response.representation
