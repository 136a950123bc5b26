"""The run store: one SQLite file for one model, in all its versions."""

from skuq.simulation._store._format import FORMAT_VERSION
from skuq.simulation._store._runs import Store, read_runs

__all__ = ["FORMAT_VERSION", "Store", "read_runs"]
