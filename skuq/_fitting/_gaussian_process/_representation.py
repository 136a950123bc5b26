"""The representation of a kriging fit: groups of outputs, each with a process of its own."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skuq._kriging import Process, SamplePath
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


def gather(pieces: list[Array], owners: Array, axis: int = 1) -> Array:
    """Join the parts' arrays along their axis of outputs, in the outputs' order."""
    if len(pieces) == 1:
        return pieces[0]
    positions = np.argsort(np.argsort(owners, kind="stable"))
    return np.concatenate(pieces, axis=axis).take(positions, axis=axis)
