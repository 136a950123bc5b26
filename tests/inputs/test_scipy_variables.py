"""Every kind of SciPy variable is read rightly, or refused by name."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skuq import ChaosFeatures, Inputs, PolynomialChaos
from skuq._polynomials import Jacobi
from skuq.inputs import Continuous
from skuq.persistence._migrations import migrate


def first_input(X):
    return X[:, 0]


def normals(means, stds, weights):
    """A mixture of normals, with its mean and variance."""
    parts = [stats.Normal(mu=mean, sigma=std) for mean, std in zip(means, stds, strict=True)]
    mean = np.dot(weights, means)
    variance = np.dot(weights, np.square(stds) + np.square(np.subtract(means, mean)))
    return stats.Mixture(parts, weights=weights), mean, variance


def histogram(counts, edges, loc=0.0, scale=1.0):
    """A histogram, with its mean and variance."""
    law = stats.rv_histogram((counts, edges), density=False)
    edges = loc + scale * np.asarray(edges, dtype=float)
    middles = (edges[1:] + edges[:-1]) / 2
    mean = np.average(middles, weights=counts)
    variance = np.average(np.diff(edges) ** 2 / 12 + (middles - mean) ** 2, weights=counts)
    return (law if (loc, scale) == (0, 1) else law(loc, scale)), mean, variance


def lognormal_moments(log_mean, log_std):
    mean = np.exp(log_mean + log_std**2 / 2)
    return mean, mean**2 * np.expm1(log_std**2)


def new_style(family, **parameters):
    return stats.make_distribution(family)(**parameters)


# Each makes a variable, with its mean and variance in closed form.
VARIABLES = {
    "square of a normal": lambda: (stats.Normal(mu=10, sigma=1) ** 2, 101, 402),
    "square with a pole": lambda: (stats.Normal() ** 2, 1, 2),
    "cube with a pole inside": lambda: (stats.Normal() ** 3, 0, 15),
    "power of two": lambda: (2 ** stats.Normal(mu=3, sigma=0.1), *lognormal_moments(3 * np.log(2), 0.1 * np.log(2))),
    "narrow exponential": lambda: (stats.exp(stats.Normal(mu=8, sigma=0.01)), *lognormal_moments(8, 0.01)),
    "folded far from zero": lambda: (stats.abs(stats.Normal(mu=-500, sigma=2)), 500, 4),
    "logarithm": lambda: (stats.log(stats.Uniform(a=0, b=1)), -1, 1),
    "logarithm that is normal": lambda: (stats.log(stats.exp(stats.Normal(mu=50, sigma=0.01))), 50, 1e-4),
    "reciprocal": lambda: (1 / stats.Uniform(a=1, b=2), np.log(2), 0.5 - np.log(2) ** 2),
    "truncated far away": lambda: (stats.truncate(stats.Normal(mu=1000, sigma=1), lb=0), 1000, 1),
    "truncated in half": lambda: (stats.truncate(stats.Normal(), lb=0), np.sqrt(2 / np.pi), 1 - 2 / np.pi),
    "order statistic": lambda: (stats.order_statistic(stats.Uniform(a=0, b=1), r=2, n=5), 1 / 3, 2 / 63),
    "far modes": lambda: normals([0, 100], [0.01, 0.01], [0.7, 0.3]),
    "rare far mode": lambda: normals([0, 1000], [1, 0.01], [1 - 1e-6, 1e-6]),
    "spike on a hill": lambda: normals([0, 0.4], [1, 1e-5], [0.98, 0.02]),
    "gap at the median": lambda: (stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=9, b=10)]), 5, 61 / 3),
    "uneven bins": lambda: histogram([90, 9, 1], [0, 1, 100, 10000]),
    "moved bins": lambda: histogram([90, 9, 1], [0, 1, 100, 10000], loc=5, scale=2),
    "many bins": lambda: histogram(np.random.default_rng(0).integers(0, 9, 1000), np.arange(1001)),
    "empty end bins": lambda: histogram([0, 1, 1, 0, 0], np.arange(6)),
    "nearly flat bins": lambda: histogram([10, 10, 20, 0, 10, 10, 10, 10, 10, 10], np.arange(11)),
    "strong pole at a bound": lambda: (new_style(stats.beta, a=0.03, b=3), 0.03 / 3.03, 0.09 / 3.03**2 / 4.03),
    "poles at both bounds": lambda: (stats.arcsine(), 0.5, 1 / 8),
    "strong pole inside": lambda: (stats.dgamma(0.1, loc=3), 3, 0.11),
    "pole that holds the median": lambda: (stats.powerlaw(0.01), 0.01 / 1.01, 0.01 / 2.01 / 1.01**2),
    "counts moved by a fraction": lambda: (stats.poisson(4, loc=0.1), 4.1, 4),
}


@pytest.mark.parametrize("name", VARIABLES)
def test_a_variable_has_its_own_mean_and_variance(name):
    law, mean, variance = VARIABLES[name]()
    inputs = Inputs([law], basis="native")
    pce = PolynomialChaos(inputs, degree=2).fit_model(first_input)
    assert pce.mean() == pytest.approx(mean, abs=1e-7 * variance**0.5)
    assert pce.var() == pytest.approx(variance, rel=1e-7)
    assert_allclose(inputs.to_standard([[mean], [mean + variance**0.5]]), [[0], [1]], atol=1e-6)


@pytest.mark.parametrize("name", ["square of a normal", "power of two", "far modes", "uneven bins"])
def test_the_default_basis_gives_the_mean_too(name):
    law, mean, _ = VARIABLES[name]()
    assert PolynomialChaos([law]).fit_model(first_input).mean() == pytest.approx(mean, rel=1e-7)


def test_higher_moments_of_far_modes_are_right():
    law, _, _ = VARIABLES["far modes"]()
    fourth = 0.7 * 3e-8 + 0.3 * (1e8 + 6 * 1e4 * 1e-4 + 3e-8)
    assert PolynomialChaos([law], degree=4).fit_model(lambda X: X[:, 0] ** 4).mean() == pytest.approx(fourth, rel=1e-9)


# From a kappa of 50 on, SciPy only approximates the distribution function.
@pytest.mark.parametrize(("kappa", "loc", "degree"), [(2, 0, 20), (0.3, 2, 20), (80, -1, 8)])
def test_an_angle_lies_on_one_turn(kappa, loc, degree):
    mean = special.ive(1, kappa) / special.ive(0, kappa)
    variance = (1 + special.ive(2, kappa) / special.ive(0, kappa)) / 2 - mean**2
    pce = PolynomialChaos([stats.vonmises(kappa, loc)], degree=degree).fit_model(lambda X: np.cos(X[:, 0] - loc))
    assert_allclose([pce.mean(), pce.var()], [mean, variance], rtol=1e-6)


@pytest.mark.parametrize(("a", "b"), [(0.03, 3), (3, 0.03), (0.05, 0.5)])
def test_a_far_quantile_is_found_beside_a_pole(a, b):
    level = 0.999 if a < b else 0.001
    pce = PolynomialChaos([stats.beta(a, b)], degree=1).fit_model(first_input)
    assert pce.quantile(level) == pytest.approx(special.betaincinv(a, b, level), rel=1e-3)


@pytest.mark.parametrize("name", ["square of a normal", "truncated far away", "far modes", "rare far mode"])
def test_the_maps_reach_the_far_tails(name):
    law, _, _ = VARIABLES[name]()
    inputs = Inputs([law])
    z = np.array([[-7.0], [-1], [2], [7]])
    x = inputs.from_normal(z)
    assert_allclose([law.cdf(x[0, 0]), law.ccdf(x[-1, 0])], special.ndtr(-7), rtol=1e-5)
    assert_allclose(inputs.to_normal(x), z, atol=1e-6)


def test_a_variable_too_narrow_for_scipys_formulas_has_its_spread():
    law = stats.loguniform(1, 1 + 1e-7)  # all but uniform
    assert PolynomialChaos([law], degree=1).fit_model(first_input).std() == pytest.approx(1e-7 / 12**0.5, rel=1e-6)


def test_a_family_whose_quantile_search_fails_near_one_is_read():
    mean = 0.5 / np.sqrt(1.25**2 - 0.5**2)
    assert Inputs([stats.norminvgauss(1.25, 0.5)]).to_standard([[mean]]) == pytest.approx(0, abs=1e-8)


def test_a_correlation_is_warped_with_the_true_moments():
    inputs = Inputs([stats.Normal(mu=10, sigma=1) ** 2, stats.norm()], correlation=[[1, 0.5], [0.5, 1]])
    # (10 + z)^2 has covariance 20 r with a normal whose correlation with z is r.
    assert inputs.from_normal([[1.0, 0.0]])[0, 1] == pytest.approx(0.5 * np.sqrt(402) / 20)


@pytest.mark.parametrize("make", [lambda: 1 / stats.Uniform(a=0, b=1), lambda: stats.exp(0.6 * new_style(stats.expon))])
def test_an_infinite_variance_is_seen_whatever_scipy_integrates(make):
    with pytest.raises(ValueError, match=r"'load'.*variance is not finite"):
        Inputs({"load": make()}, basis="native")


class Triangle(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * x

    def _cdf(self, x):
        return x**2

    def _ppf(self, p):
        return np.sqrt(p)


class WrongDensity(Triangle):
    def _pdf(self, x):
        return 3 * x**2


class WrongQuantiles(Triangle):
    def _ppf(self, p):
        return p


class WrongMoments(Triangle):
    def _stats(self):
        return 0.5, 1.0, None, None


class TwoClusters(stats.rv_discrete):
    def _pmf(self, k):
        return 0.7 * (k == 0) + 0.3 * (k == 1000)


class TooLittle(stats.rv_discrete):
    def _pmf(self, k):
        return np.full(np.shape(k), 0.2)


@pytest.mark.parametrize(
    ("law", "mean", "variance"), [(WrongMoments(a=0, b=1), 2 / 3, 1 / 18), (TwoClusters(b=2000), 300, 210_000)]
)
def test_a_users_own_distribution_is_read_from_its_probabilities(law, mean, variance):
    assert_allclose(Inputs([law]).to_standard([[mean], [mean + variance**0.5]]), [[0], [1]], atol=1e-9)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (WrongDensity(a=0, b=1), "density .* contradicts"),
        (WrongQuantiles(a=0, b=1), "quantiles .* contradict"),
        (TooLittle(b=3), "sum to 0.8"),
        (stats.t(2.1), "polynomials of t.* imply"),  # much of its variance lies beyond any quadrature
    ],
)
def test_what_cannot_be_read_is_refused_by_name(law, message):
    with pytest.raises(ValueError, match=f"Input 'load': .*{message}"):
        ChaosFeatures(Inputs({"wind": stats.norm(), "load": law}, basis="native")).fit()


def test_a_recurrence_in_closed_form_is_checked_too(monkeypatch):
    monkeypatch.setattr(Continuous, "_closed_form_family", lambda self: Jacobi(5, 2))
    with pytest.raises(ValueError, match=r"imply a mean and standard deviation of 0\.714286"):
        ChaosFeatures([stats.beta(2, 5)]).fit()


@pytest.mark.parametrize(
    ("law", "placement"),
    [
        (WrongMoments(a=0, b=1), (0.5, 1.0)),
        (VARIABLES["empty end bins"]()[0], (2.5, 2.5)),
        (stats.uniform(1, 4), (3, 2)),
    ],
)
def test_a_file_of_format_1_keeps_the_variable_that_its_polynomials_are_written_in(law, placement):
    _, fields = migrate("continuous", {"distribution": law}, 1)
    assert Continuous(**fields).placement == placement
