"""The choice of a kernel and a trend for one output."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from skuq._fitting._regression import Equations, regress
from skuq._kriging import Conditioned, Covariance, Likelihood, Observations, Prior, condition, guesses, tune
from skuq._polynomials import Basis, Family, Truncation
from skuq._utils._progress import tracked
from skuq._utils._typing import Array

_N_STAGES = 3
_TUNED_EQUATIONS = 1000  # more would cost cubic time, and hardly move the lengths
_COARSENING = 3  # most of a climb is made on a sample this many times smaller, where a step costs a tenth or less
_FEWEST_COARSE = 70  # equations; with fewer, a step costs no more than its overhead
# The lengths at which each kernel fits the same runs about equally well, from which one is tuned after another.
_RELATIVE_LENGTHS = {"gaussian": 0.5, "matern52": 1.0, "matern32": 1.5}
_ROWS_PER_TERM = 3  # with fewer, a linear trend that was not asked for leaves too little to tune the kernel on
_FEWEST_FOR_SPARSE = 10  # points, so that each fold of the choice of terms holds out two
_WORTHWHILE = 0.7  # of the held-out error, which is noisy: a richer trend must leave less than this
_EXACT = 1e-20  # a relative squared error that leaves nothing to improve


@dataclass(frozen=True, eq=False)
class TunedProcess:
    """A tuned process for one output."""

    posterior: Conditioned
    optimism: float = 1.0  # the factor by which the choice of its trend's terms flatters its squared held-out errors

    @property
    def error(self) -> float:
        """The mean squared held-out error, over the output's variance."""
        variance = self.posterior.observations.values.var() + np.finfo(float).tiny
        return float(self.optimism * held_out_error(self.posterior)[0] / variance)


@dataclass(frozen=True, eq=False)
class Search:
    """The options of `Kriging` that bear on one process."""

    families: tuple[Family, ...]
    truncation: Truncation  # bounds the terms of a sparse trend
    trend: str
    kernel: str
    noise: float | None
    seed: int

    def best(self, observations: Observations) -> TunedProcess:
        """Return the process that serves one output best."""
        *_, best = tracked(self._stages(observations), _N_STAGES, "stage")
        return best

    def _stages(self, observations: Observations) -> Iterator[TunedProcess]:
        """Yield the process with its kernel, then with its trend, and then on all the observations."""
        sample = observations.sample(_TUNED_EQUATIONS, self.seed)
        if self.trend == "sparse":
            terms, _, optimism = self._sparse_terms(sample)
            best = TunedProcess(self._likeliest_kernel(sample, sample.resolved(terms)), optimism)
        else:
            best = TunedProcess(self._likeliest_kernel(sample, self._polynomial(sample, int(self.trend == "linear"))))
        yield best
        if self.trend == "auto":
            best = self._with_best_trend(best)
        yield best
        yield replace(best, posterior=self._on_all(best.posterior, observations))

    def resume(self, prior: Prior, observations: Observations) -> Conditioned:
        """Tune an earlier process to other observations of its output."""
        sample = observations.sample(_TUNED_EQUATIONS, self.seed)
        start = replace(prior, trend=sample.resolved(prior.trend))
        return self._on_all(tune([start], sample).posterior, observations)

    def _on_all(self, posterior: Conditioned, observations: Observations) -> Conditioned:
        is_whole = posterior.observations is observations
        return posterior if is_whole else condition(posterior.prior, observations, self.seed)

    def _polynomial(self, observations: Observations, degree: int) -> Basis:
        """Return the terms up to some degree that the points can tell apart."""
        terms = Basis(self.families, self.truncation.capped(degree).indices())
        if self.trend == "linear" and len(terms) >= len(observations.targets):
            raise ValueError(
                f"trend='linear' needs more runs than its {len(terms)} terms; got {len(observations)} distinct ones. "
                "Add runs, or use trend='constant'."
            )
        return observations.resolved(terms)

    def _likeliest_kernel(self, observations: Observations, trend: Basis) -> Conditioned:
        """Tune the middle kernel, then the smoother one, and the rougher one only if smoothness did not help."""
        middle = self._climb(observations, "matern52" if self.kernel == "auto" else self.kernel, trend)
        if self.kernel != "auto":
            return middle.posterior
        prior = middle.posterior.prior
        smooth = self._climb(observations, "gaussian", trend, _with_kernel(prior, "gaussian"))
        if smooth.loss < middle.loss:
            return smooth.posterior
        rough = tune([_with_kernel(prior, "matern32")], observations)
        return rough.posterior if rough.loss < middle.loss else middle.posterior

    def _climb(self, observations: Observations, kernel: str, trend: Basis, *hints: Prior) -> Likelihood:
        """Tune from the likeliest of some hints and of the usual guesses, or of the peak for a sample of the points."""
        n_coarse = len(observations.targets) // _COARSENING
        if n_coarse < max(_FEWEST_COARSE, _ROWS_PER_TERM * len(trend) * observations.n_kinds):
            return tune([*hints, *guesses(observations, kernel, trend, self.noise)], observations)
        sample = observations.sample(n_coarse, self.seed)
        coarse_trend = sample.resolved(trend)
        coarse = self._climb(sample, kernel, coarse_trend, *(replace(hint, trend=coarse_trend) for hint in hints))
        # Too few points may have seen only noise, or only the broad shape; so one plain guess stays in the running.
        plain = guesses(observations, kernel, trend, self.noise)[0]
        return tune([replace(coarse.posterior.prior, trend=trend), plain, *hints], observations)

    def _with_best_trend(self, constant: TunedProcess) -> TunedProcess:
        """Try a linear trend and a sparse one, each with the kernel that suits a constant one."""
        best = constant
        prior = constant.posterior.prior
        observations = constant.posterior.observations
        if best.error > _EXACT and _ROWS_PER_TERM * (len(self.families) + 1) <= len(observations.targets):
            linear = TunedProcess(
                tune([replace(prior, trend=self._polynomial(observations, 1))], observations).posterior
            )
            best = linear if linear.error < _WORTHWHILE * best.error else best
        if best.error > _EXACT and len(observations) >= _FEWEST_FOR_SPARSE:
            # Leaving one point out of a fit whose terms it helped to choose flatters that fit. So the terms must
            # earn their place on their own, in folds that repeat the choice.
            terms, error, optimism = self._sparse_terms(observations)
            if error < _WORTHWHILE * best.error:
                terms = observations.resolved(terms)
                tuned = self._climb(observations, prior.covariance.kernel, terms)
                sparse = TunedProcess(tuned.posterior, optimism)
                best = sparse if sparse.error < best.error else best
        return best

    def _sparse_terms(self, observations: Observations) -> tuple[Basis, float, float]:
        """Choose terms by matching pursuit. Also return their own relative error, and the optimism of their choice."""
        observations = observations.rows(np.unique(observations.clusters, return_index=True)[1])
        kinds = ((), *((j,) for j in range(observations.n_kinds - 1)))
        observed = observations.targets.reshape(len(kinds), len(observations), 1)
        scales = (1.0, *observations.spread)[: len(kinds)]
        equations = Equations(self.families, observations.points, observed, np.ones(len(observations)), kinds, scales)
        regression = regress(equations, self.truncation, solver="omp", grow=True, seed=self.seed)
        return regression.expansion.basis, float(regression.error[0]), regression.fits[0].selection.optimism


def held_out_error(posterior: Conditioned) -> Array:
    """Return each output's mean squared leave-one-out error, (m,); infinite if no point could be left out."""
    residuals, variances = posterior.leave_one_out
    residuals = residuals[np.isfinite(variances)]
    if not len(residuals):
        return np.full(residuals.shape[1], np.inf)
    return np.einsum("nm,nm->m", residuals, residuals) / len(residuals)


def _with_kernel(prior: Prior, kernel: str) -> Prior:
    factor = _RELATIVE_LENGTHS[kernel] / _RELATIVE_LENGTHS[prior.covariance.kernel]
    return replace(prior, covariance=Covariance(kernel, factor * prior.covariance.lengths))
