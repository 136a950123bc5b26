"""Hierarchical splines on sparse sets of nodes, with their exact integrals. This package knows arrays only."""

from skuq._splines._axis import Axis
from skuq._splines._fit import interpolate
from skuq._splines._hierarchy import Hierarchy, insertion_order
from skuq._splines._spline import Spline
from skuq._splines._sweeps import parent_rows, per_factor, relabelled

__all__ = ["Axis", "Hierarchy", "Spline", "insertion_order", "interpolate", "parent_rows", "per_factor", "relabelled"]
