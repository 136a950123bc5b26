"""The surrogate that chooses its own method."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, PoissonRegressor
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import skuq
from skuq import AccuracyWarning, AutoSurrogate, DataWarning, Inputs, Kriging, PolynomialChaos, Simulator
from skuq.surrogates import get_result

BOX = Inputs({"a": stats.uniform(1, 2), "b": stats.uniform(1, 2)})
X = BOX.sample(40, random_state=0)
NEW = BOX.sample(1000, random_state=1)


def error_of(surrogate, X, y):
    return np.mean(np.square(surrogate.predict(X) - y), axis=0) / y.var(axis=0)


def plane(X):
    return 3 * X[:, 0] + 4 * X[:, 1]


def mixed(X):
    """A polynomial, a power law, a peak and a constant."""
    a, b = X.T
    return np.c_[a * b, a**2.5 / b**3.5, 1 / (1 + 4 * (a - 2) ** 2 + (b - a) ** 2) + b / 9, 0 * a + 7]


@pytest.fixture(scope="module")
def auto():
    return AutoSurrogate(BOX).fit(X, pd.DataFrame(mixed(X), columns=["product", "power", "peak", "constant"]))


def test_each_output_gets_its_own_method(auto):
    assert_allclose(auto.predict(NEW)[:, [0, 1, 3]], mixed(NEW)[:, [0, 1, 3]], rtol=1e-8)
    assert np.mean(np.square(auto.predict(NEW) - mixed(NEW))[:, 2]) < 0.01 * mixed(NEW)[:, 2].var()
    assert_allclose(auto.predict_gradient(NEW)[:, 1], mixed(NEW)[:, [1]] * [2.5, -3.5] / NEW, rtol=1e-6)
    board = auto.leaderboard_
    assert_allclose(board.groupby("output")["weight"].sum(), 1)
    winner = board[board["output"] == "power"].iloc[0]
    assert (winner["variables"], winner["transform"], winner["weight"]) == ("logarithms", "log(y)", 1)
    assert board[board["output"] == "product"]["note"].tolist() == ["", *["not tried: another is exact"] * 2]


def test_an_expansion_that_wins_keeps_its_exact_statistics():
    auto = AutoSurrogate(BOX).fit_model(lambda X: np.c_[plane(X), X[:, 0] * X[:, 1]])
    assert_allclose(auto.mean(), [14, 4], rtol=1e-13)
    assert_allclose(auto.sobol_indices().first_order[0], [0.36, 0.64], rtol=1e-12)
    assert "100% chaos" in repr(auto.summary())


def test_drawn_fits_spread_as_the_error_model_says(auto):
    result = get_result(auto)
    points = BOX.to_standard(NEW[:20])
    draws = [result.error.draw(result.response(), seed).evaluator(20)(points) for seed in range(60)]
    spread = np.sqrt(np.mean(np.square(draws - auto.predict(NEW[:20])), axis=(0, 1)))
    stated = np.sqrt(np.mean(np.square(result.error.std(result.response(), points)), axis=0))
    assert_allclose(spread, stated, rtol=0.4, atol=1e-9)


def test_trees_win_on_steps_and_are_saved(tmp_path):
    def steps(X):
        return np.floor(2 * X[:, 0]) % 2 + (X[:, 1] > 2.2)

    table = BOX.sample(200, random_state=2)
    auto = AutoSurrogate(BOX, candidates=[PolynomialChaos(degree=3), "trees"]).fit(table, steps(table))
    assert auto.leaderboard_["candidate"][0] == "trees"
    assert error_of(auto, NEW, steps(NEW)) < 0.1
    skuq.save(auto, tmp_path / "auto.skuq")
    loaded = skuq.load(tmp_path / "auto.skuq")
    assert_array_equal(loaded.predict(NEW), auto.predict(NEW))
    pd.testing.assert_frame_equal(loaded.leaderboard_, auto.leaderboard_)


def test_hopeless_trees_are_dropped_early():
    board = (
        AutoSurrogate(BOX, candidates=[PolynomialChaos(degree=4), "trees"]).fit(X, np.sin(X.sum(axis=1))).leaderboard_
    )
    assert board["note"].tolist() == ["", "dropped early: far behind"]


def test_repeated_noisy_runs_do_not_flatter_the_error():
    rng = np.random.default_rng(0)
    table = np.tile(X, (4, 1))
    auto = AutoSurrogate(BOX).fit(table, plane(table) + rng.normal(0, 0.5, len(table)))
    new_runs = plane(NEW) + rng.normal(0, 0.5, len(NEW))
    assert auto.error_estimate_ == pytest.approx(error_of(auto, NEW, new_runs), rel=0.35)
    low, high = auto.predict_interval(NEW, confidence=0.9).T
    assert np.mean((low < new_runs) & (new_runs < high)) == pytest.approx(0.9, abs=0.06)


def test_any_regressor_gains_statistics(tmp_path):
    by_name = make_pipeline(make_column_transformer(("passthrough", ["b", "a"])), LinearRegression())
    auto = AutoSurrogate(BOX, candidates={"line": by_name}).fit(X, plane(X))
    assert_allclose([auto.mean(), auto.var(), auto.quantile(0.5)], [14, 25 / 3, 14], rtol=1e-3)
    assert_allclose(auto.sobol_indices().total_order, [0.36, 0.64], atol=5e-3)
    forest = AutoSurrogate(BOX, candidates=[RandomForestRegressor(3)]).fit(X, plane(X))
    with pytest.raises(TypeError, match=r"RandomForestRegressor.*joblib"):
        skuq.save(forest, tmp_path / "forest.skuq")


def test_a_candidate_that_fails_is_reported():
    with pytest.warns(AccuracyWarning, match="'PoissonRegressor' failed"):
        auto = AutoSurrogate(BOX, candidates=[PoissonRegressor(), LinearRegression()]).fit(X, -plane(X))
    assert_allclose(auto.predict(NEW), -plane(NEW))
    with pytest.raises(ValueError, match="valid range"):
        AutoSurrogate(BOX, candidates=[PoissonRegressor()]).fit(X, -plane(X))


def test_each_output_keeps_its_own_rows():
    y = np.c_[plane(X), np.sin(plane(X) / 3)]
    y[10:, 0] = np.nan
    auto = AutoSurrogate(BOX, candidates=["chaos"], on_nan="drop")
    with pytest.warns(DataWarning, match="30 of 40"):
        auto.fit(X, y)
    assert auto.n_dropped_ == 30
    assert_allclose(auto.predict(NEW)[:, 1], AutoSurrogate(BOX, candidates=["chaos"]).fit(X, y[:, 1]).predict(NEW))


def test_a_field_shares_one_contest():
    def field(X):
        return np.exp(np.outer(X[:, 0] - X[:, 1], np.linspace(0, 3, 20)))

    auto = AutoSurrogate(BOX, candidates=["chaos", "trees"]).fit(X, field(X))
    assert_allclose(auto.predict(NEW), field(NEW), rtol=1e-6)
    assert set(auto.leaderboard_["output"]) == {"all"}


def test_gradients_are_used():
    model = Simulator(lambda X: X[:, 0] ** 3 * X[:, 1] - 9, gradient=lambda X: X[:, [0]] ** 2 * X[:, ::-1] * [3, 1])
    auto = AutoSurrogate(BOX, design=skuq.LatinHypercube(n_samples=10)).fit_model(model)
    assert_allclose(auto.predict(NEW), NEW[:, 0] ** 3 * NEW[:, 1] - 9, atol=1e-8)


@pytest.mark.parametrize(
    ("candidates", "message"),
    [
        ([], "at least one"),
        ("chaos", "a list or a dict"),
        (["forest"], "'chaos', 'kriging', 'trees'"),
        ([LinearRegression], "scikit-learn regressor"),
        ([skuq.MultiElementChaos()], "chooses its own runs"),
        ([Kriging(kernel="cubic")], "kernel must be"),
        ([Kriging([stats.norm()] * 2)], "Leave them out"),
    ],
)
def test_bad_candidates_are_refused_before_any_run(candidates, message):
    with pytest.raises((TypeError, ValueError), match=message):
        AutoSurrogate(BOX, candidates=candidates).fit_model(lambda X: pytest.fail("The model was run."))


@parametrize_with_checks([AutoSurrogate(candidates=(PolynomialChaos(degree=1), LinearRegression()))])
@pytest.mark.filterwarnings("ignore::skuq.SkuqWarning")
def test_estimator_checks(estimator, check):
    check(estimator)
