"""A rough view of a problem at many designs at once, from an emulator, with every response taken to be normal.

It only says where to look: whatever it picks is then judged by the measures themselves.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from skuq._systems import (
    DEVIATIONS,
    ExactAnalysis,
    OfOutput,
    SystemEmulator,
    arguments,
    as_sum,
    if_normal,
    moment_sample,
)
from skuq._utils._typing import Array
from skuq.ouu._problem import ScaledProblem

_CLOUD_SIZE = 16  # points of the inputs at each design, for a rough mean and deviation
_PENALTY = 3.0  # on a violation, when it and the objective are in units of their spread over the designs
_NEIGHBORS_PER_PARAMETER = 4  # a design that beats so many of its neighbours lies in a basin of its own
_TINY = 1e-100  # stands for no error, and leaves a ratio finite


class Clouds(NamedTuple):
    """Designs `points` (n, k) on the unit cube, each with the model's arguments `Z` (n, c, k + d) at c inputs."""

    points: Array
    Z: Array
    weights: Array  # (c,)

    @classmethod
    def at(cls, problem: ScaledProblem, points: Array) -> "Clouds":
        """Place the same normal points about each design."""
        U, weights = moment_sample(_CLOUD_SIZE, len(problem.system.input_names))
        return cls(points, np.array([arguments(problem.system, problem.parameters(t), U) for t in points]), weights)


class DesignScreen:
    """The `values` of a problem's functions at n `points`, and their standard `errors`, each (n, q)."""

    def __init__(self, problem: ScaledProblem, emulator: SystemEmulator, clouds: Clouds) -> None:
        self._problem = problem
        may_fail = emulator.may_fail(np.concatenate(clouds.Z)).reshape(len(clouds.Z), -1)
        is_usable = may_fail @ clouds.weights <= max(0.5, (may_fail @ clouds.weights).min())
        self.points = clouds.points[is_usable]
        Z = np.concatenate(clouds.Z[is_usable])
        shape = (len(self.points), len(clouds.weights), -1)
        y = emulator.mean(Z).reshape(shape)
        means = clouds.weights @ y
        stds = np.sqrt(clouds.weights @ np.square(y - means[:, None]))
        errors = clouds.weights @ emulator.std(Z).reshape(shape)

        exact = ExactAnalysis(problem.system, problem.measures)
        self.values = np.array([exact.values(problem.parameters(t)) for t in self.points])
        self.errors = np.full(self.values.shape, _TINY)
        for i, measure in enumerate(problem.measures):
            self.values[:, i] += as_sum(measure).constant
            for weight, term in as_sum(measure).terms:
                if isinstance(term, OfOutput):
                    j = emulator.outputs.index(term.output)
                    value, error = _term(term, means[:, j], stds[:, j], errors[:, j])
                    self.values[:, i] += weight * value
                    self.errors[:, i] += abs(weight) * error

    @cached_property
    def spreads(self) -> Array:
        """The interquartile range of each function over the designs, (q,)."""
        return np.maximum(np.ptp(np.percentile(self.values, [25, 75], axis=0), axis=0), _TINY)

    def basins(self) -> Array:
        """Return the designs (n, k) that are better than all their neighbours, from the best."""
        scaled = self.values / self.spreads
        merits = scaled[:, 0] + _PENALTY * np.array([self._problem.violations(row).sum() for row in scaled])
        n_neighbors = min(_NEIGHBORS_PER_PARAMETER * self.points.shape[1], len(merits))
        _, neighbors = KDTree(self.points).query(self.points, range(1, n_neighbors + 1))
        rows = np.flatnonzero(merits <= merits[neighbors].min(axis=1))
        return self.points[rows[np.argsort(merits[rows])]]

    def hopes(self, target: float, boldness: float) -> Array:
        """Return the designs (n, k) that may be feasible with an objective below a target, from the most promising.

        "May" reaches `boldness` times as far as an interval does. The order is that of the expected improvement.
        """
        margins = -self.values / self.errors
        margins[:, 1:] = np.where(self._problem.is_equality, -np.abs(margins[:, 1:]), margins[:, 1:])
        gains = np.ones(len(margins))
        margins[:, 0] += target / self.errors[:, 0]
        if np.isfinite(target):
            gains = np.maximum(target - self.values[:, 0], 0) + self.errors[:, 0]
        rows = np.flatnonzero(margins.min(axis=1) > -boldness * DEVIATIONS)
        promise = np.log(gains[rows]) + special.log_ndtr(margins[rows]).sum(axis=1)
        return self.points[rows[np.argsort(-promise)]]


def _term(term: OfOutput, mean: Array, std: Array, error: Array) -> tuple[Array, Array]:
    """Return a term and its standard error, each (n,), given that of the emulator.

    An error that is the same all over a cloud leaves its deviation alone, so that errs by no more than its own size.
    """
    value = if_normal(term, mean, std)
    through_mean = np.abs(if_normal(term, mean + error, std) - if_normal(term, mean - error, std)) / 2
    through_std = np.abs(if_normal(term, mean, std + np.minimum(error, std)) - value)
    return value, np.hypot(through_mean, through_std)
