"""OpenTURNS' polynomial chaos, for uniform inputs."""

import numpy as np


def fit(ot, bounds, X, y, degree, sparse):
    """Fit by least squares, on all terms or on those that LARS selects, and return the predicting function."""
    law = ot.JointDistribution([ot.Uniform(float(low), float(high)) for low, high in bounds])
    basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * len(bounds))
    terms = ot.FixedStrategy(basis, basis.getEnumerateFunction().getBasisSizeFromTotalDegree(degree))
    selection = [ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())] if sparse else []
    algorithm = ot.FunctionalChaosAlgorithm(X, y.reshape(len(X), -1), law, terms, ot.LeastSquaresStrategy(*selection))
    algorithm.run()
    model = algorithm.getResult().getMetaModel()
    return lambda points: np.asarray(model(points)).reshape(len(points), *y.shape[1:])
