"""Eldred's (2009) structures, whose responses depend on a design as well as on random inputs."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import stats

from skuq._utils._typing import Array
from skuq.inputs import Inputs, from_moments
from skuq.problems._answers import GaussRule, moments_by_quadrature, normal_rule, uniform_rule
from skuq.problems._problem import Formula, Problem, Ranges, uniform_marginals

SHORT_COLUMN_RANGES: Ranges = {"b": (5, 15), "h": (15, 25)}
_CANTILEVER_RANGES: Ranges = {"w": (1, 10), "t": (1, 10)}
_CANTILEVER_NORMALS = {"R": (40000, 2000), "E": (2.9e7, 1.45e6), "X": (500, 100), "Y": (1000, 100)}  # mean, std
_CANTILEVER_LENGTH = 100
_ALLOWED_DISPLACEMENT = 2.2535
_DESIGN_NODES = 32  # many, since the responses have poles at a size of 0, not far outside the ranges


def short_column_margin(X: Array) -> Array:
    """Return the margin, (n,), for columns b, h, P, M, Y. Positive is safe."""
    b, h, P, M, Y = X.T
    return 1 - 4 * M / (b * h**2 * Y) - (P / (b * h * Y)) ** 2


def short_column(design: Sequence[float] | None = None) -> Problem:
    """A short column's margin, 1 - 4 M / (b h^2 Y) - P^2 / (b h Y)^2. Positive is safe.

    The force P and the moment M are normal with correlation 0.5, and the yield stress Y is lognormal.

    Parameters
    ----------
    design : pair of float, optional
        The width b and depth h. By default they are two more inputs, the first, uniform on [5, 15] and [15,
        25].

    Returns
    -------
    Problem
        With the mean and standard deviation.

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009), and SAMSI summer school slides (2011).

    Examples
    --------
    >>> from skuq import problems
    >>> column = problems.short_column((15, 25))
    >>> column.inputs.names, round(column.mean / column.std, 4)
    (('P', 'M', 'Y'), 11.59)
    """
    formula, marginals, rules = _with_design(short_column_margin, SHORT_COLUMN_RANGES, design)
    marginals |= {
        "P": stats.norm(500, 100),
        "M": stats.norm(2000, 400),
        "Y": from_moments("lognormal", mean=5, std=0.5),
    }
    correlation = np.eye(len(marginals))
    correlation[-3, -2] = correlation[-2, -3] = 0.5  # of P and M
    mean, std = _short_column_moments(*rules)
    return Problem("short_column", formula, Inputs(marginals, correlation=correlation), mean=mean, std=std)


def _short_column_moments(width_rule: GaussRule, depth_rule: GaussRule) -> tuple[float, float]:
    """Return the margin's mean and deviation. Each term is a moment of the loads times one of b, h and Y."""

    def inverse_moment(i: int, j: int, k: int) -> float:
        """Return E[b^-i h^-j Y^-k]. Y is lognormal, with mean 5 and E[Y^2] = 1.01 times 5^2."""
        of_width = np.average(width_rule[0] ** -i, weights=width_rule[1])
        of_depth = np.average(depth_rule[0] ** -j, weights=depth_rule[1])
        return float(of_width * of_depth * 5.0**-k * 1.01 ** (k * (k + 1) / 2))

    # The means of products of the two correlated normal loads.
    M = 2000
    PP = 260000
    MM = 4.16e6
    MPP = 5.4e8
    PPPP = 7.78e10
    load = 4 * M * inverse_moment(1, 2, 1) + PP * inverse_moment(2, 2, 2)  # the margin is 1 less the load
    square = 16 * MM * inverse_moment(2, 4, 2) + 8 * MPP * inverse_moment(3, 4, 3) + PPPP * inverse_moment(4, 4, 4)
    return 1 - load, (square - load**2) ** 0.5


def cantilever_margins(points: Array) -> Array:
    """Return the margins of stress and displacement, (n, 2), for columns w, t, R, E, X, Y."""
    w, t, R, E, X, Y = points.T
    stress = 6 * _CANTILEVER_LENGTH * (Y / t + X / w) / (w * t)
    displacement = 4 * _CANTILEVER_LENGTH**3 / (E * w * t) * np.sqrt((Y / t**2) ** 2 + (X / w**2) ** 2)
    return np.column_stack([stress / R - 1, displacement / _ALLOWED_DISPLACEMENT - 1])


def cantilever(design: Sequence[float] | None = None) -> Problem:
    """A cantilever's stress and tip displacement, each over its limit, less 1. Negative is safe.

    The strength R, the modulus E and the loads X and Y are normal. R and E are denominators, so the moments
    are those that leave out the poles, 20 standard deviations away.

    Parameters
    ----------
    design : pair of float, optional
        The width w and thickness t. By default they are two more inputs, the first, uniform on [1, 10].

    Returns
    -------
    Problem
        With two outputs, and their means and standard deviations.

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009), and SAMSI summer school slides (2011).

    Examples
    --------
    >>> from skuq import problems
    >>> problems.cantilever((2.5, 2.5)).to_frame().round(4)
                    mean     std
    stress        0.4436  0.1545
    displacement  0.7633  0.1804
    """
    formula, marginals, rules = _with_design(cantilever_margins, _CANTILEVER_RANGES, design)
    marginals |= {name: stats.norm(*moments) for name, moments in _CANTILEVER_NORMALS.items()}
    # Each response over its limit is proportional to 1 / R or 1 / E, and both scatter by 5%. So it is the product of
    # two independent parts: its value at their means, and one over a normal of mean 1.
    R, E, X, Y = _CANTILEVER_NORMALS.values()
    rules += [normal_rule(1, *R), normal_rule(1, *E), normal_rule(12, *X), normal_rule(8, *Y)]
    ratio = moments_by_quadrature(lambda points: cantilever_margins(points) + 1, rules)
    factor = moments_by_quadrature(lambda points: 1 / points[:, 0], [normal_rule(12, mean=1, std=0.05)])
    mean = ratio["mean"] * factor["mean"]
    mean_square = (ratio["mean"] ** 2 + ratio["std"] ** 2) * (factor["mean"] ** 2 + factor["std"] ** 2)
    return Problem(
        "cantilever",
        formula,
        Inputs(marginals),
        mean=mean - 1,
        std=np.sqrt(mean_square - mean**2),
        output_names=("stress", "displacement"),
    )


def steel_column_margin(X: Array) -> Array:
    """Return the margin, (n,), for columns Fs, P1, P2, P3, B, D, H, F0, E. Positive is safe."""
    # The yield stress; three loads; the flanges' breadth and thickness; the profile's height; the first deflection;
    # the elastic modulus.
    Fs, P1, P2, P3, B, D, H, F0, E = X.T
    # Euler's buckling load is for a length of 7,500. A run store takes any edit of this code for a new model.
    load, buckling = P1 + P2 + P3, np.pi**2 * E * B * D * H**2 / (2 * 7500**2)
    return Fs - load / (B * D) * (0.5 + F0 / H * buckling / (buckling - load))


def steel_column(design: Sequence[float] = (200, 17.5, 100)) -> Problem:
    """The stress margin of a steel column, with nine normal, lognormal, Gumbel and Weibull inputs.

    The formula has a pole where the load equals the buckling load. At the default design it is 17 standard
    deviations away and the moments converge; at (300, 20, 300) it is 2.6 away and they do not. As in the
    paper, every input is mapped to a normal variable.

    Parameters
    ----------
    design : three floats, default=(200, 17.5, 100)
        The means of the flange breadth B, the flange thickness D and the profile height H. The default is the
        paper's optimum, where the load is far beyond buckling: it solves the formula, not the column.

    Returns
    -------
    Problem
        At the default design, with the mean and standard deviation to seven digits.

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009).

    Examples
    --------
    >>> from skuq import problems
    >>> column = problems.steel_column()
    >>> round(column.mean / column.std, 3)
    3.236
    """
    b, d, h = _check_design(design, "bdh")
    stated = {
        "Fs": ("lognormal", 400, 35),
        "P1": ("normal", 500000, 50000),
        "P2": ("gumbel", 600000, 90000),
        "P3": ("gumbel", 600000, 90000),
        "B": ("lognormal", b, 3),
        "D": ("lognormal", d, 2),
        "H": ("lognormal", h, 5),
        "F0": ("normal", 30, 10),
        "E": ("weibull", 21000, 4200),
    }
    marginals = {name: from_moments(family, mean=mean, std=std) for name, (family, mean, std) in stated.items()}
    inputs = Inputs(marginals, basis="normal")
    if (b, d, h) == (200, 17.5, 100):
        return Problem("steel_column", steel_column_margin, inputs, mean=159.67336, std=49.34039)
    return Problem("steel_column", steel_column_margin, inputs)


def _check_design(design: Sequence[float], names: Sequence[str]) -> Array:
    values = np.array(design, dtype=float)
    if values.shape != (len(names),) or not np.all((values > 0) & np.isfinite(values)):
        raise ValueError(f"design must be the {len(names)} positive numbers {', '.join(names)}; got {design!r}.")
    return values


def _with_design(
    formula: Formula, ranges: Ranges, design: Sequence[float] | None
) -> tuple[Formula, dict[str, object], list[GaussRule]]:
    """Fix the leading columns of a formula at a design or, with none, make them uniform inputs.

    Return the formula of the inputs, the marginals of any new ones, and a rule for each leading column.
    """
    if design is None:
        rules = [uniform_rule(_DESIGN_NODES, low, high) for low, high in ranges.values()]
        return formula, uniform_marginals(ranges), rules
    values = _check_design(design, list(ranges))
    rules = [(np.array([value]), np.ones(1)) for value in values]
    return partial(_at_design, formula, values), {}, rules


def _at_design(formula: Formula, design: Array, X: Array) -> Array:
    return formula(np.hstack([np.tile(design, (len(X), 1)), X]))
