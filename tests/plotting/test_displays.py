import sys
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial import ConvexHull
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression

from skuq import (
    AdaptiveRefinement,
    MultiElementChaos,
    PolynomialChaos,
    SparseGrid,
    StochasticCollocation,
    TensorGrid,
    problems,
)
from skuq.epistemic import EvidenceAnalysis, SecondOrderProbability
from skuq.ouu import Mean, ReliabilityIndex, Sequential, System
from skuq.plotting import (
    CoefficientDisplay,
    ConvergenceDisplay,
    DesignDisplay,
    DistributionDisplay,
    ElementsDisplay,
    EvidenceDisplay,
    FieldDisplay,
    OptimizationDisplay,
    ProbabilityBoxDisplay,
    SobolDisplay,
    ValidationDisplay,
)
from skuq.plotting._points import _shadow

NORMALS = {"a": stats.norm(), "$b_$": stats.norm(), "c": stats.norm()}


def model(X):
    return pd.DataFrame({"sum": X[:, 0] + 2 * X[:, 1], "product": X[:, 0] * (1 + 3 * X[:, 2])})


@pytest.fixture(scope="module")
def pce():
    X = np.random.default_rng(0).normal(size=(40, 3))
    return PolynomialChaos(NORMALS, degree=2, solver="lstsq").fit(X, model(X))


def test_sobol_bars_are_the_indices_in_order(pce):
    display = SobolDisplay.from_estimator(pce, output="product", confidence=0.9, max_inputs=2)
    assert display.names == ["a", "c"]
    assert_allclose([bar.get_width() for bar in display.ax_.patches], [0.1, 0, 1, 0.9], atol=1e-9)
    assert display.total_order_interval.shape == (2, 2)
    assert display.ax_.get_ylabel() == "first 2 of 3 inputs"


def test_a_name_with_dollars_is_not_mathematics(pce):
    display = SobolDisplay.from_result(pce.sobol_indices(), output=0)
    display.figure_.canvas.draw()  # would fail to parse
    assert display.names[0] == "$b_$"


@pytest.mark.parametrize(("kind", "least"), [("pdf", None), ("cdf", None), ("cdf", 1e-4), ("sf", 1e-4), ("sf", 0.1)])
def test_distribution_curves(pce, kind, least):
    exact = stats.norm(0, 5**0.5)
    display = DistributionDisplay.from_estimator(pce, kind=kind, min_probability=least, output="sum")
    DistributionDisplay.from_result(exact, kind=kind, min_probability=least, ax=display.ax_, ls="--")
    assert len(display.ax_.lines) == 2
    for line in display.ax_.lines:
        x, y = line.get_data()
        assert (np.diff(x) > 0).all()
        assert_allclose(y, getattr(exact, kind)(x), rtol=0.05, atol=1e-3 * (kind == "pdf"))
        assert least is None or y.min() == pytest.approx(least)
    assert (display.ax_.get_yscale(), display.ax_.get_xlabel()) == ("log" if least else "linear", "sum")


def test_a_pole_does_not_flatten_the_density():
    display = DistributionDisplay.from_result(stats.beta(0.2, 2))
    assert display.values.max() < 1e3 * np.median(display.values)
    assert_allclose(display.values, stats.beta(0.2, 2).pdf(display.x))


def test_field_bands_are_quantiles():
    t = np.array([3.0, 1.0, 2.0])
    field = PolynomialChaos([stats.norm()], degree=1, random_state=0).fit_model(lambda X: t * (1 + X))
    display = FieldDisplay.from_estimator(field, x=t, coverage=[0.9, 0.5])
    reach = np.outer(stats.norm.ppf([0.75, 0.95]), [1, 2, 3])
    assert_allclose([display.lower, display.upper], [np.sort(t) - reach, np.sort(t) + reach], atol=0.01)
    assert display.ax_.get_legend_handles_labels()[1] == ["median", "50%", "90%"]


def test_validation_shows_predictions_that_left_their_run_out():
    X = np.random.default_rng(0).normal(size=(12, 1))
    y = np.exp(X[:, 0])
    display = ValidationDisplay.from_estimator(PolynomialChaos([stats.norm()], degree=1, solver="lstsq").fit(X, y))
    left_out = [LinearRegression().fit(np.delete(X, i, 0), np.delete(y, i)).predict(X[[i]])[0] for i in range(12)]
    assert_allclose(display.ax_.lines[0].get_data(), [y, left_out])


def test_validation_of_new_runs(pce):
    X = np.random.default_rng(1).normal(size=(9, 3))
    display = ValidationDisplay.from_estimator(pce, X, model(X).iloc[:, ::-1], output="product")
    assert_allclose([display.observed, display.predicted], [model(X)["product"]] * 2)
    other = ValidationDisplay.from_estimator(LinearRegression().fit(X, model(X)), X, model(X), output="sum")
    assert_allclose(other.predicted, model(X)["sum"])


def test_coefficients_by_degree(pce):
    display = CoefficientDisplay.from_estimator(pce, output="product")
    assert display.orders[display.magnitudes > 1e-9].tolist() == [1, 2]
    assert_allclose(display.ax_.lines[0].get_data(), [[1, 2], [1, 3]])


def test_a_design_is_projected_with_its_weights():
    grid = TensorGrid(NORMALS, n_nodes=[2, 5, 3])
    assert_allclose(DesignDisplay.from_estimator(grid, columns="c").weights, [1 / 6, 2 / 3, 1 / 6])
    assert DesignDisplay.from_estimator(grid, columns=["c", 0]).points.shape == (6, 2)
    assert not hasattr(grid, "inputs_")
    display = DesignDisplay.from_estimator(SparseGrid([stats.norm()] * 2, level=2))
    assert [len(part.get_offsets()) for part in display.ax_.collections] == [
        (display.weights > 0).sum(),
        (display.weights < 0).sum(),
    ]


@pytest.mark.parametrize("half_edges", [np.random.default_rng(0).normal(size=(5, 2)), np.array([[-1, -0.0], [0, -2]])])
def test_the_shadow_of_a_box_is_the_hull_of_its_corners(half_edges):
    hull = ConvexHull(np.array(list(product([-1, 1], repeat=len(half_edges)))) @ half_edges)
    outline = _shadow(half_edges)
    assert_allclose(np.linalg.norm(np.diff(outline, axis=0), axis=1).sum(), hull.area)
    assert_allclose([outline.min(axis=0), outline.max(axis=0)], [hull.min_bound, hull.max_bound])


def test_elements_in_normal_space():
    chaos = MultiElementChaos([stats.norm(5, 2), stats.norm()], probability=0.01, max_evaluations=80)
    display = ElementsDisplay.from_estimator(chaos.fit_model(lambda X: X[:, 0]), columns=[1, 0])
    z = stats.norm.ppf(0.01)
    assert_allclose(display.design_points, [[0, z]], atol=0.02)
    assert display.runs[display.beyond, 1].max(initial=z) < z + 0.02 < display.runs[~display.beyond, 1].min() + 0.04
    _, u, excess = display.surface[:, np.isfinite(display.surface[2])]
    assert_allclose(excess, 2 * (z - u), atol=0.02)
    history = ConvergenceDisplay.from_estimator(chaos)
    assert_allclose(history.values[-1], 5 + 2 * z, atol=0.02)


def test_convergence():
    bells = problems.gerstner_sum(2)
    refined = AdaptiveRefinement(StochasticCollocation(bells.inputs), tol=1e-6).fit_model(bells.model)
    assert ConvergenceDisplay.from_estimator(refined).ax_.get_yscale() == "log"
    display = ConvergenceDisplay.from_estimator(refined, column="std", reference=bells.std)
    assert display.values[-1] < 1e-6 < display.values[0]
    assert display.n_evaluations[-1] == refined.n_evaluations_
    with pytest.raises(ValueError, match="already an error"):
        ConvergenceDisplay.from_estimator(refined, reference=1.0)


def test_optimization_history():
    result = Sequential(StochasticCollocation(design=SparseGrid(level=2))).minimize(
        problems.short_column_system(), Mean("area"), constraints=[ReliabilityIndex("g", 0.0) >= 2.5], x0=[5, 15]
    )
    display = OptimizationDisplay.from_result(result)
    assert_allclose(display.ax_.lines[0].get_ydata()[[0, -1]], [75, 202.86], rtol=1e-3)
    assert display.feasible[display.accepted][[0, -1]].tolist() == [False, True]
    assert OptimizationDisplay.from_result(result, column="h").values[0] == pytest.approx(15)


def shifted_normal():
    return System(lambda X: X[:, 0] + X[:, 1], {"x": stats.norm()}, parameters={"a": (0, 3)}, outputs=["y"])


def test_the_probability_box_encloses_its_members():
    analysis = SecondOrderProbability(StochasticCollocation(design=SparseGrid(level=2)), n_samples=4, random_state=0)
    result = analysis.analyze(shifted_normal(), Mean("y"), {"a": stats.uniform(0, 3)})
    display = ProbabilityBoxDisplay.from_result(result, kind="sf")
    assert ((display.lower <= display.members + 1e-9) & (display.members <= display.upper + 1e-9)).all()
    for line, shift in zip(display.ax_.lines[:2], (result.values.min(), result.values.max()), strict=True):
        assert_allclose(line.get_ydata(), stats.norm.sf(line.get_xdata(), shift), atol=2e-3)


def test_evidence_curves_step_at_the_ends_of_the_cells():
    analysis = EvidenceAnalysis(StochasticCollocation(design=SparseGrid(level=1)))
    result = analysis.analyze(shifted_normal(), Mean("y"), {"a": [(0, 2, 0.25), (1, 3, 0.75)]})
    below, above = (EvidenceDisplay.from_result(result, kind=kind) for kind in ("cdf", "sf"))
    assert_allclose(below.x[1:-1], [0, 1, 2, 3], atol=1e-6)
    assert_allclose([below.belief, below.plausibility], [[0, 0, 0, 0.25, 1, 1], [0, 0.25, 1, 1, 1, 1]])
    assert_allclose([above.belief, above.plausibility], [1 - below.plausibility, 1 - below.belief])


def test_a_missing_matplotlib_is_named(monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ImportError, match="ValidationDisplay needs matplotlib"):
        patch.setitem(sys.modules, "matplotlib", None)
        ValidationDisplay(np.ones(2), np.ones(2)).plot()


def test_a_display_draws_again_without_its_source(pce, pyplot):
    display, ax = DistributionDisplay.from_estimator(pce, output=0), pyplot.subplots()[1]
    assert display.plot(ax, c="red", label="mine").ax_ is ax
    assert (ax.lines[0].get_color(), ax.get_legend().texts[0].get_text()) == ("red", "mine")


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda pce: SobolDisplay.from_estimator(pce), ValueError, "output must be .* 'sum', 'product'"),
        (lambda pce: SobolDisplay.from_estimator(PolynomialChaos()), NotFittedError, "not fitted"),
        (lambda pce: SobolDisplay.from_estimator(pce, output=0, ax=[1, 2]), TypeError, "one matplotlib Axes"),
        (lambda pce: SobolDisplay.from_result(pce), TypeError, "result of sobol_indices"),
        (lambda pce: DistributionDisplay.from_estimator(pce, output=0, kind="hist"), ValueError, "kind"),
        (lambda pce: DistributionDisplay.from_estimator(pce, output=0, min_probability=1e-3), ValueError, "kind='cdf'"),
        (lambda pce: DistributionDisplay.from_estimator(LinearRegression()), TypeError, "a skuq surrogate"),
        (lambda pce: FieldDisplay.from_estimator(pce, x=[1, 2, 3]), ValueError, "each of the 2 outputs"),
        (lambda pce: FieldDisplay.from_estimator(pce, coverage=95), ValueError, "coverage"),
        (lambda pce: ValidationDisplay.from_estimator(pce, np.eye(3)), ValueError, "both X and y"),
        (lambda pce: ValidationDisplay.from_estimator(pce, np.eye(3), np.ones(3)), ValueError, "y has shape"),
        (lambda pce: DesignDisplay.from_estimator(TensorGrid(NORMALS), columns=["a", "z"]), ValueError, "got 'z'"),
        (lambda pce: DesignDisplay.from_estimator(TensorGrid(NORMALS), columns=[0, "a"]), ValueError, "different"),
        (lambda pce: ElementsDisplay.from_estimator(pce), TypeError, "MultiElementChaos"),
        (lambda pce: ConvergenceDisplay.from_estimator(pce), TypeError, "no history_"),
        (lambda pce: EvidenceDisplay.from_result(pce), TypeError, "EvidenceAnalysis"),
        (lambda pce: ProbabilityBoxDisplay.from_result(pce), TypeError, "SecondOrderProbability"),
        (lambda pce: OptimizationDisplay.from_result(pce), TypeError, "minimize"),
    ],
)
def test_bad_calls_open_no_figure(pce, pyplot, call, error, message):
    with pytest.raises(error, match=message):
        call(pce)
    assert not pyplot.get_fignums()
