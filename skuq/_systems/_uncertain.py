"""Measures from an expansion in the random inputs, made anew at each parameter point (Eldred's eqs. 35 to 41)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skuq._fitting import FitResult
from skuq._polynomials import Expansion
from skuq._systems._algebra import Measure
from skuq._systems._analysis import Analysis, FailedRuns
from skuq._systems._measures import OfOutput
from skuq._systems._model import (
    Output,
    ParametricModel,
    box_center,
    has_gradient,
    inputs_at,
    named_parameters,
    run_with_gradients,
)
from skuq._systems._random_inputs import moves_masses, path_through
from skuq._systems._sensitivities import costly_derivatives, output_derivatives
from skuq._systems._template import SurrogateTemplate
from skuq._utils._typing import Array
from skuq._utils._warnings import silenced
from skuq.simulation import RunCollection, RunTable
from skuq.statistics import Response
from skuq.surrogates import get_result

_POOR_FIT = 0.05  # the unexplained share of variance that gets a warning: a deviation may then be out by 2.5%
_CACHED_FITS = 8  # an optimiser asks for derivatives soon after the values, so few are needed
_N_ROUNDING_CHECKS = 4  # runs that are differenced to see the model's rounding; more would show little more


@dataclass(eq=False)
class PointFit:
    """The surrogate at one parameter point, and its runs."""

    surrogate: Any
    runs: RunTable
    first_batch: RunTable  # all the runs, unless the surrogate refines itself
    jets: Response | None = None  # each output and then its k derivatives in the parameters, once they are needed


class UncertainAnalysis(Analysis):
    """The full analysis: one surrogate of the random inputs for each parameter point.

    The response's derivatives, with the normal scores held fixed, are expanded on the same runs. Where that cannot
    be done (the surrogate refines itself or fits gradients, or the parameters set discrete probabilities),
    whole analyses are differenced instead. With `all_outputs`, even those outputs are expanded that need not be.
    """

    def __init__(
        self, system: ParametricModel, measures: Sequence[Measure], surrogate: Any, all_outputs: bool = False
    ) -> None:
        super().__init__(system, measures)
        if all_outputs:
            self.expanded = self.outputs
        self._fits: dict[bytes, PointFit] = {}  # by point, with the most recently used last
        self._unexplained: dict[bytes, Array] = {}  # by point: each output's share of variance, if it was validated
        if self.needs_expansion:  # otherwise the surrogate is never used, and may be None
            self._template = SurrogateTemplate(surrogate, system)
            self.differences_analyses = not self._template.can_refit or moves_masses(system)

    def check_surrogate(self) -> None:
        """Raise now any error in the surrogate's options, for a caller that makes other runs first."""
        if self.needs_expansion:
            self._template.check_options(inputs_at(self.system, box_center(self.system)), has_gradient(self.system))

    def gradients(self, s: Array) -> Array:
        if not self.differences_analyses:
            return super().gradients(s)
        s = np.asarray(s, dtype=float)
        if not has_gradient(self.system):
            # The measures hide the model's rounding. Differencing a few runs raises the step if it is too short.
            self._differentiate_runs(s, self.fit_at(s).first_batch[:_N_ROUNDING_CHECKS])
        return costly_derivatives(self.values, self.system, s, self.system.difference_step)

    def doubts(self, s: Array, term: OfOutput) -> list[str]:
        doubts = super().doubts(s, term)
        shares = self._unexplained.get(s.tobytes())
        if shares is None or not term._needs_expansion:
            return doubts
        share = shares[self.expanded.index(term.output)]
        if _POOR_FIT < share < np.inf:  # an infinite estimate says nothing
            doubts.append(
                f"At {named_parameters(self.system, s)}, the surrogate leaves about {min(share, 1):.0%} of the "
                f"variance of output {term.output!r} unexplained, so its measures are rough. Add runs or terms."
            )
        return doubts

    def response(self, s: Array, output: Output, derivatives: bool = False) -> Response:
        fit = self.fit_at(s)
        j = self.expanded.index(output)
        if not derivatives:
            return get_result(fit.surrogate).response().select(slice(j, j + 1))
        if fit.jets is None:
            fit.jets = self._fit_jets(s, fit.runs)
        jet_length = 1 + len(s)
        return fit.jets.select(slice(j * jet_length, (j + 1) * jet_length))

    def fit_at(self, s: Array) -> PointFit:
        """Return the fit of the `expanded` outputs at a point. The latest few are remembered."""
        key = s.tobytes()
        fit = self._fits.pop(key, None) or self._fit_values(s)
        if len(self._fits) >= _CACHED_FITS:
            del self._fits[next(iter(self._fits))]
        self._fits[key] = fit
        return fit

    def _fit_values(self, s: Array) -> PointFit:
        """Fit a new surrogate, keeping the runs that it asks for."""
        system = self.system
        runs = RunCollection(None, system.input_names)
        batch_sizes = []

        def run(X: Array, gradients: bool) -> tuple[Array, Any]:
            y, partials = run_with_gradients(system, s, X, self.expanded, gradients)
            runs.add(RunTable(X, y, None))
            batch_sizes.append(len(X))
            return y, None if partials is None else partials[..., len(s) :]

        offers_gradients = self._template.needs_gradients and has_gradient(system)
        try:
            surrogate = self._template.fit(inputs_at(system, s), run, offers_gradients)
        except ValueError as error:
            if not runs.table.failed.any():
                raise
            raise FailedRuns(f"The model failed with the parameters {named_parameters(system, s)}. {error}") from None
        result = get_result(surrogate)
        if result.error.is_validated and not _is_saturated(result):
            self._unexplained[s.tobytes()] = result.error.relative
        return PointFit(surrogate, runs.table, runs.table[: batch_sizes[0]])

    def _fit_jets(self, s: Array, runs: RunTable) -> Response:
        """Fit the runs' results and their derivatives in the parameters together (Eldred's eq. 38)."""
        jets = np.dstack([runs.y, self._differentiate_runs(s, runs)]).reshape(len(runs), -1)
        with silenced():  # the fit to the values has given any warnings already
            surrogate = self._template.refit(inputs_at(self.system, s), runs.X, jets)
            return get_result(surrogate).response()

    def _differentiate_runs(self, s: Array, runs: RunTable) -> Array:
        """Return the derivatives (n, m, k) of some runs at s, with their normal scores held fixed."""
        path = path_through(self.system, s, runs.X)
        return output_derivatives(self.system, s, path, runs.X, runs.y, self.expanded)


def _is_saturated(result: FitResult) -> bool:
    """Say whether a fit has a term for each run, as on Zein's minimal designs.

    Holding out a run then leaves too few, and the error looks large even if the polynomial is exact.
    """
    return isinstance(result.representation, Expansion) and result.n_evaluations <= len(result.representation.basis)
