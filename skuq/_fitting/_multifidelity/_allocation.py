"""Spending one budget on several models, by what each costs and by what its runs are seen to gain."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from skuq._fitting._learning import LearningLoop, StopReason
from skuq._fitting._multifidelity._fusion import FidelityTable, FusionDetails, FusionFitter
from skuq._fitting._multifidelity._ladders import DesignLadder
from skuq._fitting._result import FitResult, Fitter
from skuq._utils._outputs import default_output_names
from skuq._utils._typing import Array
from skuq._utils._warnings import silenced
from skuq.simulation import RunCollection, RunTable, SimulationError

_PILOT = 0.4  # of the budget, for runs of all models at the same points; the fine model seldom deserves less
# A model that has shown no use is tried further until it has cost this share of the budget, or one fine run.
_SECOND_CHANCE = 0.04
_TRUSTED_RUNS = 6  # and two for each input: with fewer, a discrepancy can look far simpler than it is
_MOST_FOR_TRUST = 0.7  # of the budget, that may go to reach so many
_USUAL_RATE = 2.0  # the power of the runs by which a squared error falls, until that has been measured
_SLOWEST_RATE = 0.25  # an error that seems to stand still or to rise may only have been underrated before
_NEGLIGIBLE = 1e-20  # a relative squared error; given to the fine model, it wins where no run has anything to gain
# A coarse model stops at the larger of these. Beyond that the fit would often take longer than the runs.
_MOST_COARSE_RUNS = 1000
_MOST_RUNS_PER_FINE = 10
_COST_ROUNDING = 1e-12  # relative: ten runs at 0.1 fit a budget of 1


class ModelRuns:
    """A `RunSource` for several models and one budget. A point carries its model's level as its last column."""

    def __init__(self, models: Sequence[Any], names: Sequence[str], costs: Array, budget: float, on_error: str) -> None:
        self.collections = [RunCollection(model, names, on_error=on_error) for model in models]
        self.costs = costs
        self.budget = budget * (1 + _COST_ROUNDING)

    @property
    def counts(self) -> Array:
        """The runs of each model, (k,)."""
        return np.array([runs.n_evaluations for runs in self.collections])

    @property
    def n_evaluations(self) -> int:
        """The runs of all the models."""
        return int(self.counts.sum())

    @property
    def left(self) -> int:
        """How many runs of the cheapest model could still be paid for."""
        return int((self.budget - self.counts @ self.costs) / self.costs.min())

    def rows(self, level: int, X: Array) -> Array:
        """Return where each of some points (n, d) is among a model's runs, or -1."""
        row_of = {x.tobytes(): row for row, x in enumerate(self.collections[level].table.X)}
        return np.array([row_of.get(x.tobytes(), -1) for x in X])

    def run(self, points: Array) -> None:
        """Run each model at its points (n, d + 1), the cheap ones first."""
        for level, runs in enumerate(self.collections):
            try:
                runs.run(points[points[:, -1] == level, :-1])
            except SimulationError as error:
                self._hand_over(error, level)
                raise
            _check_outputs(self.collections[0].table, runs.table, level)

    def _hand_over(self, error: Any, level: int) -> None:
        """Add the other models' runs to those that an error carries, so that the user loses none."""
        finished = {own: (runs.table.X, runs.table.y) for own, runs in enumerate(self.collections)}
        finished[level] = (error.X, error.y)
        finished = {own: (X, y.reshape(len(X), -1)) for own, (X, y) in finished.items() if len(X)}
        error.fidelity = np.repeat(list(finished), [len(X) for X, _ in finished.values()])
        if finished:
            error.X = np.vstack([X for X, _ in finished.values()])
            y = np.vstack([y for _, y in finished.values()])
            error.y = y[:, 0] if y.shape[1] == 1 else y
        error.add_note(f"It was models[{level}] that failed. The error's X, y and fidelity hold every finished run.")


def _check_outputs(coarsest: RunTable, other: RunTable, level: int) -> None:
    """Refuse a model whose outputs are not the coarsest one's. Outputs without names go by position."""
    n_outputs = coarsest.y.shape[1]
    names = {table.output_names for table in (coarsest, other)} - {None, default_output_names(n_outputs)}
    if other.y.shape[1] != n_outputs or len(names) > 1:
        first, second = (table.output_names or "one" for table in (coarsest, other))
        raise ValueError(
            f"All models must have the same outputs, in one order; models[0] has {first} and models[{level}] {second}."
        )


class Allocation:
    """A `Learner` that moves each model up a ladder of designs.

    After a pilot, each part's error is taken to fall as a power of its runs, measured as they grow. The rest of the
    budget is planned to lower the sum most, and a round carries out some of the plan.
    """

    def __init__(self, runs: ModelRuns, ladder: DesignLadder, wrap: Callable[[Fitter], Fitter]) -> None:
        self.runs = runs
        self.ladder = ladder
        self.wrap = wrap  # applies the estimator's output transform
        self.rungs = np.full(len(runs.costs), -1)
        self.fits: list[FusionDetails] = []
        self.result: FitResult

    def learn(self) -> FitResult:
        """Spend the budget, and return the last fit."""
        LearningLoop(self, self.runs).run()
        details = replace(self.result.details, n_runs=self.runs.counts)  # with those of grids that were outgrown
        return replace(self.result, n_evaluations=self.runs.n_evaluations, details=details)

    def propose(self, room: int) -> Array | StopReason:
        """Return the points that take each model to its next rung."""
        if self.fits:
            stride = self.ladder.strides[len(self.fits) - 1]
            self.rungs = self.rungs + np.ceil(stride * (self._plan() - self.rungs)).astype(int)
        else:
            self.rungs = self._pilot()
        batches = []
        for level, rung in enumerate(self.rungs):
            X = self.ladder.points(rung)
            X = X[self.runs.rows(level, X) < 0]
            batches.append(np.column_stack([X, np.full(len(X), level)]))
        return np.vstack(batches)

    def refit(self) -> None:
        """Fit each model's runs on its rung."""
        is_provisional = len(self.fits) < len(self.ladder.strides)
        tables = [
            runs.table[self.runs.rows(level, self.ladder.points(self.rungs[level]))]
            for level, runs in enumerate(self.runs.collections)
        ]
        table = FidelityTable(
            np.vstack([own.X for own in tables]),
            np.vstack([own.y for own in tables]),
            tables[-1].output_names,
            levels=np.repeat(range(len(tables)), [len(own) for own in tables]),
        )
        fitter = FusionFitter([self.ladder.fitter(rung) for rung in self.rungs.tolist()], is_provisional)
        with silenced() if is_provisional else nullcontext():
            self.result = self.wrap(fitter).fit(table)
        self.fits.append(self.result.details)

    def has_converged(self, history: Sequence[None]) -> bool:
        """Say whether the last round is over."""
        return len(self.fits) > len(self.ladder.strides)

    def _pilot(self) -> Array:
        """Return the highest rung that the pilot can pay for with all the models, or else the lowest that will do."""
        price = self.runs.costs.sum()
        rung = 0
        while self.ladder.size(rung + 1) * price <= _PILOT * self.runs.budget:
            rung += 1
        refusal = None
        while (cost := self.ladder.size(rung) * price) <= self.runs.budget:
            if (refusal := self._rehearse(rung)) is None:
                return np.full(len(self.rungs), rung)
            rung += 1
        raise ValueError(
            f"budget must pay for at least {self.ladder.size(rung)} runs of each model, which cost {cost:g}; "
            f"got {self.runs.budget:g}."
        ) from refusal

    def _rehearse(self, rung: int) -> ValueError | None:
        """Fit made-up results, to learn before any run whether the estimator's options need more points."""
        X = self.ladder.points(rung)
        try:
            with silenced():
                self.ladder.fitter(rung).fit(RunTable(X, np.ones((len(X), 1)), None))
        except ValueError as refusal:
            return refusal
        return None

    def _plan(self) -> Array:
        """Return the rungs that the rest of the budget should buy: one step after another, the best for its price."""
        latest = self.fits[-1]
        errors = _mean_errors(latest)
        errors[-1] += _NEGLIGIBLE
        rates = self._rates()
        is_used = latest.scales.any(axis=1)
        may_retry = ~is_used & (len(self.fits) < len(self.ladder.strides))
        allowance = max(_SECOND_CHANCE * self.runs.budget, self.runs.costs[-1])

        def expected_error(rungs: Array) -> float:
            return float(errors @ (latest.n_runs / self._sizes(rungs)) ** rates)

        plan = self.rungs
        while True:
            spent = self._costs(plan)
            follows = is_used | (may_retry & (spent + self.runs.costs <= allowance))
            steps = [self._step(plan, level, follows) for level in np.flatnonzero(is_used).tolist()]
            if self._is_too_few(steps[-1]) and self._is_allowed(steps[-1]):
                steps = steps[-1:]
            steps = [step for step in steps if self._is_allowed(step)]
            if not steps:
                return plan
            prices = np.array([self._costs(step).sum() for step in steps]) - spent.sum()
            gains = expected_error(plan) - np.array([expected_error(step) for step in steps])
            plan = steps[np.argmax(gains / np.maximum(prices, self.runs.costs.min()))]

    def _rates(self) -> Array:
        """Return the power (k,) of the runs by which each part's error falls. Over a short span, it is the usual."""
        first = self.fits[0]
        latest = self.fits[-1]
        before = _mean_errors(first)
        after = _mean_errors(latest)
        is_measured = (before > 0) & (after > 0)
        fall = np.log(np.divide(before, after, out=np.ones(len(after)), where=is_measured))
        growth = np.log(latest.n_runs / first.n_runs) * is_measured
        return np.maximum((_USUAL_RATE + fall) / (1 + growth), _SLOWEST_RATE)

    @staticmethod
    def _step(rungs: Array, level: int, follows: Array) -> Array:
        """Move one model up a rung. The coarser ones that follow it keep abreast, to be run wherever it is."""
        moves = follows & (np.arange(len(rungs)) <= level)
        return np.where(moves, np.maximum(rungs, rungs[level] + 1), rungs)

    def _is_too_few(self, rungs: Array) -> bool:
        """Say whether the fine model should be run so often whatever its estimated error, which needs runs too."""
        n_runs = self.ladder.size(rungs[-1])
        is_affordable = n_runs * self.runs.costs[-1] <= _MOST_FOR_TRUST * self.runs.budget
        return is_affordable and n_runs <= _TRUSTED_RUNS + 2 * len(self.runs.collections[-1].names)

    def _is_allowed(self, rungs: Array) -> bool:
        sizes = self._sizes(rungs)
        is_modest = sizes.max() <= max(_MOST_COARSE_RUNS, _MOST_RUNS_PER_FINE * sizes[-1])
        return bool(is_modest and self._costs(rungs).sum() <= self.runs.budget)

    def _sizes(self, rungs: Array) -> Array:
        return np.array([self.ladder.size(rung) for rung in rungs])

    def _costs(self, rungs: Array) -> Array:
        """Return the most that each model will have cost, (k,), once it has climbed to some rung."""
        n_new = [self.ladder.n_added(low, high) for low, high in zip(self.rungs, rungs, strict=True)]
        return (self.runs.counts + n_new) * self.runs.costs


def _mean_errors(details: FusionDetails) -> Array:
    """Return each part's relative error (k,), averaged over the outputs. An unknown one counts as all the variance."""
    return np.fmin(details.errors, 1).mean(axis=1)
