"""What the runs so far say about where a system fails."""

from dataclasses import dataclass, replace

import numpy as np

from skuq._fitting import FitResult, LimitFitter, LimitProcess
from skuq._utils._outputs import is_constant_sample
from skuq._utils._typing import Array
from skuq.reliability._event import FailureEvent
from skuq.simulation import RunTable

_CAUTION = 2.0  # standard deviations: failure is plausible where the prediction comes this near to it
_CLEAR_GAIN = 3.0  # in the log density of the held-out runs; less may be luck
_CERTAIN = 1e6  # the excess of an output that has been constant, far beyond that of any which varies


@dataclass(frozen=True, eq=False)
class FailureBelief:
    """A process for each of an event's k members, or None for one that has been constant. Points are normal ones."""

    event: FailureEvent
    fitter: LimitFitter
    processes: list[LimitProcess | None]
    first_excesses: Array  # (k,), of the first run; they stand for the constant members

    @classmethod
    def blank(cls, event: FailureEvent, fitter: LimitFitter) -> "FailureBelief":
        """Return the belief before any run."""
        return cls(event, fitter, [None] * len(event.outputs), np.zeros(len(event.outputs)))

    def given(self, runs: RunTable) -> "FailureBelief":
        """Fit to the members' good runs, of which this belief has seen the first."""
        event = self.event
        processes = list(self.processes)
        for j, values in enumerate(runs.y.T):
            if not is_constant_sample(values):
                limit = _clear_of_ties(event.thresholds[j], event.signs[j], values)
                processes[j] = self.fitter.fit(runs.outputs([j]), limit, processes[j])
        return FailureBelief(event, self.fitter, processes, event.signs * (runs.y[0] - event.thresholds))

    @property
    def is_blank(self) -> bool:
        """Whether no member has varied, so that nothing points towards failure."""
        return not any(self.processes)

    def or_in_variables_of(self, rival: LimitFitter, runs: RunTable) -> "FailureBelief":
        """Fit the same runs with another fitter, and return that belief if it is clearly the better."""
        other = FailureBelief.blank(self.event, rival).given(runs)
        pairs = [(own, new) for own, new in zip(self.processes, other.processes, strict=True) if own and new]
        if not sum(new.loss for _, new in pairs) < sum(own.loss for own, _ in pairs) - _CLEAR_GAIN:
            return self
        # The record of forecasts carries over, lest a change of variables be taken on trust.
        records = [own.misses if own else () for own in self.processes]
        processes = [new and replace(new, misses=misses) for new, misses in zip(other.processes, records, strict=True)]
        return replace(other, processes=processes)

    def predict(self, U: Array) -> tuple[Array, Array]:
        """Return each member's excess at points (n, d), and its standard deviation, each (k, n)."""
        points = self.fitter.variables(U)
        stds = [np.ones(len(U)) if process is None else process.std(points) for process in self.processes]
        return self._excesses(points), np.array(stds)

    def excess(self, U: Array) -> Array:
        """Return the system's predicted excess, (n,)."""
        return self.event.combine(self._excesses(self.fitter.variables(U)))

    def plausible_excess(self, U: Array) -> Array:
        """Return the highest excess (n,) that the system may plausibly have."""
        return self.highest(*self.predict(U))

    def highest(self, excesses: Array, stds: Array) -> Array:
        """Return the same from what `predict` gave."""
        return self.event.combine(excesses + _CAUTION * stds)

    def result(self, runs: RunTable) -> FitResult | None:
        """Return the fit of the members that have varied, if any has. `runs` are all the members' runs."""
        varied = {j: process for j, process in enumerate(self.processes) if process is not None}
        if not varied:
            return None
        runs = runs.outputs(list(varied)) if len(self.processes) > 1 else replace(runs, output_names=None)
        return self.fitter.result(list(varied.values()), runs)

    def _excesses(self, points: Array) -> Array:
        excesses = np.where(self.first_excesses > 0, _CERTAIN, -_CERTAIN)[:, None] * np.ones(len(points))
        for j, process in enumerate(self.processes):
            if process is not None:
                excesses[j] = self.event.signs[j] * process.excess(points)
        return excesses


def _clear_of_ties(threshold: float, sign: float, values: Array) -> float:
    """Move a threshold that several runs have hit exactly, as counts do, halfway to the nearest value that fails.

    Those runs are safe, but no process could be sure of it.
    """
    excesses = sign * (values - threshold)
    if np.count_nonzero(excesses == 0) < 2:
        return threshold
    gaps = excesses[excesses > 0] if (excesses > 0).any() else -excesses[excesses < 0]
    return threshold + sign * gaps.min() / 2
