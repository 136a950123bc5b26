"""Analyses that fit no surrogate. The optimisers correct them into models of the full analysis."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from skuq._polynomials import Expansion, MultiIndices
from skuq._systems._algebra import Measure, Sum, as_sum
from skuq._systems._analysis import Analysis, AnalysisPoint
from skuq._systems._measures import Deterministic
from skuq._systems._model import Output, ParametricModel
from skuq._systems._random_inputs import standard_normals
from skuq._utils._typing import Array
from skuq.inputs import Joint, joint_of
from skuq.statistics import Response


class ExactAnalysis(Analysis):
    """The terms of some measures that are functions of the parameters alone. It makes no runs."""

    def __init__(self, system: ParametricModel, measures: Sequence[Measure]) -> None:
        super().__init__(system, [_deterministic_part(measure) for measure in measures])

    def response(self, s: Array, output: Output, derivatives: bool = False) -> Response:
        raise ValueError("Deterministic terms have no response.")


class NominalAnalysis(Analysis):
    """Measures of a model whose inputs stay at their nominal values. Those that take only a few runs are exact."""

    def response(self, s: Array, output: Output, derivatives: bool = False) -> Response:
        raise ValueError("Inputs that do not vary have no response.")

    def _point(self, s: Array, derivatives: bool) -> AnalysisPoint:
        return _NominalPoint(self, s, derivatives)


class _NominalPoint(AnalysisPoint):
    @property
    def is_random(self) -> bool:
        return False


class MeanValueAnalysis(Analysis):
    """Measures of the model linearised in the standard normal variables, at the nominal inputs."""

    def response(self, s: Array, output: Output, derivatives: bool = False) -> Response:
        point = AnalysisPoint(self, s, derivatives)
        d = len(self.system.input_names)
        # The first orthonormal Hermite polynomial is the variable itself, so the slopes are the linear coefficients.
        constant_and_linear = MultiIndices.from_dense(np.vstack([np.zeros(d), np.eye(d)]))
        coef = np.vstack([point.nominal(output), point.input_slopes(output)])
        return Response(Expansion.from_terms(self._normals.families, constant_and_linear, coef), self._normals)

    @cached_property
    def _normals(self) -> Joint:
        return joint_of(standard_normals(self.system.input_names))


def _deterministic_part(measure: Measure) -> Sum:
    return Sum(tuple((weight, term) for weight, term in as_sum(measure).terms if isinstance(term, Deterministic)))
