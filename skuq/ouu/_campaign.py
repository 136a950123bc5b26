"""The way from a problem to a verified design: search from each start, check the best, correct it and go on."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from skuq._systems import FailedRuns, spans_decades
from skuq._utils._typing import Array
from skuq.ouu._finding import Finding
from skuq.ouu._outcome import CONVERGED, INFEASIBLE, INTERRUPTED, STALLED, NoProgress, Outcome, Rejoined
from skuq.ouu._problem import AnalysisMaker, ScaledProblem
from skuq.ouu._verification import Checker

_MOST_CORRECTIONS = 8  # each gains about a digit if the surrogate's error changes slowly, and nothing if it does not
_NO_PROGRESS = (
    "The search stalled: many analyses in a row brought no better design. The measures may be wavy or rough. Try "
    "EfficientGlobal, or Sequential with n_starts."
)


class SearchStrategy(NamedTuple):
    """An optimiser's checked options, with whatever it keeps from one search of a system to the next."""

    make_analysis: AnalysisMaker
    solve: Callable[[ScaledProblem], Outcome]
    tol: float
    n_starts: int = 1
    promises_best: bool = False  # if so, a design is also corrected where the check finds it needlessly safe


class DesignCampaign:
    """The searches and checks of one problem."""

    def __init__(self, problem: ScaledProblem, strategy: SearchStrategy, checker: Checker | None) -> None:
        self._problem = problem
        self._strategy = strategy
        self._checker = checker
        self._findings: list[Finding] = []  # the latest from each start
        self._searching: ScaledProblem | None = None

    def run(self) -> Finding:
        """Return the best design."""
        problem = self._problem
        self._findings.append(self._search(problem))
        for t in spread_points(problem, self._strategy.n_starts - 1, seed=0):
            known = [finding.iterate.t for finding in self._findings if finding.is_success]
            with suppress(Rejoined, FailedRuns):  # the user did not choose this start, and can do without it
                self._findings.append(self._search(problem.restarted(t, problem.offsets, known)))
        # A check can demote the best design, and then the next has its turn.
        while self._checker is not None and self._best().verdict is None:
            self._verify(self._findings.index(self._best()), self._checker)
        return self._best()

    def so_far(self) -> Finding | None:
        """Return the best design after an interruption, if any has been analysed. It makes no runs."""
        if self._searching is not None and (iterate := self._searching.best_iterate()) is not None:
            outcome = Outcome(iterate.t, INTERRUPTED, self._searching.latest_scales)
            self._findings.append(Finding(self._searching, outcome, iterate))
        if not self._findings:
            return None
        best = min(self._findings, key=self._merit)
        return Finding(best.problem, Outcome(best.iterate.t, INTERRUPTED, best.outcome.scales), best.iterate)

    def _best(self) -> Finding:
        return min(self._findings, key=lambda finding: (not finding.is_success, *self._merit(finding)))

    def _merit(self, finding: Finding) -> tuple[float, float]:
        """Return the violation, on the same scales for all, and the objective."""
        problem = finding.problem
        values = finding.iterate.values
        is_feasible = problem.is_feasible(values, finding.outcome.scales)
        if finding.verdict is not None and not finding.verdict.is_blind:
            values = np.array([estimate.value for estimate in finding.verdict.restated])
            is_feasible = finding.verdict.passes
        return 0.0 if is_feasible else problem.total_violation(values, self._findings[0].outcome.scales), values[0]

    def _search(self, problem: ScaledProblem) -> Finding:
        self._searching = problem
        try:
            outcome = self._strategy.solve(problem)
        except NoProgress:
            best = problem.best_iterate()
            outcome = Outcome(problem.start if best is None else best.t, STALLED, problem.latest_scales, _NO_PROGRESS)
        finding = Finding(problem, outcome, problem.iterate(outcome.t))
        self._searching = None
        return finding

    def _verify(self, i: int, checker: Checker) -> None:
        """Check a finding. While it needs correcting, search again with its constraints shifted to match the check."""
        finding = self._findings[i]
        for n_corrections in range(_MOST_CORRECTIONS + 1):
            finding = replace(
                finding, verdict=checker.check(finding.problem, finding.iterate.s, finding.outcome.scales)
            )
            earlier = self._findings[i]
            if finding.is_success or not (earlier.is_success and earlier.is_verified):
                self._findings[i] = finding
            offsets = _corrected_offsets(finding, self._strategy.promises_best)
            if offsets is None or n_corrections == _MOST_CORRECTIONS:
                return
            checked = finding
            finding = self._search(finding.problem.restarted(finding.iterate.t, offsets))
            if np.array_equal(finding.iterate.s, checked.iterate.s):  # another check would only say the same
                self._findings[i] = replace(finding, verdict=checked.verdict)
                return


def _corrected_offsets(finding: Finding, promises_best: bool) -> Array | None:
    """Return the offsets (q,) with which the search's constraints agree with the check, unless it should end here."""
    problem = finding.problem
    verdict = finding.verdict
    assert verdict is not None
    values = finding.iterate.values
    is_shifted = problem.offsets[1:] != 0
    # A constraint that holds the design back more than the check asks is loose.
    is_violated = ~problem.holds(values, finding.outcome.scales)
    is_binding = (is_shifted | promises_best) & problem.active(values, finding.outcome.scales)
    is_loose = (is_binding & (verdict.excesses < -verdict.allowances[1:])) | (is_violated & verdict.holds)
    is_failing = ~verdict.holds & ~is_violated
    needs_correction = is_loose.any() or (is_failing.any() and not is_violated.any())
    if finding.search_status not in (CONVERGED, INFEASIBLE) or not (needs_correction and verdict.can_guide):
        return None
    return problem.offsets + np.r_[0, np.where(is_shifted | is_loose | is_failing, verdict.excesses - values[1:], 0)]


def spread_points(problem: ScaledProblem, n_points: int, seed: int) -> Array:
    """Return points (n, k) spread over the unit cube; evenly in the logarithm of a parameter that spans decades."""
    shares = qmc.Halton(len(problem.start), rng=seed).random(n_points)
    is_wide = spans_decades(problem.system)
    low, high = problem.system.bounds[is_wide].T
    shares[:, is_wide] = ((high / low) ** shares[:, is_wide] - 1) / (high / low - 1)
    return shares
