"""The points of a global search that no process chooses: the first design, and checks for a peak that it missed."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from skuq._systems import Analysis, joint_at, run_model
from skuq._utils._typing import Array
from skuq.epistemic._boxes import corners, from_unit, hull, into_nearest_cell, to_unit
from skuq.epistemic._evaluations import Evaluations

FEW_PARAMETERS = 3  # up to this many, every corner is analysed

_LEAST_INITIAL = 3  # fewer points show no curvature
_MOST_OPTIMISED = 64  # a larger Latin hypercube takes long to optimise, and gains little by it
_MARGIN = 0.05  # keeps the first design off the faces, which the corners and the candidates see to
_FILLERS_PER_PARAMETER = 4  # further space-filling points, for measures that are not monotonic
_N_FILLER_TRIALS = 64  # random points, of which the one furthest from all known points is the filler
_SCREENED_PER_PARAMETER = 12  # single runs, at least; more if half an analysis costs more than that
# Normal scores of the random inputs in a single run. Off their center, a run answers to a change of spread as well as
# to one of level, and with unequal scores two inputs do not cancel.
_SCREENING_SCORES = (1.0, -0.6, 0.8)
_NEGLIGIBLE = 1e-3  # of an output's range; a smaller breach of monotonicity raises no suspicion
_ROUNDING = 1e-12  # of an output's size, so that a constant one raises none either


class Explorer:
    """Chooses points in some cells (c, k, 2) for their position alone."""

    def __init__(self, evaluations: Evaluations, cells: Array, rng: np.random.Generator) -> None:
        self._evaluations = evaluations
        self._cells = cells
        self._hull = hull(cells)
        self._n_parameters = cells.shape[1]
        self._rng = rng
        self._n_fillers = 0
        self._suspects: list[Array] | None = None  # those not yet analysed; None until the cells have been screened
        self._had_suspects = False

    def initial_design(self, n_initial: int) -> Array:
        """Return a Latin hypercube of `n_initial` points, after the corners if they are few."""
        n_points = max(n_initial, _LEAST_INITIAL)
        is_small = n_points <= _MOST_OPTIMISED
        engine = qmc.LatinHypercube(self._n_parameters, optimization="random-cd" if is_small else None, rng=self._rng)
        return self._with_corners(_MARGIN + (1 - 2 * _MARGIN) * engine.random(n_points))

    def next_point(self, looks_simple: bool) -> Array | None:
        """Return a point (k,) that screening has picked out, or else one in the widest gap, or None to stop.

        No gap is filled if the measures look simple and screening found nothing to the contrary.
        """
        if self._suspects is None:
            self._suspects = list(self._screen())
            self._had_suspects = bool(self._suspects)
        if self._suspects:
            return self._suspects.pop()
        if looks_simple and not self._had_suspects:
            return None
        if self._n_fillers >= _FILLERS_PER_PARAMETER * self._n_parameters:
            return None
        self._n_fillers += 1
        trials = self._in_cells(self._rng.random((_N_FILLER_TRIALS, self._n_parameters)))
        distances = cdist(to_unit(trials, self._hull), to_unit(self._evaluations.points, self._hull))
        return trials[distances.min(axis=1).argmax()]

    def _screen(self) -> Array:
        """Return the points (n, k) that single runs pick out, if a run is cheaper than an analysis."""
        runs_per_point = self._evaluations.runs_per_point
        if runs_per_point <= 1:
            return np.empty((0, self._n_parameters))
        n_points = max(_SCREENED_PER_PARAMETER * self._n_parameters, runs_per_point // 2)
        points = self._with_corners(qmc.Halton(self._n_parameters, rng=self._rng).random(n_points))
        self._evaluations.check_budget(len(points))
        return _suspects(self._evaluations.analysis, points)

    def _with_corners(self, unit_points: Array) -> Array:
        return self._in_cells(np.vstack([corners(self._n_parameters, most=2**FEW_PARAMETERS), unit_points]))

    def _in_cells(self, unit_points: Array) -> Array:
        """Map points of the unit cube to the hull, and out of any gap in the evidence."""
        return into_nearest_cell(from_unit(unit_points, self._hull), self._cells)


def _suspects(analysis: Analysis, points: Array) -> Array:
    """Run the model once at each of some parameters (n, k). Return those where an output is least monotonic."""
    system = analysis.system
    scores = np.resize(_SCREENING_SCORES, (1, len(system.input_names)))
    X = np.vstack([joint_at(system, point).from_normal(scores) for point in points])
    rows: set[int] = set()
    for y in run_model(system, points, X, analysis.outputs).T:
        rows.update(_suspect_rows(points, y))
    return points[sorted(rows)]


def _suspect_rows(points: Array, y: Array) -> list[int]:
    """Return no row if y (n,) is monotonic in the points (n, k), and else its extremes and its worst breach."""
    if not np.isfinite(y).all():
        return [int(np.isfinite(y).argmin())]  # an analysis there says what has failed
    slopes = np.linalg.lstsq(points - points.mean(axis=0), y - y.mean())[0]
    rising = points * np.where(slopes < 0, -1, 1)  # each parameter turned so that the trend rises with it
    # By how much point i is higher than point j, where j lies uphill of i in every parameter.
    is_uphill = (rising[:, None] <= rising).all(axis=2)
    breaches = np.where(is_uphill, y[:, None] - y, 0)
    if breaches.max() <= _NEGLIGIBLE * np.ptp(y) + _ROUNDING * np.abs(y).max():
        return []
    worst_pair = divmod(int(breaches.argmax()), len(y))
    return [*worst_pair, int(y.argmin()), int(y.argmax())]
