"""Checking the planned elements by true runs, and finding the places that need a new one."""

import numpy as np

from skuq._fitting._elements._design_points import find_design_points, spread_out, thinned, valley_floor
from skuq._fitting._elements._piecewise import GLOBAL, Piece
from skuq._fitting._elements._placement import MAX_ELEMENTS, Placement, planned_owners
from skuq._fitting._elements._probes import probe, probe_cost
from skuq._fitting._elements._runs import ElementRuns
from skuq._normal_space import Levels, squared_distances
from skuq._utils._typing import Array

_SHORTFALL_PARTS = 20  # a plan is spurious if its runs fall short by one such part of the way to the median
_N_SUMMITS = 3  # how many high runs are tried in a round; each costs two runs or a whole probe
_RUNS_PER_CANDIDATE = 20  # of those left: most of the global expansion's design points are spurious, so few are run
_DISTINCT = 1.0  # two candidates nearer than this are taken to be on one hill
_ALREADY_TRIED = 0.5  # a point as near as this to an earlier candidate would give the same answer
_ISOLATED = 10.0  # the distance that stands in for infinity, where no run is higher
_TOWARDS_ELEMENT = np.array([0, 0.3, 0.6])[:, None]  # shares of the way at which to look for a valley

_POOL_PER_RUN = 4  # gaps are filled from a random pool, which must leave a choice
_LEAST_POOL = 300
_PREFERRED_VARIANCE = 1.5  # times the number of inputs: a mild preference for the gaps that are nearer to the origin


class Scout:
    """Spends runs on finding the hills that reach a tail of probability p.

    A candidate for a new element is a design point of the global expansion, or a run that is higher than those around
    it. If true runs show that it is high and has a hill of its own, it is probed.
    """

    def __init__(self, runs: ElementRuns, p: float, median: float, rng: np.random.Generator) -> None:
        self._runs = runs
        self._space = runs.space
        self.p = p
        self._median = median
        self._rng = rng
        self._tried = runs.space.no_points()

    def confirm(self, placements: list[Placement]) -> list[Placement]:
        """Run the model at the planned design points, and start a spurious plan afresh from its highest run.

        Otherwise its box would follow an overshoot of the polynomial, grow, and overshoot the more.
        """
        runs = self._runs
        anchors = [placement.anchor for placement in placements if placement.promising]
        runs.run(np.reshape(anchors, (-1, self._space.n_dims)))
        owner = planned_owners(placements, runs.U)
        values = runs.values  # as they are before the probes below add to them
        confirmed = []
        for i, placement in enumerate(placements):
            best = int(np.where(owner == i, values, -np.inf).argmax())
            expected = placement.level - abs(placement.level - self._median) / _SHORTFALL_PARTS
            is_spurious = owner[best] == i and values[best] < expected
            if is_spurious and placement.promising and self._can_probe():
                confirmed.append(self._probe(runs.U[best], values[best]))
            else:
                confirmed.append(placement)
        return confirmed

    def fill_gaps(self, n: int, placements: list[Placement]) -> None:
        """Run n likely points outside the planned boxes, each as far as can be from all the runs before it."""
        pool_size = max(_LEAST_POOL, _POOL_PER_RUN * n)
        pool = self._space.snap(self._rng.standard_normal((pool_size, self._space.n_dims)))
        pool = pool[planned_owners(placements, pool) == GLOBAL]
        # Out in the tails every point is far from the runs, but a hill there holds little probability.
        preference = np.exp(-np.square(pool).sum(axis=1) / (2 * _PREFERRED_VARIANCE * self._space.n_random))
        squared_gaps = squared_distances(pool, self._runs.U).min(axis=1)
        rows = []
        for _ in range(min(n, len(pool))):
            row = int((squared_gaps * preference).argmax())
            rows.append(row)
            squared_gaps = np.minimum(squared_gaps, squared_distances(pool, pool[[row]])[:, 0])
        self._runs.run(pool[rows])

    def discover(self, background: Piece, outside: Levels, high: float, placements: list[Placement]) -> list[Placement]:
        """Return new placements, for the candidates with a value above `high` that no placement accounts for.

        `background` is the global expansion, and `outside` holds its levels outside the present elements.
        """
        runs = self._runs
        new: list[Placement] = []
        candidates = self._global_design_points(background, outside, placements)
        values = runs.run(candidates)
        for row in np.argsort(-values):
            if values[row] > high:
                new += self._try(candidates[row], values[row], placements + new)
        self._tried = np.vstack([self._tried, candidates])

        for _ in range(_N_SUMMITS):
            summit = self._summit(high, placements + new)
            if summit is not None:
                self._tried = np.vstack([self._tried, runs.U[summit]])
                new += self._try(runs.U[summit], runs.values[summit], placements + new)
        return new

    def _global_design_points(self, background: Piece, outside: Levels, placements: list[Placement]) -> Array:
        """Return the global expansion's design points (k, d) that are worth a run."""
        space = self._space
        found = [space.no_points()]
        # A branch that the global expansion underrates shows only at a nearer level, so look there too.
        for mass in (self.p, self.p**0.5):
            top, level = outside.top(mass)
            if len(top):
                starts = space.snap(spread_out(top, MAX_ELEMENTS))
                found.append(find_design_points(space, background, level, starts))
        points = np.vstack(found)
        points = thinned(space, points[self._is_new(points, placements)], _DISTINCT)
        return points[: min(MAX_ELEMENTS, self._runs.left // _RUNS_PER_CANDIDATE + 1)]

    def _summit(self, high: float, placements: list[Placement]) -> int | None:
        """Return the row of the new run above `high` that stands farthest from any higher one, if one stands apart."""
        U = self._runs.U
        values = self._runs.values
        # Beyond this squared radius, the density is less than p times that at a typical point.
        in_reach = np.square(U).sum(axis=1) < self._space.n_random - 2 * np.log(self.p)
        if not placements:  # there must be one element, however low the runs are
            return int(np.where(in_reach, values, -np.inf).argmax())
        rows = np.flatnonzero(in_reach & (values > high) & self._is_new(U, placements))
        # All the runs beyond the level count as equally high, so that a slope which leads out from it has no summit.
        heights = np.minimum(values[rows], max(placement.level for placement in placements))
        is_higher = values > heights[:, None]
        is_higher[np.arange(len(rows)), rows] = False
        squared_gaps = np.where(is_higher, squared_distances(U[rows], U), np.inf).min(axis=1, initial=_ISOLATED**2)
        if squared_gaps.max(initial=0) > _DISTINCT**2:
            return int(rows[squared_gaps.argmax()])
        return None

    def _try(self, candidate: Array, value: float, placements: list[Placement]) -> list[Placement]:
        """Probe a candidate if true runs find a valley between it and the nearest placement. Return any new plan."""
        if not placements:
            return [self._probe(candidate, value)]
        is_covered = planned_owners(placements, candidate[None])[0] != GLOBAL
        if is_covered or len(placements) >= MAX_ELEMENTS or not self._can_probe():
            return []
        nearest = min(placements, key=lambda placement: float(np.linalg.norm(placement.anchor - candidate)))
        path = candidate + _TOWARDS_ELEMENT * (nearest.anchor - candidate)
        values = np.r_[value, self._runs.run(path[1:])]
        highest_so_far = np.minimum(np.fmax.accumulate(values), nearest.level)
        in_valley = values < valley_floor(highest_so_far, self._median)
        if not in_valley.any():
            return []
        best = np.nanargmax(values[: in_valley.argmax()])  # on the candidate's side of the valley
        return [self._probe(path[best], values[best])]

    def _probe(self, start: Array, value: float) -> Placement:
        return probe(self._runs, start, value, self._median, self.p, self._rng)

    def _can_probe(self) -> bool:
        """Say whether a probe would leave as many runs again for fitting the element."""
        return self._runs.left >= 2 * probe_cost(self._space.n_continuous)

    def _is_new(self, U: Array, placements: list[Placement]) -> Array:
        """Say which points (n, d) lie in no planned box, and near no earlier candidate."""
        is_untried = squared_distances(U, self._tried).min(axis=1, initial=np.inf) > _ALREADY_TRIED**2
        return is_untried & (planned_owners(placements, U) == GLOBAL)
