"""How measures combine into sums and constraints."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from skuq._utils._typing import Array
from skuq._utils._validation import check_between

if TYPE_CHECKING:
    from skuq._systems._analysis import AnalysisPoint


class Measure(ABC):
    """A number that describes a system's response at given parameters.

    Measures add, subtract, scale and negate. ``>=``, ``<=`` and :meth:`equals` make a :class:`Constraint`.

    Examples
    --------
    >>> from skuq.ouu import Mean, Std
    >>> Mean("stress") + 3 * Std("stress") <= 250
    Mean('stress') + 3 * Std('stress') <= 250
    """

    __array_ufunc__ = None  # so that a NumPy number on the left defers to the methods here

    @abstractmethod
    def _jet(self, site: "AnalysisPoint") -> Array:
        """Return the value, followed by its derivatives in the parameters if the site has them."""

    @property
    def _sum(self) -> "Sum":
        return Sum(((1.0, self),))

    def equals(self, other: "float | Measure") -> "Constraint":
        """Return the constraint that this measure equals a number, or another measure."""
        return self._compare("==", other)

    def __le__(self, other: "float | Measure") -> "Constraint":
        return self._compare("<=", other)

    def __ge__(self, other: "float | Measure") -> "Constraint":
        return self._compare(">=", other)

    def __lt__(self, other: Any) -> "Constraint":
        raise TypeError("A constraint cannot be strict; use <= or >=.")

    __gt__ = __lt__

    def __add__(self, other: "float | Measure") -> "Measure":
        if not isinstance(other, Measure | Real):
            return NotImplemented
        added = other._sum if isinstance(other, Measure) else Sum((), check_between("A constant term", other))
        return Sum(self._sum.terms + added.terms, self._sum.constant + added.constant)

    def __mul__(self, factor: float) -> "Measure":
        if not isinstance(factor, Real):
            return NotImplemented
        scale = check_between("A measure's factor", factor)
        return Sum(tuple((scale * weight, term) for weight, term in self._sum.terms), scale * self._sum.constant)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Measure":
        return self * -1

    def __sub__(self, other: "float | Measure") -> "Measure":
        return self + -other

    def __rsub__(self, other: float) -> "Measure":
        return -self + other

    def __truediv__(self, divisor: float) -> "Measure":
        if isinstance(divisor, Measure):
            raise TypeError("Measures cannot be divided. Bound a ratio as in Std('y') <= 0.1 * Mean('y').")
        return self * (1 / divisor) if isinstance(divisor, Real) else NotImplemented

    def _compare(self, relation: str, other: "float | Measure") -> "Constraint":
        if isinstance(other, Measure):
            return Constraint(self - other, relation, 0.0)
        return Constraint(self, relation, check_between("A constraint's bound", other))


@dataclass(frozen=True, repr=False)
class Sum(Measure):
    """Weighted measures, none of them a sum, and a constant."""

    terms: tuple[tuple[float, Measure], ...]
    constant: float = 0.0

    @property
    def _sum(self) -> "Sum":
        return self

    def _jet(self, site: "AnalysisPoint") -> Array:
        constant = np.r_[self.constant, np.zeros(len(site.s) if site.derivatives else 0)]
        return sum((weight * term._jet(site) for weight, term in self.terms), start=constant)

    def __repr__(self) -> str:
        parts = [(w, repr(term) if abs(w) == 1 else f"{abs(w):g} * {term!r}") for w, term in self.terms]
        parts += [(self.constant, f"{abs(self.constant):g}")] if self.constant else []
        text = "".join(f" {'-' if weight < 0 else '+'} {part}" for weight, part in parts)
        return text[3:] if text[1] == "+" else f"-{text[3:]}"


@dataclass(frozen=True, repr=False)
class Constraint:
    """A bound on a measure, made by ``measure >= bound``, ``measure <= bound`` or ``measure.equals(bound)``.

    Attributes
    ----------
    measure : Measure
    relation : {">=", "<=", "=="}
    bound : float

    Examples
    --------
    >>> from skuq.ouu import Mean
    >>> constraint = Mean("gap").equals(0.2)
    >>> constraint.measure, constraint.relation, constraint.bound
    (Mean('gap'), '==', 0.2)
    """

    measure: Measure
    relation: str
    bound: float

    def _violation(self, value: float) -> float:
        excess = value - self.bound
        return max({"<=": excess, ">=": -excess, "==": abs(excess)}[self.relation], 0.0)

    def __bool__(self) -> bool:
        # Python would silently keep only half of `low <= measure <= high`.
        raise TypeError("A constraint is neither true nor false. Give a range as two constraints, in a list.")

    def __repr__(self) -> str:
        return f"{self.measure!r} {self.relation} {self.bound:g}"
