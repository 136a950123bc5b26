"""Counting, budgeting and collecting runs."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skuq import SimulationError, Simulator
from skuq.simulation import RunCollection, RunCounter, RunTable

NAMES = ("a", "b")
X = np.arange(12.0).reshape(6, 2)


def product(X):
    return X[:, 0] * X[:, 1]


def fails_at_six(x):
    if x[0] == 6:
        raise RuntimeError("diverged")
    return x[0] * x[1]


def test_batches_are_kept_in_order_and_cut_at_the_budget():
    model = Simulator(product)
    runs = RunCollection(model, NAMES, budget=5)
    assert [len(runs.run(batch)) for batch in (X[:2], X[:0], X[2:], X[5:])] == [2, 0, 3, 0]
    assert (runs.n_evaluations, runs.left, model.n_evaluations_) == (5, 0, 5)
    assert_array_equal(runs.table.X, X[:5])
    assert_array_equal(runs.table.y[:, 0], [0, 6, 20, 42, 72])
    runs.budget += 1
    assert_array_equal(runs.run(X[5:]).y, [[110]])


def test_gradients_are_collected_on_request():
    runs = RunCollection(Simulator(product, gradient=lambda X: X[:, ::-1]), NAMES, gradients=True)
    runs.run(X[:2])
    runs.run(X[2:])
    assert_array_equal(runs.table.gradients[:, 0], X[:, ::-1])


def test_failed_runs_are_kept_and_use_the_budget():
    runs = RunCollection(Simulator(fails_at_six, call="row", on_error="nan"), NAMES, budget=10)
    runs.run(X)
    assert (np.flatnonzero(runs.table.failed).tolist(), runs.left) == ([3], 4)


def test_an_error_carries_the_earlier_batches():
    runs = RunCollection(Simulator(fails_at_six, call="row"), NAMES)
    runs.run(X[:2])
    with pytest.raises(SimulationError) as caught:
        runs.run(X[2:4])
    assert_array_equal(caught.value.X, X[:3])
    assert_array_equal(caught.value.y, [0, 6, 20])


def test_added_runs_must_match_the_earlier_ones():
    runs = RunCollection(None, NAMES)
    runs.add(RunTable(X, X[:, :1], None))
    with pytest.raises(ValueError, match="2 outputs, but the earlier runs have 1"):
        runs.add(RunTable(X, X, NAMES))
    with pytest.raises(ValueError, match="Gradients must come with every run"):
        runs.add(RunTable(X, X[:, :1], None, gradients=X[:, None]))
    assert runs.n_evaluations == 6


def test_a_counter_counts_look_ups_and_forgives_only_lenient_runs():
    runs = RunCounter(lambda X: np.log(X[:, 0]), None, budget=11)
    assert np.isnan(runs.run(X, lenient=True).y).tolist() == [True] + [False] * 5
    with np.errstate(divide="ignore"), pytest.raises(SimulationError):
        runs.run(X)
    assert len(runs.run(X[::-1]).y) == 5
    assert (runs.n_evaluations, runs.left) == (11, 0)
