"""Efficient global optimisation: analyse next where a Gaussian process expects most improvement on any bound."""

from collections.abc import Sequence

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from skuq._fitting import LearningLoop
from skuq._utils._typing import Array
from skuq.epistemic._boxes import corners, from_unit, has_width, hull, to_unit
from skuq.epistemic._descent import SHORT_STEP, Descent
from skuq.epistemic._evaluations import OutOfRuns
from skuq.epistemic._exploration import FEW_PARAMETERS, Explorer
from skuq.epistemic._warped import WarpedProcess

_WORTHWHILE = 1e-3  # the least expected improvement that earns an analysis, as a part of the warped range
_PROMISING = _WORTHWHILE / 100  # below this, a closer look round the best candidates will not find enough
_CAUTION = 2.0  # widens the process's deviation, which takes its own fitted parameters for certain
_NEAR = 0.01  # closer than this to a known point, in the unit cube, is the descent's business
_LEAST_STD = 1e-12  # avoids 0 / 0 at a known point

# The expected improvement has many peaks, so it is maximised over candidates, in the unit cube of a cell.
_N_CANDIDATES = 512
_MANY_CELLS = 64  # more cells than this are small, and each has a search to pay for
_N_CANDIDATES_OF_MANY = 64
_MOST_CORNERS = 256  # more would outnumber the other candidates
_OVERHANG = 0.15  # candidates are drawn this far beyond each face and clipped to it, as extremes so often lie there
_RADII = (0.1, 0.03)  # of the clouds of further candidates round the best, in turn
_N_BEST = 4  # candidates that get such a cloud
_CANDIDATES_PER_NEIGHBOR = 16  # a cloud is this many times smaller than the set of candidates
_MOVED_SHARE = 0.7  # of the parameters, in a cloud; the others stay, so that a point on a face has neighbors on it


class GlobalSearch:
    """One process for each measure spans all the cells (c, k, 2), so that each cell learns from the others."""

    def __init__(self, descent: Descent, cells: Array, n_initial: int, rng: np.random.Generator) -> None:
        self.descent = descent
        self.evaluations = descent.evaluations
        self._rng = rng
        self._hull = hull(cells)
        self._processes = [WarpedProcess() for _ in self.evaluations.analysis.measures]
        self._candidates = _candidates(cells, rng)
        self._explorer = Explorer(self.evaluations, cells, rng)
        self.evaluations.run(self._explorer.initial_design(n_initial))

    def search(self, cell: Array, max_iter: int) -> bool:
        """Explore a cell (k, 2) and descend, in turn, until neither finds anything. Say whether that came about."""
        self.update()
        learner = CellLearner(self, cell)
        reason = LearningLoop(learner, self.evaluations, max_rounds=max_iter).run()
        if reason == "budget":
            raise OutOfRuns
        if reason == "rounds":
            self.descent.descend_all(cell, SHORT_STEP)
            return False
        return learner.has_descent_converged

    def update(self) -> None:
        """Teach the processes the points analysed since the last call."""
        unit_points = to_unit(self.evaluations.points, self._hull)
        for process, values in zip(self._processes, self.evaluations.values.T, strict=True):
            process.update(unit_points, values)

    def next_point(self, cell: Array) -> Array | None:
        """Return the point (k,) that promises most for any goal in a cell, or None if none is worth an analysis."""
        if not len(self.evaluations.rows_in(cell)):
            return self._first_point(cell)
        if not has_width(cell).any():
            return None
        unit_point, improvement = self._most_promising(cell)
        if improvement > _WORTHWHILE:
            return from_unit(unit_point, cell)
        # Measures that have been flat everywhere may yet have a peak between the points.
        looks_simple = self.evaluations.looks_monotonic(cell) and any(p.is_fitted for p in self._processes)
        return self._explorer.next_point(looks_simple)

    def _first_point(self, cell: Array) -> Array:
        """Return the candidate at which the first measure that varies is predicted to be least."""
        points = from_unit(self._candidates, cell)
        for process in self._processes:
            if process.is_fitted:
                mean, _ = process.predict(to_unit(points, self._hull))
                return points[mean.argmin()]
        return points[0]

    def _most_promising(self, cell: Array) -> tuple[Array, float]:
        """Return the point (k,) of the cell's unit cube with the greatest expected improvement, and that."""
        rows = self.evaluations.rows_in(cell)
        near_incumbents = self._neighbors(self.evaluations.incumbents(cell), _RADII[0], cell)
        candidates = np.vstack([self._candidates * has_width(cell), near_incumbents])
        improvements = self._improvements(candidates, cell, rows)
        if improvements.max() > _PROMISING:
            for radius in _RADII:
                best = candidates[np.argsort(improvements)[-_N_BEST:]]
                candidates = np.vstack([best, self._neighbors(best, radius, cell)])
                improvements = self._improvements(candidates, cell, rows)
        return candidates[improvements.argmax()], improvements.max()

    def _neighbors(self, centers: Array, radius: float, cell: Array) -> Array:
        """Return a random cloud round each of some points (n, k) of the cell's unit cube."""
        points = centers.repeat(len(self._candidates) // _CANDIDATES_PER_NEIGHBOR, axis=0)
        steps = radius * self._rng.standard_normal(points.shape)
        is_moved = self._rng.random(points.shape) < max(_MOVED_SHARE, 1 / len(cell))
        return np.clip(points + steps * is_moved, 0, 1) * has_width(cell)

    def _improvements(self, candidates: Array, cell: Array, rows: Array) -> Array:
        """Return the greatest expected improvement (n,), over the goals, at points (n, k) of the cell's unit cube.

        `rows` are those of the points that have been analysed in the cell.
        """
        in_hull = to_unit(from_unit(candidates, cell), self._hull)
        greatest = np.zeros(len(candidates))
        for process, values in zip(self._processes, self.evaluations.values[rows].T, strict=True):
            if process.warp is None:
                continue
            mean, std = process.predict(in_hull)
            scores = process.warp(values)
            for margin in (scores.min() - mean, mean - scores.max()):
                greatest = np.maximum(greatest, expected_improvement(margin, _CAUTION * std))
        known = to_unit(self.evaluations.points[rows], cell)
        is_new = cdist(candidates, known).min(axis=1) > _NEAR
        return np.where(is_new, greatest, 0)


class CellLearner:
    """The search of one cell, as the learning loop sees it. A round analyses one point, or else descends."""

    def __init__(self, search: GlobalSearch, cell: Array) -> None:
        self._search = search
        self._cell = cell
        self._is_finished = False
        self.has_descent_converged = False

    def propose(self, room: int, /) -> Array:
        """Return the next point, (1, k). If none is worth an analysis, descend, and return none."""
        point = self._search.next_point(self._cell)
        if point is None:
            self._descend()
        if point is None or point in self._search.evaluations:
            return np.empty((0, len(self._cell)))
        return point[None]

    def refit(self) -> None:
        """Update the processes. The evaluations are the only history."""
        self._search.update()

    def has_converged(self, history: Sequence[None], /) -> bool:
        """Say whether a descent has found nothing new, at a time when no point was worth an analysis."""
        return self._is_finished

    def _descend(self) -> None:
        descent = self._search.descent
        n_before = len(descent.evaluations)
        self.has_descent_converged = descent.descend_all(self._cell, SHORT_STEP)
        if len(self._cell) > FEW_PARAMETERS:  # with fewer, the first design had every corner
            descent.try_opposite_faces(self._cell)
        self._is_finished = len(descent.evaluations) == n_before


def expected_improvement(margin: Array, std: Array) -> Array:
    """Return E max(Z, 0) for a normal Z whose mean is `margin` and whose deviation is `std`."""
    score = margin / np.maximum(std, _LEAST_STD)
    return margin * special.ndtr(score) + std * np.exp(-np.square(score) / 2) / np.sqrt(2 * np.pi)


def _candidates(cells: Array, rng: np.random.Generator) -> Array:
    """Return the points (n, k) of the unit cube at which every search of a cell first looks for improvement."""
    n_cells, n_parameters = cells.shape[:2]
    n_candidates = _N_CANDIDATES if n_cells <= _MANY_CELLS else _N_CANDIDATES_OF_MANY
    sample = qmc.Sobol(n_parameters, rng=rng).random(n_candidates)
    stretched = np.clip((1 + 2 * _OVERHANG) * sample - _OVERHANG, 0, 1)
    return np.vstack([corners(n_parameters, most=_MOST_CORNERS), stretched])
