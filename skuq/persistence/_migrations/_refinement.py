"""From format 1 to format 2: the loose attributes of an adaptive refinement become one `Checkpoint`."""

from dataclasses import replace
from functools import partial

import numpy as np

from skuq.persistence._codecs import Fields
from skuq.persistence._migrations._steps import Steps, as_record
from skuq.refinement._learner import Checkpoint
from skuq.refinement._requests import Requests
from skuq.refinement._strategy import HistoryRow
from skuq.surrogates import get_result

_GRID_STATE_NAMES = {
    "fitted": "representation",
    "limits": "crossings",
    "steps": "window",
    "surprised": "is_surprised",
    "closing": "is_closing",
}


def _renamed(tag: str, names: dict[str, str], fields: Fields) -> tuple[str, Fields]:
    return tag, {names.get(name, name): value for name, value in fields.items()}


def _adaptive_refinement(fields: Fields) -> tuple[str, Fields]:
    """Gather the state to resume. The step for all surrogates has already made the `_result`."""
    names = ("_state", "_ledger", "_history", "_settings", "_limits", "_source")
    old = {name: fields.pop(name) for name in names if name in fields}
    is_reordered = fields.pop("_reordered", False)
    if "_state" in old:  # otherwise it never started, or a new start failed and left the others behind
        # The ledger had a row for each point asked for, with NaN where no result had been told.
        table = old["_ledger"].runs
        is_told = old["_ledger"].told
        fields["_checkpoint"] = Checkpoint(
            strategy=old["_state"],
            requests=Requests(table.X, np.where(is_told, np.cumsum(is_told) - 1, -1)),
            runs=table[is_told] if is_told.any() else None,
            history=tuple(HistoryRow(n_runs, **vars(progress)) for n_runs, progress in old["_history"]),
            signature=old["_settings"],
            limits=old["_limits"],
            source=old["_source"],
            is_reordered=is_reordered,
        )
    if "_result" in fields:  # only the refined estimator had the held-out runs
        refined = get_result(fields["estimator_"])
        fields["_result"] = replace(fields["_result"], error=refined.error, details=refined.details)
    return "adaptive_refinement", fields


STEPS: Steps = {
    "adaptive_refinement": _adaptive_refinement,
    "ledger": as_record,
    "progress": as_record,
    "survey": partial(_renamed, "survey", _GRID_STATE_NAMES),
    "generalized_strategy": partial(_renamed, "generalized_strategy", {"survey": "state"}),
    "levelwise_strategy": partial(_renamed, "levelwise_strategy", {"survey": "state"}),
}
