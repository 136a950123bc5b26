"""The optimisers that manage a cheap model of the measures in a trust region."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skuq._systems import Analysis, CombinedAnalysis, MeanValueAnalysis, Measure, System, UncertainAnalysis
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import as_seed, check_between, check_integer, check_option
from skuq.designs import Design, SparseGrid
from skuq.ouu._base import Optimizer
from skuq.ouu._final_correction import settle
from skuq.ouu._program import CONVERGED, Outcome, ScaledProblem
from skuq.ouu._recentred import RecentredAnalysis
from skuq.ouu._search import search_cube
from skuq.ouu._trust_region import Corrected, LowFidelity, trust_region
from skuq.surrogates import PolynomialChaos


class Sequential(Optimizer):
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
    ) -> None:
        self.surrogate = surrogate
        self.hessian = hessian
        self.radius = radius
        self.tol = tol
        self.max_iter = max_iter

    def _solve(self, program: ScaledProblem) -> Outcome:
        check_option("hessian", self.hessian, ("sr1", None))
        model = Corrected(program, None, curved=self.hessian is not None)
        return trust_region(program, model, _check_radius(self.radius, self.tol), self.max_iter)


class Multifidelity(Optimizer):
    """A trust-region search on a cheap analysis, corrected to agree with the full one at the region's centre.

    Parameters
    ----------
    surrogate : skuq surrogate
        An unfitted estimator. It takes its inputs from the system.
    low_fidelity : {"mean_value", "combined"}, default="mean_value"
        "mean_value" linearises the model in the random inputs, which takes few runs if it has a gradient; the full
        analyses begin at that version's optimum. "combined" fits the surrogate over the parameters in the region
        and the random inputs together.
    hessian : {"sr1", None}, default="sr1"
        Whether the additive correction gathers curvature by symmetric rank-one updates, or stays linear.
    radius : float, default=0.5
        The first region's half-width, relative to each parameter's range.
    tol : float, default=1e-4
        The step at which to stop, relative to each parameter's range. A constraint holds if a step of a hundredth
        of this would meet it.
    max_iter : int, default=100
        The most steps to try.

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009), section V.B.3.

    Examples
    --------
    >>> from skuq import SparseGrid, StochasticCollocation, problems
    >>> from skuq.ouu import Mean, Multifidelity, ReliabilityIndex
    >>> optimizer = Multifidelity(StochasticCollocation(design=SparseGrid(level=2)))
    >>> safe = [ReliabilityIndex(output, 0, tail="upper") >= 3 for output in ("stress", "displacement")]
    >>> result = optimizer.minimize(problems.cantilever_system(), Mean("area"), safe)
    >>> result.x.round(2), round(result.fun, 2)
    (array([2.43, 3.87]), 9.41)
    """

    def __init__(
        self,
        surrogate: Any,
        *,
        low_fidelity: str = "mean_value",
        hessian: str | None = "sr1",
        radius: float = 0.5,
        tol: float = 1e-4,
        max_iter: int = 100,
    ) -> None:
        self.surrogate = surrogate
        self.low_fidelity = low_fidelity
        self.hessian = hessian
        self.radius = radius
        self.tol = tol
        self.max_iter = max_iter

    def _solve(self, program: ScaledProblem) -> Outcome:
        check_option("low_fidelity", self.low_fidelity, ("mean_value", "combined"))
        check_option("hessian", self.hessian, ("sr1", None))
        radius, curved = _check_radius(self.radius, self.tol), self.hessian is not None
        if not (program.analysis.expanded and program.system.input_names):  # nothing is cheaper than the full analysis
            return trust_region(program, Corrected(program, None, curved), radius, self.max_iter)
        if self.low_fidelity == "combined":
            return trust_region(program, Corrected(program, self._combined(program), curved), radius, self.max_iter)
        program.analysis.check_surrogate()
        cheap = program.on_cube(MeanValueAnalysis(program.system, program.measures))
        start = None
        if np.isfinite(cheap.values(program.start)).all():
            t, status, *_ = search_cube(program, cheap, 10 * program.tol, max_iter=30)
            start = t if status == CONVERGED and np.isfinite([cheap.values(t), program.truth.values(t)]).all() else None
        model = Corrected(program, lambda centre, radius: cheap.analysis, curved)
        return trust_region(program, model, radius, self.max_iter, start)

    def _combined(self, program: ScaledProblem) -> LowFidelity:
        """Return a source of expansions, each of which serves until the region leaves its box or is lost in it."""
        CombinedAnalysis(program.system, program.measures, self.surrogate)  # refuses what it cannot do, before any run
        current: Any = None
        box = np.empty((2, 0))

        def expansion(centre: Array, radius: float) -> Analysis:
            nonlocal current, box
            region = program.region(centre, radius)
            if (
                current is None
                or np.any(region[0] < box[0])
                or np.any(region[1] > box[1])
                or np.all(8 * np.ptp(region, axis=0) < np.ptp(box, axis=0))
            ):
                box, corners = region, np.column_stack([program.parameters(corner) for corner in region])
                current = CombinedAnalysis(program.system, program.measures, self.surrogate, corners)
            return current

        return expansion


class ChaosTrustRegion(Optimizer):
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
        None saves its runs, but the measures and `success` then rest on the search's own polynomial.
    radius : float, default=0.1
        The first region's half-width, relative to each parameter's range. It then follows the polynomial's success.
    tol : float, default=1e-4
        The step at which to stop, relative to each parameter's range. A constraint holds if a step of a hundredth
        of this would meet it.
    max_iter : int, default=100
        The most steps to try.
    random_state : int, Generator or RandomState, default=0
        The seed of a design that has none.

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
    ) -> None:
        self.degree = degree
        self.design = design
        self.surrogate = surrogate
        self.radius = radius
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state

    def _analyse(self, system: System, measures: Sequence[Measure]) -> RecentredAnalysis:
        degree = check_integer("degree", self.degree, 1)
        return RecentredAnalysis(system, measures, degree, self.design, as_seed(self.random_state))

    def _solve(self, program: ScaledProblem) -> Outcome:
        analysis = program.analysis
        assert isinstance(analysis, RecentredAnalysis)

        def around(centre: Array, radius: float) -> Analysis:
            return analysis.around(program.parameters(centre), radius)

        model = Corrected(program, around, curved=False, sloped=False)
        radius, last = _check_radius(self.radius, self.tol), 10 * self.tol if analysis.has_window else 1.0
        full = self._full_analysis(program)
        outcome = trust_region(program, model, radius, self.max_iter, last_radius=last)
        return outcome if full is None else settle(program, outcome, model.gradients(outcome.t), full)

    def _full_analysis(self, program: ScaledProblem) -> UncertainAnalysis | None:
        surrogate = self.surrogate
        if isinstance(surrogate, str) and surrogate == "auto":
            surrogate = PolynomialChaos(design=SparseGrid(level=max(self.degree, 2)))
        if surrogate is None:
            return None
        full = UncertainAnalysis(program.system, program.analysed, surrogate)
        full.check_surrogate()
        return full if full.expanded and program.system.input_names else None


def _check_radius(radius: float, tol: float) -> float:
    return min(check_between("radius", radius, 2 * tol), 1.0)
