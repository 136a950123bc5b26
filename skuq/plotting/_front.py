"""The picture of a trade-off between objectives."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skuq._utils._typing import Array
from skuq.plotting._base import GRID_ALPHA, Display, plain, require

_WIDE_RANGE = 100  # the ratio of a positive objective's extremes from which its axis is logarithmic


@dataclass(eq=False, repr=False)
class ParetoDisplay(Display):
    """The designs of a Pareto front, with their intervals. A third objective is shown by colour.

    Parameters
    ----------
    values : ndarray of shape (n, 2) or (n, 3)
        The objectives.
    labels : tuple of str
        Their names.
    intervals : ndarray of shape (n, 2, 2) or (n, 3, 2), optional

    Examples
    --------
    >>> from skuq.ouu import Deterministic, Sequential, System, pareto_front
    >>> from skuq.plotting import ParetoDisplay
    >>> aims = {"cost": Deterministic(lambda p: p["a"]), "sag": Deterministic(lambda p: 1 / p["a"])}
    >>> front = pareto_front(Sequential(None), System(abs, None, {"a": (1, 4)}), aims, n_points=4)
    >>> ParetoDisplay.from_result(front).ax_.get_ylabel()
    'sag'
    """

    values: Array
    labels: tuple[str, ...]
    intervals: Array | None = None

    @classmethod
    def from_result(cls, result: Any, *, ax: Any = None, **style: Any) -> Self:
        """Draw a front.

        Parameters
        ----------
        result : ParetoFront
            What `skuq.ouu.pareto_front` returns.
        ax, **style
            As for :meth:`plot`.
        """
        require(result, "objective_names", "what skuq.ouu.pareto_front returns")
        if not len(result.fun):
            raise ValueError(f"This front has no designs to draw. {result.message}")
        return cls(result.fun, result.objective_names, result.fun_intervals).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        x, y, *third = self.values.T
        # No line joins the designs: a front may have holes.
        (line,) = ax.plot(x, y, **({"marker": "." if third else "o", "linestyle": "none"} | style))
        if self.intervals is not None and np.isfinite(self.intervals).all():
            ax.hlines(y, *self.intervals[:, 0].T, color=line.get_color())
            ax.vlines(x, *self.intervals[:, 1].T, color=line.get_color())
        if third:
            colored = ax.scatter(x, y, c=third[0], norm=_scale(third[0]), zorder=line.get_zorder() + 1)
            ax.figure.colorbar(colored, ax=ax, label=plain(self.labels[2]))
        ax.grid(alpha=GRID_ALPHA)
        ax.set(xlabel=plain(self.labels[0]), ylabel=plain(self.labels[1]), xscale=_scale(x), yscale=_scale(y))


def _scale(values: Array) -> str:
    return "log" if 0 < _WIDE_RANGE * values.min() <= values.max() else "linear"
