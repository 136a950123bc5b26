"""Bodies of evidence, and the cells that they make together.

A body is an array (n, 3), with the low end, the high end and the mass of each of one parameter's intervals.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from skuq._systems import (
    Deterministic,
    Measure,
    Nominal,
    StandIn,
    System,
    as_sum,
    box_center,
    check_output,
    joint_at,
    moves_masses,
    run_model,
)
from skuq._utils._typing import Array
from skuq._utils._validation import listing
from skuq.inputs import Discrete, Nataf

_MASS_TOLERANCE = 1e-5  # lets thirds be written to six digits
_END_SCORE = 8.2  # a bounded input has reached its end here, to rounding


def read_evidence(system: System, evidence: Any) -> list[Array]:
    """Return a body for each parameter. One without evidence has all its mass on its bounds."""
    if not isinstance(evidence, Mapping):
        raise TypeError(f"evidence must be a dict from parameters to lists of (low, high, mass); got {evidence!r}.")
    if unknown := [name for name in evidence if name not in system.parameter_names]:
        raise ValueError(
            f"evidence names {listing(unknown)}, but the parameters are {listing(system.parameter_names)}."
        )
    return [_body(name, evidence.get(name, [(*bounds, 1)]), bounds) for name, bounds in system.parameters.items()]


def _body(name: str, given: Any, bounds: tuple[float, float]) -> Array:
    try:
        body = np.array(given, dtype=float)
    except (TypeError, ValueError):
        body = np.empty(0)
    if body.ndim != 2 or body.shape[1] != 3 or not np.isfinite(body).all():
        raise ValueError(f"The evidence for {name!r} must be a list of (low, high, mass), all finite; got {given!r}.")
    for low, high, mass in body.tolist():
        interval = f"The interval ({low!r}, {high!r}) of {name!r}"
        if low > high:
            raise ValueError(f"{interval} is reversed: its low end must come first.")
        if low < bounds[0] or high > bounds[1]:
            raise ValueError(f"{interval} leaves the parameter's bounds, {bounds}.")
        if mass < 0:
            raise ValueError(f"{interval} has a negative mass, {mass:g}.")
    if abs((total := body[:, 2].sum()) - 1) > _MASS_TOLERANCE:
        advice = f" Give what is not assigned to the whole range, {bounds}." if total < 1 else ""
        raise ValueError(f"The masses of {name!r} must sum to 1; they sum to {total:.8g}.{advice}")
    return body[body[:, 2] > 0] / [1, 1, total]


def combine(bodies: Sequence[Array], max_cells: int) -> tuple[Array, Array]:
    """Return the cells (c, k, 2) and their masses (c,), for independent bodies."""
    sizes = [len(body) for body in bodies]
    if (n_cells := math.prod(sizes)) > max_cells:
        raise ValueError(
            f"The evidence makes {n_cells:,} cells ({' x '.join(map(str, sizes))} intervals), each with two searches "
            f"of its own, and max_cells is {max_cells:,}. Merge some intervals, or raise max_cells."
        )
    strides = n_cells // np.cumprod(sizes)
    table = np.stack(
        [body[np.arange(n_cells) // step % len(body)] for body, step in zip(bodies, strides, strict=True)], 1
    )
    return table[..., :2], table[..., 2].prod(axis=1)


class Discretisation:
    """A system's random inputs, recast as further parameters with intervals of equal mass.

    What is cut is the independent variable behind each input, which keeps dependence and inserted parameters. Its
    scale is the probability for a bounded input and the normal score for any other: the input is smooth in these.
    """

    def __init__(self, system: System, measures: Sequence[Measure], n_intervals: int, truncation: float) -> None:
        terms = [
            term for measure in measures for _, term in as_sum(measure).terms if not isinstance(term, Deterministic)
        ]
        if not system.input_names:
            raise ValueError("n_intervals cuts the random inputs into intervals, but the system has none.")
        if statistics := [term for term in terms if not isinstance(term, Nominal)]:
            raise ValueError(
                f"With n_intervals nothing is left random, so there is no {statistics[0]!r}. Ask for the output "
                "itself, with Nominal(output)."
            )
        if moves_masses(system):
            raise ValueError("n_intervals cannot follow parameters that set a discrete input's probabilities.")
        if truncation >= 0.5 / n_intervals:
            raise ValueError(f"truncation must be less than half an interval's mass, {0.5 / n_intervals:g}.")
        self._original, self._k = system, len(system.bounds)
        self._outputs = list(dict.fromkeys(term.output for term in terms if isinstance(term, Nominal)))
        for output in self._outputs:
            check_output(system, output)

        joint = joint_at(system, box_center(system))
        self.bodies, self._is_score = [], np.zeros(len(joint.names), dtype=bool)
        for i in range(len(joint.names)):
            alone = joint.marginals[i] if isinstance(joint, Nataf) and i not in joint.correlated else None
            if isinstance(alone, Discrete):
                middles = np.cumsum(alone.probabilities) - alone.probabilities / 2
                self.bodies.append(np.column_stack([middles, middles, alone.probabilities]))
                continue
            edges = np.linspace(0, 1, n_intervals + 1)
            if alone is None or np.isinf(alone.support).any():
                self._is_score[i], edges = True, special.ndtri(np.clip(edges, truncation, 1 - truncation))
            self.bodies.append(np.column_stack([edges[:-1], edges[1:], np.full(n_intervals, 1 / n_intervals)]))

        reach, parameters = -special.ndtri(truncation / 2), system.parameters
        for name, is_score in zip(joint.names, self._is_score, strict=True):
            parameters[f"{name} (input)" if name in parameters else name] = (-reach, reach) if is_score else (0, 1)
        recast = System(system.simulator, None, parameters, difference_step=system.difference_step)
        self.system = StandIn(recast, self._run, self._outputs, makes_runs=True)

    def probabilities(self, S: Array) -> Array:
        """Return points (..., k + d) with every input on the scale of probability."""
        return np.where(np.r_[np.zeros(self._k, dtype=bool), self._is_score], special.ndtr(S), S)

    def _run(self, points: Array, _: Array) -> Array:
        S, T = points[:, : self._k], points[:, self._k :]
        U = np.where(self._is_score, T, np.clip(special.ndtri(np.clip(T, 0, 1)), -_END_SCORE, _END_SCORE))
        X = np.vstack([joint_at(self._original, s).from_normal(u[None]) for s, u in zip(S, U, strict=True)])
        return run_model(self._original, S, X, self._outputs)
