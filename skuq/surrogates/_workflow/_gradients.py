"""Gradients that reach a surrogate unchanged, although the steps around it have transformed X or y."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from skuq._utils._typing import Array
from skuq._utils._warnings import DataWarning, warn
from skuq.simulation import RunTable
from skuq.surrogates._workflow._steps import Preprocessing

_STEP = 1e-5  # of a transformed output's range: truncation and rounding are then both near 1e-10
_MAX_OUTPUTS = 64  # the Jacobian of a transform has their square for each run
_MAX_ROWS = 1000  # enough to tell two readings apart
_CLEARLY = 0.5  # a reading is taken without a word if its misfit is below this share of the other's


def warn_of_untransformed_derivatives(cause: str) -> None:
    """Say that derivatives are used as they were given."""
    warn(
        f"The derivatives are used as they are, although {cause}. The fit is wrong unless the gradients and Hessians "
        "are those of the transformed values.",
        DataWarning,
    )


def with_chain_rule(
    runs: RunTable, preprocessing: Preprocessing | None, is_physical: bool, targets: tuple[Any, ...]
) -> RunTable:
    """Return the runs with the gradients of their own y in their own X, which `is_physical` or else preprocessed.

    The user may have given those of the original X and y, or have transformed them already. The values tell which.
    """
    assert runs.gradients is not None
    original = _through_targets(runs.y, runs.gradients, targets)
    if original is None:
        warn_of_untransformed_derivatives("TransformedTargetRegressor changes y in a way that cannot be differentiated")
        return runs
    transformed = runs.gradients
    if preprocessing is not None and is_physical:
        transformed = preprocessing.gradient_to_physical(runs.X, transformed)
    elif preprocessing is not None:
        original = preprocessing.gradient_to_columns(np.asarray(preprocessing.undo(runs.X)), original)
    if np.allclose(original, transformed, rtol=1e-6, atol=0, equal_nan=True):
        return runs
    readings = [replace(runs, gradients=original), replace(runs, gradients=transformed)]
    original_misfit, transformed_misfit = map(_misfit, readings)
    if transformed_misfit < _CLEARLY * original_misfit:
        return readings[1]
    if not original_misfit < _CLEARLY * transformed_misfit:
        warn(
            "A pipeline or TransformedTargetRegressor has transformed X or y. The gradients are taken to be those of "
            "the original values, and are transformed to match; the runs are too far apart to confirm that.",
            DataWarning,
        )
    return readings[0]


def _through_targets(y: Array, gradients: Array, targets: tuple[Any, ...]) -> Array | None:
    """Turn gradients (n, m, d) of the original outputs into those of the transformed y (n, m), if that can be done."""
    if not targets:
        return gradients
    if y.shape[1] > _MAX_OUTPUTS:
        return None
    columns = []
    for move in np.diag(_STEP * np.where(np.ptp(y, axis=0) > 0, np.ptp(y, axis=0), 1)):
        columns.append((original_outputs(y + move, targets) - original_outputs(y - move, targets)) / (2 * move.sum()))
    try:
        converted = np.linalg.solve(np.stack(columns, axis=2), gradients)
    except np.linalg.LinAlgError:
        return None
    return converted if np.isfinite(converted[np.isfinite(gradients)]).all() else None


def original_outputs(y: Array, targets: tuple[Any, ...]) -> Array:
    """Undo the transforms of outputs (n, m)."""
    for transformer in reversed(targets):
        y = np.asarray(transformer.inverse_transform(y), dtype=float).reshape(len(y), -1)
    return y


def _misfit(runs: RunTable) -> float:
    """Return how badly the gradients give the change from each run to its nearest neighbour, by the trapezoid rule."""
    runs = runs[~runs.failed][:_MAX_ROWS]
    if len(runs) < 2 or runs.gradients is None:
        return np.nan
    spread = runs.X.std(axis=0)
    points = runs.X / np.where(spread > 0, spread, 1)
    nearest = KDTree(points).query(points, k=2)[1][:, 1]
    changes = runs.y[nearest] - runs.y
    predicted = np.einsum("nmd,nd->nm", runs.gradients + runs.gradients[nearest], runs.X[nearest] - runs.X) / 2
    sizes = np.abs(changes).sum(axis=0) + np.finfo(float).tiny
    return float(np.mean(np.abs(predicted - changes).sum(axis=0) / sizes))
