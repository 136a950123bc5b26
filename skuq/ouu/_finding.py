"""A design at which a search ended, with any check of it, and what the two come to."""

from dataclasses import dataclass

import numpy as np

from skuq._utils._typing import Array
from skuq.ouu._journal import Iterate
from skuq.ouu._outcome import CONVERGED, EXHAUSTED, INFEASIBLE, INTERRUPTED, STALLED, UNVERIFIED, Outcome
from skuq.ouu._problem import ScaledProblem
from skuq.ouu._verification import CheckVerdict

# An inaccurate outcome always brings a message of its own.
_MESSAGES = {
    CONVERGED: "Converged.",
    EXHAUSTED: "Not converged within max_iter iterations.",
    INFEASIBLE: (
        "The problem appears to be infeasible: no nearby point violates the constraints less, so this is the least "
        "infeasible design found."
    ),
    STALLED: "The search stalled: the measures may not be smooth, or the constraints may be redundant.",
    INTERRUPTED: "Interrupted: this is the best design so far, and it has not been checked.",
}
_AGREEMENT = 1.5  # tolerances between a search's value and a check's: 15% of a probability
_MISJUDGED = 10  # allowances in the search's objective: a tenth of a deviation, or a factor of 2 in a probability


@dataclass(frozen=True, eq=False)
class Finding:
    """Where a search of a problem ended, and the verdict on it if there has been a check."""

    problem: ScaledProblem
    outcome: Outcome
    iterate: Iterate
    verdict: CheckVerdict | None = None

    @property
    def search_status(self) -> int:
        """How the search ended. Whatever it believes, it has failed if a constraint does not hold."""
        is_feasible = self.problem.is_feasible(self.iterate.values, self.outcome.scales)
        return INFEASIBLE if self.outcome.status == CONVERGED and not is_feasible else self.outcome.status

    @property
    def status(self) -> int:
        """The same, unless the check has overturned a success."""
        is_overturned = self.search_status == CONVERGED and self.verdict is not None and not self.verdict.passes
        return UNVERIFIED if is_overturned else self.search_status

    @property
    def is_success(self) -> bool:
        """Whether the search converged, and any check has been passed."""
        return self.status == CONVERGED

    @property
    def is_verified(self) -> bool:
        """Whether a check has been passed."""
        return self.verdict is not None and self.verdict.passes

    @property
    def is_misjudged(self) -> bool:
        """Whether the check finds the search's objective so wrong that the optimum may well lie elsewhere."""
        if self.verdict is None or self.verdict.is_blind:
            return False
        estimate = self.verdict.restated[0]
        margin = estimate.half_width + _MISJUDGED * self.verdict.allowances[0]
        return abs(self.iterate.values[0] - estimate.value) > margin

    @property
    def measures(self) -> tuple[Array, Array]:
        """The stated measures (q,) and their intervals (q, 2). The search's values stand where the check agrees."""
        values = self.iterate.stated_values.copy()
        intervals = np.full((len(values), 2), np.nan)
        if self.verdict is None or self.verdict.is_blind:
            return values, intervals
        for i, estimate in enumerate(self.verdict.stated):
            agrees = abs(values[i] - estimate.value) <= max(_AGREEMENT * estimate.tolerance, estimate.half_width)
            if self.problem.offsets[i] or not agrees:
                values[i] = estimate.value
            intervals[i] = min(estimate.low, values[i]), max(estimate.high, values[i])
        return values, intervals

    @property
    def message(self) -> str:
        """What happened, and what to do about it."""
        on_the_search = self.outcome.message or _MESSAGES[self.search_status]
        return " ".join([on_the_search, *self._on_the_check(), *self._on_the_constraints()])

    def _on_the_constraints(self) -> list[str]:
        values, intervals = self.measures
        holds = self.problem.holds(self.iterate.values, self.outcome.scales)
        if self.verdict is not None and not self.verdict.is_blind:
            holds = self.verdict.holds
        sentences = []
        for i in np.flatnonzero(~holds):
            constraint = self.problem.constraints[i]
            low, high = intervals[1 + i]
            if low < constraint.bound < high:
                sentences.append(f"The constraint {constraint!r} is in doubt: its measure is {low:.4g} to {high:.4g}.")
            else:
                sentences.append(f"The constraint {constraint!r} is violated: its measure is {values[1 + i]:.8g}.")
        return sentences

    def _on_the_check(self) -> list[str]:
        if self.verdict is None:
            return []
        if self.verdict.is_blind:
            return ["The design could not be verified, as the model failed at inputs that are likely enough to matter."]
        sentences = []
        if self.is_success:
            corrected = ", after a check had moved it" if self.problem.offsets.any() else ""
            sentences.append(f"The design is verified{corrected}.")
        elif self.status == UNVERIFIED and self.verdict.can_guide:
            sentences.append("But the design fails its check, and corrections did not mend it. Use a finer surrogate.")
        elif self.status == UNVERIFIED:
            sentences.append("But the design could not be verified. Allow the check more runs, as in verify=1000.")
        if self.is_misjudged:
            sentences.append(
                f"The search took the objective to be {self.iterate.stated_values[0]:.4g}, and the check finds "
                f"{self.verdict.stated[0].value:.4g}, so the optimum may lie elsewhere. Use a finer surrogate."
            )
        return sentences
