"""The distribution of one output, and of a field of outputs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import methodcaller
from typing import Any, Self

import numpy as np
from scipy import special

from skuq._utils._typing import Array
from skuq._utils._validation import check_between, check_option
from skuq._utils._warnings import once
from skuq.plotting._base import (
    GRID_ALPHA,
    PROBABILITY_LABELS,
    Display,
    chosen_curve,
    chosen_output,
    fit_of,
    require,
    surrogate_of,
    tint,
)

Curve = Callable[[Array], Array]

_AXIS_LABELS = {"pdf": "density"} | PROBABILITY_LABELS
_BULK = special.ndtr(np.linspace(-2.6, 2.6, 105))  # levels that need no importance sampling
_TAIL_LEVELS_PER_DECADE = 2  # each needs a sample of its own, and a tail is nearly straight on a logarithmic axis
_LEAST_PROBABILITY = 1e-15  # one minus anything smaller rounds to 1

_DENSITY_LEVELS = np.array([0.001, 0.999])  # beyond these quantiles a density is too low to see
_DENSITY_POINTS = 300  # about one for every two pixels
_POLE_FACTOR = 10  # an end that stands this far above the rest of a density is at a pole
_ROUNDING = 1e-12  # relative; an output that spreads less is constant

# A picture of a field needs few samples: enough that the widest band is not left to importance sampling.
_SAMPLES_IN_TAIL = 100
_LEAST_SAMPLES = 2**13
_MAX_SAMPLES = 2**19
_INNER_ALPHA = 0.45  # of the narrowest band
_FADING = 0.55  # from one band to the next


@dataclass(eq=False, repr=False)
class DistributionDisplay(Display):
    """An output's density, its CDF or its probability of exceedance, with a logarithmic tail if wanted.

    Parameters
    ----------
    x, values : ndarray of shape (k,)
        Responses, and the curve there.
    kind : {"pdf", "cdf", "sf"}, default="pdf"
    log : bool, default=False
        Whether the vertical axis is logarithmic.
    label : str, optional
        The output's name.
    band : ndarray of shape (2, k), optional
        The ends of intervals: on the density, or on the response at each probability.

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq import PolynomialChaos
    >>> from skuq.plotting import DistributionDisplay
    >>> pce = PolynomialChaos([stats.norm()], degree=1, random_state=0).fit_model(lambda X: X[:, 0])
    >>> display = DistributionDisplay.from_estimator(pce, kind="sf", min_probability=1e-4)
    >>> print(f"{display.x[-1]:.1f} {display.values[-1]:.0e}")
    3.7 1e-04
    """

    x: Array
    values: Array
    kind: str = "pdf"
    log: bool = False
    label: str | None = None
    band: Array | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        kind: str = "pdf",
        min_probability: float | None = None,
        output: str | int | None = None,
        confidence: float | None = None,
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Draw the distribution of a fitted surrogate's output.

        Parameters
        ----------
        estimator : fitted surrogate, pipeline or search
        kind : {"pdf", "cdf", "sf"}, default="pdf"
        min_probability : float, optional
            Follow the lower tail of "cdf", or the upper one of "sf", down to this, on a logarithmic axis.
        output : str or int, optional
            Which output, if there are several.
        confidence : float, optional
            The level of intervals to shade around the curve.
        ax, **style
            As for :meth:`plot`.
        """
        estimator = surrogate_of(estimator)
        result = fit_of(estimator)
        column, label = chosen_output(result.output_names, output)
        chosen = {"output": column} if result.output_names else {}  # the other outputs are then not sampled
        with once():
            x, values = _trace(
                partial(estimator.quantile, **chosen), partial(estimator.pdf, **chosen), kind, min_probability
            )
            band = None
            if confidence is not None:
                method, at = {"pdf": ("pdf", x), "cdf": ("quantile", values), "sf": ("quantile", 1 - values)}[kind]
                interval = estimator.confidence_interval(methodcaller(method, at, **chosen), confidence=confidence)
                band = np.array([interval.low, interval.high])
        return cls(x, values, kind, min_probability is not None, label, band).plot(ax, **style)

    @classmethod
    def from_result(
        cls, distribution: Any, *, kind: str = "pdf", min_probability: float | None = None, ax: Any = None, **style: Any
    ) -> Self:
        """Draw what `pearson` or `johnson` returns, or a frozen continuous SciPy distribution.

        The options are as for :meth:`from_estimator`.
        """
        require(distribution, "ppf", "a frozen distribution")
        x, values = _trace(distribution.ppf, distribution.pdf, kind, min_probability)
        return cls(x, values, kind, log=min_probability is not None).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        (line,) = ax.plot(self.x, self.values, **style)
        if self.kind == "pdf":
            ax.fill_between(self.x, *([self.values] if self.band is None else self.band), **tint(line))
            line.sticky_edges.y.append(0)  # no margin below a density of zero
        else:
            if self.band is not None:
                ax.fill_betweenx(self.values, *self.band, **tint(line))
            ax.grid(alpha=GRID_ALPHA)
        ax.set(
            xlabel=self.label or ax.get_xlabel() or "y",
            ylabel=_AXIS_LABELS[self.kind],
            yscale="log" if self.log else "linear",
        )


def _trace(ppf: Curve, pdf: Curve, kind: str, min_probability: float | None) -> tuple[Array, Array]:
    """Return rising responses (k,), and the curve of the given kind there."""
    check_option("kind", kind, _AXIS_LABELS)
    if kind == "pdf":
        if min_probability is not None:
            raise ValueError("min_probability needs kind='cdf', for the lower tail, or kind='sf', for the upper.")
        return _trace_density(ppf, pdf)
    # Probabilities are traced by their quantiles, which places the points well.
    rising = _probabilities(min_probability)
    if kind == "cdf":
        return ppf(rising), rising
    falling = rising[::-1]
    return ppf(1 - falling), falling


def _trace_density(ppf: Curve, pdf: Curve) -> tuple[Array, Array]:
    low, high = ppf(_DENSITY_LEVELS)
    if high - low <= _ROUNDING * abs(high):
        raise ValueError(f"The output is constant, at {high:g}, so it has no density; use kind='cdf'.")
    x = np.linspace(low, high, _DENSITY_POINTS)
    values = pdf(x)
    # Beside a pole, one point would dwarf the rest of the curve, so such ends are left out.
    shown = values <= _POLE_FACTOR * values[1:-1].max()
    return x[shown], values[shown]


def _probabilities(min_probability: float | None) -> Array:
    """Return the rising probabilities at which to trace a curve: those of the bulk, and of a tail if one is wanted."""
    if min_probability is None:
        return _BULK
    least = check_between("min_probability", min_probability, _LEAST_PROBABILITY, 0.5)
    n_decades = max(np.log10(_BULK[0] / least), 0)
    tail = np.geomspace(least, _BULK[0], int(_TAIL_LEVELS_PER_DECADE * n_decades) + 1, endpoint=False)
    return np.r_[tail, _BULK[least < _BULK]]


@dataclass(eq=False, repr=False)
class FieldDisplay(Display):
    """The median of each of many outputs, such as a curve's values, inside bands of given probability.

    The bands hold for each output on its own; a whole curve stays inside them less often.

    Parameters
    ----------
    x, median : ndarray of shape (m,)
    coverage : ndarray of shape (k,)
        The probability inside each band.
    lower, upper : ndarray of shape (k, m)
    limits : ndarray of shape (2, m), optional
        How far out the widest band may reach, given the surrogate's error.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> from skuq import PolynomialChaos
    >>> from skuq.plotting import FieldDisplay
    >>> t = np.linspace(0, 1, 20)
    >>> pce = PolynomialChaos([stats.uniform()], degree=1, random_state=0).fit_model(lambda X: X * (1 + t))
    >>> FieldDisplay.from_estimator(pce, x=t, coverage=[0.9]).upper[0, [0, -1]].round(2)
    array([0.95, 1.9 ])
    """

    x: Array
    median: Array
    coverage: Array
    lower: Array
    upper: Array
    limits: Array | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        x: Any = None,
        state: int | None = None,
        coverage: float | Sequence[float] = (0.5, 0.9, 0.99),
        confidence: float | None = None,
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Draw the bands of a fitted surrogate with several outputs.

        Parameters
        ----------
        estimator : fitted surrogate, pipeline or search
        x : array-like of shape (m,), optional
            Where each output lies, such as its time; by default the numbers that labelled y's columns, or 0, 1, ...
        state : int, optional
            Which curve, if the results have shape (runs, states, times).
        coverage : float or sequence of float, default=(0.5, 0.9, 0.99)
            The probability inside each band, which has equal tails.
        confidence : float, optional
            The level of intervals on the widest band's edges, whose outer ends are drawn dotted.
        ax, **style
            As for :meth:`plot`.
        """
        estimator = surrogate_of(estimator)
        columns, x = chosen_curve(fit_of(estimator).output_names, state, x)
        coverages = np.sort([check_between("coverage", share, 0, 1) for share in np.atleast_1d(coverage)])
        levels = np.r_[0.5, (1 - coverages) / 2, (1 + coverages) / 2]
        n_samples = int(np.clip(_SAMPLES_IN_TAIL / levels.min(), _LEAST_SAMPLES, _MAX_SAMPLES))
        quantiles = methodcaller("quantile", levels, n_samples=n_samples)
        interval = None if confidence is None else estimator.confidence_interval(quantiles, confidence=confidence)

        def of_curve(values: Array) -> Array:
            return values.reshape(len(levels), -1)[:, columns]

        values = of_curve(interval.estimate if interval else quantiles(estimator))
        lower, upper = np.split(values[1:], 2)
        limits = interval and np.array([of_curve(interval.low)[len(coverages)], of_curve(interval.high)[-1]])
        return cls(x, values[0], coverages, lower, upper, limits).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        (line,) = ax.plot(self.x, self.median, **({"label": "median"} | style))
        # Only the two strips beyond the last band are shaded, so that the legend shows true colours.
        lower_edges = [self.median, *self.lower]
        upper_edges = [self.median, *self.upper]
        for i, share in enumerate(self.coverage):
            shade = tint(line, _INNER_ALPHA * _FADING**i)
            ax.fill_between(self.x, lower_edges[i + 1], lower_edges[i], label=f"{100 * share:g}%", **shade)
            ax.fill_between(self.x, upper_edges[i], upper_edges[i + 1], **shade)
        if self.limits is not None:
            ax.plot(self.x, self.limits.T, ":", color=line.get_color())
        ax.margins(x=0)
        ax.set_ylabel("response")
