"""A surrogate that is added through one fitter and one representation gains everything else."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.interpolate import RBFInterpolator
from sklearn.model_selection import cross_val_score

from skuq import AccuracyWarning, Inputs, SobolSequence, plotting
from skuq._fitting import FitResult, SimpleErrorModel
from skuq.epistemic import IntervalAnalysis
from skuq.ouu import (
    BiLevel,
    ChaosTrustRegion,
    Mean,
    Multifidelity,
    Probability,
    Quantile,
    ReliabilityIndex,
    Sequential,
    Std,
    System,
)
from skuq.surrogates import FixedDesignSurrogate, get_result


@dataclass(frozen=True)
class RadialBasis:
    """The least that a representation can be: it has no gradient, and knows none of its integrals."""

    centres: np.ndarray
    values: np.ndarray

    @property
    def n_outputs(self):
        return self.values.shape[1]

    def select(self, outputs):
        return RadialBasis(self.centres, self.values[:, outputs])

    def evaluator(self, n_points):
        return RBFInterpolator(self.centres, self.values, kernel="cubic", degree=2)


@dataclass(frozen=True)
class RadialFitter:
    inputs: Inputs
    n_runs: int

    uses_gradients = False
    drops_failures = False

    def points(self):
        return SobolSequence(self.inputs, n_samples=self.n_runs, random_state=0).generate()

    def fit(self, runs, start=None):
        points = self.inputs.to_standard(runs.X)
        is_held_out = np.arange(len(runs)) % 4 == 0
        trial = RadialBasis(points[~is_held_out], runs.y[~is_held_out])
        results = runs.y[is_held_out]
        predictions = trial.evaluator(len(results))(points[is_held_out])
        relative = np.square(results - predictions).mean(axis=0) / (runs.y.var(axis=0) + 1e-12)
        error = SimpleErrorModel(relative, is_validated=True, held_out_runs=(results, predictions))
        return FitResult(RadialBasis(points, runs.y), self.inputs, runs.output_names, len(runs), error)


class RadialSurrogate(FixedDesignSurrogate):
    def __init__(self, inputs=None, *, n_runs=16):
        self.inputs = inputs
        self.n_runs = n_runs

    def _make_fitter(self, inputs, runs=None):
        return RadialFitter(inputs, self.n_runs)


# The interpolant reproduces a quadratic, so all that follows has a closed form.
INPUTS = Inputs({"a": stats.norm(), "b": stats.norm()})
OUTPUT = stats.norm(1, 5)


def linear(X):
    return 1 + 3 * X[:, 0] + 4 * X[:, 1]


@pytest.fixture(scope="module")
def toy():
    return RadialSurrogate(INPUTS).fit_model(linear)


def test_it_is_an_estimator(toy):
    X = toy.design_points(as_frame=True)
    refitted = RadialSurrogate(INPUTS).fit(X, linear(X.to_numpy()))
    assert_allclose(refitted.predict(pd.DataFrame({"b": [1.0], "a": [2.0]})), [11])
    assert toy.n_evaluations_ == 16
    assert_allclose(cross_val_score(RadialSurrogate(INPUTS), X, linear(X.to_numpy()), cv=4), 1)


def test_it_has_moments_and_indices(toy):
    assert_allclose([toy.mean(), toy.var(), toy.std(), toy.cov()], [1, 25, 5, 25], rtol=1e-3)
    assert_allclose([toy.moments().skewness, toy.moments().kurtosis], [0, 3], atol=0.01)
    assert toy.reliability_index(-9) == pytest.approx(2, rel=1e-3)
    indices = toy.sobol_indices()
    assert_allclose([indices.first_order, indices.total_order, toy.shapley_effects()], [[0.36, 0.64]] * 3, atol=5e-3)
    assert_allclose(toy.summary().inputs["total_order"], [0.36, 0.64], atol=5e-3)


def test_it_has_a_distribution_with_far_tails(toy):
    assert_allclose(toy.quantile([1e-6, 0.3]), OUTPUT.ppf([1e-6, 0.3]), rtol=0.01)
    assert_allclose(toy.cdf([-20, 3]), OUTPUT.cdf([-20, 3]), rtol=0.03)
    assert toy.sf(25) == pytest.approx(OUTPUT.sf(25), rel=0.03)
    assert toy.pdf(2) == pytest.approx(OUTPUT.pdf(2), rel=0.02)
    assert stats.kstest(toy.sample(1000, random_state=0), OUTPUT.cdf).pvalue > 0.01


def test_it_says_what_it_lacks(toy):
    with pytest.raises(TypeError, match="has none"):
        toy.predict_gradient([[0, 0]])
    assert not hasattr(toy, "coef_")


def test_its_error_gives_warnings_and_drawn_fits():
    rough = RadialSurrogate(INPUTS, n_runs=32).fit_model(lambda X: np.sin(2 * X[:, 0]) + X[:, 1])
    with pytest.warns(AccuracyWarning, match="unexplained"):
        rough.sobol_indices()
    result = get_result(rough)
    points = np.zeros((1, 2))
    draws = [result.error.draw(result.response(), seed).evaluator(1)(points) for seed in range(2)]
    assert draws[0] != draws[1]


def test_it_is_displayed(toy):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    field = RadialSurrogate(INPUTS).fit_model(lambda X: np.outer(linear(X), [1, 2, 3]))
    sobol = plotting.SobolDisplay.from_estimator(toy)
    bars = [bar for container in sobol.ax_.containers for bar in container]
    assert_allclose(sorted(bar.get_width() for bar in bars), [0.36, 0.36, 0.64, 0.64], atol=5e-3)
    for display in (
        plotting.DistributionDisplay.from_estimator(toy),
        plotting.ValidationDisplay.from_estimator(toy),
        plotting.FieldDisplay.from_estimator(field),
    ):
        assert display.ax_.has_data()
    pyplot.close("all")


def shifted_system():
    """Its output "y" is normal, with mean s and standard deviation 0.1; "cost" is (s - 1)² and some noise."""

    def model(X):
        s, x = X.T
        return np.column_stack([s + 0.1 * x, (s - 1) ** 2 + 0.1 * x])

    return System(model, {"x": stats.norm()}, {"s": (0, 4)}, outputs=["y", "cost"])


@pytest.mark.parametrize(
    "optimizer",
    [
        BiLevel(RadialSurrogate()),
        BiLevel(RadialSurrogate(), expansion="combined"),
        Sequential(RadialSurrogate()),
        Multifidelity(RadialSurrogate()),
        ChaosTrustRegion(surrogate=RadialSurrogate()),
    ],
    ids=repr,
)
def test_it_serves_every_optimizer(optimizer):
    result = optimizer.minimize(shifted_system(), Mean("cost"), [ReliabilityIndex("y", 2) >= 3], x0=[3])
    assert_allclose(result.x, [2.3], atol=2e-3)


@pytest.mark.parametrize(
    "constraint",
    [Probability("y", 2) <= stats.norm.cdf(-2), Quantile("y", stats.norm.cdf(-2)) >= 2, Mean("y") - 2 * Std("y") >= 2],
    ids=["probability", "quantile", "moments"],
)
def test_it_serves_every_kind_of_measure(constraint):
    result = BiLevel(RadialSurrogate()).minimize(shifted_system(), Mean("cost"), [constraint], x0=[2.3])
    assert_allclose(result.x, [2.2], atol=2e-3)


def test_it_serves_interval_analysis():
    bounds = IntervalAnalysis(RadialSurrogate()).bounds(shifted_system(), Mean("y"))
    assert_allclose([bounds.lower, bounds.upper], [0, 4], atol=2e-3)
