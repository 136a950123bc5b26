"""What a process is conditioned on: values and perhaps gradients, at distinct points."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from skuq._polynomials import Basis
from skuq._utils._typing import Array

_SAME_POINT = 1e-9  # of a variable's spread: points that are closer differ only by how they were rounded
_TWIN = 0.03  # of the usual distance between neighbours; random points are seldom so close
_DEPENDENT = 1e-7  # a term of which the earlier ones leave no more than this part cannot be told from them


@dataclass(frozen=True, eq=False)
class Observations:
    """Results of m outputs at n distinct points (n, d)."""

    points: Array
    targets: Array  # (n, m) or ((1 + d) n, m), in the order of the equations; each a mean over its repeats
    counts: Array  # (n,), the runs in each mean
    scatter: Array  # (m,), the sum of squares of repeated values about their means

    @classmethod
    def of(cls, points: Array, values: Array, gradients: Array | None = None) -> "Observations":
        """Gather runs with values (n, m) and gradients (n, m, d), averaging those at the same point.

        A run that repeats another's values exactly is a copy, which says nothing about noise, and is left out.
        """
        results = values[:, None] if gradients is None else np.concatenate([values[:, None], gradients.mT], axis=1)
        cells = np.round((points - points[0]) / (_SAME_POINT * _spread(points))) + 0.0  # no negative zero
        _, first, site = np.unique(cells, axis=0, return_index=True, return_inverse=True)
        counts = np.ones(len(first))
        scatter = np.zeros(values.shape[1])
        means = results[first]
        by_site = np.argsort(site, kind="stable")
        ends = np.r_[0, np.cumsum(np.bincount(site))]
        for i in np.flatnonzero(np.diff(ends) > 1):
            distinct = np.array(list({run.tobytes(): run for run in results[by_site[ends[i] : ends[i + 1]]]}.values()))
            counts[i] = len(distinct)
            means[i] = distinct.mean(axis=0)
            scatter += np.square(distinct[:, 0] - means[i, 0]).sum(axis=0)
        order = np.argsort(first)
        targets = np.moveaxis(means[order], 1, 0).reshape(-1, values.shape[1])
        return cls(points[first[order]], targets, counts[order], scatter)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def n_kinds(self) -> int:
        """The number of equations at each point."""
        return len(self.targets) // len(self.points)

    @property
    def has_gradients(self) -> bool:
        """Whether there are derivatives among the equations."""
        return self.n_kinds > 1

    @property
    def values(self) -> Array:
        """The values, (n, m)."""
        return self.targets[: len(self)]

    @cached_property
    def n_repeats(self) -> float:
        """The degrees of freedom of `scatter`."""
        return float(self.counts.sum() - len(self))

    @cached_property
    def spread(self) -> Array:
        """The standard deviation of each variable, (d,); 1 for one that does not vary."""
        return _spread(self.points)

    @cached_property
    def noise_shape(self) -> Array:
        """The variance of each equation's noise, if a run's value has 1. A derivative's is per `spread`."""
        kinds = np.r_[1, self.spread**-2][: self.n_kinds]
        return np.outer(kinds, 1 / self.counts).ravel()

    @cached_property
    def clusters(self) -> Array:
        """A label (n,) for each point, shared by those so close together that one would give away another's value."""
        n_dims = self.points.shape[1]
        spacing = np.sqrt(n_dims) * len(self) ** (-1 / n_dims)
        pairs = KDTree(self.points / self.spread).query_pairs(_TWIN * spacing, output_type="ndarray")
        if not len(pairs):
            return np.arange(len(self))
        links = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(self), len(self)))
        return csgraph.connected_components(links, directed=False)[1]

    def centred(self, targets: Array) -> tuple[Array, Array]:
        """Return targets less the mean of their values, and that. A constant term takes it with no loss of digits."""
        level = targets[: len(self)].mean(axis=0)
        centred = targets.copy()
        centred[: len(self)] -= level
        return centred, level

    def sample(self, n_equations: int, seed: int) -> "Observations":
        """Keep random points with at most some number of equations. With one seed, a larger sample holds a smaller."""
        if len(self.targets) <= n_equations:
            return self
        return self.rows(np.random.default_rng(seed).permutation(len(self))[: max(n_equations // self.n_kinds, 2)])

    def outputs(self, columns: Array | slice) -> "Observations":
        """Keep some of the outputs."""
        return replace(self, targets=self.targets[:, columns], scatter=self.scatter[columns])

    def rows(self, kept: Array | slice) -> "Observations":
        """Keep some of the points, and their share of the scatter."""
        targets = self.targets.reshape(self.n_kinds, len(self), -1)[:, kept].reshape(-1, self.targets.shape[1])
        share = (self.counts[kept] - 1).sum() / max(self.n_repeats, 1)
        return Observations(self.points[kept], targets, self.counts[kept], share * self.scatter)

    def trend_matrix(self, basis: Basis) -> Array:
        """Return each term of a trend in each equation, (n_equations, n_terms)."""
        derivatives = [basis.matrix(self.points, (j,)) for j in range(self.n_kinds - 1)]
        return np.vstack([basis.matrix(self.points), *derivatives]) if derivatives else basis.matrix(self.points)

    def resolved(self, basis: Basis) -> Basis:
        """Return a basis without the terms that, at these points, are sums of earlier ones."""
        matrix = self.trend_matrix(basis)
        left = np.abs(np.diagonal(np.linalg.qr(matrix, mode="r")))
        is_kept = left > _DEPENDENT * np.linalg.norm(matrix, axis=0)[: len(left)]
        return Basis(basis.families, basis.indices[np.flatnonzero(is_kept)])


def _spread(points: Array) -> Array:
    return np.where(np.ptp(points, axis=0) > 0, points.std(axis=0), 1.0)
