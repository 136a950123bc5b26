"""Finding the places that need a new element."""

import numpy as np

from skuq._typing import Array
from skuq.statistics._mixture import squared_distances
from skuq.statistics._tails import Levels
from skuq.surrogates._elements._piecewise import Piecewise, owners
from skuq.surrogates._elements._probes import probe, probe_cost
from skuq.surrogates._elements._sites import MAX_ELEMENTS, Site, apart, design_points, spread_out
from skuq.surrogates._elements._space import Runs

_MOST_RUNS = 24  # how many of the highest runs are looked at in a round


class Scout:
    """Proposes seeds: the global expansion's design points, if a true run confirms them, and then the highest runs."""

    def __init__(self, runs: Runs, p: float, median: float, rng: np.random.Generator) -> None:
        self._runs, self._p, self._median, self._rng = runs, p, median, rng
        self._tried = np.empty((0, runs.space.n_dims))

    def new_sites(self, surrogate: Piecewise, outside: Levels, bar: float, sites: list[Site]) -> list[Site]:
        """Probe the seeds above `bar` that no site accounts for. `outside` holds the levels outside the elements."""
        runs, new = self._runs, []
        n_before = len(runs.values)
        U = self._design_points(surrogate, outside, sites)
        values = runs.run(U)
        seeds = [(U[row], values[row]) for row in np.argsort(-values) if values[row] > bar]
        self._tried = np.vstack([self._tried, U])
        seeds += [(runs.U[row], runs.values[row]) for row in self._high_runs(n_before, bar, sites)]
        for seed, value in seeds:
            known = sorted(sites + new, key=lambda site: float(np.linalg.norm(site.anchor - seed)))
            if known and (len(known) >= MAX_ELEMENTS or runs.left < 4 * probe_cost(runs.space.n_continuous)):
                break
            self._tried = np.vstack([self._tried, seed])
            if not any(self._joins(surrogate, seed, value, site) for site in known):
                new.append(probe(runs, seed, value, self._median, self._p, self._rng))
        return new

    def _design_points(self, surrogate: Piecewise, outside: Levels, sites: list[Site]) -> Array:
        """Look at a nearer level too: a branch that the global expansion underrates shows only there."""
        space, found = self._runs.space, [self._tried[:0]]
        for mass in (self._p, self._p**0.5):
            starts, level = outside.top(mass)
            if len(starts):
                found.append(design_points(space, *surrogate.piece(-1), level, space.snap(spread_out(starts, 8))))
        U = np.vstack(found)
        U = U[self._is_new(U, sites)]
        return U[apart(space, U, 1.0)][: min(MAX_ELEMENTS, self._runs.left // 20 + 1)]

    def _high_runs(self, n: int, bar: float, sites: list[Site]) -> Array:
        """Return the highest of the first n runs that are new, and no farther out than the tail's own points."""
        U, values = self._runs.U[:n], self._runs.values[:n]
        radius = np.sqrt(-2 * np.log(self._p) + self._runs.space.n_random)
        rows = np.flatnonzero(self._is_new(U, sites) & (np.linalg.norm(U, axis=1) < radius))
        rows = rows[np.argsort(-values[rows])][:_MOST_RUNS]
        return rows[: max(np.count_nonzero(values[rows] > bar), 0 if sites else 1)]

    def _is_new(self, U: Array, sites: list[Site]) -> Array:
        untried = squared_distances(U, self._tried).min(axis=1, initial=np.inf) > 0.25
        return untried & (owners([site.box for site in sites], [site.anchor for site in sites], U) < 0)

    def _joins(self, surrogate: Piecewise, seed: Array, value: float, site: Site) -> bool:
        """Say whether a seed lies on a site's own hill, with no valley in between. A true run confirms a valley."""
        if site.box.contains(seed[None])[0]:
            return True
        lower = min(value, site.level)
        path = seed + np.linspace(0.25, 0.75, 5)[:, None] * (site.anchor - seed)
        values = surrogate.function()(self._runs.space.snap(path))
        if values.min() > lower - abs(lower - self._median) / 20:
            return True
        return not self._runs.run(path[values.argmin()][None])[0] < lower - abs(lower - self._median) / 4
