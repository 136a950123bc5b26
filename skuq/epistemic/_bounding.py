"""What interval and evidence analysis share: the extremes of some measures over each of some cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from skuq._systems import Analysis, Measure, ParametricModel, check_problem, make_analysis
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import as_qmc_generator, check_between, check_integer, check_option
from skuq._utils._warnings import warn
from skuq.epistemic._accuracy import warn_of_doubts
from skuq.epistemic._boxes import has_width, hull
from skuq.epistemic._descent import Descent, local_search
from skuq.epistemic._direct import direct_search
from skuq.epistemic._ego import GlobalSearch
from skuq.epistemic._evaluations import Evaluations, OutOfRuns

_TOL_RANGE = (1e-12, 0.1)  # from what rounding allows to one digit
_DIRECT_POINTS = 200  # for each parameter and bound; enough to trisect every parameter a few times
# The default limit of "ego" is meant to stop only a search that would never end.
_BASE_ROUNDS = 100
_FURTHER_ROUNDS = 50  # for each parameter and each measure
# The cheaper a point is, the more are worth having in the first design. These are for each parameter.
_INITIAL_IF_FREE = 32
_INITIAL_IF_ONE_RUN = 10
_INITIAL_IF_EXPANSION = 2


@dataclass(frozen=True, eq=False)
class Extremes:
    """The least and greatest values (c, q, 2) of q measures in c cells, and their points (c, q, 2, k)."""

    values: Array
    points: Array
    converged: bool
    evaluations: Evaluations


class Bounder(BaseEstimator):
    """An analysis that searches cells. It keeps nothing from one problem to the next."""

    surrogate: Any
    optimizer: str
    expansion: str
    tol: float
    n_initial: int | None
    max_iter: int | None
    max_evaluations: int | None
    random_state: Seed

    def _extremes(self, system: ParametricModel, measures: Sequence[Measure], cells: Array) -> Extremes:
        """Search cells (c, k, 2). Every bound is a value that was met in its cell, by the search of any cell."""
        check_option("optimizer", self.optimizer, ("ego", "direct", "local"))
        tol = check_between("tol", self.tol, *_TOL_RANGE)
        for name in ("n_initial", "max_iter", "max_evaluations"):
            if getattr(self, name) is not None:
                check_integer(name, getattr(self, name), 1)
        rng = as_qmc_generator(self.random_state)
        evaluations = Evaluations(self._analysis(system, measures, hull(cells)), self.max_evaluations)
        converged = self._search_all(Descent(evaluations, tol), cells, rng)
        values, points = _best_in_cells(evaluations, cells)

        all_rows = np.arange(len(evaluations))
        ends = [(evaluations.points[evaluations.best(all_rows, g)], measures[g.measure]) for g in evaluations.goals]
        warn_of_doubts(evaluations.analysis, ends)
        return Extremes(values, points, converged, evaluations)

    def _analysis(self, system: ParametricModel, measures: Sequence[Measure], box: Array) -> Analysis:
        # A combined expansion needs some width in every parameter, so one that has none keeps the system's bounds.
        box = np.where(has_width(box)[:, None], box, system.bounds)
        analysis = make_analysis(system, measures, self.surrogate, self.expansion, box)
        analysis.is_quiet = True  # a doubt matters only at a bound
        return analysis

    def _search_all(self, descent: Descent, cells: Array, rng: np.random.Generator) -> bool:
        """Search each cell in turn. Say whether all searches converged, and warn if not."""
        try:
            search = self._cell_search(descent, cells, rng)
            n_open = sum(not search(cell) for cell in cells)
        except OutOfRuns:
            fault = f"stopped at max_evaluations={self.max_evaluations}"
        else:
            if not n_open:
                return True
            where = f" in {n_open:,} of {len(cells):,} cells" if len(cells) > 1 else ""
            fault = f"had not converged{where} at its limit of iterations (see max_iter)"
        warn(f"The search {fault}, so the bounds may be too narrow.")
        return False

    def _cell_search(self, descent: Descent, cells: Array, rng: np.random.Generator) -> Callable[[Array], bool]:
        """Return a function that searches one cell, and says whether it converged."""
        analysis = descent.evaluations.analysis
        n_parameters = cells.shape[1]
        if self.optimizer == "local":
            return partial(local_search, descent)
        if self.optimizer == "direct":
            return partial(direct_search, descent, n_points=self.max_iter or _DIRECT_POINTS * n_parameters)
        n_initial = self.n_initial or self._default_n_initial(analysis, n_parameters)
        max_iter = self.max_iter or _BASE_ROUNDS + _FURTHER_ROUNDS * (n_parameters + len(analysis.measures))
        return partial(GlobalSearch(descent, cells, n_initial, rng).search, max_iter=max_iter)

    def _default_n_initial(self, analysis: Analysis, n_parameters: int) -> int:
        if self.expansion == "combined":
            return _INITIAL_IF_FREE * n_parameters
        if analysis.expanded and analysis.system.input_names:
            return _INITIAL_IF_EXPANSION * n_parameters - 1
        return _INITIAL_IF_ONE_RUN * n_parameters


def _best_in_cells(evaluations: Evaluations, cells: Array) -> tuple[Array, Array]:
    """Return the least and greatest values (c, q, 2) met in each cell, and their points (c, q, 2, k)."""
    n_cells, n_parameters = cells.shape[:2]
    n_measures = len(evaluations.analysis.measures)
    values = np.tile([-np.inf, np.inf], (n_cells, n_measures, 1))  # all that is known of an unvisited cell
    points = np.full((n_cells, n_measures, 2, n_parameters), np.nan)
    for i, cell in enumerate(cells):
        if len(evaluations.rows_in(cell)):
            rows = np.reshape(evaluations.best_rows(cell), (n_measures, 2))
            values[i] = evaluations.values[rows, np.arange(n_measures)[:, None]]
            points[i] = evaluations.points[rows]
    return values, points


def as_measures(system: Any, measures: Any) -> tuple[list[Measure], bool]:
    """Check a system and one or more measures. Return those in a list, and whether they came in one."""
    several = isinstance(measures, Sequence) and not isinstance(measures, str)
    listed = list(measures) if several else [measures]
    if not listed:
        raise ValueError("At least one measure is needed, such as Mean('y'); got an empty list.")
    check_problem(system, listed)
    return listed, several
