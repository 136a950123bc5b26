"""What the floors above may ask of `Inputs`, beyond what its users can."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skuq._polynomials import Truncation
from skuq._utils._typing import Array
from skuq.inputs._inputs import Inputs
from skuq.inputs._joint import Joint


def joint_of(inputs: Inputs) -> Joint:
    """Return the distribution itself, whose maps take arrays and check nothing."""
    return inputs._joint


def inputs_from_joint(joint: Joint, named: bool, correlation: Array | None = None) -> Inputs:
    """Wrap a joint distribution, with the Pearson matrix that it was made from."""
    return Inputs._from_joint(joint, named, correlation)


def with_joint(inputs: Inputs, joint: Joint) -> Inputs:
    """Return the same inputs with other standard variables, which are those of `joint`."""
    if joint is inputs._joint:
        return inputs
    twin = object.__new__(Inputs)
    vars(twin).update(vars(inputs), _joint=joint)
    vars(twin).pop("_fingerprint", None)
    return twin


def for_scattered_runs(inputs: Inputs, X: Array | None = None) -> Inputs:
    """Return the same inputs with the standard variables that best suit a regression, on the points X if known."""
    return with_joint(inputs, inputs._joint.for_scattered_runs(X))


def has_names(inputs: Inputs) -> bool:
    """Whether the inputs were given names, by which a DataFrame's columns are matched."""
    return inputs._named


def learn_inputs(X: Array, names: tuple[str, ...]) -> Inputs:
    """Return the inputs that an estimator would take from points (n, d), for want of stated ones."""
    return Inputs._learn(X, np.ones(len(X)), names)


def were_learnt(inputs: Inputs) -> bool:
    """Whether an estimator took the inputs from its X, for want of stated ones."""
    return inputs._learnt


def ignored_dependence(inputs: Inputs) -> tuple[str, ...]:
    """Return the names of two learnt inputs that were plainly correlated in X, or no names."""
    return inputs._ignored_dependence


def doubt_of(inputs: Inputs) -> str:
    """Return the warning that a statistic over learnt inputs deserves, if their rows were no sample; else nothing."""
    return inputs._doubt


def with_doubt(inputs: Inputs, doubt: str) -> Inputs:
    """Return learnt inputs whose statistics come with a warning."""
    return _changed(inputs, doubt=doubt)


def rescaled(learnt: Inputs, shift: Array, scale: Array, names: tuple[str, ...] | None) -> Inputs:
    """Return what would have been learnt from the rows shift + scale * X. The standard variables stay the same."""
    joint: Any = learnt._joint
    moves = zip(joint.marginals, shift, scale, strict=True)
    marginals = tuple(replace(marginal, values=offset + factor * marginal.values) for marginal, offset, factor in moves)
    moved = replace(joint, names=names or joint.names, marginals=marginals)
    ignored = tuple(moved.names[joint.names.index(name)] for name in learnt._ignored_dependence)
    return _changed(learnt, joint=moved, named=names is not None, ignored=ignored)


def _changed(inputs: Inputs, **changes: Any) -> Inputs:
    return from_fields(**fields_of(inputs) | changes)


def column_order(inputs: Inputs, X: Any) -> list[int] | None:
    """Return where each input is among the columns of X, if they are matched by name."""
    return inputs._order(X)


def read_points(inputs: Inputs, X: Any) -> Array:
    """Return a user's X as finite floats (n, d), in the inputs' order."""
    return inputs._check(X)


def frame_of(inputs: Inputs, X: Array) -> pd.DataFrame:
    """Label physical points (n, d) with the inputs' names."""
    return inputs._frame(X)


def per_input(inputs: Inputs, option: str, value: Any) -> list[Any]:
    """Spread an option that may be one value, a list or a dict by name into one value for each input."""
    return inputs._per_input(option, value)


def truncation_for(
    inputs: Inputs, degree: Any, q_norm: float = 1.0, max_interaction: int | None = None, truncation: str = "total"
) -> Truncation:
    """Check an estimator's options for its terms, and limit each degree to what its input has."""
    return inputs._truncation(degree, q_norm, max_interaction, truncation)


def fields_of(inputs: Inputs) -> dict[str, Any]:
    """Return all that a saved file must hold, as the arguments of `from_fields`."""
    return {
        "joint": inputs._joint,
        "named": inputs._named,
        "correlation": inputs._correlation,
        "correlation_kind": inputs._correlation_kind,
        "learnt": inputs._learnt,
        "ignored": inputs._ignored_dependence,
        "doubt": inputs._doubt,
    }


def from_fields(
    joint: Joint,
    named: bool,
    correlation: Array | None,
    learnt: bool = False,
    ignored: tuple[str, ...] = (),
    doubt: str = "",
    correlation_kind: str = "pearson",
) -> Inputs:
    """Undo `fields_of`. Format 1 does not say whether the inputs were learnt."""
    inputs = Inputs._from_joint(joint, named, correlation, correlation_kind)
    vars(inputs).update(_learnt=learnt, _ignored_dependence=ignored, _doubt=doubt)
    return inputs
