"""What every weighted sum of fits has in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from skuq._utils._typing import Array
from skuq.statistics import Representation, gradient_of


class WeightedSum(ABC):
    """Values and gradients of a sum of `parts`. A subclass says how their outputs line up."""

    parts: tuple[Representation, ...]
    weights: Array  # (n_parts, m)

    @property
    def n_outputs(self) -> int:
        """The number of outputs."""
        return self.weights.shape[1]

    def evaluator(self, n_points: int) -> Callable[[Array], Array]:
        """Return a function from points (n, d) to values (n, m), tuned for `n_points` in all its calls."""
        evaluators = [part.evaluator(n_points) for part in self.parts]
        return lambda points: self.combine([evaluate(points) for evaluate in evaluators])

    def gradient(self, points: Array) -> Array:
        """Return the gradients, (n, m, d), if every part has them."""
        return self.combine([gradient_of(part, points, "A gradient") for part in self.parts])

    @abstractmethod
    def combine(self, pieces: Sequence[Array]) -> Array:
        """Sum an array (n, its outputs, ...) for each part with the weights, giving (n, m, ...)."""
