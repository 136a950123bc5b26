"""What safety costs: the section of a tie rod against its probability of yielding."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from skuq import Simulator
from skuq.ouu import Deterministic, EfficientGlobal, Probability, System, pareto_front
from skuq.plotting import ParetoDisplay


def margin(diameter, load, strength):
    return strength * np.pi * diameter**2 / 4 - load


inputs = {"load": stats.lognorm(0.2, scale=2e4), "strength": stats.norm(300, 20)}
system = System(Simulator(margin, call="keywords"), inputs, {"diameter": (10, 15)})
aims = {"section": Deterministic(lambda p: np.pi * p["diameter"] ** 2 / 4), "risk": Probability("y", 0)}

front = pareto_front(EfficientGlobal(), system, aims, n_points=5)
print(front)
ParetoDisplay.from_result(front)
plt.show()
