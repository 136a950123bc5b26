"""Quantiles of a model from samples of it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skuq._normal_space import normal_blocks
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import (
    as_generator,
    as_seed,
    blocks,
    check_between,
    check_option,
    check_sample_size,
    listing,
)
from skuq._utils._warnings import DataWarning, warn
from skuq.reliability._cross_entropy import upper_tail
from skuq.reliability._model import BLOCK_ELEMENTS, RandomModel
from skuq.statistics import stream_quantiles

_LEAST_IMPORTANCE_SAMPLES = 100  # with fewer, the stages have no points to fit a density to
_UNRESOLVED = 0.5  # a relative error in the tail probability at which it is only two standard errors from zero
_ONE_SAMPLE = 1 - 1e-9  # (1 - 0.9) * 10 falls just short of 1


def sample_quantile(
    model: Any,
    inputs: Any,
    q: Any,
    *,
    n_samples: int = 100_000,
    method: str = "monte_carlo",
    random_state: Seed = None,
) -> Any:
    """Estimate quantiles of a model by sampling it.

    Plain samples are streamed: the first million bracket each quantile, and only the values within a bracket are
    kept. The result is still the exact order statistic of rank ``ceil(q * n_samples)``.

    Parameters
    ----------
    model : callable, Simulator or fitted surrogate
        Maps points (n, d) to responses (n,) or (n, m). Failed runs that a Simulator lets through as NaN are left
        out, with a warning. Give a model with noise of its own as ``Simulator(model, noisy=True)``; the quantiles
        then include the noise.
    inputs : Inputs, dict or list
        The distribution of the inputs. None takes that of a fitted surrogate.
    q : float or array-like of shape (k,)
        Levels strictly between 0 and 1.
    n_samples : int, default=100_000
        The number of runs.
    method : {"monte_carlo", "sobol", "importance"}, default="monte_carlo"
        Independent points, a scrambled Sobol sequence, or importance sampling that spends up to half of the runs on
        walking out to the tail. The last takes one output, and levels on one side of the median.
    random_state : int, Generator or RandomState, optional
        The seed.

    Returns
    -------
    float or ndarray of shape (k,), (m,) or (k, m)

    References
    ----------
    J. Ko and J. Garnier, "Multi-element stochastic spectral projection for high quantile estimation" (2013),
    sections 2.1 to 2.3.

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq.reliability import sample_quantile
    >>> def total(X):
    ...     return X.sum(axis=1)
    >>> inputs = [stats.norm(0, 0.5)] * 4
    >>> round(sample_quantile(total, inputs, 1 - 1e-9, n_samples=20_000, method="importance", random_state=0), 1)
    6.0
    """
    check_option("method", method, ("monte_carlo", "sobol", "importance"))
    n_samples = check_sample_size(n_samples, _LEAST_IMPORTANCE_SAMPLES if method == "importance" else 1)
    rng = as_generator(random_state)
    if np.ndim(q) > 1 or not np.size(q):
        raise ValueError(f"q must be a level or a list of levels; got {q!r}.")
    levels = np.array([check_between("q", level, 0, 1) for level in np.ravel(q).tolist()])
    if method == "importance" and levels.min() < 0.5 < levels.max():
        raise ValueError(f"method='importance' samples one tail at a time; got q={q!r}.")

    sampler = _Sampler(model, inputs)
    if method == "importance":
        result = _importance_quantiles(sampler, levels, n_samples, rng)
    else:
        result = _plain_quantiles(sampler, levels, n_samples, method, rng)
    if sampler.n_undefined:
        warn(
            f"The model is undefined at {sampler.n_undefined:,} of {n_samples:,} points, which are left out. "
            "The quantiles are wrong if those points belong to the tail.",
            DataWarning,
        )
    if sampler.is_scalar:
        result = result[:, 0]
    if not np.ndim(q):
        result = result[0]
    return result if result.ndim else float(result)


class _Sampler(RandomModel):
    """Runs a model at normal points, and keeps account of those at which it is undefined."""

    def __init__(self, model: Any, inputs: Any) -> None:
        super().__init__(model, inputs)
        self.n_undefined = 0
        self.is_scalar = True  # whether the model's responses are one-dimensional

    def __call__(self, U: Array) -> Array:
        """Return the responses (n, m) at normal points (n, d)."""
        y = self.run(self.joint.from_normal(U)).y
        self.is_scalar = y.ndim == 1
        y = y.reshape(len(U), -1)
        self.n_undefined += int(np.isnan(y).any(axis=1).sum())
        return y

    def defined(self, points: Iterator[Array]) -> Iterator[Array]:
        """Yield the responses at each block of normal points, without the rows that hold a NaN."""
        for y in map(self, points):
            yield y[~np.isnan(y).any(axis=1)] if self.n_undefined else y
        self.require_values()

    def require_values(self) -> None:
        """Refuse a model that has given no value so far."""
        if self.n_undefined == self.n_evaluations:
            raise ValueError(f"The model is undefined at all {self.n_evaluations:,} points.")


def _plain_quantiles(sampler: _Sampler, levels: Array, n_samples: int, method: str, rng: np.random.Generator) -> Array:
    """Return order statistics (k, m) of an unweighted sample."""
    n_dims = len(sampler.inputs)
    if method == "sobol":
        points = normal_blocks(n_samples, n_dims, as_seed(rng))
    else:
        sizes = (block.stop - block.start for block in blocks(n_samples, n_dims, elements=BLOCK_ELEMENTS))
        points = (rng.standard_normal((size, n_dims)) for size in sizes)
    result = stream_quantiles(sampler.defined(points), levels)
    expected_beyond = np.minimum(levels, 1 - levels) * n_samples
    unreached = levels[expected_beyond < _ONE_SAMPLE]
    if len(unreached):
        warn(
            f"{n_samples:,} samples do not reach the level {listing(unreached)}, so the most extreme one is returned. "
            "Raise n_samples, or use method='importance'."
        )
    return result


def _importance_quantiles(sampler: _Sampler, levels: Array, n_samples: int, rng: np.random.Generator) -> Array:
    """Return quantiles (k, 1) in one tail, from a weighted sample of it."""
    sign = 1 if levels.max() > 0.5 else -1  # turns a lower tail into an upper one
    probabilities = np.minimum(levels, 1 - levels)

    def signed_response(U: Array) -> Array:
        y = sampler(U)
        if y.shape[1] > 1:
            raise ValueError(f"method='importance' needs a model with one output; got {y.shape[1]}.")
        sampler.require_values()
        return np.where(np.isnan(y[:, 0]), -np.inf, sign * y[:, 0])  # an undefined point is in no tail

    tail = upper_tail(signed_response, len(sampler.inputs), probabilities.min(), n_samples, rng)
    errors = np.array([tail.estimate_at(probability).cautious_error for probability in probabilities])
    unresolved = levels[errors > _UNRESOLVED * probabilities]
    if len(unresolved):
        warn(f"Importance sampling has not resolved the level {listing(unresolved)}. Raise n_samples.")
    return np.array([[sign * tail.quantile(probability)] for probability in probabilities])
