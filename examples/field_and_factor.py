"""A wall of uneven conductivity, with one of three coatings: which matters more for the heat that it lets through?

The wall is a finite-element model in scikit-fem. Its conductivity is a lognormal random field, and its coating
is a factor.
"""

import numpy as np
from scipy import stats
from skfem import Basis, BilinearForm, ElementTriP1, FacetBasis, MeshTri, condense, solve
from skfem.helpers import dot, grad
from sklearn.gaussian_process.kernels import Matern

from skuq import Categorical, Inputs, PolynomialChaos, RandomField, Simulator, from_moments

TRANSFER = {"bare": 25.0, "painted": 12.0, "clad": 3.0}  # to the outside air, in W/(m² K)

mesh = MeshTri.init_tensor(np.linspace(0, 0.3, 7), np.linspace(0, 1, 15))
mesh = mesh.with_boundaries({"inside": lambda x: x[0] < 1e-9, "outside": lambda x: x[0] > 0.3 - 1e-9})
basis = Basis(mesh, ElementTriP1())
surface = BilinearForm(lambda u, v, _: u * v).assemble(FacetBasis(mesh, basis.elem, facets="outside"))
conduction = BilinearForm(lambda u, v, w: w.k * dot(grad(u), grad(v)))

conductivity = RandomField(
    mesh.p.T, covariance=Matern(0.5, nu=2.5), variance_kept=0.95, marginal=from_moments("lognormal", mean=1, std=0.3)
)
inputs = Inputs(
    {
        "conductivity": conductivity,
        "coating": Categorical({"bare": 0.5, "painted": 0.3, "clad": 0.2}),
        "temperature": stats.norm(20, 2),
    }
)


def heat_loss(X):
    """Return the heat through a metre of wall, in W, with the outside at 0 °C."""
    losses = []
    for k, coating, inside in zip(conductivity.transform(X), X.coating, X.temperature, strict=True):
        convection = TRANSFER[coating] * surface
        matrix = conduction.assemble(basis, k=basis.interpolate(k)) + convection
        temperature = solve(*condense(matrix, x=np.full(basis.N, inside), D=basis.get_dofs("inside")))
        losses.append(np.sum(convection @ temperature))
    return losses


pce = PolynomialChaos(inputs).fit_model(Simulator(heat_loss, call="frame"))
print(conductivity)
print(f"Heat loss from {pce.n_evaluations_} runs: {pce.mean():.1f} ± {pce.std():.1f} W")
print(pce.sobol_indices().by_group().to_frame().round(3))
