"""One-dimensional rules: a ladder of node sets, with their weights and their maps from values to coefficients."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from skuq._grids._extensions import EXTENSIONS, extended_rule
from skuq._grids._growth import CLOSED, Ladder, exactness, make_ladder
from skuq._grids._leja import leja_nodes
from skuq._polynomials import MAX_DEGREE, Family, Legendre, Stieltjes
from skuq._utils._typing import Array

RULES = ("gauss", "clenshaw_curtis", "nested", "leja", "equidistant")
MAX_NODES = 2**12 + 1  # of one polynomial; its matrix takes 130 MB
# Larger Gauss-Patterson and Genz-Keister rules always project: interpolation would magnify whatever it cannot
# resolve 700 times on 63 nodes of the first, and 35,000 times on 35 of the second.
_MAX_INTERPOLATED = 31
_TIE_SHIFT = 1e-9  # of the gap between two atoms: a node half way goes to the lower, however it was rounded
_HAT_NODES = 1000  # of the Gauss rule that integrates hat functions, whose kinks make it converge slowly
_MAX_LISTED = 2**20  # nodes of all the levels together; numbering them takes minutes beyond this
_CACHED_VECTORS = 4096  # a few levels of each of many hundred variables
_CACHED_MATRICES = 2048


@dataclass(frozen=True)
class Rule:
    """The nodes of one standard variable, level by level.

    Level 0 is one node, and each level has more nodes than the last. A node that several levels share has one
    integer key; keys count up from 0 in order of first appearance. Arrays are cached: do not write to them.

    `growth` is a name or the sizes themselves. `bounds` matter to the closed rules only; for an
    unbounded variable, `warp` places equidistant nodes by their fractions of (0, 1). `Rule.of` picks a kind
    that the family can have.
    """

    family: Family
    kind: str = "gauss"
    growth: str | tuple[int, ...] = "linear"
    bounds: tuple[float, float] = (-1.0, 1.0)
    warp: Callable[[Array], Array] | None = None
    start: tuple[float, ...] = ()  # the first nodes of a Leja sequence

    @classmethod
    def of(
        cls,
        family: Family,
        kind: str = "gauss",
        growth: str | None = None,
        bounds: tuple[float, float] = (-1.0, 1.0),
        warp: Callable[[Array], Array] | None = None,
    ) -> "Rule":
        """Return the rule, with Leja nodes standing in where the family has none of the kind asked for."""
        lacks_extensions = kind == "nested" and family not in EXTENSIONS
        misses_atoms = kind in CLOSED and family.atoms is not None
        if lacks_extensions or misses_atoms:
            kind = "leja"
        default_growth = "linear" if kind in ("gauss", "leja") else "exponential"  # the others nest only by doubling
        return cls(family, kind, growth or default_growth, bounds, warp)

    @cached_property
    def ladder(self) -> Ladder:
        """The size of each level, and the level of a sparse grid at which it is first used.

        A discrete variable's ladder ends with all its values. Any other ends with a level that it cannot have.
        """
        if isinstance(self.growth, tuple):
            ladder = Ladder(np.array(self.growth), np.arange(len(self.growth)))
        else:
            kind = "warped" if self.warp else self.kind  # warped nodes are not closed
            ladder = make_ladder(kind, self.growth, self._extensions)
        if self.family.atoms is None:
            return ladder
        n_values = len(self.family.atoms[0])
        n_levels = np.searchsorted(ladder.sizes, n_values) + 1
        return Ladder(np.minimum(ladder.sizes[:n_levels], n_values), ladder.costs[:n_levels])

    def size(self, level: int) -> int:
        """Return the number of nodes."""
        return int(self.ladder.sizes[level])

    def has(self, level: int) -> bool:
        """Say whether the level exists and can be computed."""
        if level >= len(self.ladder.sizes):
            return False
        n = self.size(level)
        if self.kind == "nested":
            return n in self._extensions
        if self.kind == "equidistant":  # it needs no polynomial, only keys that fit a multi-index
            return n <= MAX_DEGREE
        if n > MAX_NODES:
            return False
        if self.family.atoms is not None:
            return True
        if self.kind == "leja":
            is_affordable = self.ladder.sizes[: level + 1].sum() <= _MAX_LISTED
            return bool(is_affordable) and self.family.available(n - 1) == n - 1
        # The others use the Gauss rule of n nodes, and at worst share no key with a lower level.
        n_keys = int(self.ladder.sizes[: level + 1].sum())
        return n_keys <= MAX_DEGREE and self.family.available(n) == n

    def is_complete(self, level: int) -> bool:
        """Say whether the level holds every value of a discrete variable."""
        return self.family.atoms is not None and self.size(level) == len(self.family.atoms[0])

    def nodes(self, level: int) -> Array:
        """Return the nodes, ascending."""
        return _nodes(self, level)

    def keys(self, level: int) -> Array:
        """Return the key of each node."""
        keys, _ = _numbering(self, level)
        return keys

    def table(self, level: int) -> Array:
        """Return the nodes of all levels up to this one, by key."""
        _, table = _numbering(self, level)
        return table

    def weights(self, level: int) -> Array:
        """Return the weights, which sum to 1."""
        return _weights(self, level)

    def n_terms(self, level: int, project: bool = False) -> int:
        """Return how many polynomials the nodes determine; projection keeps those that stay orthonormal."""
        n = self.size(level)
        project |= self.kind == "nested" and n > _MAX_INTERPOLATED
        if project and self.kind in ("clenshaw_curtis", "nested"):
            # The product of any two of them must be integrated exactly.
            return exactness(self.kind, n, self._extensions) // 2 + 1
        return n if self.family.atoms is None else self.family.available(n - 1) + 1

    def matrix(self, level: int, project: bool = False) -> Array:
        """Return the map from values at the nodes to orthonormal coefficients, (n_terms, n_nodes).

        It interpolates or, if asked, projects with the weights. On Gauss nodes the two are the same. Leja,
        equidistant and discrete nodes are not placed for integration, so they always interpolate.
        """
        return _matrix(self, level, self.n_terms(level, project))

    def difference(self, level: int, project: bool = False) -> tuple[Array, Array]:
        """Return the keys of this level and the one below, and the difference of their matrices on those keys."""
        return _difference(self, level, project)

    @property
    def _extensions(self) -> tuple[int, ...]:
        """The sizes of a Gauss-Patterson or Genz-Keister rule; none for other kinds."""
        return EXTENSIONS[self.family] if self.kind == "nested" else ()


# Rules compare by value, so these caches serve all the variables and grids that have the same rule.


@lru_cache(maxsize=_CACHED_VECTORS)
def _nodes(rule: Rule, level: int) -> Array:
    family = rule.family
    n = rule.size(level)
    if rule.kind == "gauss" and (family.atoms is None or family.available(n) == n):
        nodes, _ = family.gauss(n)
        return nodes if family.atoms is None else _nearest_distinct(family.atoms[0], nodes)
    if rule.kind == "nested":
        nodes, _ = extended_rule(family, n)
        return nodes
    if rule.kind in CLOSED:
        return _closed_nodes(rule, n)
    # Leja nodes also serve a discrete variable that has too few polynomials for a Gauss rule.
    return np.sort(leja_nodes(family, n, rule.start))


def _closed_nodes(rule: Rule, n: int) -> Array:
    """Return n equidistant or Clenshaw-Curtis nodes. They come from fractions, so all levels agree to the bit."""
    if rule.warp:
        return rule.warp(np.arange(1, n + 1) / (n + 1))
    t = np.arange(1 - n, n, 2) / max(n - 1, 1)  # from -1 to 1
    if rule.kind == "clenshaw_curtis":
        t = np.sin(np.pi / 2 * t)  # unlike the usual cosine, this is exactly symmetric
    low, high = rule.bounds
    return np.clip((low + high) / 2 + (high - low) / 2 * t, low, high)


def _nearest_distinct(values: Array, nodes: Array) -> Array:
    """Move ascending nodes to the nearest of the possible values, one node to a value."""
    borders = (values[1:] + values[:-1]) / 2 + _TIE_SHIFT * np.diff(values)
    nearest = np.searchsorted(borders, nodes)
    # The nodes are distinct if the number of values skipped so far never falls, and leaves enough for the rest.
    rank = np.arange(len(nodes))
    n_skipped = np.maximum.accumulate(nearest - rank)
    n_skipped = np.minimum(n_skipped, len(values) - len(nodes))
    return values[rank + n_skipped]


@lru_cache(maxsize=_CACHED_VECTORS)
def _numbering(rule: Rule, level: int) -> tuple[Array, Array]:
    """Return the keys of this level's nodes, and the nodes of all levels so far by key."""
    # A shared node is computed to the same bits at each level, so no tolerance is involved.
    all_nodes = np.concatenate([_nodes(rule, lower) for lower in range(level + 1)])
    _, first_seen, inverse = np.unique(all_nodes, return_index=True, return_inverse=True)
    key_of_distinct = np.argsort(np.argsort(first_seen))
    return key_of_distinct[inverse[-rule.size(level) :]], all_nodes[np.sort(first_seen)]


def _is_gauss_rule(rule: Rule, level: int) -> bool:
    """Say whether the nodes are the family's own Gauss nodes. A discrete variable's are only if it has them all."""
    return (rule.kind == "gauss" and rule.family.atoms is None) or rule.is_complete(level)


@lru_cache(maxsize=_CACHED_VECTORS)
def _weights(rule: Rule, level: int) -> Array:
    if _is_gauss_rule(rule, level):
        return rule.family.gauss(rule.size(level))[1]
    if rule.kind == "nested":
        return extended_rule(rule.family, rule.size(level))[1]
    if rule.kind == "equidistant" and level > 0:
        return _hat_weights(rule.family, _nodes(rule, level))
    return rule.matrix(level)[0].copy()  # the first coefficient of the interpolant is its mean


def _hat_weights(family: Family, nodes: Array) -> Array:
    """Integrate the piecewise linear interpolant; the polynomial one diverges on equidistant nodes."""
    n = len(nodes)
    if family == Legendre():
        return np.r_[0.5, np.ones(n - 2), 0.5] / (n - 1)  # the trapezoidal rule
    # Take the measure as many point masses, and share each between the nodes on either side of it.
    x, mass = (family.nodes, family.weights) if isinstance(family, Stieltjes) else family.gauss(_HAT_NODES)
    position = np.interp(x, nodes, np.arange(n))
    left = np.minimum(position.astype(int), n - 2)
    to_left = np.bincount(left, mass * (left + 1 - position), n)
    to_right = np.bincount(left + 1, mass * (position - left), n)
    return to_left + to_right


@lru_cache(maxsize=_CACHED_MATRICES)
def _matrix(rule: Rule, level: int, n_terms: int) -> Array:
    if n_terms > MAX_NODES:
        raise ValueError(f"A polynomial cannot pass through {n_terms:,} nodes; the limit is {MAX_NODES:,}.")
    family = rule.family
    nodes = _nodes(rule, level)
    n = len(nodes)
    must_project = n_terms < n and family.atoms is None
    if _is_gauss_rule(rule, level) or must_project:
        return _projector(family, nodes, _weights(rule, level), n_terms)
    if rule.kind == "clenshaw_curtis" and level > 0:
        return _chebyshev_interpolator(family, nodes)

    with np.errstate(over="ignore", invalid="ignore"):
        vandermonde = family.evaluate(nodes, n_terms - 1)
    if not np.isfinite(vandermonde).all():
        raise ValueError(f"The polynomials through {n:,} {rule.kind} nodes overflow. Use fewer nodes.")
    scales = np.abs(vandermonde).max(axis=1)  # rows in a tail are larger by many orders
    # A discrete variable of many values can have more nodes than polynomials that can be computed.
    invert = np.linalg.inv if n_terms == n else np.linalg.pinv
    return invert(vandermonde / scales[:, None]) / scales


def _projector(family: Family, nodes: Array, weights: Array, n_terms: int) -> Array:
    """Return the matrix (n_terms, n_nodes) that integrates the values times each polynomial."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.nan_to_num(family.evaluate(nodes, n_terms - 1).T * weights)  # 0 times infinity, in a far tail


def _chebyshev_interpolator(family: Family, nodes: Array) -> Array:
    """Return the matrix that interpolates from Clenshaw-Curtis nodes to the Gauss nodes, and projects there.

    Both steps are stable, where an inverse would lose digits under a peaked measure.
    """
    n = len(nodes)
    barycentric_weights = np.r_[0.5, np.ones(n - 2), 0.5] * (-1.0) ** np.arange(n)
    lagrange = BarycentricInterpolator(nodes, np.eye(n), wi=barycentric_weights)
    gauss_nodes, gauss_weights = family.gauss(n)
    return _projector(family, gauss_nodes, gauss_weights, n) @ lagrange(gauss_nodes)


@lru_cache(maxsize=_CACHED_MATRICES)
def _difference(rule: Rule, level: int, project: bool) -> tuple[Array, Array]:
    sign_of_level = {level: 1.0, level - 1: -1.0} if level > 0 else {0: 1.0}
    keys = np.unique(np.concatenate([rule.keys(own_level) for own_level in sign_of_level]))
    difference = np.zeros((rule.n_terms(level, project), len(keys)))
    for own_level, sign in sign_of_level.items():
        matrix = rule.matrix(own_level, project)
        columns = np.searchsorted(keys, rule.keys(own_level))
        difference[: len(matrix), columns] += sign * matrix
    return keys, difference
