"""Time series and fields: many outputs, their shape, and functions of them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone

from skuq import (
    AccuracyWarning,
    AdaptiveRefinement,
    DimensionReduction,
    Inputs,
    PolynomialChaos,
    Simulator,
    StochasticCollocation,
    load,
    save,
)

PAIR = Inputs({"a": stats.norm(), "b": stats.norm()})
TIMES = np.linspace(0, 3, 200)
SPREAD = np.hypot(1, TIMES)
X = PAIR.sample(30, random_state=0)


def line(X):
    return X[:, :1] + TIMES * X[:, 1:]


def states(X):
    """Two states at three times: a + t b, and 10 + t a."""
    t = np.arange(1.0, 4.0)
    return np.stack([X[:, :1] + t * X[:, 1:], 10 + t * X[:, :1]], axis=1)


@pytest.fixture(scope="module")
def field():
    return PolynomialChaos(PAIR, degree=1).fit(X, line(X))


def test_one_output_has_no_output_axis_and_no_floor(field):
    assert field.quantile(0.9, output=-1) == pytest.approx(stats.norm.ppf(0.9) * SPREAD[-1], rel=1e-3)
    assert field.cdf([0, 1], output="y0") == pytest.approx(stats.norm.cdf([0, 1]), abs=1e-4)
    assert field.sf(7, output=0) == pytest.approx(stats.norm.sf(7), rel=0.02)
    assert field.pdf(0, output=0) == pytest.approx(stats.norm.pdf(0), rel=0.02)


@pytest.mark.parametrize("z", [1, 3.5, 5.5])
def test_each_output_can_have_its_own_limit(field, z):
    assert field.sf(z * SPREAD, per_output=True) == pytest.approx(np.full(200, stats.norm.sf(z)), rel=0.2)
    assert field.cdf(-z * SPREAD, per_output=True) == pytest.approx(np.full(200, stats.norm.sf(z)), rel=0.2)


def test_a_fields_tiny_probabilities_have_a_floor(field):
    exact = stats.norm.sf(10 / SPREAD)
    found = field.sf(10)
    assert not found[exact < 3e-10].any()
    assert found[exact > 3e-9] == pytest.approx(exact[exact > 3e-9], rel=0.25)
    assert field.cdf(10) == pytest.approx(1 - found, abs=1e-15)


def test_a_fields_tails_have_both_branches_and_do_not_cross():
    t = np.linspace(0, 3, 20)
    pce = PolynomialChaos(PAIR, degree=2).fit_model(lambda X: (X[:, :1] * np.cos(t) + X[:, 1:] * np.sin(t)) ** 2)
    limits = np.array([20, 8.8, 8.7, 8.9, np.inf])
    found = pce.sf(limits)
    assert found == pytest.approx(np.outer(stats.chi2(1).sf(limits), np.ones(20)), rel=0.25)
    assert (np.diff(found[np.argsort(limits)], axis=0) <= 0).all()


def test_named_limits_are_matched_by_name():
    pce = PolynomialChaos(PAIR, degree=1).fit(X, pd.DataFrame({"u": X[:, 0], "v": 5 + X[:, 1]}))
    assert pce.cdf({"v": 5, "u": 1}, per_output=True) == pytest.approx(stats.norm.cdf([1, 0]), abs=1e-3)


def test_aggregated_indices_weight_outputs_by_variance(field):
    whole = field.sobol_indices().aggregate()
    share = 200 / np.sum(SPREAD**2)
    assert whole.first_order == pytest.approx([share, 1 - share])
    assert whole.group("a", total=True) == pytest.approx(share)
    assert field.summary().inputs["total_order"].tolist() == pytest.approx([share, 1 - share], abs=1e-4)


def test_a_constant_output_has_no_weight_in_the_aggregate():
    a, b = X.T
    pce = PolynomialChaos(PAIR, degree=2).fit(X, np.c_[np.ones(30), a, 2 * a * b])
    with pytest.warns(AccuracyWarning, match="constant"):
        whole = pce.sobol_indices().aggregate()
    assert whole.total_order == pytest.approx([1, 0.8])
    assert whole.interactions(2) == pytest.approx({("a", "b"): 0.8})


@pytest.mark.parametrize(
    "estimator",
    [
        PolynomialChaos(PAIR, degree=1),
        StochasticCollocation(PAIR),
        DimensionReduction(PAIR),
        AdaptiveRefinement(StochasticCollocation(PAIR)),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
@pytest.mark.doubted
def test_results_keep_their_states_and_times(estimator, tmp_path):
    save(estimator.fit_model(states), tmp_path / "states.skuq")
    fitted = pickle.loads(pickle.dumps(load(tmp_path / "states.skuq")))
    variance = np.array([[2, 5, 10], [1, 4, 9]])
    assert fitted.predict(X) == pytest.approx(states(X))
    assert fitted.score(X, states(X)) == pytest.approx(1)
    assert fitted.var() == pytest.approx(variance)
    assert fitted.cov()[0, 1, 1, 2] == pytest.approx(3)
    assert fitted.predict_gradient(X)[0, 0, 2] == pytest.approx([1, 3])
    assert fitted.sobol_indices().first_order[0, :, 0] == pytest.approx(1 / variance[0])
    assert fitted.summary().outputs.loc["y1_2", "std"] == pytest.approx(3)
    assert fitted.moments().to_frame().loc["y0_1", "variance"] == pytest.approx(5)


def test_the_distribution_of_states_and_times():
    slopes = np.stack([states(np.eye(2)[[i]])[0] - states(np.zeros((1, 2)))[0] for i in range(2)], axis=-1)
    pce = PolynomialChaos(PAIR, degree=1).fit(X, states(X), gradients=np.broadcast_to(slopes, (30, 2, 3, 2)))
    assert pce.sample(4).shape == (4, 2, 3)
    assert pce.quantile([0.5], n_samples=4096) == pytest.approx(pce.mean()[None], abs=0.05)
    assert pce.sf(13, output=(1, -1)) == pytest.approx(stats.norm.sf(1), abs=1e-3)
    limits = pce.mean() + pce.std()
    assert pce.sf(limits, per_output=True, n_samples=4096) == pytest.approx(np.full((2, 3), 0.1587), abs=0.01)


def test_a_store_keeps_states_and_times(tmp_path):
    Simulator(states, store=tmp_path / "runs.sqlite")(X)
    again = Simulator(states, store=tmp_path / "runs.sqlite")
    assert again(X) == pytest.approx(states(X))
    assert again.n_evaluations_ == 0
    assert again.to_frame()["y1_2"].to_numpy() == pytest.approx(states(X)[:, 1, 2])


def test_a_peak_has_every_statistic():
    peak = PolynomialChaos(PAIR, degree=1).fit(X, X).derive(lambda Y: Y.max(axis=1))
    assert peak.predict(X) == pytest.approx(X.max(axis=1))
    assert peak.mean() == pytest.approx(np.pi**-0.5, abs=1e-4)
    assert peak.var() == pytest.approx(1 - 1 / np.pi, abs=1e-3)
    assert peak.sf(4) == pytest.approx(1 - stats.norm.cdf(4) ** 2, rel=0.02)
    assert np.diff(peak.sobol_indices().total_order) == pytest.approx(0, abs=0.01)
    assert peak.error_estimate_ < 1e-20
    assert clone(peak).fit(X, 2 * X).predict(X) == pytest.approx(2 * X.max(axis=1))


def test_a_derived_surrogate_sees_the_states_and_names_its_outputs():
    pce = PolynomialChaos(PAIR, degree=1).fit_model(states)
    derived = pce.derive(lambda Y: {"end": Y[:, 1, -1], "passes": (Y[:, 0] > 0).any(axis=1)})
    assert derived.output_names_ == ("end", "passes")
    assert derived.quantile(0.5, output="end") == pytest.approx(10, abs=1e-3)
    # Two normals with correlation r are both negative with probability 1/4 + arcsin(r) / 2 pi.
    assert derived.mean()[1] == pytest.approx(0.75 - np.arcsin(4 / 20**0.5) / (2 * np.pi), abs=1e-3)


def test_a_derived_error_is_that_of_the_derived_quantity():
    runs = PAIR.sample(200, random_state=0)
    a, b = runs.T
    pce = PolynomialChaos(PAIR, degree=1).fit(runs, np.c_[10 * a + b**2, 10 * a + b])
    assert pce.error_estimate_.max() < 0.03
    difference = pce.derive(lambda Y: Y[:, 0] - Y[:, 1])  # b**2 - b, of which a plane misses two thirds
    assert difference.error_estimate_ == pytest.approx(2 / 3, abs=0.15)
    with pytest.warns(AccuracyWarning):
        difference.std()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.derive(lambda Y: Y.max(axis=0)), "a row for each run"),
        (lambda s: s.derive(np.max), "a row for each run"),
        (lambda s: s.derive(lambda Y: Y - Y.mean(axis=0)), "depends on the other runs"),
        (lambda s: s.derive(lambda Y: np.where(Y[:, 0] > 0, 1, np.nan)), "NaN or infinity"),
        (lambda s: s.sf([1, 2], per_output=True), r"outputs' shape, \(200,\)"),
        (lambda s: s.quantile(0.5, output=200), "output must be"),
        (lambda s: s.quantile(0.5, output=1.5), "output must be"),
        (lambda s: clone(s).fit(X, np.ones((30, 2, 2, 2))), "runs, states, times"),
    ],
)
def test_bad_calls_name_their_cause(field, call, message):
    with pytest.raises(ValueError, match=message):
        call(field)


def test_numbers_that_label_the_columns_are_the_displays_axis(pyplot, tmp_path):
    from skuq.plotting import FieldDisplay, SobolFieldDisplay

    y = pd.DataFrame(states(X)[:, 0], columns=[1, 2, 3])
    save(PolynomialChaos(PAIR, degree=1).fit(X, y), tmp_path / "curve.skuq")
    pce = load(tmp_path / "curve.skuq")
    assert FieldDisplay.from_estimator(pce).x.tolist() == [1, 2, 3]
    display = SobolFieldDisplay.from_estimator(pce)
    assert (display.x.tolist(), display.names) == ([1, 2, 3], ["b", "a"])
    assert display.values[:, 1] == pytest.approx([1 / 2, 1 / 5, 1 / 10])
    assert pce.sf(5**0.5, output=1) == pytest.approx(stats.norm.sf(1), abs=1e-3)  # a position, not the label


def test_displays_draw_one_state(pyplot):
    from skuq.plotting import FieldDisplay, SobolDisplay, SobolFieldDisplay

    pce = PolynomialChaos(PAIR, degree=1).fit_model(states)
    assert FieldDisplay.from_estimator(pce, state=1).median == pytest.approx([10] * 3, abs=0.01)
    assert SobolFieldDisplay.from_estimator(pce, state=-1).values[:, 0] == pytest.approx([1] * 3)
    assert SobolDisplay.from_estimator(pce, output=(0, 1)).total_order == pytest.approx([0.8, 0.2])
    with pytest.raises(ValueError, match="2 states"):
        FieldDisplay.from_estimator(pce)
