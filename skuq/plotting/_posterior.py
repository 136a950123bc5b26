"""The posterior of a calibration."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skuq._utils._selection import position
from skuq._utils._typing import Array
from skuq.plotting._base import Display, plain, require

_N_BINS = 40
_N_DOTS = 2000  # more would only hide each other
_GAP = 0.08  # between panels, as a share of their size
_N_TICKS = 3


@dataclass(eq=False, repr=False)
class PosteriorDisplay(Display):
    """A histogram of each parameter, and below those a scatter plot of each pair.

    Parameters
    ----------
    samples : ndarray of shape (n, d)
    names : sequence of str
    best : ndarray of shape (d,), optional
        A point to mark.

    Attributes
    ----------
    axes_ : ndarray of shape (d, d)
        The panels, which lie within `ax_`; None above the diagonal.

    Examples
    --------
    >>> import numpy as np
    >>> from skuq.plotting import PosteriorDisplay
    >>> samples = np.random.default_rng(0).normal(size=(500, 2))
    >>> PosteriorDisplay(samples, ["stiffness", "damping"]).plot().axes_[1, 0].get_ylabel()
    'damping'
    """

    samples: Array
    names: Sequence[str]
    best: Array | None = None

    @classmethod
    def from_result(
        cls, result: Any, *, columns: Sequence[str | int] | None = None, ax: Any = None, **style: Any
    ) -> Self:
        """Draw the samples of a calibration, and mark its best point.

        Parameters
        ----------
        result : CalibrationResult
        columns : sequence of str or int, optional
            The parameters to draw; by default, all that are not fixed.
        ax, **style
            As for :meth:`plot`. The style is that of the dots, whose color the bars share.
        """
        require(result, "samples", "the result of calibrate")
        names = list(result.samples.columns)
        samples = result.samples.to_numpy()
        shown = np.flatnonzero(np.ptp(samples, axis=0)).tolist()
        if columns is not None:
            shown = [position("Each of columns", column, names) for column in np.array(columns, object, ndmin=1)]
        return cls(samples[:, shown], [names[i] for i in shown], result.best.to_numpy()[shown]).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        n = len(self.names)
        dots = {"color": "C0", "marker": ".", "linestyle": "none", "markersize": 3, "alpha": 0.3} | style
        ax.set_axis_off()
        self.axes_ = np.full((n, n), None)
        for row, column in np.transpose(np.tril_indices(n)).tolist():
            panel = self.axes_[row, column] = ax.inset_axes(np.array([column, n - 1 - row, 1 - _GAP, 1 - _GAP]) / n)
            x = self.samples[:, column]
            if row == column:
                panel.hist(x, _N_BINS, density=True, color=dots["color"])
                panel.set_yticks([])
            else:
                panel.plot(x[:_N_DOTS], self.samples[:_N_DOTS, row], **dots)
                panel.sharex(self.axes_[column, column])
                panel.set_ylabel("" if column else plain(self.names[row]))
            if self.best is not None and row == column:
                panel.axvline(self.best[column], color="black", linewidth=1)
            elif self.best is not None:
                panel.plot(self.best[column], self.best[row], "+", color="black")
            panel.locator_params(axis="x" if row == column else "both", nbins=_N_TICKS)
            panel.tick_params(labelbottom=row == n - 1, labelleft=column == 0, labelsize="small")
            panel.xaxis.get_offset_text().set_visible(row == n - 1)
            panel.set_xlabel(plain(self.names[column]) if row == n - 1 else "")
