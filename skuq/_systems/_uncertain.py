"""Measures from an expansion in the random inputs, made anew at each parameter point (Eldred's eqs. 35 to 41)."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.base import clone

from skuq._systems._algebra import Measure
from skuq._systems._analysis import Analysis, FailedRuns, differences
from skuq._systems._measures import OfOutput
from skuq._systems._system import Output, System
from skuq._utils._typing import Array
from skuq._utils._warnings import SkuqWarning
from skuq.inputs import Inputs, as_inputs
from skuq.simulation import Runs, Simulator
from skuq.statistics import Response
from skuq.surrogates import MultiElementChaos, PolynomialChaos

Runner = Callable[[Array, bool], tuple[Array, Any]]  # points and whether gradients are wanted, to y and those or None

_POOR_FIT = 0.05  # the unexplained share of variance that gets a warning
_REMEMBERED = 8  # fits; an optimiser asks for derivatives soon after the values


class _Rehearsed(Exception):
    """A fit has come as far as its first run."""


class Relay(Simulator):
    """Hands a surrogate's requests on to a system, whose own simulator makes, counts and stores the runs."""

    func: Runner

    def _run(self, X: Array, names: Sequence[str] | None, gradients: bool = False) -> Runs:
        y, slopes = self.func(X, gradients and self.gradient is not None)
        if y.shape[1] > 1:
            return Runs(y, slopes)
        return Runs(y[:, 0], None if slopes is None else slopes[:, 0])


class SurrogateTemplate:
    """An unfitted surrogate, ready to be fitted to any inputs at the same standard points."""

    def __init__(self, surrogate: Any, system: System) -> None:
        if isinstance(surrogate, type) or not hasattr(surrogate, "fit_model"):
            raise TypeError(
                "surrogate must be a skuq surrogate, such as StochasticCollocation(design=SparseGrid(level=2)); "
                f"got {surrogate!r}."
            )
        options = {(key, key.rpartition("__")[2]): value for key, value in surrogate.get_params().items()}
        self._input_keys = [key for key, name in options if name == "inputs"]
        for (_, name), stated in options.items():
            if name == "inputs" and stated is not None and as_inputs(stated) != system.inputs:
                raise ValueError(f"The surrogate has inputs that are not the system's, {stated!r}. Leave them out.")
        # Fresh random points at each fit would make the measures noisy, and a stored study impossible to resume.
        seeds = {key: 0 for (key, name), seed in options.items() if name == "random_state" and seed is None}
        self._template = clone(surrogate).set_params(**seeds)
        self.needs_gradients = any(name == "interpolant" and value == "hermite" for (_, name), value in options.items())
        # Multi-element chaos places its runs by a search, which is too rough in the parameters to be differenced.
        self._is_rough = isinstance(surrogate, MultiElementChaos)
        self.can_refit = self._is_rough or (hasattr(surrogate, "design_points") and not self.needs_gradients)

    def unfitted(self, inputs: Inputs | None) -> Any:
        """Return a copy of the surrogate, with these inputs."""
        return clone(self._template).set_params(**dict.fromkeys(self._input_keys, inputs))

    def refit(self, inputs: Inputs, X: Array, y: Array) -> Any:
        """Fit other results at the points that `fit` chose."""
        return (PolynomialChaos(inputs) if self._is_rough else self.unfitted(inputs)).fit(X, y)

    def fit(self, inputs: Inputs, run: Runner, gradients: bool) -> Any:
        """Fit a copy to runs of its own choosing, offering it their gradients or not."""
        return self.unfitted(inputs).fit_model(Relay(run, gradient=run if gradients else None))


@dataclass(eq=False)
class _Fit:
    """A surrogate at one parameter point, with its runs, and then with the derivatives in the parameters."""

    surrogate: Any = None
    X: list[Array] = field(default_factory=list)
    y: list[Array] = field(default_factory=list)
    jets: Response | None = None


class UncertainAnalysis(Analysis):
    """The full analysis: one surrogate of the random inputs for each parameter point.

    The response's derivatives, with the normal scores held fixed, are expanded on the same runs. Where that cannot
    be done (the surrogate refines itself or fits gradients, or the parameters set discrete probabilities),
    whole analyses are differenced instead.
    """

    def __init__(self, system: System, measures: Sequence[Measure], surrogate: Any, all_outputs: bool = False) -> None:
        super().__init__(system, measures)
        if all_outputs:
            self.expanded = self.outputs
        self._fits: dict[bytes, _Fit] = {}
        self._is_analytic = True
        self._unexplained: dict[bytes, Array] = {}  # by point: each output's share of variance, if it was validated
        if self.expanded and system.input_names:
            self._recipe = recipe = SurrogateTemplate(surrogate, system)
            self._is_analytic = recipe.can_refit and not system._moves_masses

    def rehearse(self) -> None:
        """Raise now any error in the surrogate's options, for a caller that makes other runs first."""

        def stop(X: Array, gradients: bool) -> tuple[Array, Any]:
            raise _Rehearsed

        if self.expanded and self.system.input_names:
            with suppress(_Rehearsed):
                self._recipe.fit(self.system._inputs_at(self.system._centre), stop, self.system._has_gradient)

    def gradients(self, s: Array) -> Array:
        if self._is_analytic:
            return super().gradients(s)
        system, s = self.system, np.asarray(s, dtype=float)
        if not system._has_gradient:  # a difference at a few of the points shows whether its step is long enough
            X, y = self._fit(s).X[0][:4], self._fit(s).y[0][:4]
            system._tangents(s, system._carrier(s, X), X, y, self.expanded)
        return differences(self.values, system, s, system.difference_step)

    def doubts(self, s: Array, term: OfOutput) -> list[str]:
        doubts = super().doubts(s, term)
        if term._needs_expansion and (shares := self._unexplained.get(s.tobytes())) is not None:
            share = shares[self.expanded.index(term.output)]
            if _POOR_FIT < share < np.inf:
                doubts.append(
                    f"At {self.system._named(s)}, the surrogate leaves about {min(share, 1):.0%} of the variance of "
                    f"output {term.output!r} unexplained, so its measures are rough. Add runs or terms."
                )
        return doubts

    def response(self, s: Array, output: Output, derivatives: bool = False) -> Response:
        fit, j = self._fit(s), self.expanded.index(output)
        if not derivatives:
            return fit.surrogate._response().select(slice(j, j + 1))
        fit.jets = fit.jets or self._fit_jets(s, np.vstack(fit.X), np.vstack(fit.y))
        return fit.jets.select(slice(j * (len(s) + 1), (j + 1) * (len(s) + 1)))

    def _fit(self, s: Array) -> _Fit:
        if (key := s.tobytes()) not in self._fits:
            fit = _Fit()

            def run(X: Array, gradients: bool) -> tuple[Array, Any]:
                y, slopes = self.system._run(s, X, self.expanded, gradients)
                fit.X.append(X)
                fit.y.append(y)
                return y, None if slopes is None else slopes[..., len(s) :]

            offer = self._recipe.needs_gradients and self.system._has_gradient
            try:
                fit.surrogate = self._recipe.fit(self.system._inputs_at(s), run, offer)
            except ValueError as error:
                if all(np.isfinite(y).all() for y in fit.y):
                    raise
                raise FailedRuns(f"The model failed with the parameters {self.system._named(s)}. {error}") from None
            if _is_validated(fit.surrogate):
                self._unexplained[key] = np.atleast_1d(fit.surrogate.error_estimate_)
            if len(self._fits) >= _REMEMBERED:
                del self._fits[next(iter(self._fits))]
            self._fits[key] = fit
        self._fits[key] = self._fits.pop(key)  # the last to be forgotten
        return self._fits[key]

    def _fit_jets(self, s: Array, X: Array, y: Array) -> Response:
        tangents = self.system._tangents(s, self.system._carrier(s, X), X, y, self.expanded)
        jets = np.dstack([y, tangents]).reshape(len(X), -1)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SkuqWarning)  # the fit to the values has given them already
            return self._recipe.refit(self.system._inputs_at(s), X, jets)._response()


def _is_validated(surrogate: Any) -> bool:
    """Say whether a fit's error was measured on runs to spare, and not merely guessed."""
    is_regression = isinstance(surrogate, PolynomialChaos) and surrogate._validation is not None
    return is_regression and surrogate.n_evaluations_ > len(surrogate.multi_indices_)
