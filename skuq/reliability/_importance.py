"""Probabilities of failure by sampling around the design points."""

from typing import Any

import numpy as np
from scipy import special

from skuq._normal_space import Mixture
from skuq._utils._typing import Seed
from skuq._utils._validation import as_generator, blocks, check_integer
from skuq._utils._warnings import DataWarning, warn
from skuq.reliability._limit_state import LimitState
from skuq.reliability._result import ReliabilityResult, probability_and_beta

_DOUBTFUL = 0.25  # a relative standard error above this is itself unreliable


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
        The output to use, if the model has several.
    n_samples : int, default=2000
        The number of runs, besides those of the search.
    design_points : array-like of shape (k, d), optional
        Centres in physical units, from `form` or from a surrogate. No search is then made, and the medians of the
        inputs are taken to be safe.
    n_starts, step
        As for `form`. The search leaves discrete inputs at their medians; the sample varies them.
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
    n, rng, d = check_integer("n_samples", n_samples, 2), as_generator(random_state), len(state.inputs)
    if design_points is None:
        points, side = state.design_points(n_starts)
        centres = state.embed(points)
    else:
        given = design_points if np.ndim(design_points) > 1 else [design_points]
        centres, side = state.inputs.to_normal(given), 1.0
        if not np.isfinite(centres).all():
            raise ValueError("design_points must lie strictly inside the inputs' support.")
    if not len(centres) and len(state.continuous):
        warn("No design point was found, so the sample is a plain Monte Carlo one.")
    means = centres if len(centres) else np.zeros((1, d))
    # Half is shared equally, because the tangent planes can misjudge which point matters.
    shares = (special.softmax(special.log_ndtr(-np.linalg.norm(means, axis=1))) + 1 / len(means)) / 2
    mixture = Mixture.shifted(means, shares)

    total = squares = undefined = 0.0
    for block in blocks(n, d, elements=2**18):
        U = mixture.draw(block.stop - block.start, rng)
        excess, weights = state.excess(state.joint.from_normal(U)), mixture.weights(U)
        beyond = weights[side * excess > 0]
        total, squares = total + beyond.sum(), squares + beyond @ beyond
        undefined += weights[np.isnan(excess)].sum()
    mean = total / n
    error = float(np.sqrt(max(squares / n - mean**2, 0) / (n - 1)))
    if undefined:
        warn(
            f"The model is undefined with a probability of about {undefined / n:.2g}; those runs count as "
            f"{'safe' if side > 0 else 'failed'}.",
            DataWarning,
        )
    if not total:
        warn(f"None of the {n:,} samples crossed the threshold, so the probability is unresolved.")
    elif error > _DOUBTFUL * mean:
        warn(f"The standard error is {error / mean:.0%} of the estimate, so both are doubtful. Raise n_samples.")
    probability, beta = probability_and_beta(np.log(mean) if total else -np.inf, side)
    return ReliabilityResult(
        "importance_sampling",
        probability,
        beta,
        state.n_evaluations,
        state.inputs.names,
        state.joint.from_normal(centres),
        centres,
        standard_error=error,
    )
