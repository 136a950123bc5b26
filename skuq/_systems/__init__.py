"""Measures of a model that has parameters besides its random inputs.

From the ground up: a `ParametricModel` makes runs, a `Measure` is a formula, an `Analysis` evaluates measures at any
parameters, and `System` puts these behind one public class.
"""

from skuq._systems._algebra import Constraint, Measure, as_sum, violation
from skuq._systems._analysis import Analysis, FailedRuns, check_problem
from skuq._systems._combined import CombinedAnalysis, joined_inputs, make_analysis
from skuq._systems._emulated import EmulatedAnalysis, Slice, moment_sample
from skuq._systems._emulator import Doubt, Recorded, SystemEmulator
from skuq._systems._estimates import DEVIATIONS, Estimates, MeasureEstimate
from skuq._systems._low_fidelity import ExactAnalysis, MeanValueAnalysis, NominalAnalysis
from skuq._systems._measures import (
    LEAST_PROBABILITY,
    Deterministic,
    FeasibilityRobustness,
    Mean,
    Nominal,
    OfOutput,
    Probability,
    ProbabilityScore,
    Quantile,
    ReliabilityIndex,
    ResponseLevel,
    Std,
    Variance,
    if_normal,
    is_tail,
    output_terms,
    outputs_of,
)
from skuq._systems._model import (
    Output,
    ParametricModel,
    StandIn,
    box_center,
    check_output,
    has_gradient,
    inputs_at,
    is_augmented,
    named_parameters,
    run_model,
)
from skuq._systems._parameters import check_point, parameter_scales, probe_points
from skuq._systems._random_inputs import arguments, is_random, joint_at, moves_masses
from skuq._systems._system import System
from skuq._systems._template import SurrogateTemplate
from skuq._systems._uncertain import UncertainAnalysis
from skuq._systems._variables import spans_decades

__all__ = [
    "DEVIATIONS",
    "LEAST_PROBABILITY",
    "Analysis",
    "CombinedAnalysis",
    "Constraint",
    "Deterministic",
    "Doubt",
    "EmulatedAnalysis",
    "Estimates",
    "ExactAnalysis",
    "FailedRuns",
    "FeasibilityRobustness",
    "Mean",
    "MeanValueAnalysis",
    "Measure",
    "MeasureEstimate",
    "Nominal",
    "NominalAnalysis",
    "OfOutput",
    "Output",
    "ParametricModel",
    "Probability",
    "ProbabilityScore",
    "Quantile",
    "Recorded",
    "ReliabilityIndex",
    "ResponseLevel",
    "Slice",
    "StandIn",
    "Std",
    "SurrogateTemplate",
    "System",
    "SystemEmulator",
    "UncertainAnalysis",
    "Variance",
    "arguments",
    "as_sum",
    "box_center",
    "check_output",
    "check_point",
    "check_problem",
    "has_gradient",
    "if_normal",
    "inputs_at",
    "is_augmented",
    "is_random",
    "is_tail",
    "joined_inputs",
    "joint_at",
    "make_analysis",
    "moment_sample",
    "moves_masses",
    "named_parameters",
    "output_terms",
    "outputs_of",
    "parameter_scales",
    "probe_points",
    "run_model",
    "spans_decades",
    "violation",
]
