"""Functions with closed-form Sobol indices, from Eldred's slides (2011)."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import special, stats

from skuq._utils._typing import Array
from skuq.problems._answers import product_answers, sum_answers
from skuq.problems._problem import Problem, alike

# Gerstner's functions take each pair in turn, for as many inputs as there are.
_SUM_HEIGHTS = (1.0, 10.0)
_PRODUCT_RATES = (10.0, 5.0)


def _ishigami(X: Array) -> Array:
    x1, x2, x3 = X.T
    return np.sin(x1) * (1 + 0.1 * x3**4) + 7 * np.sin(x2) ** 2


def ishigami() -> Problem:
    """Ishigami's function, sin x1 + 7 sin^2 x2 + 0.1 x3^4 sin x1, with three inputs uniform on [-pi, pi].

    Returns
    -------
    Problem
        With the mean, standard deviation and Sobol indices.

    References
    ----------
    T. Ishigami and T. Homma, "An importance quantification technique in uncertainty analysis for computer models",
    First International Symposium on Uncertainty Modeling and Analysis (1990).

    Examples
    --------
    >>> from skuq import problems
    >>> problems.ishigami().total_order.round(4)
    array([0.5576, 0.4424, 0.2437])
    """
    # The variances due to x1 alone, to x2 alone, and to x1 and x3 together. There are no others.
    v1 = (1 + np.pi**4 / 50) ** 2 / 2
    v2 = 49 / 8
    v13 = 8 * np.pi**8 / 22500
    variance = v1 + v2 + v13
    return Problem(
        "ishigami",
        _ishigami,
        alike(3, stats.uniform(-np.pi, 2 * np.pi)),
        mean=3.5,
        std=variance**0.5,
        first_order=np.array([v1, v2, 0]) / variance,
        total_order=np.array([v1 + v13, v2, v13]) / variance,
    )


def _gerstner_sum(X: Array) -> Array:
    return np.exp(-(X**2)) @ np.resize(_SUM_HEIGHTS, X.shape[1])


def gerstner_sum(n_inputs: int = 2) -> Problem:
    """Gerstner's additive function, exp(-x1^2) + 10 exp(-x2^2) + exp(-x3^2) + ..., on the unit cube.

    Parameters
    ----------
    n_inputs : int, default=2
        The number of uniform inputs.

    Returns
    -------
    Problem
        With the mean, standard deviation and Sobol indices.

    References
    ----------
    M. S. Eldred, SAMSI summer school slides (2011).

    Examples
    --------
    >>> from skuq import problems
    >>> round(problems.gerstner_sum(10).mean, 6)
    41.075327
    """
    inputs = alike(n_inputs, stats.uniform())
    heights = np.resize(_SUM_HEIGHTS, n_inputs)
    mean, variance = _bell_moments(np.ones(n_inputs))
    return Problem("gerstner_sum", _gerstner_sum, inputs, **sum_answers(heights * mean, heights**2 * variance))


def _gerstner_product(X: Array) -> Array:
    return np.exp(-(X**2) @ np.resize(_PRODUCT_RATES, X.shape[1]))


def gerstner_product(n_inputs: int = 2) -> Problem:
    """Gerstner's product, exp(-10 x1^2 - 5 x2^2 - 10 x3^2 - ...), on the unit cube.

    Parameters
    ----------
    n_inputs : int, default=2
        The number of uniform inputs. With ten, interactions hold 99% of the variance.

    Returns
    -------
    Problem
        With the mean, standard deviation and Sobol indices.

    References
    ----------
    M. S. Eldred, SAMSI summer school slides (2011).

    Examples
    --------
    >>> from skuq import problems
    >>> problems.gerstner_product(2).first_order.round(4)
    array([0.4332, 0.2246])
    """
    inputs = alike(n_inputs, stats.uniform())
    answers = product_answers(*_bell_moments(np.resize(_PRODUCT_RATES, n_inputs)))
    return Problem("gerstner_product", _gerstner_product, inputs, **answers)


def _sobol_g(a: Array, X: Array) -> Array:
    t = 4 * X - 2
    return 2 * np.prod((t * np.sign(t.real) + a) / (1 + a), axis=1)  # abs() would drop a complex step


def sobol_g(a: Sequence[float] = (0, 1, 2, 4, 8)) -> Problem:
    """Sobol's g function, ``2 prod (|4 x - 2| + a) / (1 + a)``, on the unit cube; it has kinks.

    Parameters
    ----------
    a : sequence of float, default=(0, 1, 2, 4, 8)
        One non-negative number for each input; the larger it is, the less that input matters.

    Returns
    -------
    Problem
        With the mean, standard deviation and Sobol indices. On a kink the gradient is the mean of both
        sides'.

    References
    ----------
    A. Saltelli and I. M. Sobol', "About the use of rank transformation in sensitivity analysis of model output",
    Reliability Engineering & System Safety 50 (1995).

    M. S. Eldred, SAMSI summer school slides (2011), from which the factor 2 comes.

    Examples
    --------
    >>> from skuq import problems
    >>> problems.sobol_g().first_order.round(3)
    array([0.636, 0.159, 0.071, 0.025, 0.008])
    """
    values = np.array(a, dtype=float)
    if values.ndim != 1 or not len(values) or not np.all((values >= 0) & np.isfinite(values)):
        raise ValueError(f"a must hold one non-negative number for each input; got {a!r}.")
    # Each factor has mean 1 and variance 1 / (3 (1 + a)^2). The first takes the 2.
    means = np.r_[2.0, np.ones(len(values) - 1)]
    answers = product_answers(means, (means / (1 + values)) ** 2 / 3)
    return Problem("sobol_g", partial(_sobol_g, values), alike(len(values), stats.uniform()), **answers)


def _bell_moments(rates: Array) -> tuple[Array, Array]:
    """Return the mean and variance of exp(-rate x^2), for x uniform on [0, 1]."""
    mean = _bell_mean(rates)
    return mean, _bell_mean(2 * rates) - mean**2  # its square is a bell of twice the rate


def _bell_mean(rates: Array) -> Array:
    return np.sqrt(np.pi / rates) * special.erf(np.sqrt(rates)) / 2
