"""Marginals that are joined by any copula."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from skuq._normal_space import normal_sample
from skuq._polynomials import Family
from skuq._utils._typing import Array
from skuq._utils._validation import listing
from skuq._utils._warnings import warn
from skuq.inputs._joint import Joint
from skuq.inputs._nataf import Nataf
from skuq.inputs._univariate._marginal import Marginal
from skuq.inputs._vine import LARGEST_SCORE, SMALLEST_PROBABILITY, Vine

_STEP = 1e-4  # in normal variables: truncation is 1e-8, and the library inverts its maps well enough to add no more
_ROUND_TRIP_TOLERANCE = 0.01  # in normal variables; rounding stays below it until a probability is clipped
_N_REFITTED = 4096  # quasi-random points, to which the copula of a subset is fitted


@dataclass(frozen=True, eq=False)
class CopulaJoint(Joint):
    """The marginals of `margins`, which are independent there, with some disjoint sets of them joined by `vines`.

    If `separates`, the standard variables of the joined inputs are the independent normals of Rosenblatt's transform.
    If not, they are those of `margins`, and depend on each other.
    """

    margins: Nataf
    vines: tuple[Vine, ...]
    separates: bool = True

    @property
    def names(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.margins.names

    @property
    def bases(self) -> tuple[str, ...]:  # type: ignore[override]
        return self._own.bases

    @property
    def families(self) -> tuple[Family, ...]:
        return self._own.families

    def marginal(self, i: int) -> Marginal:
        return self.margins.marginal(i)

    @cached_property
    def correlated(self) -> Array:
        return np.sort(np.concatenate([vine.columns for vine in self.vines]))

    @property
    def is_orthonormal(self) -> bool:
        return self.separates and self._own.is_orthonormal

    @property
    def is_affine(self) -> bool:
        return not self.separates and self.margins.is_affine

    @property
    def smallest_probability(self) -> float:
        return SMALLEST_PROBABILITY

    def with_normal_bases(self) -> "CopulaJoint":
        margins = self.margins.with_normal_bases()
        return self if self.separates and margins is self.margins else CopulaJoint(margins, self.vines)

    def for_scattered_runs(self, X: Array | None = None) -> "CopulaJoint":
        # Rosenblatt's transform bends even a linear model, most of all in a tail (Torre, Marelli, Embrechts and Sudret
        # 2019). Only a grid needs its variables to be independent.
        return CopulaJoint(self.margins.for_scattered_runs(X), self.vines, separates=False)

    def followed_by(self, others: Joint) -> Joint:
        return replace(self, margins=cast(Nataf, self.margins.followed_by(others)))

    def subset(self, positions: list[int]) -> Joint:
        vines = []
        for vine in self.vines:
            kept = [i for i in vine.columns if i in positions]
            columns = [positions.index(i) for i in kept]
            if len(kept) == len(vine.columns):
                vines.append(replace(vine, columns=tuple(columns)))
            elif len(kept) > 1:
                warn(
                    f"A part of a vine need not be a vine, so the copula of {listing([self.names[i] for i in kept])} "
                    "is fitted to a sample of the whole, and is approximate. State it, if you know it."
                )
                scores = self.join(normal_sample(_N_REFITTED, len(self.names), seed=0))
                vines.append(Vine.fit(scores[:, kept], columns, [False] * len(kept)))
        margins = self.margins.subset(positions)
        return CopulaJoint(margins, tuple(vines), self.separates) if vines else margins

    def to_standard(self, X: Array) -> Array:
        points = self._own.to_standard(X)
        return self._separate(points) if self.separates else points

    def from_standard(self, points: Array) -> Array:
        return self._own.from_standard(self.join(points) if self.separates else points)

    def to_normal(self, X: Array) -> Array:
        return self._separate(self.margins.to_normal(X))

    def from_normal(self, U: Array) -> Array:
        return self.margins.from_normal(self.join(U))

    def standard_from_normal(self, U: Array) -> Array:
        if self.is_orthonormal:  # a joined input's standard variable is then its normal one
            return self._own.standard_from_normal(U)
        return self.standard_from_scores(self.join(U))

    def standard_from_scores(self, scores: Array) -> Array:
        """Map the inputs' normal scores (n, d), which depend on each other, to standard points."""
        points = self._own.standard_from_normal(scores)
        return self._separate(points) if self.separates else points

    def jacobian(self, X: Array) -> Array:
        slopes = self._own.jacobian(X)
        if not self.separates:
            return slopes
        U = self.to_standard(X)
        joining = np.tile(np.eye(X.shape[1]), (len(X), 1, 1))  # d score[i] / d u[j]
        for j in self.correlated:
            move = _STEP * np.eye(X.shape[1])[j]
            joining[:, :, j] = (self.join(U + move) - self.join(U - move)) / (2 * _STEP)
        return np.linalg.pinv(joining) * slopes[:, None]

    def is_beyond_reach(self, U: Array) -> Array:
        scores = self.join(U)
        is_moved = np.abs(self._separate(scores) - U) > _ROUND_TRIP_TOLERANCE
        is_clipped = np.maximum(np.abs(U), np.abs(scores)) > LARGEST_SCORE
        return (is_moved | is_clipped)[:, self.correlated].any(axis=1)

    def join(self, U: Array) -> Array:
        """Map independent normals (n, d) to the inputs' normal scores. Columns that no vine joins stay as they are."""
        scores = U.copy()
        for vine in self.vines:
            scores[:, vine.columns] = vine.join(U[:, vine.columns])
        return scores

    def _separate(self, scores: Array) -> Array:
        U = scores.copy()
        for vine in self.vines:
            U[:, vine.columns] = vine.separate(scores[:, vine.columns])
        return U

    @cached_property
    def _own(self) -> Nataf:
        """The marginals with the standard variables that they have before any separation."""
        if not self.separates:
            return self.margins
        bases = tuple("normal" if i in self.correlated else basis for i, basis in enumerate(self.margins.bases))
        return replace(self.margins, bases=bases)


def read_copula(copula: Any, margins: Nataf) -> CopulaJoint:
    """Join marginals by the `copula` option: one model for all that can depend on others, or a dict of models."""
    names = margins.names
    can_join = [i for i, kind in enumerate(margins.kinds) if kind != "fixed" and i not in margins.factors]
    if not isinstance(copula, Mapping):
        return CopulaJoint(margins, (Vine.of(copula, can_join, names),))
    vines = []
    taken: list[int] = []
    for key, model in copula.items():
        columns = []
        for name in key if isinstance(key, tuple) else (key,):
            if name not in names and name not in range(len(names)):
                raise ValueError(f"copula names {name!r}, but the inputs are {listing(names)}.")
            i = names.index(name) if name in names else int(name)
            if i in taken or i not in can_join:
                fault = (
                    "is named twice in copula" if i in taken else "is fixed or categorical, so no copula can join it"
                )
                raise ValueError(f"Input {names[i]!r} {fault}.")
            taken.append(i)
            columns.append(i)
        vines.append(Vine.of(model, columns, names))
    if not vines:
        raise ValueError("copula is an empty dict; leave it out for independent inputs.")
    return CopulaJoint(margins, tuple(vines))
