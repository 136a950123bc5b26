import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from skuq import (
    AccuracyWarning,
    DataWarning,
    DimensionReduction,
    Inputs,
    LatinHypercube,
    PolynomialChaos,
    Simulator,
    SparseGrid,
    StochasticCollocation,
    TensorGrid,
    from_moments,
    problems,
)
from skuq._systems import MeanValueAnalysis, make_analysis
from skuq.ouu import (
    Deterministic,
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

UQ = StochasticCollocation(design=SparseGrid(level=2))
BOX = {"a": (1, 2), "b": (1, 3)}
NORMAL = {"u": stats.norm()}
MEASURES = [
    Mean("y"),
    Variance(0),
    Std("y"),
    Quantile("y", 0.999),
    Probability("y", 1),
    Probability("y", 12, tail="upper"),
    ReliabilityIndex("y", 1),
    ResponseLevel("y", 3, tail="upper"),
    Nominal("y"),
    FeasibilityRobustness("y", radius=2),
    Deterministic(lambda p: p["a"] * p["b"]) - 2 * Mean("y") + 1,
]


def normal_system(gradient):
    """y = a u + v + b^2 with u ~ N(b, 1) and v ~ N(0, a): each parameter is both augmented and inserted."""

    def slopes(X):
        return np.column_stack([X[:, 2], 2 * X[:, 1], X[:, 0], np.ones(len(X))])

    model = Simulator(lambda X: X[:, 0] * X[:, 2] + X[:, 3] + X[:, 1] ** 2, gradient=slopes if gradient else None)
    return System(model, lambda p: {"u": stats.norm(p["b"], 1), "v": stats.norm(0, p["a"])}, BOX)


def closed_forms(s):
    a, b = s
    m, d = a * b + b**2, a * np.sqrt(2)
    y = stats.norm(m, d)
    tails = [y.ppf(0.999), y.cdf(1), y.sf(12)]
    return np.array([m, d**2, d, *tails, (m - 1) / d, m + 3 * d, m, m + 2 * d, a * b - 2 * m + 1])


def central_differences(function, s, step=1e-5):
    return np.transpose([(function(s + h) - function(s - h)) / (2 * h.sum()) for h in np.diag(step * s)])


@pytest.mark.parametrize("gradient", [True, False])
@pytest.mark.parametrize("kind", ["uncertain", "combined", "mean_value"])
@pytest.mark.parametrize("s", [(1.5, 2.2), (2, 1)])
def test_every_measure_and_its_sensitivities_match_closed_forms(kind, gradient, s):
    system, s = normal_system(gradient), np.array(s, dtype=float)
    analysis = (
        MeanValueAnalysis(system, MEASURES) if kind == "mean_value" else make_analysis(system, MEASURES, UQ, kind)
    )
    assert_allclose(analysis.values(s), closed_forms(s), rtol=1e-6)
    assert_allclose(analysis.gradients(s), central_differences(closed_forms, s), rtol=2e-4, atol=1e-6)


@pytest.mark.parametrize("expansion", ["uncertain", "combined"])
@pytest.mark.parametrize(
    "surrogate",
    [
        UQ,
        PolynomialChaos(design=SparseGrid(level=2)),
        PolynomialChaos(degree=2, solver="lstsq", design=LatinHypercube(n_samples=60)),
        DimensionReduction(order=2, n_nodes=3),
    ],
)
@pytest.mark.parametrize(
    ("make", "s"), [(problems.short_column_system, [9.0, 21.0]), (problems.steel_column_system, [210.0, 18.0, 120.0])]
)
def test_sensitivities_match_differences_of_the_same_analysis(make, s, surrogate, expansion):
    if make is problems.steel_column_system and "lstsq" in repr(surrogate):
        surrogate = PolynomialChaos(degree=1, solver="lstsq")
    measures = [Mean("g"), Variance("g"), ReliabilityIndex("g", 0), Quantile("g", 0.01)]
    analysis, s = make_analysis(make(), measures, surrogate, expansion), np.array(s)
    gradients, expected = analysis.gradients(s), central_differences(analysis.values, s)
    assert_allclose(gradients[:3], expected[:3], rtol=1e-5)
    # The lines turn with the parameters, which moves the sampling error but is no part of the true derivative.
    assert_allclose(gradients[3] * s, expected[3] * s, atol=0.05 * np.abs(expected[3] * s).max())


def test_short_column_matches_its_closed_form():
    values = problems.short_column_system().evaluate(
        StochasticCollocation(design=SparseGrid(level=3)), [Mean("g"), Std("g"), Std("area")], {"h": 15, "b": 5}
    )
    assert_allclose(values, [-2.34135651556, 1.07042230691, 0], rtol=1e-7)


def test_combined_variance_keeps_the_cross_terms():
    analysis = make_analysis(problems.rosenbrock_system(), [Variance("f")], UQ, "combined")
    assert_allclose([analysis.values(np.array([x]))[0] for x in (-2, -0.75)], [660000, 32656.25])
    assert analysis.n_evaluations == 17


@pytest.mark.parametrize(("gradient", "counts"), [(True, (17, 17)), (False, (51, 0))])
def test_runs_are_counted_and_shared_by_measures(gradient, counts):
    analysis, s = make_analysis(normal_system(gradient), MEASURES[:8], UQ, "uncertain"), np.array([1.5, 2])
    analysis.values(s)
    assert (analysis.n_evaluations, analysis.n_gradient_evaluations) == (17, 0)
    analysis.gradients(s)
    assert (analysis.n_evaluations, analysis.n_gradient_evaluations) == counts


@pytest.mark.parametrize("expansion", ["uncertain", "combined"])
def test_no_random_inputs(expansion):
    system = System(lambda X: X[:, 0] * X[:, 1], None, BOX)
    measures = [Mean("y"), Nominal("y"), Quantile("y", 0.9), FeasibilityRobustness("y"), Std("y"), Probability("y", 4)]
    analysis, s = make_analysis(system, measures, UQ, expansion), np.array([1.5, 2])
    assert_allclose(analysis.values(s), [3, 3, 3, 3, 0, 1])
    assert_allclose(analysis.gradients(s), [[2, 1.5]] * 4 + [[0, 0]] * 2, rtol=1e-6)


def test_index_and_level_are_inverses():
    system, x = problems.cantilever_system(), [2.5, 3.5]
    for tail in ("lower", "upper"):
        level = system.evaluate(UQ, ResponseLevel("stress", 2.5, tail=tail), x)
        assert system.evaluate(UQ, ReliabilityIndex("stress", level, tail=tail), x) == pytest.approx(2.5)


@pytest.mark.parametrize(("d", "p", "rtol"), [(1, 1e-6, 1e-5), (2, 1e-3, 0.02), (4, 1e-2, 0.05)])
def test_tail_with_no_direction(d, p, rtol):
    system = System(lambda X: X[:, 0] * (X[:, 1:] ** 2).sum(axis=1), [stats.norm()] * d, {"a": (1, 3)})
    z = stats.chi2.isf(p, d)
    values, gradients = system.evaluate(UQ, [Probability(0, 2 * z, tail="upper"), Quantile(0, 1 - p)], 2, gradient=True)
    assert_allclose(values, [p, 2 * z], rtol=rtol)
    assert_allclose(gradients[:, 0], [stats.chi2.pdf(z, d) * z / 2, z], rtol=3 * rtol)


def test_tail_that_the_lines_barely_meet_gets_a_warning():
    system = System(lambda X: (X[:, 1:] ** 2).sum(axis=1), [stats.norm()] * 8, {"a": (1, 3)})
    with pytest.warns(AccuracyWarning, match="sampling error"):
        system.evaluate(UQ, Probability("y", stats.chi2.isf(1e-11, 8), tail="upper"), 2)


def test_tails_of_bounded_and_discrete_inputs():
    system = System(lambda X: X[:, 0] * X[:, 1] + X[:, 2], [stats.uniform(), stats.bernoulli(0.3)], {"a": (1, 3)})
    measures = [Probability(0, 0.5), Probability(0, -1), Probability(0, 4), Quantile(0, 0.97)]
    values, gradients = system.evaluate(UQ, measures, 2, gradient=True)
    assert_allclose(values, [0.7 / 4, 0, 1, 2.8], rtol=3e-3)
    assert_allclose(gradients[:, 0], [-0.7 / 8, 0, 0, 0.9], rtol=5e-3)


def test_constant_output():
    measures = [Std("area"), ReliabilityIndex("area", 0), Quantile("area", 0.9), Probability("area", 201)]
    values, gradients = problems.short_column_system().evaluate(UQ, measures, [10, 20], gradient=True)
    assert_allclose(values, [0, np.inf, 200, 1])
    assert_allclose(gradients, [[0, 0], [0, 0], [20, 10], [0, 0]], atol=1e-9)


def test_parameter_that_changes_a_distributions_shape():
    def inputs(p):
        return {"x": from_moments("gamma", mean=p["m"], std=1)}

    system = System(lambda X: X[:, 0] ** 2, inputs, {"m": (3, 6)}, inserted_only=["m"])
    uq = StochasticCollocation(design=TensorGrid(n_nodes=8))
    values, gradients = system.evaluate(uq, [Mean("y"), Nominal("y")], 4, gradient=True)
    assert_allclose(np.c_[values, gradients], [[17, 8], [16, 8]], rtol=1e-5)


def test_parameter_that_sets_a_discrete_probability():
    system = System(lambda X: 10 * X[:, 1], lambda p: {"k": stats.bernoulli(p["p"])}, {"p": (0.1, 0.9)})
    values, gradients = system.evaluate(UQ, [Mean("y"), Variance("y")], 0.3, gradient=True)
    assert_allclose(np.c_[values, gradients], [[3, 10], [21, 40]], rtol=1e-5)
    with pytest.raises(ValueError, match="discrete input's probabilities"):
        make_analysis(system, [Mean("y")], UQ, "combined")


@pytest.mark.parametrize("expansion", ["uncertain", "combined"])
def test_rosenblatt_inputs(expansion):
    walk = Inputs.from_rosenblatt(lambda x: np.diff(x, axis=1, prepend=0), lambda u: np.cumsum(u, axis=1), ["p", "q"])
    analysis = make_analysis(System(lambda X: X[:, 0] * X[:, 2], walk, {"a": (1, 3)}), [Variance(0)], UQ, expansion)
    assert_allclose([analysis.values(np.array([2.0]))[0], analysis.gradients(np.array([2.0]))[0, 0]], [8, 8], rtol=1e-5)


def test_failed_runs_can_be_dropped():
    model = Simulator(lambda X: np.where(X[:, 1] > 1, np.nan, X[:, 0] * (1 + X[:, 1])), on_error="nan")
    uq = PolynomialChaos(degree=1, design=LatinHypercube(n_samples=20), on_nan="drop")
    with pytest.warns(DataWarning, match="dropped"):
        value, gradient = System(model, NORMAL, {"a": (1, 3)}).evaluate(uq, Std("y"), 2, gradient=True)
    assert_allclose([value, *gradient], [2, 1], rtol=1e-6)


def test_named_outputs_and_pickling():
    model = Simulator(lambda a, u: {"sum": a + u, "product": a * u}, call="keywords")
    for outputs in (None, ["product", "sum"], ["product"]):
        system = pickle.loads(pickle.dumps(System(model, NORMAL, {"a": (1, 3)}, outputs)))
        assert system.evaluate(UQ, Std("product"), 2) == pytest.approx(2)


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.floats(-5, 5), st.floats(-5, 5), st.floats(1e-6, 1 - 1e-6))
def test_measures_are_linear_and_probability_undoes_quantile(a, b, q):
    system, x = problems.short_column_system(), [9, 20]
    mean, z, combined = system.evaluate(
        UQ, [Mean(1), Quantile(1, q), b - np.float64(a) * Mean(1) + Quantile(1, q) / 2], x
    )
    assert combined == pytest.approx(b - a * mean + z / 2)
    assert system.evaluate(UQ, Probability("g", z), x) == pytest.approx(q, rel=1e-6)


def never(X):
    raise AssertionError("The model must not be run.")


@pytest.mark.parametrize(
    ("call", "error", "match"),
    [
        (lambda: System(never, NORMAL, {"a": (2, 1)}), ValueError, "'a' needs finite bounds"),
        (lambda: System(never, NORMAL, {"a": (0, np.inf)}), ValueError, "'a' needs finite bounds"),
        (lambda: System(never, NORMAL, {"a": (1, 1)}), ValueError, "hold it fixed"),
        (lambda: System(never, NORMAL, {"a": 1}), ValueError, "'a' needs a pair"),
        (lambda: System(never, NORMAL, [(0, 1)]), ValueError, "parameters must be a dict"),
        (lambda: System(never, NORMAL, {"u": (0, 1)}), ValueError, "'u' cannot name both"),
        (lambda: System(never, NORMAL, BOX, ["g", "g"]), ValueError, "distinct"),
        (lambda: System(never, NORMAL, BOX, inserted_only=["c"]), ValueError, "names 'c'"),
        (lambda: System(never, NORMAL, BOX, inserted_only=["a"]), ValueError, "function of the parameters"),
        (lambda: Std("y") / Mean("y"), TypeError, "Bound a ratio"),
        (lambda: System(3, NORMAL, BOX), TypeError, "model must be"),
        (lambda: System(never, lambda p: {str(p["a"]): 1}, BOX).inputs_at([1, 1]), ValueError, "same names"),
        (
            lambda: System(never, NORMAL, BOX, ["g"]).evaluate(UQ, Mean("h"), [1, 1]),
            ValueError,
            "output must be.*got 'h'",
        ),
        (lambda: System(never, NORMAL, BOX).evaluate(UQ, Mean(0), [1, 4]), ValueError, "'b' = 4, outside"),
        (lambda: System(never, NORMAL, BOX).evaluate(UQ, Mean(0), {"a": 1}), ValueError, "missing: 'b'"),
        (lambda: System(never, NORMAL, BOX).evaluate(UQ, "mean", [1, 1]), TypeError, "Expected a measure"),
        (lambda: System(never, NORMAL, BOX).evaluate(None, Mean(0), [1, 1]), TypeError, "skuq surrogate"),
        (
            lambda: System(never, NORMAL, BOX).evaluate(PolynomialChaos([stats.uniform()]), Mean(0), [1, 1]),
            ValueError,
            "not the system's",
        ),
        (lambda: System(never, None, BOX).evaluate(UQ, ReliabilityIndex(0, 0), [1, 1]), ValueError, "needs random"),
        (lambda: System(never, [stats.poisson(3)], BOX).evaluate(UQ, Quantile(0, 0.5), [1, 1]), ValueError, "contin"),
        (lambda: System(never, None, BOX).evaluate(UQ, Deterministic(list), [1, 1]), ValueError, "finite number"),
        (lambda: System(np.sin, NORMAL, BOX, ["g"]).evaluate(UQ, Mean("g"), [1, 1]), ValueError, "model returns"),
        (lambda: Quantile("y", 99), ValueError, "q must be"),
        (lambda: Probability("y", np.nan), ValueError, "threshold must be"),
        (lambda: ReliabilityIndex("y", 0, tail="left"), ValueError, "tail must be"),
        (lambda: Mean(1.5), TypeError, "output must be"),
        (lambda: Deterministic(3), TypeError, "func must be"),
        (lambda: Mean("y") < 1, TypeError, "strict"),
        (lambda: 0 <= Mean("y") <= 1, TypeError, "two constraints"),
        (lambda: Mean("y") * Mean("y"), TypeError, "unsupported"),
        (lambda: Mean("y") <= np.nan, ValueError, "bound must be"),
    ],
)
def test_bad_calls(call, error, match):
    with pytest.raises(error, match=match):
        call()
