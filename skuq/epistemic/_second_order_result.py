"""What second-order probability returns."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.interpolate import make_interp_spline

from skuq._utils._typing import Array
from skuq._utils._validation import tail_sign
from skuq.epistemic._results import check_levels, check_values, plain

_SHOWN_LEVELS = [0.01, 0.1, 0.5, 0.9, 0.99]  # the bulk and both tails, in one printed line


@dataclass(frozen=True, eq=False, repr=False)
class SecondOrderResult:
    """The distribution of a measure over the parameters, and an ensemble of n distributions of one output.

    Each member of the ensemble is the output's distribution at one draw of the k parameters. Their envelope is the
    probability box.

    Attributes
    ----------
    points : ndarray of shape (n, k)
        The draws, which are equally likely.
    values : ndarray of shape (n,)
        The measure at each.
    mean, std : float
        The measure's mean and standard deviation over the parameters.
    levels : ndarray of shape (81,)
        Probabilities from 3.2e-5 to 1 - 3.2e-5, evenly spaced in their normal scores.
    quantiles : ndarray of shape (n, 81)
        The ensemble: each member's quantiles of the output at those levels.
    label, output : str
        The measure, and the output.
    parameter_names : tuple of str
    surrogate : skuq surrogate or None
        The outer expansion of the measure, if there is one. Its Sobol indices say which parameter is worth learning.
    n_evaluations : int
        The runs made of the model. Those already stored are free.

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq import StochasticCollocation, TensorGrid
    >>> from skuq.epistemic import SecondOrderProbability
    >>> from skuq.ouu import Mean, System
    >>> system = System(lambda X: X.sum(axis=1), {"x": stats.norm()}, {"a": (0, 1)})
    >>> uq = StochasticCollocation(design=TensorGrid(n_nodes=2))
    >>> result = SecondOrderProbability(uq, outer=uq).analyze(system, Mean("y"), {"a": stats.uniform()})
    >>> [round(p, 2) for p in result.probability_bounds(0)]
    [0.16, 0.5]
    >>> [round(y, 2) for y in result.quantile_bounds(0.975)]
    [1.96, 2.96]
    """

    points: Array
    values: Array
    mean: float
    std: float
    levels: Array
    quantiles: Array
    label: str
    output: str
    parameter_names: tuple[str, ...]
    surrogate: Any
    n_evaluations: int

    def cdf(self, z: Any) -> Any:
        """Return the probability, over the parameters, that the measure is at most `z`; shaped like `z`."""
        return plain(np.searchsorted(np.sort(self.values), check_values(z), side="right") / len(self.values))

    def quantile(self, q: Any) -> Any:
        """Return the measure's quantiles over the parameters; shaped like `q`."""
        # Interpolation next to an infinite value would give NaN.
        method: Any = "hazen" if np.isfinite(self.values).all() else "inverted_cdf"
        return plain(np.quantile(self.values, check_levels(q), method=method))

    def cdfs(self, y: Any) -> Array:
        """Return each member's CDF of the output at `y`, ``(n, *y.shape)``; 0 or 1 beyond `levels`."""
        return special.ndtr(self._scores(y))

    def probability_bounds(self, y: Any, *, tail: str = "lower", coverage: float = 1.0) -> tuple[Any, Any]:
        """Bound the probability that the output is at most `y`, or above it for "upper".

        Parameters
        ----------
        y : float or array-like
        tail : {"lower", "upper"}, default="lower"
        coverage : float, default=1.0
            The central part of the ensemble that the bounds hold, at each `y`.

        Returns
        -------
        lower, upper : float or ndarray shaped like y
            A probability too small for the ensemble to resolve is bounded by 0 and ``levels[0]``.
        """
        probabilities = special.ndtr(-tail_sign(tail) * self._scores(y))
        least = self.levels[0] if np.ptp(self.quantiles, axis=1).any() else 0.0  # a constant has no tails
        lower, upper = _envelope(probabilities, coverage)
        return plain(np.minimum(lower, 1 - least)), plain(np.maximum(upper, least))

    def quantile_bounds(self, q: Any, *, coverage: float = 1.0) -> tuple[Any, Any]:
        """Bound the output's quantiles.

        Parameters
        ----------
        q : float or array-like
            Probabilities within the range of `levels`.
        coverage : float, default=1.0
            The central part of the ensemble that the bounds hold, at each `q`.

        Returns
        -------
        lower, upper : float or ndarray shaped like q
        """
        levels = check_levels(q)
        if ((levels < self.levels[0]) | (levels > self.levels[-1])).any():
            raise ValueError(
                f"The ensemble holds quantiles from {self.levels[0]:.2g} to 1 - {self.levels[0]:.2g}; got q={q!r}. "
                "For one further out, give Quantile(output, q) as the measure."
            )
        quantiles_at = make_interp_spline(special.ndtri(self.levels), self.quantiles, k=1, axis=1)
        lower, upper = _envelope(quantiles_at(special.ndtri(levels)), coverage)
        return plain(lower), plain(upper)

    def to_frame(self) -> pd.DataFrame:
        """Return the parameters and the measure, with a row for each member."""
        return pd.DataFrame(np.column_stack([self.points, self.values]), columns=[*self.parameter_names, self.label])

    def __repr__(self) -> str:
        box = pd.DataFrame(self.quantile_bounds(_SHOWN_LEVELS), index=["lower", "upper"], columns=_SHOWN_LEVELS)
        return (
            f"{self.label}: mean {self.mean:.6g}, std {self.std:.6g}\nQuantiles of {self.output}:\n{box!r}\n"
            f"{len(self.values):,} members, {self.n_evaluations:,} runs"
        )

    def _scores(self, y: Any) -> Array:
        """Return the normal score of each member's CDF at `y`, (n, *y.shape); infinite beyond its quantiles.

        Scores are nearly straight in `y` where probabilities are not, so they are what is interpolated.
        """
        y = check_values(y)
        level_scores = special.ndtri(self.levels)
        rows = []
        for quantiles in self.quantiles:
            scores = np.interp(y, quantiles, level_scores, left=-np.inf)
            # The last quantile itself counts as beyond, so that the CDF of a constant is 1 at its value.
            rows.append(np.where(y >= quantiles[-1], np.inf, scores))
        return np.array(rows)


def _envelope(members: Array, coverage: Any) -> Array:
    """Return the bounds (2, ...) that hold the central part `coverage` of the members (n, ...)."""
    if not isinstance(coverage, Real) or not 0 < float(coverage) <= 1:
        raise ValueError(f"coverage must be above 0 and at most 1; got {coverage!r}.")
    half = float(coverage) / 2
    return np.quantile(members, [0.5 - half, 0.5 + half], axis=0, method="hazen")
