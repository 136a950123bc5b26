"""The system that users build: a parametric model that can also analyse itself."""

from collections.abc import Sequence
from typing import Any

from skuq._systems._model import ParametricModel, inputs_at
from skuq._systems._parameters import check_point
from skuq._systems._uncertain import UncertainAnalysis
from skuq.inputs import Inputs


class System(ParametricModel):
    """A model of parameters, which are chosen or merely bounded, and of random inputs.

    Parameters
    ----------
    model : callable, Simulator or fitted surrogate
        From an array (n, k + d), with the parameters' columns first, to (n,) or (n, m). A simulator's `gradient`
        covers the same columns; without one, sensitivities cost k more runs at each point. A simulator is told
        the names of the parameters and the inputs, which it may pass on as keywords, and by which it stores runs.
    inputs : Inputs, dict, list, callable or None
        The random inputs. A function from a dict of the parameters' values to these inserts the parameters into
        their distributions. None means that nothing is random.
    parameters : dict
        From each parameter's name to its bounds, (low, high). The model is never run outside them.
    outputs : sequence of str, optional
        The outputs' names. By default the model's own, or else "y" for a single number and "y0", "y1", ...
    inserted_only : sequence of str, default=()
        The parameters that act through `inputs` alone. The model is not given their columns.
    difference_step : float, default=1e-6
        The relative step of finite differences. Use about the square root of the model's relative noise. If
        the model's results turn out to be rounded too coarsely for it, it is raised.

    Attributes
    ----------
    simulator : Simulator
        What makes, counts and remembers the runs.
    parameter_names, input_names : tuple of str
    bounds : ndarray of shape (k, 2)

    References
    ----------
    M. S. Eldred, "Recent advances in non-intrusive polynomial chaos and stochastic collocation methods for
    uncertainty analysis and design" (2009), section V.A.

    Examples
    --------
    >>> from scipy import stats
    >>> from skuq.ouu import System
    >>> System(lambda X: X[:, 1] / X[:, 0], {"load": stats.norm(10, 1)}, {"area": (1, 5)}, outputs=["stress"])
    System(parameters={'area': (1, 5)}, inputs=['load'], outputs=['stress'])
    """

    def inputs_at(self, x: Any) -> Inputs:
        """Return the random inputs' distribution at a point: the parameters' values, in order or by name."""
        if not self.input_names:
            raise ValueError("This system has no random inputs.")
        return inputs_at(self, check_point(self, x))

    def evaluate(self, surrogate: Any, measures: Any, x: Any, *, gradient: bool = False) -> Any:
        """Compute measures at one point, from an expansion in the random inputs.

        Parameters
        ----------
        surrogate : skuq surrogate
            An unfitted estimator. It takes its inputs from the system.
        measures : measure or sequence of q measures
        x : array-like of shape (k,), or dict
            The parameters' values.
        gradient : bool, default=False
            Whether to return the derivatives in the parameters too.

        Returns
        -------
        values : float or ndarray of shape (q,)
        gradients : ndarray of shape (k,) or (q, k)
            Only if `gradient` is true.
        """
        is_list = isinstance(measures, Sequence) and not isinstance(measures, str)
        analysis = UncertainAnalysis(self, measures if is_list else [measures], surrogate)
        s = check_point(self, x)
        values = analysis.values(s) if is_list else float(analysis.values(s)[0])
        if not gradient:
            return values
        gradients = analysis.gradients(s) if is_list else analysis.gradients(s)[0]
        return values, gradients

    def __repr__(self) -> str:
        box = ", ".join(f"{name!r}: ({low:g}, {high:g})" for name, (low, high) in self.parameters.items())
        outputs = f", outputs={list(self.outputs)}" if self.outputs else ""
        return f"System(parameters={{{box}}}, inputs={list(self.input_names)}{outputs})"
