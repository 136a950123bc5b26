"""Measures from one expansion in the parameters and the random inputs together (Eldred's eqs. 42 to 47)."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from skuq._polynomials import Expansion
from skuq._systems._algebra import Measure
from skuq._systems._analysis import Analysis
from skuq._systems._model import (
    Output,
    ParametricModel,
    StandIn,
    has_gradient,
    inputs_at,
    is_inserted,
    run_with_gradients,
)
from skuq._systems._random_inputs import joint_at, moves_masses, standard_normals
from skuq._systems._sections import FactoredBasis, SampledResponse, Section
from skuq._systems._template import SurrogateTemplate
from skuq._systems._uncertain import UncertainAnalysis
from skuq._utils._typing import Array
from skuq._utils._validation import check_option
from skuq.inputs import Inputs, inputs_from_joint, joint_of, side_by_side
from skuq.statistics import Response
from skuq.surrogates import get_result


class CombinedAnalysis(Analysis):
    """One surrogate over a box (k, 2) of parameters, by default their bounds. It is fitted when first needed.

    The surrogate's `inputs` are the parameters, uniform on the box, and then reference variables: the random inputs
    as they are at the middle of the box. Where the parameters are inserted, a point of the reference variables stands
    for the inputs that have the same normal scores.
    """

    def __init__(
        self, system: ParametricModel, measures: Sequence[Measure], surrogate: Any, box: Array | None = None
    ) -> None:
        super().__init__(system, measures)
        self._template = SurrogateTemplate(surrogate, system)
        if moves_masses(system):
            raise ValueError("A combined expansion cannot follow parameters that set a discrete input's probabilities.")
        self._box = system.bounds if box is None else box
        self._reference = inputs_at(system, self._box.mean(axis=1)) if system.input_names else None
        self._is_mapped = is_inserted(system)  # whether the reference variables differ from the inputs
        if self._reference is not None and joint_of(self._reference).normal_correlation is None:
            # Only a Gaussian copula can be joined to the parameters, so the normal scores themselves serve.
            self._reference = standard_normals(system.input_names)
            self._is_mapped = True
        self._factored: FactoredBasis | None = None
        self.inputs = joined_inputs(system.parameter_names, self._box, self._reference)
        self.local_system = StandIn(system, self._predict, self.outputs)

    @cached_property
    def surrogate(self) -> Any:
        """The fitted surrogate, with one output for each of `outputs`."""
        # The model's gradient is in the inputs, which is of no use to a fit in other variables.
        offers_gradients = has_gradient(self.system) and not self._is_mapped
        return self._template.fit(self.inputs, self.run, offers_gradients)

    def run(self, points: Array, gradients: bool) -> tuple[Array, Any]:
        """Run the model at points (n, k + d) of `inputs`, as a `Runner`."""
        k = len(self._box)
        S = np.clip(points[:, :k], *self._box.T)  # rounding may take a node on a face outside the box
        X = self._map_scores(S, points[:, k:], to_inputs=True)
        return run_with_gradients(self.system, S, X, self.outputs, gradients)

    def response(self, s: Array, output: Output, derivatives: bool = False) -> Response:
        assert self._reference is not None
        joint = joint_of(self._reference)
        j = self.outputs.index(output)
        whole = get_result(self.surrogate).response().representation.select(slice(j, j + 1))
        half_width = np.ptp(self._box, axis=1) / 2
        t = (s - self._box.mean(axis=1)) / half_width  # the parameters' standard variables, on [-1, 1]
        scales = 1 / half_width if derivatives else np.empty(0)
        if not isinstance(whole, Expansion):
            return SampledResponse(Section(whole, t, scales), joint)
        if self._factored is None:  # all the outputs share one basis
            self._factored = FactoredBasis(whole.basis, len(s))
        return Response(self._factored.section(whole.coef, t, scales), joint)

    def _predict(self, S: Array, X: Array) -> Array:
        """Evaluate the surrogate at parameters S (n, k) and at inputs X (n, d) in their physical units."""
        return self.surrogate.predict(np.hstack([S, self._map_scores(S, X, to_inputs=False)]))

    def _map_scores(self, S: Array, X: Array, to_inputs: bool) -> Array:
        """Map the reference variables X (n, d) to the inputs at each row's parameters S (n, k), or back."""
        if self._reference is None or not self._is_mapped:
            return X
        reference = joint_of(self._reference)
        mapped = np.empty_like(X)
        distinct, groups = np.unique(S, axis=0, return_inverse=True)
        for i, s in enumerate(distinct):
            rows = groups.ravel() == i
            local = joint_at(self.system, s)
            if to_inputs:
                mapped[rows] = local.from_normal(reference.to_normal(X[rows]))
            else:
                mapped[rows] = reference.from_normal(local.to_normal(X[rows]))
        return mapped


def make_analysis(
    system: ParametricModel, measures: Sequence[Measure], surrogate: Any, expansion: str, box: Array | None = None
) -> Analysis:
    """Return the analysis that an `expansion` option names. No run is made yet."""
    check_option("expansion", expansion, ("uncertain", "combined"))
    if expansion == "combined":
        return CombinedAnalysis(system, measures, surrogate, box)
    return UncertainAnalysis(system, measures, surrogate)


def joined_inputs(names: Sequence[str], box: Array, random: Inputs | None) -> Inputs:
    """Return parameters that are uniform on a box (k, 2), followed by any random inputs with a Gaussian copula."""
    taken = random.names if random else ()  # an inserted parameter may have the name of the input that it sets
    labels = [f"{name} (parameter)" if name in taken else name for name in names]
    uniforms = Inputs({label: stats.uniform(low, high - low) for label, (low, high) in zip(labels, box, strict=True)})
    if random is None:
        return uniforms
    return inputs_from_joint(side_by_side(joint_of(uniforms), joint_of(random)), named=True)
