"""Other libraries' kriging, with a constant trend, their own tuning and either kernel. Each returns its predictor."""

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel


def scikit_learn(_, X, y, is_smooth):
    lengths = np.ones(X.shape[1])
    shape = RBF(lengths, (1e-2, 1e4)) if is_smooth else Matern(lengths, (1e-2, 1e4), nu=2.5)
    kernel = ConstantKernel(1, (1e-3, 1e5)) * shape + WhiteKernel(1e-4, (1e-12, 1))
    return GaussianProcessRegressor(kernel).fit(X, y).predict


def openturns(ot, X, y, is_smooth):
    ot.Log.Show(ot.Log.NONE)
    d = X.shape[1]
    kernel = ot.SquaredExponential([2.0] * d, [1.0]) if is_smooth else ot.MaternModel([2.0] * d, [1.0], 2.5)
    fitter = ot.GaussianProcessFitter(X, y[:, None], kernel, ot.ConstantBasisFactory(d).build())
    # Its default bounds keep the lengths too short for a smooth response, and its default optimiser often gives up.
    fitter.setOptimizationBounds(ot.Interval([0.01] * d, [100.0] * d))
    fitter.setOptimizationAlgorithm(ot.TNC())
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    model = regression.getResult().getMetaModel()
    return lambda points: np.asarray(model(points))[:, 0]


def smt(models, X, y, is_smooth):
    model = models.KRG(corr="squar_exp" if is_smooth else "matern52", print_global=False)
    model.set_training_values(X, y)
    model.train()
    return lambda points: model.predict_values(points)[:, 0]


def egobox(egx, X, y, is_smooth):
    kernel = egx.CorrelationSpec.SQUARED_EXPONENTIAL if is_smooth else egx.CorrelationSpec.MATERN52
    model = egx.Gpx.builder(corr_spec=kernel, seed=0).fit(X, y)
    return lambda points: np.ravel(model.predict(points))


PEERS = {
    "scikit-learn": ("sklearn", scikit_learn),
    "OpenTURNS": ("openturns", openturns),
    "SMT": ("smt.surrogate_models", smt),
    "egobox": ("egobox", egobox),
}


def fit(name, module, X, y, is_smooth):
    """Fit a peer to standardised data, as its manual advises, and return a predictor in the original units."""
    centre = X.mean(axis=0)
    spread = X.std(axis=0)
    predict = PEERS[name][1](module, (X - centre) / spread, (y - y.mean()) / y.std(), is_smooth)
    return lambda points: y.mean() + y.std() * predict((points - centre) / spread)
