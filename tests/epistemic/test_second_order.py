import pickle

import numpy as np
import pytest
from scipy import stats

from skuq import AccuracyWarning, Inputs, PolynomialChaos, SparseGrid, StochasticCollocation, TensorGrid, problems
from skuq.epistemic import SecondOrderProbability
from skuq.ouu import Deterministic, Mean, Nominal, Probability, ReliabilityIndex, System, Variance

UQ = StochasticCollocation(design=TensorGrid(n_nodes=3))
# Given in the opposite order to the system's.
PRIOR = {"s": stats.uniform(1, 1), "m": stats.uniform(0, 3)}


def normal_system():
    """y ~ N(m, s), as the sum of two inputs."""

    def inputs(p):
        return {"u": stats.norm(p["m"], 0.6 * p["s"]), "v": stats.norm(0, 0.8 * p["s"])}

    return System(lambda X: X.sum(axis=1), inputs, {"m": (0, 3), "s": (1, 2)}, inserted_only=["m", "s"])


@pytest.fixture(scope="module")
def nested():
    return SecondOrderProbability(UQ, outer=UQ).analyze(normal_system(), Mean("y") + Variance("y"), PRIOR)


def test_a_nested_expansion_has_exact_moments_and_indices(nested):
    variances = np.array([31 / 5 - 49 / 9, 3 / 4])  # of s^2, and of m
    assert (nested.mean, nested.std) == pytest.approx((1.5 + 7 / 3, np.sqrt(variances.sum())))
    np.testing.assert_allclose(nested.surrogate.sobol_indices().first_order, variances / variances.sum())
    assert nested.n_evaluations == (9 + 2) * 9 - 6  # with two checks; the inner grid's centre does not depend on s


@pytest.mark.parametrize(
    "options", [{}, {"expansion": "combined"}, {"outer": UQ}, {"outer": PolynomialChaos(degree=2)}]
)
def test_each_member_is_the_distribution_at_its_point(options):
    result = SecondOrderProbability(UQ, n_samples=16, **options).analyze(normal_system(), Variance("y"), PRIOR)
    m, s = result.points.T[..., None]
    np.testing.assert_allclose(result.values, s[:, 0] ** 2)
    np.testing.assert_allclose((result.quantiles - m) / s, np.tile(stats.norm.ppf(result.levels), (16, 1)), atol=0.02)
    np.testing.assert_allclose(result.cdfs([0, 1, 3]), stats.norm(m, s).cdf([0, 1, 3]), rtol=0.02)
    assert result.mean == pytest.approx(7 / 3, rel=0.01)


def test_the_probability_box_nears_its_closed_form(nested):
    np.testing.assert_allclose(
        nested.probability_bounds(2), stats.norm.cdf([-1, 2]), atol=0.02
    )  # no draw is quite at a corner
    np.testing.assert_allclose(nested.probability_bounds(2, tail="upper"), stats.norm.sf([2, -1]), atol=0.02)
    z = stats.norm.ppf(0.99)
    np.testing.assert_allclose(nested.quantile_bounds([0.5, 0.99]), [[0, z], [3, 3 + 2 * z]], atol=0.08)
    np.testing.assert_allclose(nested.quantile_bounds(0.5, coverage=0.8), [0.3, 2.7], atol=0.01)


def test_an_unresolved_probability_is_not_called_zero(nested):
    assert nested.probability_bounds(-20) == (0, pytest.approx(stats.norm.cdf(-4)))
    assert nested.probability_bounds(50) == (pytest.approx(stats.norm.cdf(4)), 1)
    with pytest.raises(ValueError, match="Quantile"):
        nested.quantile_bounds(1e-6)
    with pytest.raises(ValueError, match="coverage"):
        nested.probability_bounds(0, coverage=0)


def test_results_pickle_and_print(nested):
    assert pickle.loads(pickle.dumps(nested)).to_frame().equals(nested.to_frame())
    assert list(nested.to_frame())[:2] == ["m", "s"]
    assert "4,096 members, 93 runs" in repr(nested)


@pytest.mark.parametrize("outer", [None, UQ])
def test_dependent_parameters_and_no_random_inputs(outer):
    system = System(lambda X: X.sum(axis=1), None, {"a": (-6, 6), "b": (-6, 6)})
    prior = Inputs([stats.norm(), stats.norm()], correlation=[[1, 0.5], [0.5, 1]])
    result = SecondOrderProbability(outer=outer, n_samples=1024).analyze(system, Nominal("y"), prior)
    law = stats.norm(0, np.sqrt(3))
    assert (result.std, result.cdf(1), result.quantile(0.9)) == pytest.approx((3**0.5, law.cdf(1), law.ppf(0.9)), 0.02)
    assert result.probability_bounds(0) == (0, 1)
    assert result.probability_bounds(20) == (1, 1)


def test_the_ensemble_may_be_of_another_output():
    system = System(lambda X: X, {"x": stats.norm(5, 1)}, {"a": (0, 1)}, ["first", "second"])
    result = SecondOrderProbability(UQ, n_samples=4).analyze(system, Mean("first"), {"a": 0.25}, output="second")
    assert (result.mean, *result.quantile_bounds(0.5)) == pytest.approx((0.25, 5, 5), abs=1e-3)


def test_a_coarse_outer_expansion_is_flagged_and_its_probabilities_stay_in_range():
    bilinear = StochasticCollocation(design=TensorGrid(n_nodes=2))
    with pytest.warns(AccuracyWarning, match="outer surrogate gives"):
        result = SecondOrderProbability(UQ, outer=bilinear).analyze(normal_system(), Probability("y", -2), PRIOR)
    assert result.values.min() == 0


def test_a_coarse_combined_expansion_is_flagged():
    analysis = SecondOrderProbability(
        StochasticCollocation(design=SparseGrid(level=1)), expansion="combined", n_samples=8
    )
    with pytest.warns(AccuracyWarning, match="combined expansion misses"):
        analysis.analyze(problems.short_column_system(), ReliabilityIndex("g", 0), {"b": stats.uniform(5, 10), "h": 20})


@pytest.mark.parametrize(
    ("options", "measure", "distributions", "error", "match"),
    [
        ({}, Mean("y"), {"m": 1}, ValueError, "the parameters are 'm', 's'"),
        ({}, Mean("y"), [1], ValueError, "one for each"),
        ({}, Mean("y"), None, ValueError, "one for each"),
        ({}, Mean("y"), {"m": stats.norm(1, 1), "s": 1}, ValueError, "'m' reaches .* beyond its bounds"),
        ({}, [Mean("y")], PRIOR, TypeError, "one measure"),
        ({}, Deterministic(len), PRIOR, ValueError, "output="),
        ({"n_samples": 1}, Mean("y"), PRIOR, ValueError, "n_samples"),
        ({"n_samples": 10**9}, Mean("y"), PRIOR, ValueError, "too large"),
        ({"outer": "pce"}, Mean("y"), PRIOR, TypeError, "outer"),
        ({"outer": PolynomialChaos({"m": stats.norm(), "s": 1})}, Mean("y"), PRIOR, ValueError, "outer has inputs"),
        (
            {"outer": StochasticCollocation(design=TensorGrid(n_nodes=15))},
            Mean("y"),
            {"m": stats.norm(1.5, 0.3), "s": 1},
            ValueError,
            "outer surrogate has 'm'",
        ),
    ],
)
def test_bad_calls_make_no_run(options, measure, distributions, error, match):
    system = normal_system()
    with pytest.raises(error, match=match):
        SecondOrderProbability(UQ, **options).analyze(system, measure, distributions)
    assert system.simulator.n_evaluations_ == 0
