"""A model and a threshold, as a counted function of standard normals."""

from typing import Any

import numpy as np

from skuq._normal_space import explore
from skuq._utils._differences import central_differences, forward_differences
from skuq._utils._outputs import default_output_names
from skuq._utils._selection import check_choice, position
from skuq._utils._typing import Array
from skuq._utils._validation import check_between, check_integer, listing, tail_sign
from skuq.reliability._model import RandomModel


class LimitState(RandomModel):
    """The excess of one output: how far it lies beyond a threshold, on the side of failure.

    A search moves the continuous inputs only, so its points are standard normals with a column for each of those.
    Calling the object gives the excess at such points.
    """

    def __init__(
        self, model: Any, inputs: Any, threshold: float, tail: str, output: int | str | None, step: float = 1e-5
    ) -> None:
        super().__init__(model, inputs)
        self.threshold = check_between("threshold", threshold)
        self.sign = tail_sign(tail)
        self.step = check_between("step", step, 0, 1)
        if output is not None:
            check_choice("output", output)
        self._output = output
        self._seen: dict[bytes, float] = {}  # the excess at each point of the searches

    def require_continuous(self, method: str) -> None:
        """Refuse inputs along which a method that needs derivatives cannot move."""
        discrete = [name for name, kind in zip(self.inputs.names, self.joint.kinds, strict=True) if kind == "discrete"]
        if discrete:
            raise ValueError(
                f"{method} needs derivatives, but {listing(discrete)} is discrete. "
                "Use failure_probability or importance_sampling."
            )
        if not len(self.continuous):
            raise ValueError(f"{method} needs at least one random input; all of {self.inputs} are fixed.")

    def excess(self, X: Array, lenient: bool = False) -> Array:
        """Return the excess (n,) at physical points (n, d). It is positive where the model fails."""
        y = self.run(X, lenient=lenient).y
        y = y.reshape(len(X), -1)
        return self.sign * (y[:, self._column(y.shape[1])] - self.threshold)

    def excess_gradient(self, x: Array) -> Array:
        """Return the model's own gradient of the excess at one physical point, (d,)."""
        gradients = self.run(x[None], gradients=True, lenient=True).gradients
        assert gradients is not None
        jacobian = gradients.reshape(-1, len(x))
        return self.sign * jacobian[self._column(len(jacobian))]

    def embed(self, points: Array) -> Array:
        """Widen the points of a search to (n, d), with the other inputs at their medians."""
        U = np.zeros((len(points), len(self.inputs)))
        U[:, self.continuous] = points
        return U

    def physical(self, points: Array) -> Array:
        """Map the points of a search to physical ones, (n, d). Those too far out are not finite."""
        with np.errstate(all="ignore"):
            return self.joint.from_normal(self.embed(points))

    def __call__(self, points: Array) -> Array:
        """Return the excess at the points of a search, or NaN where it is undefined; no point is run twice."""
        keys = [point.tobytes() for point in points]
        new = [row for row, key in enumerate(keys) if key not in self._seen]
        if new:
            for row, value in zip(new, self._run_search_points(points[new]), strict=True):
                self._seen[keys[row]] = value
        return np.array([self._seen[key] for key in keys])

    def seen(self) -> tuple[Array, Array]:
        """Return every point of the searches so far, (n, n_continuous), and the excess there, (n,)."""
        points = np.frombuffer(b"".join(self._seen)).reshape(len(self._seen), -1)
        return points, np.array(list(self._seen.values()))

    def gradient(self, point: Array) -> Array:
        """Return the gradient at one point of a search: from the model's own, or by one-sided differences."""
        if not self.has_gradient:
            return forward_differences(self, point, self(point[None])[0], self.step, retry_backward=True)
        # The chain rule. Differencing the map to physical points costs no run.
        jacobian = central_differences(self.physical, point, self.step)
        return self.excess_gradient(self.physical(point[None])[0]) @ jacobian

    def design_points(self, n_starts: int | None) -> tuple[Array, float]:
        """Return the design points, (k, n_continuous), and a side: 1 if the medians are safe and -1 if they fail.

        Where the medians fail, the points are the nearest safe ones.
        """
        if n_starts is not None:
            check_integer("n_starts", n_starts, 1)
        n_dims = len(self.continuous)
        origin = np.zeros((1, n_dims))
        at_medians = self(origin)[0]
        if np.isnan(at_medians):
            raise ValueError(f"The model is undefined at the inputs' medians, {self.physical(origin)[0]}.")
        side = -1.0 if at_medians > 0 else 1.0
        if not n_dims:
            return np.empty((0, 0)), side
        points = explore(lambda U: side * self(U), lambda u: side * self.gradient(u), n_dims, n_starts)
        return points, side

    def _run_search_points(self, points: Array) -> Array:
        """Return the excess (n,), with NaN wherever the physical point or the model's value is not finite."""
        X = self.physical(points)
        finite = np.isfinite(X).all(axis=1)
        values = np.full(len(points), np.nan)
        if finite.any():
            values[finite] = self.excess(X[finite], lenient=True)
        return np.where(np.isfinite(values), values, np.nan)

    def _column(self, n_outputs: int) -> int:
        """Return the position of the chosen output. Only a run tells how many there are, and their names."""
        return position("output", self._output, self.output_names or default_output_names(n_outputs))
