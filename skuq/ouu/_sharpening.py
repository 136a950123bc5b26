"""Runs at one design, made until an emulator knows some measures there well enough."""

from collections.abc import Callable, Sequence

import numpy as np

from skuq._fitting import LearningLoop, StopReason
from skuq._systems import Estimates, Measure, MeasureEstimate, SystemEmulator
from skuq._utils._typing import Array
from skuq.ouu._journal import Journal

Needs = Callable[[list[MeasureEstimate]], Array]  # from q estimates to the widest half-intervals (q,) that will do

_LINE_COUNTS = (256, 1024, 4096)  # each is tried once the sampling error of the one before stands in the way
_SAMPLING_SHARE = 1 / 3  # of an interval that is needed: a larger sampling error does stand in the way
_LEAST_BATCH = 4
_BATCH_GROWTH = 0.5  # of the runs so far, so that hundreds take few fits


class Sharpening:
    """A `Learner` of q measures at parameters s, from an emulator that has been fitted.

    `runs_nominal` is as for `Estimates`. If it `is_wary`, the emulator's own account of its error is not enough: each
    interval must also reach the estimate from before the latest runs, so the emulator has to predict those.
    """

    def __init__(
        self,
        emulator: SystemEmulator,
        s: Array,
        measures: Sequence[Measure],
        needs: Needs,
        journal: Journal,
        *,
        runs_nominal: bool,
        is_wary: bool,
    ) -> None:
        self._emulator = emulator
        self._s = s
        self._measures = measures
        self._needs = needs
        self._journal = journal
        self._runs_nominal = runs_nominal
        self._is_wary = is_wary
        self._line_counts = list(_LINE_COUNTS)
        self._earlier: list[MeasureEstimate] = []
        self._is_tested = not is_wary
        self._n_before = emulator.n_evaluations
        self._estimate()

    def run(self, budget: int) -> list[MeasureEstimate]:
        """Make up to so many more runs, and return the estimates."""
        self._emulator.budget = self._emulator.n_evaluations + budget
        LearningLoop(self, self._emulator).run()
        return self._estimates

    def has_converged(self, history: Sequence[None]) -> bool:
        return self._is_blind or (self._is_tested and not self._wanting)

    def propose(self, room: int) -> Array | StopReason:
        doubts = [estimate.doubt for estimate in self._wanting or self._estimates if estimate.doubt]
        if not doubts:
            return "exhausted"
        size = max(_LEAST_BATCH, len(doubts), int(_BATCH_GROWTH * (self._emulator.n_evaluations - self._n_before)))
        points = self._emulator.choose(doubts, min(size, room))
        return points if len(points) else "exhausted"

    def refit(self) -> None:
        self._emulator.fit()
        if self._is_wary:
            self._earlier = self._estimates
        self._is_tested = True
        self._estimate()
        self._journal.advance()

    def _estimate(self) -> None:
        """Estimate the measures, and note those that are `_wanting`."""
        while True:
            source = Estimates(self._emulator, self._s, self._line_counts[0], self._runs_nominal)
            estimates = [source.of(measure) for measure in self._measures]
            needs = self._needs(estimates)
            is_coarse = np.array([estimate.sampling for estimate in estimates]) > _SAMPLING_SHARE * needs
            if not is_coarse.any() or len(self._line_counts) == 1:
                break
            del self._line_counts[0]
        for i, earlier in enumerate(self._earlier):
            estimates[i] = estimates[i].including(earlier.value)
        self._estimates = estimates
        self._is_blind = any(own.is_blind for own, need in zip(estimates, needs, strict=True) if need < np.inf)
        # Runs cannot narrow what sampling leaves, so they need only match it.
        widest = np.maximum(needs, [2 * estimate.sampling for estimate in estimates])
        self._wanting = [own for own, limit in zip(estimates, widest, strict=True) if own.half_width > limit]
