"""How a probability of failure settled as runs were spent."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skuq._utils._typing import Array
from skuq._utils._validation import check_between
from skuq.plotting._base import GRID_ALPHA, Display, tint

_VIEW = 10  # the axis reaches this factor beyond the estimates; an early interval can be far wider, or begin at 0


@dataclass(eq=False, repr=False)
class ReliabilityDisplay(Display):
    """A probability of failure and its interval, against the number of runs.

    Parameters
    ----------
    n_evaluations, probabilities, low, high : ndarray of shape (k,)
    reference : float, optional
        A probability to mark, such as the allowed one.

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq.plotting import ReliabilityDisplay
    >>> from skuq.reliability import failure_probability
    >>> result = failure_probability(lambda X: 2 - X[:, 0], [stats.norm()], 0)
    >>> ReliabilityDisplay.from_result(result, reference=0.01).ax_.get_yscale()
    'log'
    """

    n_evaluations: Array
    probabilities: Array
    low: Array
    high: Array
    reference: float | None = None

    @classmethod
    def from_result(cls, result: Any, *, reference: float | None = None, ax: Any = None, **style: Any) -> Self:
        """Draw the history of `failure_probability`.

        Parameters
        ----------
        result : ReliabilityResult
        reference : float, optional
            A probability to mark, such as the allowed one.
        ax, **style
            As for :meth:`plot`.
        """
        history = getattr(result, "history", None)
        if history is None or "probability" not in history:
            source = getattr(result, "method", type(result).__name__)
            raise TypeError(f"This display needs the result of failure_probability; got that of {source}.")
        if reference is not None:
            reference = check_between("reference", reference, 0, 1)
        runs, probabilities, low, high = history[["n_evaluations", "probability", "low", "high"]].to_numpy().T
        return cls(runs, probabilities, low, high, reference).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        from matplotlib import ticker

        (line,) = ax.plot(self.n_evaluations, self.probabilities, **({"marker": "."} | style))
        low = np.maximum(self.low, self.probabilities.min() / _VIEW)
        high = np.minimum(self.high, self.probabilities.max() * _VIEW)
        ax.fill_between(self.n_evaluations, low, high, label="interval", **tint(line))
        if self.reference is not None:
            ax.axhline(self.reference, color="black", linestyle="--", linewidth=1, label="reference")
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
        ax.grid(alpha=GRID_ALPHA)
        ax.set(xlabel="runs", ylabel="probability of failure", yscale="log")
