import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import orthogonal_mp

from skuq._solvers import (
    Belief,
    Hyperprior,
    LeastSquares,
    Ridge,
    constrained_least_squares,
    greedy_paths,
    low_rank,
    maximise_evidence,
    subspace_pursuit,
)


@pytest.mark.parametrize("condition", [1, 1e2, 1e4, 1e6, 1e9, 1e12])
def test_least_squares_is_as_accurate_as_the_condition_number_allows(condition):
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.standard_normal((n, 30)))[0] for n in (90, 30))
    matrix, coef = U * np.geomspace(1, 1 / condition, 30) @ V, rng.standard_normal((30, 2))
    assert_allclose(LeastSquares.factor(matrix).solve(matrix @ coef)[0], coef, atol=2e-14 * condition, rtol=0)


@given(st.integers(1, 12), st.integers(1, 12), st.booleans())
def test_any_shape_and_rank_gives_the_solution_of_least_norm(n, p, repeated):
    rng = np.random.default_rng([n, p])
    matrix, y = rng.standard_normal((n, p)), rng.standard_normal((n, 1))
    matrix = np.hstack([matrix, 2 * matrix[:, :1]]) if repeated else matrix
    factor = LeastSquares.factor(matrix)
    assert factor.rank == min(n, p)
    assert_allclose(factor.solve(y)[0], np.linalg.pinv(matrix) @ y, atol=1e-8)


@pytest.mark.parametrize("n_groups", [24, 8])
@pytest.mark.parametrize(("p", "noise"), [(5, 0.0), (5, 0.3), (40, 0.3)], ids=["plain", "tall ridge", "wide ridge"])
def test_closed_form_validation_equals_refitting(n_groups, p, noise):
    rng = np.random.default_rng(1)
    matrix, y, variances = rng.standard_normal((24, p)), rng.standard_normal((24, 2)), rng.uniform(0.1, 2, p)

    def refit(rows):
        return np.linalg.solve(matrix[rows].T @ matrix[rows] + np.diag(noise / variances), matrix[rows].T @ y[rows])

    factor = Ridge(matrix).factor(variances, noise) if noise else LeastSquares.factor(matrix)
    coef, residuals = factor.solve(y)
    assert_allclose(coef, refit(slice(None)))
    assert_allclose(factor.influence() @ y, coef)
    expected = [y[row] - matrix[row] @ refit(np.arange(24) % n_groups != row % n_groups) for row in range(24)]
    assert_allclose(factor.held_out(residuals, n_groups), expected)
    moves = [coef - refit(np.arange(24) % n_groups != group) for group in range(n_groups)]
    assert_allclose(factor.jackknife_variance(np.array(expected), n_groups), np.square(moves).sum(axis=(0, 1)))


def test_constrained_least_squares_is_the_limit_of_heavy_weights():
    rng = np.random.default_rng(2)
    matrix, y, weights = rng.standard_normal((20, 8)), rng.standard_normal((20, 1)), np.r_[[1e6] * 3, [1] * 17][:, None]
    assert_allclose(constrained_least_squares(matrix, y, 3), np.linalg.lstsq(weights * matrix, weights * y)[0])


def sparse_problem(noise):
    rng = np.random.default_rng(3)
    matrix = np.c_[np.ones(80), rng.standard_normal((80, 200)) + 0.4 * rng.standard_normal((80, 1))]
    support = np.array([0, 7, 30, 31, 150, 199])
    return (
        matrix,
        matrix[:, support] @ [[1], [3], [-2], [1], [0.7], [2]] + noise * rng.standard_normal((80, 1)),
        support,
    )


def least_angle_columns(matrix, residual, n_columns):
    """Walk along the equiangular direction until another column is as correlated as the chosen ones."""
    active = [np.abs(matrix.T @ residual).argmax()]
    while len(active) < n_columns:
        c, rest = matrix.T @ residual, np.setdiff1d(range(matrix.shape[1]), active)
        direction = np.linalg.pinv(matrix[:, active].T) @ np.sign(c[active])
        a, level = matrix[:, rest].T @ direction, abs(c[active[0]])
        steps = np.array([(level - c[rest]) / (1 - a), (level + c[rest]) / (1 + a)])
        steps = np.where(steps > 0, steps, np.inf).min(axis=0)
        residual, active = residual - steps.min() * direction, [*active, rest[steps.argmin()]]
    return np.sort(active)


@pytest.mark.parametrize("lars", [False, True])
def test_greedy_paths_match_plain_implementations(lars):
    matrix, y, _ = sparse_problem(noise=0.05)
    y = y + matrix[:, 40:50] @ np.geomspace(1, 0.2, 10)[:, None]
    train = np.arange(80) % 5 > 0
    paths = greedy_paths(matrix, y, train[None], np.ones(201), lars)
    for path, rows in zip(paths, [slice(None), train], strict=True):
        centred, target = matrix[rows, 1:] - matrix[rows, 1:].mean(axis=0), y[rows, 0] - y[rows].mean()
        centred /= np.linalg.norm(centred, axis=0)
        if lars:
            expected = least_angle_columns(centred, target, len(path) - 1)
        else:
            expected = np.flatnonzero(orthogonal_mp(centred, target, n_nonzero_coefs=len(path) - 1))
        assert len(path) > 5
        assert_array_equal(path[1:] - 1, expected)


def test_subspace_pursuit_recovers_a_sparse_vector():
    matrix, y, support = sparse_problem(noise=0.01)
    assert_array_equal(subspace_pursuit(matrix, y, 6, np.ones(201), np.zeros(1, dtype=int)), support)


@pytest.mark.parametrize("n", [150, 600])
def test_evidence_finds_the_decay_and_the_noise(n):
    rng = np.random.default_rng(4)
    features = np.c_[np.ones(200), np.linspace(0, 1, 200)]
    matrix = rng.standard_normal((n, 200))
    y = matrix @ (rng.standard_normal((200, 1)) * np.exp(features @ [[0], [-16]] / 2)) + 0.1 * rng.standard_normal(
        (n, 1)
    )
    hyperprior, start = (
        Hyperprior(np.zeros(2), np.full(2, 100.0), np.arange(2)),
        Belief(np.zeros(2), np.full(2, 100.0), 1.0),
    )
    belief = maximise_evidence(Ridge(matrix), y, sparse.csr_array(features), hyperprior, start, 40)
    assert belief.effects == pytest.approx([0, -16], rel=0.2, abs=0.7)
    assert belief.noise == pytest.approx(0.01, rel=0.5)


def test_a_low_rank_keeps_every_column_to_rounding_or_gives_up():
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((120, 9)) @ rng.standard_normal((9, 200)) * np.logspace(-200, 100, 200)
    shapes, amounts = low_rank(matrix)
    assert np.all(np.abs(shapes @ amounts - matrix) <= 1e-12 * np.abs(matrix).max(axis=0))
    matrix[:, :40] = 1e-30 * rng.standard_normal((120, 40))
    assert low_rank(matrix) is None
