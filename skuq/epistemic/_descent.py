"""The searches that need no model of the measures: descent along their sensitivities, and DIRECT."""

import numpy as np
from scipy import optimize

from skuq._utils._typing import Array
from skuq.epistemic._evaluations import Goal, Landscape, locate, place

_MAX_STEPS = 200
_NEGLIGIBLE = 1e-6  # the part of a measure's range below which a bound counts as zero, and has no digits to find


class Descent:
    """Takes the best known points of a cell to local extremes. Each method says whether it converged."""

    def __init__(self, landscape: Landscape, tol: float) -> None:
        self.landscape, self.tol = landscape, tol
        self._settled: set[tuple[bytes, Goal, int]] = set()

    def settle(self, cell: Array, stride: float) -> bool:
        """Pursue every goal, until none gains from the points of another. `stride` is the first step's length."""
        converged, landscape = True, self.landscape
        for _ in range(4):
            n_points = len(landscape.points)
            for goal in landscape.goals:
                converged &= self.descend(cell, goal, landscape.best(landscape.inside(cell), goal), stride)
            if len(landscape.points) == n_points:
                break
        return converged

    def hop(self, cell: Array) -> None:
        """Try the opposite of each face that a best point lies on: a bowl has a local maximum at every corner."""
        landscape = self.landscape
        for goal in () if landscape.looks_monotonic(cell) else landscape.goals:
            for i, (low, high) in enumerate(cell):
                s = landscape.points[landscape.best(landscape.inside(cell), goal)].copy()
                if s[i] in (low, high):
                    s[i] = high if s[i] == low else low
                    landscape.at(s)

    def descend(self, cell: Array, goal: Goal, row: int, stride: float) -> bool:
        """Pursue one goal from one known point."""
        landscape, (j, sign), width = self.landscape, goal, cell[:, 1] - cell[:, 0]
        origin, first = landscape.points[row].copy(), landscape.values[row, j]
        if (cell.tobytes(), goal, row) in self._settled or np.isinf(first) or not width.any():
            return True
        self._settled.add((cell.tobytes(), goal, row))
        start, downhill = locate(origin, cell), -sign * landscape.slopes(origin)[j] * width
        steepness = np.abs(downhill[np.where(downhill > 0, start < 1, start > 0)]).max(initial=0)
        spread = landscape.spread(j) or steepness
        accuracy = 0.1 * self.tol * np.clip(abs(first), _NEGLIGIBLE * spread, spread) + 1e-14 * abs(first)
        if not accuracy < steepness < np.inf:
            return True
        scale, n_known = steepness / stride, len(landscape.points)

        def point(u: Array) -> Array:
            return origin if np.abs(u - start).max() < 1e-14 else place(u, cell)

        result = optimize.minimize(
            lambda u: np.clip(sign * (landscape.at(point(u))[j] - first) / scale, -1e30, 1e30),
            start,
            jac=lambda u: sign * landscape.slopes(point(u))[j] * width / scale,
            method="SLSQP",
            bounds=[(0, 1)] * len(cell),
            options={"ftol": accuracy / scale, "maxiter": _MAX_STEPS},
        )
        end = landscape.best(np.r_[row, n_known : len(landscape.points)], goal)
        # A value that has shrunk has more digits to find, so it is left open to another descent.
        if abs(landscape.values[end, j]) > 0.01 * abs(first) or abs(first) < _NEGLIGIBLE * spread:
            self._settled.add((cell.tobytes(), goal, end))
        return result.nit < _MAX_STEPS


def local_search(descent: Descent, cell: Array) -> bool:
    """Descend from the best points that the cell has, or from near its middle."""
    if not len(descent.landscape.inside(cell)):
        # The middle itself is stationary for every symmetric measure, at its least value or at its greatest.
        descent.landscape.at(place(0.52 + 0.05 * (np.arange(1, len(cell) + 1) * 0.618034 % 1), cell))
    return descent.settle(cell, stride=1.0)


def direct_search(descent: Descent, cell: Array, n_points: int) -> bool:
    """Divide the cell for each goal, and descend. The goals trisect alike, and so meet many of the same points."""
    landscape, free = descent.landscape, cell[:, 0] < cell[:, 1]
    middle = np.nan_to_num(landscape.at(place(np.full(len(cell), 0.5), cell)), posinf=0, neginf=0)

    errors: list[BaseException] = []  # SciPy 1.15 turns one that crosses its compiled code into a SystemError

    def value(t: Array, j: int, sign: int) -> float:
        u = np.zeros(len(cell))
        u[free] = t.round(13)  # one point can be reached by different sums of thirds
        try:
            return 0.0 if errors else np.clip(sign * (landscape.at(place(u, cell))[j] - middle[j]), -1e100, 1e100)
        except BaseException as error:
            errors.append(error)
            return 0.0

    box = [(-0.25, 1.25)] * free.sum()  # DIRECT never reaches its own faces; this puts its first points on the cell's
    for goal in landscape.goals if free.any() else ():
        optimize.direct(value, box, args=goal, maxfun=n_points, eps=1e-2, locally_biased=False, len_tol=1e-3)
        if errors:
            raise errors[0]
    descent.settle(cell, stride=0.05)
    descent.hop(cell)
    return descent.settle(cell, stride=0.05)
