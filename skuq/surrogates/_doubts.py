"""When a statistic may be more than 10% off, and what to say of the cause.

The size of the fit's error settles most cases at no cost. Between those, the statistic is repeated on a few plausible
fits, as it is for an interval.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from skuq._fitting import FitResult, GridErrorModel, TrialResult, result_as_scores, tail_indices
from skuq._utils._typing import Array
from skuq._utils._warnings import is_silenced, silenced, warn
from skuq.inputs import joint_of
from skuq.statistics import Response, mean_and_variance, probabilities, quantiles

_TOLERANCE = 0.1  # of a statistic
_CONFIDENCE = 0.9  # of the interval that must lie within it
_FEW_OUTPUTS = 16  # a field's draws would take longer than its statistic, so it is judged by the error's size alone
_SAMPLE_SIZE = 2**12  # trials have their own, and ignore this


class Limits(NamedTuple):
    """Unexplained shares of the variance, which decide on one kind of statistic."""

    safe: float  # up to this, it is trusted
    doubtful: float  # beyond this, it is not, unless plausible fits agree on it
    lost: float  # beyond this, they are not asked


_OF_MEAN = Limits(0.01, 0.3, 1.0)  # many runs give a mean however noisy they are
_OF_SPREAD = Limits(0.003, 0.1, 0.1)  # a tenth alone puts the deviation 5% off
_OF_TAILS = Limits(1e-6, 0.1, 0.1)  # an error that is tiny overall can be large in a far tail
_OF_INDICES = 0.05
_MOMENT_MARGIN = 1.1  # a tail's index is only an estimate, and a rougher one from a rough fit
_MOMENT_NAMES = {1: "mean", 2: "variance", 4: "skewness or kurtosis"}
_MOSTLY_BEYOND = 0.3  # of the variance, from results more extreme than any run's; normal tails leave a tenth there
_N_TAIL_SAMPLES = 2**12

Statistic = Callable[[Response], Array]


@dataclass(frozen=True, eq=False)
class Doubts:
    """The warnings on the statistics of some adjacent `outputs` of a fit. Each method gives one at most."""

    result: FitResult
    outputs: slice
    is_aimed: bool  # at one tail, so that its error overall says little of its quantiles, and it judges them itself

    def of_mean(self, mean: Array, variance: Array) -> None:
        """Warn if a mean (m,) may not exist, or may be off by a tenth of the deviation."""
        if not self._lacks_moment(1):
            self._judge("mean", _OF_MEAN, lambda response: mean_and_variance(response)[0], lambda: np.sqrt(variance))

    def of_spread(self, order: int = 2) -> None:
        """Warn if moments up to some order may not exist, or if the deviation may be off by a tenth."""
        if not self._lacks_moment(order):
            self._judge("spread", _OF_SPREAD, _deviation, lambda: _deviation(self._response))

    def of_distribution(self) -> None:
        """Warn if the bulk of the distribution is in doubt."""
        if self._is_asked and self._unexplained > _OF_TAILS.doubtful and not self.is_aimed:
            self._warn("spread and quantiles can be far from the model's")

    def of_quantiles(self, levels: Array, values: Array) -> None:
        """Warn if quantiles (k, m) may be off by a tenth of the deviation, or of their distance from the mean."""

        def scale() -> Array:
            mean, variance = mean_and_variance(self._response)
            return np.maximum(np.abs(values - mean), np.sqrt(variance))

        if not self.is_aimed:
            statistic = partial(quantiles, levels=levels, n_samples=_SAMPLE_SIZE, seed=0)
            self._judge("quantiles", _OF_TAILS, statistic, scale, values)

    def of_probabilities(self, thresholds: Array, below: Array, above: Array) -> None:
        """Warn if the smaller of the probabilities (k, m) on either side of a threshold may be off by a tenth."""
        is_lower = below < above
        smaller = np.minimum(below, above)

        def statistic(response: Response) -> Array:
            return np.where(is_lower, *probabilities(response, thresholds, _SAMPLE_SIZE, seed=0))

        if not self.is_aimed:
            self._judge("probabilities", _OF_TAILS, statistic, lambda: smaller, thresholds)

    def of_indices(self, what: str) -> None:
        """Warn if the variance that sensitivity indices share out may not exist, or is not nearly all."""
        if not self._lacks_moment(2) and self._is_asked and self._unexplained > _OF_INDICES:
            self._warn(f"{what} share out only the rest")

    @property
    def _is_asked(self) -> bool:
        """Whether anyone would hear a warning, which can take longer to decide on than its statistic."""
        return not is_silenced() and not isinstance(self.result, TrialResult)

    @property
    def _response(self) -> Response:
        return Response(self.result.representation, joint_of(self.result.inputs)).select(self.outputs)

    @property
    def _unexplained(self) -> float:
        """The largest share of an output's variance that the fit may miss."""
        return float(np.minimum(np.nan_to_num(self.result.error.relative[self.outputs]), 1).max())

    def _lacks_moment(self, order: int) -> bool:
        """Warn if an input's heavy tail may leave an output without moments of some order, and say whether it does."""
        if not self._is_asked:
            return False
        orders, causes = tail_indices(self._response, self.result.error, self.outputs)
        if np.isinf(orders).all():
            return False
        highest = orders.min() / (_MOMENT_MARGIN + np.sqrt(self._unexplained))
        if highest >= order:
            return False
        lowest = next(name for own, name in _MOMENT_NAMES.items() if highest < own)
        warn(
            f"Input {self.result.inputs.names[causes[orders.argmin()]]!r} has so heavy a tail, and the output grows so "
            f"fast along it, that the model may have no finite {lowest}; the surrogate's then rests on where its runs "
            "happen to end. Use quantiles, or truncate that input."
        )
        return True

    def _judge(
        self,
        what: str,
        limits: Limits,
        statistic: Statistic,
        scale: Callable[[], Array],
        results: Array | None = None,
    ) -> None:
        """Warn if a statistic may be off by a tenth of its `scale`. It concerns the output near some `results`."""
        if not self._is_asked or self._unexplained <= limits.safe:
            return
        can_draw = self._unexplained <= limits.lost and self.result.representation.n_outputs <= _FEW_OUTPUTS
        share = self._doubt(statistic, scale()) if can_draw else None
        if share is None and self._unexplained > limits.doubtful:
            self._warn(f"{what} can be far from the model's", results)
        elif share is not None and share > _TOLERANCE:
            amount = f"{share:.0%}" if share < 1 else "100% or more"
            self._warn(f"{what} may be off by {amount}{' of the deviation' if what == 'mean' else ''}", results)

    def _doubt(self, statistic: Statistic, scale: Array) -> float | None:
        """Return the furthest that an interval reaches from a statistic's numbers, over their `scale`."""
        trials = self.result.trials(self.outputs)
        try:
            with silenced():
                _, *reach = trials.reach(lambda own: statistic(own).ravel(), _CONFIDENCE, seed=0, of_table=False)
        except ValueError:  # no run can be spared, so the error's size is all that is known
            return None
        return float(np.max(np.maximum(*reach) / np.where(scale > 0, scale, np.inf).ravel()))

    def _warn(self, consequence: str, results: Array | None = None) -> None:
        share = self._unexplained
        shown = f"{share:.0%}" if share >= 0.01 else f"{100 * share:.1g}%"
        warn(
            f"The surrogate may leave about {shown} of the variance unexplained, so its {consequence}. "
            f"{self._advice(results)}"
        )

    def _advice(self, results: Array | None) -> str:
        """Name the likeliest cause of a doubt, and its cure."""
        error = result_as_scores(self.result).error
        measuring = "validate(model) measures the error with 30 more runs."
        if isinstance(error, GridErrorModel) and error.sees_no_interaction and error.measured is None:
            return (
                "That is a guess at interactions, which runs that vary one input at a time cannot show. Raise the "
                f"order or the level; or {measuring}"
            )
        if not error.is_validated and error.held_out() is None:
            return (
                "That is a guess from its highest terms, and too high if the model is a polynomial that just fits the "
                f"design. One more level or node would tell; or {measuring}"
            )
        if self._extrapolates(results):
            return (
                "It rests on tails that the runs never reached. Add runs, try AutoSurrogate, or aim runs at the tail "
                "with MultiElementChaos or reliability.failure_probability."
            )
        return "The runs are too few for this response, or noisy. Add runs or terms, or try AutoSurrogate."

    def _extrapolates(self, results: Array | None) -> bool:
        """Say whether some results (k, m), or else much of the variance, lie beyond those of all the runs."""
        held_out = self.result.error.held_out()
        if held_out is None or not len(held_out[0]):
            return False
        seen = held_out[0][:, self.outputs]
        y = next(self._response.stream(_N_TAIL_SAMPLES, seed=0)) if results is None else results
        is_beyond = (y < seen.min(axis=0)) | (y > seen.max(axis=0))
        if results is not None:
            return bool(is_beyond.any())
        squares = np.square(y - y.mean(axis=0))
        return bool(np.any((squares * is_beyond).sum(axis=0) > _MOSTLY_BEYOND * squares.sum(axis=0)))


def _deviation(response: Response) -> Array:
    return np.sqrt(mean_and_variance(response)[1])
