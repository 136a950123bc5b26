import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import skuq
from skuq import AccuracyWarning, Inputs, PolynomialChaos

pv = pytest.importorskip("pyvinecopulib")

MARGINALS = {"a": stats.gumbel_r(10, 2), "b": stats.lognorm(0.3, scale=5), "c": stats.uniform(1, 2)}
RANKS = np.array([[1, 0.45, -0.3], [0.45, 1, 0.1], [-0.3, 0.1, 1]])


def pair(family, parameter):
    return pv.Bicop(family=getattr(pv.families, family), parameters=np.array([[float(parameter)]]))


def frailty_sample(family, n, rng):
    """Marshall and Olkin's construction of two uniforms, at parameter 2."""
    exponentials = rng.exponential(size=(n, 2))
    if family == "clayton":
        return (1 + exponentials / rng.gamma(0.5, size=(n, 1))) ** -0.5
    return np.exp(-np.sqrt(exponentials * 2 * rng.normal(size=(n, 1)) ** 2))


@pytest.mark.parametrize(
    ("kind", "third"), [("spearman", stats.cauchy()), ("spearman", stats.poisson(1)), ("kendall", stats.cauchy())]
)
def test_samples_have_the_rank_correlation(kind, third):
    inputs = Inputs(MARGINALS | {"c": third}, correlation=RANKS, correlation_kind=kind)
    X = skuq.SobolSequence(inputs, n_samples=2**13, random_state=0).generate()
    np.testing.assert_allclose(pd.DataFrame(X).corr(kind), RANKS, atol=0.005)


def test_mean_value_takes_no_rank_correlation_for_pearsons():
    inputs = Inputs([stats.norm()] * 2, correlation=[[1, 1 / 3], [1 / 3, 1]], correlation_kind="kendall")
    beta = skuq.reliability.mean_value(lambda X: X.sum(axis=1), inputs, 3, tail="upper").beta
    assert beta == pytest.approx(np.sqrt(3), rel=1e-3)


def test_a_labelled_matrix_may_leave_out_independent_inputs():
    part = pd.DataFrame([[1, -0.3], [-0.3, 1]], index=["C", "a"], columns=["C", "a"])
    np.testing.assert_array_equal(Inputs(MARGINALS, correlation=part).correlation[0], [1, 0, -0.3])


@pytest.mark.parametrize("family", ["clayton", "gumbel"])
def test_far_quantiles_match_a_direct_sample(family):
    rng = np.random.default_rng(0)
    u = frailty_sample(family, 400_000, rng)
    y = MARGINALS["a"].ppf(u[:, 0]) * MARGINALS["b"].ppf(u[:, 1]) / rng.uniform(1, 3, len(u))
    inputs = Inputs(MARGINALS, copula={("a", "b"): pair(family, 2)})
    pce = PolynomialChaos(inputs).fit_model(lambda X: X[:, 0] * X[:, 1] / X[:, 2])
    np.testing.assert_allclose(pce.quantile([0.001, 0.999]), np.quantile(y, [0.001, 0.999]), rtol=0.02)


def test_a_gaussian_pair_gives_the_indices_of_the_physical_inputs():
    pce = PolynomialChaos(Inputs([stats.norm()] * 2, copula=pair("gaussian", 0.5)), degree=1)
    indices = pce.fit_model(lambda X: X @ [1, 2]).sobol_indices()
    np.testing.assert_allclose(
        [indices.first_order, indices.total_order], [[4 / 7, 25 / 28], [3 / 28, 3 / 7]], atol=4e-3
    )


@pytest.mark.slow
def test_intervals_on_indices_allow_for_their_sampling():
    pce = PolynomialChaos(Inputs([stats.norm()] * 2, copula=pair("gaussian", 0.5)), degree=1)
    low, high = pce.fit_model(lambda X: X @ [1, 2]).sobol_indices(confidence=0.95).first_order_interval.T
    assert np.all((low < [4 / 7, 25 / 28]) & (high > [4 / 7, 25 / 28]) & (high - low < 0.02))


def test_indices_under_claytons_copula_match_quadrature():
    t = (np.arange(1500) + 0.5) / 1500
    u, v = t[:, None], t
    density = (u * v) ** -3 * (u**-2 + v**-2 - 1) ** -2.5
    density /= density.sum()
    y = u + 2 * v**2
    y = y - np.sum(density * y)
    closed = [np.sum((density * y).sum(axis=k) ** 2 / density.sum(axis=k)) / np.sum(density * y**2) for k in (1, 0)]
    pce = PolynomialChaos(Inputs([stats.uniform()] * 2, copula=pair("clayton", 2)), degree=2)
    np.testing.assert_allclose(
        pce.fit_model(lambda X: X[:, 0] + 2 * X[:, 1] ** 2).sobol_indices().first_order, closed, atol=4e-3
    )


@pytest.mark.parametrize(
    "estimator",
    [
        PolynomialChaos(),
        skuq.StochasticCollocation(design=skuq.TensorGrid(n_nodes=5)),
        skuq.DimensionReduction(order=2),
    ],
    ids=type,
)
def test_a_gaussian_pair_is_natafs_model_and_is_saved(estimator, tmp_path):
    inputs = Inputs({"a": stats.norm(1, 2), "g": 1.0, "b": stats.norm()}, copula=pair("gaussian", 0.5))
    fitted = estimator.set_params(inputs=inputs).fit_model(lambda X: X[:, 0] + X[:, 2])
    skuq.save(fitted, tmp_path / "fit")
    for twin in (skuq.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fitted))):
        assert twin.inputs_ == inputs
        np.testing.assert_allclose([twin.mean(), twin.var()], [1, 7], rtol=1e-3)
        np.testing.assert_allclose(twin.predict_gradient([[0, 1, 1]])[0, ::2], [1, 1], rtol=1e-4)


def test_form_finds_a_joint_extreme():
    inputs = Inputs([stats.norm()] * 2, copula=pair("gaussian", 0.5))
    assert skuq.reliability.form(lambda X: X.sum(axis=1), inputs, 6, tail="upper").beta == pytest.approx(
        6 / 3**0.5, 1e-4
    )


def test_a_vine_is_learnt_with_its_tail_and_its_discrete_column():
    u = frailty_sample("clayton", 600, np.random.default_rng(1))
    X = pd.DataFrame({"a": special.ndtri(u[:, 0]), "g": 9.81, "k": np.floor(5 * u[:, 1])})
    inputs = Inputs.from_data(X, dependence="vine")
    sample = inputs.sample(5000, 0, as_frame=True)
    assert set(sample.k) == set(X.k)
    assert sample.a.corr(sample.k) == pytest.approx(X.a.corr(X.k), abs=0.03)
    assert inputs.copula["a", "k"].get_tau(0, 0) == pytest.approx(0.5, abs=0.05)


def test_subsets_keep_their_dependence():
    pairs = [[pair("gaussian", 0.8), pair("gaussian", 0.5)], [pv.Bicop()]]
    inputs = Inputs(MARGINALS, copula=pv.Vinecop.from_structure(pv.DVineStructure([1, 2, 3]), pair_copulas=pairs))
    assert inputs.subset("b").copula is None
    X = inputs.subset(["c", "a", "b"]).sample(5000, 0)
    assert stats.kendalltau(X[:, 1], X[:, 2])[0] == pytest.approx(2 / np.pi * np.arcsin(0.8), abs=0.02)
    with pytest.warns(AccuracyWarning, match="approximate"):
        ends = inputs.subset(["a", "c"])
    assert ends.copula.get_tau(0, 0) == pytest.approx(2 / np.pi * np.arcsin(0.4), abs=0.01)


def test_clipped_tails_are_told():
    pairs = [[pair("clayton", 2), pair("gumbel", 2)], [pair("clayton", 1)]]
    inputs = Inputs(MARGINALS, copula=pv.Vinecop.from_structure(pv.DVineStructure([1, 2, 3]), pair_copulas=pairs))
    U = np.array([[1, -2, 0.5], [-2, -2, -2]])
    np.testing.assert_allclose(inputs.to_normal(inputs.from_normal(U)), U, atol=1e-5)
    with pytest.warns(AccuracyWarning, match="rows 1 lie further out"):
        inputs.from_normal([[0, 0, 0], [-5, -5, -5]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"copula": "clayton"}, "Vinecop or a Bicop"),
        ({"copula": 2}, "2 variables, but is to join 3"),
        ({"copula": {("a", "z"): 2}}, "'z'"),
        ({"copula": {("a", "k"): 2, ("k", "c"): 2}}, "'k' is named twice"),
        ({"copula": 3, "correlation": RANKS}, "either"),
        ({"correlation": RANKS, "correlation_kind": "rank"}, "correlation_kind"),
        ({"correlation": RANKS, "correlation_kind": "kendall"}, "'k' is discrete"),
        ({"correlation": 1.9 * np.eye(3) - 0.9, "correlation_kind": "spearman"}, "positive definite"),
    ],
)
def test_bad_dependence(options, message):
    # Made here from their sizes: the library reports any of its objects that are alive when Python ends.
    copula = options.get("copula")
    if isinstance(copula, int):
        options = options | {"copula": pv.Vinecop(copula)}
    elif isinstance(copula, dict):
        options = options | {"copula": {names: pv.Vinecop(size) for names, size in copula.items()}}
    with pytest.raises((TypeError, ValueError), match=message):
        Inputs({"a": stats.norm(), "k": stats.poisson(3), "c": stats.norm()}, **options)
