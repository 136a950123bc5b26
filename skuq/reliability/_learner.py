"""The rounds of `failure_probability`: narrow the interval, and once it is narrow, put it to the test."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skuq._fitting import LimitFitter, StopReason
from skuq._utils._typing import Array
from skuq._utils._validation import as_seed
from skuq.reliability._assessment import LEAST_PROBABILITY, Assessment, Assessor
from skuq.reliability._belief import FailureBelief
from skuq.reliability._campaign import Campaign
from skuq.reliability._next_runs import chances_of_result, farthest, most_instructive, probes, scattered

_RUNS_PER_BATCH_RUN = 16  # by default a round adds one such part to the runs, which wastes few and saves many refits
_N_CONFIRMING = 2  # runs of each test that go where the surrogate predicts failure
_N_LIKELY = 64  # points that are drawn from there to choose them among
_RUNS_PER_GAP_RUN = 12  # a response that has taken many runs is intricate, and may hide more between them
_COMPARISON_GROWTH = 1.5  # of the runs, between trials of the other variables
_BLANK_ROUNDS = 4  # further designs as large as the first, for a response that has not varied


class FailureRow(NamedTuple):
    """A row of the history."""

    n_evaluations: int
    probability: float
    low: float
    high: float


class FailureLearner:
    """A `Learner` of a probability of failure. Its first round fits the runs that the campaign began with."""

    assessment: Assessment | None = None  # None as long as the response has been constant

    def __init__(
        self, campaign: Campaign, rtol: float, confidence: float, batch_size: int | None, rng: np.random.Generator
    ) -> None:
        self._campaign = campaign
        self._rtol = rtol
        self._confidence = confidence
        self._batch_size = batch_size
        self._rng = rng
        fitter = LimitFitter(campaign.inputs)
        self._fitters = [fitter, *filter(None, [fitter.in_normal_variables()])]
        self._n_compared = 0  # the runs when they were last compared
        self.belief = FailureBelief.blank(campaign.event, fitter)
        self._assessor = Assessor(len(campaign.inputs), rtol, confidence, rng)
        self._n_first = campaign.n_evaluations
        self._is_testing = False  # whether the last round was a whole test of a narrow interval

    def propose(self, room: int) -> Array | StopReason:
        """Return the next normal points (n, d)."""
        campaign = self._campaign
        assessment = self.assessment
        if assessment is None:
            self._is_testing = False
            if campaign.n_rounds > _BLANK_ROUNDS:
                return "exhausted"
            U = campaign.untried(scattered(self._n_first, campaign.is_random, as_seed(self._rng)))
            return U if len(U) else "exhausted"
        if self._is_narrow(assessment):
            U = self._test(assessment)
            self._is_testing = len(U) <= room
            return U
        self._is_testing = False
        doubts = assessment.doubts
        chances = chances_of_result(doubts.points, campaign.U, campaign.has_result) ** 2
        U = campaign.untried(most_instructive(doubts, chances * campaign.is_untried(doubts.points), self._n_wanted()))
        if not len(U) and assessment.is_bound:
            U = campaign.untried(farthest(assessment.frontier, campaign.U, self._n_wanted()))
        return U if len(U) else "exhausted"

    def refit(self) -> FailureRow:
        """Fit the processes to all the good runs, and assess them."""
        campaign = self._campaign
        runs = campaign.good_runs()
        self.belief = self.belief.given(runs)
        if len(runs) >= _COMPARISON_GROWTH * self._n_compared:
            self._n_compared = len(runs)
            for rival in [fitter for fitter in self._fitters if fitter is not self.belief.fitter]:
                self.belief = self.belief.or_in_variables_of(rival, runs)
        if self.belief.is_blank:
            return self._estimate_without_surrogate()
        assessment = self._assessor.assess(self.belief, afresh=self._is_testing or self.assessment is None)
        self.assessment = assessment
        if assessment.is_bound:
            bound = max(assessment.high, LEAST_PROBABILITY)
            return FailureRow(campaign.n_evaluations, bound, 0.0, bound)
        return FailureRow(campaign.n_evaluations, assessment.probability, assessment.low, assessment.high)

    def has_converged(self, history: Sequence[FailureRow]) -> bool:
        """Say whether a narrow interval has been tested, and is still narrow and nearly where it was."""
        if not (self._is_testing and self.assessment is not None and self._is_narrow(self.assessment)):
            return False
        before, after = history[-2:]
        return abs(after.probability - before.probability) <= self._tolerance(after.probability, self.assessment)

    def _is_narrow(self, assessment: Assessment) -> bool:
        half_width = (assessment.high - assessment.low) / 2
        return half_width <= self._tolerance(assessment.probability, assessment) or assessment.high <= LEAST_PROBABILITY

    def _tolerance(self, probability: float, assessment: Assessment) -> float:
        """Return the half-width to aim for. Runs cannot lower the error of sampling, so they need only match it."""
        return max(self._rtol * probability, np.sqrt(2) * assessment.sampling_error)

    def _n_wanted(self) -> int:
        n_workers = self._campaign.n_workers
        return self._batch_size or n_workers * max(self._campaign.n_evaluations // _RUNS_PER_BATCH_RUN // n_workers, 1)

    def _test(self, assessment: Assessment) -> Array:
        """Return points that could catch the surrogate out: among its failures, in gaps, and in new directions."""
        campaign = self._campaign
        likely = assessment.frontier
        if len(assessment.failures):
            likely = self._rng.choice(assessment.failures, _N_LIKELY, p=assessment.weights / assessment.weights.sum())
        confirming = farthest(likely, campaign.U, _N_CONFIRMING)
        in_gaps = farthest(assessment.suspects, campaign.U, campaign.n_evaluations // _RUNS_PER_GAP_RUN)
        U = np.vstack([confirming, in_gaps])
        probability = max(assessment.probability, LEAST_PROBABILITY)
        U = np.vstack([U, probes(np.vstack([campaign.U, U]), probability, campaign.is_random, as_seed(self._rng))])
        n_idle = -len(U) % (self._batch_size or campaign.n_workers)
        return campaign.untried(np.vstack([U, farthest(likely, np.vstack([campaign.U, U]), n_idle)]))

    def _estimate_without_surrogate(self) -> FailureRow:
        """Bound the probability as if the runs, which all agree, were a random sample."""
        campaign = self._campaign
        bound = 1 - ((1 - self._confidence) / 2) ** (1 / campaign.has_result.sum())
        if campaign.has_crossed:
            return FailureRow(campaign.n_evaluations, 1.0, 1 - bound, 1.0)
        return FailureRow(campaign.n_evaluations, bound, 0.0, bound)
