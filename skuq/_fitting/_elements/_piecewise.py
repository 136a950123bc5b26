"""A global expansion with local ones laid over it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skuq._fitting._elements._box import Box
from skuq._fitting._transforms import Link
from skuq._normal_space import squared_distances
from skuq._polynomials import Expansion
from skuq._utils._typing import Array
from skuq.inputs import Joint
from skuq.statistics import Representation

GLOBAL = -1  # the owner of a point that lies in no element

_STEP = 1e-4  # in a normal variable; a map between standard variables may be tabulated, and a shorter step be rough
# How many points to tune an evaluator for, where the caller cannot know: in a sample of the tail, and in a search.
_SAMPLE_POINTS = 2**16
_SEARCH_POINTS = 2**12


@dataclass(frozen=True, eq=False)
class Background:
    """The global expansion as a function of normal points. With a `joint`, it is written in that one's variables."""

    expansion: Expansion
    joint: Joint | None = None

    @property
    def n_outputs(self) -> int:
        """The number of outputs."""
        return self.expansion.n_outputs

    def select(self, outputs: slice) -> "Background":
        """Keep some of the outputs."""
        return replace(self, expansion=self.expansion.select(outputs))

    def evaluator(self, n_points: int) -> Callable[[Array], Array]:
        """Return a function from normal points (n, d) to values (n, m)."""
        evaluate = self.expansion.evaluator(n_points)
        return lambda U: evaluate(self._standard(U))

    def gradient(self, points: Array) -> Array:
        """Return the gradients, (n, m, d). Each standard variable depends on its own normal one alone."""
        gradients = self.expansion.gradient(self._standard(points))
        if self.joint is None:
            return gradients
        slopes = (self._standard(points + _STEP) - self._standard(points - _STEP)) / (2 * _STEP)
        return gradients * slopes[:, None]

    def _standard(self, U: Array) -> Array:
        return U if self.joint is None else self.joint.standard_from_normal(U)


@dataclass(frozen=True, eq=False)
class LinkedBackground:
    """One output, whose `scores` under a link have a global expansion."""

    scores: Background
    link: Link

    def evaluator(self, n_points: int) -> Callable[[Array], Array]:
        """Return a function from normal points (n, d) to values (n, 1)."""
        evaluate = self.scores.evaluator(n_points)
        return lambda U: self.link.to_values(evaluate(U))

    def gradient(self, points: Array) -> Array:
        """Return the gradients, (n, 1, d)."""
        slopes = self.link.slope(self.scores.evaluator(len(points))(points))
        return slopes[..., None] * self.scores.gradient(points)


@dataclass(frozen=True, eq=False)
class LocalModel:
    """A Legendre expansion of a link's scores, in a box's coordinates.

    Most of a box's probability lies well below the quantile, with few of its runs, so one stray lobe of a high degree
    could outweigh the whole tail. `guard` is a quadratic above every run: where it is below the score `level`, it is
    a bound.
    """

    expansion: Expansion
    link: Link
    guard: Expansion | None = None
    level: float = 0.0

    def function(self, n_points: int) -> Callable[[Array], Array]:
        """Return a function from local points (n, d) to values (n,)."""
        scores = self.expansion.evaluator(n_points)

        def evaluate(points: Array) -> Array:
            return self.link.to_values(np.minimum(scores(points)[:, 0], self._bound(points)))

        return evaluate

    def gradient(self, points: Array) -> Array:
        """Return the gradients in the local coordinates, (n, d)."""
        scores = self.expansion.evaluate(points)[:, 0]
        slopes = self.expansion.gradient(points)[:, 0]
        bound = self._bound(points)
        is_bounded = bound < scores
        if self.guard is not None and is_bounded.any():
            slopes[is_bounded] = self.guard.gradient(points[is_bounded])[:, 0]
        return slopes * self.link.slope(np.minimum(scores, bound))[:, None]

    def _bound(self, points: Array) -> Array:
        """Return the highest score that is allowed at each local point, (n,)."""
        if self.guard is None:
            return np.full(len(points), np.inf)
        bound = self.guard.evaluate(points)[:, 0]
        return np.where(bound < self.level, bound, np.inf)


@dataclass(frozen=True, eq=False, repr=False)
class Element:
    """A box around a design point, with a local model, or None where the global expansion has proved better."""

    box: Box
    anchor: Array  # the design point, (d,)
    local: LocalModel | None
    n_runs: int
    error: float  # the root mean square error near the quantile

    @property
    def centre(self) -> Array:
        """The box's centre in normal space, (d,)."""
        return self.box.axes @ self.box.middle

    @property
    def axes(self) -> Array:
        """The box's axes as columns, (d, d)."""
        return self.box.axes

    @property
    def half_widths(self) -> Array:
        """Half of the box's length along each axis, (d,)."""
        return self.box.half_widths

    @property
    def degrees(self) -> Array | None:
        """The local expansion's highest degree along each axis, (d,)."""
        return None if self.local is None else self.local.expansion.indices.max_degrees

    def __repr__(self) -> str:
        return (
            f"Element(centre={self.centre.round(2).tolist()}, half_widths={self.half_widths.round(2).tolist()}, "
            f"degrees={None if self.degrees is None else self.degrees.tolist()}, n_runs={self.n_runs}, "
            f"error={self.error:.2g})"
        )


class Piece(NamedTuple):
    """One smooth part of a surrogate: functions from normal points (n, d) to values (n,) and gradients (n, d)."""

    values: Callable[[Array], Array]
    gradients: Callable[[Array], Array]


def owners(boxes: list[Box], anchors: list[Array], U: Array, stretch: float = 1.0) -> Array:
    """Return the box that each point belongs to, or `GLOBAL`. In an overlap, the nearest design point wins."""
    if not boxes:
        return np.full(len(U), GLOBAL)
    inside = np.column_stack([box.contains(U, stretch) for box in boxes])
    nearest = np.where(inside, squared_distances(U, np.array(anchors)), np.inf).argmin(axis=1)
    return np.where(inside.any(axis=1), nearest, GLOBAL)


@dataclass(frozen=True, eq=False)
class Piecewise:
    """One output: the elements' expansions in their boxes, and elsewhere the global one, held below `ceiling`."""

    background: Background | LinkedBackground
    elements: tuple[Element, ...] = ()
    ceiling: float = np.inf

    def owners(self, U: Array) -> Array:
        """Return the element that each point (n, d) belongs to, or `GLOBAL`."""
        boxes = [element.box for element in self.elements]
        anchors = [element.anchor for element in self.elements]
        return owners(boxes, anchors, U)

    def function(self, n_points: int = _SAMPLE_POINTS) -> Callable[[Array], Array]:
        """Return a function from normal points (n, d) to values (n,)."""
        background = self.background.evaluator(n_points)
        local_functions = {
            i: self.piece(i, n_points).values for i, element in enumerate(self.elements) if element.local is not None
        }

        def evaluate(U: Array) -> Array:
            owner = self.owners(U)
            values = np.empty(len(U))
            rows = ~np.isin(owner, list(local_functions))
            if rows.any():
                # Within an element the global expansion has been validated, so it needs no ceiling.
                ceilings = np.where(owner[rows] == GLOBAL, self.ceiling, np.inf)
                values[rows] = np.minimum(background(U[rows])[:, 0], ceilings)
            for i, function in local_functions.items():
                rows = owner == i
                if rows.any():
                    values[rows] = function(U[rows])
            return values

        return evaluate

    def gradient(self, U: Array) -> Array:
        """Return the gradients, (n, d)."""
        owner = self.owners(U)
        background = self.piece(GLOBAL, len(U))
        gradients = background.gradients(U)
        is_capped = (owner == GLOBAL) & (background.values(U) > self.ceiling)
        gradients[is_capped] = 0
        for i in np.unique(owner[owner != GLOBAL]):
            gradients[owner == i] = self.piece(i).gradients(U[owner == i])
        return gradients

    def piece(self, i: int, n_points: int = _SEARCH_POINTS) -> Piece:
        """Return the model that holds in element i, or the global expansion for `GLOBAL`, with no ceiling."""
        local = None if i == GLOBAL else self.elements[i].local
        if local is None:
            background = self.background.evaluator(n_points)
            return Piece(lambda U: background(U)[:, 0], lambda U: self.background.gradient(U)[:, 0])
        box = self.elements[i].box
        function = local.function(n_points)
        return Piece(
            lambda U: function(box.to_local(U)),
            lambda U: local.gradient(box.to_local(U)) / box.half_widths @ box.axes.T,
        )


@dataclass(frozen=True, eq=False)
class MultiElement:
    """All the outputs: the one at `position` is `sign` times `refined`, and the others are global expansions."""

    refined: Piecewise
    sign: float
    position: int = 0
    others: Background | None = None

    @property
    def n_outputs(self) -> int:
        """The number of outputs."""
        return 1 if self.others is None else 1 + self.others.n_outputs

    def select(self, outputs: slice) -> Representation:
        """Keep a run of consecutive outputs."""
        start, stop, _ = outputs.indices(self.n_outputs)
        # Among the others, an output that follows the refined one stands one place earlier.
        kept = slice(start - (start > self.position), stop - (stop > self.position))
        others = None
        if self.others is not None and kept.start < kept.stop:
            others = self.others.select(kept)
        if others is not None and not start <= self.position < stop:
            return others
        return replace(self, position=self.position - start, others=others)

    def evaluator(self, n_points: int) -> Callable[[Array], Array]:
        """Return a function from normal points (n, d) to values (n, m)."""
        refined = self.refined.function(n_points)
        if self.others is None:
            return lambda U: self.sign * refined(U)[:, None]
        others = self.others.evaluator(n_points)
        return lambda U: np.insert(others(U), self.position, self.sign * refined(U), axis=1)

    def gradient(self, points: Array) -> Array:
        """Return the gradients, (n, m, d)."""
        refined = self.sign * self.refined.gradient(points)
        if self.others is None:
            return refined[:, None]
        return np.insert(self.others.gradient(points), self.position, refined, axis=1)
