"""A user's unfitted surrogate, which an analysis fits again and again to runs that the system makes."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from sklearn.base import clone

from skuq._systems._model import ParametricModel
from skuq._utils._typing import Array
from skuq.inputs import Inputs, as_inputs
from skuq.simulation import Runs, Simulator
from skuq.surrogates import MultiElementChaos, PolynomialChaos

# From points (n, d) and whether gradients are wanted, to the results (n, m) and their gradients (n, m, d) or None.
Runner = Callable[[Array, bool], tuple[Array, Any]]


class SurrogateTemplate:
    """An unfitted surrogate, ready to be fitted to any inputs at the same standard points.

    Attributes
    ----------
    needs_gradients : bool
        Whether it cannot be fitted without the model's gradients.
    can_refit : bool
        Whether `refit` can be used, as it is to expand the response's derivatives on the runs already made.
    """

    def __init__(self, surrogate: Any, system: ParametricModel) -> None:
        if isinstance(surrogate, type) or not hasattr(surrogate, "fit_model"):
            raise TypeError(
                "surrogate must be a skuq surrogate, such as StochasticCollocation(design=SparseGrid(level=2)); "
                f"got {surrogate!r}."
            )
        stated_inputs = _options_named("inputs", surrogate)
        for stated in stated_inputs.values():
            if stated is not None and as_inputs(stated) != system.inputs:
                raise ValueError(f"The surrogate has inputs that are not the system's, {stated!r}. Leave them out.")
        self._input_keys = list(stated_inputs)
        # Fresh random points at each fit would make the measures noisy, and a stored study impossible to resume.
        seeds = {key: 0 for key, seed in _options_named("random_state", surrogate).items() if seed is None}
        self._template = clone(surrogate).set_params(**seeds)
        self.needs_gradients = "hermite" in _options_named("interpolant", surrogate).values()
        # Multi-element chaos places its runs by a search, which is too rough in the parameters to be differenced.
        self._is_rough = isinstance(surrogate, MultiElementChaos)
        self.can_refit = self._is_rough or (hasattr(surrogate, "design_points") and not self.needs_gradients)

    def unfitted(self, inputs: Inputs | None) -> Any:
        """Return a copy of the surrogate, with these inputs."""
        return clone(self._template).set_params(**dict.fromkeys(self._input_keys, inputs))

    def fit(self, inputs: Inputs, run: Runner, gradients: bool) -> Any:
        """Fit a copy to runs of its own choosing, offering it their gradients or not."""
        return self.unfitted(inputs).fit_model(_Relay(run, gradient=run if gradients else None))

    def refit(self, inputs: Inputs, X: Array, y: Array) -> Any:
        """Fit a copy to other results (n, m) at the points X (n, d) that `fit` chose."""
        estimator = PolynomialChaos(inputs) if self._is_rough else self.unfitted(inputs)
        return estimator.fit(X, y)

    def check_options(self, inputs: Inputs, gradients: bool) -> None:
        """Raise any error that `fit` would raise before its first run, without making that run."""

        def stop(X: Array, gradients: bool) -> tuple[Array, Any]:
            raise _ReachedFirstRun

        with suppress(_ReachedFirstRun):
            self.fit(inputs, stop, gradients)


class _ReachedFirstRun(Exception):
    """Ends a fit that has accepted its options."""


class _Relay(Simulator):
    """Hands a surrogate's requests on to a system, whose own simulator makes, counts and stores the runs.

    A plain `Simulator` around a runner would take the errors of the user's own for failed runs, and keep a second
    copy of each result. The surrogate's names are not passed on: the system adds the parameters, and names them all.
    """

    func: Runner

    def _run(self, X: Array, names: Sequence[str] | None, gradients: bool = False) -> Runs:
        y, slopes = self.func(X, gradients and self.gradient is not None)
        if y.shape[1] > 1:
            return Runs(y, slopes)
        # A lone output loses its axis, so that a surrogate which is handed to the user gives plain numbers.
        return Runs(y[:, 0], None if slopes is None else slopes[:, 0])


def _options_named(name: str, estimator: Any) -> dict[str, Any]:
    """Return the options of this name in an estimator and in those nested in it, by their keys for `set_params`."""
    return {key: value for key, value in estimator.get_params().items() if key.rpartition("__")[2] == name}
