"""Designs that make a regression's information matrix as large as they can."""

from typing import Any

import numpy as np
from scipy import linalg

from skuq._polynomials import Basis
from skuq._typing import Array, Seed
from skuq._validation import as_generator, check_integer, check_size
from skuq._warnings import DataWarning, warn
from skuq.designs._base import Design
from skuq.designs._sampling import LatinHypercube

_RIDGE = 1e-6  # beside a typical squared entry; it lets designs that are still singular be compared
_LEAST_GAIN = 1e-3  # in the log determinant for each term, for another sweep to be worth its cost
_RESTART_WORK = 2e8  # multiplications in one sweep of all the starts together


def exchange(candidates: Array, n: int, rng: np.random.Generator, fixed: Array | None = None) -> Array:
    """Choose n distinct rows of a basis matrix (N, P) that, with the rows `fixed` (k, P), maximise det(A'A).

    Returns their ascending positions. With fewer than P rows in all, it is det(AA') that is maximised.
    """
    n_candidates, n_terms = candidates.shape
    if n >= n_candidates:
        return np.arange(n_candidates)
    prior = np.sqrt(_RIDGE * np.median(np.mean(candidates**2, axis=1))) * np.eye(n_terms)
    if fixed is not None:
        prior = np.linalg.qr(np.vstack([fixed, prior]), mode="r")
    n_starts = int(np.clip(_RESTART_WORK // (n * candidates.size), 1, 5))
    climbs = [_climb(candidates, rng.choice(n_candidates, n, replace=False), prior) for _ in range(n_starts)]
    return np.sort(max(climbs, key=lambda climb: climb[0])[1])


def _climb(candidates: Array, chosen: Array, prior: Array) -> tuple[float, Array]:
    """Sweep until little is gained; return the log determinant and the rows."""
    last = -np.inf
    while True:
        factor = np.linalg.qr(np.vstack([candidates[chosen], prior]), mode="r")
        log_determinant = 2 * np.log(np.abs(factor.diagonal())).sum()
        if not log_determinant > last + _LEAST_GAIN * len(factor):
            return log_determinant, chosen
        last = log_determinant
        # Whitening afresh keeps the updates well conditioned, and their rounding from adding up.
        _sweep(linalg.solve_triangular(factor, candidates.T, trans="T").T, chosen)


def _sweep(rows: Array, chosen: Array) -> None:
    """Swap each chosen row, in place, for the best free one. The information matrix starts as the identity."""
    inverse, leverages = np.eye(rows.shape[1]), np.einsum("ij,ij->i", rows, rows)
    for slot, old in enumerate(chosen):
        leaving = inverse @ rows[old]
        overlaps = rows @ leaving
        ratios = (1 + leverages) * (1 - leverages[old]) + overlaps**2  # of the determinants, after and before
        ratios[chosen] = 0
        new = ratios.argmax()
        if ratios[new] <= 1 + _LEAST_GAIN:
            continue
        # Two rank-one updates. Adding comes first, so that the matrix between them is never singular.
        entering, growth = inverse @ rows[new], 1 + leverages[new]
        reach, share, loss = rows @ entering, overlaps[new] / growth, ratios[new] / growth
        leaving, overlaps = leaving - share * entering, overlaps - share * reach
        inverse += np.column_stack([leaving / loss, -entering / growth]) @ np.array([leaving, entering])
        leverages += overlaps**2 / loss - reach**2 / growth
        chosen[slot] = new
