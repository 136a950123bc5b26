"""The rounds in which elements are placed, fitted and moved until the quantile settles."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from skuq._fitting._elements._box import WHOLE, Box
from skuq._fitting._elements._candidates import Scout
from skuq._fitting._elements._fitting import fit_background, fit_local
from skuq._fitting._elements._grids import run_grid
from skuq._fitting._elements._piecewise import Background, Element, Piecewise
from skuq._fitting._elements._placement import (
    MAX_ELEMENTS,
    POPULATION,
    LocalTail,
    Placement,
    apart,
    by_distance,
    design_points,
    members,
    merged,
    spread_out,
)
from skuq._fitting._elements._space import ElementRuns
from skuq._normal_space import PRECISION, ROUGH_PRECISION, Levels, UpperTail
from skuq._utils._typing import Array
from skuq._utils._validation import as_seed

_N_ROUNDS = 6
_NEGLIGIBLE = 0.003  # a share of the tail's probability


class Round(NamedTuple):
    """The state after a round."""

    n_evaluations: int
    n_elements: int
    quantile: float
    error: float


class Refinement:
    """A surrogate of some runs, and the means to improve it where its upper tail has the probability `p`."""

    surrogate: Piecewise
    quantile: float
    _tail: UpperTail

    def __init__(self, runs: ElementRuns, p: float, rng: np.random.Generator) -> None:
        self.runs, self.space, self.p, self.rng = runs, runs.space, p, rng
        if not len(runs.values):
            raise ValueError(f"All {runs.n_evaluations:,} runs have NaN or infinity in their results.")
        self._local_held_out = np.empty(0)
        self._fit_background()
        self._measure()
        self.median = float(np.median(self._tail.levels.values[0]))
        self.history = [Round(runs.n_evaluations, 0, self.quantile, np.nan)]
        self._tails: list[LocalTail] = []

    @property
    def span(self) -> float:
        """The yardstick of the quantile's error: its distance from the median, unless it is close to that."""
        return max(abs(self.quantile - self.median), self._scale())

    def spend(self, local_design: str, tol: float) -> None:
        """Make runs in rounds, until the budget is gone or the quantile's error is below `tol` of its span."""
        runs, scout = self.runs, Scout(self.runs, self.p, self.median, self.rng)
        kept = 0 if local_design == "auto" else runs.left * 3 // 5  # for the grids
        runs.budget -= kept
        explored = False
        for n_rounds in range(_N_ROUNDS // 2 if kept else _N_ROUNDS, 0, -1):
            if not runs.left:
                break
            sites = scout.confirm(self._sites())
            bar = min(self._tail.levels.top(max(0.1, 2 * self.p))[1], 0.8 * self.median + 0.2 * self.quantile)
            if sites and n_rounds > 1:
                scout.fill_gaps(runs.left // (6 * n_rounds), sites)
            new = scout.new_sites(self.surrogate, self._outside(), bar, sites)
            n = runs.left // n_rounds
            n_checks = min(2 + n // 15, n // 4)
            self._sample(sites + new, n - n_checks)
            if self._update(sites + new, n_checks) <= tol * self.span and not new:
                if explored or kept or n_rounds == 1:
                    break
                # The known branches have settled, so the likeliest error left is a branch that was never seen.
                runs.explore(runs.left // 2, self.p, self.rng)
                self._fit_background(self.surrogate.background)
                explored = True
        runs.budget += kept
        if kept:
            self._finish_on_grids(local_design)

    def settle(self) -> None:
        """Place and fit elements on the runs that there are, starting from the global expansion's design points."""
        d = self.space.n_dims
        whole = Element(Box(np.eye(d), np.full(d, -WHOLE), np.full(d, WHOLE)), np.zeros(d), None, 0, 0.0)
        self._adopt(replace(self.surrogate, elements=(whole,)))
        for _ in range(3):
            self._update(self._sites(), 0)

    def finish(self) -> float:
        """Measure the last round's quantile at full precision, and return it."""
        rough, last = self.quantile, self.history[-1]
        if self.space.n_continuous:
            self._measure(rough=False)
        error = np.hypot(last.error, max(abs(self.quantile - rough) - 2 * ROUGH_PRECISION * self._scale(), 0))
        if self.space.n_continuous and len(self.runs.values) < self.space.n_random + 2:
            error = np.inf  # nothing can be held out
        self.history[-1] = Round(self.runs.n_evaluations, last.n_elements, self.quantile, error)
        return self.quantile

    def design_points(self, quantile: float) -> Array:
        """Return the surrogate's design points at a quantile, (k, d), the most probable first."""
        shares = [tail.mass(quantile, self.p / 1000) for tail in self._tails]
        found = [tail.design_points(quantile, mass) for tail, mass in zip(self._tails, shares, strict=True) if mass]
        starts, masses = self._strays()
        # A smaller share than this has not been checked by true runs, and is likely to be spurious.
        if self.space.n_continuous and masses.sum() > 10 * _NEGLIGIBLE * self.p:
            starts = starts[masses > masses.mean() / 10]
            points = design_points(self.space, self.surrogate.piece(-1), quantile, spread_out(starts, 8))
            found.append(points[self.surrogate.owners(points) < 0])
        points = by_distance(np.vstack([self.runs.U[:0], *found]))
        points = points[special.log_ndtr(-np.linalg.norm(points, axis=1)) > np.log(self.p / 1e4)]
        return points[apart(self.space, points, 0.3)]

    def _finish_on_grids(self, kind: str) -> None:
        sites = self._sites()
        n_checks = min(4, self.runs.left // 20)
        n = (self.runs.left - n_checks) // max(sum(site.promising for site in sites), 1)
        sites = [run_grid(self.runs, site, kind, n) if site.promising else site for site in sites]
        self._sample(sites, self.runs.left - n_checks)
        self._update(sites, n_checks)

    def _sites(self) -> list[Placement]:
        """Plan the successors of the present elements."""
        sites: list[Placement] = []
        # One element's overshoot must not make the others look unimportant.
        level = min(self.quantile, self.runs.values.max()) if self.runs.budget else self.quantile
        for i, tail in enumerate(self._tails):
            room = MAX_ELEMENTS - len(sites) - len(self._tails[i + 1 :])
            sites += tail.sites(level, self.median, self.p, max(room, 1))
        return merged(self.space, self.surrogate, sites, self.median)

    def _sample(self, sites: list[Placement], n: int) -> None:
        """Share n runs among the sites: most of them near the level, and the rest across the box."""
        shares = np.array([(min(site.share, 1) + 0.3) * (site.promising or 1e-3) for site in sites])
        counts = np.diff(np.round(np.r_[0, np.cumsum(shares / shares.sum())] * max(n, 0))).astype(int)
        batch = [self.runs.U[:0]]
        for site, count in zip(sites, counts, strict=True):
            anywhere = site.box.squeeze(self.rng.standard_normal((count // 8, self.space.n_dims)))
            batch += [anywhere, self._choose(site.far, count // 8), self._choose(site.near, count - 2 * (count // 8))]
        self.runs.run(np.vstack(batch))

    def _choose(self, candidates: Array, n: int) -> Array:
        return self.rng.permutation(np.unique(candidates, axis=0))[:n]

    def _update(self, sites: list[Placement], n_checks: int) -> float:
        """Fit elements at the sites, check the rest of the space, and record the round.

        Return the part of the quantile's error that more runs could remove.
        """
        before = self.surrogate
        if len(self.runs.values) > 1.6 * len(self._global_held_out):
            self._fit_background(self.surrogate.background)
        global_errors, groups = self._global_errors(), members(self.space, sites, self.runs.U)
        self._local_held_out = np.full(len(global_errors), np.nan)
        fits = [self._fit(site, rows, global_errors) for site, rows in zip(sites, groups, strict=True)]
        self._adopt(Piecewise(self.surrogate.background, tuple(element for element, _ in fits)))
        stray = self._check_outside(n_checks) + self._upstart_mass(before)
        error = self._error([lasting for _, lasting in fits], stray)
        with_sampling = float(np.hypot(error, PRECISION * self._scale()))
        self.history.append(Round(self.runs.n_evaluations, len(fits), self.quantile, with_sampling))
        return error

    def _error(self, lasting: list[float], stray: float) -> float:
        """Estimate the quantile's error from the elements, the probability that is in doubt, and its drift."""
        scale = self._scale()
        drift = min(abs(self.quantile - earlier.quantile) for earlier in self.history[-2:])
        shifts = [min(stray / self.p, 3) * scale, max(drift - 2 * ROUGH_PRECISION * scale, 0)]
        for element, part, tail in zip(self.surrogate.elements, lasting, self._tails, strict=True):
            share, error = min(tail.mass(self.quantile - element.error, self.p / 100) / self.p, 1), element.error
            # To first order the quantile moves by the mean error along its level; to second, by half its square per
            # scale. Beyond the last run, errors are taken to grow tenfold in a standard deviation instead.
            gap = np.min((element.anchor - self.runs.U) @ element.axes[:, 0])
            shifts.append(share * error * (10**gap if gap > 0 else part + error / (2 * scale + error or 1)))
        return float(np.linalg.norm(shifts))

    def _fit(self, site: Placement, rows: Array, global_errors: Array) -> tuple[Element, float]:
        """Fit an element to the runs in it, and return it with the share of its error that does not average out."""
        U, values = self.runs.U[rows], self.runs.values[rows]
        if len(rows) < self.space.n_random + 3:
            highest = np.argsort(self.runs.values)[-5:]
            return Element(site.box, site.anchor, None, len(rows), float(np.abs(global_errors[highest]).mean())), 1.0
        local, errors = fit_local(self.space, site, U, values)
        weights = site.importance(U, values)
        error, rival = (float(np.sqrt(weights @ e**2)) for e in (errors, global_errors[rows]))
        if site.terms is None and rival + 1e-12 * np.ptp(values) < error:
            return Element(site.box, site.anchor, None, len(rows), rival), _lasting(global_errors[rows], weights)
        inside = site.box.contains(U)
        self._local_held_out[rows[inside]] = errors[inside]
        return Element(site.box, site.anchor, local, len(rows), error), _lasting(errors, weights)

    def held_out(self) -> Array:
        """Return each run's value less its prediction by a fit without it."""
        errors, n = self._global_errors(), len(self._local_held_out)
        errors[:n] = np.where(np.isnan(self._local_held_out), errors[:n], self._local_held_out)
        return errors

    def _global_errors(self) -> Array:
        n = len(self._global_held_out)
        errors = self.runs.values - self.surrogate.piece(-1).values(self.runs.U)
        errors[:n] = self._global_held_out
        return errors

    def _fit_background(self, like: Background | None = None) -> None:
        background, fit = fit_background(self.space, self.runs.U, self.runs.values[:, None], self.runs.weights, like)
        self.surrogate = Piecewise(background) if like is None else replace(self.surrogate, background=background)
        self._global_held_out = fit.held_out[:, 0]

    def _adopt(self, surrogate: Piecewise) -> None:
        self.surrogate = surrogate
        self._tails = [LocalTail(self.space, surrogate, i, as_seed(self.rng)) for i in range(len(surrogate.elements))]

    def _measure(self, rough: bool = True) -> None:
        function = self.surrogate.function()
        self._tail = UpperTail(lambda U: function(self.space.snap(U)), self.space.n_dims, as_seed(0), rough)
        self.quantile = self._tail.quantile(self.p)

    def _scale(self) -> float:
        """Return how far the quantile moves when the tail's probability falls by a factor of e."""
        return (self._tail.levels.top(self.p / 2)[1] - self._tail.levels.top(2 * self.p)[1]) / np.log(4)

    def _outside(self) -> Levels:
        """Return the levels of the global expansion outside the elements."""
        surrogate, background = self.surrogate, self.surrogate.piece(-1).values

        def masked(U: Array) -> Array:
            U = self.space.snap(U)
            return np.where(surrogate.owners(U) < 0, background(U), -np.inf)

        return Levels(masked, self.space.n_dims, as_seed(self.rng), POPULATION)

    def _strays(self) -> tuple[Array, Array]:
        """Return points beyond the quantile that lie in no element, and the probability that each stands for."""
        U, masses = self._tail.beyond(self.quantile)
        outside = self.surrogate.owners(U := self.space.snap(U)) < 0
        return U[outside], masses[outside]

    def _upstart_mass(self, before: Piecewise) -> float:
        """Return the probability beyond the quantile that the last round's elements put far below it."""
        U, masses = self._tail.beyond(self.quantile)
        if not (before.elements and len(U := self.space.snap(U))):
            return 0.0
        return float(masses @ ((before.owners(U) >= 0) & (before.function()(U) < self.quantile - self.span / 3)))

    def _check_outside(self, n_checks: int) -> float:
        """Run the model where the global expansion alone passes the quantile, and cap it if it is mostly wrong.

        Measure the quantile, and return the probability that may be misjudged outside the elements.
        """
        self._measure()
        free, (U, masses) = (self.surrogate, self._tail, self.quantile), self._strays()
        inner = [tail.top(self.p**0.5 / len(self._tails))[1] for tail in self._tails]
        if masses.sum() < _NEGLIGIBLE * self.p or max(inner, default=-np.inf) == -np.inf:
            return float(masses.sum())
        self.surrogate = replace(self.surrogate, ceiling=max(inner))
        self._measure()
        order = np.argsort(self.rng.exponential(size=len(U)) / masses.clip(1e-300))
        values = self.runs.run(U[order[:n_checks]])
        # With no runs to spare, the global expansion is believed only if no element has bettered it.
        trusted = not any(element.local for element in self.surrogate.elements)
        confirmed = np.mean(~(values < self.quantile)) if len(values) else 1.0 if trusted else 0.25
        mass = max(free[1].probability(self.quantile) - self.p, masses.sum())
        if confirmed >= 0.5:
            self.surrogate, self._tail, self.quantile = free
            if not trusted and self.quantile > self.runs.values.max():
                self.surrogate = replace(self.surrogate, ceiling=self.runs.values.max())
                self._measure()
        return mass * float(min(confirmed, 1 - confirmed))


def _lasting(errors: Array, weights: Array) -> float:
    """Return the weighted mean of some errors, with its own uncertainty, as a share of their root mean square."""
    return float(np.sqrt(min((weights @ errors) ** 2 / (weights @ errors**2 or 1) + weights @ weights, 1)))
