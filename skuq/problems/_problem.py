"""A test problem: a formula, its inputs, and what is known of its response."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from skuq._utils._typing import Array
from skuq._utils._validation import check_integer
from skuq.inputs import Inputs, read_points
from skuq.simulation import Simulator

Formula = Callable[[Array], Array]
Ranges = dict[str, tuple[float, float]]  # the lowest and highest value of each named variable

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
            return self._formula(read_points(self.inputs, X))

    def gradient(self, X: Any) -> Array:
        """Return the model's derivatives, (n, d) or (n, m, d), at points (n, d), exact to rounding."""
        return differentiate(self._formula, read_points(self.inputs, X))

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


def uniform_marginals(ranges: Ranges) -> dict[str, Any]:
    """Return a uniform distribution on each range."""
    return {name: stats.uniform(low, high - low) for name, (low, high) in ranges.items()}


def differentiate(formula: Formula, X: Array) -> Array:
    """Differentiate by a complex step in each column of X (n, d), giving (n, d) or (n, m, d)."""
    with np.errstate(invalid="ignore", divide="ignore"):
        changes = [formula(X + 1j * step).imag for step in _STEP * np.eye(X.shape[1])]
        is_defined = np.isfinite(formula(X))  # complex arithmetic goes on where the real formula has no value
        return np.where(is_defined[..., None], np.stack(changes, axis=-1) / _STEP, np.nan)
