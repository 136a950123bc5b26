"""Choosing a few columns of a matrix. The first column, the constant, is always among them."""

import numpy as np

from skuq._solvers._least_squares import LeastSquares
from skuq._utils._typing import Array
from skuq._utils._validation import blocks

# When a path ends.
_MOST_SHARE = 0.75  # of its rows; with more columns, least squares grows too noisy to win
_MOST_COLUMNS = 1500  # the time grows with their square
_PATIENCE = 20  # steps with no better held-out error, which is too noisy to trust sooner,
_PATIENCE_DIVISOR = 3  # or the best length over this, if that is more
_EXACT = 1e-27  # a residual sum of squares this small, relative to the targets', is rounding
_EXACT_HELD_OUT = 1e3 * _EXACT  # extrapolation magnifies that rounding

# The shortlist of a large matrix. These are empirical, and trade time against missing the best column for a while.
_SHORTLIST = 150  # columns for each path
_LARGE = 10 * _SHORTLIST  # with fewer columns, the paths' lists together would save little
_SHORTLIST_USES = 12
_STALE_SHARE = 0.6  # once the residual sum of squares has fallen to this share, other columns lead

# Guards against rounding.
_DEPENDENT = 1e-7  # a column that the chosen ones explain to this fraction adds only rounding
_CONSTANT = 1e-12  # likewise, for the share of its squared norm that the first column leaves
_LITTLE_CANCELLED = 0.5  # a column that keeps this share of its norm needs no second orthogonalisation
_LARGEST_WEIGHT = 1e6  # beyond, a column's entries on a fold are lost in single precision
_LEAST_CLOSING_RATE = 1e-6  # a column whose correlation falls as fast as the path's own would divide by zero
_TINY_DOUBLE = 1e-300  # these two keep 0 / 0 at 0
_TINY_SINGLE = 1e-30
_CACHED_ELEMENTS = 2**16  # of the matrix, squared at once

# Subspace pursuit.
_MOST_SWAPS = 12  # it tends to settle in a few
_WORTHWHILE_SHARE = 0.999  # a swap must bring the residual sum of squares below this share


def greedy_paths(
    matrix: Array, y: Array, folds: Array, preference: Array, lars: bool, longest: int | None = None
) -> list[Array]:
    """Add columns one by one, for as long as the held-out error falls, and return each path's columns.

    The first path sees all n rows of the matrix (n, p) and the targets (n, k). Each of the others sees the rows
    that a mask of `folds` keeps. They advance together, so that one pass over the matrix serves them all. None takes
    more than `longest` columns.

    Orthogonal matching pursuit takes the column most correlated with the residual, times its `preference`.
    Least-angle regression takes the one that first joins the path of equal correlations.
    """
    masks = np.vstack([np.ones(len(y)), folds])
    n_paths = len(masks)
    fewest_rows = masks.sum(axis=1).min()
    most = int(min(matrix.shape[1], max(_MOST_SHARE * fewest_rows, 2), longest or _MOST_COLUMNS))
    candidates = _CandidateColumns(matrix, _inverse_norms(matrix, masks) * preference, lars)
    fits = _GrowingFits(y, masks, most, lars)
    total = np.square(y).sum()

    chosen = np.zeros((n_paths, most), dtype=np.intp)
    errors = np.full(most, np.inf)
    picks = np.zeros(n_paths, dtype=np.intp)  # the constant comes first
    targets = np.zeros((n_paths, y.shape[1]))
    exact_length = 0  # at which the first path fits all the rows, if it does
    for step in range(most):
        is_independent = fits.add(matrix.T[picks], targets)
        chosen[:, step] = np.where(is_independent, picks, 0)
        errors[step] = fits.held_out_error()
        unexplained = fits.unexplained()

        if not exact_length and unexplained[0] <= _EXACT * total:
            exact_length = step + 1
        all_exact = exact_length > 0 and errors[step] <= _EXACT_HELD_OUT * total
        best = int(errors.argmin())
        if all_exact or step - best > max(_PATIENCE, best // _PATIENCE_DIVISOR):
            break
        picks, targets = candidates.take(fits.probes(unexplained), unexplained)

    lengths = [exact_length or best + 1] + [best + 1] * len(folds)
    return [np.unique(path[:length]) for path, length in zip(chosen, lengths, strict=True)]


class _GrowingFits:
    """Each path's least-squares fit to the targets (n, k), which grows by a column at a time up to `most`.

    A path's basis is orthonormal on the rows of its mask. On the others it extrapolates, which gives the held-out
    error. Every array has the paths on its first axis, and any rows on its last.
    """

    def __init__(self, y: Array, masks: Array, most: int, lars: bool) -> None:
        n_paths = len(masks)
        self._masks = masks[:, None]
        self._lars = lars
        self._size = 0
        self._basis = np.zeros((n_paths, most, len(y)))
        self._residuals = np.tile(y.T, (n_paths, 1, 1))
        # The vector that has the same correlation with every chosen column, and its coordinates in the basis.
        self._equiangular = np.zeros_like(self._residuals)
        self._coordinates = np.zeros((n_paths, most, y.shape[1]))

    def add(self, columns: Array, targets: Array) -> Array:
        """Add a column (n_paths, n) to each path, and say which were independent of the earlier ones.

        `targets` (n_paths, k) is the product that each must have with the equiangular vector.
        """
        size = self._size
        vector, overlaps, norm = _orthogonalise(columns[:, None], self._basis[:, :size], self._masks)
        self._basis[:, size] = vector[:, 0]
        self._residuals -= ((self._residuals * self._masks) @ vector.mT) * vector
        if self._lars:  # one more step of a forward substitution
            reached = (overlaps @ self._coordinates[:, :size])[:, 0]
            self._coordinates[:, size] = (targets - reached) / norm[:, None]
            self._equiangular += self._coordinates[:, size, :, None] * vector
        self._size += 1
        return np.isfinite(norm)

    def held_out_error(self) -> float:
        """Return the sum of squares, over all paths, on the rows that they do not see."""
        return np.square(self._residuals * (1 - self._masks)).sum()

    def unexplained(self) -> Array:
        """Return each path's residual sum of squares on its own rows."""
        return np.square(self._residuals * self._masks).sum(axis=(1, 2))

    def probes(self, unexplained: Array) -> Array:
        """Return what the candidates are compared with: k residuals of unit norm, then any k equiangular vectors."""
        probes = self._residuals / np.sqrt(np.maximum(unexplained, _TINY_DOUBLE))[:, None, None]
        if self._lars:
            probes = np.concatenate([probes, self._equiangular], axis=1)
        return probes * self._masks


class _CandidateColumns:
    """The columns that each path has not taken. A large matrix is read whole only now and then, for a shortlist.

    `scales` (n_paths, p) turns a product with a column into a correlation.
    """

    def __init__(self, matrix: Array, scales: Array, lars: bool) -> None:
        self._scales = scales
        self._lars = lars
        # Single precision is enough to choose a column, and halves the memory traffic.
        self._columns = np.empty(matrix.shape[::-1], dtype=np.float32)
        np.multiply(matrix.T, scales[0, :, None], out=self._columns, casting="same_kind")
        # The columns now have the first path's scales. The weights give each path its own, or 0 once it has taken one.
        weights = scales / np.where(scales[0] > 0, scales[0], np.inf)
        self._weights = weights.clip(max=_LARGEST_WEIGHT).astype(np.float32)

        self._all = np.arange(matrix.shape[1])
        self._shortlist = self._all
        self._shortlist_columns = self._columns
        self._uses_left = 0
        self._unexplained_when_listed = np.zeros(len(scales))

    def take(self, probes: Array, unexplained: Array) -> tuple[Array, Array]:
        """Return each path's next column and, for least angles, the product it must have with the equiangular vector.

        Both arguments come from `_GrowingFits`.
        """
        n_paths, n_probes, n_rows = probes.shape
        is_stale = self._uses_left == 0 or np.any(unexplained < _STALE_SHARE * self._unexplained_when_listed)
        listed = self._all if is_stale else self._shortlist
        columns = self._columns if is_stale else self._shortlist_columns
        products = columns @ probes.reshape(-1, n_rows).T.astype(np.float32)
        products = np.ascontiguousarray(products.T).reshape(n_paths, n_probes, -1)
        n_targets = n_probes // 2 if self._lars else n_probes
        correlations, angles = np.split(products * self._weights[:, None, listed], [n_targets], axis=1)
        scores = _joining_levels(correlations, angles) if self._lars else _dot_over_targets(correlations, correlations)

        if is_stale and len(listed) > _LARGE:
            self._shortlist = np.unique(np.argpartition(-scores, _SHORTLIST, axis=1)[:, :_SHORTLIST])
            self._shortlist_columns = columns[self._shortlist]
            self._uses_left = _SHORTLIST_USES
            self._unexplained_when_listed = unexplained
        self._uses_left = max(self._uses_left - 1, 0)

        paths = np.arange(n_paths)
        best = scores.argmax(axis=1)
        picks = listed[best]
        self._weights[paths, picks] = 0
        # The target is the direction of the column's correlation as it joins, which with one output is a sign.
        joining = correlations[paths, :, best]
        if self._lars:
            joining = joining + scores[paths, best, None] * angles[paths, :, best]
        divisors = np.linalg.norm(joining, axis=1) * self._scales[paths, picks]
        return picks, joining / np.where(divisors > 0, divisors, np.inf)[:, None]


def _inverse_norms(matrix: Array, masks: Array) -> Array:
    """Return one over each column's norm on each mask's rows, once the first column is taken out; 0 if it has none."""
    column_blocks = blocks(matrix.shape[1], len(matrix), _CACHED_ELEMENTS)
    squares = np.hstack([masks @ np.square(matrix[:, block]) for block in column_blocks])
    overlaps = (masks * matrix[:, 0]) @ matrix
    rest = squares - np.square(overlaps) / squares[:, :1]
    return np.where(rest > _CONSTANT * squares, rest, np.inf) ** -0.5


def _orthogonalise(column: Array, basis: Array, masks: Array) -> tuple[Array, Array, Array]:
    """Take each path's basis (n_paths, size, n) out of its column (n_paths, 1, n), by Gram and Schmidt's method.

    Return the rest as a unit vector, the column's overlaps with the basis, and the norm of the rest. A dependent
    column gets an infinite norm, and so a vector of zeros.
    """
    first_norm = np.linalg.norm(column * masks, axis=2)[:, 0]
    overlaps = np.zeros((len(basis), 1, basis.shape[1]))
    for _ in range(2):  # a second pass removes what rounding left in the first, and a third would add nothing
        parts = (column * masks) @ basis.mT
        column = column - parts @ basis
        overlaps = overlaps + parts
        norm = np.linalg.norm(column * masks, axis=2)[:, 0]
        if np.all(norm > _LITTLE_CANCELLED * first_norm):
            break
    norm = np.where(norm > _DEPENDENT * first_norm, norm, np.inf)
    return column / norm[:, None, None], overlaps, norm


def _joining_levels(correlations: Array, angles: Array) -> Array:
    """Solve |correlations + level * angles| = level for each column. Both are (n_paths, k, p).

    On the least-angle path the residual is that of least squares plus `level` times the equiangular vector, and
    the chosen columns all have correlation `level`. As it falls, the column with the largest root joins first.
    """
    if correlations.shape[1] == 1:
        closing_rate = 1 - np.sign(correlations[:, 0]) * angles[:, 0]
        return np.abs(correlations[:, 0]) / np.maximum(closing_rate, _LEAST_CLOSING_RATE)
    # With several outputs it is a quadratic, (1 - aa) level^2 - 2 ca level - cc = 0. This form allows aa = 1.
    cc = _dot_over_targets(correlations, correlations)
    ca = _dot_over_targets(correlations, angles)
    aa = _dot_over_targets(angles, angles)
    discriminant = np.maximum(ca * ca + cc * (1 - aa), 0)
    return cc / np.maximum(np.sqrt(discriminant) - ca, _LEAST_CLOSING_RATE * np.sqrt(cc) + _TINY_SINGLE)


def _dot_over_targets(first: Array, second: Array) -> Array:
    return np.einsum("fkp,fkp->fp", first, second)


def subspace_pursuit(matrix: Array, y: Array, n_columns: int, preference: Array, start: Array) -> Array:
    """Return `n_columns` columns: merge in as many that best match the residual, keep the largest, and repeat."""
    scales = _inverse_norms(matrix, np.ones((1, len(y))))[0]
    usable = np.r_[0, np.flatnonzero(scales)]
    divisors = np.where(scales > 0, scales, 1)

    def largest(values: Array, among: Array) -> Array:
        """Keep the constant, which is first `among` them, and the columns with the largest rows of `values`."""
        sizes = np.linalg.norm(values, axis=1) * preference[among]
        sizes[0] = np.inf
        return np.sort(among[np.argsort(-sizes, kind="stable")[:n_columns]])

    def solve(columns: Array) -> tuple[Array, Array]:
        return LeastSquares.factor(matrix[:, columns]).solve(y)

    chosen = start
    _, residuals = solve(start)
    for _swap in range(_MOST_SWAPS):
        correlations = (matrix.T @ residuals) * scales[:, None]
        merged = np.union1d(chosen, largest(correlations[usable], usable))
        coef, _ = solve(merged)
        trial = largest(coef / divisors[merged, None], merged)  # as if the columns had unit norm
        _, trial_residuals = solve(trial)
        if np.square(trial_residuals).sum() >= _WORTHWHILE_SHARE * np.square(residuals).sum():
            break
        chosen = trial
        residuals = trial_residuals
    return chosen
