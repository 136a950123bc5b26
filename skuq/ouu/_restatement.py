"""A user's objective and constraints, restated in forms that have the same optimum and are easier to search.

A probability is flat wherever failure is all but impossible or all but certain, which leaves a search no slope.
"""

from skuq._systems import LEAST_PROBABILITY, Constraint, Measure, Probability, ProbabilityScore, Quantile, as_sum

_REVERSED = {"<=": ">=", ">=": "<=", "==": "=="}


def as_score(objective: Measure) -> Measure:
    """Restate an objective that is a multiple of one probability as a normal score. Return any other as it is."""
    lone = lone_probability(objective)
    if lone is None:
        return objective
    weight, term = lone
    tail = "lower" if _rises_with_lower_tail(weight, term) else "upper"
    return ProbabilityScore(term.output, term.threshold, tail=tail)


def as_quantile(constraint: Constraint) -> Constraint:
    """Restate a bound on one probability as a bound on a quantile. Return any other constraint as it is."""
    lone = lone_probability(constraint.measure)
    if lone is None:
        return constraint
    weight, term = lone
    probability = (constraint.bound - as_sum(constraint.measure).constant) / weight
    if not LEAST_PROBABILITY < probability < 1 - LEAST_PROBABILITY:
        raise ValueError(f"The probability in {constraint!r} must be bounded between 1e-12 and 1 - 1e-12.")
    level = probability if term.tail == "lower" else 1 - probability
    # P(y <= threshold) is at most p exactly if the p-quantile is at least the threshold.
    relation = _REVERSED[constraint.relation] if _rises_with_lower_tail(weight, term) else constraint.relation
    return Constraint(Quantile(term.output, level), relation, term.threshold)


def standard_form(constraint: Constraint) -> Measure:
    """Return the measure c for which a constraint reads c <= 0, or c = 0."""
    if constraint.relation == ">=":
        return constraint.bound - constraint.measure
    return constraint.measure - constraint.bound


def lone_probability(measure: Measure) -> tuple[float, Probability] | None:
    """Return the weight and the term of a measure that is a multiple of one probability, plus any constant."""
    (weight, term), *others = as_sum(measure).terms
    if others or not weight or not isinstance(term, Probability):
        return None
    return weight, term


def _rises_with_lower_tail(weight: float, term: Probability) -> bool:
    """Say whether a weighted probability grows with P(y <= threshold), and not with its complement."""
    return (term.tail == "lower") == (weight > 0)
