"""How measures combine into sums and constraints."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real
from typing import Any

from skuq._systems._jets import JetSource
from skuq._utils._typing import Array
from skuq._utils._validation import check_between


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
    def _jet(self, point: JetSource) -> Array:
        """Return the value, followed by its derivatives in the parameters if the point wants them."""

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
        left = as_sum(self)
        right = as_sum(other) if isinstance(other, Measure) else Sum((), check_between("A constant term", other))
        return Sum(left.terms + right.terms, left.constant + right.constant)

    def __mul__(self, factor: float) -> "Measure":
        if not isinstance(factor, Real):
            return NotImplemented
        scale = check_between("A measure's factor", factor)
        total = as_sum(self)
        terms = tuple((scale * weight, term) for weight, term in total.terms)
        return Sum(terms, scale * total.constant)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Measure":
        return self * -1

    def __sub__(self, other: "float | Measure") -> "Measure":
        return self + -other

    def __rsub__(self, other: float) -> "Measure":
        return -self + other

    def __truediv__(self, divisor: float) -> "Measure":
        if isinstance(divisor, Measure):
            raise TypeError("Measures cannot be divided. Bound a ratio as in Std('y') <= 0.1 * Mean('y').")
        if not isinstance(divisor, Real):
            return NotImplemented
        return self * (1 / divisor)

    def _compare(self, relation: str, other: "float | Measure") -> "Constraint":
        if isinstance(other, Measure):
            return Constraint(self - other, relation, 0.0)
        return Constraint(self, relation, check_between("A constraint's bound", other))


@dataclass(frozen=True, repr=False)
class Sum(Measure):
    """Weighted measures, none of them a sum, and a constant."""

    terms: tuple[tuple[float, Measure], ...]
    constant: float = 0.0

    def _jet(self, point: JetSource) -> Array:
        jets = (weight * term._jet(point) for weight, term in self.terms)
        return sum(jets, start=point.constant(self.constant))

    def __repr__(self) -> str:
        parts = []
        for weight, term in self.terms:
            factor = "" if abs(weight) == 1 else f"{abs(weight):g} * "
            parts.append(f"{_sign(weight)}{factor}{term!r}")
        if self.constant:
            parts.append(f"{_sign(self.constant)}{abs(self.constant):g}")
        text = "".join(parts)
        if text.startswith(" - "):
            return "-" + text.removeprefix(" - ")
        return text.removeprefix(" + ")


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

    def __bool__(self) -> bool:
        # Python would silently keep only half of `low <= measure <= high`.
        raise TypeError("A constraint is neither true nor false. Give a range as two constraints, in a list.")

    def __repr__(self) -> str:
        return f"{self.measure!r} {self.relation} {self.bound:g}"


def as_sum(measure: Measure) -> Sum:
    """Return any measure as a sum, whose terms can be looked through."""
    return measure if isinstance(measure, Sum) else Sum(((1.0, measure),))


def violation(constraint: Constraint, value: float) -> float:
    """Return how far a value of a constraint's measure is from meeting it; zero if it does."""
    excess = value - constraint.bound
    if constraint.relation == "==":
        return abs(excess)
    return max(excess if constraint.relation == "<=" else -excess, 0.0)


def _sign(number: float) -> str:
    return " - " if number < 0 else " + "
