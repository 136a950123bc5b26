"""The one rule for whether an output is constant."""

import numpy as np
import pytest

from skuq._utils._outputs import is_constant, is_constant_sample

X = np.linspace(0, 3, 50)
CASES = [
    (np.zeros(50), True),
    (np.full(50, -1234.567), True),
    (np.sin(X) ** 2 + np.cos(X) ** 2, True),
    ((100 + X) - X - 99, True),  # cancellation leaves tens of rounding errors
    (1 + 5e-14 * X, True),
    (1 + 5e-13 * X, False),
    (X - 1.5, False),
]


@pytest.mark.parametrize("unit", [1e-13, 1, 1e13])
@pytest.mark.parametrize(("y", "expected"), CASES)
def test_moments_and_samples_agree_in_any_unit(y, expected, unit):
    assert is_constant(np.mean(unit * y), np.var(unit * y)) == expected
    assert is_constant_sample(unit * y) == expected


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_a_sample_may_be_too_large_or_small_to_square(unit):
    assert not is_constant_sample(unit * X)


def test_nothing_varies_in_an_empty_sample_or_under_a_variance_rounded_below_zero():
    assert is_constant_sample(np.empty(0))
    assert is_constant(np.array(1.0), np.array(-1e-20))
