"""One table of runs on which a stock search can compare orders."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import ParameterGrid

from skuq._fitting import NodeFitter
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import as_generator, check_integer
from skuq.designs import Cubature, Design, GridDesign, SobolSequence, shared_inputs
from skuq.inputs import Inputs, InputsTransformer, as_inputs
from skuq.surrogates._base import Surrogate, make_fitter
from skuq.surrogates._workflow._parts import Workflow
from skuq.surrogates._workflow._steps import are_alike

_DECIMALS = 10  # of a column's range, to which two rules' copies of one node agree


def design_for_search(
    estimator: Any, param_grid: Any, *, n_validation: int = 30, random_state: Seed = 0
) -> tuple[Array, list[tuple[Array, Array]]]:
    """Return the points and the split with which ``GridSearchCV`` can choose a level, a degree or a number of nodes.

    A grid cannot spare a node, so k-fold validation cannot compare grids. Here each candidate is fitted to its own
    nodes, which it takes from one table, and all are scored on the same fresh points.

    Parameters
    ----------
    estimator : surrogate, or pipeline that ends in one
        It, its design or an earlier step must state the inputs.
    param_grid : dict or list of dict
        The candidates, as for ``GridSearchCV``.
    n_validation : int, default=30
        The number of fresh points. They are a scrambled Sobol sample of the inputs.
    random_state : int, Generator or RandomState, default=0
        Their seed.

    Returns
    -------
    X : ndarray of shape (n, d)
        The nodes of all candidates, once each, and then the fresh points. Candidates that can fit any points
        share the largest of their designs. No point occurs twice, so discrete inputs may give fewer fresh ones.
    cv : list of one pair of ndarray
        The rows to train on and the rows to score on.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> from sklearn.model_selection import GridSearchCV
    >>> from skuq import SparseGrid, StochasticCollocation, design_for_search
    >>> estimator = StochasticCollocation([stats.uniform()] * 2, design=SparseGrid())
    >>> levels = {"design__level": [1, 2, 3]}
    >>> X, cv = design_for_search(estimator, levels)
    >>> GridSearchCV(estimator, levels, cv=cv).fit(X, np.exp(X[:, 0] * X[:, 1])).best_params_
    {'design__level': 3}
    """
    check_integer("n_validation", n_validation, 2)  # R² needs two
    candidates = [_candidate(estimator, parameters) for parameters in ParameterGrid(param_grid)]
    if not candidates:
        raise ValueError("param_grid has no candidates.")
    inputs = candidates[0][1]
    if not all(are_alike(inputs, own) for _, own in candidates):
        raise ValueError("The candidates have different inputs, so no one sample can score them all.")
    nodes: list[Array] = []
    scattered: list[Array] = []
    for surrogate, own in candidates:
        fitter = make_fitter(surrogate, own)
        has_nodes = isinstance(fitter, NodeFitter) or _is_on_nodes(getattr(surrogate, "design", None))
        (nodes if has_nodes else scattered).append(fitter.points())
    training = np.vstack([*nodes, *sorted(scattered, key=len)[-1:]])
    # A seed of its own, or a candidate's Sobol design with the same seed would hold these very points.
    seed = int(as_generator(random_state).integers(2**31))
    fresh = SobolSequence(inputs, n_samples=n_validation, random_state=seed).fit().points_
    X, rows = _distinct_rows(np.vstack([training, fresh]))
    return X, [(np.unique(rows[: len(training)]), rows[len(training) :])]


def _is_on_nodes(design: Design | None) -> bool:
    return isinstance(design, GridDesign | Cubature)


def _candidate(estimator: Any, parameters: dict[str, Any]) -> tuple[Surrogate, Inputs]:
    """Return the surrogate that a setting leads to, with the design that it would take from a step, and its inputs."""
    if "design" not in parameters and getattr(estimator, "design", False) is None:
        for name in parameters:
            if name.startswith("design__"):
                raise ValueError(f"To search over {name!r}, give the estimator a design, such as design=SparseGrid().")
    workflow = Workflow.of(clone(estimator).set_params(**clone(parameters, safe=False)))
    surrogate = workflow.final
    if not isinstance(surrogate, Surrogate):
        raise TypeError(f"estimator must be a skuq surrogate, or end in one; got {type(surrogate).__name__}.")
    stated = shared_inputs(surrogate.inputs, getattr(surrogate, "design", None))
    stating = [step for step in workflow.steps if isinstance(step, InputsTransformer) and step.inputs is not None]
    if stated is None and not stating:
        raise ValueError("The inputs are needed to place the points. State them on the estimator or on its design.")
    source = stating[0] if stating else None
    if isinstance(source, Design) and getattr(surrogate, "design", False) is None:
        if stated is not None and _is_on_nodes(source):
            raise ValueError(
                f"{type(surrogate).__name__} states inputs of its own, so it would not take its nodes from the "
                f"{type(source).__name__} step. State the inputs once, on that step."
            )
        surrogate.set_params(design=source)
    return surrogate, as_inputs(stated if source is None else source.inputs)


def _distinct_rows(X: Array) -> tuple[Array, Array]:
    """Return the rows that differ by more than rounding, in order of first appearance, and where each row went."""
    spread = np.ptp(X, axis=0)
    rounded = ((X - X.min(axis=0)) / np.where(spread > 0, spread, 1)).round(_DECIMALS)
    _, first, groups = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
    kept = np.sort(first)
    return X[kept], np.searchsorted(kept, first[groups.ravel()])
