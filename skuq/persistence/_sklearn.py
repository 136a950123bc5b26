"""The codecs of scikit-learn's solvers and splitters, which skuq's estimators take as parameters, and of pipelines."""

import inspect
from typing import Any

import sklearn
from sklearn import linear_model, model_selection
from sklearn.pipeline import Pipeline

from skuq._utils._warnings import DataWarning, warn
from skuq.persistence._codecs import Codec, Fields, Unstorable

TAG_PREFIX = "sklearn:"  # which the name of the class follows

_CLASS_NAMES = {
    linear_model: """ARDRegression BayesianRidge ElasticNet ElasticNetCV HuberRegressor Lars LarsCV Lasso LassoCV
        LassoLars LassoLarsCV LassoLarsIC LinearRegression MultiTaskElasticNet MultiTaskElasticNetCV MultiTaskLasso
        MultiTaskLassoCV OrthogonalMatchingPursuit OrthogonalMatchingPursuitCV QuantileRegressor Ridge RidgeCV
        SGDRegressor TheilSenRegressor TweedieRegressor""",
    model_selection: "KFold LeaveOneOut ShuffleSplit",
}


def _settings_codec(cls: type) -> Codec:
    """Store one of scikit-learn's classes by the parameters that differ from its defaults.

    Leaving out the others lets the file open under a scikit-learn that has added or dropped some of them.
    """
    parameters = inspect.signature(cls).parameters

    def split(value: Any) -> Fields:
        is_fitted = any(name.endswith("_") and not name.startswith("_") for name in vars(value))
        if is_fitted:
            raise Unstorable(f"it is a fitted {cls.__name__}, of which only the settings could be stored")
        settings = {name: getattr(value, name) for name in parameters}
        # Compared as text, since `!=` gives no single answer for an array.
        return {name: given for name, given in settings.items() if repr(given) != repr(parameters[name].default)}

    def join(fields: Fields) -> Any:
        unknown = [name for name in fields if name not in parameters]
        if unknown:
            warn(
                f"{cls.__name__} has no {unknown} in scikit-learn {sklearn.__version__}, so a new fit will do without. "
                "If the file was saved under a newer version, upgrade scikit-learn.",
                DataWarning,
            )
        return cls(**{name: value for name, value in fields.items() if name in parameters})

    return Codec(cls, split, join, "scikit-learn")


def _settings_codecs() -> dict[str, Codec]:
    """Return a codec for each of the listed classes that the installed scikit-learn has."""
    codecs = {}
    for module, names in _CLASS_NAMES.items():
        for name in names.split():
            if hasattr(module, name):
                codecs[TAG_PREFIX + name] = _settings_codec(getattr(module, name))
    return codecs


CODECS = {
    **_settings_codecs(),
    # Without its `memory`: that is a folder from which a later fit would load pickles.
    "pipeline": Codec(
        Pipeline,
        split=lambda pipeline: {"steps": pipeline.steps},
        join=lambda fields: Pipeline(fields["steps"]),
    ),
}
