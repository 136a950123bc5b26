"""Multi-element polynomial chaos, for far quantiles."""

from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from skuq._fitting import (
    ElementRuns,
    MultiElement,
    Refinement,
    Round,
    Space,
    fit_background,
    least_runs,
    off_the_bounds,
)
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import as_generator, check_between, check_integer, check_option
from skuq._utils._warnings import warn
from skuq.designs import Design, fitted_design, shared_inputs
from skuq.inputs import as_inputs, set_inputs
from skuq.simulation import without_failures
from skuq.surrogates._base import Surrogate
from skuq.surrogates._data import check_runs

_RUNS_PER_INPUT = 100
_GLOBAL_SHARE = 0.3
_UNSETTLED = 0.02  # an error above this share of the way from the median to the quantile gets a warning


class MultiElementChaos(Surrogate):
    """A global polynomial expansion, with local ones around the design points of one far quantile.

    `fit_model` spends part of its budget on a global expansion, and finds that expansion's design points. True runs
    reject the spurious ones, and probe the rest to size a rotated box around each. Then, in rounds, it runs the model
    where the local expansions cross the quantile, fits them again to every run in their boxes, and moves the boxes.

    Parameters
    ----------
    inputs : Inputs, dict, list or distribution, optional
        The distribution of the inputs. Elements need at least one continuous input, so inputs that `fit` learns from X
        get the global expansion alone.
    probability : float, default=0.999
        The level of the quantile to refine. Below 0.5, it lies in the lower tail.
    max_evaluations : int, optional
        The most runs that `fit_model` may make. The default is 100 for each random input.
    design : design, optional
        The points for the global expansion. By default, 30% of the budget goes to Sobol points stretched to the tails.
    local_design : {"auto", "full", "sparse", "anisotropic"}, default="auto"
        "auto" samples each element near the quantile, and chooses its terms by validation. The others end with the
        largest affordable grid, and use its terms: a tensor Gauss grid, a sparse Clenshaw-Curtis grid, or a tensor
        Gauss grid whose sizes follow one-dimensional probes.
    output : int or str, default=0
        The output to refine. Any others get a global expansion.
    tol : float, default=1e-4
        Runs stop early once the surrogate's error in the quantile is below this share of its distance from the median.
    on_nan : {"raise", "drop"}, default="raise"
        What to do about runs whose result is NaN. A Simulator's own `on_error` takes precedence.
    random_state : int, Generator or RandomState, default=0
        The seed of the points.

    Attributes
    ----------
    quantile_ : float
        The refined output's quantile at `probability`.
    quantile_error_ : float
        An estimate of its absolute error, which cannot account for a way of failing that no run has come near.
    history_ : DataFrame
        `n_evaluations`, `n_elements`, `quantile` and `error` after each round. Row 0 is the global expansion alone.
    design_points_ : ndarray of shape (k, d)
        The locally most likely points at which the output equals `quantile_`, in physical units, the most likely first.
    elements_ : tuple
        Each has `centre` (d,), `axes` (d, d) as columns and `half_widths` (d,) in standard normal space, `degrees` (d,)
        along those axes, `n_runs`, and the `error` of its predictions near the quantile. `degrees` is None where the
        global expansion is kept, for being the more accurate.
    X_train_ : ndarray of shape (n, d)
        The points of all the runs.
    y_train_ : ndarray of shape (n,) or (n, m)
        Their results.
    inputs_ : Inputs
        The inputs, with a standard normal as each standard variable.
    n_evaluations_ : int
        The number of runs, failed ones included.
    error_estimate_ : float or ndarray of shape (m,)
        The leave-one-out squared error over the variance, for the whole distribution rather than the tail.

    References
    ----------
    J. Ko and J. Garnier, "Multi-element stochastic spectral projection for high quantile estimation" (2013).

    Examples
    --------
    The exact 99.9% quantile is 1.683:

    >>> import numpy as np
    >>> from scipy import stats
    >>> from skuq import MultiElementChaos
    >>> def ridge(X):
    ...     return 1 + np.tanh(X.sum(axis=1) - 2.5 * np.sqrt(2))
    >>> chaos = MultiElementChaos([stats.norm()] * 2, probability=0.999, max_evaluations=200).fit_model(ridge)
    >>> round(chaos.quantile(0.999), 2), chaos.design_points_.round(1)
    (1.68, array([[2.2, 2.2]]))
    """

    def __init__(
        self,
        inputs: Any = None,
        *,
        probability: float = 0.999,
        max_evaluations: int | None = None,
        design: Design | None = None,
        local_design: str = "auto",
        output: int | str = 0,
        tol: float = 1e-4,
        on_nan: str = "raise",
        random_state: Seed = 0,
    ) -> None:
        self.inputs = inputs
        self.probability = probability
        self.max_evaluations = max_evaluations
        self.design = design
        self.local_design = local_design
        self.output = output
        self.tol = tol
        self.on_nan = on_nan
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Fit to runs already made, with elements wherever enough of them lie near the quantile.

        Parameters
        ----------
        X : array-like of shape (n, d)
            The points, in physical units.
        y : array-like of shape (n,) or (n, m)
            The results.

        Returns
        -------
        self
        """
        p, sign, rng = self._start()
        table = check_runs(self, shared_inputs(self.inputs, self.design), X, y)
        if self.on_nan == "raise":
            without_failures(table, "raise")
        space = Space(self.inputs_)
        self.inputs_, runs = space.inputs, ElementRuns(space, sign, self.output)
        runs.add(table, space.inputs._joint.to_standard(off_the_bounds(space.inputs, table.X)), np.ones(len(table)))
        refinement = Refinement(runs, p, rng)
        if space.n_continuous:
            refinement.settle()
        return self._record(refinement)

    def fit_model(self, model: Any) -> Self:
        """Choose points, run a model at them, and fit to the results.

        Parameters
        ----------
        model : callable or Simulator
            From an array (n, d) to (n,) or (n, m).

        Returns
        -------
        self
        """
        p, sign, rng = self._start()
        space = Space(as_inputs(shared_inputs(self.inputs, self.design)))
        set_inputs(self, space.inputs)
        U, budget = self._plan(space)
        runs = ElementRuns(space, sign, self.output, model, budget, "nan" if self.on_nan == "drop" else "raise")
        if U is None:
            runs.explore(int(_GLOBAL_SHARE * budget), p, rng)
        else:
            runs.run(U, 1.0)
        refinement = Refinement(runs, p, rng)
        refinement.spend(self.local_design, self.tol)
        return self._record(refinement)

    def _start(self) -> tuple[float, float, np.random.Generator]:
        """Check the options, and return the tail's probability, its sign and a generator."""
        self._forget()
        level = check_between("probability", self.probability, 0, 1)
        check_option("local_design", self.local_design, ("auto", "full", "sparse", "anisotropic"))
        check_option("on_nan", self.on_nan, ("raise", "drop"))
        if not (isinstance(self.tol, Real) and self.tol >= 0):
            raise ValueError(f"tol must be a number of at least 0; got {self.tol!r}.")
        if self.max_evaluations is not None:
            check_integer("max_evaluations", self.max_evaluations, 1)
        if not isinstance(self.output, str):
            check_integer("output", self.output)
        return min(level, 1 - level), 1.0 if level >= 0.5 else -1.0, as_generator(self.random_state)

    def _plan(self, space: Space) -> tuple[Array | None, int]:
        """Return the normal points of the design, if there is one, and the whole budget."""
        if not space.n_continuous:
            raise ValueError(f"fit_model needs a continuous input to place elements along; got {space.stated}.")
        if self.local_design != "auto" and space.n_continuous < space.n_random:
            raise ValueError(f"local_design={self.local_design!r} needs continuous inputs; use 'auto'.")
        budget = self.max_evaluations or _RUNS_PER_INPUT * space.n_random
        local = max(7 * (space.n_random + 1), 2 * least_runs(self.local_design, space.n_continuous))
        if self.design is None:
            U, needed = None, int(np.ceil(local / (1 - _GLOBAL_SHARE) - 1e-9))
        else:
            X = fitted_design(self.design, space.stated).points_
            U = space.inputs._joint.to_normal(off_the_bounds(space.inputs, X))
            budget, needed = self.max_evaluations or len(U) + int((1 - _GLOBAL_SHARE) * budget), len(U) + local
        if budget < needed:
            raise ValueError(
                f"max_evaluations must be at least {needed:,} for {space.n_random} random inputs with this design and "
                f"local_design={self.local_design!r}; got {budget:,}."
            )
        return U, budget

    def _record(self, refinement: Refinement) -> Self:
        runs, table = refinement.runs, refinement.runs.table
        y = without_failures(table, "drop").y
        errors, others = runs.sign * refinement.held_out()[:, None], None
        if y.shape[1] > 1:
            others, fit = fit_background(runs.space, runs.U, np.delete(y, runs.position, axis=1), runs.weights)
            errors = np.insert(fit.held_out, runs.position, errors[:, 0], axis=1)
        self._validation = y, y - errors
        # Runs that were aimed at the tail would misstate the error over the whole distribution.
        n = refinement.history[0].n_evaluations - np.count_nonzero(table.failed[: refinement.history[0].n_evaluations])
        weights = runs.weights[:n] / runs.weights[:n].sum()
        variance = weights @ np.square(y[:n] - weights @ y[:n])
        error = weights @ np.square(errors[:n]) / np.where(variance > 0, variance, 1)
        representation = MultiElement(refinement.surrogate, runs.sign, runs.position, others)
        self._finish(representation, table.output_names, len(table), error)
        self.X_train_, self.y_train_ = table.X, table.y if table.output_names else table.y[:, 0]

        quantile = refinement.finish()
        self.quantile_, self.quantile_error_ = runs.sign * quantile, float(refinement.history[-1].error)
        self.history_ = pd.DataFrame(refinement.history, columns=Round._fields).rename_axis("round")
        self.history_["quantile"] *= runs.sign
        self.elements_ = refinement.surrogate.elements
        points = refinement.design_points(quantile)
        self.design_points_ = self.inputs_._joint.from_normal(points) if len(points) else points
        if self.quantile_error_ > _UNSETTLED * refinement.span + 1e-12 * abs(quantile):
            warn(
                f"The {self.probability:.10g} quantile has not settled: it is {self.quantile_:.5g} with an estimated "
                f"error of {self.quantile_error_:.2g}, after {len(table):,} runs. "
                + ("Raise max_evaluations." if runs.budget else "Add runs in the tail, or use fit_model.")
            )
        return self

    def _check(self, X: Any) -> Array:
        X = super()._check(X)
        return off_the_bounds(self.inputs_, X)

    def _held_out(self) -> tuple[Array, Array]:
        return self._validation

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {
            "elements": str(len(self.elements_)),
            f"{self.probability:.10g} quantile": f"{self.quantile_:.5g} +/- {self.quantile_error_:.2g}",
        }
