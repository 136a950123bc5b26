"""Zein's analysis: one regression around a point, which gives the measures at every point nearby."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.base import clone

from skuq._typing import Array
from skuq.designs._base import Design, fitted_design
from skuq.designs._d_optimal import DOptimal
from skuq.designs._sampling import LatinHypercube
from skuq.inputs import Inputs
from skuq.inputs._joint import Nataf
from skuq.inputs._marginals import Discrete
from skuq.ouu._algebra import Measure
from skuq.ouu._analysis import Analysis
from skuq.ouu._combined import CombinedAnalysis, joined_inputs
from skuq.ouu._system import Output, System
from skuq.ouu._uncertain import UncertainAnalysis
from skuq.statistics._response import Response
from skuq.surrogates._chaos import PolynomialChaos

Fitter = Callable[[Inputs, Array, Callable[[Array], Array]], PolynomialChaos]

_WINDOW = 0.02  # how far the design varies a parameter each way, in its own lengths


class RecentredAnalysis(Analysis):
    """At each point, the measures of a polynomial that is fitted to one design around that point.

    A parameter that only sets distributions needs no variable of its own: the runs lie around its other values
    too, only off-centre. Every other parameter is varied over a narrow window, as in a combined expansion.
    """

    def __init__(
        self, system: System, measures: Sequence[Measure], degree: int, design: Design | None, seed: int
    ) -> None:
        super().__init__(system, measures)
        self._varied = system._is_augmented if _can_recentre(system) else np.ones(len(system.bounds), dtype=bool)
        self._polynomial, self._around = PolynomialChaos(degree=degree, solver="lstsq"), dict[bytes, Analysis]()
        s = system._centre
        inputs = self._combined(s).inputs if self._varied.all() else self._inputs(s)
        n_terms = inputs._truncation(degree).count()
        if design is None:
            design = DOptimal(n_samples=n_terms * (1 if self._varied.any() else 2))
        elif not isinstance(design, Design) or design.inputs is not None:
            raise ValueError(f"design must be a design without inputs, such as DOptimal(n_samples=20); got {design!r}.")
        design = clone(design)
        if getattr(design, "random_state", 0) is None:
            design.set_params(random_state=seed)
        if isinstance(design, DOptimal):
            design.set_params(degree=degree)
        # Normal scores let one design serve at every point, which keeps the measures smooth.
        self._scores = inputs._joint.to_normal(fitted_design(design, inputs).points_)
        if len(self._scores) < n_terms:
            raise ValueError(
                f"The design has {len(self._scores)} points, but degree {degree} in {len(inputs)} variables has "
                f"{n_terms} terms. Add points, or name the parameters that only set distributions in inserted_only."
            )

    def around(self, s: Array) -> Analysis:
        """Return the analysis, good near s, that comes from running the design there."""
        if (key := s.tobytes()) not in self._around:
            analysis = self._combined(s) if self._varied.all() else self._recentred(s)
            analysis.is_quiet, analysis.doubts = True, self.doubts
            self._around[key] = analysis
        return self._around[key]

    def values(self, s: Array) -> Array:
        return self.around(s).values(s)

    def gradients(self, s: Array) -> Array:
        return self.around(s).gradients(s)

    def response(self, s: Array, output: Output, derivatives: bool = False) -> Response:
        return self.around(s).response(s, output, derivatives)

    def _window(self, s: Array) -> Array:
        """Return a box around s, pushed inside the bounds. It ignores the trust radius, so that s fixes the values."""
        low, high = self.system.bounds.T
        half = _WINDOW * self.system._lengths(s)
        middle = np.clip(s, low + half, high - half)
        return np.clip([middle - half, middle + half], low, high).T

    def _inputs(self, s: Array) -> Inputs:
        random, names = self.system._inputs_at(s), np.array(self.system.parameter_names)[self._varied].tolist()
        return joined_inputs(names, self._window(s)[self._varied], random) if names else random

    def _fit(self, inputs: Inputs, centre: Array, run: Callable[[Array], Array]) -> PolynomialChaos:
        """Run the design and fit to it. The leading variables are parameters, whose present values are `centre`."""
        points, k = inputs._joint.from_normal(self._scores), len(centre)
        polynomial = clone(self._polynomial).set_params(inputs=inputs)
        if not k:
            return polynomial.fit(points, run(points))
        # The parameters' terms would soak up the truncation error in the inputs, and magnify it beyond the window.
        # So each point is also run at the centre, where that error is measured and then taken out of both.
        points = np.vstack([points, np.hstack([np.tile(centre, (len(points), 1)), points[:, k:]])])
        y, central = run(points), slice(len(self._scores), None)
        if len(inputs) > k:
            degrees = [0] * k + [polynomial.degree] * (len(inputs) - k)
            flat = clone(polynomial).set_params(degree=degrees).fit(points[central], y[central])
            y = y - np.tile(y[central] - flat.predict(points[central]), (2, 1))
        return polynomial.fit(points, y)

    def _combined(self, s: Array) -> "_Window":
        return _Window(self.system, self.measures, self._window(s), s, self._fit)

    def _recentred(self, s: Array) -> Analysis:
        system, varied, k = self.system, self._varied, np.count_nonzero(self._varied)

        def run(points: Array) -> Array:
            S = np.tile(s, (len(points), 1))
            S[:, varied] = points[:, :k]
            return system._run(np.clip(S, *system.bounds.T), points[:, k:], self.outputs)[0]

        def predict(S: Array, X: Array, gradients: bool) -> tuple[Array, Any]:
            points = np.hstack([S[:, varied], X])
            y = fit.predict(points)
            if not gradients:
                return y, None
            slopes = np.zeros((*y.shape, len(s) + X.shape[1]))
            slopes[..., np.r_[varied, np.ones(X.shape[1], dtype=bool)]] = fit.predict_gradient(points)
            return y, slopes

        if not self.outputs:
            return UncertainAnalysis(system, self.measures, None)
        fit = self._fit(self._inputs(s), s[varied], run)
        # The polynomial is expanded again for each distribution, which is exact for a change of place or scale.
        design = LatinHypercube(n_samples=3 * len(fit.multi_indices_), random_state=0)
        again = clone(self._polynomial).set_params(design=design)
        return UncertainAnalysis(system._with_model(predict, self.outputs, gradients=True), self.measures, again)


class _Window(CombinedAnalysis):
    """A combined expansion that is fitted in the caller's way."""

    def __init__(self, system: System, measures: Sequence[Measure], box: Array, centre: Array, fit: Fitter) -> None:
        super().__init__(system, measures, PolynomialChaos(), box)
        self._centre, self._fit = centre, fit

    @cached_property
    def surrogate(self) -> Any:
        return self._fit(self.inputs, self._centre, lambda points: self._run(points, False)[0])


def _can_recentre(system: System) -> bool:
    """Say whether a polynomial for the inputs at one point can be evaluated on the inputs at any other."""
    if not system.inserted_only or system._moves_masses:
        return False
    joints = [system._inputs_at(s)._joint for s in system._probes]

    def domain(joint: Any) -> list[Any]:
        pairs = zip(joint.marginals, joint.bases, strict=True)
        return [m.values.tolist() if isinstance(m, Discrete) else basis == "native" or m.support for m, basis in pairs]

    return all(isinstance(joint, Nataf) and domain(joint) == domain(joints[0]) for joint in joints)
