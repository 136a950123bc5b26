"""Several measures of a system, and their sensitivities, at any parameters.

Quantities travel as jets (see `_jets`). So does a response: its one output is followed by its derivatives in the
parameters, as k more outputs, if those are wanted.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property, partial
from itertools import chain
from typing import Any

import numpy as np

from skuq._systems._algebra import Measure
from skuq._systems._measures import OfOutput, ReliabilityIndex, is_tail, output_terms, outputs_of
from skuq._systems._model import (
    EXACT_STEP,
    Output,
    ParametricModel,
    box_center,
    check_output,
    has_gradient,
    named_parameters,
    run_model,
    run_with_gradients,
)
from skuq._systems._random_inputs import joint_at, nominal_inputs
from skuq._systems._sensitivities import cheap_derivatives, costly_derivatives, nested_step, output_derivatives
from skuq._utils._outputs import is_constant
from skuq._utils._typing import Array
from skuq._utils._warnings import warn
from skuq.statistics import Lines, Response, covariance, mean_and_variance

_POOR_SAMPLING = 0.2  # the relative error of a tail probability that gets a warning: its first digit is in doubt


class FailedRuns(ValueError):
    """A simulator that goes on past failures has left too little at some parameters for an analysis."""


class Analysis(ABC):
    """The q measures of a system as functions of its k parameters. Nothing is computed twice.

    A subclass says how an output depends on the random inputs, in `response`. Points are arrays (k,) in the user's
    units, inside the bounds, and are not checked.

    Attributes
    ----------
    outputs : list
        The m outputs that the measures name.
    expanded : list
        Those of them that some measure needs as a function of the random inputs.
    local_system : ParametricModel
        What values and slopes at the nominal inputs are taken from: the system, or a stand-in for it.
    is_quiet : bool
        Whether doubts are only recorded, for `warn_of_doubts`. A search sets it, as most of its points do not matter.
    differences_analyses : bool
        Whether `gradients` takes k more whole analyses, even if the model has a gradient.
    expects_gradients : bool
        Whether `values` computes the gradients too. That saves time if they cost no runs, and are usually wanted next.
    n_lines : int or None
        The lines from which tails are sampled, if fewer than usual will do.
    """

    def __init__(self, system: ParametricModel, measures: Sequence[Measure]) -> None:
        check_problem(system, measures)
        terms = [term for measure in measures for term in output_terms(measure)]
        for term in terms:
            _check_term(term, system)
        self.system = system
        self.measures = tuple(measures)
        self.outputs: list[Output] = outputs_of(measures)
        self.expanded: list[Output] = list(dict.fromkeys(term.output for term in terms if term._needs_expansion))
        self.local_system = system
        self.is_quiet = False
        self.differences_analyses = False
        self.expects_gradients = False
        self.n_lines: int | None = None

        self._runs_before = system.simulator.n_evaluations_
        self._gradient_runs_before = system.simulator.n_gradient_evaluations_
        # Each of these is keyed by the bytes of a point.
        self._jets: dict[tuple[bytes, bool], Array] = {}
        self._nominals: dict[bytes, Array] = {}
        self._input_slopes: dict[bytes, Array] = {}
        self._doubts: dict[tuple[bytes, Hashable], str] = {}

    @property
    def n_evaluations(self) -> int:
        """How many runs of the model have been made since this analysis began."""
        return self.system.simulator.n_evaluations_ - self._runs_before

    @property
    def n_gradient_evaluations(self) -> int:
        """The same for the model's gradient."""
        return self.system.simulator.n_gradient_evaluations_ - self._gradient_runs_before

    @property
    def needs_expansion(self) -> bool:
        """Whether any measure needs an output as a function of random inputs, and not just a few runs."""
        return bool(self.expanded and self.system.input_names)

    def values(self, s: Array) -> Array:
        """Return the measures, (q,)."""
        return self._evaluate(s, self.expects_gradients)[:, 0]

    def gradients(self, s: Array) -> Array:
        """Return the measures' derivatives in the parameters, (q, k)."""
        return self._evaluate(s, derivatives=True)[:, 1:]

    @abstractmethod
    def response(self, s: Array, output: Output, derivatives: bool = False) -> Response:
        """Return one of the `expanded` outputs as a function of the random inputs, of which there must be some."""

    def nominal(self, s: Array) -> Array:
        """Return the outputs at the nominal inputs, (m,)."""
        key = s.tobytes()
        if key not in self._nominals:
            y = run_model(self.local_system, s, nominal_inputs(self.local_system, s), self.outputs)
            self._nominals[key] = self._check_finite(y[0], s)
        return self._nominals[key]

    def input_slopes(self, s: Array) -> Array:
        """Return the outputs' derivatives in the standard normal variables at the nominal inputs, (m, d)."""
        if not self.system.input_names:
            return np.empty((len(self.outputs), 0))
        key = s.tobytes()
        if key not in self._input_slopes:
            self._input_slopes[key] = self._check_finite(self._differentiate_in_inputs(s), s)
        return self._input_slopes[key]

    def note_doubt(self, s: Array, measure: Hashable, message: str) -> None:
        """Record a doubt about a measure at a point. Unless quiet, warn of the first for each measure."""
        if not self.is_quiet and all(measure != doubted for _, doubted in self._doubts):
            warn(message)
        self._doubts[s.tobytes(), measure] = message

    def doubts(self, s: Array, term: OfOutput) -> list[str]:
        """Return the reasons, if any, not to trust a measure at a point that has been analysed."""
        message = self._doubts.get((s.tobytes(), term))
        return [message] if message else []

    def warn_of_doubts(self, results: Iterable[tuple[Array, Measure]]) -> bool:
        """Warn, once for each term, if a measure cannot be trusted at the point paired with it; say if any cannot."""
        by_term = {}
        for s, measure in results:
            for term in output_terms(measure):
                messages = self.doubts(s, term)
                if messages:
                    by_term[term] = messages
        for message in dict.fromkeys(chain.from_iterable(by_term.values())):
            warn(message)
        return bool(by_term)

    def _evaluate(self, s: Array, derivatives: bool) -> Array:
        """Return the measures' jets, one to a row."""
        s = np.array(s, dtype=float)
        key = (s.tobytes(), derivatives)
        if key not in self._jets:
            point = self._point(s, derivatives)
            self._jets[key] = np.array([measure._jet(point) for measure in self.measures])
        return self._jets[key].copy()

    def _point(self, s: Array, derivatives: bool) -> "AnalysisPoint":
        return AnalysisPoint(self, s, derivatives)

    def _differentiate_in_inputs(self, s: Array) -> Array:
        """Step along each standard normal variable in turn, and return the outputs' slopes, (m, d)."""
        system = self.local_system
        joint = joint_at(system, s)
        x = nominal_inputs(system, s)
        u = joint.to_normal(x)
        # With a gradient, only the map to the inputs is differenced. Otherwise the model is, and these slopes may be
        # differenced again in the parameters.
        step = EXACT_STEP if has_gradient(system) else nested_step(system)
        moves = joint.from_normal(u + step * np.eye(u.shape[1])) - joint.from_normal(u)
        if has_gradient(system):
            _, partials = run_with_gradients(system, s, x, self.outputs)
            changes = partials[0, :, len(s) :] @ moves.T
        else:
            changes = (run_model(system, s, x + moves, self.outputs) - self.nominal(s)).T
        return changes / step

    def _check_finite(self, values: Array, s: Array) -> Array:
        if not np.isfinite(values).all():
            parameters = named_parameters(self.system, s)
            raise FailedRuns(f"The model failed at the nominal inputs, with the parameters {parameters}.")
        return values


class AnalysisPoint:
    """One point of an analysis: the `JetSource` of its measures. It computes only the jets that they ask for."""

    def __init__(self, analysis: Analysis, s: Array, derivatives: bool) -> None:
        self._analysis = analysis
        self._system = analysis.system
        self._s = s
        self._derivatives = derivatives
        self._responses: dict[Output, Response] = {}
        self._lines: dict[Output, Lines] = {}

    @property
    def is_random(self) -> bool:
        return bool(self._system.input_names)

    def constant(self, value: float) -> Array:
        jet = np.zeros(1 + len(self._s) if self._derivatives else 1)
        jet[0] = value
        return jet

    def deterministic(self, function: Callable[[dict[str, float]], float]) -> Array:
        def value_at(s: Array) -> float:
            return function(named_parameters(self._system, s))

        jet = self.constant(value_at(self._s))
        if self._derivatives:
            jet[1:] = cheap_derivatives(value_at, self._system, self._s)
        return jet

    def nominal(self, output: Output) -> Array:
        return self._nominal_jets[self._analysis.outputs.index(output)].copy()

    def input_slopes(self, output: Output) -> Array:
        return self._slope_jets[self._analysis.outputs.index(output)]

    def moments(self, output: Output) -> tuple[Array, Array]:
        if not self.is_random:
            return self.nominal(output), self.constant(0.0)
        response = self._response(output)
        # The mean's derivative is E[dR/ds], and the variance's is 2 Cov(R, dR/ds): Eldred's eqs. 36 and 37.
        mean, _ = mean_and_variance(response)
        variance = covariance(response)[0]
        variance[1:] *= 2
        if is_constant(mean[0], variance[0]):
            return mean, self.constant(0.0)
        return mean, variance

    def lines(self, output: Output) -> Lines:
        if output not in self._lines:
            self._lines[output] = Lines.of(self._response(output), self._analysis.n_lines)
        return self._lines[output]

    def check_sampling(self, measure: Hashable, output: Output, threshold: float) -> None:
        error = self.lines(output).relative_error(threshold)
        if error > _POOR_SAMPLING:
            message = (
                f"The tail probability behind {measure!r} has a sampling error of up to {error:.0%} at "
                f"{named_parameters(self._system, self._s)}: the output is far from monotonic there. Check the result "
                "with a fitted surrogate's cdf or sf."
            )
            self._analysis.note_doubt(self._s, measure, message)

    def _response(self, output: Output) -> Response:
        if output not in self._responses:
            self._responses[output] = self._analysis.response(self._s, output, self._derivatives)
        return self._responses[output]

    @cached_property
    def _nominal_jets(self) -> Array:
        """The jets of all m outputs at the nominal inputs, (m, 1) or (m, 1 + k)."""
        y = self._analysis.nominal(self._s)
        if not self._derivatives:
            return y[:, None]
        system = self._analysis.local_system
        path = partial(nominal_inputs, system)  # inserted parameters move the means
        derivatives = output_derivatives(system, self._s, path, path(self._s), y[None], self._analysis.outputs)
        return np.column_stack([y, derivatives[0]])

    @cached_property
    def _slope_jets(self) -> Array:
        """The jets of all m outputs' slopes in the standard normal variables, (m, d, 1) or (m, d, 1 + k)."""
        slopes = self._analysis.input_slopes(self._s)[..., None]
        if not self._derivatives:
            return slopes
        system = self._analysis.local_system
        derivatives = costly_derivatives(self._analysis.input_slopes, system, self._s, nested_step(system))
        return np.dstack([slopes, derivatives])


def check_problem(system: Any, measures: Sequence[Any]) -> None:
    """Refuse anything but a system and measures."""
    if not isinstance(system, ParametricModel):
        raise TypeError(f"system must be a skuq.ouu.System; got {system!r}.")
    for measure in measures:
        if not isinstance(measure, Measure):
            raise TypeError(f"Expected a measure, such as Mean('y'); got {measure!r}.")


def _check_term(term: OfOutput, system: ParametricModel) -> None:
    """Refuse a measure that has no meaning, or no derivative, for this system."""
    check_output(system, term.output)
    if not system.input_names:
        if isinstance(term, ReliabilityIndex):
            raise ValueError(f"{term!r} needs random inputs, and the system has none. Use Nominal({term.output!r}).")
        return
    if is_tail(term) and not joint_at(system, box_center(system)).is_continuous.any():
        raise ValueError(f"{term!r} needs at least one continuous random input, to be smooth in the parameters.")
