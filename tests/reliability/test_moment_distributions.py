import pickle

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from skuq import DimensionReduction, Inputs, StochasticCollocation, TensorGrid, problems
from skuq.reliability import johnson, pearson
from skuq.statistics import Moments

LEVELS = np.array([1e-12, 1e-6, 0.01, 0.3, 0.5])


def moments_of(law, sign=1):
    mean, variance, skewness, excess = map(float, law.stats("mvsk"))
    if law.dist.name == "johnsonsb":  # SciPy has these to five digits only
        mean = integrated_moments(law)[0]
        _, variance, third, fourth = integrated_moments(law, mean)
        skewness, excess = third / variance**1.5, fourth / variance**2 - 3
    return Moments(sign * mean, variance, sign * skewness, excess + 3)


def integrated_moments(distribution, origin=0):
    """The trapezoidal rule in the normal score, which knows only the quantile function."""
    z = np.arange(0.005, 17, 0.01)
    y = np.r_[distribution.ppf(special.ndtr(-z)), distribution.isf(special.ndtr(-z))]
    return [np.tile(stats.norm.pdf(z), 2) * 0.01 @ (y - origin) ** k for k in range(1, 5)]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("fit", "kind", "law"),
    [
        (pearson, "normal", stats.norm(3, 2)),
        (pearson, "I", stats.beta(2, 5, 1, 3)),
        (pearson, "I", stats.beta(0.3, 0.6)),
        (pearson, "I", stats.beta(900, 1000)),
        (pearson, "II", stats.uniform(2, 3)),
        (pearson, "III", stats.gamma(2.5, 1, 3)),
        (pearson, "III", stats.expon()),
        (pearson, "III", stats.gamma(2e4)),
        (pearson, "V", stats.invgamma(7, 1, 2)),
        (pearson, "VI", stats.betaprime(3, 9, -1, 2)),
        (pearson, "VII", stats.t(4.5, 1, 2)),
        (pearson, "VII", stats.t(2000)),
        (johnson, "normal", stats.norm(3, 2)),
        (johnson, "SL", stats.lognorm(0.5, 1, 2)),
        (johnson, "SU", stats.johnsonsu(-1, 1.5, 1, 2)),
        (johnson, "SU", stats.johnsonsu(0, 0.8)),
        (johnson, "SB", stats.johnsonsb(1, 0.7, 1, 2)),
        (johnson, "SB", stats.johnsonsb(0, 2)),
    ],
)
def test_a_member_is_recovered_from_its_moments(fit, kind, law, sign):
    fitted = fit(moments_of(law, sign))
    assert fitted.kind == kind
    x = law.ppf([1e-4, 0.1, 0.5, 0.9, 0.999])
    below, above = (fitted.cdf, fitted.sf)[::sign]
    x = x[1:] if law.pdf(x[0]) > 1e6 else x
    assert_allclose(
        [below(sign * x), above(sign * x), fitted.pdf(sign * x)], [law.cdf(x), law.sf(x), law.pdf(x)], rtol=1e-6
    )
    assert_allclose(np.sort(sign * np.array(fitted.support())), law.support(), rtol=1e-4, atol=1e-4)


def test_type_iv_against_its_closed_form():
    def density(x):
        return (1 + x * x) ** -5.5 * np.exp(4 * np.arctan(x))

    def integral(f, low=-np.inf):
        return integrate.quad(lambda x: f(x) * density(x), low, np.inf, epsabs=0, epsrel=1e-12)[0]

    total = integral(lambda x: 1)
    mean = integral(lambda x: x) / total
    m2, m3, m4 = (integral(lambda x, k=k: (x - mean) ** k) / total for k in (2, 3, 4))
    fitted = pearson(Moments(mean, m2, m3 / m2**1.5, m4 / m2**2))
    assert fitted.kind == "IV"
    for x in (-3, 0, 1, 50):
        assert_allclose(
            [fitted.pdf(x), fitted.sf(x)], [density(x) / total, integral(lambda x: 1, x) / total], rtol=1e-8
        )


@pytest.mark.parametrize("fit", [pearson, johnson])
@settings(max_examples=25, deadline=None, derandomize=True)
@given(skewness=st.floats(-3, 3), room=st.floats(0.5, 12))
@example(skewness=1e-15, room=2 + 1e-15)
@example(skewness=1e-7, room=2)
@example(skewness=1e-4, room=2 + 1e-6)
@example(skewness=0.0, room=2 - 1e-7)
@example(skewness=1.0, room=2.5 + 1e-7)
@example(skewness=1.0, room=2.5 - 1e-7)
@example(skewness=10.0, room=50.0)
def test_any_possible_moments_are_matched(fit, skewness, room):
    kurtosis = 1 + skewness**2 + room
    fitted = fit(Moments(0.0, 1.0, skewness, kurtosis))
    assert_allclose(integrated_moments(fitted), [0, 1, skewness, kurtosis], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("fit", [pearson, johnson])
@pytest.mark.parametrize(("skewness", "kurtosis"), [(0.3, 3.3), (-1, 4.7), (0, 8), (1e-3, 3), (-0.2, 2.9)])
def test_quantiles_invert_both_tails(fit, skewness, kurtosis):
    fitted = fit(Moments(5.0, 4.0, skewness, kurtosis))
    assert_allclose([fitted.cdf(fitted.ppf(LEVELS)), fitted.sf(fitted.isf(LEVELS))], [LEVELS] * 2, rtol=1e-8)
    assert fitted.cdf([-np.inf, np.inf]).tolist() == [0, 1]
    assert fitted.pdf([-np.inf, np.inf]).tolist() == [0, 0]
    assert np.isnan([fitted.cdf(np.nan), fitted.pdf(np.nan), fitted.ppf(1.5), fitted.isf(np.nan)]).all()


@pytest.mark.parametrize("fit", [pearson, johnson])
def test_it_behaves_as_a_frozen_distribution(fit):
    fitted = pickle.loads(pickle.dumps(fit(Moments(5.0, 4.0, -0.4, 3.6))))
    assert_allclose(fitted.stats("mvsk"), [5, 4, -0.4, 0.6])
    assert_allclose([fitted.expect(), fitted.expect(lambda y: y**3)], [5, fitted.moment(3)])
    assert_allclose(fitted.cdf([*fitted.interval(0.9), fitted.median()]), [0.05, 0.95, 0.5])
    assert_allclose(np.exp([fitted.logcdf(4), fitted.logsf(4)]).sum(), 1)
    assert fitted.rvs((3, 2), random_state=0).shape == (3, 2)
    assert stats.kstest(fitted.rvs(2000, random_state=0), fitted.cdf).pvalue > 0.01
    assert fitted.to_frame()["kind"].item() in repr(fitted)
    assert_allclose(Inputs([fitted]).from_normal([[0.0]]), fitted.median())


@pytest.mark.parametrize(
    ("case", "method", "n_nodes", "kind", "probabilities"),
    [
        (1, "tensor", 3, "IV", [0.00012570023, 0.0045137577, 0.079039075]),
        (1, "tensor", 5, "IV", [0.00017320681, 0.0048301393, 0.078492716]),
        (1, "univariate", 3, "I", [1.917648e-05, 0.0025196981, 0.074768976]),
        (1, "univariate", 5, "IV", [3.1139385e-05, 0.0027593569, 0.074463309]),
        (2, "tensor", 3, "I", [3.7908541e-07, 0.0012408529, 0.07288333]),
        (2, "tensor", 5, "I", [1.0580314e-06, 0.0013961748, 0.072715174]),
        (2, "univariate", 3, "I", [1.8776694e-11, 0.00038596434, 0.066682862]),
        (2, "univariate", 5, "I", [7.5073521e-10, 0.00046208397, 0.066654921]),
    ],
)
def test_fortinis_clutch(case, method, n_nodes, kind, probabilities):
    """Lee and Chen's tables 8 and 10, recomputed to more digits with NumPy and SciPy alone."""
    clutch = problems.fortini_clutch(case)
    if method == "tensor":
        estimator = StochasticCollocation(clutch.inputs, design=TensorGrid(n_nodes=n_nodes))
    else:
        estimator = DimensionReduction(clutch.inputs, n_nodes=n_nodes)
    angle = pearson(estimator.fit_model(clutch.model).moments(method="quadrature"))
    assert angle.kind == kind
    assert_allclose(angle.cdf(np.radians([4, 5, 6])), probabilities, rtol=1e-6)


def test_one_output_of_several():
    moments = Moments(np.array([0.0, 7.0]), np.ones(2), np.zeros(2), np.array([3.0, 1.8]), ("a", "b"))
    assert pearson(moments, output=0).kind == "normal"
    assert_allclose(pearson(moments, output="b").support(), [7 - 3**0.5, 7 + 3**0.5])
    with pytest.raises(ValueError, match="one of 'a', 'b'; got None"):
        johnson(moments)


@pytest.mark.parametrize("fit", [pearson, johnson])
@pytest.mark.parametrize(
    ("moments", "error", "message"),
    [
        (Moments(0, 1, 0, 0), ValueError, "add 3 to an excess kurtosis"),
        (Moments(0, 1, 2, 5), ValueError, "must exceed 1 \\+ skewness\\^2 = 5"),
        (Moments(0, -1, 0, 3), ValueError, "variance positive"),
        (Moments(1, 0, np.nan, np.nan), ValueError, "must be finite"),
        ((0, 1, 0, 3), TypeError, "Moments\\(mean="),
    ],
)
def test_impossible_moments(fit, moments, error, message):
    with pytest.raises(error, match=message):
        fit(moments)
