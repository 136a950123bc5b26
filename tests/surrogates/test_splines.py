import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.interpolate import CubicHermiteSpline, RegularGridInterpolator

from skuq import Inputs, Simulator, SparseGrid, StochasticCollocation, TensorGrid, problems
from skuq._fitting._on_grid._interpolants import INTERPOLANTS
from skuq.designs._grids import input_rules

UNIT, NORMAL = stats.uniform(), stats.norm()
SPLINES = ["linear", "quadratic", "cubic"]
MIXED = [stats.gamma(3, scale=0.5), stats.beta(2, 3), stats.norm(1, 0.5)]


def wave(X):
    return np.sin(X @ (1 / np.arange(1, X.shape[1] + 1)) + 0.3)


def wave_gradient(X):
    rates = 1 / np.arange(1, X.shape[1] + 1)
    return np.cos(X @ rates + 0.3)[:, None] * rates


WAVE = Simulator(wave, gradient=wave_gradient, store=False)


def sparse(level, rule="equidistant", **options):
    return SparseGrid(level=level, rule=rule, **options)


def spline(inputs, design, name, model=WAVE):
    return StochasticCollocation(inputs, design=design, interpolant=name).fit_model(model)


def rms_error(fit, model):
    X = fit.inputs_.sample(4000, random_state=0)
    return np.sqrt(np.mean((fit.predict(X) - model(X)) ** 2))


# Interpolation


@pytest.mark.parametrize("name", SPLINES)
@pytest.mark.parametrize(
    ("inputs", "design"),
    [
        ([UNIT] * 3, sparse(4)),
        ([UNIT] * 3, sparse(4, "clenshaw_curtis", anisotropy=[1, 0.5, 0])),
        ([UNIT, NORMAL], sparse(3, "nested")),
        (MIXED, sparse(3)),
        (MIXED, sparse(5, "leja", growth="slow")),
        (MIXED, TensorGrid(n_nodes=[6, 2, 5])),
        ([UNIT, stats.binom(5, 0.3), 1.5], TensorGrid(n_nodes=6, rule="equidistant")),
        (Inputs([stats.lognorm(0.3), NORMAL], correlation=[[1, 0.4], [0.4, 1]]), sparse(3)),
    ],
)
def test_values_and_gradients_are_matched_at_the_nodes(inputs, design, name):
    fit = spline(inputs, design, name)
    X = fit.design_points()
    assert_allclose(fit.predict(X), wave(X), atol=1e-10)
    if name == "cubic":
        assert_allclose(fit.predict_gradient(X), wave_gradient(X), atol=1e-9)


def test_linear_on_a_tensor_grid_is_scipys():
    fit = spline([UNIT] * 2, TensorGrid(n_nodes=[7, 4], rule="clenshaw_curtis"), "linear")
    edges = [np.unique(column) for column in fit.design_points().T]
    values = wave(np.dstack(np.meshgrid(*edges, indexing="ij")).reshape(-1, 2)).reshape(7, 4)
    X = fit.inputs_.sample(200, random_state=0)
    assert_allclose(fit.predict(X), RegularGridInterpolator(edges, values)(X), atol=1e-13)


def test_cubic_in_one_input_is_scipys_also_beyond_the_nodes():
    fit = spline([NORMAL], TensorGrid(n_nodes=7), "cubic")
    nodes, x = np.sort(fit.design_points(), axis=0), np.linspace(-5, 5, 101)
    expected = CubicHermiteSpline(nodes[:, 0], wave(nodes), wave_gradient(nodes)[:, 0])
    assert_allclose(fit.predict(x[:, None]), expected(x), atol=1e-12)
    assert_allclose(fit.predict_gradient(x[:, None])[:, 0], expected(x, 1), atol=1e-12)


@pytest.mark.parametrize(("name", "degree", "level"), [("linear", 1, 3), ("quadratic", 2, 3), ("cubic", 3, 6)])
def test_products_of_polynomials_of_the_degree_are_exact(name, degree, level):
    def model(X):
        return ((X + 0.3) ** degree).prod(axis=1)

    simulator = Simulator(model, gradient=lambda X: degree * model(X)[:, None] / (X + 0.3))
    fit = spline([UNIT, stats.beta(2, 3), stats.expon()], sparse(level), name, simulator)
    X = fit.inputs_.sample(100, random_state=0)
    assert_allclose(fit.predict(X), model(X), rtol=1e-7)


@pytest.mark.parametrize(("name", "order"), [("linear", 2), ("quadratic", 3), ("cubic", 4)])
@pytest.mark.parametrize(
    ("inputs", "designs", "slack"),
    [
        ([stats.uniform(0, 3)], [sparse(4), sparse(6)], 0.1),
        ([stats.uniform(0, 3)] * 2, [TensorGrid(n_nodes=n, rule="equidistant") for n in (9, 33)], 0.15),
        ([stats.uniform(0, 3)] * 2, [sparse(5), sparse(7)], 0.35),  # a sparse grid loses a logarithm
    ],
)
def test_convergence_rates(inputs, designs, slack, name, order):
    coarse, fine = (rms_error(spline(inputs, design, name), wave) for design in designs)
    assert np.log2(coarse / fine) / 2 == pytest.approx(order, abs=slack)


@pytest.mark.parametrize(("name", "order"), [("linear", 2), ("quadratic", 3), ("cubic", 3)])
@pytest.mark.parametrize("marginal", [NORMAL, stats.expon(), stats.gumbel_r()])
def test_unbounded_inputs_converge_quickly(marginal, name, order):
    coarse, fine = (rms_error(spline([marginal], sparse(level), name), wave) for level in (4, 7))
    assert np.log2(coarse / fine) / 3 > order - 0.3


@pytest.mark.parametrize("name", SPLINES)
def test_gradients_are_those_of_the_predictions(name):
    fit = spline(MIXED, sparse(4), name)
    X, step = fit.inputs_.sample(50, random_state=0), 1e-7
    differences = [(fit.predict(X + h) - fit.predict(X - h)) / (2 * step) for h in step * np.eye(3)]
    assert_allclose(fit.predict_gradient(X), np.transpose(differences), atol=1e-6)


def test_beyond_a_bound_the_last_cell_goes_on():
    fit = spline([UNIT], sparse(2), "linear", lambda X: X[:, 0] ** 2)
    assert_allclose(fit.predict([[-0.25], [1.25]]), [-1 / 16, 1 + 7 / 16])
    assert_allclose(fit.predict_gradient([[0.0], [1.0]])[:, 0], [1 / 4, 7 / 4])


@pytest.mark.parametrize("name", SPLINES)
def test_the_error_estimate_is_of_the_right_size(name):
    fit = spline([stats.uniform(0, 3)] * 3, sparse(6 - (name == "cubic")), name)
    assert 1 / 4 < np.sqrt(fit.error_estimate_) / (rms_error(fit, wave) / fit.std()) < 4


# Integrals


@pytest.mark.parametrize("name", SPLINES)
@pytest.mark.parametrize("marginal", [UNIT, NORMAL, stats.gamma(2), stats.triang(0.3), stats.lognorm(0.5)])
@pytest.mark.doubted
def test_moments_are_the_splines_own(marginal, name):
    fit = spline([marginal], sparse(2), name)
    edges = np.union1d(fit.design_points(), [*marginal.support(), *marginal.ppf([0.3, 1 - 1e-6])])
    x = integrate.tanhsinh(
        lambda x, k: (
            fit.predict(x.reshape(-1, 1).clip(*marginal.ppf([1e-300, 1 - 1e-16]))).reshape(x.shape) ** k
            * marginal.pdf(x)
        ),
        edges[:-1, None],
        edges[1:, None],
        args=(np.arange(1, 5),),
        rtol=1e-11,
    )
    m1, m2, m3, m4 = x.integral.sum(axis=0)
    variance, moments = m2 - m1**2, fit.moments()
    assert_allclose([moments.mean, moments.variance], [m1, variance], rtol=1e-7)
    assert_allclose(moments.skewness, (m3 - 3 * m1 * m2 + 2 * m1**3) / variance**1.5, rtol=1e-4)
    assert_allclose(moments.kurtosis, (m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4) / variance**2, rtol=1e-3)


@pytest.mark.filterwarnings("ignore::skuq.AccuracyWarning")  # the grids are coarse
@pytest.mark.parametrize("name", SPLINES)
def test_sobol_indices_are_those_of_a_full_quadrature(name):
    def model(X):
        return np.column_stack([wave(3 * X), wave(X)])

    simulator = Simulator(model, gradient=lambda X: np.stack([3 * wave_gradient(3 * X), wave_gradient(X)], axis=1))
    fit = spline([UNIT] * 3, sparse(3), name, simulator)
    t, w = np.polynomial.legendre.leggauss(4)
    x, w = ((np.arange(8)[:, None] + (t + 1) / 2) / 8).ravel(), np.tile(w, 8) / 16
    y = fit.predict(np.stack(np.meshgrid(x, x, x, indexing="ij"), axis=-1).reshape(-1, 3)).reshape(32, 32, 32, 2)
    y -= np.einsum("ijkm,i,j,k", y, w, w, w)
    covariance = np.einsum("ijkm,ijkn,i,j,k", y, y, w, w, w)
    assert_allclose(fit.cov(), covariance, atol=1e-13)
    indices, variance = fit.sobol_indices(), covariance.diagonal()
    for i in range(3):
        own = np.moveaxis(y, i, 0)
        assert_allclose(indices.first_order[:, i], w @ np.einsum("ijkm,j,k", own, w, w) ** 2 / variance, atol=1e-12)
        others = np.einsum("jkm,j,k", np.einsum("ijkm,i", own, w) ** 2, w, w)
        assert_allclose(indices.total_order[:, i], 1 - others / variance, atol=1e-12)


def test_sobols_g_is_exact_once_all_inputs_interact():
    problem = problems.sobol_g()
    fit = spline(problem.inputs, TensorGrid(n_nodes=5, rule="equidistant"), "linear", problem.model)
    assert_allclose([fit.mean(), fit.var()], [2, 2.09664606231])
    assert_allclose(fit.sobol_indices().total_order[[0, 4]], [0.726952222875, 0.0119172495553])


@pytest.mark.doubted
def test_the_variance_is_not_negative_where_the_quadratures_is():
    fit = spline([NORMAL] * 5, sparse(1, "nested"), "quadratic", lambda X: (X**2).sum(axis=1))
    assert_allclose([fit.mean(), fit.var()], [5, 10])


@pytest.mark.parametrize("name", ["linear", "quadratic"])
def test_a_tiny_spread_on_a_large_mean(name):
    fit = spline([UNIT] * 2, sparse(3), name, lambda X: np.column_stack([1e8 + X @ [1, 2], np.full(len(X), 1234.567)]))
    assert_allclose(fit.var(), [5 / 12, 0], rtol=1e-7)


def test_discrete_fixed_and_heavy_tailed_inputs():
    def model(X):
        assert set(X[:, 0]) <= {1, 2, 3}
        return X[:, 0] ** 2 + X[:, 0] * X[:, 1] * X[:, 2]

    fit = spline([stats.randint(1, 4), UNIT, 1.0], sparse(3), "linear", model)
    assert_allclose([fit.mean(), fit.var()], [17 / 3, 127 / 9])
    assert_allclose(fit.sobol_indices().first_order, [0.97244094, 0.02362205, 0], atol=1e-8)
    assert_allclose(spline([stats.poisson(3)], sparse(2), "quadratic", lambda X: X[:, 0] ** 2).var(), 165)
    fit = spline(Inputs([stats.cauchy()], basis="uniform"), sparse(2), "linear", lambda X: np.arctan(X[:, 0]))
    assert_allclose(fit.var(), np.pi**2 / 12)


def test_dependent_inputs_have_indices_of_the_physical_inputs():
    fit = spline(Inputs([NORMAL] * 2, correlation=[[1, 0.5], [0.5, 1]]), sparse(2), "linear", lambda X: X @ [1, 2])
    assert_allclose(fit.var(), 7)
    assert_allclose(fit.sobol_indices().first_order, [4 / 7, 25 / 28], atol=2e-3)


@pytest.mark.parametrize("name", ["linear", "quadratic"])
@pytest.mark.doubted
def test_adapted_rules_give_the_spline_in_orthonormal_functions(name):
    inputs = Inputs([stats.gamma(2)])
    fit, (rule,) = spline(inputs, sparse(3), name), INTERPOLANTS[name].adapt(inputs, input_rules(inputs, "equidistant"))
    coef, values = np.zeros(15), wave(inputs.from_standard(rule.table(3)[:, None]))
    for keys, matrix in map(rule.difference, range(4)):
        coef[: len(matrix)] += matrix @ values[keys]
    X = inputs.sample(20, random_state=0)
    assert_allclose([coef[0], coef[1:] @ coef[1:]], [fit.mean(), fit.var()])
    assert_allclose(rule.evaluate(inputs.to_standard(X)[:, 0], 3) @ coef, fit.predict(X))


@given(st.sampled_from(SPLINES), st.lists(st.integers(1, 9), min_size=1, max_size=3), st.integers(0, 99))
def test_any_data_on_any_tensor_grid_are_matched(name, n_nodes, seed):
    estimator = StochasticCollocation(MIXED[: len(n_nodes)], design=TensorGrid(n_nodes=n_nodes), interpolant=name)
    rng = np.random.default_rng(seed)
    X = rng.permutation(estimator.design_points())
    y, gradients = rng.normal(size=len(X)), rng.normal(size=X.shape) if name == "cubic" else None
    estimator.fit(X, y, gradients=gradients)
    assert_allclose(estimator.predict(X), y, atol=1e-8)
    if gradients is not None:
        assert_allclose(estimator.predict_gradient(X), gradients, atol=1e-7)


# The estimator


@pytest.mark.parametrize("name", SPLINES)
def test_rounded_rows_in_any_order_and_pickling(name):
    expected = spline(MIXED, sparse(3), name)
    X = np.random.default_rng(0).permutation(expected.design_points())
    rounded = np.char.mod("%.6g", X).astype(float)
    fit = StochasticCollocation(MIXED, design=sparse(3), interpolant=name)
    fit.fit(rounded, wave(X), gradients=wave_gradient(X) if name == "cubic" else None)
    assert_allclose(pickle.loads(pickle.dumps(fit)).predict(X * 0.9), expected.predict(X * 0.9), atol=1e-12)


@pytest.mark.parametrize(
    ("inputs", "design", "name", "message"),
    [
        ([UNIT] * 2, SparseGrid(level=3), "linear", "keep the nodes of the last"),
        ([UNIT], sparse(15), "quadratic", "at most 21,844 distinct values"),
        (Inputs([stats.t(3)], basis="native"), sparse(2), "quadratic", "'x0' are too heavy"),
        ([UNIT] * 11, TensorGrid(n_nodes=3), "cubic", "too large to build"),
        (Inputs([stats.beta(2, 2)], basis="uniform"), sparse(2), "cubic", "density that vanishes at a node"),
        ([UNIT], sparse(2), "quintic", "interpolant must be one of"),
    ],
)
def test_bad_requests_are_refused_before_any_run(inputs, design, name, message):
    simulator = Simulator(wave, gradient=wave_gradient)
    with pytest.raises(ValueError, match=message):
        spline(inputs, design, name, simulator)
    assert simulator.n_evaluations_ == 0


def test_cubic_needs_gradients():
    with pytest.raises(ValueError, match="needs gradients"):
        spline([UNIT], sparse(2), "cubic", wave)
