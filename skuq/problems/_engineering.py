"""Smooth engineering formulas with uniform inputs, on which surrogates are commonly compared.

Their answers are sums over tensor Gauss-Legendre grids, given to the digits that a finer grid leaves alone.
"""

import numpy as np

from skuq._utils._typing import Array
from skuq.inputs import Inputs
from skuq.problems._problem import Problem, uniform_marginals


def _uniform(**ranges: tuple[float, float]) -> Inputs:
    return Inputs(uniform_marginals(ranges))


def _borehole(X: Array) -> Array:
    # The radii of the hole and of its influence; the transmissivity and head of the upper and of the lower aquifer;
    # the hole's length and conductivity.
    rw, r, Tu, Hu, Tl, Hl, L, Kw = X.T
    return 2 * np.pi * Tu * (Hu - Hl) / (np.log(r / rw) * (1 + Tu / Tl) + 2 * L * Tu / (rw**2 * Kw))


def borehole() -> Problem:
    """The flow of water through a borehole between two aquifers, in cubic metres a year; 8 uniform inputs.

    Returns
    -------
    Problem
        With the mean, standard deviation and Sobol indices.

    References
    ----------
    M. D. Morris, T. J. Mitchell and D. Ylvisaker, "Bayesian design and analysis of computer experiments: use of
    derivatives in surface prediction", Technometrics 35 (1993). The model is from W. V. Harper and S. K. Gupta, report
    BMI/ONWI-516 (1983).

    Examples
    --------
    >>> from skuq import problems
    >>> round(problems.borehole().std, 4)
    45.5953
    """
    inputs = _uniform(
        rw=(0.05, 0.15),
        r=(100, 50000),
        Tu=(63070, 115600),
        Hu=(990, 1110),
        Tl=(63.1, 116),
        Hl=(700, 820),
        L=(1120, 1680),
        Kw=(9855, 12045),
    )
    return Problem(
        "borehole",
        _borehole,
        inputs,
        mean=77.65131652,
        std=45.5952681,
        first_order=np.array(
            [0.82892142, 0.00000110, 0.00000000, 0.04138504, 0.00000530, 0.04138504, 0.03934199, 0.00952160]
        ),
        total_order=np.array(
            [0.86683401, 0.00000232, 0.00000000, 0.05410961, 0.00001073, 0.05410961, 0.05207731, 0.01273078]
        ),
    )


def _wing_weight(X: Array) -> Array:
    # The wing's area, fuel weight, aspect ratio and sweep in degrees; the dynamic pressure; the taper and the thickness
    # over the chord; the load factor, the gross weight, and the paint's weight per area. The formula is empirical.
    Sw, Wfw, A, sweep, q, taper, tc, Nz, Wdg, Wp = X.T
    cosine = np.cos(sweep * np.pi / 180)
    shape = (A / cosine**2) ** 0.6 * taper**0.04 * (100 * tc / cosine) ** -0.3
    return 0.036 * Sw**0.758 * Wfw**0.0035 * q**0.006 * shape * (Nz * Wdg) ** 0.49 + Sw * Wp


def wing_weight() -> Problem:
    """The weight of a light aircraft's wing, in pounds; 10 uniform inputs.

    Returns
    -------
    Problem
        With the mean, standard deviation and Sobol indices.

    References
    ----------
    A. I. J. Forrester, A. Sóbester and A. J. Keane, "Engineering design via surrogate modelling: a practical guide"
    (2008).

    Examples
    --------
    >>> from skuq import problems
    >>> round(problems.wing_weight().mean, 2)
    268.08
    """
    inputs = _uniform(
        Sw=(150, 200),
        Wfw=(220, 300),
        A=(6, 10),
        sweep=(-10, 10),
        q=(16, 45),
        taper=(0.5, 1),
        tc=(0.08, 0.18),
        Nz=(2.5, 6),
        Wdg=(1700, 2500),
        Wp=(0.025, 0.08),
    )
    return Problem(
        "wing_weight",
        _wing_weight,
        inputs,
        mean=268.0752368,
        std=48.08249446,
        first_order=np.array(
            [
                0.12447309,
                0.00000283,
                0.22024025,
                0.00048975,
                0.00008817,
                0.00180988,
                0.14098264,
                0.41160967,
                0.08496758,
                0.00333923,
            ]
        ),
        total_order=np.array(
            [
                0.12790017,
                0.00000293,
                0.22601218,
                0.00050639,
                0.00009117,
                0.00187131,
                0.14507106,
                0.41964760,
                0.08760003,
                0.00336195,
            ]
        ),
    )


def _piston(X: Array) -> Array:
    # The piston's mass and area; the gas's first volume; the spring's stiffness; the ambient pressure and
    # temperature; the gas's first temperature.
    M, S, V0, k, P0, Ta, T0 = X.T
    force = P0 * S + 19.62 * M - k * V0 / S
    gas = P0 * V0 * Ta / T0  # its pressure times its volume
    volume = S / (2 * k) * (np.sqrt(force**2 + 4 * k * gas) - force)
    return 2 * np.pi * np.sqrt(M / (k + S**2 * gas / volume**2))


def piston() -> Problem:
    """The time of one cycle of a piston in a cylinder, in seconds; 7 uniform inputs.

    Returns
    -------
    Problem
        With the mean, standard deviation and Sobol indices.

    References
    ----------
    E. N. Ben-Ari and D. M. Steinberg, "Modeling data from computer experiments: an empirical comparison of kriging
    with MARS and projection pursuit regression", Quality Engineering 19 (2007).

    Examples
    --------
    >>> from skuq import problems
    >>> round(problems.piston().mean, 3)
    0.462
    """
    inputs = _uniform(
        M=(30, 60),
        S=(0.005, 0.02),
        V0=(0.002, 0.01),
        k=(1000, 5000),
        P0=(90000, 110000),
        Ta=(290, 296),
        T0=(340, 360),
    )
    return Problem(
        "piston",
        _piston,
        inputs,
        mean=0.4624962362,
        std=0.1395005466,
        first_order=np.array([0.03910624, 0.55712721, 0.32106264, 0.02060838, 0.00123698, 0.00000336, 0.00002618]),
        total_order=np.array([0.05087959, 0.59936376, 0.35278641, 0.06694418, 0.00134730, 0.00000902, 0.00007024]),
    )


def _otl_circuit(X: Array) -> Array:
    Rb1, Rb2, Rf, Rc1, Rc2, beta = X.T  # five resistances in kilohms, and the current gain
    base = 12 * Rb2 / (Rb1 + Rb2)  # the voltage from the divider
    gain = beta * (Rc2 + 9)
    return ((base + 0.74) * gain + 11.35 * Rf + 0.74 * Rf * gain / Rc1) / (gain + Rf)


def otl_circuit() -> Problem:
    """The midpoint voltage of a push-pull circuit with no output transformer; 6 uniform inputs.

    Returns
    -------
    Problem
        With the mean, standard deviation and Sobol indices.

    References
    ----------
    E. N. Ben-Ari and D. M. Steinberg, "Modeling data from computer experiments: an empirical comparison of kriging
    with MARS and projection pursuit regression", Quality Engineering 19 (2007).

    Examples
    --------
    >>> from skuq import problems
    >>> problems.otl_circuit().inputs.names
    ('Rb1', 'Rb2', 'Rf', 'Rc1', 'Rc2', 'beta')
    """
    inputs = _uniform(Rb1=(50, 150), Rb2=(25, 70), Rf=(0.5, 3), Rc1=(1.2, 2.5), Rc2=(0.25, 1.2), beta=(50, 300))
    return Problem(
        "otl_circuit",
        _otl_circuit,
        inputs,
        mean=5.434054096,
        std=1.143201365,
        first_order=np.array([0.49566317, 0.40719669, 0.07084080, 0.01863936, 0.00000003, 0.00001267]),
        total_order=np.array([0.50014515, 0.41167860, 0.07400605, 0.02180257, 0.00000005, 0.00001494]),
    )
