"""A program as a model: writing its input files, running it, and reading its results."""

from skuq.simulation._external._external_model import ExternalModel, program_of
from skuq.simulation._external._program import Program, ProgramFailed, run_numbers
from skuq.simulation._external._text import decode

__all__ = ["ExternalModel", "Program", "ProgramFailed", "decode", "program_of", "run_numbers"]
