"""A quick map from an input's normal score straight to its standard variable, for sampling."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import PchipInterpolator

from skuq._utils._typing import Array
from skuq.inputs._joint import normal_to_uniform
from skuq.inputs._univariate._discrete import Discrete
from skuq.inputs._univariate._marginal import Marginal

# All but one sample in a million fall in the fine table. The coarse one, whose quantiles cost much more, serves tail
# sampling out to a probability of 1e-33.
_FINE_SCORES = np.linspace(-5, 5, 1601)
_COARSE_SCORES = np.linspace(-12, 12, 481)


@dataclass(frozen=True, eq=False)
class Shortcut:
    """One standard variable as a function of a normal one; tabulated where SciPy's quantile function is slow."""

    marginal: Marginal
    basis: str

    def __call__(self, z: Array) -> Array:
        standard_kind = self.marginal.kind if self.basis == "native" else self.basis
        if standard_kind in ("normal", "uniform"):
            if isinstance(self.marginal, Discrete):  # it takes only the scores of its own values
                z = self.marginal.to_normal(self.marginal.from_normal(z))
            return z if standard_kind == "normal" else normal_to_uniform(z)
        if standard_kind in ("discrete", "fixed", "lognormal"):  # these are quick as they are
            return self._exact(z)
        fine, coarse = self._tables
        t = fine(z)
        is_far = np.abs(z) > _FINE_SCORES[-1]
        if is_far.any():
            t[is_far] = coarse(np.clip(z[is_far], coarse.x[0], coarse.x[-1]))
        return t

    def _exact(self, z: Array) -> Array:
        return self.marginal.to_standard(self.marginal.from_normal(z))

    @cached_property
    def _tables(self) -> tuple[PchipInterpolator, PchipInterpolator]:
        return self._tabulate(_FINE_SCORES), self._tabulate(_COARSE_SCORES)

    def _tabulate(self, scores: Array) -> PchipInterpolator:
        """Interpolate the map by a curve that rises as it does, as far out as the quantiles are finite."""
        t = self._exact(scores)
        is_finite = np.isfinite(t)
        return PchipInterpolator(scores[is_finite], t[is_finite])
