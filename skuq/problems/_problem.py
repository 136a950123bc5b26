"""A test problem, and the sums from which known answers come.

The answers judge the rest of skuq, so they are computed with NumPy and SciPy alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from skuq._utils._typing import Array
from skuq._utils._validation import check_integer
from skuq.inputs import Inputs
from skuq.simulation import Simulator

Formula = Callable[[Array], Array]
Rule = tuple[Array, Array]

_STEP = 1e-40  # imaginary, so no difference is taken and nothing cancels


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A model with its inputs and what is known of its response. What is not known is None, or an empty dict.

    Attributes
    ----------
    name : str
    inputs : Inputs
    mean, std, skewness, kurtosis : float or ndarray of shape (m,), or None
        Kurtosis is 3 for a normal.
    first_order, total_order : ndarray of shape (d,), or None
        Sobol indices.
    quantiles : dict
        From a level q to the response y with P(Y <= y) = q.
    cdf : dict
        From a response y to P(Y <= y).
    design_points : dict
        From a level q to the most likely points, (k, d), at which the response equals its quantile.
    output_names : tuple of str or None
        None if there is no output axis.

    Examples
    --------
    >>> from skuq import problems
    >>> problem = problems.ishigami()
    >>> problem
    <Problem 'ishigami': 3 inputs; known: mean, std, first_order, total_order>
    >>> X = problem.inputs.sample(5, random_state=0)
    >>> problem.model(X).shape, problem.gradient(X).shape
    ((5,), (5, 3))
    """

    name: str
    _formula: Formula  # of points (n, d); it must be analytic in complex ones too
    inputs: Inputs
    mean: Any = None
    std: Any = None
    skewness: Any = None
    kurtosis: Any = None
    first_order: Any = None
    total_order: Any = None
    quantiles: dict[float, float] = field(default_factory=dict)
    cdf: dict[float, float] = field(default_factory=dict)
    design_points: dict[float, Array] = field(default_factory=dict)
    output_names: tuple[str, ...] | None = None

    def model(self, X: Any) -> Array:
        """Return the response, (n,) or (n, m), at points (n, d); NaN where it is undefined."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return self._formula(self.inputs._check(X))

    def gradient(self, X: Any) -> Array:
        """Return the model's derivatives, (n, d) or (n, m, d), at points (n, d), exact to rounding."""
        return differentiate(self._formula, self.inputs._check(X))

    def simulator(self, **options: Any) -> Simulator:
        """Return a new `Simulator` of the model and its gradient, with the given options."""
        return Simulator(self.model, gradient=self.gradient, **options)

    def to_frame(self) -> pd.DataFrame:
        """Return the known moments, with a row for each output."""
        moments = ("mean", "std", "skewness", "kurtosis")
        known = {name: getattr(self, name) for name in moments if getattr(self, name) is not None}
        return pd.DataFrame(known, index=self.output_names or ["y"])

    def __repr__(self) -> str:
        known = [name for name in ("first_order", "total_order") if getattr(self, name) is not None]
        known += [name for name in ("quantiles", "cdf", "design_points") if getattr(self, name)]
        listed = ", ".join([*self.to_frame().columns, *known]) or "nothing"
        return f"<Problem {self.name!r}: {len(self.inputs)} inputs; known: {listed}>"


def alike(n_inputs: int, marginal: Any) -> Inputs:
    """Return inputs x1, x2, ... with one distribution."""
    return Inputs({f"x{i + 1}": marginal for i in range(check_integer("n_inputs", n_inputs, 1))})


def differentiate(formula: Formula, X: Array) -> Array:
    """Differentiate by a complex step in each column of X (n, d), giving (n, d) or (n, m, d)."""
    with np.errstate(invalid="ignore", divide="ignore"):
        slopes = np.stack([formula(X + 1j * step).imag for step in _STEP * np.eye(X.shape[1])], axis=-1)
        return np.where(np.isfinite(formula(X))[..., None], slopes / _STEP, np.nan)


def normal_rule(n: int, mean: float = 0.0, std: float = 1.0) -> Rule:
    """Return the Gauss rule of a normal variable."""
    nodes, weights = special.roots_hermitenorm(n)
    return mean + std * nodes, weights


def uniform_rule(n: int, low: float, high: float) -> Rule:
    """Return the Gauss rule of a uniform variable."""
    nodes, weights = special.roots_legendre(n)
    return low + (high - low) * (nodes + 1) / 2, weights


def quadrature(formula: Formula, rules: Sequence[Rule]) -> dict[str, Any]:
    """Return the four moments on the tensor product of rules, whose weights may have any sum."""
    X = np.stack(np.meshgrid(*[nodes for nodes, _ in rules], indexing="ij"), axis=-1).reshape(-1, len(rules))
    weights = reduce(np.multiply.outer, [w / w.sum() for _, w in rules]).ravel()
    y = formula(X)
    mean = weights @ y
    std = np.sqrt(weights @ (y - mean) ** 2)
    z = (y - mean) / std
    return {"mean": mean, "std": std, "skewness": weights @ z**3, "kurtosis": weights @ z**4}


def product_answers(means: Array, variances: Array) -> dict[str, Any]:
    """Return the moments and indices of a product of one factor for each input, from those of the factors."""
    shares = variances / means**2
    total = np.expm1(np.log1p(shares).sum())
    return {
        "mean": float(means.prod()),
        "std": float(abs(means.prod()) * np.sqrt(total)),
        "first_order": shares / total,
        "total_order": shares / (1 + shares) * (1 + total) / total,
    }


def sum_answers(means: Array, variances: Array) -> dict[str, Any]:
    """Return the moments and indices of a sum of one term for each input, from those of the terms."""
    return {
        "mean": float(means.sum()),
        "std": float(np.sqrt(variances.sum())),
        "first_order": variances / variances.sum(),
        "total_order": variances / variances.sum(),
    }
