import numpy as np
import pytest

from skuq._fitting._transforms import Link, OutputWarp, fit_link


@pytest.mark.parametrize("bend", [0, 30, -30])
def test_a_warp_rises_at_its_stated_slope_within_its_range_and_beyond(bend):
    warp = OutputWarp(2, 3, bend)
    values = np.linspace(1.51, 3.51, 21)
    differences = (warp(values + 1e-6) - warp(values - 1e-6)) / 2e-6
    np.testing.assert_allclose(warp(np.array([2.0, 3.0])), [0, 1], atol=1e-15)
    np.testing.assert_allclose(differences, np.exp(warp.log_slope(values)), rtol=1e-6)


@pytest.mark.parametrize("bend", [0, 30, -30])
def test_an_infinite_value_counts_as_an_end(bend):
    assert OutputWarp(2, 3, bend)(np.array([-np.inf, np.inf])) == pytest.approx([0, 1])


@pytest.mark.parametrize("shape", [np.exp, np.tanh, lambda s: s, lambda s: -1 / (s + 8)])
def test_the_link_straightens_a_rising_function_of_a_plane(shape):
    U = np.random.default_rng(0).standard_normal((100, 2))
    plane = U.sum(axis=1)
    link = fit_link(np.column_stack([np.ones(100), U]), shape(plane), shape(1.0), np.ones(100))
    scores = link.to_scores(shape(plane))
    assert np.corrcoef(scores, plane)[0, 1] > 0.9995
    assert link.to_values(scores) == pytest.approx(shape(plane))


@pytest.mark.parametrize("values", [np.arange(40.0) % 5, 1 + 1e-13 * np.arange(40)])
def test_values_without_a_shape_keep_their_scale(values):
    link = fit_link(np.ones((40, 1)), values, 1.0, np.ones(40))
    assert np.array_equal(link.to_scores(values), values)


def test_a_link_continues_in_a_straight_line():
    link = Link(np.array([0.0, 1, 2]), np.array([0.0, 2, 3]))
    assert link.to_scores(np.array([-1.0, 0.5, 4])).tolist() == [-2, 1, 5]
    assert link.slope(np.array([-2.0, 5])).tolist() == [0.5, 1]
