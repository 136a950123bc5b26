"""A model and a threshold, as a counted function of standard normals."""

from numbers import Integral
from typing import Any

import numpy as np

from skuq._normal_space import explore
from skuq._utils._typing import Array
from skuq._utils._validation import check_between, check_integer, listing, tail_sign
from skuq.inputs import Nataf, as_inputs
from skuq.simulation import as_simulator


class CountedModel:
    """A model with its inputs, which counts the points that it is asked for."""

    def __init__(self, model: Any, inputs: Any) -> None:
        self.inputs = as_inputs(getattr(model, "inputs_", None) if inputs is None else inputs)
        self.joint = self.inputs._joint
        self.names = self.inputs.names if self.inputs._named else None
        self.n_evaluations = 0
        self.output_names = getattr(model, "output_names_", None)
        self._strict, self._lenient = as_simulator(model), as_simulator(model, on_error="nan")
        kinds = [m.kind for m in self.joint.marginals] if isinstance(self.joint, Nataf) else [""] * len(self.inputs)
        self.discrete = np.flatnonzero(np.equal(kinds, "discrete"))
        self.continuous = np.flatnonzero(~np.isin(kinds, ["discrete", "fixed"]))

    def run(self, X: Array, *, gradients: bool = False, lenient: bool = False) -> tuple[Array, Array | None]:
        """Return the values and gradients at physical points. A lenient run of a plain function may give NaN."""
        with np.errstate(**({"all": "ignore"} if lenient else {})):  # type: ignore[arg-type]
            runs = (self._lenient if lenient else self._strict)._run(X, self.names, gradients=gradients)
        self.n_evaluations += len(X)
        self.output_names = runs.output_names or self.output_names
        return runs.y, runs.gradients

    @property
    def has_gradient(self) -> bool:
        """Whether the model supplies its own gradient."""
        return bool(self._strict.gradient)

    def require_continuous(self, method: str) -> None:
        """Refuse inputs along which a method that needs derivatives cannot move."""
        if len(self.discrete):
            raise ValueError(
                f"{method} needs derivatives, but {listing([self.inputs.names[i] for i in self.discrete])} "
                "is discrete. Use importance_sampling, or a surrogate's cdf and sf."
            )
        if not len(self.continuous):
            raise ValueError(f"{method} needs at least one random input; all of {self.inputs} are fixed.")


class LimitState(CountedModel):
    """How far one output lies beyond a threshold. Searches move the continuous inputs only."""

    def __init__(
        self, model: Any, inputs: Any, threshold: float, tail: str, output: int | str | None, step: float
    ) -> None:
        super().__init__(model, inputs)
        self.threshold, self.sign = check_between("threshold", threshold), tail_sign(tail)
        self.step = check_between("step", step, 0, 1)
        if not (output is None or isinstance(output, str)):
            check_integer("output", output)
        self._output = output
        self._seen: dict[bytes, float] = {}

    def excess(self, X: Array, lenient: bool = False) -> Array:
        """Return the excess at physical points, (n,), which is positive where the model fails."""
        return self.sign * (self._select(self.run(X, lenient=lenient)[0]) - self.threshold)

    def excess_gradient(self, x: Array) -> Array:
        """Return the model's own gradient of the excess at one physical point, (d,)."""
        y, gradients = self.run(x[None], gradients=True, lenient=True)
        assert gradients is not None
        return self.sign * (gradients if y.ndim == 1 else self._select(gradients))[0]

    def embed(self, points: Array) -> Array:
        """Add to normal points the inputs that searches leave at their medians."""
        U = np.zeros((len(points), len(self.inputs)))
        U[:, self.continuous] = points
        return U

    def physical(self, points: Array) -> Array:
        """Map the points of a search to physical ones."""
        with np.errstate(all="ignore"):
            return self.joint.from_normal(self.embed(points))

    def __call__(self, points: Array) -> Array:
        """Return the excess at the points of a search, or NaN where it is undefined; no point is run twice."""
        keys = [point.tobytes() for point in points]
        if new := [row for row, key in enumerate(keys) if key not in self._seen]:
            X, values = self.physical(points[new]), np.full(len(new), np.nan)
            if (finite := np.isfinite(X).all(axis=1)).any():
                values[finite] = self.excess(X[finite], lenient=True)
            self._seen.update(zip([keys[row] for row in new], values, strict=True))
        values = np.array([self._seen[key] for key in keys])
        return np.where(np.isfinite(values), values, np.nan)

    def gradient(self, point: Array) -> Array:
        """Return the gradient at one point of a search: the model's own, or by one-sided differences."""
        steps = self.step * np.eye(len(point))
        if self.has_gradient:
            jacobian = (self.physical(point + steps) - self.physical(point - steps)) / (2 * self.step)
            return jacobian @ self.excess_gradient(self.physical(point[None])[0])
        centre = self(point[None])[0]
        differences = self(point + steps) - centre
        if (undefined := np.isnan(differences)).any():
            differences[undefined] = centre - self(point - steps[undefined])
        return differences / self.step

    def design_points(self, n_starts: int | None) -> tuple[Array, float]:
        """Return the design points, (k, n_continuous), and a side: 1 if the medians are safe and -1 if they fail.

        Where the medians fail, the points are the nearest safe ones.
        """
        if n_starts is not None:
            check_integer("n_starts", n_starts, 1)
        origin = np.zeros((1, len(self.continuous)))
        if np.isnan(centre := self(origin)[0]):
            raise ValueError(f"The model is undefined at the inputs' medians, {self.physical(origin)[0]}.")
        side = -1.0 if centre > 0 else 1.0
        if not origin.size:
            return origin[:0], side
        points = explore(lambda U: side * self(U), lambda u: side * self.gradient(u), origin.size, n_starts)
        return points, side

    def _select(self, values: Array) -> Array:
        output, names = self._output, list(self.output_names or ())
        width = 1 if values.ndim == 1 else values.shape[1]
        column = names.index(output) if output in names else 0 if output is None and width == 1 else output
        if not isinstance(column, Integral) or column >= width:
            raise ValueError(
                f"output must choose one of the model's {width} outputs, by position"
                f"{f' or from {listing(names)}' if names else ''}; got {output!r}."
            )
        return values if values.ndim == 1 else values[:, column]
