"""Plausible fits of a regression: other coefficients on its terms, and the terms that it lacks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from skuq._fitting._modes import ErrorModes, correlated_like
from skuq._polynomials import Basis
from skuq._utils._typing import Array
from skuq.statistics import Representation, Response

# The shares of the error, beyond that of the coefficients' scatter, that the choice of terms leaves as a bias.
# They are these numbers over that of the runs, since more runs leave less to chance.
_SHIFT = 0.4  # on the mean
_MISFIT = 2.0  # on the terms that were chosen
_FEWEST_RUNS = 20  # with fewer, the shares stay as they are at this number
_NOISE_CHANCE = 0.5  # that a part of what the terms miss is noise, which belongs to no input


class LinearOutput(Protocol):
    """One output's fit of p terms to equations in blocks of n, a block for each kind of observation."""

    @property
    def basis(self) -> Basis:
        """The terms."""

    @property
    def influence(self) -> Array:
        """The map from the equations' targets to the coefficients, (p, n_rows)."""

    @property
    def equation_residuals(self) -> Array:
        """The residual of each equation when its point is held out, (n_rows,)."""


@dataclass(frozen=True, eq=False)
class _Group:
    """Outputs that share their terms and their points."""

    outputs: Array
    rows: Array  # (p,), of their terms among all
    influence: Array  # (p, n_rows)
    residuals: Array  # (n_rows, k)
    sites: Array  # (n_rows,), the point of each equation


@dataclass(frozen=True, eq=False)
class RegressionDraws:
    """A wild bootstrap, in which each run's effect on the coefficients has a random factor, and a random remainder.

    Resampling the runs themselves would drop a third of them, which few designs can spare.
    """

    modes: ErrorModes
    groups: list[_Group]
    n_points: int

    @classmethod
    def of(
        cls, fit: Response, outputs: Sequence[LinearOutput], sites: list[Array], squared_error: Array, residuals: Array
    ) -> "RegressionDraws":
        """Prepare from each output's points (n,), their whole squared error (m,) and held-out residuals (n, m)."""
        sharing: dict[int, list[int]] = {}
        for j, output in enumerate(outputs):
            sharing.setdefault(id(output.influence), []).append(j)
        firsts = [outputs[members[0]] for members in sharing.values()]
        own_terms = [first.basis.indices for first in firsts]
        own_residuals = [np.column_stack([outputs[j].equation_residuals for j in own]) for own in sharing.values()]
        scatter = np.empty(len(outputs))  # of the coefficients, whose terms are orthonormal
        for members, first, values in zip(sharing.values(), firsts, own_residuals, strict=True):
            scatter[members] = np.square(first.influence).sum(axis=0) @ np.square(values)

        # The scatter's square adds to that of a draw's error, but the bias is not the smaller for it.
        shift, misfit = np.divide([_SHIFT, _MISFIT], max(len(residuals), _FEWEST_RUNS))
        remainder = np.maximum(squared_error - scatter, (shift + misfit) * squared_error)
        mixing = correlated_like(residuals) * np.sqrt(remainder)
        modes = ErrorModes.spread(fit, mixing, shift, misfit, also=own_terms[0].union(*own_terms[1:]))
        groups = [
            _Group(
                np.array(members),
                modes.shadow.indices.locate(terms),
                first.influence,
                values,
                np.resize(sites[members[0]], len(values)),
            )
            for members, first, terms, values in zip(sharing.values(), firsts, own_terms, own_residuals, strict=True)
        ]
        return cls(modes, groups, 1 + max(int(own.max()) for own in sites))

    def draw(self, seed: int) -> Representation:
        """Return one plausible fit. The outputs share each run's factor, which keeps their errors' correlation."""
        rng = np.random.default_rng(seed)
        factors = rng.standard_normal(self.n_points)
        coef = self.modes.error(rng) * np.sqrt(min(rng.random() / _NOISE_CHANCE, 1))
        for group in self.groups:
            coef[np.ix_(group.rows, group.outputs)] += group.influence @ (factors[group.sites, None] * group.residuals)
        return self.modes.with_error(coef)
