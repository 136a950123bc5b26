"""Polynomial chaos as an ordinary scikit-learn regressor, on noisy, dependent data with no stated distributions."""

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.datasets import load_diabetes
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import make_pipeline

from skuq import ChaosFeatures, Inputs, PolynomialChaos, Standardizer

X, y = load_diabetes(return_X_y=True, as_frame=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)

pipeline = make_pipeline(Standardizer(), PolynomialChaos(solver="lstsq")).set_output(transform="pandas")
search = GridSearchCV(pipeline, {"polynomialchaos__degree": [0, 1, 2]}, n_jobs=2)
models = {
    "degree by grid search": search,
    "defaults": PolynomialChaos(),
    "on the square root": TransformedTargetRegressor(PolynomialChaos(degree=1), func=np.sqrt, inverse_func=np.square),
    "features and a ridge": make_pipeline(ChaosFeatures(degree=2), RidgeCV(np.geomspace(1, 1e4))),
}
for name, model in models.items():
    print(f"{name:24}R^2 on held-out patients: {model.fit(X_train, y_train).score(X_test, y_test):.2f}")
print(search.best_params_)

low, high = models["defaults"].predict_interval(X_test, confidence=0.9).T
print(f"90% intervals hold {np.mean((low <= y_test) & (y_test <= high)):.0%} of the held-out patients")

# Statistics need the columns' dependence. Half of this variance is noise, and skuq warns of that.
columns = ["age", "bmi", "bp", "s3", "s5"]
pce = PolynomialChaos(Inputs.from_data(X[columns], dependence="gaussian"), degree=1).fit(X[columns], y)
print("Shapley effects:", dict(zip(columns, pce.shapley_effects().round(2).tolist(), strict=True)))
