"""One surrogate of a system's model in the model's own arguments, which learns from runs at any parameters.

A row of `Z` (n, k + d) holds the parameters and then the random inputs, in the user's units. A parameter that only
sets a distribution is no variable of the surrogate, so a run serves every design whose inputs can reach it.
"""

from collections.abc import Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from skuq._fitting import FitResult, KrigingErrorModel
from skuq._normal_space import normal_sample
from skuq._systems._model import Output, ParametricModel, is_augmented, run_model
from skuq._systems._random_inputs import standard_normals
from skuq._systems._system import System
from skuq._systems._template import SurrogateTemplate
from skuq._systems._variables import Variables, variable_choices
from skuq._utils._outputs import default_output_names
from skuq._utils._typing import Array
from skuq._utils._warnings import silenced
from skuq.inputs import joint_of
from skuq.simulation import Budget, RunTable
from skuq.statistics import Response
from skuq.surrogates import make_fitter

_EXACT = 1e-10  # a relative squared error below which one fit is as good as another
_N_TRIAL_RUNS = 64  # in two variables: enough for a polynomial of any degree that would be of use
_FEWEST_RUNS = 3  # that succeeded, for any fit
_TWINS = 1e-2  # of the runs' range: points that are nearer, as those of a finite difference, teach little more
_SPENT = 1e-8  # of a site's variance: what is left below this share, once others have been chosen, is rounding
_TINY = np.finfo(float).tiny


class Doubt(NamedTuple):
    """Where an error in one output would move a measure: `sites` (n, k + d), with `weights` (n,) that sum to 1."""

    output: Output
    sites: Array
    weights: Array


class SystemEmulator(Budget):
    """The runs of some outputs, and a copy of `surrogate` that is fitted to them. It is a `RunSource`.

    If it `is_lenient`, a run that fails is kept as NaN whatever the simulator says.
    """

    def __init__(
        self, system: ParametricModel, outputs: Sequence[Output], surrogate: Any, is_lenient: bool = False
    ) -> None:
        super().__init__()
        self.system = system
        self.outputs = list(outputs)
        self.Z = np.empty((0, len(system.bounds) + len(system.input_names)))
        self.y = np.empty((0, len(self.outputs)))
        self._runner = _lenient(system) if is_lenient else system
        self._template = SurrogateTemplate(surrogate, system)
        self._is_argument = np.r_[is_augmented(system), np.ones(len(system.input_names), dtype=bool)]
        self._result: FitResult | None = None

    @property
    def n_arguments(self) -> int:
        """How many arguments the model has."""
        return int(self._is_argument.sum())

    @property
    def failed(self) -> Array:
        """Which runs failed, (n,)."""
        return ~np.isfinite(self.y.sum(axis=1))

    @property
    def can_fit(self) -> bool:
        """Whether enough runs have succeeded."""
        return len(self.y[~self.failed]) >= _FEWEST_RUNS

    def run(self, Z: Array) -> None:
        """Run the model, and keep the results."""
        k = len(self.system.bounds)
        if len(Z):
            self.add(Z, run_model(self._runner, Z[:, :k], Z[:, k:], self.outputs))
        self.n_evaluations += len(Z)

    def add(self, Z: Array, y: Array) -> None:
        """Keep runs that were made elsewhere, with their results (n, m)."""
        self.Z = np.vstack([self.Z, Z])
        self.y = np.vstack([self.y, y])

    def keep(self, rows: Array) -> None:
        """Forget all the other runs, and choose the variables afresh at the next fit."""
        self.Z = self.Z[rows]
        self.y = self.y[rows]
        self._result = None

    def thin(self, n_runs: int) -> None:
        """Keep at most so many runs, each the farthest from those kept before it."""
        if not len(self.Z):
            return
        points = self.Z[:, self._is_argument]
        points = points / np.maximum(np.ptp(points, axis=0), _TINY)
        rows = [len(points) - 1]
        distances = np.full(len(points), np.inf)
        while len(rows) < n_runs:
            distances = np.minimum(distances, np.linalg.norm(points - points[rows[-1]], axis=1))
            if distances.max() < _TWINS:
                break
            rows.append(int(distances.argmax()))
        self.keep(np.array(rows))

    def fit(self) -> None:
        """Fit to the runs that succeeded. The first fit chooses the variables, and later ones start from the last."""
        Z = self.Z[~self.failed]
        columns = np.flatnonzero(self._is_argument & (np.ptp(Z, axis=0) > 0))
        if self._result is None or not np.array_equal(columns, self._variables.columns):
            choices = variable_choices(self.system, Z, columns)
            fits = [self._fitted(variables, None) for variables in choices]
            best = np.argmin([np.log(fit.error.relative + _EXACT).sum() for fit in fits])
            self._variables: Variables = choices[best]
            self._result = fits[best]
        else:
            self._result = self._fitted(self._variables, self._result)
        self._response = Response(self._result.representation, joint_of(self._result.inputs))

    def _fitted(self, variables: Variables, start: FitResult | None) -> FitResult:
        inputs = standard_normals([f"x{j}" for j in variables.columns])
        runs = RunTable(variables(self.Z), self.y, default_output_names(len(self.outputs)))[~self.failed]
        with silenced():  # the runs are meant to be uneven, and what matters is the doubt in the measures
            return make_fitter(self._template.unfitted(inputs), inputs, runs).fit(runs, start)

    def check_surrogate(self) -> None:
        """Raise now, on made-up runs, any error that the surrogate would raise after real ones."""
        inputs = standard_normals(["x0", "x1"])
        X = normal_sample(_N_TRIAL_RUNS, len(inputs), seed=0)
        runs = RunTable(X, np.exp(X[:, :1] / 2) + X[:, 1:] ** 2, None)
        try:
            with silenced():
                result = make_fitter(self._template.unfitted(inputs), inputs, runs).fit(runs)
                result.error.std(result.response(), X)
        except (ValueError, NotImplementedError) as error:
            raise ValueError(
                f"surrogate must fit runs at any points and estimate its error, as Kriging() does. {error}"
            ) from None

    def mean(self, Z: Array, output: Output | None = None) -> Array:
        """Return the predictions (n, m), or those of one output (n, 1)."""
        representation = self._response.representation
        if output is not None:
            j = self.outputs.index(output)
            representation = representation.select(slice(j, j + 1))
        return representation.evaluator(len(Z))(self._variables(Z))

    def std(self, Z: Array, output: Output | None = None) -> Array:
        """Return the standard deviations of their errors, in the same shape."""
        assert self._result is not None
        error = self._result.error
        if output is None:
            return error.std(self._response, self._variables(Z))
        j = self.outputs.index(output)
        if not isinstance(error, KrigingErrorModel):
            return self.std(Z)[:, [j]]
        unit = error.posteriors[error.owners[j]].unit_variance(self._variables(Z))  # the other outputs' are costly
        return np.sqrt(unit * error.variance[j] + error.noise_variance[j])[:, None]

    def covariance(self, Z: Array, output: Output) -> Array:
        """Return the covariance (n, n) of one output's errors."""
        assert self._result is not None
        points = self._variables(Z)
        if isinstance(self._result.error, KrigingErrorModel):
            return self._result.error.covariance(points, self.outputs.index(output))
        # Other surrogates give only the errors' sizes. Take them to be alike over the typical distance between runs.
        std = self.std(Z, output)
        return std * std.T * np.exp(-cdist(points, points, "sqeuclidean") / (2 * points.shape[1]))

    def may_fail(self, Z: Array, n_nearest: int = 2) -> Array:
        """Say of each point, (n,), whether the nearest runs all failed. One alone may have done so by chance."""
        if not self.failed.any():
            return np.zeros(len(Z), dtype=bool)
        _, nearest = KDTree(self._variables(self.Z)).query(self._variables(Z), range(1, n_nearest + 1))
        return self.failed[nearest].all(axis=1)

    def choose(self, doubts: Sequence[Doubt], n_points: int) -> Array:
        """Return up to so many new points (n, k + d), which take the doubts in turn. Each allows for those before."""
        chosen = self.Z[:0]
        for turn in range(n_points):
            doubt = doubts[turn % len(doubts)]
            gains = self._gains(doubt, chosen)
            if gains.any():
                chosen = np.vstack([chosen, doubt.sites[gains.argmax()]])
        return chosen

    def _gains(self, doubt: Doubt, pending: Array) -> Array:
        """Return how much a run at each site, (n,), would lower the weighted variance that the pending runs leave."""
        n = len(doubt.sites)
        covariance = self.covariance(np.vstack([doubt.sites, pending]), doubt.output)
        spent = _SPENT * covariance.diagonal()
        for i in range(n, len(covariance)):
            if covariance[i, i] > spent[i]:
                covariance = covariance - np.outer(covariance[i], covariance[i] / covariance[i, i])
        variances = np.maximum(covariance.diagonal(), spent + _TINY)[:n]
        gains = doubt.weights @ np.square(covariance[:n, :n]) / variances
        known = np.vstack([self.Z, pending])[:, self._is_argument]
        is_new = cdist(doubt.sites[:, self._is_argument], known, "chebyshev").min(axis=1) > 0
        return gains * (is_new & ~self.may_fail(doubt.sites))


class Recorded(System):
    """A system that keeps, in `batches` of Z and y, some `outputs` of every run that is asked of it."""

    def __init__(self, system: ParametricModel, outputs: Sequence[Output]) -> None:
        vars(self).update(vars(system))
        self._recorded = list(outputs)
        self.batches: list[tuple[Array, Array]] = []

    def _run(self, S: Array, X: Array, outputs: Sequence[Output], gradients: bool) -> tuple[Array, Array | None]:
        y, partials = super()._run(S, X, [*outputs, *self._recorded], gradients)
        m = len(outputs)
        self.batches.append((np.hstack([S, X]), y[:, m:]))
        return y[:, :m], None if partials is None else partials[:, :m]


def _lenient(system: ParametricModel) -> ParametricModel:
    """Return the system with a simulator that goes on past failures. The two share their runs and their counts."""
    lenient = copy(system)
    lenient.simulator = copy(system.simulator).set_params(on_error="nan")
    return lenient
