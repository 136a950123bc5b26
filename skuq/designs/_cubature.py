"""The design that integrates polynomials of low degree with few points."""

from numbers import Integral
from typing import Any

import numpy as np

from skuq._utils._typing import Array
from skuq._utils._validation import check_size
from skuq.designs._base import Design
from skuq.designs._cubature_rules import CubatureAxis, smallest_rule
from skuq.inputs import Joint, joint_of


class Cubature(Design):
    """A rule that integrates every polynomial up to a low total degree, in about as few points as possible.

    The smallest of these rules that suits the d inputs, and stays inside their support, is used:

    ====== ================== ==========================================================================
    degree points             rule
    ====== ================== ==========================================================================
    2      d + 1              Stroud's and Xiu's simplex, with equal weights
    3      2 d                Stroud's, with equal weights; for skewed inputs, two points on each axis
    2, 3   2 d + 1            the mean, and each input's two Gauss nodes; always inside the support
    5      d^2 + 3 d + 3      Mysovskikh's, for four or more normal variables
    5      2 d^2 + 1          Stroud's, from Gauss nodes; three more points for each skewed input
    ====== ================== ==========================================================================

    Parameters
    ----------
    inputs : Inputs, dict, list or distribution, optional
        The inputs' distribution; by default, the estimator's. Each input must be continuous or fixed.
    degree : {2, 3, 5}, default=3
        The degree of exactness, in the standard variables. Projection resolves half of it: 2 and 3 give a
        linear expansion, and 5 a quadratic one.

    Attributes
    ----------
    points_ : ndarray of shape (n_points, d)
        The points, in physical units.
    weights_ : ndarray of shape (n_points,)
        Weights that sum to 1. Those of the last three rules can be negative.

    References
    ----------
    M. S. Eldred, SAMSI summer school slides (2011). For odd d, the last coordinate of the simplex is (-1)^k.

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq import Cubature
    >>> rule = Cubature([stats.norm()] * 6, degree=5).fit()
    >>> len(rule.points_), float((rule.weights_ @ rule.points_[:, 0] ** 4).round(12))
    (57, 3.0)
    """

    def __init__(self, inputs: Any = None, *, degree: int = 3) -> None:
        self.inputs = inputs
        self.degree = degree

    def _build(self, X: Array | None) -> tuple[Array, Array]:
        if not isinstance(self.degree, Integral) or self.degree not in (2, 3, 5):
            raise ValueError(f"degree must be 2, 3 or 5; got {self.degree!r}. For higher degrees, use SparseGrid.")
        joint = joint_of(self.inputs_)
        varying = [i for i, kind in enumerate(joint.kinds) if kind != "fixed"]
        axes = [_axis(joint, i, self.degree) for i in varying]
        n_points = 2 * len(axes) ** 2 if self.degree == 5 else 2 * len(axes)  # roughly
        check_size("The rule", n_points, len(self.inputs_), "Lower degree.")
        scores, weights = smallest_rule(axes, self.degree)
        points = np.zeros((len(weights), len(self.inputs_)))
        for i, axis, column in zip(varying, axes, scores.T, strict=True):
            points[:, i] = axis.mean + axis.std * column
        return joint.from_standard(points), weights


def _axis(joint: Joint, i: int, degree: int) -> CubatureAxis:
    """Describe standard variable i, or refuse it if no rule of this degree can serve it."""
    name = joint.names[i]
    if joint.kinds[i] == "discrete":
        raise ValueError(
            f"Input {name!r} is discrete, or learnt from data, and a cubature rule would give it values "
            "that it cannot take. State a continuous distribution, or use SparseGrid or TensorGrid."
        )
    family = joint.families[i]
    n_gauss_nodes = (degree + 1) // 2
    if family.available(n_gauss_nodes) < n_gauss_nodes:
        raise ValueError(f"Input {name!r} has too few finite moments for degree {degree}; use basis='normal'.")
    (mean,), (std,) = family.recurrence(1)
    low, high = joint.standard_bounds(i)
    return CubatureAxis(family, mean, std, support=((low - mean) / std, (high - mean) / std))
