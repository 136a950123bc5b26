"""The Dempster-Shafer theory of evidence."""

from collections.abc import Mapping, Sequence
from typing import Any

from skuq._systems import Measure, System
from skuq._utils._typing import Seed
from skuq._utils._validation import check_between, check_integer, check_size
from skuq.epistemic._bounding import Bounder, as_measures
from skuq.epistemic._cells import combine, read_evidence
from skuq.epistemic._discretisation import Discretisation
from skuq.epistemic._results import EvidenceResult

_LEAST_TRUNCATION = 1e-15  # any less, and 1 - truncation is lost to rounding


class EvidenceAnalysis(Bounder):
    """Belief and plausibility for a measure, from intervals of the parameters that each carry a mass.

    Each choice of one interval for every parameter is a cell, with the product of their masses. The measure is
    bounded in each cell. A point that is analysed serves every cell that holds it, and with "ego" one Gaussian
    process guides the search of them all.

    Parameters
    ----------
    surrogate : skuq surrogate, optional
        An unfitted estimator, which takes its inputs from the system. None will do if nothing is left random.
    optimizer : {"ego", "direct", "local"}, default="ego"
    expansion : {"uncertain", "combined"}, default="uncertain"
        As in :class:`IntervalAnalysis`. With a combined expansion, the runs do not grow with the cells.
    n_intervals : int, optional
        By default the random inputs stay in an inner loop, and the measure is one of their statistics. With a
        number, each is cut into that many intervals of equal mass, or into its values if it is discrete, and joins
        the parameters. The measure is then the output itself, ``Nominal(output)``.
    truncation : float, default=1e-4
        With `n_intervals`, the probability at which each tail of an unbounded or dependent input is cut off.
    max_cells : int, default=10_000
        More cells than this are refused, before any run.
    tol, n_initial, max_iter, max_evaluations, random_state
        As in :class:`IntervalAnalysis`. `max_iter` holds for each cell, and `max_evaluations` for all together.

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009), section V.C.2.

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq import StochasticCollocation, TensorGrid
    >>> from skuq.epistemic import EvidenceAnalysis
    >>> from skuq.ouu import Std, System
    >>> system = System(lambda X: X[:, 0] * X[:, 1], {"x": stats.norm(0, 2)}, {"a": (1, 4)})
    >>> uq = StochasticCollocation(design=TensorGrid(n_nodes=2))
    >>> result = EvidenceAnalysis(uq).analyze(system, Std("y"), {"a": [(1, 2, 0.5), (1.5, 3, 0.25), (3.5, 4, 0.25)]})
    >>> result.belief(5), result.plausibility(5)
    (0.5, 0.75)
    """

    def __init__(
        self,
        surrogate: Any = None,
        *,
        optimizer: str = "ego",
        expansion: str = "uncertain",
        n_intervals: int | None = None,
        truncation: float = 1e-4,
        max_cells: int = 10_000,
        tol: float = 1e-6,
        n_initial: int | None = None,
        max_iter: int | None = None,
        max_evaluations: int | None = None,
        random_state: Seed = 0,
    ) -> None:
        self.surrogate = surrogate
        self.optimizer = optimizer
        self.expansion = expansion
        self.n_intervals = n_intervals
        self.truncation = truncation
        self.max_cells = max_cells
        self.tol = tol
        self.n_initial = n_initial
        self.max_iter = max_iter
        self.max_evaluations = max_evaluations
        self.random_state = random_state

    def analyze(self, system: System, measure: Measure | Sequence[Measure], evidence: Mapping[str, Any]) -> Any:
        """Propagate the evidence to a measure.

        Parameters
        ----------
        system : System
        measure : measure or sequence of measures
        evidence : dict
            From a parameter's name to a list of (low, high, mass), inside its bounds, with masses that sum to 1.
            Intervals may overlap, nest, leave gaps or be single values. A parameter that is left out is known only
            to lie within its bounds.

        Returns
        -------
        EvidenceResult, or a list of them for a sequence of measures
            The results in a list share their runs, and each reports the total.
        """
        measures, several = as_measures(system, measure)
        bodies = read_evidence(system, evidence)
        max_cells = check_integer("max_cells", self.max_cells, 1)
        discretisation = self._discretisation(system, measures)
        searched = system if discretisation is None else discretisation.system
        if discretisation is not None:
            bodies += discretisation.bodies
        cells, masses = combine(bodies, max_cells)
        found = self._extremes(searched, measures, cells)
        analysis = found.evaluations.analysis
        points = found.points
        if discretisation is not None:
            cells = discretisation.probabilities(cells.swapaxes(1, 2)).swapaxes(1, 2)
            points = discretisation.probabilities(points)
        results = [
            EvidenceResult(
                lower=found.values[:, j, 0],
                upper=found.values[:, j, 1],
                masses=masses,
                cells=cells,
                argmin=points[:, j, 0],
                argmax=points[:, j, 1],
                label=repr(item),
                parameter_names=searched.parameter_names,
                converged=found.converged,
                n_evaluations=analysis.n_evaluations,
                n_gradient_evaluations=analysis.n_gradient_evaluations,
            )
            for j, item in enumerate(measures)
        ]
        return results if several else results[0]

    def _discretisation(self, system: System, measures: Sequence[Measure]) -> Discretisation | None:
        """Cut the random inputs into intervals, if `n_intervals` asks for that."""
        if self.n_intervals is None:
            return None
        n_intervals = check_integer("n_intervals", self.n_intervals, 1)
        n_numbers = 3 * len(system.input_names)  # two ends and a mass for each input
        check_size("The list of intervals", n_intervals, n_numbers, "Lower n_intervals.")
        truncation = check_between("truncation", self.truncation, _LEAST_TRUNCATION, 0.5)
        return Discretisation(system, measures, n_intervals, truncation)
