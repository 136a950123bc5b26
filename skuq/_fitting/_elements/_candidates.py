"""Finding the places that need a new element."""

import numpy as np

from skuq._fitting._elements._piecewise import Piecewise, owners
from skuq._fitting._elements._placement import MAX_ELEMENTS, Placement, apart, design_points, layout, spread_out
from skuq._fitting._elements._probes import probe, probe_cost
from skuq._fitting._elements._space import ElementRuns
from skuq._normal_space import Levels, squared_distances
from skuq._utils._typing import Array

_N_SUMMITS = 3  # how many high runs are tried as seeds in a round


class Scout:
    """Checks sites, and proposes seeds: the global expansion's design points, if a run confirms them, and high runs."""

    def __init__(self, runs: ElementRuns, p: float, median: float, rng: np.random.Generator) -> None:
        self._runs, self._p, self._median, self._rng = runs, p, median, rng
        self._tried = np.empty((0, runs.space.n_dims))

    def confirm(self, sites: list[Placement]) -> list[Placement]:
        """Run the model at the sites' design points, and start a spurious one afresh from its highest run.

        Otherwise its box would follow an overshoot of the polynomial, grow, and overshoot the more.
        """
        runs, kept = self._runs, []
        runs.run(np.reshape([site.anchor for site in sites if site.promising], (-1, runs.space.n_dims)))
        owner, values = owners(*layout(sites), runs.U), runs.values
        for i, site in enumerate(sites):
            best = int(np.where(owner == i, values, -np.inf).argmax())
            spurious = owner[best] == i and values[best] < site.level - abs(site.level - self._median) / 20
            if spurious and site.promising and self._can_probe():
                site = probe(runs, runs.U[best], values[best], self._median, self._p, self._rng)
            kept.append(site)
        return kept

    def new_sites(self, surrogate: Piecewise, outside: Levels, bar: float, sites: list[Placement]) -> list[Placement]:
        """Probe the seeds above `bar` that no site accounts for. `outside` holds the levels outside the elements."""
        runs = self._runs
        new: list[Placement] = []
        U = self._design_points(surrogate, outside, sites)
        values = runs.run(U)
        for row in np.argsort(-values):
            new += self._try(U[row], values[row], sites + new) if values[row] > bar else []
        self._tried = np.vstack([self._tried, U])
        for _ in range(_N_SUMMITS):
            if (row := self._summit(bar, sites + new)) is not None:
                self._tried = np.vstack([self._tried, runs.U[row]])
                new += self._try(runs.U[row], runs.values[row], sites + new)
        return new

    def fill_gaps(self, n: int, sites: list[Placement]) -> None:
        """Run n likely points outside the sites, each as far as can be from all the runs before it."""
        U = self._runs.space.snap(self._rng.standard_normal((max(300, 4 * n), self._runs.space.n_dims)))
        U = U[owners(*layout(sites), U) < 0]
        # Out in the tails every point is far from the runs, but a hill there holds little probability.
        odds = np.exp(-np.square(U).sum(axis=1) / (3 * self._runs.space.n_random))
        gaps, rows = squared_distances(U, self._runs.U).min(axis=1), []
        for _ in range(min(n, len(U))):
            rows.append(int((gaps * odds).argmax()))
            gaps = np.minimum(gaps, squared_distances(U, U[rows[-1:]])[:, 0])
        self._runs.run(U[rows])

    def _try(self, seed: Array, value: float, sites: list[Placement]) -> list[Placement]:
        """Probe a seed if true runs find a valley between it and the nearest site."""
        if sites:
            if len(sites) >= MAX_ELEMENTS or not self._can_probe() or owners(*layout(sites), seed[None])[0] >= 0:
                return []
            site = min(sites, key=lambda site: float(np.linalg.norm(site.anchor - seed)))
            path = seed + np.array([0, 0.3, 0.6])[:, None] * (site.anchor - seed)
            values = np.r_[value, self._runs.run(path[1:])]
            tops = np.minimum(np.fmax.accumulate(values), site.level)
            if not (valleys := values < tops - np.abs(tops - self._median) / 10).any():
                return []
            best = np.nanargmax(values[: valleys.argmax()])
            seed, value = path[best], values[best]
        return [probe(self._runs, seed, value, self._median, self._p, self._rng)]

    def _design_points(self, surrogate: Piecewise, outside: Levels, sites: list[Placement]) -> Array:
        """Look at a nearer level too: a branch that the global expansion underrates shows only there."""
        space, found = self._runs.space, [self._tried[:0]]
        for mass in (self._p, self._p**0.5):
            starts, level = outside.top(mass)
            if len(starts):
                found.append(design_points(space, surrogate.piece(-1), level, space.snap(spread_out(starts, 8))))
        U = np.vstack(found)
        U = U[self._is_new(U, sites)]
        return U[apart(space, U, 1.0)][: min(MAX_ELEMENTS, self._runs.left // 20 + 1)]

    def _summit(self, bar: float, sites: list[Placement]) -> int | None:
        """Return the new high run that stands farthest from any higher one, yet within the tail's reach."""
        U, values = self._runs.U, self._runs.values
        near = np.square(U).sum(axis=1) < self._runs.space.n_random - 2 * np.log(self._p)
        if not sites:
            return int(np.where(near, values, -np.inf).argmax())
        rows = np.flatnonzero(near & (values > bar) & self._is_new(U, sites))
        higher = values > np.minimum(values[rows], max(site.level for site in sites))[:, None]
        higher[np.arange(len(rows)), rows] = False
        gaps = np.where(higher, squared_distances(U[rows], U), np.inf).min(axis=1, initial=100)
        return int(rows[gaps.argmax()]) if gaps.max(initial=0) > 1 else None

    def _can_probe(self) -> bool:
        return self._runs.left >= 2 * probe_cost(self._runs.space.n_continuous)

    def _is_new(self, U: Array, sites: list[Placement]) -> Array:
        untried = squared_distances(U, self._tried).min(axis=1, initial=np.inf) > 0.25
        return untried & (owners(*layout(sites), U) < 0)
