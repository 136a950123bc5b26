"""The representation of a kriging fit: groups of outputs, each with a process of its own."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skuq._kriging import Process, SamplePath, project
from skuq._polynomials import Expansion, MultiIndices
from skuq._utils._typing import Array


@dataclass(frozen=True, eq=False)
class Processes:
    """Functions side by side. Output j belongs to part `owners[j]`, and each part has its outputs in their order."""

    parts: tuple[Process | SamplePath, ...]
    owners: Array

    @property
    def n_outputs(self) -> int:
        """The number of outputs."""
        return len(self.owners)

    def select(self, outputs: slice) -> "Processes":
        """Keep some of the outputs."""
        is_kept = np.zeros(self.n_outputs, dtype=bool)
        is_kept[outputs] = True
        used, owners = np.unique(self.owners[is_kept], return_inverse=True)
        return type(self)(tuple(self.parts[i].select(is_kept[self.owners == i]) for i in used), owners)

    def evaluator(self, n_points: int) -> Callable[[Array], Array]:
        """Return a function from points (n, d) to values (n, m), tuned for `n_points` in all its calls."""
        evaluators = [part.evaluator(n_points) for part in self.parts]
        return lambda points: gather([evaluate(points) for evaluate in evaluators], self.owners)

    def gradient(self, points: Array) -> Array:
        """Return the gradients, (n, m, d)."""
        return gather([part.gradient(points) for part in self.parts], self.owners)


@dataclass(frozen=True, eq=False)
class KrigingMeans(Processes):
    """Posterior means side by side, which may know their integrals."""

    parts: tuple[Process, ...]

    @cached_property
    def integrals(self) -> "ProjectedIntegrals | None":
        """The integrals from an expansion of each part, if each has one."""
        expansions = []
        for part in self.parts:
            if (expansion := project(part)) is None:
                return None
            expansions.append(expansion)
        joined = Expansion.side_by_side(expansions)
        return ProjectedIntegrals(Expansion(joined.basis, joined.coef[:, _positions(self.owners)]))


@dataclass(frozen=True, eq=False)
class ProjectedIntegrals:
    """An `Integrable` from an expansion that matches a function in the mean square."""

    expansion: Expansion

    def mean(self) -> Array:
        """Return the means, (m,)."""
        return self.expansion.mean()

    def variance(self) -> Array:
        """Return the variances, (m,)."""
        return self.expansion.variance()

    def covariance(self) -> Array:
        """Return the covariance of the outputs, (m, m)."""
        return self.expansion.covariance()

    def higher_cumulants(self) -> None:
        """Have them sampled: a match in the mean square says little of the tails, on which they rest."""

    def anova(self) -> tuple[MultiIndices, Array]:
        """Return the sets of variables that act together, and their variances (n_sets, m)."""
        return self.expansion.anova()


def gather(pieces: list[Array], owners: Array, axis: int = 1) -> Array:
    """Join the parts' arrays along their axis of outputs, in the outputs' order."""
    if len(pieces) == 1:
        return pieces[0]
    return np.concatenate(pieces, axis=axis).take(_positions(owners), axis=axis)


def _positions(owners: Array) -> Array:
    """Return where each output lies when the parts are laid end to end."""
    return np.argsort(np.argsort(owners, kind="stable"))
