import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skuq import AccuracyWarning, Simulator, SparseGrid, StochasticCollocation
from skuq.ouu import Deterministic, EfficientGlobal, Mean, Probability, Sequential, Std, System, pareto_front

UQ = StochasticCollocation(design=SparseGrid(level=2))
SIZE = Deterministic(lambda p: p["a"])


def bowls(X):
    a, b, u = X.T
    return 1 + (a - 1) ** 2 + (b - 1) ** 2 + (1 + a**2 + b**2) * u


def two_bowls(model=bowls):
    return System(model, [stats.norm()], {"a": (-1, 2), "b": (-1, 3)})


def no_model(**bounds):
    return System(abs, None, bounds)


@pytest.mark.parametrize(
    "optimizer", [pytest.param(Sequential(UQ), marks=pytest.mark.slow), EfficientGlobal(verify=False)]
)
def test_mean_against_deviation_for_the_runs_of_three_optima(optimizer):
    system = two_bowls()
    front = pickle.loads(pickle.dumps(pareto_front(optimizer, system, [Mean("y"), Std("y")])))
    mean, std = front.fun.T
    # The front is the line a = b, from 0 to 1.
    assert_allclose(mean, 1 + 2 * (1 - np.sqrt(np.maximum(std - 1, 0) / 2)) ** 2, rtol=0.01)
    assert_allclose(front.fun[[0, -1]], [[1, 3], [3, 1]], rtol=0.01)
    assert front.success and front.verified == optimizer.verify
    assert list(front.to_frame()) == ["a", "b", "Mean('y')", "Std('y')"] and len(front.to_frame()) == 10
    assert np.hypot(*np.diff(front.fun, axis=0).T).max() < 0.6
    assert front.n_evaluations <= 3 * optimizer.minimize(two_bowls(), Mean("y"), Std("y") <= 1.5).n_evaluations
    assert front.n_evaluations + front.n_check_evaluations == system.simulator.n_evaluations_


@pytest.mark.slow
def test_cost_against_probability():
    system = System(lambda X: X[:, 0] * X[:, 1] - 1, [stats.lognorm(0.2)], {"a": (0.5, 9)})
    failure = Probability("y", 0)
    front = pareto_front(Sequential(UQ), system, {"cost": SIZE, "risk": failure}, failure <= 0.1, n_points=5)
    frame = front.to_frame()
    assert_allclose(frame.risk, stats.norm.sf(np.log(frame.cost) / 0.2), rtol=0.02)
    assert_allclose(stats.norm.isf(frame.risk), np.linspace(stats.norm.isf(0.1), stats.norm.isf(1e-9), 5), atol=0.03)
    assert np.all((front.fun_intervals[..., 0] <= front.fun) & (front.fun <= front.fun_intervals[..., 1]))


def test_three_objectives():
    # The front of the distances from three corners is the triangle between them.
    corners = np.array([[0, 0], [1, 0], [0, 1]])
    objectives = [Deterministic(lambda p, c=c: (p["a"] - c[0]) ** 2 + (p["b"] - c[1]) ** 2) for c in corners]
    front = pareto_front(Sequential(None), no_model(a=(-1, 2), b=(-1, 2)), objectives, n_points=9)
    assert len(front.x) == 9 and len(set(front.to_frame())) == 5
    assert front.x.min() > -2e-3 and front.x.sum(axis=1).max() < 1.002
    assert_allclose(front.fun.min(axis=0), 0, atol=1e-5)


def test_end_that_another_design_beats_is_replaced():
    sag = Deterministic(lambda p: 1 - p["a"] + (p["b"] - 0.9) ** 2)
    front = pareto_front(Sequential(None), no_model(a=(0, 1), b=(-1, 1)), [SIZE, sag], n_points=2)
    assert_allclose(front.x, [[0, 0.9], [1, 0.9]], atol=5e-3)


def test_objectives_that_do_not_conflict():
    with pytest.warns(AccuracyWarning, match="1 of 10.*may not conflict"):
        assert_allclose(pareto_front(Sequential(None), no_model(a=(1, 2)), [SIZE, 2 * SIZE]).x, [[1]])


def test_infeasible_front_is_empty():
    with pytest.warns(AccuracyWarning, match="0 of 10.*infeasible"):
        front = pareto_front(Sequential(None), no_model(a=(1, 2)), [SIZE, -SIZE], SIZE >= 3)
    assert not front.success and not front.verified and front.to_frame().shape == (0, 3)


@pytest.mark.slow
def test_interruption_keeps_the_designs_so_far():
    calls = iter(range(10**6))

    def model(x):
        if next(calls) >= 80:
            raise KeyboardInterrupt
        return bowls(x[None])[0]

    with pytest.warns(AccuracyWarning, match="Interrupted"):
        front = pareto_front(EfficientGlobal(), two_bowls(Simulator(model, call="row")), [Mean("y"), Std("y")])
    assert 0 < len(front.x) < 10 and not front.success


@pytest.mark.parametrize(
    ("arguments", "error", "match"),
    [
        ({"optimizer": "SLSQP"}, TypeError, "optimizer must be"),
        ({"optimizer": Sequential(None)}, TypeError, "surrogate must be"),
        ({"objectives": Mean("y")}, ValueError, "two or three"),
        ({"objectives": [Mean("y")] * 4}, ValueError, "two or three"),
        ({"objectives": [Mean("y"), "std"]}, TypeError, "Expected a measure"),
        ({"objectives": {"a": SIZE, "mean": Mean("y")}}, ValueError, "both an objective and a parameter"),
        ({"constraints": [Mean("y")]}, TypeError, "Each constraint"),
        ({"n_points": 1}, ValueError, "n_points must be"),
        ({"x0": [9, 9]}, ValueError, "x0 has"),
    ],
)
def test_bad_calls_fail_before_any_run(arguments, error, match):
    system = two_bowls()
    with pytest.raises(error, match=match):
        pareto_front(**{"optimizer": Sequential(UQ), "system": system, "objectives": [Mean("y"), Std("y")]} | arguments)
    assert system.simulator.n_evaluations_ == 0
