"""Sparse Clenshaw-Curtis grids beside Tasmanian: building them, fitting on them and predicting from them.

Times are by the wall clock, the best of a few. `--full` also has Tasmanian build the largest grid, which takes
minutes.
"""

import tracemalloc

import numpy as np
from _common import options, peer, timed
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
        return grid.getPoints(), grid.getQuadratureWeights()

    grid = design(d, level)
    seconds, n = timed(lambda: len(grid.generate()), repeats)  # this sets the weights too
    tracemalloc.start()
    size = design(d, level).generate().nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    report(
        f"Points and weights, {d} inputs, level {level} ({n:,} nodes)",
        seconds,
        timed(theirs, repeats)[0] if with_peer else None,
        f"peak memory {peak / size:.2f}x the points",
    )


def predict(d, level, n_points):
    surrogate = StochasticCollocation(design=design(d, level)).fit_model(model)
    X = surrogate.inputs_.sample(n_points, random_state=0)
    work = f"Predict {n_points:,} points, {d} inputs, level {level} ({surrogate.n_evaluations_:,} nodes)"
    seconds, ours = timed(lambda: surrogate.predict(X), 5)
    if Tasmanian is None:
        report(work, seconds)
        return
    grid = peer_grid(d, level, 1)
    grid.loadNeededValues(model(grid.getNeededPoints())[:, None])
    peer_seconds, theirs = timed(lambda: grid.evaluateBatch(X)[:, 0], 1)
    gap = np.abs(ours - theirs).max()
    report(work, seconds, peer_seconds, f"largest difference {gap:.0e}")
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
