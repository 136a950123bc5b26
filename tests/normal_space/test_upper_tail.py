import numpy as np
import pytest
from scipy import stats

from skuq._normal_space import UpperTail

NORMAL = stats.norm()


def test_a_constant_has_no_tail():
    tail = UpperTail(lambda U: np.full(len(U), 2.0), 2, seed=0)
    assert (tail.quantile(1e-6), tail.probability(2.0)) == (2, 0)


def test_a_plateau_at_the_top_is_its_own_quantile():
    tail = UpperTail(lambda U: np.minimum(U[:, 0], 3), 2, seed=0)
    assert tail.quantile(1e-6) == 3
    assert tail.probability(2.999) == pytest.approx(NORMAL.sf(2.999), rel=0.01)


def test_a_branch_that_overtakes_far_out_is_found():
    tail = UpperTail(lambda U: np.maximum(U[:, 0], 30 * U[:, 1] - 129.5), 2, seed=0)
    assert tail.probability(5.5) == pytest.approx(NORMAL.sf(5.5) + NORMAL.sf(4.5), rel=0.01)
