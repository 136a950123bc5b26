"""One contract for every surrogate: each must pass every test here."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import skuq
from skuq import (
    AccuracyWarning,
    AdaptiveRefinement,
    DimensionReduction,
    DOptimal,
    Inputs,
    Kriging,
    MultiElementChaos,
    PolynomialChaos,
    SimulationError,
    Simulator,
    SparseGrid,
    StochasticCollocation,
    TensorGrid,
)


def collocation(interpolant, level):
    design = SparseGrid(level=level, rule="gauss" if interpolant in ("lagrange", "hermite") else "equidistant")
    return lambda inputs: StochasticCollocation(inputs, design=design, interpolant=interpolant)


def adaptive(strategy, make, budget=200):
    return lambda inputs: AdaptiveRefinement(make(inputs), strategy=strategy, max_evaluations=budget)


# How to make each, and the relative error allowed on a smooth model.
SURROGATES = {
    "regression": (PolynomialChaos, 1e-6),
    "d-optimal": (lambda inputs: PolynomialChaos(inputs, degree=5, design=DOptimal(n_samples=40, degree=5)), 1e-4),
    "kriging": (Kriging, 1e-4),
    "projection": (lambda inputs: PolynomialChaos(inputs, design=TensorGrid(n_nodes=7)), 1e-6),
    "lagrange": (collocation("lagrange", 5), 1e-6),
    "hermite": (collocation("hermite", 3), 1e-6),
    "linear": (collocation("linear", 7), 2e-2),
    "quadratic": (collocation("quadratic", 6), 5e-3),
    "cubic": (collocation("cubic", 5), 5e-3),
    "reduction": (lambda inputs: DimensionReduction(inputs, n_nodes=7, order=2), 1e-6),
    "elements": (lambda inputs: MultiElementChaos(inputs, max_evaluations=200, random_state=0), 3e-2),
    "generalized": (adaptive("generalized", StochasticCollocation), 1e-5),
    "sobol": (adaptive("sobol", lambda inputs: PolynomialChaos(inputs, design=SparseGrid())), 1e-5),
    "sequential": (adaptive("sequential", PolynomialChaos), 1e-3),
    "local": (adaptive("local", lambda inputs: StochasticCollocation(inputs, interpolant="quadratic"), 400), 1e-2),
}
SQUARE = Inputs({"a": stats.uniform(-1, 2), "b": stats.uniform(-1, 2)})
UNIT = Inputs([stats.uniform()] * 2)


@pytest.fixture(params=SURROGATES, scope="module")
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def tol(kind):
    return SURROGATES[kind][1]


@pytest.fixture(scope="module")
def fit(kind):
    def fit(inputs, model):
        def gradient(X):
            return np.stack([model(X + h).imag * 1e20 for h in 1e-20j * np.eye(X.shape[1])], axis=-1)

        simulator = Simulator(model, gradient=gradient if kind in ("hermite", "cubic") else None)
        surrogate = SURROGATES[kind][0](inputs).fit_model(simulator)
        assert surrogate.n_evaluations_ >= simulator.n_evaluations_ > 0
        return surrogate

    return fit


@pytest.fixture(scope="module")
def parabola(fit):
    return fit(SQUARE, lambda X: X[:, 0] + X[:, 1] ** 2)


def test_predictions_and_gradients(parabola, tol):
    X = 0.9 * SQUARE.sample(50, random_state=0)
    assert_allclose(parabola.predict(X), X[:, 0] + X[:, 1] ** 2, atol=3 * tol)
    differences = [(parabola.predict(X + h) - parabola.predict(X - h)) / 2e-7 for h in 1e-7 * np.eye(2)]
    assert_allclose(parabola.predict_gradient(X), np.transpose(differences), atol=1e-5)
    assert parabola.score(X, X[:, 0] + X[:, 1] ** 2) > 1 - tol


def test_moments_and_indices(parabola, tol):
    moments, indices = parabola.moments(), parabola.sobol_indices()
    assert_allclose(
        [parabola.mean(), parabola.var(), parabola.std() ** 2, parabola.cov()], [1 / 3] + [19 / 45] * 3, tol
    )
    assert_allclose(
        [moments.skewness, moments.kurtosis], [16 / 945 / (19 / 45) ** 1.5, 373 / 945 / (19 / 45) ** 2], tol, 3e-3
    )
    for shares in (indices.first_order, indices.total_order, parabola.shapley_effects()):
        assert_allclose(shares, [15 / 19, 4 / 19], atol=tol)
    assert parabola.reliability_index(0) == pytest.approx(1 / 3 / (19 / 45) ** 0.5, rel=tol)
    assert isinstance(parabola.error_estimate_, float)
    assert "first_order" in repr(parabola.summary())


def test_the_distribution(parabola, tol):
    # On [0, 1] the density is 1/2, and P(Y <= y) = (y + 2/3) / 2.
    assert parabola.quantile(0.5, n_samples=2**14) == pytest.approx(1 / 3, abs=tol + 2e-3)
    assert parabola.cdf(0.5, n_samples=2**14) == pytest.approx(7 / 12, abs=tol + 2e-3)
    assert parabola.sf(0.5, n_samples=2**14) == pytest.approx(5 / 12, abs=tol + 2e-3)
    assert parabola.pdf(0.5, n_samples=2**16) == pytest.approx(0.5, abs=tol + 2e-2)
    assert parabola.sample(4000, random_state=0).mean() == pytest.approx(1 / 3, abs=0.04)


def test_named_columns_come_in_any_order(parabola):
    X = SQUARE.sample(5, random_state=0)
    assert_array_equal(parabola.predict(pd.DataFrame({"B ": X[:, 1], "a": X[:, 0]})), parabola.predict(X))
    with pytest.raises(ValueError, match="missing: 'b'"):
        parabola.predict(pd.DataFrame({"a": X[:, 0], "c": X[:, 1]}))


def test_a_clone_is_unfitted(parabola):
    with pytest.raises(NotFittedError):
        clone(parabola).mean()


def test_copies_predict_alike(parabola, tmp_path):
    X = SQUARE.sample(20, random_state=0)
    skuq.save(parabola, tmp_path / "fit.skuq")
    for copy in (skuq.load(tmp_path / "fit.skuq"), pickle.loads(pickle.dumps(parabola))):
        assert_array_equal(copy.predict(X), parabola.predict(X))
        assert (copy.mean(), copy.var()) == (parabola.mean(), parabola.var())


def test_pickles_load_in_a_new_process(tmp_path):
    model = Simulator(lambda X: X[:, 0] + X[:, 1] ** 2, gradient=lambda X: np.c_[np.ones(len(X)), 2 * X[:, 1]])
    fits = [make(SQUARE).fit_model(model) for make, _ in SURROGATES.values()]
    (tmp_path / "fits").write_bytes(pickle.dumps(fits))
    code = "import pickle, sys; print(*(f.predict([[0.3, 0.4]])[0] for f in pickle.load(sys.stdin.buffer)))"
    with (tmp_path / "fits").open("rb") as file:
        printed = subprocess.run([sys.executable, "-c", code], stdin=file, capture_output=True, check=True).stdout
    assert list(map(float, printed.split())) == [f.predict([[0.3, 0.4]])[0] for f in fits]


def test_an_input_far_from_the_origin(fit, tol):
    surrogate = fit([stats.norm(10, 0.1)], lambda X: X[:, 0])
    assert_allclose([surrogate.mean() - 9.9, surrogate.std()], 0.1, rtol=tol)


def test_a_constant_output(fit):
    surrogate = fit(UNIT, lambda X: 1234.567 + 0 * X[:, 0])
    assert (surrogate.mean(), surrogate.std()) == pytest.approx((1234.567, 0), abs=1e-10)
    with pytest.warns(AccuracyWarning, match="constant"):
        assert np.isnan(surrogate.sobol_indices().total_order).all()


def test_a_tiny_output(fit, tol):
    surrogate = fit(UNIT, lambda X: 1e-13 * (X @ [1, 2]))
    assert_allclose([surrogate.var(), *surrogate.sobol_indices().first_order], [5e-26 / 12, 0.2, 0.8], rtol=2 * tol)


def test_a_fixed_input(fit, tol):
    surrogate = fit([stats.norm(), 1.5], lambda X: X.prod(axis=1))
    assert_allclose(
        [surrogate.mean(), surrogate.var(), *surrogate.sobol_indices().total_order], [0, 2.25, 1, 0], tol, tol
    )


def test_a_lognormal_input(fit, tol):
    surrogate = fit([stats.lognorm(0.4)], lambda X: X[:, 0])
    assert_allclose([surrogate.mean(), surrogate.var()], [1.083287068, 0.203616893], rtol=10 * tol)


def test_a_discrete_input(fit, tol):
    def model(X):
        assert set(X[:, 0].real) <= {1, 2, 3}
        return X[:, 0] ** 2 + X.prod(axis=1)

    surrogate = fit([stats.randint(1, 4), stats.uniform()], model)
    assert_allclose([surrogate.mean(), surrogate.var()], [17 / 3, 127 / 9], rtol=tol)
    assert_allclose(surrogate.sobol_indices().first_order, [247 / 254, 3 / 127], atol=tol)


def test_dependent_inputs(fit, tol):
    surrogate = fit(Inputs([stats.norm()] * 2, correlation=[[1, 0.5], [0.5, 1]]), lambda X: X @ [1, 2])
    assert surrogate.var() == pytest.approx(7, rel=tol)
    assert_allclose(surrogate.sobol_indices().to_frame(), [[4 / 7, 3 / 28], [25 / 28, 3 / 7]], atol=tol)
    assert_allclose(surrogate.shapley_effects(), [19 / 56, 37 / 56], atol=tol)


def test_several_outputs(fit, tol):
    surrogate = fit(UNIT, lambda X: np.c_[X[:, 0], 10 + X[:, 1] ** 2, 0 * X[:, 0]])
    assert_allclose([surrogate.mean(), surrogate.var()], [[1 / 2, 31 / 3, 0], [1 / 12, 4 / 45, 0]], tol, 1e-14)
    with pytest.warns(AccuracyWarning, match="constant"):
        assert_allclose(surrogate.sobol_indices().first_order, [[1, 0], [0, 1], [np.nan] * 2], atol=tol)
    assert surrogate.predict_gradient([[0.5, 0.5]]).shape == (1, 3, 2)
    assert surrogate.quantile([0.4, 0.6], n_samples=2**13).shape == (2, 3)
    assert surrogate.error_estimate_.shape == (3,)


def test_a_failed_run_is_an_error(fit):
    with pytest.raises(SimulationError, match="NaN"):
        fit(UNIT, lambda X: np.where(X[:, 0].real > 0.8, np.nan, X.sum(axis=1)))


def test_bad_inputs_are_refused_before_any_run(fit):
    with pytest.raises(ValueError, match=r"'x1'.*swapped bounds"):
        fit([stats.uniform(), stats.uniform(6, -1)], lambda X: pytest.fail("the model was run"))


def private_attributes(estimator):
    return sorted(name for name in vars(estimator) if name.startswith("_"))


def test_a_fit_leaves_at_most_two_private_attributes(parabola):
    parabola.predict(SQUARE.sample(3, random_state=0))
    parabola.quantile(0.5, n_samples=64)
    assert len(private_attributes(parabola)) <= 2, private_attributes(parabola)


def public_estimators():
    """Return every public class that has `fit`, so that a new one cannot escape the test below."""
    classes = [getattr(skuq, name) for name in skuq.__all__]
    return [cls for cls in classes if isinstance(cls, type) and hasattr(cls, "fit") and cls is not Simulator]


@pytest.mark.parametrize("cls", public_estimators())
def test_no_public_estimator_has_more_than_two_private_attributes(cls):
    wrappers = {AdaptiveRefinement: {"strategy": "sequential"}, skuq.SobolSelector: {}}
    estimator = cls(PolynomialChaos(SQUARE), **wrappers[cls]) if cls in wrappers else cls(SQUARE)
    on_grid = cls in (StochasticCollocation, DimensionReduction)
    X = estimator.design_points() if on_grid else SQUARE.sample(100, random_state=0)
    frame = pd.DataFrame(X, columns=["a", "b"])
    y = X[:, 0] + X[:, 1] ** 2
    assert len(private_attributes(estimator.fit(frame, y))) <= 2, private_attributes(estimator)

    # That the columns came in another order has to be remembered too.
    assert len(private_attributes(estimator.fit(frame[["b", "a"]], y))) <= 2, private_attributes(estimator)
