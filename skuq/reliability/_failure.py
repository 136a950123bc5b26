"""One call for a probability of failure, by active learning."""

from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from skuq._fitting import LearningLoop, StopReason
from skuq._utils._typing import Seed
from skuq._utils._validation import as_generator, as_seed, check_between, check_integer
from skuq._utils._warnings import DataWarning, warn
from skuq.inputs import for_scattered_runs, joint_of
from skuq.reliability._campaign import Campaign
from skuq.reliability._drivers import importance
from skuq.reliability._event import EventOptions
from skuq.reliability._learner import FailureLearner, FailureRow
from skuq.reliability._model import model_and_inputs
from skuq.reliability._next_runs import chances_of_result, scattered
from skuq.reliability._result import ReliabilityResult
from skuq.surrogates import Kriging, with_result

_BASE_BUDGET = 600  # runs; a jump, or a sharp resonance among several inputs, can take most of them
_BUDGET_PER_INPUT = 5  # enough for a quadratic without products, twice over
_SPARE_RUNS = 6  # of the first design, beyond one for each input: enough to tell a plane from a curve
_FIRST_RUNS_WITH_GRADIENTS = 5  # each is worth a whole design of values
_HOPELESS = 0.1  # where a result is less likely than this, the model is taken not to work


def failure_probability(
    model: Any,
    inputs: Any,
    threshold: Any,
    *,
    tail: Any = "lower",
    output: int | str | None = None,
    failure: Any = None,
    rtol: float = 0.05,
    confidence: float = 0.95,
    max_evaluations: int | None = None,
    batch_size: int | None = None,
    random_state: Seed = 0,
) -> ReliabilityResult:
    """Estimate a probability of failure, in as few runs of the model as its accuracy allows.

    A Gaussian process is fitted to the runs, and its failures are found by subset simulation and counted by importance
    sampling. Each round runs the model where that most narrows the interval. A narrow interval is then tested, by runs
    among the predicted failures, in gaps, and in directions that no run has taken.

    Parameters
    ----------
    model : callable, Simulator or fitted surrogate
        Maps points (n, d) to responses (n,) or (n, m). A `Simulator`'s gradient, workers and store are used.
    inputs : Inputs, dict or list
        The distribution of the inputs. None takes that of a fitted surrogate.
    threshold : float, list or dict
        The response at which failure begins. A system may have one for each output, in a list or by name.
    tail : {"lower", "upper"}, list or dict, default="lower"
        Whether failure is a response below the threshold or above it; likewise.
    output : int or str, optional
        The output to use, by name or position, if the model has several; -1 is the last.
    failure : {"any", "all"} or list of lists, optional
        In place of `output`, how the outputs make a system: in series, in parallel, or by cut sets of names or
        positions. It fails if every output of some cut set does. With a dict of thresholds, "any" and "all" concern
        the outputs that it names.
    rtol : float, default=0.05
        The runs end once half the interval's width is below this share of the probability.
    confidence : float, default=0.95
        That of the interval.
    max_evaluations : int, optional
        The most runs. The default is 600, and 5 more for each random input.
    batch_size : int, optional
        The runs in a round; the first design and the tests take a multiple of it. By default, one for each of a
        `Simulator`'s workers, and more as the runs grow many.
    random_state : int, Generator or RandomState, default=0
        The seed. With the same one, a second call asks for the same runs, and so resumes from a `Simulator`'s store.

    Returns
    -------
    ReliabilityResult
        With an `interval` that allows for the errors of the surrogate and of sampling, `converged`, `importance`,
        `history` and `surrogate`. Unless it has converged, there is a warning that says why. If no failure is found,
        the probability is the interval's upper end.

    References
    ----------
    M. Moustapha, S. Marelli and B. Sudret, "Active learning for structural reliability: survey, general framework
    and benchmark" (2022).

    Examples
    --------
    A product of two normals fails in two opposite corners, with a probability of 9.82e-3:

    >>> from scipy import stats
    >>> from skuq.reliability import failure_probability
    >>> result = failure_probability(lambda X: X[:, 0] * X[:, 1], [stats.norm(), stats.norm()], 3, tail="upper")
    >>> round(result.probability, 3), result.converged, result.n_evaluations < 30
    (0.01, True, True)
    """
    model, inputs = model_and_inputs(model, inputs)
    options = EventOptions(threshold, tail, output, failure)
    rtol = check_between("rtol", rtol, 0, 1)
    confidence = check_between("confidence", confidence, 0, 1)
    if batch_size is not None:
        batch_size = check_integer("batch_size", batch_size, 1)
    rng = as_generator(random_state)
    n_random = len(inputs) - joint_of(inputs).kinds.count("fixed")
    if not n_random:
        raise ValueError(f"failure_probability needs at least one random input; all of {inputs} are fixed.")
    budget = _BASE_BUDGET + _BUDGET_PER_INPUT * n_random
    if max_evaluations is not None:
        budget = check_integer("max_evaluations", max_evaluations, 1)

    with closing(Campaign(model, for_scattered_runs(inputs), options, budget)) as campaign:
        n_first = _FIRST_RUNS_WITH_GRADIENTS if campaign.has_gradients else n_random + _SPARE_RUNS
        if budget < n_first:
            raise ValueError(f"max_evaluations must be at least {n_first} for {n_random} random inputs; got {budget}.")
        n_at_once = batch_size or campaign.n_workers
        n_first += -n_first % n_at_once  # so that no worker is idle
        campaign.begin(scattered(n_first, campaign.is_random, as_seed(rng)), in_one_batch=n_at_once > 1)
        learner = FailureLearner(campaign, rtol, confidence, batch_size, rng)
        loop = LearningLoop(learner, campaign)
        loop.refit()
        stop_reason = loop.run()

    last = loop.history[-1]
    if n_failed := campaign.n_evaluations - int(campaign.has_result.sum()):
        warn(f"{n_failed:,} of {campaign.n_evaluations:,} runs failed. The surrogate extrapolates there.", DataWarning)
    if doubt := _doubt(campaign, learner, last, stop_reason, rtol):
        warn(
            f"failure_probability has not converged after {campaign.n_evaluations:,} runs: {doubt} The estimate is "
            f"{last.probability:.3g}, with the interval ({last.low:.3g}, {last.high:.3g})."
        )
    return _result(campaign, learner, loop.history, converged=not doubt)


def _doubt(campaign: Campaign, learner: FailureLearner, last: FailureRow, stop_reason: StopReason, rtol: float) -> str:
    """Say why the result cannot be trusted to `rtol`, and what to do; or nothing."""
    assessment = learner.assessment
    if assessment is None:
        return (
            "every run gave the same response, so the probability is only bounded. Return a margin that varies, not "
            "a flag."
        )
    advice = "Raise max_evaluations; a Simulator does not repeat its runs."
    if assessment.is_bound:
        bound = "no failure is in sight, so the probability is an upper bound."
        return f"{bound} {advice if stop_reason == 'budget' else 'If that is a surprise, check threshold and tail.'}"
    is_hopeless = chances_of_result(assessment.failures, campaign.U, campaign.has_result) < _HOPELESS
    if (unseen := assessment.weights @ is_hopeless) > rtol * assessment.weights.sum():
        share = unseen / assessment.weights.sum()
        return f"{share:.0%} of the probability lies where the runs fail, and none can confirm it. Repair the model."
    if stop_reason == "budget" and campaign.has_plateau:
        return "the response is flat in places, which no smooth surrogate can follow. Return a margin that varies."
    if stop_reason == "budget":
        return f"the budget is spent. {advice}"
    if stop_reason == "exhausted":
        return "no run is left that would narrow the interval."
    if (last.high - last.low) / 2 > rtol * last.probability:
        return "the surrogate's failures could not be sampled precisely enough. Raise rtol."
    if last.probability < joint_of(campaign.inputs).smallest_probability:
        return "the copula is not accurate so far into its tails."
    return ""


def _result(
    campaign: Campaign, learner: FailureLearner, history: list[FailureRow], converged: bool
) -> ReliabilityResult:
    last = history[-1]
    inputs = campaign.inputs
    assessment = learner.assessment
    no_points = np.empty((0, len(inputs)))
    failures = (no_points, np.empty(0)) if assessment is None else (assessment.failures, assessment.weights)
    fit = learner.belief.result(campaign.members)
    return ReliabilityResult(
        "failure_probability",
        last.probability,
        -float(special.ndtri(last.probability)),
        campaign.n_evaluations,
        inputs.names,
        no_points,
        no_points,
        standard_error=np.nan if assessment is None or assessment.is_bound else assessment.standard_error,
        interval=(last.low, last.high),
        converged=converged,
        importance=importance(inputs, *failures),
        history=pd.DataFrame(history, columns=FailureRow._fields).rename_axis("round"),
        surrogate=fit and with_result(Kriging(inputs, output_transform="auto", on_nan="drop"), fit),
    )
