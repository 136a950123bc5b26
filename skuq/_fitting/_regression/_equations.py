"""Runs as the linear equations of a regression."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from sklearn.utils.extmath import randomized_svd

from skuq._fitting._regression._gaps import Gaps
from skuq._polynomials import Basis, Family, MultiIndices, sum_rows
from skuq._solvers import low_rank
from skuq._utils._typing import Array
from skuq._utils._validation import check_size
from skuq.inputs import Joint
from skuq.simulation import RunTable

_N_FOLDS = 5  # each fold repeats the choice of terms, on four fifths of the points
_ENOUGH_HELD_OUT = 400  # points, which give a mean square to about a tenth; further folds are skipped
_FEW_VALUES = 12  # a polynomial through so few values of a discrete input says nothing about its slope
_PROBED_DEGREE = 16  # high enough to stand for any degree that a search may reach
_NOTABLE_REACH = 1.3  # of the runs' range; random runs fall a little short even of a bounded input's ends
_RANK_TOLERANCE = 1e-14  # of the largest principal component: a smaller one is rounding

Kind = tuple[int, ...]  # of observation: the variables in which the output is differentiated


@dataclass(frozen=True, eq=False)
class Equations:
    """Values, and perhaps derivatives, at n distinct standard points.

    The equations come in blocks of n rows, one block for each of `kinds`. The first block holds the values.
    """

    families: tuple[Family, ...]
    points: Array  # (n, d)
    observed: Array  # (n_kinds, n, m)
    weights: Array  # (n,), with mean 1
    kinds: tuple[Kind, ...] = ((),)
    scales: tuple[float, ...] = (1.0,)  # what multiplies each block
    match_values: bool = False  # whether the values are exact constraints
    scatter: Array | None = None  # (m,), the variance of repeated runs about their point's average
    gaps: Gaps | None = None  # if the families were learnt from the points themselves

    @classmethod
    def from_table(
        cls, table: RunTable, joint: Joint, derivative_weight: float = 1.0, match_values: bool = False
    ) -> tuple["Equations", Array]:
        """Build from runs, and say which point each run of positive weight became.

        Runs at one point are averaged: validation would otherwise predict each from its twin.
        """
        if table.weights is not None and not table.weights.all():
            table = table[table.weights > 0]
        points = joint.to_standard(table.X)
        weights = np.ones(len(table)) if table.weights is None else table.weights
        kinds, observed = _observations(table, joint, points)
        distinct = points
        if not _has_distinct_values(points[:, -1]):
            distinct, groups = np.unique(points, axis=0, return_inverse=True)
        scatter = None
        if len(distinct) < len(points):
            totals = np.bincount(groups, weights)
            shares = (weights / totals[groups])[:, None]
            observed = np.stack([sum_rows(groups, len(distinct), shares * block) for block in observed])
            scatter = weights @ np.square(table.y - observed[0, groups]) / weights.sum()
            points = distinct
            weights = totals
        else:
            groups = np.arange(len(points))  # the runs keep their own order
        scales = _block_scales(joint.families, kinds, derivative_weight)
        weights = weights / weights.mean()
        return cls(joint.families, points, observed, weights, kinds, scales, match_values, scatter), groups

    def __len__(self) -> int:
        return len(self.points)

    @property
    def n_rows(self) -> int:
        """The number of equations."""
        return len(self.kinds) * len(self)

    @property
    def has_derivatives(self) -> bool:
        """Whether anything but the values is observed."""
        return len(self.kinds) > 1

    @property
    def y(self) -> Array:
        """The values, (n, m)."""
        return self.observed[0]

    @cached_property
    def row_weights(self) -> Array:
        """What each equation is multiplied by, (n_rows,)."""
        return np.outer(self.scales, np.sqrt(self.weights)).ravel()

    @cached_property
    def centre(self) -> Array:
        """The weighted mean of the values, (m,); exact for a constant output."""
        return self.y[0] + np.einsum("n,nm->m", self.weights / len(self), self.y - self.y[0])

    @cached_property
    def targets(self) -> Array:
        """The weighted right-hand sides with `centre` taken from the values, (n_rows, m)."""
        targets = self.y - self.centre
        if self.has_derivatives:
            targets = np.concatenate([targets, *self.observed[1:]])
        return self._weigh(targets)

    @cached_property
    def variance(self) -> Array:
        """The weighted variance of the values, (m,)."""
        values = self.targets[: len(self)]
        return np.einsum("nm,nm->m", values, values) / max(len(self) - 1, 1)

    @cached_property
    def extrapolates(self) -> bool:
        """Whether some input's polynomials carry weight well beyond its runs, as for any with a long tail."""
        for family, width in zip(self.families, np.ptp(self.points, axis=0), strict=True):
            if family.atoms is not None:
                continue
            # A polynomial oscillates over an interval four times as wide as its off-diagonal recurrence coefficient.
            _, off_diagonal = family.recurrence(family.available(_PROBED_DEGREE))
            if 4 * off_diagonal[-1] > _NOTABLE_REACH * width:
                return True
        return False

    def matrix(self, indices: MultiIndices) -> Array:
        """Return the weighted equations for some terms, (n_rows, n_terms), in Fortran order."""
        check_size("The regression matrix", self.n_rows, len(indices), "Lower degree, or use degree='auto'.")
        basis = Basis(self.families, indices)
        if not self.has_derivatives:
            return self._weigh(basis.matrix(self.points))
        # The blocks are joined as transposes, which keeps the order that LAPACK wants.
        transposes = [basis.matrix(self.points, kind).T for kind in self.kinds]
        return self._weigh(np.hstack(transposes).T)

    def outputs(self, columns: Array | slice) -> "Equations":
        """Keep some of the outputs."""
        scatter = None if self.scatter is None else self.scatter[columns]
        return replace(self, observed=self.observed[:, :, columns], scatter=scatter)

    def inputs(self, columns: Array) -> "Equations":
        """Keep some of the inputs, in equations without derivatives."""
        families = tuple(self.families[i] for i in columns)
        gaps = None if self.gaps is None else replace(self.gaps, points=self.gaps.points[:, columns])
        return replace(self, families=families, points=self.points[:, columns], gaps=gaps)

    @cached_property
    def reduced_targets(self) -> tuple[Array, Array] | None:
        """A few columns (n_rows, r) and the amounts (r, m) of them that make up the targets, if nothing is lost."""
        return low_rank(self.targets)

    def compressed(self, n_components: int) -> "Equations":
        """Stand in for the outputs, each scaled alike, by their leading principal components, of unit mean square."""
        sizes = np.maximum(self.targets.max(axis=0), -self.targets.min(axis=0))  # their squares might underflow
        scaled = self.targets / np.where(sizes > 0, sizes, 1)
        scaled /= np.sqrt(np.einsum("rm,rm->m", scaled, scaled)).clip(1)  # only a constant output has a norm below 1
        if scaled.shape[1] > n_components:
            axes, spreads, _ = randomized_svd(scaled, n_components, n_iter=1, random_state=0)
            scaled = (axes * spreads)[:, spreads > _RANK_TOLERANCE * spreads[0]]
        scaled *= np.sqrt(self.n_rows) / np.linalg.norm(scaled)
        observed = (scaled / self.row_weights[:, None]).reshape(len(self.kinds), len(self), -1)
        return replace(self, observed=observed, scatter=None)

    def mean_square(self, residuals: Array) -> Array:
        """Average the squares of residuals (n, m) in the values, with the points' weights."""
        return np.einsum("n,nm,nm->m", self.weights / len(self), residuals, residuals)

    def relative(self, mean_square: Array) -> Array:
        """Turn each output's mean squared error at the points into that of a new run, over the variance."""
        scatter = 0.0 if self.scatter is None else self.scatter
        error = mean_square + scatter
        variance = self.variance + scatter
        if_constant = np.where(error > 0, np.inf, 0.0)
        return np.divide(error, variance, out=if_constant, where=variance > 0)

    def rows(self, points: Array) -> "Equations":
        """Keep some of the points."""
        weights = self.weights[points]
        return replace(
            self, points=self.points[points], observed=self.observed[:, points], weights=weights / weights.mean()
        )

    def sample(self, n_points: int, seed: int) -> "Equations":
        """Keep no more than `n_points` points, at random."""
        return self.rows(self.shuffled(seed)[:n_points]) if len(self) > n_points else self

    def shuffled(self, seed: int) -> Array:
        """Return the points' positions in a random order, which does not depend on the order they came in."""
        last = self.points[:, -1]
        order = np.argsort(last) if _has_distinct_values(last) else np.lexsort(self.points.T)
        return order[np.random.default_rng(seed).permutation(len(self))]

    def folds(self, seed: int) -> list[Array]:
        """Return masks (n,) of points to train on: five folds, or as many of them as hold out enough points."""
        order = self.shuffled(seed)
        n_folds = min(_N_FOLDS, len(self))
        needed = min(n_folds, int(np.ceil(_ENOUGH_HELD_OUT * n_folds / len(self))))
        return [~np.isin(np.arange(len(self)), order[fold::n_folds]) for fold in range(needed)]

    def _weigh(self, rows: Array) -> Array:
        """Multiply an array (n_rows, k) by the rows' weights, in place."""
        if (self.row_weights != 1).any():
            rows *= self.row_weights[:, None]
        return rows


def _has_distinct_values(column: Array) -> bool:
    """Say whether a column alone tells the points apart, which spares a slow sort of whole rows."""
    return bool(np.diff(np.sort(column)).all())


def _observations(table: RunTable, joint: Joint, points: Array) -> tuple[tuple[Kind, ...], Array]:
    """List the kinds of observation, and stack them in the standard variables, (n_kinds, n, m)."""
    if table.gradients is None:
        if table.hessians is not None:
            raise ValueError("hessians need gradients as well.")
        return ((),), table.y[None]
    # A discrete input counts as smooth if its values are many, or too many for the points to exhaust. A fixed one
    # never does.
    enough_values = max(min(len(points), _FEW_VALUES + 1), 2)
    smooth = [
        i for i, family in enumerate(joint.families) if family.atoms is None or len(family.atoms[0]) >= enough_values
    ]
    gradients = joint.gradient_to_standard(table.X, table.gradients)
    observed: dict[Kind, Array] = {(): table.y}
    observed |= {(i,): gradients[..., i] for i in smooth}
    if table.hessians is not None:
        hessians = joint.hessian_to_standard(table.X, gradients, table.hessians)
        observed |= {(i, j): hessians[..., i, j] for i, j in combinations_with_replacement(smooth, 2)}
    return tuple(observed), np.stack(list(observed.values()))


def _block_scales(families: tuple[Family, ...], kinds: tuple[Kind, ...], derivative_weight: float) -> tuple[float, ...]:
    """Return what multiplies each kind of observation. A derivative is taken per standard deviation of its input."""
    factors = np.zeros(len(families))
    for i, family in enumerate(families):
        if family.available(1):
            _, off_diagonal = family.recurrence(1)  # the first is the standard deviation
            factors[i] = derivative_weight**0.5 * off_diagonal[0]
    return tuple(float(np.prod(factors[list(kind)])) for kind in kinds)
