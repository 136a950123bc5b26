"""What interval and evidence analysis return."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skuq._utils._typing import Array
from skuq._utils._validation import tail_sign

_LEVEL_ROUNDING = 1e-12  # masses such as 0.1 + 0.7 fall short of their level by rounding
_MASS_UNITS = 2.0**62  # in a total mass of 1; the finest that leave a 64-bit integer room for the sum


@dataclass(frozen=True, eq=False, repr=False)
class IntervalResult:
    """Bounds on one measure, or on each of q, over a box of k parameters.

    Attributes
    ----------
    lower, upper : float or ndarray of shape (q,)
        The least and greatest values found. Both are attained, so a search that fails errs on the narrow side.
    argmin, argmax : ndarray of shape (k,) or (q, k)
        The parameters that give them.
    labels : tuple of str
        The measures.
    parameter_names : tuple of str
    converged : bool
        False if the search was cut short, in which case there was a warning.
    n_evaluations, n_gradient_evaluations : int
        The runs made of the model, and of its gradient. Those already stored are free.
    history : DataFrame
        The parameters and the measures at each point of the search, in order.

    Examples
    --------
    >>> from skuq.epistemic import IntervalAnalysis
    >>> from skuq.ouu import Nominal, System
    >>> system = System(lambda X: X[:, 0] - X[:, 1], None, {"a": (1, 2), "b": (0, 5)})
    >>> IntervalAnalysis().bounds(system, Nominal("y")).to_frame()
                  lower  upper  argmin a  argmin b  argmax a  argmax b
    Nominal('y')   -4.0    2.0       1.0       5.0       2.0       0.0
    """

    lower: Any
    upper: Any
    argmin: Array
    argmax: Array
    labels: tuple[str, ...]
    parameter_names: tuple[str, ...]
    converged: bool
    n_evaluations: int
    n_gradient_evaluations: int
    history: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """Return the bounds and their points, with a row for each measure."""
        table = np.column_stack([self.lower, self.upper, np.atleast_2d(self.argmin), np.atleast_2d(self.argmax)])
        points = [f"{end} {name}" for end in ("argmin", "argmax") for name in self.parameter_names]
        return pd.DataFrame(table, index=list(self.labels), columns=["lower", "upper", *points])

    def __repr__(self) -> str:
        return f"{self.to_frame().to_string()}\n{_cost(self)}"


@dataclass(frozen=True, eq=False, repr=False)
class EvidenceResult:
    """The range of a measure in each of c cells of k parameters, and the cells' masses.

    Belief and plausibility are the least and the greatest probability that the evidence allows.

    Attributes
    ----------
    lower, upper : ndarray of shape (c,)
        The measure's bounds in each cell; infinite in one that the search had no runs left to visit.
    masses : ndarray of shape (c,)
        They sum to 1.
    cells : ndarray of shape (c, k, 2)
        Each cell's intervals. For a discretised input, they are intervals of probability.
    argmin, argmax : ndarray of shape (c, k)
        Where the bounds are attained, on the same scales.
    label : str
        The measure.
    parameter_names : tuple of str
        The parameters, and then any discretised inputs.
    converged : bool
        False if the search was cut short, in which case there was a warning.
    n_evaluations, n_gradient_evaluations : int
        The runs made of the model, and of its gradient. Those already stored are free.

    Examples
    --------
    >>> from skuq.epistemic import EvidenceAnalysis
    >>> from skuq.ouu import Nominal, System
    >>> system = System(lambda X: 2 * X[:, 0], None, {"a": (0, 4)})
    >>> result = EvidenceAnalysis().analyze(system, Nominal("y"), {"a": [(0, 2, 0.75), (1, 4, 0.25)]})
    >>> result.belief(5), result.plausibility(5), result.plausibility(5, tail="upper")
    (0.75, 1.0, 0.25)
    >>> result.mean_bounds()
    (0.5, 5.0)
    """

    lower: Array
    upper: Array
    masses: Array
    cells: Array
    argmin: Array
    argmax: Array
    label: str
    parameter_names: tuple[str, ...]
    converged: bool
    n_evaluations: int
    n_gradient_evaluations: int

    def belief(self, z: Any, *, tail: str = "lower") -> Any:
        """Return the mass of the cells in which the measure is everywhere at most `z`, or above it for "upper".

        The result has the shape of `z`.
        """
        return self._mass(self.lower if tail_sign(tail) > 0 else self.upper, z, tail)

    def plausibility(self, z: Any, *, tail: str = "lower") -> Any:
        """Return the mass of the cells in which the measure is somewhere at most `z`, or above it for "upper".

        The result has the shape of `z`.
        """
        return self._mass(self.upper if tail_sign(tail) > 0 else self.lower, z, tail)

    def quantile_bounds(self, q: Any) -> tuple[Any, Any]:
        """Return the least values at which plausibility, and belief, reach the levels `q`; each shaped like `q`."""
        levels = check_levels(q) * (1 - _LEVEL_ROUNDING)
        low = np.quantile(self.lower, levels, weights=self.masses, method="inverted_cdf")
        high = np.quantile(self.upper, levels, weights=self.masses, method="inverted_cdf")
        return plain(low), plain(high)

    def mean_bounds(self) -> tuple[float, float]:
        """Return the least and the greatest expectation of the measure that the evidence allows."""
        return float(self.masses @ self.lower), float(self.masses @ self.upper)

    def curves(self, *, tail: str = "lower") -> pd.DataFrame:
        """Return belief and plausibility at each value where either steps: cumulative, or complementary for "upper"."""
        z = np.unique([self.lower, self.upper])
        columns = {"belief": self.belief(z, tail=tail), "plausibility": self.plausibility(z, tail=tail)}
        return pd.DataFrame(columns, index=pd.Index(z, name=self.label))

    def to_frame(self) -> pd.DataFrame:
        """Return the intervals, the mass and the bounds, with a row for each cell."""
        table = np.column_stack([self.cells.reshape(len(self.cells), -1), self.masses, self.lower, self.upper])
        ends = [f"{name} {end}" for name in self.parameter_names for end in ("low", "high")]
        return pd.DataFrame(table, columns=[*ends, "mass", "lower", "upper"])

    def __repr__(self) -> str:
        return f"{self.label}\n{self.to_frame()!r}\n{_cost(self)}"

    def _mass(self, ends: Array, z: Any, tail: str) -> Any:
        """Return the mass of the cells whose `ends` (c,) are at most `z`, or above it for "upper"."""
        order = np.argsort(ends)
        # Whole numbers add exactly in any order, so that rounding cannot lift belief above plausibility.
        units = np.round(self.masses[order] * _MASS_UNITS).astype(np.int64)
        cumulative = np.r_[0, np.cumsum(units)]
        total = cumulative[-1]
        below = cumulative[np.searchsorted(ends[order], check_values(z), side="right")]
        return plain((below if tail == "lower" else total - below) / total)


def check_values(z: Any) -> Array:
    """Return thresholds as an array, unless one is NaN."""
    values = np.asarray(z, dtype=float)
    if np.isnan(values).any():
        raise ValueError(f"The thresholds must be numbers; got {z!r}.")
    return values


def check_levels(q: Any) -> Array:
    """Return probabilities as an array, unless one is outside [0, 1]."""
    levels = np.asarray(q, dtype=float)
    if not ((levels >= 0) & (levels <= 1)).all():
        raise ValueError(f"q must lie between 0 and 1; got {q!r}.")
    return levels


def plain(values: Any) -> Any:
    """Return an array as it is, or as a float if it has no axes."""
    return values if np.ndim(values) else float(values)


def _cost(result: IntervalResult | EvidenceResult) -> str:
    """Return the last line of a result's display."""
    gradients = f" and {result.n_gradient_evaluations:,} gradients" if result.n_gradient_evaluations else ""
    return f"{result.n_evaluations:,} runs{gradients}{'' if result.converged else '; not converged'}"
