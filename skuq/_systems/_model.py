"""A model whose response depends on parameters as well as on random inputs, and how to run it.

Throughout this package, `s` (k,) holds the values of the k parameters and `S` (n, k) holds several such points.
`X` (n, d) holds values of the d random inputs, and `y` (n, m) those of m outputs.

`System` inherits from `ParametricModel`, so a public method here would be promised to users. What only skuq needs
is therefore a function of the module.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from skuq._utils._labels import joined_names
from skuq._utils._outputs import default_output_names
from skuq._utils._selection import position
from skuq._utils._typing import Array
from skuq._utils._validation import check_between, listing
from skuq.inputs import Inputs, as_inputs
from skuq.simulation import RunCounter, Runs, as_simulator

Output = str | int  # a name or a position
Predictor = Callable[[Array, Array], Array]  # from S (n, k) and X (n, d) to (n,) or (n, m)

EXACT_STEP = 1e-6  # the relative difference step for a function that has no noise but the rounding of doubles

_LONGEST_STEP = 0.1  # a longer difference is no derivative
_CACHED_DISTRIBUTIONS = 64  # inserted parameters make a new one at each point; this trades memory for rebuilding


class ParametricModel:
    """What an analysis needs of a system: its simulator, parameters and random inputs.

    `System` describes the arguments. In Eldred's terms, a parameter is augmented if it is an argument of the model,
    and inserted if it sets the inputs' distribution. It may be both.
    """

    def __init__(
        self,
        model: Any,
        inputs: Any,
        parameters: Mapping[str, Sequence[float]],
        outputs: Sequence[str] | None = None,
        *,
        inserted_only: Sequence[str] = (),
        difference_step: float = 1e-6,
    ) -> None:
        self.simulator = as_simulator(model)
        self.bounds = _check_bounds(parameters)
        self.parameter_names = _check_names("parameters", parameters)
        self.outputs = None if outputs is None else _check_names("outputs", outputs)
        self.inserted_only = _check_names("inserted_only", inserted_only)
        self.difference_step = check_between("difference_step", difference_step, 0, _LONGEST_STEP)
        self.inputs = _check_inputs(inputs)

        self._distributions: dict[bytes, Inputs] = {}  # by point, if the parameters are inserted
        self._moves_masses: bool | None = None  # None until `moves_masses` has looked
        self._may_round = True  # whether the results may have fewer digits than a double
        self._rounding_measured: set[tuple[Output, bool]] = set()  # each output, and whether on a single run

        # `inputs_at` checks each distribution against the names, so they are empty while it finds the first.
        self.input_names: tuple[str, ...] = ()
        if self.inputs is not None:
            self.input_names = inputs_at(self, box_center(self)).names
        self._check_roles()

    @property
    def parameters(self) -> dict[str, tuple[float, float]]:
        """The bounds of each parameter, by name."""
        return {name: (low, high) for name, (low, high) in zip(self.parameter_names, self.bounds.tolist(), strict=True)}

    @property
    def _augmented_names(self) -> tuple[str, ...]:
        return tuple(name for name in self.parameter_names if name not in self.inserted_only)

    @property
    def _has_gradient(self) -> bool:
        return self.simulator.gradient is not None

    def _check_roles(self) -> None:
        """Refuse a parameter that can have no effect, or whose column would have the name of an input."""
        unknown = [name for name in self.inserted_only if name not in self.parameter_names]
        if unknown:
            raise ValueError(
                f"inserted_only names {listing(unknown)}, but the parameters are {listing(self.parameter_names)}."
            )
        if self.inserted_only and not is_inserted(self):
            raise ValueError("inserted_only needs inputs to be a function of the parameters, or they have no effect.")
        shared = [name for name in self._augmented_names if name in self.input_names]
        if shared:
            raise ValueError(
                f"{listing(shared)} cannot name both a parameter and an input of the model. Rename one, or list the "
                "parameter in inserted_only if it only sets a distribution."
            )

    def _run(self, S: Array, X: Array, outputs: Sequence[Output], gradients: bool) -> tuple[Array, Array | None]:
        """Run the simulator on the augmented parameters and the inputs, by name, and pick out some outputs."""
        n, d = X.shape
        augmented = is_augmented(self)
        points = np.hstack([S[:, augmented], X])
        # With the names, a store finds its runs again in a system that lists the columns in another order.
        names = joined_names(self._augmented_names, self.input_names)
        runs = RunCounter(self.simulator, names).run(points, gradients=gradients)
        y = runs.y.reshape(n, -1)
        columns = self._output_columns(runs, outputs)
        if runs.gradients is None:
            return y[:, columns], None
        # The model does not see a parameter that is only inserted, so its partial derivative is zero.
        partials = np.zeros((n, len(columns), S.shape[1] + d))
        is_seen = np.r_[augmented, np.ones(d, dtype=bool)]
        partials[..., is_seen] = runs.gradients.reshape(*y.shape, -1)[:, columns]
        return y[:, columns], partials

    def _output_columns(self, runs: Runs, outputs: Sequence[Output]) -> list[int]:
        """Find some outputs among the model's. A position counts along `self.outputs`, if those were stated."""
        returned = self._returned_names(runs)
        listed = self.outputs or returned
        names = [listed[position("output", output, listed)] for output in outputs]
        return [returned.index(name) for name in names]

    def _returned_names(self, runs: Runs) -> tuple[str, ...]:
        """Name each column of the results. Stated names either pick among the model's own, or replace them all."""
        own = runs.output_names or ()
        unnamed = ("y",) if runs.y.ndim == 1 else default_output_names(runs.y.shape[1])
        returned = own or unnamed
        if not self.outputs or set(self.outputs) <= set(own):
            return returned
        if len(self.outputs) != len(returned) or set(self.outputs) & set(own):
            raise ValueError(f"outputs names {listing(self.outputs)}, but the model returns {listing(returned)}.")
        return self.outputs


class StandIn(ParametricModel):
    """A system with a function in the place of its model, which gives the listed outputs in that order.

    The function is taken to be exact, as a surrogate is, unless it `makes_runs` of the real model. Either way, runs
    are counted by the original's simulator.
    """

    def __init__(
        self, system: ParametricModel, predict: Predictor, outputs: Sequence[Output], makes_runs: bool = False
    ) -> None:
        vars(self).update(vars(system))  # which also shares the distributions that have been built
        self._predict = predict
        self._predicted = list(outputs)
        self._may_round = makes_runs
        if not makes_runs:
            self.difference_step = EXACT_STEP

    @property
    def _has_gradient(self) -> bool:
        return False

    def _run(self, S: Array, X: Array, outputs: Sequence[Output], gradients: bool) -> tuple[Array, None]:
        y = self._predict(S, X).reshape(len(X), -1)
        return y[:, [self._predicted.index(output) for output in outputs]], None


def run_model(system: ParametricModel, S: Array, X: Array, outputs: Sequence[Output]) -> Array:
    """Return m outputs (n, m) at the parameters S, (k,) or (n, k), and the inputs X (n, d)."""
    return run_with_gradients(system, S, X, outputs, gradients=False)[0]


def run_with_gradients(
    system: ParametricModel, S: Array, X: Array, outputs: Sequence[Output], gradients: bool = True
) -> tuple[Array, Any]:
    """Return what `run_model` does, and the gradients (n, m, k + d); None if they are not wanted or not to be had."""
    return system._run(np.broadcast_to(S, (len(X), len(system.bounds))), X, outputs, gradients)


def has_gradient(system: ParametricModel) -> bool:
    """Say whether the model comes with a gradient."""
    return system._has_gradient


def check_output(system: ParametricModel, output: Output) -> None:
    """Refuse an unknown output, if that can be done before a run."""
    if system.outputs:
        position("output", output, system.outputs)


def is_inserted(system: ParametricModel) -> bool:
    """Say whether the inputs' distribution depends on the parameters."""
    return _is_function(system.inputs)


def is_augmented(system: ParametricModel) -> Array:
    """Say which parameters are arguments of the model, (k,)."""
    return np.array([name not in system.inserted_only for name in system.parameter_names])


def box_center(system: ParametricModel) -> Array:
    """Return the middle of the parameters' bounds, (k,)."""
    return system.bounds.mean(axis=1)


def named_parameters(system: ParametricModel, s: Array) -> dict[str, float]:
    """Return the parameters' values by name, for a user's function or a message."""
    return dict(zip(system.parameter_names, s.tolist(), strict=True))


def inputs_at(system: ParametricModel, s: Array) -> Inputs:
    """Return the distribution of the random inputs, of which there must be some. The point is not checked."""
    if not is_inserted(system):
        return system.inputs
    cache = system._distributions
    key = s.tobytes()
    if key not in cache:
        inputs = _build_inputs(system, s)
        if len(cache) >= _CACHED_DISTRIBUTIONS:
            del cache[next(iter(cache))]  # the oldest
        cache[key] = inputs
    return cache[key]


def _build_inputs(system: ParametricModel, s: Array) -> Inputs:
    """Call the user's function for the inputs, and check what it returns."""
    try:
        inputs = as_inputs(system.inputs(named_parameters(system, s)))
    except Exception as error:
        error.add_note(f"The function for the inputs was given the parameters {named_parameters(system, s)}.")
        raise
    if system.input_names and inputs.names != system.input_names:
        raise ValueError(
            f"The inputs must have the same names, in the same order, at all parameters; got "
            f"{listing(system.input_names)}, and {listing(inputs.names)} at {named_parameters(system, s)}."
        )
    return inputs


def _is_function(inputs: Any) -> bool:
    # A SciPy family that was not frozen is callable too, and gets its own error from `Inputs`.
    return callable(inputs) and not hasattr(inputs, "cdf")


def _check_inputs(inputs: Any) -> Any:
    """Return a function of the parameters, an `Inputs`, or None if nothing is random."""
    if _is_function(inputs):
        return inputs
    is_empty = isinstance(inputs, Mapping | Sequence) and not len(inputs)
    if inputs is None or is_empty:
        return None
    return as_inputs(inputs)


def _check_names(what: str, names: Any) -> tuple[str, ...]:
    """Return one name, or several distinct ones, as a tuple."""
    names = (names,) if isinstance(names, str) else tuple(names)
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ValueError(f"The names in {what} must be distinct strings; got {listing(names)}.")
    return names


def _check_bounds(parameters: Any) -> Array:
    """Return the bounds (k, 2) in a dict from each parameter's name to (low, high)."""
    if not isinstance(parameters, Mapping) or not parameters:
        raise ValueError(f"parameters must be a dict from at least one name to (low, high); got {parameters!r}.")
    rows = []
    for name, bounds in parameters.items():
        try:
            low, high = map(float, bounds)
        except (TypeError, ValueError):
            raise ValueError(f"Parameter {name!r} needs a pair of bounds, (low, high); got {bounds!r}.") from None
        if not -np.inf < low < high < np.inf:
            advice = " To hold it fixed, give it as a number among the inputs." if low == high else ""
            raise ValueError(f"Parameter {name!r} needs finite bounds with low < high; got {bounds!r}.{advice}")
        rows.append((low, high))
    return np.array(rows)
