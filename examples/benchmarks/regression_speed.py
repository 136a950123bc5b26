"""Fitting and predicting beside Tasmanian, PyApprox and OpenTURNS.

Inputs are uniform on [-1, 1] and y = cos(0.3 + sum x_i / i). Each way to do the work has the same number of
turns, and keeps its best time by the wall clock. A peer runs with each of its options, and is judged by the fastest.
`--quick --peers` tries the peers on small sizes.
"""

import tracemalloc
from functools import partial
from unittest import mock

import _openturns
import _tasmanian
import numpy as np
from _common import options, peer, race
from scipy import stats

from skuq import ChaosFeatures, Inputs, PolynomialChaos


def cube(d):
    return Inputs([stats.uniform(-1, 2)] * d)


def model(X):
    return np.cos(0.3 + X @ (1 / np.arange(1, X.shape[1] + 1)))


def runs(n, d, seed=0):
    X = np.random.default_rng(seed).uniform(-1, 1, (n, d))
    return X, model(X)


def error(predict, d):
    X, y = runs(2000, d, seed=1)
    return f"error {np.mean((predict(X) - y) ** 2) / y.var():.2g}"


def report(seconds, reference, remarks):
    """Print the times from the fastest down, each with its ratio to that of `reference`."""
    for who in sorted(seconds, key=seconds.get):
        ratio = seconds[who] / seconds[reference]
        print(f"  {who:50}{seconds[who]:9.3f} s{ratio:8.2f}x  {remarks.get(who, '')}", flush=True)


def pyapprox_fit(X, y, method, n_terms=None):
    """Fit degree 4, and return the predicting function; with "leave-one-out", the errors instead."""
    from pyapprox.probability import UniformMarginal
    from pyapprox.surrogates.affine.expansions import create_pce_from_marginals
    from pyapprox.surrogates.affine.expansions.crossvalidation import leave_one_out_lsq_cross_validation
    from pyapprox.surrogates.affine.expansions.fitters import LeastSquaresFitter, OMPFitter, RidgeFitter
    from pyapprox.util.backends.numpy import NumpyBkd

    backend = NumpyBkd()
    values = y.reshape(len(X), -1)
    marginals = [UniformMarginal(-1.0, 1.0, backend) for _ in X.T]
    pce = create_pce_from_marginals(marginals, 4, backend, nqoi=values.shape[1])
    if method == "leave-one-out":
        return leave_one_out_lsq_cross_validation(pce.basis_matrix(X.T), values, bkd=backend)
    if method == "OMP":
        fitter = OMPFitter(backend, max_nonzeros=n_terms, rtol=0.0)
    elif method == "normal equations":  # a ridge regression with next to no penalty
        fitter = RidgeFitter(backend, alpha=1e-12)
    else:
        fitter = LeastSquaresFitter(backend)
    surrogate = fitter.fit(pce, X.T, values.T).surrogate()
    return lambda points: surrogate(points.T)[0]


def prediction(peers, n):
    print(f"predict {n:,} points, 10 inputs, degree 4")
    pce = PolynomialChaos(cube(10), degree=4).fit(*runs(3000, 10))
    X, _ = runs(n, 10, seed=2)

    def predict(n_jobs):
        return pce.set_params(n_jobs=n_jobs).predict(X)

    def without_numba():
        with mock.patch("skuq._polynomials._kernels.compiled_walk", return_value=None):
            return predict(1)

    ours = "skuq, with numba if installed"
    works = {ours: partial(predict, 1), "skuq, NumPy alone": without_numba, "skuq, n_jobs=2": partial(predict, 2)}
    if tasmanian := peers.get("Tasmanian"):
        for acceleration in _tasmanian.ACCELERATIONS:
            grid = tasmanian.makeSequenceGrid(10, 1, 4, "level", "leja")
            works[f"Tasmanian, acceleration {acceleration}"] = _tasmanian.predictor(grid, model, X, acceleration)
    seconds, _ = race(works)
    tracemalloc.start()
    extra = -predict(1).nbytes + tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    report(seconds, ours, {ours: f"{extra / 1e6:.0f} MB beyond input and output"})


def least_squares(peers, n, d, m):
    print(f"least squares, {n:,} rows, {d} inputs, degree 4, {m:,} output(s)")
    X, y = runs(n, d)
    if m > 1:
        y = np.cos(np.outer(X @ (1 / np.arange(1, d + 1)), np.linspace(0.5, 1, m)) + 0.3)
    ours = "skuq, with leave-one-out"
    works = {ours: partial(PolynomialChaos(cube(d), degree=4, solver="lstsq").fit, X, y)}
    if peers.get("pyapprox"):
        for method in ("SVD", "normal equations", "leave-one-out"):
            works[f"PyApprox, {method}"] = partial(pyapprox_fit, X, y, method)
    if ot := peers.get("openturns"):
        for method in _openturns.DECOMPOSITIONS:
            works[f"OpenTURNS, {method}"] = partial(_openturns.least_squares, ot, [(-1, 1)] * d, X, y, 4, method)
    report(race(works)[0], ours, {})


def conditioning():
    print("coefficient error of least squares on runs that crowd into part of the domain, degree 6 in 3 inputs")
    for width in (1.0, 0.5, 0.2, 0.05):
        X = width * runs(300, 3)[0]
        matrix = ChaosFeatures(cube(3), degree=6).fit_transform(X)
        coef = np.random.default_rng(0).standard_normal(matrix.shape[1])
        ours = PolynomialChaos(cube(3), degree=6, solver="lstsq").fit(X, matrix @ coef).coef_
        errors = [np.abs(found - coef).max() for found in (ours, np.linalg.lstsq(matrix, matrix @ coef)[0])]
        print(f"  condition number {np.linalg.cond(matrix):.0e}: skuq {errors[0]:.0e}, SVD {errors[1]:.0e}")


def sparse_fit(peers, n, d, solver):
    print(f"{solver}, {n} rows, {d} inputs, degree 4")
    X, y = runs(n, d)
    pce = PolynomialChaos(cube(d), degree=4, solver=solver.lower())
    works = {"skuq": lambda: pce.fit(X, y).predict}
    if solver == "OMP" and peers.get("pyapprox"):
        for n_terms in (n // 5, 2 * n // 5):
            works[f"PyApprox, told to take {n_terms} terms"] = partial(pyapprox_fit, X, y, "OMP", n_terms)
    if ot := peers.get("openturns"):
        for method in _openturns.DECOMPOSITIONS:
            arguments = (ot, [(-1, 1)] * d, X, y, 4, method)
            works[f"OpenTURNS, SparseExpansion, {method}"] = partial(_openturns.sparse_expansion, *arguments, solver)
            if solver == "LARS":
                works[f"OpenTURNS, FunctionalChaosAlgorithm, {method}"] = partial(_openturns.lars, *arguments)
    seconds, predictors = race(works)
    report(seconds, "skuq", {who: error(predict, d) for who, predict in predictors.items()})


def main():
    chosen = options(__doc__, peers="run the peers in a smoke run too")
    quick = chosen.quick
    names = ("Tasmanian", "pyapprox", "openturns") if chosen.peers or not quick else ()
    peers = {name: peer(name) for name in names}
    prediction(peers, 10**3 if quick else 10**6)
    least_squares(peers, *((300, 3) if quick else (3000, 10)), m=1)
    least_squares(peers, 500, 5, m=20 if quick else 1000)
    conditioning()
    for solver in ("OMP", "LARS"):
        sparse_fit(peers, *((60, 5) if quick else (500, 20)), solver)


if __name__ == "__main__":
    main()
