"""Finite differences, against derivatives in closed form."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from skuq._utils._differences import batched, central_differences, central_differences_at_each, forward_differences

POINT = np.array([1.0, 2.0, 3.0])
JACOBIAN = [[2, 1, 0], [0, 0, 6]]


def two_outputs(x):
    return np.array([x[0] * x[1], x[2] ** 2])


def test_forward_differences_err_by_half_the_step_times_the_curvature():
    slopes = forward_differences(batched(two_outputs), POINT, two_outputs(POINT), np.array([0.1, 0.2, 0.5]))
    assert_allclose(slopes, [[2, 1, 0], [0, 0, 6.5]])


def test_central_differences_are_exact_for_a_quadratic():
    assert_allclose(central_differences(batched(two_outputs), POINT, 0.5), JACOBIAN)


def test_no_point_leaves_the_bounds():
    def inside(X):
        assert ((X >= 1) & (X <= 3)).all()
        return X**2 @ np.ones(3)

    assert_allclose(forward_differences(inside, POINT, 14.0, 0.5, upper=3), [2.5, 4.5, 5.5])
    assert_allclose(central_differences(inside, POINT, 0.5, lower=1, upper=3), [2.5, 4, 5.5])


def test_an_undefined_side_is_retried_only_on_request():
    sizes = []

    def partial(X):
        sizes.append(len(X))
        return np.where(X[:, 2] > 3, np.nan, X**2 @ np.ones(3))

    assert_allclose(forward_differences(partial, POINT, 14.0, 0.5), [2.5, 4.5, np.nan])
    assert_allclose(forward_differences(partial, POINT, 14.0, 0.5, retry_backward=True), [2.5, 4.5, 5.5])
    assert sizes == [3, 3, 1]


def test_a_step_that_rounding_alters_leaves_no_error():
    point = np.array([1e8])
    assert_array_equal(forward_differences(lambda X: X[:, 0], point, 1e8, 1e-7), [1])
    assert_array_equal(central_differences(lambda X: X[:, 0], point, 1e-7), [1])


def test_central_differences_at_many_points_each_with_its_own_steps():
    points = np.array([[1.0, 2.0], [3.0, -1.0], [0.5, 4.0]])
    steps = np.array([[0.1, 0.2], [0.3, 0.4], [0.5, 0.6]])
    slopes = central_differences_at_each(lambda X: np.c_[X[:, 0] ** 3, X.prod(axis=1)], points, steps)
    # The central difference of a cube is too large by the square of the step.
    np.testing.assert_allclose(slopes[:, 0], np.c_[3 * points[:, 0] ** 2 + steps[:, 0] ** 2, np.zeros(3)])
    np.testing.assert_allclose(slopes[:, 1], points[:, ::-1])
