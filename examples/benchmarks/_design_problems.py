"""Reliability-based design problems, written from their formulas. Failure is a limit state below zero."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

from skuq import SobolSequence, from_moments, problems
from skuq.ouu import Deterministic, Probability, System


@dataclass(frozen=True)
class Design:
    make_system: Callable
    cost: Callable  # of the parameters, in order
    failures: list
    allowed: float
    start: list
    best: float | None = None  # the least cost that is known

    def solve(self, optimizer):
        cost = Deterministic(lambda p: self.cost(*p.values()))
        constraints = [failure <= self.allowed for failure in self.failures]
        return optimizer.minimize(self.make_system(), cost, constraints, self.start)

    def worst_ratio(self, x, n_samples=2**20):
        """Return the largest probability of failure over the one allowed, from a sample of the model itself."""
        system = self.make_system()
        X = SobolSequence(system.inputs_at(x), n_samples=n_samples, random_state=12345).generate()
        seen = [
            value for name, value in zip(system.parameter_names, x, strict=True) if name not in system.inserted_only
        ]
        y = system.simulator.func(np.hstack([np.tile(seen, (n_samples, 1)), X])).reshape(n_samples, -1)
        below = np.array([np.mean(y[:, failure.output] <= 0) for failure in self.failures])
        is_lower = [failure.tail == "lower" for failure in self.failures]
        return np.where(is_lower, below, 1 - below).max() / self.allowed


def below_zero(n_limits):
    return [Probability(j, 0) for j in range(n_limits)]


def toleranced(limits, bounds, std):
    """Return a maker of the system whose inputs are normal about its parameters."""
    names = [f"x{i}" for i in range(len(bounds))]
    stds = np.broadcast_to(std, len(names))

    def inputs(p):
        return {name: stats.norm(p[name], own) for name, own in zip(names, stds, strict=True)}

    return lambda: System(limits, inputs, dict(zip(names, bounds, strict=True)), inserted_only=names)


def curved(X):
    """Youn and Choi's example, with a strongly curved second limit state."""
    x1, x2 = X.T
    along = 0.9063 * x1 + 0.4226 * x2 - 6
    across = 0.4226 * x1 - 0.9063 * x2
    bent = 1 - along**2 - along**3 + 0.6 * along**4 - across
    return np.column_stack([x1**2 * x2 / 20 - 1, bent, 80 / (x1**2 + 8 * x2 + 5) - 1])


def wavy(X):
    """Lee and Jung (2008): the feasible designs form islands."""
    x1, x2 = X.T
    return np.column_stack([-x1 * np.sin(4 * x1) - 1.1 * x2 * np.sin(2 * x2), x1 + x2 - 3])


def reducer(X):
    """Golinski's speed reducer."""
    width, module, teeth, length1, length2, shaft1, shaft2 = X.T
    pitch = module * teeth
    return np.column_stack(
        [
            1 - 27 / (width * module * pitch),
            1 - 397.5 / (width * pitch**2),
            1 - 1.93 * length1**3 / (pitch * shaft1**4),
            1 - 1.93 * length2**3 / (pitch * shaft2**4),
            1100 - 10 * np.sqrt((745 * length1 / pitch) ** 2 + 16.9e6) / shaft1**3,
            850 - 10 * np.sqrt((745 * length2 / pitch) ** 2 + 157.5e6) / shaft2**3,
            40 - pitch,
            width / module - 5,
            12 - width / module,
            1 - (1.5 * shaft1 + 1.9) / length1,
            1 - (1.1 * shaft2 + 1.9) / length2,
        ]
    )


def reducer_weight(width, module, teeth, length1, length2, shaft1, shaft2):
    gears = 0.7854 * width * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    shafts = 7.477 * (shaft1**3 + shaft2**3) + 0.7854 * (length1 * shaft1**2 + length2 * shaft2**2)
    return gears + shafts - 1.508 * width * (shaft1**2 + shaft2**2)


# The ten-bar truss: two square bays of 360 inches, held at nodes 4 and 5 and loaded at nodes 1 and 3.
NODES = 360.0 * np.array([[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]])
BARS = np.array([[4, 2], [2, 0], [5, 3], [3, 1], [2, 3], [0, 1], [4, 3], [5, 2], [2, 1], [3, 0]])
GROUPS = np.array([0, 0, 0, 0, 1, 1, 2, 2, 2, 2])  # horizontal, vertical and diagonal
SPANS = NODES[BARS[:, 1]] - NODES[BARS[:, 0]]
LENGTHS = np.linalg.norm(SPANS, axis=1)
INCIDENCE = np.eye(6)[BARS[:, 1]] - np.eye(6)[BARS[:, 0]]
STRAINS = (INCIDENCE[:, :4, None] * SPANS[:, None]).reshape(10, 8) / LENGTHS[:, None] ** 2


def truss(X):
    """Return the margins of five bars' stresses and of the tip's deflection."""
    load1, load2, modulus, strength = X[:, 3:].T
    stiffness = (X[:, GROUPS] * LENGTHS) @ (STRAINS[:, :, None] * STRAINS[:, None]).reshape(10, -1)
    forces = -np.outer(load1, np.eye(8)[3]) - np.outer(load2, np.eye(8)[7])
    moves = np.linalg.solve(stiffness.reshape(-1, 8, 8), forces[..., None])[..., 0]  # for a modulus of 1
    stresses = np.abs(moves @ STRAINS[[0, 2, 4, 6, 7]].T)
    return np.column_stack([1 - stresses / strength[:, None], 1 + moves[:, 3] / modulus / 4])


def truss_system():
    inputs = {
        "load1": from_moments("gumbel", mean=100, std=10),
        "load2": from_moments("gumbel", mean=100, std=10),
        "modulus": from_moments("lognormal", mean=1e4, std=500),
        "strength": from_moments("lognormal", mean=25, std=2),
    }
    return System(truss, inputs, dict.fromkeys(["horizontal", "vertical", "diagonal"], (1, 30)))


def three_limits(X):
    """Youn and Choi's milder example."""
    x1, x2 = X.T
    ellipse = (x1 + x2 - 5) ** 2 / 30 + (x1 - x2 - 12) ** 2 / 120 - 1
    return np.column_stack([x1**2 * x2 / 20 - 1, ellipse, 80 / (x1**2 + 8 * x2 + 5) - 1])


def welded_beam(X):
    """A welded cantilever: shear, bending, geometry, deflection and buckling, in N and mm."""
    weld, length, height, thickness = X.T
    load, span, young, shear = 2.6688e4, 355.6, 2.0685e5, 8.274e4
    radius = np.hypot(length, weld + height) / 2
    polar = np.sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct = load / (np.sqrt(2) * weld * length)
    twisting = load * (span + length / 2) * radius / polar
    stress = np.sqrt(direct**2 + direct * twisting * length / radius + twisting**2)
    critical = 4.013 * height * thickness**3 * np.sqrt(young * shear) / (6 * span**2)
    critical *= 1 - height / (4 * span) * np.sqrt(young / shear)
    bending = 6 * load * span / (height**2 * thickness)
    deflection = 4 * load * span**3 / (young * height**3 * thickness)
    return 1 - np.column_stack([stress / 93.77, bending / 206.85, weld / thickness, deflection / 6.35, load / critical])


def ripples(X):
    """Gramacy and others (2016): a rippled constraint, with three local optima."""
    x1, x2 = X.T
    return np.column_stack([x1 + 2 * x2 + np.sin(2 * np.pi * (x1**2 - 2 * x2)) / 2 - 1.5, 1.5 - x1**2 - x2**2])


def two_modes(X):
    """The lesser of two margins, of which the nominal inputs show only the first."""
    size, u, v, w = X.T
    return np.minimum(size - 0.6 * u - 0.2 * w, 2 * size + 2 - np.exp(0.65 * v))


def many_loads(X):
    """A capacity against the root of the summed squares of twenty loads."""
    return X[:, 0] - np.linalg.norm(X[:, 1:], axis=1)


def ten_sizes(X):
    """Hock and Schittkowski's problem 113."""
    a, b, c, d, e, f, g, h, i, j = X.T
    return np.column_stack(
        [
            105 - 4 * a - 5 * b + 3 * g - 9 * h,
            -10 * a + 8 * b + 17 * g - 2 * h,
            8 * a - 2 * b - 5 * i + 2 * j + 12,
            120 - 3 * (a - 2) ** 2 - 4 * (b - 3) ** 2 - 2 * c**2 + 7 * d,
            40 - 5 * a**2 - 8 * b - (c - 6) ** 2 + 2 * d,
            30 - (a - 8) ** 2 / 2 - 2 * (b - 4) ** 2 - 3 * e**2 + f,
            -(a**2) - 2 * (b - 2) ** 2 + 2 * a * b - 14 * e + 6 * f,
            3 * a - 6 * b - 12 * (i - 8) ** 2 + 7 * j,
        ]
    )


def ten_sizes_cost(a, b, *others):
    squares = np.square(np.subtract(others, [10, 5, 3, 1, 0, 11, 10, 7])) @ [1, 4, 1, 2, 5, 7, 2, 1]
    return a**2 + b**2 + a * b - 14 * a - 16 * b + squares + 45


def both_sides(X):
    """A clearance that a skewed error can close on either side."""
    gap, shift, drift, play, noise = X.T
    return gap**2 - (shift + drift + play + noise * (1 + play / 4)) ** 2


THREE_SIGMA = stats.norm.sf(3)
REDUCER_BOUNDS = [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)]
BEAM_BOUNDS = [(3.175, 50.8), (20, 254), (20, 254), (3.175, 50.8)]

# The methods were developed on these.
KNOWN = {
    "curved": Design(
        toleranced(curved, [(1, 10)] * 2, 0.3),
        lambda a, b: -((a + b - 10) ** 2) / 30 - (a - b + 10) ** 2 / 120,
        below_zero(3),
        THREE_SIGMA,
        [5, 5],
        -1.7324,
    ),
    "wavy": Design(
        toleranced(wavy, [(0, 3.7), (0, 4)], 0.1),
        lambda a, b: (a - 3.7) ** 2 + (b - 4) ** 2,
        below_zero(2),
        stats.norm.sf(2),
        [2.5, 2.5],
        1.326,
    ),
    "reducer": Design(
        toleranced(reducer, REDUCER_BOUNDS, 0.005),
        reducer_weight,
        below_zero(11),
        THREE_SIGMA,
        [3.2, 0.75, 23, 8, 8, 3.6, 5.2],
        3038.6,
    ),
    "truss": Design(truss_system, lambda *areas: LENGTHS @ np.take(areas, GROUPS) / 10, below_zero(6), 1e-3, [15] * 3),
    "short column": Design(problems.short_column_system, np.multiply, [Probability(1, 0)], stats.norm.sf(2.5), [5, 15]),
    "cantilever": Design(
        problems.cantilever_system,
        np.multiply,
        [Probability(j, 0, tail="upper") for j in (1, 2)],
        THREE_SIGMA,
        [2.5, 2.5],
    ),
    "two modes": Design(
        lambda: System(two_modes, [stats.norm()] * 3, {"size": (0, 6)}), float, below_zero(1), 1e-3, [4]
    ),
}

# And these were set aside until they were finished.
HELD_OUT = {
    "three limits": Design(toleranced(three_limits, [(1, 10)] * 2, 0.6), np.add, below_zero(3), 0.01, [5, 5]),
    "welded beam": Design(
        toleranced(welded_beam, BEAM_BOUNDS, [0.1693, 0.1693, 0.0107, 0.0107]),
        lambda weld, length, height, thickness: (
            6.74135e-5 * weld**2 * length + 2.93585e-6 * height * thickness * (355.6 + length)
        ),
        below_zero(5),
        THREE_SIGMA,
        [10, 150, 200, 12],
    ),
    "ripples": Design(toleranced(ripples, [(0, 1)] * 2, 0.015), np.add, below_zero(2), 0.01, [0.7, 0.7]),
    "many loads": Design(
        lambda: System(many_loads, [stats.lognorm(0.2)] * 20, {"capacity": (4, 8)}), float, below_zero(1), 1e-3, [7]
    ),
    "ten sizes": Design(
        toleranced(ten_sizes, [(0, 10)] * 10, 0.02), ten_sizes_cost, below_zero(8), THREE_SIGMA, [5] * 10
    ),
    "both sides": Design(
        lambda: System(
            both_sides, [stats.gumbel_r(), stats.uniform(-1, 2), stats.norm()], {"gap": (1, 30), "shift": (-5, 5)}
        ),
        lambda gap, shift: gap,
        below_zero(1),
        1e-4,
        [20, 0],
    ),
}
