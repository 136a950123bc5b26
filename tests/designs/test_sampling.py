import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from skuq import DOptimal, Inputs, LatinHypercube, MonteCarlo, PolynomialChaos, Simulator, SobolSequence, load, save

LAWS = [stats.gumbel_r(1, 2), stats.uniform(0, 3)]
INPUTS = Inputs(LAWS)


@given(st.integers(1, 60), st.integers(0, 2**20))
def test_latin_hypercube_fills_every_slice(n, seed):
    X = LatinHypercube(INPUTS, n_samples=n, random_state=seed).generate()
    for law, x in zip(LAWS, X.T, strict=True):
        assert_array_equal(np.sort(law.cdf(x) * n).astype(int), np.arange(n))


@pytest.mark.parametrize("design", [LatinHypercube, SobolSequence, MonteCarlo])
def test_points_follow_the_marginals(design):
    fitted = design(INPUTS, n_samples=1000, random_state=0).fit()
    assert fitted.weights_.sum() == pytest.approx(1)
    assert all(stats.kstest(x, law.cdf).pvalue > 0.01 for law, x in zip(LAWS, fitted.points_.T, strict=True))


def test_a_longer_sobol_sequence_begins_with_the_shorter():
    short, long = (SobolSequence(INPUTS, n_samples=n, random_state=3).generate() for n in (10, 25))
    assert_array_equal(long[:10], short)


def test_a_design_is_the_source_of_a_pipeline():
    design = LatinHypercube(INPUTS, n_samples=20, random_state=0)
    y = make_pipeline(design, Simulator(lambda X: X[:, 0] * X[:, 1])).fit_transform(None)
    pipeline = make_pipeline(design, PolynomialChaos(INPUTS)).fit(None, y)
    assert_allclose(pipeline.predict([[2, 1.5]]), [3])
    assert pipeline[-1].mean() == pytest.approx(1.5 * LAWS[0].mean())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LatinHypercube(INPUTS, n_samples=5).fit(None, np.ones(5)), "integer random_state"),
        (lambda: LatinHypercube(INPUTS, n_samples=5, random_state=0).fit(None, np.ones(6)), "6 rows"),
        (lambda: MonteCarlo(INPUTS, n_samples=0).generate(), "n_samples"),
        (lambda: MonteCarlo(INPUTS, n_samples=10**12).generate(), "too large"),
        (lambda: SobolSequence().generate(), "inputs are needed"),
        (lambda: PolynomialChaos(LAWS[::-1], design=MonteCarlo(INPUTS)).design_points(), "disagree"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def _saved_and_loaded(design, folder):
    save(design, folder / "design.skuq")
    return load(folder / "design.skuq")


@pytest.mark.parametrize("kind", [LatinHypercube, SobolSequence, MonteCarlo, DOptimal])
@pytest.mark.parametrize("make_bits", [lambda: np.random.PCG64(1), lambda: np.random.PCG64(1).jumped()])
def test_the_state_of_a_generator_decides_the_points(kind, make_bits, tmp_path):
    def make():
        return kind([stats.norm(), stats.uniform()], n_samples=8, random_state=np.random.Generator(make_bits()))

    expected = make().generate()
    for copy in (make(), clone(make()), pickle.loads(pickle.dumps(make())), _saved_and_loaded(make(), tmp_path)):
        np.testing.assert_array_equal(copy.generate(), expected)
    advanced = make()
    advanced.random_state.random()
    assert not np.array_equal(advanced.generate(), expected)


@pytest.mark.parametrize(
    ("kind", "engine"), [(LatinHypercube, stats.qmc.LatinHypercube), (SobolSequence, stats.qmc.Sobol)]
)
def test_an_integer_seed_gives_the_points_of_scipys_engine(kind, engine):
    points = kind([stats.uniform()] * 2, n_samples=8, random_state=3).generate()
    np.testing.assert_allclose(points, engine(2, rng=np.random.default_rng(3)).random(8))
