"""Dimension reduction: a model taken as the sum of its cuts through one point."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skuq._fitting import GridFitter, Lagrange
from skuq._polynomials import Basis, Expansion, Family
from skuq._utils._labels import refuse_factors
from skuq._utils._typing import Array
from skuq._utils._validation import check_integer
from skuq.designs import fixed_rules, sparse_grid
from skuq.inputs import Inputs
from skuq.simulation import RunTable
from skuq.statistics import Moments, as_moments
from skuq.surrogates._base import FixedDesignSurrogate
from skuq.surrogates._on_grid import missing_runs


class DimensionReduction(FixedDesignSurrogate):
    """The sum of a model's cuts along each input, and perhaps each pair, through the inputs' centre.

    Each cut is interpolated on its input's Gauss rule. With `order` 1, this is univariate dimension reduction
    (UDR): the runs, and the work for the first four moments, grow linearly with the number of inputs. It is exact
    for sums of polynomials in one input each, and blind to interactions.

    Parameters
    ----------
    inputs : Inputs, dict, list or distribution, optional
        The inputs' distribution; by default, learnt from X. The centre is an input's mean, or the possible value
        nearest to it. An input that is mapped to a normal variable, as a lognormal is by default, is cut through
        its median on Gauss-Hermite nodes; ``Inputs(..., basis="native")`` gives it its own rule.
    n_nodes : int, list or dict, default=5
        The number of nodes along every input, or along each.
    order : int, default=1
        The most inputs that vary in one cut.
    on_missing : {"raise", "regress"}, default="raise"
        What to do if a node has a failed run, none or several. "raise" ignores any other rows. "regress" fits
        the cuts' polynomials to the rows that there are, leaving out the highest if they do not determine all.

    Attributes
    ----------
    inputs_ : Inputs
        The distribution used.
    coef_ : ndarray of shape (n_terms,) or (m, n_terms)
        The coefficients of the orthonormal terms. The first is the mean.
    multi_indices_ : ndarray of shape (n_terms, d)
        The degree of each input in each term.
    error_estimate_ : float or ndarray of shape (m,)
        The expected squared error over the output's variance, extrapolated from the highest coefficients. With
        `order` 1 it can only guess at interactions, which the runs cannot show; `validate` measures them.
    n_evaluations_ : int
        The number of runs.

    References
    ----------
    S. H. Lee and W. Chen, "A comparative study of uncertainty propagation methods for black-box type functions"
    (2007).

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq import DimensionReduction
    >>> def model(X):
    ...     return (X**2).sum(axis=1)
    >>> udr = DimensionReduction([stats.norm()] * 50, n_nodes=3).fit_model(model)
    >>> udr.n_evaluations_
    101
    >>> udr.validate(model).moments()  # a few more runs show that there are no interactions
       mean  variance   std  skewness  kurtosis
    y  50.0     100.0  10.0       0.4      3.24
    """

    def __init__(self, inputs: Any = None, *, n_nodes: Any = 5, order: int = 1, on_missing: str = "raise") -> None:
        self.inputs = inputs
        self.n_nodes = n_nodes
        self.order = order
        self.on_missing = on_missing

    def moments(self, method: str = "auto") -> Moments:
        """Return the first four moments of the sum of the cuts.

        Parameters
        ----------
        method : {"auto", "quadrature"}, default="auto"
            "auto" integrates the interpolated cuts exactly. "quadrature" integrates them with their own Gauss
            rules, as Lee and Chen do. The two have the same mean and variance.

        Returns
        -------
        Moments
        """
        result = self._fitted
        if method != "quadrature" or result.quadrature is None:
            return super().moments(method)
        return as_moments(_moments_at_gauss_nodes(self._expansion), result.output_names)

    def _make_fitter(self, inputs: Inputs, runs: RunTable | None = None) -> GridFitter:
        missing = missing_runs(self.on_missing)
        order = min(check_integer("order", self.order, 1), len(inputs))
        # Each rule has two levels, the centre and all its nodes. So a sparse grid of level k varies k inputs at once.
        refuse_factors(inputs.names, "DimensionReduction", "No level is a centre; use PolynomialChaos or Kriging.")
        rules = fixed_rules(inputs, self.n_nodes)
        grid = sparse_grid(rules, order, None, inputs.names, "Lower order or n_nodes.")
        return GridFitter(inputs, missing, grid, Lagrange())


def _moments_at_gauss_nodes(expansion: Expansion) -> Array:
    """Return the mean and the central moments (4, m) that the tensor product of the cuts' rules would give.

    That grid is far too large to visit. But it is a discrete distribution with the same orthonormal polynomials,
    so the expansion's exact moments under it are the sums that are wanted.
    """
    families = tuple(
        family if family.atoms else _AtGaussNodes(family, int(degree) + 1)
        for family, degree in zip(expansion.basis.families, expansion.indices.max_degrees, strict=True)
    )
    discrete = Expansion(Basis(families, expansion.indices), expansion.coef)
    cumulants = discrete.higher_cumulants()
    if cumulants is None:
        raise ValueError("The cuts are too many to sum with method='quadrature'; use method='auto'.")
    third, fourth = cumulants
    variance = discrete.variance()
    return np.array([discrete.mean(), variance, third, fourth + 3 * variance**2])


@dataclass(frozen=True)
class _AtGaussNodes(Family):
    """A family's Gauss rule, taken as a discrete measure. Its polynomials are the family's first."""

    family: Family
    n_nodes: int

    def recurrence(self, n: int) -> tuple[Array, Array]:
        return self.family.recurrence(n)

    def available(self, degree: int) -> int:
        return min(degree, self.n_nodes - 1)

    @property
    def atoms(self) -> tuple[Array, Array]:
        return self.family.gauss(self.n_nodes)
