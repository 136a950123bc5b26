"""The numbers of a report, each with its interval."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skuq._fitting import FitResult
from skuq._utils._groups import members_by_group
from skuq._utils._outputs import is_constant, output_coordinates, output_position, output_shape
from skuq._utils._typing import Array
from skuq._utils._warnings import SkuqWarning, silenced, warn
from skuq.inputs import Inputs, joint_of
from skuq.statistics import (
    Response,
    conditional_variances,
    grouped,
    interval_from_trials,
    mean_and_variance,
    quantiles,
    sampled_moments,
)
from skuq.surrogates import Doubts, Surrogate, get_result

LEVELS = (0.01, 0.05, 0.5, 0.95, 0.99)

# A report shows three digits, so its samples are smaller than the library's; more so where the fit has fewer.
_PRECISE_FIT = 1e-4
_PRECISE_THINNING = 2
_THINNING = 8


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
    labels = _labels(result.output_names)
    positions = [output_position(own, result.output_names) for own in outputs] if outputs else list(range(len(labels)))
    groups = input_groups(result.inputs)
    owners = np.empty(len(result.inputs), dtype=int)
    for number, members in enumerate(groups.values()):
        owners[members] = number
    table = with_intervals(surrogate, partial(_statistics, positions=positions, owners=owners), confidence)

    found = []
    for j, column in zip(positions, table.swapaxes(0, 1), strict=True):
        estimates = iter([Estimate(*numbers) for numbers in column.tolist()])
        mean = next(estimates)
        std = Estimate(*np.maximum(next(estimates), 0).tolist())
        quantiles = {level: next(estimates) for level in LEVELS}
        first = {name: _as_share(next(estimates)) for name in groups}
        total = {name: _as_share(next(estimates)) for name in groups}
        ranked = sorted(groups, key=lambda name: -np.nan_to_num(max(first[name].value, total[name].value)))
        first, total = ({name: shares[name] for name in ranked} for shares in (first, total))
        found.append(OutputFindings(labels[j], j, mean, std, quantiles, first, total, float(result.error.relative[j])))
        _warn_if_doubtful(found[-1], result)
    return found


def _statistics(response: Response, positions: list[int], owners: Array) -> Array:
    """Return a column for each output: its mean, deviation, quantiles, and first-order and total indices."""
    if response.trial or response.integrals is not None:
        mean, variance = (own[positions] for own in mean_and_variance(response))
    if response.trial:
        levels = quantiles(response, np.array(LEVELS), response.n_samples, seed=0)[:, positions]
    else:  # one sample serves both, as a costly surrogate would take a minute for each
        sample = np.concatenate([block[:, positions] for block in response.stream(response.n_samples, seed=0)])
        if response.integrals is None:
            mean, variance, _, _ = sampled_moments([sample])
        levels = np.quantile(sample, LEVELS, axis=0, method="inverted_cdf")
    variances = grouped(conditional_variances(response), owners)
    scale = np.where(is_constant(mean, variance), np.nan, variances.variance[positions])
    shares = np.vstack([variances.first_order(), variances.total_order()])[:, positions] / scale
    return np.vstack([mean, np.sqrt(np.maximum(variance, 0)), levels, shares])


def _warn_if_doubtful(output: OutputFindings, result: FitResult) -> None:
    """Tell what no interval shows: that a variance is zero, may not exist, or is partly missed."""
    doubts = ["It is constant, so no input has a share in its variance."] * output.is_constant
    with recorded_warnings(doubts):
        Doubts(result, slice(output.position, output.position + 1), is_aimed=False).of_indices("sensitivities")
    for doubt in doubts:
        warn(f"Output {output.name!r}: {doubt}")


def input_groups(inputs: Inputs) -> dict[str, list[int]]:
    """Return the positions of each field's modes, and of each other input: a column may be named x[1] by chance."""
    groups: dict[str, list[int]] = {}
    for name, members in members_by_group(inputs.names).items():
        marginals = map(joint_of(inputs).marginal, members)
        is_field = all(own and own.kind == "normal" and own.moments == (0, 1) for own in marginals)
        groups |= {name: members} if is_field else {inputs.names[i]: [i] for i in members}
    return groups


def with_intervals(surrogate: Surrogate, statistic: Callable[[Response], Array], confidence: float) -> Array:
    """Return a statistic with a further axis for its value and its two ends, which are NaN if the fit has none."""
    result = get_result(surrogate)
    is_precise = bool(np.all(result.error.relative < _PRECISE_FIT))
    response = replace(result.response(), thinning=_PRECISE_THINNING if is_precise else _THINNING)
    value = statistic(response)
    trials = replace(result.trials(), response=response)
    try:
        with silenced():
            interval = interval_from_trials(value, statistic, trials, confidence, seed=0)
    except ValueError as error:
        warn(f"The results have no intervals. {error}")
        return np.stack(np.broadcast_arrays(value, np.nan, np.nan), axis=-1)
    return np.stack([value, interval.low, interval.high], axis=-1)


def _as_share(estimate: Estimate) -> Estimate:
    """Cut off what sampling adds beyond 0 and 1."""
    return Estimate(*np.clip(estimate, 0, 1).tolist())


def _labels(names: tuple[str, ...] | None) -> list[str]:
    coordinates = output_coordinates(names)
    if coordinates is not None and len(output_shape(names)) == 1:
        return [f"y at {coordinate}" for coordinate in coordinates]
    return list(names or ["y"])
