"""Bodies of evidence, and the cells that they make together.

A body is an array (n, 3), with the low end, the high end and the mass of each of one parameter's intervals.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from skuq._systems import System
from skuq._utils._typing import Array
from skuq._utils._validation import listing

_MASS_TOLERANCE = 1e-5  # lets thirds be written to six digits


def read_evidence(system: System, evidence: Any) -> list[Array]:
    """Return a body for each parameter. One without evidence has all its mass on its bounds."""
    if not isinstance(evidence, Mapping):
        raise TypeError(f"evidence must be a dict from parameters to lists of (low, high, mass); got {evidence!r}.")
    unknown = [name for name in evidence if name not in system.parameter_names]
    if unknown:
        raise ValueError(
            f"evidence names {listing(unknown)}, but the parameters are {listing(system.parameter_names)}."
        )
    return [_body(name, evidence.get(name, [(*bounds, 1)]), bounds) for name, bounds in system.parameters.items()]


def _body(name: str, given: Any, bounds: tuple[float, float]) -> Array:
    """Check one parameter's evidence. Return it without empty intervals, and with masses that sum to 1."""
    try:
        body = np.array(given, dtype=float)
    except (TypeError, ValueError):
        body = np.empty(0)  # refused below, with the other wrong shapes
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
    total = body[:, 2].sum()
    if abs(total - 1) > _MASS_TOLERANCE:
        advice = f" Give what is not assigned to the whole range, {bounds}." if total < 1 else ""
        raise ValueError(f"The masses of {name!r} must sum to 1; they sum to {total:.8g}.{advice}")
    return body[body[:, 2] > 0] / [1, 1, total]


def combine(bodies: Sequence[Array], max_cells: int) -> tuple[Array, Array]:
    """Return the cells (c, k, 2) and their masses (c,), for independent bodies."""
    sizes = [len(body) for body in bodies]
    n_cells = math.prod(sizes)
    if n_cells > max_cells:
        raise ValueError(
            f"The evidence makes {n_cells:,} cells ({' x '.join(map(str, sizes))} intervals), each with two searches "
            f"of its own, and max_cells is {max_cells:,}. Merge some intervals, or raise max_cells."
        )
    # The last parameter's interval changes fastest. np.indices would do this, but only for up to 64 parameters.
    strides = n_cells // np.cumprod(sizes)
    choices = np.arange(n_cells) // strides[:, None] % np.array(sizes)[:, None]
    table = np.stack([body[chosen] for body, chosen in zip(bodies, choices, strict=True)], axis=1)
    return table[..., :2], table[..., 2].prod(axis=1)
