"""Collocation, projection and dimension reduction."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import skuq
from skuq import (
    AccuracyWarning,
    Cubature,
    DataWarning,
    DimensionReduction,
    Inputs,
    LatinHypercube,
    PolynomialChaos,
    SparseGrid,
    StochasticCollocation,
    TensorGrid,
    problems,
)

NORMAL, UNIFORM = stats.norm(), stats.uniform(-1, 2)
NAMED = Inputs(
    {
        "load": stats.gumbel_r(1013, 558),
        "width": stats.uniform(1e-3, 2e-3),
        "g": 9.81,
        "E": stats.lognorm(0.1, scale=2e11),
    }
)
LINKED = Inputs([stats.norm(5, 1), stats.lognorm(0.2), stats.gamma(3)], correlation=0.4 + 0.6 * np.eye(3))
ON_GRIDS = [
    StochasticCollocation(design=SparseGrid(level=3)),
    PolynomialChaos(design=SparseGrid(level=3)),
    PolynomialChaos(design=TensorGrid(n_nodes=4)),
    DimensionReduction(order=2),
]


def smooth(X):
    return np.exp(np.sin(X).sum(axis=1) / 3)


def ratio(X):
    return X[:, 0] * X[:, 2] / (X[:, 1] * X[:, -1] + 1)


def never(X):
    raise AssertionError("The model must not be run.")


def through_a_file(X, form="%.6g"):
    return pd.read_csv(io.StringIO(pd.DataFrame(X).to_csv(index=False, float_format=form)))


# The mathematics


@pytest.mark.parametrize(
    "design",
    [TensorGrid(n_nodes=[2, 4, 3]), SparseGrid(level=3, rule="leja", anisotropy=[3, 2, 1])]
    + [SparseGrid(level=3, rule=rule) for rule in ("clenshaw_curtis", "nested", "equidistant")],
)
def test_collocation_interpolates(design):
    sc = StochasticCollocation([UNIFORM, stats.beta(2, 3), UNIFORM], design=design).fit_model(smooth)
    assert_allclose(sc.predict(sc.design_points()), smooth(sc.design_points()), rtol=1e-12)


@pytest.mark.parametrize("design", [TensorGrid(n_nodes=4), SparseGrid(level=3)])
@pytest.mark.doubted
def test_projection_equals_collocation_on_gauss_nodes(design):
    inputs = [NORMAL, UNIFORM, stats.gamma(2)]
    pce = PolynomialChaos(inputs, design=design).fit_model(smooth)
    X = pce.inputs_.sample(20, random_state=0)
    assert_allclose(pce.predict(X), StochasticCollocation(inputs, design=design).fit_model(smooth).predict(X))
    assert pce.solver_ == "projection"
    assert pce.mean() == pytest.approx(pce.moments("quadrature").mean, rel=1e-13)


def test_tensor_projection_is_the_weighted_sum():
    design = TensorGrid([UNIFORM] * 2, n_nodes=9, rule="clenshaw_curtis").fit()
    pce = PolynomialChaos(design=design, degree=3).fit_model(smooth)
    features = skuq.ChaosFeatures(design.inputs, degree=3).fit_transform(design.points_)
    assert_allclose(pce.coef_, features.T @ (design.weights_ * smooth(design.points_)), atol=1e-14)
    assert len(pce.set_params(truncation="tensor").fit_model(smooth).coef_) == 16


@pytest.mark.parametrize("estimator", [StochasticCollocation, PolynomialChaos])
@pytest.mark.doubted
def test_sparse_projection_does_not_alias(estimator):
    fit = estimator([UNIFORM] * 2, design=SparseGrid(rule="clenshaw_curtis")).fit_model(lambda X: X[:, 0] ** 2)
    assert fit.var() == pytest.approx(4 / 45)
    assert np.abs(fit.coef_[fit.multi_indices_[:, 1] > 0]).max() < 1e-14


@pytest.mark.doubted
def test_a_negative_quadrature_variance_is_reported():
    sc = StochasticCollocation([NORMAL] * 5, design=SparseGrid(level=1, growth="slow"))
    sc.fit_model(lambda X: (X**2).sum(axis=1))
    assert sc.var() >= 0
    with pytest.warns(AccuracyWarning, match="negative variance, -20.*method='auto'"):
        assert np.isnan(sc.moments("quadrature").variance)
    assert sc.set_params(design__level=2).fit_model(lambda X: (X**2).sum(axis=1)).var() == pytest.approx(10)


@pytest.mark.parametrize(
    ("options", "resolved"),
    [
        ({"design": TensorGrid(n_nodes=3), "degree": 5}, 2),
        ({"design": SparseGrid(level=2), "degree": 4}, 3),
        ({"design": SparseGrid(level=2), "degree": 3, "truncation": "tensor"}, 2),
        ({"design": Cubature(degree=3), "degree": 2}, 1),
    ],
)
def test_a_degree_that_the_design_cannot_resolve(options, resolved):
    pce = PolynomialChaos([NORMAL] * 2, **options)
    with pytest.warns(AccuracyWarning, match=f"can resolve degree {resolved}\\."):
        assert pce.fit_model(lambda X: X[:, 0]).var() == pytest.approx(1)
    pce.set_params(degree=resolved).fit_model(lambda X: X[:, 0])


def test_terms_left_out_count_as_error():
    pce = PolynomialChaos([UNIFORM] * 2, degree=1, design=TensorGrid(n_nodes=5))
    assert pce.fit_model(lambda X: X[:, 0] + X[:, 1] ** 2).error_estimate_ == pytest.approx(4 / 19)


@pytest.mark.parametrize("design", [Cubature(degree=5), TensorGrid(keep=10), TensorGrid(keep=15)])
@pytest.mark.doubted
def test_a_quadratic_from_few_runs(design):
    pce = PolynomialChaos([NORMAL] * 3, design=design).fit_model(lambda X: X[:, 0] * X[:, 1] + X[:, 2] ** 2)
    assert_allclose([pce.mean(), pce.var()], [1, 3])
    assert pce.n_evaluations_ < 20


@pytest.mark.parametrize("problem", [problems.piston(), problems.gerstner_product(2), problems.ishigami()])
def test_the_error_estimate_has_the_right_size(problem):
    sc = StochasticCollocation(problem.inputs, design=SparseGrid(level=3)).fit_model(problem.model)
    X = problem.inputs.sample(5000, random_state=0)
    assert 0.05 < sc.error_estimate_ / (1 - sc.score(X, problem.model(X))) < 20


def test_an_off_centre_input():
    pce = PolynomialChaos([stats.norm(10, 0.1)], degree=6, design=TensorGrid(n_nodes=7)).fit_model(lambda X: X[:, 0])
    assert_allclose([pce.mean(), pce.std()], [10, 0.1], rtol=1e-12)


@pytest.mark.parametrize("estimator", ON_GRIDS)
def test_discrete_fixed_and_constant(estimator):
    def model(X):
        assert set(X[:, 0]) <= {1, 2, 3}
        return np.column_stack([X[:, 0] ** 2 + X[:, 0] * X[:, 1], np.full(len(X), 1234.567)])

    fit = clone(estimator).set_params(inputs=[stats.randint(1, 4), stats.uniform(), 1.5]).fit_model(model)
    assert_allclose(fit.mean(), [17 / 3, 1234.567])
    assert_allclose(fit.var(), [127 / 9, 0], atol=0)
    assert_allclose(fit.error_estimate_, 0, atol=1e-20)
    with pytest.warns(AccuracyWarning, match="constant"):
        assert_allclose(fit.sobol_indices().first_order[0], [0.97244094, 0.02362205, 0], atol=1e-8)


def test_many_outputs():
    t = np.linspace(0, 1, 800)
    sc = StochasticCollocation([UNIFORM] * 6, design=SparseGrid(level=4)).fit_model(lambda X: X[:, :1] + t * X[:, 1:2])
    assert_allclose(sc.var(), (1 + t**2) / 3)


def test_many_equidistant_nodes_are_doubted():
    with pytest.warns(AccuracyWarning, match="'x0' magnifies"):
        StochasticCollocation([UNIFORM], design=TensorGrid(n_nodes=65, rule="equidistant")).fit_model(smooth)


def test_the_largest_genz_keister_rule_stays_stable():
    sc = StochasticCollocation([NORMAL], design=SparseGrid(level=4, rule="nested"))
    expected = NORMAL.expect(lambda x: np.arctan(x) ** 2)
    assert sc.fit_model(lambda X: np.arctan(X[:, 0])).var() == pytest.approx(expected, rel=1e-3)


def test_clenshaw_curtis_nodes_under_a_peaked_measure():
    design = TensorGrid([stats.beta(30, 30)], n_nodes=129, rule="clenshaw_curtis")
    assert StochasticCollocation(design=design).fit_model(lambda X: X[:, 0]).var() == pytest.approx(1 / 244, rel=1e-12)


@pytest.mark.doubted
def test_dimension_reduction_in_many_inputs():
    udr = DimensionReduction([NORMAL] * 400).fit_model(lambda X: (X**2).sum(axis=1))
    assert udr.n_evaluations_ == 1601
    for method in "auto", "quadrature":
        moments = udr.moments(method)
        assert_allclose(
            [moments.mean, moments.variance, moments.skewness, moments.kurtosis - 3], stats.chi2(400).stats("mvsk")
        )


@pytest.mark.parametrize("order", [1, 2])
def test_dimension_reduction_sums_its_cuts_over_the_whole_grid(order):
    inputs = [NORMAL, stats.gamma(3), UNIFORM, stats.beta(2, 5), NORMAL, UNIFORM, UNIFORM]
    cuts = DimensionReduction(inputs, n_nodes=3, order=order).fit_model(smooth)
    whole = StochasticCollocation(inputs, design=TensorGrid(n_nodes=3)).fit_model(cuts.predict)
    assert_allclose(cuts.moments("quadrature").to_frame(), whole.moments("quadrature").to_frame(), rtol=1e-9)


@pytest.mark.doubted
def test_pairs_see_what_single_cuts_miss():
    single, pairs = (
        DimensionReduction([NORMAL] * 4, n_nodes=3, order=order).fit_model(lambda X: X[:, 0] + X[:, 1] * X[:, 3] ** 2)
        for order in (1, 2)
    )
    assert (single.n_evaluations_, pairs.n_evaluations_) == (9, 33)
    assert_allclose([single.var(), pairs.var()], [1, 4])


# Running elsewhere


@pytest.mark.parametrize("inputs", [NAMED, LINKED])
@pytest.mark.parametrize("estimator", ON_GRIDS)
def test_rows_come_back_shuffled_and_rounded(estimator, inputs):
    estimator = clone(estimator).set_params(inputs=inputs)
    X = estimator.design_points(as_frame=True).sample(frac=1, random_state=0)
    expected = clone(estimator).fit_model(ratio)
    back = through_a_file(X).iloc[:, ::-1] if inputs is NAMED else through_a_file(X).to_numpy()
    estimator.fit(back, ratio(X.to_numpy()))
    assert_array_equal(estimator.coef_, expected.coef_)
    assert estimator.moments("quadrature").mean == pytest.approx(expected.mean())


def test_six_decimals_and_single_precision_will_do():
    sc = StochasticCollocation([stats.norm(0, 0.01), UNIFORM], design=SparseGrid(level=4))
    X, expected = sc.design_points(), sc.fit_model(smooth).coef_
    for rounded in X.round(6), X.astype(np.float32):
        assert_array_equal(sc.fit(rounded[::-1], smooth(X)[::-1]).coef_, expected)


@pytest.mark.parametrize("estimator", ON_GRIDS)
def test_each_fault_is_named(estimator):
    estimator = clone(estimator).set_params(inputs={"a": NORMAL, "b": UNIFORM, "c": NORMAL})
    X = estimator.design_points()
    y, moved = smooth(X), X.copy()
    moved[5, 0] += 1e-4
    for rows, values, message in [
        (np.delete(X, [3, 7], axis=0), y[2:], "Missing: 2 of the nodes, numbers 3, 7 "),
        (np.vstack([X, X[4]]), np.r_[y, 0], f"Repeated: 1 of the nodes, in rows 4, {len(X)}\\."),
        (moved, y, "Missing: 1 .* Unknown: rows 5 match no node"),
        (X, np.where(np.arange(len(X)) == 6, np.nan, y), "NaN or infinity in their results, at rows 6. Repeat"),
        (np.where(moved == X, X, np.nan), y, "NaN or infinity in 'a', at rows 5"),
    ]:
        with pytest.raises(ValueError, match=message):
            estimator.fit(rows, values)


@pytest.mark.parametrize(("narrow", "form"), [(stats.norm(1e6, 0.1), "%.6g"), (stats.norm(0, 1e-9), "%.6f")])
def test_rounding_that_merges_nodes(narrow, form):
    sc = StochasticCollocation({"wide": NORMAL, "narrow": narrow}, design=SparseGrid())
    X = sc.design_points(as_frame=True)
    with pytest.raises(ValueError, match="ambiguous: in 'narrow'"):
        sc.fit(through_a_file(X, form), X["narrow"])
    assert sc.fit(X[::-1], X["narrow"][::-1]).std() == pytest.approx(narrow.std())


def test_rounding_that_moves_nodes():
    sc = StochasticCollocation([stats.norm(1000, 0.02)], design=TensorGrid(n_nodes=3))
    X = sc.design_points()
    with pytest.warns(DataWarning, match="moved input 'x0'"):
        sc.fit(through_a_file(X).to_numpy(), X[:, 0])


@pytest.mark.parametrize(
    "estimator",
    [
        StochasticCollocation(design=SparseGrid(level=4, rule="nested"), on_missing="regress"),
        PolynomialChaos(design=SparseGrid(level=4), on_nan="drop"),
        PolynomialChaos(design=Cubature(degree=5), on_nan="drop", degree=1),
        DimensionReduction(on_missing="regress"),
    ],
)
def test_failed_runs_can_be_left_out(estimator):
    estimator = clone(estimator).set_params(inputs=[stats.uniform()] * 2)
    with pytest.warns(DataWarning, match=" of "):
        estimator.fit_model(lambda X: np.where(X[:, 0] > 0.8, np.nan, X.sum(axis=1)))
    assert_allclose([estimator.mean(), estimator.var()], [1, 1 / 6])
    with pytest.raises(ValueError, match="needs every run"):
        estimator.moments("quadrature")


@pytest.mark.doubted
def test_regression_on_rows_that_are_not_nodes():
    problem = problems.rosenbrock()
    X = problem.inputs.sample(40, random_state=0)
    sc = StochasticCollocation(problem.inputs, on_missing="regress").fit(X, problem.model(X))
    assert sc.std() == pytest.approx(1049.955237)


@pytest.mark.parametrize(
    ("design", "estimator"),
    [
        (SparseGrid(LINKED, level=3), StochasticCollocation(LINKED)),
        (TensorGrid(LINKED, n_nodes=[4, 2, 5]), StochasticCollocation(LINKED)),
        (SparseGrid(NAMED, level=4, anisotropy=[2, 1, 1, 1]), StochasticCollocation(NAMED)),
        (SparseGrid(NAMED, level=3, rule="nested"), StochasticCollocation(NAMED)),
        (SparseGrid(NAMED, level=2, growth="exponential"), PolynomialChaos(NAMED)),
        (TensorGrid(NAMED, n_nodes=4, rule="leja"), PolynomialChaos(NAMED, solver="projection")),
        (Cubature(LINKED, degree=5), PolynomialChaos(LINKED, solver="projection")),
    ],
)
def test_a_pipeline_need_not_state_its_grid_twice(design, estimator):
    pipe = make_pipeline(clone(design), clone(estimator)).fit(None, ratio(design.generate()))
    expected = clone(estimator).set_params(design=design).fit_model(ratio)
    X = design.inputs.sample(10, random_state=0)
    assert_allclose(pipe.predict(X), expected.predict(X), rtol=1e-9)


def test_projection_doubts_a_grid_that_it_does_not_know():
    X = TensorGrid([UNIFORM] * 2, n_nodes=9, rule=["gauss", "clenshaw_curtis"]).generate()
    with pytest.warns(AccuracyWarning, match="look like a grid"):
        PolynomialChaos([UNIFORM] * 2, degree=1, solver="projection").fit(X, X[:, 0])


# scikit-learn's conventions


@pytest.mark.parametrize("estimator", ON_GRIDS)
@pytest.mark.doubted
def test_pickling_and_saving(estimator, tmp_path):
    fit = clone(estimator).set_params(inputs=[UNIFORM] * 2).fit_model(lambda X: X[:, 0] + X[:, 1] ** 2)
    skuq.save(fit, tmp_path / "fit.skuq")
    for copy in pickle.loads(pickle.dumps(fit)), skuq.load(tmp_path / "fit.skuq"):
        assert copy.predict([[0.3, 0.4]]) == fit.predict([[0.3, 0.4]])
        assert_allclose([copy.mean(), copy.moments("quadrature").variance], [1 / 3, 19 / 45])


@pytest.mark.filterwarnings("ignore::skuq.SkuqWarning")  # the checks' rows are few, and are no grid
@parametrize_with_checks(
    [StochasticCollocation(on_missing="regress", design=SparseGrid(level=1)), DimensionReduction(on_missing="regress")]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (StochasticCollocation(), "inputs are needed"),
        (StochasticCollocation([NORMAL], design=LatinHypercube()), "TensorGrid or a SparseGrid"),
        (StochasticCollocation([NORMAL], design=TensorGrid(keep=2)), "only part of a grid"),
        (StochasticCollocation([NORMAL], design=SparseGrid([UNIFORM])), "disagree"),
        (StochasticCollocation([NORMAL], interpolant="newton"), "interpolant must be"),
        (StochasticCollocation([NORMAL], interpolant="hermite"), "needs gradients"),
        (StochasticCollocation([NORMAL], interpolant="linear", on_missing="regress"), "needs interpolant='lagrange'"),
        (StochasticCollocation([NORMAL], on_missing="drop"), "on_missing must be"),
        (PolynomialChaos([NORMAL], design=TensorGrid(keep=2), solver="projection"), "only part of a grid"),
        (PolynomialChaos([NORMAL], design=SparseGrid(), degree=-1), "degree must be"),
        (PolynomialChaos([NORMAL] * 32, design=TensorGrid(n_nodes=4)), "too large"),
        (DimensionReduction([NORMAL], order=0), "order must be"),
        (DimensionReduction([NORMAL] * 2, n_nodes=[3]), "n_nodes must be"),
        (DimensionReduction([NORMAL] * 300, order=4), "too large.*Lower order"),
    ],
)
def test_bad_calls(estimator, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit_model(never)
