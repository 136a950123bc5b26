"""What all displays share: holding their data, and drawing it on given or new axes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from skuq._utils._selection import position
from skuq._utils._validation import listing

PROBABILITY_LABELS = {"cdf": "probability of not exceeding", "sf": "probability of exceeding"}


class Display(ABC):
    """The data of one picture."""

    ax_: Any
    figure_: Any
    _legend: ClassVar[dict[str, Any]] = {}

    @abstractmethod
    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        """Draw on the axes, with the user's `style` for the main artist."""

    def plot(self, ax: Any = None, **style: Any) -> Self:
        """Draw the data that the display holds, and set `ax_` and `figure_`.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default, a new figure.
        **style
            Matplotlib properties of the main line, bars or markers, such as `color` and `label`.

        Returns
        -------
        self
        """
        try:
            from matplotlib import cbook, lines, pyplot
        except ImportError as error:
            raise ImportError(f"{type(self).__name__} needs matplotlib, which skuq's 'plot' extra installs.") from error
        if ax is None:
            ax = pyplot.subplots(layout="constrained")[1]
        elif not isinstance(ax, pyplot.Axes):
            raise TypeError(f"ax must be one matplotlib Axes; got {ax!r}.")
        self._draw(ax, cbook.normalize_kwargs(style, lines.Line2D))
        if ax.get_legend_handles_labels()[0]:
            ax.legend(fontsize="small", **self._legend)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def __repr__(self) -> str:
        return f"<{type(self).__name__}>"


def require(source: Any, attribute: str, wanted: str) -> None:
    """Refuse an object that is not what a display draws. Displays know the layers above by attributes only."""
    if not hasattr(source, attribute):
        raise TypeError(f"This display needs {wanted}; got {type(source).__name__}, which has no {attribute}.")


def chosen_output(names: Sequence[str] | None, output: str | int | None) -> tuple[int, str]:
    """Return the position of the output to draw, and its label."""
    k = position("output", output, names or ["y"])
    return k, plain((names or ["y"])[k])


def chosen_columns(names: Sequence[str], columns: Sequence[str | int] | None) -> list[int]:
    """Return the positions of the inputs to draw: by default the first two, or the only one."""
    if columns is None:
        return list(range(min(len(names), 2)))
    found = [position("Each of columns", column, names) for column in np.array(columns, dtype=object, ndmin=1)]
    if not 1 <= len(found) == len(set(found)) <= 2:
        raise ValueError(f"columns must be one or two different inputs among {listing(names)}; got {columns!r}.")
    return found


def plain(name: str) -> str:
    """Keep the dollar signs in a user's name from being read as mathematics."""
    return str(name).replace("$", r"\$")
