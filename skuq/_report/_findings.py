"""The numbers of a report, each with its interval."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from skuq._utils._groups import members_by_group
from skuq._utils._outputs import is_constant, output_coordinates, output_position, output_shape
from skuq._utils._typing import Array
from skuq._utils._warnings import SkuqWarning, warn
from skuq.inputs import Inputs, joint_of
from skuq.surrogates import Surrogate, get_result

LEVELS = (0.01, 0.05, 0.5, 0.95, 0.99)


class Estimate(NamedTuple):
    """A number and the ends of its interval, which are NaN if it has none."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class OutputFindings:
    """One output's statistics. Its indices are by input, from the largest down."""

    name: str
    position: int
    mean: Estimate
    std: Estimate
    quantiles: dict[float, Estimate]
    first_order: dict[str, Estimate]
    total_order: dict[str, Estimate]
    error_estimate: float

    @property
    def is_constant(self) -> bool:
        return bool(is_constant(np.array(self.mean.value), np.array(self.std.value**2)))


@dataclass(frozen=True)
class FailureFinding:
    """The probability that an output passes a limit. `converged` is None if no run was made to find it."""

    output: str
    tail: str
    threshold: float
    probability: Estimate
    converged: bool | None = None
    n_evaluations: int = 0


@dataclass(frozen=True)
class Origin:
    """What is known of the runs beyond the surrogate itself."""

    title: str = "Uncertainty report"
    source: str = ""
    units: dict[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Findings:
    """All that a report says."""

    surrogate: Surrogate
    outputs: list[OutputFindings]
    confidence: float
    warnings: list[str]
    origin: Origin
    failure: FailureFinding | None = None


@contextmanager
def recorded_warnings(texts: list[str]) -> Iterator[None]:
    """Add skuq's warnings to `texts`, once each, in place of showing them."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", SkuqWarning)
        show = warnings.showwarning

        def record(message: Warning | str, category: type[Warning], *where: Any) -> None:
            if not issubclass(category, SkuqWarning):
                show(message, category, *where)
            elif str(message) not in texts:
                texts.append(str(message))

        warnings.showwarning = record  # type: ignore[assignment]
        yield


def find(surrogate: Surrogate, outputs: Sequence[Any] | None, confidence: float) -> list[OutputFindings]:
    """Compute the statistics of some outputs, or of all. The modes of a random field count as one input."""
    result = get_result(surrogate)
    names = result.output_names
    all_names = _labels(names)
    positions = list(range(len(all_names))) if outputs is None else [output_position(own, names) for own in outputs]
    groups = input_groups(result.inputs)

    def statistics(fit: Surrogate) -> Array:
        """Return a row for each output: the quantiles, the mean, the deviation and the two kinds of index."""
        indices = fit.sobol_indices()
        columns = [fit.mean(), fit.std()]
        for shares, total in [(indices.first_order, False), (indices.total_order, True)]:
            for members in groups.values():
                columns.append(shares[..., members[0]] if len(members) == 1 else indices.group(members, total=total))
        quantiles = [fit.quantile(LEVELS, output=names and names[j]) for j in positions]
        return np.hstack([quantiles, np.reshape(columns, (len(columns), -1)).T[positions]])

    found = []
    for j, row in zip(positions, with_intervals(surrogate, statistics, confidence), strict=True):
        estimates = iter([Estimate(*numbers) for numbers in row.tolist()])
        quantiles = {level: next(estimates) for level in LEVELS}
        mean = next(estimates)
        std = next(estimates)
        first = {name: _as_share(next(estimates)) for name in groups}
        total = {name: _as_share(next(estimates)) for name in groups}
        ranked = sorted(groups, key=lambda name: -np.nan_to_num(max(first[name].value, total[name].value)))
        first, total = ({name: shares[name] for name in ranked} for shares in (first, total))
        error = float(result.error.relative[j])
        found.append(OutputFindings(all_names[j], j, mean, std, quantiles, first, total, error))
    return found


def input_groups(inputs: Inputs) -> dict[str, list[int]]:
    """Return the positions of each field's modes, and of each other input: a column may be named x[1] by chance."""
    groups = {}
    for name, members in members_by_group(inputs.names).items():
        marginals = map(joint_of(inputs).marginal, members)
        is_field = all(own and own.kind == "normal" and own.moments == (0, 1) for own in marginals)
        groups |= {name: members} if is_field else {inputs.names[i]: [i] for i in members}
    return groups


def with_intervals(surrogate: Surrogate, statistic: Any, confidence: float) -> Array:
    """Return a statistic with a further axis for its value and its two ends, which are NaN if the fit has none."""
    try:
        interval = surrogate.confidence_interval(statistic, confidence=confidence)
    except ValueError as error:
        value = statistic(surrogate)
        warn(f"The results have no intervals. {error}")
        return np.stack(np.broadcast_arrays(value, np.nan, np.nan), axis=-1)
    return np.stack([interval.estimate, interval.low, interval.high], axis=-1)


def _as_share(estimate: Estimate) -> Estimate:
    """Cut off what sampling adds beyond 0 and 1."""
    return Estimate(*np.clip(estimate, 0, 1).tolist())


def _labels(names: tuple[str, ...] | None) -> list[str]:
    coordinates = output_coordinates(names)
    if coordinates is not None and len(output_shape(names)) == 1:
        return [f"y at {coordinate}" for coordinate in coordinates]
    return list(names or ["y"])
