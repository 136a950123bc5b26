"""Whether a fit can be trusted: its held-out predictions, and the decay of its coefficients."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skuq._polynomials import Expansion
from skuq._utils._columns import column_names
from skuq._utils._outputs import default_output_names
from skuq._utils._typing import Array
from skuq.plotting._base import Display, chosen_output, require

_ROUNDING = 1e-14  # coefficients below this share of the largest are zeros, and would only stretch the axis


@dataclass(eq=False, repr=False)
class ValidationDisplay(Display):
    """Predictions against the results of runs that the fit did not see.

    Parameters
    ----------
    observed, predicted : ndarray of shape (n,)
    label : str, default="y"
        The output's name.

    Examples
    --------
    >>> from skuq import PolynomialChaos, problems
    >>> from skuq.plotting import ValidationDisplay
    >>> well = problems.borehole()
    >>> pce = PolynomialChaos(well.inputs, degree=2, random_state=0).fit_model(well.model)
    >>> X = well.inputs.sample(50, random_state=1)
    >>> ValidationDisplay.from_estimator(pce, X, well.model(X)).predicted.shape
    (50,)
    """

    observed: Array
    predicted: Array
    label: str = "y"

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        y: Any = None,
        *,
        output: str | int | None = None,
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Draw a fitted estimator's predictions of new runs or, for a regression, those of its own validation.

        Parameters
        ----------
        estimator : fitted surrogate
            With X and y, any scikit-learn regressor or pipeline.
        X : array-like of shape (n, d), optional
        y : array-like of shape (n,) or (n, m), optional
            Runs that were not fitted.
        output : str or int, optional
            Which output, if there are several.
        ax, **style
            As for :meth:`plot`.
        """
        check_is_fitted(estimator)
        if (X is None) != (y is None):
            raise ValueError("Pass both X and y, or neither.")
        names = getattr(estimator, "output_names_", None)
        if X is None:
            pair = estimator._held_out() if hasattr(estimator, "_held_out") else None
            if pair is None:
                raise ValueError(f"This {type(estimator).__name__} held out no runs; pass new ones as X and y.")
        else:
            if names and set(column_names(y) or ()) == set(names):
                y = y[list(names)]
            pair = [np.asarray(v, dtype=float).reshape(len(v), -1) for v in (y, estimator.predict(X))]
            if pair[0].shape != pair[1].shape:
                raise ValueError(f"y has shape {np.shape(y)}, but the predictions have {pair[1].shape}.")
            names = names or column_names(y) or (default_output_names(pair[0].shape[1]) if np.ndim(y) > 1 else None)
        k, label = chosen_output(names, output)
        return cls(pair[0][:, k], pair[1][:, k], label).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        observed, predicted = (v[np.isfinite(self.observed)] for v in (self.observed, self.predicted))
        label = f"{len(observed):,} held-out runs"
        if len(observed) and observed.var() > 0:
            label += f"\nerror / variance = {np.mean((predicted - observed) ** 2) / observed.var():.2g}"
        marks = {"marker": "o", "linestyle": "none", "markersize": 4, "alpha": 0.6, "markeredgewidth": 0}
        ax.plot(observed, predicted, **(marks | {"label": label} | style))
        both = [*ax.get_xlim(), *ax.get_ylim()]
        limits = min(both), max(both)
        ax.plot(limits, limits, color="0.5", linewidth=0.8, zorder=1)
        ax.set(xlim=limits, ylim=limits, xlabel=f"observed {self.label}", ylabel=f"predicted {self.label}")


@dataclass(eq=False, repr=False)
class CoefficientDisplay(Display):
    """The sizes of an expansion's coefficients, by total degree. A steady fall means that it is converging.

    Parameters
    ----------
    degrees, orders : ndarray of shape (n_terms,)
        The total degree of each term but the constant, and how many inputs it involves.
    magnitudes : ndarray of shape (n_terms,)
        The absolute values of their orthonormal coefficients.
    label : str, default="y"
        The output's name.

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq import PolynomialChaos
    >>> from skuq.plotting import CoefficientDisplay
    >>> pce = PolynomialChaos([stats.norm()], degree=3, random_state=0).fit_model(lambda X: X[:, 0] ** 3)
    >>> CoefficientDisplay.from_estimator(pce).magnitudes.round(3).tolist()
    [3.0, 2.449]
    """

    degrees: Array
    orders: Array
    magnitudes: Array
    label: str = "y"

    @classmethod
    def from_estimator(cls, estimator: Any, *, output: str | int | None = None, ax: Any = None, **style: Any) -> Self:
        """Draw the coefficients of a fitted surrogate that is one polynomial expansion, leaving out zeros.

        Parameters
        ----------
        estimator : fitted surrogate
        output : str or int, optional
            Which output, if there are several.
        ax, **style
            As for :meth:`plot`.
        """
        require(estimator, "_response", "a skuq surrogate")
        k, label = chosen_output(estimator.output_names_, output)
        if not isinstance(expansion := estimator._representation, Expansion):
            raise TypeError(f"This {type(estimator).__name__} is not a single polynomial expansion.")
        sizes, indices = np.abs(expansion.coef[:, k]), expansion.indices
        shown = (indices.total_degrees > 0) & (sizes > _ROUNDING * sizes.max())
        if not shown.any():
            raise ValueError("The expansion is a constant, so it has no coefficients to show.")
        return cls(indices.total_degrees[shown], indices.orders[shown], sizes[shown], label).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        degrees, groups = np.unique(self.degrees, return_inverse=True)
        norms = np.hypot.reduceat(self.magnitudes[np.argsort(groups)], np.r_[0, np.cumsum(np.bincount(groups))[:-1]])
        ax.plot(
            degrees, norms, **({"color": "0.3", "linewidth": 1, "marker": "_", "label": "norm of the degree"} | style)
        )
        kinds = np.minimum(self.orders, 3)
        present = np.unique(kinds)
        for slot, kind in enumerate(present):
            own = kinds == kind
            offsets = 0.2 * (slot - (len(present) - 1) / 2) + 0.12 * (np.arange(own.sum()) * 0.618 % 1 - 0.5)
            label = ("one input", "two inputs", "three or more")[kind - 1]
            ax.plot(
                self.degrees[own] + offsets,
                self.magnitudes[own],
                "os^"[kind - 1],
                color=f"C{kind - 1}",
                markersize=4,
                alpha=0.7,
                markeredgewidth=0,
                label=label,
            )
        ax.set(yscale="log", xlabel="total degree", ylabel=f"size of coefficient of {self.label}")
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
