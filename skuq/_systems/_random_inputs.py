"""How a system's random inputs follow its parameters."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import stats

from skuq._systems._model import ParametricModel, box_center, inputs_at, is_inserted
from skuq._systems._parameters import probe_points
from skuq._utils._typing import Array
from skuq.inputs import Discrete, Inputs, Joint, Marginal, joint_of

InputPath = Callable[[Array], Array]  # from the parameters (k,) to some points of the inputs (n, d)

_MASS_DIGITS = 12  # probabilities that agree this far differ only by rounding


def joint_at(system: ParametricModel, s: Array) -> Joint:
    """Return the joint distribution of the random inputs, of which there must be some."""
    return joint_of(inputs_at(system, s))


def is_random(system: ParametricModel) -> bool:
    """Say whether any input varies."""
    return bool(system.input_names) and set(joint_at(system, box_center(system)).kinds) != {"fixed"}


def arguments(system: ParametricModel, s: Array, U: Array) -> Array:
    """Return the parameters followed by the inputs, (n, k + d), at the normal points U (n, d)."""
    X = joint_at(system, s).from_normal(U) if system.input_names else U
    return np.hstack([np.broadcast_to(s, (len(U), len(s))), X])


def nominal_inputs(system: ParametricModel, s: Array) -> Array:
    """Return the inputs' means, (1, d). The median stands in where a mean is unknown, or no value of the input."""
    if not system.input_names:
        return np.empty((1, 0))
    joint = joint_at(system, s)
    x = joint.from_normal(np.zeros((1, len(system.input_names))))
    for i, marginal in enumerate(_marginals(joint)):
        if marginal is not None and not isinstance(marginal, Discrete) and np.isfinite(marginal.moments[0]):
            x[0, i] = marginal.moments[0]
    return x


def path_through(system: ParametricModel, s: Array, X: Array) -> InputPath:
    """Return the path on which the inputs X (n, d) keep their normal scores as the parameters move away from s."""
    if not is_inserted(system):
        return lambda _: X
    joint = joint_at(system, s)
    U = joint.to_normal(X)
    # The round trip misses X by rounding, which a difference quotient would magnify.
    rounding = X - joint.from_normal(U)
    return lambda other: joint_at(system, other).from_normal(U) + rounding


def moves_masses(system: ParametricModel) -> bool:
    """Say whether the parameters set probabilities of a discrete input, which moving its points cannot imitate."""
    if not is_inserted(system):
        return False
    if system._moves_masses is None:
        at_center, *elsewhere = (_masses(joint_at(system, s)) for s in probe_points(system))
        system._moves_masses = any(masses != at_center for masses in elsewhere)
    return system._moves_masses


def standard_normals(names: Sequence[str]) -> Inputs:
    """Return independent standard normals with the given names."""
    return Inputs(dict.fromkeys(names, stats.norm()))


def _masses(joint: Joint) -> list[list[float]]:
    """Return the probabilities of each discrete input."""
    discrete = [marginal for marginal in _marginals(joint) if isinstance(marginal, Discrete)]
    return [marginal.probabilities.round(_MASS_DIGITS).tolist() for marginal in discrete]


def _marginals(joint: Joint) -> list[Marginal | None]:
    return [joint.marginal(i) for i in range(len(joint.names))]
