"""The results of Eldred (2009) and of Lee and Chen (2007), recomputed to more digits than they print."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.base import clone

from skuq import (
    DimensionReduction,
    Inputs,
    PolynomialChaos,
    SparseGrid,
    StochasticCollocation,
    TensorGrid,
    from_moments,
    problems,
)

ESTIMATORS = [StochasticCollocation, PolynomialChaos]


def fitted(estimator, problem, **options):
    return estimator(problem.inputs, **options).fit_model(problem.model)


def four(moments):
    return [moments.mean, moments.std, moments.skewness, moments.kurtosis]


def test_the_lognormal_ratio():
    pce = fitted(PolynomialChaos, problems.lognormal_ratio(), design=TensorGrid(n_nodes=11))
    assert_allclose([pce.mean(), pce.std()], [50 / 43, 0.689959482], rtol=1e-8)
    levels = np.r_[0.4, np.arange(0.5, 1.8, 0.05)]
    assert_allclose(pce.cdf(levels), special.ndtr(np.log(levels) / 0.549222886877), atol=1e-4)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    ("family", "runs", "mean", "std"),
    [
        ("normal", 17, 402, 1049.955237),
        ("uniform", 17, 455.6666667, 606.5602418),
        ("exponential", 25, 36005, 313714.4692),
        ("beta", 25, 482.8031746, 647.0294931),
        ("gamma", 25, 87010, 567121.1938),
        ("mixed", 104, 39474.35873, 318323.9666),
    ],
)
@pytest.mark.doubted
def test_rosenbrock_is_exact_at_level_two(estimator, family, runs, mean, std):
    problem = problems.rosenbrock(family)
    surrogate = fitted(estimator, problem, design=SparseGrid(level=2))
    assert surrogate.n_evaluations_ == runs
    assert_allclose([surrogate.mean(), surrogate.std()], [mean, std], rtol=1e-9)
    X = problem.inputs.sample(50, random_state=0)
    assert_allclose(surrogate.predict(X), problem.model(X), atol=1e-11 * std)


@pytest.mark.parametrize(("estimator", "level", "runs"), [(StochasticCollocation, 2, 13), (PolynomialChaos, 3, 29)])
@pytest.mark.doubted
def test_rosenbrock_on_clenshaw_curtis_nodes(estimator, level, runs):
    design = SparseGrid(level=level, rule="clenshaw_curtis")
    surrogate = fitted(estimator, problems.rosenbrock("uniform"), design=design)
    assert surrogate.n_evaluations_ == runs
    assert surrogate.std() == pytest.approx(606.5602418, rel=1e-9)


@pytest.mark.parametrize(
    ("design", "mean", "std", "quadrature_betas"),
    [
        ((5, 15), -2.34135651556, 1.07042230691, [-2.262638638, -2.187348826, -2.187320372]),
        ((15, 25), 0.751430183822, 0.0648343746175, [11.86231796, 11.59007386, 11.58999664]),
    ],
)
def test_the_short_column(design, mean, std, quadrature_betas):
    problem = problems.short_column(design)
    pce = fitted(PolynomialChaos, problem, design=SparseGrid(level=5))
    assert_allclose([pce.mean(), pce.std()], [mean, std], rtol=1e-9)
    for level, beta in enumerate(quadrature_betas, start=1):
        moments = fitted(StochasticCollocation, problem, design=SparseGrid(level=level)).moments("quadrature")
        assert moments.mean / moments.std == pytest.approx(beta, rel=1e-8)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_cantilever(estimator):
    surrogate = fitted(estimator, problems.cantilever((2.5, 2.5)), design=SparseGrid(level=5))
    assert_allclose(surrogate.mean(), [0.4436273435, 0.7633122557], rtol=1e-8)
    assert_allclose(surrogate.std(), [0.1544732101, 0.1803637852], rtol=1e-8)


def test_the_steel_column():
    surrogate = fitted(StochasticCollocation, problems.steel_column(), design=SparseGrid(level=2))
    moments = surrogate.moments("quadrature")
    assert surrogate.n_evaluations_ == 199
    assert moments.mean / moments.std == pytest.approx(3.236243464, rel=1e-8)


@pytest.mark.parametrize(
    ("power", "expected"),
    [
        (1, [1, 0.2, 0, 0, 0]),
        (2, [1.04, 0.4, 0.04, 0, 0]),
        (3, [1.12, 0.624, 0.12, 0.008, 0]),
        (4, [1.2448, 0.896, 0.2496, 0.032, 0.0016]),
        (5, [1.424, 1.2448, 0.448, 0.0832, 0.008]),
        (6, [1.67296, 1.7088, 0.74688, 0.1792, 0.02464]),
        (7, [2.01472, 2.342144, 1.19616, 0.348288, 0.06048]),
    ],
)
def test_powers_of_a_normal_variable(power, expected):
    pce = PolynomialChaos([stats.norm(1, 0.2)], degree=4, design=TensorGrid(n_nodes=5))
    pce.fit_model(lambda X: X[:, 0] ** power)
    assert_allclose(pce.coef_ / np.sqrt(special.factorial(range(5))), expected, atol=1e-12)


# Each row: FFNI with 3 and 5 nodes, UDR with 3 and 5 nodes, and chaos of degree 4.
LOGNORMAL_STD = {
    0.1: [0.9990308846, 0.9994436614, 0.9878960355, 0.988312378, 0.9994348773],
    0.2: [2.672290494, 2.689432969, 2.563386248, 2.581072137, 2.685062323],
    0.3: [6.426279703, 6.623663085, 5.901697507, 6.111355305, 6.462705341],
    0.4: [16.20452771, 17.64572232, 14.080733, 15.65617818, 15.55709139],
}
LOGNORMAL_SKEWNESS = {
    0.1: [0.9909940824, 1.053027288, 0.9344856459, 0.9981678041, 1.051544772],
    0.2: [2.205290874, 2.897893137, 2.122051178, 2.88086407, 2.707288464],
    0.3: [4.092574008, 8.254351904, 3.827507043, 8.700070385, 5.15307289],
    0.4: [8.223769465, 31.35769449, 6.340464355, 33.74173661, 7.4543354],
}


@pytest.mark.parametrize("std", LOGNORMAL_STD)
@pytest.mark.doubted
def test_the_polynomial_in_three_lognormals(std):
    marginals, model = [from_moments("lognormal", mean=1, std=std)] * 3, problems.lognormal_polynomial(std).model
    own = Inputs(marginals, basis="native")
    ffni = [StochasticCollocation(own, design=TensorGrid(n_nodes=n)).fit_model(model) for n in (3, 5)]
    udr = [DimensionReduction(own, n_nodes=n).fit_model(model) for n in (3, 5)]
    pce = PolynomialChaos(marginals, degree=4, design=TensorGrid(n_nodes=5)).fit_model(model)
    assert [fit.n_evaluations_ for fit in (*ffni, *udr, pce)] == [27, 125, 10, 16, 125]
    moments = [fit.moments("quadrature") for fit in ffni + udr] + [pce.moments()]
    assert_allclose([m.std for m in moments], LOGNORMAL_STD[std], rtol=1e-8)
    assert_allclose([m.skewness for m in moments], LOGNORMAL_SKEWNESS[std], rtol=1e-8)


@pytest.mark.parametrize(
    ("case", "estimator", "runs", "expected"),
    [
        (
            1,
            StochasticCollocation(design=TensorGrid(n_nodes=3)),
            81,
            [0.121915679, 0.0118322727, -0.308167974, 3.20003532],
        ),
        (
            1,
            StochasticCollocation(design=TensorGrid(n_nodes=5)),
            625,
            [0.121915355, 0.0118356033, -0.315717801, 3.28273108],
        ),
        (1, DimensionReduction(n_nodes=3), 9, [0.121926762, 0.0117244114, -0.144022265, 3.00694114]),
        (1, DimensionReduction(n_nodes=5), 17, [0.121926554, 0.0117265835, -0.149088017, 3.06051196]),
        (
            2,
            StochasticCollocation(design=TensorGrid(n_nodes=3)),
            81,
            [0.121930013, 0.0116836741, -0.0497344565, 2.84882585],
        ),
        (
            2,
            StochasticCollocation(design=TensorGrid(n_nodes=5)),
            625,
            [0.121929882, 0.0116850433, -0.0529708836, 2.88265024],
        ),
        (2, DimensionReduction(n_nodes=3), 10, [0.121939765, 0.0115881211, 0.0986061539, 2.84573318]),
        (2, DimensionReduction(n_nodes=5), 18, [0.121939669, 0.0115891298, 0.0961529486, 2.87075332]),
    ],
)
def test_fortinis_clutch(case, estimator, runs, expected):
    problem = problems.fortini_clutch(case)
    surrogate = clone(estimator).set_params(inputs=problem.inputs).fit_model(problem.model)
    assert surrogate.n_evaluations_ == runs
    assert_allclose(four(surrogate.moments("quadrature")), expected, rtol=1e-7)


def test_fortinis_clutch_by_chaos():
    pce = fitted(PolynomialChaos, problems.fortini_clutch(1), degree=4, design=TensorGrid(n_nodes=5))
    assert_allclose(four(pce.moments()), [0.121915355, 0.0118355913, -0.31561065, 3.28075479], rtol=1e-7)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    "design", [TensorGrid(n_nodes=[13, 19, 5]), SparseGrid(level=9), SparseGrid(level=6, rule="nested")]
)
def test_ishigami(estimator, design):
    surrogate = fitted(estimator, problems.ishigami(), design=design)
    indices = surrogate.sobol_indices()
    assert_allclose([surrogate.mean(), surrogate.var()], [3.5, 13.8445879407], rtol=1e-7)
    assert_allclose(indices.first_order, [0.313905191148, 0.44241114479, 0], atol=1e-7)
    assert_allclose(indices.total_order, [0.55758885521, 0.44241114479, 0.243683664062], atol=1e-7)
