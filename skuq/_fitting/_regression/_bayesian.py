"""Ridge regression on more terms than runs, with a prior that is learnt by maximising the evidence."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skuq._fitting._regression._decay import DecayModel
from skuq._fitting._regression._equations import Equations
from skuq._fitting._regression._selection import EXACT, Fit, Selection, assess, solve
from skuq._polynomials import MultiIndices, Truncation
from skuq._solvers import Belief, Ridge, maximise_evidence, prior_variances
from skuq._utils._typing import Array

_TERMS_PER_ROW = 4  # further terms are so small under the prior that the noise can stand for them
_MIN_TERMS = 200  # so many cost next to nothing
_MAX_TERMS = 1500  # every step factors a matrix of up to this size
_TERMS_PER_INPUT = 2  # however many inputs there are, there is room for more than their linear terms
_INTERACTION_PRICE = 0.7  # in degrees, for each input in a term: the first terms lean towards few inputs

_N_STAGES = 6  # each lets the terms spread a little further from the last stage's
_STEPS_PER_STAGE = 3  # the terms are about to change, so converging on them would be wasted
_FIRST_NOISE = 0.3  # from too low a start, terms of high degree take up the noise and keep it
_TERMS_PER_PARENT = 3  # only the likeliest third of the terms have neighbours worth trying
_MAX_NEIGHBOURS = 4000  # of all the parents in one stage; each has one in every input
_MIN_PARENTS = 10

_MANY_ROWS = 250  # with more, the time goes into factoring, and no longer into Python
# For each stage on many rows: its share of the terms, and its steps. The last only takes terms for the final fit.
_LADDER = ((0.2, 3), (0.2, 3), (0.25, 3), (0.35, 2), (0.5, 2), (0.7, 1), (1.0, 0))
_LOST_IN_NOISE = 3e-3  # of the noise variance: what the terms that are left out may add to the error
_AMPLE_POINTS = 1500  # four fifths of so many give as good a prior as all

_CAUTION = 20  # the jackknife sees only a small part of the error beyond the runs
_MAX_DAMPINGS = 6  # moves of the search, each of which costs four fits
# A short and a long move of each kind, as the risk can be level for a while before it falls.
_NOISE_FACTORS = (10, 1000)
_DECAY_STEPS = (0.6, 1.8)
_WORTHWHILE_MOVE = 0.9  # a move that leaves more of the risk than this ends the search
_WORTHWHILE_DAMPING = 0.5  # damping costs accuracy at the runs, so it must at least halve the risk


class Stage(NamedTuple):
    """How many terms a stage of learning has, and how many steps it makes."""

    n_terms: int
    n_steps: int


class Damping(NamedTuple):
    """A calmer prior: its noise, and by how much the log of a variance falls further for each degree above one."""

    noise: float
    decay: float


def bayesian_fit(equations: Equations, truncation: Truncation, seed: int) -> Fit:
    """Learn the prior from all the runs, and again within each fold to see how far that flatters it."""
    folds = equations.folds(seed)
    if len(equations) >= _AMPLE_POINTS:
        return _fit_by_one_fold(equations, truncation, folds[0])
    parts = [equations, *map(equations.rows, folds)]
    selections = [_learn(part, truncation) for part in parts]
    can_soar = equations.extrapolates or equations.gaps is not None
    if can_soar and (damping := _find_damping(equations, solve(equations, selections[0]))):
        return assess(equations, folds, [_damped(selection, damping) for selection in selections])
    return assess(equations, folds, selections, _posterior_variance(equations, selections[0]))


def _fit_by_one_fold(equations: Equations, truncation: Truncation, train: Array) -> Fit:
    """Learn the prior from a mask of the points, and fit them all. The others show how far it flatters the error."""
    fit = solve(equations, _learn(equations.rows(train), truncation))
    if not EXACT < fit.score < np.inf:
        return fit
    damping = _find_damping(equations, fit)
    doubt = 0.0 if damping else _posterior_variance(equations, fit.selection)
    if damping:
        fit = solve(equations, _damped(fit.selection, damping))
    leave_one_out = fit.mean_square.sum()
    selection = replace(fit.selection, unseen=float(max(fit.instability.sum(), doubt) / leave_one_out))
    fit = replace(fit, selection=selection, instability=fit.mean_square * selection.unseen)
    return fit.charged(max(1.0, equations.rows(~train).mean_square(fit.held_out[~train]).sum() / leave_one_out))


def quick_fit(equations: Equations, truncation: Truncation) -> Fit:
    """Learn the prior once. The error then serves to compare such fits, but flatters them all."""
    return solve(equations, _learn(equations, truncation))


def _learn(equations: Equations, truncation: Truncation) -> Selection:
    """In each stage, take the terms that the prior thinks the largest, and improve it on them."""
    d = len(truncation.limits)
    stages = _stages(equations.n_rows, d)
    _, degrees = truncation.factors()
    # Half the room is left for terms that the prior will ask for.
    indices = truncation.cheapest(degrees + _INTERACTION_PRICE, max(stages[0].n_terms // 2, d + 1))
    if not equations.targets.any():
        return Selection("bayesian", indices[:1])

    model = DecayModel(d, int(truncation.limits.max()))
    features = model.features(truncation.graded(indices))
    belief = Belief(model.hyperprior.centres, model.hyperprior.spreads, _FIRST_NOISE)
    for stage, (n_terms, n_steps) in enumerate(stages):
        if stage:
            n_parents = max(min(n_terms // _TERMS_PER_PARENT, _MAX_NEIGHBOURS // d), _MIN_PARENTS)
            parents = indices[_largest(features @ belief.effects, n_parents)]
            pool = truncation.grown(indices, parents)
            pool_features = model.features(truncation.graded(pool))
            log_variances = pool_features @ belief.effects
            if equations.n_rows > _MANY_ROWS:
                n_terms = min(n_terms, max(_n_above_noise(log_variances, belief.noise), stages[0].n_terms))
            kept = np.r_[0, 1 + np.sort(_largest(log_variances[1:], n_terms - 1))]  # the constant always stays
            indices = MultiIndices.from_codes(pool.codes[kept], d)  # trims padding that only the others needed
            features = pool_features[kept]
        if n_steps:
            ridge = Ridge(equations.matrix(indices))
            belief = maximise_evidence(ridge, equations.targets, features, model.hyperprior, belief, n_steps)
    return Selection("bayesian", indices, prior_variances(features, belief.effects), belief.noise)


def _stages(n_rows: int, d: int) -> list[Stage]:
    """Plan the stages. On many rows a step's time grows with the cube of the terms, so most steps are made on few."""
    n_terms = max(int(np.clip(_TERMS_PER_ROW * n_rows, _MIN_TERMS, _MAX_TERMS)), _TERMS_PER_INPUT * d)
    if n_rows <= _MANY_ROWS:
        return [Stage(n_terms, _STEPS_PER_STAGE)] * _N_STAGES
    return [Stage(max(int(share * n_terms), _TERMS_PER_INPUT * d), n_steps) for share, n_steps in _LADDER]


def _n_above_noise(log_variances: Array, noise: float) -> int:
    """Count the terms that remain if the smallest are dropped for as long as their variances add up to nothing much."""
    rising = np.sort(np.exp(np.minimum(log_variances, 0)))
    return int(np.count_nonzero(np.cumsum(rising) > _LOST_IN_NOISE * noise))


def _largest(values: Array, n: int) -> Array:
    """Return the positions of the n largest values; in a tie, the earlier."""
    return np.argsort(-values, kind="stable")[:n]


def _posterior_variance(equations: Equations, selection: Selection) -> float:
    """Return the coefficients' total variance given the runs, which is the fit's over the inputs' distribution."""
    if selection.variances is None or not equations.extrapolates:  # the runs then show all the error
        return 0.0
    ridge = Ridge(equations.matrix(selection.indices))
    posterior = ridge.posterior(equations.targets, selection.variances, selection.noise)
    return float(selection.variances @ (1 - posterior.determined))


def _find_damping(equations: Equations, undamped: Fit) -> Damping | None:
    """Return the damping that calms a fit which is wild beyond the runs, or None if none is needed.

    The evidence sees only the runs. Where a response levels off, it buys its last digits there with huge terms of
    high degree, which cancel at the runs and not outside. They show in how far the coefficients move as runs are
    left out.
    """
    caution = _CAUTION if equations.extrapolates else 1  # the gaps of a table are probed directly

    def risk(fit: Fit) -> float:
        return float(fit.mean_square.sum() + caution * fit.instability.sum())

    selection = undamped.selection
    undamped_risk = risk(undamped)
    if undamped.mean_square.sum() > _WORTHWHILE_DAMPING * undamped_risk:  # too little of the risk is instability
        return None
    best = Damping(selection.noise, 0.0)
    least_risk = undamped_risk
    for _ in range(_MAX_DAMPINGS):
        moves = [Damping(factor * best.noise, best.decay) for factor in _NOISE_FACTORS]
        moves += [Damping(best.noise, best.decay + step) for step in _DECAY_STEPS]
        new_risk, move = min((risk(solve(equations, _damped(selection, move))), move) for move in moves)
        if not new_risk < _WORTHWHILE_MOVE * least_risk:  # NaN included
            break
        least_risk = new_risk
        best = move
    return best if least_risk < _WORTHWHILE_DAMPING * undamped_risk else None


def _damped(selection: Selection, damping: Damping) -> Selection:
    """Raise a selection's noise, and shrink its prior variances."""
    if selection.variances is None:  # of a fold whose results are all equal
        return selection
    shrinkage = np.exp(-damping.decay * np.maximum(selection.indices.total_degrees - 1, 0))
    return replace(selection, variances=selection.variances * shrinkage, noise=max(damping.noise, selection.noise))
