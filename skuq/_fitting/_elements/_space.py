"""The standard normal space of some inputs."""

import numpy as np

from skuq._utils._labels import refuse_factors
from skuq._utils._typing import Array
from skuq.inputs import Inputs, joint_of, with_joint

_ANY_DEGREE = 30  # above every degree that an element's fit or grid can ask for
_SCORE_AT_BOUND = 4.0  # stands in for the infinite normal score of a bound: far out, yet where polynomials are tame


class NormalSpace:
    """The inputs as the user `stated` them, and the same `inputs` with a standard normal as every standard variable.

    Without a continuous input there can be no element, and the inputs stay as they are. `degree` and `local_degree` are
    the user's bounds on the total degree of the global expansion and of the local ones, if any.
    """

    def __init__(self, stated: Inputs, degree: int | None = None, local_degree: int | None = None) -> None:
        refuse_factors(stated.names, "MultiElementChaos", "Fit one for each level, or use failure_probability.")
        joint = joint_of(stated)
        self.stated = stated
        self.degree = degree
        self.local_degree = local_degree
        self.continuous = joint.is_continuous  # a mask, (d,)
        self.n_dims = len(stated)
        self.n_continuous = int(self.continuous.sum())
        self.n_random = self.n_dims - joint.kinds.count("fixed")
        self._has_discrete = "discrete" in joint.kinds

        self.inputs = stated
        normal_joint = joint.with_normal_bases()
        if self.n_continuous and normal_joint is not joint:
            self.inputs = with_joint(stated, normal_joint)
        # Whether the inputs have polynomials other than Hermite's that are worth a trial in the global expansion.
        all_normal = set(joint.kinds) <= {"normal", "lognormal", "fixed"}
        self.has_own_polynomials = self.inputs is not stated and not all_normal

        # The greatest degree that each variable can carry, and the same in the order of a box's axes.
        self.max_degrees = np.where(self.continuous, _ANY_DEGREE, 0)
        for i, kind in enumerate(joint.kinds):
            if kind == "discrete":
                self.max_degrees[i] = joint.families[i].available(_ANY_DEGREE)
        self.max_local_degrees = np.r_[self.max_degrees[self.continuous], self.max_degrees[~self.continuous]]

    def no_points(self) -> Array:
        """Return an empty array of points, (0, d)."""
        return np.empty((0, self.n_dims))

    def to_physical(self, U: Array) -> Array:
        """Map normal points to physical ones."""
        return within_the_bounds(self.inputs, U)

    def snap(self, U: Array) -> Array:
        """Move each discrete variable to the score of the value that it stands for."""
        if self._has_discrete or not self.n_continuous:
            return joint_of(self.inputs).standard_from_normal(U)
        return U


def within_the_bounds(inputs: Inputs, U: Array) -> Array:
    """Map normal points to physical ones. Far out they would round onto a bound, which has no normal score."""
    joint = joint_of(inputs)
    X = joint.from_normal(U)
    if joint.has_marginals:
        for i in np.flatnonzero(joint.is_continuous).tolist():
            low, high = joint.support(i)
            X[:, i] = X[:, i].clip(np.nextafter(low, high), np.nextafter(high, low))
    return X


def off_the_bounds(inputs: Inputs, X: Array) -> Array:
    """Move physical values that lie on a bound of their support, where the normal score is infinite, just inside it."""
    joint = joint_of(inputs)
    X = X.copy()
    for i in np.flatnonzero(joint.is_continuous).tolist():
        marginal = joint.marginal(i)
        if marginal is None:
            continue
        for bound, score in zip(marginal.support, (-_SCORE_AT_BOUND, _SCORE_AT_BOUND), strict=True):
            on_bound = X[:, i] == bound
            if on_bound.any():
                X[on_bound, i] = marginal.from_normal(np.array([score]))
    return X
