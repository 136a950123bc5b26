"""Simulators that skuq makes by itself, around a plain function or a fitted surrogate."""

from collections import deque
from collections.abc import Sequence
from typing import Any

from skuq._utils._columns import match_names
from skuq._utils._labels import factors_of, with_factors
from skuq._utils._typing import Array
from skuq.simulation._request import Runs
from skuq.simulation._rescue import note_rescue
from skuq.simulation._simulator import Simulator

_WORTH_A_FILE = 10.0  # seconds of runs; fewer are quicker to make again than to read back

# The last few simulators that Ctrl-C has stopped. The user has no hold on them, and their runs would be lost.
_interrupted: deque["_Implicit"] = deque(maxlen=8)


class _Implicit(Simulator):
    """The simulator of a plain function. After Ctrl-C, the next one for that function takes over its runs."""

    def _run(self, X: Array, names: Sequence[str] | None, gradients: bool = False) -> Runs:
        if not self._ledger.memories:
            self._take_over()
        try:
            return super()._run(X, names, gradients)
        except KeyboardInterrupt as interrupt:
            memory = self._memory(*self._ledger.inputs, self._identify())
            memory.unfinished = False  # a change from now on is no cure, but another model
            _interrupted.append(self)
            if memory.seconds >= _WORTH_A_FILE:
                note_rescue(interrupt, memory)
            raise

    def _take_over(self) -> None:
        for earlier in list(_interrupted):
            if earlier.func == self.func:  # not `is`: each mention of a method makes a new object
                _interrupted.remove(earlier)
                self.func = earlier.func
                self._ledger.take_over(earlier._ledger)
                return


class _Predictor(Simulator):
    """A fitted estimator's `predict`. Columns go by name if it knows any of their names, and otherwise by position."""

    def _run(self, X: Array, names: Sequence[str] | None, gradients: bool = False) -> Runs:
        estimator = getattr(self.func, "__self__", None)
        own = _input_names(estimator)
        shares_a_name = bool({name.casefold() for name in names or ()} & {name.casefold() for name in own})
        if names is not None and shares_a_name:
            order = match_names(names, own, "the points given to the surrogate")
            X = X[:, order]
            names = with_factors(own, {order.index(i): levels for i, levels in factors_of(names).items()})
        # One that was fitted on a DataFrame would warn of a bare array.
        needs_frame = hasattr(estimator, "feature_names_in_") or factors_of(names)
        self.call = "frame" if shares_a_name and needs_frame else "batch"
        return super()._run(X, names, gradients)


def _input_names(estimator: Any) -> list[str]:
    inputs: Any = getattr(estimator, "inputs_", None)
    return list(inputs.names if getattr(inputs, "_named", False) else getattr(estimator, "feature_names_in_", ()))


def as_simulator(model: Any, on_error: str = "raise") -> Simulator:
    """Wrap a function of an array (n, d), a program or a fitted surrogate; a simulator keeps its own settings."""
    if isinstance(model, Simulator):
        return model
    if hasattr(model, "predict"):  # too cheap to be worth remembering, or sending to a worker
        return _Predictor(model.predict, on_error=on_error, store=False, n_jobs=1)
    if not callable(model):
        raise TypeError(f"model must be a function, a Simulator or a fitted surrogate; got {model!r}.")
    return _Implicit(model, on_error=on_error)
