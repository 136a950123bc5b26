"""Plausible fits: a fit of any kind, plus a polynomial error that is a random sum of fixed modes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from skuq._polynomials import Basis, Expansion, Family, MultiIndices, sum_rows
from skuq._utils._typing import Array
from skuq._utils._validation import blocks
from skuq.statistics import Integrable, Representation, Response, gradient_of, widened_normals

_MAX_TERMS = 600  # about, in an error; more would make its shape richer, and each draw slower to evaluate
_MAX_COMPONENTS = 32  # of the errors of many outputs; those of a field decay fast
_N_SHADOW_POINTS = 2**12  # they give a fit's coefficients to about a thousandth of its deviation

T = TypeVar("T")
_prepared: WeakKeyDictionary[Any, tuple[Response, Any]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class ErrorModes:
    """The errors `shapes` @ Z @ `mixing`, for standard normals Z, as coefficients on the terms of `shadow`.

    `shadow` holds the fit's own coefficients on those terms; for an expansion, it is the whole fit. `shapes` (p, k)
    may be sparse. `mixing` (r, m) gives each output's error its size, and its correlation with the others'.
    """

    fit: Response
    shadow: Expansion
    shapes: Any
    mixing: Array

    @classmethod
    def spread(
        cls, fit: Response, mixing: Array, shift: float, misfit: float, also: MultiIndices | None = None
    ) -> "ErrorModes":
        """Spread an error whose place is unknown: a share on the mean, a share on the leading terms, the rest beyond.

        Its mean square is that of the columns of `mixing`. The terms `also` are kept ready for other errors.
        """
        whole = _shadow(fit)
        families = whole.basis.families
        # Larger terms have larger errors, but less than in proportion: a small one may be small by accident.
        sizes = np.sqrt(_shares(whole))
        leading = np.argsort(-sizes, kind="stable")[: max(_MAX_TERMS // len(families), 1)]
        parents = MultiIndices.concatenate([whole.indices[:1], whole.indices[1:][leading]])
        # Two steps from the constant reach the squares, which an input without a slope may have.
        children = MultiIndices.concatenate([parents.neighbours(), parents[:1].neighbours(2)])
        inherited = np.repeat(np.r_[sizes.max(initial=1), sizes[leading], sizes.max(initial=1)], len(families))
        is_missing = existing(children, families) & (whole.indices.locate(children) < 0)
        missing = children[is_missing]

        terms = whole.indices.union(missing, *([] if also is None else [also]))
        parts = [
            (shift, np.eye(1, len(terms))[0]),
            (misfit, np.bincount(terms.locate(whole.indices[1:]), sizes, len(terms))),
            (1 - shift - misfit, np.bincount(terms.locate(missing), inherited[is_missing], len(terms))),
        ]
        variances = sum(share * part / part.sum() for share, part in parts if part.any())
        shapes = sparse.diags_array(np.sqrt(variances / np.sum(variances))).tocsr()
        shadow = whole if isinstance(fit.representation, Expansion) else _shadow(fit, terms)
        return cls(fit, on_terms(shadow, terms), shapes, mixing)

    def std(self, points: Array) -> Array:
        """Return the standard deviation of the error at points (n, d), as (n, m)."""
        profile = np.empty(len(points))
        for block in blocks(len(points), sum(self.shapes.shape)):
            profile[block] = np.square(self.shadow.basis.matrix(points[block]) @ self.shapes).sum(axis=1)
        return np.outer(np.sqrt(profile), np.linalg.norm(self.mixing, axis=0))

    def error(self, rng: np.random.Generator) -> Array:
        """Draw the coefficients of an error, (p, m)."""
        return (self.shapes @ rng.standard_normal((self.shapes.shape[1], len(self.mixing)))) @ self.mixing

    def with_error(self, coef: Array) -> Representation:
        """Return the fit plus an error. An expansion stays one, and any fit keeps what exact statistics it has."""
        basis = self.shadow.basis
        if isinstance(self.fit.representation, Expansion):
            return Expansion(basis, self.shadow.coef + coef)
        error = Expansion(basis, coef)
        exact = None if self._integrals is None else _PerturbedIntegrals(self._integrals, self.shadow, error)
        return Perturbed(self.fit.representation, error, exact)

    @cached_property
    def _integrals(self) -> "_KnownIntegrals | None":
        exact = self.fit.integrals
        return None if exact is None else _KnownIntegrals(exact, self.shadow.basis)


def prepared(model: Any, response: Response, prepare: Callable[[Response], T]) -> T:
    """Return what an error model needs to draw from a response. It is made once, as an interval takes many draws."""
    known, value = _prepared.get(model, (None, None))
    if known is None or known.representation is not response.representation or known.joint is not response.joint:
        known = Response(response.representation, response.joint)
        value = prepare(known)
        _prepared[model] = known, value
    return cast(T, value)


def correlated_like(errors: Array) -> Array:
    """Return a matrix (r, m) with unit columns, whose products are the correlations of the outputs' errors (n, m)."""
    errors = np.vstack([errors, np.full(errors.shape[1], np.finfo(float).tiny ** 0.25)])  # so that no column is zero
    _, sizes, components = np.linalg.svd(errors / np.linalg.norm(errors, axis=0), full_matrices=False)
    leading = (sizes[:, None] * components)[:_MAX_COMPONENTS]
    return leading / np.maximum(np.linalg.norm(leading, axis=0), np.finfo(float).tiny)


def finest_coefficients(fit: Response) -> Array:
    """Return the coefficients (k, m) of a fit's two highest degrees, which its errors resemble most."""
    shadow = _shadow(fit)
    degrees = shadow.indices.total_degrees
    return shadow.coef[degrees >= max(degrees.max() - 1, 1)]


def on_terms(expansion: Expansion, terms: MultiIndices) -> Expansion:
    """Write an expansion on terms that include its own."""
    coef = sum_rows(terms.locate(expansion.indices), len(terms), expansion.coef)
    return Expansion(Basis(expansion.basis.families, terms), coef)


def _shadow(fit: Response, terms: MultiIndices | None = None) -> Expansion:
    """Return an expansion itself, or project any other fit on some terms: by default, the linear ones."""
    if isinstance(fit.representation, Expansion):
        return fit.representation
    families = fit.joint.families
    if terms is None:
        constant = MultiIndices.zero(len(families))
        terms = constant.union(constant.neighbours())
        terms = terms[existing(terms, families)]
    basis = Basis(families, terms)
    normals, weights = widened_normals(_N_SHADOW_POINTS, fit.n_inputs)
    points = fit.joint.standard_from_normal(normals)
    values = fit.representation.evaluator(len(points))(points)
    return Expansion(basis, basis.matrix(points).T @ (weights[:, None] * (values - weights @ values)))


def _shares(expansion: Expansion) -> Array:
    """Return for each term after the constant its largest share of any output's variance."""
    return (np.square(expansion.coef[1:]) / np.maximum(expansion.variance(), np.finfo(float).tiny)).max(axis=1)


def existing(terms: MultiIndices, families: tuple[Family, ...]) -> Array:
    """Mask the terms that there are: a discrete or heavy-tailed input has only so many polynomials."""
    highest = np.array([family.available(int(top)) for family, top in zip(families, terms.max_degrees, strict=True)])
    return np.asarray((terms.degrees <= highest[terms.dims]).all(axis=1))


@dataclass(frozen=True, eq=False)
class Perturbed:
    """A representation plus a polynomial with the same outputs."""

    fit: Representation
    error: Expansion
    integrals: Integrable | None = None

    @property
    def n_outputs(self) -> int:
        """The number of outputs."""
        return self.fit.n_outputs

    def select(self, outputs: slice) -> "Perturbed":
        """Keep some of the outputs."""
        return Perturbed(self.fit.select(outputs), self.error.select(outputs))

    def evaluator(self, n_points: int) -> Callable[[Array], Array]:
        """Return a function from points (n, d) to values (n, m), tuned for `n_points` in all its calls."""
        fit = self.fit.evaluator(n_points)
        error = self.error.evaluator(n_points)
        return lambda points: fit(points) + error(points)

    def gradient(self, points: Array) -> Array:
        """Return the gradients, (n, m, d), if the fit has any."""
        return gradient_of(self.fit, points, "The gradient of a drawn fit") + self.error.gradient(points)


@dataclass(frozen=True, eq=False)
class _KnownIntegrals:
    """A fit's integrals, each computed once for all its draws, whose errors have the terms of `basis`."""

    fit: Integrable
    basis: Basis

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        return self.fit.mean(), self.fit.variance()

    @cached_property
    def covariance(self) -> Array:
        return self.fit.covariance()

    @cached_property
    def anova(self) -> tuple[MultiIndices, Array, Array]:
        """The sets of the fit or of its errors, the fit's variance in each, and the set of each term of an error."""
        own, parts = self.fit.anova()
        of_errors, rows = self.basis.interactions
        subsets = own.union(of_errors)
        return subsets, sum_rows(subsets.locate(own), len(subsets), parts), subsets.locate(of_errors)[rows]


@dataclass(frozen=True, eq=False)
class _PerturbedIntegrals:
    """The `Integrable` of a fit plus an error. The two covary only through the fit's `shadow` on the error's terms."""

    known: _KnownIntegrals
    shadow: Expansion
    error: Expansion

    def mean(self) -> Array:
        return self.known.moments[0] + self.error.coef[0]

    def variance(self) -> Array:
        return np.maximum(self.known.moments[1] + self._gains.sum(axis=0), 0)

    def covariance(self) -> Array:
        cross = self.shadow.coef[1:].T @ self.error.coef[1:]
        return self.known.covariance + cross + cross.T + self.error.covariance()

    def higher_cumulants(self) -> None:
        return None

    def anova(self) -> tuple[MultiIndices, Array]:
        subsets, parts, rows = self.known.anova
        return subsets, np.maximum(parts + sum_rows(rows, len(subsets), self._gains), 0)

    @property
    def _gains(self) -> Array:
        """What each term of the error adds to the variance, (p - 1, m)."""
        return self.error.coef[1:] * (self.error.coef[1:] + 2 * self.shadow.coef[1:])
