"""The one trust-region loop, and the corrected low-fidelity model that it manages (Eldred's eqs. 54 to 59)."""

from collections.abc import Callable

import numpy as np

from skuq._systems import Analysis, ExactAnalysis
from skuq._utils._typing import Array
from skuq.ouu._program import CONVERGED, EXHAUSTED, INFEASIBLE, STALLED, Outcome, ScaledProblem
from skuq.ouu._search import Search

LowFidelity = Callable[[Array, float], Analysis]  # from a region's centre and radius

_ACCEPTABLE, _POOR, _GOOD = 1e-3, 0.25, 0.75  # shares of the predicted improvement
_FRESH = 3  # slopes taken within this many tolerances of the centre are not taken again


class Corrected:
    """A low-fidelity analysis plus a Taylor series of its discrepancy from the full one.

    With only the deterministic terms as low fidelity, this is a Taylor model of everything else. The series has a
    linear term if `sloped`, and a quadratic one too if `curved`.
    """

    def __init__(
        self, program: ScaledProblem, low_fidelity: LowFidelity | None, curved: bool, sloped: bool = True
    ) -> None:
        self._program, self._low_fidelity, self._curved = program, low_fidelity, curved
        self._sloped = sloped
        self._exact = self._low = program.on_cube(ExactAnalysis(program.system, program.measures))
        q, k = len(program.measures), len(program.start)
        self._centre, self._offsets, self._slopes = program.start, np.zeros(q), np.zeros((q, k))
        self._hessians = np.zeros((q, k, k))
        self._anchor: Array | None = None  # where the slopes were last matched

    def values(self, t: Array) -> Array:
        step = t - self._centre
        return self._low.values(t) + self._offsets + (self._slopes + self._hessians @ step / 2) @ step

    def gradients(self, t: Array) -> Array:
        return self._low.gradients(t) + self._slopes + self._hessians @ (t - self._centre)

    @property
    def is_first_order(self) -> bool:
        """Whether the slopes match the full analysis at the centre, as nearly as matters."""
        if self._anchor is None:
            return not self._sloped
        # Gathered curvature can be wrong enough to make steps short, and only new slopes will mend it.
        reach = 0 if self.is_curved else _FRESH * self._program.tol
        return self._program.distance(self._centre, self._anchor) <= reach

    @property
    def is_curved(self) -> bool:
        """Whether any curvature has been gathered."""
        return bool(self._hessians.any())

    def move(self, centre: Array, radius: float, slopes: bool = True) -> None:
        """Match the values at a fully analysed centre and, if asked, the slopes."""
        program, truth, low = self._program, self._program.truth, self._exact
        if self._low_fidelity is not None:
            low = program.on_cube(self._low_fidelity(centre, radius))
            if not np.isfinite(low.values(centre)).all():  # a linearised output can lack variance altogether
                low, slopes = self._exact, True
        if low.analysis is not self._low.analysis:
            self._low, self._anchor = low, None
            self._slopes[:], self._hessians[:] = 0, 0
        self._slopes = self._slopes + self._hessians @ (centre - self._centre)
        self._centre, self._offsets = centre, truth.values(centre) - low.values(centre)
        if slopes and not self.is_first_order:
            matched = truth.gradients(centre) - low.gradients(centre)
            if self._curved and self._anchor is not None:
                self._update_hessians(centre - self._anchor, matched - self._slopes)
            self._slopes, self._anchor = matched, centre

    def learn(self, t: Array) -> None:
        """Bend the model to pass through a fully analysed point that was rejected."""
        step, errors = t - self._centre, self._program.truth.values(t) - self.values(t)
        if (
            self._curved
            and np.isfinite(errors).all()
            and self._program.distance(self._centre, t) > 100 * self._program.tol
        ):
            self._hessians += 2 * errors[:, None, None] * np.outer(step, step) / (step @ step) ** 2

    def _update_hessians(self, step: Array, errors: Array) -> None:
        """Make the symmetric rank-one update, skipping a function for which it would be ill-conditioned."""
        for hessian, error in zip(self._hessians, errors, strict=True):
            if abs(error @ step) > 1e-2 * np.linalg.norm(error) * np.linalg.norm(step):
                hessian += np.outer(error, error) / (error @ step)


def trust_region(
    program: ScaledProblem,
    model: Corrected,
    radius: float,
    max_iter: int,
    warm_start: Array | None = None,
    last_radius: float = 1.0,
) -> Outcome:
    """Minimise the model within a radius, analyse the step in full, and keep it if a merit function falls.

    Where the model has no feasible point in the region, the step and the merit serve feasibility alone. After a
    warm start the model is believed, so its slopes are not matched until it has had one step. A model whose
    slopes improve as the region shrinks is not believed to have finished until the radius is `last_radius`.
    """
    t, truth, tol = program.start if warm_start is None else warm_start, program.truth, program.tol
    program.check_start(truth, t)
    program.record(t, radius)
    model.move(t, radius, slopes=warm_start is None)
    merit, n_steps = _Merit(program), 0
    while True:
        values, scales = truth.values(t), program.scales(model, t)
        trial, found = Search(program, model, t, program.region(t, radius), radius, scales, tol / 10).run(t)
        length, reach = program.distance(t, trial), np.abs((trial - t) / program.shape(t)).max()
        is_feasible, is_restoring = program.is_feasible(values, scales), found == INFEASIBLE
        predicted, slack = model.values(trial), program.slack * scales
        gain = merit.predict(values, predicted, scales, is_restoring)

        # A short step ends the search, unless it reaches feasibility, or closes the gap to a constraint.
        closes_gap = radius > tol and np.any((values < -2 * slack)[1:] & (predicted > -slack / 2)[1:])
        shortest = tol / 30 if model.is_curved and reach < radius / 2 else tol
        is_short = length <= (shortest if is_feasible and not closes_gap else program.slack / 100)
        if is_short or (is_restoring and gain < tol * min(radius, merit(values))):
            if model.is_first_order and radius <= last_radius:
                status = INFEASIBLE if not is_feasible else STALLED if found == STALLED else CONVERGED
                return Outcome(t, status, scales)
            radius = min(radius, last_radius)
            model.move(t, radius)
            continue
        if not gain > 0:  # the search of the model went astray, which is less likely in a smaller region
            radius = reach / 4
            model.move(t, radius)
            continue
        if n_steps == max_iter:
            return Outcome(t, EXHAUSTED, scales)

        n_steps += 1
        achieved = truth.values(trial)
        ratio = (merit(values) - merit(achieved)) / gain if np.isfinite(achieved).all() else -np.inf
        program.record(trial, radius, accepted=bool(ratio > _ACCEPTABLE))
        if model.is_first_order:
            radius = _next_radius(radius, reach, ratio, tol)
            if ratio <= _ACCEPTABLE:
                model.learn(trial)
        t = trial if ratio > _ACCEPTABLE else t
        model.move(t, radius)


def _next_radius(radius: float, reach: float, ratio: float, tol: float) -> float:
    if ratio < _POOR:
        return reach * (0.5 if ratio > -1 else 0.25)
    if radius > max(8 * reach, 200 * tol):  # a model that is built for the region gains from a smaller one
        return radius / 2
    return min(max(2 * reach, radius), 1.0) if ratio > _GOOD else radius


class _Merit:
    """The objective plus a penalty on the violations, both in units of a step."""

    def __init__(self, program: ScaledProblem) -> None:
        self._program, self._scales, self._penalty, self._is_restoring = program, np.empty(0), 0.0, False

    def __call__(self, values: Array) -> float:
        violation = self._violation(values)
        return violation if self._is_restoring else float(values[0] / self._scales[0] + self._penalty * violation)

    def predict(self, values: Array, predicted: Array, scales: Array, is_restoring: bool) -> float:
        """Return the gain that a step promises, after raising the penalty until feasibility is worth its price."""
        # A merit that changed at every step could go round in circles, so the scales follow only large changes.
        if not self._scales.size or np.any(np.abs(np.log(scales / self._scales)) > np.log(4)):
            self._scales, self._penalty = scales, 1.0
        self._is_restoring = is_restoring
        relief, price = self._violation(values) - self._violation(predicted), (predicted - values)[0] / self._scales[0]
        if not is_restoring and relief > 0 and not self._program.is_feasible(values, scales):
            self._penalty = max(self._penalty, 1.5 * price / relief)
        return self(values) - self(predicted)

    def _violation(self, values: Array) -> float:
        return float(self._program.violations(values / self._scales).sum())
