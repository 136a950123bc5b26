"""A surrogate in the making, with its quantile and an estimate of that quantile's error."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from skuq._fitting._elements._box import WHOLE, Box
from skuq._fitting._elements._bulk import fit_bulk
from skuq._fitting._elements._design_points import find_design_points, most_probable_first, spread_out, thinned
from skuq._fitting._elements._expansions import fit_background, fit_local
from skuq._fitting._elements._local_tail import NEGLIGIBLE, POPULATION, LocalTail
from skuq._fitting._elements._piecewise import GLOBAL, Element, Piecewise
from skuq._fitting._elements._placement import MAX_ELEMENTS, Placement, one_for_each_hill, rows_to_fit
from skuq._fitting._elements._runs import ElementRuns
from skuq._normal_space import PRECISION, ROUGH_PRECISION, Levels, UpperTail
from skuq._utils._typing import Array
from skuq._utils._validation import as_seed

ROUNDING = 1e-12  # relative to the values; a smaller difference means nothing

# Fitting
_REFIT_GROWTH = 1.6  # the global expansion is slow to fit, so it waits until the runs have grown by this factor
_LEAST_SPARE_RUNS = 3  # a local fit needs a run for each slope, one for the constant and two to validate
_GOOD_ENOUGH = 1e-4  # of the variance: with a smaller squared error, the moments need no second global expansion
_WORTHWHILE = 0.5  # of the squared error: a link was fitted to the held-out runs too, so it must leave less
_N_HIGHEST = 5  # the runs by whose errors an element without a fit is judged

# Following a threshold
_LONGEST_MOVE = 100  # the factor by which p may fall in a round; the elements know little of the tail beyond
_LEAST_PROBABILITY = 1e-12

# The error of the quantile
_MAX_DOUBT = 3  # in scales; a probability in doubt moves the quantile only by its logarithm
_GROWTH_BEYOND_RUNS = 10  # the factor by which errors are taken to grow in a standard deviation beyond the last run
_SURPRISE_PARTS = 3  # a value that has risen by one such part of the span in a round is not yet believed
_UNCHECKED_CREDIT = 0.25  # the chance that the global expansion is right in the tail, once an element has bettered it
_LEAST_MASS = 1e-300  # avoids a division by zero

# The design points that are reported
_FINEST_SHARE = 1000  # an element is searched if it holds about one such part of the tail
_CHECKED_SHARE = 10 * NEGLIGIBLE  # a smaller share outside the elements had no true runs, and is likely to be spurious
_LIGHT_START = 10  # a point that stands for less than one such part of the mean probability is too far out to start at
_IRRELEVANT = 1e4  # a design point is left out if its half-space holds less than one such part of the tail
_SAME_POINT = 0.3  # a distance within which two pieces have found one design point


class Round(NamedTuple):
    """The state after a round."""

    n_evaluations: int
    n_elements: int
    quantile: float
    error: float
    probability: float  # of passing the quantile
    probability_error: float  # what the quantile's error would make of it, were the quantile held fixed


class TailFit:
    """A `surrogate` of some runs, and the `quantile` that it exceeds with the probability `p`.

    It begins as the global expansion alone. `plan` says where the elements should go next, and `refit` puts them there.
    Given a `threshold`, each round moves `p` towards the probability of exceeding that.
    """

    surrogate: Piecewise
    quantile: float
    _tail: UpperTail

    def __init__(self, runs: ElementRuns, p: float, rng: np.random.Generator, threshold: float | None) -> None:
        if not len(runs.values):
            raise ValueError(f"All {runs.n_evaluations:,} runs have NaN or infinity in their results.")
        self.runs = runs
        self.p = p
        self.rng = rng
        self.threshold = threshold
        self._space = runs.space
        self._background, errors = fit_background(runs.space, runs.U, runs.values[:, None], runs.weights)
        self.surrogate = Piecewise(self._background)
        # Held-out errors, of the runs that there were at the time of each fit. The local ones are NaN outside boxes.
        self._global_held_out = errors[:, 0]
        self._local_held_out = np.empty(0)
        self._local_tails: list[LocalTail] = []
        self._measure()
        self._follow_threshold()
        self.median = float(np.median(self._tail.levels.values[0]))
        self.reducible_error = np.nan  # the part of the quantile's error that more runs could remove
        self.first_round = self._report(np.nan)
        self._past_quantiles = [self.quantile]

    @property
    def span(self) -> float:
        """The yardstick of the quantile's error: its distance from the median, unless it is close to that."""
        return max(abs(self.quantile - self.median), self._scale())

    def level(self, mass: float) -> float:
        """Return the value that the surrogate exceeds with roughly this probability."""
        _, level = self._tail.levels.top(mass)
        return level

    def levels_outside(self) -> Levels:
        """Return the levels of the global expansion outside the elements."""
        surrogate = self.surrogate
        background = surrogate.piece(GLOBAL)

        def outside(U: Array) -> Array:
            U = self._space.snap(U)
            return np.where(surrogate.owners(U) == GLOBAL, background.values(U), -np.inf)

        return Levels(outside, self._space.n_dims, as_seed(self.rng), POPULATION)

    def cover_everything(self) -> None:
        """Make the whole space one element, so that `plan` starts from the global expansion's design points."""
        n_dims = self._space.n_dims
        box = Box(np.eye(n_dims), np.full(n_dims, -WHOLE), np.full(n_dims, WHOLE))
        self._set_elements((Element(box, np.zeros(n_dims), local=None, n_runs=0, error=0.0),))

    def plan(self) -> list[Placement]:
        """Plan the successors of the present elements."""
        level = self.quantile
        if not self.runs.are_given:  # one element's overshoot must not starve the others of runs
            level = min(level, self.runs.values.max())
        placements: list[Placement] = []
        for i, tail in enumerate(self._local_tails):
            n_waiting = len(self._local_tails) - i - 1
            room = MAX_ELEMENTS - len(placements) - n_waiting
            placements += tail.successors(level, self.median, self.p, max(room, 1))
        return one_for_each_hill(self._space, self.surrogate, placements, self.median)

    def refit(self, placements: list[Placement], n_checks: int) -> Round:
        """Fit an element at each placement, check the space outside them by up to `n_checks` runs, and report."""
        before = self.surrogate
        if len(self.runs.values) > _REFIT_GROWTH * len(self._global_held_out):
            self.refit_background()
        global_errors = self._global_errors()
        self._local_held_out = np.full(len(global_errors), np.nan)
        elements = []
        bias_shares = []
        for placement, rows in zip(placements, rows_to_fit(self._space, placements, self.runs.U), strict=True):
            element, bias_share = self._fit_element(placement, rows, global_errors)
            elements.append(element)
            bias_shares.append(bias_share)
        self._set_elements(tuple(elements))
        self._measure()

        doubtful_mass = self._check_outside(n_checks) + self._surprising_mass(before)
        self.reducible_error = self._quantile_error(bias_shares, doubtful_mass)
        self.reducible_error = float(np.hypot(self.reducible_error, self._follow_threshold()))
        self._past_quantiles.append(self.quantile)
        sampling_error = PRECISION * self._scale()
        return self._report(float(np.hypot(self.reducible_error, sampling_error)))

    def refit_background(self) -> None:
        """Fit the global expansion again, to all the runs, in the same polynomials."""
        runs = self.runs
        self._background, errors = fit_background(
            self._space, runs.U, runs.values[:, None], runs.weights, self._background
        )
        self.surrogate = replace(self.surrogate, background=self._background)
        self._global_held_out = errors[:, 0]

    def finish(self, last: Round) -> Round:
        """Measure the quantile at full precision, and return the last round's report with that correction."""
        rough = self.quantile
        if self._space.n_continuous:
            self._refit_bulk()
            self._measure(rough=False)
        error = np.hypot(last.error, self._real_shift(rough))
        if self._space.n_continuous and self._is_too_few_to_validate:
            error = np.inf
        self._follow_threshold()
        return self._report(error)

    def design_points(self) -> Array:
        """Return the surrogate's design points at the quantile, (k, d), the most probable first."""
        space = self._space
        found = [space.no_points()]
        for tail in self._local_tails:
            if mass := tail.mass(self.quantile, self.p / _FINEST_SHARE):
                found.append(tail.design_points(self.quantile, mass))
        strays, masses = self._strays()
        if space.n_continuous and masses.sum() > _CHECKED_SHARE * self.p:
            starts = spread_out(strays[masses > masses.mean() / _LIGHT_START], MAX_ELEMENTS)
            points = find_design_points(space, self.surrogate.piece(GLOBAL), self.quantile, starts)
            found.append(points[self.surrogate.owners(points) == GLOBAL])
        points = most_probable_first(np.vstack(found))
        log_masses = special.log_ndtr(-np.linalg.norm(points, axis=1))
        return thinned(space, points[log_masses > np.log(self.p / _IRRELEVANT)], _SAME_POINT)

    def held_out_errors(self) -> Array:
        """Return each run's value less its prediction by a fit without it, (n,)."""
        errors = self._global_errors()
        rows = np.flatnonzero(~np.isnan(self._local_held_out))
        errors[rows] = self._local_held_out[rows]
        return errors

    @property
    def _is_too_few_to_validate(self) -> bool:
        """Whether even a plane would need every run."""
        return len(self.runs.values) <= self._space.n_random + 1

    def _report(self, error: float) -> Round:
        scale = self._scale()
        relative = error / scale if scale > 0 else np.inf
        n_elements = len(self.surrogate.elements)
        return Round(self.runs.n_evaluations, n_elements, self.quantile, error, self.p, self.p * relative)

    def _follow_threshold(self) -> float:
        """Move `p` towards the probability of exceeding the threshold, if any. Return the quantile's distance."""
        if self.threshold is None:
            return 0.0
        aim = self._tail.probability(self.threshold)
        if aim or self.runs.values.max() <= self.threshold:  # otherwise, a run shows that the surrogate is wrong
            self.p = float(np.clip(aim, max(self.p / _LONGEST_MOVE, _LEAST_PROBABILITY), 0.5))
        self.quantile = self.threshold if self.p == aim else self._tail.quantile(self.p)
        return abs(self.quantile - self.threshold)

    def _global_errors(self) -> Array:
        """Return the global expansion's held-out errors, (n,). Runs made since its fit are held out as they are."""
        errors = self.runs.values - self.surrogate.piece(GLOBAL).values(self.runs.U)
        errors[: len(self._global_held_out)] = self._global_held_out
        return errors

    def _refit_bulk(self) -> None:
        """Put a fit through a link outside the elements, if it validates better there and leaves the tail as it is."""
        runs = self.runs
        before = self.surrogate
        is_outside = before.owners(runs.U) == GLOBAL
        # Where an element has kept the global expansion, the quantile rests on that.
        if not before.elements or any(element.local is None for element in before.elements):
            return
        weights = runs.weights * is_outside
        squares = weights @ self._global_errors() ** 2
        if squares <= _GOOD_ENOUGH * weights.sum() * self._tail.levels.values[0].var():
            return
        background, errors = fit_bulk(runs, is_outside, self._background)
        if not weights @ errors**2 < _WORTHWHILE * squares:
            return
        stray_mass = self._strays()[1].sum()
        self.surrogate = replace(before, background=background)
        self._measure()
        if abs(self._strays()[1].sum() - stray_mass) > NEGLIGIBLE * self.p:
            self.surrogate = before
        else:
            self._global_held_out = errors

    def _fit_element(self, placement: Placement, rows: Array, global_errors: Array) -> tuple[Element, float]:
        """Fit an element to some runs, and return it with the share of its error that does not average out."""
        box = placement.box
        if len(rows) < self._space.n_random + _LEAST_SPARE_RUNS:
            highest = np.argsort(self.runs.values)[-_N_HIGHEST:]
            error = float(np.abs(global_errors[highest]).mean())
            return Element(box, placement.anchor, None, len(rows), error), 1.0

        U = self.runs.U[rows]
        values = self.runs.values[rows]
        local, errors = fit_local(self._space, placement, U, values)
        weights = placement.importance(U, values)
        local_error = float(np.sqrt(weights @ errors**2))
        global_error = float(np.sqrt(weights @ global_errors[rows] ** 2))
        # A grid was asked for, so its fit is always kept.
        if placement.terms is None and global_error + ROUNDING * np.ptp(values) < local_error:
            element = Element(box, placement.anchor, None, len(rows), global_error)
            return element, _bias_share(global_errors[rows], weights)
        inside = box.contains(U)
        self._local_held_out[rows[inside]] = errors[inside]
        return Element(box, placement.anchor, local, len(rows), local_error), _bias_share(errors, weights)

    def _set_elements(self, elements: tuple[Element, ...]) -> None:
        """Lay new elements over the global expansion, with no ceiling on it."""
        self.surrogate = Piecewise(self.surrogate.background, elements)
        self._local_tails = [LocalTail(self._space, self.surrogate, i, as_seed(self.rng)) for i in range(len(elements))]

    def _measure(self, rough: bool = True) -> None:
        """Sample the surrogate's tail for its quantile. One seed serves all rounds, so that they compare closely."""
        function = self.surrogate.function()
        self._tail = UpperTail(lambda U: function(self._space.snap(U)), self._space.n_dims, as_seed(0), rough)
        self.quantile = self._tail.quantile(self.p)

    def _scale(self) -> float:
        """Return how far the quantile moves when the tail's probability falls by a factor of e.

        A small relative error in that probability moves the quantile by the same share of the scale.
        """
        return (self.level(self.p / 2) - self.level(2 * self.p)) / np.log(4)

    def _real_shift(self, earlier: float) -> float:
        """Return how far the quantile is from an earlier one, less two standard errors of rough sampling."""
        return max(abs(self.quantile - earlier) - 2 * ROUGH_PRECISION * self._scale(), 0)

    def _quantile_error(self, bias_shares: list[float], doubtful_mass: float) -> float:
        """Add in quadrature the shifts of the quantile from the probability in doubt, its drift, and each element."""
        scale = self._scale()
        doubt = min(doubtful_mass / self.p, _MAX_DOUBT) * scale
        # The nearer of the last two rounds counts, so that one bad round is not charged twice.
        drift = min(self._real_shift(earlier) for earlier in self._past_quantiles[-2:])
        shifts = [doubt, drift]
        for element, tail, bias_share in zip(self.surrogate.elements, self._local_tails, bias_shares, strict=True):
            error = element.error
            share = min(tail.share(self.quantile - error, self.p), 1)  # of the tail, if the element errs low
            beyond_runs = np.min((element.anchor - self.runs.U) @ element.axes[:, 0])
            if beyond_runs > 0:
                effect = _GROWTH_BEYOND_RUNS**beyond_runs
            else:
                # To first order the quantile moves by the mean error along its level; to second, by half the error's
                # square per scale, but never by more than the error.
                effect = bias_share + error / (2 * scale + error or 1)
            shifts.append(share * error * effect)
        return float(np.linalg.norm(shifts))

    def _beyond_quantile(self) -> tuple[Array, Array]:
        """Return points (n, d) at which the surrogate passes the quantile, and the probability that each stands for."""
        U, masses = self._tail.beyond(self.quantile)
        return self._space.snap(U), masses

    def _strays(self) -> tuple[Array, Array]:
        """Return those of `_beyond_quantile` that lie in no element."""
        U, masses = self._beyond_quantile()
        outside = self.surrogate.owners(U) == GLOBAL
        return U[outside], masses[outside]

    def _surprising_mass(self, before: Piecewise) -> float:
        """Return the probability beyond the quantile that the last round's elements put far below it."""
        U, masses = self._beyond_quantile()
        if not (before.elements and len(U)):
            return 0.0
        was_in_element = before.owners(U) != GLOBAL
        was_low = before.function()(U) < self.quantile - self.span / _SURPRISE_PARTS
        return float(masses @ (was_in_element & was_low))

    def _check_outside(self, n_checks: int) -> float:
        """Run the model where the global expansion alone passes the quantile, and cap it if it is mostly wrong.

        Return the probability that may be misjudged outside the elements.
        """
        strays, masses = self._strays()
        # The boxes reach in to about this level, so a true response outside them should stay below it.
        inner_levels = [tail.level(self.p**0.5 / len(self._local_tails)) for tail in self._local_tails]
        ceiling = max(inner_levels, default=-np.inf)
        if masses.sum() < NEGLIGIBLE * self.p or ceiling == -np.inf:
            return float(masses.sum())

        uncapped_surrogate = self.surrogate
        uncapped_tail = self._tail
        uncapped_quantile = self.quantile
        self._cap(ceiling)
        # Sorting exponentials over the masses draws without replacement, in proportion to the masses.
        order = np.argsort(self.rng.exponential(size=len(strays)) / masses.clip(_LEAST_MASS))
        values = self.runs.run(strays[order[:n_checks]])
        is_bettered = any(element.local is not None for element in self.surrogate.elements)
        if len(values):
            confirmed = float(np.mean(~(values < self.quantile)))  # a failed run refutes nothing
        else:
            confirmed = _UNCHECKED_CREDIT if is_bettered else 1.0
        mass_at_stake = max(uncapped_tail.probability(self.quantile) - self.p, masses.sum())

        if confirmed >= 0.5:
            self.surrogate = uncapped_surrogate
            self._tail = uncapped_tail
            self.quantile = uncapped_quantile
            highest_run = self.runs.values.max()
            if is_bettered and self.quantile > highest_run:  # the runs confirm a tail there, but not one so high
                self._cap(highest_run)
        return mass_at_stake * min(confirmed, 1 - confirmed)

    def _cap(self, ceiling: float) -> None:
        self.surrogate = replace(self.surrogate, ceiling=ceiling)
        self._measure()


def _bias_share(errors: Array, weights: Array) -> float:
    """Return the weighted mean of errors (n,), with its own uncertainty, as a share of their root mean square."""
    squared_mean = (weights @ errors) ** 2 / (weights @ errors**2 or 1)
    variance_of_mean = weights @ weights
    return float(np.sqrt(min(squared_mean + variance_of_mean, 1)))
