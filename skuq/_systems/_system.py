"""A model whose response depends on parameters as well as on random inputs."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skuq._systems._rounding import blur
from skuq._utils._columns import match_names
from skuq._utils._outputs import default_output_names
from skuq._utils._selection import position
from skuq._utils._typing import Array
from skuq._utils._validation import check_between, listing
from skuq._utils._warnings import warn
from skuq.inputs import Discrete, Inputs, Nataf, as_inputs
from skuq.simulation import as_simulator

Output = str | int
Predictor = Callable[[Array, Array], Array]  # from parameters (n, k) and inputs (n, d) to (n,) or (n, m)

_REMEMBERED = 64  # how many distributions are kept, since inserted parameters make a new one at each point
_BLURRED = 1e-3  # the part of a difference that may be rounding
_LONG_STEP = np.e / 100  # no whole multiple of a user's step


class System:
    """A model of parameters, which are chosen or merely bounded, and of random inputs.

    Parameters
    ----------
    model : callable, Simulator or fitted surrogate
        From an array (n, k + d), with the parameters' columns first, to (n,) or (n, m). A simulator's `gradient`
        covers the same columns; without one, sensitivities cost k more runs at each point.
    inputs : Inputs, dict, list, callable or None
        The random inputs. A function from a dict of the parameters' values to these inserts the parameters into
        their distributions. None means that nothing is random.
    parameters : dict
        From each parameter's name to its bounds, (low, high). The model is never run outside them.
    outputs : sequence of str, optional
        The outputs' names. By default the model's own, or else "y" for a single number and "y0", "y1", ...
    inserted_only : sequence of str, default=()
        The parameters that act through `inputs` alone. The model is not given their columns.
    difference_step : float, default=1e-6
        The relative step of finite differences. Use about the square root of the model's relative noise. If
        the model's results turn out to be rounded too coarsely for it, it is raised.

    Attributes
    ----------
    simulator : Simulator
        What makes, counts and remembers the runs.
    parameter_names, input_names : tuple of str
    bounds : ndarray of shape (k, 2)

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009), section V.A.

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq.ouu import System
    >>> System(lambda X: X[:, 1] / X[:, 0], {"load": stats.norm(10, 1)}, {"area": (1, 5)}, outputs=["stress"])
    System(parameters={'area': (1, 5)}, inputs=['load'], outputs=['stress'])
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
        self.parameter_names, self.bounds = _check_parameters(parameters)
        self.outputs = None if outputs is None else _check_names("outputs", outputs)
        self.inserted_only = _check_names("inserted_only", inserted_only)
        self.difference_step = check_between("difference_step", difference_step, 0, 0.1)
        # A SciPy family that was not frozen is callable too, and gets its own error from Inputs.
        self._is_inserted = callable(inputs) and not hasattr(inputs, "cdf")
        nothing = inputs is None or (isinstance(inputs, Mapping | Sequence) and not len(inputs))
        self.inputs: Any = inputs if self._is_inserted else None if nothing else as_inputs(inputs)
        self._distributions: dict[bytes, Inputs] = {}
        self._may_round = True
        self._tried: set[tuple[Output, bool]] = set()  # outputs whose rounding was measured, and if at one point only
        self.input_names: tuple[str, ...] = ()
        if not nothing:
            self.input_names = self._inputs_at(self._centre).names

        if unknown := [name for name in self.inserted_only if name not in self.parameter_names]:
            raise ValueError(
                f"inserted_only names {listing(unknown)}, but the parameters are {listing(self.parameter_names)}."
            )
        if self.inserted_only and not self._is_inserted:
            raise ValueError("inserted_only needs inputs to be a function of the parameters, or they have no effect.")
        self._is_augmented = np.array([name not in self.inserted_only for name in self.parameter_names])
        augmented = tuple(name for name in self.parameter_names if name not in self.inserted_only)
        if shared := [name for name in augmented if name in self.input_names]:
            raise ValueError(
                f"{listing(shared)} cannot name both a parameter and an input of the model. Rename one, or list the "
                "parameter in inserted_only if it only sets a distribution."
            )
        self._columns = augmented + self.input_names

    @property
    def parameters(self) -> dict[str, tuple[float, float]]:
        """The bounds of each parameter, by name."""
        return {name: (low, high) for name, (low, high) in zip(self.parameter_names, self.bounds.tolist(), strict=True)}

    def inputs_at(self, x: Any) -> Inputs:
        """Return the random inputs' distribution at a point: the parameters' values, in order or by name."""
        if not self.input_names:
            raise ValueError("This system has no random inputs.")
        return self._inputs_at(self._point(x))

    def evaluate(self, surrogate: Any, measures: Any, x: Any, *, gradient: bool = False) -> Any:
        """Compute measures at one point, from an expansion in the random inputs.

        Parameters
        ----------
        surrogate : skuq surrogate
            An unfitted estimator. It takes its inputs from the system.
        measures : measure or sequence of q measures
        x : array-like of shape (k,), or dict
            The parameters' values.
        gradient : bool, default=False
            Whether to return the derivatives in the parameters too.

        Returns
        -------
        values : float or ndarray of shape (q,)
        gradients : ndarray of shape (k,) or (q, k)
            Only if `gradient` is true.
        """
        from skuq._systems._uncertain import UncertainAnalysis  # which is built on this module

        several = isinstance(measures, Sequence) and not isinstance(measures, str)
        analysis, s = UncertainAnalysis(self, measures if several else [measures], surrogate), self._point(x)
        values = analysis.values(s) if several else float(analysis.values(s)[0])
        return (values, analysis.gradients(s)[slice(None) if several else 0]) if gradient else values

    def __repr__(self) -> str:
        box = ", ".join(f"{name!r}: ({low:g}, {high:g})" for name, (low, high) in self.parameters.items())
        outputs = f", outputs={list(self.outputs)}" if self.outputs else ""
        return f"System(parameters={{{box}}}, inputs={list(self.input_names)}{outputs})"

    @property
    def _centre(self) -> Array:
        return self.bounds.mean(axis=1)

    @property
    def _probes(self) -> Array:
        """The centre and a point off it in each parameter, at which to see how the inputs depend on them."""
        return np.vstack([self._centre, self._centre + np.diag(0.3 * np.ptp(self.bounds, axis=1))])

    @property
    def _has_gradient(self) -> bool:
        return self.simulator.gradient is not None

    @property
    def _counts(self) -> Array:
        """The runs of the model, and of its gradient, so far."""
        return np.array([self.simulator.n_evaluations_, self.simulator.n_gradient_evaluations_])

    def _point(self, x: Any, what: str = "x") -> Array:
        """Check the parameters' values, given in order or by name."""
        names = self.parameter_names
        if isinstance(x, Mapping) or (isinstance(x, pd.Series) and all(isinstance(key, str) for key in x.index)):
            keys = list(dict(x))
            x = [x[keys[i]] for i in match_names([str(key) for key in keys], names, what)]
        s = np.array(x, dtype=float, ndmin=1)
        if s.shape != (len(names),):
            raise ValueError(f"{what} must hold one value for each of the parameters {listing(names)}; got {x!r}.")
        for name, value, (low, high) in zip(names, s, self.bounds, strict=True):
            if not low <= value <= high:
                raise ValueError(f"{what} has {name!r} = {value:g}, outside its bounds ({low:g}, {high:g}).")
        return s

    def _named(self, s: Array) -> dict[str, float]:
        return dict(zip(self.parameter_names, s.tolist(), strict=True))

    def _inputs_at(self, s: Array) -> Inputs:
        if not self._is_inserted:
            return self.inputs
        if (key := s.tobytes()) not in self._distributions:
            try:
                inputs = as_inputs(self.inputs(self._named(s)))
            except Exception as error:
                error.add_note(f"The function for the inputs was given the parameters {self._named(s)}.")
                raise
            if self.input_names and inputs.names != self.input_names:
                raise ValueError(
                    f"The inputs must have the same names, in the same order, at all parameters; got "
                    f"{listing(self.input_names)}, and {listing(inputs.names)} at {self._named(s)}."
                )
            if len(self._distributions) >= _REMEMBERED:
                del self._distributions[next(iter(self._distributions))]
            self._distributions[key] = inputs
        return self._distributions[key]

    @cached_property
    def _moves_masses(self) -> bool:
        """Whether the parameters set probabilities of a discrete input, which moving its points cannot imitate."""

        def masses(s: Array) -> list[Any]:
            marginals = getattr(self._inputs_at(s)._joint, "marginals", ())
            return [m.probabilities.round(12).tolist() for m in marginals if isinstance(m, Discrete)]

        return self._is_inserted and any(masses(s) != masses(self._centre) for s in self._probes)

    def _nominal_inputs(self, s: Array) -> Array:
        """Return the inputs' means, (1, d); the median stands in where a mean is no value that the input takes."""
        if not self.input_names:
            return np.empty((1, 0))
        joint = self._inputs_at(s)._joint
        x = joint.from_normal(np.zeros((1, len(self.input_names))))
        for i, marginal in enumerate(joint.marginals if isinstance(joint, Nataf) else ()):
            if not isinstance(marginal, Discrete) and np.isfinite(marginal.moments[0]):
                x[0, i] = marginal.moments[0]
        return x

    def _carrier(self, s: Array, X: Array) -> Callable[[Array], Array]:
        """Return a function from other parameters to the points there that have the same normal scores as X at s."""
        if not self._is_inserted:
            return lambda _: X
        joint = self._inputs_at(s)._joint
        U = joint.to_normal(X)
        rounding = X - joint.from_normal(U)
        return lambda other: self._inputs_at(other)._joint.from_normal(U) + rounding

    def _check_output(self, output: Output) -> None:
        """Refuse an unknown output, if that can be done before a run."""
        if self.outputs:
            position("output", output, self.outputs)

    def _run(self, S: Array, X: Array, outputs: Sequence[Output], gradients: bool = False) -> tuple[Array, Any]:
        """Run at parameters (k,) or (n, k) and inputs (n, d).

        Return the m outputs asked for, (n, m), and their gradients (n, m, k + d) if wanted and available, or None.
        """
        k = len(self.parameter_names)
        points = np.hstack([np.broadcast_to(S, (len(X), k))[:, self._is_augmented], X])
        runs = self.simulator._run(points, self._columns, gradients=gradients)
        y = runs.y.reshape(len(X), -1)
        default = ("y",) if runs.y.ndim == 1 else default_output_names(y.shape[1])
        names = own = runs.output_names or default
        if self.outputs and not (runs.output_names and set(self.outputs) <= set(own)):
            if len(self.outputs) != len(own) or set(self.outputs) & set(runs.output_names or ()):
                raise ValueError(f"outputs names {listing(self.outputs)}, but the model returns {listing(own)}.")
            names = self.outputs
        listed = self.outputs or names
        columns = [names.index(listed[position("output", output, listed)]) for output in outputs]
        if runs.gradients is None:
            return y[:, columns], None
        slopes = np.zeros((len(X), len(columns), k + X.shape[1]))
        seen = np.r_[self._is_augmented, np.ones(X.shape[1], dtype=bool)]
        slopes[..., seen] = runs.gradients.reshape(*y.shape, -1)[:, columns]
        return y[:, columns], slopes

    def _tangents(
        self, s: Array, path: Callable[[Array], Array], X: Array, y: Array, outputs: Sequence[Output]
    ) -> Array:
        """Differentiate the outputs y (n, m) in the parameters, giving (n, m, k), while the inputs X follow `path`."""
        k = len(s)
        if self._has_gradient:
            slopes = self._run(s, X, outputs, gradients=True)[1]
            return slopes[..., :k] + (slopes[..., k:] @ self._differentiate(path, s) if self._is_inserted else 0)

        def run(step: float) -> Array:
            neighbours = self._neighbours(s, step)
            moved = self._run(neighbours.repeat(len(X), axis=0), np.vstack([path(t) for t in neighbours]), outputs)[0]
            return moved.reshape(k, *y.shape)

        moved = self._run_resolved(run, y, outputs)
        return np.moveaxis(moved - y, 0, -1) / (self._neighbours(s, self.difference_step) - s).diagonal()

    def _run_resolved(self, run: Callable[[float], Array], y: Array, outputs: Sequence[Output]) -> Array:
        """Run a difference step away from results y, after raising that step if rounding would swallow it."""
        moved = run(self.difference_step)
        keys = [(output, len(y) == 1) for output in outputs]
        doubted = [j for j in np.flatnonzero(blur(y, moved) > _BLURRED) if keys[j] not in self._tried]
        if not (doubted and self._may_round):
            return moved
        # The output may merely be flat here. One long step tells that from rounding.
        noise = np.nan_to_num(_LONG_STEP * blur(y, np.vstack([moved, run(_LONG_STEP)]))[doubted], posinf=0)
        self._tried.update(keys[j] for j in doubted)
        step = min(float(f"{np.sqrt(noise.max()):.1g}"), 0.05)
        if step <= 3 * self.difference_step:
            return moved
        if step >= 1e-4:  # a shorter one costs no accuracy that a search asks for
            warn(
                f"Output {keys[int(doubted[noise.argmax()])][0]!r} has too few digits for difference_step="
                f"{self.difference_step:g}, which is now {step:g}. Optima are found to about that part of the "
                "parameters' ranges. Have the model return more digits, or give it a gradient."
            )
        self.difference_step = step
        return run(step)

    def _lengths(self, s: Array) -> Array:
        """Return each parameter's scale: its range, or its value if that is smaller and it cannot change sign."""
        width, signs = np.ptp(self.bounds, axis=1), np.sign(self.bounds).prod(axis=1)
        return np.clip(np.abs(s), np.select([signs < 0, signs == 0], [width, width / 100]), width)

    def _steps(self, s: Array, step: float) -> Array:
        # An irrational factor keeps an exact model from answering in round numbers.
        return np.clip(np.pi / 3 * step * self._lengths(s), 1e-10 * np.abs(s), np.ptp(self.bounds, axis=1) / 2)

    def _neighbours(self, s: Array, step: float) -> Array:
        """Return k points, each a small step from s in one parameter, inside the bounds."""
        steps = self._steps(s, step)
        return s + np.diag(np.where(s + steps <= self.bounds[:, 1], steps, -steps))

    def _differentiate(self, function: Callable[[Array], Any], s: Array) -> Array:
        """Differentiate a function that costs no runs, by differences inside the bounds; parameters come last."""
        steps = np.diag(self._steps(s, 1e-6))
        ahead, behind = (np.clip(s + sign * steps, *self.bounds.T) for sign in (1, -1))
        changes = [np.subtract(function(a), function(b)) for a, b in zip(ahead, behind, strict=True)]
        return np.stack(changes, axis=-1) / (ahead - behind).diagonal()

    def _with_model(self, predict: Predictor, outputs: Sequence[Output]) -> "System":
        """Return this system with a fit to the listed outputs in the place of its model."""
        twin = object.__new__(_StandIn)
        vars(twin).update(vars(self), difference_step=1e-6, _may_round=False, _predict=predict, _given=list(outputs))
        return twin


class _StandIn(System):
    """A system whose runs are predictions."""

    _predict: Predictor
    _given: list[Output]

    @property
    def _has_gradient(self) -> bool:
        return False

    def _run(self, S: Array, X: Array, outputs: Sequence[Output], gradients: bool = False) -> tuple[Array, Any]:
        y = self._predict(np.broadcast_to(S, (len(X), len(self.bounds))), X).reshape(len(X), -1)
        return y[:, [self._given.index(output) for output in outputs]], None


def _check_names(what: str, names: Any) -> tuple[str, ...]:
    names = (names,) if isinstance(names, str) else tuple(names)
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ValueError(f"The names in {what} must be distinct strings; got {listing(names)}.")
    return names


def _check_parameters(parameters: Any) -> tuple[tuple[str, ...], Array]:
    if not isinstance(parameters, Mapping) or not parameters:
        raise ValueError(f"parameters must be a dict from at least one name to (low, high); got {parameters!r}.")
    for name, bounds in parameters.items():
        try:
            low, high = map(float, bounds)
        except (TypeError, ValueError):
            raise ValueError(f"Parameter {name!r} needs a pair of bounds, (low, high); got {bounds!r}.") from None
        if not -np.inf < low < high < np.inf:
            advice = " To hold it fixed, give it as a number among the inputs." if low == high else ""
            raise ValueError(f"Parameter {name!r} needs finite bounds with low < high; got {bounds!r}.{advice}")
    return _check_names("parameters", parameters), np.array([list(b) for b in parameters.values()], dtype=float)
