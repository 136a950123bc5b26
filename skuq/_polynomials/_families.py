"""Families of orthonormal polynomials in one variable, each given by its three-term recurrence.

With psi[0] = 1 and psi[-1] = 0, every family obeys

    b[k] psi[k + 1](x) = (x - a[k]) psi[k](x) - b[k - 1] psi[k - 1](x).

So a[0] is the mean of the family's measure, and b[0] its standard deviation.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from skuq._polynomials._indices import MAX_DEGREE
from skuq._utils._typing import Array

_MAX_DEGREE_TIMES_SIGMA = 10.0  # beyond it, the Gauss weights of a lognormal measure underflow
_FEWEST_STEPS = 32  # of a numerical recurrence; enough for most fits, so that it is computed once
_LOST_ORTHOGONALITY = 1e-9  # a polynomial that overlaps this much with the constant is spoilt by rounding
_SYMMETRY_TOLERANCE = 1e-11  # a[k] / b[k] that is only rounding, in a symmetric measure


class Family(ABC):
    """The polynomials that are orthonormal under one probability measure."""

    @abstractmethod
    def recurrence(self, n: int) -> tuple[Array, Array]:
        """Return a[:n] and b[:n], which determine the polynomials up to degree n and the n-node Gauss rule."""

    def available(self, degree: int) -> int:
        """Return the highest degree, up to `degree`, for which the polynomial exists and can be computed."""
        return min(degree, MAX_DEGREE)

    @property
    def atoms(self) -> tuple[Array, Array] | None:
        """The values and probabilities of a discrete measure; None for a continuous one."""
        return None

    def evaluate(self, x: Array, degree: int, derivative: int = 0) -> Array:
        """Return the polynomials up to `degree`, or a derivative of them, as an array (len(x), degree + 1)."""
        a, b = self.recurrence(degree)
        points = np.asarray(x, dtype=float)[None, :]
        tables = tabulate(points, a[:, None], b[:, None], np.ones(degree, dtype=int), derivative)
        return tables[derivative].T

    def gauss(self, n: int) -> tuple[Array, Array]:
        """Return the ascending nodes and the weights of the Gauss rule; at most one node for each atom."""
        if self.atoms is not None and n >= len(self.atoms[0]):
            return self.atoms
        # Golub and Welsch: the nodes are the eigenvalues of the recurrence's tridiagonal matrix.
        a, b = self.recurrence(n)
        nodes = eigvalsh_tridiagonal(a, b[:-1])
        is_symmetric = not a.any()
        if is_symmetric:
            nodes = (nodes - nodes[::-1]) / 2  # makes the centre exactly zero, so that rules can share it
        # Christoffel's formula, 1 / sum(psi^2), keeps tiny weights accurate, where eigenvectors would not.
        # Where the sum overflows, the weight is zero.
        with np.errstate(over="ignore", invalid="ignore"):
            sums_of_squares = np.square(self.evaluate(nodes, n - 1)).sum(axis=1)
            weights = np.nan_to_num(1 / sums_of_squares)
        return nodes, weights / weights.sum()


def tabulate(x: Array, a: Array, b: Array, counts: Array, derivative: int = 0) -> Array:
    """Run the recurrences of several variables at once, with their derivatives.

    `x` is (d, n), and `a` and `b` are (degree, d). Only the first `counts[k]` variables need degree k + 1.
    The result is (derivative + 1, 1 + sum(counts), n): the constant, then all of degree 1, all of degree 2, ...
    """
    table = np.empty((derivative + 1, 1 + counts.sum(), x.shape[1]))
    table[0, 0] = 1.0
    table[1:, 0] = 0.0
    # These and `following` are views of the table, at degrees k - 1, k and k + 1.
    previous = table[:, :1]
    current = table[:, :1]
    start = 1
    for k, count in enumerate(counts):
        following = table[:, start : start + count]
        np.multiply(x[:count] - a[k, :count, None], current[:, :count], out=following)
        for order in range(1, derivative + 1):  # Leibniz's rule for the product (x - a) psi
            following[order] += order * current[order - 1, :count]
        if k > 0:
            following -= b[k - 1, :count, None] * previous[:, :count]
        following *= 1 / b[k, :count, None]
        previous = current
        current = following
        start += count
    return table


@dataclass(frozen=True)
class Hermite(Family):
    """The standard normal measure."""

    def recurrence(self, n: int) -> tuple[Array, Array]:
        return np.zeros(n), np.sqrt(np.arange(1.0, n + 1))


@dataclass(frozen=True)
class Legendre(Family):
    """The uniform measure on [-1, 1]."""

    def recurrence(self, n: int) -> tuple[Array, Array]:
        k = np.arange(1.0, n + 1)
        return np.zeros(n), k / np.sqrt(4 * k**2 - 1)


@dataclass(frozen=True)
class Laguerre(Family):
    """The gamma measure of unit scale; shape 1 is the exponential."""

    shape: float = 1.0

    def recurrence(self, n: int) -> tuple[Array, Array]:
        k = np.arange(float(n))
        return 2 * k + self.shape, np.sqrt((k + 1) * (k + self.shape))


@dataclass(frozen=True)
class Jacobi(Family):
    """The beta(p, q) measure stretched to [-1, 1], with the shapes as statisticians state them."""

    p: float
    q: float

    def recurrence(self, n: int) -> tuple[Array, Array]:
        p = self.p
        q = self.q
        s = p + q
        # The general formulas are 0/0 at k = 0 for some shapes; the mean and variance stand in.
        mean = (p - q) / s
        variance = 4 * p * q / (s**2 * (s + 1))
        k = np.arange(1.0, max(n, 1))
        t = 2 * k + s
        a = (p - q) * (s - 2) / ((t - 2) * t)
        b_squared = 4 * (k + 1) * (k + p) * (k + q) * (k + s - 1) / (t**2 * (t**2 - 1))
        return np.r_[mean, a][:n], np.sqrt(np.r_[variance, b_squared])[:n]


@dataclass(frozen=True)
class StieltjesWigert(Family):
    """The lognormal measure of exp(sigma Z), shifted and scaled to mean 0 and variance 1."""

    sigma: float

    def available(self, degree: int) -> int:
        return min(degree, int(_MAX_DEGREE_TIMES_SIGMA / self.sigma))

    def recurrence(self, n: int) -> tuple[Array, Array]:
        k = np.arange(float(n))
        log_variance = self.sigma**2
        # All three are in units of the mean, and a is measured from it. expm1 keeps their digits if sigma is small.
        std = np.sqrt(np.expm1(log_variance))
        a = np.expm1(2 * k * log_variance) + np.exp((k - 1) * log_variance) * np.expm1(k * log_variance)
        b = np.sqrt(np.exp(3 * k * log_variance) * np.expm1((k + 1) * log_variance))
        return a / std, b / std


@dataclass(frozen=True, eq=False)
class Stieltjes(Family):
    """Any measure, given as weighted points: its own atoms, or a fine discretisation of its density."""

    nodes: Array
    weights: Array
    discrete: bool
    max_degree: int = MAX_DEGREE  # lower where higher moments are infinite

    @property
    def atoms(self) -> tuple[Array, Array] | None:
        return (self.nodes, self.weights) if self.discrete else None

    def available(self, degree: int) -> int:
        degree = min(degree, self.max_degree, len(self.nodes) - 1)
        _, b = self._coefficients(degree)
        return min(degree, len(b))

    def recurrence(self, n: int) -> tuple[Array, Array]:
        a, b = self._coefficients(n)
        if n > min(len(b), self.max_degree):
            raise ValueError(
                f"The distribution has orthonormal polynomials up to degree {self.available(n)} only, and degree "
                f"{n} is needed. Lower the degree, or map the input with basis='normal'."
            )
        return a[:n], b[:n]

    @cached_property
    def _cache(self) -> dict[int, tuple[Array, Array]]:
        return {}

    def _coefficients(self, n: int) -> tuple[Array, Array]:
        """Return more than n steps of the recurrence, or as many as can be found."""
        n_steps = max(_FEWEST_STEPS, 1 << int(n).bit_length())  # a power of two, so that few lengths are computed
        if n_steps not in self._cache:
            self._cache[n_steps] = stieltjes(self.nodes, self.weights, min(n_steps, len(self.nodes) - 1))
        return self._cache[n_steps]


def stieltjes(nodes: Array, weights: Array, n: int) -> tuple[Array, Array]:
    """Find up to n steps of the recurrence of a discrete measure, stopping where orthogonality is lost.

    This is Stieltjes' procedure. A polynomial is held as its values at the nodes times the roots of the weights, so
    that an inner product under the measure is a plain dot product.
    """
    a = np.zeros(n)
    b = np.zeros(n)
    constant = np.sqrt(weights)
    previous = np.zeros_like(constant)
    current = constant
    for k in range(n):
        a[k] = (nodes * current) @ current
        following = (nodes - a[k]) * current - b[k - 1] * previous
        b[k] = np.linalg.norm(following)
        is_orthogonal = abs(following @ constant) < _LOST_ORTHOGONALITY * b[k]  # false also for NaN
        if not is_orthogonal:
            a = a[:k]
            b = b[:k]
            break
        previous = current
        current = following / b[k]
    if np.all(np.abs(a) < _SYMMETRY_TOLERANCE * b):
        a = np.zeros_like(a)  # exact zeros tell `Family.gauss` that the measure is symmetric
    return a, b
