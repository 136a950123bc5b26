"""Whether a fit can be trusted: its held-out predictions, and the decay of its coefficients."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skuq._polynomials import Expansion
from skuq._utils._columns import column_names
from skuq._utils._outputs import OutputNames, default_output_names
from skuq._utils._typing import Array
from skuq.plotting._base import Display, chosen_output, fit_of
from skuq.surrogates import knows_inputs

_ROUNDING = 1e-14  # coefficients below this share of the largest are zeros, and would only stretch the axis

# The legend and marker of the terms in one input, in two, and in more.
_TERM_KINDS = (("one input", "o"), ("two inputs", "s"), ("three or more", "^"))
# In degrees: the kinds stand side by side, and the terms of each are scattered, so that equal ones do not hide.
_KIND_SPACING = 0.2
_SCATTER_WIDTH = 0.12
_GOLDEN_RATIO = 0.618  # its multiples fill the unit interval evenly, with no need of a seed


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
        estimator : fitted surrogate, pipeline or search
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
        if X is None:
            observed, predicted, names = _own_validation(estimator)
        else:
            observed, predicted, names = _new_validation(estimator, X, y)
        column, label = chosen_output(names, output)
        return cls(observed[:, column], predicted[:, column], label).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        succeeded = np.isfinite(self.observed)
        observed = self.observed[succeeded]
        predicted = self.predicted[succeeded]
        label = f"{len(observed):,} held-out runs"
        if len(observed) and observed.var() > 0:
            label += f"\nerror / variance = {np.mean((predicted - observed) ** 2) / observed.var():.2g}"
        marks = {"marker": "o", "linestyle": "none", "markersize": 4, "alpha": 0.6, "markeredgewidth": 0}
        ax.plot(observed, predicted, **(marks | {"label": label} | style))
        # The two axes share their limits, so that perfect predictions lie on the diagonal.
        ends = [*ax.get_xlim(), *ax.get_ylim()]
        limits = (min(ends), max(ends))
        ax.plot(limits, limits, color="0.5", linewidth=0.8, zorder=1)
        ax.set(xlim=limits, ylim=limits, xlabel=f"observed {self.label}", ylabel=f"predicted {self.label}")


def _own_validation(estimator: Any) -> tuple[Array, Array, OutputNames]:
    """Return the results (n, m) of the runs that a fit held out, their predictions (n, m), and the outputs' names."""
    result = fit_of(estimator) if knows_inputs(estimator) else None
    if result is None or (held_out := result.error.held_out()) is None:
        raise ValueError(f"This {type(estimator).__name__} held out no runs; pass new ones as X and y.")
    observed, predicted = held_out
    return observed, predicted, result.output_names


def _new_validation(estimator: Any, X: Any, y: Any) -> tuple[Array, Array, OutputNames]:
    """Return the results (n, m) of new runs, any regressor's predictions of them (n, m), and the outputs' names."""
    names = getattr(estimator, "output_names_", None)
    columns = tuple(column_names(y) or ())
    if names and set(columns) == set(names):
        y = y[list(names)]
    observed = _as_columns(y)
    predicted = _as_columns(estimator.predict(X))
    if observed.shape != predicted.shape:
        raise ValueError(f"y has shape {np.shape(y)}, but the predictions have {predicted.shape}.")
    default_names = default_output_names(observed.shape[1]) if np.ndim(y) > 1 else None
    return observed, predicted, names or columns or default_names


def _as_columns(y: Any) -> Array:
    return np.asarray(y, dtype=float).reshape(len(y), -1)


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
        estimator : fitted surrogate, pipeline or search
        output : str or int, optional
            Which output, if there are several.
        ax, **style
            As for :meth:`plot`.
        """
        result = fit_of(estimator)
        column, label = chosen_output(result.output_names, output)
        expansion = result.representation
        if not isinstance(expansion, Expansion):
            raise TypeError(f"This {type(estimator).__name__} is not a single polynomial expansion.")
        magnitudes = np.abs(expansion.coef[:, column])
        indices = expansion.indices
        shown = (indices.total_degrees > 0) & (magnitudes > _ROUNDING * magnitudes.max())
        if not shown.any():
            raise ValueError("The expansion is a constant, so it has no coefficients to show.")
        return cls(indices.total_degrees[shown], indices.orders[shown], magnitudes[shown], label).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        degrees = np.unique(self.degrees)
        # Unlike a sum of squares, `hypot` cannot overflow.
        norms = [np.hypot.reduce(self.magnitudes[self.degrees == degree]) for degree in degrees]
        line_style = {"color": "0.3", "linewidth": 1, "marker": "_", "label": "norm of the degree"}
        ax.plot(degrees, norms, **(line_style | style))

        kinds = np.minimum(self.orders, len(_TERM_KINDS)) - 1
        present = np.unique(kinds)
        marks = {"markersize": 4, "alpha": 0.7, "markeredgewidth": 0}
        for slot, kind in enumerate(present):
            terms = kinds == kind
            shift = _KIND_SPACING * (slot - (len(present) - 1) / 2)
            scatter = _SCATTER_WIDTH * (np.arange(terms.sum()) * _GOLDEN_RATIO % 1 - 0.5)
            label, marker = _TERM_KINDS[kind]
            x = self.degrees[terms] + shift + scatter
            ax.plot(x, self.magnitudes[terms], marker, color=f"C{kind}", label=label, **marks)
        ax.set(yscale="log", xlabel="total degree", ylabel=f"size of coefficient of {self.label}")
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
