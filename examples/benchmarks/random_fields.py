"""Karhunen-Loève expansions: time and accuracy beside OpenTURNS on 2,000 nodes, and memory on 100,000."""

import resource

import numpy as np
from _common import options, peer, timed
from scipy import optimize
from sklearn.gaussian_process.kernels import Matern

from skuq import RandomField

SCALE = 0.5


def exact_eigenvalues(n):
    """Those of exp(-|s - t| / SCALE) on [0, 1], whose k-th frequency solves w + 2 atan(w SCALE) = k pi."""
    equations = [lambda w, k=k: w + 2 * np.arctan(w * SCALE) - k * np.pi for k in range(1, n + 1)]
    frequencies = np.array([optimize.brentq(equation, 0, n * np.pi) for equation in equations])
    return 2 * SCALE / (1 + (SCALE * frequencies) ** 2)


def worst_error(eigenvalues):
    return np.abs(eigenvalues / exact_eigenvalues(len(eigenvalues)) - 1).max()


def by_openturns(ot, n_nodes, n_modes, solver):
    ot.ResourceMap.SetAsString("KarhunenLoeveP1Algorithm-EigenvaluesSolver", solver)
    mesh = ot.IntervalMesher([n_nodes - 1]).build(ot.Interval(0, 1))
    algorithm = ot.KarhunenLoeveP1Algorithm(mesh, ot.AbsoluteExponential([SCALE]), 0.0)
    algorithm.setNbModes(n_modes)
    algorithm.run()
    return np.array(algorithm.getResult().getEigenvalues())[:n_modes]


def main(quick):
    kernel = Matern(SCALE, nu=0.5)
    n_nodes = 100 if quick else 2000
    repeats = 1 if quick else 3
    for spacing, power in [("uneven", 2), ("even", 1)]:
        nodes = np.linspace(0, 1, n_nodes) ** power
        seconds, field = timed(lambda nodes=nodes: RandomField(nodes, covariance=kernel), repeats)
        print(f"{spacing}: {field}, {seconds:.2f} s, worst eigenvalue off by {worst_error(field.eigenvalues):.1e}")

    n_large = 300 if quick else 100_000
    rng = np.random.default_rng(0)
    for nodes, covariance in [(np.linspace(0, 1, n_large), kernel), (rng.random((n_large, 2)), Matern(0.2, nu=1.5))]:
        large_seconds, large = timed(lambda nodes=nodes, k=covariance: RandomField(nodes, covariance=k))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        error = f", first ten off by {worst_error(large.eigenvalues[:10]):.1e}" if nodes.ndim == 1 else ""
        print(f"{nodes.ndim}-D: {large}, {large_seconds:.1f} s, the process's peak is {peak:.2f} GB{error}")

    if not quick and (ot := peer("openturns")):
        for solver in ("SPECTRA", "LAPACK"):
            theirs, eigenvalues = timed(lambda s=solver: by_openturns(ot, n_nodes, len(field.modes), s), repeats)
            print(f"OpenTURNS, {solver}: {theirs / seconds:.1f} times as long, off by {worst_error(eigenvalues):.1e}")


if __name__ == "__main__":
    main(options(__doc__).quick)
