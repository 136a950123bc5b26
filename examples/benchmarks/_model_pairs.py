"""Coarse and fine models from the literature, and one hierarchy of meshes.

The formulas are those in the manual of the package mf2, which credits: Forrester, Sóbester and Keane (2007);
Xiong, Qian and Wu (2013) for Currin's, Park's and the borehole; Park, Haftka and Kim (2016) for Hartmann's; and Dong,
Song, Wang and others (2015) for Branin's, Himmelblau's, Bohachevsky's and the six-hump camel.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats

from skuq import Inputs


class Hierarchy(NamedTuple):
    inputs: Inputs
    models: list  # from the coarsest


def box(low, high):
    return Inputs([stats.uniform(a, b - a) for a, b in zip(low, high, strict=True)])


def forrester(X):
    return (6 * X[:, 0] - 2) ** 2 * np.sin(12 * X[:, 0] - 4)


def currin(X):
    a, b = X.T
    decay = 1 - np.exp(-0.5 / np.maximum(b, 1e-9))
    return decay * np.polyval([2300, 1900, 2092, 60], a) / np.polyval([100, 500, 4, 20], a)


def blurred_currin(X):
    return np.mean([currin(X + np.array([i, j]) / 20) for i in (-1, 1) for j in (-1, 1)], axis=0)


def first_park(X):
    a, b, c, d = X.T
    return (np.sqrt(a**2 + (b + c**2) * d) - a) / 2 + (a + 3 * d) * np.exp(1 + np.sin(c))


def coarse_park(X):
    a, b, c, _ = X.T
    return (1 + np.sin(a) / 10) * first_park(X) - 2 * a + b**2 + c**2 + 0.5


def second_park(X):
    a, b, c, d = X.T
    return 2 / 3 * np.exp(a + b) - d * np.sin(c) + c


def borehole(X, factor=2 * np.pi, offset=1.0):
    radius, reach, upper, head, lower, tail, length, conductivity = X.T
    log = np.log(reach / radius)
    resistance = offset + 2 * length * upper / (log * radius**2 * conductivity) + upper / lower
    return factor * upper * (head - tail) / (log * resistance)


WIDTHS = np.array(
    [[10, 3, 17, 3.5, 1.7, 8], [0.05, 10, 17, 0.1, 8, 14], [3, 3.5, 1.7, 10, 17, 8], [17, 8, 0.05, 10, 0.1, 14]]
)
PEAKS = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def hartmann(X, heights=(1, 1.2, 3, 3.2), exp=np.exp):
    return -(2.58 + exp(-(WIDTHS * (X[:, None] - PEAKS) ** 2).sum(axis=2)) @ heights) / 1.94


def coarse_hartmann(X):
    return hartmann(X, (0.5, 0.5, 2, 4), lambda t: np.exp(-4) * (1 + (t + 4) / 9) ** 9)


def branin(X):
    a, b = X.T
    bowl = (b - 5.1 * (a / (2 * np.pi)) ** 2 + 5 * a / np.pi - 6) ** 2
    return bowl + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10 - 22.5 * b


def camel(X):
    a, b = X.T
    return 4 * a**2 - 2.1 * a**4 + a**6 / 3 + a * b - 4 * b**2 + 4 * b**4


def himmelblau(X):
    a, b = X.T
    return (a**2 + b - 11) ** 2 + (b**2 + a - 7) ** 2


def coarse_himmelblau(X):
    return himmelblau(X * [0.5, 0.8]) + X[:, 1] ** 3 - (X[:, 0] + 1) ** 2


def bohachevsky(X):
    a, b = X.T
    return a**2 + 2 * b**2 - 0.3 * np.cos(3 * np.pi * a) - 0.4 * np.cos(4 * np.pi * b) + 0.7


def coarse_bohachevsky(X):
    return bohachevsky(X * [0.7, 1]) + X.prod(axis=1) - 12


def heated_plate(n_cells):
    """The mean temperature of a unit square with cold edges, on bilinear elements.

    The inputs are the place of a heat source, and the logarithms of the conductivity of each half.
    """
    import skfem
    from skfem.helpers import dot, grad

    edges = np.linspace(0, 1, n_cells + 1)
    basis = skfem.Basis(skfem.MeshQuad.init_tensor(edges, edges), skfem.ElementQuad1())
    free = basis.complement_dofs(basis.get_dofs())
    whole = skfem.BilinearForm(lambda u, v, _: dot(grad(u), grad(v))).assemble(basis)[free][:, free]
    left = skfem.BilinearForm(lambda u, v, w: (w.x[0] < 0.5) * dot(grad(u), grad(v))).assemble(basis)[free][:, free]
    areas = skfem.LinearForm(lambda v, _: v).assemble(basis)[free]
    x, y = basis.doflocs[:, free]

    def temperature(inputs):
        across, up, log_left, log_right = inputs
        source = areas * np.exp(-((x - across) ** 2 + (y - up) ** 2) / (2 * 0.15**2))
        return areas @ skfem.solve(np.exp(log_left) * left + np.exp(log_right) * (whole - left), source)

    return lambda X: np.apply_along_axis(temperature, 1, X)


def meshes():
    inputs = Inputs([stats.uniform(0.2, 0.6)] * 2 + [stats.norm(0, 0.5)] * 2)
    return Hierarchy(inputs, [heated_plate(n_cells) for n_cells in (6, 12, 24)])


def unrelated(inputs):
    """A smooth model that has nothing to do with any other here."""
    frequencies = np.random.default_rng(0).normal(size=(len(inputs), 3)) * 2 / np.sqrt(len(inputs))
    return lambda X: np.cos(inputs.to_normal(X) @ frequencies + [1, 2, 3]).sum(axis=1)


SQUARE = box([0] * 2, [1] * 2)
CUBE = box([0] * 4, [1] * 4)
WELL = box([0.05, 100, 63070, 990, 63.1, 700, 1120, 9855], [0.15, 50000, 115600, 1110, 116, 820, 1680, 12045])
TUNING = {
    "forrester": Hierarchy(box([0], [1]), [lambda X: forrester(X) / 2 + 10 * X[:, 0] - 10, forrester]),
    "currin": Hierarchy(SQUARE, [blurred_currin, currin]),
    "park 1": Hierarchy(CUBE, [coarse_park, first_park]),
    "borehole": Hierarchy(WELL, [partial(borehole, factor=5, offset=1.5), borehole]),
    "branin": Hierarchy(box([-5, 0], [10, 15]), [lambda X: branin(0.7 * X) + 20 * (0.9 + X[:, 0]) ** 2 - 50, branin]),
    "camel": Hierarchy(box([-2] * 2, [2] * 2), [lambda X: camel(0.7 * X) + X.prod(axis=1) - 15, camel]),
}
HELD_OUT = {
    "park 2": Hierarchy(CUBE, [lambda X: 1.2 * second_park(X) - 1, second_park]),
    "hartmann": Hierarchy(box([0.1] * 6, [1] * 6), [coarse_hartmann, hartmann]),
    "himmelblau": Hierarchy(box([-4] * 2, [4] * 2), [coarse_himmelblau, himmelblau]),
    "bohachevsky": Hierarchy(box([-5] * 2, [5] * 2), [coarse_bohachevsky, bohachevsky]),
}
