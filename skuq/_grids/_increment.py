"""One step of an adaptive sparse grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skuq._grids._rules import Rule
from skuq._polynomials import MultiIndices, encode
from skuq._utils._typing import Array


@dataclass(frozen=True, eq=False)
class Increment:
    """What one level index adds to any grid that holds the levels below it. The cost does not depend on the grid.

    It is the tensor product of each variable's `Rule.difference`. `level` lists the (variable, level) pairs above
    level 0, by ascending variable.
    """

    rules: Sequence[Rule]
    level: tuple[tuple[int, int], ...]
    project: bool = False

    @cached_property
    def _differences(self) -> list[tuple[Array, Array]]:
        return [self.rules[dim].difference(level, self.project) for dim, level in self.level]

    @cached_property
    def keys(self) -> MultiIndices:
        """The nodes whose values it needs, old and new, named as in `Grid.keys`."""
        return self._product([keys for keys, _ in self._differences])

    @cached_property
    def terms(self) -> MultiIndices:
        """The terms that it changes, the constant first."""
        return self._product([np.arange(len(matrix)) for _, matrix in self._differences])

    def coefficients(self, values: Array) -> Array:
        """Return the change (n_terms, m) in the coefficients, from the values (n_keys, m)."""
        n_outputs = values.shape[1]
        # Each step transforms the leading axis and sends it to the back, so that the outputs end up in front.
        for _, matrix in self._differences:
            values = values.reshape(matrix.shape[1], -1).T @ matrix.T
        return values.reshape(n_outputs, -1).T

    def _product(self, labels: list[Array]) -> MultiIndices:
        """List in C order every way to pick one of its `labels` for each variable in `level`."""
        width = max(1, len(labels))
        codes = np.zeros([*map(len, labels), width], dtype=np.int64)
        for column, own_labels in enumerate(np.ix_(*labels)):
            dim, _ = self.level[column]
            codes[..., column] = encode(dim, own_labels)
        return MultiIndices.from_codes(codes.reshape(-1, width), len(self.rules))
