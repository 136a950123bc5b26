"""What the grid strategies converge to, and where they put their runs."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from skuq import (
    AccuracyWarning,
    AdaptiveRefinement,
    Inputs,
    PolynomialChaos,
    SparseGrid,
    StochasticCollocation,
    TensorGrid,
    problems,
)
from skuq._polynomials import Hermite, Laguerre, Legendre, MultiIndices
from skuq.refinement._frontier import Frontier
from skuq.refinement._rules import default_rule

STRATEGIES = ["uniform", "sobol", "decay", "generalized"]
U, UNIT = stats.uniform(-1, 2), stats.uniform(0, 1)


def refine(inputs, model, *, design=None, interpolant="lagrange", **options):
    estimator = StochasticCollocation(inputs, design=design, interpolant=interpolant)
    return AdaptiveRefinement(estimator, **options).fit_model(model)


def std_error(problem, n_runs, **options):
    return abs(refine(problem.inputs, problem.model, tol=0, max_evaluations=n_runs, **options).std() / problem.std - 1)


@pytest.mark.parametrize("estimator", [PolynomialChaos, StochasticCollocation])
@pytest.mark.parametrize(
    ("strategy", "design"),
    [
        *product(STRATEGIES, [None, SparseGrid(level=1), SparseGrid(level=1, rule="nested")]),
        *product(STRATEGIES[:3], [TensorGrid(n_nodes=2)]),
    ],
)
def test_a_lognormal_response_converges(estimator, strategy, design):
    refinement = AdaptiveRefinement(estimator([stats.norm(), U], design=design), strategy=strategy, tol=1e-5)
    refinement.fit_model(lambda X: np.exp(0.3 * X[:, 0] + 0.5 * X[:, 1]))
    mean = np.exp(0.045) * np.sinh(0.5) / 0.5
    assert refinement.converged_
    assert refinement.mean() == pytest.approx(mean, rel=1e-6)
    assert refinement.var() == pytest.approx(np.exp(0.18) * np.sinh(1) - mean**2, rel=1e-5)
    assert type(refinement.estimator_) is estimator


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_ishigami_converges_from_the_defaults(strategy):
    problem = problems.ishigami()
    refinement = refine(problem.inputs, problem.model, strategy=strategy)
    assert refinement.stop_reason_ == "tolerance"
    assert refinement.var() == pytest.approx(13.8445879407, rel=1e-4)
    assert refinement.sobol_indices().total_order == pytest.approx([0.557589, 0.442411, 0.243684], abs=1e-3)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_first_level_on_which_ishigami_vanishes_does_not_stop_it(strategy):
    problem, design = problems.ishigami(), SparseGrid(level=1, rule="clenshaw_curtis")
    refinement = refine(problem.inputs, problem.model, design=design, strategy=strategy, tol=1e-2, max_evaluations=2000)
    assert refinement.history_["std"][0] < 1e-12
    assert refinement.var() == pytest.approx(13.8445879407, rel=1e-3)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("beside", [0, 1])
def test_a_term_that_vanishes_on_every_plane_is_found(strategy, beside):
    refinement = refine([U] * 4, lambda X: X[:, :3].prod(axis=1) + beside * X[:, 3], strategy=strategy)
    assert refinement.converged_
    assert refinement.var() == pytest.approx(1 / 27 + beside / 3)


def test_a_hidden_term_is_found_beside_one_that_never_converges():
    model = lambda X: X[:, :3].prod(axis=1) + 0.1 * np.abs(X[:, 3] - 0.3)  # noqa: E731
    refinement = refine([U] * 4, model, tol=0, max_evaluations=200)
    assert refinement.sobol_indices().total_order[0] > 0.9


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize(("i", "sign"), list(product([1, 2], [1, -1])))
def test_an_input_that_acts_on_one_side_only_is_not_taken_as_idle(strategy, i, sign):
    model = lambda X: X[:, 0] + 10 * np.maximum(sign * X[:, i] - 0.5, 0) ** 3  # noqa: E731
    refinement = refine([U] * 3, model, strategy=strategy, tol=1e-2)
    assert refinement.mean() == pytest.approx(5 / 64, abs=0.01)


def test_a_few_quiet_runs_do_not_stop_it():
    problem = problems.short_column((5, 15))
    assert refine(problem.inputs, problem.model, tol=1e-3).std() == pytest.approx(1.07042230691, rel=1e-3)


@pytest.mark.parametrize(
    ("problem", "n_runs", "dakota_error", "most_at_equal_runs", "most_at_half"),
    [
        (problems.borehole(), 77, 7.0e-4, 1, 2.5),
        (problems.borehole(), 133, 5.0e-5, 1.5, 1.5),
        (problems.borehole(), 425, 6.5e-5, 1, 1),
        (problems.borehole(), 905, 5.7e-6, 2, 4),
        (problems.gerstner_sum(10), 201, 5.5e-6, 0.01, 0.01),
        (problems.gerstner_sum(10), 313, 4.7e-11, 1, 1),
    ],
)
def test_each_error_beside_dakotas(problem, n_runs, dakota_error, most_at_equal_runs, most_at_half):
    """The limits are multiples of Dakota 6.24's recorded error. Those above 1 are the rows that skuq loses."""
    assert std_error(problem, n_runs) < most_at_equal_runs * dakota_error
    assert std_error(problem, n_runs // 2) < most_at_half * dakota_error


@pytest.mark.parametrize("design", [None, TensorGrid(n_nodes=3)])
def test_sobol_favours_the_large_input_and_decay_the_rough_one(design):
    def degrees(strategy):
        model = lambda X: 30 * np.exp(0.1 * X[:, 0]) + 0.3 / (1.1 + X[:, 1]) ** 0.5  # noqa: E731
        options = {"strategy": strategy, "tol": 0, "max_evaluations": 150}
        return refine([U, U], model, design=design, **options).multi_indices_.max(axis=0)

    assert np.ptp(degrees("uniform")) == 0
    assert np.diff(degrees("sobol")) < 0 < np.diff(degrees("decay"))


def test_idle_inputs_cost_few_runs():
    model = lambda X: np.exp(X[:, 7] * X[:, 31])  # noqa: E731
    few = refine([UNIT] * 2, lambda X: np.exp(X.prod(axis=1)), tol=1e-6)
    many = refine([UNIT] * 50, model, tol=1e-6)
    assert many.var() == pytest.approx(few.var(), rel=1e-5)
    assert many.n_evaluations_ < 5 * 50


def test_every_node_that_was_run_is_interpolated():
    problem, seen = problems.borehole(), []
    refinement = refine(problem.inputs, lambda X: seen.append(X) or problem.model(X), tol=0, max_evaluations=120)
    X = np.vstack(seen)
    exact = np.isclose(refinement.predict(X), problem.model(X), rtol=1e-11)
    assert exact.sum() == len(refinement.coef_) == 120 - 3  # all but the probes


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_discrete_input_is_exhausted(strategy):
    def model(X):
        assert set(X[:, 0]) <= {0, 1}
        return X[:, 0] + np.exp(X[:, 1])

    refinement = refine([stats.bernoulli(0.5), UNIT], model, strategy=strategy, tol=1e-10)
    assert refinement.multi_indices_[:, 0].max() == 1
    assert (refinement.mean(), refinement.var()) == pytest.approx((2.218282, 0.492036), abs=1e-6)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_discrete_and_fixed_inputs_alone_end_exactly(strategy):
    refinement = refine([stats.randint(-1, 2)] * 3 + [2.0], lambda X: X.prod(axis=1), strategy=strategy)
    assert (refinement.converged_, refinement.n_evaluations_) == (True, 27)
    assert refinement.var() == pytest.approx(4 * (2 / 3) ** 3)


def test_the_end_of_a_rule_is_reported():
    with pytest.warns(AccuracyWarning, match="no more nodes"):
        refinement = refine([stats.norm()], lambda X: np.abs(X[:, 0]), design=SparseGrid(rule="nested"), tol=1e-9)
    assert refinement.stop_reason_ == "exhausted"


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_every_output_is_resolved_whatever_its_units(strategy):
    def model(X):
        return np.column_stack([1e9 * X[:, 0], 1e-9 * (10 + X[:, 1] ** 2), 0 * X[:, 0], 0 * X[:, 0] + 1234.567])

    refinement = refine([UNIT] * 2, model, strategy=strategy)
    assert refinement.converged_
    np.testing.assert_allclose(refinement.var()[:2], [1e18 / 12, 1e-18 * 4 / 45])
    np.testing.assert_allclose(refinement.mean(), [5e8, 31e-9 / 3, 0, 1234.567])


@pytest.mark.parametrize("value", [0.0, 1234.567])
@pytest.mark.parametrize("options", [{}, {"goal": "probability", "threshold": 0.0}])
def test_a_constant_stops_soon(value, options):
    refinement = refine([U] * 3, lambda X: np.full(len(X), value), **options)
    assert (refinement.converged_, refinement.mean(), refinement.var()) == (True, value, 0)
    assert refinement.n_evaluations_ < 25


@pytest.mark.parametrize(
    ("marginal", "function", "mean", "variance"),
    [
        (stats.lognorm(1), np.reciprocal, 1.648721271, 4.670774270),
        (stats.cauchy(), np.arctan, 0, np.pi**2 / 12),
        (stats.expon(), lambda x: np.exp(-x / 4), 0.8, 2 / 3 - 0.64),
        (stats.beta(2, 3), np.square, 0.2, 1 / 14 - 0.04),
        (stats.poisson(3), lambda k: 0.8**k, np.exp(-0.6), np.exp(-1.08) - np.exp(-1.2)),
        (stats.triang(0.5, -1, 2), np.square, 1 / 6, 1 / 15 - 1 / 36),
    ],
)
def test_each_kind_of_input_gets_a_rule(marginal, function, mean, variance):
    refinement = refine([marginal], lambda X: function(X[:, 0]), tol=1e-5)
    assert (refinement.mean(), refinement.var()) == pytest.approx((mean, variance), rel=1e-4, abs=1e-7)


def test_correlated_inputs():
    inputs = Inputs([stats.norm()] * 2, correlation=[[1, 0.5], [0.5, 1]])
    assert refine(inputs, lambda X: X @ [1, 2]).var() == pytest.approx(7)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_mean_is_not_taken_as_settled_by_odd_terms(strategy):
    problem = problems.otl_circuit()
    refinement = refine(problem.inputs, problem.model, strategy=strategy, goal="mean", tol=1e-3)
    assert abs(refinement.mean() - problem.mean) < 1e-3 * problem.std


@pytest.mark.doubted
def test_a_reliability_index_ignores_the_outputs_without_a_threshold():
    model = lambda X: np.column_stack([np.exp(0.2 * X[:, 0]), np.abs(X[:, 1] - 0.3)])  # noqa: E731
    refinement = refine([stats.norm(), U], model, goal="reliability_index", threshold=[0.5, None], tol=1e-6)
    beta = (np.exp(0.02) - 0.5) / np.sqrt(np.exp(0.08) - np.exp(0.04))
    assert refinement.reliability_index(0.5)[0] == pytest.approx(beta, rel=1e-6)
    assert refinement.n_evaluations_ < 60
    assert refinement.error_estimate_[1] > 0.01  # and says so


@pytest.mark.parametrize("strategy", ["uniform", "generalized"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_probability_settles_in_either_tail(strategy, sign):
    model = lambda X: np.exp(0.4 * X[:, 0] + 0.3 * X[:, 1])  # noqa: E731
    threshold = np.exp(sign * 1.5)
    refinement = refine([stats.norm()] * 2, model, strategy=strategy, goal="probability", threshold=threshold, tol=0.01)
    assert (refinement.sf if sign > 0 else refinement.cdf)(threshold) == pytest.approx(stats.norm.sf(3), rel=0.02)


def test_a_threshold_that_early_fits_cannot_reach_is_not_taken_as_safe():
    refinement = refine([UNIT] * 2, lambda X: X.prod(axis=1) ** 6, goal="probability", threshold=0.8**6, tol=0.01)
    assert refinement.sf(0.8**6) == pytest.approx(0.2 + 0.8 * np.log(0.8), rel=0.02)


@pytest.mark.parametrize("strategy", ["uniform", "sobol", "generalized"])
@pytest.mark.parametrize("interpolant", ["linear", "quadratic", "cubic", "hermite"])
def test_other_interpolants_are_refined(strategy, interpolant):
    problem = problems.gerstner_product(2)
    refinement = refine(problem.inputs, problem.simulator(), interpolant=interpolant, strategy=strategy, tol=0.02)
    assert refinement.var() == pytest.approx(0.0432373861317, rel=0.04)  # tol is an estimate, not a bound


def test_linear_splines_find_sobols_g_exactly():
    problem = problems.sobol_g()  # which is zero wherever its first input is at the centre
    assert std_error(problem, 600, interpolant="linear") < 1e-12


@pytest.mark.parametrize(
    ("family", "n", "degree"), [(Legendre(), 7, 11), (Legendre(), 15, 23), (Hermite(), 3, 5), (Laguerre(), 3, 5)]
)
def test_the_default_rules_are_nested_and_pass_through_high_degrees(family, n, degree):
    rule = default_rule(family)
    level = rule.ladder[0].tolist().index(n)
    integrals = rule.weights(level) @ family.evaluate(rule.nodes(level), degree)
    np.testing.assert_allclose(integrals, np.eye(degree + 1)[0], atol=1e-12)
    assert len(rule.table(level + 3)) == rule.size(level + 3)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.tuples(*[st.integers(0, 3)] * 3), min_size=1, max_size=4))
def test_the_frontier_is_every_admissible_neighbour_once(corners):
    levels = MultiIndices.from_dense(corners).closure()
    held, new_nodes = set(map(tuple, levels.to_dense())), np.tile([1, 2, 3, 4, 0], (3, 1))
    expected = [
        k
        for k in product(range(4), repeat=3)
        if k not in held and all(tuple(k - e) in held for e in np.eye(3, dtype=int) if k @ e)
    ]
    frontier = Frontier(levels, new_nodes)
    found = frontier[np.arange(len(frontier))].to_dense()
    assert sorted(map(tuple, found)) == expected
    np.testing.assert_array_equal(frontier.costs, (found + 1).prod(axis=1))


def test_forecasts_are_exact_for_a_product():
    levels, rates = MultiIndices.from_dense([[2, 2, 0], [0, 2, 1], [1, 0, 1]]).closure(), np.array([0.5, 0.2, 0.1])
    frontier = Frontier(levels, np.full((3, 5), 2))
    candidates = frontier[np.arange(len(frontier))].to_dense()
    known = candidates.sum(axis=1) > 2  # an input's first rate of decay has to be guessed
    forecast = frontier.forecast((rates ** levels.to_dense()).prod(axis=1))
    np.testing.assert_allclose(forecast[known], (rates**candidates).prod(axis=1)[known])
