"""What a Simulator adds to the cost of a model: parallel speed-up, overhead per run, and look-ups in the store.

Times are by the wall clock. The stores go in the temporary folder, whose disk matters (set TMPDIR to choose it).
"""

import tempfile
import time
from pathlib import Path

import numpy as np
from _common import options, timed

from skuq import Simulator


def cheap(x):
    return x[..., 0] + x[..., 1]


def busy(x):
    """Keep one core busy for 50 ms."""
    end = time.process_time() + 0.05
    while time.process_time() < end:
        pass
    return x[0]


def waiting(x):
    """Wait for 50 ms, which other work on the machine hardly disturbs."""
    time.sleep(0.05)
    return x[0]


def seconds(model, X, one_by_one=False):
    return timed(lambda: [model(part) for part in (X[:, None] if one_by_one else [X])])[0]


def report(title, figure):
    print(f"{title:<68}{figure}", flush=True)


def main(folder, quick):
    X = np.random.default_rng(0).random((1000 if quick else 10**5, 5))
    tenth, few = X[: len(X) // 10], X[: len(X) // 100]

    slow = X[: 4 if quick else 150]
    for i, (func, workers) in enumerate([(busy, "starting"), (busy, "running"), (waiting, "running")]):
        serial, parallel = (
            seconds(Simulator(func, call="row", n_jobs=n, store=folder / f"{i}-{n}"), slow) for n in (1, 2)
        )
        report(
            f"Speed-up, {len(slow)} stored {func.__name__} runs of 50 ms, two workers {workers}",
            f"{serial / parallel:.2f}x",
        )

    small = seconds(Simulator(cheap, call="row", store=folder / "small"), tenth)
    large = seconds(Simulator(cheap, call="row", store=folder / "large"), X)
    report(f"Overhead per stored run, {len(tenth):,} runs", f"{1e3 * small / len(tenth):.3f} ms")
    report(f"Overhead per stored run, {len(X):,} runs", f"{1e3 * large / len(X):.3f} ms")
    report("Time for ten times the runs", f"{large / small:.1f}x")
    again = Simulator(cheap, call="row", store=folder / "large")
    report(f"Look-up of {len(X):,} stored points", f"{seconds(again, X):.2f} s, {again.n_evaluations_} runs")

    for title, settings, points, one_by_one in [
        ("stored run, two workers", {"call": "row", "n_jobs": 2, "store": folder / "pool"}, tenth, False),
        ("stored run, one point in each call", {"store": folder / "single"}, few, True),
        ("run without a store, one point in each call", {}, few, True),
        (f"run without a store, {len(X):,} points in one call", {}, X, False),
    ]:
        cost = seconds(Simulator(cheap, **settings), points, one_by_one) / len(points)
        report(f"Overhead per {title}", f"{1e3 * cost:.2g} ms")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), options(__doc__).quick)
