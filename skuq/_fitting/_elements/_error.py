"""The error model of a fit whose runs were aimed at one level of the output, and which is far better there."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from skuq._fitting._error import SimpleErrorModel
from skuq._fitting._modes import correlated_like
from skuq._kriging import Covariance, Waves
from skuq._utils._typing import Array
from skuq.statistics import Representation, Response

_WINDOW = 0.15  # of the runs: those with the nearest predictions set the size of the error
_FEWEST_IN_WINDOW = 9
_LENGTH = 0.7  # in the standard variables, over which an error keeps its sign
_COMMON = 0.1  # the share of the squared error that has one sign everywhere


@dataclass(frozen=True, eq=False)
class ErrorProfile:
    """The size of each output's error, (n, m), at some rising predictions (n, m)."""

    predictions: Array
    sizes: Array

    def __call__(self, values: Array) -> Array:
        """Return the standard deviation of the error at predictions (k, m)."""
        columns = zip(values.T, self.predictions.T, self.sizes.T, strict=True)
        return np.column_stack([np.interp(*column) for column in columns])


@dataclass(frozen=True, eq=False)
class ProfiledDraw:
    """A fit plus a smooth error, whose size follows a profile."""

    fit: Representation
    profile: ErrorProfile
    waves: Waves
    shift: Array  # (m,)

    @property
    def n_outputs(self) -> int:
        """The number of outputs."""
        return self.fit.n_outputs

    def select(self, outputs: slice) -> "ProfiledDraw":
        """Keep some of the outputs."""
        profile = ErrorProfile(self.profile.predictions[:, outputs], self.profile.sizes[:, outputs])
        waves = replace(self.waves, amplitudes=self.waves.amplitudes[:, outputs])
        return ProfiledDraw(self.fit.select(outputs), profile, waves, self.shift[outputs])

    def evaluator(self, n_points: int) -> Callable[[Array], Array]:
        """Return a function from points (n, d) to values (n, m), tuned for `n_points` in all its calls."""
        fit = self.fit.evaluator(n_points)

        def evaluate(points: Array) -> Array:
            values = fit(points)
            return values + self.profile(values) * (self.shift + self.waves.evaluate(points))

        return evaluate


@dataclass(frozen=True, eq=False)
class ElementErrorModel(SimpleErrorModel):
    """An `ErrorModel` in which the error at a point is as large as that of held-out runs with like predictions."""

    def std(self, response: Response, points: Array) -> Array:
        """Return the standard deviation of the error at points (n, d), as (n, m)."""
        return self._profile(response.representation.evaluator(len(points))(points))

    def draw(self, response: Response, seed: int) -> ProfiledDraw:
        """Return the fit plus one draw of the error."""
        rng = np.random.default_rng(seed)
        mixing = self._mixing
        covariance = Covariance("gaussian", np.full(response.n_inputs, _LENGTH))
        waves = Waves.drawn(covariance, np.sqrt(1 - _COMMON) * mixing, rng)
        shift = np.sqrt(_COMMON) * rng.standard_normal(len(mixing)) @ mixing
        return ProfiledDraw(response.representation, self._profile, waves, shift)

    @cached_property
    def _runs(self) -> tuple[Array, Array]:
        """The predictions of the runs that were held out, and their errors, each (n, m)."""
        assert self.held_out_runs is not None
        values, predictions = self.held_out_runs
        is_known = np.isfinite(predictions).all(axis=1)
        if not is_known.any():
            raise ValueError("No run could be held out, so the size of the error is unknown. Add runs.")
        return predictions[is_known], (values - predictions)[is_known]

    @cached_property
    def _mixing(self) -> Array:
        return correlated_like(self._runs[1])

    @cached_property
    def _profile(self) -> ErrorProfile:
        predictions, errors = self._runs
        order = np.argsort(predictions, axis=0)
        squares = np.square(np.take_along_axis(errors, order, axis=0))
        window = max(int(_WINDOW * len(errors)), _FEWEST_IN_WINDOW)
        # A running sum would lose the small errors of the refined tail beside the large ones of the bulk.
        sizes = np.sqrt(ndimage.convolve1d(squares, np.full(window, 1 / window), axis=0))
        return ErrorProfile(np.take_along_axis(predictions, order, axis=0), sizes)
