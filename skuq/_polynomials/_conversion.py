"""The same polynomial in other variables and other orthonormal families."""

import numpy as np

from skuq._polynomials._expansion import Expansion
from skuq._polynomials._families import Family
from skuq._polynomials._indices import MultiIndices, encode
from skuq._utils._typing import Array


def re_expand(expansion: Expansion, families: tuple[Family, ...], shift: Array, scale: Array) -> Expansion | None:
    """Write an expansion in x = shift + scale * t, each (d,), in the families of t; None if they end too soon.

    Each old polynomial is a sum of the new ones up to its degree, so the variables are converted one at a time.
    """
    for dim, top in enumerate(expansion.indices.max_degrees.tolist()):
        family = families[dim]
        if top == 0:
            continue
        if family.atoms is None and family.available(top + 1) <= top:
            return None
        nodes, weights = family.atoms or family.gauss(top + 1)
        old = expansion.basis.families[dim].evaluate(shift[dim] + scale[dim] * nodes, top)
        connection = (weights * old.T) @ family.evaluate(nodes, family.available(top))

        indices = expansion.indices
        is_in_dim = indices.dims == dim
        degrees = (indices.degrees * is_in_dim).sum(axis=1)
        terms, new_degrees = np.nonzero(degrees[:, None] >= np.arange(connection.shape[1]))
        codes = np.column_stack([np.where(is_in_dim, 0, indices.codes)[terms], encode(dim, new_degrees)])
        coef = expansion.coef[terms] * connection[degrees[terms], new_degrees, None]
        expansion = Expansion.from_terms(expansion.basis.families, MultiIndices.from_codes(codes, len(families)), coef)
    return Expansion.from_terms(families, expansion.indices, expansion.coef)
