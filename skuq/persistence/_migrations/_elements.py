"""From format 1 to format 2: multi-element chaos keeps its runs, history and held-out errors in its `FitResult`."""

from dataclasses import replace

from skuq._fitting import ElementDetails, SimpleErrorModel
from skuq.persistence._codecs import Fields
from skuq.persistence._migrations._steps import Steps

_MOVED = ("history_", "design_points_", "X_train_", "y_train_", "_validation")
_DERIVED = ("quantile_", "quantile_error_", "elements_")  # the history and the representation hold these too


def _multi_element_chaos(fields: Fields) -> tuple[str, Fields]:
    """Complete the result that the step for all surrogates has made. A fit that failed has left none."""
    old = {name: fields.pop(name, None) for name in _MOVED + _DERIVED}
    if (result := fields.get("_result")) is not None:
        error = SimpleErrorModel(result.error.relative, held_out_runs=old["_validation"])
        details = ElementDetails(old["history_"], old["design_points_"], old["X_train_"], old["y_train_"])
        fields["_result"] = replace(result, error=error, details=details)
    return "multi_element_chaos", fields


STEPS: Steps = {"multi_element_chaos": _multi_element_chaos}
