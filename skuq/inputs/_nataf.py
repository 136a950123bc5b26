"""Marginals that are independent, or joined by a Gaussian copula."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import stats
from scipy.linalg import block_diag, solve_triangular

from skuq._polynomials import Family, Hermite, Legendre
from skuq._utils._typing import Array
from skuq._utils._validation import listing
from skuq.inputs._joint import Joint, normal_to_uniform
from skuq.inputs._shortcut import Shortcut
from skuq.inputs._univariate._continuous import Continuous
from skuq.inputs._univariate._discrete import Discrete
from skuq.inputs._univariate._marginal import Marginal
from skuq.inputs._univariate._reading import naming_input

_MAPPED_FAMILIES = {"normal": Hermite(), "uniform": Legendre()}


@dataclass(frozen=True, eq=False)
class Nataf(Joint):
    """Marginals joined by a Gaussian copula, whose scores are `cholesky` times the normal variables.

    `cholesky` is None for independent inputs. Each basis is "native", "normal" or "uniform", and it is "normal"
    for every correlated input. An input is called mapped if its basis is not "native".
    """

    names: tuple[str, ...]
    marginals: tuple[Marginal, ...]
    bases: tuple[str, ...]
    cholesky: Array | None = None

    @cached_property
    def families(self) -> tuple[Family, ...]:
        families = []
        for name, marginal, basis in zip(self.names, self.marginals, self.bases, strict=True):
            with naming_input(name):
                families.append(marginal.family if basis == "native" else _MAPPED_FAMILIES[basis])
        return tuple(families)

    def marginal(self, i: int) -> Marginal:
        return self.marginals[i]

    def with_normal_bases(self) -> "Nataf":
        keeps = [kind == "fixed" or i in self.factors for i, kind in enumerate(self.kinds)]
        bases = tuple("native" if keep else "normal" for keep in keeps)
        return self if bases == self.bases else replace(self, bases=bases)

    def followed_by(self, others: Joint) -> Joint:
        return side_by_side(self, others)

    def for_scattered_runs(self, X: Array | None = None) -> "Nataf":
        if X is None or not self.factors:
            return self
        marginals = list(self.marginals)
        for i, factor in self.factors.items():
            marginals[i] = factor.in_order_of_appearance(X[:, i])
        return replace(self, marginals=tuple(marginals))

    def subset(self, positions: list[int]) -> "Nataf":
        scores = self.normal_correlation[np.ix_(positions, positions)]
        is_dependent = np.count_nonzero(scores) > len(positions)
        return Nataf(
            names=tuple(self.names[i] for i in positions),
            marginals=tuple(self.marginals[i] for i in positions),
            bases=tuple(self.bases[i] for i in positions),
            cholesky=np.linalg.cholesky(scores) if is_dependent else None,
        )

    @cached_property
    def correlated(self) -> Array:
        """The positions of the inputs that depend on another."""
        if self.cholesky is None:
            return np.zeros(0, dtype=int)
        rows, columns = np.nonzero(np.tril(self.cholesky, -1))
        return np.union1d(rows, columns)

    @property
    def normal_correlation(self) -> Array:
        return np.eye(len(self.names)) if self.cholesky is None else self.cholesky @ self.cholesky.T

    @property
    def is_orthonormal(self) -> bool:
        # The score of a discrete input takes separate values, so it is not truly normal or uniform.
        return not any(isinstance(self.marginals[i], Discrete) for i in self._mapped)

    @property
    def is_independent(self) -> bool:
        return self.cholesky is None

    @property
    def is_affine(self) -> bool:
        return all(self.marginals[i].kind == self.bases[i] for i in self._mapped)  # a factor has no derivative to bend

    def to_standard(self, X: Array) -> Array:
        shifts, scales = self._placements
        points = X - shifts
        points /= scales
        for i, factor in self.factors.items():
            points[:, i] = factor.to_standard(X[:, i])
        for i in self._mapped:
            is_normal = self.bases[i] == "normal"
            z = self._scores(i, X[:, i], must_be_finite=is_normal)
            points[:, i] = z if is_normal else normal_to_uniform(z)
        return self._decorrelate(points)

    def from_standard(self, points: Array) -> Array:
        columns = self._correlate(points).T
        return np.stack([self.column_from_standard(i, t) for i, t in enumerate(columns)], axis=1)

    def to_normal(self, X: Array) -> Array:
        # An infinite score of a correlated input would turn the others into NaN.
        scores = [self._scores(i, x, must_be_finite=i in self.correlated) for i, x in enumerate(X.T)]
        return self._decorrelate(np.stack(scores, axis=1))

    def from_normal(self, U: Array) -> Array:
        scores = self._correlate(U).T
        return np.stack([marginal.from_normal(z) for marginal, z in zip(self.marginals, scores, strict=True)], axis=1)

    def standard_from_normal(self, U: Array) -> Array:
        if self.is_orthonormal:  # a correlated input's standard variable is then its normal one
            return self._by_shortcuts(U)
        # The steps of a discrete input's score carry over to the inputs that are correlated with it.
        return self._decorrelate(self._by_shortcuts(self._correlate(U)))

    def jacobian(self, X: Array) -> Array:
        _, scales = self._placements
        slopes = np.tile(1 / scales, (len(X), 1))
        for i in self._mapped:
            slopes[:, i] = self._mapped_slopes(i, X[:, i])
        return slopes if self.cholesky is None else self._inverse_cholesky * slopes[:, None]

    def _mapped_slopes(self, i: int, x: Array) -> Array | float:
        """Return the derivative of the map of input i, which is the ratio of the densities before and after it."""
        marginal = self.marginals[i]
        if not isinstance(marginal, Continuous):
            raise ValueError(f"Input {self.names[i]!r} is discrete and mapped, so it has no derivative.")
        if self.bases[i] == "uniform":
            return 2 * marginal.pdf(x)
        if marginal.kind == "normal":  # far out, both densities would underflow
            return 1 / marginal.moments[1]
        return marginal.pdf(x) / stats.norm.pdf(self._scores(i, x, must_be_finite=True))

    def _scores(self, i: int, x: Array, must_be_finite: bool) -> Array:
        """Return the normal scores of values of input i. On a bound they are infinite, and beyond it there are none."""
        z = self.marginals[i].to_normal(x)
        low, high = self.marginals[i].support
        outside = (x < low) | (x > high)
        if must_be_finite:
            outside |= ~np.isfinite(z)
        if outside.any():
            raise ValueError(
                f"Input {self.names[i]!r} is mapped through its distribution, so its values must lie strictly inside "
                f"its support, ({low:g}, {high:g}), where they have a density; got {listing(x[outside], 4)}."
            )
        return z

    @cached_property
    def _mapped(self) -> list[int]:
        return [i for i, basis in enumerate(self.bases) if basis != "native"]

    @cached_property
    def _placements(self) -> Array:
        """The shifts and the scales, (2, d). Those of a mapped input leave it as it is."""
        placements = []
        for name, marginal, basis in zip(self.names, self.marginals, self.bases, strict=True):
            with naming_input(name):
                placements.append(marginal.placement if basis == "native" else (0.0, 1.0))
        return np.array(placements).T

    @cached_property
    def _inverse_cholesky(self) -> Array:
        return solve_triangular(self.cholesky, np.eye(len(self.names)), lower=True)

    def _correlate(self, points: Array) -> Array:
        return points if self.cholesky is None else self._mix(points, self.cholesky)

    def _decorrelate(self, points: Array) -> Array:
        return points if self.cholesky is None else self._mix(points, self._inverse_cholesky)

    def _mix(self, points: Array, matrix: Array) -> Array:
        """Multiply the correlated part of each point (n, d) by that of a matrix (d, d)."""
        # The other columns are left alone: they may be infinite, and must stay the same to the last bit.
        columns = self.correlated
        mixed = points.copy()
        mixed[:, columns] = np.einsum("nj,ij->ni", points[:, columns], matrix[np.ix_(columns, columns)])
        return mixed

    @cached_property
    def _shortcuts(self) -> list[Shortcut]:
        return [Shortcut(marginal, basis) for marginal, basis in zip(self.marginals, self.bases, strict=True)]

    def _by_shortcuts(self, scores: Array) -> Array:
        columns = [shortcut(z) for shortcut, z in zip(self._shortcuts, scores.T, strict=True)]
        return np.stack(columns).T  # each column stays contiguous, as the polynomials read them


def side_by_side(first: Joint, second: Joint) -> Joint:
    """Join two independent groups of inputs, each of which has a `normal_correlation`."""
    if not (isinstance(first, Nataf) and isinstance(second, Nataf)):
        raise TypeError("Only inputs with a Gaussian copula can be joined.")
    cholesky = None
    if not (first.is_independent and second.is_independent):
        factors = [np.eye(len(part.names)) if part.cholesky is None else part.cholesky for part in (first, second)]
        cholesky = block_diag(*factors)
    return Nataf(first.names + second.names, first.marginals + second.marginals, first.bases + second.bases, cholesky)
