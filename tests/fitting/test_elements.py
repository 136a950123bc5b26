import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skuq._fitting._elements._box import Box, box_axes
from skuq._fitting._elements._expansions import _to_legendre
from skuq._fitting._elements._grids import _GAUSS, _anisotropic_levels
from skuq._fitting._elements._piecewise import owners
from skuq._polynomials import Basis, Expansion, Hermite, Truncation


@settings(max_examples=10, deadline=None, derandomize=True)
@given(d=st.integers(1, 5), seed=st.integers(0, 1000))
def test_a_box_holds_the_normal_measure_that_it_claims(d, seed):
    rng = np.random.default_rng(seed)
    direction, low = rng.standard_normal(d), rng.uniform(-2, 0, d)
    box = Box(box_axes(direction, rng.standard_normal((3, d)), np.ones(d, dtype=bool)), low, low + rng.uniform(2, 4, d))
    assert box.axes.T @ box.axes == pytest.approx(np.eye(d))
    assert box.axes[:, 0] == pytest.approx(direction / np.linalg.norm(direction))
    U = rng.standard_normal((40_000, d))
    assert box.contains(U).mean() == pytest.approx(box.mass, abs=0.01)
    assert box.squeeze(U).mean(axis=0) == pytest.approx(U[box.contains(U)].mean(axis=0), abs=0.05)


def test_the_nearest_design_point_wins_an_overlap():
    boxes = [Box(np.eye(1), np.array([low]), np.array([high])) for low, high in [(0.0, 3.0), (1.0, 5.0)]]
    U = np.array([[-1], [0.5], [1.9], [2.1], [4], [6]])
    assert owners(boxes, [np.array([1.5]), np.array([2.5])], U).tolist() == [-1, 0, 0, 1, 1, -1]


def test_rewriting_in_legendre_polynomials_keeps_the_function():
    rng, indices = np.random.default_rng(0), Truncation.total(3, 5).indices()[[0, 2, 9, 30, 55]]
    hermite = Expansion(Basis((Hermite(),) * 3, indices), rng.standard_normal((5, 1)))
    centre, scale, points = np.array([0.2, -0.5, 0]), np.array([0.2, 0.5, 1]), rng.uniform(-1, 1, (20, 3))
    expected = hermite.evaluate((points - centre) / scale)
    assert _to_legendre(hermite, centre, scale).evaluate(points) == pytest.approx(expected)


def test_probes_give_nodes_to_the_axes_that_bend():
    x = _GAUSS.nodes(8)
    assert _anisotropic_levels(np.array([x**5, 0 * x, x / 100]), 12).tolist() == [5, 0, 1]
