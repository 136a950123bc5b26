"""A property that varies at random over a mesh."""

from typing import Any

import numpy as np
from scipy import linalg, stats
from sklearn.gaussian_process.kernels import Kernel
from sklearn.utils import check_array

from skuq._utils._columns import column_names, readable
from skuq._utils._groups import member_names, members_by_group
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import as_generator, check_integer, check_size, listing
from skuq.inputs._fields._mesh import node_weights
from skuq.inputs._fields._modes import Operator, leading_modes, modes_of_factor
from skuq.inputs._inputs import InputGroup, Inputs
from skuq.inputs._univariate._marginal import Marginal
from skuq.inputs._univariate._reading import as_marginal, naming_input

_MATRIX_TOLERANCE = 1e-8  # of the largest variance: forgives the rounding in a computed matrix, and nothing typed
_MEAN_TOLERANCE = 0.01  # in standard deviations: a mean that repeats the marginal's may have been rounded


class RandomField(InputGroup):
    """A random field on a mesh, as a function of a few independent standard normals (a Karhunen-Loève expansion).

    As one entry of :class:`Inputs`, say "E", it stands for the inputs "E[0]", "E[1]", ..., which
    :meth:`SobolIndices.by_group <skuq.statistics.SobolIndices.by_group>` counts as one.

    Parameters
    ----------
    coordinates : array-like of shape (n_nodes,) or (n_nodes, n_dims)
        Where the field is wanted, in any order.
    mean : float or array-like of shape (n_nodes,), default=0
        The mean at each node. Leave it out if there is a `marginal`.
    covariance : scikit-learn kernel, or array-like of shape (n_nodes, n_nodes)
        The covariance between nodes. With a `marginal` only its correlation counts, and is that of the normal
        field of which this one is a function.
    variance_kept : float, default=0.99
        The share of the variance, integrated over the mesh, that the modes must hold.
    marginal : SciPy distribution, optional
        The distribution of the field at every node; by default it is normal.
    weights : array-like of shape (n_nodes,), optional
        The length, area or volume that each node stands for. By default they come from a triangulation, which does
        not suit a curved line or shell.
    name : str, default="field"
        What the names of `inputs` start with.

    Attributes
    ----------
    inputs : Inputs
        The standard normals, one for each mode.
    eigenvalues : ndarray of shape (n_modes,)
        The integrated variance of each mode, descending.
    modes : ndarray of shape (n_modes, n_nodes)
        The eigenfunctions, which are orthonormal under `weights`.
    mean : ndarray of shape (n_nodes,)
    weights : ndarray of shape (n_nodes,)
    variance_kept : float
        The share that the modes do hold.

    References
    ----------
    R. G. Ghanem and P. D. Spanos, "Stochastic finite elements: a spectral approach" (1991), section 2.3.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.gaussian_process.kernels import RBF
    >>> from skuq import RandomField
    >>> field = RandomField(np.linspace(0, 1, 101), mean=200, covariance=10**2 * RBF(0.4), name="E")
    >>> field.inputs.names
    ('E[0]', 'E[1]', 'E[2]')
    >>> field.transform(field.inputs.sample(5, random_state=0)).shape
    (5, 101)
    """

    def __init__(
        self,
        coordinates: Any,
        *,
        mean: Any = 0.0,
        covariance: Any,
        variance_kept: float = 0.99,
        marginal: Any = None,
        weights: Any = None,
        name: str = "field",
    ) -> None:
        nodes = _read_coordinates(coordinates)
        _check_options(variance_kept, name)
        self.name = name
        self.weights = _read_weights(weights, nodes)
        self.mean = _per_node("mean", mean, len(nodes))
        self._marginal: Marginal | None = None
        operator = _read_covariance(covariance, nodes, self.weights)
        if marginal is not None:
            with naming_input(name):
                self._marginal = as_marginal(marginal)
            self.mean = _mean_of_marginal(self._marginal, self.mean)
            operator = _as_correlation(operator)
        self.eigenvalues, self.modes = leading_modes(operator, variance_kept)
        self.variance_kept = float(self.eigenvalues.sum() / operator.trace)

    @classmethod
    def from_data(
        cls,
        snapshots: Any,
        *,
        coordinates: Any = None,
        variance_kept: float = 0.99,
        weights: Any = None,
        name: str = "field",
    ) -> "RandomField":
        """Learn a normal field from measured or simulated ones.

        Parameters
        ----------
        snapshots : array-like of shape (n, n_nodes)
            One field to a row. They give at most n - 1 modes.
        coordinates, weights : array-like, optional
            As for the class. With neither, the nodes count alike, and their weights sum to 1.
        variance_kept, name
            As for the class.

        Returns
        -------
        RandomField

        Examples
        --------
        >>> from skuq import RandomField
        >>> RandomField.from_data([[1, 2, 3], [2, 4, 6], [3, 6, 9]]).transform([[1]])
        array([[3., 6., 9.]])
        """
        _check_options(variance_kept, name)
        values = check_array(readable(snapshots, "snapshots"), dtype=np.float64, input_name="snapshots")
        n_snapshots, n_nodes = values.shape
        if not np.ptp(values, axis=0).any():
            raise ValueError(f"snapshots must hold at least two different fields, one to a row; got {n_snapshots}.")
        if coordinates is None:
            weights = 1 / n_nodes if weights is None else weights
            coordinates = np.arange(n_nodes)
        nodes = _read_coordinates(coordinates)
        if len(nodes) != n_nodes:
            raise ValueError(f"snapshots have {n_nodes} columns, but there are {len(nodes)} coordinates.")
        field = object.__new__(cls)
        field.name = name
        field.weights = _read_weights(weights, nodes)
        field.mean = values.mean(axis=0)
        field._marginal = None
        factor = (values - field.mean) * np.sqrt(field.weights / (n_snapshots - 1))
        trace = float(np.vdot(factor, factor))
        if n_snapshots > n_nodes:  # a square factor has the same covariance
            factor = np.linalg.qr(factor, mode="r")
        field.eigenvalues, field.modes = modes_of_factor(factor, field.weights, trace, variance_kept)
        field.variance_kept = float(field.eigenvalues.sum() / trace)
        return field

    @property
    def inputs(self) -> Inputs:
        """The standard normals, one for each mode."""
        return Inputs({self.name: self})

    def _members(self) -> list[Any]:
        return [stats.norm()] * len(self.eigenvalues)

    def transform(self, X: Any) -> Array:
        """Return the fields that values of the standard normals stand for.

        Parameters
        ----------
        X : array-like of shape (n, n_modes)
            A DataFrame may have further columns: the field finds its own by name.

        Returns
        -------
        ndarray of shape (n, n_nodes)
        """
        normals = self._own_columns(X)
        check_size("The sample of fields", len(normals), len(self.mean), "Transform the points in parts.")
        deviations = (normals * np.sqrt(self.eigenvalues)) @ self.modes
        if self._marginal is None:
            return self.mean + deviations
        # The dropped modes leave a node's variance below 1, which would narrow its marginal.
        stds = np.sqrt(np.einsum("k,kn,kn->n", self.eigenvalues, self.modes, self.modes))
        scores = deviations / np.maximum(stds, np.finfo(float).tiny)
        return self._marginal.from_normal(scores.ravel()).reshape(scores.shape)

    def sample(self, n: int, random_state: Seed = None) -> Array:
        """Draw independent fields.

        Parameters
        ----------
        n : int
            How many.
        random_state : int, Generator or RandomState, optional
            The seed.

        Returns
        -------
        ndarray of shape (n, n_nodes)
        """
        check_size("The sample of fields", check_integer("n", n), len(self.mean), "Draw it in parts.")
        return self.transform(as_generator(random_state).standard_normal((n, len(self.eigenvalues))))

    def __repr__(self) -> str:
        n_modes, n_nodes = self.modes.shape
        return f"RandomField({n_nodes:,} nodes, {n_modes:,} modes with {self.variance_kept:.1%} of the variance)"

    def _own_columns(self, X: Any) -> Array:
        n_modes = len(self.eigenvalues)
        columns = column_names(X) or []
        groups = {name: found for name, found in members_by_group(columns).items() if len(found) == n_modes}
        # In `Inputs` the field goes by its key, which need not be its name.
        name = next(iter(groups)) if len(groups) == 1 else self.name
        if len(groups) > 1 and name not in groups:
            raise ValueError(
                f"X has several fields of {n_modes} modes, {listing(list(groups))}, and this one could be any. Give it "
                f"its key in Inputs as its name, as in RandomField(..., name={next(iter(groups))!r})."
            )
        if name in groups and set(wanted := member_names(name, n_modes)) <= set(columns):
            X = X.iloc[:, [columns.index(member) for member in wanted]]
        normals = check_array(readable(X), dtype=np.float64, ensure_min_samples=0, input_name="X")
        if normals.shape[1] != n_modes:
            raise ValueError(
                f"X has {normals.shape[1]} columns, but the field has {n_modes} modes. Pass only its own columns, or a "
                f"DataFrame in which they are named '{self.name}[0]', '{self.name}[1]', ..."
            )
        return normals


def _check_options(variance_kept: Any, name: Any) -> None:
    if not (isinstance(variance_kept, int | float | np.number) and 0 < variance_kept <= 1):
        raise ValueError(f"variance_kept must be above 0 and at most 1; got {variance_kept!r}.")
    if not isinstance(name, str):
        raise TypeError(f"name must be a string; got {name!r}.")


def _read_coordinates(coordinates: Any) -> Array:
    nodes = check_array(coordinates, dtype=np.float64, ensure_2d=False, input_name="coordinates")
    nodes = nodes.reshape(len(nodes), -1)
    if nodes.shape[1] > max(len(nodes), 3):
        raise ValueError(f"coordinates must have one row for each node; got shape {nodes.shape}. Transpose them.")
    return nodes


def _per_node(option: str, value: Any, n_nodes: int) -> Array:
    values = np.array(value, dtype=float)
    if values.shape not in [(), (n_nodes,)] or not np.isfinite(values).all():
        raise ValueError(f"{option} must be one finite number, or one for each of the {n_nodes} nodes; got {value!r}.")
    return np.full(n_nodes, values)


def _read_weights(weights: Any, nodes: Array) -> Array:
    if weights is None:
        return node_weights(nodes)
    values = _per_node("weights", weights, len(nodes))
    if values.min() <= 0:
        raise ValueError(f"weights must be positive; got {values.min():g} at node {values.argmin()}.")
    return values


def _read_covariance(covariance: Any, nodes: Array, weights: Array) -> Operator:
    if isinstance(covariance, Kernel):
        variances = np.array(covariance.diag(nodes), dtype=float)
        operator = Operator(lambda rows, n: np.asarray(covariance(nodes[rows], nodes[:n]), float), variances, weights)
    elif callable(covariance):
        raise TypeError(f"covariance must be a kernel of sklearn.gaussian_process or a matrix; got {covariance!r}.")
    else:
        matrix = _check_matrix(covariance, len(nodes))
        operator = Operator(lambda rows, n: matrix[rows, :n], matrix.diagonal(), weights)
    if not (operator.variances.min() >= 0 and 0 < operator.trace < np.inf):
        raise ValueError("covariance must give finite variances, none negative and not all zero.")
    return operator


def _check_matrix(covariance: Any, n_nodes: int) -> Array:
    matrix = np.asarray(covariance, dtype=float)
    if matrix.shape != (n_nodes, n_nodes):
        raise ValueError(f"covariance must be a kernel, or have shape ({n_nodes}, {n_nodes}); got {matrix.shape}.")
    rounding = _MATRIX_TOLERANCE * np.abs(matrix).max()
    if not (np.isfinite(rounding) and linalg.issymmetric(matrix, atol=rounding)):
        raise ValueError("covariance must be finite and symmetric.")
    try:
        linalg.cholesky(matrix + (n_nodes * rounding or 1) * np.eye(n_nodes), overwrite_a=True)
    except linalg.LinAlgError:
        smallest = linalg.eigvalsh(matrix, subset_by_index=[0, 0])[0]
        raise ValueError(
            f"covariance must be positive semi-definite, but its smallest eigenvalue is {smallest:.3g}: the entries "
            "contradict each other."
        ) from None
    return matrix


def _as_correlation(operator: Operator) -> Operator:
    stds = np.sqrt(operator.variances)
    if not stds.all():
        raise ValueError(f"covariance is zero at node {stds.argmin()}, so the field cannot have its marginal there.")

    def correlations(rows: Array, n: int) -> Array:
        return operator.entries(rows, n) / stds[:n] / stds[rows, None]

    return Operator(correlations, np.ones(len(stds)), operator.weights)


def _mean_of_marginal(marginal: Marginal, stated: Array) -> Array:
    """Return the marginal's mean at each node. A stated mean may repeat it, or be the normal field's zero."""
    mean, std = marginal.moments
    if stated.any() and not np.allclose(stated, mean, rtol=0, atol=_MEAN_TOLERANCE * std):
        raise ValueError(
            f"mean contradicts the marginal, whose mean is {mean:.6g}. Leave it out, and for a trend scale or shift "
            "the fields that transform returns."
        )
    return np.full(len(stated), mean)
