"""Hierarchical splines on sparse sets of nodes, with their exact integrals. This package knows arrays only."""

from skuq._polynomials._splines._axis import Axis
from skuq._polynomials._splines._fit import interpolate
from skuq._polynomials._splines._hierarchy import Hierarchy, insertion_order
from skuq._polynomials._splines._spline import Spline

__all__ = ["Axis", "Hierarchy", "Spline", "insertion_order", "interpolate"]
