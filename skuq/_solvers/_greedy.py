"""Choosing a few columns of a matrix. The first column, the constant, is always among them."""

import numpy as np

from skuq._solvers._least_squares import LeastSquares
from skuq._utils._typing import Array
from skuq._utils._validation import blocks

_DEPENDENT = 1e-7  # a column that the chosen ones explain to this fraction adds only rounding
_EXACT = 1e-27  # a residual sum of squares this small, relative to the targets', is rounding
_SHORTLIST = 150
_SHORTLIST_USES = 12


def greedy_paths(matrix: Array, y: Array, folds: Array, preference: Array, lars: bool) -> list[Array]:
    """Add columns one by one, for as long as the held-out error falls, and return each path's columns.

    The first path sees all n rows of the matrix (n, p) and the targets (n, k). Each of the others sees the rows
    that a mask of `folds` keeps. They advance together, so that one pass over the matrix serves them all.

    Orthogonal matching pursuit takes the column most correlated with the residual, times its `preference`.
    Least-angle regression takes the one that first joins the path of equal correlations.
    """
    masks = np.vstack([np.ones(len(y)), folds])[:, None]
    n_paths, (n, p), k = len(masks), matrix.shape, y.shape[1]
    most = int(min(p, max(0.75 * masks.sum(axis=2).min(), 2), 1500))
    candidates = _Candidates(matrix, _scales(matrix, masks[:, 0]) * preference, lars)

    # Each basis is orthonormal on its path's rows. On the others it extrapolates, which gives the held-out error.
    Q, residuals = np.zeros((n_paths, most, n)), np.tile(y.T, (n_paths, 1, 1))
    equiangular, slopes = np.zeros_like(residuals), np.zeros((n_paths, most, k))
    chosen, errors = np.zeros((n_paths, most), dtype=np.intp), np.full(most, np.inf)
    picks, wanted, exact_at = np.zeros(n_paths, dtype=np.intp), np.zeros((n_paths, k)), 0
    for step in range(most):
        q, overlaps, size = _orthogonalise(matrix.T[picks][:, None], Q[:, :step], masks)
        Q[:, step], chosen[:, step] = q[:, 0], np.where(np.isfinite(size), picks, 0)
        residuals -= ((residuals * masks) @ q.mT) * q
        if lars:
            slopes[:, step] = (wanted - (overlaps @ slopes[:, :step])[:, 0]) / size[:, None]
            equiangular += slopes[:, step, :, None] * q

        errors[step] = np.square(residuals * (1 - masks)).sum()
        left = np.square(residuals * masks).sum(axis=(1, 2))
        exact_at = exact_at or (step + 1) * bool(left[0] <= _EXACT * np.square(y).sum())
        best = int(errors.argmin())
        if (exact_at and errors[step] <= 1e3 * _EXACT * np.square(y).sum()) or step - best > max(20, best // 3):
            break

        directions = residuals / np.sqrt(np.maximum(left, 1e-300))[:, None, None]
        probes = (np.concatenate([directions, equiangular], axis=1) if lars else directions) * masks
        picks, wanted = candidates.take(probes, left)
    lengths = [exact_at or best + 1] + [best + 1] * len(folds)
    return [np.unique(path[:length]) for path, length in zip(chosen, lengths, strict=True)]


class _Candidates:
    """The columns that each path has not taken. A large matrix is read whole only now and then, for a shortlist."""

    def __init__(self, matrix: Array, scales: Array, lars: bool) -> None:
        self._scales, self._lars = scales, lars
        # Single precision is enough to choose a column, and halves the memory traffic.
        self._columns = np.empty(matrix.shape[::-1], dtype=np.float32)
        np.multiply(matrix.T, scales[0, :, None], out=self._columns, casting="same_kind")
        self._weights = (scales / np.where(scales[0] > 0, scales[0], np.inf)).clip(max=1e6).astype(np.float32)
        self._everything = self._listed = np.arange(matrix.shape[1])
        self._shortlist, self._uses, self._left = self._columns, 0, np.zeros(len(scales))

    def take(self, probes: Array, left: Array) -> tuple[Array, Array]:
        """Return each path's next column and, for least angles, the product it must have with the equiangular vector.

        `probes` holds each path's unit residuals, then any equiangular vectors; `left` is its sum of squares.
        """
        stale = self._uses == 0 or np.any(left < 0.6 * self._left)
        listed, columns = (self._everything, self._columns) if stale else (self._listed, self._shortlist)
        products = columns @ probes.reshape(-1, probes.shape[2]).T.astype(np.float32)
        correlations = np.ascontiguousarray(products.T).reshape(*probes.shape[:2], -1) * self._weights[:, None, listed]
        own, angles = np.split(correlations, [probes.shape[1] // (1 + self._lars)], axis=1)
        scores = _joining_levels(own, angles) if self._lars else np.einsum("fkp,fkp->fp", own, own)
        if stale and len(listed) > 10 * _SHORTLIST:
            self._listed = np.unique(np.argpartition(-scores, _SHORTLIST, axis=1)[:, :_SHORTLIST])
            self._shortlist, self._uses, self._left = columns[self._listed], _SHORTLIST_USES, left
        self._uses = max(self._uses - 1, 0)

        paths, best = np.arange(len(scores)), scores.argmax(axis=1)
        signs = own[paths, :, best] + (scores[paths, best, None] * angles[paths, :, best] if self._lars else 0)
        sizes = np.linalg.norm(signs, axis=1) * self._scales[paths, listed[best]]
        self._weights[paths, listed[best]] = 0
        return listed[best], signs / np.where(sizes > 0, sizes, np.inf)[:, None]


def _scales(matrix: Array, masks: Array) -> Array:
    """Return one over each column's norm on each path's rows, once the first column is taken out; 0 if it has none."""
    first = masks * matrix[:, 0]
    squares = np.hstack([masks @ np.square(matrix[:, block]) for block in blocks(matrix.shape[1], len(matrix), 2**16)])
    rest = squares - np.square(first @ matrix) / squares[:, :1]
    return np.where(rest > 1e-12 * squares, rest, np.inf) ** -0.5


def _orthogonalise(column: Array, Q: Array, masks: Array) -> tuple[Array, Array, Array]:
    """Return each path's next basis vector, the column's overlaps with the basis, and the size of the rest."""
    before, overlaps = np.linalg.norm(column * masks, axis=2)[:, 0], np.zeros((len(Q), 1, Q.shape[1]))
    for _ in range(2):
        parts = (column * masks) @ Q.mT
        column, overlaps = column - parts @ Q, overlaps + parts
        size = np.linalg.norm(column * masks, axis=2)[:, 0]
        if np.all(size > 0.5 * before):  # little cancelled, so once is enough
            break
    size = np.where(size > _DEPENDENT * before, size, np.inf)
    return column / size[:, None, None], overlaps, size


def _joining_levels(own: Array, angles: Array) -> Array:
    """Solve |own + level * angles| = level for each column.

    On the least-angle path the residual is that of least squares plus `level` times the equiangular vector, and
    the chosen columns all have correlation `level`. As it falls, the column with the largest root joins first.
    """
    if own.shape[1] == 1:
        return np.abs(own[:, 0]) / np.maximum(1 - np.sign(own[:, 0]) * angles[:, 0], 1e-6)
    ee, ea, aa = (np.einsum("fkp,fkp->fp", a, b) for a, b in ((own, own), (own, angles), (angles, angles)))
    return ee / np.maximum(np.sqrt(np.maximum(ea * ea + ee * (1 - aa), 0)) - ea, 1e-6 * np.sqrt(ee) + 1e-30)


def subspace_pursuit(matrix: Array, y: Array, n_columns: int, preference: Array, start: Array) -> Array:
    """Return `n_columns` columns: merge in as many that best match the residual, keep the largest, and repeat."""
    scales = _scales(matrix, np.ones((1, len(y))))[0]

    def largest(values: Array, among: Array) -> Array:
        sizes = np.linalg.norm(values, axis=1) * preference[among]
        sizes[0] = np.inf
        return np.sort(among[np.argsort(-sizes, kind="stable")[:n_columns]])

    def solve(columns: Array) -> tuple[Array, Array]:
        return LeastSquares.factor(matrix[:, columns]).solve(y)

    usable = np.r_[0, np.flatnonzero(scales)]
    chosen, residuals = start, solve(start)[1]
    for _ in range(12):
        merged = np.union1d(chosen, largest(((matrix.T @ residuals) * scales[:, None])[usable], usable))
        trial = largest(solve(merged)[0] / np.where(scales[merged] > 0, scales[merged], 1)[:, None], merged)
        trial_residuals = solve(trial)[1]
        if np.square(trial_residuals).sum() >= 0.999 * np.square(residuals).sum():
            break
        chosen, residuals = trial, trial_residuals
    return chosen
