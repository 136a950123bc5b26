"""Drive an external program: a working folder for each run, a time-out, two workers and a run store.

The program is a stand-in that reads a file and writes a file, as most solvers do. It finds the tip deflection of a
cantilever, and hangs for the most slender beams. Put your own command in its place.
"""

import hashlib
import json
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from scipy import stats

import skuq
from skuq.simulation import read_runs

SOLVER = """
import json, time
beam = json.load(open("input.json"))
if beam["height"] < 0.1805:
    time.sleep(3600)
print(4 * beam["load"] * 2.0**3 / (beam["modulus"] * 0.1 * beam["height"] ** 3), file=open("deflection.txt", "w"))
"""
COMMAND = [sys.executable, "-I", "-S", "-c", SOLVER]


def cantilever(root, **point):
    """Run the program at one point. Any exception, the time-out included, makes the run a failure."""
    text = json.dumps(point)
    folder = root / hashlib.sha256(text.encode()).hexdigest()[:12]  # named after the point, so workers never collide
    folder.mkdir(exist_ok=True)
    (folder / "deflection.txt").unlink(missing_ok=True)  # an interrupted run may have left one
    (folder / "input.json").write_text(text)
    with (folder / "log.txt").open("w") as log:
        try:
            subprocess.run(COMMAND, cwd=folder, stdout=log, stderr=log, timeout=2, check=True)
        except subprocess.TimeoutExpired:
            raise TimeoutError(f"no result in time; see {folder.name}/log.txt") from None
    return float((folder / "deflection.txt").read_text())


inputs = {
    "load": stats.norm(10e3, 1e3),
    "modulus": skuq.from_moments("lognormal", mean=210e9, std=10e9),
    "height": stats.uniform(0.18, 0.02),
}
design = skuq.LatinHypercube(inputs, n_samples=40, random_state=0)

with tempfile.TemporaryDirectory() as temporary:
    root = Path(temporary)
    model = skuq.Simulator(
        partial(cantilever, root), call="keywords", n_jobs=2, store=root / "runs.sqlite", on_error="nan"
    )
    pce = skuq.PolynomialChaos(design=design, degree=2, on_nan="drop").fit_model(model)
    print(f"Deflection: mean {1e3 * pce.mean():.3f} mm, deviation {1e3 * pce.std():.3f} mm")
    print(f"{model.n_evaluations_} runs, of which these failed:\n{model.to_frame(failed=True).to_string()}")

    runs = read_runs(root / "runs.sqlite")
    model(runs[list(inputs)])
    print(f"Asking again for the {len(runs)} finished points leaves the count at {model.n_evaluations_}.")

    skuq.save(pce, root / "cantilever.skuq")
    print(skuq.load(root / "cantilever.skuq").sobol_indices().to_frame())
