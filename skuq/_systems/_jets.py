"""Jets, and what a measure may ask for to compute its own.

A jet is an array of a quantity's value, followed by its k derivatives in the parameters if those are wanted. So it
has length 1 or 1 + k, and one formula serves both cases.
"""

from collections.abc import Callable, Hashable
from typing import Protocol

import numpy as np

from skuq._systems._model import Output
from skuq._utils._typing import Array
from skuq.statistics import Lines


class JetSource(Protocol):
    """A system at one point of its parameters, as a measure sees it."""

    @property
    def is_random(self) -> bool:
        """Whether the system has any random inputs."""

    def constant(self, value: float) -> Array:
        """Return the jet of a number that does not depend on the parameters."""

    def deterministic(self, function: Callable[[dict[str, float]], float]) -> Array:
        """Return the jet of a function of the named parameters, which costs no runs."""

    def nominal(self, output: Output) -> Array:
        """Return the jet of an output at the nominal inputs."""

    def input_slopes(self, output: Output) -> Array:
        """Return the jets of an output's derivatives in the d standard normal variables there, one to a row."""

    def moments(self, output: Output) -> tuple[Array, Array]:
        """Return the jets of an output's mean and variance."""

    def lines(self, output: Output) -> Lines:
        """Return an output's distribution, which gives jets of probabilities and quantiles. It must be random."""

    def check_sampling(self, measure: Hashable, output: Output, threshold: float) -> None:
        """Note a doubt about a measure if the lines barely meet the output's tail beyond a threshold."""


def square_root(jet: Array) -> Array:
    """Take the square root of a jet. At zero, where a standard deviation has a kink, the slope is taken as zero."""
    root = np.sqrt(max(jet[0], 0.0))
    if root == 0:
        return np.zeros(len(jet))
    return np.r_[root, jet[1:] / (2 * root)]
