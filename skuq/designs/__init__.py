"""Where to run the model."""

from skuq.designs._sampling import LatinHypercube, MonteCarlo, SobolSequence

__all__ = ["LatinHypercube", "MonteCarlo", "SobolSequence"]
