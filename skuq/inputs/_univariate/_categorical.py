"""An input whose values are labels, with no order and no distances."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skuq._polynomials import Family, Stieltjes
from skuq._utils._labels import Codebook, Label
from skuq._utils._typing import Array
from skuq._utils._validation import listing
from skuq.inputs._univariate._discrete import Discrete, nearest_among

MOST_LEVELS = 100  # each level has to be learnt from runs of its own; a column with more is seldom a factor
_TOTAL_TOLERANCE = 1e-6  # forgives rounding in computed probabilities, and no forgotten level


class Categorical:
    """An input that takes one of some labels, such as a material's grade.

    A DataFrame, and a model that is called by keywords, by frame or as a program, has the labels themselves. An array
    has a number for each: the label if it is a number, or else its position among the others, counted from 0.

    Parameters
    ----------
    levels : dict or list
        The probability of each label, or a list of equally likely ones. Labels are strings, numbers or Booleans.

    Attributes
    ----------
    labels : tuple
    probabilities : tuple of float

    Examples
    --------
    >>> from skuq import Categorical, Inputs
    >>> inputs = Inputs({"grade": Categorical({"S235": 0.7, "S355": 0.3})})
    >>> inputs.sample(4, random_state=0, as_frame=True).grade.tolist()
    ['S235', 'S235', 'S355', 'S235']
    """

    def __init__(self, levels: Mapping[Any, float] | Iterable[Any]) -> None:
        if isinstance(levels, pd.Series):  # such as `value_counts(normalize=True)`
            levels = levels.to_dict() if levels.dtype.kind == "f" else levels.tolist()
        if isinstance(levels, str | set | frozenset) or not isinstance(levels, Iterable):
            raise TypeError(f"levels must be a list of labels, or a dict of their probabilities; got {levels!r}.")
        self.labels = _check_labels(list(levels))
        equal = [1 / len(self.labels)] * len(self.labels)
        self.probabilities = _check_probabilities(levels) if isinstance(levels, Mapping) else tuple(equal)

    def __repr__(self) -> str:
        return f"Categorical({dict(zip(self.labels, self.probabilities, strict=True))})"


def _check_labels(given: list[Any]) -> tuple[Label, ...]:
    labels = [label.item() if isinstance(label, np.generic) else label for label in given]
    if not 0 < len(labels) <= MOST_LEVELS:
        raise ValueError(f"A Categorical takes from 1 to {MOST_LEVELS} labels; got {len(labels):,}.")
    for label in labels:
        if not (type(label) is str or (type(label) in (int, float, bool) and np.isfinite(label))):
            raise TypeError(f"A label must be a string, a finite number or a Boolean; got {label!r}.")
    if len(set(labels)) < len(labels) or len(set(Codebook.by_position(labels).codes)) < len(labels):
        raise ValueError(f"The labels must be distinct; got {listing(labels)}.")
    return tuple(labels)


def _check_probabilities(levels: Mapping[Any, Any]) -> tuple[float, ...]:
    for label, probability in levels.items():
        if not (isinstance(probability, Real) and float(probability) > 0):
            raise ValueError(f"The probability of {label!r} must be a number above 0; got {probability!r}.")
    total = sum(levels.values())
    if abs(total - 1) > _TOTAL_TOLERANCE:
        raise ValueError(f"The probabilities of {listing(list(levels))} must sum to 1; they sum to {total:.7g}.")
    return tuple(float(probability / total) for probability in levels.values())


@dataclass(frozen=True, eq=False)
class Factor(Discrete):
    """The marginal of a `Categorical`. Its `values` are the codes of its `labels`, and need not ascend.

    The levels are put on a line, in the order of these fields, where the polynomials above the constant are a full
    set of orthonormal contrasts. Every one of them counts as being of degree 1.
    """

    labels: tuple[Label, ...]

    @classmethod
    def of(cls, categorical: Categorical) -> "Factor":
        """Put the likeliest level first, so that the order in which they were listed only settles ties."""
        codes = Codebook.by_position(categorical.labels).codes
        listed = cls(np.array(codes), np.array(categorical.probabilities), categorical.labels)
        return listed._reordered(np.argsort(-listed.probabilities, kind="stable"))

    @classmethod
    def learn(cls, levels: Codebook, codes: Array, weights: Array) -> "Factor":
        """Give the levels their shares of a column's weight. Those that have none are left out."""
        shares = np.array([weights[codes == code].sum() for code in levels.codes]) / weights.sum()
        return cls(np.array(levels.codes), shares, levels.labels)._reordered(np.flatnonzero(shares))

    def in_order_of_appearance(self, codes: Array) -> "Factor":
        """Order the levels as a column first shows them, which neither their labels nor their listing can change."""
        return self._reordered(pd.unique(np.r_[self.nearest(codes), np.arange(len(self.labels))]))

    def _reordered(self, order: Array) -> "Factor":
        labels = tuple(self.labels[i] for i in order)
        return Factor(self.values[order], self.probabilities[order], labels, n_rows=self.n_rows)

    def __repr__(self) -> str:
        shares = [f"{self.labels[i]!r}: {self.probabilities[i]:.3g}" for i in np.argsort(self.values)]
        return f"Categorical({{{', '.join(shares)}}})"

    @cached_property
    def levels(self) -> Codebook:
        """The labels and their codes, as they were listed."""
        order = np.argsort(self.values)
        return Codebook(tuple(self.labels[i] for i in order), tuple(self.values[order].tolist()))

    @property
    def support(self) -> tuple[float, float]:
        return float(self.values.min()), float(self.values.max())

    @property
    def placement(self) -> tuple[float, float]:
        return 0.0, np.inf  # so that a derivative along a factor is zero

    @property
    def standard_bounds(self) -> tuple[float, float]:
        return float(self._nodes[0]), float(self._nodes[-1])

    @cached_property
    def family(self) -> Family:
        return Stieltjes(self._nodes, self.probabilities, discrete=True)

    @cached_property
    def _nodes(self) -> Array:
        """Chebyshev's nodes with unit variance. On equal steps, polynomials of high degree would lose all digits."""
        n = len(self.values)
        return np.sqrt(2) * np.sin(np.pi * (np.arange(n) - (n - 1) / 2) / n)

    def nearest(self, x: Array) -> Array:
        order = np.argsort(self.values)
        return order[nearest_among(self.values[order], x)]

    def to_standard(self, x: Array) -> Array:
        return self._nodes[self.nearest(x)]

    def from_standard(self, t: Array) -> Array:
        return self.values[nearest_among(self._nodes, t)]
