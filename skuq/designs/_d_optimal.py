"""Designs that make a regression's information matrix as large as they can."""

from typing import Any

import numpy as np
from scipy import linalg

from skuq._polynomials import Basis
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import as_generator, check_integer, check_size
from skuq._utils._warnings import DataWarning, warn
from skuq.designs._base import Design
from skuq.designs._sampling import LatinHypercube

_RIDGE = 1e-6  # beside a typical squared entry; it lets designs that are still singular be compared
_LEAST_GAIN = 1e-3  # in the log determinant for each term, for another sweep to be worth its cost
_RESTART_WORK = 2e8  # multiplications in one sweep of all the starts together
_POOL_WORK = 4e9  # and in one sweep of one start, beyond which fewer candidates are drawn


class DOptimal(Design):
    """The points, among many candidates, that best determine a polynomial's coefficients.

    Fedorov's exchange, from several random starts, maximises the determinant of the information matrix. Each
    candidate's row of polynomials is first scaled to unit length. Otherwise the most extreme candidates would
    win, and the fit would be poor where the inputs are likely.

    Parameters
    ----------
    inputs : Inputs, dict, list or distribution, optional
        The inputs' distribution; by default, the estimator's, or learnt from X. The candidates are the rows of
        the X given to `fit` or, without one, a Latin hypercube of up to ten for each point.
    n_samples : int, optional
        The number of points, all distinct; by default, twice the number of terms.
    degree : int, or list or dict of int, default=2
        The polynomial's total degree, or one for each input.
    existing : array-like of shape (k, d), optional
        Runs already made. The design is then the `n_samples` new points that best complete them.
    random_state : int, Generator or RandomState, optional
        The seed of the candidates and of the starts.

    Attributes
    ----------
    points_ : ndarray of shape (n_samples, d)
        The points, in physical units.
    weights_ : ndarray of shape (n_samples,)
        The smallest weights that integrate the polynomial exactly, or as many of its terms as there are points.
        They sum to 1, and can be negative.
    indices_ : ndarray of shape (n_samples,) or None
        The points' positions among the rows of X, if there was one.

    References
    ----------
    S. Zein, "A polynomial chaos expansion trust region method for robust optimization" (2012).

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq import DOptimal
    >>> first = DOptimal([stats.norm(), stats.uniform()], degree=3, random_state=0).generate()
    >>> first.shape
    (20, 2)
    >>> DOptimal([stats.norm(), stats.uniform()], n_samples=10, degree=4, existing=first).generate().shape
    (10, 2)
    """

    def __init__(
        self,
        inputs: Any = None,
        *,
        n_samples: int | None = None,
        degree: Any = 2,
        existing: Any = None,
        random_state: Seed = None,
    ) -> None:
        self.inputs = inputs
        self.n_samples = n_samples
        self.degree = degree
        self.existing = existing
        self.random_state = random_state

    def _build(self, X: Array | None) -> tuple[Array, Array]:
        inputs, rng = self.inputs_, as_generator(self.random_state)
        truncation = inputs._truncation(self.degree)
        n_terms = truncation.count()
        n = 2 * n_terms if self.n_samples is None else check_integer("n_samples", self.n_samples, 1)
        existing = np.empty((0, len(inputs))) if self.existing is None else inputs._check(self.existing)
        n_candidates = max(100, int(n * np.clip(_POOL_WORK / (n**2 * n_terms), 2, 10))) if X is None else len(X)
        check_size("The exchange", n_candidates + len(existing) + n_terms, 4 * n_terms, "Lower degree or n_samples.")
        pool = LatinHypercube(inputs, n_samples=n_candidates, random_state=rng).generate() if X is None else X

        # A second run at one point tells nothing new.
        firsts = np.sort(np.unique(np.vstack([existing, pool]), axis=0, return_index=True)[1]) - len(existing)
        free = firsts[firsts >= 0]
        if not len(free):
            raise ValueError("Every candidate is already among the existing runs, so there is no point to add.")
        if len(free) < n and self.n_samples is not None:
            warn(
                f"n_samples is {n}, but there are only {len(free)} distinct new candidates; all are used.", DataWarning
            )

        basis = Basis(inputs._families, truncation.indices())
        matrix = basis.matrix(inputs._joint.to_standard(np.vstack([pool[free], existing])))
        rows = matrix / np.linalg.norm(matrix, axis=1, keepdims=True)
        chosen = exchange(rows[: len(free)], n, rng, fixed=rows[len(free) :])
        self.indices_ = None if X is None else free[chosen]
        leading = matrix[chosen, : len(chosen)].T
        weights = np.linalg.lstsq(leading, np.eye(len(leading), 1)[:, 0])[0]
        return pool[free[chosen]], weights / weights.sum()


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
        log_determinant = 2 * np.log(np.abs(np.diag(factor))).sum()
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
