"""The default fit on five engineering functions, beside OpenTURNS' LARS at whichever degree turns out best.

Errors are squared, over the variance, on 10,000 new points; each figure is the median of five Latin hypercubes.
"""

from math import comb

import _openturns
import numpy as np
from _common import options, peer, timed
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, cross_val_predict

from skuq import LatinHypercube, PolynomialChaos, problems

RUNS = {"ishigami": 100, "borehole": 200, "wing_weight": 200, "piston": 200, "otl_circuit": 120}
MOST_PEER_TERMS = 3100


def relative_error(predicted, y):
    return np.mean((predicted - y) ** 2) / y.var()


def trial(problem, n, seed, ot):
    """Return skuq's error, its estimate over that error, its time, and the peer's error at each degree."""
    inputs, d = problem.inputs, len(problem.inputs)
    X, new = LatinHypercube(inputs, n_samples=n, random_state=seed).generate(), inputs.sample(10_000, random_state=99)
    y, truth = problem.model(X), problem.model(new)
    seconds, pce = timed(lambda: PolynomialChaos(inputs).fit(X, y))
    error = relative_error(pce.predict(new), truth)
    bounds = inputs.from_standard([[-1] * d, [1] * d]).T
    degrees = [p for p in range(2, 15) if comb(d + p, p) <= MOST_PEER_TERMS] if ot else []
    theirs = [relative_error(_openturns.lars(ot, bounds, X, y, p)(new), truth) for p in degrees]
    return error, pce.error_estimate_ / error, seconds, *theirs


def main():
    quick = options(__doc__).quick
    ot = None if quick else peer("openturns")
    print(f"{'function':14}{'runs':>5}{'error':>10}{'estimate/error':>16}{'seconds':>9}{'OpenTURNS':>11}{'ratio':>9}")
    for name, n in list(RUNS.items())[: 1 if quick else None]:
        trials = [trial(getattr(problems, name)(), n, seed, ot) for seed in range(1 if quick else 5)]
        error, ratio, seconds, *theirs = np.median(trials, axis=0)
        beside = f"{min(theirs):11.1e}{min(theirs) / error:9.3g}" if theirs else ""
        print(f"{name:14}{n:5}{error:10.1e}{ratio:16.2f}{seconds:9.2f}{beside}", flush=True)
    if not quick:
        X, y = load_diabetes(return_X_y=True)
        for model in (PolynomialChaos(), LinearRegression()):
            predicted = cross_val_predict(model, X, y, cv=KFold(5, shuffle=True, random_state=0))
            print(f"diabetes, five folds, {model}: {relative_error(predicted, y):.3f}")


if __name__ == "__main__":
    main()
