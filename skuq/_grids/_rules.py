"""One-dimensional rules: a ladder of node sets, with their weights and their maps from values to coefficients."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from skuq._grids._nested import EXTENSIONS, extended_rule, leja_nodes
from skuq._polynomials import MAX_DEGREE, Family, Legendre, Stieltjes
from skuq._utils._typing import Array

RULES = ("gauss", "clenshaw_curtis", "nested", "leja", "equidistant")
GROWTHS = ("linear", "slow", "exponential", "restricted")
CLOSED = ("clenshaw_curtis", "equidistant")  # these have nodes on both bounds
MAX_NODES = 2**12 + 1
# Larger Gauss-Patterson and Genz-Keister rules always project: interpolation would magnify whatever it cannot
# resolve 700 times on 63 nodes of the first, and 35,000 times on 35 of the second.
_MAX_INTERPOLATED = 31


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
        if (kind == "nested" and family not in EXTENSIONS) or (kind in CLOSED and family.atoms is not None):
            kind = "leja"
        return cls(family, kind, growth or ("linear" if kind in ("gauss", "leja") else "exponential"), bounds, warp)

    @cached_property
    def ladder(self) -> tuple[Array, Array]:
        """The size of each level, and the level of a sparse grid at which it is first used.

        A discrete variable's ladder ends with all its values. Any other ends with a level that it cannot have.
        """
        if isinstance(self.growth, tuple):
            sizes, costs = np.array(self.growth), np.arange(len(self.growth))
        else:
            sizes, costs = _ladder("warped" if self.warp else self.kind, self.growth, self._extensions)
        if self.family.atoms is None:
            return sizes, costs
        n_values = len(self.family.atoms[0])
        stop = np.searchsorted(sizes, n_values) + 1
        return np.minimum(sizes[:stop], n_values), costs[:stop]

    def size(self, level: int) -> int:
        """Return the number of nodes."""
        return int(self.ladder[0][level])

    def has(self, level: int) -> bool:
        """Say whether the level exists and can be computed."""
        if level >= len(self.ladder[0]):
            return False
        n = self.size(level)
        if self.kind == "nested":
            return n in self._extensions
        if self.kind == "equidistant":
            return n <= MAX_DEGREE
        if n > MAX_NODES:
            return False
        if self.family.atoms is not None:
            return True
        numbered = self.ladder[0][: level + 1].sum() if self.kind != "leja" else n
        degree = n - 1 if self.kind == "leja" else n
        return bool(numbered <= MAX_DEGREE) and self.family.available(degree) == degree

    def is_complete(self, level: int) -> bool:
        """Say whether the level holds every value of a discrete variable."""
        return self.family.atoms is not None and self.size(level) == len(self.family.atoms[0])

    def nodes(self, level: int) -> Array:
        """Return the nodes, ascending."""
        return _nodes(self, level)

    def keys(self, level: int) -> Array:
        """Return the key of each node."""
        return _numbering(self, level)[0]

    def table(self, level: int) -> Array:
        """Return the nodes of all levels up to this one, by key."""
        return _numbering(self, level)[1]

    def weights(self, level: int) -> Array:
        """Return the weights, which sum to 1."""
        return _weights(self, level)

    def n_terms(self, level: int, project: bool = False) -> int:
        """Return how many polynomials the nodes determine; projection keeps those that stay orthonormal."""
        n = self.size(level)
        project |= self.kind == "nested" and n > _MAX_INTERPOLATED
        if project and self.kind in ("clenshaw_curtis", "nested"):
            return _exactness(self.kind, n, self._extensions) // 2 + 1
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
        return EXTENSIONS[self.family] if self.kind == "nested" else ()

    @property
    def _is_gaussian(self) -> bool:
        return self.kind == "gauss" and self.family.atoms is None


@cache
def _ladder(kind: str, growth: str, extensions: tuple[int, ...]) -> tuple[Array, Array]:
    if kind == "nested":
        doubling = np.array([*extensions, 2 * extensions[-1] + 1])
    else:
        doubling = np.r_[1, 2 ** np.arange(1, 17) + 1] if kind in CLOSED else 2 ** np.arange(1, 17) - 1
    if growth == "exponential":
        return doubling, np.arange(len(doubling))
    if growth == "restricted":  # level l takes the smallest rule that is exact to degree 2 l + 1
        return doubling, np.array([0] + [(_exactness(kind, n, extensions) + 1) // 2 for n in doubling[:-1]])
    step = 2 if growth == "linear" else 1
    sizes = doubling if kind == "nested" else np.arange(1, 2**16 + 2, step)
    return sizes, np.r_[0, (sizes[:-1] - 1) // step + 1]


def _exactness(kind: str, n: int, extensions: tuple[int, ...]) -> int:
    """Return the degree that n nodes integrate exactly, if they and the measure are symmetric."""
    if kind == "nested" and n > 1:
        return 2 * n - extensions[extensions.index(n) - 1]
    return 2 * n - 1 if kind == "gauss" else n - 1 + n % 2


@lru_cache(maxsize=4096)
def _nodes(rule: Rule, level: int) -> Array:
    family, n = rule.family, rule.size(level)
    if rule.kind == "gauss" and (family.atoms is None or family.available(n) == n):
        nodes = family.gauss(n)[0]
        return nodes if family.atoms is None else _nearest_distinct(family.atoms[0], nodes)
    if rule.kind == "nested":
        return extended_rule(family, n)[0]
    if rule.kind not in CLOSED:
        return np.sort(leja_nodes(family, n, rule.start))
    if rule.warp:
        return rule.warp(np.arange(1, n + 1) / (n + 1))
    t = np.arange(1 - n, n, 2) / max(n - 1, 1)  # equal fractions give equal bits, whatever n
    t = np.sin(np.pi / 2 * t) if rule.kind == "clenshaw_curtis" else t
    low, high = rule.bounds
    return np.clip((low + high) / 2 + (high - low) / 2 * t, low, high)


def _nearest_distinct(values: Array, nodes: Array) -> Array:
    """Move ascending nodes to the nearest of the possible values, one node to a value."""
    rank = np.arange(len(nodes))
    nearest = np.searchsorted((values[1:] + values[:-1]) / 2 + 1e-9 * np.diff(values), nodes)
    return values[np.minimum(np.maximum.accumulate(nearest - rank), len(values) - len(nodes)) + rank]


@lru_cache(maxsize=4096)
def _numbering(rule: Rule, level: int) -> tuple[Array, Array]:
    # A shared node is computed to the same bits at each level, so no tolerance is involved.
    every = np.concatenate([_nodes(rule, lower) for lower in range(level + 1)])
    _, first, inverse = np.unique(every, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse[-rule.size(level) :]], every[np.sort(first)]


@lru_cache(maxsize=4096)
def _weights(rule: Rule, level: int) -> Array:
    if rule._is_gaussian or rule.is_complete(level):
        return rule.family.gauss(rule.size(level))[1]
    if rule.kind == "nested":
        return extended_rule(rule.family, rule.size(level))[1]
    if rule.kind == "equidistant" and level:
        return _hat_weights(rule.family, _nodes(rule, level))
    return rule.matrix(level)[0].copy()


def _hat_weights(family: Family, nodes: Array) -> Array:
    """Integrate the piecewise linear interpolant; the polynomial one diverges on equidistant nodes."""
    n = len(nodes)
    if family == Legendre():
        return np.r_[0.5, np.ones(n - 2), 0.5] / (n - 1)
    x, mass = (family.nodes, family.weights) if isinstance(family, Stieltjes) else family.gauss(1000)
    position = np.interp(x, nodes, np.arange(n))
    left = np.minimum(position.astype(int), n - 2)
    return np.bincount(left, mass * (left + 1 - position), n) + np.bincount(left + 1, mass * (position - left), n)


@lru_cache(maxsize=2048)
def _matrix(rule: Rule, level: int, n_terms: int) -> Array:
    if n_terms > MAX_NODES:
        raise ValueError(f"A polynomial cannot pass through {n_terms:,} nodes; the limit is {MAX_NODES:,}.")
    family, nodes = rule.family, _nodes(rule, level)
    n = len(nodes)
    if rule._is_gaussian or rule.is_complete(level) or (n_terms < n and family.atoms is None):
        return _projector(family, nodes, _weights(rule, level), n_terms)
    if rule.kind == "clenshaw_curtis" and level:
        # Interpolate, stably, to the Gauss nodes. An inverse would lose digits under a peaked measure.
        signs = np.r_[0.5, np.ones(n - 2), 0.5] * (-1.0) ** np.arange(n)
        gauss = family.gauss(n)
        return _projector(family, *gauss, n) @ BarycentricInterpolator(nodes, np.eye(n), wi=signs)(gauss[0])
    with np.errstate(over="ignore", invalid="ignore"):
        values = family.evaluate(nodes, n_terms - 1)
    if not np.isfinite(values).all():
        raise ValueError(f"The polynomials through {n:,} {rule.kind} nodes overflow. Use fewer nodes.")
    scales = np.abs(values).max(axis=1)  # rows in a tail are larger by many orders
    # A discrete variable of many values can have more nodes than polynomials that can be computed.
    scaled = values / scales[:, None]
    return (np.linalg.inv(scaled) if n_terms == n else np.linalg.pinv(scaled)) / scales


def _projector(family: Family, nodes: Array, weights: Array, n_terms: int) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.nan_to_num(family.evaluate(nodes, n_terms - 1).T * weights)  # 0 times infinity, in a far tail


@lru_cache(maxsize=2048)
def _difference(rule: Rule, level: int, project: bool) -> tuple[Array, Array]:
    signs = {level: 1.0, level - 1: -1.0} if level else {0: 1.0}
    keys = np.unique(np.concatenate([rule.keys(own) for own in signs]))
    difference = np.zeros((rule.n_terms(level, project), len(keys)))
    for own, sign in signs.items():
        matrix = rule.matrix(own, project)
        difference[: len(matrix), np.searchsorted(keys, rule.keys(own))] += sign * matrix
    return keys, difference
