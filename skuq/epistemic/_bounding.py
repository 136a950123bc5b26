"""What interval and evidence analysis share: the extremes of some measures over each of some cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from skuq._systems import Analysis, Measure, System, check_problem, make_analysis
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import as_qmc_generator, check_between, check_integer, check_option
from skuq._utils._warnings import warn
from skuq.epistemic._accuracy import warn_of_doubts
from skuq.epistemic._descent import Descent, direct_search, local_search
from skuq.epistemic._ego import GlobalSearch
from skuq.epistemic._evaluations import Landscape, OutOfRuns, hull


@dataclass(frozen=True, eq=False)
class Extremes:
    """The least and greatest values (c, q, 2) of q measures in c cells, and their points (c, q, 2, k)."""

    values: Array
    points: Array
    converged: bool
    landscape: Landscape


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

    def _extremes(self, system: System, measures: Sequence[Measure], cells: Array) -> Extremes:
        """Search cells (c, k, 2). Every bound is a value that was met in its cell, by the search of any cell."""
        check_option("optimizer", self.optimizer, ("ego", "direct", "local"))
        tol = check_between("tol", self.tol, 1e-12, 0.1)
        for name in ("n_initial", "max_iter", "max_evaluations"):
            if getattr(self, name) is not None:
                check_integer(name, getattr(self, name), 1)
        rng = as_qmc_generator(self.random_state)
        landscape = Landscape(self._analysis(system, measures, hull(cells)), self.max_evaluations)
        try:
            search = self._search(Descent(landscape, tol), cells, rng)
            n_open = sum(not search(cell) for cell in cells)
            where = f" in {n_open:,} of {len(cells):,} cells" if len(cells) > 1 else ""
            fault = f"had not converged{where} at its limit of iterations (see max_iter)" if n_open else ""
        except OutOfRuns:
            fault = f"stopped at max_evaluations={self.max_evaluations}"
        if fault:
            warn(f"The search {fault}, so the bounds may be too narrow.")

        values = np.tile([-np.inf, np.inf], (len(cells), len(measures), 1))  # all that is known of an unvisited cell
        points = np.full((*values.shape, cells.shape[1]), np.nan)
        for i, cell in enumerate(cells):
            if len(rows := landscape.inside(cell)):
                best = np.reshape([landscape.best(rows, goal) for goal in landscape.goals], (-1, 2))
                values[i], points[i] = np.take_along_axis(landscape.values, best.T, 0).T, landscape.points[best]
        everywhere = np.arange(len(landscape.points))
        ends = [(landscape.points[landscape.best(everywhere, goal)], measures[goal[0]]) for goal in landscape.goals]
        warn_of_doubts(landscape.analysis, ends)
        return Extremes(values, points, not fault, landscape)

    def _analysis(self, system: System, measures: Sequence[Measure], box: Array) -> Analysis:
        box = np.where(box[:, :1] < box[:, 1:], box, system.bounds)
        analysis = make_analysis(system, measures, self.surrogate, self.expansion, box)
        analysis.is_quiet = True  # a doubt matters only at a bound
        return analysis

    def _search(self, descent: Descent, cells: Array, rng: np.random.Generator) -> Callable[[Array], bool]:
        """Return a function that searches one cell, and says whether it converged."""
        analysis = descent.landscape.analysis
        k, q = cells.shape[1], len(analysis.measures)
        if self.optimizer == "local":
            return partial(local_search, descent)
        if self.optimizer == "direct":
            return partial(direct_search, descent, n_points=self.max_iter or 200 * k)
        # The cheaper a point is, the more are worth having: it costs no run, one run, or a whole expansion.
        is_nested = analysis.expanded and analysis.system.input_names
        ego = GlobalSearch(descent, cells, rng)
        ego.start(self.n_initial or (32 * k if self.expansion == "combined" else 2 * k - 1 if is_nested else 10 * k))
        return partial(ego.search, max_iter=self.max_iter or 100 + 50 * (k + q))


def as_measures(system: Any, measures: Any) -> tuple[list[Measure], bool]:
    """Check a system and one or more measures. Return those in a list, and whether they came in one."""
    several = isinstance(measures, Sequence) and not isinstance(measures, str)
    listed = list(measures) if several else [measures]
    if not listed:
        raise ValueError("At least one measure is needed, such as Mean('y'); got an empty list.")
    check_problem(system, listed)
    return listed, several
