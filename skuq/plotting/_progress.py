"""How a result changed as runs were spent."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skuq._utils._typing import Array
from skuq._utils._validation import check_between, check_option
from skuq.plotting._base import GRID_ALPHA, NO_LABEL, Display, legend_labels, plain, require, surrogate_of, tint

_ERRORS = ("change", "error", "error_estimate")  # the columns of a history that should fall to zero
_FEW_DECADES = 3  # a shorter logarithmic axis has too few ticks at the powers of ten alone
_WIDE_RANGE = 10  # runs that span a smaller factor would have too few ticks on a logarithmic axis
_LEAST_SLACK = 1e-6  # a violation as small as this is an active constraint, not a broken one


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
        estimator = surrogate_of(estimator)
        require(estimator, "history_", "an AdaptiveRefinement or a MultiElementChaos")
        history = estimator.history_
        if column is None:
            column = "quantile" if "quantile" in history else "change"
        check_option("column", column, list(history.columns.drop("n_evaluations")))
        runs = history["n_evaluations"].to_numpy()
        values = history[column].to_numpy(dtype=float)
        if reference is None:
            errors = history["error"].to_numpy() if column == "quantile" else None
            return cls(runs, values, column, log=column in _ERRORS, errors=errors).plot(ax, **style)
        if column in _ERRORS:
            raise ValueError(f"{column!r} is already an error; with a reference, name a statistic as the column.")
        errors = np.abs(values - check_between("reference", reference))
        if reference:
            return cls(runs, errors / abs(reference), f"relative error of {column}", log=True).plot(ax, **style)
        return cls(runs, errors, f"error of {column}", log=True).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        runs = self.n_evaluations
        shown = np.isfinite(self.values)
        (line,) = ax.plot(runs[shown], self.values[shown], **({"marker": "."} | style))
        if self.errors is not None:
            low = self.values - self.errors
            high = self.values + self.errors
            ax.fill_between(runs, low, high, label="estimated error", **tint(line))
        if self.log and (self.values[shown] > 0).any():
            ax.set_yscale("log", nonpositive="mask")
            if runs.max() >= _WIDE_RANGE * runs.min():
                _use_logarithmic_runs(ax)
        ax.grid(alpha=GRID_ALPHA)
        ax.set(xlabel="runs", ylabel=plain(self.label))


def _use_logarithmic_runs(ax: Any) -> None:
    """Make the horizontal axis logarithmic, with ticks that read as counts rather than as powers."""
    from matplotlib import ticker

    ax.set_xscale("log")
    n_decades = np.ptp(np.log10(ax.get_xlim()))
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3) if n_decades < _FEW_DECADES else (1,)))
    ax.xaxis.set(major_formatter=ticker.StrMethodFormatter("{x:,.0f}"), minor_formatter=ticker.NullFormatter())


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
        slack = max(_LEAST_SLACK, violation[accepted][-1]) if result.success else 0.0
        label = "objective" if column == "fun" else column
        return cls(runs, values, accepted, violation <= slack, label).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        runs = self.n_evaluations
        (line,) = ax.plot(runs[self.accepted], self.values[self.accepted], **style)
        shared = {"linestyle": "none", "markersize": 5, "color": line.get_color()}
        kinds = (
            ("feasible", self.accepted & self.feasible, {"marker": "o"}),
            ("infeasible", self.accepted & ~self.feasible, {"marker": "o", "markerfacecolor": "white"}),
            ("rejected", ~self.accepted, {"marker": "x", "alpha": 0.6}),
        )
        for kind, rows, marks in kinds:
            if rows.any():
                label = NO_LABEL if kind in legend_labels(ax) else kind  # once, if several optimisers are compared
                ax.plot(runs[rows], self.values[rows], label=label, **shared, **marks)
        ax.grid(alpha=GRID_ALPHA)
        ax.set(xlabel="runs", ylabel=plain(self.label))
