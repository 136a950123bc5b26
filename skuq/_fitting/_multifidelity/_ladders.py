"""Designs of growing size, which all the models share: a discrepancy shows best where two were run at one point."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np

from skuq._fitting._informative import most_informative
from skuq._fitting._result import Fitter
from skuq._kriging import Covariance
from skuq._normal_space import normal_sample
from skuq._utils._typing import Array
from skuq.inputs import Inputs, joint_of

_FEWEST_RUNS = 4  # a mean, a scale, and two to test them
_N_CANDIDATES = 512
_N_SPREAD = 128  # points that are chosen with care; later ones are as good in the order of Sobol's sequence
# Of the kernel by which they are spread, over the typical distance between two points. A shorter one shuns the edges.
_LENGTH = 2.0
# A faint rough part in each input alone keeps the points from lining up as a grid, on which terms look alike.
_OWN_SHARE = 0.003
_OWN_LENGTH = 0.5  # in that input's deviations


class DesignLadder(Protocol):
    """A design for each rung from 0 up, with the fitter for its runs."""

    strides: ClassVar[tuple[float, ...]]  # the share of the remaining plan that each round after the pilot carries out

    def size(self, rung: int) -> float:
        """Return the number of points, which is infinite beyond the last rung."""

    def n_added(self, low: int, high: int) -> float:
        """Count the points of one rung that a lower one lacks."""

    def points(self, rung: int) -> Array:
        """Return the points, (n, d) in physical units."""

    def fitter(self, rung: int) -> Fitter:
        """Return the fitter."""


@dataclass(frozen=True, eq=False)
class ScatteredLadder:
    """One sequence of points, each of which lies where those before it leave a smooth function least known."""

    inputs: Inputs
    any_fitter: Fitter
    seed: int
    strides: ClassVar[tuple[float, ...]] = (1 / 3, 1 / 2, 1)

    def size(self, rung: int) -> float:
        """Return the number of points."""
        return _FEWEST_RUNS + rung

    def n_added(self, low: int, high: int) -> float:
        """Count the points between two rungs."""
        return high - low

    def points(self, rung: int) -> Array:
        """Return the start of the sequence, (n, d)."""
        n_points = _FEWEST_RUNS + rung
        normals = normal_sample(max(n_points, _N_CANDIDATES), len(self.inputs), self.seed)
        normals[:_N_CANDIDATES] = normals[self._order]
        return joint_of(self.inputs).from_normal(normals)[:n_points]

    def fitter(self, rung: int) -> Fitter:
        """Return the fitter, which is the same for any number of runs."""
        return self.any_fitter

    @cached_property
    def _order(self) -> Array:
        n_dims = len(self.inputs)
        candidates = joint_of(self.inputs).standard_from_normal(normal_sample(_N_CANDIDATES, n_dims, self.seed))
        spread = np.where(np.ptp(candidates, axis=0) > 0, candidates.std(axis=0), 1)
        covariance = Covariance("matern52", _LENGTH * np.sqrt(2 * n_dims) * spread)
        matrix = covariance.among(candidates, has_gradients=False)
        for column, length in zip(candidates.T, _OWN_LENGTH * spread, strict=True):
            matrix += _OWN_SHARE / n_dims * Covariance("matern32", np.array([length])).among(column[:, None], False)
        first = most_informative(matrix, _N_SPREAD)
        return np.r_[first, np.setdiff1d(np.arange(_N_CANDIDATES), first)]


@dataclass(frozen=True, eq=False)
class GridLadder:
    """The grids of an estimator, from its smallest up."""

    make_fitter: Callable[[int], Fitter]  # from a rung
    _fitters: dict[int, Fitter] = field(default_factory=dict)
    strides: ClassVar[tuple[float, ...]] = (1,)  # the runs of a grid on the way may be of no use to the last one

    def size(self, rung: int) -> float:
        """Return the number of nodes; infinite if the rule has no such level, or adds nothing there."""
        if not rung:
            return len(self.points(0))
        try:
            n_nodes = len(self.points(rung))
        except ValueError:
            return np.inf
        return n_nodes if rung < 2 or n_nodes > len(self.points(rung - 2)) else np.inf

    def n_added(self, low: int, high: int) -> float:
        """Count the nodes of one grid that a lower one lacks. Unless the rule is nested, that is nearly all."""
        if np.isinf(self.size(high)):
            return np.inf
        return len({x.tobytes() for x in self.points(high)} - {x.tobytes() for x in self.points(low)})

    def points(self, rung: int) -> Array:
        """Return the nodes, (n, d)."""
        return self.fitter(rung).points()

    def fitter(self, rung: int) -> Fitter:
        """Return the fitter on those nodes."""
        if rung not in self._fitters:
            self._fitters[rung] = self.make_fitter(rung)
        return self._fitters[rung]
