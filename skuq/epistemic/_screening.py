"""A look between the analysed points, at one run each, for a peak that the measures there do not betray."""

import numpy as np

from skuq._systems import Analysis, joint_at, run_model
from skuq._utils._typing import Array

_NEGLIGIBLE = 1e-3  # of an output's range


def suspects(analysis: Analysis, S: Array) -> Array:
    """Run once at each of some parameters (n, k). Return those where an output is least like a monotonic one."""
    system = analysis.system
    # Off the inputs' centre, a run answers to a change of spread as well as to one of level.
    scores = np.resize([1.0, -0.6, 0.8], (1, len(system.input_names)))
    X = np.vstack([joint_at(system, s).from_normal(scores) for s in S])
    rows: set[int] = set()
    for y in run_model(system, S, X, analysis.outputs).T:
        if not np.isfinite(y).all():
            rows.add(int(np.isfinite(y).argmin()))  # an analysis there says what has failed
            continue
        slopes = np.linalg.lstsq(S - S.mean(axis=0), y - y.mean())[0]
        ranks = S * np.where(slopes < 0, -1, 1)
        # By how much each point is higher than another that lies uphill of it in every parameter.
        excess = np.where((ranks[:, None] <= ranks).all(axis=2), y[:, None] - y, 0)
        if excess.max() > _NEGLIGIBLE * np.ptp(y) + 1e-12 * np.abs(y).max():
            rows.update([*divmod(int(excess.argmax()), len(y)), int(y.argmin()), int(y.argmax())])
    return S[sorted(rows)]
