"""Several measures of a system, and their sensitivities, at any parameters.

A quantity travels as a jet: an array of its value, followed by its k derivatives in the parameters if they are
wanted. A response does the same, as a representation with 1 or 1 + k outputs.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cache, cached_property
from itertools import chain
from typing import Any

import numpy as np
from scipy import stats

from skuq._polynomials import Expansion, MultiIndices
from skuq._systems._algebra import Measure, Sum
from skuq._systems._measures import Deterministic, OfOutput, Probability, Quantile, ReliabilityIndex
from skuq._systems._system import Output, System
from skuq._utils._outputs import is_constant
from skuq._utils._typing import Array
from skuq._utils._warnings import warn
from skuq.inputs import Inputs
from skuq.statistics import Lines, Response, continuous_inputs, covariance, mean_and_variance

_POOR_SAMPLING = 0.2  # the relative error of a tail probability that gets a warning


class FailedRuns(ValueError):
    """A simulator that goes on past failures has left too little at some parameters for an analysis."""


class Analysis(ABC):
    """The q measures of a system as functions of its k parameters. Nothing is computed twice.

    Points are arrays (k,) in the user's units, inside the bounds, and are not checked.
    """

    def __init__(self, system: System, measures: Sequence[Measure]) -> None:
        check_problem(system, measures)
        self.system, self.measures = system, tuple(measures)
        terms = [term for measure in measures for term in output_terms(measure)]
        for term in terms:
            _check_term(term, system)
        self.outputs: list[Output] = list(dict.fromkeys(term.output for term in terms))
        self.expanded: list[Output] = list(dict.fromkeys(term.output for term in terms if term._needs_expansion))
        self.local_system = system  # what nominal values and slopes are taken from
        self._poorly_sampled: dict[tuple[bytes, Measure], str] = {}  # warnings, by point and measure
        self.is_quiet = False  # whether they are only recorded
        self._start = system._counts
        self._jets: dict[tuple[bytes, bool], Array] = {}
        self._nominals: dict[bytes, Array] = {}
        self._slopes: dict[bytes, Array] = {}

    @property
    def n_evaluations(self) -> int:
        """How many runs of the model have been made since this analysis began."""
        return int((self.system._counts - self._start)[0])

    @property
    def n_gradient_evaluations(self) -> int:
        """The same for the model's gradient."""
        return int((self.system._counts - self._start)[1])

    def values(self, s: Array) -> Array:
        """Return the measures, (q,)."""
        return self._evaluate(s, derivatives=False)[:, 0]

    def gradients(self, s: Array) -> Array:
        """Return the measures' derivatives in the parameters, (q, k)."""
        return self._evaluate(s, derivatives=True)[:, 1:]

    def site(self, s: Array, derivatives: bool = False) -> "AnalysisPoint":
        """Return what measures are computed from, at one point."""
        return AnalysisPoint(self, np.array(s, dtype=float), derivatives)

    def doubts(self, s: Array, term: OfOutput) -> list[str]:
        """Return the reasons, if any, not to trust a measure at a point that has been analysed."""
        message = self._poorly_sampled.get((s.tobytes(), term))
        return [message] if message else []

    def warn_of_doubts(self, results: Iterable[tuple[Array, Measure]]) -> None:
        """Warn, once for each term, if a measure cannot be trusted at the point paired with it."""
        doubted = {term: found for s, m in results for term in output_terms(m) if (found := self.doubts(s, term))}
        for message in dict.fromkeys(chain.from_iterable(doubted.values())):
            warn(message)

    @abstractmethod
    def response(self, s: Array, output: Output, derivatives: bool = False) -> Response:
        """Return one of the `expanded` outputs as a function of the random inputs, of which there must be some."""

    def _evaluate(self, s: Array, derivatives: bool) -> Array:
        site = self.site(s, derivatives)
        if (key := (site.s.tobytes(), derivatives)) not in self._jets:
            self._jets[key] = np.array([measure._jet(site) for measure in self.measures])
        return self._jets[key].copy()

    def nominal(self, s: Array) -> Array:
        """Return the outputs at the nominal inputs, (m,)."""
        if (key := s.tobytes()) not in self._nominals:
            system = self.local_system
            self._nominals[key] = self._finite(system._run(s, system._nominal_inputs(s), self.outputs)[0][0], s)
        return self._nominals[key]

    def slopes(self, s: Array) -> Array:
        """Return the outputs' derivatives in the standard normal variables at the nominal inputs, (m, d)."""
        system, d = self.local_system, len(self.system.input_names)
        if not d:
            return np.empty((len(self.outputs), 0))
        if (key := s.tobytes()) not in self._slopes:
            joint, x = system._inputs_at(s)._joint, system._nominal_inputs(s)
            u, has_gradient = joint.to_normal(x), system._has_gradient
            step = 1e-6 if has_gradient else wide_step(system)
            moves = joint.from_normal(u + step * np.eye(d)) - joint.from_normal(u)
            if has_gradient:
                changes = system._run(s, x, self.outputs, gradients=True)[1][0, :, len(s) :] @ moves.T
            else:
                changes = (system._run(s, x + moves, self.outputs)[0] - self.nominal(s)).T
            self._slopes[key] = self._finite(changes / step, s)
        return self._slopes[key]

    def _finite(self, values: Array, s: Array) -> Array:
        if not np.isfinite(values).all():
            raise FailedRuns(f"The model failed at the nominal inputs, with the parameters {self.system._named(s)}.")
        return values


class AnalysisPoint:
    """One point of an analysis. It gives measures the jets they ask for, and computes no others."""

    def __init__(self, analysis: Analysis, s: Array, derivatives: bool) -> None:
        self.analysis, self.system, self.s, self.derivatives = analysis, analysis.system, s, derivatives
        self.response: Callable[[Output], Response] = cache(lambda output: analysis.response(s, output, derivatives))
        self.lines: Callable[[Output], Lines] = cache(lambda output: Lines(self.response(output)))

    def moments(self, output: Output) -> tuple[Array, Array]:
        """Return the jets of the mean and the variance."""
        if not self.system.input_names:
            mean = self.nominal(output)
            return mean, np.zeros(len(mean))
        response = self.response(output)
        mean, variance = mean_and_variance(response)[0], covariance(response)[0]
        variance[1:] *= 2
        return mean, 0 * variance if is_constant(mean[0], variance[0]) else variance

    def nominal(self, output: Output) -> Array:
        """Return the jet of the output at the nominal inputs."""
        return self._nominal[self.analysis.outputs.index(output)].copy()

    def slopes(self, output: Output) -> Array:
        """Return the jets of the output's derivatives in the d standard normal variables, one to a row."""
        return self._slopes[self.analysis.outputs.index(output)]

    def check_sampling(self, measure: OfOutput, threshold: float) -> None:
        """Warn, once for each measure, of a tail that the lines barely meet."""
        analysis, error = self.analysis, self.lines(measure.output).relative_error(threshold)
        if error > _POOR_SAMPLING:
            message = (
                f"The tail probability behind {measure!r} has a sampling error of up to {error:.0%} at "
                f"{self.system._named(self.s)}: the output is far from monotonic there. Check the result with a "
                "fitted surrogate's cdf or sf."
            )
            if not analysis.is_quiet and all(measure != doubted for _, doubted in analysis._poorly_sampled):
                warn(message)
            analysis._poorly_sampled[self.s.tobytes(), measure] = message

    @cached_property
    def _nominal(self) -> Array:
        system, y = self.analysis.local_system, self.analysis.nominal(self.s)
        if not self.derivatives:
            return y[:, None]
        path = system._nominal_inputs
        return np.column_stack([y, system._tangents(self.s, path, path(self.s), y[None], self.analysis.outputs)[0]])

    @cached_property
    def _slopes(self) -> Array:
        system, slopes = self.analysis.local_system, self.analysis.slopes(self.s)[..., None]
        if not self.derivatives:
            return slopes
        return np.dstack([slopes, differences(self.analysis.slopes, system, self.s, wide_step(system))])


class ExactAnalysis(Analysis):
    """The terms of some measures that are functions of the parameters alone. It makes no runs."""

    def __init__(self, system: System, measures: Sequence[Measure]) -> None:
        terms = [tuple(pair for pair in m._sum.terms if isinstance(pair[1], Deterministic)) for m in measures]
        super().__init__(system, [Sum(pairs) for pairs in terms])

    def response(self, s: Array, output: Output, derivatives: bool = False) -> Response:
        raise ValueError("Deterministic terms have no response.")


class MeanValueAnalysis(Analysis):
    """Measures of the model linearised in the standard normal variables, at the nominal inputs."""

    def response(self, s: Array, output: Output, derivatives: bool = False) -> Response:
        site, joint = self.site(s, derivatives), self._normals._joint
        d = len(joint.names)
        indices = MultiIndices.from_dense(np.eye(d + 1, d, -1))
        coef = np.vstack([site.nominal(output), site.slopes(output)])
        return Response(Expansion.from_terms(joint.families, indices, coef), joint)

    @cached_property
    def _normals(self) -> Inputs:
        return standard_normals(self.system.input_names)


def check_problem(system: Any, measures: Sequence[Any]) -> None:
    """Refuse anything but a system and measures."""
    if not isinstance(system, System):
        raise TypeError(f"system must be a skuq.ouu.System; got {system!r}.")
    for measure in measures:
        if not isinstance(measure, Measure):
            raise TypeError(f"Expected a measure, such as Mean('y'); got {measure!r}.")


def output_terms(measure: Measure) -> list[OfOutput]:
    """Return the terms of a measure that need the model."""
    return [term for _, term in measure._sum.terms if isinstance(term, OfOutput)]


def standard_normals(names: Sequence[str]) -> Inputs:
    """Return independent standard normals with the given names."""
    return Inputs(dict.fromkeys(names, stats.norm()))


def wide_step(system: System) -> float:
    """Return the relative step for a difference of differences, which magnifies noise twice."""
    return min(system.difference_step ** (2 / 3), 0.1)


def differences(function: Callable[[Array], Any], system: System, s: Array, step: float) -> Array:
    """Differentiate a costly function of the parameters by one-sided differences; parameters come last."""
    neighbours = system._neighbours(s, step)
    return np.stack([function(t) - function(s) for t in neighbours], axis=-1) / (neighbours - s).diagonal()


def _check_term(term: OfOutput, system: System) -> None:
    system._check_output(term.output)
    if isinstance(term, ReliabilityIndex) and not system.input_names:
        raise ValueError(f"{term!r} needs random inputs, and the system has none. Use Nominal({term.output!r}).")
    is_sampled = isinstance(term, Probability | Quantile) and system.input_names
    if is_sampled and not continuous_inputs(system._inputs_at(system._centre)._joint).any():
        raise ValueError(f"{term!r} needs at least one continuous random input, to be smooth in the parameters.")
