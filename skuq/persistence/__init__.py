"""Saving fitted estimators in a format that later releases can read, and that holds no code."""

from skuq.persistence._file import load, save

__all__ = ["load", "save"]
