"""The least move that takes a rough optimum onto its constraints, as a finer analysis sees them."""

from dataclasses import dataclass

import numpy as np

from skuq._systems import UncertainAnalysis
from skuq._utils._typing import Array
from skuq.ouu._program import CONVERGED, INACCURATE, INFEASIBLE, Outcome, ScaledProblem
from skuq.ouu._search import Search

_REACH = 0.1  # the longest move, as a trust region's radius
_ROUNDS = 10
_PULL = 10.0  # what it is worth to keep to a constraint or a bound, against half the move's squared length


@dataclass(eq=False)
class _Move:
    """The cost of a move from `origin`, and then the constraints, linearised at `t`, where they have `known` values.

    Besides its length, a move pays `tolls` (k,) for leaving bounds, and `prices` (q - 1,) for slack in constraints.
    """

    origin: Array
    lengths: Array
    tolls: Array
    prices: Array
    t: Array
    known: Array
    slopes: Array

    def values(self, t: Array) -> Array:
        move, constraints = t - self.origin, self.known + self.slopes @ (t - self.t)
        cost = np.sum(np.square(move / self.lengths)) / 2 + self.tolls @ move - self.prices @ constraints
        return np.r_[cost, constraints]

    def gradients(self, t: Array) -> Array:
        return np.vstack([(t - self.origin) / self.lengths**2 + self.tolls - self.prices @ self.slopes, self.slopes])

    def learn(self, t: Array, known: Array) -> None:
        """Pass through another point, by Broyden's update."""
        step = (t - self.t) / self.lengths
        self.slopes += np.outer(known - self.values(t)[1:], step / self.lengths) / (step @ step)
        self.t, self.known = t, known


def settle(program: ScaledProblem, outcome: Outcome, gradients: Array, finer: UncertainAnalysis) -> Outcome:
    """Make `finer` the full analysis, and move until the constraints hold under it, and those that bound bind again.

    It starts from the rough `gradients` (q, k), and takes no sensitivities. The objective is stationary along the
    constraints, so the choice among such moves hardly matters to it.
    """
    t, status, scales, _ = outcome
    binding, lengths = program.binding(program.truth.values(t), scales)[1:], program.lengths(t)
    program.warn_of_doubts(t)
    program.believe(finer)
    program.check_start(program.truth, t)
    program.record(t)
    if status not in (CONVERGED, INFEASIBLE):
        return outcome
    inwards = ((t == 0) * 1.0 - (t == 1)) / lengths
    tolls, prices = _PULL * (1 + binding.sum()) * inwards, _PULL * binding / scales[1:]
    move = _Move(t, lengths, tolls, prices, t, program.truth.values(t)[1:], gradients[1:].copy())
    search = Search(program, move, t, program.region(t, _REACH), _REACH, np.r_[_PULL, scales[1:]], program.slack / 10)
    for _ in range(_ROUNDS):
        trial, found = search.run(t)
        is_feasible = program.is_feasible(program.truth.values(t), scales)
        if is_feasible and program.distance(t, trial) <= program.tol:
            if np.abs((t - move.origin) / program.shape(move.origin)).max() < 0.99 * _REACH:
                return Outcome(t, CONVERGED, scales)
            break
        if found == INFEASIBLE or np.array_equal(t, trial) or not np.isfinite(program.truth.values(trial)).all():
            break
        t = trial
        program.record(t)
        move.learn(t, program.truth.values(t)[1:])
    if status == INFEASIBLE and not is_feasible:
        return Outcome(t, INFEASIBLE, scales)
    message = "The search's polynomial is not accurate enough: the full analysis disagrees with it. Raise its degree."
    return Outcome(t, INACCURATE, scales, message)
