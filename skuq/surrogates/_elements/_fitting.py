"""Fitting the global expansion, and a local one to the runs in its box."""

from dataclasses import dataclass, replace

import numpy as np

from skuq._polynomials import Basis, Expansion, Hermite, Legendre, MultiIndices, Truncation
from skuq._polynomials._families import Family
from skuq._typing import Array
from skuq.surrogates._elements._box import Box
from skuq.surrogates._elements._piecewise import Background
from skuq.surrogates._elements._space import Space
from skuq.surrogates._equations import Equations
from skuq.surrogates._regression import regress
from skuq.surrogates._regression._selection import Selection, solve

_GLOBAL_DEGREE = 12
_LOCAL_DEGREE = 10


@dataclass(frozen=True, eq=False)
class Fit:
    """An expansion, with each run's value less its prediction from the others, (n, m)."""

    expansion: Expansion
    held_out: Array
    error: Array  # (m,), by which fits to the same runs compare


def fit_terms(
    families: tuple[Family, ...], points: Array, y: Array, weights: Array, terms: Truncation | MultiIndices
) -> Fit:
    """Fit the given terms, or choose some within a bound. Repeats are merged, lest each be validated by its twin."""
    _, first, groups = np.unique(points.round(12), axis=0, return_index=True, return_inverse=True)
    totals = np.bincount(groups, weights)
    means = np.stack([np.bincount(groups, weights * (column - column[0])) / totals + column[0] for column in y.T], 1)
    equations = Equations(families, points[first], means[None], totals / totals.mean())
    if isinstance(terms, Truncation):
        chosen = regress(equations, terms, grow=True)
        expansion, held_out, error = chosen.expansion, chosen.held_out, chosen.error
    else:
        given = solve(equations, Selection("lstsq", terms))
        expansion, held_out, error = Expansion(Basis(families, terms), given.coef), given.held_out, given.mean_square
    held_out = np.where(np.isnan(held_out), means - equations.centre, held_out)
    return Fit(expansion, held_out[groups] + y - means[groups], error)


def fit_background(space: Space, U: Array, y: Array, weights: Array) -> tuple[Background, Fit]:
    """Fit Hermite polynomials of the normal variables, or the inputs' own polynomials if they validate better."""
    if not space.n_continuous:
        fit = fit_terms(space.stated._families, U, y, weights, space.stated._truncation(_GLOBAL_DEGREE))
        return Background(fit.expansion), fit
    hermite = fit_terms((Hermite(),) * space.n_dims, U, y, weights, _bound(_GLOBAL_DEGREE, space.limits))
    if not space.is_normal:
        joint, bound = space.stated._joint, space.stated._truncation(_GLOBAL_DEGREE)
        native = fit_terms(joint.families, joint.to_standard(joint.from_normal(U)), y, weights, bound)
        if native.error.mean() < hermite.error.mean():
            return Background(native.expansion, joint), native
    return Background(hermite.expansion), hermite


def fit_local(space: Space, box: Box, U: Array, values: Array, weights: Array, terms: MultiIndices | None) -> Fit:
    """Choose the terms among polynomials that are nearly orthonormal on the runs, then rewrite them for the box."""
    points = box.to_local(U)
    centre = np.average(points, axis=0, weights=weights)
    scale = np.sqrt(np.average(np.square(points - centre), axis=0, weights=weights)).clip(0.15)
    limits = np.r_[np.full(space.n_continuous, _LOCAL_DEGREE), space.limits[~space.continuous]]
    families = (Hermite(),) * space.n_dims
    fit = fit_terms(
        families, (points - centre) / scale, values[:, None], weights, terms or _bound(_LOCAL_DEGREE, limits)
    )
    return replace(fit, expansion=_to_legendre(fit.expansion, centre, scale))


def _bound(degree: int, limits: Array) -> Truncation:
    return Truncation(np.full(len(limits), degree), np.minimum(limits, degree))


def _to_legendre(expansion: Expansion, centre: Array, scale: Array) -> Expansion:
    """Rewrite an expansion in Hermite polynomials of (x - centre) / scale in Legendre polynomials of x."""
    indices: MultiIndices = expansion.indices.closure()
    old, new = expansion.indices.to_dense(), indices.to_dense()
    change = np.ones((len(new), len(old)))
    for dim in np.flatnonzero(indices.max_degrees):
        degree = int(indices.max_degrees[dim])
        x, w = Legendre().gauss(degree + 1)
        matrix = Legendre().evaluate(x, degree).T * w @ Hermite().evaluate((x - centre[dim]) / scale[dim], degree)
        change *= np.triu(matrix)[np.ix_(new[:, dim], old[:, dim])]
    return Expansion(Basis((Legendre(),) * indices.n_dims, indices), change @ expansion.coef)
