import pickle
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.base import clone

from skuq import (
    AccuracyWarning,
    AdaptiveRefinement,
    DOptimal,
    LatinHypercube,
    MultiElementChaos,
    PolynomialChaos,
    SimulationError,
    Simulator,
    SparseGrid,
    StochasticCollocation,
    TensorGrid,
    problems,
)
from skuq.ouu import (
    BiLevel,
    ChaosTrustRegion,
    Deterministic,
    FeasibilityRobustness,
    Mean,
    Multifidelity,
    Nominal,
    Probability,
    Quantile,
    ReliabilityIndex,
    Sequential,
    Std,
    System,
    Variance,
)

UQ = StochasticCollocation(design=SparseGrid(level=2))
NORMAL = {"u": stats.norm()}
# The check is the same for all, so the variants of each strategy do without it.
WRAPPERS = {
    "bi-level": BiLevel(UQ),
    "linear": Sequential(UQ, hessian=None, verify=False),
    "sr1": Sequential(UQ),
    "mean value": Multifidelity(UQ),
    "mean value, linear": Multifidelity(UQ, hessian=None, verify=False),
    "combined": Multifidelity(UQ, low_fidelity="combined", verify=False),
}
OTHERS = {"cobyqa": BiLevel(UQ, method="COBYQA", verify=False), "chaos": ChaosTrustRegion()}
every_optimizer = pytest.mark.parametrize("optimizer", (WRAPPERS | OTHERS).values(), ids=list(WRAPPERS | OTHERS))

COST = Deterministic(lambda p: p["b"] * p["d"] + 5 * p["h"])
SAFE = [ReliabilityIndex(output, 0, tail="upper") >= 3 for output in ("stress", "displacement")]
# The system, objective, constraints and start; then the optimum, and the runs of the model and of its gradient in the
# cheapest sparse-grid row of Eldred's (2009) Tables 4, 5, 7 and 9.
PAPER = {
    "rosenbrock": ((problems.rosenbrock_system, -ReliabilityIndex("f", 10), [], [-0.75]), [-2], -2.0913244, (9, 6)),
    "short column": (
        (problems.short_column_system, Mean("area"), [ReliabilityIndex("g", 0) >= 2.5], [5, 15]),
        [8.1146065, 25],
        202.86516,
        (217, 93),
    ),
    "cantilever": (
        (problems.cantilever_system, Mean("area"), SAFE, None),
        [2.4344749, 3.8659324],
        9.4115154,
        (375, 231),
    ),
    "steel column": (
        (problems.steel_column_system, -ReliabilityIndex("g", 0), [COST <= 4000], [300, 20, 300]),
        [200, 17.5, 100],
        -3.2361592,
        (1194, 597),
    ),
}


def solve(optimizer, name, **options):
    make, *problem = PAPER[name][0]
    return optimizer.minimize(make(**options), *problem)


@pytest.mark.parametrize(
    ("name", "strategy", "kind"),
    [
        (name, strategy, kind)
        for name, strategy, kind in product(PAPER, WRAPPERS, [PolynomialChaos, StochasticCollocation])
        # The steel column is slow; the benchmark has its whole table.
        if name != "steel column"
        or (strategy, kind) in [("sr1", PolynomialChaos), ("mean value", StochasticCollocation)]
    ],
)
def test_papers_optima_and_sparse_grid_runs(name, strategy, kind):
    surrogate = kind(design=SparseGrid(level=1 if name == "rosenbrock" else 2))
    result, (_, x, fun, runs) = solve(clone(WRAPPERS[strategy]).set_params(surrogate=surrogate), name), PAPER[name]
    assert result.success
    assert_allclose(result.x, x, rtol=5e-4)
    assert result.fun == pytest.approx(fun, rel=1e-5)
    if strategy == "mean value":
        assert result.n_evaluations <= runs[0] and result.n_gradient_evaluations <= runs[1]


def regression(n_samples):
    return PolynomialChaos(degree=2, solver="lstsq", design=LatinHypercube(n_samples=n_samples, random_state=0))


@pytest.mark.parametrize(
    ("name", "surrogate", "runs", "rtol"),
    [
        ("short column", StochasticCollocation(design=TensorGrid(n_nodes=3)), (189, 81), 5e-5),
        ("cantilever", regression(30), (198, 138), 2e-4),
        ("steel column", regression(110), (660, 330), 7e-3),
    ],
)
def test_papers_cheaper_rows_on_other_designs(name, surrogate, runs, rtol):
    # The paper's optima in these rows are 202.86, 9.410 and 3.257. Each tolerance is about its error.
    result = solve(Multifidelity(surrogate), name)
    assert result.success
    assert result.fun == pytest.approx(PAPER[name][2], rel=rtol)
    assert result.n_evaluations < runs[0]
    assert result.n_gradient_evaluations < runs[1]


@pytest.mark.parametrize("strategy", ["bi-level", "sr1", "mean value"])
def test_without_gradients(strategy):
    result = solve(WRAPPERS[strategy], "cantilever", gradient=False)
    assert result.success and result.n_gradient_evaluations == 0
    assert_allclose(result.x, PAPER["cantilever"][1], rtol=5e-4)


@pytest.mark.parametrize("x0", [(1, 1), (4, 1), (1, 4), (4, 4)])
def test_first_order_steps_converge_on_the_cantilever_from_any_corner(x0):
    result = WRAPPERS["linear"].minimize(problems.cantilever_system(), Mean("area"), SAFE, x0)
    assert result.success and result.fun == pytest.approx(9.4115154, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "degree", "rtol"), [("rosenbrock", 2, 1e-5), ("short column", 2, 1e-4), ("cantilever", 2, 1e-4)]
)
def test_chaos_trust_region_on_the_papers_problems(name, degree, rtol):
    result = solve(ChaosTrustRegion(degree=degree), name)
    assert result.success and result.n_gradient_evaluations == 0
    assert result.fun == pytest.approx(PAPER[name][2], rel=rtol)


@pytest.mark.parametrize(("degree", "n_runs", "rtol"), [(1, 3, 1e-2), (2, 6, 1e-4)])
def test_chaos_trust_region_runs_one_minimal_design_an_iteration(degree, n_runs, rtol):
    def inputs(p):
        return {name: stats.lognorm(0.01, scale=value) for name, value in p.items()}

    def model(X):
        return np.column_stack([X[:, 0] + 4 * X[:, 1], X[:, 0] * X[:, 1]])

    system = System(model, inputs, {"a": (1, 9), "b": (0.5, 4)}, inserted_only=["a", "b"])
    optimizer = ChaosTrustRegion(degree=degree, design=DOptimal(n_samples=n_runs), surrogate=None)
    result = optimizer.minimize(system, Mean(0), Probability(1, 4) <= 0.01, x0=[2, 1])
    b = np.exp(0.01 * np.sqrt(2) * stats.norm.isf(0.01) / 2)
    assert result.success and result.n_evaluations == n_runs * len(result.history)
    assert result.fun == pytest.approx(8 * b * np.exp(0.01**2 / 2), rel=rtol / 10)
    assert_allclose(result.x, [4 * b, b], rtol=10 * rtol)
    assert result.constraints[0] == pytest.approx(0.01, rel=1e-3)
    assert result.history.trust_radius.nunique() > 1


@pytest.mark.parametrize(
    "inputs", [lambda p: [stats.uniform(p["m"] - 1, 2), 0], lambda p: [stats.uniform(-1, 2), p["m"]]]
)
def test_chaos_trust_region_with_both_kinds_of_parameter(inputs):
    def model(X):
        return (X[:, 1] + X[:, 2] - 2) ** 2 + (X[:, 0] - X[:, 1] - X[:, 2]) ** 2

    result = ChaosTrustRegion().minimize(
        System(model, inputs, {"a": (0, 3), "m": (0, 5)}, inserted_only=["m"]), Mean(0)
    )
    assert_allclose([*result.x, result.fun], [2, 2, 2 / 3], rtol=1e-3)


def test_combined_expansion_is_checked_and_the_check_is_counted():
    result = solve(BiLevel(UQ, expansion="combined"), "rosenbrock")
    assert result.success and result.fun == pytest.approx(-2.0913244) and result.n_evaluations == 17 + 5
    result = solve(BiLevel(UQ, expansion="combined"), "steel column")
    assert result.success
    assert_allclose(result.x, PAPER["steel column"][1], rtol=5e-4)


@pytest.mark.parametrize("offset", [0, 1e6])
def test_combined_expansion_succeeds_only_at_the_true_optimum(offset):
    def solve(n_nodes):
        system = System(lambda X: offset + np.exp(X[:, 0]) - 2 * X[:, 0] + X[:, 1], NORMAL, {"a": (-2, 2)})
        uq = StochasticCollocation(design=TensorGrid(n_nodes=n_nodes))
        return BiLevel(uq, expansion="combined").minimize(system, Mean("y"))

    result = solve(4)
    assert result.success and result.x[0] == pytest.approx(np.log(2), abs=1e-3)
    with pytest.warns(AccuracyWarning, match="not accurate enough"):
        assert not solve(2).success


@pytest.mark.parametrize("sign", [1, -1])
def test_accurate_combined_expansion_succeeds_on_whichever_side_it_errs(sign):
    system = System(lambda X: np.exp(X[:, 0]) + X[:, 1], NORMAL, {"a": (0, 2)})
    optimizer = BiLevel(StochasticCollocation(design=TensorGrid(n_nodes=5)), expansion="combined")
    result = optimizer.minimize(system, Deterministic(lambda p: sign * p["a"]), sign * Mean("y") >= sign * 2)
    assert result.success and sign * (np.exp(result.x[0]) - 2) > -1e-5
    assert result.x[0] == pytest.approx(np.log(2), abs=2e-3)


@pytest.mark.parametrize(
    "optimizer",
    [
        Sequential(PolynomialChaos()),
        Sequential(StochasticCollocation(design=TensorGrid(n_nodes=3), interpolant="hermite")),
        Sequential(AdaptiveRefinement(StochasticCollocation())),
        Sequential(StochasticCollocation(design=TensorGrid(n_nodes=3), interpolant="linear")),
        BiLevel(StochasticCollocation(design=TensorGrid(n_nodes=3), interpolant="linear"), expansion="combined"),
    ],
)
def test_any_surrogate_can_be_wrapped(optimizer):
    model = Simulator(lambda X: X[:, 0] * X[:, 1], gradient=lambda X: X[:, ::-1])
    system = System(model, {"u": stats.uniform(1, 1)}, {"a": (1, 9)})
    result = optimizer.minimize(system, Mean("y"), ReliabilityIndex("y", 4) >= 1)
    assert result.success and result.x[0] == pytest.approx(4 / (1.5 - 12**-0.5), rel=1e-3)


def test_multi_element_sensitivities():
    uq, measure = MultiElementChaos(probability=0.01), Quantile("g", 0.01)
    _, gradient = problems.short_column_system().evaluate(uq, measure, [8, 24], gradient=True)
    assert_allclose(
        gradient, problems.short_column_system().evaluate(UQ, measure, [8, 24], gradient=True)[1], rtol=0.01
    )


@every_optimizer
def test_equality_constraint_in_any_units(optimizer):
    # The least variance of a u + b v with a + b = 1 has weights inverse to the variances.
    for unit, scale in ((1, 1), (1e-7, 1e9), (1e6, 1e-9)):
        inputs = {"u": stats.norm(1, 1), "v": stats.norm(1, 2)}
        system = System(
            lambda X, unit=unit, scale=scale: scale * (X[:, 0] / unit * X[:, 2] + X[:, 1] * X[:, 3]),
            inputs,
            {"a": (-unit, 2 * unit), "b": (-1, 2)},
        )
        result = optimizer.minimize(system, Variance("y"), Mean("y").equals(scale), x0={"b": 2, "a": -unit / 2})
        assert result.success
        assert_allclose(result.x / [unit, 1], [0.8, 0.2], atol=2e-3)
        assert result.constraints[0] == pytest.approx(scale, rel=1e-5)


@every_optimizer
def test_infeasible_problem_says_so(optimizer):
    with pytest.warns(AccuracyWarning, match="infeasible.*>= 20 is violated"):
        result = optimizer.minimize(problems.short_column_system(), Mean("area"), ReliabilityIndex("g", 0) >= 20)
    assert not result.success and result.status == 2
    assert_allclose(result.x, [15, 25])


@every_optimizer
def test_contradictory_and_redundant_constraints(optimizer):
    system = System(lambda X: X[:, 0] + X[:, 1] + X[:, 2], NORMAL, {"a": (0, 3), "b": (0, 3)})
    objective = Deterministic(lambda p: p["a"] ** 2 + 2 * p["b"] ** 2)
    with pytest.warns(AccuracyWarning, match="infeasible"):
        assert not optimizer.minimize(system, objective, [Mean(0) >= 2, Mean(0) <= 1]).success
    for constraints in ([Mean(0) >= 1.5, Mean(0) <= 1.5], [Mean(0).equals(1.5), (2 * Mean(0)).equals(3)]):
        result = optimizer.minimize(system, objective, constraints)
        assert result.success
        assert_allclose(result.x, [1, 0.5], atol=2e-3)


@pytest.mark.parametrize("optimizer", [BiLevel(UQ), Sequential(UQ), Multifidelity(UQ), ChaosTrustRegion(radius=1)])
def test_probabilities_from_a_start_where_failure_is_certain(optimizer):
    system = System(lambda X: X[:, 0] + 0.1 * X[:, 1], NORMAL, {"a": (0, 10)})
    size = Deterministic(lambda p: p["a"])
    for constraint in (
        Probability(0, 5) <= 1e-6,
        Probability(0, 5, tail="upper") >= 1 - 1e-6,
        1 - Probability(0, 5) >= 1 - 1e-6,
    ):
        result = optimizer.minimize(system, size, constraint, x0=0)
        assert result.success and result.x[0] == pytest.approx(5 + 0.1 * stats.norm.isf(1e-6), abs=1e-4)
    for objective, fun in (
        (Probability(0, 5), stats.norm.sf(4)),
        (-Probability(0, 5, tail="upper"), -stats.norm.cdf(4)),
    ):
        result = optimizer.minimize(system, objective, size <= 5.4, x0=0)
        assert result.success and result.fun == pytest.approx(fun, rel=1e-3)


@every_optimizer
def test_feasibility_robustness(optimizer):
    system = System(lambda X: 4 - X[:, 0] * X[:, 1], {"u": stats.norm(1, 0.1)}, {"a": (1, 9)})
    result = optimizer.minimize(system, -Nominal("y"), FeasibilityRobustness("y", radius=2) <= 0, x0=1)
    assert result.success and result.x[0] == pytest.approx(5, rel=1e-4)


@every_optimizer
def test_optimum_far_below_the_range_and_never_a_run_outside_it(optimizer):
    def model(X):
        assert X[:, 0].min() >= 1e-3 and X[:, 0].max() <= 1e3
        return X[:, 0] + 0.01 * (1 + 0.1 * X[:, 1]) / X[:, 0]

    result = optimizer.minimize(System(model, NORMAL, {"a": (1e-3, 1e3)}), Mean("y"), x0=1e3)
    assert result.success and result.fun == pytest.approx(0.2, rel=1e-3)


@pytest.mark.parametrize("optimizer", [BiLevel(None), Sequential(None), Multifidelity(None), ChaosTrustRegion()])
def test_curved_valley_with_no_random_inputs(optimizer):
    system = System(lambda X: optimize.rosen(X.T), None, {"a": (-2, 2), "b": (-2, 2)})
    result = optimizer.minimize(system, Nominal("y"), x0=[-1.2, 1])
    assert result.success
    assert_allclose(result.x, 1, atol=0.02)


@every_optimizer
def test_variance_that_vanishes_at_the_optimum(optimizer):
    system = System(lambda X: 1 + (X[:, 0] - 0.3) * X[:, 1], NORMAL, {"a": (-1, 1)})
    for objective in (Std("y"), Variance("y")):
        result = optimizer.minimize(system, objective, x0=1)
        assert result.success and result.x[0] == pytest.approx(0.3, abs=1e-3)


def test_poor_regression_at_the_result_gets_a_warning():
    system = System(lambda X: X[:, 0] + np.cos(4 * X[:, 1]), NORMAL, {"a": (0, 1)})
    with pytest.warns(AccuracyWarning, match="variance of output 'y' unexplained"):
        ChaosTrustRegion().minimize(system, Mean("y"))


def test_mean_value_analysis_that_sees_no_variance():
    system = System(lambda X: X[:, 0] + X[:, 1] ** 2, NORMAL, {"a": (0, 9)})
    system.simulator.set_params(gradient=lambda X: np.column_stack([np.ones(len(X)), 2 * X[:, 1]]))
    result = Multifidelity(UQ).minimize(system, Mean("y"), ReliabilityIndex("y", 0) >= 3)
    assert result.success and result.x[0] == pytest.approx(3 * np.sqrt(2) - 1, rel=1e-5)


@pytest.mark.parametrize("optimizer", [Sequential(PolynomialChaos(degree=2, random_state=None)), ChaosTrustRegion()])
def test_interrupted_search_resumes_from_its_store(optimizer, tmp_path):
    def attempt(store, limit):
        made = []

        def model(x):
            if len(made) == limit:
                raise RuntimeError("the licence has expired")
            made.append(x)
            return (x[0] - 1) ** 2 + x[0] ** 3 * x[1] ** 2

        system = System(Simulator(model, call="row", store=store, name="model"), NORMAL, {"a": (0, 3)})
        return optimizer.minimize(system, Mean("y"))

    whole = attempt(None, None)
    with pytest.raises(SimulationError):
        attempt(tmp_path / "runs.sqlite", 20)
    resumed = attempt(tmp_path / "runs.sqlite", None)
    assert resumed.x == whole.x and resumed.n_evaluations == whole.n_evaluations - 20


@pytest.mark.parametrize("strategy", ["bi-level", "sr1"])
def test_result_and_history(strategy):
    result = pickle.loads(pickle.dumps(solve(WRAPPERS[strategy], "short column")))
    first, last = result.history.iloc[0], result.history.iloc[-1]
    assert (first.b, first.h, first.fun) == (5, 15, pytest.approx(75))
    assert first.n_evaluations == 31
    assert first.violation == pytest.approx(2.5 + 2.18732, rel=1e-4)
    assert {"b": last.b, "h": last.h} == result.parameters and len(result.history) == result.nit + 1
    assert last["ReliabilityIndex('g', 0) >= 2.5"] == result.constraints[0] == pytest.approx(2.5, abs=2e-5)
    with pytest.warns(AccuracyWarning, match="max_iter"):
        assert solve(clone(WRAPPERS[strategy]).set_params(max_iter=1), "cantilever").status == 1


def test_history_keeps_a_parameter_named_like_a_column():
    history = Sequential(None).minimize(System(lambda X: -X[:, 0], None, {"fun": (0, 1)}), Nominal("y")).history
    assert history[["fun (parameter)", "fun"]].iloc[-1].tolist() == [1, -1]


@pytest.mark.parametrize("optimizer", [BiLevel(UQ, method="COBYQA"), ChaosTrustRegion(degree=1), ChaosTrustRegion()])
def test_far_lognormal_tail_with_the_optimum_beside_a_bound(optimizer):
    inputs = [stats.lognorm(0.1, scale=3e8), stats.lognorm(0.25 if optimizer.get_params().get("degree") != 1 else 0.1)]
    system = System(lambda X: X[:, 0] * X[:, 1] - 1e5 * X[:, 2], inputs, {"area": (1e-5, 0.1)})
    result = optimizer.minimize(system, Deterministic(lambda p: p["area"]), Probability("y", 0) <= 1e-4)
    exact = np.exp(stats.norm.isf(1e-4) * np.hypot(0.1, inputs[1].args[0])) / 3000
    assert result.success and result.x[0] == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_chaos_trust_region_binds_under_the_full_analysis(sign):
    def solve(**options):
        system = System(lambda X: X[:, 0] + sign * np.exp(0.4 * X[:, 1]), NORMAL, {"a": (-5, 5)})
        return ChaosTrustRegion(**options).minimize(system, Mean("y"), ReliabilityIndex("y", 0) >= 3)

    exact = 3 * stats.lognorm(0.4).std() - sign * np.exp(0.08)
    assert solve().x[0] == pytest.approx(exact, abs=1e-3)
    assert abs(solve(surrogate=None).x[0] - exact) > 3e-3


def bowl(X):
    return (X[:, 0] - X[:, 2]) ** 2 + np.cosh(X[:, 1] - 0.6)


def solve_bowl(optimizer, model, **options):
    return optimizer.minimize(System(model, [stats.norm(1, 0.2)], {"a": (-2, 3), "b": (0, 2)}, **options), Mean("y"))


@pytest.mark.parametrize(
    "optimizer", [BiLevel(UQ), Sequential(UQ), Multifidelity(UQ), Sequential(AdaptiveRefinement(PolynomialChaos()))]
)
@pytest.mark.parametrize("rounded", [lambda y: y.round(5), np.float32, lambda y: y.round(5) / 0.3048 * 1e-3])
def test_rounded_results_raise_the_difference_step(optimizer, rounded):
    with pytest.warns(AccuracyWarning, match="too few digits"):
        result = solve_bowl(optimizer, lambda X: rounded(bowl(X)))
    assert_allclose(result.x, [1, 0.6], atol=0.03)


@pytest.mark.parametrize("optimizer", [BiLevel(UQ), Sequential(UQ)])
def test_false_sensitivities_are_not_convergence(optimizer):
    def noisy(X):
        return bowl(X) + 1e-4 * np.sin(1e20 * X.sum(axis=1))

    with pytest.warns(AccuracyWarning, match="Check the model's gradient"):
        assert not solve_bowl(optimizer, Simulator(bowl, gradient=np.ones_like)).success
    with pytest.warns(AccuracyWarning, match="raise the system's difference_step"):
        assert not solve_bowl(optimizer, noisy).success
    assert_allclose(solve_bowl(optimizer, noisy, difference_step=0.01).x, [1, 0.6], atol=0.05)


@pytest.mark.filterwarnings("ignore::skuq.DataWarning")
@pytest.mark.parametrize("optimizer", [BiLevel(UQ), Sequential(UQ)])
def test_search_steps_back_from_parameters_where_the_model_fails(optimizer):
    def failing(limit):
        return Simulator(lambda X: np.where(X[:, 0] > limit, np.nan, bowl(X)), on_error="nan")

    result = solve_bowl(optimizer, failing(1.2))
    assert result.success
    assert_allclose(result.x, [1, 0.6], atol=1e-3)
    with pytest.warns(AccuracyWarning, match="where the model fails"):
        assert not solve_bowl(optimizer, failing(0.9)).success
    with pytest.raises(ValueError, match="failed with the parameters"):
        solve_bowl(optimizer, failing(0))


def never(X):
    raise AssertionError("The model must not be run.")


@pytest.mark.parametrize(
    ("optimizer", "arguments", "error", "match"),
    [
        (BiLevel(UQ, expansion="both"), {}, ValueError, "expansion must be"),
        (BiLevel(UQ, method="BFGS"), {}, ValueError, "method must be"),
        (BiLevel(UQ, tol=0), {}, ValueError, "tol must be"),
        (BiLevel(PolynomialChaos), {}, TypeError, "surrogate must be"),
        (Sequential(UQ, hessian="bfgs"), {}, ValueError, "hessian must be"),
        (Sequential(UQ, radius=-1), {}, ValueError, "radius must be"),
        (Sequential(UQ, max_iter=0), {}, ValueError, "max_iter must be"),
        (Multifidelity(UQ, low_fidelity="coarse"), {}, ValueError, "low_fidelity must be"),
        (Multifidelity(PolynomialChaos(degree=-1)), {}, ValueError, "degree must be"),
        (ChaosTrustRegion(degree=0), {}, ValueError, "degree must be"),
        (ChaosTrustRegion(design=DOptimal(n_samples=3)), {}, ValueError, "3 points.*6 terms"),
        (ChaosTrustRegion(design=10), {}, ValueError, "design must be"),
        (ChaosTrustRegion(surrogate="fine"), {}, TypeError, "surrogate must be"),
        (BiLevel(UQ), {"system": never}, TypeError, "system must be"),
        (BiLevel(UQ), {"objective": Mean("y") <= 1}, TypeError, "objective must be"),
        (BiLevel(UQ), {"constraints": [Mean("y") == 1]}, TypeError, "equals"),
        (BiLevel(UQ), {"constraints": [Probability("y", 0) <= 5]}, ValueError, "must be bounded between"),
        (BiLevel(UQ), {"constraints": [Mean("z") <= 5]}, ValueError, "output must be.*got 'z'"),
        (BiLevel(UQ), {"x0": [2]}, ValueError, "x0 has 'a' = 2"),
        (BiLevel(UQ), {"x0": [0, 0]}, ValueError, "x0 must hold one value"),
    ],
)
def test_bad_calls_fail_before_any_run(optimizer, arguments, error, match):
    with pytest.raises(error, match=match):
        optimizer.minimize(
            **{"system": System(never, NORMAL, {"a": (0, 1)}, ["y"]), "objective": Mean("y")} | arguments
        )
