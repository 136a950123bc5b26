"""What the steps of a pipeline say about the inputs, and what they do to the columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.preprocessing import MaxAbsScaler, MinMaxScaler, RobustScaler, StandardScaler
from sklearn.utils import check_array

from skuq._utils._columns import column_names, match_names, readable
from skuq._utils._labels import factors_of
from skuq._utils._typing import Array
from skuq.designs import Design
from skuq.inputs import Inputs, InputsTransformer, Joint, Standardizer, has_names, joint_of, unstandardize, were_learnt

_N_PROBES = 16  # normal points at which two distributions are compared
_SAME = 1e-9  # of an input's spread: two computations of one value differ by less


@dataclass(frozen=True, eq=False)
class Preprocessing:
    """An invertible map from physical points to the columns that a later step sees: (t - shift) / scale.

    Here t is the point itself or, if there is a `joint`, its standard variables.
    """

    shift: Array
    scale: Array
    joint: Joint | None = None
    names_in: tuple[str, ...] | None = None  # of the physical columns, if they are to be matched by name
    names_out: tuple[str, ...] | None = None  # of the columns that the later step saw, if they had any

    @classmethod
    def identity(cls, n_columns: int, joint: Joint | None = None) -> "Preprocessing":
        """Return the map that neither shifts nor scales."""
        return cls(np.zeros(n_columns), np.ones(n_columns), joint)

    @property
    def is_identity(self) -> bool:
        """Whether the map changes no value."""
        return self.joint is None and not self.shift.any() and bool(np.all(self.scale == 1))

    def then(self, shift: Array | float, scale: Array | float) -> "Preprocessing":
        """Follow the map by (z - shift) / scale."""
        return replace(self, shift=self.shift + shift * self.scale, scale=self.scale * scale)

    def apply(self, X: Array) -> Array:
        """Map physical points (n, d) to the columns (n, d)."""
        return ((X if self.joint is None else self.joint.to_standard(X)) - self.shift) / self.scale

    def undo(self, Z: Any, inputs: Inputs | None = None) -> Any:
        """Map a table of the columns back to physical points, and keep rounding from leaving the inputs' support."""
        columns = column_names(Z)
        array = check_array(readable(Z), dtype=np.float64, ensure_all_finite=False, input_name="X")
        if array.shape[1] != len(self.shift):
            raise ValueError(f"X has {array.shape[1]} features, but the earlier steps give {len(self.shift)}.")
        if columns and self.names_out:
            array = array[:, match_names(columns, self.names_out)]
        X = array * self.scale + self.shift
        if self.joint is not None:
            X = unstandardize(self.joint, X)
        elif inputs is not None and len(inputs) == X.shape[1]:
            order = match_names(inputs.names, self.names_in) if self.names_in else range(len(inputs))
            inside = np.clip(X, *np.transpose([joint_of(inputs).support(i) for i in order]))
            X = np.where(np.abs(X - inside) <= _SAME * np.abs(self.scale), inside, X)
        return X if self.names_in is None else pd.DataFrame(X, columns=list(self.names_in))

    def gradient_to_columns(self, X: Array, gradients: Array) -> Array:
        """Apply the chain rule to physical gradients (n, m, d) at physical points (n, d)."""
        return self.scale * (gradients if self.joint is None else self.joint.gradient_to_standard(X, gradients))

    def gradient_to_physical(self, X: Array, gradients: Array) -> Array:
        """Undo `gradient_to_columns`."""
        gradients = gradients / self.scale
        return gradients if self.joint is None else self.joint.gradient_to_physical(X, gradients)


@dataclass(frozen=True, eq=False)
class Upstream:
    """What lies between the last statement of the inputs, or else the start of a pipeline, and its final step."""

    inputs: Inputs | None = None
    design: Design | None = None  # the step that stated them, if it is a design
    preprocessing: Preprocessing | None = None  # None if the columns are unchanged
    opaque: Any = None  # the first step whose effect is unknown; `preprocessing` stops before it
    is_from_start: bool = True  # whether `inputs` and `preprocessing` refer to the pipeline's own X

    @classmethod
    def of(cls, steps: Sequence[Any]) -> "Upstream":
        """Read fitted steps. None is called: one might be a simulator."""
        upstream = cls()
        for step in steps:
            if isinstance(step, InputsTransformer) and not were_learnt(step.inputs_):
                upstream = upstream._stated_by(step)
            if upstream.opaque is None and not isinstance(step, Design):
                upstream = upstream._through(step)
        return upstream

    @property
    def is_unchanged(self) -> bool:
        """Whether the final step sees the physical points themselves."""
        return self.preprocessing is None and self.opaque is None

    def _stated_by(self, step: InputsTransformer) -> "Upstream":
        if self.is_unchanged and self.inputs == step.inputs_:
            return self
        is_first = self.is_unchanged and self.is_from_start
        return Upstream(step.inputs_, step if isinstance(step, Design) else None, is_from_start=is_first)

    def _through(self, step: Any) -> "Upstream":
        if isinstance(step, Standardizer) and not were_learnt(step.inputs_):
            preprocessing = Preprocessing.identity(step.n_features_in_, joint_of(step.inputs_))
        elif (placement := affine_placement(step)) is not None:
            preprocessing = (self.preprocessing or Preprocessing.identity(step.n_features_in_)).then(*placement)
        else:
            return replace(self, opaque=step)
        if self.preprocessing is not None:
            names = self.preprocessing.names_in
        elif self.inputs is not None:
            names = self.inputs.names if has_names(self.inputs) else None
        else:
            names = tuple(getattr(step, "feature_names_in_", ())) or None
        return replace(self, preprocessing=replace(preprocessing, names_in=names))


def affine_placement(step: Any) -> tuple[Any, Any] | None:
    """Return the shift and scale of a fitted step that gives (x - shift) / scale; None for any other."""
    kind = type(step)  # a subclass may do something else
    if kind is StandardScaler:
        return step.mean_ if step.with_mean else 0.0, step.scale_ if step.with_std else 1.0
    if kind is RobustScaler:
        return step.center_ if step.with_centering else 0.0, step.scale_ if step.with_scaling else 1.0
    if kind is MinMaxScaler and not step.clip:
        return -step.min_ / step.scale_, 1 / step.scale_
    if kind is MaxAbsScaler and not getattr(step, "clip", False):
        return 0.0, step.scale_
    if kind is Standardizer and were_learnt(step.inputs_) and not factors_of(step.inputs_.names):
        marginals = map(joint_of(step.inputs_).marginal, range(step.n_features_in_))
        shift, scale = np.transpose([marginal.placement for marginal in marginals if marginal is not None])
        return shift, scale
    return None


def are_alike(first: Inputs, second: Inputs) -> bool:
    """Say whether two sets of inputs have one distribution, and the same names if both have any."""
    if first is second:
        return True
    if len(first) != len(second) or (has_names(first) and has_names(second) and first.names != second.names):
        return False
    U = 2 * np.random.default_rng(0).standard_normal((_N_PROBES, len(first)))
    ours = first.from_normal(U)
    return bool(np.all(np.abs(ours - second.from_normal(U)) <= _SAME * np.ptp(ours, axis=0)))
