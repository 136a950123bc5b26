"""The search of `EfficientGlobal`: find the emulator's optimum, and run the model where that is in doubt.

It is in doubt while its own measures are, and while some other design may yet prove better.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import special
from scipy.stats import qmc

from skuq._fitting import LearningLoop, StopReason
from skuq._systems import (
    Analysis,
    Doubt,
    EmulatedAnalysis,
    Estimates,
    FailedRuns,
    Measure,
    MeasureEstimate,
    System,
    SystemEmulator,
    arguments,
)
from skuq._utils._typing import Array
from skuq.ouu._campaign import spread_points
from skuq.ouu._corrected import CorrectedModel
from skuq.ouu._outcome import CONVERGED, EXHAUSTED, INFEASIBLE, Outcome, Rejoined
from skuq.ouu._problem import ScaledProblem
from skuq.ouu._screen import Clouds, DesignScreen
from skuq.ouu._trust_region import trust_region

_FIRST_RUNS = 10  # besides those for each argument of the model
_FIRST_RUNS_PER_ARGUMENT = 5
_WIDENING = 1.5  # of the inputs' normal scores in the first runs, since constraints mostly concern the tails

_SCREENED_PER_AXIS = 128  # designs, which resolve more valleys than a kriging fit could
_MOST_SCREENED = 512  # each costs a distribution of the inputs, and a prediction in every round
_NEARBY_STEPS = np.geomspace(0.005, 0.2, 32)  # from the optimum, one to each further design, which tests its place
_FEW_LINES = 64  # enough for a limit state that is not strongly curved
_MANY_LINES = 256  # for one that is, or that has several branches; the check mends what these leave
_COARSE = 2  # tolerances of sampling error in a binding constraint, from which the lines are too few
_STEPS_IN_A_ROUND = 15  # of one descent on the emulator; the next round goes on from there
_MOST_STEPS = 200  # when there may be no next round
_FIRST_RADIUS = 0.1  # of a descent, which is to stay in its own basin
_N_BASINS = 4  # that are descended before the search may end
_SAME_BASIN = 0.1  # the distance on the cube within which two designs teach much the same
_MOST_JUDGED = 12  # hopeful designs in one round

_SHARPNESS = 1 / 3  # of a measure's tolerance, for the optimum's interval: a check then seldom has to move it
_NEGLIGIBLE_GAIN = 1e-3  # of the objective, or of its spread over the designs if that is less
_LEAST_SIZE = 0.1  # of that spread, for an objective whose optimum is near zero
_BOLDNESS = 1.5  # intervals that a rival is given: it is one of many, and an emulator knows least where it has no runs


class EmulatorSearch:
    """Solves problems of one system on one emulator, which keeps its runs from each to the next."""

    def __init__(self, emulator: SystemEmulator, batch_size: int, seed: int) -> None:
        self.emulator = emulator
        self.batch_size = batch_size
        self.rng = np.random.default_rng(seed)
        self.n_lines = _FEW_LINES
        self._seed = seed
        self._clouds: Clouds | None = None  # until the first problem

    @property
    def n_first_runs(self) -> int:
        """The size of the first batch, unless the budget is too small for it."""
        return _FIRST_RUNS + _FIRST_RUNS_PER_ARGUMENT * self.emulator.n_arguments

    @property
    def has_begun(self) -> bool:
        """Whether the emulator has been fitted."""
        return self._clouds is not None

    def make_analysis(self, system: System, measures: Sequence[Measure]) -> Analysis:
        """Return the measures of the emulator as it is."""
        return EmulatedAnalysis(self.emulator, measures, self.n_lines)

    def solve(self, problem: ScaledProblem) -> Outcome:
        """Learn until the optimum is beyond doubt, or the emulator's budget is spent."""
        if self._clouds is None:
            self._begin(problem)
            n_screened = min(_SCREENED_PER_AXIS ** len(problem.start), _MOST_SCREENED)
            self._clouds = Clouds.at(problem, spread_points(problem, n_screened, self._seed))
        learner = _OptimumLearner(self, problem, self._clouds)
        learner.survey()
        reason = LearningLoop(learner, self.emulator).run()
        best = learner.best
        if reason == "budget":
            return best._replace(
                status=EXHAUSTED, message=f"Not converged within max_evaluations runs: {learner.open_question}."
            )
        if best.status == EXHAUSTED:
            return best._replace(message="Not converged: the descent on the surrogate did not come to an end.")
        if not learner.is_feasible:
            message = "The problem appears to be infeasible throughout the bounds. This is the least infeasible design."
            return best._replace(status=INFEASIBLE, message=message)
        return best._replace(status=CONVERGED)

    def _begin(self, problem: ScaledProblem) -> None:
        """Spread runs over the parameters and the inputs together. Any that the emulator has may replace half."""
        emulator = self.emulator
        n_runs = max(self.n_first_runs - len(emulator.Z), self.n_first_runs // 2)
        n_runs = min(n_runs, emulator.left * 2 // 3)  # which leaves some to refine with
        points = spread_points(problem, n_runs, self._seed + 1)
        points[0] = problem.start
        shares = qmc.LatinHypercube(len(problem.system.input_names), rng=self.rng).random(n_runs)
        scores = _WIDENING * special.ndtri(shares)
        pairs = zip(points, scores, strict=True)
        emulator.run(np.vstack([arguments(problem.system, problem.parameters(t), u[None]) for t, u in pairs]))
        if not emulator.can_fit:
            raise FailedRuns(f"The model failed in {emulator.failed.sum()} of the first {len(emulator.Z)} runs.")
        emulator.fit()


class _OptimumLearner:
    """A `Learner` of one problem's optimum, which is `best` so far."""

    def __init__(self, search: EmulatorSearch, problem: ScaledProblem, clouds: Clouds) -> None:
        self._search = search
        self._emulator = search.emulator
        self._problem = problem
        self._clouds = clouds
        self.best = Outcome(problem.start, CONVERGED, problem.latest_scales)
        self._is_coarse = False  # whether the best design's tails need more lines
        self._own_doubts: list[Doubt] = []
        self._rival_doubts: list[Doubt] = []

    @property
    def is_feasible(self) -> bool:
        """Whether the emulator has the best design meet the constraints."""
        return self._problem.is_feasible(self._functions.values(self.best.t), self.best.scales)

    @property
    def open_question(self) -> str:
        """What further runs would settle."""
        return "the design's measures are still in doubt" if self._own_doubts else "a better design may exist"

    def has_converged(self, history: Sequence[Any]) -> bool:
        return not self._own_doubts and not self._rival_doubts

    def propose(self, room: int) -> Array | StopReason:
        if not room:
            return "budget"
        size = min(self._search.batch_size, room)
        # The optimum has half of a batch at most while it has rivals, since one of them may make those runs useless.
        n_own = max(size - len(self._rival_doubts), size // 2)
        own = [self._own_doubts[i % len(self._own_doubts)] for i in range(n_own)] if self._own_doubts else []
        points = self._emulator.choose(own + self._rival_doubts, size)
        return points if len(points) else "exhausted"

    def refit(self) -> None:
        self._emulator.fit()
        self.survey()

    def survey(self) -> None:
        """Find the emulator's optimum, and the doubts about it."""
        problem = self._problem
        self._functions = problem.scaled(self._search.make_analysis(problem.system, problem.measures))
        self._functions.analysis.expects_gradients = True
        self._optima: list[Outcome] = []
        screen = DesignScreen(problem, self._emulator, self._clouds)
        self._spread = screen.spreads[0]
        basins = screen.basins()
        self._descend([self.best.t, basins[0]], _STEPS_IN_A_ROUND)
        self._question(screen)
        if self.has_converged(()):  # so look harder
            unfinished = [optimum.t for optimum in self._optima if optimum.status == EXHAUSTED]
            self._optima = [optimum for optimum in self._optima if optimum.status != EXHAUSTED]
            self._descend([*unfinished, *basins[1:_N_BASINS]], _MOST_STEPS)
            self._question(screen)
        if self.has_converged(()) and self._is_coarse and self._search.n_lines < _MANY_LINES:
            self._search.n_lines = _MANY_LINES
            self.survey()
            return
        problem.set_full_analysis(self._search.make_analysis(problem.system, problem.all_measures))
        problem.latest_scales = self.best.scales
        problem.record(self.best.t)

    def _descend(self, starts: Sequence[Array], max_steps: int) -> None:
        """Search the emulator from each start that is not beside an optimum already found, and keep the best."""
        problem = self._problem
        functions = self._functions
        for t in starts:
            known = [optimum.t for optimum in self._optima]
            if _is_apart(t, known) and np.isfinite(functions.values(t)).all():
                # An emulator's sampled slopes are a little off, which a trust region forgives and SLSQP does not.
                rehearsal = problem.rehearsal(t, functions.analysis, known)
                rehearsal.wait_for_progress(np.inf)  # its steps cost no runs
                model = CorrectedModel(rehearsal, None, curved=True)
                with suppress(Rejoined):
                    self._optima.append(trust_region(rehearsal, model, _FIRST_RADIUS, max_steps))
        if not self._optima:
            problem.check_start(functions, starts[-1])  # which says what is wrong with it

        def rank(optimum: Outcome) -> tuple[float, float]:
            values = functions.values(optimum.t)
            is_feasible = problem.is_feasible(values, optimum.scales)
            return 0.0 if is_feasible else problem.total_violation(values, self._optima[0].scales), values[0]

        self.best = min(self._optima, key=rank)

    def _question(self, screen: DesignScreen) -> None:
        """Gather the doubts about the best design, and about those that may yet beat it."""
        problem = self._problem
        estimates = list(map(self._estimates(self.best.t).of, problem.measures))
        size = np.clip(abs(estimates[0].value), _LEAST_SIZE * self._spread, self._spread)
        self._floors = np.r_[_NEGLIGIBLE_GAIN * size, problem.tol * self.best.scales[1:]]
        self._own_doubts = self._doubts(estimates)
        self._is_coarse = any(
            own.sampling > max(_COARSE * own.tolerance, abs(own.value), floor)
            for own, floor in zip(estimates[1:], self._floors[1:], strict=True)
        )
        gain = max(self._floors[0], _SHARPNESS * estimates[0].tolerance)
        target = self._functions.values(self.best.t)[0] - gain if self.is_feasible else np.inf

        steps = _NEARBY_STEPS[:, None] * self._search.rng.standard_normal((len(_NEARBY_STEPS), len(self.best.t)))
        nearby = np.clip(self.best.t + steps * problem.region_units(self.best.t), 0, 1)
        around = DesignScreen(problem, self._emulator, Clouds.at(problem, nearby))
        others = [optimum.t for optimum in self._optima if _is_apart(optimum.t, [self.best.t])]
        hopes = [*others, *screen.hopes(target, _BOLDNESS)]
        self._rival_doubts = self._rivals(hopes, target, self._search.batch_size)
        self._rival_doubts += self._rivals(around.hopes(target, 1), target, 1)

    def _rivals(self, hopes: Sequence[Array] | Array, target: float, n_wanted: int) -> list[Doubt]:
        """Return a doubt about each of a few distinct designs that may be feasible and beat a target."""
        judged: list[Array] = []
        doubts: list[Doubt] = []
        for t in hopes:
            if len(doubts) == n_wanted or len(judged) == _MOST_JUDGED:
                break
            if _is_apart(t, judged):
                judged.append(t)
                doubts += self._rival_doubt(t, target)
        return doubts

    def _rival_doubt(self, t: Array, target: float) -> list[Doubt]:
        """Return the greatest doubt about a design; none if it is ruled out, or is known well."""
        source = self._estimates(t)
        measures = self._problem.measures
        # The constraints that bind the best design are the likeliest to spare the work on the others.
        tightness = self._functions.values(self.best.t) / self.best.scales
        for i in (0, *1 + np.argsort(-tightness[1:])):
            estimate = source.of(measures[i])
            least = estimate.value - _BOLDNESS * (estimate.value - estimate.low - estimate.sampling)
            if least > (0 if i else target):
                return []
        return self._doubts(list(map(source.of, measures)))[:1]

    def _doubts(self, estimates: list[MeasureEstimate]) -> list[Doubt]:
        """Return the doubts about the functions that are not known well enough, from the worst known."""
        needs = np.maximum([_SHARPNESS * estimate.tolerance for estimate in estimates], self._floors)
        # Of a constraint that is far from its bound, only the side matters.
        needs[1:] = np.maximum(needs[1:], [abs(estimate.value) / _BOLDNESS for estimate in estimates[1:]])
        shortfalls = np.array([estimate.half_width - estimate.sampling for estimate in estimates]) / needs
        return [doubt for i in np.argsort(-shortfalls) if shortfalls[i] > 1 and (doubt := estimates[i].doubt)]

    def _estimates(self, t: Array) -> Estimates:
        return Estimates(self._emulator, self._problem.parameters(t), self._search.n_lines)


def _is_apart(t: Array, others: Sequence[Array]) -> bool:
    return all(np.abs(t - other).max() > _SAME_BASIN for other in others)
