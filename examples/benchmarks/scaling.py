"""The time of default fits on long and wide tables, beside peers, and how it grows.

Times are of the processor, so run it on one thread: OMP_NUM_THREADS=1. For an older release's times, run `--only long`
with that release on PYTHONPATH.
"""

import resource
import time
import tracemalloc
import warnings
from functools import partial

import _kriging_peers
import numpy as np
from _common import options, peer
from scipy import stats
from sklearn.ensemble import HistGradientBoostingRegressor

import skuq

INPUTS = skuq.Inputs([stats.uniform()] * 10)
NOISE = 0.1  # of a long table, whose response has a deviation of about 5


def friedman(X):
    """J. H. Friedman's (1991) function, with a small part for the five inputs that it leaves idle."""
    a, b, c, d, e = X.T[:5]
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e + np.exp(-X[:, 5:].sum(axis=1) / 2)


def table(n_rows, noise=0.0, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.random((n_rows, len(INPUTS)))
    return X, friedman(X) + noise * rng.standard_normal(n_rows)


def seconds_of(work):
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def show(name, fit, n_predicted=20_000):
    """Time a function that fits and returns a predictor, and then that predictor."""
    X, y = table(n_predicted, seed=1)
    fitting, predict = seconds_of(fit)
    predicting, values = seconds_of(partial(predict, X))
    error = np.mean(np.square(values - y)) / y.var()
    print(f"  {name:36} fit {fitting:7.2f} s   predict {predicting:6.2f} s   error {error:.1e}", flush=True)


def fitted(estimator, X, y):
    return estimator.fit(X, y).predict


def long_tables(sizes):
    for n_rows in sizes:
        X, y = table(n_rows, NOISE)
        print(f"{n_rows:,} noisy rows of 10 inputs")
        estimators = [skuq.PolynomialChaos()]
        if n_rows == sizes[1] and hasattr(skuq, "AutoSurrogate"):
            estimators += [skuq.AutoSurrogate(), HistGradientBoostingRegressor(max_iter=1000, random_state=0)]
        for estimator in estimators:
            show(type(estimator).__name__, partial(fitted, estimator, X, y))


def kriging(n_rows, peers):
    X, y = table(n_rows)
    print(f"{n_rows} rows of 10 inputs")
    show("Kriging", partial(fitted, skuq.Kriging(INPUTS), X, y))
    show(
        "Kriging, Matern 5/2, constant",
        partial(fitted, skuq.Kriging(INPUTS, kernel="matern52", trend="constant"), X, y),
    )
    if peers == ["scikit-learn"]:
        show("AutoSurrogate", partial(fitted, skuq.AutoSurrogate(INPUTS), X, y))
    for name in peers:
        if module := peer(_kriging_peers.PEERS[name][0]):
            show(f"{name}, Matern 5/2", partial(_kriging_peers.fit, name, module, X, y, is_smooth=False))


def wide_tables(n_rows, widths):
    X, y = table(n_rows)
    print(f"{n_rows} rows of 10 inputs, default PolynomialChaos")
    for n_outputs in widths:
        Y = np.tanh(np.outer(y, np.linspace(0.08, 0.02, n_outputs)))
        seconds, fit = seconds_of(partial(skuq.PolynomialChaos(INPUTS).fit, X, Y))
        print(
            f"  {n_outputs:6,} outputs {seconds:6.2f} s   median error {np.median(fit.error_estimate_):.1e}", flush=True
        )


def memory(sizes):
    print("Time and peak memory of the default fit")
    for n_rows in sizes:
        X, y = table(n_rows, NOISE)
        tracemalloc.start()
        seconds, _ = seconds_of(partial(skuq.PolynomialChaos().fit, X, y))
        print(f"  {n_rows:9,} rows {seconds:6.1f} s {tracemalloc.get_traced_memory()[1] / 1e6:6.0f} MB", flush=True)
        tracemalloc.stop()
    print(f"  the whole process: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")


def main():
    arguments = options(__doc__, values={"only": "some of long, auto, kriging, wide and memory, with commas"})
    warnings.simplefilter("ignore")  # the peers' optimisers complain
    parts = {
        "long": partial(long_tables, [2000, 20_000, 200_000]),
        "auto": partial(kriging, 300, ["scikit-learn"]),
        "kriging": partial(kriging, 500, list(_kriging_peers.PEERS)),
        "wide": partial(wide_tables, 500, [1, 1000, 10_000]),
        "memory": partial(memory, [100_000, 1_000_000]),
    }
    if arguments.quick:
        parts = {"wide": partial(wide_tables, 20, [1])}
    for name in arguments.only.split(",") if arguments.only else parts:
        parts[name]()


if __name__ == "__main__":
    main()
