"""The choice of a kernel and a trend for one output, or for several that share them."""

from dataclasses import dataclass, replace

import numpy as np

from skuq._kriging import Covariance, Observations, Prior, ProcessPosterior, first_guess, tune
from skuq._polynomials import Basis, Family, MultiIndices

# The lengths at which each kernel fits the same runs about equally well, from which one is tuned after another.
_RELATIVE_LENGTHS = {"gaussian": 0.5, "matern52": 1.0, "matern32": 1.5}
_ROWS_PER_TERM = 3  # with fewer, a trend that was not asked for leaves too little to tune the kernel on


@dataclass(frozen=True, eq=False)
class Search:
    """The options of `Kriging` that bear on one process."""

    families: tuple[Family, ...]
    trend: str
    kernel: str
    noise: float | None
    seed: int

    def best(self, observations: Observations) -> ProcessPosterior:
        """Return the tuned process that serves best."""
        constant = Basis(self.families, MultiIndices.zero(len(self.families)))
        linear = observations.resolved(Basis(self.families, constant.indices.union(self._linear_terms())))
        if self.trend == "linear" and len(linear) >= len(observations.targets):
            raise ValueError(
                f"trend='linear' needs more runs than its {len(linear)} terms; got {len(observations)} distinct ones. "
                "Add runs, or use trend='constant'."
            )
        best = self._likeliest_kernel(observations, linear if self.trend == "linear" else constant)
        if self.trend == "auto" and _ROWS_PER_TERM * len(linear) <= len(observations.targets):
            best = min(best, tune(replace(best.prior, trend=linear), observations)[0], key=held_out_error)
        return best

    def _linear_terms(self) -> MultiIndices:
        terms = MultiIndices.zero(len(self.families)).neighbours()
        exists = np.array([family.available(1) > 0 for family in self.families])
        return terms[exists[terms.dims[:, 0]]]

    def _likeliest_kernel(self, observations: Observations, trend: Basis) -> ProcessPosterior:
        """Tune the middle kernel, then the smoother one, and the rougher one only if smoothness did not help."""
        kernel = "matern52" if self.kernel == "auto" else self.kernel
        best, loss = tune(first_guess(observations, kernel, trend, self.noise), observations)
        if self.kernel == "auto":
            for other in ("gaussian", "matern32"):
                posterior, other_loss = tune(_with_kernel(best.prior, other), observations)
                if other_loss < loss:
                    return posterior
        return best


def held_out_error(posterior: ProcessPosterior) -> float:
    """Return the mean squared leave-one-out error; infinite if some point cannot be left out."""
    error = float(np.square(posterior.leave_one_out[0]).mean())
    return np.inf if np.isnan(error) else error


def _with_kernel(prior: Prior, kernel: str) -> Prior:
    factor = _RELATIVE_LENGTHS[kernel] / _RELATIVE_LENGTHS[prior.covariance.kernel]
    return replace(prior, covariance=Covariance(kernel, factor * prior.covariance.lengths))
