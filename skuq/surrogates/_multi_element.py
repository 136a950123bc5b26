"""Multi-element polynomial chaos, for far quantiles."""

from numbers import Integral, Real
from typing import Any, Self

import pandas as pd

from skuq._fitting import Element, ElementFitter, MultiElement, off_the_bounds
from skuq._utils._selection import check_choice
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import check_between, check_integer, check_option
from skuq.designs import Design
from skuq.inputs import Inputs, as_inputs, set_inputs
from skuq.simulation import RunTable
from skuq.surrogates._base import Surrogate


class MultiElementChaos(Surrogate):
    """A global polynomial expansion, with local ones around the design points of one far quantile or threshold.

    `fit_model` spends part of its budget on a global expansion, and finds that expansion's design points. True runs
    reject the spurious ones, and probe the rest to size a rotated box around each. Then, in rounds, it runs the model
    where the local expansions cross the quantile, fits them again to every run in their boxes, and moves the boxes.

    Parameters
    ----------
    inputs : Inputs, dict, list or distribution, optional
        The distribution of the inputs. Elements need at least one continuous input, so inputs that `fit` learns from X
        get the global expansion alone.
    probability : float, default=0.999
        The level of the quantile to refine. Below 0.5, it lies in the lower tail.
    threshold : float, optional
        A value of the response to refine at, in place of `probability`. `cdf` or `sf` then gives its probability.
    tail : {"lower", "upper"}, default="lower"
        Whether failure is a response below `threshold` or above it. It has no effect without one.
    max_evaluations : int, optional
        The most runs that `fit_model` may make. The default is 100 for each random input.
    design : design, optional
        The points for the global expansion. By default, 30% of the budget goes to Sobol points stretched to the tails.
    local_design : {"auto", "full", "sparse", "anisotropic"}, default="auto"
        "auto" samples each element near the quantile, and chooses its terms by validation. The others end with the
        largest affordable grid, and use its terms: a tensor Gauss grid, a sparse Clenshaw-Curtis grid, or a tensor
        Gauss grid whose sizes follow one-dimensional probes.
    degree : int or "auto", default="auto"
        The highest total degree of the global expansion. Validation chooses the terms within it; "auto" allows 12.
    local_degree : int or "auto", default="auto"
        The same for each element's expansion. "auto" allows 8, or all the terms of a grid.
    output : int or str, default=0
        The output to refine, by name or position; -1 is the last. Any others get a global expansion.
    tol : float, default=1e-4
        Runs stop early once the surrogate's error in the quantile is below this share of its distance from the median.
    on_nan : {"raise", "drop"}, default="raise"
        What to do about runs whose result is NaN. A Simulator's own `on_error` takes precedence.
    random_state : int, Generator or RandomState, default=0
        The seed of the points.

    Attributes
    ----------
    quantile_ : float
        The refined output's quantile at `probability`; or `threshold`, once the elements have reached it.
    quantile_error_ : float
        An estimate of its absolute error, which cannot account for a way of failing that no run has come near.
    history_ : DataFrame
        `n_evaluations`, `n_elements`, `quantile` and `error` after each round. Row 0 is the global expansion alone.
        With a threshold, also the `probability` of passing that quantile, and its `probability_error`.
    design_points_ : ndarray of shape (k, d)
        The locally most likely points at which the output equals `quantile_`, in physical units, the most likely first.
    elements_ : tuple
        Each has `centre` (d,), `axes` (d, d) as columns and `half_widths` (d,) in standard normal space, `degrees` (d,)
        along those axes, `n_runs`, and the `error` of its predictions near the quantile. `degrees` is None where the
        global expansion is kept, for being the more accurate.
    X_train_ : ndarray of shape (n, d)
        The points of all the runs.
    y_train_ : ndarray of shape (n,) or (n, m)
        Their results.
    inputs_ : Inputs
        The inputs, with a standard normal as each standard variable.
    n_evaluations_ : int
        The number of runs, failed ones included.
    error_estimate_ : float or ndarray of shape (m,)
        The leave-one-out squared error over the variance, for the whole distribution rather than the tail.

    References
    ----------
    J. Ko and J. Garnier, "Multi-element stochastic spectral projection for high quantile estimation" (2013).

    Examples
    --------
    The exact 99.9% quantile is 1.683:

    >>> import numpy as np
    >>> from scipy import stats
    >>> from skuq import MultiElementChaos
    >>> def ridge(X):
    ...     return 1 + np.tanh(X.sum(axis=1) - 2.5 * np.sqrt(2))
    >>> chaos = MultiElementChaos([stats.norm()] * 2, probability=0.999, max_evaluations=200).fit_model(ridge)
    >>> round(chaos.quantile(0.999), 2), chaos.design_points_.round(1)
    (1.68, array([[2.2, 2.2]]))
    """

    def __init__(
        self,
        inputs: Any = None,
        *,
        probability: float = 0.999,
        threshold: float | None = None,
        tail: str = "lower",
        max_evaluations: int | None = None,
        design: Design | None = None,
        local_design: str = "auto",
        degree: int | str = "auto",
        local_degree: int | str = "auto",
        output: int | str = 0,
        tol: float = 1e-4,
        on_nan: str = "raise",
        random_state: Seed = 0,
    ) -> None:
        self.inputs = inputs
        self.probability = probability
        self.threshold = threshold
        self.tail = tail
        self.max_evaluations = max_evaluations
        self.design = design
        self.local_design = local_design
        self.degree = degree
        self.local_degree = local_degree
        self.output = output
        self.tol = tol
        self.on_nan = on_nan
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Fit to runs already made, with elements wherever enough of them lie near the quantile.

        Parameters
        ----------
        X : array-like of shape (n, d)
            The points, in physical units.
        y : array-like of shape (n,) or (n, m)
            The results.

        Returns
        -------
        self
        """
        self._fit(X, y)
        self.inputs_ = self._result.inputs  # the stated ones, with other standard variables
        return self

    def fit_model(self, model: Any) -> Self:
        """Choose points, run a model at them, and fit to the results.

        Parameters
        ----------
        model : callable or Simulator
            From an array (n, d) to (n,) or (n, m).

        Returns
        -------
        self
        """
        self._forget()
        result = self._make_fitter(as_inputs(self._stated_inputs())).learn(model)
        set_inputs(self, result.inputs)
        self._result = result
        return self

    @property
    def quantile_(self) -> float:
        """The refined output's quantile at `probability`, or the threshold."""
        return float(self.history_["quantile"].iloc[-1])

    @property
    def quantile_error_(self) -> float:
        """An estimate of the absolute error of `quantile_`."""
        return float(self.history_["error"].iloc[-1])

    @property
    def history_(self) -> pd.DataFrame:
        """The runs, elements, quantile and error after each round."""
        return self._fitted.details.history.copy()  # so that editing it cannot change `quantile_`

    @property
    def design_points_(self) -> Array:
        """The locally most likely points at which the output equals `quantile_`, (k, d)."""
        return self._fitted.details.design_points

    @property
    def elements_(self) -> tuple[Element, ...]:
        """The boxes, with their local expansions."""
        representation = self._fitted.representation
        return representation.refined.elements if isinstance(representation, MultiElement) else ()

    @property
    def X_train_(self) -> Array:
        """The points of all the runs, (n, d)."""
        return self._fitted.details.X

    @property
    def y_train_(self) -> Array:
        """The results of all the runs, (n,) or (n, m)."""
        return self._fitted.details.y

    def _make_fitter(self, inputs: Inputs, runs: RunTable | None = None) -> ElementFitter:
        probability = check_between("probability", self.probability, 0, 1)
        threshold = None if self.threshold is None else check_between("threshold", self.threshold)
        check_option("tail", self.tail, ("lower", "upper"))
        check_option("local_design", self.local_design, ("auto", "full", "sparse", "anisotropic"))
        check_option("on_nan", self.on_nan, ("raise", "drop"))
        if not (isinstance(self.tol, Real) and self.tol >= 0):
            raise ValueError(f"tol must be a number of at least 0; got {self.tol!r}.")
        if self.max_evaluations is not None:
            check_integer("max_evaluations", self.max_evaluations, 1)
        check_choice("output", self.output)
        return ElementFitter(
            inputs=inputs,
            probability=probability,
            threshold=threshold,
            tail=self.tail,
            max_evaluations=self.max_evaluations,
            design=self.design,
            local_design=self.local_design,
            degree=_degree_bound("degree", self.degree),
            local_degree=_degree_bound("local_degree", self.local_degree),
            output=self.output,
            tol=self.tol,
            drops_failures=self.on_nan == "drop",
            random_state=self.random_state,
        )

    @property
    def _is_aimed(self) -> bool:
        return True

    def _check(self, X: Any) -> Array:
        X = super()._check(X)
        return off_the_bounds(self.inputs_, X)

    def _facts(self) -> dict[str, str]:
        facts = super()._facts() | {"elements": str(len(self.elements_))}
        last = self.history_.iloc[-1]
        if "probability" in last:
            chance = f"{last['probability']:.4g} +/- {last['probability_error']:.2g}"
            return facts | {f"probability of passing {self.quantile_:.5g}": chance}
        return facts | {f"{self.probability:.10g} quantile": f"{self.quantile_:.5g} +/- {self.quantile_error_:.2g}"}


def _degree_bound(name: str, degree: Any) -> int | None:
    """Check a degree, and return None for "auto"."""
    if isinstance(degree, str) and degree == "auto":
        return None
    if isinstance(degree, bool) or not isinstance(degree, Integral) or degree < 1:
        raise ValueError(f'{name} must be "auto" or an integer of at least 1; got {degree!r}.')
    return int(degree)
