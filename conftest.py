"""Fixtures that the tests and the doctests share."""

import os

import pytest

# The tests are small and run side by side, so threads in BLAS would only get in each other's way.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("doubted"):
            item.add_marker(pytest.mark.filterwarnings("ignore:The surrogate may leave:skuq.AccuracyWarning"))


def pytest_configure(config):
    meaning = "its fit is rough on purpose, or a polynomial that just fills its design and cannot vouch for itself"
    config.addinivalue_line("markers", f"doubted: {meaning}")


@pytest.fixture
def pyplot():
    """Matplotlib with no window and no figure open; without it, the test is skipped."""
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    pyplot.close("all")
    yield pyplot
    pyplot.close("all")


@pytest.fixture(autouse=True)
def _displays_need_matplotlib(request):
    if request.node.path.parent.name == "plotting":
        request.getfixturevalue("pyplot")
