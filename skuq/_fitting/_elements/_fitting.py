"""Fitting the global expansion, and a local one to the runs in its box."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skuq._fitting._elements._piecewise import Background, Local
from skuq._fitting._elements._placement import Placement
from skuq._fitting._elements._space import Space
from skuq._fitting._regression import regress
from skuq._fitting._regression._equations import Equations
from skuq._fitting._regression._selection import Selection, solve
from skuq._fitting._transforms import Link, fit_link, nearness
from skuq._polynomials import Basis, Expansion, Family, Hermite, Legendre, MultiIndices, Truncation
from skuq._utils._typing import Array
from skuq.inputs import Joint

_GLOBAL_DEGREE = 12
_LOCAL_DEGREE = 8


@dataclass(frozen=True, eq=False)
class ElementFit:
    """An expansion, with each run's value less its prediction from the others, (n, m)."""

    expansion: Expansion
    held_out: Array
    error: Array  # (m,), by which fits to the same runs compare


class _Trial(NamedTuple):
    """One way to fit an element, with its held-out errors and their mean square near the level."""

    mean_square: float
    link: Link
    focus: int
    expansion: Expansion
    errors: Array

    def cost(self) -> float:
        """A narrow focus says less about the rest of the box, so it has to be clearly better."""
        return self.mean_square * self.focus**0.5


def fit_terms(
    families: tuple[Family, ...],
    points: Array,
    y: Array,
    weights: Array,
    terms: Truncation | MultiIndices,
    solver: str = "auto",
) -> ElementFit:
    """Fit the given terms, or choose some within a bound. Repeats are merged, lest each be validated by its twin."""
    _, first, groups = np.unique(points.round(12), axis=0, return_index=True, return_inverse=True)
    totals = np.bincount(groups, weights)
    means = np.stack([np.bincount(groups, weights * (column - column[0])) / totals + column[0] for column in y.T], 1)
    equations = Equations(families, points[first], means[None], totals / totals.mean())
    if isinstance(terms, Truncation):
        chosen = regress(equations, terms, solver=solver, grow=True)
        expansion, held_out, error = chosen.expansion, chosen.held_out, chosen.error
    else:
        given = solve(equations, Selection("lstsq", terms))
        expansion, held_out, error = Expansion(Basis(families, terms), given.coef), given.held_out, given.mean_square
    held_out = np.where(np.isnan(held_out), means - equations.centre, held_out)
    return ElementFit(expansion, held_out[groups] + y - means[groups], error)


def fit_background(
    space: Space, U: Array, y: Array, weights: Array, like: Background | None = None
) -> tuple[Background, ElementFit]:
    """Fit Hermite polynomials of the normal variables, or the inputs' own polynomials if they validate better.

    An earlier fit, `like`, settles that choice.
    """

    def fit(joint: Joint | None) -> tuple[Background, ElementFit]:
        families: tuple[Family, ...] = (Hermite(),) * space.n_dims
        points, bound = U, _bound(_GLOBAL_DEGREE, space.limits)
        if joint is not None or not space.n_continuous:
            families, bound = space.stated._families, space.stated._truncation(_GLOBAL_DEGREE)
            points = U if joint is None else joint.to_standard(space.physical(U))
        result = fit_terms(families, points, y, weights, bound)
        return Background(result.expansion, joint), result

    joints = [like.joint] if like is not None else [None] if space.is_normal else [None, space.stated._joint]
    return min(map(fit, joints), key=lambda trial: trial[1].error.mean())


def fit_local(space: Space, site: Placement, U: Array, values: Array) -> tuple[Local, Array]:
    """Fit a local model, and return it with each run's value less its prediction from the others, (n,)."""
    # Terms are chosen among polynomials that are nearly orthonormal on the runs, and then rewritten for the box.
    points, families, typical = site.box.to_local(U), (Hermite(),) * space.n_dims, site.typicality(U).clip(0.02)
    centre = np.average(points, axis=0, weights=typical)
    scale = np.sqrt(np.average(np.square(points - centre), axis=0, weights=typical)).clip(0.15)
    points, importance = (points - centre) / scale, site.importance(U, values)
    level = np.clip(site.level, values.min(), values.max())

    def fit(link: Link, focus: int, terms: Truncation | MultiIndices, solver: str) -> _Trial:
        scores = link.to_scores(values)
        weights = typical * np.maximum(nearness(scores, float(link.to_scores(level))) ** focus, 1e-8)
        result = fit_terms(families, points, scores[:, None], weights, terms, solver)
        errors = values - link.to_values(scores - result.held_out[:, 0])
        return _Trial(float(importance @ errors**2), link, focus, result.expansion, errors)

    simple, bound = _simple_terms(space, len(U)), _bound(_LOCAL_DEGREE, space.local_limits)
    links = [Link.identity(), fit_link(Basis(families, simple).matrix(points), values, level, typical)]
    # A narrow focus ignores a kink that lies off the level; a grid's terms need all of its nodes.
    trials = [
        fit(link, focus, site.terms or bound, "lstsq") for link in links for focus in ((1,) if site.terms else (1, 4))
    ]
    best, exact = min(trials, key=_Trial.cost), 1e-9 * np.ptp(values)
    if site.terms is None and best.mean_square > exact**2:
        best = min(best, fit(best.link, best.focus, bound, "omp"), key=_Trial.cost)
    link, expansion, errors = best.link, best.expansion, best.errors
    local, scores = Local(_to_legendre(expansion, centre, scale), link), link.to_scores(values)
    # The mean error along the level moves the quantile one for one, so take out as much of it as is not noise.
    misses = scores - link.to_scores(values - errors)
    bias, noise = importance @ misses, np.sum(np.square(importance * misses))
    local.expansion.coef[0] += bias * max(1 - noise / bias**2, 0) if bias**2 else 0
    if np.abs(errors).max() > exact:
        guide = fit_terms(families, points, scores[:, None], typical, simple)
        guard = _to_legendre(guide.expansion, centre, scale)
        guard.coef[0] += 1.5 * max(guide.held_out.max(), guide.held_out.std())
        local = replace(local, guard=guard, level=float(link.to_scores(level)))
    return local, errors


def _simple_terms(space: Space, n_runs: int) -> MultiIndices:
    """Return the quadratic terms, or those without products, or the linear ones: whichever the runs can afford."""
    quadratic = _bound(2, space.local_limits)
    for terms in (quadratic, replace(quadratic, max_interaction=1)):
        if 2 * terms.count() < n_runs:
            return terms.indices()
    return quadratic.capped(1).indices()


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
