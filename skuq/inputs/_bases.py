"""Choose the variable in which each input's polynomials are written."""

from collections.abc import Mapping
from typing import Any

from skuq._utils._validation import check_option, listing
from skuq.inputs._univariate._categorical import Factor
from skuq.inputs._univariate._marginal import Marginal


def requested_bases(basis: str | Mapping[Any, str], names: tuple[str, ...]) -> list[str]:
    """Spread the `basis` option, which may be a dict by name or position, into one request for each input."""
    if isinstance(basis, Mapping):
        unknown = [key for key in basis if key not in names and key not in range(len(names))]
        if unknown:
            raise ValueError(f"basis names {listing(unknown)}, but the inputs are {listing(names)}.")
        requests = [basis.get(name, basis.get(i, "auto")) for i, name in enumerate(names)]
    else:
        requests = [basis] * len(names)
    for request in requests:
        check_option("basis", request, ("auto", "native", "normal", "uniform"))
    return requests


def choose_basis(marginal: Marginal, request: str, is_correlated: bool) -> str:
    """Return "native", "normal" or "uniform". Errors are worded to follow the input's name."""
    if marginal.kind == "fixed":
        return "native"
    if isinstance(marginal, Factor):
        if is_correlated:
            raise ValueError("it is categorical, so its levels have no order in which to be correlated")
        return "native"
    if is_correlated:  # the copula is undone in normal scores
        asks_for_scores = request == "normal" or (request == "native" and marginal.kind == "normal")
        if not (request == "auto" or asks_for_scores):
            raise ValueError(f"it is correlated, so its basis must be 'auto' or 'normal'; got {request!r}")
        return "normal"
    if request == "auto":
        return "native" if marginal.has_complete_polynomials else "normal"
    if request == "native":
        _ = marginal.placement  # fails now, rather than in a fit, if the variance is infinite
    return request
