"""Kriging that has only to tell on which side of a limit each output lies.

The scale, trend and kernel are those that best predict the held-out runs near the limit. A mean squared error would
be ruled by the runs that are farthest from it, and matter least.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter

import numpy as np

from skuq._fitting._gaussian_process._search import _with_kernel
from skuq._fitting._scales._maps import OutputMap, likely_maps
from skuq._fitting._scales._transformed import runs_as_scores
from skuq._fitting._transforms import nearness
from skuq._kriging import KERNELS, Covariance, Observations, Prior, ProcessPosterior, guesses, tune
from skuq._polynomials import Basis, Family, Truncation
from skuq._utils._typing import Array
from skuq.simulation import RunTable

_SEARCH_GROWTH = 1.25  # scale, trend and kernel are kept until the runs have grown by this factor
_SURPRISE = 5.0  # or until a new run lies this many standard deviations from its prediction
_FEWEST_RECENT = 16  # forecasts, whose mean square is then good to about a third
_RECENT_PARTS = 4  # of a longer record, the last such part counts
_N_TUNED = 2  # pairs of a trend and a scale; the screen seldom ranks the best one lower
_MAP_HANDICAP = 3.0  # in the log density: the best of a dozen maps gains about this much by luck
_SPARE_EQUATIONS = 3  # beyond a trend's terms; with fewer, a good fit could be chance
_TUNED_EQUATIONS = 400  # more would cost cubic time in every round, and hardly move the lengths
_NOISY = 1e-3  # a larger nugget may stand for waves that are shorter than any of the usual guesses
_SHORT = 0.25  # of the shortest of those
_ROUNDING = 1e-11  # of the scores' range: no prediction is taken to be better
_FEWEST_FREE = 3  # degrees of freedom, so that Student's distribution has a variance


@dataclass(frozen=True, eq=False)
class LimitProcess:
    """A process for the scores of one output. Its `runs` have the process's variables as their X."""

    runs: RunTable
    limit: float
    scale: OutputMap
    posterior: ProcessPosterior
    n_searched: int  # the runs when scale, trend and kernel were last chosen
    misses: tuple[float, ...] = ()  # of each later run from its forecast, in the deviations that were claimed for it

    @classmethod
    def fit(
        cls, runs: RunTable, limit: float, families: tuple[Family, ...], start: "LimitProcess | None"
    ) -> "LimitProcess":
        """Fit to distinct runs of an output that varies. `start` is a fit to the first of them, if there is one."""
        search = _LimitSearch(runs, limit, families)
        if start is None:
            return search.best(None)
        misses = start._misses(runs[len(start.runs) :])
        if len(runs) >= _SEARCH_GROWTH * start.n_searched or np.any(misses > _SURPRISE):
            process = search.best(start.posterior.prior)
        else:
            process = replace(search.tuned(start.scale, [start.posterior.prior]), n_searched=start.n_searched)
        return replace(process, misses=(*start.misses, *np.minimum(misses, _SURPRISE)))

    def excess(self, points: Array) -> Array:
        """Predict how far above the limit the output is at points (n, d), in standard deviations of the scores."""
        return self._as_excess(self.posterior.process.evaluator(len(points))(points)[:, 0])

    def std(self, points: Array) -> Array:
        """Return the standard deviation (n,) of the error of `excess`, noise included."""
        return np.sqrt(self._variance * (self.posterior.unit_variance(points) + self.posterior.prior.nugget))

    def covariance(self, points: Array) -> Array:
        """Return the covariance (n, n) of those errors, without the noise."""
        return self._variance * self.posterior.unit_covariance(points)

    @property
    def noise_variance(self) -> float:
        """The variance of what the process leaves to noise."""
        return self._variance * self.posterior.prior.nugget

    @property
    def n_free(self) -> float:
        """The degrees of freedom behind the size of the errors, which tuning each length has lowered."""
        return max(self.posterior.n_free - self.runs.X.shape[1], _FEWEST_FREE)

    @cached_property
    def loss(self) -> float:
        """The negative log density of the held-out runs, weighted by their nearness to the limit."""
        return float(_losses(self.posterior, self.runs, self.limit, [self.scale])[0])

    @cached_property
    def _variance(self) -> float:
        """The process's variance in the units of `excess`, raised if its recent forecasts were worse than they claimed.

        Choosing among many fits flatters even the held-out errors, but not those of runs that had yet to be made.
        """
        recent = self.misses[-max(_FEWEST_RECENT, len(self.misses) // _RECENT_PARTS) :]
        optimism = float(np.mean(np.square(recent))) if recent else 1.0
        return max(optimism, 1.0) * self._claimed_variance

    @cached_property
    def _claimed_variance(self) -> float:
        """The likeliest variance or, if they ask for more, that of the held-out runs near the limit."""
        validated = _held_out_variance(self.posterior, nearness(self.runs.y[:, 0], self.limit))
        return float(max(self.posterior.variance[0], validated[0]) / self._unit**2)

    @cached_property
    def _unit(self) -> float:
        """The standard deviation of the scores, negative if they fall as the output rises."""
        scores = self.posterior.observations.values[:, 0]
        return float(scores.std() * np.sign(self.scale.derivatives(scores[:1])[0][0]))

    def _as_excess(self, scores: Array) -> Array:
        return (scores - self.scale.to_scores(np.array([self.limit]))) / self._unit

    def _misses(self, new: RunTable) -> Array:
        """Return how far some new runs lie from their forecasts, (n,); infinitely far if outside the scale."""
        values = new.y[:, 0]
        with np.errstate(all="ignore"):
            errors = self._as_excess(self.scale.to_scores(values)) - self.excess(new.X)
        is_inside = (self.scale.low < values) & (values < self.scale.high) & np.isfinite(errors)
        claimed = self.std(new.X) * np.sqrt(self._claimed_variance / self._variance)
        return np.where(is_inside, np.abs(errors) / claimed, np.inf)


@dataclass(frozen=True, eq=False)
class _LimitSearch:
    """The choice of a scale, a trend and a kernel."""

    runs: RunTable
    limit: float
    families: tuple[Family, ...]

    def best(self, earlier: Prior | None) -> LimitProcess:
        """Screen the trends and scales under an earlier covariance, tune the best few, and then try each kernel."""
        plain = self._observations([OutputMap()])
        trends = self._trends(plain)
        if earlier is None:
            earlier = self.tuned(OutputMap(), guesses(plain, "matern52", trends[0])).posterior.prior
        scales = likely_maps(np.append(self.runs.y[:, 0], self.limit))
        on_every_scale = self._observations(scales)
        priors = [replace(earlier, trend=trend) for trend in trends]
        losses = np.array(
            [_losses(ProcessPosterior(prior, on_every_scale), self.runs, self.limit, scales) for prior in priors]
        )
        ranked = zip(*np.unravel_index(np.argsort(losses, axis=None)[:_N_TUNED], losses.shape), strict=True)
        # The covariance was tuned to one scale, and favors it. So the values themselves always get a trial.
        pairs = dict.fromkeys([*ranked, (losses[:, 0].argmin(), 0)])
        kernel = earlier.covariance.kernel
        trials = [self.tuned(scales[j], [priors[i], *guesses(plain, kernel, trends[i])]) for i, j in pairs]
        return self._with_best_kernel(min(trials, key=attrgetter("loss")), plain)

    def tuned(self, scale: OutputMap, starts: list[Prior]) -> LimitProcess:
        """Tune a process on one scale, from the likeliest of some priors."""
        observations = self._observations([scale])
        n_terms = len(starts[0].trend)
        sample = observations.sample(_TUNED_EQUATIONS + n_terms, seed=0)
        posterior = tune(starts, sample).posterior
        if sample is not observations:
            posterior = ProcessPosterior(posterior.prior, observations)
        return LimitProcess(self.runs, self.limit, scale, posterior, len(self.runs))

    def _with_best_kernel(self, process: LimitProcess, plain: Observations) -> LimitProcess:
        """Try the other kernels and, if much is left to noise, a short one."""
        prior = process.posterior.prior
        others = [kernel for kernel in KERNELS if kernel != prior.covariance.kernel]
        starts = [[_with_kernel(prior, kernel), *guesses(plain, kernel, prior.trend)] for kernel in others]
        if prior.nugget > _NOISY:
            usual = guesses(plain, "gaussian", prior.trend)[0]
            starts.append([replace(usual, covariance=Covariance("gaussian", _SHORT * usual.covariance.lengths))])
        return min([process, *(self.tuned(process.scale, own) for own in starts)], key=attrgetter("loss"))

    def _observations(self, scales: list[OutputMap]) -> Observations:
        """Return the scores on each scale, as if they were several outputs."""
        scores = runs_as_scores(replace(self.runs, output_names=None).outputs([0] * len(scales)), scales)
        return Observations.of(scores.X, scores.y, scores.gradients)

    def _trends(self, observations: Observations) -> list[Basis]:
        """Return those that the runs can afford of a constant, a plane, and quadratics without and with products."""
        n_dims = len(self.families)
        quadratic = Truncation(np.full(n_dims, 2), np.array([family.available(2) for family in self.families]))
        richer = [quadratic.capped(1), replace(quadratic, max_interaction=1), quadratic]
        most = min(len(observations.targets) - _SPARE_EQUATIONS, _TUNED_EQUATIONS)
        affordable = {terms.count(): terms for terms in [quadratic.capped(0), *richer] if terms.count() <= max(most, 1)}
        return [observations.resolved(Basis(self.families, terms.indices())) for terms in affordable.values()]


def _held_out_variance(posterior: ProcessPosterior, weights: Array) -> Array:
    """Return the variance (m,) of the process that would explain its held-out errors, with weights (n,) on the runs."""
    residuals, unit = posterior.leave_one_out
    is_held_out = np.isfinite(unit)
    if not is_held_out.any():
        return posterior.variance
    squares = np.square(residuals) + np.square(_ROUNDING * np.ptp(posterior.observations.values, axis=0))
    return np.average((squares / unit[:, None])[is_held_out], axis=0, weights=weights[is_held_out])


def _losses(posterior: ProcessPosterior, runs: RunTable, limit: float, scales: list[OutputMap]) -> Array:
    """Return `LimitProcess.loss` for each output of a posterior, (k,), which are the runs' scores on k scales."""
    weights = nearness(runs.y[:, 0], limit)
    _, unit = posterior.leave_one_out
    if not np.isfinite(unit).all() and len(posterior.prior.trend) > 1:  # the trend rests on a single run
        return np.full(len(scales), np.inf)
    variances = np.outer(np.nan_to_num(unit, nan=1.0), _held_out_variance(posterior, weights))
    # The slopes carry each error to the output's own units, in which the scales compare.
    scores = posterior.observations.values.T
    slopes = np.column_stack([scale.derivatives(column)[0] for scale, column in zip(scales, scores, strict=True)])
    handicaps = [0 if scale.is_identity else _MAP_HANDICAP for scale in scales]
    return weights @ (np.log(variances) / 2 + np.log(np.abs(slopes))) + handicaps
