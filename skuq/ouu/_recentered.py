"""Zein's analysis: one regression around a point, which gives the measures at every point nearby."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from sklearn.base import clone

from skuq._systems import (
    Analysis,
    CombinedAnalysis,
    Measure,
    ParametricModel,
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
from skuq.inputs import Discrete, Inputs, Joint, joint_of, truncation_for
from skuq.surrogates import PolynomialChaos

# A window's half-width, relative to each parameter's scale.
_WIDEST_WINDOW = 0.1  # a polynomial of low degree has poor slopes at the middle of a wider one
_NARROWEST_WINDOW = 1e-6  # the default difference step, below which rounding spoils the slopes

_TELLTALE_SCORES = np.array([-1.0, 0.0, 1.0])  # their quantiles move with a distribution's place, scale or skew


class _ScoreDesign(Design):
    """The points that have given normal scores. One design then serves everywhere, which keeps the measures smooth."""

    def __init__(self, inputs: Any = None, *, scores: Any = None) -> None:
        self.inputs = inputs
        self.scores = scores

    def _build(self, X: Array | None) -> tuple[Array, Array]:
        n = len(self.scores)
        return joint_of(self.inputs_).from_normal(self.scores), np.full(n, 1 / n)


class RecenteredAnalysis(UncertainAnalysis):
    """A regression at each point, which `around` extends to the points nearby.

    A parameter that only sets distributions needs no more runs: those made lie around its other values too, only
    off-centre. Every other parameter is varied over a window, as in a combined expansion. The design's variables are
    the varied parameters and then the random inputs.
    """

    def __init__(
        self, system: System, measures: Sequence[Measure], degree: int, design: Design | None, seed: int
    ) -> None:
        k = len(system.bounds)
        self._polynomial = PolynomialChaos(degree=degree, solver="lstsq")
        self._is_varied = is_augmented(system) if _can_recenter(system) else np.ones(k, dtype=bool)
        self._n_varied = np.count_nonzero(self._is_varied)
        if self._is_varied.all():
            variables = CombinedAnalysis(system, [], self._polynomial).inputs
        else:
            variables = _design_variables(system, self._is_varied, box_center(system), system.bounds)
        # Two runs for each term. With a window each point is run twice, once at its middle.
        points_per_term = 1 if self.has_window else 2
        self._scores = _design_scores(design, variables, degree, points_per_term, seed)

        of_inputs = _ScoreDesign(scores=self._scores[:, self._n_varied :])
        super().__init__(system, measures, clone(self._polynomial).set_params(design=of_inputs), all_outputs=True)
        self._latest: dict[tuple[bytes, float], Analysis] = {}  # one analysis at most, by its point and window

    @property
    def has_window(self) -> bool:
        """Whether any parameter is varied."""
        return bool(self._is_varied.any())

    def around(self, s: Array, radius: float) -> Analysis:
        """Return an analysis that is good near s, for a trust region of some radius."""
        # Each new window costs runs, so it follows the radius only in stages: the power of 4 at or below it.
        stage = 4.0 ** np.floor(np.log2(radius) / 2)
        half_width = float(np.clip(stage, _NARROWEST_WINDOW, _WIDEST_WINDOW))
        key = (s.tobytes(), half_width if self.has_window else 0.0)
        if key not in self._latest:
            window = self._window(s, half_width)
            analysis = self._combined(s, window) if self._is_varied.all() else self._recentered(s, window)
            analysis.expects_gradients = analysis is not self
            self._latest = {key: analysis}
        return self._latest[key]

    def _window(self, s: Array, half_width: float) -> Array:
        """Return a box (k, 2) around s. At a bound it is shifted inwards, so that it keeps its width."""
        low, high = self.system.bounds.T
        half = half_width * parameter_scales(self.system, s)
        middle = np.clip(s, low + half, high - half)
        return np.clip([middle - half, middle + half], low, high).T

    def _combined(self, s: Array, window: Array) -> Analysis:
        """Return the analysis near s if every parameter is varied."""
        analysis = CombinedAnalysis(self.system, self.measures, self._polynomial, window)
        if self.outputs:
            analysis.surrogate = self._fit_window(s, analysis.inputs, lambda points: analysis.run(points, False)[0])
        return analysis

    def _recentered(self, s: Array, window: Array) -> Analysis:
        """Return the analysis near s if some parameters are not varied: a polynomial takes the model's place."""
        if not self.outputs:
            return self
        system = self.system

        def run(points: Array) -> Array:
            S = np.tile(s, (len(points), 1))
            S[:, self._is_varied] = points[:, : self._n_varied]
            return run_model(system, np.clip(S, *system.bounds.T), points[:, self._n_varied :], self.outputs)

        if self.has_window:
            polynomial = self._fit_window(s, _design_variables(system, self._is_varied, s, window), run)
        else:
            polynomial = self.fit_at(s).surrogate

        def predict(S: Array, X: Array) -> Array:
            return polynomial.predict(np.hstack([S[:, self._is_varied], X]))

        # The polynomial is expanded again for each distribution, which is exact for a change of place or scale.
        return UncertainAnalysis(StandIn(system, predict, self.outputs), self.measures, self._template.unfitted(None))

    def _fit_window(self, s: Array, variables: Inputs, run: Callable[[Array], Array]) -> PolynomialChaos:
        """Run the design with the parameters varied, and fit one polynomial to those runs and to the runs at s."""
        points = joint_of(variables).from_normal(self._scores)
        n = len(points)
        points_at_s = np.hstack([np.tile(s[self._is_varied], (n, 1)), points[:, self._n_varied :]])
        if self.system.input_names:
            fit = self.fit_at(s)
            fitted_at_s = fit.surrogate.predict(fit.runs.X).reshape(n, -1)
            residuals = fit.runs.y - fitted_at_s
        else:
            fitted_at_s = np.tile(self.nominal(s), (n, 1))
            residuals = np.zeros_like(fitted_at_s)
        # The parameters' terms would soak up the truncation error in the inputs, and magnify it beyond the window.
        # The runs at s have measured that error, point by point, so it is taken out.
        y = np.vstack([run(points) - residuals, fitted_at_s])
        return clone(self._polynomial).set_params(inputs=variables).fit(np.vstack([points, points_at_s]), y)


def _design_variables(system: ParametricModel, is_varied: Array, s: Array, window: Array) -> Inputs:
    """Return the varied parameters, uniform on their sides of a window (k, 2), and then the random inputs at s."""
    random = inputs_at(system, s)
    if not is_varied.any():
        return random
    names = np.array(system.parameter_names)[is_varied].tolist()
    return joined_inputs(names, window[is_varied], random)


def _design_scores(design: Design | None, variables: Inputs, degree: int, points_per_term: int, seed: int) -> Array:
    """Return the normal scores of a design's points, one to a row, checking that they are enough for the degree."""
    n_terms = truncation_for(variables, degree).count()
    if design is None:
        design = DOptimal(n_samples=points_per_term * n_terms)
    elif not isinstance(design, Design) or design.inputs is not None:
        raise ValueError(f"design must be a design without inputs, such as DOptimal(n_samples=20); got {design!r}.")
    design = clone(design)
    if getattr(design, "random_state", 0) is None:
        design.set_params(random_state=seed)
    if isinstance(design, DOptimal):
        design.set_params(degree=degree)
    points = fitted_design(design, variables).points_
    if len(points) < n_terms:
        raise ValueError(
            f"The design has {len(points)} points, but degree {degree} in {len(variables)} variables has {n_terms} "
            "terms. Add points, or name the parameters that only set distributions in the system's inserted_only."
        )
    return joint_of(variables).to_normal(points)


def _can_recenter(system: System) -> bool:
    """Say whether a polynomial for the inputs at one point can be evaluated on the inputs at any other."""
    if not system.inserted_only or moves_masses(system):
        return False
    joints = [joint_at(system, s) for s in probe_points(system)]
    if any(joint.normal_correlation is None for joint in joints):  # other maps cannot be judged one input at a time
        return False
    at_center, *elsewhere = map(_domains, joints)
    return all(domains == at_center for domains in elsewhere)


def _domains(joint: Joint) -> list[Any]:
    """Describe where each input's standard variable is defined. A polynomial carries over if this does not change."""
    domains: list[Any] = []
    for i, basis in enumerate(joint.bases):
        marginal = joint.marginal(i)
        assert marginal is not None
        if isinstance(marginal, Discrete):
            domains.append(marginal.values.tolist())
        elif basis == "native":  # a linear map, which holds everywhere
            domains.append(None)
        elif basis == "normal" and marginal.kind in ("normal", "lognormal"):  # a formula, exact on all its support
            domains.append(marginal.support)
        else:  # any other map through a distribution gives out in the tails, so the distribution must stay put
            domains.append(marginal.from_normal(_TELLTALE_SCORES).tolist())
    return domains
