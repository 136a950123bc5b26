"""Fits in other variables than the inputs' own standard ones, seen as fits in those.

A response that levels off is simple in the inputs' probabilities, a power law in their logarithms, and a sum of
lognormal or correlated inputs in the inputs themselves.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from skuq._fitting._inner_error import InnerErrorModel
from skuq._fitting._result import FitResult, Fitter
from skuq._utils._typing import Array
from skuq.inputs import (
    Continuous,
    Inputs,
    Joint,
    Marginal,
    Nataf,
    inputs_from_joint,
    joint_of,
    learn_inputs,
    unstandardize,
    were_learnt,
)
from skuq.simulation import RunTable
from skuq.statistics import Representation, Response, gradient_of

_POSITIVE_SCORE = -4.5  # an input counts as positive if it is so at this normal score, below which lie 3 in a million
_FLOOR = 0.5  # of that least value: where the logarithm goes on as a straight line
_LEAST_SPREAD = 1e-3  # of the logarithm; over a narrower range it is as good as straight
_HEAVIEST_SPREAD = 1.0  # standard deviation over mean; beyond it, polynomials in the input itself are all tail


@dataclass(frozen=True, eq=False)
class Remapping:
    """The way from the standard variables of `outer` to those of `inner`, through the physical ones."""

    outer: Joint
    inner: Inputs  # of the features: each input, or its logarithm
    floors: Array  # (d,), positive where the feature is a logarithm, and else zero

    def features(self, X: Array) -> Array:
        """Map physical points (n, d) to the features."""
        inner = joint_of(self.inner)
        features = X.copy()
        for i, floor in enumerate(self.floors):
            if floor:
                features[:, i] = np.log(np.maximum(X[:, i], floor)) + np.minimum(X[:, i] / floor - 1, 0)
            elif inner.bases[i] == "uniform":  # a probability is level beyond the support
                features[:, i] = np.clip(X[:, i], *inner.support(i))
        return features

    def slopes(self, X: Array) -> Array:
        """Return the derivative of each feature in its input, (n, 1, d)."""
        return 1 / np.where(self.floors > 0, np.maximum(X, self.floors), 1)[:, None]

    def to_inner(self, points: Array) -> Array:
        """Map standard points (n, d) of the outer variables to those of the inner ones."""
        return joint_of(self.inner).to_standard(self.features(unstandardize(self.outer, points)))


@dataclass(frozen=True, eq=False)
class Remapped:
    """A representation in the inner variables, as a function of the outer ones. Its statistics are sampled."""

    fit: Representation
    remapping: Remapping

    @property
    def n_outputs(self) -> int:
        """The number of outputs."""
        return self.fit.n_outputs

    def select(self, outputs: slice) -> "Remapped":
        """Keep some of the outputs."""
        return Remapped(self.fit.select(outputs), self.remapping)

    def evaluator(self, n_points: int) -> Callable[[Array], Array]:
        """Return a function from points (n, d) to values (n, m), tuned for `n_points` in all its calls."""
        evaluate = self.fit.evaluator(n_points)
        return lambda points: evaluate(self.remapping.to_inner(points))

    def gradient(self, points: Array) -> Array:
        """Return the gradients, (n, m, d), if the fit has any."""
        remapping = self.remapping
        inner = joint_of(remapping.inner)
        X = unstandardize(remapping.outer, points)
        features = remapping.features(X)
        gradients = gradient_of(self.fit, inner.to_standard(features), "A gradient")
        physical = inner.gradient_to_physical(features, gradients) * remapping.slopes(X)
        return remapping.outer.gradient_to_standard(X, physical)


@dataclass(frozen=True, eq=False)
class RemappedErrorModel(InnerErrorModel):
    """The `ErrorModel` of a `Remapped` fit."""

    remapping: Remapping

    @property
    def coverage_gap(self) -> str:
        """What the runs leave unexplored."""
        return self.inner.coverage_gap

    def _inner_response(self, response: Response) -> Response:
        assert isinstance(response.representation, Remapped)
        return Response(response.representation.fit, joint_of(self.remapping.inner))

    def _inner_points(self, points: Array) -> Array:
        return self.remapping.to_inner(points)

    def _wrapped(self, fit: Representation) -> Remapped:
        return Remapped(fit, self.remapping)


@dataclass(frozen=True, eq=False)
class RemappedFitter:
    """A `Fitter` of given runs, around one that was made for the inner inputs."""

    fitter: Fitter
    inputs: Inputs
    remapping: Remapping

    @property
    def uses_gradients(self) -> bool:
        """Whether to ask the model for its gradients."""
        return self.fitter.uses_gradients

    @property
    def drops_failures(self) -> bool:
        """Whether `fit` can do without the runs that failed."""
        return self.fitter.drops_failures

    def points(self) -> Array:
        """Return the inner fitter's points, (n, d) in physical units."""
        features = self.fitter.points()
        return np.exp(features, out=features.copy(), where=self.remapping.floors > 0)

    def fit(self, runs: RunTable, start: FitResult | None = None) -> FitResult:
        """Fit to the runs' features."""
        remapping = self.remapping
        gradients = None if runs.gradients is None else runs.gradients / remapping.slopes(runs.X)
        result = self.fitter.fit(replace(runs, X=remapping.features(runs.X), gradients=gradients, hessians=None))
        representation = Remapped(result.representation, remapping)
        error = RemappedErrorModel(result.error, remapping)
        return replace(result, representation=representation, inputs=self.inputs, error=error)


def remappings(inputs: Inputs, X: Array) -> dict[str, Remapping]:
    """Return by name the other variables in which runs at X (n, d) might be fitted. They leave dependence aside."""
    joint = joint_of(inputs)
    marginals = [marginal for i in range(len(inputs)) if (marginal := joint.marginal(i)) is not None]
    if not joint.has_marginals:
        return {}
    no_floors = np.zeros(len(inputs))
    floors = np.array([_floor(marginal, column) for marginal, column in zip(marginals, X.T, strict=True)])
    if were_learnt(inputs):
        features = np.log(X, out=X.copy(), where=floors > 0)
        return {"logarithms": Remapping(joint, learn_inputs(features, inputs.names), floors)} if floors.any() else {}

    found = {}
    physical = [_physical_basis(marginal) for marginal in marginals]
    is_lognormal = [marginal.kind == "lognormal" for marginal in marginals]
    if not joint.is_independent or not joint.is_affine:
        found["physical"] = Remapping(joint, _independent(joint, marginals, physical), no_floors)
    if np.any((floors > 0) & ~np.array(is_lognormal)):
        logs = [
            _logarithm_of(marginal) if floor else marginal for marginal, floor in zip(marginals, floors, strict=True)
        ]
        bases = ["native" if floor else basis for basis, floor in zip(physical, floors, strict=True)]
        found["logarithms"] = Remapping(joint, _independent(joint, logs, bases), floors)
    is_open = joint.is_continuous & ~np.array([np.isfinite(marginal.support).all() for marginal in marginals])
    if is_open.any():
        bases = np.where(is_open, "uniform", "native").tolist()
        found["probabilities"] = Remapping(joint, _independent(joint, marginals, bases), no_floors)
    return found


def _independent(joint: Joint, marginals: list[Marginal], bases: list[str]) -> Inputs:
    return inputs_from_joint(Nataf(joint.names, tuple(marginals), tuple(bases)), named=False)


def _physical_basis(marginal: Marginal) -> str:
    """Return "native", unless the input's tail is too long for polynomials of its own."""
    mean, std = marginal.moments
    is_mild_lognormal = marginal.kind == "lognormal" and std < _HEAVIEST_SPREAD * (mean - marginal.support[0])
    return "native" if marginal.has_complete_polynomials or is_mild_lognormal else "normal"


def _floor(marginal: Marginal, column: Array) -> float:
    """Return a positive number below nearly all of an input's values, or 0 if its logarithm is of no use."""
    bound, _ = marginal.support
    least = min(float(marginal.from_normal(np.array([_POSITIVE_SCORE]))[0]), float(column.min()))
    # An input that starts at zero and is dense there has a logarithm with an endless tail.
    starts_at_zero = bound == 0 and least < _LEAST_SPREAD * np.median(column) and marginal.kind != "lognormal"
    if least <= 0 or starts_at_zero or len(np.unique(column)) <= 2 or np.log(column).std() < _LEAST_SPREAD:
        return 0.0
    return _FLOOR * least


def _logarithm_of(marginal: Marginal) -> Marginal:
    """Return a uniform or normal stand-in for the logarithm of a positive input. It only shapes the polynomials."""
    low, high = marginal.support
    if low > 0 and np.isfinite(high):
        return Continuous(stats.uniform(np.log(low), np.log(high / low)))
    below, above = np.log(marginal.from_normal(np.array([-2.0, 2.0])))
    return Continuous(stats.norm((below + above) / 2, max((above - below) / 4, _LEAST_SPREAD)))
