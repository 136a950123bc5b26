"""A cheap model of the measures, corrected to agree with the full analysis at a centre (Eldred's eqs. 54 to 59)."""

from collections.abc import Callable

import numpy as np

from skuq._systems import Analysis, ExactAnalysis
from skuq._utils._typing import Array
from skuq.ouu._problem import ScaledProblem

LowFidelity = Callable[[Array, float], Analysis]  # from a region's centre and radius

_FRESH_SLOPES = 3  # tolerances: slopes taken this near the centre are not worth taking again
_SHORTEST_BEND = 100  # tolerances: over a shorter step, an error in the slopes would pass for great curvature
_SR1_COSINE = 1e-2  # the least between a step and its error in the slopes; the update grows as its inverse


class CorrectedModel:
    """A low-fidelity analysis plus a Taylor series of its discrepancy from the full one, as `Functions`.

    Without `low_fidelity`, only the deterministic terms stand outside the series, which is then a Taylor model of
    everything else. The series has a constant, a linear term if `sloped`, and a quadratic one too if `curved`.
    """

    def __init__(
        self, problem: ScaledProblem, low_fidelity: LowFidelity | None, *, curved: bool, sloped: bool = True
    ) -> None:
        self._problem = problem
        self._low_fidelity = low_fidelity
        self._curved = curved
        self._sloped = sloped
        self._exact = problem.scaled(ExactAnalysis(problem.system, problem.measures))
        self._low = self._exact  # the low-fidelity analysis now in use

        q = len(problem.measures)
        k = len(problem.start)
        self._center = problem.start
        self._offsets = np.zeros(q)
        self._slopes = np.zeros((q, k))
        self._hessians = np.zeros((q, k, k))
        self._matched_at: Array | None = None  # where the slopes were last taken from the full analysis

    def values(self, t: Array) -> Array:
        step = t - self._center
        return self._low.values(t) + self._offsets + (self._slopes + self._hessians @ step / 2) @ step

    def gradients(self, t: Array) -> Array:
        return self._low.gradients(t) + self._slopes + self._hessians @ (t - self._center)

    @property
    def has_curvature(self) -> bool:
        """Whether any curvature has been gathered."""
        return bool(self._hessians.any())

    @property
    def has_current_slopes(self) -> bool:
        """Whether the slopes at the centre are as good as this model's get, so that matching them would not help."""
        if self._matched_at is None:
            return not self._sloped
        # Gathered curvature can be wrong enough to make steps short, and only new slopes will mend it.
        allowed = 0 if self.has_curvature else _FRESH_SLOPES * self._problem.tol
        return self._problem.distance(self._center, self._matched_at) <= allowed

    def move_to(self, center: Array, radius: float, match_slopes: bool = True) -> None:
        """Match the full analysis' values at a new centre and, if asked, its slopes, which cost further runs."""
        low = self._exact
        if self._low_fidelity is not None:
            low = self._problem.scaled(self._low_fidelity(center, radius))
            if not np.isfinite(low.values(center)).all():  # a linearised output can lack variance altogether
                low = self._exact
                match_slopes = True  # as this one has no slopes of its own
        if low.analysis is not self._low.analysis:  # the series so far was the discrepancy from another analysis
            self._low = low
            self._matched_at = None
            self._slopes[:] = 0
            self._hessians[:] = 0

        truth = self._problem.truth
        self._slopes = self._slopes + self._hessians @ (center - self._center)
        self._center = center
        self._offsets = truth.values(center) - low.values(center)
        if match_slopes and not self.has_current_slopes:
            slopes = truth.gradients(center) - low.gradients(center)
            if self._curved and self._matched_at is not None:
                self._update_hessians(center - self._matched_at, slopes - self._slopes)
            self._slopes = slopes
            self._matched_at = center

    def bend_through(self, t: Array) -> None:
        """Add the curvature along the step to a rejected point that makes the model's values right there."""
        errors = self._problem.truth.values(t) - self.values(t)
        is_far_enough = self._problem.distance(self._center, t) > _SHORTEST_BEND * self._problem.tol
        if self._curved and np.isfinite(errors).all() and is_far_enough:
            step = t - self._center
            self._hessians += 2 * errors[:, None, None] * np.outer(step, step) / (step @ step) ** 2

    def _update_hessians(self, step: Array, errors: Array) -> None:
        """Make the symmetric rank-one update of each function, from the errors (q, k) in its slopes after a step."""
        for hessian, error in zip(self._hessians, errors, strict=True):
            if abs(error @ step) > _SR1_COSINE * np.linalg.norm(error) * np.linalg.norm(step):
                hessian += np.outer(error, error) / (error @ step)
