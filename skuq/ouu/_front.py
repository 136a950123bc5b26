"""The result of a trade-off between objectives."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skuq._utils._typing import Array


@dataclass(frozen=True, eq=False, repr=False)
class ParetoFront:
    """Designs of which none beats another in every objective, in the order of the first. See :func:`pareto_front`.

    Attributes
    ----------
    x : ndarray of shape (n, k)
        The parameters.
    fun : ndarray of shape (n, q)
        The objectives.
    fun_intervals : ndarray of shape (n, q, 2)
        Their 95% intervals from the checks, or NaN if there were none.
    parameter_names, objective_names : tuple of str
    success : bool
        Whether the front was traced to the end, with no design lost on the way. Otherwise there was a warning.
    verified : bool
        Whether there are designs, and each has passed a check.
    message : str
    n_evaluations, n_gradient_evaluations, n_check_evaluations : int
        The runs of all the searches, and those of all the checks.

    Examples
    --------
    >>> from skuq.ouu import Deterministic, Sequential, System, pareto_front
    >>> aims = {"left": Deterministic(lambda p: p["a"]), "right": Deterministic(lambda p: 1 - p["a"])}
    >>> pareto_front(Sequential(None), System(abs, None, {"a": (0, 1)}), aims, n_points=3).to_frame().round(3)
         a  left  right
    0  0.0   0.0    1.0
    1  0.5   0.5    0.5
    2  1.0   1.0    0.0
    """

    x: Array
    fun: Array
    fun_intervals: Array
    parameter_names: tuple[str, ...]
    objective_names: tuple[str, ...]
    success: bool
    verified: bool
    message: str
    n_evaluations: int
    n_gradient_evaluations: int
    n_check_evaluations: int

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each design, with a column for each parameter and each objective."""
        return pd.DataFrame(np.hstack([self.x, self.fun]), columns=[*self.parameter_names, *self.objective_names])

    def __repr__(self) -> str:
        runs = f"{self.n_evaluations:,} runs, and {self.n_check_evaluations:,} more for checks"
        return f"ParetoFront from {runs}. {self.message}\n{self.to_frame()}"
