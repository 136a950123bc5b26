"""The rest of skuq asks a joint distribution what it offers, so that a new kind of dependence fits in."""

import ast
from pathlib import Path

import skuq


def nataf_checks(path):
    """Yield the place of each `isinstance` call in a file that names Nataf."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        is_class_test = isinstance(node, ast.Call) and ast.unparse(node.func) == "isinstance"
        if is_class_test and "Nataf" in ast.unparse(node.args[1]):
            yield f"{path.name}:{node.lineno}"


def test_at_most_three_places_ask_for_the_class_nataf():
    places = [place for path in Path(skuq.__file__).parent.rglob("*.py") for place in nataf_checks(path)]
    assert len(places) <= 3, places
