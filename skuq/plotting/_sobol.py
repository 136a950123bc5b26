"""Which inputs matter."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from skuq._utils._typing import Array
from skuq._utils._validation import check_integer
from skuq.plotting._base import Display, chosen_output, plain, require
from skuq.statistics import SobolIndices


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
        estimator : fitted surrogate
        confidence : float, optional
            The level of the intervals, for a surrogate fitted by regression.
        output, max_inputs, ax, **style
            As for :meth:`from_result`.
        """
        require(estimator, "sobol_indices", "a skuq surrogate")
        indices = estimator.sobol_indices(**({} if confidence is None else {"confidence": confidence}))
        return cls.from_result(indices, output=output, max_inputs=max_inputs, ax=ax, **style)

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
        k, label = chosen_output(indices.output_names, output)
        values: list[Any] = [
            indices.first_order,
            indices.total_order,
            indices.first_order_interval,
            indices.total_order_interval,
        ]
        values = [v[k] if v is not None and indices.output_names else v for v in values]
        order = np.argsort(-np.maximum(*values[:2]), kind="stable")[: check_integer("max_inputs", max_inputs, 1)]
        values = [v if v is None else v[order] for v in values]
        names, n_hidden = [indices.input_names[i] for i in order], len(indices.input_names) - len(order)
        return cls(names, values[0], values[1], values[2], values[3], label, n_hidden).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        rows = np.arange(len(self.names))
        for offset, values, interval, own in (
            (-0.19, self.first_order, self.first_order_interval, {"label": "first order"}),
            (0.19, self.total_order, self.total_order_interval, {"label": "total", "alpha": 0.45}),
        ):
            ax.barh(rows + offset, values, **({"height": 0.38, "color": "C0"} | style | own))
            if interval is not None:  # about their own middle, since a bootstrap interval can miss the estimate
                ax.errorbar(
                    interval.mean(axis=1),
                    rows + offset,
                    xerr=np.ptp(interval, axis=1) / 2,
                    fmt="none",
                    ecolor="0.15",
                    capsize=2,
                    linewidth=1,
                )
        ax.set_yticks(rows, [plain(name) for name in self.names])
        ax.set(ylim=(len(rows) - 0.4, -0.6), xlabel=f"share of the variance of {self.label}")
        if self.n_hidden:
            ax.set_ylabel(f"first {len(rows)} of {len(rows) + self.n_hidden} inputs")
