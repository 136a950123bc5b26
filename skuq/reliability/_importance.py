"""Probabilities of failure by sampling around the design points."""

from typing import Any

import numpy as np
from scipy import special

from skuq._normal_space import Mixture, TailEstimate
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import as_generator, blocks, check_sample_size
from skuq._utils._warnings import DataWarning, warn
from skuq.reliability._checks import doubt_of_regions, warn_of, warn_of_failed_runs
from skuq.reliability._limit_state import LimitState
from skuq.reliability._model import BLOCK_ELEMENTS
from skuq.reliability._result import ReliabilityResult, probability_and_beta

_DOUBTFUL = 0.25  # a relative standard error above this is itself unreliable
_SAMPLED_RADIUS = 3.0  # the sample itself finds a region of failure this near to a centre


def importance_sampling(
    model: Any,
    inputs: Any,
    threshold: float,
    *,
    tail: str = "lower",
    output: int | str | None = None,
    n_samples: int = 2000,
    design_points: Any = None,
    n_starts: int | None = None,
    step: float = 1e-5,
    verify: bool = True,
    random_state: Seed = None,
) -> ReliabilityResult:
    """Estimate a probability of failure, without bias, from a mixture of normals centred at the design points.

    Parameters
    ----------
    model : callable, Simulator or fitted surrogate
        Maps points (n, d) to responses (n,) or (n, m).
    inputs : Inputs, dict or list
        The distribution of the inputs. None takes that of a fitted surrogate.
    threshold : float
        The response at which failure begins.
    tail : {"lower", "upper"}, default="lower"
        Whether failure is a response below the threshold or above it.
    output : int or str, optional
        The output to use, by name or position, if the model has several; -1 is the last.
    n_samples : int, default=2000
        The number of runs, besides those of the search.
    design_points : array-like of shape (k, d), optional
        Centres in physical units, from `form` or from a surrogate. No search is then made.
    n_starts, step
        As for `form`. The search leaves discrete inputs at their medians; the sample varies them.
    verify : bool, default=True
        Whether to end the search with 8 more runs, which look for regions of failure that it missed.
    random_state : int, Generator or RandomState, optional
        The seed.

    Returns
    -------
    ReliabilityResult
        With `standard_error`, which cannot account for a way of failing that the sample never reaches.

    References
    ----------
    J. Ko and J. Garnier, "Multi-element stochastic spectral projection for high quantile estimation" (2013),
    section 2.3.

    Examples
    --------
    The exact probability is 11 exp(-10), or 4.99e-4:

    >>> from scipy import stats
    >>> from skuq.reliability import importance_sampling
    >>> result = importance_sampling(
    ...     lambda X: X.sum(axis=1), [stats.expon()] * 2, 10, tail="upper", n_samples=100_000, random_state=0
    ... )
    >>> f"{result.probability:.0e}", result.standard_error < 0.05 * result.probability
    ('5e-04', True)
    """
    state = LimitState(model, inputs, threshold, tail, output, step)
    n_samples = check_sample_size(n_samples, 2)
    rng = as_generator(random_state)
    centres = _centres(state, design_points, n_starts)
    mixture = _mixture_around(centres)

    failing = TailEstimate()
    safe = TailEstimate()
    undefined = TailEstimate()
    for block in blocks(n_samples, len(state.inputs), elements=BLOCK_ELEMENTS):
        U = mixture.draw(block.stop - block.start, rng)
        excess = state.excess(state.joint.from_normal(U))
        weights = mixture.weights(U)
        failing += TailEstimate.of(weights[excess > 0], len(U))
        safe += TailEstimate.of(weights[excess <= 0], len(U))
        undefined += TailEstimate.of(weights[np.isnan(excess)], len(U))
    # Either set gives the probability. The one that lies away from the medians has the small, even weights.
    side = -1.0 if safe.squares < failing.squares else 1.0
    crossed = failing if side > 0 else safe
    log_probability = np.log(crossed.probability) if crossed.probability else -np.inf
    probability, beta = probability_and_beta(log_probability, side)

    if undefined.probability:
        warn(
            f"The model is undefined with a probability of about {undefined.probability:.2g}; those runs count as "
            f"{'safe' if side > 0 else 'failed'}.",
            DataWarning,
        )
    doubts = [_doubt_of_weights(crossed)]
    if design_points is None and len(centres) and crossed.probability:
        points = centres[:, state.continuous]
        if verify:
            doubts.append(doubt_of_regions(state, side, points, log_probability, _SAMPLED_RADIUS))
        if not undefined.probability:
            warn_of_failed_runs(state, points, log_probability)
    warn_of("importance_sampling", doubts)
    return ReliabilityResult(
        "importance_sampling",
        probability,
        beta,
        state.n_evaluations,
        state.inputs.names,
        state.joint.from_normal(centres),
        centres,
        standard_error=crossed.standard_error,
    )


def _centres(state: LimitState, design_points: Any, n_starts: int | None) -> Array:
    """Return the design points, given or found, as normal points (k, d)."""
    if design_points is None:
        points, _ = state.design_points(n_starts)
        if not len(points) and len(state.continuous):
            warn("No design point was found, so the sample is a plain Monte Carlo one. Try failure_probability.")
        return state.embed(points)
    centres = state.inputs.to_normal(design_points if np.ndim(design_points) > 1 else [design_points])
    if not np.isfinite(centres).all():
        raise ValueError("design_points must lie strictly inside the inputs' support.")
    return centres


def _mixture_around(centres: Array) -> Mixture:
    """Put a standard normal at each centre (k, d), or at the origin if there is none."""
    means = centres if len(centres) else np.zeros((1, centres.shape[1]))
    first_order_shares = special.softmax(special.log_ndtr(-np.linalg.norm(means, axis=1)))
    # Half is shared equally, because the tangent planes can misjudge which point matters.
    return Mixture.shifted(means, (first_order_shares + 1 / len(means)) / 2)


def _doubt_of_weights(crossed: TailEstimate) -> str:
    """Say so if too few samples crossed the threshold, or a few of them carry all the weight."""
    if not crossed.probability:
        return f"none of the {crossed.n_draws:,} samples crossed the threshold, so the probability is unresolved"
    # An estimate near 1 is subtracted from 1, or stands for a safe set that was not sampled.
    smaller = min(crossed.probability, 1 - crossed.probability)
    if crossed.standard_error <= _DOUBTFUL * smaller:
        return ""
    return (
        f"a few samples carry nearly all the weight, so the standard error of {crossed.standard_error:.2g} is large "
        "and itself doubtful; more n_samples may help"
    )
