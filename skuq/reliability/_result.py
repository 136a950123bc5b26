"""What a reliability method returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from skuq._utils._typing import Array

_N_SHOWN = 6  # of the inputs that drive failure, so that they fit one line


@dataclass(frozen=True, eq=False, repr=False)
class ReliabilityResult:
    """An estimate of a probability of failure.

    Attributes
    ----------
    method : str
        The method that made it.
    probability : float
        The probability of failure.
    beta : float
        The reliability index, such that ``probability = Phi(-beta)``. For FORM with one design point, it is that
        point's signed distance from the origin of normal space.
    n_evaluations : int
        The number of points at which the model was asked for a value or a gradient.
    names : tuple of str
        The inputs' names.
    design_points : ndarray of shape (k, d)
        The locally most likely points of failure in physical units, the most likely first. The mean-value method,
        subset simulation and `failure_probability` have none.
    normal_points : ndarray of shape (k, d)
        The same points as independent standard normals.
    standard_error : float or None
        The standard error of a sampled probability.
    curvatures : ndarray of shape (k, n_random - 1) or None
        SORM's principal curvatures, positive where the surface bends away from the origin.
    interval : tuple of float or None
        The lowest and highest plausible probability, from `failure_probability` and `subset_simulation`.
    converged : bool or None
        Whether either of those two met its own test of the result. If not, it has warned.
    importance : Series or None
        From the same two, each input's share in driving failure, by name. It measures how far the input's distribution
        among the failures lies from its own, in mean and spread. The shares add up to 1, and are close to
        `importance_factors` for a flat surface; they also hold for several regions, and dependent or discrete inputs.
    history : DataFrame or None
        The `n_evaluations`, `probability`, `low` and `high` after each round of `failure_probability`.
    surrogate : Kriging or None
        Its last surrogate, which is accurate near the threshold and may be rough elsewhere. It predicts the outputs
        that take part in failure, apart from any that never varied.

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq.reliability import form
    >>> inputs = {"strength": stats.norm(10, 0.8), "load": stats.norm(7, 0.6)}
    >>> result = form(lambda X: X[:, 0] - X[:, 1], inputs, 0, tail="lower")
    >>> result.design_points.round(2), result.importance_factors.round(2)
    (array([[8.08, 8.08]]), array([[0.64, 0.36]]))
    """

    method: str
    probability: float
    beta: float
    n_evaluations: int
    names: tuple[str, ...]
    design_points: Array
    normal_points: Array
    standard_error: float | None = None
    curvatures: Array | None = None
    interval: tuple[float, float] | None = None
    converged: bool | None = None
    importance: pd.Series | None = None
    history: pd.DataFrame | None = None
    surrogate: Any = None

    @property
    def distances(self) -> Array:
        """The distance of each design point from the origin of normal space, (k,)."""
        return np.linalg.norm(self.normal_points, axis=1)

    @property
    def importance_factors(self) -> Array:
        """Each normal variable's share of each design point's squared distance, (k, d)."""
        return np.square(self.normal_points / np.where(self.distances > 0, self.distances, np.nan)[:, None])

    def to_frame(self) -> pd.DataFrame:
        """Return a table of one row, labelled by the method, so that results can be concatenated."""
        row = {
            "probability": self.probability,
            "beta": self.beta,
            "standard_error": np.nan if self.standard_error is None else self.standard_error,
            "n_evaluations": self.n_evaluations,
        }
        if self.interval is not None:
            low, high = self.interval
            row |= {"low": low, "high": high, "converged": bool(self.converged)}
        return pd.DataFrame(row, index=[self.method])

    def __repr__(self) -> str:
        summary = self.to_frame()
        if self.standard_error is None or self.interval is not None:
            summary = summary.drop(columns="standard_error")
        text = summary.to_string(float_format="{:.4g}".format) if self.interval else repr(summary)
        if self.importance is not None and self.importance.notna().any():
            leading = self.importance.nlargest(_N_SHOWN)
            text += "\nDriven by: " + ", ".join(f"{name} {share:.0%}" for name, share in leading.items())
        if len(self.design_points):
            text += f"\nDesign points:\n{pd.DataFrame(self.design_points, columns=list(self.names))!r}"
        return text


def probability_and_beta(log_probability: float, side: float) -> tuple[float, float]:
    """Convert the log probability of the set that lies away from the origin, which is the safe one on side -1."""
    beta = -side * float(special.ndtri_exp(np.minimum(log_probability, 0)))
    return float(special.ndtr(-beta)), beta
