import pickle

import numpy as np
import pytest
from scipy import stats
from sklearn.gaussian_process.kernels import RBF

import skuq
from skuq import Inputs, PolynomialChaos, RandomField

NORMALS = dict.fromkeys("abcd", stats.norm())


@pytest.fixture(scope="module")
def indices():
    def model(X):
        a, b, c, d = X.T
        return np.c_[a + a * b + 2 * b * c + a * c * d, d]

    return PolynomialChaos(NORMALS, degree=3).fit_model(model).sobol_indices()


def test_groups_hold_their_interactions(indices):
    groups = indices.by_group({"ab": ["a", 1]})
    assert groups.input_names == ("ab", "c", "d")
    np.testing.assert_allclose(groups.first_order, [[2 / 7, 0, 0], [0, 0, 1]], atol=1e-9)
    np.testing.assert_allclose(groups.total_order[0], [1, 5 / 7, 1 / 7])
    np.testing.assert_allclose(groups.shapley[0], np.array([4 + 1 / 3, 2 + 1 / 3, 1 / 3]) / 7)
    assert groups.interactions(2)["ab", "c"][0] == pytest.approx(4 / 7)
    np.testing.assert_allclose(groups.aggregate().shapley, indices.aggregate().by_group({"ab": ["a", "b"]}).shapley)


def test_groups_have_intervals_that_hold_the_truth():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 4))
    a, b, c, d = X.T
    pce = PolynomialChaos(NORMALS, degree=2).fit(X, np.c_[a + a * b + b * c, d] + rng.normal(0, 0.1, (150, 2)))
    groups = pickle.loads(pickle.dumps(pce.sobol_indices(confidence=0.95))).by_group({"ab": ["a", "b"]})
    truths = {"first_order": [2 / 3, 0], "total_order": [1, 1 / 3], "shapley": [5 / 6, 1 / 6]}
    for kind, truth in truths.items():
        low, high = getattr(groups, f"{kind}_interval")[0, :2].T
        assert np.all((low - 1e-3 <= truth) & (truth <= high + 1e-3) & (high - low < 0.1))
    again = groups.by_group({"abc": ["ab", "c"]}).to_frame()
    assert again.loc[("y0", "abc"), "first_order_low"] > 0.99


def test_groups_of_dependent_inputs():
    correlation = [[1, 0, 0.5], [0, 1, 0], [0.5, 0, 1]]
    pce = PolynomialChaos(Inputs([stats.norm()] * 3, correlation=correlation), degree=1)
    groups = pce.fit_model(lambda X: X.sum(axis=1)).sobol_indices().by_group({"first": [0, 1]})
    # E[y | x0, x1] = 1.5 x0 + x1 and E[y | x2] = 1.5 x2, of a variance of 4.
    np.testing.assert_allclose(groups.first_order, [3.25 / 4, 2.25 / 4])
    np.testing.assert_allclose(groups.shapley, [0.625, 0.375])


def test_a_field_is_one_group_and_is_saved(tmp_path):
    x = np.linspace(0, 1, 30)
    field = RandomField(x, covariance=RBF(0.3), variance_kept=0.99999)
    pce = PolynomialChaos({"E": field, "load": stats.norm()}, degree=1)
    skuq.save(pce.fit_model(lambda X: field.transform(X[:, :-1]).mean(axis=1) + X[:, -1]), tmp_path / "fit")
    loaded = skuq.load(tmp_path / "fit")
    variance = RBF(0.3)(x[:, None]).mean()
    groups = loaded.sobol_indices().by_group()
    assert groups.input_names == ("E", "load")
    np.testing.assert_allclose(groups.first_order, np.array([variance, 1]) / (variance + 1), atol=1e-5)
    np.testing.assert_array_equal(loaded.inputs["E"].sample(2, 0), field.sample(2, 0))


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ({"one": ["a", "b"], "two": ["b"]}, "'b' is in both 'one' and 'two'"),
        ({"one": ["a", "z"]}, "Unknown inputs 'z'"),
        ({"one": []}, "no inputs"),
        ({"c": ["a"]}, "name of an input"),
        ([["a", "b"]], "must be a dict"),
    ],
)
def test_bad_groups(indices, groups, message):
    with pytest.raises((TypeError, ValueError), match=message):
        indices.by_group(groups)
