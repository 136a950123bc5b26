"""Probabilities of failure from a linear or quadratic model of the limit state."""

from itertools import combinations
from typing import Any

import numpy as np
from scipy import linalg, special, stats

from skuq._normal_space import normal_blocks
from skuq._utils._typing import Array
from skuq._utils._validation import check_option, listing
from skuq._utils._warnings import warn
from skuq.inputs import Nataf
from skuq.reliability._limit_state import LimitState
from skuq.reliability._result import ReliabilityResult, probability_and_beta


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
        The output to use, if the model has several.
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
    random = state.continuous
    if state.has_gradient:
        centre, slopes = state.excess(means[None])[0], (state.excess_gradient(means) * stds)[random]
    else:
        values = state.excess(np.vstack([means, means + step * np.diag(stds)[random]]))
        centre, slopes = values[0], (values[1:] - values[0]) / step
    if not np.isfinite([centre, *slopes]).all():
        raise ValueError(f"The model is undefined at or next to the inputs' means, {means}.")
    std = np.sqrt(slopes @ correlation[np.ix_(random, random)] @ slopes)
    if std <= step * abs(centre):
        warn("The model is flat at the inputs' means, so the mean-value method sees no variance. Use form.")
    with np.errstate(divide="ignore", invalid="ignore"):
        beta = float(-centre / std)
    none = np.empty((0, len(means)))
    return ReliabilityResult(
        "mean_value", float(special.ndtr(-beta)), beta, state.n_evaluations, state.inputs.names, none, none
    )


def _second_moments(state: LimitState) -> tuple[Array, Array, Array]:
    """Return the inputs' means, standard deviations and correlation."""
    if not isinstance(state.joint, Nataf):
        X = np.vstack([state.joint.from_normal(U) for U in normal_blocks(2**16, len(state.inputs), 0)])
        return X.mean(axis=0), X.std(axis=0), np.atleast_2d(np.corrcoef(X.T))
    means, stds = np.transpose([marginal.moments for marginal in state.joint.marginals])
    if len(heavy := np.flatnonzero(~np.isfinite(means + stds))):
        raise ValueError(
            f"mean_value needs finite variances, which {listing([state.inputs.names[i] for i in heavy])} "
            "does not have. Use form."
        )
    correlation = state.inputs.correlation
    return means, stds, np.eye(len(means)) if correlation is None else correlation


def form(
    model: Any,
    inputs: Any,
    threshold: float,
    *,
    tail: str = "lower",
    output: int | str | None = None,
    n_starts: int | None = None,
    step: float = 1e-5,
) -> ReliabilityResult:
    """Estimate a probability of failure by the first-order reliability method.

    Design points are found by sequential quadratic programming in standard normal space, with a line search that
    also retreats from points where the model is undefined. The failure set is replaced by the union of the half-spaces
    that touch it at those points.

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
    n_starts : int, optional
        The number of searches. The first starts at the medians, and 1 is the classical method. By default, searches
        go on until six in a row find nothing new.
    step : float, default=1e-5
        The step of finite differences in normal space, for a model with no gradient. Raise it for a noisy model.

    Returns
    -------
    ReliabilityResult
        If no design point is found there is a warning, and the probability is NaN.

    References
    ----------
    J. Ko and J. Garnier, "Multi-element stochastic spectral projection for high quantile estimation" (2013),
    section 4.

    Examples
    --------
    A product of two normals fails in two opposite corners:

    >>> from scipy import stats
    >>> from skuq.reliability import form
    >>> result = form(lambda X: X[:, 0] * X[:, 1], [stats.norm(), stats.norm()], 8, tail="upper")
    >>> result.distances.round(3), f"{result.probability:.2e}"
    (array([4., 4.]), '6.33e-05')
    """
    state = LimitState(model, inputs, threshold, tail, output, step)
    state.require_continuous("form")
    points, side = state.design_points(n_starts)
    return _combine("form", state, points, side, np.zeros(len(points)))


def sorm(
    model: Any,
    inputs: Any,
    threshold: float,
    *,
    tail: str = "lower",
    output: int | str | None = None,
    formula: str = "hohenbichler",
    n_starts: int | None = None,
    step: float = 1e-5,
) -> ReliabilityResult:
    """Estimate a probability of failure by the second-order reliability method.

    FORM's probability at each design point is multiplied by ``prod(1 + c * curvatures) ** -0.5``. The principal
    curvatures cost d (d - 1) more runs for each point.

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
    formula : {"hohenbichler", "breitung"}, default="hohenbichler"
        Breitung's c is the point's distance beta. Hohenbichler's is ``phi(beta) / Phi(-beta)``, which has the same
        limit and is usually more accurate at moderate distances.
    n_starts, step
        As for `form`.

    Returns
    -------
    ReliabilityResult
        With `curvatures`. Where the formula is undefined there is a warning, and FORM's probability is used.

    References
    ----------
    J. Ko and J. Garnier, "Multi-element stochastic spectral projection for high quantile estimation" (2013),
    sections 1 and 4.

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq.reliability import sorm
    >>> result = sorm(lambda X: X[:, 0] - 0.1 * X[:, 1] ** 2, [stats.norm(), stats.norm()], 3, tail="upper")
    >>> result.curvatures.round(3), f"{result.probability:.2e}"
    (array([[0.2]]), '1.05e-03')
    """
    check_option("formula", formula, ("hohenbichler", "breitung"))
    state = LimitState(model, inputs, threshold, tail, output, step)
    state.require_continuous("sorm")
    points, side = state.design_points(n_starts)
    curvatures = np.array([side * _curvatures(state, point) for point in points])
    curvatures = np.sort(curvatures.reshape(len(points), points.shape[1] - 1))
    c = np.linalg.norm(points, axis=1)
    if formula == "hohenbichler":
        c = np.exp(stats.norm.logpdf(c) - special.log_ndtr(-c))
    factors = 1 + c[:, None] * curvatures
    if not (valid := (factors > 0.02).all(axis=1)).all():
        warn(
            f"SORM does not apply at design point {listing(np.flatnonzero(~valid))}: the surface bends toward the "
            "origin as fast as a sphere, or is undefined nearby. FORM's probability is used there, and may be far "
            "too small. Use importance_sampling."
        )
    corrections = -np.log(np.where(valid[:, None], factors, 1)).sum(axis=1) / 2
    return _combine("sorm", state, points, side, corrections, curvatures)


def _curvatures(state: LimitState, point: Array) -> Array:
    """Return the principal curvatures, positive where the failure set is convex, by central differences."""
    slope = state.gradient(point)
    if not (np.isfinite(slope).all() and slope.any()):
        return np.full(len(point) - 1, np.nan)
    tangents, h = linalg.null_space(slope[None]).T, 3 * np.sqrt(state.step)
    pairs = list(combinations(range(len(tangents)), 2))
    moves = h * np.vstack([tangents, *(tangents[i] + tangents[j] for i, j in pairs)])
    ahead, behind = state(np.vstack([point + moves, point - moves])).reshape(2, -1)
    second = (ahead + behind - 2 * state(point[None])) / h**2
    if np.isnan(second).any():
        return np.full(len(tangents), np.nan)
    hessian = np.diag(second[: len(tangents)])
    for (i, j), along_both in zip(pairs, second[len(tangents) :], strict=True):
        hessian[i, j] = hessian[j, i] = (along_both - second[i] - second[j]) / 2
    return -np.linalg.eigvalsh(hessian) / np.linalg.norm(slope)


def _combine(
    method: str,
    state: LimitState,
    points: Array,
    side: float,
    log_corrections: Array,
    curvatures: Array | None = None,
) -> ReliabilityResult:
    """Add up the design points' probabilities, counting their overlaps once."""
    if len(points):
        logs = special.log_ndtr(-np.linalg.norm(points, axis=1)) + log_corrections
        probability, beta = probability_and_beta(special.logsumexp(logs, b=_unshared(points)), side)
    else:
        probability = beta = np.nan
        warn(
            f"No design point was found in {state.n_evaluations:,} runs, so the probability is NaN. The response may "
            f"never cross {state.threshold:g}; if it is noisy or rounded, raise step."
        )
    return ReliabilityResult(
        method,
        probability,
        beta,
        state.n_evaluations,
        state.inputs.names,
        state.physical(points),
        state.embed(points),
        curvatures=curvatures,
    )


def _unshared(points: Array) -> Array:
    """Return the share of each point's half-space that lies in none of those before it."""
    shares, distances = np.ones(len(points)), np.linalg.norm(points, axis=1)
    if len(points) > 1:
        spanned = points @ np.linalg.qr(points.T).Q  # the same points, in at most k coordinates
        normals = spanned / np.maximum(distances, 1e-300)[:, None]
        Z = next(normal_blocks(2**14, spanned.shape[1] + 1, 0))
        for i, normal in enumerate(normals[1:], 1):
            depth = -special.ndtri_exp(special.log_ndtr(Z[:, 0]) + special.log_ndtr(-distances[i]))
            inside = Z[:, 1:] + np.outer(depth - Z[:, 1:] @ normal, normal)
            shares[i] = (inside @ normals[:i].T < distances[:i]).all(axis=1).mean()
    return shares
