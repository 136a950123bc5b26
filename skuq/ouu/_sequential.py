"""Optimisation on Taylor models of the measures."""

from typing import Any

from skuq._utils._validation import check_option
from skuq.ouu._base import LocalOptimizer
from skuq.ouu._corrected import CorrectedModel
from skuq.ouu._outcome import Outcome
from skuq.ouu._problem import ScaledProblem
from skuq.ouu._trust_region import check_radius, trust_region


class Sequential(LocalOptimizer):
    """A trust-region search on Taylor models of the measures.

    Each iteration takes one full analysis, and its sensitivities if the step is kept.

    Parameters
    ----------
    surrogate : skuq surrogate
        An unfitted estimator. It takes its inputs from the system.
    hessian : {"sr1", None}, default="sr1"
        Whether the models gather curvature by symmetric rank-one updates, or stay linear.
    radius : float, default=0.5
        The first region's half-width, relative to each parameter's range.
    tol : float, default=1e-4
        The step at which to stop, relative to each parameter's range. A constraint holds if a step of a hundredth
        of this would meet it.
    max_iter : int, default=100
        The most steps to try.
    n_starts : int, default=1
        How many searches to make: one from `x0`, and the others from points spread over the bounds. They share their
        runs, and one that comes to a known optimum ends there.
    verify : bool or int, default=True
        Whether to check the design on new runs of the model, and to correct it if it fails. A number is the most
        runs for one check.

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009), section V.B.2.

    Examples
    --------
    >>> from skuq import SparseGrid, StochasticCollocation, problems
    >>> from skuq.ouu import ReliabilityIndex, Sequential
    >>> optimizer = Sequential(StochasticCollocation(design=SparseGrid(level=1)))
    >>> result = optimizer.minimize(problems.rosenbrock_system(), -ReliabilityIndex("f", 10), x0=[-0.75])
    >>> result.parameters, round(-result.fun, 3), result.n_evaluations
    ({'x1': -2.0}, 2.091, 6)
    """

    def __init__(
        self,
        surrogate: Any,
        *,
        hessian: str | None = "sr1",
        radius: float = 0.5,
        tol: float = 1e-4,
        max_iter: int = 100,
        n_starts: int = 1,
        verify: bool | int = True,
    ) -> None:
        self.surrogate = surrogate
        self.hessian = hessian
        self.radius = radius
        self.tol = tol
        self.max_iter = max_iter
        self.n_starts = n_starts
        self.verify = verify

    def _solve(self, problem: ScaledProblem) -> Outcome:
        check_option("hessian", self.hessian, ("sr1", None))
        model = CorrectedModel(problem, None, curved=self.hessian is not None)
        return trust_region(problem, model, check_radius(self.radius, self.tol), self.max_iter)
