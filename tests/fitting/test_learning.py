"""The learning loop, driven by bisection for the root of x^2 - 2 in [0, 2]: round k leaves a bracket of 2 / 2^k."""

import logging

import numpy as np
import pytest

from skuq import SimulationError
from skuq._fitting import LearningLoop
from skuq.simulation import RunCollection, RunTable


def parabola(X):
    return X[:, 0] ** 2 - 2


class Bisection:
    def __init__(self, runs, tol):
        self.runs = runs
        self.tol = tol
        self.bracket = [0.0, 2.0]

    def propose(self, room):
        return np.array([[np.mean(self.bracket)]])

    def refit(self):
        is_above = self.runs.table.y[-1, 0] > 0
        self.bracket[int(is_above)] = self.runs.table.X[-1, 0]
        return np.ptp(self.bracket)

    def has_converged(self, history):
        return bool(history) and history[-1] <= self.tol


def bisection(model=parabola, budget=None, max_rounds=None):
    runs = RunCollection(model, ["x"], budget=budget)
    return LearningLoop(Bisection(runs, 2**-9), runs, max_rounds=max_rounds)


@pytest.mark.parametrize(
    ("limits", "reason", "n_rounds"),
    [
        ({}, "tolerance", 10),
        ({"budget": 4}, "budget", 4),
        ({"max_rounds": 3}, "rounds", 3),
        ({"budget": 10, "max_rounds": 10}, "tolerance", 10),
    ],
)
def test_the_first_limit_stops_the_loop(limits, reason, n_rounds):
    loop = bisection(**limits)
    assert loop.run() == loop.stop_reason == reason
    assert loop.history == [2 / 2**k for k in range(1, n_rounds + 1)]
    assert loop.runs.n_evaluations == n_rounds
    assert loop.learner.bracket[0] < np.sqrt(2) < loop.learner.bracket[1]


def test_a_resumed_loop_repeats_no_run():
    first = bisection(budget=4)
    first.run()
    first.runs.budget = 100
    second = LearningLoop(first.learner, first.runs, history=first.history)
    assert second.run() == "tolerance"
    assert len(second.history) == second.runs.n_evaluations == 10


def test_asking_and_telling_makes_the_same_runs():
    whole = bisection()
    whole.run()
    loop = bisection(model=None)
    while (X := loop.ask()) is not None:
        loop.runs.add(RunTable(X, parabola(X)[:, None], None))
        loop.refit()
    assert loop.runs.table.X.tolist() == whole.runs.table.X.tolist()


def test_a_batch_is_cut_to_the_budget_and_a_learner_may_give_up():
    loop = bisection(budget=3)
    loop.learner.propose = lambda room: np.ones((5, 1))
    assert len(loop.ask()) == 3
    loop.learner.propose = lambda room: "exhausted"
    assert loop.run() == "exhausted"


def test_a_failure_keeps_the_finished_rounds_which_were_logged(caplog):
    loop = bisection(lambda X: np.where(X[:, 0] == 1.25, np.nan, parabola(X)))
    with caplog.at_level(logging.INFO, "skuq"), pytest.raises(SimulationError) as caught:
        loop.run()
    assert (loop.history, loop.stop_reason) == ([1, 0.5], None)
    assert caught.value.X.tolist() == [[1], [1.5]]
    assert caplog.messages[-1] == "Round 2 ended after 2 runs in all."
