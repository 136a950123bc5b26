"""Intervals for a regression's predictions and Sobol indices."""

from skuq._typing import Array
from skuq.surrogates._data import Table
from skuq.surrogates._equations import Equations
from skuq.surrogates._regression import Regression


class IntervalsMixin:
    """A surrogate that was fitted by regression."""

    def _keep_validation(self, equations: Equations, fit: Regression, table: Table, groups: Array) -> None:
        self._validation = None
