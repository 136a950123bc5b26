"""The error of a regression, from how it would change without one run or another."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skuq._fitting._error import common_sites, conformal_rank
from skuq._fitting._modes import prepared
from skuq._fitting._regression._draws import RegressionDraws
from skuq._fitting._regression._equations import Equations
from skuq._fitting._regression._selection import Fit, Selection
from skuq._polynomials import Basis
from skuq._utils._typing import Array
from skuq._utils._validation import blocks
from skuq.statistics import Representation, Response


@dataclass(frozen=True, eq=False)
class RegressionErrorModel:
    """The `ErrorModel` of a regression, which can be resampled.

    `std` is the uncertainty of the coefficients alone, which says where a run would help. `draw` adds what the terms
    cannot represent, and `relative` and `prediction_interval` add the noise too.
    """

    relative: Array
    is_validated: bool
    coverage_gap: str
    jackknife: "Jackknife | Jackknives"

    def held_out(self) -> tuple[Array, Array]:
        """Return the values at the points that were held out, and their predictions from the others, each (n, m)."""
        n_points, sites = self.jackknife.sites()
        y = np.full((n_points, len(sites)), np.nan)
        residuals = y.copy()
        for j, output in enumerate(self.jackknife.outputs()):
            y[sites[j], j] = output.values
            residuals[sites[j], j] = output.residuals
        known = ~np.isnan(residuals).any(axis=1)
        return y[known], (y - residuals)[known]

    def prediction_interval(self, response: Response, points: Array, confidence: float) -> Array:
        """Return the jackknife+ interval for new runs at points (n, d), as (n, m, 2)."""
        predictions = response.representation.evaluator(len(points))(points)
        offsets = [output.jackknife_plus(points, confidence) for output in self.jackknife.outputs()]
        return predictions[..., None] + np.stack(offsets, axis=1)

    def std(self, response: Response, points: Array) -> Array:
        """Return the standard deviation that the coefficients leave at points (n, d), as (n, m)."""
        return np.column_stack([output.std(points) for output in self.jackknife.outputs()])

    def draw(self, response: Response, seed: int) -> Representation:
        """Return one plausible fit of all the outputs, with terms that this one lacks."""
        return prepared(self, response, self._prepare).draw(seed)

    def _prepare(self, response: Response) -> RegressionDraws:
        outputs = list(self.jackknife.outputs())
        n_points, sites = self.jackknife.sites()
        residuals = np.full((n_points, len(outputs)), np.nan)
        for j, output in enumerate(outputs):
            output.require_spare_runs()
            residuals[sites[j], j] = output.residuals
        squared_error = np.nanmean(np.square(residuals), axis=0)
        return RegressionDraws.of(response, outputs, sites, squared_error, np.nan_to_num(residuals))


@dataclass(frozen=True, eq=False)
class Jackknife:
    """What a regression keeps, so that each point can be left out later.

    The factors are large and seldom wanted, so they are computed again on demand. The outputs are shared evenly
    among `selections`.
    """

    equations: Equations
    selections: tuple[Selection, ...]
    held_out: tuple[Array | None, ...]  # residuals (n, k) for a selection that was not fitted linearly, else None
    groups: Array  # (n_runs,), the point of each run
    deviations: Array | None  # (n_runs, m), of repeated runs from their point's average

    @classmethod
    def of(cls, equations: Equations, fit: Fit, y: Array, groups: Array) -> "Jackknife":
        """Keep a fit to the runs y (n_runs, m), each of which became the point that `groups` says."""
        deviations = y - equations.y[groups] if len(y) > len(equations) else None
        own_equations = replace(equations, observed=equations.observed.copy(), gaps=None)  # the user may change y
        return cls(own_equations, (fit.selection,), (None if fit.linear else fit.held_out,), groups, deviations)

    def sites(self) -> tuple[int, list[Array]]:
        """Return the number of points, and for each output the positions among them of its own."""
        n, m = self.equations.y.shape
        return n, [np.arange(n)] * m

    def outputs(self) -> Iterator["OutputJackknife"]:
        """Yield each output's fits without each point."""
        n, m = self.equations.y.shape
        width = m // len(self.selections)
        for part, (selection, stored) in enumerate(zip(self.selections, self.held_out, strict=True)):
            first = part * width
            equations = self.equations.outputs(slice(first, first + width))
            basis = Basis(equations.families, selection.indices)
            factor = selection.factor(equations)
            influence = factor.influence()
            _, in_sample = factor.solve(equations.targets)
            held_out = factor.held_out(in_sample, n) * np.sqrt(selection.optimism)
            for j, column in enumerate(held_out.T):
                yield OutputJackknife(
                    basis=basis,
                    influence=influence,
                    values=equations.y[:, j],
                    equation_residuals=column,
                    residuals=column[:n] / np.sqrt(equations.weights) if stored is None else stored[:, j],
                    groups=self.groups,
                    deviations=0.0 if self.deviations is None else self.deviations[:, first + j],
                    linear=stored is None,
                )


@dataclass(frozen=True, eq=False)
class Jackknives:
    """A `Jackknife` for each group of outputs that share their terms and their runs."""

    parts: tuple[Jackknife, ...]
    owners: Array  # (m,), the part of each output

    def sites(self) -> tuple[int, list[Array]]:
        """Return the number of points, and for each output the positions among them of its own."""
        n_points, by_part = common_sites([part.equations.points for part in self.parts])
        return n_points, [by_part[owner] for owner in self.owners]

    def outputs(self) -> Iterator["OutputJackknife"]:
        """Yield each output's fits without each point."""
        by_part = {owner: part.outputs() for owner, part in enumerate(self.parts)}
        n_left = np.bincount(self.owners)
        for owner in self.owners.tolist():
            yield next(by_part[owner])
            n_left[owner] -= 1
            if not n_left[owner]:
                del by_part[owner]  # frees its factors


@dataclass(frozen=True, eq=False)
class OutputJackknife:
    """One output's fit of p terms, as seen from each of the n points that might be left out."""

    basis: Basis
    influence: Array  # (p, n_rows), from the targets to the coefficients
    values: Array  # (n,)
    equation_residuals: Array  # (n_rows,), of the weighted equations when their point is held out
    residuals: Array  # (n,), of the values when held out; NaN if unknown
    groups: Array  # (n_runs,), the point of each run
    deviations: Array | float  # (n_runs,), of each run from its point's average
    linear: bool  # whether `influence` is that of the solver which was used, and not a stand-in for it

    @cached_property
    def shifts(self) -> Array:
        """The coefficients less those of the fit without each point, (p, n)."""
        by_equation = self.influence * self.equation_residuals
        return by_equation.reshape(len(self.basis), -1, len(self.residuals)).sum(axis=1)

    def require_spare_runs(self) -> None:
        """Refuse a fit that is undetermined without one of its points."""
        if np.isnan(self.equation_residuals).any():
            raise ValueError("Intervals need more runs than terms. Add runs, or lower degree.")

    def std(self, points: Array) -> Array:
        """Return the jackknife's standard deviation of the predictions at points (k, d), as (k,)."""
        self.require_spare_runs()
        std = np.empty(len(points))
        for block in blocks(len(points), len(self.residuals) + len(self.basis)):
            std[block] = np.linalg.norm(self.basis.matrix(points[block]) @ self.shifts, axis=1)
        return std

    def jackknife_plus(self, points: Array, confidence: float) -> Array:
        """Return the offsets of an interval's two ends from the predictions at points (k, d), as (k, 2).

        Each run proposes the prediction made without it, plus or minus its own held-out error, and the ends are
        order statistics of those proposals.
        """
        errors = np.abs(self.residuals[self.groups] + self.deviations)
        known = ~np.isnan(errors)
        errors = errors[known]
        groups = self.groups[known]
        rank = conformal_rank(len(errors), confidence)
        offsets = np.empty((len(points), 2))
        for block in blocks(len(points), len(errors) + len(self.basis)):
            # Without a linear fit, how the predictions would move is unknown, and the plain jackknife remains.
            moves = self.basis.matrix(points[block]) @ self.shifts[:, groups] if self.linear else np.zeros((1, 1))
            offsets[block, 0] = -np.partition(errors + moves, rank, axis=1)[:, rank]
            offsets[block, 1] = np.partition(errors - moves, rank, axis=1)[:, rank]
        return offsets
