"""The joint distribution of a model's inputs."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from skuq._polynomials import MAX_TERMS, Family, Truncation
from skuq._utils._columns import column_names, match_names, readable
from skuq._utils._groups import member_names
from skuq._utils._labels import factors_of, labelled_frame, with_factors
from skuq._utils._selection import position
from skuq._utils._text_columns import encoded
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import as_generator, check_finite, check_integer, check_option, check_size, listing
from skuq._utils._warnings import warn
from skuq.inputs._bases import choose_basis, requested_bases
from skuq.inputs._copula import read_copula
from skuq.inputs._correlation import check_correlation, cholesky_factor, in_order_of, score_correlation
from skuq.inputs._from_data import (
    correlated_pair,
    correlation_among,
    empirical,
    gaussian_copula,
    names_of_table,
    varying_columns,
    vine_copula,
)
from skuq.inputs._joint import Joint
from skuq.inputs._nataf import Nataf
from skuq.inputs._rosenblatt import Map, Rosenblatt
from skuq.inputs._univariate._marginal import Marginal
from skuq.inputs._univariate._reading import as_marginal, naming_input

_HIGHEST_DEGREE = 10_000  # of a continuous input; far beyond what any rule or table determines
_NOTABLE_CORRELATION = 0.2  # a weaker one explains under 4% of a column's variance, and is not worth a warning
_FEWEST_FOR_COPULA = 3  # any two rows are perfectly correlated

# A user's two maps are tried at a few points, loosely enough for one that is inverted numerically.
_N_ROUND_TRIPS = 8
_ROUND_TRIP_TOLERANCE = 1e-5

# Inputs are equal if they map the same normal points alike. Those are spread evenly, to sample the tails too.
_N_FINGERPRINT_POINTS = 64
_FINGERPRINT_REACH = 3
_FINGERPRINT_TOLERANCE = 1e-12  # two ways to state one distribution differ by rounding
_FINGERPRINT_DECIMALS = 9  # of standard variables, where that rounding is not relative, as they pass through zero


class InputGroup(ABC):
    """One entry of `marginals` that stands for several independent inputs."""

    @abstractmethod
    def _members(self) -> list[Any]:
        """Return the distribution of each."""


class Inputs:
    """The joint distribution of a model's inputs. Immutable.

    Parameters
    ----------
    marginals : dict or list
        One entry for each input, by name or by position: a frozen SciPy distribution (continuous or discrete), a
        new-style SciPy random variable, a :class:`Categorical`, or a number, which holds the input fixed. A
        :class:`RandomField` stands for one input for each of its modes.
    correlation : array-like of shape (d, d), optional
        Correlations of the physical variables, which are joined by a Gaussian copula (Nataf's model). A DataFrame is
        matched by name, and may leave out inputs that are independent.
    correlation_kind : {"pearson", "spearman", "kendall"}, default="pearson"
        What `correlation` holds. The last two are of ranks, and do not depend on continuous marginals.
    copula : pyvinecopulib.Vinecop or Bicop, or dict, optional
        Any other dependence, in place of `correlation`. One model joins all inputs that are not fixed, in their order.
        A dict such as ``{("wind", "wave"): model}`` joins only those named. It needs the extra ``copulas``.
    basis : {"auto", "native", "normal", "uniform"} or dict of these, default="auto"
        The variable in which polynomials are written, for all inputs or for some by name. "native" uses the input
        itself, with its marginal's own polynomials. "normal" and "uniform" map it through its distribution, for
        Hermite or Legendre polynomials. "auto" is "normal" for lognormal, heavy-tailed and correlated inputs, and
        "native" for the rest.

    Attributes
    ----------
    names : tuple of str
        The inputs' names; x0, x1, ... if none were given.
    correlation : ndarray of shape (d, d) or None
        The matrix, if there is one.
    correlation_kind : str
    copula : pyvinecopulib.Vinecop, dict of these, or None
        The copula that was given or fitted.

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009), sections II and III.C.

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq import Inputs
    >>> inputs = Inputs({"load": stats.norm(500, 100), "width": stats.uniform(1, 2), "g": 9.81})
    >>> inputs
    Inputs({'load': norm(loc=500, scale=100), 'width': uniform(loc=1, scale=2), 'g': 9.81})
    >>> inputs.to_standard([[600, 2.5, 9.81]])
    array([[1. , 0.5, 0. ]])
    """

    _joint: Joint
    _named: bool  # whether columns are matched by name
    _correlation: Array | None
    _correlation_kind: str = "pearson"
    _learnt: bool = False  # whether an estimator took them from its X, for want of any
    _ignored_dependence: tuple[str, ...] = ()  # if so, two that were plainly correlated there
    _doubt: str = ""  # and why those rows may be no sample of the inputs

    def __init__(
        self,
        marginals: Any,
        *,
        correlation: Any = None,
        correlation_kind: str = "pearson",
        copula: Any = None,
        basis: str | Mapping[Any, str] = "auto",
    ) -> None:
        check_option("correlation_kind", correlation_kind, ("pearson", "spearman", "kendall"))
        if correlation is not None and copula is not None:
            raise ValueError("Give either correlation or copula: each is a whole description of the dependence.")
        names, given = _names_and_items(marginals)
        named = isinstance(marginals, Mapping)
        if correlation is not None:
            correlation = check_correlation(in_order_of(names, correlation) if named else correlation, len(names))
        nataf = _read_joint(names, given, correlation, correlation_kind, requested_bases(basis, names))
        joint = nataf if copula is None else read_copula(copula, nataf)
        # `__setattr__` refuses
        vars(self).update(_joint=joint, _named=named, _correlation=correlation, _correlation_kind=correlation_kind)

    @classmethod
    def _from_joint(
        cls, joint: Joint, named: bool, correlation: Array | None = None, correlation_kind: str = "pearson"
    ) -> "Inputs":
        """Wrap a joint distribution that is already made, with the correlation that it was made from."""
        inputs = object.__new__(cls)
        vars(inputs).update(_joint=joint, _named=named, _correlation=correlation, _correlation_kind=correlation_kind)
        return inputs

    @classmethod
    def _learn(cls, X: Array, weights: Array, names: tuple[str, ...]) -> "Inputs":
        """Stand in for inputs that were not stated."""
        inputs = cls._from_joint(empirical(X, weights, names), named=False)
        pair = correlated_pair(X[weights > 0], names, least=_NOTABLE_CORRELATION)
        vars(inputs).update(_learnt=True, _ignored_dependence=pair)
        return inputs

    @classmethod
    def from_data(cls, X: Any, *, dependence: str = "independent") -> "Inputs":
        """Learn the distribution from a sample of the inputs.

        Parameters
        ----------
        X : array-like of shape (n, d)
            The sample. A DataFrame names the inputs. A column of text is a factor, and independent of the rest.
        dependence : {"independent", "gaussian", "vine"}, default="independent"
            "independent" gives each input the distribution of its column, which takes the observed values only.
            "gaussian" smooths the columns that have many values, and joins them by a Gaussian copula.
            "vine" joins them by a vine copula, which also learns dependence in the tails (extra ``copulas``).

        Returns
        -------
        Inputs

        Examples
        --------
        >>> from skuq import Inputs
        >>> Inputs.from_data([[0, 5], [1, 5], [1, 5], [3, 5]])
        Inputs([3 values in [0, 3], 5])
        """
        check_option("dependence", dependence, ("independent", "gaussian", "vine"))
        columns = column_names(X)
        fewest = 1 if dependence == "independent" else _FEWEST_FOR_COPULA
        labelled = names_of_table(X) or ()
        X = check_array(readable(encoded(X, labelled)), dtype=np.float64, input_name="X", ensure_min_samples=fewest)
        names = _check_names(columns) if columns else default_names(X.shape[1])
        names = with_factors(names, factors_of(labelled))
        varying = varying_columns(X, names)
        if dependence == "independent" or len(varying) < 2:
            return cls._from_joint(empirical(X, np.ones(len(X)), names), named=bool(columns))
        if dependence == "vine":
            return cls._from_joint(vine_copula(X, names), named=bool(columns))
        pearson = correlation_among(X, varying)
        return cls._from_joint(gaussian_copula(X, names), named=bool(columns), correlation=pearson)

    @classmethod
    def from_rosenblatt(cls, to_normal: Map, from_normal: Map, names: Sequence[str]) -> "Inputs":
        """Describe any joint distribution by its maps to and from independent standard normals.

        Parameters
        ----------
        to_normal, from_normal : callable
            Inverse functions of each other, from an array (n, d) to an array (n, d).
        names : sequence of str
            The d inputs' names.

        Returns
        -------
        Inputs

        Examples
        --------
        >>> import numpy as np
        >>> from skuq import Inputs
        >>> walk = Inputs.from_rosenblatt(
        ...     lambda x: np.diff(x, axis=1, prepend=0), lambda u: np.cumsum(u, axis=1), ["first", "second"]
        ... )
        >>> walk.from_normal([[1, 2]])
        array([[1., 3.]])
        """
        if isinstance(names, str) or not (callable(to_normal) and callable(from_normal)) or not len(names):
            raise TypeError("from_rosenblatt needs two functions and a list of names.")
        joint = Rosenblatt(_check_names(list(names)), to_normal, from_normal)
        U = as_generator(0).standard_normal((_N_ROUND_TRIPS, len(names)))
        if not np.allclose(joint.to_normal(joint.from_normal(U)), U, atol=_ROUND_TRIP_TOLERANCE):
            raise ValueError("to_normal and from_normal must be inverses, but to_normal(from_normal(u)) is not u.")
        return cls._from_joint(joint, named=True)

    @property
    def names(self) -> tuple[str, ...]:
        """The inputs' names, in the order of the columns."""
        factors = self._joint.factors
        return with_factors(self._joint.names, {i: factor.levels for i, factor in factors.items()})

    @property
    def correlation(self) -> Array | None:
        """The matrix, (d, d), if there is one."""
        return None if self._correlation is None else self._correlation.copy()

    @property
    def correlation_kind(self) -> str:
        """What `correlation` holds: "pearson", "spearman" or "kendall"."""
        return self._correlation_kind

    @property
    def copula(self) -> Any:
        """A copy of the `Vinecop`, if there is one; a dict of them by the inputs' names unless one joins them all."""
        vines = getattr(self._joint, "vines", ())
        models = {tuple(self.names[i] for i in vine.columns): deepcopy(vine.model) for vine in vines}
        return models.get(self.names, models or None)

    def subset(self, names: Iterable[str | int] | str) -> "Inputs":
        """Keep some of the inputs, with their bases and the dependence among them.

        Parameters
        ----------
        names : iterable of str or int, or boolean mask of shape (d,)
            The inputs to keep, by name or position, in the order wanted.

        Returns
        -------
        Inputs

        Examples
        --------
        >>> from scipy import stats
        >>> from skuq import Inputs
        >>> Inputs({"a": stats.norm(), "b": 2.0, "c": 3.0}).subset(["c", "b"])
        Inputs({'c': 3, 'b': 2})
        """
        positions = _positions(names, self.names)
        correlation = None if self._correlation is None else self._correlation[np.ix_(positions, positions)]
        kept = self._from_joint(self._joint.subset(positions), self._named, correlation, self._correlation_kind)
        if self._learnt:
            has_both = set(self._ignored_dependence) <= set(kept.names)
            vars(kept).update(_learnt=True, _ignored_dependence=self._ignored_dependence if has_both else ())
        return kept

    def sample(self, n: int, random_state: Seed = None, *, as_frame: bool = False) -> Any:
        """Draw independent points.

        Parameters
        ----------
        n : int
            How many.
        random_state : int, Generator or RandomState, optional
            The seed.
        as_frame : bool, default=False
            Whether to return a DataFrame with the inputs' names.

        Returns
        -------
        ndarray or DataFrame of shape (n, d)
        """
        check_size("The sample", check_integer("n", n), len(self), "Draw it in parts.")
        X = self._joint.from_normal(as_generator(random_state).standard_normal((n, len(self))))
        return self._frame(X) if as_frame else X

    def to_standard(self, X: Any) -> Array:
        """Map physical points (n, d) to the independent variables (n, d) in which polynomials are written.

        A normal or mapped input becomes a standard normal, a uniform or beta one lies on [-1, 1], a gamma one has
        unit scale, a fixed one is 0, and any other has mean 0 and variance 1.
        """
        return self._joint.to_standard(self._check(X))

    def from_standard(self, points: Any) -> Array:
        """Map standard points (n, d) to physical ones (n, d). A discrete input takes its nearest value."""
        return self._joint.from_standard(self._check(points, is_physical=False))

    def to_normal(self, X: Any) -> Array:
        """Map physical points (n, d) to independent standard normals (n, d).

        A discrete value goes to the middle of its step. With correlation, variable i is the part of input i that
        the inputs before it do not explain.
        """
        U = self._joint.to_normal(self._check(X))
        self._warn_if_beyond_reach(U)
        return U

    def from_normal(self, U: Any) -> Array:
        """Map independent standard normals (n, d) to physical points (n, d)."""
        U = self._check(U, is_physical=False)
        self._warn_if_beyond_reach(U)
        return self._joint.from_normal(U)

    def _warn_if_beyond_reach(self, U: Array) -> None:
        if (is_beyond := self._joint.is_beyond_reach(U)).any():
            warn(
                f"The points at rows {listing(np.flatnonzero(is_beyond))} lie further out than the copula can map: it "
                "clips probabilities to 1e-10, a normal score of 6.4. Their images are too near the centre."
            )

    def __len__(self) -> int:
        return len(self._joint.names)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("Inputs are immutable; make new ones.")

    def __deepcopy__(self, memo: dict[int, Any]) -> "Inputs":
        return self

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Inputs):
            return NotImplemented
        if self is other:
            return True
        if self.names != other.names or factors_of(self.names) != factors_of(other.names):
            return False
        pairs = zip(self._fingerprint, other._fingerprint, strict=True)
        return all(np.allclose(ours, theirs, rtol=_FINGERPRINT_TOLERANCE, atol=0) for ours, theirs in pairs)

    def __hash__(self) -> int:
        return hash(self.names)

    def __repr__(self) -> str:
        joint = self._joint
        if not joint.has_marginals:
            return f"Inputs.from_rosenblatt(..., names={list(self.names)})"
        marginals = [joint.marginal(i) for i in range(len(self))]
        shown = dict(zip(self.names, marginals, strict=True)) if self._named else marginals
        option = "copula" if joint.normal_correlation is None else "correlation"
        dependence = "" if joint.is_independent else f", {option}=..."
        return f"Inputs({shown}{dependence})"

    @cached_property
    def _fingerprint(self) -> tuple[Array, Array]:
        """The physical and standard images of some fixed normal points; SciPy's distributions compare by identity."""
        U = as_generator(0).uniform(-_FINGERPRINT_REACH, _FINGERPRINT_REACH, (_N_FINGERPRINT_POINTS, len(self)))
        X = self._joint.from_normal(U)
        return X, self._joint.to_standard(X).round(_FINGERPRINT_DECIMALS)

    @property
    def _families(self) -> tuple[Family, ...]:
        return self._joint.families

    def _frame(self, X: Array) -> pd.DataFrame:
        return labelled_frame(X, self.names)

    def _order(self, X: Any) -> list[int] | None:
        """Return where each input is among the columns of X, if they are matched by name."""
        columns = column_names(X) if self._named else None
        return match_names(columns, self.names) if columns else None

    def _check(self, X: Any, is_physical: bool = True) -> Array:
        """Return X as finite floats, in the inputs' order."""
        order = self._order(X)
        X = encoded(X, self.names, order) if is_physical else X
        X = check_array(readable(X), dtype=np.float64, ensure_all_finite=False, ensure_min_samples=0, input_name="X")
        X = X if order is None else X[:, order]
        if X.shape[1] != len(self):
            raise ValueError(f"X has {X.shape[1]} features, but there are {len(self)} inputs: {listing(self.names)}.")
        return check_finite(X, self.names)

    def _truncation(
        self, degree: Any, q_norm: float = 1.0, max_interaction: int | None = None, truncation: str = "total"
    ) -> Truncation:
        """Check an estimator's options for its terms, and limit each degree to what its input has."""
        check_option("truncation", truncation, ("total", "tensor"))
        if not (isinstance(q_norm, int | float | np.number) and 0 < q_norm <= 1):
            raise ValueError(f"q_norm must be above 0 and at most 1; got {q_norm!r}.")
        if max_interaction is not None:
            check_integer("max_interaction", max_interaction, 1)
        degrees = np.array([check_integer("degree", p) for p in self._per_input("degree", degree)])
        pairs = zip(self._families, degrees.tolist(), strict=True)
        if any(p > _HIGHEST_DEGREE and (family.atoms is None or p > MAX_TERMS) for family, p in pairs):
            raise ValueError(f"degree can be at most {_HIGHEST_DEGREE:,}; got {degree!r}. Lower it, or use 'auto'.")
        limits = np.array([family.available(int(p)) for family, p in zip(self._families, degrees, strict=True)])
        norm = np.inf if truncation == "tensor" else float(q_norm)  # a tensor basis bounds the largest degree
        for i, factor in self._joint.factors.items():
            limits[i] = factor.family.available(len(factor.labels) - 1) if degrees[i] else 0
        return Truncation(degrees, limits, norm, max_interaction, unordered=tuple(self._joint.factors))

    def _per_input(self, option: str, value: Any) -> list[Any]:
        """Spread an option that may be one value, a list or a dict by name into one value for each input."""
        if isinstance(value, Mapping):
            keys = [str(key) for key in value]
            values = list(value.values())
            return [values[i] for i in match_names(keys, self.names, option)]
        if np.ndim(value) == 0:
            return [value] * len(self)
        if len(value) != len(self):
            raise ValueError(f"{option} must be one value, or one for each of the {len(self)} inputs; got {value!r}.")
        return list(value)


def default_names(n: int) -> tuple[str, ...]:
    """Name columns as scikit-learn does."""
    return tuple(f"x{i}" for i in range(n))


def _check_names(names: list[Any]) -> tuple[str, ...]:
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ValueError(f"The inputs' names must be distinct strings; got {listing(names)}.")
    return tuple(map(str, names))  # NumPy's strings become Python's


def _positions(chosen: Any, names: tuple[str, ...]) -> list[int]:
    """Return the positions of the inputs that names, positions or a mask choose."""
    choices = list(chosen) if np.iterable(chosen) and not isinstance(chosen, str) else [chosen]
    if choices and all(isinstance(choice, bool | np.bool_) for choice in choices):
        if len(choices) != len(names):
            raise ValueError(f"A mask needs one entry for each of the {len(names)} inputs; got {len(choices)}.")
        choices = np.flatnonzero(choices).tolist()
    positions = [position("Each of names", choice, names) for choice in choices]
    if not positions or len(set(positions)) < len(positions):
        raise ValueError(f"names must choose at least one input, and none twice; got {choices}.")
    return positions


def _names_and_items(marginals: Any) -> tuple[tuple[str, ...], list[Any]]:
    """Split the `marginals` argument into the inputs' names and what was given for each."""
    if isinstance(marginals, Mapping):
        names = _check_names(list(marginals))
        items = list(marginals.values())
    elif isinstance(marginals, Sequence | np.ndarray) and not isinstance(marginals, str):
        names = default_names(len(marginals))
        items = list(marginals)
    else:
        raise TypeError(f"marginals must be a dict or a list of distributions; got {marginals!r}.")
    if not items:
        raise ValueError("marginals must hold at least one input.")
    entries: list[tuple[str, Any]] = []
    for name, item in zip(names, items, strict=True):
        if isinstance(item, InputGroup):
            members = item._members()
            entries += zip(member_names(name, len(members)), members, strict=True)
        else:
            entries.append((name, item))
    return _check_names([name for name, _ in entries]), [item for _, item in entries]


def _read_joint(
    names: tuple[str, ...], items: list[Any], correlation: Array | None, kind: str, requests: list[str]
) -> Nataf:
    """Read each input's marginal, choose its basis as requested, and join them with a checked correlation."""
    is_correlated = np.zeros(len(names), dtype=bool)
    if correlation is not None:
        is_correlated = np.count_nonzero(correlation, axis=1) > 1  # the diagonal counts for one

    known: dict[int, Marginal] = {}  # one distribution given for many inputs is analysed once
    marginals = []
    bases = []
    for i, item in enumerate(items):
        with naming_input(names[i]):
            if id(item) not in known:
                known[id(item)] = as_marginal(item)
            marginals.append(known[id(item)])
            bases.append(choose_basis(marginals[i], requests[i], is_correlated[i]))

    cholesky = None
    if correlation is not None and is_correlated.any():
        scores = score_correlation(correlation, kind, marginals, names)
        cholesky = cholesky_factor(scores, "The correlation, once warped to normal space,")
    return Nataf(names, tuple(marginals), tuple(bases), cholesky)
