"""The one way in which skuq runs a model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import validate_data

from skuq._typing import Array
from skuq._validation import check_option, column_names


@dataclass(frozen=True, eq=False)
class Runs:
    """What a model gave at n points: y is (n,) or (n, m), and gradients are (n, d) or (n, m, d)."""

    y: Array
    gradients: Array | None = None
    output_names: tuple[str, ...] | None = None


class Simulator(TransformerMixin, BaseEstimator):
    """A model whose runs are counted.

    Parameters
    ----------
    func : callable
        The model.
    call : {"batch", "row", "keywords", "frame"}, default="batch"
        What `func` takes: an array (n, d), one point (d,), one point by name, or a DataFrame.
    gradient : callable, optional
        The model's gradient, called in the same way.
    on_error : {"raise", "nan"}, default="raise"
        What a result of NaN leads to.

    Examples
    --------
    >>> from skuq import Simulator
    >>> model = Simulator(lambda x: x[0] * x[1], call="row")
    >>> model([[2, 3], [4, 5]]), model.n_evaluations_
    (array([ 6., 20.]), 2)
    """

    def __init__(
        self,
        func: Callable[..., Any],
        *,
        call: str = "batch",
        gradient: Callable[..., Any] | None = None,
        on_error: str = "raise",
    ) -> None:
        self.func = func
        self.call = call
        self.gradient = gradient
        self.on_error = on_error

    @property
    def n_evaluations_(self) -> int:
        """How many points the model has been run at."""
        return getattr(self, "_count", 0)

    def __call__(self, X: Any) -> Array:
        """Run the model at the rows of X (n, d), giving (n,) or (n, m)."""
        return self._run(np.asarray(X, dtype=float), column_names(X)).y

    def fit(self, X: Any, y: Any = None) -> Self:
        """Note the columns of X (n, d); nothing is run."""
        validate_data(self, X)
        return self

    def transform(self, X: Any) -> Array:
        """Run the model at the rows of X (n, d), giving (n,) or (n, m)."""
        return self._run(validate_data(self, X, dtype=np.float64, reset=False), column_names(X)).y

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags

    def _run(self, X: Array, names: Sequence[str] | None, gradients: bool = False) -> Runs:
        """Run the model, and its gradient if asked and if it has one."""
        check_option("call", self.call, ("batch", "row", "keywords", "frame"))
        check_option("on_error", self.on_error, ("raise", "nan"))
        y = self._apply(self.func, X, names)
        self._count = self.n_evaluations_ + len(X)
        if y.ndim not in (1, 2) or len(y) != len(X):
            raise ValueError(
                f"The model returned shape {y.shape} for {len(X)} points; it must return ({len(X)},) or "
                f"({len(X)}, m). For a function of one point, use Simulator(func, call='row')."
            )
        failed = ~np.isfinite(y.reshape(len(X), -1)).all(axis=1)
        if self.on_error == "raise" and failed.any():
            raise ValueError(f"The model returned NaN or infinity at {X[failed][0]}.")
        return Runs(y, self._apply(self.gradient, X, names) if gradients and self.gradient else None)

    def _apply(self, func: Callable[..., Any], X: Array, names: Sequence[str] | None) -> Array:
        if self.call in ("keywords", "frame") and names is None:
            raise ValueError(f"call={self.call!r} needs named inputs, or a DataFrame.")
        if self.call == "row":
            return np.array([func(x) for x in X.copy()], dtype=float)
        if self.call == "keywords":
            return np.array([func(**dict(zip(names or (), x, strict=True))) for x in X], dtype=float)
        return np.asarray(func(X.copy() if self.call == "batch" else pd.DataFrame(X, columns=names)), dtype=float)


def as_simulator(model: Any, on_error: str = "raise") -> Simulator:
    """Wrap a function of an array (n, d), or a fitted surrogate; a simulator passes through with its own settings."""
    if isinstance(model, Simulator):
        return model
    func = getattr(model, "predict", model)
    if not callable(func):
        raise TypeError(f"model must be a function, a Simulator or a fitted surrogate; got {model!r}.")
    return Simulator(func, on_error=on_error)
