"""A surrogate that chooses its own method."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import pandas as pd
from sklearn.base import is_regressor

from skuq._fitting import AutoFitter, Candidate, Fitter, RegressorFitter, TreesFitter
from skuq._utils._typing import Seed
from skuq._utils._validation import as_seed, check_option
from skuq.designs import Design
from skuq.inputs import Inputs, as_inputs, for_scattered_runs
from skuq.simulation import RunTable
from skuq.surrogates._base import FixedDesignSurrogate, Surrogate, make_fitter, seeded_design
from skuq.surrogates._chaos import PolynomialChaos
from skuq.surrogates._intervals import IntervalsMixin
from skuq.surrogates._kriging import Kriging

_OWN_CANDIDATES = ("chaos", "kriging", "trees")
_RUNS_PER_INPUT = 20  # as for the candidates on their own
_FEWEST_RUNS = 100  # with fewer, validation is too noisy to rank them well
_FEWEST_KRIGING_RUNS = 4  # with fewer, its lengths are only their prior
_MOST_KRIGING_EQUATIONS = 3000  # its work grows with their cube
_FEWEST_TREE_RUNS = 40  # with fewer, steps are a poor match even for a jump


class AutoSurrogate(IntervalsMixin, FixedDesignSurrogate):
    """Whichever method predicts held-out runs best, or a blend of several, for each output.

    It tries polynomial chaos, kriging and boosted trees. The first two are also fitted to powers and logarithms of the
    output, and in the logarithms or probabilities of the inputs, where a quick screen finds that promising.

    Parameters
    ----------
    inputs : Inputs, dict, list or distribution, optional
        The inputs' distribution; by default, the design's, or learnt from X.
    candidates : list or dict, optional
        The methods to try, by default ``["chaos", "kriging", "trees"]``. Beside those names it may hold any
        scikit-learn regressor, which is fitted to the physical inputs, and skuq's own surrogates with a fixed design.
        A dict gives each its name.
    design : design, optional
        Where `fit_model` runs the model. The default is a Latin hypercube with 20 points for each input and at
        least 100.
    on_nan : {"raise", "drop"}, default="raise"
        What to do with runs whose results hold NaN or infinity. "drop" fits each output to the runs that have it.
    random_state : int, Generator or RandomState, default=0
        The seed of the folds and the trees, and of a design that has none of its own.
    n_jobs : int, optional
        The number of threads that predict, and of workers that fit separate outputs.

    Attributes
    ----------
    inputs_ : Inputs
        The distribution used.
    leaderboard_ : DataFrame
        A row for each fit that was considered, from the best down within each output: its `candidate`, the
        `variables` and the `transform` of the output that it was fitted in, its expected squared `error` over the
        variance, its `weight` in the blend, and a `note` if it was given up.
    error_estimate_ : float or ndarray of shape (m,)
        The expected squared error of the blend at a new point, over the output's variance.
    n_evaluations_ : int
        The number of runs, failed ones included.
    n_dropped_ : int
        The number of runs that lack some output.

    References
    ----------
    L. Breiman, "Stacked regressions" (1996).

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq import AutoSurrogate
    >>> inputs = {"length": stats.uniform(1, 2), "depth": stats.uniform(0.1, 0.2)}
    >>> auto = AutoSurrogate(inputs).fit_model(lambda X: X[:, 0] ** 3 / X[:, 1] ** 4)
    >>> auto.leaderboard_.loc[0, ["candidate", "variables", "transform"]].tolist()
    ['chaos', 'logarithms', 'log(y)']
    >>> auto.predict([[2, 0.2]]).round(3)
    array([5000.])
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"gradients": True}

    def __init__(
        self,
        inputs: Any = None,
        *,
        candidates: Any = None,
        design: Design | None = None,
        on_nan: str = "raise",
        random_state: Seed = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.inputs = inputs
        self.candidates = candidates
        self.design = design
        self.on_nan = on_nan
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, *, gradients: Any = None) -> Self:
        """Fit to runs already made.

        Parameters
        ----------
        X : array-like of shape (n, d)
            The points, in physical units. They may repeat.
        y : array-like of shape (n,) or (n, m)
            The results.
        gradients : array-like of shape (n, d) or (n, m, d), optional
            Derivatives in the columns of X, for the candidates that can use them.

        Returns
        -------
        self
        """
        return self._fit(X, y, gradients=gradients)

    @property
    def leaderboard_(self) -> pd.DataFrame:
        """The fits that were considered, with their errors and weights."""
        return self._fitted.details.leaderboard.copy()

    @property
    def n_dropped_(self) -> int:
        """The number of runs that lack some output."""
        return self._fitted.details.n_dropped

    def _make_fitter(self, inputs: Inputs, runs: RunTable | None = None) -> Fitter:
        check_option("on_nan", self.on_nan, ("raise", "drop"))
        inputs = for_scattered_runs(inputs, None if runs is None else runs.X)
        seed = as_seed(self.random_state)
        candidates = tuple(_candidate(name, method, inputs, seed) for name, method in _by_name(self.candidates).items())
        n_samples = max(_FEWEST_RUNS, _RUNS_PER_INPUT * len(inputs))
        return AutoFitter(
            inputs=inputs,
            design=seeded_design(self.design, n_samples, self.random_state),
            candidates=candidates,
            drops_failures=self.on_nan == "drop",
            n_jobs=self.n_jobs,
        )

    def _facts(self) -> dict[str, str]:
        board = self.leaderboard_
        shares = board.groupby("candidate")["weight"].sum().sort_values(ascending=False) / board["weight"].sum()
        made_of = " + ".join(f"{share:.0%} {name}" for name, share in shares[shares > 0].items())
        return super()._facts() | {"made of": made_of}


def _by_name(candidates: Any) -> dict[str, Any]:
    """Give each entry of the option `candidates` a name of its own."""
    candidates = _OWN_CANDIDATES if candidates is None else candidates
    if not isinstance(candidates, Mapping | list | tuple) or not len(candidates):
        raise ValueError(f"candidates must be a list or a dict with at least one method; got {candidates!r}.")
    if isinstance(candidates, Mapping):
        return {str(name): method for name, method in candidates.items()}
    names = [method if isinstance(method, str) else type(method).__name__ for method in candidates]
    numbered = [
        f"{name} {names[: k + 1].count(name)}" if names.count(name) > 1 else name for k, name in enumerate(names)
    ]
    return dict(zip(numbered, candidates, strict=True))


def _candidate(name: str, method: Any, inputs: Inputs, seed: int) -> Candidate:
    """Check one entry of `candidates`."""
    if isinstance(method, str):
        check_option("The name of a candidate", method, _OWN_CANDIDATES)
        return replace(_own_candidate(method, seed), name=name)
    if isinstance(method, type) or not (hasattr(method, "__sklearn_tags__") and is_regressor(method)):
        raise TypeError(f"A candidate must be a scikit-learn regressor or one of {_OWN_CANDIDATES}; got {method!r}.")
    if not isinstance(method, Surrogate):
        return Candidate(name, partial(RegressorFitter, seed=seed, regressor=method))
    if method.inputs is not None and as_inputs(method.inputs) != inputs:
        raise ValueError(f"The candidate {name!r} has inputs that are not those of AutoSurrogate. Leave them out.")
    if not isinstance(method, FixedDesignSurrogate):
        raise TypeError(f"The candidate {name!r} chooses its own runs, so it cannot be compared on given ones.")
    make_fitter(method, inputs)  # checks its options, before any run is made
    return Candidate(name, partial(make_fitter, method))


def _own_candidate(name: str, seed: int) -> Candidate:
    if name == "trees":
        return Candidate(name, partial(TreesFitter, seed=seed), fewest_runs=_FEWEST_TREE_RUNS, most_outputs=1)
    if name == "chaos":
        return Candidate(name, partial(make_fitter, PolynomialChaos(random_state=seed)), tries_scales=True)
    kriging = partial(make_fitter, Kriging(random_state=seed))
    return Candidate(name, kriging, True, _FEWEST_KRIGING_RUNS, _MOST_KRIGING_EQUATIONS)
