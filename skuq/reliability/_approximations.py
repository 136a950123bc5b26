"""Probabilities of failure from a plane or a paraboloid at each design point: FORM and SORM."""

from itertools import combinations
from typing import Any

import numpy as np
from scipy import linalg, special, stats

from skuq._normal_space import normal_blocks, unit_rows
from skuq._utils._typing import Array
from skuq._utils._validation import check_option, listing
from skuq._utils._warnings import warn
from skuq.reliability._checks import Paraboloid, doubt_of_regions, doubt_of_shape, warn_of, warn_of_failed_runs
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
    verify: bool = True,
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
    verify : bool, default=True
        Whether to test the result with about 30 more runs, or 80 for a close call, which are counted. They look for
        curvature, kinks, jumps and further regions of failure, and lead to a warning, never to another result.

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
    return _combine("form", state, [Paraboloid.flat(point) for point in points], side, verify, doubts=[])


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
    verify: bool = True,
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
    n_starts, step, verify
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
    surfaces = []
    undefined = []
    for row, point in enumerate(points):
        curvatures[row], axes = _curvatures(state, point, side)
        factors = 1 + _rate(float(np.linalg.norm(point)), formula) * curvatures[row]
        if (factors > _LEAST_FACTOR).all():
            surfaces.append(Paraboloid(point, axes, curvatures[row], widths=factors**-0.5))
        else:
            surfaces.append(Paraboloid.flat(point))
            undefined.append(row)
    doubt = (
        f"SORM does not apply at design point {listing(undefined)}, where the surface bends toward the origin as fast "
        "as a sphere or is undefined nearby, so FORM's probability is used there"
    )
    return _combine("sorm", state, surfaces, side, verify, [doubt] if undefined else [], curvatures)


def _curvatures(state: LimitState, point: Array, side: float) -> tuple[Array, Array]:
    """Return the rising principal curvatures (d - 1,) at a design point, or NaN, and their directions (d - 1, d)."""
    undefined = np.full(len(point) - 1, np.nan), np.empty((0, len(point)))
    slope = state.gradient(point)
    if not (np.isfinite(slope).all() and slope.any()):
        return undefined
    tangents = linalg.null_space(slope[None]).T
    hessian = _hessian_along(state, point, tangents)
    if np.isnan(hessian).any():
        return undefined
    curvatures, rotation = np.linalg.eigh(-side * hessian / np.linalg.norm(slope))
    return curvatures, rotation.T @ tangents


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


def _rate(distance: float, formula: str) -> float:
    """Return how fast the logarithm of a half-space's probability falls with its distance, as a formula has it."""
    if formula == "breitung":
        return distance
    return float(np.exp(stats.norm.logpdf(distance) - special.log_ndtr(-distance)))


def _combine(
    method: str,
    state: LimitState,
    surfaces: list[Paraboloid],
    side: float,
    verify: bool,
    doubts: list[str],
    curvatures: Array | None = None,
) -> ReliabilityResult:
    """Add up the probabilities beyond the surfaces, counting their overlaps once, and test the sum."""
    points = np.reshape([surface.point for surface in surfaces], (-1, len(state.continuous)))
    if len(points):
        log_corrections = np.array([np.log(surface.widths).sum() for surface in surfaces])
        log_probabilities = special.log_ndtr(-np.linalg.norm(points, axis=1)) + log_corrections
        unshared = _unshared(points)
        log_union = special.logsumexp(log_probabilities, b=unshared)
        probability, beta = probability_and_beta(log_union, side)
        if verify and not doubts:
            shares = unshared * np.exp(log_probabilities - log_union)
            doubts = [doubt_of_shape(state, side, surfaces, shares), doubt_of_regions(state, side, points, log_union)]
        warn_of_failed_runs(state, points, log_union)
        warn_of(method, doubts)
    else:
        probability = beta = np.nan
        warn(
            f"No design point was found in {state.n_evaluations:,} runs, so the probability is NaN. The response may "
            f"never cross {state.threshold:g}; if it is noisy or rounded, raise step. Or use failure_probability."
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
