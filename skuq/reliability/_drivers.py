"""Which inputs drive failure."""

import numpy as np
import pandas as pd

from skuq._utils._typing import Array
from skuq.inputs import Inputs, joint_of


def importance(inputs: Inputs, U: Array, weights: Array) -> pd.Series:
    """Return each input's share in failure, from normal points (n, d) that fail and their weights (n,).

    Before the shares are scaled to 1, each is the squared Wasserstein distance between two normals: that of the input's
    normal score, and one with the score's mean and spread among the failures. The spread sees an input that fails
    at both ends.
    """
    shares = np.full(len(inputs), np.nan)
    if len(U):
        scores = _normal_scores(inputs, U)
        mean = np.average(scores, axis=0, weights=weights)
        spread = np.sqrt(np.average(np.square(scores - mean), axis=0, weights=weights))
        distances = np.where(np.equal(joint_of(inputs).kinds, "fixed"), 0, np.square(mean) + np.square(spread - 1))
        shares = distances / distances.sum()
    return pd.Series(shares, index=list(inputs.names), name="importance")


def _normal_scores(inputs: Inputs, U: Array) -> Array:
    """Undo the decorrelation of normal points (n, d), so that no share depends on the order of the inputs."""
    joint = joint_of(inputs)
    X = joint.from_normal(U)
    scores = U.copy()
    for i in joint.correlated:
        if (marginal := joint.marginal(i)) is not None and joint.is_continuous[i]:
            own = marginal.to_normal(X[:, i])
            scores[:, i] = np.where(np.isfinite(own), own, U[:, i])  # a bounded input may have rounded to its bound
    return scores
