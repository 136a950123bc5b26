import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skuq
from skuq import (
    AdaptiveRefinement,
    Inputs,
    LatinHypercube,
    PolynomialChaos,
    Simulator,
    SparseGrid,
    StochasticCollocation,
    TensorGrid,
    problems,
)

UNIT, NORMAL = stats.uniform(), stats.norm()


def local(inputs, name="linear", design=None, **options):
    estimator = StochasticCollocation(inputs, interpolant=name, design=design)
    return AdaptiveRefinement(estimator, strategy="local", **options)


def crease(X):
    return np.abs(X[:, 0] - 0.37) * np.exp(X[:, 1])


def crease_gradient(X):
    return np.column_stack([np.sign(X[:, 0] - 0.37) * np.exp(X[:, 1]), crease(X)])


def oblique(X):
    return np.abs(X[:, 0] + 0.7 * X[:, 1] - 0.81)


def rms_error(fit, model):
    X = fit.inputs_.sample(40_000, random_state=0)
    return np.sqrt(np.mean((fit.predict(X) - model(X)) ** 2))


@pytest.mark.parametrize(("model", "level"), [(crease, 8), (oblique, 10)])
def test_a_kink_takes_a_fifth_of_the_uniform_grids_runs(model, level):
    design = SparseGrid(level=level, rule="equidistant")
    uniform = StochasticCollocation([UNIT] * 2, design=design, interpolant="linear").fit_model(model)
    fit = local([UNIT] * 2, tol=0, max_evaluations=uniform.n_evaluations_ // 5).fit_model(model)
    assert fit.n_evaluations_ <= uniform.n_evaluations_ / 5
    assert rms_error(fit, model) < rms_error(uniform, model)
    assert 1 / 4 < np.sqrt(fit.error_estimate_) / (rms_error(fit, model) / fit.std()) < 4


@pytest.mark.parametrize("name", ["linear", "quadratic", "cubic"])
@pytest.mark.parametrize("design", [None, TensorGrid(n_nodes=[2, 1]), SparseGrid(level=2, rule="nested")])
def test_the_nodes_are_matched_and_the_tolerance_is_met(name, design):
    fit = local([UNIT] * 2, name, design, tol=1e-3).fit_model(Simulator(crease, gradient=crease_gradient))
    mean, square = (0.37**2 + 0.63**2) / 2 * (np.e - 1), (0.37**3 + 0.63**3) / 3 * (np.e**2 - 1) / 2
    assert fit.converged_
    assert_allclose([fit.mean(), fit.var()], [mean, square - mean**2], rtol=1e-3)
    X = fit._checkpoint.requests.points[fit._checkpoint.strategy.rows]
    assert len(np.unique(X, axis=0)) == len(X)
    assert_allclose(fit.predict(X), crease(X), atol=1e-11)
    if name == "cubic":
        assert_allclose(fit.predict_gradient(X), crease_gradient(X), atol=1e-7)


def test_a_jump_is_found_by_bisection():
    fit = local([UNIT], tol=1e-6, max_evaluations=150).fit_model(lambda X: 1.0 * (X[:, 0] < 0.61))
    assert_allclose([fit.mean(), fit.var()], [0.61, 0.61 * 0.39], atol=1e-6)


@pytest.mark.parametrize("name", ["linear", "quadratic"])
def test_no_premature_stop(name):
    fit = local([stats.uniform(-1, 2)] * 3, name).fit_model(lambda X: X.prod(axis=1))
    assert fit.converged_ and fit.var() == pytest.approx(1 / 27)
    ishigami = problems.ishigami()
    assert local(ishigami.inputs, name, tol=0.02).fit_model(ishigami.model).std() == pytest.approx(
        ishigami.std, rel=0.01
    )
    assert local([stats.randint(-1, 2)] * 3, name).fit_model(lambda X: X.prod(axis=1)).var() == pytest.approx(8 / 27)


def test_an_additive_model_spends_few_runs_on_interactions():
    fit = local([UNIT] * 6, tol=1e-3).fit_model(lambda X: np.abs(X - 0.37).sum(axis=1))
    assert fit.converged_ and fit.n_evaluations_ < 250
    assert fit.var() == pytest.approx(6 * ((0.37**3 + 0.63**3) / 3 - ((0.37**2 + 0.63**2) / 2) ** 2), rel=1e-3)


@pytest.mark.parametrize(
    ("inputs", "model", "mean", "variance"),
    [
        ([stats.expon()], lambda X: np.maximum(X[:, 0] - 1, 0), np.exp(-1), 2 * np.exp(-1) - np.exp(-2)),
        ([stats.cauchy()], lambda X: 1 + np.arctan(X[:, 0]), 1, np.pi**2 / 12),
        ([stats.bernoulli(0.5), UNIT], lambda X: X[:, 0] + np.exp(X[:, 1]), 2.218282, 0.492036),
        ([stats.poisson(4)], lambda X: X[:, 0] ** 2, 20, 356),
        ([NORMAL, 1.5], lambda X: 1 + X[:, 0] * X[:, 1], 1, 2.25),
        (Inputs([NORMAL] * 2, correlation=[[1, 0.5], [0.5, 1]]), lambda X: 1 + X @ [1, 2], 1, 7),
        ([UNIT] * 2, lambda X: np.full(len(X), 1234.567), 1234.567, 0),
        ([UNIT] * 2, lambda X: 1e-13 * X @ [1, 2], 1.5e-13, 5e-26 / 12),
        (
            [UNIT] * 2,
            lambda X: np.column_stack([X[:, 0], 10 + X[:, 1] ** 2, 0 * X[:, 0]]),
            [1 / 2, 31 / 3, 0],
            [1 / 12, 4 / 45, 0],
        ),
    ],
)
def test_hard_cases(inputs, model, mean, variance):
    fit = local(inputs, "quadratic").fit_model(model)
    assert fit.converged_
    assert_allclose([fit.mean(), fit.var()], [mean, variance], rtol=2e-4)


@pytest.mark.doubted
def test_a_probability_is_refined_near_its_threshold():
    def model(X):
        return np.abs(X[:, 0] - 0.3) + X[:, 1] ** 2

    exact = 0.7 - 1.5 + 1 - 2 / 3 * (1 - 0.8**1.5)  # the area above x2 = sqrt(1.5 - |x1 - 0.3|)
    aimed = local([UNIT] * 2, goal="probability", threshold=1.5, tol=2e-3).fit_model(model)
    plain = local([UNIT] * 2, tol=0, max_evaluations=aimed.n_evaluations_).fit_model(model)
    assert aimed.sf(1.5) == pytest.approx(exact, rel=4e-3)
    assert abs(aimed.sf(1.5) - exact) < abs(plain.sf(1.5) - exact)


def test_ask_and_tell_across_saves_repeat_fit_model(tmp_path):
    expected = local([UNIT, NORMAL], "quadratic", tol=0, max_evaluations=40).fit_model(crease)
    work = local([UNIT, NORMAL], "quadratic", tol=0, max_evaluations=40)
    while len(X := work.ask()):
        skuq.save(work, tmp_path / "work.skuq")
        work = pickle.loads(pickle.dumps(skuq.load(tmp_path / "work.skuq")))
        work.tell(np.char.mod("%.6g", X[::-1]).astype(float), crease(X[::-1]))
    assert work.n_evaluations_ == expected.n_evaluations_
    assert_allclose(work.var(), expected.var())


def test_a_larger_budget_goes_on_and_batches_fill_the_workers():
    simulator = Simulator(oblique, store=False)
    fit = local([UNIT] * 2, tol=0, max_evaluations=60, batch_size=16).fit_model(simulator)
    assert fit.stop_reason_ == "budget" and simulator.n_evaluations_ <= 60
    assert fit.history_["n_evaluations"].diff().iloc[2] >= 16  # the first five nodes have only eight children
    fit.set_params(max_evaluations=120).fit_model(simulator)
    assert 110 < simulator.n_evaluations_ == fit.n_evaluations_ <= 120


@pytest.mark.parametrize(
    ("refinement", "message"),
    [
        (local([UNIT], "lagrange"), "refines splines"),
        (local([UNIT], "hermite"), "refines splines"),
        (AdaptiveRefinement(PolynomialChaos([UNIT]), strategy="local"), "refines splines"),
        (local([UNIT], design=LatinHypercube(n_samples=9)), "TensorGrid or a SparseGrid"),
        (local([UNIT] * 2, design=SparseGrid(level=3)), "keep the nodes of the last"),
        (local([UNIT] * 9, max_evaluations=10), "too few for the first batch"),
        (local([UNIT] * 2, "cubic"), "needs gradients"),
    ],
)
def test_bad_requests_are_refused_before_any_run(refinement, message):
    simulator = Simulator(oblique)
    with pytest.raises(ValueError, match=message):
        refinement.fit_model(simulator)
    assert simulator.n_evaluations_ == 0
