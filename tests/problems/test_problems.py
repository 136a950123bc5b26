import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.stats import qmc

from skuq import problems
from skuq.inputs._univariate._positive_gumbel import PositiveGumbel

CASES = [
    *[
        (name, {})
        for name in problems.__all__
        if getattr(problems, name).__annotations__.get("return") is problems.Problem
    ],
    ("cantilever", {"design": (2.5, 3.5)}),
    ("flood", {"min_friction": 0}),
    ("flood", {"min_friction": None}),
    ("fortini_clutch", {"case": 2}),
    ("gaussian_peak", {"n_inputs": 5}),
    ("gerstner_product", {"n_inputs": 3}),
    ("gerstner_sum", {"n_inputs": 10}),
    ("lognormal_polynomial", {"std": 0.1, "exponent": 2}),
    ("multiple_peaks", {"n_peaks": 3}),
    ("power", {"family": "lognormal"}),
    ("rosenbrock", {"family": "beta"}),
    ("rosenbrock", {"family": "uniform"}),
    ("short_column", {"design": (8, 25)}),
]


@pytest.fixture(scope="module", params=CASES, ids=lambda case: f"{case[0]}{list(case[1].values())}")
def problem(request):
    name, options = request.param
    return getattr(problems, name)(**options)


def normal_points(d, power):
    return special.ndtri(qmc.Sobol(d, bits=50, rng=0).random_base2(power))


def test_the_answers_belong_to_the_model(problem):
    """A wider normal sample, reweighted, reaches the tails as well as the moments."""
    d = len(problem.inputs)
    width = 1.5 if d <= 5 else 1.0
    U = width * normal_points(d, 18 if problem.design_points else 16)
    weights = width**d * np.exp((U**2).sum(axis=1) * (width**-2 - 1) / 2) / len(U)
    y = problem.model(problem.inputs.from_normal(U))
    for q, quantile in problem.quantiles.items():
        assert_allclose(weights @ (y > quantile), 1 - q, rtol=0.03 / (100 * (1 - q)) ** 0.5)
    for threshold, probability in problem.cdf.items():
        assert_allclose(weights @ ((y <= threshold) | np.isnan(y)), probability, rtol=0.03, atol=1e-7)
    if problem.mean is not None:
        z = np.nan_to_num((y - problem.mean) / problem.std)
        assert_allclose(weights @ z, 0, atol=2e-3)
        assert_allclose(weights @ z**2, 1, rtol=1e-2)
        if problem.skewness is not None:
            assert_allclose([weights @ z**3, weights @ z**4], [problem.skewness, problem.kurtosis], rtol=0.05)


@pytest.mark.parametrize(
    "name",
    [
        "borehole",
        "gaussian_peak",
        "gerstner_product",
        "gerstner_sum",
        "ishigami",
        "otl_circuit",
        "piston",
        "sobol_g",
        "wing_weight",
    ],
)
def test_indices_agree_with_scipy(name):
    problem = getattr(problems, name)()
    marginals = [marginal.distribution for marginal in problem.inputs._joint.marginals]
    sampled = stats.sobol_indices(func=lambda X: problem.model(X.T), n=2**15, dists=marginals, rng=0)
    assert_allclose(sampled.first_order, problem.first_order, atol=5e-3)
    assert_allclose(sampled.total_order, problem.total_order, atol=5e-3)


def test_gradients_match_differences(problem):
    X = problem.inputs.sample(8, random_state=0)
    steps = 1e-5 * X.std(axis=0)
    differences = np.stack([problem.model(X + h) - problem.model(X - h) for h in np.diag(steps)], axis=-1)
    assert_allclose(2 * steps * problem.gradient(X), differences, atol=1e-6 * np.abs(differences).max())


def test_design_points_lie_on_the_quantile_and_face_the_origin():
    for problem in (
        problems.gaussian_peak(4),
        problems.multiple_peaks(2),
        problems.multiple_peaks(3),
        problems.tanh_ridge(3),
    ):
        for q, points in problem.design_points.items():
            assert_allclose(problem.model(points), problem.quantiles[q], rtol=1e-7)
            ratios = problem.gradient(points) / points
            assert_allclose(ratios / ratios[:, :1], 1, rtol=1e-4)


def test_problems_pickle_and_match_columns_by_name(problem):
    X = problem.inputs.sample(3, random_state=0, as_frame=True)
    copy = pickle.loads(pickle.dumps(problem))
    assert_allclose(copy.model(X.iloc[:, ::-1]), problem.simulator()(X.to_numpy()))
    assert problem.name in repr(copy)
    assert isinstance(copy.to_frame(), pd.DataFrame)


@pytest.mark.parametrize(
    ("problem", "mean", "std"),
    [
        (problems.lognormal_ratio(), 50 / 43, 0.689959482),
        (problems.rosenbrock("normal"), 402, 1049.955237),
        (problems.rosenbrock("uniform"), 455.6666667, 606.5602418),
        (problems.rosenbrock("exponential"), 36005, 313714.4692),
        (problems.rosenbrock("beta"), 482.8031746, 647.0294931),
        (problems.rosenbrock("gamma"), 87010, 567121.1938),
        (problems.rosenbrock("mixed"), 39474.35873, 318323.9666),
        (problems.short_column((5, 15)), -2.34135651556, 1.07042230691),
        (problems.short_column((15, 25)), 0.751430183822, 0.0648343746175),
        (problems.cantilever((2.5, 2.5)), [0.4436273435, 0.7633122557], [0.1544732101, 0.1803637852]),
        (problems.lognormal_polynomial(0.4), 7.309188968448, 17.64572232),
        (problems.ishigami(), 3.5, 13.8445879407**0.5),
        (problems.gerstner_sum(10), 41.0753273047, 20.4008492617**0.5),
        (problems.gerstner_product(10), 1.67728046325e-05, 5.27990683139e-07**0.5),
        (problems.sobol_g(), 2, 2.09664606231**0.5),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_moments_match_independent_values(problem, mean, std):
    assert_allclose([problem.mean, problem.std], [mean, std], rtol=1e-9)


def test_other_answers_match_independent_values():
    assert len(problems.lognormal_ratio().cdf) == 24
    assert_allclose(problems.lognormal_ratio().cdf[1.75], 0.845880219376)
    assert_allclose(problems.borehole().std, 45.5952681, rtol=1e-8)
    assert_allclose(problems.gaussian_peak(7).quantiles[0.9999], 0.768326280844)
    assert_allclose(problems.tanh_ridge(8).quantiles[0.99], 0.5448614855)
    assert_allclose(problems.gerstner_product(10).total_order[:2], [0.60399506136, 0.441485100276])


def test_an_undefined_point_has_no_gradient():
    problem, X = problems.flood(None), [[-1, 30, 50, 55], [-1, -1, 50, 55], [1000, 30, 50, 55]]
    assert np.isnan(problem.model(X)).tolist() == [True, True, False]
    assert np.isnan(problem.gradient(X)).all(axis=1).tolist() == [True, True, False]


def test_the_positive_gumbel_is_a_conditioned_gumbel():
    truncated, whole = PositiveGumbel(1013, 558), stats.gumbel_r(1013, 558)
    x, p = np.array([1.0, 500, 3000, 9000]), np.array([1e-15, 1e-5, 0.5])
    assert_allclose(truncated.sf(x), whole.sf(x) / whole.sf(0))
    assert_allclose(truncated.pdf(x), whole.pdf(x) / whole.sf(0))
    assert_allclose(truncated.cdf(x) + truncated.sf(x), 1)
    assert_allclose([truncated.cdf(truncated.ppf(p)), truncated.sf(truncated.isf(p))], [p, p])
    assert_allclose(truncated.mean(), whole.expect(lb=0, ub=4e4, conditional=True))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: problems.rosenbrock("cauchy"), "family must be one of"),
        (lambda: problems.gerstner_sum(0), "n_inputs"),
        (lambda: problems.sobol_g([1, -1]), "non-negative"),
        (lambda: problems.power(0.5), "exponent"),
        (lambda: problems.lognormal_polynomial(0), "std"),
        (lambda: problems.fortini_clutch(3), "case must be 1 or 2"),
        (lambda: problems.short_column((5,)), "2 positive numbers b, h"),
        (lambda: problems.steel_column((200, 0, 100)), "3 positive numbers"),
        (lambda: problems.gaussian_peak(3, centre=(1, 2)), "centre must be 3"),
        (lambda: problems.multiple_peaks(1), "n_peaks"),
        (lambda: problems.flood(10), "min_friction"),
        (lambda: problems.ishigami().model(np.zeros((2, 4))), "there are 3 inputs"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(ValueError, match=message):
        call()
