"""The distribution of one output, and of a field of outputs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from skuq._utils._typing import Array
from skuq._utils._validation import check_between, check_option
from skuq.plotting._base import PROBABILITY_LABELS, Display, chosen_output, require
from skuq.statistics import density, quantiles

Curve = Callable[[Array], Array]

_AXIS_LABELS = {"pdf": "density"} | PROBABILITY_LABELS
_BULK = special.ndtr(np.linspace(-2.6, 2.6, 105))  # levels that need no importance sampling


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

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        kind: str = "pdf",
        min_probability: float | None = None,
        output: str | int | None = None,
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Draw the distribution of a fitted surrogate's output.

        Parameters
        ----------
        estimator : fitted surrogate
        kind : {"pdf", "cdf", "sf"}, default="pdf"
        min_probability : float, optional
            Follow the lower tail of "cdf", or the upper one of "sf", down to this, on a logarithmic axis.
        output : str or int, optional
            Which output, if there are several.
        ax, **style
            As for :meth:`plot`.
        """
        require(estimator, "_response", "a skuq surrogate")
        k, label = chosen_output(estimator.output_names_, output)
        ppf, pdf = estimator.quantile, estimator.pdf
        if estimator.output_names_:  # the other outputs, of which there may be thousands, are not sampled
            one = estimator._response().select(slice(k, k + 1))

            def ppf(levels: Array) -> Array:
                return quantiles(one, levels, one.n_samples, 0)[:, 0]

            def pdf(y: Array) -> Array:
                return density(one, y[:, None], one.n_samples, 0)[:, 0]

        return cls(*_trace(ppf, pdf, kind, min_probability), kind, min_probability is not None, label).plot(ax, **style)

    @classmethod
    def from_result(
        cls, distribution: Any, *, kind: str = "pdf", min_probability: float | None = None, ax: Any = None, **style: Any
    ) -> Self:
        """Draw what `pearson` or `johnson` returns, or a frozen continuous SciPy distribution.

        The options are as for :meth:`from_estimator`.
        """
        require(distribution, "ppf", "a frozen distribution")
        curve = _trace(distribution.ppf, distribution.pdf, kind, min_probability)
        return cls(*curve, kind, min_probability is not None).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        (line,) = ax.plot(self.x, self.values, **style)
        if self.kind == "pdf":
            ax.fill_between(self.x, self.values, color=line.get_color(), alpha=0.15, linewidth=0)
            line.sticky_edges.y.append(0)
        else:
            ax.grid(alpha=0.3)
        ax.set(
            xlabel=self.label or ax.get_xlabel() or "y",
            ylabel=_AXIS_LABELS[self.kind],
            yscale="log" if self.log else "linear",
        )


def _trace(ppf: Curve, pdf: Curve, kind: str, min_probability: float | None) -> tuple[Array, Array]:
    """Return points on a curve. Probabilities are traced by their quantiles, which places the points well."""
    check_option("kind", kind, _AXIS_LABELS)
    levels = _BULK
    if kind == "pdf":
        if min_probability is not None:
            raise ValueError("min_probability needs kind='cdf', for the lower tail, or kind='sf', for the upper.")
        low, high = ppf(np.array([0.001, 0.999]))
        if high - low <= 1e-12 * abs(high):
            raise ValueError(f"The output is constant, at {high:g}, so it has no density; use kind='cdf'.")
        x = np.linspace(low, high, 300)
        values = pdf(x)
        # Beside a pole, one point would dwarf the rest of the curve, so such ends are left out.
        shown = values <= 10 * values[1:-1].max()
        return x[shown], values[shown]
    if min_probability is not None:
        least = check_between("min_probability", min_probability, 1e-15, 0.5)
        tail = np.geomspace(least, _BULK[0], max(0, int(2 * np.log10(_BULK[0] / least))) + 1, endpoint=False)
        levels = np.r_[tail, _BULK[least < _BULK]]
    levels = levels if kind == "cdf" else levels[::-1]
    return ppf(levels if kind == "cdf" else 1 - levels), levels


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

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        x: Any = None,
        coverage: float | Sequence[float] = (0.5, 0.9, 0.99),
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Draw the bands of a fitted surrogate with several outputs.

        Parameters
        ----------
        estimator : fitted surrogate
        x : array-like of shape (m,), optional
            Where each output lies, such as its time; by default, 0, 1, 2, ...
        coverage : float or sequence of float, default=(0.5, 0.9, 0.99)
            The probability inside each band, which has equal tails.
        ax, **style
            As for :meth:`plot`.
        """
        require(estimator, "_response", "a skuq surrogate")
        m = len(estimator.output_names_ or ())
        if m < 2:
            raise ValueError("Bands need a surrogate with several outputs; for one, use DistributionDisplay.")
        x = np.arange(m) if x is None else np.asarray(x)
        if x.shape != (m,):
            raise ValueError(f"x must have one value for each of the {m} outputs; got shape {x.shape}.")
        inside = np.sort([check_between("coverage", c, 0, 1) for c in np.atleast_1d(coverage)])
        order = np.argsort(x, kind="stable")
        levels = np.r_[0.5, (1 - inside) / 2, (1 + inside) / 2]
        # A picture needs few samples: enough that the widest band is not left to importance sampling.
        n_samples = int(min(2**19, max(2**13, 100 / levels.min())))
        values = estimator.quantile(levels, n_samples=n_samples)[:, order]
        return cls(x[order], values[0], inside, values[1 : 1 + len(inside)], values[1 + len(inside) :]).plot(
            ax, **style
        )

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        (line,) = ax.plot(self.x, self.median, **({"label": "median"} | style))
        for i, share in enumerate(self.coverage):
            # Only the two strips beyond the last band are shaded, so that the legend shows true colours.
            inner = (self.lower[i - 1], self.upper[i - 1]) if i else (self.median, self.median)
            shade = {"color": line.get_color(), "alpha": 0.45 * 0.55**i, "linewidth": 0}
            ax.fill_between(self.x, self.lower[i], inner[0], label=f"{100 * share:g}%", **shade)
            ax.fill_between(self.x, inner[1], self.upper[i], **shade)
        ax.margins(x=0)
        ax.set_ylabel("response")
