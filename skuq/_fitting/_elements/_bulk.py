"""A last global expansion for the space outside the elements, on which the moments rest.

The first one only has to show where the tail is. A response that is flat in the bulk and steep in the tail leaves it
rippling where nearly all the probability lies. Through a link, the same runs can follow both.
"""

import numpy as np

from skuq._fitting._elements._expansions import fit_background, simple_terms
from skuq._fitting._elements._piecewise import Background, LinkedBackground
from skuq._fitting._elements._runs import ElementRuns
from skuq._fitting._transforms import fit_link, nearness
from skuq._polynomials import Basis, Hermite
from skuq._utils._typing import Array

_FOCI = (1, 4)  # powers of a run's nearness to the level, as its weight; the narrow one ignores where the link is flat
_LEAST_NEARNESS = 1e-8  # keeps the weighted equations from losing rank
_LEVEL_SHARE = 0.9  # of the probability outside the elements, which lies below the values that are fitted best


def fit_bulk(runs: ElementRuns, is_outside: Array, like: Background) -> tuple[LinkedBackground, Array]:
    """Return the fit that best predicts the runs outside the elements, a mask (n,), and its held-out errors, (n,).

    It is in the same polynomials as the fit `like`.
    """
    values = runs.values
    weights = runs.weights * is_outside
    terms = simple_terms(runs.space.max_degrees, len(values))
    matrix = Basis((Hermite(),) * runs.space.n_dims, terms).matrix(runs.U)
    level = float(np.quantile(values, _LEVEL_SHARE, weights=weights, method="inverted_cdf"))
    link = fit_link(matrix, values, level, runs.weights)
    scores = link.to_scores(values)
    near = nearness(scores, float(link.to_scores(np.array(level))))
    trials = []
    for focus in _FOCI:
        own_weights = runs.weights * np.maximum(near**focus, _LEAST_NEARNESS)
        background, errors = fit_background(runs.space, runs.U, scores[:, None], own_weights, like)
        trials.append((LinkedBackground(background, link), values - link.to_values(scores - errors[:, 0])))
    return min(trials, key=lambda trial: weights @ np.square(trial[1]))
