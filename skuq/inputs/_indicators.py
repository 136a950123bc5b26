"""Inputs with each factor replaced by columns of zeros and ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skuq._utils._typing import Array
from skuq.inputs._joint import Joint
from skuq.inputs._nataf import Nataf
from skuq.inputs._univariate._discrete import Discrete


@dataclass(frozen=True, eq=False)
class Indicators:
    """The other inputs of `original`, and after them one indicator for each level but the first of each factor."""

    original: Joint

    @cached_property
    def plain(self) -> list[int]:
        """The positions of the inputs that are no factors."""
        return [i for i in range(len(self.original.names)) if i not in self.original.factors]

    @cached_property
    def owners(self) -> list[int]:
        """The input that each column comes from."""
        return self.plain + [i for i, factor in self.original.factors.items() for _ in factor.labels[1:]]

    @cached_property
    def joint(self) -> Joint:
        """The columns' distribution. It takes the indicators as independent, so it serves a fit and no statistic."""
        return self.original.subset(self.plain).followed_by(self._coins) if self.plain else self._coins

    def physical(self, X: Array) -> Array:
        """Map the original's physical points to those of `joint`."""
        return np.hstack([X[:, self.plain], self._zeros_and_ones({i: X[:, i] for i in self.original.factors})])

    def standard(self, points: Array) -> Array:
        """Map the original's standard points to those of `joint`."""
        codes = {i: factor.from_standard(points[:, i]) for i, factor in self.original.factors.items()}
        return np.hstack([points[:, self.plain], self._coins.to_standard(self._zeros_and_ones(codes))])

    def _zeros_and_ones(self, codes: dict[int, Array]) -> Array:
        columns = [codes[i][:, None] == factor.values[1:] for i, factor in self.original.factors.items()]
        return np.hstack(columns, dtype=float)

    @cached_property
    def _coins(self) -> Nataf:
        names = []
        marginals = []
        for i, factor in self.original.factors.items():
            for label, probability in zip(factor.labels[1:], factor.probabilities[1:], strict=True):
                names.append(f"{self.original.names[i]} = {label}")
                marginals.append(Discrete(np.array([0.0, 1.0]), np.array([1 - probability, probability])))
        return Nataf(tuple(names), tuple(marginals), ("native",) * len(names))
