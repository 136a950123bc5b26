"""Measures and their sensitivities from an `SystemEmulator`, at no cost in runs."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from skuq._normal_space import normal_sample
from skuq._systems._algebra import Measure
from skuq._systems._analysis import Analysis, AnalysisPoint, FailedRuns
from skuq._systems._emulator import SystemEmulator
from skuq._systems._model import Output, StandIn, is_inserted, named_parameters
from skuq._systems._random_inputs import arguments, joint_at
from skuq._systems._sensitivities import parameter_neighbors
from skuq._utils._differences import difference_quotients
from skuq._utils._outputs import is_constant
from skuq._utils._typing import Array
from skuq.statistics import Lines, Response

_STEP = 1e-4  # of differences: a smooth kernel's predictions lose half their digits to rounding
_POINTS_PER_LINE = 4  # in the sample for moments, which then costs a tenth as much as the lines
_WIDENING = 0.4  # over the root of the dimension: enough to meet a long tail, with weights that stay nearly even
_POINTS_PER_DIMENSION = 4  # with fewer, a sample's covariance cannot be corrected


class Slice:
    """An emulator at fixed parameters, as a function of the inputs' normal scores. Its results are jets."""

    def __init__(self, emulator: SystemEmulator, s: Array, n_lines: int, derivatives: bool = False) -> None:
        self._emulator = emulator
        self._system = emulator.system
        self._s = s
        self._n_lines = n_lines
        self._derivatives = derivatives
        self._lines: dict[Output, Lines] = {}

    def arguments(self, U: Array) -> Array:
        """Return the parameters and the inputs, (n, k + d), at normal points (n, d)."""
        return arguments(self._system, self._s, U)

    def sample(self, seed: int = 0) -> tuple[Array, Array]:
        """Return normal points (n, d) from which to take moments, and their weights (n,)."""
        return moment_sample(_POINTS_PER_LINE * self._n_lines, len(self._system.input_names), seed)

    def moments(self, output: Output) -> tuple[Array, Array]:
        """Return an output's mean and variance."""
        _, weights = self.sample()
        jets = self._sampled_jets[:, self._emulator.outputs.index(output)]
        mean = weights @ jets
        variance = (weights * (jets[:, 0] - mean[0])) @ (jets - mean)
        variance[1:] *= 2
        return mean, np.zeros_like(variance) if is_constant(mean[0], variance[0]) else variance

    def lines(self, output: Output) -> Lines:
        """Return an output's distribution."""
        if output not in self._lines:
            self._lines[output] = Lines(
                lambda U: self._emulator.mean(self.arguments(U), output),
                lambda U: self._jets(U, output)[:, 0],
                joint_at(self._system, self._s).is_continuous,
                self._n_lines,
            )
        return self._lines[output]

    @cached_property
    def _sampled_jets(self) -> Array:
        return self._jets(self.sample()[0], None)

    def _jets(self, U: Array, output: Output | None) -> Array:
        """Return the jets of all m outputs or of one, (n, m, 1) or (n, m, 1 + k), with the normal scores held fixed."""
        Z = self.arguments(U)
        y = self._emulator.mean(Z, output)
        if not self._derivatives:
            return y[..., None]
        ends = parameter_neighbors(self._system, self._s, _STEP)
        if is_inserted(self._system):
            moved = np.vstack([arguments(self._system, end, U) for end in ends])
        else:
            moved = np.hstack([ends.repeat(len(U), axis=0), np.tile(Z[:, len(ends) :], (len(ends), 1))])
        changes = self._emulator.mean(moved, output).reshape(len(ends), *y.shape) - y
        return np.dstack([y, difference_quotients(changes, self._s, ends)])


class EmulatedAnalysis(Analysis):
    """Measures of an emulator, which must not be fitted again while this is in use."""

    def __init__(self, emulator: SystemEmulator, measures: Sequence[Measure], n_lines: int) -> None:
        super().__init__(emulator.system, measures)
        self.emulator = emulator
        self.n_lines = n_lines
        self.local_system = StandIn(self.system, lambda S, X: emulator.mean(np.hstack([S, X])), emulator.outputs)
        self.local_system.difference_step = _STEP

    def values(self, s: Array) -> Array:
        if self.emulator.may_fail(arguments(self.system, s, np.zeros((1, len(self.system.input_names))))).any():
            raise FailedRuns(f"The model fails around the parameters {named_parameters(self.system, s)}.")
        return super().values(s)

    def response(self, s: Array, output: Output, derivatives: bool = False) -> Response:
        raise ValueError("An emulator's measures come from its slices.")

    def _point(self, s: Array, derivatives: bool) -> AnalysisPoint:
        return _EmulatedPoint(self, s, derivatives)


class _EmulatedPoint(AnalysisPoint):
    def __init__(self, analysis: EmulatedAnalysis, s: Array, derivatives: bool) -> None:
        super().__init__(analysis, s, derivatives)
        assert analysis.n_lines is not None
        self._slice = Slice(analysis.emulator, s, analysis.n_lines, derivatives)

    def moments(self, output: Output) -> tuple[Array, Array]:
        return self._slice.moments(output)

    def lines(self, output: Output) -> Lines:
        return self._slice.lines(output)


@lru_cache(maxsize=32)
def moment_sample(n_points: int, n_dims: int, seed: int = 0) -> tuple[Array, Array]:
    """Return at least so many normal points (n, d) and weights (n,), whose first three moments are exact."""
    if not n_dims:
        return np.empty((1, 0)), np.ones(1)
    spread = 1 + _WIDENING / np.sqrt(n_dims)
    half = spread * normal_sample(max(n_points, _POINTS_PER_DIMENSION * n_dims) // 2, n_dims, seed)
    U = np.vstack([half, -half])  # which makes the odd moments vanish
    weights = special.softmax((spread**-2 - 1) * np.square(U).sum(axis=1) / 2)
    variances, axes = np.linalg.eigh((U.T * weights) @ U)
    return U @ (axes / np.sqrt(variances)) @ axes.T, weights
