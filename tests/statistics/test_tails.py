import numpy as np
import pytest
from scipy import integrate, optimize, stats

from skuq import PolynomialChaos

NORMAL = stats.norm()


def exact_surrogate(model, inputs, degree):
    return PolynomialChaos(inputs, degree=degree, solver="lstsq").fit_model(model)


def total(X):
    return X.sum(axis=1)


def product_quantile(p):
    def beyond(t):
        return 2 * integrate.quad(lambda x: NORMAL.pdf(x) * NORMAL.sf(t / x), 0.1, 20, epsabs=0)[0]

    return optimize.brentq(lambda t: np.log(beyond(t) / p), 1, 30)


@pytest.mark.parametrize(
    ("model", "inputs", "degree", "exact"),
    [
        (total, [NORMAL] * 20, 1, 20**0.5 * NORMAL.isf(1e-6)),
        (total, [stats.expon()] * 5, 1, stats.gamma(5).isf(1e-6)),
        (lambda X: total(X**2), [NORMAL] * 6, 2, stats.chi2(6).isf(1e-6)),
        (lambda X: X[:, 0] * X[:, 1], [NORMAL] * 3, 2, product_quantile(1e-6)),
        (lambda X: X[:, 0] ** 5, [NORMAL] * 2, 5, NORMAL.isf(1e-6) ** 5),
        (lambda X: -total((X - 1) ** 2), [NORMAL] * 3, 2, -stats.ncx2(3, 3).ppf(1e-6)),
    ],
    ids=["plane", "gamma", "sphere", "two branches", "steep", "small ball"],
)
def test_the_millionth_quantile_of_an_exact_surrogate(model, inputs, degree, exact):
    assert exact_surrogate(model, inputs, degree).quantile(1 - 1e-6) == pytest.approx(exact, rel=1e-3)


def test_both_tails_and_the_centre_agree_with_a_gamma():
    surrogate, gamma = exact_surrogate(total, [stats.expon()] * 3, 1), stats.gamma(3)
    levels = np.array([1e-5, 0.02, 0.5])
    assert surrogate.quantile(levels) == pytest.approx(gamma.ppf(levels), rel=5e-3)
    assert surrogate.cdf([0.1, 3]) == pytest.approx(gamma.cdf([0.1, 3]), rel=0.01)
    assert surrogate.sf(20) == pytest.approx(gamma.sf(20), rel=0.01)
    assert surrogate.pdf([1, 2, 8]) == pytest.approx(gamma.pdf([1, 2, 8]), rel=0.02)


def test_nothing_lies_beyond_a_bounded_response():
    surrogate = exact_surrogate(total, [stats.uniform()] * 2, 1)
    assert surrogate.sf([2.001, np.inf, -1]).tolist() == [0, 0, 1]
    assert surrogate.sf(1.999) == pytest.approx(0.001**2 / 2, rel=0.01)


def test_a_discrete_response_keeps_its_atoms():
    count = stats.binom(20, 0.3)
    surrogate = exact_surrogate(total, [count], 1)
    assert surrogate.quantile([1e-4, 0.5, 1 - 1e-6]) == pytest.approx(count.ppf([1e-4, 0.5, 1 - 1e-6]))
    assert surrogate.sf(15.5) == pytest.approx(count.sf(15), rel=0.01)
