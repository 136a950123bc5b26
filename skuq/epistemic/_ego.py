"""Efficient global optimisation: analyse next where a Gaussian process expects most improvement on any bound."""

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from skuq._utils._typing import Array
from skuq.epistemic._descent import Descent
from skuq.epistemic._evaluations import corners, hull, locate, place
from skuq.epistemic._kriging import Kriging
from skuq.epistemic._screening import suspects

_WORTHWHILE = 1e-3  # the least expected improvement that earns an analysis, as a part of the warped range
_CAUTION = 2.0  # widens the process's deviation, which takes its own fitted parameters for certain
_FILLERS = 4  # further space-filling points for each parameter, for measures that are not monotonic
_SCREENED = 12  # single runs for each parameter, at least
_FEW = 3  # up to this many parameters, every corner is analysed
_NEAR = 0.01  # closer than this to a known point, in the unit cube, is the descent's business


class GlobalSearch:
    """One process for each measure spans all the cells (c, k, 2), so that each cell learns from the others."""

    def __init__(self, descent: Descent, cells: Array, rng: np.random.Generator) -> None:
        self.descent, self.landscape, self.rng = descent, descent.landscape, rng
        self.cells, self.hull, k = cells, hull(cells), cells.shape[1]
        self._n_fillers = 0
        self._suspects: list[Array] | None = None  # None until the box has been screened
        self._is_suspect = False
        self.models = [Kriging() for _ in self.landscape.analysis.measures]
        # Many candidates lie on faces and edges, where extremes so often are.
        inner = qmc.Sobol(k, rng=rng).random(512 if len(cells) <= 64 else 64)
        self.candidates = np.vstack([corners(k, most=256), np.clip(1.3 * inner - 0.15, 0, 1)])

    def start(self, n_initial: int) -> None:
        """Analyse a Latin hypercube and, if they are few, the corners."""
        k, n = len(self.hull), max(n_initial, 3)
        inner = qmc.LatinHypercube(k, optimization="random-cd" if n <= 64 else None, rng=self.rng).random(n)
        for s in self._admit(place(np.vstack([corners(k, most=2**_FEW), 0.05 + 0.9 * inner]), self.hull)):
            self.landscape.at(s)

    def search(self, cell: Array, max_iter: int) -> bool:
        """Explore a cell and descend, in turn, until neither finds anything. Say whether that came about."""
        for _ in range(max_iter):
            if (s := self._proposal(cell)) is not None:
                self.landscape.at(s)
                continue
            n_points, converged = len(self.landscape.points), self.descent.settle(cell, stride=0.05)
            if len(cell) > _FEW:
                self.descent.hop(cell)
            if len(self.landscape.points) == n_points:
                return converged
        self.descent.settle(cell, stride=0.05)
        return False

    def _proposal(self, cell: Array) -> Array | None:
        """Return the point that promises most for any goal, or None if none is worth an analysis."""
        rows, known = self.landscape.inside(cell), locate(self.landscape.points, self.hull)
        for model, y in zip(self.models, self.landscape.values.T, strict=True):
            model.update(known, y)
        if not len(rows):
            return self._first_point(cell)
        if (cell[:, 0] == cell[:, 1]).all():
            return None
        taken, leaders = locate(self.landscape.points[rows], cell), self.landscape.leaders(cell)
        U = np.vstack([self.candidates * (cell[:, 0] < cell[:, 1]), self._scatter(leaders, 0.1, cell)])
        gains = self._gains(U, cell, rows, taken)
        for radius in (0.1, 0.03) if gains.max() > _WORTHWHILE / 100 else ():
            U = U[np.argsort(gains)[-4:]]
            U = np.vstack([U, self._scatter(U, radius, cell)])
            gains = self._gains(U, cell, rows, taken)
        return place(U[gains.argmax()], cell) if gains.max() > _WORTHWHILE else self._filler(cell)

    def _filler(self, cell: Array) -> Array | None:
        """Return a suspect point, or one in the widest gap, unless all looks monotonic and not flat."""
        is_plain = self.landscape.looks_monotonic(cell) and any(model.warp is not None for model in self.models)
        if self._suspects is None:
            self._suspects = list(self._screen())
            self._is_suspect = bool(self._suspects)
        if self._suspects:
            return self._suspects.pop()
        if (is_plain and not self._is_suspect) or self._n_fillers >= _FILLERS * len(self.hull):
            return None
        self._n_fillers += 1
        S = self._admit(place(self.rng.random((64, len(self.hull))), self.hull))
        return S[cdist(locate(S, self.hull), locate(self.landscape.points, self.hull)).min(axis=1).argmax()]

    def _screen(self) -> Array:
        """Return the points that single runs pick out, if those are much cheaper than analyses."""
        k, price = len(self.hull), self.landscape.price
        if price <= 1:
            return np.empty((0, k))
        inner = qmc.Halton(k, rng=self.rng).random(max(_SCREENED * k, price // 2))
        S = self._admit(place(np.vstack([corners(k, most=2**_FEW), inner]), self.hull))
        self.landscape.afford(len(S))
        return suspects(self.landscape.analysis, S)

    def _admit(self, S: Array) -> Array:
        """Move each point that lies in a gap of the evidence to the nearest cell."""
        admitted = np.empty_like(S)
        for i, s in enumerate(S):
            moved = np.clip(s, self.cells[..., 0], self.cells[..., 1])
            admitted[i] = moved[cdist(locate(s[None], self.hull), locate(moved, self.hull)).argmin()]
        return admitted

    def _first_point(self, cell: Array) -> Array:
        S = place(self.candidates, cell)
        model = next((model for model in self.models if model.warp is not None), None)
        return S[0 if model is None else model.predict(locate(S, self.hull))[0].argmin()]

    def _scatter(self, U: Array, radius: float, cell: Array) -> Array:
        """Return points round each of some, which differ from them in a few parameters."""
        U = U.repeat(len(self.candidates) // 16, axis=0)
        moves = radius * self.rng.standard_normal(U.shape) * (self.rng.random(U.shape) < max(0.7, 1 / len(cell)))
        return np.clip(U + moves, 0, 1) * (cell[:, 0] < cell[:, 1])

    def _gains(self, U: Array, cell: Array, rows: Array, taken: Array) -> Array:
        """Return the greatest expected improvement, over the goals, at points of the cell's unit cube."""
        gains, points = np.zeros(len(U)), locate(place(U, cell), self.hull)
        for model, y in zip(self.models, self.landscape.values[rows].T, strict=True):
            if model.warp is not None:
                (mean, std), z = model.predict(points), model.warp(y)
                for margin in (z.min() - mean, mean - z.max()):
                    gains = np.maximum(gains, expected_improvement(margin, _CAUTION * std))
        return np.where(cdist(U, taken).min(axis=1) > _NEAR, gains, 0)


def expected_improvement(margin: Array, std: Array) -> Array:
    """Return E max(Z, 0) for a normal Z with the given mean and deviation."""
    t = margin / np.maximum(std, 1e-12)
    return margin * special.ndtr(t) + std * np.exp(-np.square(t) / 2) / np.sqrt(2 * np.pi)
