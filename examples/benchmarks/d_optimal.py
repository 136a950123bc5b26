"""D-optimal designs beside Latin hypercubes of the same size.

Each ratio is of medians over seeds. The determinant is that of the information matrix, to the power 1 / terms, so
more is better. The error is the squared error of a least-squares fit on new points, so less is better.
"""

import time

import numpy as np
from _common import options

from skuq import ChaosFeatures, DOptimal, LatinHypercube, problems

CASES = [
    (problems.ishigami(), 6),
    (problems.borehole(), 2),
    (problems.piston(), 3),
    (problems.otl_circuit(), 3),
    (problems.lognormal_ratio(), 4),
    (problems.short_column(), 3),
    (problems.steel_column(), 2),
    (problems.flood(), 3),
]


def scores(A, y, A_test, y_test):
    error = np.mean((A_test @ np.linalg.lstsq(A, y)[0] - y_test) ** 2)
    return np.exp(np.linalg.slogdet(A.T @ A)[1] / A.shape[1]), error


def main(quick):
    print(f"{'problem':<16}{'terms':>6}{'runs':>6}{'determinant':>13}{'error':>8}{'seconds':>9}")
    for problem, degree in CASES[4:5] if quick else CASES:
        features = ChaosFeatures(problem.inputs, degree=degree).fit().transform
        X_test = problem.inputs.sample(20_000, random_state=1000)
        test = features(X_test), problem.model(X_test)
        n_terms, seeds = test[0].shape[1], range(2 if quick else 7)
        for n in (int(1.2 * n_terms), 2 * n_terms, 4 * n_terms):
            start = time.process_time()
            optimal = [DOptimal(problem.inputs, n_samples=n, degree=degree, random_state=s).generate() for s in seeds]
            seconds = (time.process_time() - start) / len(seeds)
            latin = [LatinHypercube(problem.inputs, n_samples=n, random_state=s).generate() for s in seeds]
            ours, theirs = (
                np.median([scores(features(X), problem.model(X), *test) for X in designs], axis=0)
                for designs in (optimal, latin)
            )
            determinant, error = ours / theirs
            print(f"{problem.name:<16}{n_terms:>6}{n:>6}{determinant:>13.2f}{error:>8.2f}{seconds:>9.2f}")


if __name__ == "__main__":
    main(options(__doc__).quick)
