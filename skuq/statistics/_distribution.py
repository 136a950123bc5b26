"""Quantiles, probabilities and the density of a response, by sampling it."""

from collections.abc import Iterator

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from skuq._normal_space import LEAST_SHARED, UpperTail, shared_tails
from skuq._utils._typing import Array
from skuq._utils._validation import blocks
from skuq.statistics._enumeration import Enumeration
from skuq.statistics._response import Response
from skuq.statistics._streaming import stream_quantiles

# A tail that holds too few of the plain samples is sampled on its own.
_TAIL_COUNT = 2000  # fewer samples leave an error above 2%
_FIELD_TAIL_COUNT = 8  # each output pays for the tail of its own quantile, so a field switches late
_SHARED_TAIL_COUNT = 100  # a field's probabilities share one sample of their tails; this many leave an error of 10%
_FEW_OUTPUTS = 16  # the tails of more would take many seconds
_TAIL_SEEDS = 100  # a tail seeds its batches one after another, so its replicates start this far apart
_WIDEST_TAIL = 0.05  # nearer the centre, importance sampling gains little
_TAIL_WORK = 10**6  # about how many points a tail takes, which decides whether to compile
_TRIAL_WORK = 2**12  # and how many one trial of an interval takes
_TRIAL_DENSITY_SAMPLES = 2**15  # a slope needs more

_GROUP_ELEMENTS = 2**23  # 64 MiB of floats
_FEW_THRESHOLDS = 16  # for more, one sort of a block is quicker than a pass for each

_N_DENSITY_KNOTS = 129  # about 0.06 apart in normal scores, the reach of the narrowest difference
_END_COUNT = 16  # samples beyond the last knot; with fewer, its place would be noise
_LEAST_SAMPLES = 4 * _END_COUNT  # so that the knots of a tiny sample still span the quartiles
_CENTRAL_REACH = 0.06  # half the width of a difference at the median, in normal scores
_REACH_GROWTH = 7  # the reach grows as exp(z ** 2 / 7), since samples are few in the tails


def quantiles(response: Response, levels: Array, n_samples: int, seed: int) -> Array:
    """Return the quantiles at k levels, (k, m)."""
    if trial := response.trial:
        return trial.comparison.quantiles(response.function(_TRIAL_WORK), trial.outputs, levels)
    if enumeration := Enumeration.of(response):
        return enumeration.quantiles(levels)
    beyond = np.minimum(levels, 1 - levels)
    is_far = beyond < _far_probability(response, n_samples)
    result = np.empty((len(levels), response.n_outputs))
    if not is_far.all():
        result[~is_far] = _order_statistics(response, levels[~is_far], n_samples, seed)
    for sign, is_on_side in ((-1, levels < 0.5), (1, levels > 0.5)):
        rows = np.flatnonzero(is_far & is_on_side)
        if not len(rows):
            continue
        for output in range(response.n_outputs):
            tail = upper_tail(response, output, sign, seed)
            result[rows, output] = [sign * tail.quantile(probability) for probability in beyond[rows]]
    order = np.argsort(levels)
    result[order] = np.maximum.accumulate(result[order])  # separate samples must not cross
    return result


def probabilities(response: Response, thresholds: Array, n_samples: int, seed: int) -> tuple[Array, Array]:
    """Return P(Y <= t) and P(Y > t) for thresholds (k, m), each accurate where it is small."""
    if trial := response.trial:
        return trial.comparison.probabilities(response.function(_TRIAL_WORK), trial.outputs, thresholds)
    if enumeration := Enumeration.of(response):
        return enumeration.probabilities(thresholds)
    counts = np.zeros(thresholds.shape)
    for y in response.stream(n_samples, seed):
        counts += _count_up_to(y, thresholds)
    below = counts / n_samples
    if response.n_outputs > _FEW_OUTPUTS:
        return _with_shared_tails(response, thresholds, below, n_samples, seed)
    above = 1 - below
    for sign, in_tail, complement in ((-1, below, above), (1, above, below)):
        is_far = (in_tail < _far_probability(response, n_samples)) & np.isfinite(thresholds)
        for output in np.flatnonzero(is_far.any(axis=0)).tolist():
            rows = np.flatnonzero(is_far[:, output])
            in_tail[rows, output] = _tail_probabilities(response, output, thresholds[rows, output], sign, seed)
            complement[rows, output] = 1 - in_tail[rows, output]
    return below, above


def _with_shared_tails(
    response: Response, thresholds: Array, below: Array, n_samples: int, seed: int
) -> tuple[Array, Array]:
    """Return P(Y <= t) and P(Y > t) of a field, given the plain sample's shares `below` (k, m)."""
    above = 1 - below
    is_far = np.minimum(below, above) < min(_SHARED_TAIL_COUNT / n_samples, _WIDEST_TAIL)
    rows, outputs = np.nonzero(is_far & np.isfinite(thresholds))
    if not len(rows):
        return below, above
    limits = thresholds[rows, outputs]
    is_lower = below[rows, outputs] < 0.5
    function = response.function(n_samples)
    signs = np.where(is_lower, -1, 1)
    # Y <= t includes t itself, which matters for a discrete response.
    edges = np.where(is_lower, np.nextafter(limits, np.inf), limits)

    def excess(U: Array) -> Array:
        values = function(U).take(outputs, axis=1)
        values -= edges
        values *= signs
        return values

    small, is_settled = shared_tails(excess, len(rows), response.n_inputs, seed + _TAIL_SEEDS * response.replicate)
    for event in np.flatnonzero(~is_settled):  # as where each output fails in a place of its own
        small[event] = _tail_probabilities(response, outputs[event], limits[[event]], signs[event], seed, rough=True)[0]
    small[small < LEAST_SHARED] = 0
    below[rows, outputs] = np.where(is_lower, small, 1 - small)
    above[rows, outputs] = np.where(is_lower, 1 - small, small)
    # Separate samples must not cross.
    order = np.argsort(thresholds, axis=0)
    np.put_along_axis(below, order, np.maximum.accumulate(np.take_along_axis(below, order, axis=0)), axis=0)
    np.put_along_axis(above, order, np.minimum.accumulate(np.take_along_axis(above, order, axis=0)), axis=0)
    return below, above


def density(response: Response, values: Array, n_samples: int, seed: int) -> Array:
    """Return the density at values (k, m), from the slope of the distribution's normal scores.

    Scores are nearly straight where the density is not, so a wide difference has little bias and little noise.
    """
    if response.trial:
        n_samples = min(n_samples, _TRIAL_DENSITY_SAMPLES)
    last_score = -special.ndtri(_END_COUNT / max(n_samples, _LEAST_SAMPLES))
    scores = np.linspace(-1, 1, _N_DENSITY_KNOTS) * last_score
    knots = _order_statistics(response, special.ndtr(scores), n_samples, seed)
    result = np.empty(values.shape)
    for output in range(response.n_outputs):
        result[:, output] = _density_from_knots(values[:, output], knots[:, output], scores)
    return result


def _density_from_knots(y: Array, knots: Array, scores: Array) -> Array:
    """Return phi(z) dz/dy at values y (k,), where the score z passes through the knots; zero outside them."""
    z = np.interp(y, knots, scores)
    reach = _CENTRAL_REACH * np.exp(z**2 / _REACH_GROWTH)
    low = np.maximum(z - reach, scores[0])
    high = np.minimum(z + reach, scores[-1])
    quantile = PchipInterpolator(scores, knots)  # monotone, so no density is negative
    with np.errstate(divide="ignore"):  # at an atom, the density is infinite
        slope = (high - low) / (quantile(high) - quantile(low))
    is_inside = (knots[0] <= y) & (y <= knots[-1])
    return np.where(is_inside, slope * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), 0)


def _order_statistics(response: Response, levels: Array, n_samples: int, seed: int) -> Array:
    """Return the quantiles (k, m) of the plain sample."""
    groups = _output_groups(response, n_samples)
    return np.hstack([stream_quantiles(group.stream(n_samples, seed), levels) for group in groups])


def _output_groups(response: Response, n_samples: int) -> Iterator[Response]:
    """Split the outputs into groups whose whole sample fits in memory."""
    return map(response.select, blocks(response.n_outputs, n_samples, elements=_GROUP_ELEMENTS))


def _count_up_to(y: Array, thresholds: Array) -> Array:
    """Count the values (n, m) at or below each of the thresholds (k, m)."""
    if 0 < len(thresholds) <= _FEW_THRESHOLDS:
        return np.array([np.count_nonzero(y <= row, axis=0) for row in thresholds])
    columns = zip(np.sort(y.T), thresholds.T, strict=True)
    return np.transpose([np.searchsorted(values, limits, side="right") for values, limits in columns])


def _far_probability(response: Response, n_samples: int) -> float:
    """Return the tail probability below which plain sampling gives way to importance sampling."""
    is_field = response.n_outputs > _FEW_OUTPUTS
    count = _FIELD_TAIL_COUNT if is_field else _TAIL_COUNT
    return min(count / n_samples, _WIDEST_TAIL)


def upper_tail(response: Response, output: int, sign: int, seed: int, rough: bool = False) -> UpperTail:
    """Return the upper tail of one output times a sign."""
    function = response.select(slice(output, output + 1)).function(_TAIL_WORK)
    return UpperTail(
        lambda U: sign * function(U)[:, 0], response.n_inputs, seed + _TAIL_SEEDS * response.replicate, rough
    )


def _tail_probabilities(
    response: Response, output: int, thresholds: Array, sign: int, seed: int, rough: bool = False
) -> Array:
    """Return P(Y > t) for sign 1, or P(Y <= t) for sign -1, at far thresholds (k,) of one output."""
    tail = upper_tail(response, output, sign, seed, rough)
    # Y <= t includes t itself, which matters for a discrete response.
    edges = thresholds if sign > 0 else np.nextafter(-thresholds, -np.inf)
    order = np.argsort(edges)
    estimates = [tail.probability(edge) for edge in edges[order]]
    result = np.empty(len(edges))
    result[order] = np.minimum.accumulate(estimates)  # separate samples must not cross
    return result
