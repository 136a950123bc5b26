"""What is known of a distribution when some parameters are themselves unknown."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skuq._utils._typing import Array
from skuq._utils._validation import check_integer, check_option
from skuq.plotting._base import NO_LABEL, PROBABILITY_LABELS, Display, plain, require, tint

_BOX_ALPHA = 0.12  # pale, so that the curves inside a box still show
_MARGIN = 0.08  # the share of the range that is added at each end, to show the first and last steps


@dataclass(eq=False, repr=False)
class ProbabilityBoxDisplay(Display):
    """The CDFs that uncertain parameters allow, and the box that encloses them.

    Parameters
    ----------
    levels : ndarray of shape (k,)
    lower, upper : ndarray of shape (k,)
        Bounds on the quantile at each level.
    members : ndarray of shape (n, k)
        The quantiles of some members of the ensemble.
    coverage : float, default=1.0
        The share of the ensemble inside the bounds, at each level.
    kind : {"cdf", "sf"}, default="cdf"
    label : str, default="y"
        The output's name.

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq import SparseGrid, StochasticCollocation
    >>> from skuq.epistemic import SecondOrderProbability
    >>> from skuq.ouu import Mean, System
    >>> from skuq.plotting import ProbabilityBoxDisplay
    >>> system = System(lambda X: X[:, 0] + X[:, 1], {"x": stats.norm()}, parameters={"a": (0, 1)}, outputs=["y"])
    >>> surrogate = StochasticCollocation(design=SparseGrid(level=2))
    >>> analysis = SecondOrderProbability(surrogate, n_samples=8, random_state=0)
    >>> result = analysis.analyze(system, Mean("y"), {"a": stats.uniform()})
    >>> len(ProbabilityBoxDisplay.from_result(result, max_members=5).members)
    5
    """

    levels: Array
    lower: Array
    upper: Array
    members: Array
    coverage: float = 1.0
    kind: str = "cdf"
    label: str = "y"

    @classmethod
    def from_result(
        cls,
        result: Any,
        *,
        kind: str = "cdf",
        coverage: float = 1.0,
        max_members: int = 30,
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Draw the result of a `SecondOrderProbability`. For a tail, call ``set_yscale("log")`` on `ax_`.

        Parameters
        ----------
        result : SecondOrderResult
        kind : {"cdf", "sf"}, default="cdf"
            The probability of not exceeding a response, or of exceeding it.
        coverage : float, default=1.0
            The share of the ensemble that the box encloses at each level.
        max_members : int, default=30
            The most members to draw inside it.
        ax, **style
            As for :meth:`plot`.
        """
        require(result, "quantile_bounds", "the result of SecondOrderProbability.analyze")
        check_option("kind", kind, PROBABILITY_LABELS)
        lower, upper = result.quantile_bounds(result.levels, coverage=coverage)
        members = result.quantiles[: check_integer("max_members", max_members)]
        return cls(result.levels, lower, upper, members, coverage, kind, plain(result.output)).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        probabilities = self.levels if self.kind == "cdf" else 1 - self.levels
        label = "bounds" if self.coverage == 1 else f"{100 * self.coverage:g}% bounds"
        (line,) = ax.plot(self.lower, probabilities, **({"label": label} | style))
        ax.plot(self.upper, probabilities, **(style | {"color": line.get_color(), "label": NO_LABEL}))
        ax.fill_betweenx(probabilities, self.lower, self.upper, **tint(line, _BOX_ALPHA))
        faint = {"color": "0.45", "alpha": 0.5, "linewidth": 0.5, "zorder": 1.5}  # over the shading, under the bounds
        for i, member in enumerate(self.members):
            ax.plot(member, probabilities, label=NO_LABEL if i else "one parameter set", **faint)
        ax.set(xlabel=self.label, ylabel=PROBABILITY_LABELS[self.kind])


@dataclass(eq=False, repr=False)
class EvidenceDisplay(Display):
    """Belief and plausibility, between which the probability of a measure's not exceeding a level must lie.

    Parameters
    ----------
    x : ndarray of shape (k,)
        The levels at which a curve jumps, with one more at each end.
    belief, plausibility : ndarray of shape (k,)
        The curves from each level up to the next.
    kind : {"cdf", "sf"}, default="cdf"
    label : str, default="measure"

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq import SparseGrid, StochasticCollocation
    >>> from skuq.epistemic import EvidenceAnalysis
    >>> from skuq.ouu import Mean, System
    >>> from skuq.plotting import EvidenceDisplay
    >>> system = System(lambda X: X[:, 0] + X[:, 1], {"x": stats.norm()}, parameters={"a": (0, 3)}, outputs=["y"])
    >>> analysis = EvidenceAnalysis(StochasticCollocation(design=SparseGrid(level=1)))
    >>> result = analysis.analyze(system, Mean("y"), {"a": [(0, 2, 0.25), (1, 3, 0.75)]})
    >>> EvidenceDisplay.from_result(result).belief
    array([0.  , 0.  , 0.  , 0.25, 1.  , 1.  ])
    """

    x: Array
    belief: Array
    plausibility: Array
    kind: str = "cdf"
    label: str = "measure"

    @classmethod
    def from_result(cls, result: Any, *, kind: str = "cdf", ax: Any = None, **style: Any) -> Self:
        """Draw the result of an `EvidenceAnalysis`.

        Parameters
        ----------
        result : EvidenceResult
        kind : {"cdf", "sf"}, default="cdf"
            The cumulative curves, or the complementary ones, of exceeding each level.
        ax, **style
            As for :meth:`plot`.
        """
        require(result, "plausibility", "the result of EvidenceAnalysis.analyze")
        check_option("kind", kind, PROBABILITY_LABELS)
        ends = np.unique(np.r_[result.lower, result.upper])
        jumps = ends[np.isfinite(ends)]
        if not len(jumps):  # every interval is unbounded, so the curves are flat and any range will do
            jumps = np.zeros(1)
        margin = _MARGIN * (np.ptp(jumps) or abs(jumps[0]) or 1)
        x = np.r_[jumps[0] - margin, jumps, jumps[-1] + margin]
        tail = "lower" if kind == "cdf" else "upper"
        belief = result.belief(x, tail=tail)
        plausibility = result.plausibility(x, tail=tail)
        return cls(x, belief, plausibility, kind, plain(result.label)).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        prefix = f"{style['label']}: " if "label" in style else ""
        (line,) = ax.step(self.x, self.belief, where="post", **(style | {"label": f"{prefix}belief"}))
        dashed = {"color": line.get_color(), "linestyle": "--", "label": f"{prefix}plausibility"}
        ax.step(self.x, self.plausibility, where="post", **(style | dashed))
        ax.fill_between(self.x, self.belief, self.plausibility, step="post", **tint(line, _BOX_ALPHA))
        ax.margins(x=0)
        ax.set(xlabel=self.label, ylabel=PROBABILITY_LABELS[self.kind])
