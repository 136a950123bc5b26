"""Drive a real solver: which part's tolerance spreads the gain of a low-pass filter? Needs the program ngspice.

The filter has a closed form, so the example ends by checking the whole chain against it.
"""

import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

import skuq

DECK = """\
Loaded RC low-pass filter
V1 in 0 dc 0 ac 1
R1 in out {series}
R2 out 0 {load}
C1 out 0 {capacitance}
.control
set numdgt=15
ac lin 1 1k 1k
let gain = vdb(out)
print gain
quit
.endc
.end
"""

inputs = {
    "series": stats.norm(1e3, 50),
    "load": stats.uniform(2e3, 2e3),
    "capacitance": skuq.from_moments("lognormal", mean=150e-9, std=15e-9),
}


def exact_gain(X):
    """Return the gain at 1 kHz in decibels."""
    series, load, capacitance = X.T
    return -20 * np.log10(np.abs(1 + series / load + 2j * np.pi * 1e3 * series * capacitance))


with tempfile.TemporaryDirectory() as temporary:
    folder = Path(temporary)
    (folder / "filter.cir").write_text(DECK)
    ngspice = skuq.ExternalModel(
        ["ngspice", "-b", "filter.cir"], templates=[folder / "filter.cir"], read="stdout.txt", outputs=["gain"]
    )
    model = skuq.Simulator(ngspice, n_jobs=2, timeout=60, store=folder / "runs.sqlite")
    pce = skuq.PolynomialChaos(inputs, design=skuq.SparseGrid(level=3)).fit_model(model)

print(f"{model.n_evaluations_} runs of ngspice")
print(pce.sobol_indices().to_frame())

reference = skuq.PolynomialChaos(inputs, design=skuq.TensorGrid(n_nodes=10)).fit_model(exact_gain)
error = np.abs(pce.sobol_indices().total_order - reference.sobol_indices().total_order).max()
print(f"Largest error of a total index, against the closed form: {error:.1e}")
assert error < 1e-3
