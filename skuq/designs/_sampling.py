"""Designs that sample the inputs' distribution."""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy import special
from scipy.stats import qmc

from skuq._utils._typing import Array, Seed
from skuq._utils._validation import as_generator, as_qmc_generator, check_integer, check_size
from skuq.designs._base import Design
from skuq.inputs import Inputs, joint_of

_MARGIN = 2**-53  # the gap between 1 and the float below it; on the cube's faces a normal score is infinite


def from_unit_cube(inputs: Inputs, cube: Array) -> Array:
    """Map points (n, d) of the unit cube to physical ones, so that uniform points get the inputs' distribution."""
    scores = special.ndtri(np.clip(cube, _MARGIN, 1 - _MARGIN))
    return joint_of(inputs).from_normal(scores)


class _Sampling(Design):
    """Equally weighted points, drawn in the unit cube and mapped to the inputs."""

    def __init__(self, inputs: Any = None, *, n_samples: int = 100, random_state: Seed = None) -> None:
        self.inputs = inputs
        self.n_samples = n_samples
        self.random_state = random_state

    @abstractmethod
    def _draw(self, n: int, d: int) -> Array:
        """Return n points in the unit cube of d dimensions."""

    def _build(self, X: Array | None) -> tuple[Array, Array]:
        n = check_integer("n_samples", self.n_samples, 1)
        d = len(self.inputs_)
        check_size("The design", n, d, "Lower n_samples.")
        return from_unit_cube(self.inputs_, self._draw(n, d)), np.full(n, 1 / n)


class LatinHypercube(_Sampling):
    """A random sample with one point in each of `n_samples` equally likely slices of every input.

    Parameters
    ----------
    inputs : Inputs, dict, list or distribution, optional
        The inputs' distribution; by default, the estimator's, or learnt from X. With dependence, the slices are
        those of the independent normal variables.
    n_samples : int, default=100
        The number of points.
    random_state : int, Generator or RandomState, optional
        The seed.

    Attributes
    ----------
    points_ : ndarray of shape (n_samples, d)
        The points, in physical units.
    weights_ : ndarray of shape (n_samples,)
        Equal weights that sum to 1.

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009), section IV.A.1.

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq import LatinHypercube
    >>> X = LatinHypercube([stats.uniform(0, 4)], n_samples=4, random_state=0).generate()
    >>> sorted(X[:, 0].astype(int).tolist())
    [0, 1, 2, 3]
    """

    def _draw(self, n: int, d: int) -> Array:
        return qmc.LatinHypercube(d, rng=as_qmc_generator(self.random_state)).random(n)


class SobolSequence(_Sampling):
    """The first points of a scrambled Sobol sequence, which are best balanced at a power of two.

    Parameters
    ----------
    inputs : Inputs, dict, list or distribution, optional
        The inputs' distribution; by default, the estimator's, or learnt from X.
    n_samples : int, default=100
        The number of points. With one seed, a larger design begins with the smaller one, so no run is wasted.
    random_state : int, Generator or RandomState, optional
        The seed of the scrambling.

    Attributes
    ----------
    points_ : ndarray of shape (n_samples, d)
        The points, in physical units.
    weights_ : ndarray of shape (n_samples,)
        Equal weights that sum to 1.

    References
    ----------
    SciPy's documentation of ``scipy.stats.qmc.Sobol``, which draws the points.

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq import SobolSequence
    >>> X = SobolSequence([stats.uniform()] * 2, n_samples=256, random_state=0).generate()
    >>> X.mean(axis=0).round(3)
    array([0.5, 0.5])
    """

    def _draw(self, n: int, d: int) -> Array:
        engine = qmc.Sobol(d, rng=as_qmc_generator(self.random_state))
        return np.vstack([engine.random(1), engine.random(n - 1)])  # SciPy warns of a first draw that is not 2^k


class MonteCarlo(_Sampling):
    """Independent random points.

    Parameters
    ----------
    inputs : Inputs, dict, list or distribution, optional
        The inputs' distribution; by default, the estimator's, or learnt from X.
    n_samples : int, default=100
        The number of points.
    random_state : int, Generator or RandomState, optional
        The seed.

    Attributes
    ----------
    points_ : ndarray of shape (n_samples, d)
        The points, in physical units.
    weights_ : ndarray of shape (n_samples,)
        Equal weights that sum to 1.

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009), section IV.A.1.

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq import MonteCarlo
    >>> MonteCarlo([stats.norm(), stats.expon()], n_samples=5, random_state=0).generate().shape
    (5, 2)
    """

    def _draw(self, n: int, d: int) -> Array:
        return as_generator(self.random_state).random((n, d))
