import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skuq import (
    AccuracyWarning,
    Categorical,
    Inputs,
    Kriging,
    PolynomialChaos,
    Simulator,
    SparseGrid,
    StochasticCollocation,
    problems,
)
from skuq.ouu import (
    Deterministic,
    EfficientGlobal,
    FeasibilityRobustness,
    Mean,
    Nominal,
    Probability,
    Quantile,
    ReliabilityIndex,
    ResponseLevel,
    Std,
    System,
    Variance,
)

SIZE = Deterministic(lambda p: p["a"])
slow = pytest.mark.slow


def product(X):
    return X[:, 0] * X[:, 1]


def scaled_normal(model=product):
    return System(model, {"u": stats.norm(1, 0.1)}, {"a": (1, 9)})


@pytest.mark.parametrize(
    ("objective", "constraint", "optimum"),
    [
        (SIZE, Mean("y").equals(4), 4),
        (-SIZE, Std("y") <= 0.4, 4),
        (-SIZE, Variance("y") <= 0.16, 4),
        (SIZE, Nominal("y") >= 4, 4),
        (SIZE, FeasibilityRobustness("y", radius=2, tail="lower") >= 4, 5),
        (SIZE, ReliabilityIndex("y", 4) >= 2, 5),
        (SIZE, ResponseLevel("y", 2) >= 4, 5),
        pytest.param(SIZE, Quantile("y", stats.norm.sf(2)) >= 4, 5, marks=slow),
        (SIZE, Probability("y", 4) <= stats.norm.sf(5), 8),
        (Probability("y", 4), SIZE <= 5, 5),
        pytest.param(SIZE, Probability("y", 4) + Probability("y", 40, tail="upper") <= stats.norm.sf(2), 5, marks=slow),
    ],
    ids=repr,
)
def test_every_measure(objective, constraint, optimum):
    result = EfficientGlobal().minimize(scaled_normal(), objective, constraint)
    assert result.success and result.verified
    assert result.x[0] == pytest.approx(optimum, rel=1e-3)


def islands(X):
    a, b = X.T
    return np.column_stack([-a * np.sin(4 * a) - 1.1 * b * np.sin(2 * b), a + b - 3])


@slow
def test_best_of_several_feasible_islands():
    # Lee and Jung (2008), whose least cost is 1.326. The start is on another island.
    system = System(
        islands,
        lambda p: {name: stats.norm(mean, 0.1) for name, mean in p.items()},
        {"a": (0, 3.7), "b": (0, 4)},
        inserted_only=["a", "b"],
    )
    cost = Deterministic(lambda p: (p["a"] - 3.7) ** 2 + (p["b"] - 4) ** 2)
    allowed = stats.norm.sf(2)
    result = EfficientGlobal().minimize(system, cost, [Probability(j, 0) <= allowed for j in (0, 1)], x0=[1.2, 2.4])
    assert result.success and result.n_evaluations <= 150
    assert result.fun == pytest.approx(1.326, rel=5e-3)
    sample = np.random.default_rng(0).normal(result.x, 0.1, (200_000, 2))
    assert np.mean(islands(sample)[:, 0] <= 0) < 1.15 * allowed


@slow
def test_short_column_in_half_of_the_papers_runs():
    result = EfficientGlobal().minimize(problems.short_column_system(), Mean("area"), ReliabilityIndex("g", 0) >= 2.5)
    assert result.success and result.n_evaluations <= 108 and result.n_gradient_evaluations == 0
    assert result.fun == pytest.approx(202.865, rel=3e-3)


@slow
def test_runs_come_in_batches_and_repeat_with_the_seed():
    def solve():
        sizes = []

        def model(X):
            sizes.append(len(X))
            assert X[:, 0].min() >= 0 and X[:, 0].max() <= 6
            return np.cos(3 * X[:, 0] + 0.2 * X[:, 1]) - X[:, 0] / 10

        system = System(model, [stats.norm()], {"a": (0, 6)})
        return EfficientGlobal(batch_size=6, verify=False).minimize(system, Mean("y"), x0=1), sizes

    result, sizes = solve()
    assert result.success and result.x[0] == pytest.approx(5.247, abs=0.03)
    assert set(sizes[1:]) == {6}
    assert solve()[0].x == result.x


def test_budget_is_kept():
    system = System(lambda X: np.sin(9 * X[:, 0]) * np.cos(7 * X[:, 1]), None, {"a": (0, 3), "b": (0, 3)})
    with pytest.warns(AccuracyWarning, match="max_evaluations"):
        result = EfficientGlobal(max_evaluations=15).minimize(system, Nominal("y"))
    assert result.status == 1 and result.n_evaluations == 15
    assert result.fun == pytest.approx(system.simulator([result.x])[0], abs=1e-3)


def test_infeasible_problem_gives_the_least_infeasible_design():
    with pytest.warns(AccuracyWarning, match="infeasible throughout.*least infeasible"):
        result = EfficientGlobal().minimize(scaled_normal(), SIZE, Probability("y", 8) <= 1e-3)
    assert result.status == 2 and result.x[0] == 9 and not result.verified
    assert result.constraints[0] == pytest.approx(stats.norm.cdf(-10 / 9), rel=1e-3)


def test_region_where_the_model_fails_is_avoided():
    model = Simulator(lambda X: np.where(X[:, 0] > 7, np.nan, product(X)), on_error="nan")
    result = EfficientGlobal().minimize(scaled_normal(model), SIZE, Mean("y") >= 4, x0=9)
    assert result.success and result.x[0] == pytest.approx(4, rel=1e-3)


@slow
@pytest.mark.parametrize("surrogate", [PolynomialChaos(degree=2), Kriging(output_transform="log")])
def test_other_surrogates(surrogate):
    result = EfficientGlobal(surrogate).minimize(scaled_normal(), SIZE, Quantile("y", stats.norm.sf(2)) >= 4)
    assert result.success and result.x[0] == pytest.approx(5, rel=3e-3)


@slow
@pytest.mark.parametrize(
    ("inputs", "mean"),
    [
        (Inputs([stats.norm(1, 0.5), stats.norm(2, 1)], correlation=[[1, 0.8], [0.8, 1]]), 2.4),
        ([stats.lognorm(0.8), 2.0], 2 * np.exp(0.32)),
        ([stats.uniform(1, 2), stats.binom(3, 0.5)], 3),
        ([stats.norm(2, 0.1), Categorical(["none", "all"])], 1),  # the model sees the labels' positions
        ([1.5, 2.0], 3),
    ],
)
def test_any_inputs(inputs, mean):
    system = System(lambda X: X[:, 0] - X[:, 1] * X[:, 2], inputs, {"a": (0, 9)})
    result = EfficientGlobal().minimize(system, SIZE, Mean("y") >= 0)
    assert result.success
    assert_allclose(result.x, mean, rtol=0.02)


@pytest.mark.parametrize(
    ("options", "objective", "error", "match"),
    [
        ({"max_evaluations": 3}, Mean("y"), ValueError, "max_evaluations must be"),
        ({"batch_size": 0}, Mean("y"), ValueError, "batch_size must be"),
        ({"surrogate": "kriging"}, Mean("y"), TypeError, "surrogate must be"),
        ({"surrogate": Kriging(kernel="cubic")}, Mean("y"), ValueError, "kernel must be"),
        ({"surrogate": StochasticCollocation(design=SparseGrid(level=2))}, Mean("y"), ValueError, "any points"),
    ],
)
def test_bad_calls_fail_before_any_run(options, objective, error, match):
    system = scaled_normal()
    with pytest.raises(error, match=match):
        EfficientGlobal(**options).minimize(system, objective)
    assert system.simulator.n_evaluations_ == 0
