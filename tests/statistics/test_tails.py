import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from skuq import PolynomialChaos
from skuq._normal_space._mixture import Mixture
from skuq._normal_space._tails import UpperTail
from skuq.statistics import _streaming
from skuq.statistics._streaming import stream_quantiles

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


def test_a_constant_has_no_tail():
    tail = UpperTail(lambda U: np.full(len(U), 2.0), 2, seed=0)
    assert (tail.quantile(1e-6), tail.probability(2.0)) == (2, 0)


def test_a_plateau_at_the_top_is_its_own_quantile():
    tail = UpperTail(lambda U: np.minimum(U[:, 0], 3), 2, seed=0)
    assert tail.quantile(1e-6) == 3
    assert tail.probability(2.999) == pytest.approx(NORMAL.sf(2.999), rel=0.01)


def test_a_branch_that_overtakes_far_out_is_found():
    tail = UpperTail(lambda U: np.maximum(U[:, 0], 30 * U[:, 1] - 129.5), 2, seed=0)
    assert tail.probability(5.5) == pytest.approx(NORMAL.sf(5.5) + NORMAL.sf(4.5), rel=0.01)


def test_mixture_weights_restore_the_normal_measure():
    rng = np.random.default_rng(0)
    points = rng.standard_normal((400, 2)) * [0.3, 2] + [1, 0]
    mixture = Mixture.join([Mixture.best(points, np.ones(400)), Mixture.shifted(np.zeros((1, 2)), np.ones(1))], [2, 1])
    U = mixture.draw(200_000, rng)
    assert mixture.weights(U) @ np.column_stack([np.ones(len(U)), U**2]) / len(U) == pytest.approx(1, abs=0.02)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(n=st.integers(1, 30_000), rows=st.integers(500, 5000), digits=st.integers(0, 6), seed=st.integers(0, 99))
def test_streaming_gives_numpys_order_statistics(n, rows, digits, seed):
    y = np.random.default_rng(seed).standard_normal((n, 2)).round(digits)
    levels = np.array([1e-9, 2**-7, 0.5, 1 - 2**-10])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_streaming, "_PILOT", 5000)
        result = stream_quantiles((y[i : i + rows] for i in range(0, n, rows)), levels)
    assert np.array_equal(result, np.quantile(y, levels, axis=0, method="inverted_cdf"))


def test_a_drifting_stream_is_refused(monkeypatch):
    monkeypatch.setattr(_streaming, "_PILOT", 5000)
    with pytest.raises(RuntimeError, match="not typical"):
        stream_quantiles(iter(np.arange(100_000.0).reshape(-1, 1000, 1)), np.array([0.5]))
