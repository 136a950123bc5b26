"""Code that was written for any release still finds its names and arguments."""

import json
import runpy
from itertools import takewhile
from pathlib import Path

import pytest

KEPT = Path(__file__).parent / "kept"
RELEASES = sorted(KEPT.glob("api-*.json"))
api = runpy.run_path(str(KEPT / "api.py"))


def by_position(words):
    return list(takewhile(lambda word: word[0] != "*", words))


def name_of(word):
    return word.partition("=")[0]


def accepts(new, old):
    """Whether every call that suits the arguments `old` means the same with `new`."""
    old_order = [name_of(word) for word in by_position(old)]
    new_order = [name_of(word) for word in by_position(new)]
    # An argument may gain a default, but not change or lose one.
    is_kept = all(word in new or word in map(name_of, new) for word in old if word != "*")
    required = {word for word in new if "=" not in word and word[0] != "*"}
    return new_order[: len(old_order)] == old_order and is_kept and required <= set(old)


def test_there_is_a_release_to_compare_with():
    assert RELEASES


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_every_released_name_and_argument_is_still_there(path):
    now = api["interface"]()
    broken = {}
    for name, old in json.loads(path.read_text()).items():
        if name not in now:
            broken[name] = "is gone"
        elif old is not None and (now[name] is None or not accepts(now[name], old)):
            broken[name] = f"took {old}, and takes {now[name]}"
    assert not broken


@pytest.mark.parametrize(
    ("new", "is_accepted"),
    [
        ("X y * tol=1", True),
        ("X y=None z=0 * tol=1 seed=0", True),
        ("X y tol=1", True),
        ("y X * tol=1", False),
        ("X * y tol=1", False),
        ("X y * tol=2", False),
        ("X y * tol", False),
        ("X y", False),
        ("X y z * tol=1", False),
    ],
)
def test_what_counts_as_a_compatible_change(new, is_accepted):
    assert accepts(new.split(), ["X", "y", "*", "tol=1"]) == is_accepted
