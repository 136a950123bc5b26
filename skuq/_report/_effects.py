"""Main effects: an output's average when one input is known, and the others vary as they then would."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skuq._normal_space import normal_sample
from skuq._report._findings import with_intervals
from skuq._utils._labels import factors_of
from skuq._utils._typing import Array
from skuq.inputs import joint_of
from skuq.statistics import Response
from skuq.surrogates import Surrogate, get_result

_N_SLICES = 16  # of equal probability; a power of two, so that a Sobol sample is balanced within each
_N_POINTS = 2**15  # even with no such balance, a slice's average is then good to 2% of the output's deviation
_N_TRIAL_POINTS = 2**11  # for each of the many fits behind an interval, of which only the differences count


@dataclass(frozen=True, eq=False)
class MainEffect:
    """Places along an input (k,), or a factor's labels, and the outputs' averages there with their ends (k, m, 3)."""

    places: Array | list[str]
    averages: Array


def main_effects(surrogate: Surrogate, columns: list[int], outputs: list[int], confidence: float) -> list[MainEffect]:
    """Average some outputs over slices of some inputs. One sample serves them all, under any dependence."""
    inputs = get_result(surrogate).inputs
    joint = joint_of(inputs)
    factors = factors_of(inputs.names)
    normals = normal_sample(_N_POINTS, len(inputs), seed=0)
    X = joint.from_normal(normals)
    points = joint.standard_from_normal(normals)
    slices = [_slices(X[:, i], by_value=i in factors) for i in columns]
    averaging = {
        n: sparse.vstack([_averaging(own[:n], own.max() + 1) for own in slices]) for n in (_N_TRIAL_POINTS, _N_POINTS)
    }

    def averages(response: Response) -> Array:
        n = _N_TRIAL_POINTS if response.trial else _N_POINTS
        chosen = [response.representation.select(slice(j, j + 1)) for j in outputs]
        return averaging[n] @ np.hstack([output.evaluator(n)(points[:n]) for output in chosen])

    ends = np.cumsum([own.max() + 1 for own in slices])[:-1]
    effects = []
    for i, own, values in zip(
        columns, slices, np.split(with_intervals(surrogate, averages, confidence), ends), strict=True
    ):
        is_seen = np.bincount(own[:_N_TRIAL_POINTS], minlength=len(values)) > 0
        values[~is_seen, :, 1:] = np.nan  # so rare a level has no interval
        if i in factors:
            effects.append(MainEffect([str(label) for label in factors[i].decode(np.unique(X[:, i]))], values))
        else:
            effects.append(MainEffect(_averaging(own, len(values)) @ X[:, i], values))
    return effects


def _slices(x: Array, by_value: bool) -> Array:
    """Number the slice that each value (n,) is in. An input of few values has one for each."""
    if not by_value and len(np.unique(x)) > _N_SLICES:
        x = np.searchsorted(np.quantile(x, np.arange(1, _N_SLICES) / _N_SLICES), x)
    return np.unique(x, return_inverse=True)[1]


def _averaging(slices: Array, n_slices: int) -> sparse.csr_array:
    """Return the matrix (n_slices, n) that averages over each slice."""
    weights = 1 / np.bincount(slices)[slices]
    return sparse.csr_array((weights, (slices, np.arange(len(slices)))), shape=(n_slices, len(slices)))
