"""`output=-1` means the last output, wherever one is chosen."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skuq import Inputs, PolynomialChaos, StochasticCollocation, TensorGrid, epistemic, ouu, plotting, reliability

INPUTS = Inputs({"a": stats.norm(), "b": stats.norm()})
COLLOCATION = StochasticCollocation(design=TensorGrid(n_nodes=2))


def model(X):
    """The last output is normal, with mean 1 and standard deviation 5."""
    return np.column_stack([X[:, 0] - 7, 1 + 3 * X[:, 0] + 4 * X[:, 1]])


@pytest.fixture(scope="module")
def chaos():
    return PolynomialChaos(INPUTS, degree=1, random_state=0).fit_model(model)


@pytest.fixture(params=[None, ["first", "last"]], ids=["unnamed", "named"])
def system(request):
    """The last output has the mean s + 1."""
    return ouu.System(lambda X: model(X[:, 1:]) + X[:, :1], INPUTS, {"s": (0, 2)}, outputs=request.param)


@pytest.mark.parametrize("method", ["form", "sorm", "mean_value", "importance_sampling"])
def test_reliability(method):
    options = {"random_state": 0} if method == "importance_sampling" else {}
    result = getattr(reliability, method)(model, INPUTS, -9, output=-1, **options)
    assert result.probability == pytest.approx(stats.norm.cdf(-2), rel=0.2)


@pytest.mark.parametrize("fit", [reliability.pearson, reliability.johnson])
def test_distributions_from_moments(fit, chaos):
    assert fit(chaos.moments(), output=-1).std() == pytest.approx(5)


def test_measures(system):
    bounds = epistemic.IntervalAnalysis(COLLOCATION, optimizer="local").bounds(system, ouu.Mean(-1))
    assert_allclose([bounds.lower, bounds.upper], [1, 3], atol=1e-6)
    for expansion in ("uncertain", "combined"):
        result = ouu.BiLevel(COLLOCATION, expansion=expansion).minimize(system, ouu.Mean(0), [ouu.Mean(-1) >= 2])
        assert_allclose(result.x, [1], atol=1e-4)


def test_displays(chaos):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    bars = plotting.SobolDisplay.from_estimator(chaos, output=-1).ax_.containers[0]
    assert_allclose(sorted(bar.get_width() for bar in bars), [0.36, 0.64])
    pyplot.close("all")
