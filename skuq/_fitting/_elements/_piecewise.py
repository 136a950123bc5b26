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

_STEP = 1e-4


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
        slopes = (self._standard(points + _STEP) - self._standard(points - _STEP)) / (2 * _STEP)
        return self.expansion.gradient(self._standard(points)) * (1 if self.joint is None else slopes[:, None])

    def _standard(self, U: Array) -> Array:
        return U if self.joint is None else self.joint.standard_from_normal(U)


@dataclass(frozen=True, eq=False)
class Local:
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
        kernel = self.expansion.evaluator(n_points)
        return lambda points: self.link.to_values(np.minimum(kernel(points)[:, 0], self._bound(points)))

    def gradient(self, points: Array) -> Array:
        """Return the gradients, (n, d)."""
        scores, bound = self.expansion.evaluate(points)[:, 0], self._bound(points)
        slopes = self.expansion.gradient(points)[:, 0]
        if self.guard is not None and (rows := bound < scores).any():
            slopes[rows] = self.guard.gradient(points[rows])[:, 0]
        return slopes * self.link.slope(np.minimum(scores, bound))[:, None]

    def _bound(self, points: Array) -> Array:
        bound = np.full(len(points), np.inf) if self.guard is None else self.guard.evaluate(points)[:, 0]
        return np.where(bound < self.level, bound, np.inf)


@dataclass(frozen=True, eq=False, repr=False)
class Element:
    """A box around a design point, with a local model, or None where the global expansion has proved better."""

    box: Box
    anchor: Array  # the design point, (d,)
    local: Local | None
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
    """Return the box that each point belongs to, or -1. Where boxes overlap, the nearest design point wins."""
    if not boxes:
        return np.full(len(U), -1)
    inside = np.column_stack([box.contains(U, stretch) for box in boxes])
    nearest = np.where(inside, squared_distances(U, np.array(anchors)), np.inf).argmin(axis=1)
    return np.where(inside.any(axis=1), nearest, -1)


@dataclass(frozen=True, eq=False)
class Piecewise:
    """One output: the elements' expansions in their boxes, and elsewhere the global one, held below `ceiling`."""

    background: Background
    elements: tuple[Element, ...] = ()
    ceiling: float = np.inf

    def owners(self, U: Array) -> Array:
        """Return the element that each point belongs to, or -1."""
        return owners([e.box for e in self.elements], [e.anchor for e in self.elements], U)

    def function(self, n_points: int = 2**16) -> Callable[[Array], Array]:
        """Return a function from normal points (n, d) to values (n,)."""
        background = self.background.evaluator(n_points)
        kernels = {i: self.piece(i, n_points).values for i, e in enumerate(self.elements) if e.local is not None}

        def evaluate(U: Array) -> Array:
            owner, values = self.owners(U), np.empty(len(U))
            if (rows := ~np.isin(owner, list(kernels))).any():
                values[rows] = np.minimum(background(U[rows])[:, 0], np.where(owner[rows] < 0, self.ceiling, np.inf))
            for i, kernel in kernels.items():
                if (rows := owner == i).any():
                    values[rows] = kernel(U[rows])
            return values

        return evaluate

    def gradient(self, U: Array) -> Array:
        """Return the gradients, (n, d)."""
        owner, gradients = self.owners(U), self.background.gradient(U)[:, 0]
        gradients[(owner < 0) & (self.background.evaluator(len(U))(U)[:, 0] > self.ceiling)] = 0
        for i in np.unique(owner[owner >= 0]):
            gradients[owner == i] = self.piece(i).gradients(U[owner == i])
        return gradients

    def piece(self, i: int, n_points: int = 2**12) -> Piece:
        """Return the model that holds in element i, or the global expansion for -1."""
        if i < 0 or (local := self.elements[i].local) is None:
            background = self.background.evaluator(n_points)
            return Piece(lambda U: background(U)[:, 0], lambda U: self.background.gradient(U)[:, 0])
        box, function = self.elements[i].box, local.function(n_points)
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
        kept = slice(start - (start > self.position), stop - (stop > self.position))
        others = self.others.select(kept) if self.others is not None and kept.start < kept.stop else None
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
