"""Sparse Clenshaw-Curtis grids beside Tasmanian: building them, fitting on them and predicting from them.

Both have the same number of turns, and keep their best time by the wall clock; Tasmanian also its best acceleration.
`--full` also has Tasmanian build the largest grid, which takes minutes.
"""

import tracemalloc

import _tasmanian
import numpy as np
from _common import options, peer, race, timed
from scipy import stats

from skuq import Inputs, SparseGrid, StochasticCollocation

Tasmanian = peer("Tasmanian")


def model(X):
    return np.exp(X @ (1 / np.arange(1, X.shape[1] + 1)))


def design(d, level):
    return SparseGrid(Inputs([stats.uniform(-1, 2)] * d), level=level, rule="clenshaw_curtis")


def peer_grid(d, level, n_outputs=0):
    return Tasmanian.makeGlobalGrid(d, n_outputs, level, "level", "clenshaw-curtis")


def report(work, ours, theirs=None, remark=""):
    beside = f"{'':>20}" if theirs is None else f"{theirs:10.3f} s{theirs / ours:7.1f}x"
    print(f"{work:<60}{ours:8.3f} s{beside}  {remark}", flush=True)


def build(d, level, repeats, with_peer):
    def theirs():
        grid = peer_grid(d, level)
        return len(grid.getPoints()), grid.getQuadratureWeights()

    grid = design(d, level)
    works = {"skuq": lambda: len(grid.generate())}  # this sets the weights too
    if with_peer:
        works["Tasmanian"] = theirs
    seconds, results = race(works, repeats)
    tracemalloc.start()
    size = design(d, level).generate().nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    report(
        f"Points and weights, {d} inputs, level {level} ({results['skuq']:,} nodes)",
        seconds["skuq"],
        seconds.get("Tasmanian"),
        f"peak memory {peak / size:.2f}x the points",
    )


def predict(d, level, n_points):
    surrogate = StochasticCollocation(design=design(d, level)).fit_model(model)
    X = surrogate.inputs_.sample(n_points, random_state=0)
    work = f"Predict {n_points:,} points, {d} inputs, level {level} ({surrogate.n_evaluations_:,} nodes)"
    works = {"skuq": lambda: surrogate.predict(X)}
    for acceleration in _tasmanian.ACCELERATIONS if Tasmanian else ():
        works[acceleration] = _tasmanian.predictor(peer_grid(d, level, 1), model, X, acceleration)
    seconds, values = race(works)
    if Tasmanian is None:
        report(work, seconds["skuq"])
        return
    fastest = min(_tasmanian.ACCELERATIONS, key=seconds.get)
    gap = np.abs(values["skuq"] - values[fastest]).max()
    report(work, seconds["skuq"], seconds[fastest], f"largest difference {gap:.0e}")
    if not gap < 1e-10:
        raise SystemExit("The two interpolants differ.")


def fit(d, level, repeats):
    surrogate = StochasticCollocation(design=design(d, level))
    X = np.random.default_rng(0).permutation(surrogate.design_points())
    y, rounded = model(X), X.round(6)
    for how, work in [
        ("Run, fit", lambda: surrogate.fit_model(model).sobol_indices()),
        ("Match rounded rows, fit", lambda: surrogate.fit(rounded, y).sobol_indices()),
    ]:
        report(f"{how}, Sobol indices ({len(X):,} nodes)", timed(work, repeats)[0])


def main():
    chosen = options(__doc__, full="time Tasmanian on the largest grid too")
    print(f"{'':<60}{'skuq':>10}{'Tasmanian':>12}{'ratio':>8}")
    if chosen.quick:
        build(12, 4, 1, Tasmanian is not None)
        predict(4, 4, 1000)
        fit(4, 4, 1)
    else:
        build(20, 4, 3, Tasmanian is not None)
        build(100, 3, 1, Tasmanian is not None and chosen.full)
        predict(10, 4, 10_000)
        fit(20, 4, 2)


if __name__ == "__main__":
    main()
