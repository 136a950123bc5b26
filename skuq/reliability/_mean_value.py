"""Probabilities of failure from the model's tangent at the inputs' means."""

from typing import Any

import numpy as np
from scipy import special

from skuq._normal_space import normal_blocks
from skuq._utils._differences import difference_quotients, neighbors
from skuq._utils._typing import Array
from skuq._utils._validation import listing
from skuq._utils._warnings import warn
from skuq.inputs import correlation_among
from skuq.reliability._limit_state import LimitState
from skuq.reliability._result import ReliabilityResult

_MOMENT_SAMPLES = 2**16  # for inputs without known marginals; the error is far below the tangent's, and costs no run


def mean_value(
    model: Any,
    inputs: Any,
    threshold: float,
    *,
    tail: str = "lower",
    output: int | str | None = None,
    step: float = 1e-5,
) -> ReliabilityResult:
    """Estimate a probability of failure from the model's tangent at the inputs' means.

    The response is taken to be normal, with the tangent's mean and variance. This costs d + 1 runs, and is exact only
    for a linear model of normal inputs.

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
    step : float, default=1e-5
        The step of finite differences, in standard deviations. Raise it for a noisy model.

    Returns
    -------
    ReliabilityResult
        With ``beta = (mean - threshold) / std`` for the lower tail, and its negative for the upper.

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009).

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq.reliability import mean_value
    >>> inputs = {"strength": stats.norm(10, 0.8), "load": stats.norm(7, 0.6)}
    >>> result = mean_value(lambda X: X[:, 0] - X[:, 1], inputs, 0, tail="lower")
    >>> round(result.beta, 6), result.n_evaluations
    (3.0, 3)
    """
    state = LimitState(model, inputs, threshold, tail, output, step)
    state.require_continuous("mean_value")
    means, stds, correlation = _second_moments(state)
    mean_excess, gradient = _tangent(state, means, stds)
    if not np.isfinite([mean_excess, *gradient]).all():
        raise ValueError(f"The model is undefined at or next to the inputs' means, {means}.")
    random = state.continuous
    slopes = gradient * stds[random]
    std = np.sqrt(slopes @ correlation[np.ix_(random, random)] @ slopes)
    # At a stationary point, a one-sided difference still finds a slope of the order of its step.
    if std <= step * abs(mean_excess):
        warn("The model is flat at the inputs' means, so the mean-value method sees no variance. Use form.")
    with np.errstate(divide="ignore", invalid="ignore"):
        beta = float(-mean_excess / std)
    probability = float(special.ndtr(-beta))
    no_points = np.empty((0, len(means)))
    return ReliabilityResult(
        "mean_value", probability, beta, state.n_evaluations, state.inputs.names, no_points, no_points
    )


def _tangent(state: LimitState, means: Array, stds: Array) -> tuple[float, Array]:
    """Return the excess at the means, and its gradient along the continuous inputs in physical units."""
    random = state.continuous
    if state.has_gradient:
        return state.excess(means[None])[0], state.excess_gradient(means)[random]
    steps = np.maximum(state.step * stds, np.spacing(np.abs(means)))  # a smaller one would be rounded away
    ends = neighbors(means, steps)[random]
    values = state.excess(np.vstack([means, ends]))  # in one batch, so that all can run in parallel
    return values[0], difference_quotients(values[1:] - values[0], means[random], ends[:, random])


def _second_moments(state: LimitState) -> tuple[Array, Array, Array]:
    """Return the inputs' means (d,), standard deviations (d,) and correlation (d, d)."""
    n_dims = len(state.inputs)
    marginals = [state.joint.marginal(i) for i in range(n_dims)]
    moments = [marginal.moments for marginal in marginals if marginal is not None]
    if len(moments) < n_dims:
        X = _sample(state)
        return X.mean(axis=0), X.std(axis=0), np.atleast_2d(np.corrcoef(X.T))
    means, stds = np.transpose(moments)
    heavy_tailed = [state.inputs.names[i] for i in np.flatnonzero(~np.isfinite(means + stds))]
    if heavy_tailed:
        raise ValueError(f"mean_value needs finite variances, which {listing(heavy_tailed)} does not have. Use form.")
    if state.joint.is_independent:
        return means, stds, np.eye(n_dims)
    if state.inputs.correlation is not None and state.inputs.correlation_kind == "pearson":
        return means, stds, state.inputs.correlation
    return means, stds, correlation_among(_sample(state), state.joint.correlated)


def _sample(state: LimitState) -> Array:
    normals = normal_blocks(_MOMENT_SAMPLES, len(state.inputs), seed=0)
    return np.vstack([state.joint.from_normal(U) for U in normals])
