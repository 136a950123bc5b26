"""OpenTURNS' polynomial chaos, for uniform inputs. Each fit returns the predicting function."""

import numpy as np

DECOMPOSITIONS = ("Cholesky", "QR", "SVD")


def least_squares(ot, bounds, X, y, degree, decomposition):
    """Fit all the terms."""
    law, basis, n_terms = _terms(ot, bounds, degree)
    return _run(ot.LeastSquaresExpansion(X, y.reshape(len(X), -1), law, basis, n_terms, decomposition), y)


def lars(ot, bounds, X, y, degree, decomposition="SVD"):
    """Fit the terms that LARS selects. The default decomposition is OpenTURNS' own."""
    law, basis, n_terms = _terms(ot, bounds, degree)
    ot.ResourceMap.SetAsString("LeastSquaresMetaModelSelection-DecompositionMethod", decomposition)
    strategy = ot.LeastSquaresStrategy(ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut()))
    terms = ot.FixedStrategy(basis, n_terms)
    return _run(ot.FunctionalChaosAlgorithm(X, y.reshape(len(X), -1), law, terms, strategy), y)


def sparse_expansion(ot, bounds, X, y, degree, decomposition, selection):
    """Fit the terms that "OMP" or "LARS" selects, with the experimental class of OpenTURNS 1.28."""
    from openturns.experimental import SparseExpansion

    law, basis, n_terms = _terms(ot, bounds, degree)
    values = y.reshape(len(X), -1)
    algorithm = SparseExpansion(X, values, law, basis, n_terms, decomposition, ot.CorrectedLeaveOneOut())
    algorithm.setSelectionMethod(selection)
    return _run(algorithm, y)


def _terms(ot, bounds, degree):
    law = ot.JointDistribution([ot.Uniform(float(low), float(high)) for low, high in bounds])
    basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * len(bounds))
    return law, basis, basis.getEnumerateFunction().getBasisSizeFromTotalDegree(degree)


def _run(algorithm, y):
    algorithm.run()
    model = algorithm.getResult().getMetaModel()
    return lambda points: np.asarray(model(points)).reshape(len(points), *y.shape[1:])
