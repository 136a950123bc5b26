"""The orthonormal expansion of a process with the Gaussian kernel, from which its integrals follow.

That kernel is a product over the variables, so each coefficient is a weighted sum of products of integrals in one
variable. The textbook formula for the variance is quadratic in the weights, which are huge for a smooth fit, and it
then loses every digit to cancellation. The coefficients are linear in them, and keep half.
"""

import numpy as np

from skuq._kriging._process import CACHED_ELEMENTS, Process
from skuq._polynomials import Expansion, Family, MultiIndices
from skuq._utils._typing import Array
from skuq._utils._validation import blocks

_MAX_DEGREE = 48
_N_NODES = 2 * _MAX_DEGREE  # so the rule's error in a coefficient is as small as a term of a far higher degree
_NEGLIGIBLE = 1e-11  # of the variance: the neighbours of a term with less are not looked at
_MAX_WORK = 1e8  # terms times equations times variables; beyond it, sampling is as quick
_MAX_COEFFICIENTS = 2**24  # of all the outputs, 128 MB
_N_CHECKS = 256
_TOLERANCE = 1e-7  # of the variance, for what the terms leave out; sampling would be off by more


def project(process: Process) -> Expansion | None:
    """Return a process as an expansion in its trend's families, or None if no affordable one matches it."""
    if not process.weights.any():
        return process.trend
    if process.covariance.kernel != "gaussian":
        return None
    families = process.trend.basis.families
    rules = [family.atoms or family.gauss(max(family.available(_N_NODES), 1)) for family in families]
    tables = [_integrals(process, j, families[j], *rule) for j, rule in enumerate(rules)]
    highest = np.array([len(table) - 1 for table in tables])
    most_terms = min(_MAX_WORK / (len(process.weights) * len(families)), _MAX_COEFFICIENTS / process.n_outputs)

    # The coefficients decay with the degrees, so the terms spread from the constant for as long as they count.
    expansion = process.trend
    terms = MultiIndices.zero(len(families))
    while len(terms):
        if len(expansion.basis) + len(terms) > most_terms:
            return None
        coef = _coefficients(terms, tables, process.weights)
        both = MultiIndices.concatenate([expansion.indices, terms])
        expansion = Expansion.from_terms(families, both, np.vstack([expansion.coef, coef]))
        counts = (np.square(coef) > _NEGLIGIBLE * expansion.variance()).any(axis=1) | (terms.total_degrees < 2)
        if not counts.any():
            break
        terms, _ = terms[counts].neighbours().unique()
        terms = terms[(terms.degrees <= highest[terms.dims]).all(axis=1)]

    # By Parseval's identity, the mean square of what is left is the error in the variance.
    rng = np.random.default_rng(0)
    points = np.column_stack([rng.choice(nodes, _N_CHECKS, p=weights) for nodes, weights in rules])
    left = np.square(process.evaluator(_N_CHECKS)(points) - expansion.evaluate(points)).mean(axis=0)
    return expansion if np.all(left <= _TOLERANCE * expansion.variance()) else None


def _integrals(process: Process, j: int, family: Family, nodes: Array, weights: Array) -> Array:
    """Integrate each equation's factor in variable j against each polynomial, giving (n_degrees, n_equations)."""
    length = process.covariance.lengths[j]
    scaled = np.subtract.outer(nodes, process.sites[:, j]) / length
    factors = np.exp(-np.square(scaled) / 2)
    polynomials = family.evaluate(nodes, family.available(_MAX_DEGREE)).T * weights
    n_sites = len(process.sites)
    table = np.tile(polynomials @ factors, len(process.weights) // n_sites)
    if process.has_gradients:
        table[:, (1 + j) * n_sites : (2 + j) * n_sites] = polynomials @ (factors * scaled / length)
    return table


def _coefficients(terms: MultiIndices, tables: list[Array], weights: Array) -> Array:
    """Return the coefficients (n_terms, m) of the weighted kernels."""
    degrees = terms.to_dense()
    coef = np.empty((len(terms), weights.shape[1]))
    for block in blocks(len(terms), len(weights), CACHED_ELEMENTS):
        products = tables[0][degrees[block, 0]]
        for table, column in zip(tables[1:], degrees[block].T[1:], strict=True):
            products *= table[column]
        coef[block] = products @ weights
    return coef
