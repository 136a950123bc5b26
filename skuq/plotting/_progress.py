"""How a result changed as runs were spent."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skuq._utils._typing import Array
from skuq._utils._validation import check_between, check_option
from skuq.plotting._base import Display, plain, require

_ERRORS = ("change", "error", "error_estimate")  # the columns of a history that should fall to zero


@dataclass(eq=False, repr=False)
class ConvergenceDisplay(Display):
    """A statistic, or its error, against the number of runs.

    Parameters
    ----------
    n_evaluations, values : ndarray of shape (k,)
    label : str
        What the values are.
    log : bool, default=False
        Whether the values' axis is logarithmic; that of the runs then is too, if they span a factor of ten.
    errors : ndarray of shape (k,), optional
        The half-widths of a band about the values.

    Examples
    --------
    >>> from skuq import AdaptiveRefinement, StochasticCollocation, problems
    >>> from skuq.plotting import ConvergenceDisplay
    >>> bells = problems.gerstner_sum(2)
    >>> refined = AdaptiveRefinement(StochasticCollocation(bells.inputs), tol=1e-6).fit_model(bells.model)
    >>> ConvergenceDisplay.from_estimator(refined, column="std", reference=bells.std).label
    'relative error of std'
    """

    n_evaluations: Array
    values: Array
    label: str
    log: bool = False
    errors: Array | None = None

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, column: str | None = None, reference: float | None = None, ax: Any = None, **style: Any
    ) -> Self:
        """Draw one column of the `history_` of an `AdaptiveRefinement` or a `MultiElementChaos`.

        Parameters
        ----------
        estimator : fitted surrogate with a `history_`
        column : str, optional
            By default "change", which refinement compares with its tolerance, or "quantile", with its error band.
        reference : float, optional
            The column's true value. The error is then drawn instead: relative, unless this is 0.
        ax, **style
            As for :meth:`plot`.
        """
        check_is_fitted(estimator)
        require(estimator, "history_", "an AdaptiveRefinement or a MultiElementChaos")
        history = estimator.history_
        column = ("quantile" if "quantile" in history else "change") if column is None else column
        check_option("column", column, list(history.columns.drop("n_evaluations")))
        runs, values = history["n_evaluations"].to_numpy(), history[column].to_numpy(dtype=float)
        if reference is None:
            errors = history["error"].to_numpy() if column == "quantile" else None
            return cls(runs, values, column, column in _ERRORS, errors).plot(ax, **style)
        if column in _ERRORS:
            raise ValueError(f"{column!r} is already an error; with a reference, name a statistic as the column.")
        values = np.abs(values - check_between("reference", reference)) / (abs(reference) or 1)
        return cls(runs, values, f"{'relative ' if reference else ''}error of {column}", True).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        shown = np.isfinite(self.values)
        log = self.log and (self.values[shown] > 0).any()
        (line,) = ax.plot(self.n_evaluations[shown], self.values[shown], **({"marker": "."} | style))
        if self.errors is not None:
            low, high = self.values - self.errors, self.values + self.errors
            ax.fill_between(
                self.n_evaluations, low, high, color=line.get_color(), alpha=0.15, linewidth=0, label="estimated error"
            )
        if log:
            ax.set_yscale("log", nonpositive="mask")
        if log and self.n_evaluations.max() >= 10 * self.n_evaluations.min():
            from matplotlib import ticker

            ax.set_xscale("log")
            ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3) if np.ptp(np.log10(ax.get_xlim())) < 3 else (1,)))
            ax.xaxis.set(major_formatter=ticker.StrMethodFormatter("{x:,.0f}"), minor_formatter=ticker.NullFormatter())
        ax.grid(alpha=0.3)
        ax.set(xlabel="runs", ylabel=plain(self.label))


@dataclass(eq=False, repr=False)
class OptimizationDisplay(Display):
    """An optimiser's iterates against the number of runs, marking those that were infeasible or rejected.

    Parameters
    ----------
    n_evaluations, values : ndarray of shape (k,)
    accepted, feasible : ndarray of shape (k,)
        Whether the optimiser moved to each iterate, and whether the constraints hold there.
    label : str, default="objective"

    Examples
    --------
    >>> from skuq import SparseGrid, StochasticCollocation, problems
    >>> from skuq.ouu import BiLevel, Mean, ReliabilityIndex
    >>> from skuq.plotting import OptimizationDisplay
    >>> result = BiLevel(StochasticCollocation(design=SparseGrid(level=2))).minimize(
    ...     problems.short_column_system(), Mean("area"), constraints=[ReliabilityIndex("g", 0.0) >= 2.5], x0=[5, 15]
    ... )
    >>> OptimizationDisplay.from_result(result).feasible[[0, -1]]
    array([False,  True])
    """

    n_evaluations: Array
    values: Array
    accepted: Array
    feasible: Array
    label: str = "objective"

    @classmethod
    def from_result(cls, result: Any, *, column: str = "fun", ax: Any = None, **style: Any) -> Self:
        """Draw one column of the history of a `skuq.ouu` optimiser.

        Parameters
        ----------
        result : OptimizeResult
            What `minimize` returns.
        column : str, default="fun"
            The objective, or another column of ``result.history``, such as a parameter's name or "violation".
        ax, **style
            As for :meth:`plot`.
        """
        require(result, "history", "what the minimize method of a skuq.ouu optimiser returns")
        history = result.history
        check_option("column", column, list(history.columns.drop("n_evaluations")))
        runs, values, violation = history[["n_evaluations", column, "violation"]].to_numpy(dtype=float).T
        accepted = history["accepted"].to_numpy(dtype=bool)
        # An active constraint holds only to the optimiser's tolerance, which a successful end reveals.
        slack = max(1e-6, violation[accepted][-1]) if result.success else 0.0
        label = "objective" if column == "fun" else column
        return cls(runs, values, accepted, violation <= slack, label).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        x, y = self.n_evaluations, self.values
        (line,) = ax.plot(x[self.accepted], y[self.accepted], **style)
        for rows, label, marks in (
            (self.accepted & self.feasible, "feasible", {"marker": "o"}),
            (self.accepted & ~self.feasible, "infeasible", {"marker": "o", "markerfacecolor": "white"}),
            (~self.accepted, "rejected", {"marker": "x", "alpha": 0.6}),
        ):
            if rows.any():
                shown = "_" if label in ax.get_legend_handles_labels()[1] else label  # once, if several are compared
                ax.plot(x[rows], y[rows], linestyle="none", markersize=5, color=line.get_color(), label=shown, **marks)
        ax.grid(alpha=0.3)
        ax.set(xlabel="runs", ylabel=plain(self.label))
