"""Where to run a model."""

from skuq.designs._cubature import Cubature
from skuq.designs._d_optimal import DOptimal
from skuq.designs._sampling import LatinHypercube, MonteCarlo, SobolSequence
from skuq.designs._sparse import SparseGrid
from skuq.designs._tensor import TensorGrid

__all__ = ["Cubature", "DOptimal", "LatinHypercube", "MonteCarlo", "SobolSequence", "SparseGrid", "TensorGrid"]
