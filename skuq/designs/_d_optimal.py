"""Designs that make a regression's information matrix as large as they can."""

from typing import Any

import numpy as np
from scipy.stats import qmc

from skuq._polynomials import Basis
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import as_qmc_generator, check_integer, check_size
from skuq._utils._warnings import DataWarning, warn
from skuq.designs._base import Design
from skuq.designs._exchange import exchange
from skuq.designs._sampling import from_unit_cube
from skuq.inputs import joint_of, read_points, truncation_for

# More candidates give a better design, and each costs time in every sweep of the exchange.
_CANDIDATES_PER_POINT = (2, 10)  # the least and the most
_FEWEST_CANDIDATES = 100
_SWEEP_WORK = 4e9  # multiplications in one sweep, beyond which fewer candidates are drawn
_WORKING_COPIES = 4  # about how many arrays of the basis matrix's size are held at once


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
        inputs = self.inputs_
        rng = as_qmc_generator(self.random_state)
        truncation = truncation_for(inputs, self.degree)
        n_terms = truncation.count()
        n = 2 * n_terms if self.n_samples is None else check_integer("n_samples", self.n_samples, 1)
        existing = np.empty((0, len(inputs))) if self.existing is None else read_points(inputs, self.existing)

        n_candidates = _count_candidates(n, n_terms) if X is None else len(X)
        n_rows = n_candidates + len(existing) + n_terms
        check_size("The exchange", n_rows, _WORKING_COPIES * n_terms, "Lower degree or n_samples.")
        pool = X
        if pool is None:
            pool = from_unit_cube(inputs, qmc.LatinHypercube(len(inputs), rng=rng).random(n_candidates))
        free = _new_rows(pool, existing)
        if not len(free):
            raise ValueError("Every candidate is already among the existing runs, so there is no point to add.")
        if len(free) < n and self.n_samples is not None:
            warn(
                f"n_samples is {n}, but there are only {len(free)} distinct new candidates; all are used.", DataWarning
            )

        basis = Basis(joint_of(inputs).families, truncation.indices())
        matrix = basis.matrix(joint_of(inputs).to_standard(np.vstack([pool[free], existing])))
        unit_rows = matrix / np.linalg.norm(matrix, axis=1, keepdims=True)
        chosen = exchange(unit_rows[: len(free)], n, rng, fixed=unit_rows[len(free) :])
        self.indices_ = None if X is None else free[chosen]
        return pool[free[chosen]], _quadrature_weights(matrix[chosen])


def _count_candidates(n: int, n_terms: int) -> int:
    """Return how many candidates to draw for n points. A sweep takes n * n_terms multiplications for each."""
    per_point = np.clip(_SWEEP_WORK / (n**2 * n_terms), *_CANDIDATES_PER_POINT)
    return max(_FEWEST_CANDIDATES, int(n * per_point))


def _new_rows(pool: Array, existing: Array) -> Array:
    """Return the positions in `pool` of its distinct rows that have not been run: a second run tells nothing new."""
    first_occurrences = np.unique(np.vstack([existing, pool]), axis=0, return_index=True)[1]
    positions = np.sort(first_occurrences) - len(existing)
    return positions[positions >= 0]


def _quadrature_weights(matrix: Array) -> Array:
    """Return the smallest weights (n,) that integrate the first n terms of an orthonormal basis matrix (n, P)."""
    leading_terms = matrix[:, : len(matrix)].T
    integrals = np.zeros(len(leading_terms))
    integrals[0] = 1.0  # every other term is orthogonal to the constant
    weights = np.linalg.lstsq(leading_terms, integrals)[0]
    return weights / weights.sum()
