"""The findings in plain words."""

import math
from typing import NamedTuple

from skuq._report._findings import Estimate, FailureFinding, Findings, OutputFindings
from skuq.inputs import Marginal, joint_of, were_learnt
from skuq.surrogates import AutoSurrogate, get_result

_CLOSE_FIT = 0.01  # a squared error, over the variance, that moves the standard deviation by half a percent
_ROUGH_FIT = 0.1  # and one that moves it by five
_NARROW = 0.2  # the width of the standard deviation's interval, over that deviation
_FEWEST_RUNS = 20  # with fewer, a close fit may be luck
_LEADING_SHARE = 0.8  # inputs are named until they explain this much
_MOST_NAMED = 3
_IDLE = 0.01  # an input with less of the variance could be held fixed
_NOTABLE_INTERACTION = 0.1
_MOST_IDLE_NAMED = 6
_SPREAD_DIGITS = 3  # of the standard deviation, which every other value of that output is rounded to match
_MOST_DIGITS = 12
_CONSTANT_DIGITS = 6
_PLAIN_RANGE = (1e-3, 1e7)  # sizes that are written without an exponent
_FAMILIES = {
    "expon": "exponential",
    "gumbel_l": "Gumbel (of minima)",
    "gumbel_r": "Gumbel",
    "triang": "triangular",
    "truncnorm": "truncated normal",
    "weibull_min": "Weibull",
}
_METHODS = {"chaos": "polynomial chaos", "kriging": "kriging", "trees": "boosted trees"}


class Trust(NamedTuple):
    """How far to trust an output's results: a `grade` of good, fair, poor or unknown, and why."""

    grade: str
    headline: str
    reason: str


def number(value: float, spread: float = 0.0) -> str:
    """Write a value with the digits that matter beside its `spread`."""
    if not math.isfinite(value):
        return "\N{EN DASH}"
    if not 0 < spread < math.inf:
        return f"{value:,.{_CONSTANT_DIGITS}g}"
    decimals = _SPREAD_DIGITS - 1 - math.floor(math.log10(spread))
    value = round(value, decimals) + 0.0  # which turns -0.0 into 0.0
    if _PLAIN_RANGE[0] <= max(abs(value), spread) < _PLAIN_RANGE[1] and decimals < _MOST_DIGITS:
        return f"{value:,.{max(decimals, 0)}f}"
    return f"{value:.{min(decimals + math.floor(math.log10(abs(value))), _MOST_DIGITS)}e}" if value else "0"


def percent(share: float) -> str:
    """Write a share, never rounding a small one to nothing."""
    if not math.isfinite(share):
        return "\N{EN DASH}"
    return "<0.1%" if share < 0.001 else f"{share:.1%}" if share < 0.0995 else f"{share:.0%}"


def span(estimate: Estimate, spread: float | None = None) -> str:
    """Write an interval of values or, with no `spread`, of shares."""
    if not math.isfinite(estimate.low + estimate.high):
        return "\N{EN DASH}"
    low, high = (percent(end) if spread is None else number(end, spread) for end in estimate[1:])
    return f"{low} to {high}" if low != high else "within rounding"


def spread_of(output: OutputFindings) -> float:
    """Return the size to which an output's values are rounded."""
    return 0.0 if output.is_constant else output.std.value


def sentences(findings: Findings, output: OutputFindings) -> list[str]:
    """Say how large an output is, how much it varies, and why."""
    unit = f" {unit}" if (unit := findings.origin.units.get(output.name)) else ""

    def amount(estimate: Estimate) -> str:
        return number(estimate.value, spread_of(output)) + unit

    failure = findings.failure
    first = [_failure(failure, unit, findings.confidence)] if failure and failure.output == output.name else []
    if output.is_constant:
        return [*first, f"{output.name} is {amount(output.mean)} whatever the inputs are."]
    return [
        *first,
        f"{output.name} averages {amount(output.mean)}, with a standard deviation of {amount(output.std)}. "
        f"In nine cases of ten it lies between {amount(output.quantiles[0.05])} and {amount(output.quantiles[0.95])}.",
        _causes(output, joint_of(findings.surrogate.inputs_).is_independent),
    ]


def _causes(output: OutputFindings, are_independent: bool) -> str:
    leading: dict[str, float] = {}
    for name, share in sorted(output.first_order.items(), key=lambda item: -item[1].value)[:_MOST_NAMED]:
        if share.value >= _IDLE and (sum(leading.values()) < _LEADING_SHARE or not are_independent):
            leading[name] = share.value
    shares = _joined([f"{name} explains {percent(share)}" for name, share in leading.items()])
    text = f"Of its variance, {shares}." if leading else "No input explains much of its variance alone."
    together = 1 - sum(share.value for share in output.first_order.values())
    if not are_independent:
        text += " These shares overlap, because the inputs depend on each other."
    elif together > _NOTABLE_INTERACTION:
        text += f" Inputs that act together cause {percent(together)}."
    idle = [
        name for name, total in output.total_order.items() if _is_idle(total) and _is_idle(output.first_order[name])
    ]
    if idle:
        names = _joined(idle) if len(idle) <= _MOST_IDLE_NAMED else f"{len(idle):,} of the inputs"
        text += f" It hardly depends on {names}."
    return text


def _is_idle(share: Estimate) -> bool:
    return share.value < _IDLE and not share.high > 2 * _IDLE


def _failure(failure: FailureFinding, unit: str, confidence: float) -> str:
    probability, low, high = failure.probability
    side = "above" if failure.tail == "upper" else "below"
    event = f"The probability that {failure.output} is {side} {failure.threshold:,.12g}{unit}"
    doubt = " This estimate has not converged." * (failure.converged is False)
    if probability == 0:
        return f"{event} is too small to be found.{doubt}"
    if low == 0 and probability == high:  # no failure was found, so there is only a bound
        return f"{event} is at most {high:.2g}.{doubt}"
    odds = f", or about 1 in {float(f'{1 / probability:.2g}'):,.12g}" * (probability < 1 / 2)
    interval = f" ({100 * confidence:g}% interval: {low:.3g} to {high:.3g})" * math.isfinite(low + high)
    return f"{event} is {probability:.3g}{odds}{interval}.{doubt}"


def trust_in(findings: Findings, output: OutputFindings) -> Trust:
    """Grade a fit by its error, and never give the best grade beside a warning."""
    error = output.error_estimate
    if output.is_constant:
        return Trust("unknown", "Check that this is intended.", "Nothing in the runs makes this output vary.")
    if not math.isfinite(error):
        return Trust("unknown", "The accuracy is unknown.", "Nothing has measured this surrogate's error.")
    is_measured = get_result(findings.surrogate).error.is_validated
    miss = percent(math.sqrt(error)).replace("<", "under ")
    how = (
        "On runs that it had not seen, the surrogate" if is_measured else "By its own untested estimate, the surrogate"
    )
    reason = f"{how} is typically off by {miss} of the standard deviation."
    if error > _ROUGH_FIT:
        return Trust("poor", "Do not rely on these numbers.", reason)
    if findings.warnings:
        return Trust("fair", "Read the warnings before you use these numbers.", reason)
    is_narrow = output.std.high - output.std.low < _NARROW * output.std.value
    if error > _CLOSE_FIT or not (is_measured and is_narrow) or findings.surrogate.n_evaluations_ < _FEWEST_RUNS:
        return Trust("fair", "Take these numbers as approximate.", reason + " Go by their intervals.")
    assumed = "the table's rows are typical" if were_learnt(findings.surrogate.inputs_) else "the inputs are as stated"
    return Trust("good", f"These numbers can be trusted, if {assumed}.", reason)


def method_of(findings: Findings) -> str:
    """Name the surrogate, and what an automatic one chose."""
    surrogate = findings.surrogate
    if not isinstance(surrogate, AutoSurrogate):
        return type(surrogate).__name__
    weights = surrogate.leaderboard_.groupby("candidate")["weight"].sum().sort_values(ascending=False)
    return f"AutoSurrogate, which chose {_joined([_METHODS.get(name, name) for name in weights[weights > 0].index])}"


def distribution_of(marginal: Marginal) -> str:
    """Name an input's distribution, with its bounds."""
    if marginal.kind == "fixed":
        return "fixed"
    name = marginal.kind
    if marginal.table_size:
        name = "as in the table"
    elif name == "continuous":
        scipy_name = repr(marginal).partition("(")[0]
        name = _FAMILIES.get(scipy_name, scipy_name if scipy_name.isidentifier() else name)
    low, high = marginal.support
    return f"{name}, from {number(low)} to {number(high)}" if math.isfinite(high - low) else name


def _joined(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
