"""Eldred's (2009) design problems, as systems for optimisation and interval analysis."""

from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from skuq._systems import System
from skuq._utils._typing import Array
from skuq.inputs import Inputs
from skuq.problems._problem import Formula, differentiate
from skuq.problems._propagation import rosenbrock_function
from skuq.problems._structures import (
    SHORT_COLUMN_RANGES,
    cantilever,
    cantilever_margins,
    short_column,
    short_column_margin,
    steel_column,
    steel_column_margin,
)
from skuq.simulation import Simulator


def rosenbrock_system(*, gradient: bool = True, **options: Any) -> System:
    """Rosenbrock's function "f" of a parameter x1 in [-2, 2] and a standard normal x2.

    The greatest ``ReliabilityIndex("f", 10)`` is 2.0913, at x1 = -2. There is a lesser maximum at x1 = 2.

    Parameters
    ----------
    gradient : bool, default=True
        Whether the model has its gradient.
    **options
        Options of the `Simulator`.

    Returns
    -------
    System

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009), section VI.B.

    Examples
    --------
    >>> from skuq import problems
    >>> problems.rosenbrock_system()
    System(parameters={'x1': (-2, 2)}, inputs=['x2'], outputs=['f'])
    """
    model = _simulator(rosenbrock_function, gradient, options)
    return System(model, {"x2": stats.norm()}, {"x1": (-2, 2)}, ["f"])


def short_column_system(*, gradient: bool = True, **options: Any) -> System:
    """The "area" and the margin "g" of :func:`short_column`, with its width b and depth h as parameters.

    The least area with ``ReliabilityIndex("g", 0) >= 2.5`` is 202.865, at (8.1146, 25).

    Parameters
    ----------
    gradient : bool, default=True
        Whether the model has its gradient.
    **options
        Options of the `Simulator`.

    Returns
    -------
    System

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009), section VI.C.

    Examples
    --------
    >>> from skuq import problems
    >>> problems.short_column_system()
    System(parameters={'b': (5, 15), 'h': (15, 25)}, inputs=['P', 'M', 'Y'], outputs=['area', 'g'])
    """
    model = _simulator(_short_column, gradient, options)
    inputs = short_column((5, 15)).inputs  # the same at any design
    return System(model, inputs, dict(SHORT_COLUMN_RANGES), ["area", "g"])


def cantilever_system(bounds: tuple[float, float] = (1, 4), *, gradient: bool = True, **options: Any) -> System:
    """The "area" and the margins "stress" and "displacement" of :func:`cantilever`, with parameters w and t.

    The least area with ``ReliabilityIndex(margin, 0, tail="upper") >= 3`` for both is 9.4115, at (2.4345, 3.8659).

    Parameters
    ----------
    bounds : pair of float, default=(1, 4)
        The bounds of both parameters. The paper's interval analysis has (1, 10).
    gradient : bool, default=True
        Whether the model has its gradient.
    **options
        Options of the `Simulator`.

    Returns
    -------
    System

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009), section VI.D.

    Examples
    --------
    >>> from skuq import problems
    >>> problems.cantilever_system((1, 10)).parameters
    {'w': (1.0, 10.0), 't': (1.0, 10.0)}
    """
    model = _simulator(_cantilever, gradient, options)
    inputs = cantilever((1, 1)).inputs  # the same at any design
    return System(model, inputs, {"w": bounds, "t": bounds}, ["area", "stress", "displacement"])


def steel_column_system(*, gradient: bool = True, **options: Any) -> System:
    """The margin "g" of :func:`steel_column`, whose parameters b, d and h are the means of three of its inputs.

    The paper maximises ``ReliabilityIndex("g", 0)`` at a cost b d + 5 h of at most 4000, and finds 3.236 at
    (200, 17.5, 100). The formula has a pole, near which the moments do not converge.

    Parameters
    ----------
    gradient : bool, default=True
        Whether the model has its gradient.
    **options
        Options of the `Simulator`.

    Returns
    -------
    System

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009), section VI.E.

    Examples
    --------
    >>> from skuq import problems
    >>> problems.steel_column_system().parameters
    {'b': (200.0, 400.0), 'd': (10.0, 30.0), 'h': (100.0, 500.0)}
    """
    model = _simulator(steel_column_margin, gradient, options)
    ranges = {"b": (200, 400), "d": (10, 30), "h": (100, 500)}
    return System(model, _steel_column_inputs, ranges, ["g"], inserted_only=list(ranges))


def _simulator(formula: Formula, gradient: bool, options: dict[str, Any]) -> Simulator:
    return Simulator(formula, gradient=partial(differentiate, formula) if gradient else None, **options)


def _short_column(X: Array) -> Array:
    # The area, and the margin.
    return np.column_stack([X[:, 0] * X[:, 1], short_column_margin(X)])


def _cantilever(X: Array) -> Array:
    # The area, and the two margins.
    return np.column_stack([X[:, 0] * X[:, 1], cantilever_margins(X)])


def _steel_column_inputs(parameters: dict[str, float]) -> Inputs:
    return steel_column(list(parameters.values())).inputs
