"""Which inputs matter."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from skuq._utils._outputs import output_shape
from skuq._utils._typing import Array
from skuq._utils._validation import check_integer, check_option
from skuq.plotting._base import Display, chosen_curve, chosen_output, plain, require, surrogate_of, tint
from skuq.statistics import SobolIndices

_AXIS_LABELS = {"total_order": "total index", "first_order": "first-order index"}
_BAR_HEIGHT = 0.38  # in rows: an input's two bars touch, and leave a gap before the next input's
_MARGIN = 0.6  # in rows, from the middle of the first and last to the frame


@dataclass(eq=False, repr=False)
class SobolDisplay(Display):
    """First-order and total Sobol indices as bars, the most important input on top.

    Parameters
    ----------
    names : list of str
        The k inputs shown.
    first_order, total_order : ndarray of shape (k,)
    first_order_interval, total_order_interval : ndarray of shape (k, 2), optional
    label : str, default="y"
        The output's name.
    n_hidden : int, default=0
        How many less important inputs are left out.
    shapley, shapley_interval : ndarray of shape (k,) and (k, 2), optional
        The Shapley effects of groups, which are drawn as dots.

    Examples
    --------
    >>> from skuq import PolynomialChaos, problems
    >>> from skuq.plotting import SobolDisplay
    >>> well = problems.borehole()
    >>> pce = PolynomialChaos(well.inputs, degree=2, random_state=0).fit_model(well.model)
    >>> SobolDisplay.from_estimator(pce, confidence=0.9).names[0]
    'rw'
    """

    names: list[str]
    first_order: Array
    total_order: Array
    first_order_interval: Array | None = None
    total_order_interval: Array | None = None
    label: str = "y"
    n_hidden: int = 0
    shapley: Array | None = None
    shapley_interval: Array | None = None
    _legend: ClassVar = {"loc": "lower right"}

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        confidence: float | None = None,
        output: str | int | None = None,
        max_inputs: int = 15,
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Draw a fitted surrogate's indices.

        Parameters
        ----------
        estimator : fitted surrogate, pipeline or search
        confidence : float, optional
            The level of the intervals.
        output, max_inputs, ax, **style
            As for :meth:`from_result`.
        """
        return cls.from_result(_indices_of(estimator, confidence), output=output, max_inputs=max_inputs, ax=ax, **style)

    @classmethod
    def from_result(
        cls,
        indices: SobolIndices,
        *,
        output: str | int | None = None,
        max_inputs: int = 15,
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Draw indices, with their intervals if they have any.

        Parameters
        ----------
        indices : SobolIndices
        output : str or int, optional
            Which output, if there are several.
        max_inputs : int, default=15
            The most inputs to show.
        ax, **style
            As for :meth:`plot`.
        """
        require(indices, "input_names", "the result of sobol_indices()")
        column, label = chosen_output(indices.output_names, output)
        check_integer("max_inputs", max_inputs, 1)

        def of_output(values: Array) -> Array:
            return _by_output(values, indices)[column]

        first_order = of_output(indices.first_order)
        total_order = of_output(indices.total_order)
        # With dependent inputs, a first-order index can exceed the total one.
        shown = np.argsort(-np.maximum(first_order, total_order), kind="stable")[:max_inputs]

        def shown_part(interval: Array | None) -> Array | None:
            return None if interval is None else of_output(interval)[shown]

        display = cls(
            names=[indices.input_names[i] for i in shown],
            first_order=first_order[shown],
            total_order=total_order[shown],
            first_order_interval=shown_part(indices.first_order_interval),
            total_order_interval=shown_part(indices.total_order_interval),
            label=label,
            n_hidden=len(indices.input_names) - len(shown),
            shapley=shown_part(indices.shapley),
            shapley_interval=shown_part(indices.shapley_interval),
        )
        return display.plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        rows = np.arange(len(self.names))
        shared = {"height": _BAR_HEIGHT, "color": "C0"} | style
        first_style = shared | {"label": "first order"}
        total_style = shared | {"label": "total", "alpha": 0.45}
        _draw_bars(ax, rows - _BAR_HEIGHT / 2, self.first_order, self.first_order_interval, first_style)
        _draw_bars(ax, rows + _BAR_HEIGHT / 2, self.total_order, self.total_order_interval, total_style)
        if self.shapley is not None:
            ax.plot(self.shapley, rows, "o", color="C1", label="Shapley", zorder=3)
        if self.shapley_interval is not None:
            ax.hlines(rows, *self.shapley_interval.T, color="C1", zorder=3)
        ax.set_yticks(rows, [plain(name) for name in self.names])
        ax.set_ylim(len(rows) - 1 + _MARGIN, -_MARGIN)  # downward, so that the first input is on top
        ax.set_xlabel(f"share of the variance of {self.label}")
        if self.n_hidden:
            ax.set_ylabel(f"first {len(rows)} of {len(rows) + self.n_hidden} inputs")


@dataclass(eq=False, repr=False)
class SobolFieldDisplay(Display):
    """Each input's Sobol index along a curve of outputs, such as a time series.

    An index is a share of the variance at its own time, however small that is. There is a gap where it is none.

    Parameters
    ----------
    x : ndarray of shape (m,)
    names : list of str
        The k inputs shown, the most important over the whole curve first.
    values : ndarray of shape (m, k)
    kind : {"total_order", "first_order"}, default="total_order"
    intervals : ndarray of shape (m, k, 2), optional

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> from skuq import PolynomialChaos
    >>> from skuq.plotting import SobolFieldDisplay
    >>> t = np.linspace(0, 1, 20)
    >>> pce = PolynomialChaos({"start": stats.norm(), "speed": stats.norm()}, degree=1)
    >>> display = SobolFieldDisplay.from_estimator(pce.fit_model(lambda X: X[:, :1] + X[:, 1:] * t), x=t)
    >>> display.names, display.values[-1].round(2)
    (['start', 'speed'], array([0.5, 0.5]))
    """

    x: Array
    names: list[str]
    values: Array
    kind: str = "total_order"
    intervals: Array | None = None

    @classmethod
    def from_estimator(cls, estimator: Any, *, confidence: float | None = None, **options: Any) -> Self:
        """Draw the indices of a fitted surrogate with several outputs.

        Parameters
        ----------
        estimator : fitted surrogate, pipeline or search
        confidence : float, optional
            The level of bands around the indices.
        **options
            As for :meth:`from_result`.
        """
        return cls.from_result(_indices_of(estimator, confidence), **options)

    @classmethod
    def from_result(
        cls,
        indices: SobolIndices,
        *,
        kind: str = "total_order",
        x: Any = None,
        state: int | None = None,
        max_inputs: int = 8,
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Draw indices, with their intervals if they have any.

        Parameters
        ----------
        indices : SobolIndices
        kind : {"total_order", "first_order"}, default="total_order"
        x : array-like of shape (m,), optional
            Where each output lies, such as its time; by default the numbers that labelled y's columns, or 0, 1, ...
        state : int, optional
            Which curve, if the results have shape (runs, states, times).
        max_inputs : int, default=8
            The most inputs to show.
        ax, **style
            As for :meth:`plot`.
        """
        require(indices, "input_names", "the result of sobol_indices()")
        check_option("kind", kind, _AXIS_LABELS)
        columns, x = chosen_curve(indices.output_names, state, x)
        values = _by_output(getattr(indices, kind), indices)[columns]
        shown = np.argsort(-np.nansum(values, axis=0), kind="stable")[: check_integer("max_inputs", max_inputs, 1)]
        intervals = getattr(indices, f"{kind}_interval")
        if intervals is not None:
            intervals = _by_output(intervals, indices)[columns][:, shown]
        return cls(x, [indices.input_names[i] for i in shown], values[:, shown], kind, intervals).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        for i, name in enumerate(self.names):
            (line,) = ax.plot(self.x, self.values[:, i], **({"label": plain(name)} | style))
            if self.intervals is not None:
                ax.fill_between(self.x, *self.intervals[:, i].T, **tint(line))
        ax.margins(x=0)
        ax.set_ylabel(_AXIS_LABELS[self.kind])


def _indices_of(estimator: Any, confidence: float | None) -> SobolIndices:
    if not hasattr(estimator, "sobol_indices"):
        estimator = surrogate_of(estimator)
    return estimator.sobol_indices(confidence=confidence)


def _by_output(values: Array, indices: SobolIndices) -> Array:
    """Give some of the indices' values one first axis for the outputs, whatever shape y had."""
    return values.reshape(-1, *values.shape[len(output_shape(indices.output_names)) :])


def _draw_bars(ax: Any, rows: Array, values: Array, intervals: Array | None, style: dict[str, Any]) -> None:
    """Draw horizontal bars (k,), with their intervals (k, 2) if there are any."""
    ax.barh(rows, values, **style)
    if intervals is not None:
        # Each is drawn about its own middle, since a bootstrap interval can miss the estimate.
        half_widths = np.ptp(intervals, axis=1) / 2
        ax.errorbar(intervals.mean(axis=1), rows, xerr=half_widths, fmt="none", ecolor="0.15", capsize=2, linewidth=1)
