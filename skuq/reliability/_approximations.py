"""Probabilities of failure from a plane or a paraboloid at each design point: FORM and SORM."""

from itertools import combinations
from typing import Any

import numpy as np
from scipy import linalg, special, stats

from skuq._normal_space import normal_blocks, unit_rows
from skuq._utils._typing import Array
from skuq._utils._validation import check_option, listing
from skuq._utils._warnings import warn
from skuq.reliability._limit_state import LimitState
from skuq.reliability._result import ReliabilityResult, probability_and_beta

_LEAST_FACTOR = 0.02  # SORM's formula has a pole at 0; here one direction already multiplies the probability by 7
_CURVATURE_STEP = 3  # times the root of the gradient's step, as a second difference divides noise by a square
_OVERLAP_SAMPLES = 2**14  # gives the overlap of half-spaces to about a thousandth, and costs no run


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
        The output to use, by name or position, if the model has several; -1 is the last.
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
    return _combine("form", state, points, side, log_corrections=np.zeros(len(points)))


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
        The output to use, by name or position, if the model has several; -1 is the last.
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
    curvatures = np.empty((len(points), points.shape[1] - 1))
    for row, point in enumerate(points):
        curvatures[row] = np.sort(side * _curvatures(state, point))
    log_corrections = _log_corrections(np.linalg.norm(points, axis=1), curvatures, formula)
    return _combine("sorm", state, points, side, log_corrections, curvatures)


def _curvatures(state: LimitState, point: Array) -> Array:
    """Return the principal curvatures (d - 1,) at a design point: positive where the failure set is convex, or NaN."""
    undefined = np.full(len(point) - 1, np.nan)
    slope = state.gradient(point)
    if not (np.isfinite(slope).all() and slope.any()):
        return undefined
    hessian = _hessian_along(state, point, tangents=linalg.null_space(slope[None]).T)
    if np.isnan(hessian).any():
        return undefined
    return -np.linalg.eigvalsh(hessian) / np.linalg.norm(slope)


def _hessian_along(state: LimitState, point: Array, tangents: Array) -> Array:
    """Return the excess's Hessian (k, k) in the directions `tangents` (k, d), by central differences.

    The second derivative along a + b is H_aa + 2 H_ab + H_bb, so a mixed term takes two more runs and not four.
    """
    k = len(tangents)
    pairs = list(combinations(range(k), 2))
    directions = np.vstack([tangents, *(tangents[i] + tangents[j] for i, j in pairs)])
    step = _CURVATURE_STEP * np.sqrt(state.step)
    moves = step * directions
    ahead, behind = state(np.vstack([point + moves, point - moves])).reshape(2, -1)
    second_derivatives = (ahead + behind - 2 * state(point[None])) / step**2
    hessian = np.diag(second_derivatives[:k])
    for (i, j), along_both in zip(pairs, second_derivatives[k:], strict=True):
        hessian[i, j] = hessian[j, i] = (along_both - hessian[i, i] - hessian[j, j]) / 2
    return hessian


def _log_corrections(distances: Array, curvatures: Array, formula: str) -> Array:
    """Return the logarithms (k,) of SORM's factors on FORM's probabilities, for curvatures (k, d - 1)."""
    if formula == "hohenbichler":
        rates = np.exp(stats.norm.logpdf(distances) - special.log_ndtr(-distances))
    else:
        rates = distances
    factors = 1 + rates[:, None] * curvatures
    valid = (factors > _LEAST_FACTOR).all(axis=1)
    if not valid.all():
        warn(
            f"SORM does not apply at design point {listing(np.flatnonzero(~valid))}: the surface bends toward the "
            "origin as fast as a sphere, or is undefined nearby. FORM's probability is used there, and may be far "
            "too small. Use importance_sampling."
        )
    factors[~valid] = 1
    return -np.log(factors).sum(axis=1) / 2


def _combine(
    method: str,
    state: LimitState,
    points: Array,
    side: float,
    log_corrections: Array,
    curvatures: Array | None = None,
) -> ReliabilityResult:
    """Add up the design points' corrected probabilities, counting their overlaps once."""
    if len(points):
        log_probabilities = special.log_ndtr(-np.linalg.norm(points, axis=1)) + log_corrections
        log_union = special.logsumexp(log_probabilities, b=_unshared(points))
        probability, beta = probability_and_beta(log_union, side)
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
    """Return the share (k,) of each design point's half-space that lies in none of those before it, by sampling."""
    shares = np.ones(len(points))
    if len(points) == 1:
        return shares
    distances = np.linalg.norm(points, axis=1)
    # Only the span of the points matters, and it has at most k coordinates.
    directions = unit_rows(points @ np.linalg.qr(points.T).Q)
    sample = next(normal_blocks(_OVERLAP_SAMPLES, directions.shape[1] + 1, seed=0))
    log_uniforms = special.log_ndtr(sample[:, 0])
    U = sample[:, 1:]
    for i in range(1, len(points)):
        # Put the sample in this half-space: its coordinate along the direction becomes a normal beyond the distance.
        along = -special.ndtri_exp(log_uniforms + special.log_ndtr(-distances[i]))
        inside = U + np.outer(along - U @ directions[i], directions[i])
        is_new = (inside @ directions[:i].T < distances[:i]).all(axis=1)
        shares[i] = is_new.mean()
    return shares
