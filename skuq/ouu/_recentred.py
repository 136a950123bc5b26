"""Zein's analysis: one regression around a point, which gives the measures at every point nearby."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from sklearn.base import clone

from skuq._systems import (
    Analysis,
    CombinedAnalysis,
    Measure,
    StandIn,
    System,
    UncertainAnalysis,
    box_center,
    inputs_at,
    is_augmented,
    joined_inputs,
    joint_at,
    moves_masses,
    parameter_scales,
    probe_points,
    run_model,
)
from skuq._utils._typing import Array
from skuq.designs import Design, DOptimal, fitted_design
from skuq.inputs import Discrete, Inputs, Marginal, Nataf
from skuq.surrogates import PolynomialChaos


class _Scores(Design):
    """The points that have given normal scores. One design then serves everywhere, which keeps the measures smooth."""

    def __init__(self, inputs: Any = None, *, scores: Any = None) -> None:
        self.inputs = inputs
        self.scores = scores

    def _build(self, X: Array | None) -> tuple[Array, Array]:
        return self.inputs_._joint.from_normal(self.scores), np.full(len(self.scores), 1 / len(self.scores))


class RecentredAnalysis(UncertainAnalysis):
    """A regression at each point, which `around` extends to the points nearby.

    A parameter that only sets distributions needs no more runs: those made lie around its other values too, only
    off-centre. Every other parameter is varied over a window, as in a combined expansion.
    """

    def __init__(
        self, system: System, measures: Sequence[Measure], degree: int, design: Design | None, seed: int
    ) -> None:
        self.system, self._polynomial = system, PolynomialChaos(degree=degree, solver="lstsq")
        self._varied = is_augmented(system) if _can_recentre(system) else np.ones(len(system.bounds), dtype=bool)
        s, k = box_center(system), np.count_nonzero(self._varied)
        inputs = (
            CombinedAnalysis(system, [], self._polynomial).inputs if k == len(s) else self._inputs(s, system.bounds)
        )
        self._scores = _design_scores(design, inputs, degree, 1 if k else 2, seed)
        super().__init__(
            system,
            measures,
            clone(self._polynomial).set_params(design=_Scores(scores=self._scores[:, k:])),
            all_outputs=True,
        )
        self._latest: dict[tuple[bytes, float], Analysis] = {}

    @property
    def has_window(self) -> bool:
        """Whether any parameter is varied."""
        return bool(self._varied.any())

    def around(self, s: Array, radius: float) -> Analysis:
        """Return an analysis that is good near s. The window narrows with a trust region's radius, in stages."""
        width = float(np.clip(4.0 ** np.floor(np.log2(radius) / 2), 1e-6, 0.1))
        if (key := (s.tobytes(), width * self.has_window)) not in self._latest:
            (low, high), half = self.system.bounds.T, width * parameter_scales(self.system, s)
            middle = np.clip(s, low + half, high - half)
            window = np.clip([middle - half, middle + half], low, high).T
            self._latest = {key: self._combined(s, window) if self._varied.all() else self._recentred(s, window)}
        return self._latest[key]

    def _inputs(self, s: Array, window: Array) -> Inputs:
        random, names = inputs_at(self.system, s), np.array(self.system.parameter_names)[self._varied].tolist()
        return joined_inputs(names, window[self._varied], random) if names else random

    def _extend(self, s: Array, inputs: Inputs, run: Callable[[Array], Array]) -> Any:
        """Run the design with the parameters, its leading variables, varied; and fit to it and to the runs at s."""
        points, k = inputs._joint.from_normal(self._scores), np.count_nonzero(self._varied)
        central = np.hstack([np.tile(s[self._varied], (len(points), 1)), points[:, k:]])
        if len(inputs) == k:
            y = fitted = np.tile(self.nominal(s), (len(points), 1))
        else:
            fit = self.fit_at(s)
            y, fitted = fit.runs.y, fit.surrogate.predict(fit.runs.X).reshape(len(points), -1)
        # The parameters' terms would soak up the truncation error in the inputs, and magnify it beyond the window.
        # The runs at s have measured that error, point by point, so it is taken out.
        values = np.vstack([run(points) - (y - fitted), fitted])
        return clone(self._polynomial).set_params(inputs=inputs).fit(np.vstack([points, central]), values)

    def _combined(self, s: Array, window: Array) -> Analysis:
        analysis = CombinedAnalysis(self.system, self.measures, self._polynomial, window)
        if self.outputs:
            analysis.surrogate = self._extend(s, analysis.inputs, lambda points: analysis.run(points, False)[0])
        return analysis

    def _recentred(self, s: Array, window: Array) -> Analysis:
        system, varied, k = self.system, self._varied, np.count_nonzero(self._varied)
        if not self.outputs:
            return self

        def run(points: Array) -> Array:
            S = np.tile(s, (len(points), 1))
            S[:, varied] = points[:, :k]
            return run_model(system, np.clip(S, *system.bounds.T), points[:, k:], self.outputs)

        fit = self._extend(s, self._inputs(s, window), run) if k else self.fit_at(s).surrogate

        def predict(S: Array, X: Array) -> Array:
            return fit.predict(np.hstack([S[:, varied], X]))

        # The polynomial is expanded again for each distribution, which is exact for a change of place or scale.
        again = self._template.unfitted(None)
        return UncertainAnalysis(StandIn(system, predict, self.outputs), self.measures, again)


def _design_scores(design: Design | None, inputs: Inputs, degree: int, oversampling: int, seed: int) -> Array:
    """Return the normal scores of a design's points, (n, d), checking that they are enough for the degree."""
    n_terms = inputs._truncation(degree).count()
    if design is None:
        design = DOptimal(n_samples=oversampling * n_terms)
    elif not isinstance(design, Design) or design.inputs is not None:
        raise ValueError(f"design must be a design without inputs, such as DOptimal(n_samples=20); got {design!r}.")
    design = clone(design)
    if getattr(design, "random_state", 0) is None:
        design.set_params(random_state=seed)
    if isinstance(design, DOptimal):
        design.set_params(degree=degree)
    points = fitted_design(design, inputs).points_
    if len(points) < n_terms:
        raise ValueError(
            f"The design has {len(points)} points, but degree {degree} in {len(inputs)} variables has {n_terms} "
            "terms. Add points, or name the parameters that only set distributions in the system's inserted_only."
        )
    return inputs._joint.to_normal(points)


def _can_recentre(system: System) -> bool:
    """Say whether a polynomial for the inputs at one point can be evaluated on the inputs at any other."""
    if not system.inserted_only or moves_masses(system):
        return False
    joints: list[Any] = [joint_at(system, s) for s in probe_points(system)]

    def domain(marginal: Marginal, basis: str) -> Any:
        if isinstance(marginal, Discrete):
            return marginal.values.tolist()
        if basis == "normal" and marginal.kind in ("normal", "lognormal"):
            return marginal.support
        # Any other map through a distribution gives out in the tails, so the distribution must stay put.
        return basis == "native" or marginal.from_normal(np.array([-1.0, 0.0, 1.0])).tolist()

    if not all(isinstance(joint, Nataf) for joint in joints):
        return False
    domains = [list(map(domain, joint.marginals, joint.bases)) for joint in joints]
    return all(other == domains[0] for other in domains)
