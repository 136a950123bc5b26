"""What the benchmarks share: their options, their clock, and peers that may be missing."""

import argparse
import importlib
import time
from pathlib import Path

import pandas as pd


def options(description, values=None, **flags):
    """Read `--quick`, any other flags, and options that take `values`. Each is given with its help."""
    parser = argparse.ArgumentParser(description=description)
    for name, text in {"quick": "a smoke run on small sizes", **flags}.items():
        parser.add_argument(f"--{name}", action="store_true", help=text)
    for name, text in (values or {}).items():
        parser.add_argument(f"--{name}", help=text)
    return parser.parse_args()


def study(measure, trials, path=None):
    """Return a table of what `measure` gives, as a dict, for each entry of a MultiIndex.

    With a `path`, each row is added to that CSV file as it comes, and those that it holds are not measured again.
    """
    rows = pd.read_csv(path).to_dict("records") if path and Path(path).exists() else []
    done = {tuple(row[name] for name in trials.names) for row in rows}
    for trial in trials:
        if trial not in done:
            settings = dict(zip(trials.names, trial, strict=True))
            rows.append(settings | measure(**settings))
            if path:
                pd.DataFrame(rows[-1:]).to_csv(path, mode="a", header=not Path(path).exists(), index=False)
    return pd.DataFrame(rows)


def timed(work, repeats=1):
    """Return the least wall-clock time that the work takes, and its result."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return best, result


def race(works, n_rounds=3):
    """Time several works alike: each takes its turn in every round, so that all meet the same load on the machine.

    `works` is a dict of functions. Return two dicts with its keys: the least time of each, and its result.
    """
    seconds = dict.fromkeys(works, float("inf"))
    results = {}
    for _ in range(n_rounds):
        for name, work in works.items():
            taken, results[name] = timed(work)
            seconds[name] = min(seconds[name], taken)
    return seconds, results


def peer(module):
    """Import another library, or say that it is skipped."""
    try:
        return importlib.import_module(module)
    except (ImportError, OSError):
        print(f"{module} is not installed, so it is skipped.")
        return None
