"""numba and its cache on disk only save time: whatever state they are in, a large prediction comes back."""

import shutil
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skuq._polynomials import Basis, Expansion, Hermite, MultiIndices
from skuq._polynomials._compiled import compiled_walk

numba = pytest.importorskip("numba")


def check_large_prediction():
    """Predict 1 + 2 x + 3 x y with the kernel for very many points, as a new process would."""
    compiled_walk.cache_clear()
    basis = Basis((Hermite(), Hermite()), MultiIndices.from_dense([[0, 0], [1, 0], [1, 1]]))
    kernel = Expansion(basis, np.array([[1.0], [2.0], [3.0]])).evaluator(n_points=10**9)
    assert_allclose(kernel(np.array([[1.0, 2.0], [-2.0, 0.5]])), [[9.0], [-6.0]])


def was_read_from_disk():
    return bool(compiled_walk().stats.cache_hits)


@pytest.fixture(scope="module")
def sound_cache(tmp_path_factory):
    folder = tmp_path_factory.mktemp("numba")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(numba.config, "CACHE_DIR", str(folder))
        check_large_prediction()
    return folder


@pytest.fixture
def cache(sound_cache, tmp_path, monkeypatch):
    """A filled cache of the test's own, which numba uses."""
    folder = shutil.copytree(sound_cache, tmp_path / "numba")
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(folder))
    yield folder
    compiled_walk.cache_clear()


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("*.nbi", lambda _: b""),
        ("*.nbc", lambda content: content[: len(content) // 2]),
        ("*.nbc", lambda content: content[:4096] + bytes(4096) + content[8192:]),
    ],
    ids=["empty index", "code cut short", "zeros in the code"],
)
def test_a_damaged_cache_is_mended(cache, pattern, damage):
    (path,) = cache.rglob(pattern)
    path.write_bytes(damage(path.read_bytes()))
    check_large_prediction()
    assert not was_read_from_disk()
    check_large_prediction()
    assert was_read_from_disk()


def test_a_cache_that_can_be_neither_read_nor_written_is_done_without(cache):
    (index,) = cache.rglob("*.nbi")
    index.unlink()
    index.mkdir()  # unlike a permission, this stops root too
    check_large_prediction()
    assert compiled_walk().stats.cache_path is None


@pytest.mark.usefixtures("cache")
def test_numpy_stands_in_where_numba_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)
    check_large_prediction()
    assert compiled_walk() is None


@pytest.mark.usefixtures("cache")
def test_numpy_stands_in_where_numba_is_switched_off(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    check_large_prediction()
    assert compiled_walk() is None
