"""The exact distribution of a response whose inputs are all discrete. A sample would blur its jumps."""

from dataclasses import dataclass
from math import prod

import numpy as np

from skuq._utils._typing import Array
from skuq.statistics._response import Response

_MAX_VALUES = 2**19  # of all the outputs, which is what a sample would cost
_ROUNDING = 1e-12  # relative: a level so near to a jump is on it
_NEAR_ONE = 4 * np.finfo(float).eps  # what rounding takes from 1 - level


@dataclass(frozen=True, eq=False)
class Enumeration:
    """Each output's values in rising order, (n, m), with the probability (n + 1, m) before and from each."""

    values: Array
    before: Array
    onward: Array

    @classmethod
    def of(cls, response: Response) -> "Enumeration | None":
        """Evaluate every combination of the inputs, or return None if they are not independent and few."""
        joint = response.joint
        atoms = [family.atoms for family in joint.families if family.atoms is not None]
        if len(atoms) < response.n_inputs or not joint.is_independent or not joint.is_orthonormal:
            return None
        counts = [len(nodes) for nodes, _ in atoms]
        if prod(counts) * max(response.n_outputs, response.n_inputs) > _MAX_VALUES:
            return None
        rows = np.arange(prod(counts))
        points = np.empty((len(rows), len(atoms)))
        masses = np.ones(len(rows))
        for i, (nodes, weights) in enumerate(atoms):
            rows, chosen = np.divmod(rows, len(nodes))
            points[:, i] = nodes[chosen]
            masses *= weights[chosen]
        values = response.representation.evaluator(len(points))(points)
        order = np.argsort(values, axis=0)
        padded = np.pad(masses[order], [(1, 1), (0, 0)])
        # Each side is summed from its own end, so that both tails keep their digits.
        onward = np.cumsum(padded[:0:-1], axis=0)[::-1]
        return cls(np.take_along_axis(values, order, axis=0), np.cumsum(padded[:-1], axis=0), onward)

    def quantiles(self, levels: Array) -> Array:
        """Return the least values (k, m) whose cumulative probabilities reach the levels."""
        ranks = [
            np.count_nonzero(self.before[1:] < level * (1 - _ROUNDING), axis=0)
            if level < 0.5
            else np.count_nonzero(self.onward[1:] > (1 - level) * (1 + _ROUNDING) + _NEAR_ONE, axis=0)
            for level in levels
        ]
        return np.take_along_axis(self.values, np.array(ranks, dtype=int).reshape(-1, self.values.shape[1]), axis=0)

    def probabilities(self, thresholds: Array) -> tuple[Array, Array]:
        """Return P(Y <= t) and P(Y > t) for thresholds (k, m)."""
        columns = zip(self.values.T, thresholds.T, strict=True)
        ranks = np.transpose([np.searchsorted(values, limits, side="right") for values, limits in columns])
        below = np.take_along_axis(self.before, ranks, axis=0)
        above = np.take_along_axis(self.onward, ranks, axis=0)
        return np.where(below < above, below, 1 - above), np.where(below < above, 1 - below, above)
