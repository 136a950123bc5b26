"""From format 1 to format 2: inputs and designs."""

import numpy as np
from scipy import special

from skuq.inputs import Continuous, frozen_parameters
from skuq.inputs._univariate._shapes import PROBE_SCORES, is_affine
from skuq.persistence._codecs import Fields
from skuq.persistence._migrations._steps import Steps


def _continuous(fields: Fields) -> tuple[str, Fields]:
    """Keep the standard variable that the file's polynomials are written in.

    Format 1 places it by the distribution's own mean and standard deviation, right or wrong, and takes any bounded
    variable for a uniform one if a few quantiles are in line.
    """
    marginal = Continuous(fields["distribution"])
    if marginal.kind != "continuous" and frozen_parameters(marginal.distribution) is not None:
        return "continuous", fields  # placed by formulas, in both formats
    low, high = marginal.support
    if np.isfinite(high - low) and is_affine(marginal.probes, special.ndtr(PROBE_SCORES)):
        return "continuous", fields | {"saved_placement": ((low + high) / 2, (high - low) / 2)}
    mean, std = marginal.stated_moments
    return "continuous", fields | {"saved_placement": (mean, std) if np.isfinite(std) else None}


STEPS: Steps = {"continuous": _continuous}
