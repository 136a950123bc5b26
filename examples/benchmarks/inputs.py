"""Factors, groups, rank correlations and copulas, against closed forms and direct samples."""

import numpy as np
from _common import options, peer
from scipy import stats

from skuq import Categorical, Inputs, Kriging, PolynomialChaos, Simulator, problems

SHARES = np.array([0.2, 0.4, 0.15, 0.25])
OFFSETS = np.array([1.0, -2.0, 4.0, 0.5])
SLOPES = np.array([3.0, 1.0, -2.0, 2.0])
MARGINALS = {"a": stats.gumbel_r(10, 2), "b": stats.lognorm(0.3, scale=5), "c": stats.uniform(1, 2)}
RANKS = np.array([[1, 0.45, -0.3], [0.45, 1, 0.1], [-0.3, 0.1, 1]])


def factor_indices(estimator, labels, order):
    """Fit offset + slope * sin(x), whose offset and slope go by a factor with its levels listed in some order."""
    inputs = {"x": stats.uniform(-np.pi, 2 * np.pi), "level": Categorical({labels[i]: SHARES[i] for i in order})}

    def model(x, level):
        return OFFSETS[labels.index(level)] + SLOPES[labels.index(level)] * np.sin(x)

    indices = estimator(inputs).fit_model(Simulator(model, call="keywords")).sobol_indices()
    return np.array([indices.first_order, indices.total_order])


def factors(estimators):
    main_effects = np.array([(SHARES @ SLOPES) ** 2 / 2, np.cov(OFFSETS, aweights=SHARES, ddof=0)])
    interaction = np.cov(SLOPES, aweights=SHARES, ddof=0) / 2
    exact = np.array([main_effects, main_effects + interaction]) / (main_effects.sum() + interaction)
    for estimator in estimators:
        found = factor_indices(estimator, "abcd", [0, 1, 2, 3])
        change = np.abs(factor_indices(estimator, "ZAQB", [2, 0, 3, 1]) - found).max()
        print(f"factor, {estimator.__name__}: off by {np.abs(found - exact).max():.0e}; relabelled, by {change:.0e}")


def groups():
    """In Ishigami's function x2 acts alone, so it and the other two share the variance between them."""
    problem = problems.ishigami()
    variance = 7**2 / 8 + 0.1 * np.pi**4 / 5 + 0.1**2 * np.pi**8 / 18 + 1 / 2
    alone = 7**2 / 8 / variance
    indices = PolynomialChaos(problem.inputs).fit_model(problem.model).sobol_indices().by_group({"pair": [0, 2]})
    print(f"groups: off by {np.abs(indices.to_frame().to_numpy().T - [1 - alone, alone]).max():.0e}")


def frailty_sample(family, n, rng):
    """Draw two uniforms with a copula of parameter 2 by Marshall and Olkin's construction, with no copula library."""
    exponentials = rng.exponential(size=(n, 2))
    if family == "clayton":
        return (1 + exponentials / rng.gamma(0.5, size=(n, 1))) ** -0.5
    return np.exp(-np.sqrt(exponentials * 2 * rng.normal(size=(n, 1)) ** 2))


def copulas(pv, families, n):
    rng = np.random.default_rng(0)
    for family in families:
        u = frailty_sample(family, n, rng)
        direct = MARGINALS["a"].ppf(u[:, 0]) * MARGINALS["b"].ppf(u[:, 1]) / rng.uniform(1, 3, n)
        pair = pv.Bicop(getattr(pv.families, family), parameters=np.array([[2.0]]))
        pce = PolynomialChaos(Inputs(MARGINALS, copula={("a", "b"): pair}))
        quantile = pce.fit_model(lambda X: X[:, 0] * X[:, 1] / X[:, 2]).quantile(0.999)
        print(f"{family}: the 99.9% quantile is off by {quantile / np.quantile(direct, 0.999) - 1:.2%}")


def main(quick):
    n = 10**4 if quick else 4 * 10**6
    factors([PolynomialChaos] if quick else [PolynomialChaos, Kriging])
    groups()
    sample = Inputs(MARGINALS, correlation=RANKS, correlation_kind="spearman").sample(n // 4, 0, as_frame=True)
    print(f"Spearman's matrix: off by {np.abs(sample.corr('spearman').to_numpy() - RANKS).max():.4f}")
    if not quick and (pv := peer("pyvinecopulib")):
        copulas(pv, ["clayton", "gumbel"], n)


if __name__ == "__main__":
    main(options(__doc__).quick)
