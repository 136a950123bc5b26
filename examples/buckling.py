"""The lightest stiffened panel that buckles with a probability of at most 1%, after Zein (2012).

A simply supported aluminium plate, with a blade stringer along its middle, is compressed along the stringer. The
plate's thickness and the stringer's thickness and height each scatter by 1%. The buckling loads are eigenvalues of
a finite-element model, which needs scikit-fem. Lengths are in mm and forces in N.
"""

import numpy as np
from scipy import linalg, stats

from skuq import DOptimal, Simulator, SobolSequence
from skuq.ouu import ChaosTrustRegion, Mean, Nominal, Probability, System

try:
    import skfem
    from skfem.helpers import dd, ddot, trace
except ImportError:
    print("This example needs scikit-fem.")
    raise SystemExit from None

LENGTH, WIDTH, FORCE = 600.0, 400.0, 60e3
YOUNG, POISSON, DENSITY = 70e3, 0.3, 2.7e-6

# Half of the plate, in conforming bicubic elements. The stringer lies along y = 0.
mesh = skfem.MeshQuad.init_tensor(np.linspace(0, LENGTH, 7), np.linspace(0, WIDTH / 2, 3))
plate = skfem.Basis(mesh, skfem.ElementQuadBFS())
stringer = plate.boundary(lambda x: x[1] == 0)


def assemble(basis, form):
    return skfem.BilinearForm(lambda u, v, _: form(u, v)).assemble(basis).toarray()


MATRICES = np.array(
    [
        assemble(plate, lambda u, v: (1 - POISSON) * ddot(dd(u), dd(v)) + POISSON * trace(dd(u)) * trace(dd(v))),
        assemble(stringer, lambda u, v: dd(u)[0, 0] * dd(v)[0, 0]) / 2,
        assemble(stringer, lambda u, v: dd(u)[0, 1] * dd(v)[0, 1]) / 2,
        assemble(plate, lambda u, v: u.grad[0] * v.grad[0]),
        assemble(stringer, lambda u, v: u.grad[0] * v.grad[0]) / 2,
        assemble(stringer, lambda u, v: dd(u)[0, 1] * dd(v)[0, 1]) / 2,
    ]
)


def free_matrices(held_on_stringer):
    ends = plate.get_dofs(lambda x: (x[0] == 0) | (x[0] == LENGTH)).all(["u", "u_y"])
    side = plate.get_dofs(lambda x: x[1] == WIDTH / 2).all(["u", "u_x"])
    free = plate.complement_dofs(ends, side, plate.get_dofs(lambda x: x[1] == 0).all(held_on_stringer))
    return MATRICES[:, free][:, :, free]


# The two symmetries are solved apart: the least load of all would have a kink just where the optimum is.
MODES = {"bending": free_matrices(["u_y", "u_xy"]), "twisting": free_matrices(["u", "u_x"])}


def panel(skin, web, height):
    """Return the mass, and the factor on the load at which the stringer bends, and at which it twists."""
    area = WIDTH * skin + web * height
    rigidities = YOUNG * np.array(
        [skin**3 / (12 * (1 - POISSON**2)), web * height**3 / 12, height * web**3 / (6 * (1 + POISSON))]
    )
    loads = FORCE / area * np.array([skin, web * height, web * height**3 / 12])
    results = {"mass": DENSITY * LENGTH * area}
    for mode, matrices in MODES.items():
        stiffness, geometric = np.tensordot(rigidities, matrices[:3], 1), np.tensordot(loads, matrices[3:], 1)
        results[mode] = linalg.eigvalsh(stiffness, geometric, subset_by_index=(0, 0))[0]
    return results


bounds = {"skin": (1, 6), "web": (1, 8), "height": (10, 80)}
system = System(
    Simulator(panel, call="keywords"),
    lambda nominal: {name: stats.norm(value, 0.01 * value) for name, value in nominal.items()},
    bounds,
    inserted_only=list(bounds),
)
optimizer = ChaosTrustRegion(degree=2, design=DOptimal(n_samples=10))
plain = optimizer.minimize(system, Nominal("mass"), [Nominal(mode) >= 1 for mode in MODES])
# Half a per cent for each mode keeps the chance of either within 1%.
robust = optimizer.minimize(system, Mean("mass"), [Probability(mode, 1) <= 0.005 for mode in MODES], x0=plain.x)

for title, result, n in (("Ignoring the scatter", plain, 256), ("With the scatter", robust, 4096)):
    sample = SobolSequence(system.inputs_at(result.x), n_samples=n, random_state=0).generate()
    buckled = np.array([[run[mode] <= 1 for mode in MODES] for run in (panel(*x) for x in sample)])
    sizes = ", ".join(f"{name} {value:.3f} mm" for name, value in result.parameters.items())
    print(f"{title}: {result.fun:.4f} kg with {sizes}. {result.message}")
    print(f"  {result.nit} iterations and {result.n_evaluations} runs")
    shares = ", ".join(f"{mode} {share:.2%}" for mode, share in zip(MODES, buckled.mean(axis=0), strict=True))
    print(f"  Of {n} panels solved directly, {buckled.any(axis=1).mean():.2%} buckle ({shares})")
