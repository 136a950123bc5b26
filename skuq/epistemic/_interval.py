"""Bounds on measures over a box of parameters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skuq._systems import Measure, System
from skuq._utils._typing import Seed
from skuq.epistemic._bounding import Bounder, as_measures
from skuq.epistemic._results import IntervalResult


class IntervalAnalysis(Bounder):
    """The least and greatest values of measures, when only bounds are known for the parameters.

    Each point of the search is one analysis of the random inputs, and serves both ends of every measure. Every
    optimiser finishes with a descent, so that each bound is a local extreme to the tolerance.

    Parameters
    ----------
    surrogate : skuq surrogate, optional
        An unfitted estimator, which takes its inputs from the system. None will do if nothing is random.
    optimizer : {"ego", "direct", "local"}, default="ego"
        "ego" is a global search by the expected improvement of a Gaussian process, and takes few points. "direct"
        divides the box: it takes many more, and assumes less. "local" only follows the sensitivities from near the
        middle, which suits monotonic measures and many parameters.
    expansion : {"uncertain", "combined"}, default="uncertain"
        Whether the surrogate is fitted to the random inputs at each point, or once, to them and the parameters
        together. A combined expansion is checked against 8 new runs at each bound.
    tol : float, default=1e-6
        The descent's tolerance, relative to the bound, or to the interval's width if that is less.
    n_initial : int, optional
        The space-filling points that "ego" starts from, besides the corners for up to three parameters. By default
        2 k - 1 for k parameters where a point costs an expansion, 10 k where it costs one run, and 32 k with a
        combined expansion; never fewer than 3. Raise it to find narrow peaks.
    max_iter : int, optional
        For "ego", the most steps, by default 100 + 50 (k + q) for q measures. For "direct", about
        how many points each bound gets, by default 200 k.
    max_evaluations : int, optional
        The search stops, with a warning, where its next analysis would take the model's runs past this number. The
        first analysis, and so a combined expansion, is always completed.
    random_state : int, Generator, RandomState or None, default=0
        The seed of "ego". A fixed one lets a stored study resume.

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009), section V.C.

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq import StochasticCollocation, TensorGrid
    >>> from skuq.epistemic import IntervalAnalysis
    >>> from skuq.ouu import Mean, System
    >>> system = System(lambda X: (X[:, 0] - X[:, 1]) ** 2, {"x": stats.norm(1, 2)}, {"a": (0, 3)})
    >>> uq = StochasticCollocation(design=TensorGrid(n_nodes=3))
    >>> result = IntervalAnalysis(uq).bounds(system, Mean("y"))
    >>> round(result.lower, 4), round(result.upper, 4), result.argmin.round(2)
    (4.0, 8.0, array([1.]))
    """

    def __init__(
        self,
        surrogate: Any = None,
        *,
        optimizer: str = "ego",
        expansion: str = "uncertain",
        tol: float = 1e-6,
        n_initial: int | None = None,
        max_iter: int | None = None,
        max_evaluations: int | None = None,
        random_state: Seed = 0,
    ) -> None:
        self.surrogate = surrogate
        self.optimizer = optimizer
        self.expansion = expansion
        self.tol = tol
        self.n_initial = n_initial
        self.max_iter = max_iter
        self.max_evaluations = max_evaluations
        self.random_state = random_state

    def bounds(self, system: System, measures: Measure | Sequence[Measure]) -> IntervalResult:
        """Bound one measure, or several at once, over the box of the system's parameters.

        Parameters
        ----------
        system : System
        measures : measure or sequence of q measures

        Returns
        -------
        IntervalResult
            For a sequence, its bounds and points have a leading axis of length q.
        """
        listed, several = as_measures(system, measures)
        found = self._extremes(system, listed, system.bounds[None])
        evaluations = found.evaluations
        if several:
            lower, upper = found.values[0].T
            argmin, argmax = found.points[0].swapaxes(0, 1)
        else:
            lower, upper = found.values[0, 0].tolist()
            argmin, argmax = found.points[0, 0]
        labels = tuple(map(repr, listed))
        columns = [*system.parameter_names, *labels]
        return IntervalResult(
            lower=lower,
            upper=upper,
            argmin=argmin,
            argmax=argmax,
            labels=labels,
            parameter_names=system.parameter_names,
            converged=found.converged,
            n_evaluations=evaluations.analysis.n_evaluations,
            n_gradient_evaluations=evaluations.analysis.n_gradient_evaluations,
            history=pd.DataFrame(np.hstack([evaluations.points, evaluations.values]), columns=columns),
        )
