import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.model_selection import cross_val_score

import skuq
from skuq import Categorical, Inputs, Kriging, PolynomialChaos, Simulator
from skuq.inputs import joint_of
from skuq.simulation import read_runs

SHARES = {"oak": 0.2, "ash": 0.4, "elm": 0.15, "fir": 0.25}
OFFSET = {"oak": 1.0, "ash": -2.0, "elm": 4.0, "fir": 0.5}
SLOPE = {"oak": 3.0, "ash": 1.0, "elm": -2.0, "fir": 2.0}
INPUTS = Inputs({"x": stats.norm(), "wood": Categorical(SHARES)})


def beam(x, wood):
    return OFFSET[wood] + SLOPE[wood] * x


def exact_indices():
    p, a, b = (np.array(list(table.values())) for table in (SHARES, OFFSET, SLOPE))
    parts = np.array([(p @ b) ** 2, p @ a**2 - (p @ a) ** 2])
    interaction = p @ b**2 - (p @ b) ** 2
    return np.array([parts, parts + interaction]) / (parts.sum() + interaction)


def table(n=80):
    X = INPUTS.sample(n, 0, as_frame=True)
    return X, np.array([beam(**row) for row in X.to_dict("records")])


@pytest.mark.parametrize(
    "estimator",
    [
        PolynomialChaos(INPUTS),
        PolynomialChaos(INPUTS, degree=2, design=skuq.DOptimal(random_state=0)),
        PolynomialChaos(INPUTS, design=skuq.TensorGrid(n_nodes=3)),
        skuq.StochasticCollocation(INPUTS, design=skuq.TensorGrid(n_nodes=3)),
        Kriging(INPUTS, design=skuq.LatinHypercube(n_samples=50)),
    ],
    ids=["regression", "optimal", "projection", "collocation", "kriging"],
)
def test_a_factor_has_one_index_and_is_saved(estimator, tmp_path):
    skuq.save(estimator.fit_model(Simulator(beam, call="keywords")), tmp_path / "fit")
    fitted = skuq.load(tmp_path / "fit")
    indices = fitted.sobol_indices()
    np.testing.assert_allclose([indices.first_order, indices.total_order], exact_indices(), atol=1e-3)
    point = pd.DataFrame({"wood": [" elm"], "x": [0.5]})
    np.testing.assert_allclose(fitted.predict(point), [3], rtol=1e-3)
    np.testing.assert_allclose(fitted.predict_gradient(point), [[-2, 0]], rtol=1e-2)
    with pytest.raises(ValueError, match="'wood' has no level 'yew'; its levels are 'oak', 'ash'"):
        fitted.predict(point.assign(wood="yew"))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(2, 100), st.floats(0.3, 5))
def test_contrasts_are_orthonormal_and_all_of_degree_one(n, concentration):
    p = np.random.default_rng(n).dirichlet([concentration] * n) * 0.9 + 0.1 / n
    inputs = Inputs([Categorical({f"level {i}": share for i, share in enumerate(p)})])
    features = skuq.ChaosFeatures(inputs, degree=1).fit().transform(np.arange(n)[:, None])
    np.testing.assert_allclose(features.T * p @ features, np.eye(n), atol=1e-7)


@pytest.mark.parametrize("estimator", [PolynomialChaos, Kriging])
def test_labels_and_their_order_change_nothing_even_in_a_rough_fit(estimator):
    X, y = table(40)
    y = np.abs(y) + np.random.default_rng(0).normal(0, 0.2, len(y))
    renamed = dict(zip(SHARES, "ZAQB", strict=True))
    cases = [(list(SHARES), X), (sorted(renamed.values()), X.assign(wood=X.wood.map(renamed)))]
    fits = [estimator({"x": stats.norm(), "wood": Categorical(labels)}).fit(X, y).predict(X) for labels, X in cases]
    np.testing.assert_allclose(*fits, rtol=1e-9)


@pytest.mark.parametrize("form", [lambda X: X, lambda X: X.astype({"wood": "category"}), pd.DataFrame.to_numpy])
def test_a_column_of_text_is_learnt(form):
    X, y = table()
    pce = PolynomialChaos().fit(form(X), y)
    every_pair = [beam(x, wood) for x in X.x for wood in X.wood]
    np.testing.assert_allclose([pce.mean(), pce.var()], [np.mean(every_pair), np.var(every_pair)])
    assert cross_val_score(PolynomialChaos(degree=2), form(X), y, cv=2).min() > 1 - 1e-9
    assert set(Inputs.from_data(form(X)).sample(200, 0, as_frame=True).iloc[:, 1]) == set(SHARES)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1,5", "2,5", "1,5"], "decimal comma"),
        (["1", "2", "failed"], "'failed' at row 2"),
        (["run a", "run b", "run c"], "only names the runs"),
        (["oak", None, "oak"], "NaN"),
    ],
)
def test_other_text_is_refused(cells, message):
    with pytest.raises(ValueError, match=message):
        PolynomialChaos().fit(pd.DataFrame({"x": [1, 2, 3], "z": cells}), [1, 2, 3])


@pytest.mark.parametrize("estimator", [PolynomialChaos, Kriging])
def test_a_level_that_no_run_has_is_named(estimator):
    X, y = table(40)
    fitted = estimator(INPUTS).fit(X[X.wood != "elm"], y[X.wood != "elm"])
    with pytest.warns(skuq.DataWarning, match="no run has 'elm'"):
        fitted.mean()


def test_numbers_stay_numbers_unless_stated():
    X = pd.DataFrame({"grade": pd.Categorical([304, 316, 410] * 3)})
    y = [5, 1, 7] * 3
    assert not joint_of(PolynomialChaos().fit(X, y).inputs_).factors
    stated = PolynomialChaos({"grade": Categorical([410, "304", 316])}, degree=1).fit(X, y)
    np.testing.assert_allclose(stated.predict([[316], [304]]), [1, 5])


def test_a_store_knows_runs_by_their_labels(tmp_path):
    model = Simulator(beam, call="keywords", store=tmp_path / "runs")
    for labels in (["oak", "ash"], ["ash", "elm", "oak"]):
        inputs = {"x": 1, "wood": Categorical(labels)}
        fitted = skuq.StochasticCollocation(inputs, design=skuq.TensorGrid()).fit_model(model)
        assert fitted.mean() == pytest.approx(np.mean([beam(1, wood) for wood in labels]))
    assert model(pd.DataFrame({"wood": ["elm", "fir"], "x": 1})).tolist() == [2, 2.5]
    assert model.n_evaluations_ == 4
    assert read_runs(tmp_path / "runs").set_index("wood").y.to_dict() == {wood: beam(1, wood) for wood in SHARES}


def test_each_kind_of_model_sees_what_it_can_take():
    seen = {}
    design = skuq.TensorGrid(n_nodes=1)

    def record(X):
        seen[type(X)] = X
        return np.arange(len(X))

    for call in ("batch", "frame"):
        skuq.StochasticCollocation(INPUTS, design=design).fit_model(Simulator(record, call=call))
    assert [list(SHARES)[int(code)] for code in seen[np.ndarray][:, 1]] == seen[pd.DataFrame].wood.tolist()
    with pytest.raises(skuq.SimulationError, match="wood='elm'") as caught:
        PolynomialChaos(INPUTS).fit_model(Simulator(lambda x, wood: 1 / (wood != "elm"), call="keywords"))
    assert caught.value.point[1] == 2


@pytest.mark.skipif(os.name != "posix", reason="needs a shell")
def test_a_program_and_another_surrogate_get_the_labels():
    program = skuq.ExternalModel(["sh", "-c", "printf {wood} | wc -c"], read="stdout.txt")
    grid = skuq.TensorGrid()
    first = PolynomialChaos({"wood": Categorical(["oak", "maple"])}, design=grid).fit_model(program)
    second = PolynomialChaos({"wood": Categorical({"maple": 0.75, "oak": 0.25})}, design=grid).fit_model(first)
    assert [first.mean(), second.mean()] == pytest.approx([4, 4.5])


def test_a_design_is_optimised_over_a_factor():
    from skuq.ouu import BiLevel, Mean, System

    model = Simulator(lambda t, x, wood: (t - OFFSET[wood]) ** 2 + x, call="keywords")
    result = BiLevel(PolynomialChaos(degree=1, design=skuq.LatinHypercube(n_samples=40))).minimize(
        System(model, INPUTS, {"t": (-3, 3)}), Mean("y")
    )
    assert result.x[0] == pytest.approx(sum(SHARES[wood] * OFFSET[wood] for wood in SHARES), abs=1e-3)


@pytest.mark.parametrize(
    "method",
    [
        skuq.StochasticCollocation(INPUTS).fit_model,
        skuq.DimensionReduction(INPUTS).fit_model,
        skuq.MultiElementChaos(INPUTS).fit_model,
        skuq.AdaptiveRefinement(skuq.StochasticCollocation(INPUTS)).fit_model,
        PolynomialChaos(INPUTS, design=skuq.Cubature()).fit_model,
        lambda model: skuq.reliability.form(model, INPUTS, 0, tail="lower"),
    ],
)
def test_a_method_that_needs_an_order_says_so_before_any_run(method):
    with pytest.raises(ValueError, match="'wood'"):
        method(lambda X: pytest.fail("the model was run"))


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        ({"a": 0.5, "b": 0.4}, "sum to 0.9"),
        ({"a": 1.5, "b": -0.5}, "'b' must be a number above 0"),
        (["a", "a"], "distinct"),
        (["1", 1], "distinct"),
        ([], "from 1 to"),
        ("ab", "list of labels"),
        ([None], "A label must"),
    ],
)
def test_bad_levels(levels, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Categorical(levels)


def test_a_factor_cannot_be_correlated():
    with pytest.raises(ValueError, match="'wood': it is categorical"):
        Inputs({"x": stats.norm(), "wood": Categorical(SHARES)}, correlation=[[1, 0.5], [0.5, 1]])
