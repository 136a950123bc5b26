"""What an ExternalModel adds to the cost of a program, as a ratio to `subprocess.run`, and its parallel speed-up.

The runs' folders go in the temporary folder, whose disk matters (set TMPDIR to choose it).
"""

import subprocess
import tempfile
from contextlib import nullcontext
from pathlib import Path

import numpy as np
from _common import options, timed
from joblib import parallel_config

from skuq import ExternalModel, Simulator

N_WORKERS = 8
RUN_SECONDS = 0.2


def by_hand(command, X):
    """Run the program bare: no folder, no file, and its output through a pipe."""
    return [float(subprocess.run([*command, repr(x)], capture_output=True).stdout) for x in X[:, 0].tolist()]


def by_hand_with_deck(command, X):
    """Do the least that a program with a deck needs: a fresh folder, the deck, and the file of results."""
    for x in X[:, 0].tolist():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "deck").write_text(repr(x))
            subprocess.run(command, cwd=folder, capture_output=True)
            float(Path(folder, "out").read_text())


def overhead(title, model, peer, command, X, n_rounds):
    """Alternate the two, so that both meet the same load on the machine, and report the median ratio."""
    simulator = Simulator(model, store=False)
    simulator(X[:1])
    rounds = [(timed(lambda: simulator(X))[0], timed(lambda: peer(command, X))[0]) for _ in range(n_rounds)]
    ours, theirs = np.transpose(rounds)
    print(f"{title}: {1e3 * np.median(ours) / len(X):.2f} ms a run, {np.median(ours / theirs):.2f} times by hand")


def speed_up(backend, X, n_workers):
    model = ExternalModel(["sh", "-c", f"sleep {RUN_SECONDS}; echo {{x0}}"], read="stdout.txt")
    ideal = RUN_SECONDS * len(X) / n_workers
    with parallel_config(backend) if backend != "default" else nullcontext():
        for workers in ("starting", "running"):
            seconds = timed(lambda: Simulator(model, n_jobs=n_workers)(X))[0]
            print(f"{len(X)} runs on {n_workers} workers ({backend}, {workers}): {ideal / seconds:.0%} of the ideal")


def main(folder, quick):
    X = np.random.default_rng(0).random((2 if quick else 200, 1))
    n_rounds = 1 if quick else 11
    (folder / "deck").write_text("{x0}")
    overhead("echo", ExternalModel(["echo", "{x0}"], read="stdout.txt"), by_hand, ["echo"], X, n_rounds)
    copy = ["cp", "deck", "out"]
    with_deck = ExternalModel(copy, templates=[folder / "deck"], read="out")
    overhead("cp of a deck", with_deck, by_hand_with_deck, copy, X, n_rounds)
    for backend in ["default"] if quick else ["default", "loky"]:
        speed_up(backend, X, N_WORKERS)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), options(__doc__).quick)
