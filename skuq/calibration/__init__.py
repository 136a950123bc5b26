"""Inferring a model's parameters from measurements."""

from skuq.calibration._calibrate import calibrate
from skuq.calibration._result import CalibrationResult

__all__ = ["CalibrationResult", "calibrate"]
