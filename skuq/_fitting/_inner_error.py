"""The error model of a fit that was made in other variables than the inputs' standard ones."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from skuq._fitting._result import ErrorModel
from skuq._utils._typing import Array
from skuq.statistics import Representation, Response


@dataclass(frozen=True, eq=False)
class InnerErrorModel(ABC):
    """An `ErrorModel` that asks the inner fit's own, at the inner points. A subclass gives the way in and out."""

    inner: ErrorModel

    @abstractmethod
    def _inner_response(self, response: Response) -> Response:
        """Return the fit that a response wraps."""

    @abstractmethod
    def _inner_points(self, points: Array) -> Array:
        """Map standard points (n, d) to the inner fit's."""

    @abstractmethod
    def _wrapped(self, fit: Representation) -> Representation:
        """Return an inner fit as a function of the standard variables."""

    @property
    def relative(self) -> Array:
        """The expected squared error over the variance, (m,)."""
        return self.inner.relative

    @property
    def is_validated(self) -> bool:
        """Whether that was measured on held-out runs."""
        return self.inner.is_validated

    def held_out(self) -> tuple[Array, Array] | None:
        """Return the runs' results and their predictions from other runs, each (n, m), if there are any."""
        return self.inner.held_out()

    def prediction_interval(self, response: Response, points: Array, confidence: float) -> Array:
        """Return the bounds on new runs at points (n, d), as (n, m, 2)."""
        return self.inner.prediction_interval(self._inner_response(response), self._inner_points(points), confidence)

    def std(self, response: Response, points: Array) -> Array:
        """Return the standard deviation of the error at points (n, d), as (n, m)."""
        return self.inner.std(self._inner_response(response), self._inner_points(points))

    def draw(self, response: Response, seed: int) -> Representation:
        """Return one plausible fit."""
        return self._wrapped(self.inner.draw(self._inner_response(response), seed))
