"""Marginals, dependence, and the maps to and from standard variables."""

from skuq.inputs._access import (
    column_order,
    doubt_of,
    for_scattered_runs,
    frame_of,
    has_names,
    ignored_dependence,
    inputs_from_joint,
    joint_of,
    learn_inputs,
    per_input,
    read_points,
    rescaled,
    truncation_for,
    were_learnt,
    with_doubt,
    with_joint,
)
from skuq.inputs._columns import (
    as_inputs,
    check_columns,
    check_weights,
    fit_columns,
    lists_inputs,
    set_inputs,
    take_reordering,
    warn_if_unnamed,
    warn_outside_support,
)
from skuq.inputs._copula import CopulaJoint
from skuq.inputs._fields._field import RandomField
from skuq.inputs._from_data import correlated_pair, correlation_among
from skuq.inputs._indicators import Indicators
from skuq.inputs._inputs import Inputs, default_names
from skuq.inputs._joint import Joint, unstandardize
from skuq.inputs._nataf import Nataf, side_by_side
from skuq.inputs._rosenblatt import Rosenblatt
from skuq.inputs._transformers import ChaosFeatures, InputsTransformer, Standardizer
from skuq.inputs._univariate._categorical import Categorical, Factor
from skuq.inputs._univariate._continuous import Continuous
from skuq.inputs._univariate._discrete import Discrete
from skuq.inputs._univariate._from_moments import MOMENT_FAMILIES, from_moments
from skuq.inputs._univariate._marginal import Marginal
from skuq.inputs._univariate._positive_gumbel import PositiveGumbel
from skuq.inputs._univariate._scipy import RandomVariable, frozen_parameters
from skuq.inputs._univariate._smoothed_sample import SmoothedSample
from skuq.inputs._vine import Vine

__all__ = ["Categorical", "ChaosFeatures", "Inputs", "RandomField", "Standardizer", "from_moments"]
