"""The error of an expansion on a grid: the terms that it lacks, less what the grid mistakes them for."""

from dataclasses import dataclass

import numpy as np

from skuq._fitting._error import SimpleErrorModel
from skuq._fitting._modes import ErrorModes, on_terms
from skuq._grids import Grid
from skuq._polynomials import Basis, Expansion, MultiIndices, Truncation, encode
from skuq._utils._typing import Array
from skuq.statistics import Response

_MAX_MISSING = 128  # terms that stand for all those which are missing; each costs one more fit on the grid
_MIN_MISSING = 8
_MAX_ENTRIES = 2**23  # of the missing terms' values at the nodes, 64 MB
_LEAST_MEAN_DEGREE = 1e-3  # an input that seems to have no effect may still have one that the nodes miss
_STEEPNESS = np.geomspace(0.05, 20, 64)  # multiples of the apparent decay, in steps of a tenth; none is exact anyway


@dataclass(frozen=True, eq=False, kw_only=True)
class GridErrorModel(SimpleErrorModel):
    """The `ErrorModel` of an expansion that was interpolated or projected on a grid.

    The model is taken to have further terms, with independent normal coefficients that go on decaying. The fit has
    absorbed each one's alias, which is what the grid makes of its values at the nodes; the rest is the error. So
    the error is zero wherever the fit must match its runs, and it moves the mean only through terms that the
    quadrature cannot integrate. Its size is that which `relative` states.
    """

    grid: Grid
    projects: bool

    def _modes(self, response: Response, mixing: Array) -> ErrorModes:
        fit = response.representation
        assert isinstance(fit, Expansion)
        shapes = _error_modes(self, fit)
        terms = fit.indices.union(shapes.indices)
        return ErrorModes(response, on_terms(fit, terms), on_terms(shapes, terms).coef, mixing)


def _error_modes(model: GridErrorModel, fit: Expansion) -> Expansion:
    """Return an output for each missing term: the term less its alias. Their mean squares add up to 1."""
    grid = model.grid
    n_missing = int(np.clip(_MAX_ENTRIES // len(grid), _MIN_MISSING, _MAX_MISSING))
    prices = _degree_prices(fit)
    missing = _missing_terms(fit, prices, n_missing)
    families = fit.basis.families
    if not len(missing):  # discrete inputs, with a node at each of their values
        return Expansion(Basis(families, MultiIndices.zero(len(families))), np.zeros((1, 1)))

    aliases = grid.expansion(Basis(families, missing).matrix(grid.points()), model.projects)
    is_kept = fit.indices.locate(aliases.indices) >= 0  # a projection may keep fewer terms than the grid resolves
    terms = MultiIndices.concatenate([missing, aliases.indices[is_kept]])
    coef = np.vstack([np.eye(len(missing)), -aliases.coef[is_kept]])
    coef *= _spreads(_cost(missing, prices), _cost(fit.indices[1:], prices), float(model.relative.max()))
    return Expansion.from_terms(families, terms, coef / np.linalg.norm(coef))


def _degree_prices(fit: Expansion) -> Array:
    """Return for each input by how much the log of a term's variance falls with each degree, (d,).

    If variances fall by a ratio r, the degree has a geometric distribution under them, whose mean is r / (1 - r).
    """
    shares = np.square(fit.coef[1:]) / np.maximum(fit.variance(), np.finfo(float).tiny)
    mean_degrees = (fit.indices[1:].to_sparse().T @ shares).max(axis=1)  # for the output that decays slowest
    return np.log1p(1 / np.maximum(mean_degrees, _LEAST_MEAN_DEGREE))


def _cost(terms: MultiIndices, prices: Array) -> Array:
    """Return minus the log of each term's variance, up to a constant."""
    return terms.to_sparse() @ prices


def _missing_terms(fit: Expansion, prices: Array, n_terms: int) -> MultiIndices:
    """Return about `n_terms` terms that the fit lacks: the likeliest, and those of twice their degrees.

    The second kind is small, but on Gauss nodes it is the first that the quadrature gets wrong. Without it the mean
    would seem exact.
    """
    # Two degrees beyond the fit's, as an even or odd function lacks every other; and then twice that.
    wanted = 2 * (fit.indices.max_degrees + 2)
    limits = np.array([family.available(int(top)) for family, top in zip(fit.basis.families, wanted, strict=True)])
    box = Truncation(wanted, limits, q_norm=np.inf)
    dims, degrees = box.factors()
    candidates = box.cheapest(prices[dims] * degrees, len(fit.basis) + n_terms // 2)
    lacking = candidates[fit.indices.locate(candidates) < 0]
    likeliest = lacking[np.argsort(_cost(lacking, prices), kind="stable")[: n_terms // 2]]
    doubled = MultiIndices(encode(likeliest.dims, 2 * likeliest.degrees), likeliest.n_dims)
    return likeliest.union(doubled[box.admits(doubled) & (fit.indices.locate(doubled) < 0)])


def _spreads(missing_costs: Array, fitted_costs: Array, relative: float) -> Array:
    """Return the missing terms' relative standard deviations, under the decay that leaves them `relative` of the whole.

    The apparent decay comes from the leading terms, so it tells the inputs apart but says little of the tail.
    """
    costs = np.r_[missing_costs, fitted_costs]
    variances = np.exp(-np.outer(_STEEPNESS, costs - costs.min()))
    shares = variances[:, : len(missing_costs)].sum(axis=1) / variances.sum(axis=1)
    # The shares fall as the decay steepens. Take the steepest that leaves enough.
    steepness = _STEEPNESS[max(int(np.count_nonzero(shares >= relative)) - 1, 0)]
    return np.exp(-steepness * (missing_costs - missing_costs.min()) / 2)
