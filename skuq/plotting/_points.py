"""Where the model is run: a design's points, and the boxes of a multi-element surrogate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from skuq._utils._typing import Array
from skuq.designs import Design
from skuq.plotting._base import Display, chosen_columns, chosen_output, plain, require

_ACROSS_THE_TOP = {"loc": "upper center", "ncols": 3, "columnspacing": 0.8, "handlelength": 1.2, "handletextpad": 0.4}


@dataclass(eq=False, repr=False)
class DesignDisplay(Display):
    """A design's points in the plane of two inputs, with areas that grow with their weights.

    Parameters
    ----------
    points : ndarray of shape (n, 2) or (n, 1)
        With one input, the weights are drawn on the vertical axis.
    weights : ndarray of shape (n,)
    names : list of str

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq import SparseGrid
    >>> from skuq.plotting import DesignDisplay
    >>> DesignDisplay.from_estimator(SparseGrid([stats.uniform()] * 2, level=3, rule="clenshaw_curtis")).points.shape
    (29, 2)
    """

    points: Array
    weights: Array
    names: list[str]
    _legend: ClassVar = _ACROSS_THE_TOP

    @classmethod
    def from_estimator(
        cls, design: Design, *, columns: Sequence[str | int] | None = None, ax: Any = None, **style: Any
    ) -> Self:
        """Draw a design. Points that coincide in the plane are drawn once, with their weights added.

        Parameters
        ----------
        design : design
            If it is not fitted, a copy is.
        columns : sequence of str or int, optional
            One or two inputs; by default, the first two.
        ax, **style
            As for :meth:`plot`.
        """
        require(design, "generate", "a skuq design, such as SparseGrid")
        design = design if hasattr(design, "inputs_") else clone(design).fit()
        shown = chosen_columns(design.inputs_.names, columns)
        points, groups = np.unique(design.points_[:, shown], axis=0, return_inverse=True)
        weights = np.bincount(groups.ravel(), design.weights_)
        return cls(points, weights, [design.inputs_.names[i] for i in shown]).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        x, y = np.column_stack([self.points, self.weights]).T[:2]
        sizes, negative = np.abs(self.weights), self.weights < -1e-12 * np.abs(self.weights).max()
        largest = np.clip(1200 * sizes.max() / sizes.sum() * (np.ptp(sizes) > 0), 20, 160) * min(1, 30 / len(x) ** 0.5)
        areas = largest * np.maximum(sizes / sizes.max(), min(0.3, 6 / largest))
        mixed = {"label": "positive weight"} if negative.any() else {}
        ax.scatter(x[~negative], y[~negative], **({"s": areas[~negative], "linewidth": 0} | mixed | style))
        if negative.any():
            ax.scatter(
                x[negative], y[negative], areas[negative], facecolor="none", edgecolor="C3", label="negative weight"
            )
            _make_headroom(ax, 0.12)
        ax.set(xlabel=plain(self.names[0]), ylabel=plain([*self.names, "weight"][1]))


@dataclass(eq=False, repr=False)
class ElementsDisplay(Display):
    """The boxes, design points and runs of a `MultiElementChaos`, in the plane of two standard normal variables.

    Parameters
    ----------
    outlines : list of ndarray of shape (n_corners, 2)
        The shadow of each box on the plane.
    design_points : ndarray of shape (k, 2)
    runs : ndarray of shape (n, 2)
    beyond : ndarray of shape (n,)
        Whether each run's result lies beyond the quantile.
    names : list of str
    surface : ndarray of shape (3, k, k), optional
        With only two inputs: the coordinates of a grid, and the prediction there less the quantile. It is NaN where
        the inputs' density is below a thousandth of that at the design points.

    Examples
    --------
    >>> from skuq import MultiElementChaos, problems
    >>> from skuq.plotting import ElementsDisplay
    >>> ridge = problems.tanh_ridge(2)
    >>> chaos = MultiElementChaos(ridge.inputs, probability=0.999).fit_model(ridge.model)
    >>> ElementsDisplay.from_estimator(chaos).design_points.round(1)
    array([[2.2, 2.2]])
    """

    outlines: list[Array]
    design_points: Array
    runs: Array
    beyond: Array
    names: list[str]
    surface: Array | None = None
    _legend: ClassVar = _ACROSS_THE_TOP

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, columns: Sequence[str | int] | None = None, ax: Any = None, **style: Any
    ) -> Self:
        """Draw a fitted `MultiElementChaos`.

        Parameters
        ----------
        estimator : MultiElementChaos
        columns : pair of str or int, optional
            The inputs whose normal variables span the plane; by default, the first two.
        ax, **style
            As for :meth:`plot`.
        """
        check_is_fitted(estimator)
        require(estimator, "elements_", "a MultiElementChaos")
        inputs, k = estimator.inputs_, chosen_output(estimator.output_names_, estimator.output)[0]
        if len(shown := chosen_columns(inputs.names, columns)) < 2:
            raise ValueError("Elements are drawn in a plane, which needs two inputs.")

        def excess(y: Array) -> Array:
            return (y.reshape(len(y), -1)[:, k] - estimator.quantile_) * np.sign(estimator.probability - 0.5)

        outlines = [box.centre[shown] + _shadow((box.axes * box.half_widths)[shown].T) for box in estimator.elements_]
        design_points, runs = (inputs.to_normal(X)[:, shown] for X in (estimator.design_points_, estimator.X_train_))
        surface = None
        if len(inputs) == 2:
            drawn = np.clip(np.vstack([runs, *outlines]), -7, 7)
            plane = np.array(np.meshgrid(*np.linspace(drawn.min(axis=0), drawn.max(axis=0), 200).T))
            y = estimator._representation.evaluator(plane[0].size)(
                inputs._joint.standard_from_normal(plane.reshape(2, -1).T[:, shown])
            )
            # Much further out than the design points, a polynomial crosses any level, and it does not matter.
            reach = (design_points**2).sum(axis=1).max(initial=special.ndtri(estimator.probability) ** 2) + 2 * np.log(
                1e3
            )
            surface = np.array([*plane, np.where((plane**2).sum(axis=0) < reach, excess(y).reshape(200, 200), np.nan)])
        names = [inputs.names[i] for i in shown]
        return cls(outlines, design_points, runs, excess(estimator.y_train_) > 0, names, surface).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        for i, outline in enumerate(self.outlines):
            (line,) = ax.plot(
                *outline.T,
                **({"color": "C0", "linewidth": 1.2} | style | {"label": "_" if i else style.get("label", "element")}),
            )
            ax.fill(*outline.T, color=line.get_color(), alpha=0.1, linewidth=0)
        for rows, color, label in ((~self.beyond, "0.55", "run"), (self.beyond, "C1", "run past quantile")):
            ax.plot(*self.runs[rows].T, ".", color=color, markersize=4, label=label)
        if self.surface is not None and (self.surface[2] < 0).any() and (self.surface[2] > 0).any():
            ax.contour(*self.surface, levels=[0], colors="C3", linewidths=1)
            ax.plot([], [], color="C3", linewidth=1, label="quantile")
        ax.plot(
            *self.design_points.T,
            "*",
            color="black",
            markeredgecolor="white",
            markeredgewidth=0.5,
            markersize=12,
            label="design point",
        )
        ax.use_sticky_edges = False
        _make_headroom(ax, 0.2)
        ax.set_aspect("equal", adjustable="datalim")
        ax.set(xlabel=f"normal score of {plain(self.names[0])}", ylabel=f"normal score of {plain(self.names[1])}")


def _make_headroom(ax: Any, share: float) -> None:
    """Leave room for a legend above points that fill their plane."""
    ax.update_datalim([(ax.dataLim.x0, ax.dataLim.y1 + share * ax.dataLim.height)])
    ax.autoscale_view()


def _shadow(half_edges: Array) -> Array:
    """Return the closed outline of a box about the origin, from its half edges as seen in a plane, (d, 2)."""
    upward = np.where((half_edges[:, 1:] < 0), -half_edges, half_edges)
    edges = 2 * upward[np.argsort(np.abs(np.arctan2(upward[:, 1], upward[:, 0])))]
    return np.cumsum(np.vstack([-upward.sum(axis=0), edges, -edges]), axis=0)
