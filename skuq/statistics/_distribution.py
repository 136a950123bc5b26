"""Quantiles, probabilities and the density of a response, by sampling it."""

from collections.abc import Iterator

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from skuq._normal_space import UpperTail
from skuq._utils._typing import Array
from skuq._utils._validation import blocks
from skuq.statistics._response import Response
from skuq.statistics._streaming import stream_quantiles

_TAIL_WORK = 10**6  # about how many points a tail takes, which decides whether to compile


def _far(response: Response, n_samples: int) -> float:
    """Return the tail probability below which plain sampling gives way to importance sampling.

    Every output needs a tail of its own, so a wide field switches only when it has next to no samples left.
    """
    return min((2000 if response.n_outputs <= 16 else 8) / n_samples, 0.05)


def _column_groups(response: Response, n_samples: int) -> Iterator[Response]:
    """Split the outputs into groups whose whole sample fits in memory."""
    return map(response.select, blocks(response.n_outputs, n_samples, elements=2**23))


def _tail(response: Response, output: int, sign: int, seed: int) -> UpperTail:
    function = response.select(slice(output, output + 1)).function(_TAIL_WORK)
    return UpperTail(lambda U: sign * function(U)[:, 0], response.n_inputs, seed)


def quantiles(response: Response, levels: Array, n_samples: int, seed: int) -> Array:
    """Return the quantiles at k levels, (k, m)."""
    beyond = np.minimum(levels, 1 - levels)
    far = beyond < _far(response, n_samples)
    result = np.empty((len(levels), response.n_outputs))
    if not far.all():
        groups = _column_groups(response, n_samples)
        result[~far] = np.hstack([stream_quantiles(group.stream(n_samples, seed), levels[~far]) for group in groups])
    for sign in (-1, 1):
        if len(rows := np.flatnonzero(far & (sign * (levels - 0.5) > 0))):
            for output in range(response.n_outputs):
                tail = _tail(response, output, sign, seed)
                result[rows, output] = [sign * tail.quantile(p) for p in beyond[rows]]
    order = np.argsort(levels)
    result[order] = np.maximum.accumulate(result[order])  # separate samples must not cross
    return result


def probabilities(response: Response, thresholds: Array, n_samples: int, seed: int) -> tuple[Array, Array]:
    """Return P(Y <= t) and P(Y > t) for thresholds (k, m), each accurate where it is small."""
    counts = np.zeros(thresholds.shape)
    for y in response.stream(n_samples, seed):
        if len(thresholds) <= 16:
            counts += [np.count_nonzero(y <= row, axis=0) for row in thresholds]
        else:
            columns = zip(np.sort(y.T), thresholds.T, strict=True)
            counts += np.transpose([np.searchsorted(values, t, side="right") for values, t in columns])
    below, above = counts / n_samples, 1 - counts / n_samples
    for sign, small, large in ((-1, below, above), (1, above, below)):
        far = (small < _far(response, n_samples)) & np.isfinite(thresholds)
        for output in np.flatnonzero(far.any(axis=0)).tolist():
            tail, rows = _tail(response, output, sign, seed), np.flatnonzero(far[:, output])
            # Y <= t includes t itself, which matters for a discrete response.
            edges = thresholds[rows, output] if sign > 0 else np.nextafter(-thresholds[rows, output], -np.inf)
            order = np.argsort(edges)
            small[rows[order], output] = np.minimum.accumulate([tail.probability(edge) for edge in edges[order]])
            large[rows, output] = 1 - small[rows, output]
    return below, above


def density(response: Response, values: Array, n_samples: int, seed: int) -> Array:
    """Return the density at values (k, m), as the slope of the distribution's normal scores.

    Scores are nearly straight where the density is not, so a wide difference has little bias and little noise.
    """
    scores = np.linspace(-1, 1, 129) * -special.ndtri(16 / max(n_samples, 64))
    groups = _column_groups(response, n_samples)
    knots = np.hstack([stream_quantiles(group.stream(n_samples, seed), special.ndtr(scores)) for group in groups])
    result = np.zeros(values.shape)
    for output, (x, y) in enumerate(zip(knots.T, values.T, strict=True)):
        z, quantile = np.interp(y, x, scores), PchipInterpolator(scores, x)
        reach = 0.06 * np.exp(z**2 / 7)  # wider in the tails, where samples are few
        low, high = np.maximum(z - reach, scores[0]), np.minimum(z + reach, scores[-1])
        with np.errstate(divide="ignore"):
            slope = (high - low) / (quantile(high) - quantile(low))
        result[:, output] = np.where((x[0] <= y) & (y <= x[-1]), slope * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), 0)
    return result
