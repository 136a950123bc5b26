"""A posterior's samples as `Inputs`, with their dependence and within the priors' bounds."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from skuq._utils._typing import Array
from skuq.calibration._mixtures import MixtureMaps, fit_mixture, log_density_of
from skuq.calibration._space import ParameterSpace
from skuq.inputs import (
    Continuous,
    Inputs,
    Marginal,
    Nataf,
    Rosenblatt,
    SmoothedSample,
    correlation_among,
    has_names,
    inputs_from_joint,
)

_SCORES = np.linspace(-2.5, 2.5, 7)  # of the quantiles that are read from the samples; further out they are too few
_TAIL_SCORES = np.array([3.5, 4.5, 6, 8])  # to which each marginal is continued
_LEAST_GAIN = 0.05  # of the mean log density: by so much a mixture must beat the copula, whose statistics are richer
_N_COMPARED = 2000  # samples


def posterior_inputs(space: ParameterSpace, X: Array, normals: Array) -> Inputs:
    """Fit a Gaussian copula to samples X, or a mixture to their normals (n, d) if that suits far better."""
    copula = _gaussian_copula(space, X)
    mixture = fit_mixture(normals, seed=0)
    held_out = slice(-min(_N_COMPARED, len(X) // 2), None)
    own = normals[held_out]
    of_mixture = log_density_of(mixture, own) + np.square(own).sum(axis=1) / 2 + space.log_density(own)
    copula_space = ParameterSpace(copula)
    of_copula = copula_space.log_density(copula_space.normals(X[held_out]))
    if not np.mean(of_mixture - of_copula) > _LEAST_GAIN:
        return copula
    maps = PosteriorMaps(space, MixtureMaps(mixture))
    return inputs_from_joint(Rosenblatt(space.joint.names, maps.to_normal, maps.from_normal), has_names(space.priors))


def _gaussian_copula(space: ParameterSpace, X: Array) -> Inputs:
    marginals = []
    scores = np.zeros(X.shape)
    for i, x in enumerate(X.T):
        prior = space.joint.marginal(i)
        if i in space.free:
            marginals.append(_smoothed(x, prior))
            scores[:, i] = special.ndtri((x.argsort().argsort() + 0.5) / len(x))
        else:
            assert prior is not None
            marginals.append(prior)
    bases = tuple("normal" if i in space.free else "native" for i in range(len(marginals)))
    is_dependent = len(space.free) > 1
    cholesky = np.linalg.cholesky(correlation_among(scores, space.free)) if is_dependent else None
    joint = Nataf(space.joint.names, tuple(marginals), bases, cholesky)
    return inputs_from_joint(joint, has_names(space.priors), correlation_among(X, space.free) if is_dependent else None)


def _smoothed(x: Array, prior: Marginal | None) -> Marginal:
    """Pass a curve through some quantiles of a sample. Its tails are straight in the prior's normal, so in bounds."""
    quantiles = np.quantile(x, special.ndtr(_SCORES))
    knots = quantiles if prior is None else prior.to_normal(quantiles)
    slopes = (knots[[2, -1]] - knots[[0, -3]]) / (_SCORES[2] - _SCORES[0])  # over two pieces, for less noise
    beyond = _TAIL_SCORES - _SCORES[-1]
    knots = np.r_[knots[0] - slopes[0] * beyond[::-1], knots, knots[-1] + slopes[1] * beyond]
    values = knots if prior is None else prior.from_normal(knots)
    # Near a bound, rounding can make them equal.
    values, distinct = np.unique(values, return_index=True)
    return Continuous(SmoothedSample(np.r_[-_TAIL_SCORES[::-1], _SCORES, _TAIL_SCORES][distinct], values))


@dataclass(frozen=True, eq=False)
class PosteriorMaps:
    """The maps between physical points and independent normals, for a mixture in the priors' normals."""

    space: ParameterSpace
    mixture: MixtureMaps

    def to_normal(self, X: Array) -> Array:
        """Map physical points to normals."""
        U = np.zeros(X.shape)
        U[:, self.space.free] = self.mixture.to_normal(self.space.normals(X))
        return U

    def from_normal(self, U: Array) -> Array:
        """Undo `to_normal`."""
        return self.space.physical(self.mixture.from_normal(U[:, self.space.free]))
