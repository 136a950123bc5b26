"""A surrogate's output as a random variable, and the small protocol that a representation must meet."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np

from skuq._normal_space import normal_blocks
from skuq._polynomials import MultiIndices
from skuq._utils._progress import Progress
from skuq._utils._typing import Array
from skuq.inputs import Joint
from skuq.statistics._comparison import Comparison
from skuq.statistics._resampling import Resampling

# A default sample has 2 ** k rows, which keeps it balanced as a Sobol sample.
_LOG2_SAMPLE_ELEMENTS = 23  # 64 MiB of floats for all the outputs
_LOG2_FEWEST_SAMPLES = 13  # still gives a standard deviation to better than 1%
_LOG2_MOST_SAMPLES = 19  # a fraction of a second for most surrogates


class Representation(Protocol):
    """A fitted function of the standard variables, with m outputs."""

    @property
    def n_outputs(self) -> int:
        """The number of outputs."""

    def select(self, outputs: slice) -> "Representation":
        """Keep some of the outputs."""

    def evaluator(self, n_points: int) -> Callable[[Array], Array]:
        """Return a function from points (n, d) to values (n, m), tuned for `n_points` in all its calls."""


@runtime_checkable
class Differentiable(Protocol):
    """A representation that has a gradient; one made of trees has none. No statistic needs it."""

    def gradient(self, points: Array) -> Array:
        """Return the gradients in the standard variables at points (n, d), as (n, m, d)."""


def gradient_of(representation: Representation, points: Array, purpose: str) -> Array:
    """Return a representation's gradients (n, m, d), or say that `purpose` cannot be served without them."""
    if not isinstance(representation, Differentiable):
        raise TypeError(
            f"{purpose} needs the surrogate's gradient, and this kind of surrogate has none. "
            "Use a smooth one, such as PolynomialChaos."
        )
    return representation.gradient(points)


@runtime_checkable
class Integrable(Protocol):
    """A representation that knows its own integrals. Statistics of any other are sampled.

    One that only sometimes knows them has instead an attribute `integrals`, which is an `Integrable` or None.
    """

    def mean(self) -> Array:
        """Return the means, (m,)."""

    def variance(self) -> Array:
        """Return the variances, (m,)."""

    def covariance(self) -> Array:
        """Return the covariance of the outputs, (m, m)."""

    def higher_cumulants(self) -> tuple[Array, Array] | None:
        """Return the third and fourth cumulants, each (m,), or None to have them sampled."""

    def anova(self) -> tuple[MultiIndices, Array]:
        """Return the s sets of variables that act together, as indices of zeros and ones, and variances (s, m)."""


@dataclass(frozen=True, eq=False)
class TrialSampling:
    """How a response is sampled when it is one of the many behind an interval."""

    comparison: Comparison
    outputs: range  # its own, among those of the fit that it is compared with
    is_sampled: bool  # whether to do without exact integrals, because some of the others have none
    resampling: Resampling | None = None


@dataclass(frozen=True, eq=False)
class Response:
    """A representation together with the distribution of its inputs."""

    representation: Representation
    joint: Joint
    trial: TrialSampling | None = None
    replicate: int = 0  # added to every seed, so that a statistic can be repeated to see its sampling error
    thinning: int = 1  # a power of two that divides the default samples, for a caller who needs few digits

    @property
    def n_inputs(self) -> int:
        """The number of inputs."""
        return len(self.joint.names)

    @property
    def n_outputs(self) -> int:
        """The number of outputs."""
        return self.representation.n_outputs

    @property
    def integrals(self) -> Integrable | None:
        """The representation, if its own integrals are those over the inputs' distribution."""
        if self.trial and self.trial.is_sampled:
            return None
        if not self.joint.is_orthonormal:
            return None
        if isinstance(self.representation, Integrable):
            return self.representation
        return getattr(self.representation, "integrals", None)

    @property
    def n_samples(self) -> int:
        """The default size of a sample; smaller for wide fields, whose cost grows with the outputs."""
        log2_rows = _LOG2_SAMPLE_ELEMENTS - np.ceil(np.log2(self.n_outputs))
        return int(2 ** np.clip(log2_rows, _LOG2_FEWEST_SAMPLES, _LOG2_MOST_SAMPLES)) // self.thinning

    def select(self, outputs: slice) -> "Response":
        """Keep some of the outputs."""
        if outputs.indices(self.n_outputs) == (0, self.n_outputs, 1):
            return self
        trial = self.trial and replace(self.trial, outputs=self.trial.outputs[outputs])
        return Response(self.representation.select(outputs), self.joint, trial, self.replicate, self.thinning)

    def function(self, n_points: int) -> Callable[[Array], Array]:
        """Return the outputs (n, m) as a function of independent standard normals (n, d)."""
        evaluate = self.representation.evaluator(n_points)
        if self.trial and (resampling := self.trial.resampling):
            return lambda U: evaluate(self.joint.standard_from_normal(resampling(U)))
        return lambda U: evaluate(self.joint.standard_from_normal(U))

    @cached_property
    def weighted_sample(self) -> tuple[Array, Array]:
        """The outputs (n, m) at the points of its trial, and their weights (n,)."""
        assert self.trial is not None
        U, weights = self.trial.comparison.sample
        return self.function(len(U))(U), weights

    def stream(self, n_samples: int, seed: int) -> Iterator[Array]:
        """Yield a quasi-random sample of the outputs, in blocks of rows."""
        function = self.function(n_samples)
        with closing(Progress(n_samples, "auto", "sample", can_log=True)) as progress:
            for U in normal_blocks(n_samples, self.n_inputs, seed + self.replicate, self.n_outputs):
                yield function(U)
                progress.advance(len(U))
