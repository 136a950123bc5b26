"""Fitting and predicting beside Tasmanian, PyApprox and OpenTURNS.

Inputs are uniform on [-1, 1] and y = cos(0.3 + sum x_i / i). Times are by the wall clock, the best of a few.
"""

import tracemalloc
from unittest import mock

import _openturns
import numpy as np
from _common import options, peer, timed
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


def report(who, seconds, ours=None, remark=""):
    ratio = "" if ours is None else f"{seconds / ours:.1f}x"
    print(f"  {who:42}{seconds:9.3f} s{ratio:>9}  {remark}", flush=True)


def pyapprox_fit(X, y, n_terms=None, validate=False):
    """Fit degree 4 by least squares, or by OMP with `n_terms` terms, and return the predicting function."""
    from pyapprox.probability import UniformMarginal
    from pyapprox.surrogates.affine.expansions import create_pce_from_marginals
    from pyapprox.surrogates.affine.expansions.crossvalidation import leave_one_out_lsq_cross_validation
    from pyapprox.surrogates.affine.expansions.fitters import LeastSquaresFitter, OMPFitter
    from pyapprox.util.backends.numpy import NumpyBkd

    backend, values = NumpyBkd(), y.reshape(len(X), -1)
    marginals = [UniformMarginal(-1.0, 1.0, backend) for _ in X.T]
    pce = create_pce_from_marginals(marginals, 4, backend, nqoi=values.shape[1])
    if validate:
        return leave_one_out_lsq_cross_validation(pce.basis_matrix(X.T), values, bkd=backend)
    fitter = OMPFitter(backend, max_nonzeros=n_terms, rtol=0.0) if n_terms else LeastSquaresFitter(backend)
    surrogate = fitter.fit(pce, X.T, values.T).surrogate()
    return lambda points: surrogate(points.T)[0]


def prediction(peers, n):
    print(f"predict {n:,} points, 10 inputs, degree 4")
    pce, X = PolynomialChaos(cube(10), degree=4).fit(*runs(3000, 10)), runs(n, 10, seed=2)[0]
    with mock.patch("skuq._polynomials._kernels.compiled_walk", return_value=None):  # as if numba were missing
        plain = timed(lambda: pce.predict(X), 3)[0]
    compiled = timed(lambda: pce.predict(X), 4)[0]
    tracemalloc.start()
    extra = -pce.predict(X).nbytes + tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    report("skuq, with numba if installed", compiled, remark=f"{extra / 1e6:.0f} MB beyond input and output")
    report("skuq, NumPy alone", plain, compiled)
    report("skuq, n_jobs=2", timed(lambda: pce.set_params(n_jobs=2).predict(X), 3)[0], compiled)
    if tasmanian := peers.get("Tasmanian"):
        grid = tasmanian.makeSequenceGrid(10, 1, 4, "level", "leja")
        grid.loadNeededPoints(model(grid.getNeededPoints())[:, None])
        seconds = timed(lambda: grid.evaluateBatch(X), 2)[0]
        report("Tasmanian", seconds, compiled, f"{seconds / plain:.1f}x NumPy alone")


def least_squares(peers, n, d, m):
    print(f"least squares, {n:,} rows, {d} inputs, degree 4, {m:,} output(s), with the leave-one-out error")
    (X, y), inputs = runs(n, d), cube(d)
    y = y if m == 1 else np.cos(np.outer(X @ (1 / np.arange(1, d + 1)), np.linspace(0.5, 1, m)) + 0.3)
    ours = timed(lambda: PolynomialChaos(inputs, degree=4, solver="lstsq").fit(X, y), 7)[0]
    report("skuq", ours)
    if peers.get("pyapprox"):
        report("PyApprox, the fit alone", timed(lambda: pyapprox_fit(X, y), 5)[0], ours)
        report("PyApprox, with leave-one-out", timed(lambda: pyapprox_fit(X, y, validate=True), 5)[0], ours)
    if ot := peers.get("openturns"):
        report("OpenTURNS, the fit alone", timed(lambda: _openturns.fit(ot, [(-1, 1)] * d, X, y, 4, False))[0], ours)


def conditioning():
    print("coefficient error of least squares on runs that crowd into part of the domain, degree 6 in 3 inputs")
    for width in (1.0, 0.5, 0.2, 0.05):
        X = width * runs(300, 3)[0]
        matrix = ChaosFeatures(cube(3), degree=6).fit_transform(X)
        coef = np.random.default_rng(0).standard_normal(matrix.shape[1])
        ours = PolynomialChaos(cube(3), degree=6, solver="lstsq").fit(X, matrix @ coef).coef_
        errors = [np.abs(found - coef).max() for found in (ours, np.linalg.lstsq(matrix, matrix @ coef)[0])]
        print(f"  condition number {np.linalg.cond(matrix):.0e}: skuq {errors[0]:.0e}, SVD {errors[1]:.0e}")


def sparse_fit(peers, n, d):
    print(f"sparse fit, {n} rows, {d} inputs, degree 4")
    (X, y), inputs, ours = runs(n, d), cube(d), {}
    for solver in ("omp", "lars"):
        ours[solver], pce = timed(lambda solver=solver: PolynomialChaos(inputs, degree=4, solver=solver).fit(X, y), 3)
        report(f"skuq, {solver}", ours[solver], None, f"{error(pce.predict, d)}, {len(pce.coef_)} terms")
    if peers.get("pyapprox"):
        for n_terms in (100, 200):
            seconds, predict = timed(lambda n_terms=n_terms: pyapprox_fit(X, y, n_terms), 2)
            report(f"PyApprox, OMP, told to take {n_terms} terms", seconds, ours["omp"], error(predict, d))
    if ot := peers.get("openturns"):
        seconds, predict = timed(lambda: _openturns.fit(ot, [(-1, 1)] * d, X, y, 4, sparse=True))
        report("OpenTURNS, LARS", seconds, ours["lars"], error(predict, d))


def main():
    quick = options(__doc__).quick
    peers = {} if quick else {name: peer(name) for name in ("Tasmanian", "pyapprox", "openturns")}
    prediction(peers, 10**3 if quick else 10**6)
    least_squares(peers, *((300, 3) if quick else (3000, 10)), m=1)
    least_squares(peers, 500, 5, m=1000)
    conditioning()
    sparse_fit(peers, *((60, 5) if quick else (500, 20)))


if __name__ == "__main__":
    main()
