"""From runs, or from a model and a budget, to a multi-element fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skuq._fitting._elements._error import ElementErrorModel
from skuq._fitting._elements._expansions import fit_background
from skuq._fitting._elements._grids import least_grid_runs
from skuq._fitting._elements._piecewise import MultiElement
from skuq._fitting._elements._rounds import place_on_given_runs, spend_budget
from skuq._fitting._elements._runs import ElementRuns, stretched_sample
from skuq._fitting._elements._space import NormalSpace, off_the_bounds
from skuq._fitting._elements._tail_fit import ROUNDING, Round, TailFit
from skuq._fitting._result import FitResult
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import as_generator, tail_sign
from skuq._utils._warnings import warn
from skuq.designs import Design, fitted_design
from skuq.inputs import Inputs, joint_of
from skuq.simulation import RunCollection, RunTable, without_failures

_RUNS_PER_INPUT = 100  # the default budget, which the benchmarks use
_GLOBAL_SHARE = 0.3  # of the budget; the global expansion only has to show roughly where the tail is
_LEAST_RUNS_PER_TERM = 7  # of a plane: enough to probe one element, and then to fit it
_UNSETTLED = 0.02  # an error above this share of the way from the median to the quantile gets a warning
_UNSETTLED_PROBABILITY = 0.1  # and so does a larger relative error in a threshold's probability
_FIRST_GUESS = 1e-3  # of a threshold's probability, by which the first runs are stretched
_SLACK = 1e-9  # keeps a whole number of runs from being rounded up


@dataclass(frozen=True, eq=False)
class ElementDetails:
    """The `details` of a multi-element fit, in physical units."""

    history: pd.DataFrame  # the fields of a `Round`; the last row holds the final quantile and its error
    design_points: Array  # (k, d)
    X: Array  # every run, (n, d)
    y: Array  # (n, m), or (n,) if the outputs have no names


@dataclass(frozen=True, eq=False)
class ElementFitter:
    """The `Fitter` of multi-element chaos, with the options of that estimator. Given a model, `learn` chooses the runs.

    The inputs of its results are `inputs` with a standard normal as each standard variable.
    """

    inputs: Inputs
    probability: float
    threshold: float | None  # if there is one, it takes the place of `probability`
    tail: str
    max_evaluations: int | None
    design: Design | None
    local_design: str
    degree: int | None  # None leaves the bound to the method
    local_degree: int | None
    output: int | str
    tol: float
    drops_failures: bool
    random_state: Seed

    @property
    def uses_gradients(self) -> bool:
        """Whether to ask the model for its gradients."""
        return False

    def points(self) -> Array:
        """Return the points (n, d) of the global expansion, the only ones that are known before any run."""
        space = self._space()
        U, _, _ = self._first_batch(space, as_generator(self.random_state))
        return space.to_physical(U)

    def fit(self, runs: RunTable, start: FitResult | None = None) -> FitResult:
        """Fit to runs already made, with elements wherever enough of them lie near the quantile."""
        rng = as_generator(self.random_state)
        if not self.drops_failures:
            without_failures(runs, "raise")
        space = self._space()
        given = self._no_runs(space, model=None, budget=0)
        given.add(runs, joint_of(space.inputs).to_standard(off_the_bounds(space.inputs, runs.X)))
        fit = self._tail_fit(given, rng)
        return self._result(fit, place_on_given_runs(fit))

    def learn(self, model: Any) -> FitResult:
        """Run a model for the global expansion, and then in rounds near the quantile."""
        rng = as_generator(self.random_state)
        space = self._space()
        U, weights, budget = self._first_batch(space, rng)
        runs = self._no_runs(space, model, budget)
        runs.run(U, weights)
        fit = self._tail_fit(runs, rng)
        return self._result(fit, spend_budget(fit, self.local_design, self.tol))

    @property
    def _tail_probability(self) -> float:
        return min(self.probability, 1 - self.probability) if self.threshold is None else _FIRST_GUESS

    @property
    def _sign(self) -> float:
        """The factor that makes the refined tail the upper one."""
        if self.threshold is None:
            return 1.0 if self.probability >= 0.5 else -1.0
        return tail_sign(self.tail)

    def _tail_fit(self, runs: ElementRuns, rng: np.random.Generator) -> TailFit:
        threshold = None if self.threshold is None else self._sign * self.threshold
        return TailFit(runs, self._tail_probability, rng, threshold)

    def _space(self) -> NormalSpace:
        return NormalSpace(self.inputs, self.degree, self.local_degree)

    def _no_runs(self, space: NormalSpace, model: Any, budget: int) -> ElementRuns:
        """Return an empty collection of runs."""
        on_error = "nan" if self.drops_failures else "raise"
        collection = RunCollection(model, space.inputs.names, budget=budget, on_error=on_error)
        return ElementRuns(space, collection, self.output, self._sign)

    def _first_batch(self, space: NormalSpace, rng: np.random.Generator) -> tuple[Array, Array, int]:
        """Return the normal points (n, d) and weights (n,) for the global expansion, and the whole budget."""
        if not space.n_continuous:
            raise ValueError(f"fit_model needs a continuous input to place elements along; got {space.stated}.")
        if self.local_design != "auto" and space.n_continuous < space.n_random:
            raise ValueError(f"local_design={self.local_design!r} needs continuous inputs; use 'auto'.")
        default_budget = _RUNS_PER_INPUT * space.n_random
        # A grid gets only part of the local runs, since its box has to be found first.
        least_for_grid = 2 * least_grid_runs(self.local_design, space.n_continuous)
        least_local = max(_LEAST_RUNS_PER_TERM * (space.n_random + 1), least_for_grid)

        if self.design is None:
            budget = self.max_evaluations or default_budget
            self._check_budget(space, budget, int(np.ceil(least_local / (1 - _GLOBAL_SHARE) - _SLACK)))
            U, weights = stretched_sample(space, int(_GLOBAL_SHARE * budget), self._tail_probability, rng)
            return U, weights, budget
        X = fitted_design(self.design, space.stated).points_
        budget = self.max_evaluations or len(X) + int((1 - _GLOBAL_SHARE) * default_budget)
        self._check_budget(space, budget, len(X) + least_local)
        return joint_of(space.inputs).to_normal(off_the_bounds(space.inputs, X)), np.ones(len(X)), budget

    def _check_budget(self, space: NormalSpace, budget: int, needed: int) -> None:
        if budget < needed:
            raise ValueError(
                f"max_evaluations must be at least {needed:,} for {space.n_random} random inputs with this design and "
                f"local_design={self.local_design!r}; got {budget:,}."
            )

    def _result(self, fit: TailFit, history: list[Round]) -> FitResult:
        """Fit the other outputs, and gather everything with its true sign."""
        runs = fit.runs
        y = without_failures(runs.table, "drop").y
        details = self._details(fit, history)
        errors = runs.sign * fit.held_out_errors()[:, None]
        others = None
        if y.shape[1] > 1:
            other_y = np.delete(y, runs.position, axis=1)
            others, other_errors = fit_background(runs.space, runs.U, other_y, runs.weights)
            errors = np.insert(other_errors, runs.position, errors[:, 0], axis=1)
        # Most runs were aimed at the tail, so the fit does not count as validated over the distribution. Its quantile
        # can be exact while the bulk is rough, and has an error estimate and a warning of its own.
        error = ElementErrorModel(_relative_error(fit, y, errors), is_validated=False, held_out_runs=(y, y - errors))
        return FitResult(
            representation=MultiElement(fit.surrogate, runs.sign, runs.position, others),
            inputs=runs.space.inputs,
            output_names=runs.table.output_names,
            n_evaluations=runs.n_evaluations,
            error=error,
            details=details,
        )

    def _details(self, fit: TailFit, history: list[Round]) -> ElementDetails:
        """Measure the quantile at full precision, warn if it has not settled, and find its design points."""
        runs = fit.runs
        last = fit.finish(history[-1])
        frame = pd.DataFrame([*history[:-1], last], columns=Round._fields).rename_axis("round")
        frame["quantile"] *= runs.sign
        if self.threshold is None:
            frame = frame.drop(columns=["probability", "probability_error"])
        points = fit.design_points()
        if len(points):
            points = joint_of(runs.space.inputs).from_normal(points)
        if doubt := self._doubt(fit, last):
            warn(doubt)
        table = runs.table
        return ElementDetails(frame, points, table.X, table.y if table.output_names else table.y[:, 0])

    def _doubt(self, fit: TailFit, last: Round) -> str:
        """Say what has not settled, and what to do about it; or nothing."""
        runs = fit.runs
        advice = "Add runs in the tail, or use fit_model." if runs.are_given else "Raise max_evaluations."
        ending = f"after {runs.n_evaluations:,} runs. {advice}"
        if self.threshold is None:
            if not last.error > _UNSETTLED * fit.span + ROUNDING * abs(last.quantile):
                return ""
            return (
                f"The {self.probability:.10g} quantile has not settled: it is {runs.sign * last.quantile:.5g} with an "
                f"estimated error of {last.error:.2g}, {ending}"
            )
        if last.quantile != fit.threshold:
            return (
                f"The threshold {self.threshold:g} was not found in the {self.tail} tail, so the elements lie at "
                f"{runs.sign * last.quantile:.5g}, whose probability is {last.probability:.2g}. "
                "Check threshold and tail."
            )
        if not last.probability_error > _UNSETTLED_PROBABILITY * last.probability:
            return ""
        return (
            f"The probability of passing {self.threshold:g} has not settled: it is {last.probability:.3g} with an "
            f"estimated error of {last.probability_error:.2g}, {ending}"
        )


def _relative_error(fit: TailFit, y: Array, errors: Array) -> Array:
    """Return the mean square of held-out errors (n, m) over the variance of y (n, m), for the whole distribution.

    Only the first batch counts, with its weights: the later runs were aimed at the tail.
    """
    first_batch = fit.runs.table[: fit.first_round.n_evaluations]
    n = np.count_nonzero(~first_batch.failed)
    weights = fit.runs.weights[:n] / fit.runs.weights[:n].sum()
    variance = weights @ np.square(y[:n] - weights @ y[:n])
    return weights @ np.square(errors[:n]) / np.where(variance > 0, variance, 1)
