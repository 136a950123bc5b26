"""Refinements from a file of format 1 go on as they did under the version that wrote it."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import skuq

KEPT = Path(__file__).parents[1] / "kept" / "estimators-1.skuq"


def wave(X):
    """The model of the kept refinements."""
    return np.exp(X[:, 0]) * np.cos(2 * X[:, 1])


def kept(name):
    """Load a refinement with one batch done, and the next half told."""
    return skuq.load(KEPT)[f"refining, {name}"][0]


# The expected values are those of commit 34480ba, which wrote the file, when it goes on in the same way.
@pytest.mark.filterwarnings("ignore::skuq.AccuracyWarning")
@pytest.mark.parametrize("by_model", [False, True])
@pytest.mark.parametrize(
    ("name", "n_pending", "n_evaluations", "stop_reason", "variance"),
    [
        ("generalized", 2, [3, 7, 11, 16, 21, 25, 29, 35, 39, 45, 51, 57], "tolerance", 0.4496849351982145),
        ("sobol", 2, [5, 10, 16, 25, 37, 53], "budget", 0.44969551771581595),
        ("sequential", 2, [12, 16, 20, 25], "tolerance", 0.44969645503793404),
        (
            "local",
            1,
            [9, 11, 13, 15, 17, 19, 21, 23, 25, 28, 31, 35, 39, 45, 51, 57, 60],
            "budget",
            0.44933548475806623,
        ),
    ],
)
def test_the_same_runs_follow_and_none_is_repeated(name, n_pending, n_evaluations, stop_reason, variance, by_model):
    refinement = kept(name).set_params(max_evaluations=60)
    batches = []

    def model(X):
        batches.append(X)
        return wave(X)

    if by_model:
        refinement.fit_model(model)
    while len(X := refinement.ask()):
        refinement.tell(X, model(X))
    assert len(np.vstack(batches)) == n_pending + n_evaluations[-1] - n_evaluations[1]
    assert refinement.history_["n_evaluations"].tolist() == n_evaluations
    assert refinement.stop_reason_ == stop_reason
    assert refinement.var() == pytest.approx(variance, rel=1e-8)


@pytest.mark.parametrize("name", ["generalized", "sobol", "sequential", "local"])
def test_a_loaded_refinement_has_only_the_attributes_of_a_new_one(name):
    new = skuq.AdaptiveRefinement(skuq.StochasticCollocation([stats.uniform()])).fit_model(lambda X: X[:, 0])
    assert vars(kept(name)).keys() == vars(new).keys()
    assert {name for name in vars(new) if name.startswith("_")} == {"_checkpoint", "_result"}


def test_a_loaded_regression_keeps_its_held_out_runs():
    y, predictions = skuq.surrogates.get_result(kept("sequential")).error.held_out()
    assert y.shape == predictions.shape == (12, 1)


def test_a_refinement_remembers_reordered_columns_until_it_starts_afresh(tmp_path):
    inputs = skuq.Inputs({"a": stats.uniform(), "b": stats.uniform()})
    frame = inputs.sample(20, random_state=0, as_frame=True)
    refinement = skuq.AdaptiveRefinement(skuq.PolynomialChaos(inputs), strategy="sequential")
    skuq.save(refinement.fit(frame[["b", "a"]], frame["a"]), tmp_path / "saved")
    for fitted in (refinement, skuq.load(tmp_path / "saved")):
        with pytest.warns(skuq.DataWarning, match="no column names"):
            fitted.predict([[0.2, 0.7]])
        assert fitted.predict(frame[["b", "a"]]) == pytest.approx(frame["a"].to_numpy())
        assert fitted.fit(frame, frame["a"]).predict([[0.2, 0.7]]) == pytest.approx([0.2])
