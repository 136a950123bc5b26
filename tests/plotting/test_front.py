from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skuq.ouu import Deterministic, Sequential, System, pareto_front
from skuq.plotting import ParetoDisplay


def test_front_with_a_logarithmic_axis_and_a_third_objective():
    aims = {"cost": Deterministic(lambda p: p["a"]), "risk": Deterministic(lambda p: 10 ** -p["a"])}
    front = pareto_front(Sequential(None), System(abs, None, {"a": (1, 3.2)}), aims, n_points=3)
    ax = ParetoDisplay.from_result(front, color="red").ax_
    assert_array_equal(ax.lines[0].get_xydata(), front.fun)
    assert (ax.get_xlabel(), ax.get_xscale(), ax.get_yscale()) == ("cost", "linear", "log")

    colored = ParetoDisplay(np.c_[front.fun, [1, 2, 3]], ("cost", "risk", "mass")).plot()
    assert colored.figure_.axes[1].get_ylabel() == "mass"
    with pytest.raises(ValueError, match="no designs"):
        ParetoDisplay.from_result(replace(front, fun=front.fun[:0]))
    with pytest.raises(TypeError, match="pareto_front"):
        ParetoDisplay.from_result(front.to_frame())
