"""Random inputs cut into intervals of equal mass, so that they can join the evidence about the parameters."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from skuq._systems import (
    Deterministic,
    Measure,
    Nominal,
    Output,
    StandIn,
    System,
    as_sum,
    box_center,
    check_output,
    joint_at,
    moves_masses,
    run_model,
)
from skuq._utils._typing import Array
from skuq.inputs import Discrete, Marginal

_END_SCORE = 8.2  # a bounded input has reached its end here, to rounding


class Discretisation:
    """A system's d random inputs, recast as further parameters of a new `system`, with their `bodies` of evidence.

    What is cut is the independent variable behind each input, which keeps dependence and inserted parameters. Its
    scale is the probability for a bounded input and the normal score for any other: the input is smooth in these.
    """

    def __init__(self, system: System, measures: Sequence[Measure], n_intervals: int, truncation: float) -> None:
        if not system.input_names:
            raise ValueError("n_intervals cuts the random inputs into intervals, but the system has none.")
        self._outputs = _nominal_outputs(measures)
        if moves_masses(system):
            raise ValueError("n_intervals cannot follow parameters that set a discrete input's probabilities.")
        if truncation >= 0.5 / n_intervals:
            raise ValueError(f"truncation must be less than half an interval's mass, {0.5 / n_intervals:g}.")
        for output in self._outputs:
            check_output(system, output)
        self._original = system
        self._n_parameters = len(system.bounds)

        joint = joint_at(system, box_center(system))
        marginals = [None if i in joint.correlated else joint.marginal(i) for i in range(len(joint.names))]
        self._is_score = np.array([_is_cut_by_score(marginal) for marginal in marginals])
        self.bodies = [_cut(marginal, n_intervals, truncation) for marginal in marginals]

        reach = -special.ndtri(truncation / 2)  # a little beyond the outermost intervals
        parameters = system.parameters
        for name, is_score in zip(joint.names, self._is_score, strict=True):
            label = f"{name} (input)" if name in parameters else name
            parameters[label] = (-reach, reach) if is_score else (0, 1)
        recast = System(system.simulator, None, parameters, difference_step=system.difference_step)
        self.system = StandIn(recast, self._run, self._outputs, makes_runs=True)

    def probabilities(self, points: Array) -> Array:
        """Return points (..., k + d) with every input on the scale of probability."""
        is_score = np.r_[np.zeros(self._n_parameters, dtype=bool), self._is_score]
        return np.where(is_score, special.ndtr(points), points)

    def _run(self, points: Array, _: Array) -> Array:
        """Run the original model at points (n, k + d) of the new system, which has no random inputs."""
        parameters, variables = np.hsplit(points, [self._n_parameters])
        from_probabilities = np.clip(special.ndtri(np.clip(variables, 0, 1)), -_END_SCORE, _END_SCORE)
        scores = np.where(self._is_score, variables, from_probabilities)
        # The parameters may set the inputs' distribution, so each row has its own.
        rows = [joint_at(self._original, s).from_normal(u[None]) for s, u in zip(parameters, scores, strict=True)]
        return run_model(self._original, parameters, np.vstack(rows), self._outputs)


def _nominal_outputs(measures: Sequence[Measure]) -> list[Output]:
    """Return the outputs that some measures name, once each. Refuse any statistic of them."""
    outputs = []
    for measure in measures:
        for _, term in as_sum(measure).terms:
            if isinstance(term, Nominal):
                outputs.append(term.output)
            elif not isinstance(term, Deterministic):
                raise ValueError(
                    f"With n_intervals nothing is left random, so there is no {term!r}. Ask for the output "
                    "itself, with Nominal(output)."
                )
    return list(dict.fromkeys(outputs))


def _is_cut_by_score(marginal: Marginal | None) -> bool:
    """Say whether an input is unbounded and continuous, or dependent, for which None stands."""
    if marginal is None:
        return True
    return not isinstance(marginal, Discrete) and bool(np.isinf(marginal.support).any())


def _cut(marginal: Marginal | None, n_intervals: int, truncation: float) -> Array:
    """Return the body of evidence (n, 3) for the variable behind an input. None stands for a dependent one."""
    if isinstance(marginal, Discrete):
        # Each value is an interval of no width, in the middle of the probabilities that lead to it.
        middles = np.cumsum(marginal.probabilities) - marginal.probabilities / 2
        return np.column_stack([middles, middles, marginal.probabilities])
    edges = np.linspace(0, 1, n_intervals + 1)
    if _is_cut_by_score(marginal):
        edges = special.ndtri(np.clip(edges, truncation, 1 - truncation))
    return np.column_stack([edges[:-1], edges[1:], np.full(n_intervals, 1 / n_intervals)])
