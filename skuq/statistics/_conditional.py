"""The choice among the routes to a response's conditional variances."""

import numpy as np

from skuq._polynomials import Expansion
from skuq.inputs import CopulaJoint
from skuq.statistics._copula_variances import Reweighting
from skuq.statistics._dependent import NearestNeighbours, PickFreeze
from skuq.statistics._mehler import Mehler
from skuq.statistics._response import Response
from skuq.statistics._variances import Anova, ConditionalVariances

_MAX_COUPLED_TERMS = 3000  # the exact route fills a square matrix of this size, 72 MB, for every set of inputs


def conditional_variances(response: Response) -> ConditionalVariances:
    """Choose the most exact route that the representation and the dependence allow."""
    joint = response.joint
    exact = response.integrals
    if exact is not None and joint.is_independent:
        return Anova(*exact.anova())
    if isinstance(joint, CopulaJoint):
        return Reweighting(response, joint)
    correlation = joint.normal_correlation
    if correlation is None:  # only the joint maps are known
        return NearestNeighbours(response)
    factor = np.linalg.cholesky(correlation)  # takes the normal variables to the inputs' normal scores
    if response.trial and response.trial.resampling and response.trial.resampling.factors:
        factor, _ = response.trial.resampling.factors
    if isinstance(exact, Expansion) and len(exact.basis) > 1:
        coupled = np.isin(np.arange(response.n_inputs), joint.correlated)
        lattice = exact.indices.restricted(coupled).closure()
        if len(lattice) <= _MAX_COUPLED_TERMS:
            return Mehler(response, exact, factor, coupled, lattice)
    return PickFreeze(response, factor)
