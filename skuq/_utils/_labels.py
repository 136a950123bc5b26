"""The labels of a factor, and the numbers that stand for them in an array."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np

from skuq._utils._typing import Array
from skuq._utils._validation import listing

if TYPE_CHECKING:  # workers import this module, and seldom need pandas
    import pandas as pd

Label = str | int | float | bool

_HASH_BYTES = 6  # a double holds so many exactly, and two labels of a factor will not share them


@dataclass(frozen=True)
class Codebook:
    """A factor's labels, each with its code."""

    labels: tuple[Label, ...]
    codes: tuple[float, ...]

    @classmethod
    def by_position(cls, labels: Sequence[Label]) -> "Codebook":
        """Let a label that reads as a number stand for itself, and count the others from 0, past those numbers."""
        numbers = [as_number(label) for label in labels]
        free = (float(code) for code in count() if code not in numbers)
        return cls(tuple(labels), tuple(next(free) if number is None else number for number in numbers))

    @classmethod
    def by_content(cls, labels: Sequence[Label]) -> "Codebook":
        """Give each label a code that does not depend on the others, so that a stored run keeps its meaning."""
        return cls(tuple(labels), tuple(map(_content_code, labels)))

    def encode(self, cells: Iterable[Any], name: str) -> Array:
        """Return the codes (n,) of labels, or of the codes themselves. A missing cell becomes NaN."""
        import pandas as pd

        positions, distinct = pd.factorize(pd.Series(cells))
        known: dict[Any, float] = {code: code for code in self.codes}
        known |= dict(zip(map(_plain, self.labels), self.codes, strict=True))
        known |= dict(zip(self.labels, self.codes, strict=True))
        codes = [known.get(cell, known.get(_plain(cell))) for cell in distinct]
        if unknown := [cell for cell, code in zip(distinct, codes, strict=True) if code is None]:
            raise ValueError(f"Input {name!r} has no level {listing(unknown)}; its levels are {listing(self.labels)}.")
        return np.array([*codes, np.nan])[positions]

    def decode(self, codes: Array) -> list[Any]:
        """Return the label of each code."""
        labels = dict(zip(self.codes, self.labels, strict=True))
        return [labels.get(code, code) for code in codes.tolist()]


Factors = Mapping[int, Codebook]  # by the position of their columns


class LabelledNames(tuple[str, ...]):
    """The names of inputs among which there are `factors`. They carry the labels to wherever a model is run."""

    factors: Factors


def with_factors(names: Sequence[str], factors: Factors) -> tuple[str, ...]:
    """Attach any factors to their inputs' names."""
    if not factors:
        return tuple(names)
    labelled = LabelledNames(names)
    labelled.factors = factors
    return labelled


def factors_of(names: Sequence[str] | None) -> Factors:
    """Undo `with_factors`."""
    return getattr(names, "factors", {})


def joined_names(first: Sequence[str], second: Sequence[str]) -> tuple[str, ...]:
    """Join two lists of names, with their factors."""
    shifted = {len(first) + i: levels for i, levels in factors_of(second).items()}
    return with_factors([*first, *second], {**factors_of(first), **shifted})


def refuse_factors(names: Sequence[str], method: str, advice: str) -> None:
    """Stop a method that would take a factor's levels for points on a line."""
    if factors := factors_of(names):
        raise ValueError(f"{method} cannot take the categorical input {names[min(factors)]!r}. {advice}")


def labelled_frame(X: Array, names: Sequence[str]) -> "pd.DataFrame":
    """Tabulate points (n, d), with labels in place of codes."""
    import pandas as pd

    frame = pd.DataFrame(X, columns=list(names))
    for i, levels in factors_of(names).items():
        frame.isetitem(i, levels.decode(X[:, i]))
    return frame


def labelled_point(x: Array, names: Sequence[str]) -> dict[str, Any]:
    """Return one point (d,) by name, with labels in place of codes."""
    point = dict(zip(names, x.tolist(), strict=True))
    return point | {names[i]: levels.decode(x[[i]])[0] for i, levels in factors_of(names).items()}


def recoded(X: Array, old: Sequence[str], new: Sequence[str]) -> Array:
    """Turn the codes in X (..., d) from those of one list of names to those of another with the same labels."""
    X = X.copy()
    for i, levels in factors_of(old).items():
        codes = factors_of(new)[i].encode(levels.decode(X[..., i].ravel()), new[i])
        X[..., i] = codes.reshape(X.shape[:-1])
    return X


def as_number(label: Any) -> float | None:
    """Return the finite number that a label is, or spells."""
    with suppress(TypeError, ValueError):
        if np.isfinite(float(label)):
            return float(label)
    return None


def _plain(cell: Any) -> Any:
    """Forgive a cell its outer spaces, and its being a number as text."""
    number = as_number(cell)
    return cell.strip() if number is None and isinstance(cell, str) else number


def _content_code(label: Label) -> float:
    number = as_number(label)
    if number is None:
        return float(int.from_bytes(hashlib.sha256(str(label).encode()).digest()[:_HASH_BYTES], "little"))
    return number
