import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from sklearn.base import clone

from skuq import AccuracyWarning, PolynomialChaos, Simulator, SparseGrid, StochasticCollocation, TensorGrid, problems
from skuq.epistemic import IntervalAnalysis
from skuq.epistemic._ego import expected_improvement
from skuq.ouu import Deterministic, Mean, Nominal, Probability, Quantile, ReliabilityIndex, Std, System, Variance

SPARSE = StochasticCollocation(design=SparseGrid(level=2))
TENSOR = StochasticCollocation(design=TensorGrid(n_nodes=3))
OPTIMIZERS = ["ego", "direct", "local"]
BETA, Y = ReliabilityIndex("g", 0), Nominal("y")


def pure(f, *box, **options):
    return System(Simulator(lambda X: f(*X.T), **options), None, {f"x{i}": ends for i, ends in enumerate(box)})


def ends(result):
    return np.transpose([result.lower, result.upper])


def branin(x, y):
    return (y - 5.1 * x**2 / (4 * np.pi**2) + 5 * x / np.pi - 6) ** 2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x) + 10


def camel(x, y):
    return (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + 4 * (y**2 - 1) * y**2


def test_short_column_in_about_the_papers_runs():
    counts = []
    for seed in range(5):
        system = problems.short_column_system(gradient=False)
        result = IntervalAnalysis(SPARSE, random_state=seed).bounds(system, [Mean("area"), BETA])
        np.testing.assert_allclose(ends(result), [[75, 375], [-2.187320369, 11.58999664]], rtol=2e-5)
        np.testing.assert_array_equal([result.argmin[1], result.argmax[1]], [[5, 15], [15, 25]])
        assert result.n_evaluations == system.simulator.n_evaluations_
        assert result.converged
        counts.append(result.n_evaluations)
    # Eldred's count lies between two outcomes that are about equally likely, and one analysis of 31 runs apart.
    assert np.median(counts) <= 372
    assert max(counts) <= 372 + 31


@pytest.mark.parametrize("optimizer", ["ego", "local"])
def test_cantilever_has_a_minimum_on_an_edge(optimizer):
    measures = [ReliabilityIndex(output, 0, tail="upper") for output in ("stress", "displacement")]
    system = problems.cantilever_system((1, 10), gradient=optimizer == "local")
    result = IntervalAnalysis(SPARSE, optimizer=optimizer).bounds(system, measures)
    np.testing.assert_allclose(ends(result), [[-8.998480899, 404.9658359], [-9.634485403, 1409.577247]], rtol=1e-5)
    np.testing.assert_allclose(result.argmin[0], [1.2463, 1], atol=2e-3)
    assert result.n_evaluations <= 2646
    assert (result.n_gradient_evaluations > 0) == (optimizer == "local")


@pytest.mark.parametrize("optimizer", ["ego", "direct"])
@pytest.mark.parametrize(
    ("f", "box", "expected"),
    [
        (branin, [(-5, 10), (0, 15)], (5 / (4 * np.pi), branin(-5, 0))),
        (camel, [(-3, 3), (-2, 2)], (-1.0316284535, 162.9)),
        (lambda x: np.sin(x) + np.sin(10 * x / 3), [(2.7, 7.5)], (-1.8995993, 0.8883148)),
        (lambda x, y: x * np.exp(-(x**2) - y**2), [(-2, 3), (-3, 2)], np.array([-1, 1]) / np.sqrt(2 * np.e)),
        (lambda x, y: np.sin(2 * np.pi * x) * np.sin(2 * np.pi * y), [(0, 1), (0, 1)], (-1, 1)),
    ],
)
def test_multimodal_extremes_inside_the_box(optimizer, f, box, expected):
    result = IntervalAnalysis(optimizer=optimizer).bounds(pure(f, *box), Y)
    np.testing.assert_allclose(ends(result), expected, rtol=1e-5)
    np.testing.assert_allclose([f(*result.argmin), f(*result.argmax)], ends(result))


@pytest.mark.parametrize("centre", [(0.3, 0.7), (0.75, 0.2), (0.5, 0.45)])
@pytest.mark.parametrize("kind", [Mean, Std])
def test_a_peak_between_points_that_look_monotonic(centre, kind):
    def height(S):
        return 1 + S[:, 0] + S[:, 1] + 3 * np.exp(-np.square(S - centre).sum(axis=1) / 0.12**2)

    system = System(
        lambda X: height(X[:, :2]) * (X[:, 2] + (kind is Mean)), [stats.norm()], dict.fromkeys("ab", (0, 1))
    )
    ridge = height(centre + np.linspace(0, 0.01, 1001)[:, None])
    assert IntervalAnalysis(SPARSE).bounds(system, kind("y")).upper == pytest.approx(ridge.max(), rel=1e-5)


def test_descent_on_rounded_results():
    system = pure(lambda x: np.round((x - 0.3) ** 2, 4), (0.2, 1))
    with pytest.warns(AccuracyWarning, match="too few digits"):
        result = IntervalAnalysis(optimizer="local").bounds(system, Y)
    np.testing.assert_allclose(ends(result), [0, 0.49], atol=2e-4)


def test_poor_regression_at_a_bound_gets_a_warning():
    system = System(lambda X: X[:, 0] + np.cos(4 * X[:, 1]), [stats.norm()], {"a": (0, 1)})
    with pytest.warns(AccuracyWarning, match="unexplained"):
        IntervalAnalysis(PolynomialChaos(degree=2, solver="lstsq"), optimizer="local").bounds(system, Mean("y"))


def test_a_bowl_in_many_parameters_has_its_maximum_at_the_farthest_corner():
    c = np.linspace(0.3, 0.72, 9)
    result = IntervalAnalysis(n_initial=18).bounds(
        pure(lambda *x: ((np.transpose(x) - c) ** 2).sum(1), *[(0, 1)] * 9), Y
    )
    np.testing.assert_allclose(ends(result), [0, np.sum(np.maximum(c, 1 - c) ** 2)], atol=1e-8)


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-12, 0), (1e12, 0), (1, 1e3)])
def test_units_do_not_matter_and_the_middle_may_be_stationary(optimizer, scale, offset):
    system = pure(lambda x: offset + scale * (x / scale) ** 2, (-scale, scale))
    result = IntervalAnalysis(optimizer=optimizer).bounds(system, Y)
    np.testing.assert_allclose((ends(result) - offset) / scale, [0, 1], atol=1e-6)


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_a_constant_and_a_kink(optimizer):
    analysis = IntervalAnalysis(optimizer=optimizer)
    assert ends(analysis.bounds(pure(lambda x: 0 * x + 7, (0, 1)), Y)).tolist() == [7, 7]
    kink = analysis.bounds(pure(lambda x: 1 + np.abs(x - 0.3), (0, 1)), Y)
    assert kink.lower == pytest.approx(1, abs=1e-5)
    assert kink.upper in ((1.3, 1.7) if optimizer == "local" else (1.7,))  # both ends are local maxima


@pytest.mark.parametrize("expansion", ["uncertain", "combined"])
@pytest.mark.parametrize("optimizer", ["ego", "local"])
def test_inserted_and_augmented_parameters(optimizer, expansion):
    # y = a + x, x ~ N(m, s), so that the ends of each measure are at corners.
    box = {"a": (0, 1), "m": (-1, 2), "s": (1, 2)}
    system = System(lambda X: X.sum(1), lambda p: {"x": stats.norm(p["m"], p["s"])}, box, inserted_only=["m", "s"])
    measures = [Mean("y"), Std("y"), Mean("y") - 2 * Std("y"), Deterministic(lambda p: p["a"] * p["m"])]
    analysis = IntervalAnalysis(TENSOR, optimizer=optimizer, expansion=expansion, n_initial=8)
    np.testing.assert_allclose(ends(analysis.bounds(system, measures)), [[-1, 3], [1, 2], [-5, 1], [-1, 2]], atol=1e-8)


def test_probabilities_and_quantiles():
    system = System(lambda X: (X[:, 0] - 1) ** 2 + X[:, 1], {"x": stats.norm()}, {"a": (0, 3)})
    result = IntervalAnalysis(TENSOR).bounds(system, [Probability("y", -1), Quantile("y", 0.9)])
    expected = [stats.norm.cdf([-5, -1]), stats.norm.ppf(0.9) + np.array([0, 4])]
    np.testing.assert_allclose(ends(result), expected, rtol=1e-4)


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_an_index_is_infinite_where_the_variance_vanishes(optimizer):
    system = System(lambda X: 1 + X[:, 0] * X[:, 1], {"x": stats.norm()}, {"a": (0, 2)})
    result = IntervalAnalysis(TENSOR, optimizer=optimizer, max_iter=30).bounds(system, ReliabilityIndex("y", 0))
    assert (result.lower, result.upper) == (pytest.approx(0.5), np.inf)


def test_a_regression_serves_as_the_inner_loop():
    system = System(lambda X: X[:, 0] * X[:, 1] ** 2, {"x": stats.norm()}, {"a": (1, 2)})
    result = IntervalAnalysis(PolynomialChaos(degree=2)).bounds(system, Variance("y"))
    np.testing.assert_allclose(ends(result), [2, 8])


def test_a_coarse_combined_expansion_is_flagged():
    with pytest.warns(AccuracyWarning, match="combined expansion misses"):
        IntervalAnalysis(SPARSE, expansion="combined").bounds(problems.short_column_system(), BETA)


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_measures_share_runs_which_stay_inside_the_box(optimizer):
    seen = []
    system = pure(lambda x, y: seen.extend(zip(x, y, strict=True)) or x * y, (0.1, 0.3), (0.7, 1.1), store=False)
    result = IntervalAnalysis(optimizer=optimizer).bounds(system, [Y, -Y, 2 * Y])
    assert ((system.bounds[:, 0] <= seen) & (seen <= system.bounds[:, 1])).all()
    assert len(seen) == len(set(seen)) == result.n_evaluations
    np.testing.assert_allclose(ends(result), [[0.07, 0.33], [-0.33, -0.07], [0.14, 0.66]])


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_a_budget_is_kept_and_its_end_is_reported(optimizer):
    analysis = IntervalAnalysis(SPARSE, optimizer=optimizer, max_evaluations=130)
    with pytest.warns(AccuracyWarning, match="max_evaluations=130"):
        result = analysis.bounds(problems.short_column_system(gradient=False), BETA)
    assert 0 < result.n_evaluations <= 130
    assert not result.converged
    assert -2.1874 < result.lower <= result.upper < 11.5901


def test_the_limit_of_iterations_is_reported():
    with pytest.warns(AccuracyWarning, match="max_iter"):
        assert not IntervalAnalysis(max_iter=1).bounds(pure(camel, (-3, 3), (-2, 2)), Y).converged


def test_a_stored_study_resumes_without_a_run(tmp_path):
    first, again = (IntervalAnalysis().bounds(pure(np.sin, (0, 6), store=tmp_path / "runs"), Y) for _ in range(2))
    assert (first.n_evaluations > 0, again.n_evaluations) == (True, 0)
    assert first.history.equals(again.history)


def test_shapes_cloning_and_pickling():
    analysis = clone(IntervalAnalysis(TENSOR)).set_params(surrogate__design__n_nodes=2, optimizer="local")
    system = System(lambda X: X.sum(1), {"x": stats.norm()}, {"a": (0, 1), "b": (0, 1)})
    one, listed = analysis.bounds(system, Mean("y")), pickle.loads(pickle.dumps(analysis.bounds(system, [Mean("y")])))
    assert isinstance(one.lower, float)
    assert (one.argmin.shape, listed.lower.shape, listed.argmin.shape) == ((2,), (1,), (1, 2))
    assert one.to_frame().equals(listed.to_frame())
    assert list(one.history) == ["a", "b", "Mean('y')"]
    assert "Mean('y')" in repr(one)


def test_expected_improvement_is_its_integral():
    assert expected_improvement(-0.3, 0.7) == pytest.approx(integrate.quad(stats.norm(-0.3, 0.7).sf, 0, np.inf)[0])
    assert expected_improvement(np.array([-1.0, 2.0]), np.zeros(2)).tolist() == [0, 2]


@pytest.mark.parametrize(
    ("options", "measures", "error", "match"),
    [
        ({"optimizer": "newton"}, BETA, ValueError, "optimizer"),
        ({"expansion": "both"}, BETA, ValueError, "expansion"),
        ({"tol": 0}, BETA, ValueError, "tol"),
        ({"n_initial": 2.5}, BETA, ValueError, "n_initial"),
        ({"max_iter": 0}, BETA, ValueError, "max_iter"),
        ({"max_evaluations": -1}, BETA, ValueError, "max_evaluations"),
        ({"random_state": "x"}, BETA, ValueError, "random_state"),
        ({"surrogate": None}, BETA, TypeError, "surrogate"),
        ({}, [], ValueError, "At least one measure"),
        ({}, "g", TypeError, "Expected a measure"),
        ({}, BETA >= 2, TypeError, "Expected a measure"),
        ({}, Mean("mass"), ValueError, "output must be.*got 'mass'"),
    ],
)
def test_bad_calls_make_no_run(options, measures, error, match):
    system = problems.short_column_system()
    with pytest.raises(error, match=match):
        IntervalAnalysis(SPARSE).set_params(**options).bounds(system, measures)
    assert system.simulator.n_evaluations_ == 0


@settings(max_examples=10, deadline=None, derandomize=True, database=None)
@given(st.floats(-2, 2), st.floats(-2, 2), st.floats(0.1, 10))
def test_a_separable_quadratic_has_its_closed_form_bounds(a, b, weight):
    result = IntervalAnalysis().bounds(pure(lambda x, y: (x - a) ** 2 - weight * (y - b) ** 2, (-1, 1), (-1, 1)), Y)
    near, far = np.maximum(np.abs([a, b]) - 1, 0) ** 2, (np.abs([a, b]) + 1) ** 2
    np.testing.assert_allclose(
        ends(result), [near[0] - weight * far[1], far[0] - weight * near[1]], rtol=1e-5, atol=1e-5
    )


def test_the_global_search_logs_its_rounds_with_the_runs_so_far(caplog):
    with caplog.at_level("INFO", logger="skuq"):
        result = IntervalAnalysis().bounds(pure(camel, (-2, 2), (-1, 1)), Y)
    assert caplog.messages[0].startswith("Round 1 ended")
    assert caplog.messages[-1].endswith(f"after {result.n_evaluations} runs in all.")
