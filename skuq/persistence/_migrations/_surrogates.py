"""From format 1 to format 2: a surrogate's loose attributes become one `FitResult`."""

from functools import partial

import numpy as np

from skuq._fitting import ErrorModel, FitResult, RegressionErrorModel, SimpleErrorModel, SolverDetails, is_scattered
from skuq.persistence._codecs import Fields
from skuq.persistence._migrations._steps import Steps

_LOOSE_ATTRIBUTES = ("_representation", "_output_names", "_quadrature", "_gap", "n_evaluations_", "error_estimate_")


def _surrogate(tag: str, fields: Fields) -> tuple[str, Fields]:
    """Gather what every surrogate had."""
    _gather(fields)
    return tag, fields


def _polynomial_chaos(fields: Fields) -> tuple[str, Fields]:
    """Also gather the solver and, for a regression, all that its intervals need."""
    fields["output_transform"] = None
    jackknife = fields.pop("_validation", None)
    details = SolverDetails(fields.pop("solver_", ""), fields.pop("n_dropped_", 0))
    error = None
    if jackknife is not None:
        relative = np.atleast_1d(fields["error_estimate_"])
        error = RegressionErrorModel(relative, is_scattered(fields["design"]), fields.get("_gap", ""), jackknife)
    _gather(fields, error, details)
    return "polynomial_chaos", fields


def _gather(fields: Fields, error: ErrorModel | None = None, details: SolverDetails | None = None) -> None:
    """Replace the loose attributes by `_result`."""
    old = {name: fields.pop(name) for name in _LOOSE_ATTRIBUTES if name in fields}
    if "_representation" not in old:  # never fitted, or its last fit failed and left the others behind
        return
    fields["_result"] = FitResult(
        representation=old["_representation"],
        inputs=fields["inputs_"],
        output_names=old["_output_names"],
        n_evaluations=old["n_evaluations_"],
        error=error or SimpleErrorModel(np.atleast_1d(old["error_estimate_"])),
        quadrature=old["_quadrature"],
        details=details,
    )


STEPS: Steps = {
    "polynomial_chaos": _polynomial_chaos,
    **{
        tag: partial(_surrogate, tag)
        for tag in ("stochastic_collocation", "dimension_reduction", "multi_element_chaos", "adaptive_refinement")
    },
}
