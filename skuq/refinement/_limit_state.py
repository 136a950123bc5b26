"""Where a surrogate crosses a threshold, and how the probability of failure answers to a change there."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special, stats

from skuq._normal_space import normal_blocks
from skuq._utils._typing import Array
from skuq.statistics import Response

_LINES, _NEAREST = 256, 16
_STEPS = np.linspace(-8, 8, 33)


@dataclass(frozen=True, eq=False)
class Crossings:
    """Standard points (k, d) on one output's threshold.

    If the output moves by e (k,) there, the smaller tail's probability moves by about `weights @ e` of itself.
    Where the threshold is out of reach, these are the nearest points, and that is the share of the gap that e closes.
    """

    output: int
    points: Array
    weights: Array


def limit_states(response: Response, thresholds: Array) -> list[Crossings]:
    """Find the limit state of each output that has a threshold."""
    return [_line_sample(response, int(j), thresholds[j]) for j in np.flatnonzero(~np.isnan(thresholds))]


def _line_sample(response: Response, output: int, threshold: float) -> Crossings:
    """Follow parallel lines in normal space, towards the rarer side, and note where each crosses the threshold."""
    sample, own = _sample(response.n_inputs), response.select(slice(output, output + 1))
    function = own.function(_LINES * len(_STEPS))
    margins = function(sample)[:, 0] - threshold
    rarest = np.argsort(margins * np.copysign(1, np.median(margins)))[: len(sample) // 16]
    direction = sample[rarest].mean(axis=0)
    direction /= np.linalg.norm(direction)
    feet = sample[:_LINES] - np.outer(sample[:_LINES] @ direction, direction)
    lines = feet[:, None] + np.outer(_STEPS, direction)
    margins = function(lines.reshape(-1, len(direction))).reshape(_LINES, -1) - threshold
    fails = margins < 0
    line, step = np.nonzero(fails[:, 1:] != fails[:, :-1])
    if not len(line):
        gaps = np.abs(margins).min(axis=1)
        line = np.argsort(gaps)[:_NEAREST]
        points = response.joint.standard_from_normal(lines[line, np.abs(margins[line]).argmin(axis=1)])
        return Crossings(output, points, 1 / np.maximum(_NEAREST * gaps[line], 1e-150))
    slopes = (margins[line, step + 1] - margins[line, step]) / np.diff(_STEPS)[step]
    t = _STEPS[step] - margins[line, step] / slopes
    below = fails[:, len(_STEPS) // 2].sum() - np.sign(slopes) @ np.copysign(special.ndtr(-np.abs(t)), t)
    weights = stats.norm.pdf(t) / np.abs(slopes) / max(min(below, _LINES - below), 1e-15)
    points = response.joint.standard_from_normal(feet[line] + np.outer(t, direction))
    return Crossings(output, points, weights)


@lru_cache(maxsize=4)
def _sample(n_inputs: int) -> Array:
    return np.concatenate(list(normal_blocks(8 * _LINES, n_inputs, seed=0)))
