"""Tables as people really hand them over: each gets the right answer, an error or a warning."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skuq
from skuq import (
    AccuracyWarning,
    DataWarning,
    Inputs,
    LatinHypercube,
    PolynomialChaos,
    SparseGrid,
    StochasticCollocation,
    TensorGrid,
)

INPUTS = Inputs({"a": stats.uniform(0, 2), "b": stats.norm(1, 0.5)})
X = INPUTS.sample(40, random_state=0)
FRAME = pd.DataFrame(X, columns=["a", "b"])


def model(X):
    return X[:, 0] ** 2 + X[:, 0] * X[:, 1]


GAPS = {
    "every run has it at 1": X * [1, 0] + [0, 1],
    "only at 0 and 2": np.c_[2 * (X[:, 0] > 1), X[:, 1]],
    r"span only 10%": X * [0.1, 1],
    "check the units": X * [1, 1000],
    "move together": X[:, [0, 0]],
    "one input at a time": np.where(np.arange(40)[:, None] % 2 == [0, 1], X, 1),
}


@pytest.mark.parametrize("message", GAPS)
def test_statistics_warn_if_the_runs_do_not_explore_the_inputs(message, tmp_path):
    runs = GAPS[message]
    pce = PolynomialChaos(INPUTS).fit(runs, model(runs))
    assert_allclose(pce.predict(runs), model(runs), atol=1e-8)  # which is sound, and does not warn
    skuq.save(pce, tmp_path / "pce.skuq")
    for statistic in (pce.mean, pce.sobol_indices, skuq.load(tmp_path / "pce.skuq").var):
        with pytest.warns(DataWarning, match=message):
            statistic()
    assert_allclose(pce.fit(X, model(X)).mean(), 7 / 3)


def test_a_rare_value_that_no_run_has():
    pce = PolynomialChaos([stats.bernoulli(1e-4), stats.norm()]).fit_model(lambda X: 1e4 * X[:, 0] + X[:, 1])
    with pytest.warns(DataWarning, match="'x0'.*every run has it at 0"):
        pce.mean()


def test_two_levels_are_enough_for_a_linear_fit():
    corners = np.array([[0, 0], [0, 2], [2, 0], [2, 2]])
    assert_allclose(PolynomialChaos(INPUTS, degree=1).fit(corners, corners.sum(axis=1)).var(), 1 / 3 + 1 / 4)


def test_small_random_samples_raise_no_false_alarm():
    for seed in range(100):
        runs = INPUTS.sample(4 + seed % 12, random_state=seed)
        assert_allclose(PolynomialChaos(INPUTS, degree=1, solver="lstsq").fit(runs, runs.sum(axis=1)).mean(), 2)


@pytest.mark.doubted
def test_the_spread_of_a_poor_fit_comes_with_a_warning():
    pce = PolynomialChaos(INPUTS, degree=1).fit(X, np.square(X[:, 0] - 1))
    assert_allclose(pce.mean(), 1 / 3, atol=0.15)
    for statistic in (pce.var, pce.moments, lambda: pce.quantile(0.5, n_samples=64), lambda: pce.reliability_index(0)):
        with pytest.warns(AccuracyWarning, match="unexplained"):
            statistic()


@pytest.mark.parametrize("seed", [2, 3])
@pytest.mark.parametrize(("curve", "tolerance"), [(np.tanh, 0.01), (lambda x: 1 / (1 + x**2), 0.2)])
def test_a_response_that_levels_off_keeps_its_variance(curve, tolerance, seed):
    exact = 2 * (stats.norm.expect(lambda x: curve(x) ** 2) - stats.norm.expect(curve) ** 2)
    pce = PolynomialChaos([stats.norm()] * 2, design=LatinHypercube(n_samples=200, random_state=seed))
    coef = pce.fit_model(lambda X: curve(X).sum(axis=1)).coef_
    assert_allclose(coef[1:] @ coef[1:], exact, rtol=tolerance)


def test_masked_results_count_as_failed():
    y = np.ma.masked_equal(np.r_[-999, model(X[1:])], -999)
    with pytest.raises(ValueError, match=r"at rows 0\."):
        PolynomialChaos(INPUTS).fit(X, y)
    with pytest.raises(ValueError, match="NaN or infinity in 'b', at rows 3"):
        PolynomialChaos(INPUTS).fit(np.ma.masked_equal(X, X[3, 1]), model(X))


def test_an_array_after_a_frame_in_another_order():
    pce = PolynomialChaos(INPUTS).fit(FRAME[["b", "a"]], model(X))
    assert_allclose(pce.predict(FRAME[["b", "a"]]), model(X))
    with pytest.warns(DataWarning, match="read in the inputs' order, 'a', 'b'"):
        assert_allclose(pce.predict(X), model(X))
    assert_allclose(pce.fit(FRAME, model(X)).predict(X), model(X))


def test_results_sorted_apart_from_their_points():
    with pytest.warns(DataWarning, match="paired by position"):
        PolynomialChaos(INPUTS, degree=1).fit(FRAME, pd.Series(model(X)).sort_values())
    shuffled = FRAME.sample(frac=1, random_state=0)
    assert_allclose(PolynomialChaos(INPUTS).fit(shuffled, pd.Series(model(shuffled.to_numpy()))).mean(), 7 / 3)


def test_score_matches_outputs_by_name():
    Y = pd.DataFrame({"u": model(X), "v": X[:, 1]})
    pce = PolynomialChaos(INPUTS, degree=2).fit(X, Y)
    assert_allclose([pce.score(X, Y[["v", "u"]]), pce.score(X, Y.to_numpy()), pce.fit(X, Y.to_numpy()).score(X, Y)], 1)
    with pytest.raises(ValueError, match="missing: 'v'; unknown: 'w'"):
        pce.fit(X, Y).score(X, Y.rename(columns={"v": "w"}))


@pytest.mark.parametrize("inputs", [INPUTS, None])
def test_text_in_a_table_is_named(inputs):
    table = pd.read_csv(io.StringIO("a;b;y\n1;0,5;2\n2;1;failed"), sep=";")
    with pytest.raises(ValueError, match=r"column 'b' has '0,5' at row 0.*decimal=','"):
        PolynomialChaos(inputs).fit(table[["a", "b"]], [1, 2])
    with pytest.raises(ValueError, match="column 'y' has 'failed' at row 1"):
        PolynomialChaos(inputs).fit(X[:2], table["y"])


def test_results_whose_squares_underflow():
    with pytest.warns(DataWarning, match="Rescale"):
        pce = PolynomialChaos(INPUTS).fit(X, 1e-200 * model(X))
    assert_allclose(pce.mean(), 7e-200 / 3)
    assert_allclose(PolynomialChaos(INPUTS).fit(X, np.outer(model(X), [1, 1e-200])).mean(), [7 / 3, 7e-200 / 3])


def test_a_file_read_with_the_wrong_separator():
    table = pd.read_csv(io.StringIO("a;b;y\n1;1;2"))
    with pytest.raises(ValueError, match="check the separator"):
        PolynomialChaos(INPUTS).fit(table.iloc[:, :-1], table.iloc[:, -1])


def test_an_unseeded_design_takes_the_estimators_seed():
    pce, simulator = PolynomialChaos(INPUTS, degree=2, design=LatinHypercube(n_samples=20)), skuq.Simulator(model)
    simulator(pce.design_points())
    pce.fit_model(simulator)
    assert simulator.n_evaluations_ == 20
    assert pce.design.random_state is None
    assert not np.array_equal(pce.design_points(), pce.set_params(random_state=1).design_points())


def test_a_count_in_place_of_the_inputs():
    with pytest.raises(TypeError, match="n_samples="):
        LatinHypercube(50).generate()


@pytest.mark.parametrize("estimator", [PolynomialChaos, StochasticCollocation])
def test_probabilities_at_the_values_of_a_discrete_output(estimator):
    fit = estimator([stats.uniform(), stats.randint(0, 4)]).fit_model(lambda X: X[:, 1])
    assert_allclose(fit.cdf([0, 1, 2], n_samples=2**16), [0.25, 0.5, 0.75], atol=1e-3)
    assert fit.sf(3, n_samples=2**16) == 0


@pytest.mark.parametrize("law", [stats.beta(0.1, 0.1), stats.powerlaw(0.1), stats.arcsine()])
def test_mass_at_a_pole_is_kept(law):
    spline = StochasticCollocation([law], design=SparseGrid(level=3, rule="equidistant"), interpolant="linear")
    spline.fit_model(lambda X: X[:, 0])
    assert_allclose([spline.mean(), spline.var()], law.stats(), rtol=1e-6)


def test_the_kept_nodes_of_a_grid_judge_their_error_by_the_highest_terms():
    pce = PolynomialChaos(INPUTS, design=TensorGrid(n_nodes=4, keep=10)).fit_model(model)
    assert pce.error_estimate_ < 1e-20


def test_a_polynomial_that_just_fits_its_grid_is_told_how_to_check():
    def fit(n_nodes):
        grid = StochasticCollocation([stats.uniform(-1, 2)] * 2, design=TensorGrid(n_nodes=n_nodes))
        return grid.fit_model(lambda X: X[:, 0] + 2 * X[:, 1] ** 2)

    with pytest.warns(AccuracyWarning, match="One more level or node"):
        fit(3).sobol_indices()
    assert_allclose(fit(5).sobol_indices().first_order, [15 / 31, 16 / 31])
