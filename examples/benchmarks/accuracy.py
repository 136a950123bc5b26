"""The error of AutoSurrogate, PolynomialChaos, Kriging and other libraries' kriging, on many responses.

The error is the mean square over the variance, at fresh points. To add an older release's PolynomialChaos, run
`--methods released` with that release on PYTHONPATH and the same `--results`.
"""

import time
import warnings
from functools import partial

import _kriging_peers
import numpy as np
import pandas as pd
from _common import options, peer, study
from _responses import cases

import skuq

BUDGETS = (10, 30)  # runs for each input
EXACT = 1e-12  # errors are floored here, or rounding would decide the mean of their ratios
OWN = {"auto": "AutoSurrogate", "chaos": "PolynomialChaos", "released": "PolynomialChaos", "kriging": "Kriging"}
PEERS = ("scikit-learn", "OpenTURNS", "SMT")


def measure(by_name, problem, budget, seed, method):
    case = by_name[problem]
    X, y = case.runs(budget, seed)
    points, truth = case.fresh()
    start = time.process_time()
    if method in OWN:
        fitted = getattr(skuq, OWN[method])(case.inputs).fit(X, y)
        predictors = [fitted.predict]
    else:
        module = peer(_kriging_peers.PEERS[method][0])
        predictors = [_kriging_peers.fit(method, module, X, y, is_smooth) for is_smooth in (False, True)]
    seconds = (time.process_time() - start) / len(predictors)
    # A peer has the better of its two kernels, with hindsight.
    error = min(np.mean(np.square(predict(points) - truth)) for predict in predictors) / truth.var()
    return {"error": error, "seconds": seconds, "estimate": fitted.error_estimate_ if method in OWN else np.nan}


def report(rows, held_out):
    errors = rows.groupby(["problem", "budget", "method"]).error.median().clip(lower=EXACT).unstack()
    print(errors.to_string(float_format="{:.1e}".format))
    chaos = "released" if "released" in errors else "chaos"
    contests = [("auto", [chaos, "scikit-learn"]), ("chaos", ["released"]), *(("kriging", [name]) for name in PEERS)]
    print("\nThe rival's error over skuq's: geometric mean, median and least, and how many are under a half")
    for own, rivals in contests:
        if {own, *rivals} <= set(errors):
            gains = (errors[rivals].min(axis=1, skipna=False) / errors[own]).dropna()
            for is_held_out, part in gains.groupby(gains.index.get_level_values("problem").isin(held_out)):
                print(
                    f"{own} against {' or '.join(rivals)}, {'held out' if is_held_out else 'tuned on'}: "
                    f"{np.exp(np.log(part).mean()):.3g}, {part.median():.3g}, {part.min():.2g} on {part.idxmin()[0]}; "
                    f"{(part < 0.5).sum()} of {len(part)}"
                )


def main():
    values = {"methods": "names, with commas", "seeds": "how many", "budget": "only this", "results": "a CSV file"}
    arguments = options(__doc__, values=values)
    warnings.simplefilter("ignore")  # many of these fits are poor, and the peers' optimisers complain
    by_name = {case.name: case for case in cases()}
    methods = (arguments.methods or "auto,chaos,kriging,scikit-learn").split(",")
    levels = {"seed": range(int(arguments.seeds or 5)), "problem": list(by_name), "budget": BUDGETS, "method": methods}
    if arguments.budget:
        levels["budget"] = [int(arguments.budget)]
    if arguments.quick:
        levels |= {"seed": [0], "problem": ["decades"], "budget": BUDGETS[:1]}
    rows = study(
        partial(measure, by_name), pd.MultiIndex.from_product(levels.values(), names=levels), arguments.results
    )
    report(rows, [name for name, case in by_name.items() if case.is_held_out])


if __name__ == "__main__":
    main()
