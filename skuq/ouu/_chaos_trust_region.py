"""Zein's optimisation in a single loop, with one design of runs to an iteration."""

from collections.abc import Sequence
from typing import Any

from skuq._systems import Analysis, Measure, System, UncertainAnalysis
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import as_seed, check_integer
from skuq.designs import Design, SparseGrid
from skuq.ouu._base import LocalOptimizer
from skuq.ouu._corrected import CorrectedModel
from skuq.ouu._final_correction import correct_optimum
from skuq.ouu._outcome import Outcome
from skuq.ouu._problem import ScaledProblem
from skuq.ouu._recentered import RecenteredAnalysis
from skuq.ouu._trust_region import check_radius, trust_region
from skuq.surrogates import PolynomialChaos

_FINAL_WINDOW = 10  # tolerances: a wider window biases the polynomial's slopes, and with them the optimum
_LEAST_LEVEL = 2  # of the checking grid: level 1 sees no interaction between inputs


class ChaosTrustRegion(LocalOptimizer):
    """A single-loop search: each iteration runs one design, whose polynomial gives the measures across a region.

    It needs no gradients. Parameters in the system's `inserted_only` add no variables to the polynomial, so degree 2
    in three uncertain dimensions needs ten runs an iteration. A finer analysis then checks the result, and moves it
    until the constraints hold under that too.

    Parameters
    ----------
    degree : int, default=2
        The polynomial's total degree. Degree 1 cannot see how the parameters change the effect of an input.
    design : design, optional
        Where to run the model, without inputs. If the polynomial has parameters among its variables, each point is
        also run with them at the region's centre. The default is D-optimal, and makes two runs for each term.
    surrogate : "auto", skuq surrogate or None, default="auto"
        The full analysis, as an unfitted estimator. "auto" is a sparse grid whose level is `degree`, or at least 2.
        None saves its runs, and leaves the search's own polynomial to `verify`.
    radius : float, default=0.1
        The first region's half-width, relative to each parameter's range. It then follows the polynomial's success.
    tol : float, default=1e-4
        The step at which to stop, relative to each parameter's range. A constraint holds if a step of a hundredth
        of this would meet it.
    max_iter : int, default=100
        The most steps to try.
    random_state : int, Generator or RandomState, default=0
        The seed of a design that has none.
    n_starts : int, default=1
        How many searches to make: one from `x0`, and the others from points spread over the bounds. They share their
        runs, and one that comes to a known optimum ends there.
    verify : bool or int, default=True
        Whether to check the design on new runs of the model, and to correct it if it fails. A number is the most
        runs for one check.

    References
    ----------
    S. Zein, "A polynomial chaos expansion trust region method for robust optimization" (2012).

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq.ouu import ChaosTrustRegion, Mean, Probability, System
    >>> system = System(
    ...     lambda X: X[:, 0] ** 2,
    ...     lambda p: {"side": stats.norm(p["side"], 0.1)},
    ...     {"side": (1, 5)},
    ...     inserted_only=["side"],
    ... )
    >>> result = ChaosTrustRegion().minimize(system, Mean("y"), [Probability("y", 4) <= 0.01])
    >>> result.x.round(4)  # 2 + 0.1 * 2.326
    array([2.2326])
    """

    def __init__(
        self,
        *,
        degree: int = 2,
        design: Design | None = None,
        surrogate: Any = "auto",
        radius: float = 0.1,
        tol: float = 1e-4,
        max_iter: int = 100,
        random_state: Seed = 0,
        n_starts: int = 1,
        verify: bool | int = True,
    ) -> None:
        self.degree = degree
        self.design = design
        self.surrogate = surrogate
        self.radius = radius
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.n_starts = n_starts
        self.verify = verify

    def _make_analysis(self, system: System, measures: Sequence[Measure]) -> RecenteredAnalysis:
        degree = check_integer("degree", self.degree, 1)
        return RecenteredAnalysis(system, measures, degree, self.design, as_seed(self.random_state))

    def _solve(self, problem: ScaledProblem) -> Outcome:
        analysis = problem.analysis
        assert isinstance(analysis, RecenteredAnalysis)

        def around(center: Array, radius: float) -> Analysis:
            return analysis.around(problem.parameters(center), radius)

        # The slopes are the polynomial's own, so the search never asks for sensitivities.
        model = CorrectedModel(problem, around, curved=False, sloped=False)
        radius = check_radius(self.radius, self.tol)
        final_radius = _FINAL_WINDOW * self.tol if analysis.has_window else 1.0
        finer = self._finer_analysis(problem)  # now, so that its options are checked before any run
        outcome = trust_region(problem, model, radius, self.max_iter, final_radius=final_radius)
        if finer is None:
            return outcome
        return correct_optimum(problem, outcome, model.gradients(outcome.t), finer)

    def _finer_analysis(self, problem: ScaledProblem) -> UncertainAnalysis | None:
        """Return the analysis that checks the result, unless none is wanted or it could say nothing new."""
        surrogate = self.surrogate
        if surrogate is None:
            return None
        if isinstance(surrogate, str) and surrogate == "auto":
            surrogate = PolynomialChaos(design=SparseGrid(level=max(self.degree, _LEAST_LEVEL)))
        finer = UncertainAnalysis(problem.system, problem.all_measures, surrogate)
        finer.check_surrogate()
        return finer if finer.needs_expansion else None
