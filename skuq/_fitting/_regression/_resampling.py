"""How a regression would change without one run or another: jackknife+ and bootstrap intervals."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skuq._fitting._regression._equations import Equations
from skuq._fitting._regression._regress import Regression
from skuq._fitting._regression._selection import Selection
from skuq._polynomials import Basis, Expansion
from skuq._utils._typing import Array
from skuq._utils._validation import blocks


@dataclass(frozen=True, eq=False)
class Validation:
    """What a regression keeps, so that it can be resampled later. The outputs are shared evenly among `selections`."""

    equations: Equations
    selections: tuple[Selection, ...]
    held_out: tuple[Array | None, ...]  # (n, k) for a fit that is not linear; those of the others are recomputed
    groups: Array  # the point of each run
    deviations: Array | None  # (n_runs, m), of repeated runs from their point's average

    @classmethod
    def of(cls, equations: Equations, regression: Regression, y: Array, groups: Array) -> "Validation":
        """Keep a regression of the runs y (n_runs, m), each of which became the point `groups` says."""
        deviations = y - equations.y[groups] if len(y) > len(equations) else None
        selections = tuple(fit.selection for fit in regression.fits)
        held_out = tuple(None if fit.linear else fit.held_out for fit in regression.fits)
        return cls(replace(equations, observed=equations.observed.copy()), selections, held_out, groups, deviations)

    def residuals(self) -> Array:
        """Return each point's value less its prediction from other points, (n, m); NaN where that is unknown."""
        return np.column_stack([output.residuals for output in self._outputs()])

    def jackknife_plus(self, points: Array, confidence: float) -> Array:
        """Return the offsets of the interval's two ends from the prediction at standard points, (n_new, m, 2)."""
        offsets = np.empty((len(points), self.equations.y.shape[1], 2))
        for j, output in enumerate(self._outputs()):
            errors = output.residuals[self.groups] + (0 if self.deviations is None else self.deviations[:, j])
            groups, errors = self.groups[~np.isnan(errors)], np.abs(errors[~np.isnan(errors)])
            rank = int(np.ceil(confidence * (len(errors) + 1) - 1e-9)) - 1
            if rank >= len(errors):
                raise ValueError(
                    f"A {confidence:g} interval needs at least {np.ceil(confidence / (1 - confidence) - 1e-9):.0f} "
                    f"runs that can be held out; there are {len(errors)}. Add runs, or lower the confidence."
                )
            for block in blocks(len(points), len(errors) + len(output.basis)):
                moves = (
                    output.basis.matrix(points[block]) @ output.shifts[:, groups] if output.linear else np.zeros((1, 1))
                )
                for end, sign in enumerate((-1, 1)):
                    offsets[block, j, end] = sign * np.partition(errors - sign * moves, rank, axis=1)[:, rank]
        return offsets

    def bootstrap(self, expansion: Expansion, n_resamples: int, seed: int) -> Iterator[Expansion]:
        """Yield for each output an expansion with a column for each resample.

        This is a wild bootstrap: each run's effect on the coefficients is given a random sign. Resampling the runs
        themselves would drop a third of them, which few designs can spare.
        """
        signs = np.random.default_rng(seed).choice([-1.0, 1.0], (len(self.equations), n_resamples))
        for j, output in enumerate(self._outputs()):
            if np.isnan(output.shifts).any():
                raise ValueError("Intervals need more runs than terms. Add runs, or lower degree.")
            rows = expansion.indices.locate(output.basis.indices)
            coef = np.where(rows >= 0, expansion.coef[rows, j], 0)
            yield Expansion(output.basis, coef[:, None] + output.shifts @ signs)

    def _outputs(self) -> Iterator["_Output"]:
        n, width = len(self.equations), self.equations.y.shape[1] // len(self.selections)
        for part, (selection, given) in enumerate(zip(self.selections, self.held_out, strict=True)):
            equations = self.equations.outputs(slice(part * width, (part + 1) * width))
            factor, basis = selection.factor(equations), Basis(equations.families, selection.indices)
            held_out = factor.held_out(factor.solve(equations.targets)[1], n) * np.sqrt(selection.optimism)
            influence = factor.influence()
            for j, column in enumerate(held_out.T):
                residuals = column[:n] / np.sqrt(equations.weights) if given is None else given[:, j]
                yield _Output(basis, influence, column, residuals, linear=given is None)


@dataclass(frozen=True, eq=False)
class _Output:
    """One output's fit, as seen from each point that might be left out."""

    basis: Basis
    influence: Array  # (p, n_rows)
    held_out: Array  # (n_rows,), of the weighted equations
    residuals: Array  # (n,), of the values
    linear: bool

    @cached_property
    def shifts(self) -> Array:
        """The coefficients less those of the fit without each point, (p, n)."""
        return (self.influence * self.held_out).reshape(len(self.basis), -1, len(self.residuals)).sum(axis=1)
