"""Picking an output by name or position."""

import numpy as np
import pytest

from skuq._utils._selection import check_choice, position


@pytest.mark.parametrize(("choice", "expected"), [("b", 1), (0, 0), (np.int64(2), 2), (-1, 2), (-3, 0)])
def test_a_choice_is_a_name_or_a_position_from_either_end(choice, expected):
    check_choice("output", choice)
    assert position("output", choice, ("a", "b", "c")) == expected


def test_a_lone_output_needs_no_choice():
    assert position("output", None, ["y"]) == 0


@pytest.mark.parametrize("choice", [None, "d", 3, -4, 1.0])
def test_a_wrong_choice_is_told_the_names(choice):
    with pytest.raises(ValueError, match="output must be the name or position of one of 'a', 'b', 'c'; got"):
        position("output", choice, ("a", "b", "c"))


@pytest.mark.parametrize("choice", [None, True, 1.0, [0]])
def test_a_choice_of_the_wrong_type_is_refused_without_the_names(choice):
    with pytest.raises(ValueError, match="output must be a name or an integer position"):
        check_choice("output", choice)
