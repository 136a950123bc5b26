"""Measures from one expansion in the parameters and the random inputs together (Eldred's eqs. 42 to 47)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats
from scipy.linalg import block_diag

from skuq._polynomials import Basis, Expansion, MultiIndices, sum_rows
from skuq._systems._algebra import Measure
from skuq._systems._analysis import Analysis, standard_normals
from skuq._systems._system import Output, System
from skuq._systems._uncertain import SurrogateTemplate, UncertainAnalysis
from skuq._utils._typing import Array
from skuq._utils._validation import check_option
from skuq.inputs import Inputs, Nataf
from skuq.statistics import Representation, Response


def make_analysis(
    system: System, measures: Sequence[Measure], surrogate: Any, expansion: str, box: Array | None = None
) -> Analysis:
    """Return the analysis that an `expansion` option names. No run is made yet."""
    check_option("expansion", expansion, ("uncertain", "combined"))
    if expansion == "combined":
        return CombinedAnalysis(system, measures, surrogate, box)
    return UncertainAnalysis(system, measures, surrogate)


def joined_inputs(names: Sequence[str], box: Array, random: Inputs | None) -> Inputs:
    """Return parameters that are uniform on a box (k, 2), followed by random inputs with a Nataf model."""
    taken = random.names if random else ()
    labels = [f"{name} (parameter)" if name in taken else name for name in names]
    uniforms = Inputs({label: stats.uniform(a, b - a) for label, (a, b) in zip(labels, box, strict=True)})
    if random is None:
        return uniforms
    first, second = uniforms._joint, random._joint
    assert isinstance(first, Nataf) and isinstance(second, Nataf)
    cholesky = None if second.cholesky is None else block_diag(np.eye(len(box)), second.cholesky)
    joint = Nataf(first.names + second.names, first.marginals + second.marginals, first.bases + second.bases, cholesky)
    return Inputs._from_joint(joint, named=True)


class CombinedAnalysis(Analysis):
    """One surrogate over a box (k, 2) of parameters, by default their bounds. It is fitted when first needed.

    Its random variables are the inputs at the middle of the box. Inserted parameters carry each of its points to
    the one with the same normal scores.
    """

    def __init__(self, system: System, measures: Sequence[Measure], surrogate: Any, box: Array | None = None) -> None:
        super().__init__(system, measures)
        self._recipe, self._box = SurrogateTemplate(surrogate, system), system.bounds if box is None else box
        if system._moves_masses:
            raise ValueError("A combined expansion cannot follow parameters that set a discrete input's probabilities.")
        self._random = system._inputs_at(self._box.mean(axis=1)) if system.input_names else None
        self._is_carried = system._is_inserted
        if self._random is not None and not isinstance(self._random._joint, Nataf):
            self._random, self._is_carried = standard_normals(system.input_names), True
        self.inputs = joined_inputs(system.parameter_names, self._box, self._random)
        self.local_system = system._with_model(self._predict, self.outputs)

    @cached_property
    def surrogate(self) -> Any:
        """The fitted surrogate, with one output for each of `outputs`."""
        return self._recipe.fit(self.inputs, self.run, gradients=self.system._has_gradient and not self._is_carried)

    def response(self, s: Array, output: Output, derivatives: bool = False) -> Response:
        assert self._random is not None
        j, half = self.outputs.index(output), np.ptp(self._box, axis=1) / 2
        whole = self.surrogate._response().representation.select(slice(j, j + 1))
        t, scales = (s - self._box.mean(axis=1)) / half, 1 / half if derivatives else np.empty(0)
        if not isinstance(whole, Expansion):
            return _SampledResponse(_Section(whole, t, scales), self._random._joint)
        of_parameters, of_inputs, groups = self._factors
        factors = [of_parameters.matrix(t[None])[0]]
        factors += [scale * of_parameters.matrix(t[None], (i,))[0] for i, scale in enumerate(scales)]
        coef = sum_rows(groups, len(of_inputs), whole.coef * np.transpose(factors))
        return Response(Expansion(of_inputs, coef), self._random._joint)

    @cached_property
    def _factors(self) -> tuple[Basis, Basis, Array]:
        """Each term's factor in the parameters, the distinct factors in the inputs, and which of those it has."""
        basis, k = self.surrogate._response().representation.basis, len(self._box)
        degrees = basis.indices.to_dense()
        distinct, groups = MultiIndices.from_dense(degrees[:, k:]).unique()
        of_parameters = Basis(basis.families[:k], MultiIndices.from_dense(degrees[:, :k]))
        return of_parameters, Basis(basis.families[k:], distinct), groups

    def run(self, points: Array, gradients: bool) -> tuple[Array, Any]:
        """Run the model at points of `inputs`."""
        S, X = np.clip(points[:, : len(self._box)], *self._box.T), points[:, len(self._box) :]
        return self.system._run(S, self._carry(S, X, outwards=True), self.outputs, gradients)

    def _predict(self, S: Array, X: Array) -> Array:
        return self.surrogate.predict(np.hstack([S, self._carry(S, X, outwards=False)]))

    def _carry(self, S: Array, X: Array, outwards: bool) -> Array:
        """Map the surrogate's random variables to the inputs at each row's parameters, or back."""
        if self._random is None or not self._is_carried:
            return X
        carried, (distinct, groups) = np.empty_like(X), np.unique(S, axis=0, return_inverse=True)
        for i, s in enumerate(distinct):
            source, target = [self._random._joint, self.system._inputs_at(s)._joint][:: 1 if outwards else -1]
            rows = groups.ravel() == i
            carried[rows] = target.from_normal(source.to_normal(X[rows]))
        return carried


@dataclass(frozen=True, eq=False)
class _Section:
    """The jet of any representation whose leading variables are held at `t`; `scales` convert its derivatives."""

    whole: Representation
    t: Array
    scales: Array

    @property
    def n_outputs(self) -> int:
        return 1 + len(self.scales)

    def select(self, outputs: slice) -> "_Section":
        assert not outputs.start, "the derivatives are never wanted without the value"
        return replace(self, scales=self.scales[: len(range(self.n_outputs)[outputs]) - 1])

    def evaluator(self, n_points: int) -> Callable[[Array], Array]:
        evaluate, k = self.whole.evaluator(n_points), len(self.scales)

        def jets(points: Array) -> Array:
            points = self._complete(points)
            slopes = self.whole.gradient(points)[:, 0, :k] * self.scales if k else points[:, :0]
            return np.hstack([evaluate(points), slopes])

        return jets

    def gradient(self, points: Array) -> Array:
        return self.whole.gradient(self._complete(points))[..., len(self.t) :]

    def _complete(self, points: Array) -> Array:
        return np.hstack([np.tile(self.t, (len(points), 1)), points])


class _SampledResponse(Response):
    """A response whose moments are sampled at every step of a search, and so from fewer points."""

    @property
    def n_samples(self) -> int:
        return 2**13
