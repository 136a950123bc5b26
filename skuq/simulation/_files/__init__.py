"""Tables of runs in files, as people and programs save them."""

from skuq.simulation._files._bookkeeping import bookkeeping_of
from skuq.simulation._files._read import FileTable, load_table, read_table
from skuq.simulation._files._write import csv_text

__all__ = ["FileTable", "bookkeeping_of", "csv_text", "load_table", "read_table"]
