"""Statistics through scikit-learn's pipelines and target transforms."""

import pickle

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler, MinMaxScaler, RobustScaler, StandardScaler

import skuq
from skuq import (
    Cubature,
    DataWarning,
    DimensionReduction,
    DOptimal,
    Inputs,
    LatinHypercube,
    MonteCarlo,
    MultiElementChaos,
    PolynomialChaos,
    SobolSequence,
    SparseGrid,
    Standardizer,
    StochasticCollocation,
    TensorGrid,
    as_surrogate,
)

NORMALS = Inputs({"a": stats.norm(), "b": stats.norm()})
SHIFTED = Inputs({"a": stats.norm(1, 0.5), "b": stats.norm(0, 1.5)})
CORRELATED = Inputs({"a": stats.norm(), "b": stats.norm()}, correlation=[[1, 0.8], [0.8, 1]])
DESIGNS = [
    TensorGrid(SHIFTED, n_nodes=5),
    SparseGrid(SHIFTED, level=2),
    Cubature(SHIFTED, degree=5),
    DOptimal(SHIFTED, n_samples=20, random_state=0),
    *(kind(SHIFTED, n_samples=20, random_state=0) for kind in (LatinHypercube, SobolSequence, MonteCarlo)),
]
ON_NODES = (TensorGrid, SparseGrid, Cubature)  # in two normal inputs, this cubature rule is a tensor grid
ESTIMATORS = [PolynomialChaos(degree=2), StochasticCollocation(), DimensionReduction(n_nodes=3)]


def parabola(X):
    a, b = np.asarray(X).T
    return a**2 + b


def name_of(value):
    return type(value).__name__


def through(*steps, output="default"):
    """Fit a pipeline to the parabola at the points of its first step."""
    pipe = clone(make_pipeline(*steps)).set_output(transform=output)
    return pipe.fit(None, parabola(clone(steps[0]).generate()))


def assert_has_the_statistics_of_the_parabola(surrogate):
    # With a ~ N(1, 1/4), Var a² = 4 / 4 + 2 / 16.
    assert_allclose([surrogate.mean(), surrogate.var()], [1.25, 1.125 + 2.25])
    assert_allclose(surrogate.sobol_indices().total_order, [1 / 3, 2 / 3])
    assert surrogate.inputs_.names == ("a", "b")


@pytest.mark.filterwarnings("ignore:The surrogate may leave")  # a guess, where the parabola just fits the nodes
@pytest.mark.parametrize("design", DESIGNS, ids=name_of)
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=name_of)
def test_inputs_stated_on_the_design_are_enough(estimator, design):
    if isinstance(estimator, DimensionReduction) and isinstance(design, TensorGrid):
        estimator = DimensionReduction(n_nodes=5)
    for between in ("passthrough", Standardizer(SHIFTED), Standardizer(), StandardScaler()):
        for output in ("default", "pandas"):
            if not isinstance(estimator, PolynomialChaos) and not isinstance(design, ON_NODES):
                with pytest.raises(ValueError, match=r"not the design's .* nodes"):
                    through(design, between, estimator, output=output)
                continue
            pipe = through(design, between, estimator, output=output)
            assert_has_the_statistics_of_the_parabola(pipe[-1])
            assert_allclose(pipe.predict([[2, 1]]), [5])
            assert_allclose(as_surrogate(pipe).predict([[2, 1]]), [5])


def test_elements_in_a_pipeline_have_the_stated_inputs():
    pipe = through(DESIGNS[3], StandardScaler(), MultiElementChaos(degree=2, probability=0.9))
    # P(a² + b > y) by Gauss-Hermite quadrature in a.
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    beyond = weights @ stats.norm.sf(pipe[-1].quantile_ - (1 + z / 2) ** 2, scale=1.5) / weights.sum()
    assert beyond == pytest.approx(0.1, rel=1e-2)
    assert_allclose(as_surrogate(pipe).predict([[2, 1]]), [5])


@pytest.mark.parametrize(
    "steps",
    [
        (TensorGrid(NORMALS, n_nodes=5), StochasticCollocation()),
        (SparseGrid(NORMALS, level=3), PolynomialChaos()),
        (DOptimal(NORMALS, n_samples=30, random_state=0), PolynomialChaos()),
    ],
)
def test_nodes_are_not_taken_for_a_sample(steps):
    fit = through(*steps)[-1]
    assert_allclose([fit.mean(), fit.var()], [1, 3])
    assert fit.inputs is None


@pytest.mark.parametrize("design", DESIGNS[:2], ids=name_of)
def test_nodes_without_their_design_get_a_warning(design):
    X = clone(design).generate()
    fit = PolynomialChaos(degree=2).fit(X, parabola(X))
    with pytest.warns(DataWarning, match="look like the nodes of a design"):
        fit.mean()


def test_a_factorial_experiment_gets_none():
    X = np.array([(a, b) for a in (0.1, 0.25, 1) for b in np.linspace(0, 1, 4)])
    assert PolynomialChaos(degree=2).fit(X, parabola(X)).mean() == pytest.approx(parabola(X).mean())


@pytest.mark.parametrize("scaler", [MinMaxScaler(), MaxAbsScaler(), RobustScaler(), StandardScaler(with_mean=False)])
def test_every_linear_scaler_is_undone(scaler):
    pipe = through(DESIGNS[0], make_pipeline(Standardizer(SHIFTED), scaler), StochasticCollocation())
    assert_has_the_statistics_of_the_parabola(pickle.loads(pickle.dumps(pipe))[-1])


def test_nodes_on_the_bounds_survive_a_scaler():
    inputs = Inputs({"a": stats.uniform(0.1, 0.6), "b": stats.uniform(0.3, 0.4)}, basis="uniform")
    pipe = through(SparseGrid(inputs, rule="clenshaw_curtis"), StandardScaler(), StochasticCollocation())
    assert pipe[-1].mean() == pytest.approx(0.16 + 0.03 + 0.5)


def test_inputs_stated_on_both_sides_of_a_standardizer_are_physical(tmp_path):
    X = SHIFTED.sample(20, random_state=0)
    pipe = make_pipeline(Standardizer(SHIFTED), PolynomialChaos(SHIFTED, degree=1)).fit(X, X.sum(axis=1))
    skuq.save(pipe, tmp_path / "pipe.skuq")
    pipe = skuq.load(tmp_path / "pipe.skuq")
    assert_allclose([pipe[-1].mean(), pipe[-1].var()], [1, 2.5])
    assert_allclose(pipe.predict([[2, 1]]), [3])
    assert_allclose(as_surrogate(pipe[-1]).predict([[2, 1]]), [3])
    assert_allclose(pipe[-1].fit(X, X[:, 0]).predict([[2, 1]]), [2])  # alone, it forgets the pipeline


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_the_rows_tell_whether_inputs_come_before_a_scaler_or_after(output):
    inputs = Inputs({"a": stats.norm(100, 2), "b": stats.uniform(0, 1)})
    X = inputs.sample(30, random_state=0, as_frame=True)[["b", "a"]]
    pipe = make_pipeline(StandardScaler(), PolynomialChaos(inputs, degree=1)).set_output(transform=output)
    assert pipe.fit(X, X.a + 2 * X.b)[-1].mean() == pytest.approx(101)
    assert_allclose(as_surrogate(pipe).predict(X), pipe.predict(X))
    pipe = make_pipeline(StandardScaler(), PolynomialChaos(stats.norm(), degree=1)).set_output(transform=output)
    assert pipe.fit(X, X.a)[-1].mean() == pytest.approx(X.a.mean())


def test_it_is_told_if_they_cannot():
    X = SHIFTED.sample(30, random_state=0)
    with pytest.warns(DataWarning, match="A scaler comes before"):
        pipe = make_pipeline(StandardScaler(), PolynomialChaos(SHIFTED, degree=2)).fit(X, parabola(X))
    assert_has_the_statistics_of_the_parabola(pipe[-1])


def test_indices_behind_a_standardizer_are_those_of_the_correlated_inputs():
    X = CORRELATED.sample(20, random_state=0, as_frame=True)
    pipe = make_pipeline(Standardizer(CORRELATED), PolynomialChaos(degree=1)).set_output(transform="pandas")
    indices = pipe.fit(X, X.b)[-1].sobol_indices()
    assert indices.input_names == ("a", "b")
    assert_allclose(indices.total_order, [0, 0.36], atol=1e-12)
    standard = pipe[0].transform(X)
    assert list(standard) == ["a_decorrelated", "b_decorrelated"]
    assert_allclose(pipe[0].inverse_transform(standard), X)
    # Inputs that describe the standard variables are left to do so.
    pipe.set_params(polynomialchaos__inputs=NORMALS).fit(X, X.b)
    assert_allclose(pipe.predict(X), X.b)
    assert_allclose(as_surrogate(pipe).sobol_indices().total_order, [0, 0.36], atol=2e-3)


def test_a_step_that_cannot_be_undone_is_named():
    pipe = through(DESIGNS[3], PCA(), PolynomialChaos(degree=2))
    with pytest.warns(DataWarning, match="PCA changes the columns.*as_surrogate"):
        pipe[-1].mean()
    assert as_surrogate(pipe).mean() == pytest.approx(1.25, rel=1e-4)
    with pytest.warns(DataWarning, match="same inputs as an earlier step, but PCA"):
        through(DESIGNS[3], PCA(), PolynomialChaos(SHIFTED, degree=2))


def test_the_inputs_reach_the_winner_of_a_search_inside_a_pipeline():
    pipe = through(DESIGNS[3], StandardScaler(), GridSearchCV(PolynomialChaos(), {"degree": [1, 2]}, cv=3))
    assert_has_the_statistics_of_the_parabola(as_surrogate(pipe))


@pytest.mark.parametrize("is_transformed", [False, True])
def test_gradients_pass_through_a_transformed_target(is_transformed):
    X = SHIFTED.sample(12, random_state=0)
    y = np.exp(2 + 0.3 * X[:, 0] + 0.2 * X[:, 1])
    gradients = np.outer(np.ones(12) if is_transformed else y, [0.3, 0.2])
    model = TransformedTargetRegressor(PolynomialChaos(SHIFTED, degree=1), func=np.log, inverse_func=np.exp)
    assert_allclose(model.fit(X, y, gradients=gradients).predict([[0, 5]]), np.exp([3]))


@pytest.mark.parametrize("step", [StandardScaler(), Standardizer(CORRELATED)], ids=name_of)
def test_gradients_pass_through_a_scaler(step):
    X = CORRELATED.sample(8, random_state=0) * [1, 4]
    gradients = np.c_[2 * X[:, 0], np.ones(8)]
    pipe = make_pipeline(step, PolynomialChaos(degree=2)).fit(X, parabola(X), polynomialchaos__gradients=gradients)
    assert_allclose(pipe.predict([[2, 1]]), [5])


def test_derivatives_that_cannot_be_transformed_are_told_of():
    X = SHIFTED.sample(12, random_state=0)
    model = TransformedTargetRegressor(PolynomialChaos(SHIFTED, degree=1), func=np.log, inverse_func=np.exp)
    with pytest.warns(DataWarning, match="used as they are, although TransformedTargetRegressor"):
        model.fit(X, np.exp(X[:, 0]), gradients=np.tile([1, 0], (12, 1)), hessians=np.zeros((12, 2, 2)))


def test_predict_runs_where_processes_are_preferred():
    fit = PolynomialChaos(NORMALS, degree=2, n_jobs=2).fit_model(parabola)
    X = np.random.default_rng(0).normal(size=(300_000, 2))
    with parallel_config(prefer="processes"):
        assert_allclose(fit.predict(X), parabola(X), atol=1e-9)


def test_a_reliability_method_takes_a_pipeline_or_its_last_step():
    X = SHIFTED.sample(20, random_state=0)
    pipe = make_pipeline(Standardizer(SHIFTED), PolynomialChaos(degree=1)).fit(X, X.sum(axis=1))
    for model in (pipe, pipe[-1]):
        assert skuq.reliability.form(model, None, -2).beta == pytest.approx(3 / np.sqrt(2.5))
