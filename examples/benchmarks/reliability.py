"""Probabilities of failure with default options and five seeds, beside OpenTURNS. It takes about a quarter of an hour.

A ratio is an estimate over the reference. Seconds are those of the processor.
"""

import multiprocessing
import signal
import time
import warnings

import numpy as np
import pandas as pd
from _common import options, peer
from _limit_states import FURTHER, STANDARD
from _openturns_reliability import active_learning, subset_sampling

from skuq import SkuqWarning
from skuq.reliability import failure_probability, form, importance_sampling, sorm

TIME_LIMIT = 10  # seconds for one of OpenTURNS' trials; with --patient, 60


def own_trial(case, seed, **settings):
    start = time.process_time()
    with warnings.catch_warnings(action="ignore", category=SkuqWarning):  # `converged` says the same
        result = failure_probability(case.model, case.inputs, 0, random_state=seed, **settings)
    low, high = result.interval
    return {
        "ratio": result.probability / case.probability,
        "runs": result.n_evaluations,
        "converged": result.converged,
        "covered": low <= case.probability <= high,
        "s/run": (time.process_time() - start) / result.n_evaluations,
    }


def peer_trial(method, ot, case, seed, seconds):
    """Run in a process of its own, which a timer ends. Return None if it does not finish."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def work():
        signal.setitimer(signal.ITIMER_PROF, seconds)
        try:
            probability, n_runs = method(ot, case, seed)
        except (RuntimeError, TypeError):  # how OpenTURNS gives up
            probability = n_runs = np.nan
        sender.send({"ratio": probability / case.probability, "runs": n_runs})

    process = context.Process(target=work)
    process.start()
    process.join()
    return receiver.recv() if receiver.poll() else None


def trials(cases, seeds, trial):
    """Return a row for each case and seed. A case whose first trial runs out of time gets no more."""
    rows = {}
    for name, case in cases.items():
        for seed in seeds:
            row = trial(case, seed)
            rows[name, seed] = row or {"ratio": np.nan, "runs": np.nan}
            if row is None and seed == seeds[0]:
                break
    return pd.DataFrame(rows.values(), index=pd.MultiIndex.from_tuples(rows))


def by_case(table):
    """Sum up the seeds. A case is solved if more than half of them are within 10%."""
    ratios = table["ratio"].groupby(level=0, sort=False)
    summary = table.drop(columns="ratio").groupby(level=0, sort=False).median()
    for flag in table.columns.intersection(["converged", "covered"]):
        summary[flag] = table[flag].groupby(level=0).sum()
    is_close = (table["ratio"] - 1).abs() <= 0.1
    return summary.assign(least=ratios.min(), most=ratios.max(), solved=is_close.groupby(level=0).mean() > 0.5)


def report(title, table):
    summary = by_case(table)
    print(f"\n{title}\n{summary.to_string(float_format='{:.4g}'.format)}")
    errors = (table["ratio"] - 1).abs()
    print(f"Solved {summary['solved'].sum()} of {len(summary)}, at a median of {table['runs'].median():g} runs.")
    print(f"{(errors <= 0.1).sum()} of {len(table)} trials were within 10%.")
    print(f"Error: median {errors.median():.1%}, worst {errors.max():.1%}.")
    if "covered" in table:
        print(f"{table['converged'].mean():.0%} converged, and {table['covered'].mean():.0%} of intervals covered.")
        print(f"Seconds for a run: median {table['s/run'].median():.3f}, most {table['s/run'].max():.3f}.", flush=True)
    return summary


def beside_openturns(cases, seeds, own, seconds):
    if (ot := peer("openturns")) is None:
        return
    for method in (subset_sampling, active_learning):
        table = trials(cases, seeds, lambda case, seed, method=method: peer_trial(method, ot, case, seed, seconds))
        theirs = report(f"OpenTURNS, {method.__name__}, {seconds} s for each trial", table)
        solved = theirs["solved"]
        print(f"Runs on those it solved: {theirs['runs'][solved].sum():g}; skuq {own['runs'][solved].sum():g}.")


def classical(cases):
    """Print the ratios of the methods that rest on design points; a star marks a warning."""
    rows = {}
    n_silent = 0
    for name, case in cases.items():
        for method, settings in [(form, {}), (sorm, {}), (importance_sampling, {"random_state": 0})]:
            with warnings.catch_warnings(record=True, action="always", category=SkuqWarning) as caught:
                ratio = method(case.model, case.inputs, 0, **settings).probability / case.probability
            is_told = any(issubclass(warning.category, SkuqWarning) for warning in caught)
            n_silent += not (is_told or 0.5 <= ratio <= 2)
            rows.setdefault(name, {})[method.__name__] = f"{ratio:.3g}{'*' * is_told}"
    print(f"\n{pd.DataFrame(rows).T}\nMore than a factor of 2 off with no warning: {n_silent}")


if __name__ == "__main__":
    args = options(
        __doc__,
        further="the problems that were set aside",
        coverage="only skuq, with 90% intervals",
        classical="only FORM, SORM and importance sampling",
        patient="give OpenTURNS a minute for each trial",
    )
    cases = {"R - S": STANDARD["R - S"]} if args.quick else FURTHER if args.further else STANDARD
    seeds = range(1 if args.quick else 5)
    if args.coverage:
        report("failure_probability, 90%", trials(cases, seeds, lambda *both: own_trial(*both, confidence=0.9)))
    elif args.classical:
        classical(cases)
    else:
        own = report("failure_probability", trials(cases, seeds, own_trial))
        beside_openturns(cases, seeds, own, 1 if args.quick else 60 if args.patient else TIME_LIMIT)
