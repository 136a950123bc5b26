"""The one loop of every method that chooses its own runs: propose a batch, run it, refit, and test for a stop."""

import logging
from collections.abc import Iterable, Sequence
from typing import Generic, Literal, Protocol, TypeVar

from skuq._utils._typing import Array

Row = TypeVar("Row")  # what a learner reports after each round
StopReason = Literal["tolerance", "budget", "exhausted", "rounds"]

_logger = logging.getLogger("skuq")


class RunSource(Protocol):
    """What makes and keeps the runs: a `RunCollection`, or a wrapper that takes points in its learner's variables."""

    @property
    def n_evaluations(self) -> int:
        """How many runs have been made."""

    @property
    def left(self) -> int:
        """How many runs may still be made."""

    def run(self, points: Array, /) -> object:
        """Run and keep points (n, d), within the budget. A failed run raises an error, or is kept as NaN."""


class Learner(Protocol[Row]):
    """A fit, with its criterion for the next runs and its test for a stop. It reads the runs from their source."""

    def propose(self, room: int, /) -> Array | StopReason:
        """Choose the next points (n, d), given that `room` runs are left; or say why there is no next round.

        That is "budget" if the smallest step needs more room, and "exhausted" if nothing is left to try. A learner may
        make a few runs of its own to decide, and a round may have no points.
        """

    def refit(self) -> Row | None:
        """Update the last fit with the new runs, and return a row for the history if there is one."""

    def has_converged(self, history: Sequence[Row], /) -> bool:
        """Say whether the fit is good enough. This is also asked before the first round."""


class LearningLoop(Generic[Row]):
    """Rounds of learning, with their `history`, and the `stop_reason` once they are over.

    `run` does all the work. Where the runs are made elsewhere, call `ask`, give the results to the source, and call
    `refit`. To resume, pass the history so far. Each round is logged, as INFO, to the logger "skuq".
    """

    def __init__(
        self, learner: Learner[Row], runs: RunSource, *, history: Iterable[Row] = (), max_rounds: int | None = None
    ) -> None:
        self.learner = learner
        self.runs = runs
        self.history = list(history)
        self.max_rounds = max_rounds
        self.n_rounds = 0  # finished by this loop, whatever the history it began with
        self.stop_reason: StopReason | None = None

    def run(self) -> StopReason:
        """Learn until there is a reason to stop, and return it. An error leaves the finished rounds in the history."""
        while (points := self.ask()) is not None:
            self.runs.run(points)
            self.refit()
        assert self.stop_reason is not None
        return self.stop_reason

    def ask(self) -> Array | None:
        """Return the next points (n, d), never more than the budget allows; or None, having set `stop_reason`."""
        self.stop_reason = None
        proposal = self._proposal()
        if isinstance(proposal, str):
            self.stop_reason = proposal
            return None
        return proposal[: self.runs.left]

    def refit(self) -> None:
        """End a round whose runs have been made."""
        row = self.learner.refit()
        if row is not None:
            self.history.append(row)
        self.n_rounds += 1
        _logger.info("Round %d ended after %d runs in all.", self.n_rounds, self.runs.n_evaluations)

    def _proposal(self) -> Array | StopReason:
        if self.learner.has_converged(self.history):
            return "tolerance"
        if self.n_rounds == self.max_rounds:
            return "rounds"
        proposal = self.learner.propose(self.runs.left)
        if not isinstance(proposal, str) and len(proposal) and not self.runs.left:
            return "budget"
        return proposal
