import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.interpolate import KroghInterpolator

from skuq import AccuracyWarning, Inputs, Simulator, SparseGrid, StochasticCollocation, TensorGrid, problems
from skuq._grids import _osculation

UNIFORM, NORMAL = stats.uniform(-1, 2), stats.norm()
RATES = np.array([1.0, 0.7, 0.5])


def ridge(function, derivative):
    def gradient(X):
        return derivative(X @ RATES[: X.shape[1]] + 0.3)[:, None] * RATES[: X.shape[1]]

    return Simulator(lambda X: function(X @ RATES[: X.shape[1]] + 0.3), gradient=gradient, store=False)


WAVE = ridge(np.sin, np.cos)


def power(k):
    return ridge(lambda t: t**k, lambda t: k * t ** (k - 1))


def hermite(inputs, design, model=WAVE):
    return StochasticCollocation(inputs, design=design, interpolant="hermite").fit_model(model)


def rms_error(fit, model):
    X = fit.inputs_.sample(2000, random_state=0)
    return np.sqrt(np.mean((fit.predict(X) - model.func(X)) ** 2))


@pytest.mark.filterwarnings("ignore:.*seems to diverge")  # on the kink
@pytest.mark.parametrize("model", [WAVE, ridge(np.abs, np.sign)])
@pytest.mark.parametrize(
    ("inputs", "design"),
    [
        ([UNIFORM, NORMAL, stats.gamma(3, scale=0.3)], TensorGrid(n_nodes=[4, 3, 2])),
        ([UNIFORM] * 2, TensorGrid(n_nodes=1)),
        ([UNIFORM] * 2, SparseGrid(level=4, rule="clenshaw_curtis")),
        ([UNIFORM] * 3, SparseGrid(level=3, rule="leja", anisotropy=[1, 0.5, 0])),
        ([UNIFORM, NORMAL], SparseGrid(level=2, rule="nested")),
        (Inputs([stats.lognorm(0.3), NORMAL], correlation=[[1, 0.4], [0.4, 1]]), SparseGrid(level=3, rule="leja")),
    ],
)
def test_values_and_gradients_are_matched_at_the_nodes(inputs, design, model):
    fit = hermite(inputs, design, model)
    X = fit.design_points()
    assert_allclose(fit.predict(X), model.func(X), atol=1e-8)
    assert_allclose(fit.predict_gradient(X), model.gradient(X), atol=1e-7)


def test_one_input_gives_scipys_polynomial():
    fit = hermite([UNIFORM], TensorGrid(n_nodes=4))
    nodes, x = np.sort(fit.design_points(), axis=0), np.linspace(-1, 1, 21)
    expected = KroghInterpolator(nodes.repeat(2), np.column_stack([WAVE.func(nodes), WAVE.gradient(nodes)]).ravel())
    assert_allclose(fit.predict(x[:, None]), expected(x), atol=1e-13)
    assert fit.multi_indices_.max() == 7


@pytest.mark.parametrize("n", [1, 2, 3])
def test_n_nodes_are_exact_to_total_degree_2n_minus_1(n):
    inputs, design = [UNIFORM, NORMAL, stats.expon()], TensorGrid(n_nodes=n)
    assert rms_error(hermite(inputs, design, power(2 * n - 1)), power(2 * n - 1)) < 1e-10
    assert rms_error(hermite(inputs, design, power(2 * n)), power(2 * n)) > 0.1


@pytest.mark.parametrize("limit", [0, _osculation.MAX_MATCHED])
@pytest.mark.parametrize("rule", ["leja", "gauss", "clenshaw_curtis"])
def test_sparse_grids_gain_from_gradients_whether_or_not_the_gap_is_closed(rule, limit, monkeypatch):
    monkeypatch.setattr(_osculation, "MAX_MATCHED", limit)
    assert rms_error(hermite([UNIFORM] * 3, SparseGrid(level=1, rule=rule), power(2)), power(2)) < 1e-12
    assert rms_error(hermite([UNIFORM] * 2, SparseGrid(level=2, rule=rule), power(5)), power(5)) < 1e-11
    design = SparseGrid(level=3, rule=rule)
    lagrange = StochasticCollocation([UNIFORM] * 3, design=design).fit_model(WAVE)
    assert rms_error(hermite([UNIFORM] * 3, design), WAVE) < rms_error(lagrange, WAVE) / 10


def test_rosenbrock_is_exact_on_thirteen_nodes():
    problem = problems.rosenbrock("uniform")
    fit = hermite(problem.inputs, SparseGrid(level=2, rule="clenshaw_curtis"), problem.simulator())
    assert fit.n_evaluations_ == 13
    assert_allclose([fit.mean(), fit.std()], [problem.mean, problem.std])


@pytest.mark.doubted
def test_several_outputs_with_discrete_and_fixed_inputs():
    def model(X):
        return np.column_stack([X[:, 0] ** 2 + X[:, 0] * X[:, 1], X[:, 2] * X[:, 1] ** 3])

    def gradient(X):  # nothing is known of derivatives in the first and last input
        return np.column_stack([X[:, 0], 3 * X[:, 2] * X[:, 1] ** 2])[:, :, None] * [0, 1, 0]

    for design in TensorGrid(n_nodes=[3, 2, 1]), SparseGrid(level=2, rule="leja"):
        fit = hermite([stats.randint(1, 4), stats.uniform(), 2.0], design, Simulator(model, gradient=gradient))
        assert_allclose([fit.mean(), fit.var()], [[17 / 3, 1 / 2], [127 / 9, 9 / 28]])


@pytest.mark.parametrize(("marginal", "n"), [(NORMAL, 11), (NORMAL, 19), (stats.expon(), 11)])
def test_divergence_is_reported(marginal, n):
    model = ridge(lambda t: np.sqrt(1 + t**2), lambda t: t / np.sqrt(1 + t**2))
    with pytest.warns(AccuracyWarning, match="seems to diverge"):
        assert hermite([marginal], TensorGrid(n_nodes=n), model).error_estimate_ > 0.1


def test_only_discrete_inputs_give_lagranges_interpolant():
    fit = hermite([stats.randint(-1, 2)] * 2, SparseGrid(level=2, rule="leja"), power(1))
    assert_allclose([fit.mean(), fit.var()], [0.3, 1.49 * 2 / 3])


@pytest.mark.parametrize(
    ("inputs", "design", "message"),
    [
        ([UNIFORM], TensorGrid(n_nodes=33, rule="equidistant"), "lost in rounding"),
        (Inputs([stats.t(9)], basis="native"), TensorGrid(n_nodes=3), "needs degree 5 in input 'x0'"),
    ],
)
def test_bad_requests_are_refused_before_any_run(inputs, design, message):
    simulator = power(1)
    with pytest.raises(ValueError, match=message):
        hermite(inputs, design, simulator)
    assert simulator.n_evaluations_ == 0
