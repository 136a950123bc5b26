"""200 exceedance probabilities of a 200-output field: their cost beside that of its default sample, and their error."""

import time

import numpy as np
from _common import options
from scipy import stats

from skuq import PolynomialChaos

TIMES = np.linspace(0, 1, 200)
DEFAULT_SAMPLE = 2**15  # for 200 outputs
FLOOR = 2e-9  # errors are measured a little above the floor on a field's probabilities


def waves(n_inputs):
    """A sum of sine waves with normal amplitudes; each time has its own most likely way to fail."""
    k = np.arange(1, n_inputs + 1)[:, None]
    modes = np.sin(0.9 * np.pi * k * TIMES + 0.1) / k
    return [stats.norm()] * n_inputs, lambda X: X @ modes, stats.norm(scale=np.linalg.norm(modes, axis=0))


def two_branches(n_inputs):
    """The square of a projection that turns with time."""

    def model(X):
        return (0.1 + TIMES) * (X[:, :1] * np.cos(3 * TIMES) + X[:, 1:2] * np.sin(3 * TIMES)) ** 2

    return [stats.norm()] * n_inputs, model, stats.chi2(1, scale=0.1 + TIMES)


def bounded(n_inputs):
    """A sum of uniform inputs, which at early times cannot reach the limit."""
    exact = stats.irwinhall(n_inputs, scale=1 + TIMES)
    return [stats.uniform()] * n_inputs, lambda X: np.outer(X.sum(axis=1), 1 + TIMES), exact


def cpu_time(work, *arguments, **keywords):
    """Return the least processor time of three calls, and the result."""
    times = []
    for _ in range(3):
        start = time.process_time()
        result = work(*arguments, **keywords)
        times.append(time.process_time() - start)
    return min(times), result


def main():
    cases = [(waves, 6, 4), (waves, 6, 1), (waves, 20, 2), (two_branches, 6, 2), (bounded, 6, 2)]
    print("field, inputs, degree | limits | time over the sample's | median and worst error of those below 0.003")
    for field, n_inputs, degree in cases[: 1 if options(__doc__).quick else None]:
        inputs, model, exact = field(n_inputs)
        pce = PolynomialChaos(inputs, degree=degree, solver="lstsq").fit_model(model)
        sampling, _ = cpu_time(pce.sample, DEFAULT_SAMPLE, random_state=0)
        own = exact.isf(1e-4)
        for label, limits in {"one": np.full(len(TIMES), np.median(own)), "each its own": own}.items():
            seconds, found = cpu_time(pce.sf, limits, per_output=True)
            truth = exact.sf(limits)
            is_far = (truth > FLOOR) & (truth < 0.003)
            errors = np.abs(found[is_far] / truth[is_far] - 1)
            case = f"{field.__name__}, {n_inputs}, {degree}"
            print(f"{case} | {label} | {seconds / sampling:.1f} | {np.median(errors):.0%}, {errors.max():.0%}")


if __name__ == "__main__":
    main()
