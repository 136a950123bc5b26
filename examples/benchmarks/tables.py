"""Real tables and a field: skuq's error beside scikit-learn's, and whether its own estimate is right.

Each CSV file has a header, and the response in its last column. The error is the mean square over the variance, on
the third of the rows that is left out; the median of five splits is shown.
"""

import warnings
from pathlib import Path

import _kriging_peers
import numpy as np
import pandas as pd
from _common import options
from scipy import stats
from sklearn.base import clone
from sklearn.datasets import load_diabetes
from sklearn.ensemble import GradientBoostingRegressor, HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.model_selection import ShuffleSplit

from skuq import AutoSurrogate, Inputs, Kriging, LatinHypercube, PolynomialChaos

OWN = {"auto": AutoSurrogate(), "chaos": PolynomialChaos()}
RIVALS = {
    "boosting": GradientBoostingRegressor(n_estimators=300, random_state=0),
    "histogram boosting": HistGradientBoostingRegressor(max_iter=300),
    "forest": RandomForestRegressor(random_state=0),
}
EXACT = 1e-12


def skewed_table(n_rows):
    """Lognormal columns, two of which move together, and a noisy response that levels off."""
    rng = np.random.default_rng(1)
    X = rng.lognormal(0, 0.7, (n_rows, 6))
    X[:, 1] = X[:, 0] * rng.lognormal(0, 0.3, n_rows)
    return X, np.log(X[:, 0]) + np.tanh(X[:, 2]) * np.sqrt(X[:, 3]) + rng.normal(0, 0.3, n_rows)


def compare(X, y, n_splits):
    rows = []
    for train, test in ShuffleSplit(n_splits, test_size=1 / 3, random_state=0).split(X):
        fits = {name: clone(estimator).fit(X[train], y[train]) for name, estimator in (OWN | RIVALS).items()}
        predictors = {name: fit.predict for name, fit in fits.items()}
        predictors["Gaussian process"] = _kriging_peers.fit("scikit-learn", None, X[train], y[train], is_smooth=False)
        row = {name: np.mean(np.square(predict(X[test]) - y[test])) / y.var() for name, predict in predictors.items()}
        rows.append(row | {f"{name}'s estimate": fits[name].error_estimate_ for name in OWN})
    medians = pd.DataFrame(rows).median()
    medians["auto over best rival"] = medians["auto"] / medians[[*RIVALS, "Gaussian process"]].min()
    return medians


def field_against_single_fits(estimator, n_outputs, n_checked):
    """Return some outputs' errors in a fit of the whole field, over those when each is fitted alone."""
    inputs = Inputs([stats.uniform(0.5, 1), stats.uniform(0.05, 0.4), stats.uniform(2, 2), stats.norm(0, 0.2)])
    times = np.linspace(0.05, 6, n_outputs)

    def ringing(X):
        height, damping, frequency, phase = X.T[..., None]
        return height * np.exp(-damping * times) * np.cos(frequency * times + phase)

    X = LatinHypercube(inputs, n_samples=120, random_state=0).generate()
    fresh = inputs.sample(4000, random_state=1)
    truth = ringing(fresh)
    together = estimator(inputs).fit(X, ringing(X)).predict(fresh)
    ratios = []
    for j in np.linspace(0, n_outputs - 1, n_checked).astype(int):
        alone = estimator(inputs).fit(X, ringing(X)[:, j]).predict(fresh)
        errors = [
            max(np.mean(np.square(own - truth[:, j])) / truth[:, j].var(), EXACT) for own in (together[:, j], alone)
        ]
        ratios.append(errors[0] / errors[1])
    return np.array(ratios)


def main():
    arguments = options(__doc__, values={"data": "a folder of CSV files"})
    warnings.simplefilter("ignore")  # of correlated columns, and from scikit-learn's optimiser
    if arguments.quick:
        print(compare(*skewed_table(45), n_splits=1))
        return
    tables = {"skewed": skewed_table(750), "diabetes": load_diabetes(return_X_y=True)}
    for path in sorted(Path(arguments.data).glob("*.csv")) if arguments.data else []:
        values = pd.read_csv(path).to_numpy(float)
        tables[path.stem] = values[:, :-1], values[:, -1]
    for name, (X, y) in tables.items():
        print(f"\n{name}\n{compare(X, y, n_splits=5).to_string(float_format='{:.3g}'.format)}", flush=True)
    print("\nA field of 60 outputs, 10 of them also fitted alone: error together over error alone")
    for estimator in (PolynomialChaos, Kriging, AutoSurrogate):
        ratios = field_against_single_fits(estimator, 60, 10)
        print(f"{estimator.__name__:16} median {np.median(ratios):.2f}, worst {ratios.max():.2f}", flush=True)


if __name__ == "__main__":
    main()
