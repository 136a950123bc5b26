"""What `calibrate` returns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skuq._utils._outputs import OutputNames, output_coordinates
from skuq._utils._typing import Array
from skuq._utils._validation import check_between
from skuq.calibration._estimates import PredictiveDraws
from skuq.calibration._posterior_inputs import posterior_inputs
from skuq.calibration._space import ParameterSpace
from skuq.inputs import Inputs


@dataclass(frozen=True, eq=False, repr=False)
class CalibrationResult:
    """The posterior distribution of a model's parameters.

    Attributes
    ----------
    samples : DataFrame
        Draws of the posterior in random order, with a column for each parameter.
    best : Series
        The parameters at which the posterior's density is highest.
    noise : float or None
        The median of the noise's standard deviation, if that was inferred.
    discrepancy : float or None
        The median of the discrepancy's standard deviation, if there is one.
    converged : bool
        Whether the surrogate is accurate where the posterior lies, and the chains have mixed. It does not say that the
        model suits the data.
    surrogate_error : float
        The surrogate's error over the posterior, in deviations of the noise. It can move a mean by about as many of
        the posterior's deviations.
    diagnostics : DataFrame
        For each unknown, `r_hat` between separate chains, which should be near 1, and `n_effective` samples.
    n_evaluations : int
        The number of runs, failed ones included.
    priors : Inputs

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq.calibration import calibrate
    >>> result = calibrate(lambda X: X * [3, 4], {"k": stats.norm(0, 100)}, [6.0, 8.0], noise=1.0)
    >>> result.to_frame().round(1)
               mean  std  low  high
    parameter
    k           2.0  0.2  1.6   2.4
    """

    samples: pd.DataFrame
    best: pd.Series
    noise: float | None
    discrepancy: float | None
    converged: bool
    surrogate_error: float
    diagnostics: pd.DataFrame
    n_evaluations: int
    priors: Inputs
    _normals: Array  # of the samples, under the priors
    _draws: PredictiveDraws
    _output_names: OutputNames

    def to_frame(self, *, confidence: float = 0.95) -> pd.DataFrame:
        """Return each parameter's `mean` and `std`, and the `low` and `high` end of its central credible interval."""
        return _summary(self.samples.to_numpy(), confidence, self.samples.columns.rename("parameter"))

    def predict(self, *, confidence: float = 0.95, noise: bool = True) -> pd.DataFrame:
        """Predict each of the model's outputs, also those that were not observed. No run is made.

        Parameters
        ----------
        confidence : float, default=0.95
            The probability within each interval.
        noise : bool, default=True
            Whether to predict a new measurement, or the quantity itself. Either includes any discrepancy.

        Returns
        -------
        DataFrame
            A row for each output, with its `mean`, `std`, `low` and `high`.
        """
        coordinates = output_coordinates(self._output_names)
        index = pd.Index(self._output_names or ["y"] if coordinates is None else coordinates, name="output")
        table = _summary(self._draws.measured() if noise else self._draws.values, confidence, index)
        return table.assign(mean=self._draws.values.mean(axis=0))

    def to_inputs(self) -> Inputs:
        """Return the posterior as the inputs of a further study, with its dependence and within the priors' bounds.

        Returns
        -------
        Inputs
            Smooth marginals with a Gaussian copula. If a mixture of Gaussians suits the samples far better, as it
            does for several modes or a curved ridge, they are that mixture, as if from `Inputs.from_rosenblatt`.
        """
        return posterior_inputs(ParameterSpace(self.priors), self.samples.to_numpy(), self._normals)

    def __repr__(self) -> str:
        sizes = {"noise": self.noise, "discrepancy": self.discrepancy}
        facts = [f"{self.n_evaluations:,} runs", "converged" if self.converged else "NOT converged"]
        facts += [f"{name} {size:.3g}" for name, size in sizes.items() if size is not None]
        table = self.to_frame().to_string(float_format="{:.5g}".format)
        return f"Posterior with 95% intervals: {', '.join(facts)}\n{table}"


def _summary(draws: Array, confidence: float, index: pd.Index) -> pd.DataFrame:
    confidence = check_between("confidence", confidence, 0, 1)
    low, high = np.quantile(draws, [(1 - confidence) / 2, (1 + confidence) / 2], axis=0)
    departures = draws - draws[0]  # so that a fixed parameter keeps its value, and a deviation of zero
    columns = {"mean": draws[0] + departures.mean(axis=0), "std": departures.std(axis=0), "low": low, "high": high}
    return pd.DataFrame(columns, index=index)
