import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skuq.statistics import _streaming
from skuq.statistics._streaming import stream_quantiles


@settings(max_examples=30, deadline=None, derandomize=True)
@given(n=st.integers(1, 30_000), rows=st.integers(500, 5000), digits=st.integers(0, 6), seed=st.integers(0, 99))
def test_streaming_gives_numpys_order_statistics(n, rows, digits, seed):
    y = np.random.default_rng(seed).standard_normal((n, 2)).round(digits)
    levels = np.array([1e-9, 2**-7, 0.5, 1 - 2**-10])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_streaming, "_PILOT", 5000)
        result = stream_quantiles((y[i : i + rows] for i in range(0, n, rows)), levels)
    assert np.array_equal(result, np.quantile(y, levels, axis=0, method="inverted_cdf"))


def test_a_drifting_stream_is_refused(monkeypatch):
    monkeypatch.setattr(_streaming, "_PILOT", 5000)
    with pytest.raises(RuntimeError, match="not typical"):
        stream_quantiles(iter(np.arange(100_000.0).reshape(-1, 1000, 1)), np.array([0.5]))
