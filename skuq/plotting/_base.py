"""What all displays share: holding their data, and drawing it on given or new axes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from skuq._fitting import FitResult
from skuq._utils._outputs import OutputNames, output_coordinates, output_position, output_shape
from skuq._utils._selection import position
from skuq._utils._typing import Array
from skuq._utils._validation import listing
from skuq.surrogates import Surrogate, as_surrogate, get_result, knows_inputs

PROBABILITY_LABELS = {"cdf": "probability of not exceeding", "sf": "probability of exceeding"}
NO_LABEL = "_"  # matplotlib leaves such an artist out of the legend
GRID_ALPHA = 0.3  # faint enough to stay behind the data


class Display(ABC):
    """The data of one picture."""

    ax_: Any
    figure_: Any
    _legend: ClassVar[dict[str, Any]] = {}  # options of the legend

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
            _, ax = pyplot.subplots(layout="constrained")
        elif not isinstance(ax, pyplot.Axes):
            raise TypeError(f"ax must be one matplotlib Axes; got {ax!r}.")
        # An alias, such as "ls", would clash with the full name among a display's own defaults.
        self._draw(ax, cbook.normalize_kwargs(style, lines.Line2D))
        if legend_labels(ax):
            ax.legend(fontsize="small", **self._legend)
        self.ax_ = ax
        self.figure_ = ax.figure
        return self

    def __repr__(self) -> str:
        return f"<{type(self).__name__}>"


def require(source: Any, attribute: str, wanted: str) -> None:
    """Refuse an object that is not what a display draws. Classes on other floors are known by their attributes."""
    if not hasattr(source, attribute):
        raise TypeError(f"This display needs {wanted}; got {type(source).__name__}, which has no {attribute}.")


def surrogate_of(estimator: Any) -> Surrogate:
    """Return a fitted surrogate, or a pipeline or search as one, and refuse what knows no inputs."""
    if not knows_inputs(estimator):
        raise TypeError(
            f"This display needs a skuq surrogate, or a pipeline or search of one; got {type(estimator).__name__}. "
            "For any other regressor, pass as_surrogate(estimator, inputs)."
        )
    return as_surrogate(estimator)


def fit_of(estimator: Any) -> FitResult:
    """Return the result of whatever `surrogate_of` takes."""
    return get_result(surrogate_of(estimator))


def chosen_output(names: OutputNames, output: Any) -> tuple[int, str]:
    """Return the position of the output to draw, and its label."""
    column = output_position(output, names)
    if (coordinates := output_coordinates(names)) is not None:
        return column, f"y at {pd.Index(coordinates)[column]}"
    return column, plain(names[column] if names else "y")


def chosen_curve(names: OutputNames, state: int | None, x: Any) -> tuple[Array, Array]:
    """Return the flat positions (k,) of the outputs along one curve of a field, and their rising coordinates (k,)."""
    shape = output_shape(names)
    if not shape or shape[-1] < 2:
        raise ValueError(
            "This display needs a surrogate with several outputs; for one, use DistributionDisplay or SobolDisplay."
        )
    curves = np.arange(np.prod(shape)).reshape(-1, shape[-1])
    if state not in range(-len(curves), len(curves)) and not (state is None and len(curves) == 1):
        raise ValueError(f"state must be the position of one of the results' {len(curves)} states; got {state!r}.")
    columns = curves[state or 0]
    if x is None:
        x = output_coordinates(names)
    x = np.arange(len(columns)) if x is None else np.asarray(x)
    if x.shape != columns.shape:
        raise ValueError(f"x must have one value for each of the {len(columns)} outputs; got shape {x.shape}.")
    order = np.argsort(x, kind="stable")
    return columns[order], x[order]


def chosen_columns(names: Sequence[str], columns: Sequence[str | int] | None) -> list[int]:
    """Return the positions of the inputs to draw: by default the first two, or the only one."""
    if columns is None:
        return list(range(min(len(names), 2)))
    listed = np.array(columns, dtype=object, ndmin=1)  # a lone name is not a sequence of letters
    found = [position("Each of columns", column, names) for column in listed]
    if len(found) not in (1, 2) or len(set(found)) < len(found):
        raise ValueError(f"columns must be one or two different inputs among {listing(names)}; got {columns!r}.")
    return found


def plain(name: str) -> str:
    """Keep the dollar signs in a user's name from being read as mathematics."""
    return str(name).replace("$", r"\$")


def legend_labels(ax: Any) -> list[str]:
    """Return the labels that the axes' legend would show."""
    _, labels = ax.get_legend_handles_labels()
    return labels


def tint(line: Any, alpha: float = 0.15) -> dict[str, Any]:
    """Return the style of a shaded area that belongs to a line."""
    return {"color": line.get_color(), "alpha": alpha, "linewidth": 0}
