"""Exact third and fourth cumulants of an expansion."""

from collections.abc import Iterator
from functools import reduce
from math import prod

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from skuq._polynomials._basis import Basis
from skuq._polynomials._families import Family
from skuq._polynomials._indices import MultiIndices, encode
from skuq._utils._typing import Array
from skuq._utils._validation import blocks

_MAX_NODES = 4_000_000
_MAX_PRODUCTS = 8_000_000


def higher_cumulants(basis: Basis, coef: Array) -> tuple[Array, Array] | None:
    """Add up the cumulants of the expansion's independent parts; None if one of them is too large."""
    third, fourth = np.zeros((2, coef.shape[1]))
    for part, terms in _independent_parts(basis, np.count_nonzero(coef, axis=1) > 0):
        needed = 2 * part.indices.max_degrees + 1  # Gauss nodes that integrate a fourth power
        if any(f.atoms is None and f.available(n) < n for f, n in zip(part.families, needed, strict=True)):
            return np.full(coef.shape[1], np.nan), np.full(coef.shape[1], np.nan)
        rules = [_exact_rule(family, n) for family, n in zip(part.families, needed, strict=True)]
        n_nodes = prod(len(nodes) for nodes, _ in rules)
        moments = _by_squaring(part, coef[terms], rules) if n_nodes > len(part) ** 2 + 100 else None
        if moments is None:
            if n_nodes > _MAX_NODES:
                return None
            moments = _by_quadrature(part, coef[terms], rules)
        third += moments[0]
        fourth += moments[1] - 3 * np.square(coef[terms]).sum(axis=0) ** 2
    return third, fourth


def _exact_rule(family: Family, n: int) -> tuple[Array, Array]:
    return family.atoms if family.atoms is not None and family.available(n) < n else family.gauss(n)


def _independent_parts(basis: Basis, used: Array) -> Iterator[tuple[Basis, Array]]:
    """Split the non-constant terms into groups that share no variable, each over its own variables only."""
    terms = np.flatnonzero(used & (basis.indices.orders > 0))
    links = basis.indices[terms].to_sparse()
    labels = connected_components(links.T @ links, directed=False)[1][basis.indices.dims[terms, 0]]
    order = np.argsort(labels, kind="stable")
    for group in np.split(terms[order], np.unique(labels[order], return_index=True)[1])[1:]:
        indices = basis.indices[group]
        dims = np.unique(indices.dims[indices.codes > 0])
        local = MultiIndices(encode(np.searchsorted(dims, indices.dims), indices.degrees), len(dims))
        yield Basis(tuple(basis.families[dim] for dim in dims), local), group


def _by_quadrature(basis: Basis, coef: Array, rules: list[tuple[Array, Array]]) -> Array:
    """Integrate the third and fourth powers on a tensor Gauss grid, one variable at a time."""
    degrees = basis.indices.max_degrees
    tables = [f.evaluate(nodes, p) for f, (nodes, _), p in zip(basis.families, rules, degrees, strict=True)]
    weights = reduce(np.multiply.outer, [weights for _, weights in rules]).ravel()
    positions = tuple(basis.indices.to_dense().T)
    moments = np.empty((2, coef.shape[1]))
    for block in blocks(coef.shape[1], len(weights)):
        values = np.zeros((*(degrees + 1), block.stop - block.start))
        values[positions] = coef[:, block]
        for table in tables:
            values = np.tensordot(values, table, axes=(0, 1))
        values = values.reshape(len(values), -1)
        cubes = values * values * values
        moments[:, block] = cubes @ weights, (cubes * values) @ weights
    return moments


def _by_squaring(basis: Basis, coef: Array, rules: list[tuple[Array, Array]]) -> Array | None:
    """Expand f^2 in the same polynomials; then E f^3 = <f^2, f> and E f^4 = <f^2, f^2>."""
    if len(basis) ** 2 > _MAX_PRODUCTS:
        return None
    dense = basis.indices.to_dense()
    # A term's key is the sum of a random 64-bit number for each factor, so a product's keys are sums too.
    tags = np.random.default_rng(0).integers(2**64, size=(dense.shape[1], 2 * dense.max() + 1), dtype=np.uint64)
    tags[:, 0] = 0
    term_keys = tags[np.arange(dense.shape[1]), dense].sum(axis=1)
    left, right = np.triu_indices(len(basis))
    pairs, keys, weights = np.arange(len(left)), term_keys[left] + term_keys[right], 2.0 - (left == right)
    for family, (nodes, node_weights), degrees, tag in zip(basis.families, rules, dense.T, tags, strict=True):
        top = degrees.max()
        table = family.evaluate(nodes, family.available(2 * top))
        low = table[:, : top + 1]
        triples = np.einsum("n,np,nq,nr->pqr", node_weights, low, low, table, optimize=True)
        present = degrees > 0
        both = (present[left] & present[right])[pairs]
        p, q = degrees[left[pairs[both]]], degrees[right[pairs[both]]]
        if len(pairs) + 2 * np.minimum(p, q).sum() > 2 * _MAX_PRODUCTS:
            return None
        entry, r = np.nonzero((np.abs(triples) > 1e-12)[p, q])
        p, q = p[entry], q[entry]
        pairs = np.r_[pairs[~both], pairs[both][entry]]
        keys = np.r_[keys[~both], keys[both][entry] + tag[r] - tag[p] - tag[q]]
        weights = np.r_[weights[~both], weights[both][entry] * triples[p, q, r]]
    distinct, rows = np.unique(np.r_[term_keys, keys], return_inverse=True)
    squaring = sparse.coo_array((weights, (rows[len(basis) :], pairs)), shape=(len(distinct), len(left)))
    moments = np.empty((2, coef.shape[1]))
    for block in blocks(coef.shape[1], max(squaring.shape)):
        part = coef[:, block]
        square = squaring @ (part[left] * part[right])
        moments[:, block] = (square[rows[: len(basis)]] * part).sum(axis=0), np.square(square).sum(axis=0)
    return moments
