"""Problems for moments and distributions, from Eldred (2009) and from Lee and Chen (2007)."""

from functools import partial
from typing import Any

import numpy as np
from scipy import special, stats

from skuq._utils._typing import Array
from skuq._utils._validation import check_between, check_integer, check_option
from skuq.inputs import Inputs, from_moments
from skuq.problems._answers import GaussRule, moments_by_quadrature, moments_of_sum, normal_rule, uniform_rule
from skuq.problems._problem import Problem, alike

_ASKEY = ("normal", "uniform", "exponential", "beta", "gamma")
_ASKEY_NODES = 9  # exact for the fourth power of a quartic


def _ratio(X: Array) -> Array:
    return X[:, 0] / X[:, 1]


def lognormal_ratio() -> Problem:
    """The ratio x1 / x2 of two lognormals with mean 1, standard deviation 0.5 and correlation 0.3.

    Returns
    -------
    Problem
        With four moments, and the CDF at the paper's 24 levels. The ratio is itself lognormal.

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009).

    Examples
    --------
    >>> from skuq import problems
    >>> round(problems.lognormal_ratio().cdf[0.4], 6)
    0.047624
    """
    std = 0.5
    correlation = 0.3
    marginal = from_moments("lognormal", mean=1, std=std)
    inputs = Inputs({"x1": marginal, "x2": marginal}, correlation=[[1, correlation], [correlation, 1]])
    # Each logarithm has the variance log(1 + std^2), and their covariance is log(1 + correlation std^2).
    exact = stats.lognorm(np.sqrt(2 * np.log((1 + std**2) / (1 + correlation * std**2))))
    levels = [k / 20 for k in range(8, 36) if k not in (9, 19, 22, 29)]  # 0.4 to 1.75, with the paper's gaps
    cdf = {y: float(exact.cdf(y)) for y in levels}
    return Problem("lognormal_ratio", _ratio, inputs, cdf=cdf, **moments_of_sum(exact))


def rosenbrock_function(X: Array) -> Array:
    """Return the sum of 100 (x[i + 1] - x[i]^2)^2 + (1 - x[i])^2."""
    return (100 * (X[:, 1:] - X[:, :-1] ** 2) ** 2 + (1 - X[:, :-1]) ** 2).sum(axis=1)


def rosenbrock(family: str = "normal") -> Problem:
    """Rosenbrock's quartic, 100 (x2 - x1^2)^2 + (1 - x1)^2, with inputs from the five Askey families.

    Parameters
    ----------
    family : {"normal", "uniform", "exponential", "beta", "gamma", "mixed"}, default="normal"
        The distribution of both inputs: standard normal, uniform on [-2, 2], exponential of mean 2, beta(1,
        0.5) on [-2, 2], or gamma(1.5) of scale 2. "mixed" has five inputs, one of each in this order, and
        sums the quartic over neighbouring pairs.

    Returns
    -------
    Problem
        With four moments.

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009).

    Examples
    --------
    >>> from skuq import problems
    >>> print(f"{problems.rosenbrock().mean:.1f} {problems.rosenbrock('mixed').mean:.1f}")
    402.0 39474.4
    """
    check_option("family", family, (*_ASKEY, "mixed"))
    families = _ASKEY if family == "mixed" else (family, family)
    marginals, rules = zip(*map(_askey, families), strict=True)
    inputs = Inputs({f"x{i + 1}": marginal for i, marginal in enumerate(marginals)})
    return Problem("rosenbrock", rosenbrock_function, inputs, **moments_by_quadrature(rosenbrock_function, rules))


def _askey(family: str) -> tuple[Any, GaussRule]:
    """Return a marginal with its rule. SciPy's rules take the exponents of the density, which are the shapes less 1."""
    if family == "normal":
        return stats.norm(), normal_rule(_ASKEY_NODES)
    if family == "uniform":
        return stats.uniform(-2, 4), uniform_rule(_ASKEY_NODES, -2, 2)
    if family == "beta":
        nodes, weights = special.roots_jacobi(_ASKEY_NODES, -0.5, 0)
        return stats.beta(1, 0.5, -2, 4), (2 * nodes, weights)
    if family == "gamma":
        nodes, weights = special.roots_genlaguerre(_ASKEY_NODES, 0.5)
        return stats.gamma(1.5, scale=2), (2 * nodes, weights)
    nodes, weights = special.roots_genlaguerre(_ASKEY_NODES, 0)
    return stats.expon(scale=2), (2 * nodes, weights)


def _power(exponent: int, X: Array) -> Array:
    return X[:, 0] ** exponent


def power(exponent: int = 3, *, family: str = "normal") -> Problem:
    """A power of one input with mean 1 and standard deviation 0.2.

    Parameters
    ----------
    exponent : int, default=3
        The paper uses 1 to 7.
    family : {"normal", "lognormal"}, default="normal"
        The input's distribution.

    Returns
    -------
    Problem
        With four moments.

    References
    ----------
    S. H. Lee and W. Chen, "A comparative study of uncertainty propagation methods for black-box type
    functions" (2007), example 1.

    Examples
    --------
    >>> from skuq import problems
    >>> print(f"{problems.power(4).mean:.4f}")
    1.2448
    """
    check_option("family", family, ("normal", "lognormal"))
    formula = partial(_power, check_integer("exponent", exponent, 1))
    std = 0.2
    if family == "normal":
        answers = moments_by_quadrature(formula, [normal_rule(2 * exponent + 1, 1, std)])  # exact for the fourth moment
    else:
        answers = moments_of_sum(_lognormal_monomial(std, [exponent]))
    return Problem("power", formula, Inputs({"x": from_moments(family, mean=1, std=std)}), **answers)


def _lognormal_polynomial(exponent: int, X: Array) -> Array:
    return (X[:, 0] * X[:, 1]) ** exponent + 2 * X[:, 2] ** 4


def lognormal_polynomial(std: float = 0.2, *, exponent: int = 3) -> Problem:
    """The polynomial (x1 x2)^exponent + 2 x3^4 in three lognormal inputs of mean 1.

    Parameters
    ----------
    std : float, default=0.2
        The inputs' standard deviation. The paper uses 0.1 to 0.4.
    exponent : int, default=3
        The strength of the interaction. The paper uses 2 and 3.

    Returns
    -------
    Problem
        With four moments.

    References
    ----------
    S. H. Lee and W. Chen, "A comparative study of uncertainty propagation methods for black-box type
    functions" (2007), example 2.

    Examples
    --------
    >>> from skuq import problems
    >>> round(problems.lognormal_polynomial(0.4).skewness, 4)
    33.3624
    """
    formula = partial(_lognormal_polynomial, check_integer("exponent", exponent, 1))
    inputs = alike(3, from_moments("lognormal", mean=1, std=check_between("std", std, 0)))
    answers = moments_of_sum(_lognormal_monomial(std, [exponent] * 2), _lognormal_monomial(std, [4], factor=2))
    return Problem("lognormal_polynomial", formula, inputs, **answers)


def _lognormal_monomial(std: float, exponents: list[int], factor: float = 1.0) -> Any:
    """Return the law of a product of powers of independent lognormals with mean 1."""
    log_variance = np.log1p(std**2)
    median = factor * np.exp(-sum(exponents) * log_variance / 2)
    return stats.lognorm(np.sqrt(log_variance) * np.linalg.norm(exponents), scale=median)


def _contact_angle(X: Array) -> Array:
    roller = (X[:, 1] + X[:, 2]) / 2
    return np.arccos((X[:, 0] + roller) / (X[:, 3] - roller))


def fortini_clutch(case: int = 1) -> Problem:
    """The angle of Fortini's clutch in radians, arccos((x1 + s) / (x4 - s)) with s = (x2 + x3) / 2.

    Parameters
    ----------
    case : {1, 2}, default=1
        In case 1 all four dimensions are normal, and the angle is undefined with probability 7.5e-8. In case
        2 the hub is beta and the cage is Rayleigh, with the same means and standard deviations.

    Returns
    -------
    Problem
        With four moments, and the CDF at 4, 5 and 6 degrees (keyed in radians).

    References
    ----------
    S. H. Lee and W. Chen, "A comparative study of uncertainty propagation methods for black-box type
    functions" (2007), section 3.4.

    Examples
    --------
    >>> from skuq import problems
    >>> [f"{p:.3e}" for p in problems.fortini_clutch().cdf.values()]
    ['1.928e-04', '4.794e-03', '7.832e-02']
    """
    if case not in (1, 2):
        raise ValueError(f"case must be 1 or 2; got {case!r}.")
    hub_mean = 55.29
    cage_mean = 101.6
    std = 0.0793  # of both
    moments: dict[str, Any]
    if case == 1:
        hub = stats.norm(hub_mean, std)
        cage = stats.norm(cage_mean, std)
        moments = {"mean": 0.12191536, "std": 0.0118356082, "skewness": -0.315770442, "kurtosis": 3.28364602}
        probabilities = (0.000192801955, 0.00479436242, 0.0783153504)
    else:
        width = std / stats.beta(5, 5).std()
        hub = stats.beta(5, 5, hub_mean - width / 2, width)
        cage = from_moments("rayleigh", mean=cage_mean, std=std)
        moments = {"mean": 0.121929881, "std": 0.0116850454, "skewness": -0.0529761873, "kurtosis": 2.88271478}
        probabilities = (8.19941948e-09, 0.00120712922, 0.0736151181)
    roller = stats.norm(22.86, 0.0043)
    inputs = Inputs({"x1": hub, "x2": roller, "x3": roller, "x4": cage})
    cdf = dict(zip(np.radians([4, 5, 6]).tolist(), probabilities, strict=True))
    return Problem("fortini_clutch", _contact_angle, inputs, cdf=cdf, **moments)
