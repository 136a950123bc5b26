"""Bounds and distributions of a system's statistics, when its parameters are not known."""

from skuq.epistemic._evidence import EvidenceAnalysis
from skuq.epistemic._interval import IntervalAnalysis
from skuq.epistemic._results import EvidenceResult, IntervalResult
from skuq.epistemic._second_order import SecondOrderProbability
from skuq.epistemic._second_order_result import SecondOrderResult

__all__ = [
    "EvidenceAnalysis",
    "EvidenceResult",
    "IntervalAnalysis",
    "IntervalResult",
    "SecondOrderProbability",
    "SecondOrderResult",
]
