"""Running models: counted, in parallel, and without losing or repeating a run."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from skuq.simulation._code import function_name
    from skuq.simulation._collection import Budget, RunCollection, RunCounter
    from skuq.simulation._external import ExternalModel, decode, program_of
    from skuq.simulation._files import FileTable, bookkeeping_of, csv_text, load_table, read_table
    from skuq.simulation._provenance import Source, is_same_source, source_of, with_state_of
    from skuq.simulation._request import Runs
    from skuq.simulation._simulator import Simulator
    from skuq.simulation._store import read_runs
    from skuq.simulation._study import SimulationError
    from skuq.simulation._table import (
        RunTable,
        good_runs_by_output,
        read_outputs,
        refuse_failures,
        run_table,
        without_failures,
    )
    from skuq.simulation._wrappers import as_simulator

__all__ = ["ExternalModel", "SimulationError", "Simulator", "read_runs", "read_table"]

# Imported on demand: a worker needs only `_model`, and starts ten times sooner without scikit-learn and pandas.
_HOMES = {
    "_collection": ("Budget", "RunCollection", "RunCounter"),
    "_code": ("function_name",),
    "_external": ("ExternalModel", "decode", "program_of"),
    "_files": ("FileTable", "bookkeeping_of", "csv_text", "load_table", "read_table"),
    "_provenance": ("Source", "is_same_source", "source_of", "with_state_of"),
    "_request": ("Runs",),
    "_simulator": ("Simulator",),
    "_store": ("read_runs",),
    "_study": ("SimulationError",),
    "_table": ("RunTable", "good_runs_by_output", "read_outputs", "refuse_failures", "run_table", "without_failures"),
    "_wrappers": ("as_simulator",),
}

if not TYPE_CHECKING:  # a type checker would take every misspelt name for one of these

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*globals(), *__all__]
