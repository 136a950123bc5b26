"""Fitting the global expansion to all the runs, and a local one to the runs in its box."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skuq._fitting._elements._piecewise import Background, LocalModel
from skuq._fitting._elements._placement import Placement
from skuq._fitting._elements._space import NormalSpace
from skuq._fitting._regression import Equations, Selection, regress, solve
from skuq._fitting._transforms import Link, fit_link, nearness
from skuq._polynomials import Basis, Expansion, Family, Hermite, Legendre, MultiIndices, Truncation
from skuq._utils._typing import Array
from skuq.inputs import Joint, joint_of, truncation_for

# Default bounds on the degrees that validation may choose. A box is small, with few runs: it needs and affords less.
_GLOBAL_DEGREE = 12
_LOCAL_DEGREE = 8
_REPEAT_DECIMALS = 12  # points that agree this far are one point
_EXACT = 1e-9  # over the range of the values; a smaller error is rounding, and leaves nothing to improve

_LEAST_TYPICALITY = 0.02  # a run in an improbable corner still holds the polynomial down there
_LEAST_NEARNESS = 1e-8  # keeps the weighted equations from losing rank
_LEAST_SCALE = 0.15  # of a half-width; runs in a thin sheet would make the polynomials huge in the rest of the box
# Powers of a run's nearness to the level, as its weight. The narrow focus ignores a kink that lies off the level.
_BROAD_FOCUS = 1
_NARROW_FOCUS = 4
_GUARD_MARGIN = 1.5  # times the quadratic's worst held-out error, since new points may exceed the worst so far


@dataclass(frozen=True, eq=False)
class ElementFit:
    """An expansion, with each run's result less its prediction from the others, (n, m)."""

    expansion: Expansion
    held_out: Array
    error: Array  # (m,), by which fits to the same runs compare


def _fit_terms(
    families: tuple[Family, ...],
    points: Array,
    y: Array,
    weights: Array,
    terms: Truncation | MultiIndices,
    solver: str = "auto",
) -> ElementFit:
    """Fit y (n, m) by weighted regression on the given terms, or on some that are chosen within a truncation."""
    # Repeated points are merged, lest each be validated by its twin.
    _, firsts, groups = np.unique(points.round(_REPEAT_DECIMALS), axis=0, return_index=True, return_inverse=True)
    totals = np.bincount(groups, weights)
    means = np.empty((len(firsts), y.shape[1]))
    for j, column in enumerate(y.T):
        # Averaging the differences from one value keeps a constant exact.
        means[:, j] = np.bincount(groups, weights * (column - column[0])) / totals + column[0]

    equations = Equations(families, points[firsts], means[None], totals / totals.mean())
    if isinstance(terms, Truncation):
        chosen = regress(equations, terms, solver=solver, grow=True)
        fit = ElementFit(chosen.expansion, chosen.held_out, chosen.error)
    else:
        solution = solve(equations, Selection("lstsq", terms))
        fit = ElementFit(Expansion(Basis(families, terms), solution.coef), solution.held_out, solution.mean_square)
    # A run that the fit cannot spare has no held-out error. It is given that of predicting the mean.
    held_out = np.where(np.isnan(fit.held_out), means - equations.centre, fit.held_out)
    return replace(fit, held_out=held_out[groups] + y - means[groups])


def fit_background(
    space: NormalSpace, U: Array, y: Array, weights: Array, like: Background | None = None
) -> tuple[Background, Array]:
    """Fit the global expansion to y (n, m), and return it with each run's held-out error, (n, m).

    It is in Hermite polynomials of the normal variables, or in the inputs' own polynomials if those validate better.
    An earlier fit, `like`, settles that choice.
    """
    joints: list[Joint | None] = [None]
    if like is not None:
        joints = [like.joint]
    elif space.has_own_polynomials:
        joints.append(joint_of(space.stated))
    fits = [_fit_globally(space, joint, U, y, weights) for joint in joints]
    joint, fit = min(zip(joints, fits, strict=True), key=lambda pair: pair[1].error.mean())
    return Background(fit.expansion, joint), fit.held_out


def _fit_globally(space: NormalSpace, joint: Joint | None, U: Array, y: Array, weights: Array) -> ElementFit:
    """Fit in the standard variables of `joint`, or in `U` itself."""
    degree = space.degree or _GLOBAL_DEGREE
    if joint is None and space.n_continuous:
        return _fit_terms((Hermite(),) * space.n_dims, U, y, weights, _total_degree(degree, space.max_degrees))
    # Without a continuous input, `U` already holds the stated inputs' standard variables.
    points = U if joint is None else joint.to_standard(space.to_physical(U))
    return _fit_terms(joint_of(space.stated).families, points, y, weights, truncation_for(space.stated, degree))


def fit_local(space: NormalSpace, placement: Placement, U: Array, values: Array) -> tuple[LocalModel, Array]:
    """Fit a local model to runs at `U` (n, d), and return it with each run's held-out error, (n,)."""
    regression = _LocalRegression(space, placement, U, values)
    best = regression.best_trial()
    return regression.model(best), best.errors


class _Trial(NamedTuple):
    """One way to fit an element, with its held-out errors in the values and their mean square near the level."""

    link: Link
    focus: int
    expansion: Expansion
    errors: Array
    mean_square: float

    def cost(self) -> float:
        """Rank the trials. A narrow focus says less about the rest of the box, so it has to be clearly better."""
        return self.mean_square * self.focus**0.5


class _LocalRegression:
    """The runs of one element, and the ways to fit them.

    The runs cluster near the level, where the box's Legendre polynomials are nearly collinear. So terms are chosen
    among Hermite polynomials of the standardised runs, which are nearly orthonormal on them, and then rewritten.
    """

    def __init__(self, space: NormalSpace, placement: Placement, U: Array, values: Array) -> None:
        self._values = values
        self._level = np.clip(placement.level, values.min(), values.max())
        self._rounding = _EXACT * np.ptp(values)
        self._typicality = placement.typicality(U).clip(_LEAST_TYPICALITY)
        self._importance = placement.importance(U, values)

        local = placement.box.to_local(U)
        self._centre = np.average(local, axis=0, weights=self._typicality)
        variance = np.average(np.square(local - self._centre), axis=0, weights=self._typicality)
        self._scale = np.sqrt(variance).clip(_LEAST_SCALE)
        self._points = (local - self._centre) / self._scale

        self._families = (Hermite(),) * space.n_dims
        self._grid_terms = placement.terms
        self._truncation = _total_degree(space.local_degree or _LOCAL_DEGREE, space.max_local_degrees)
        self._simple_terms = simple_terms(space.max_local_degrees, len(U))

    def best_trial(self) -> _Trial:
        """Fit the values as they are and through a learnt link, and keep the fit that validates best near the level."""
        simple_matrix = Basis(self._families, self._simple_terms).matrix(self._points)
        links = [Link.identity(), fit_link(simple_matrix, self._values, self._level, self._typicality)]
        if self._grid_terms is not None:  # a grid's terms need all of its nodes, so there is no narrow focus
            trials = [self._trial(link, _BROAD_FOCUS, self._grid_terms, "lstsq") for link in links]
            return min(trials, key=_Trial.cost)

        trials = []
        for link in links:
            for focus in (_BROAD_FOCUS, _NARROW_FOCUS):
                trials.append(self._trial(link, focus, self._truncation, "lstsq"))
        best = min(trials, key=_Trial.cost)
        if best.mean_square > self._rounding**2:  # a sparse fit is slower, so only the winner gets one
            best = min(best, self._trial(best.link, best.focus, self._truncation, "omp"), key=_Trial.cost)
        return best

    def model(self, trial: _Trial) -> LocalModel:
        """Turn a trial into a model in the box's coordinates, without its bias, and with a guard unless it is exact."""
        link = trial.link
        scores = link.to_scores(self._values)
        expansion = _to_legendre(trial.expansion, self._centre, self._scale)
        expansion.coef[0] += self._bias(scores - link.to_scores(self._values - trial.errors))
        if np.abs(trial.errors).max() > self._rounding:
            return LocalModel(expansion, link, self._guard(scores), float(link.to_scores(self._level)))
        return LocalModel(expansion, link)

    def _trial(self, link: Link, focus: int, terms: Truncation | MultiIndices, solver: str) -> _Trial:
        scores = link.to_scores(self._values)
        near_level = nearness(scores, float(link.to_scores(self._level))) ** focus
        weights = self._typicality * np.maximum(near_level, _LEAST_NEARNESS)
        fit = _fit_terms(self._families, self._points, scores[:, None], weights, terms, solver)
        # Each link has scores of its own, so the trials are compared in the values.
        errors = self._values - link.to_values(scores - fit.held_out[:, 0])
        return _Trial(link, focus, fit.expansion, errors, float(self._importance @ errors**2))

    def _bias(self, errors: Array) -> float:
        """Return the mean of held-out errors (n,) along the level, shrunk by as much of it as may be noise.

        That mean moves the quantile one for one, while the rest of the error averages out.
        """
        bias = self._importance @ errors
        if not (bias**2):
            return 0.0
        variance = np.sum(np.square(self._importance * errors))
        return bias * max(1 - variance / bias**2, 0)

    def _guard(self, scores: Array) -> Expansion:
        """Return a quadratic that lies above the scores (n,) of all the runs."""
        fit = _fit_terms(self._families, self._points, scores[:, None], self._typicality, self._simple_terms)
        guard = _to_legendre(fit.expansion, self._centre, self._scale)
        guard.coef[0] += _GUARD_MARGIN * max(fit.held_out.max(), fit.held_out.std())
        return guard


def simple_terms(max_degrees: Array, n_runs: int) -> MultiIndices:
    """Return the quadratic terms, or those without products, or the linear ones: the first with two runs to a term."""
    quadratic = _total_degree(2, max_degrees)
    for terms in (quadratic, replace(quadratic, max_interaction=1)):
        if 2 * terms.count() < n_runs:
            return terms.indices()
    return quadratic.capped(1).indices()


def _total_degree(degree: int, max_degrees: Array) -> Truncation:
    """Return the truncation at a total degree, in variables that can each carry only `max_degrees` (d,)."""
    return Truncation(np.full(len(max_degrees), degree), np.minimum(max_degrees, degree))


def _to_legendre(expansion: Expansion, centre: Array, scale: Array) -> Expansion:
    """Rewrite an expansion in Hermite polynomials of (x - centre) / scale in Legendre polynomials of x."""
    indices: MultiIndices = expansion.indices.closure()  # each term spreads to all the terms below it
    old_degrees = expansion.indices.to_dense()
    new_degrees = indices.to_dense()
    change = np.ones((len(new_degrees), len(old_degrees)))
    for dim in np.flatnonzero(indices.max_degrees):
        degree = int(indices.max_degrees[dim])
        nodes, weights = Legendre().gauss(degree + 1)  # exact for the products of two polynomials
        hermite = Hermite().evaluate((nodes - centre[dim]) / scale[dim], degree)
        projections = Legendre().evaluate(nodes, degree).T * weights @ hermite
        # Below the diagonal there is only rounding: no polynomial has a part of a higher degree.
        change *= np.triu(projections)[np.ix_(new_degrees[:, dim], old_degrees[:, dim])]
    return Expansion(Basis((Legendre(),) * indices.n_dims, indices), change @ expansion.coef)
