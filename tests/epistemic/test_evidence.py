import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from skuq import AccuracyWarning, Inputs, StochasticCollocation, TensorGrid
from skuq.epistemic import EvidenceAnalysis
from skuq.ouu import Mean, Nominal, Std, System

UQ = StochasticCollocation(design=TensorGrid(n_nodes=3))
Y = Nominal("y")
# The intervals of a overlap and leave a gap; those of b nest, down to a single value.
EVIDENCE = {"a": [(0, 2, 0.5), (1, 3, 0.3), (3.5, 4, 0.2)], "b": [(-1, 2, 0.6), (0, 1, 0.3), (0.5, 0.5, 0.1)]}
BOX = {"a": (0, 4), "b": (-1, 2)}


def bowl(X):
    return (X[:, 0] - 1.5) ** 2 + X[:, 1]


def total(X):
    return X.sum(axis=1)


@pytest.mark.parametrize("optimizer", ["ego", "direct"])
def test_overlapping_nested_and_gapped_intervals(optimizer):
    result = EvidenceAnalysis(optimizer=optimizer).analyze(System(bowl, None, BOX), Y, EVIDENCE)
    np.testing.assert_allclose(result.lower, np.add.outer([0, 0, 4], [-1, 0, 0.5]).ravel(), atol=1e-6)
    np.testing.assert_allclose(result.upper, np.add.outer([2.25, 2.25, 6.25], [2, 1, 0.5]).ravel(), atol=1e-6)
    np.testing.assert_allclose(result.masses, np.outer([0.5, 0.3, 0.2], [0.6, 0.3, 0.1]).ravel())
    z = [-2, -0.5, 2.9, 3.3, 5, 9]
    np.testing.assert_allclose(result.belief(z), [0, 0, 0.08, 0.32, 0.8, 1])
    np.testing.assert_allclose(result.plausibility(z), [0, 0.48, 0.8, 0.92, 1, 1])
    np.testing.assert_allclose(result.quantile_bounds([0.5, 0.8]), [[0, 0.5], [4.25, 4.25]], atol=1e-6)
    np.testing.assert_allclose(result.mean_bounds(), [0.8 - 0.55, 3.05 + 1.55], atol=1e-6)
    for points in (result.argmin, result.argmax):
        assert ((result.cells[..., 0] <= points) & (points <= result.cells[..., 1])).all()


def test_a_threshold_on_a_bound_counts_as_at_most():
    result = EvidenceAnalysis().analyze(System(total, None, {"a": (0, 2)}), Y, {"a": [(0, 1, 0.5), (1, 2, 0.5)]})
    assert (result.belief(1), result.plausibility(1)) == (0.5, 1)
    assert (result.belief(1, tail="upper"), result.plausibility(1, tail="upper")) == (0, 0.5)
    assert result.curves().reset_index().to_numpy().tolist() == [[0, 0, 0.5], [1, 0.5, 1], [2, 1, 1]]
    assert result.curves(tail="upper").to_numpy().tolist() == [[0.5, 1], [0, 0.5], [0, 0]]
    assert result.belief(np.ones((2, 3))).shape == (2, 3)
    assert pickle.loads(pickle.dumps(result)).to_frame().equals(result.to_frame())
    assert "mass" in repr(result)
    for call, match in [
        (lambda: result.belief(np.nan), "thresholds"),
        (lambda: result.plausibility(0, tail="left"), "tail"),
        (lambda: result.quantile_bounds(2), "q must"),
    ]:
        with pytest.raises(ValueError, match=match):
            call()


@pytest.mark.parametrize(
    ("optimizer", "expansion"), [("ego", "uncertain"), ("local", "uncertain"), ("ego", "combined")]
)
def test_random_inputs_in_an_inner_loop(optimizer, expansion):
    # b has no evidence, and so keeps its bounds.
    system = System(lambda X: X[:, 0] * X[:, 2] + X[:, 1], {"x": stats.norm(1, 2)}, BOX)
    analysis = EvidenceAnalysis(UQ, optimizer=optimizer, expansion=expansion)
    mean, std = analysis.analyze(system, [Mean("y"), Std("y")], {"a": EVIDENCE["a"]})
    np.testing.assert_allclose([mean.lower, mean.upper], [[-1, 0, 2.5], [4, 5, 6]], atol=1e-6)
    np.testing.assert_allclose([std.lower, std.upper], [[0, 2, 7], [4, 6, 8]], atol=1e-6)


def test_cells_share_their_runs_and_gaps_get_none():
    seen = []
    system = System(lambda X: seen.extend(X[:, 0]) or np.exp(X[:, 0]), None, {"a": (0, 10)})
    knots = [0, 1, 2, 7, 8, 9]
    pairs = [(low, high) for part in (knots[:3], knots[3:]) for low in part for high in part if low < high]
    result = EvidenceAnalysis(n_initial=4).analyze(system, Y, {"a": [(*pair, 1 / 6) for pair in pairs]})
    np.testing.assert_allclose(np.log([result.lower, result.upper]).T, pairs, atol=1e-12)
    assert not any(2.001 < a < 6.999 or a > 9.001 for a in seen)
    assert result.n_evaluations <= 4 + 2 * len(knots) + 2  # the start, a value and a slope at each knot, and two spare


def test_single_values_are_a_discrete_distribution():
    result = EvidenceAnalysis().analyze(
        System(total, None, BOX), Y, {"a": [(1, 1, 0.25), (3, 3, 0.75)], "b": [(0, 0, 1)]}
    )
    assert result.lower.tolist() == result.upper.tolist() == [1, 3]
    assert result.n_evaluations == 2


@pytest.mark.parametrize("expansion", ["uncertain", "combined"])
def test_a_discretised_uniform_input(expansion):
    system = System(total, {"u": stats.uniform(2, 4)}, {"a": (0, 1)})
    result = EvidenceAnalysis(UQ, n_intervals=4, expansion=expansion).analyze(system, Y, {})
    np.testing.assert_allclose([result.lower, result.upper], [[2, 3, 4, 5], [4, 5, 6, 7]])
    np.testing.assert_allclose(result.cells[:, 1], [[0, 0.25], [0.25, 0.5], [0.5, 0.75], [0.75, 1]])
    assert result.parameter_names == ("a", "u")
    assert result.n_evaluations == system.simulator.n_evaluations_


def test_a_discretised_normal_with_an_uncertain_mean_encloses_its_probability_box():
    system = System(total, lambda p: {"x": stats.norm(p["m"], 2)}, {"m": (0, 1)}, inserted_only=["m"])
    result = EvidenceAnalysis(n_intervals=10, truncation=1e-3).analyze(system, Y, {})
    edges = stats.norm(0, 2).ppf(np.clip(np.linspace(0, 1, 11), 1e-3, 0.999))
    np.testing.assert_allclose([result.lower, result.upper], [edges[:-1], edges[1:] + 1], atol=1e-9)
    z = np.linspace(-4, 5, 50)
    for gap in (stats.norm(1, 2).cdf(z) - result.belief(z), result.plausibility(z) - stats.norm(0, 2).cdf(z)):
        assert ((gap >= 0) & (gap <= 0.1)).all()


def test_discretisation_keeps_discrete_values_and_dependence():
    system = System(total, {"k": stats.bernoulli(0.3), "c": 10}, {"a": (0, 0.5)})
    result = EvidenceAnalysis(n_intervals=5).analyze(system, Y, {})
    np.testing.assert_allclose([result.lower, result.upper, result.masses], [[10, 11], [10.5, 11.5], [0.7, 0.3]])

    inputs = Inputs({"u": stats.norm(), "v": stats.norm()}, correlation=[[1, 0.6], [0.6, 1]])
    analysis = EvidenceAnalysis(optimizer="local", n_intervals=2, truncation=stats.norm.cdf(-3))
    result = analysis.analyze(System(total, inputs, {"a": (0, 1)}), Y, {"a": [(0, 0, 1)]})
    np.testing.assert_allclose(result.upper, [0, 2.4, 4.8, 7.2], atol=1e-8)  # u + v = 1.6 z1 + 0.8 z2


def test_cells_beyond_the_budget_say_nothing():
    analysis = EvidenceAnalysis(optimizer="local", max_evaluations=6)
    with pytest.warns(AccuracyWarning, match="max_evaluations"):
        result = analysis.analyze(System(total, None, {"a": (0, 4)}), Y, {"a": [(0, 1, 0.5), (3, 4, 0.5)]})
    assert (result.lower.tolist(), result.upper.tolist()) == ([0, -np.inf], [1, np.inf])
    assert (result.belief(100), result.plausibility(-100), result.converged) == (0.5, 0.5, False)


@pytest.mark.parametrize(
    ("options", "measure", "evidence", "error", "match"),
    [
        ({}, Y, {"b": [(1, 0, 1)]}, ValueError, "of 'b' is reversed"),
        ({}, Y, {"a": [(0, 1, 0.5), (1, 2, 0.4)]}, ValueError, "'a' must sum to 1; they sum to 0.9"),
        ({}, Y, {"a": [(0, 1, 1.5), (1, 2, -0.5)]}, ValueError, "negative mass"),
        ({}, Y, {"a": [(0, 5, 1)]}, ValueError, "leaves the parameter's bounds"),
        ({}, Y, {"a": [(0, np.nan, 1)]}, ValueError, "finite"),
        ({}, Y, {"a": [(0, 1)]}, ValueError, "low, high, mass"),
        ({}, Y, {"a": []}, ValueError, "low, high, mass"),
        ({}, Y, {"c": [(0, 1, 1)]}, ValueError, "names 'c'"),
        ({}, Y, [(0, 1, 1)], TypeError, "must be a dict"),
        ({"max_cells": 8}, Y, EVIDENCE, ValueError, r"9 cells \(3 x 3"),
        ({"n_intervals": 2000}, Y, EVIDENCE, ValueError, "18,000 cells"),
        ({"n_intervals": 0}, Y, {}, ValueError, "n_intervals"),
        ({"n_intervals": 4}, Mean("y"), {}, ValueError, "Nominal"),
        ({"n_intervals": 4, "truncation": 0.2}, Y, {}, ValueError, "truncation"),
    ],
)
def test_bad_calls_make_no_run(options, measure, evidence, error, match):
    system = System(total, {"x": stats.norm()}, BOX)
    with pytest.raises(error, match=match):
        EvidenceAnalysis(UQ, **options).analyze(system, measure, evidence)
    assert system.simulator.n_evaluations_ == 0


def test_a_count_of_cells_does_not_wrap():
    names = [f"p{i}" for i in range(64)]
    system = System(total, None, dict.fromkeys(names, (0, 1)))
    with pytest.raises(ValueError, match=f"{2**64:,} cells"):
        EvidenceAnalysis().analyze(system, Y, {name: [(0, 0.5, 0.5), (0.5, 1, 0.5)] for name in names})


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.lists(st.tuples(st.floats(0, 8), st.floats(0, 8), st.integers(1, 9)), min_size=1, max_size=4))
def test_belief_and_plausibility_enclose_every_consistent_distribution(items):
    body = np.array([(min(a, b), max(a, b), mass / sum(item[2] for item in items)) for a, b, mass in items])
    result = EvidenceAnalysis().analyze(System(lambda X: np.sin(X[:, 0]), None, {"a": (0, 8)}), Y, {"a": body})
    z, scan = np.linspace(-1.1, 1.1, 45), np.sin(np.linspace(body[:, 0], body[:, 1], 4001))
    np.testing.assert_allclose([result.lower, result.upper], [scan.min(axis=0), scan.max(axis=0)], atol=1e-5)
    for tail in ("lower", "upper"):
        assert (result.belief(z, tail=tail) <= result.plausibility(z, tail=tail)).all()
    np.testing.assert_allclose(result.belief(z) + result.plausibility(z, tail="upper"), 1)
    consistent = (scan[1500] <= z[:, None]) @ body[:, 2]
    assert (result.belief(z - 1e-5) - 1e-12 <= consistent).all()
    assert (consistent <= result.plausibility(z + 1e-5) + 1e-12).all()


def test_discretised_inputs_of_a_model_that_rounds():
    system = System(lambda X: np.round(np.exp(X[:, 0]) + X[:, 1], 3), [stats.uniform()], {"a": (0, 1)})
    with pytest.warns(AccuracyWarning, match="too few digits"):
        result = EvidenceAnalysis(optimizer="local", n_intervals=2).analyze(system, Nominal("y"), {})
    np.testing.assert_allclose([result.lower, result.upper], np.add.outer([1, np.e + 0.5], [0, 0.5]), atol=1e-3)
