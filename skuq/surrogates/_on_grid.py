"""What the estimators that interpolate on a grid share."""

from skuq._fitting import MissingRuns
from skuq._utils._validation import check_option


def missing_runs(on_missing: str, can_regress: bool = True, has_design: bool = True) -> MissingRuns:
    """Check the option `on_missing`, and return what it asks for.

    Only a grid that was asked for is taken from a larger table: a default one would hide a node that is missing there.
    """
    check_option("on_missing", on_missing, ("raise", "regress"))
    regresses = on_missing == "regress"
    advice = "To fit the rows that there are, use on_missing='regress'." if can_regress else ""
    return MissingRuns(
        regresses,
        takes_any_rows=regresses,
        failure_advice=advice,
        mismatch_advice=advice,
        ignores_other_rows=has_design and not regresses,
    )
