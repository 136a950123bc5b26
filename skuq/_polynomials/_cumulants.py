"""Exact third and fourth cumulants of an expansion.

Groups of terms that share no variable are independent, so their cumulants add. Each group takes the cheaper of two
routes: a tensor Gauss rule, whose cost is exponential in the variables, or expanding its square, whose cost is
quadratic in the terms.
"""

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

Quadrature = tuple[Array, Array]  # nodes and weights in one variable

# The first two bound the time and the memory; beyond them, the moments are left to sampling.
_MAX_NODES = 4_000_000
_MAX_PRODUCTS = 8_000_000
_SQUARING_OVERHEAD = 100  # what it costs to prepare the squaring, roughly, in nodes
_NEGLIGIBLE_TRIPLE = 1e-12  # the mean of three polynomials' product is either of order 1 or more, or rounding


def higher_cumulants(basis: Basis, coef: Array) -> tuple[Array, Array] | None:
    """Return the third and fourth cumulants, each (m,): NaN if they may not exist, None if they cost too much."""
    n_outputs = coef.shape[1]
    third = np.zeros(n_outputs)
    fourth = np.zeros(n_outputs)
    is_used = np.count_nonzero(coef, axis=1) > 0
    for part, terms in _independent_parts(basis, is_used):
        rules = _exact_rules(part)
        if rules is None:
            return np.full(n_outputs, np.nan), np.full(n_outputs, np.nan)
        moments = _central_moments(part, coef[terms], rules)
        if moments is None:
            return None
        variance = np.square(coef[terms]).sum(axis=0)
        third += moments[0]
        fourth += moments[1] - 3 * variance**2
    return third, fourth


def _independent_parts(basis: Basis, is_used: Array) -> Iterator[tuple[Basis, Array]]:
    """Split the used, non-constant terms into groups that share no variable.

    Yield each group as a basis in its own variables only, with its rows in the whole basis.
    """
    terms = np.flatnonzero(is_used & (basis.indices.orders > 0))
    incidence = basis.indices[terms].to_sparse()
    # Two variables are linked if a term has both.
    _, group_of_variable = connected_components(incidence.T @ incidence, directed=False)
    group_of_term = group_of_variable[basis.indices.dims[terms, 0]]
    order = np.argsort(group_of_term, kind="stable")
    _, starts = np.unique(group_of_term[order], return_index=True)
    for group in np.split(terms[order], starts)[1:]:
        indices = basis.indices[group]
        dims = np.unique(indices.dims[indices.codes > 0])
        renumbered = MultiIndices(encode(np.searchsorted(dims, indices.dims), indices.degrees), len(dims))
        yield Basis(tuple(basis.families[dim] for dim in dims), renumbered), group


def _exact_rules(basis: Basis) -> list[Quadrature] | None:
    """Return for each variable a rule that integrates a fourth power of the terms; None if one has no such rule."""
    rules = []
    for family, degree in zip(basis.families, basis.indices.max_degrees, strict=True):
        n_nodes = 2 * degree + 1
        if family.available(n_nodes) >= n_nodes:
            rules.append(family.gauss(n_nodes))
        elif family.atoms is not None:
            rules.append(family.atoms)
        else:
            return None
    return rules


def _central_moments(basis: Basis, coef: Array, rules: list[Quadrature]) -> Array | None:
    """Return E f^3 and E f^4, as (2, m), of an expansion with no constant; None if both routes cost too much."""
    n_nodes = prod(len(nodes) for nodes, _ in rules)
    if n_nodes > len(basis) ** 2 + _SQUARING_OVERHEAD:
        moments = _by_squaring(basis, coef, rules)
        if moments is not None:
            return moments
    return _by_quadrature(basis, coef, rules) if n_nodes <= _MAX_NODES else None


def _by_quadrature(basis: Basis, coef: Array, rules: list[Quadrature]) -> Array:
    """Integrate the third and fourth powers on the tensor grid of the rules."""
    degrees = basis.indices.max_degrees
    tables = [
        family.evaluate(nodes, degree)
        for family, (nodes, _), degree in zip(basis.families, rules, degrees, strict=True)
    ]
    weights = reduce(np.multiply.outer, [weights for _, weights in rules]).ravel()
    positions = tuple(basis.indices.to_dense().T)
    moments = np.empty((2, coef.shape[1]))
    for outputs in blocks(coef.shape[1], len(weights)):
        # Start from the coefficients as a dense tensor, and turn one axis at a time from degrees into nodes.
        values = np.zeros((*(degrees + 1), outputs.stop - outputs.start))
        values[positions] = coef[:, outputs]
        for table in tables:
            values = np.tensordot(values, table, axes=(0, 1))  # the new axis goes to the back
        values = values.reshape(len(values), -1)
        cubes = values * values * values
        moments[0, outputs] = cubes @ weights
        moments[1, outputs] = (cubes * values) @ weights
    return moments


def _by_squaring(basis: Basis, coef: Array, rules: list[Quadrature]) -> Array | None:
    """Expand f^2 in the same polynomials; then E f^3 = <f^2, f> and E f^4 = <f^2, f^2>. None if it is too large."""
    if len(basis) ** 2 > _MAX_PRODUCTS:
        return None
    left, right = np.triu_indices(len(basis))
    expanded = _expand_pairs(basis, rules, left, right)
    if expanded is None:
        return None
    squaring, own_rows = expanded
    moments = np.empty((2, coef.shape[1]))
    for outputs in blocks(coef.shape[1], max(squaring.shape)):
        part = coef[:, outputs]
        square = squaring @ (part[left] * part[right])
        moments[0, outputs] = (square[own_rows] * part).sum(axis=0)
        moments[1, outputs] = np.square(square).sum(axis=0)
    return moments


def _expand_pairs(
    basis: Basis, rules: list[Quadrature], left: Array, right: Array
) -> tuple[sparse.coo_array, Array] | None:
    """Write the product of each pair of terms, `left[i]` and `right[i]`, as a sum of orthonormal terms.

    Return the matrix (n_product_terms, n_pairs) from the pairs' products of coefficients to the coefficients of f^2,
    and the rows in it of the basis' own terms; or None if there are too many entries.

    The matrix is built as a list of entries, each with its pair, its term and its weight. In each variable that both
    terms of a pair have, psi_p psi_q is a sum over degrees r, so the entry splits into one for each r.
    """
    dense = basis.indices.to_dense()
    n_dims = dense.shape[1]
    # A term is known by a key: the sum, wrapping round, of a random 64-bit tag for each factor. Replacing factors is
    # then an addition, and two terms share a key with a chance of 2^-64.
    tags = np.random.default_rng(0).integers(2**64, size=(n_dims, 2 * dense.max() + 1), dtype=np.uint64)
    tags[:, 0] = 0
    term_keys = tags[np.arange(n_dims), dense].sum(axis=1)

    pairs = np.arange(len(left))
    keys = term_keys[left] + term_keys[right]
    weights = np.where(left == right, 1.0, 2.0)  # a pair of different terms stands for both orders
    for family, rule, degrees, tag in zip(basis.families, rules, dense.T, tags, strict=True):
        has_variable = degrees > 0
        splits = (has_variable[left] & has_variable[right])[pairs]
        p = degrees[left[pairs[splits]]]
        q = degrees[right[pairs[splits]]]
        n_added = 2 * np.minimum(p, q).sum()  # r runs from |p - q| to p + q
        if len(pairs) + n_added > 2 * _MAX_PRODUCTS:
            return None
        triples = _triple_products(family, rule, degrees.max())
        source, r = np.nonzero((np.abs(triples) > _NEGLIGIBLE_TRIPLE)[p, q])
        p = p[source]
        q = q[source]
        pairs = np.r_[pairs[~splits], pairs[splits][source]]
        keys = np.r_[keys[~splits], keys[splits][source] + tag[r] - tag[p] - tag[q]]
        weights = np.r_[weights[~splits], weights[splits][source] * triples[p, q, r]]

    distinct, rows = np.unique(np.r_[term_keys, keys], return_inverse=True)
    squaring = sparse.coo_array((weights, (rows[len(basis) :], pairs)), shape=(len(distinct), len(left)))
    return squaring, rows[: len(basis)]


def _triple_products(family: Family, rule: Quadrature, degree: int) -> Array:
    """Return E[psi_p psi_q psi_r], the coefficient of psi_r in psi_p psi_q, for p and q up to `degree`."""
    nodes, weights = rule
    table = family.evaluate(nodes, family.available(2 * degree))
    low = table[:, : degree + 1]
    return np.einsum("n,np,nq,nr->pqr", weights, low, low, table, optimize=True)
