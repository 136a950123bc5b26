"""Sobol indices, as a user receives them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from math import comb
from typing import Any

import numpy as np
import pandas as pd

from skuq._utils._outputs import OutputNames, shaped
from skuq._utils._typing import Array
from skuq._utils._validation import check_integer
from skuq.statistics._groups import grouped, positions_of, read_groups
from skuq.statistics._variances import ConditionalVariances, SummedOutputs

_MAX_INTERACTIONS = 1_000_000  # a dict of more takes hundreds of megabytes, and nobody reads it


@dataclass(frozen=True, eq=False, repr=False)
class SobolIndices:
    """The shares of a response's variance that its physical inputs account for.

    All are NaN for a constant output. With dependent inputs a first-order index can exceed the total one.

    Attributes
    ----------
    first_order : ndarray of shape (d,) or (m, d)
        Var E[Y | X_i] / Var Y.
    total_order : ndarray of shape (d,) or (m, d)
        E Var[Y | all inputs but X_i] / Var Y.
    first_order_interval, total_order_interval : ndarray of shape (d, 2) or (m, d, 2), or None
        Lower and upper confidence bounds, if they were asked for.
    unexplained : float or ndarray of shape (m,)
        The surrogate's error estimate: the share of the true variance that these indices know nothing about.
    input_names : tuple of str
    output_names : tuple of str or None
        None if there is no output axis.
    shapley, shapley_interval : ndarray shaped as for the indices, or None
        The Shapley effects, which add up to 1. Only the result of :meth:`by_group` has them.

    References
    ----------
    M. S. Eldred, "Nonintrusive polynomial chaos and stochastic collocation methods for uncertainty analysis and
    design", SAMSI summer school slides (2011).

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq import PolynomialChaos
    >>> pce = PolynomialChaos({"a": stats.norm(), "b": stats.norm()}, degree=2, random_state=0)
    >>> indices = pce.fit_model(lambda X: X[:, 0] + X[:, 0] * X[:, 1]).sobol_indices()
    >>> indices.to_frame().round(3)
           first_order  total_order
    input
    a              0.5          1.0
    b              0.0          0.5
    >>> round(indices.interactions(2)["a", "b"], 3)
    0.5
    """

    first_order: Array
    total_order: Array
    first_order_interval: Array | None
    total_order_interval: Array | None
    unexplained: Any
    input_names: tuple[str, ...]
    output_names: OutputNames
    _variances: ConditionalVariances
    _scale: Array  # the variances (m,) to divide by; NaN for a constant output
    shapley: Array | None = None
    shapley_interval: Array | None = None
    _group_intervals: Any = None  # a `GroupIntervals`, if these indices have intervals

    def interactions(self, order: int = 2) -> dict[tuple[str, ...], Any]:
        """Return the share of each set of `order` inputs beyond that of its subsets.

        Parameters
        ----------
        order : int, default=2
            The size of the sets.

        Returns
        -------
        dict
            From a tuple of names, in the inputs' order, to a float or an ndarray of shape (m,). With dependent
            inputs a share can be negative.
        """
        d = len(self.input_names)
        n_sets = comb(d, check_integer("order", order, 1))
        if not 0 < n_sets <= _MAX_INTERACTIONS:
            raise ValueError(f"{d} inputs have {n_sets:,} sets of {order}; use a lower order, or group().")
        shares = {}
        for subset in combinations(range(d), order):
            names = tuple(self.input_names[i] for i in subset)
            shares[names] = self._share(self._variances.interaction(subset))
        return shares

    def group(self, names: Iterable[str | int] | str, *, total: bool = False) -> Any:
        """Return the index of several inputs taken as one.

        Parameters
        ----------
        names : iterable of str or int
            The inputs, by name or position.
        total : bool, default=False
            Whether to include their interactions with all other inputs.

        Returns
        -------
        float or ndarray of shape (m,)
            Var E[Y | the group] / Var Y or, if `total`, E Var[Y | the others] / Var Y.
        """
        inside = np.isin(np.arange(len(self.input_names)), positions_of(names, self.input_names))
        if total:
            return self._share(self._variances.variance - self._variances.closed(~inside))
        return self._share(self._variances.closed(inside))

    def by_group(self, groups: Mapping[str, Any] | None = None) -> "SobolIndices":
        """Return the indices and Shapley effects of groups of inputs, each of which counts as one.

        Parameters
        ----------
        groups : dict, optional
            From each group's name to its inputs, by name or position. A random field's name stands for all of its
            modes. A field or an input that is in no group is a group by itself.

        Returns
        -------
        SobolIndices
            Its inputs are the groups. It has `shapley`, and intervals if these indices have them.

        Examples
        --------
        >>> from scipy import stats
        >>> from skuq import PolynomialChaos
        >>> pce = PolynomialChaos(dict.fromkeys("abc", stats.norm()), degree=2)
        >>> indices = pce.fit_model(lambda X: X[:, 0] * (X[:, 1] + X[:, 2])).sobol_indices()
        >>> indices.by_group({"pair": ["a", "b"]}).to_frame().round(3)
               first_order  total_order  shapley
        input
        pair           0.5          1.0     0.75
        c              0.0          0.5     0.25
        """
        names, owners = read_groups(groups, self.input_names)
        variances = grouped(self._variances, owners)
        shares = np.array([variances.first_order(), variances.total_order(), variances.shapley()]) / self._scale
        first, total, shapley = (shaped(kind.T, self.output_names) for kind in shares)
        indices = SobolIndices(
            first_order=first,
            total_order=total,
            first_order_interval=None,
            total_order_interval=None,
            unexplained=self.unexplained,
            input_names=names,
            output_names=self.output_names,
            _variances=variances,
            _scale=self._scale,
            shapley=shapley,
        )
        if self._group_intervals is None:
            return indices
        intervals = self._group_intervals.merged(owners)
        first, total, shapley = (shaped(kind.swapaxes(0, 1), self.output_names) for kind in intervals.around(shares))
        return replace(
            indices,
            first_order_interval=first,
            total_order_interval=total,
            shapley_interval=shapley,
            _group_intervals=intervals,
        )

    def aggregate(self) -> "SobolIndices":
        """Return the indices of all the outputs together: each output's, weighted by its variance.

        They suit outputs of one unit, such as the values of a curve. Constant outputs have no weight.

        Returns
        -------
        SobolIndices
            With no output axis, and no intervals.

        References
        ----------
        F. Gamboa, A. Janon, T. Klein and A. Lagnoux, "Sensitivity indices for multivariate outputs" (2013).
        """
        varies = np.isfinite(self._scale)
        scale = np.array([self._scale[varies].sum() if varies.any() else np.nan])
        weights = self._scale[varies] / scale

        def average(values: Any) -> Array:
            by_output = np.reshape(values, (len(varies), -1))
            return weights @ by_output[varies] if varies.any() else np.full(by_output.shape[1], np.nan)

        return SobolIndices(
            first_order=average(self.first_order),
            total_order=average(self.total_order),
            first_order_interval=None,
            total_order_interval=None,
            unexplained=float(average(self.unexplained)[0]),
            input_names=self.input_names,
            output_names=None,
            _variances=SummedOutputs(self._variances, varies),
            _scale=scale,
            shapley=None if self.shapley is None else average(self.shapley),
        )

    def to_frame(self) -> pd.DataFrame:
        """Return a table with a row for each input, or for each output and input."""
        kinds = ["first_order", "total_order"] + ["shapley"] * (self.shapley is not None)
        columns = {name: getattr(self, name).ravel() for name in kinds}
        for name in kinds:
            if (interval := getattr(self, f"{name}_interval")) is not None:
                columns[f"{name}_low"] = interval[..., 0].ravel()
                columns[f"{name}_high"] = interval[..., 1].ravel()
        if self.output_names is None:
            return pd.DataFrame(columns, index=pd.Index(self.input_names, name="input"))
        index = pd.MultiIndex.from_product([self.output_names, self.input_names], names=["output", "input"])
        return pd.DataFrame(columns, index=index)

    def __repr__(self) -> str:
        return repr(self.to_frame())

    def _share(self, variance: Array) -> Any:
        """Turn variances (m,) into shares of the whole, without the output axis if there is none."""
        return shaped(variance / self._scale, self.output_names)
