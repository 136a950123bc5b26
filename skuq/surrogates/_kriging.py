"""Kriging, or Gaussian process regression."""

from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np

from skuq._fitting import Fitter, KrigingFitter, with_indicators, with_output_transform
from skuq._kriging import KERNELS
from skuq._utils._typing import Array, Seed
from skuq._utils._validation import check_option
from skuq.designs import Design
from skuq.inputs import Inputs, for_scattered_runs, joint_of
from skuq.simulation import RunTable
from skuq.statistics import Response
from skuq.surrogates._base import FixedDesignSurrogate, seeded_design
from skuq.surrogates._intervals import IntervalsMixin

_TRENDS = ("auto", "constant", "linear", "sparse")
_RUNS_PER_INPUT = 20  # twice the customary ten, which only find the inputs that matter
_FEWEST_RUNS = 50  # with fewer, the held-out error is too noisy to trust


class Kriging(IntervalsMixin, FixedDesignSurrogate):
    """A Gaussian process about a polynomial trend, with a length scale for each input.

    It suits responses that saturate, peak or bend too sharply for one polynomial, and it knows where it is unsure.

    Parameters
    ----------
    inputs : Inputs, dict, list or distribution, optional
        The inputs' distribution; by default, the design's, or learnt from X.
    trend : {"auto", "constant", "linear", "sparse"}, default="auto"
        The polynomial about which the process varies. "sparse" is a few terms of a chaos expansion, chosen by
        cross-validation (PC-kriging). "auto" takes a richer trend only if it clearly lowers the held-out error.
    kernel : {"auto", "matern52", "matern32", "gaussian"}, default="auto"
        The correlation function. "gaussian" is the smoothest and "matern32" the roughest; "auto" takes the likeliest.
    noise : "auto" or float, default="auto"
        The standard deviation of the noise in the results. With 0 the fit passes through the runs; "auto" estimates it.
    output_transform : {None, "log", "auto"}, (low, high) or scikit-learn transformer, default=None
        The scale on which each output is fitted, as for :class:`PolynomialChaos`. Predictions and statistics are
        still of y itself, but `noise_` is on that scale.
    design : design, optional
        Where `fit_model` runs the model. The default is a Latin hypercube with 20 points for each input and at
        least 50.
    on_nan : {"raise", "drop"}, default="raise"
        What to do with runs whose results hold NaN or infinity. "drop" fits each output to the runs that have it.
    random_state : int, Generator or RandomState, default=0
        The seed of a design that has none of its own, and of any choice among the rows.
    n_jobs : int, optional
        The number of threads that predict, and that fit separate outputs.

    Attributes
    ----------
    inputs_ : Inputs
        The distribution used.
    error_estimate_ : float or ndarray of shape (m,)
        The expected squared error at a new point, over the output's variance.
    kernel_ : str or ndarray of shape (m,)
        The kernel used.
    length_scales_ : ndarray of shape (d,) or (m, d)
        How far each input must move to change the process, in standard deviations of that input's runs.
    noise_ : float or ndarray of shape (m,)
        The standard deviation of the noise.
    n_evaluations_ : int
        The number of runs, failed ones included.
    n_dropped_ : int
        The number of runs that lack some output.

    References
    ----------
    T. J. Santner, B. J. Williams and W. I. Notz, "The design and analysis of computer experiments" (2003).

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> from skuq import Kriging
    >>> inputs = {"a": stats.uniform(-1, 2), "b": stats.uniform(0, 1)}
    >>> kriging = Kriging(inputs).fit_model(lambda X: np.tanh(2 * X[:, 0]) + X[:, 1])
    >>> value, std = kriging.predict([[0.0, 0.3]], return_std=True)
    >>> value.round(2), bool(std[0] < 0.01)
    (array([0.3]), True)
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"gradients": True}

    def __init__(
        self,
        inputs: Any = None,
        *,
        trend: str = "auto",
        kernel: str = "auto",
        noise: Any = "auto",
        output_transform: Any = None,
        design: Design | None = None,
        on_nan: str = "raise",
        random_state: Seed = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.inputs = inputs
        self.trend = trend
        self.kernel = kernel
        self.noise = noise
        self.output_transform = output_transform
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
            Derivatives in the columns of X.

        Returns
        -------
        self
        """
        return self._fit(X, y, gradients=gradients)

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Evaluate the surrogate.

        Parameters
        ----------
        X : array-like of shape (n, d)
            Points in physical units.
        return_std : bool, default=False
            Whether to return also the standard deviation of a new run about the prediction, noise included.

        Returns
        -------
        values : ndarray of shape (n,) or (n, m)
        std : ndarray of the same shape, if `return_std`
        """
        if not return_std:
            return super().predict(X)
        response, points = self._at(X)
        values = response.representation.evaluator(len(points))(points)
        return self._shaped(values, axis=1), self._shaped(self._result.error.std(response, points), axis=1)

    @property
    def n_dropped_(self) -> int:
        """The number of failed runs that were left out."""
        return self._fitted.details.n_dropped

    @property
    def kernel_(self) -> Any:
        """The kernel used, a string or of shape (m,)."""
        kernels = self._fitted.details.kernels
        return np.array(kernels) if self.output_names_ else kernels[0]

    @property
    def length_scales_(self) -> Array:
        """The length scales in standard deviations of each input's runs, (d,) or (m, d)."""
        return self._shaped(self._fitted.details.lengths)

    @property
    def noise_(self) -> Any:
        """The standard deviation of the noise, a float or of shape (m,)."""
        return self._shaped(self._fitted.details.noise)

    def _at(self, X: Any) -> tuple[Response, Array]:
        """Return the fit, and new points in the standard variables."""
        X = self._check(X)
        joint = joint_of(self._result.inputs)
        return Response(self._result.representation, joint), joint.to_standard(X)

    def _make_fitter(self, inputs: Inputs, runs: RunTable | None = None) -> Fitter:
        check_option("trend", self.trend, _TRENDS)
        check_option("kernel", self.kernel, ("auto", *KERNELS))
        check_option("on_nan", self.on_nan, ("raise", "drop"))
        n_samples = max(_FEWEST_RUNS, _RUNS_PER_INPUT * len(inputs))
        fitter = KrigingFitter(
            inputs=for_scattered_runs(inputs, None if runs is None else runs.X),
            design=seeded_design(self.design, n_samples, self.random_state),
            trend=self.trend,
            kernel=self.kernel,
            noise=self._known_noise(),
            drops_failures=self.on_nan == "drop",
            random_state=self.random_state,
            n_jobs=self.n_jobs,
        )
        if fitter.noise and self.output_transform is not None:
            raise ValueError(f"noise={self.noise!r} is in the units of y, which output_transform bends. Use 'auto'.")
        with_factors = with_indicators(fitter)
        return with_output_transform(with_factors, fitter.inputs, self.output_transform)

    def _known_noise(self) -> float | None:
        noise = self.noise
        if isinstance(noise, str) and noise == "auto":
            return None
        if isinstance(noise, bool) or not isinstance(noise, Real) or not 0 <= float(noise) < np.inf:
            raise ValueError(f"noise must be 'auto' or a standard deviation of at least 0; got {noise!r}.")
        return float(noise)

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {"kernel": ", ".join(dict.fromkeys(self._result.details.kernels))}
