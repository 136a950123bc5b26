"""What all designs share: being the source of a pipeline."""

from numbers import Integral
from typing import Any, Self

from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from skuq._utils._typing import Array
from skuq.inputs import Inputs, InputsTransformer, as_inputs


class Design(InputsTransformer):
    """A transformer that yields its own points when it is given none.

    A subclass writes `_build`, or overrides `_choose` if it keeps its points in another form.
    """

    points_: Array
    weights_: Array

    def _build(self, X: Array | None) -> tuple[Array, Array]:
        """Return physical points (n, d) and weights (n,) for `inputs_`. X holds the rows given to `fit`, if any."""
        raise NotImplementedError

    def _choose(self, X: Array | None) -> None:
        """Set the fitted attributes."""
        self.points_, self.weights_ = self._build(X)

    def _copy_points(self) -> Array:
        """Return the points (n, d) in an array that the caller may change."""
        return self.points_.copy()

    def fit(self, X: Any = None, y: Any = None) -> Self:
        """Choose the points.

        Parameters
        ----------
        X : array-like of shape (n, d), optional
            Data from which to learn the inputs, or their number.
        y : array-like of shape (n_points,) or (n_points, m), optional
            Without X, the responses at this design's points, on their way to the next step of a pipeline.

        Returns
        -------
        self
        """
        y_is_at_own_points = X is None and y is not None
        is_repeatable = isinstance(getattr(self, "random_state", 0), Integral)
        if y_is_at_own_points and not is_repeatable:
            raise ValueError(
                f"{type(self).__name__} draws new points at each fit, so they would not be those of y. "
                "Give it an integer random_state, or pass the points as X."
            )
        super().fit(X)
        self._choose(None if X is None else self._check(X))
        if y_is_at_own_points and len(y) != len(self.weights_):
            raise ValueError(f"y has {len(y)} rows, but the design has {len(self.weights_)} points.")
        return self

    def transform(self, X: Any = None) -> Array:
        """Return the design's points or, so that a pipeline can predict, the rows of X in the inputs' order.

        Parameters
        ----------
        X : array-like of shape (n, d), optional
            Rows to let through.

        Returns
        -------
        ndarray of shape (n_points, d) or (n, d)
        """
        check_is_fitted(self)
        return self._copy_points() if X is None else self._check(X)

    def generate(self) -> Array:
        """Choose the points and return them, (n_points, d); short for ``fit_transform(None)``."""
        return self.fit_transform(None)


def shared_inputs(inputs: Any, design: Any) -> Any:
    """Return the `inputs` parameter that an estimator and its design have between them."""
    if design is not None and not isinstance(design, Design):
        raise TypeError(f"design must be a skuq design, such as LatinHypercube(n_samples=100); got {design!r}.")
    if design is None or design.inputs is None:
        return inputs
    if inputs is not None and inputs is not design.inputs and as_inputs(inputs) != as_inputs(design.inputs):
        raise ValueError(
            f"The estimator and its design disagree about the inputs: {as_inputs(inputs)} and "
            f"{as_inputs(design.inputs)}. State them once."
        )
    return design.inputs


def fitted_design(design: Design, inputs: Inputs) -> Design:
    """Return a copy of a design, fitted to an estimator's inputs."""
    return clone(design).set_params(inputs=inputs).fit()
