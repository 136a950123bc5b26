"""Quantiles of a model from samples of it, and distribution-free intervals for them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats
from sklearn.utils import check_array

from skuq._normal_space import Mixture, normal_blocks
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import as_generator, as_seed, blocks, check_between, check_integer, check_option, listing
from skuq._utils._warnings import DataWarning, warn
from skuq.reliability._limit_state import CountedModel
from skuq.statistics import stream_quantiles

_ELITE = 0.2  # the share of one stage of importance sampling on which the next is centred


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
        out, with a warning.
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
    n, rng = check_integer("n_samples", n_samples, 100 if method == "importance" else 1), as_generator(random_state)
    if np.ndim(q) > 1 or not np.size(q):
        raise ValueError(f"q must be a level or a list of levels; got {q!r}.")
    levels = np.array([check_between("q", level, 0, 1) for level in np.ravel(q).tolist()])
    sampler = _Sampler(model, inputs)
    if method == "importance":
        if levels.min() < 0.5 < levels.max():
            raise ValueError(f"method='importance' samples one tail at a time; got q={q!r}.")
        result = _importance_quantiles(sampler, levels, n, rng)[:, None]
    else:
        d = len(sampler.inputs)
        plain = (rng.standard_normal((b.stop - b.start, d)) for b in blocks(n, d, elements=2**18))
        result = stream_quantiles(
            sampler.defined(normal_blocks(n, d, as_seed(rng)) if method == "sobol" else plain), levels
        )
        if len(far := levels[np.minimum(levels, 1 - levels) * n < 1 - 1e-9]):
            warn(
                f"{n:,} samples do not reach the level {listing(far)}, so the most extreme one is returned. "
                "Raise n_samples, or use method='importance'."
            )
    if sampler.n_undefined:
        warn(
            f"The model is undefined at {sampler.n_undefined:,} of {n:,} points, which are left out. The quantiles "
            "are wrong if those points belong to the tail.",
            DataWarning,
        )
    result = result[:, 0] if sampler.is_scalar else result
    result = result if np.ndim(q) else result[0]
    return result if result.ndim else float(result)


class _Sampler(CountedModel):
    """Runs a model at normal points, and keeps account of those at which it is undefined."""

    n_undefined, is_scalar = 0, True

    def __call__(self, U: Array) -> Array:
        y = self.run(self.joint.from_normal(U))[0]
        self.is_scalar, y = y.ndim == 1, y.reshape(len(U), -1)
        self.n_undefined += int(np.isnan(y).any(axis=1).sum())
        return y

    def defined(self, points: Iterator[Array]) -> Iterator[Array]:
        for y in map(self, points):
            yield y[~np.isnan(y).any(axis=1)] if self.n_undefined else y
        self.require_values()

    def require_values(self) -> None:
        if self.n_undefined == self.n_evaluations:
            raise ValueError(f"The model is undefined at all {self.n_evaluations:,} points.")


def _importance_quantiles(sampler: _Sampler, levels: Array, n: int, rng: np.random.Generator) -> Array:
    """Move a mixture out in stages, by the cross-entropy method, then sample it and all the stages together."""
    sign, d = 1 if levels.max() > 0.5 else -1, len(sampler.inputs)
    beyond = np.minimum(levels, 1 - levels)

    def run(mixture: Mixture, size: int) -> tuple[Array, Array]:
        U = mixture.draw(size, rng)
        if (y := sampler(U)).shape[1] > 1:
            raise ValueError(f"method='importance' needs a model with one output; got {y.shape[1]}.")
        sampler.require_values()
        return U, np.where(np.isnan(y[:, 0]), -np.inf, sign * y[:, 0])

    n_stages = int(np.ceil(np.log(beyond.min()) / np.log(0.1))) + 1
    size = min(n // (2 * n_stages), 2**14) or 1
    mixtures, stages = [Mixture.shifted(np.zeros((1, d)), np.ones(1))], []
    for _ in range(n_stages):
        stages.append(run(mixtures[-1], size))
        U, values = map(np.concatenate, zip(*stages, strict=True))
        order = np.argsort(-values)
        weights = Mixture.join(mixtures, np.ones(len(mixtures))).weights(U[order]) / len(U)
        n_beyond, n_elite = np.searchsorted(np.cumsum(weights), beyond.min()), int(np.ceil(_ELITE * size))
        elite = rng.permutation(max(n_beyond, n_elite))
        mixtures.append(Mixture.best(U[order[elite]], weights[elite]))
        if n_beyond >= 2 * n_elite:
            break
    rest = n - len(U)
    whole = Mixture.join(mixtures, np.r_[np.full(len(stages), size), rest])
    parts = [(values, whole.weights(U))]
    for block in blocks(rest, d, elements=2**18):
        U, values = run(mixtures[-1], block.stop - block.start)
        parts.append((values, whole.weights(U)))
    values, weights = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(-values)
    values, weights = values[order], weights[order] / n
    rows = np.minimum(np.searchsorted(np.cumsum(weights), beyond, side="right"), n - 1)
    if (errors := np.sqrt(np.cumsum(weights**2))[rows] / beyond).max() > 0.5:
        warn(f"Importance sampling has not resolved the level {listing(levels[errors > 0.5])}. Raise n_samples.")
    return sign * values[rows]


def wilks_interval(y: Any, q: float, confidence: float = 0.95, *, side: str = "both") -> tuple[Any, Any]:
    """Bound a quantile by order statistics of an independent sample, whatever its distribution.

    Parameters
    ----------
    y : array-like of shape (n,) or (n, m)
        Responses at independent random points. A Latin hypercube or a Sobol sequence is not such a sample.
    q : float
        The quantile's level.
    confidence : float, default=0.95
        The least probability with which the interval covers the quantile.
    side : {"both", "upper", "lower"}, default="both"
        Which bounds to give. With both, each takes half of the risk.

    Returns
    -------
    lower, upper : float or ndarray of shape (m,)
        A bound that was not asked for is infinite. So is one for which the sample is too small; a warning then gives
        the size that is needed.

    References
    ----------
    J. Ko and J. Garnier, "Multi-element stochastic spectral projection for high quantile estimation" (2013),
    equation 5, whose two conditions are printed the wrong way round.

    Examples
    --------
    The largest of 59 runs bounds the 95% quantile with 95% confidence:

    >>> from skuq.reliability import wilks_interval
    >>> wilks_interval(range(1, 60), 0.95, 0.95, side="upper")
    (-inf, 59.0)
    """
    check_option("side", side, ("both", "upper", "lower"))
    q = check_between("q", q, 0, 1)
    risk = (1 - check_between("confidence", confidence, 0, 1)) / (2 if side == "both" else 1)
    y = np.sort(check_array(y, dtype=np.float64, ensure_2d=False, input_name="y"), axis=0)
    bounds = []
    for name, ordered, p, sign in (("lower", y, q, -1), ("upper", y[::-1], 1 - q, 1)):
        # The k-th value from this end is on the wrong side if fewer than k values lie beyond the quantile.
        rank = np.count_nonzero(stats.binom.cdf(np.arange(len(y)), len(y), p) <= risk * (1 + 1e-12))
        wanted = side in (name, "both")
        if wanted and not rank:
            warn(
                f"{len(y):,} samples are too few for the {name} bound of the {q:.10g} quantile at confidence "
                f"{confidence:g}, so it is infinite; at least {int(np.ceil(np.log(risk) / np.log1p(-p))):,} are needed."
            )
        bound = ordered[rank - 1] if wanted and rank else np.full(y.shape[1:], sign * np.inf)
        bounds.append(bound if bound.ndim else float(bound))
    return bounds[0], bounds[1]
