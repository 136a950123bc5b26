"""The variable in which the polynomials of each column of a table are written."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skuq._fitting._regression._bayesian import quick_fit
from skuq._fitting._regression._equations import Equations
from skuq._fitting._regression._gaps import beyond_ends, evenness, growth_in_gaps, is_even
from skuq._fitting._regression._selection import EXACT, Fit
from skuq._fitting._regression._sparse import quick_sparse_fit
from skuq._polynomials import Family, Squeeze, Squeezed, Truncation

_BENDS = np.r_[0, np.geomspace(0.5, 1e7, 50)]  # over the column's range: from none, to one that spans seven decades
_MAX_VALUES = 500  # of a longer column, enough to judge its shape
_WIDTH = 2.0  # interquartile ranges: the bulk of a column is hardly bent, and its outliers are drawn in
_MAX_PILOT_ROWS = 200  # enough to tell which variables suit a response
_N_PILOT_OUTPUTS = 4  # that stand in for all


class Allowance(NamedTuple):
    """How much the gaps may add to a polynomial's mean square, and what then multiplies a fit's error."""

    growth: float
    handicap: float  # since a few probes can miss where a polynomial soars


_TAME = Allowance(2.0, 1.0)
_LIVELY = Allowance(200.0, 1.3)
_FREE = Allowance(np.inf, 2.0)


def tamed(equations: Equations, truncation: Truncation, seed: int) -> tuple[Equations, Truncation]:
    """Choose by quick fits how to treat the probed columns whose values are uneven.

    Their polynomials are squeezed or plain, and end at the degree where they would begin to soar in the gaps.
    Higher degrees are allowed only if they do far better, as they can for a smooth response without noise.
    """
    assert equations.gaps is not None
    columns = equations.gaps.columns
    plain = equations.families
    squeezed = tuple(_squeezed(family, len(equations)) if i in columns else family for i, family in enumerate(plain))
    uneven = [i for i in columns if squeezed[i] is not plain[i]]
    if not uneven:
        return equations, truncation
    pilot = equations.sample(_MAX_PILOT_ROWS, seed)
    if not pilot.targets.any():
        return equations, truncation
    varying = np.flatnonzero(pilot.targets.any(axis=0))
    spread_out = np.linspace(0, len(varying) - 1, min(len(varying), _N_PILOT_OUTPUTS)).round().astype(int)
    pilot = pilot.outputs(varying[spread_out]).compressed(_N_PILOT_OUTPUTS)
    free_score = _typical_error(quick_sparse_fit(pilot, truncation, seed))
    if free_score <= EXACT:
        return equations, truncation

    options = [(_FREE.handicap * free_score, plain, truncation)]
    for families, allowances in ((plain, (_TAME, _FREE)), (squeezed, (_TAME, _LIVELY, _FREE))):
        growths = [
            growth_in_gaps(families[i], equations.points[:, i], families[i].available(int(truncation.limits[i])))
            for i in uneven
        ]
        tried = np.empty(0)
        for growth, handicap in allowances:
            limits = truncation.limits.copy()
            limits[uneven] = [max(np.count_nonzero(own <= growth), 1) for own in growths]
            if not np.array_equal(limits, tried):
                terms = replace(truncation, limits=limits)
                fit = quick_fit(replace(pilot, families=families), terms)
                options.append((handicap * _typical_error(fit), families, terms))
            tried = limits
    _, families, truncation = min(options, key=lambda option: option[0])
    return replace(equations, families=families), truncation


def _typical_error(fit: Fit) -> float:
    """Return the geometric mean of the outputs' errors, in which an easy output counts as much as a hard one."""
    errors = np.nan_to_num(fit.error, nan=np.inf, posinf=np.inf)
    return float(np.exp(np.log(errors + np.finfo(float).tiny).mean()))


def _squeezed(family: Family, n_rows: int) -> Family:
    """Return polynomials in a variable in which a column's values are more even; the family itself if they are even."""
    assert family.atoms is not None
    nodes, weights = family.atoms
    values = nodes[np.linspace(0, len(nodes) - 1, min(len(nodes), _MAX_VALUES)).round().astype(int)]
    if is_even(values):
        return family
    bends = (_BENDS / np.ptp(nodes)).tolist()
    maps = [Squeeze(float(nodes[0]), bend) for bend in bends] + [Squeeze(float(nodes[-1]), -bend) for bend in bends]
    unskew = maps[np.argmax(evenness(np.array([trial.unskewed(values) for trial in maps])))]

    lower_quartile, median, upper_quartile = np.quantile(unskew.unskewed(values), [0.25, 0.5, 0.75]).tolist()
    ends = beyond_ends(unskew.unskewed(nodes), np.maximum(n_rows * weights, 1))
    low, high = unskew.reskewed(ends).tolist()
    squeeze = replace(unskew, centre=median, width=_WIDTH * (upper_quartile - lower_quartile), low=low, high=high)
    return Squeezed(nodes, weights, squeeze)
