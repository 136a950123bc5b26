"""Where the model is run: a design's points, and the boxes of a multi-element surrogate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special
from sklearn.base import clone

from skuq._utils._typing import Array
from skuq.designs import Design
from skuq.plotting._base import (
    NO_LABEL,
    Display,
    chosen_columns,
    chosen_output,
    fit_of,
    plain,
    require,
    surrogate_of,
    tint,
)

_ACROSS_THE_TOP = {"loc": "upper center", "ncols": 3, "columnspacing": 0.8, "handlelength": 1.2, "handletextpad": 0.4}
_LEGEND_ROW = 0.12  # the share of the height that a legend of one row needs
_TWO_LEGEND_ROWS = 0.2

_ROUNDING = 1e-12  # of the largest weight; a weight that is negative by less is a zero
# The areas of markers, in square points.
_TOTAL_AREA = 1200  # shared among a design's points by their weights
_PLAIN_AREA = 20  # of points with equal weights, and the least for the heaviest point
_MAX_AREA = 160
_VISIBLE_AREA = 6  # the least for a light point, unless that is above `_LIGHT_SHARE` of the heaviest
_LIGHT_SHARE = 0.3
_UNCROWDED_POINTS = 900  # with more, the markers shrink

_RESOLUTION = 200  # points along each side of the grid on which the quantile's contour is traced
_FARTHEST_SCORE = 7  # that grid ends here; a box can reach farther, but no probability does
_DENSITY_FALL = 1e3  # from the design points to where the contour is no longer drawn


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
        if not hasattr(design, "inputs_"):
            design = clone(design).fit()
        shown = chosen_columns(design.inputs_.names, columns)
        points, groups = np.unique(design.points_[:, shown], axis=0, return_inverse=True)
        weights = np.bincount(groups.ravel(), design.weights_)
        return cls(points, weights, [design.inputs_.names[i] for i in shown]).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        in_plane = len(self.names) == 2
        x = self.points[:, 0]
        y = self.points[:, 1] if in_plane else self.weights
        areas = _marker_areas(np.abs(self.weights))
        negative = self.weights < -_ROUNDING * np.abs(self.weights).max()
        filled: dict[str, Any] = {"s": areas[~negative], "linewidth": 0}
        if negative.any():
            filled["label"] = "positive weight"
        ax.scatter(x[~negative], y[~negative], **(filled | style))
        if negative.any():
            hollow = {"facecolor": "none", "edgecolor": "C3", "label": "negative weight"}
            ax.scatter(x[negative], y[negative], areas[negative], **hollow)
            _make_headroom(ax, _LEGEND_ROW)
        ax.set(xlabel=plain(self.names[0]), ylabel=plain(self.names[1]) if in_plane else "weight")


def _marker_areas(sizes: Array) -> Array:
    """Return areas (n,) in proportion to the sizes of some weights, as far as all stay visible and apart."""
    largest = _PLAIN_AREA
    if np.ptp(sizes) > 0:
        largest = np.clip(_TOTAL_AREA * sizes.max() / sizes.sum(), _PLAIN_AREA, _MAX_AREA)
    largest *= min(1, (_UNCROWDED_POINTS / len(sizes)) ** 0.5)
    least_share = min(_LIGHT_SHARE, _VISIBLE_AREA / largest)
    return largest * np.maximum(sizes / sizes.max(), least_share)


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
        estimator = surrogate_of(estimator)
        require(estimator, "elements_", "a MultiElementChaos")
        inputs = estimator.inputs_
        shown = chosen_columns(inputs.names, columns)
        if len(shown) < 2:
            raise ValueError("Elements are drawn in a plane, which needs two inputs.")
        outlines = []
        for element in estimator.elements_:
            half_edges = (element.axes * element.half_widths)[shown].T
            outlines.append(element.centre[shown] + _shadow(half_edges))
        design_points = inputs.to_normal(estimator.design_points_)[:, shown]
        runs = inputs.to_normal(estimator.X_train_)[:, shown]
        beyond = _excess(estimator, estimator.y_train_) > 0
        surface = None
        if len(inputs) == 2:
            surface = _surface(estimator, shown, np.vstack([runs, *outlines]), design_points)
        names = [inputs.names[i] for i in shown]
        return cls(outlines, design_points, runs, beyond, names, surface).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        outline_style = {"color": "C0", "linewidth": 1.2, "label": "element"} | style
        for outline in self.outlines:
            (line,) = ax.plot(*outline.T, **outline_style)
            ax.fill(*outline.T, **tint(line, 0.1))
            outline_style["label"] = NO_LABEL  # one entry stands for them all
        ax.plot(*self.runs[~self.beyond].T, ".", color="0.55", markersize=4, label="run")
        ax.plot(*self.runs[self.beyond].T, ".", color="C1", markersize=4, label="run past quantile")
        if self.surface is not None:
            x, y, excess = self.surface
            if (excess < 0).any() and (excess > 0).any():
                ax.contour(x, y, excess, levels=[0], colors="C3", linewidths=1)
                ax.plot([], [], color="C3", linewidth=1, label="quantile")  # a contour has no entry of its own
        star = {"color": "black", "markeredgecolor": "white", "markeredgewidth": 0.5, "markersize": 12}
        ax.plot(*self.design_points.T, "*", label="design point", **star)
        ax.use_sticky_edges = False  # or the contour's grid would leave the axes no margin
        _make_headroom(ax, _TWO_LEGEND_ROWS)
        ax.set_aspect("equal", adjustable="datalim")
        ax.set(xlabel=f"normal score of {plain(self.names[0])}", ylabel=f"normal score of {plain(self.names[1])}")


def _excess(estimator: Any, y: Array) -> Array:
    """Return how far the refined output of results (n,) or (n, m) lies beyond the quantile, into its tail, (n,)."""
    column, _ = chosen_output(estimator.output_names_, estimator.output)
    values = y.reshape(len(y), -1)[:, column]
    return (values - estimator.quantile_) * np.sign(estimator.probability - 0.5)


def _surface(estimator: Any, shown: list[int], covered: Array, design_points: Array) -> Array:
    """Return the `surface` of an `ElementsDisplay`, on a grid that spans the points `covered` (n, 2)."""
    covered = np.clip(covered, -_FARTHEST_SCORE, _FARTHEST_SCORE)
    ticks = np.linspace(covered.min(axis=0), covered.max(axis=0), _RESOLUTION)
    x, y = np.meshgrid(ticks[:, 0], ticks[:, 1])
    U = np.empty((x.size, 2))
    U[:, shown] = np.column_stack([x.ravel(), y.ravel()])
    predict = fit_of(estimator).response().function(len(U))
    excess = _excess(estimator, predict(U)).reshape(x.shape)

    # Much further out than the design points, a polynomial crosses any level, and it does not matter.
    half_space_radius = special.ndtri(estimator.probability)
    squared_radius = np.square(design_points).sum(axis=1).max(initial=half_space_radius**2)
    matters = x**2 + y**2 < squared_radius + 2 * np.log(_DENSITY_FALL)
    return np.array([x, y, np.where(matters, excess, np.nan)])


def _make_headroom(ax: Any, share: float) -> None:
    """Leave room for a legend above points that fill their plane."""
    ax.update_datalim([(ax.dataLim.x0, ax.dataLim.y1 + share * ax.dataLim.height)])
    ax.autoscale_view()


def _shadow(half_edges: Array) -> Array:
    """Return the closed outline of a box about the origin, from its half edges as seen in a plane, (d, 2).

    From the lowest corner, the outline takes each edge upward in the order of their angles, and then each downward.
    """
    upward = np.where(half_edges[:, 1:] < 0, -half_edges, half_edges)
    angles = np.abs(np.arctan2(upward[:, 1], upward[:, 0]))  # a height of -0.0 would turn pi into -pi
    edges = 2 * upward[np.argsort(angles)]
    lowest_corner = -upward.sum(axis=0)
    return np.cumsum(np.vstack([lowest_corner, edges, -edges]), axis=0)
