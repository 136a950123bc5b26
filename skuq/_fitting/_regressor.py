"""Any fitted scikit-learn regressor, as a representation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skuq._utils._labels import labelled_frame, with_factors
from skuq._utils._typing import Array
from skuq._utils._warnings import silenced
from skuq.inputs import Joint, unstandardize


@dataclass(frozen=True, eq=False)
class FittedRegressor:
    """A `Representation` that can only predict. So its statistics are sampled, and it has no gradient."""

    regressor: Any
    outputs: Array  # the columns of its predictions that are kept, (m,)
    joint: Joint | None = None  # if it takes physical points; None if it takes standard ones
    order: list[int] | None = None  # the input in each of its columns; None if they are in the inputs' order

    @property
    def n_outputs(self) -> int:
        """The number of outputs."""
        return len(self.outputs)

    def select(self, outputs: slice) -> "FittedRegressor":
        """Keep some of the outputs."""
        return replace(self, outputs=self.outputs[outputs])

    def evaluator(self, n_points: int) -> Callable[[Array], Array]:
        """Return a function from standard points (n, d) to values (n, m)."""
        return self._evaluate

    def predict(self, X: Array) -> Array:
        """Return the regressor's own predictions, (n,) or (n, all outputs), at points (n, d) in the inputs' order."""
        table = np.array(X if self.order is None else X[:, self.order])  # a copy, which a step may write to
        names = getattr(self.regressor, "feature_names_in_", None)
        if self.joint is not None and self.joint.factors and names is not None:  # it was fitted to their labels
            order = self.order or list(range(len(names)))
            factors = {order.index(i): factor.levels for i, factor in self.joint.factors.items()}
            return np.asarray(self.regressor.predict(labelled_frame(table, with_factors(names, factors))), float)
        return np.asarray(self.regressor.predict(table if names is None else pd.DataFrame(table, columns=names)), float)

    def _evaluate(self, points: Array) -> Array:
        X = points if self.joint is None else unstandardize(self.joint, points)
        with silenced():  # the points are not the user's, so advice on their columns would mislead
            values = self.predict(X).reshape(len(X), -1)[:, self.outputs]
        is_finite = np.isfinite(values).all(axis=1)
        if not is_finite.all():
            raise ValueError(
                f"{type(self.regressor).__name__} predicts {values[~is_finite][0]} at {X[~is_finite][0]}, which the "
                "inputs can reach, so its statistics are undefined. Check the inputs, and any transform of X or y."
            )
        return values
