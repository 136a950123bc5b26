"""Fixtures that the tests and the doctests share."""

import pytest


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
