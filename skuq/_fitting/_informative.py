"""Which of some candidate points to run next, given how the errors at all of them covary."""

import numpy as np

from skuq._utils._typing import Array

_KNOWN = 1e-9  # of the largest variance at the start: what is left below this is rounding


def most_informative(covariance: Array, n_chosen: int) -> Array:
    """Choose among k candidates, one at a time, that whose run would most lower the sum of all their variances.

    Fewer than `n_chosen` positions come back if nothing is left to learn. See D. A. Cohn, "Neural network
    exploration using optimal experiment design" (1996).
    """
    left = covariance.copy()
    floor = _KNOWN * left.diagonal().max()
    chosen: list[int] = []
    while len(chosen) < n_chosen and (is_unknown := left.diagonal() > floor).any():
        gains = np.einsum("ij,ij->j", left, left) / np.maximum(left.diagonal(), floor)
        best = int(np.where(is_unknown, gains, 0).argmax())
        left -= np.outer(left[best], left[best] / left[best, best])
        chosen.append(best)
    return np.array(chosen, dtype=int)
