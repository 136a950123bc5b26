"""Pareto fronts: the best design for each objective, and then bounds on all but one that fill the widest gaps."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from skuq._systems import Constraint, Measure, System, as_sum, check_point, check_problem
from skuq._utils._typing import Array
from skuq._utils._validation import check_integer, listing
from skuq._utils._warnings import warn
from skuq.ouu._base import Optimizer
from skuq.ouu._finding import Finding
from skuq.ouu._front import ParetoFront
from skuq.ouu._front_solver import FrontPoint, FrontSolver
from skuq.ouu._journal import Journal
from skuq.ouu._outcome import INFEASIBLE
from skuq.ouu._problem import check_constraints
from skuq.ouu._restatement import lone_probability

_RAREST = 1e-9  # a front does not tell smaller probabilities apart
_LEAST_SCORES = 3.0  # that a front spans in a probability, before it leaves out those over a half
_SAME = 2e-3  # of each objective's range: designs that differ by less are one
_CLEAR_GAIN = 0.15  # of a range; giving up `_SAME` beside a smooth minimum gains twice its root, which is less
_TRIES_PER_POINT = 3  # a front with holes in it sends some searches back to designs that are known
_ROUNDING = 1e-6  # of an objective's size: a smaller range is none


def pareto_front(
    optimizer: Optimizer,
    system: System,
    objectives: Sequence[Measure] | Mapping[str, Measure],
    constraints: Sequence[Constraint] | Constraint = (),
    *,
    n_points: int = 10,
    x0: Any = None,
) -> ParetoFront:
    """Find designs that trade two or three objectives against each other. Ctrl-C gives those found so far.

    All the designs share one surrogate of the model, so each after the first costs few runs. A local optimiser finds
    the first design, and any that the surrogate cannot.

    Parameters
    ----------
    optimizer : optimiser
        Any of `skuq.ouu`. Its `verify` applies to each design, and so does a `max_evaluations`.
    system : System
    objectives : list or dict of 2 or 3 measures
        What to minimise. A dict names them.
    constraints : constraint or list of constraints, default=()
        What every design must meet. A bound on an objective limits the front to the part that is of use.
    n_points : int, default=10
        How many designs to find, with the best for each objective among them. They are spread evenly over the
        objectives' ranges, with a probability measured by its normal score.
    x0 : array-like of shape (k,), or dict, optional
        The start of the first search.

    Returns
    -------
    ParetoFront

    References
    ----------
    K. Miettinen, "Nonlinear multiobjective optimization" (1999), on the epsilon-constraint method.

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq.ouu import EfficientGlobal, Mean, Std, System, pareto_front
    >>> system = System(lambda X: 1 - X[:, 0] + X[:, 0] * X[:, 1], [stats.norm()], {"share": (0.2, 1)})
    >>> pareto_front(EfficientGlobal(), system, [Mean("y"), Std("y")], n_points=3).to_frame().round(2).abs()
       share  Mean('y')  Std('y')
    0    1.0        0.0       1.0
    1    0.6        0.4       0.6
    2    0.2        0.8       0.2
    """
    if not isinstance(optimizer, Optimizer):
        raise TypeError(f"optimizer must be one of skuq.ouu's, such as EfficientGlobal(); got {optimizer!r}.")
    names, measures = _check_objectives(system, objectives)
    n_points = check_integer("n_points", n_points, len(measures))
    start = None if x0 is None else check_point(system, x0, "x0")
    with closing(Journal(system)) as journal:
        solver = FrontSolver(optimizer, system, measures, check_constraints(constraints), journal)
        tracer = _Tracer(solver, measures)
        try:
            tracer.trace(n_points, start)
        except KeyboardInterrupt:
            if not tracer.points:
                raise
            tracer.troubles.insert(0, "Interrupted: these are the designs so far.")

    points = sorted(tracer.points, key=lambda point: point.values[0])
    message = f"Found {len(points)} of {n_points} designs."
    if tracer.troubles:
        message += f" {tracer.troubles[0]}"
    elif len(points) < n_points:
        message += " No others stand apart from them: the objectives may not conflict."
    if tracer.troubles or len(points) < n_points:
        warn(message)
    return ParetoFront(
        x=np.reshape([point.s for point in points], (-1, len(system.bounds))),
        fun=np.reshape([point.values for point in points], (-1, len(names))),
        fun_intervals=np.reshape([point.intervals for point in points], (-1, len(names), 2)),
        parameter_names=system.parameter_names,
        objective_names=names,
        success=not tracer.troubles,
        verified=solver.checks and bool(points),
        message=message,
        n_evaluations=journal.n_evaluations,
        n_gradient_evaluations=journal.n_gradient_evaluations,
        n_check_evaluations=journal.n_check_evaluations,
    )


class _ObjectiveAxis:
    """An objective as a front is spaced along it: by its normal score if it is a probability, and else as it is."""

    def __init__(self, objective: Measure) -> None:
        self.objective = objective
        lone = lone_probability(objective)
        self._weight = 0.0 if lone is None else lone[0]
        self._constant = as_sum(objective).constant

    @property
    def is_probability(self) -> bool:
        """Whether the objective is a multiple of one probability."""
        return bool(self._weight)

    def positions(self, values: Array) -> Array:
        """Return where some designs lie along the axis, (n,), given their objective."""
        if not self.is_probability:
            return values
        probabilities = np.clip((values - self._constant) / self._weight, _RAREST, 1 - _RAREST)
        scores = np.sign(self._weight) * special.ndtri(probabilities)
        return np.minimum(scores, max(scores.min() + _LEAST_SCORES, 0))

    def bound(self, position: float) -> Constraint:
        """Return the constraint that a design lies no farther along the axis."""
        if not self.is_probability:
            return self.objective <= position
        return self.objective <= self._constant + self._weight * special.ndtr(np.sign(self._weight) * position)


class _Tracer:
    """The `points` of a front so far, none of which beats another, and the `troubles` that have cost it any."""

    def __init__(self, solver: FrontSolver, objectives: Sequence[Measure]) -> None:
        self._solver = solver
        self._axes = [_ObjectiveAxis(objective) for objective in objectives]
        self._tried: set[bytes] = set()  # the pairs of designs between which there has been a search
        self.points: list[FrontPoint] = []
        self.troubles: list[str] = []

    def trace(self, n_points: int, x0: Array | None) -> None:
        """Find the ends, and then fill the gaps."""
        for axis in self._axes:
            finding = self._solver.solve(axis.objective, [], x0)
            self._add(finding)
            if not self.points:
                return
        for i in range(len(self._axes)):
            self._improve_end(i)
        # A probability makes a better constraint than objective, as it can be restated as a quantile.
        leader = int(np.argmin([axis.is_probability for axis in self._axes]))
        for _ in range(_TRIES_PER_POINT * n_points):
            if len(self.points) >= n_points or (pair := self._widest_gap()) is None:
                return
            middle = self._positions[pair].mean(axis=0)
            finding = self._solve_within(leader, middle, np.mean([self.points[i].s for i in pair], axis=0))
            if finding.status != INFEASIBLE:  # as the middle of a gap among three objectives may well be
                self._add(finding)

    def _improve_end(self, i: int) -> None:
        """Where many designs are as good in objective i, replace the one that was found by the best in the next."""
        if len(self.points) < 2:
            return
        positions = self._positions
        ranges = np.ptp(positions, axis=0)
        end = int(positions[:, i].argmin())
        j = (i + 1) % len(self._axes)
        limits = positions[end] + _SAME / 2 * ranges
        trial = self._solve_within(j, limits, self.points[end].s, checks=False)
        before, after = self._axes[j].positions(np.array([self.points[end].values[j], trial.iterate.stated_values[0]]))
        if trial.is_success and before - after > _CLEAR_GAIN * ranges[j]:
            self._add(self._solve_within(j, limits, trial.iterate.s))

    def _solve_within(self, leader: int, limits: Array, x0: Array, checks: bool = True) -> Finding:
        """Minimise one objective, with the others at no more than some positions (q,)."""
        bounds = [axis.bound(limits[i]) for i, axis in enumerate(self._axes) if i != leader]
        return self._solver.solve(self._axes[leader].objective, bounds, x0, checks)

    def _add(self, finding: Finding) -> None:
        """Keep a design unless another is as good, and drop any that it is as good as."""
        if not finding.is_success:
            self.troubles.append(f"A search failed. {finding.message}")
            return
        point = self._solver.point(finding)
        if np.isnan(point.values).any():
            self.troubles.append("A design was left out, as the model failed at inputs that matter to it.")
            return
        candidates = [*self.points, point]
        positions = self._positions_of(candidates)
        margins = np.maximum(_SAME * np.ptp(positions, axis=0), _ROUNDING * np.abs(positions).max(axis=0))
        if not np.all(positions[:-1] <= positions[-1] + margins, axis=1).any():
            is_beaten = np.all(positions[-1] <= positions[:-1] + margins, axis=1)
            self.points = [other for other, beaten in zip(self.points, is_beaten, strict=True) if not beaten] + [point]

    def _widest_gap(self) -> list[int] | None:
        """Return the two neighbours that lie farthest apart, of those between which there has been no search."""
        scaled = self._positions / np.maximum(np.ptp(self._positions, axis=0), np.finfo(float).tiny)
        pairs = [list(pair) for pair in combinations(range(len(scaled)), 2)]
        # A middle is as far from every design as its gap is wide, unless a third design lies in between.
        clearances = [cdist(scaled[pair].mean(axis=0)[None], scaled)[0] for pair in pairs]
        for pair, distances in sorted(zip(pairs, clearances, strict=True), key=lambda item: -item[1].min()):
            key = b"".join(self.points[i].s.tobytes() for i in pair)
            if distances.argmin() in pair and key not in self._tried:
                self._tried.add(key)
                return pair
        return None

    @property
    def _positions(self) -> Array:
        return self._positions_of(self.points)

    def _positions_of(self, points: list[FrontPoint]) -> Array:
        """Return where some designs lie along the axes, (n, q)."""
        values = np.array([point.values for point in points])
        return np.column_stack([axis.positions(own) for axis, own in zip(self._axes, values.T, strict=True)])


def _check_objectives(system: System, objectives: Any) -> tuple[tuple[str, ...], list[Measure]]:
    """Return the objectives' names, which are distinct, and the objectives."""
    if not isinstance(objectives, Mapping | Sequence) or len(objectives) not in (2, 3):
        raise ValueError(f"objectives must be a list or a dict of two or three measures; got {objectives!r}.")
    if isinstance(objectives, Mapping):
        check_problem(system, list(objectives.values()))
        if shared := [name for name in objectives if name in system.parameter_names]:
            raise ValueError(f"{listing(shared)} cannot name both an objective and a parameter.")
        return tuple(map(str, objectives)), list(objectives.values())
    check_problem(system, objectives)
    texts = list(map(repr, objectives))
    return tuple(f"{text} ({i})" if texts.count(text) > 1 else text for i, text in enumerate(texts)), list(objectives)
