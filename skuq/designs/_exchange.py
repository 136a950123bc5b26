"""Fedorov's exchange, which chooses the rows of a matrix A that make det(A'A) large."""

import numpy as np
from scipy import linalg

from skuq._utils._progress import tracked
from skuq._utils._typing import Array

_RIDGE = 1e-6  # beside a typical squared entry; it lets designs that are still singular be compared
_LEAST_GAIN = 1e-3  # in the log determinant, for a swap to be worth making; a sweep must gain as much for each term
# The exchange ends in a local optimum, so it is restarted as long as that is cheap.
_MAX_STARTS = 5
_RESTART_WORK = 2e8  # multiplications in one sweep of all the starts together


def exchange(candidates: Array, n: int, rng: np.random.Generator, fixed: Array | None = None) -> Array:
    """Choose n distinct rows of a basis matrix (N, P) that, with the rows `fixed` (k, P), maximize det(A'A).

    Returns their ascending positions. With fewer than P rows in all, it is det(AA') that is maximized.
    """
    n_candidates, n_terms = candidates.shape
    if n >= n_candidates:
        return np.arange(n_candidates)
    typical_square = np.median(np.mean(candidates**2, axis=1))
    prior = np.sqrt(_RIDGE * typical_square) * np.eye(n_terms)
    if fixed is not None:
        prior = np.linalg.qr(np.vstack([fixed, prior]), mode="r")  # P rows with the same information matrix
    n_starts = int(np.clip(_RESTART_WORK // (n * candidates.size), 1, _MAX_STARTS))
    starts = [rng.choice(n_candidates, n, replace=False) for _ in range(n_starts)]
    optima = [_local_optimum(candidates, start, prior) for start in starts]
    _, best = max(optima, key=lambda optimum: optimum[0])
    return np.sort(best)


def _local_optimum(candidates: Array, chosen: Array, prior: Array) -> tuple[float, Array]:
    """Sweep until little is gained; return the log determinant and the rows. Every design has the rows `prior`."""
    n_terms = candidates.shape[1]
    previous = -np.inf
    while True:
        R = np.linalg.qr(np.vstack([candidates[chosen], prior]), mode="r")
        log_determinant = 2 * np.log(np.abs(np.diag(R))).sum()
        if not log_determinant > previous + _LEAST_GAIN * n_terms:
            return log_determinant, chosen
        previous = log_determinant
        # Whitening afresh keeps the updates well conditioned, and their rounding from adding up.
        whitened = linalg.solve_triangular(R, candidates.T, trans="T").T
        _sweep(whitened, chosen)


def _sweep(rows: Array, chosen: Array) -> None:
    """Swap each chosen row, in place, for the best free one. The information matrix M starts as the identity.

    With d(u, v) = u' inv(M) v, a swap of row u for row v multiplies det(M) by (1 + d(v, v)) (1 - d(u, u)) + d(u, v)^2.
    """
    inverse = np.eye(rows.shape[1])
    leverages = np.einsum("ij,ij->i", rows, rows)  # d(v, v) for each row v
    for slot, old in enumerate(tracked(chosen, len(chosen), "swap")):
        old_direction = inverse @ rows[old]
        old_overlaps = rows @ old_direction  # d(old, v) for each row v
        ratios = (1 + leverages) * (1 - leverages[old]) + old_overlaps**2
        ratios[chosen] = 0
        new = ratios.argmax()
        if ratios[new] <= 1 + _LEAST_GAIN:
            continue

        # Two Sherman-Morrison updates. Adding comes first, so that the matrix between them is never singular.
        new_direction = inverse @ rows[new]
        new_overlaps = rows @ new_direction
        gain = 1 + leverages[new]  # the factor on det(M) of adding the new row
        loss = ratios[new] / gain  # and of then removing the old one
        coupling = old_overlaps[new] / gain
        old_direction = old_direction - coupling * new_direction
        old_overlaps = old_overlaps - coupling * new_overlaps
        scaled_directions = np.column_stack([old_direction / loss, -new_direction / gain])
        inverse += scaled_directions @ np.array([old_direction, new_direction])
        leverages += old_overlaps**2 / loss - new_overlaps**2 / gain
        chosen[slot] = new
