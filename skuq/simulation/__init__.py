"""Running models: counted, in parallel, and without losing or repeating a run."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from skuq.simulation._simulator import Simulator
    from skuq.simulation._store import read_runs
    from skuq.simulation._study import SimulationError

__all__ = ["SimulationError", "Simulator", "read_runs"]

# Imported on demand: a worker needs only `_model`, and starts ten times sooner without scikit-learn and pandas.
_HOMES = {"SimulationError": "_study", "Simulator": "_simulator", "read_runs": "_store"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
