"""Where to run a model."""

from skuq.designs._base import Design, fitted_design, shared_inputs
from skuq.designs._cubature import Cubature
from skuq.designs._d_optimal import DOptimal
from skuq.designs._exchange import exchange
from skuq.designs._grids import GivenGrid, GridDesign, grid_of, input_rules, physical_points
from skuq.designs._matching import Match, nearest_nodes
from skuq.designs._recognition import are_quadrature_nodes, looks_like_grid, recognise, recognise_cubature
from skuq.designs._sampling import LatinHypercube, MonteCarlo, SobolSequence
from skuq.designs._sparse import SparseGrid, sparse_grid
from skuq.designs._tensor import TensorGrid, determined_degree, fixed_rules
from skuq.designs._warp import Warp

__all__ = ["Cubature", "DOptimal", "LatinHypercube", "MonteCarlo", "SobolSequence", "SparseGrid", "TensorGrid"]
