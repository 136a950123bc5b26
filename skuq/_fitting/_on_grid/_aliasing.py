"""The error of an expansion on a grid: the terms that it lacks, less what the grid mistakes them for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skuq._fitting._error import ModalErrorModel, relative_error_of
from skuq._fitting._modes import ErrorModes, on_terms
from skuq._fitting._on_grid._forecast import Forecast, forecast
from skuq._grids import Grid
from skuq._polynomials import Basis, Expansion, MultiIndices
from skuq._utils._outputs import is_constant
from skuq._utils._typing import Array
from skuq.statistics import Response

_MAX_SEPARATE = 4  # outputs; more share one forecast
_MAX_MISSING = 64  # terms that stand for all those which are missing; each costs one more fit on the grid
_MIN_MISSING = 8
_MAX_ENTRIES = 2**20  # of the missing terms' values at the nodes
_BEYOND_NEIGHBOURS = 1.8  # the whole error over that of the terms which are foretold: further ones add to it
_MOST_OVER_EDGE = 10.0  # the error over the variance at the edge. Where the edge vanishes, the model is a polynomial.
_MOST_OVER_MEASURED = 10.0
_LEAST_TRUSTED = 3.0  # times the variance at the edge: how much of the rough estimate no forecast may undercut
# Real coefficients have signs in step, so their aliases add up where independent ones would cancel. That moves the
# mean and the leading terms by about the relative squared error itself, times these factors.
_SHIFT = 0.6
_MISFIT = 2.5
_MOST_IN_STEP = 0.4  # of the squared error
_N_LEADING = 32


@dataclass(frozen=True, eq=False)
class GridErrorModel(ModalErrorModel):
    """The `ErrorModel` of an expansion that was interpolated or projected on a grid.

    The model is taken to have further terms, with independent normal coefficients that go on decaying. The fit has
    absorbed each one's alias, which is what the grid makes of its values at the nodes; the rest is the error. So
    the error is nearly zero wherever the fit must match its runs, and it moves the mean mainly through terms that
    the quadrature cannot integrate. This takes several fits' time, so it is worked out only when it is asked for.
    """

    grid: Grid
    projects: bool
    values: Array  # (n, m), at the nodes
    wanted: Array | None  # a mask of the grid's terms that the fit has kept, if not all
    rough: Array  # (m,), a quick stand-in for `relative`, from the outermost degrees alone
    coverage_gap: str = ""
    measured: Array | None = None  # (m,), a relative error that is known from further runs

    @cached_property
    def relative(self) -> Array:
        """The expected squared error at a new point, over the output's variance, (m,)."""
        if self.measured is None:
            return self._foretold
        # A few runs mostly miss where the error is large, so the forecast may raise what they show.
        return np.clip(np.sqrt(self._foretold * self.measured), self.measured, _MOST_OVER_MEASURED * self.measured)

    @property
    def _foretold(self) -> Array:
        whole = self._whole
        if len(whole.basis) == 1:
            return self.rough
        beyond = relative_error_of(whole, self._squared_error)
        dropped = 0.0 if self.wanted is None else np.square(whole.coef[~self.wanted]).sum(axis=0)
        relative = beyond + (1 - beyond) * dropped / np.maximum(whole.variance(), np.finfo(float).tiny)
        # A model that is flat wherever a few inputs vary may still be a product of more.
        tensors = self.grid.tensors
        lacks_interactions = tensors.orders.max() < np.count_nonzero(tensors.max_degrees)
        is_blind = lacks_interactions and is_constant(whole.mean(), whole.variance()).all()
        return np.ones(len(relative)) if is_blind else relative

    @property
    def sees_no_interaction(self) -> bool:
        """Whether the nodes vary several inputs, but only one at a time."""
        tensors = self.grid.tensors
        return bool(tensors.orders.max() == 1 < np.count_nonzero(tensors.max_degrees))

    @cached_property
    def _whole(self) -> Expansion:
        return self.grid.expansion(self.values, self.projects)

    @cached_property
    def _shares(self) -> Array:
        """Each term's share of each output's variance, (p, m)."""
        squares = np.square(self._whole.coef)
        squares[0] = 0
        return squares / np.maximum(squares.sum(axis=0), np.finfo(float).tiny)

    @cached_property
    def _groups(self) -> list[tuple[slice, float, Expansion]]:
        """For each group of outputs: their span, their mean error over the fit's variance, and its modes."""
        n_outputs = self.values.shape[1]
        spans = [slice(j, j + 1) for j in range(n_outputs)] if n_outputs <= _MAX_SEPARATE else [slice(None)]
        is_edge = self.grid.edge(self.projects)
        groups = []
        for span in spans:
            shares = self._shares[:, span].mean(axis=1)
            if shares.any():
                groups.append((span, *self._less_aliases(forecast(self._whole.basis, shares, is_edge))))
        return groups

    @cached_property
    def _squared_error(self) -> Array:
        """That of the expansion in all the grid's terms, (m,)."""
        whole = self._whole
        variance = whole.variance()
        remainder = self.grid.remainder(whole, self.projects) / np.maximum(variance, np.finfo(float).tiny)
        edge = self.grid.edge(self.projects) @ self._shares + remainder
        if self.sees_no_interaction:
            return variance * (remainder + _unseen_interactions(whole, self._shares))
        errors = np.zeros(len(edge))
        for span, error, _ in self._groups:
            errors[span] = edge[span] * min(error / (edge[span].mean() or 1.0), _MOST_OVER_EDGE)
        return variance * np.maximum(errors, remainder * np.minimum(_LEAST_TRUSTED * edge, 1))

    def _less_aliases(self, missing: Forecast) -> tuple[float, Expansion]:
        """Return the error that missing terms leave, and an output for each of the likeliest: it less its alias."""
        grid = self.grid
        families = self._whole.basis.families
        if not len(missing.terms):
            return 0.0, Expansion(Basis(families, MultiIndices.zero(len(families))), np.zeros((1, 1)))
        n_listed = int(np.clip(_MAX_ENTRIES // len(grid), _MIN_MISSING, _MAX_MISSING))
        # Those that can move the mean are listed too, though they are far down the order.
        by_share = np.argsort(-missing.shares, kind="stable")
        is_even = (missing.terms.degrees[by_share] % 2 == 0).all(axis=1)
        rows = np.union1d(by_share[: n_listed - n_listed // 4], by_share[is_even][: n_listed // 4])
        terms = missing.terms[rows]
        aliases = grid.expansion(Basis(families, terms).matrix(grid.points()), self.projects)
        coef = np.vstack([np.eye(len(terms)), -aliases.coef]) * np.sqrt(missing.shares[rows])
        listed = np.square(coef).sum()
        modes = Expansion.from_terms(families, MultiIndices.concatenate([terms, aliases.indices]), coef / listed**0.5)
        return _BEYOND_NEIGHBOURS * listed * missing.shares.sum() / missing.shares[rows].sum(), modes

    def _mean_square(self, response: Response) -> Array:
        whole = super()._mean_square(response)
        return whole if self.wanted is None or self.measured is not None else self._squared_error

    def _modes(self, response: Response, mixing: Array) -> ErrorModes:
        """Spread the error about the expansion in all the grid's terms, so that a draw has those that were dropped."""
        if not self._groups:
            return super()._modes(response, mixing)
        shapes = Expansion.side_by_side([modes for _, _, modes in self._groups])
        terms = self._whole.indices.union(shapes.indices)
        shadow = on_terms(self._whole, terms)
        shares = self._shares.max(axis=1)
        leading = np.argsort(-shares, kind="stable")[:_N_LEADING]
        variances = np.r_[_SHIFT**2, _MISFIT**2 * shares[leading] / np.square(shares).sum()] * self.relative.max()
        variances *= min(1, _MOST_IN_STEP / max(variances.sum(), np.finfo(float).tiny))
        in_step = np.zeros((len(terms), len(variances)))
        in_step[np.r_[0, terms.locate(self._whole.indices[leading])], np.arange(len(variances))] = np.sqrt(variances)
        missing = on_terms(shapes, terms).coef * np.sqrt((1 - variances.sum()) / len(self._groups))
        return ErrorModes(response, shadow, np.hstack([missing, in_step]), mixing)

    def std(self, response: Response, points: Array) -> Array:
        """Return the root mean square of the error at points (n, d), as (n, m)."""
        std = super().std(response, points)
        if self.wanted is None:
            return std
        return np.hypot(std, self._whole.evaluate(points) - response.representation.evaluator(len(points))(points))


def _unseen_interactions(cuts: Expansion, shares: Array) -> Array:
    """Guess the interactions (m,) of a model that is known only along its axes, over the variance of those cuts.

    Two common forms would leave such cuts, and the guess lies between theirs. In a function of a weighted sum, each
    pair interacts as much as its two cuts curve. In a product, it does so as much as they vary, beside the mean.
    """
    by_input = cuts.indices.to_sparse().astype(bool).T
    is_curved = cuts.indices.total_degrees > 1

    def over_pairs(values: Array) -> Array:
        return np.maximum(np.square(values.sum(axis=0)) - np.square(values).sum(axis=0), 0) / 2

    of_sum = 2 * over_pairs(np.sqrt(by_input @ (shares * is_curved[:, None])))
    variance = cuts.variance()
    spread = variance / np.maximum(np.maximum(np.square(cuts.mean()), variance), np.finfo(float).tiny)
    return (of_sum + spread * over_pairs(by_input @ shares)) / 2
