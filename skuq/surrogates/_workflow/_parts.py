"""A nest of scikit-learn's meta-estimators, taken apart."""

import inspect
from dataclasses import dataclass
from typing import Any

from sklearn.compose import TransformedTargetRegressor
from sklearn.pipeline import Pipeline


@dataclass(frozen=True, eq=False)
class Workflow:
    """The regressor at the heart of some pipelines, searches and target transforms, and what they do around it."""

    final: Any
    steps: tuple[Any, ...] = ()  # the transformers of X, in the order in which they act
    targets: tuple[Any, ...] = ()  # the transformers of y, likewise

    @classmethod
    def of(cls, estimator: Any) -> "Workflow":
        """Take an estimator apart, into its fitted parts wherever it has them."""
        steps: list[Any] = []
        targets = []
        while True:
            if isinstance(estimator, Pipeline):
                steps += _flattened(estimator.steps[:-1])
                estimator = estimator.steps[-1][1]
            elif isinstance(estimator, TransformedTargetRegressor):
                targets.append(getattr(estimator, "transformer_", None))
                estimator = getattr(estimator, "regressor_", estimator.regressor)
            elif hasattr(estimator, "best_estimator_"):
                estimator = estimator.best_estimator_
            else:
                return cls(estimator, tuple(steps), tuple(targets))

    @classmethod
    def around(cls, estimator: Any) -> "Workflow":
        """Return the outermost workflow that is now fitting an estimator, which may be the estimator alone.

        A pipeline hands its last step bare numbers. Nothing that rides on them survives a scaler, and metadata is
        routed only from the caller, never from a step. So the pipeline is looked for among the callers. Only its
        public attributes are read, and only if the estimator is its very last step.
        """
        workflow = cls(estimator)
        frame = inspect.currentframe()
        while frame is not None:
            if frame.f_code.co_name == "fit" and frame.f_globals.get("__name__", "").startswith("sklearn."):
                caller = cls.of(frame.f_locals.get("self"))
                if caller.final is estimator:
                    workflow = caller
            frame = frame.f_back
        return workflow


def _flattened(named_steps: list[tuple[str, Any]]) -> list[Any]:
    """List the transformers of a pipeline, with those of any pipeline among them."""
    steps = []
    for _, step in named_steps:
        if isinstance(step, Pipeline):
            steps += _flattened(step.steps)
        elif step is not None and not isinstance(step, str):  # the string is "passthrough"
            steps.append(step)
    return steps
