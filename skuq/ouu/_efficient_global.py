"""Global optimisation on one surrogate of the parameters and the random inputs together."""

from collections.abc import Sequence
from typing import Any

from skuq._systems import Measure, System, SystemEmulator, outputs_of
from skuq._utils._typing import Seed
from skuq._utils._validation import as_seed, check_integer
from skuq.ouu._base import Optimizer
from skuq.ouu._campaign import SearchStrategy
from skuq.ouu._global_search import EmulatorSearch
from skuq.surrogates import Kriging

_BASE_BUDGET = 100  # runs, by default
_BUDGET_PER_ARGUMENT = 25
_LEAST_BUDGET = 10
_TOL = 1e-4  # of the descents on the surrogate, as for the local optimisers


class EfficientGlobal(Optimizer):
    """A search of the whole range on one surrogate, which is refined only where the optimum is in doubt.

    The surrogate's variables are the model's own arguments, so a parameter that only sets a distribution adds none.
    Each batch of runs goes partly to the measures that shape the best design so far, and partly to designs that may
    yet beat it. It needs no gradients, and suits smooth models of up to about fifteen arguments.

    Parameters
    ----------
    surrogate : skuq surrogate, optional
        An unfitted estimator that takes runs at any points. The default is ``Kriging()``.
    max_evaluations : int, optional
        The most runs of the search. The default is 100, and 25 for each of the model's arguments.
    batch_size : int, default=4
        The runs in each round after the first, which a simulator can make in parallel.
    random_state : int, Generator or RandomState, default=0
        The seed of the first runs, and of the designs that are compared.
    verify : bool or int, default=True
        Whether to check the design on new runs of the model, and to correct it if it fails. A number is the most
        runs for one check.

    References
    ----------
    D. R. Jones, M. Schonlau and W. J. Welch, "Efficient global optimization of expensive black-box functions" (1998).

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> from skuq.ouu import EfficientGlobal, Mean, System
    >>> system = System(
    ...     lambda X: np.cos(3 * X[:, 0]) - X[:, 0] / 10,
    ...     lambda p: {"x": stats.norm(p["x"], 0.1)},
    ...     {"x": (0, 6)},
    ...     inserted_only=["x"],
    ... )
    >>> result = EfficientGlobal().minimize(system, Mean("y"), x0=[1])
    >>> result.x.round(2), result.verified  # the last of three valleys
    (array([5.25]), True)
    """

    def __init__(
        self,
        surrogate: Any = None,
        *,
        max_evaluations: int | None = None,
        batch_size: int = 4,
        random_state: Seed = 0,
        verify: bool | int = True,
    ) -> None:
        self.surrogate = surrogate
        self.max_evaluations = max_evaluations
        self.batch_size = batch_size
        self.random_state = random_state
        self.verify = verify

    def _strategy(self, system: System, measures: Sequence[Measure]) -> SearchStrategy:
        return as_strategy(self._search(system, measures))

    def _search(self, system: System, measures: Sequence[Measure]) -> EmulatorSearch:
        outputs = outputs_of(measures)
        if not outputs:
            raise ValueError("No measure involves the model, so there is nothing to learn. Use Sequential(None).")
        emulator = SystemEmulator(system, outputs, Kriging() if self.surrogate is None else self.surrogate)
        if self.surrogate is not None:
            emulator.check_surrogate()
        emulator.budget = _BASE_BUDGET + _BUDGET_PER_ARGUMENT * emulator.n_arguments
        if self.max_evaluations is not None:
            emulator.budget = check_integer("max_evaluations", self.max_evaluations, _LEAST_BUDGET)
        return EmulatorSearch(emulator, check_integer("batch_size", self.batch_size, 1), as_seed(self.random_state))


def as_strategy(search: EmulatorSearch) -> SearchStrategy:
    """Return a global search in the form that every optimiser has."""
    return SearchStrategy(search.make_analysis, search.solve, _TOL, promises_best=True)
