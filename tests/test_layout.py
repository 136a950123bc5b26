"""The rules of the layout that import-linter cannot see."""

import ast
from collections import Counter
from pathlib import Path

import pytest

import skuq

PACKAGE = Path(skuq.__file__).parent


@pytest.fixture(scope="module")
def nodes():
    """Every class and call in the source, with the path of its file."""
    return [
        (path.relative_to(PACKAGE), node)
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ClassDef | ast.Call)
    ]


def test_no_class_name_is_used_twice(nodes):
    counts = Counter(node.name.lstrip("_") for _, node in nodes if isinstance(node, ast.ClassDef))
    assert counts["Inputs"] == 1
    assert [name for name, count in counts.items() if count > 1] == []


def test_at_most_three_places_ask_for_the_class_nataf(nodes):
    """The rest ask a joint distribution what it offers, so that a new kind of dependence fits in."""
    places = [
        f"{path}:{node.lineno}"
        for path, node in nodes
        if isinstance(node, ast.Call)
        and ast.unparse(node.func) == "isinstance"
        and "Nataf" in ast.unparse(node.args[1])
    ]
    assert len(places) <= 3, places
