"""The rounds in which the budget is spent, and elements are placed, fitted and moved until the quantile settles."""

from collections.abc import Sequence

import numpy as np

from skuq._fitting._elements._candidates import Scout
from skuq._fitting._elements._grids import run_grid
from skuq._fitting._elements._piecewise import GLOBAL
from skuq._fitting._elements._placement import Placement
from skuq._fitting._elements._runs import stretched_sample
from skuq._fitting._elements._tail_fit import Round, TailFit
from skuq._fitting._learning import LearningLoop, StopReason
from skuq._utils._typing import Array

_N_ROUNDS = 6  # more would let the boxes move more often, but leave each round too few runs to show where
_N_ROUNDS_TO_PLACE = 3  # enough to find the boxes, where grids will follow or no runs can be made
_GRID_PERCENT = 60  # of the runs after the global expansion; the rest find the boxes

_GAP_PARTS = 6  # one such part of a round's runs fills the gaps outside the boxes
# Runs that check the space outside the elements: a few, and more in a large round, but never much of a small one.
_LEAST_CHECKS = 2
_RUNS_PER_CHECK = 15
_LEAST_RUNS_PER_CHECK = 4
_MAX_GRID_CHECKS = 4  # a grid's size comes in large steps, so it needs nearly all the runs
_GRID_RUNS_PER_CHECK = 20

# A run is high, and may start an element, if it is among this top share or this far from the median to the quantile.
_HIGH_MASS = 0.1
_HIGH_SHARE = 0.2

_BASE_SHARE = 0.3  # added to an element's share of the tail, since a small element needs as many terms as a large one
_UNPROMISING = 1e-3  # scales down the runs of an element that cannot reach the quantile; it gets any only if all are so
_SPREAD_PARTS = 8  # one such part of an element's runs goes anywhere in its box, and one more well below the level


def spend_budget(fit: TailFit, local_design: str, tol: float) -> list[Round]:
    """Make runs in rounds, until the budget is gone or the error is below `tol` of the span. Return the history."""
    runs = fit.runs
    runs.n_reserved = 0 if local_design == "auto" else runs.left * _GRID_PERCENT // 100
    ends_on_grids = runs.n_reserved > 0
    n_rounds = _N_ROUNDS_TO_PLACE if ends_on_grids else _N_ROUNDS
    learner = _SampledRounds(fit, tol, n_rounds, searches_again=not ends_on_grids)
    loop = LearningLoop(learner, runs, history=[fit.first_round], max_rounds=n_rounds)
    loop.run()
    if ends_on_grids:
        runs.n_reserved = 0
        loop = LearningLoop(_GridRound(fit, local_design), runs, history=loop.history, max_rounds=1)
        loop.run()
    return loop.history


def place_on_given_runs(fit: TailFit) -> list[Round]:
    """Place and fit elements on the runs that there are, and return the history."""
    history = [fit.first_round]
    if fit.runs.space.n_continuous:
        fit.cover_everything()
        for _ in range(_N_ROUNDS_TO_PLACE):
            history.append(fit.refit(fit.plan(), n_checks=0))
    return history


class _SampledRounds:
    """A `Learner` whose rounds each check the elements, seek new ones, and run points near the quantile.

    With `searches_again`, the first time that the quantile settles leads to one more exploration of the whole space.
    """

    def __init__(self, fit: TailFit, tol: float, n_rounds: int, searches_again: bool) -> None:
        self._fit = fit
        self._tol = tol
        self._rounds_left = n_rounds
        self._owes_search = searches_again
        self._scout = Scout(fit.runs, fit.p, fit.median, fit.rng)
        self._has_settled = False
        # What `propose` leaves for `refit`.
        self._placements: list[Placement] = []
        self._has_new_element = False
        self._n_checks = 0

    def propose(self, room: int) -> Array | StopReason:
        """Plan the elements, which takes some runs, and return the points (n, d) to fit them to."""
        fit = self._fit
        runs = fit.runs
        if self._has_settled:
            self._search_again()
        if not runs.left:
            return "budget"
        self._scout.p = fit.p  # which moves, if it follows a threshold
        placements = self._scout.confirm(fit.plan())
        high = self._high_value()
        if placements and self._rounds_left > 1:  # what the last round found could not be followed up
            self._scout.fill_gaps(runs.left // (_GAP_PARTS * self._rounds_left), placements)
        new = self._scout.discover(fit.surrogate.piece(GLOBAL), fit.levels_outside(), high, placements)
        self._placements = placements + new
        self._has_new_element = bool(new)

        n_runs = runs.left // self._rounds_left
        self._n_checks = min(_LEAST_CHECKS + n_runs // _RUNS_PER_CHECK, n_runs // _LEAST_RUNS_PER_CHECK)
        return _sample(fit, self._placements, n_runs - self._n_checks)

    def refit(self) -> Round:
        """Fit the planned elements, and note whether the quantile has settled."""
        fit = self._fit
        report = fit.refit(self._placements, self._n_checks)
        self._rounds_left -= 1
        self._has_settled = fit.reducible_error <= self._tol * fit.span and not self._has_new_element
        return report

    def has_converged(self, history: Sequence[Round]) -> bool:
        """Say whether the quantile has settled, with no search still to make."""
        return self._has_settled and not self._owes_search

    def _search_again(self) -> None:
        """Explore with half of the runs left. The known branches have settled, so an unseen one is the main risk."""
        fit = self._fit
        U, weights = stretched_sample(fit.runs.space, fit.runs.left // 2, fit.p, fit.rng)
        fit.runs.run(U, weights)
        fit.refit_background()
        self._owes_search = False

    def _high_value(self) -> float:
        """Return the value above which a run may be on a hill that reaches the quantile."""
        fit = self._fit
        by_rank = fit.level(max(_HIGH_MASS, 2 * fit.p))
        by_size = (1 - _HIGH_SHARE) * fit.median + _HIGH_SHARE * fit.quantile
        return min(by_rank, by_size)


class _GridRound:
    """A `Learner` for one last round, which runs the largest affordable grid in each box."""

    def __init__(self, fit: TailFit, kind: str) -> None:
        self._fit = fit
        self._kind = kind
        # What `propose` leaves for `refit`.
        self._placements: list[Placement] = []
        self._n_checks = 0

    def propose(self, room: int) -> Array:
        """Run the grids, and return points (n, d) near the quantile for the runs that they leave over."""
        runs = self._fit.runs
        placements = self._fit.plan()
        self._n_checks = min(_MAX_GRID_CHECKS, room // _GRID_RUNS_PER_CHECK)
        n_grids = sum(placement.promising for placement in placements)
        runs_per_grid = (room - self._n_checks) // max(n_grids, 1)
        self._placements = [
            run_grid(runs, placement, self._kind, runs_per_grid) if placement.promising else placement
            for placement in placements
        ]
        return _sample(self._fit, self._placements, runs.left - self._n_checks)

    def refit(self) -> Round:
        """Fit each grid's terms."""
        return self._fit.refit(self._placements, self._n_checks)

    def has_converged(self, history: Sequence[Round]) -> bool:
        """Say no: the grids were asked for, however small the error is."""
        return False


def _sample(fit: TailFit, placements: list[Placement], n: int) -> Array:
    """Share up to n points among the placements: most of them near the level, and the rest across the box."""
    space = fit.runs.space
    rng = fit.rng
    shares = np.array([min(placement.share, 1) + _BASE_SHARE for placement in placements])
    shares *= [1 if placement.promising else _UNPROMISING for placement in placements]
    # Rounding the running total, rather than each count, keeps the sum at n.
    totals = np.round(np.r_[0, np.cumsum(shares / shares.sum())] * max(n, 0))
    counts = np.diff(totals).astype(int)

    def choose(candidates: Array, count: int) -> Array:
        return rng.permutation(np.unique(candidates, axis=0))[:count]  # a Markov chain repeats its points

    batch = [space.no_points()]
    for placement, count in zip(placements, counts, strict=True):
        n_spread = count // _SPREAD_PARTS
        batch.append(placement.box.squeeze(rng.standard_normal((n_spread, space.n_dims))))
        batch.append(choose(placement.far, n_spread))
        batch.append(choose(placement.near, count - 2 * n_spread))
    return np.vstack(batch)
