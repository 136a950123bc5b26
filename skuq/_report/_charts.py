"""A report's pictures, each as the address of an image that holds its own SVG.

They are small, so that their lettering stays legible on a phone. The page holds their titles, which can then wrap.
"""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from skuq._report._effects import MainEffect
from skuq._report._findings import OutputFindings
from skuq._utils._typing import Array
from skuq.plotting import ValidationDisplay

_BLUE = "#1f5fa8"
_RED = "#b3261e"
_GREY = "#667085"
_STYLE = {
    "font.size": 9,
    "svg.fonttype": "none",  # the browser draws the text, in any script
    "svg.hashsalt": "skuq",  # so that the same findings give the same file
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": _GREY,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.useoffset": False,
}
_WIDE = (3.8, 2.6)  # inches
_SMALL = (2.3, 1.8)
_N_BARS = 48
_SHOWN_LEVELS = (0.001, 0.999)  # beyond these quantiles a bar is too low to see
_MOST_POINTS = 1000  # more only make the file larger
_MOST_LABELS = 12
_LABEL_WIDTH = 14
_UPRIGHT_LETTERS = 24  # as many as fit side by side below a small chart


def distribution_chart(sample: Array, output: OutputFindings, threshold: float | None) -> str:
    """Draw a histogram, which also suits an output of few values, with its middle nine tenths in a darker shade."""
    low, high = np.quantile(sample, _SHOWN_LEVELS)
    counts, edges = np.histogram(sample, _N_BARS, (low, high))
    is_middle = (edges[1:] >= output.quantiles[0.05].value) & (edges[:-1] <= output.quantiles[0.95].value)
    with _axes(_WIDE) as ax:
        ax.stairs(counts, edges, fill=True, color=_BLUE, alpha=0.3)
        ax.stairs(counts * is_middle, edges, fill=True, color=_BLUE, alpha=0.6)
        ax.axvline(output.mean.value, color="black", linewidth=1, label="mean")
        if threshold is not None:
            ax.axvline(threshold, color=_RED, linestyle="--", linewidth=1.2, label="limit")
        ax.legend()
        ax.locator_params(nbins=5)
        ax.spines["left"].set_visible(False)
        ax.set(yticks=[], ylabel="how often")
        return _address(ax)


def validation_chart(observed: Array, predicted: Array) -> str:
    """Draw held-out predictions against the runs' results."""
    shown = slice(None, None, 1 + (len(observed) - 1) // _MOST_POINTS)
    with _axes(_WIDE) as ax:
        ValidationDisplay(observed[shown], predicted[shown]).plot(ax, color=_BLUE)
        ax.get_legend().remove()
        ax.locator_params(nbins=5)
        ax.set(xlabel="result of the run", ylabel="predicted without that run")
        return _address(ax)


def effect_charts(effects: list[MainEffect], column: int) -> list[str]:
    """Draw one output's main effects on a common scale, so that a steeper one does matter more."""
    everything = np.concatenate([effect.averages[:, column].ravel() for effect in effects])
    charts = []
    for effect in effects:
        value, low, high = effect.averages[:, column].T
        with _axes(_SMALL) as ax:
            ax.locator_params(nbins=4)
            if isinstance(effect.places, list):
                ax.vlines(range(len(value)), low, high, color=_BLUE, alpha=0.35, linewidth=6)
                ax.plot(value, "o", color=_BLUE, markersize=4)
                _label_levels(ax, effect.places)
            else:
                ax.fill_between(effect.places, low, high, color=_BLUE, alpha=0.25, linewidth=0)
                ax.plot(effect.places, value, ".-", color=_BLUE, linewidth=1.2, markersize=3)
            ax.update_datalim([(0, np.nanmin(everything)), (0, np.nanmax(everything))], updatex=False)
            ax.autoscale_view()
            charts.append(_address(ax))
    return charts


def field_chart(sample: Array) -> str:
    """Draw the mean of many outputs (n, m) in their order, within the band that holds nine cases of ten."""
    shown = np.arange(0, sample.shape[1], 1 + sample.shape[1] // _MOST_POINTS)
    with _axes(_WIDE) as ax:
        ax.fill_between(
            shown, *np.quantile(sample[:, shown], [0.05, 0.95], axis=0), color=_BLUE, alpha=0.25, linewidth=0
        )
        ax.plot(shown, sample[:, shown].mean(axis=0), color=_BLUE)
        ax.set(xlabel="position of the output")
        return _address(ax)


def _label_levels(ax: Any, labels: list[str]) -> None:
    printable = ["".join(filter(str.isprintable, label)) for label in labels]  # XML has no control characters
    short = [label if len(label) <= _LABEL_WIDTH else label[: _LABEL_WIDTH - 1] + "…" for label in printable]
    step = 1 + (len(labels) - 1) // _MOST_LABELS
    is_crowded = len(short) * max(map(len, short)) > _UPRIGHT_LETTERS
    ax.set_xticks(range(0, len(short), step), short[::step], rotation=90 * is_crowded, fontsize="small")
    ax.set_xlim(-0.5, len(short) - 0.5)


@contextmanager
def _axes(size: tuple[float, float]) -> Iterator[Any]:
    """Yield the axes of a figure that pyplot knows nothing of, in a style that the user's settings do not change."""
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # only from the font that measures the text
        yield Figure(size, layout="constrained").subplots()


def _address(ax: Any) -> str:
    svg = io.BytesIO()
    ax.figure.savefig(svg, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
