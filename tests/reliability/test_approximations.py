import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from skuq import AccuracyWarning, Inputs, Simulator
from skuq.reliability import form, importance_sampling, mean_value, sorm

NORMAL = stats.norm()
METHODS = [mean_value, form, sorm, importance_sampling]


def total(X):
    return X.sum(axis=1)


def clutch(X):
    roller = (X[:, 1] + X[:, 2]) / 2
    return np.degrees(np.arccos((X[:, 0] + roller) / (X[:, 3] - roller)))


ROLLERS = [stats.norm(22.86, 0.0043)] * 2
CLUTCH_1 = [stats.norm(55.29, 0.0793), *ROLLERS, stats.norm(101.6, 0.0793)]
CLUTCH_2 = [
    stats.beta(5, 5, 55.026991654124814, 0.5260166917503664),
    *ROLLERS,
    stats.rayleigh(101.4482944704445, 0.12104349982075485),
]


@pytest.mark.parametrize(
    ("inputs", "angle", "expected"),
    [
        (CLUTCH_1, 4, 1.9280196e-4),
        (CLUTCH_1, 5, 4.7943624e-3),
        (CLUTCH_2, 4, 2.0234748e-8),
        (CLUTCH_2, 5, 1.8210401e-3),
        (CLUTCH_2, 6, 0.08765827),
    ],
)
def test_form_solves_fortinis_clutch(inputs, angle, expected):
    result = form(clutch, inputs, angle, tail="lower", verify=False)
    assert result.probability == pytest.approx(expected, rel=1e-5)
    assert clutch(result.design_points) == pytest.approx([angle], rel=1e-6)


@pytest.mark.parametrize(
    ("n_peaks", "threshold", "distance"),
    [
        (2, 0.8858788878, 1.4680934),
        (2, 0.9774973999, 1.7455412),
        (2, 0.9989515285, 1.8747292),
        (3, 0.9208016147, 1.5152402),
        (3, 0.9897117090, 1.7609441),
        (3, 1.0056184631, 1.8744797),
    ],
)
def test_form_finds_every_peak(n_peaks, threshold, distance):
    centres = (1 - 2 * np.eye(3))[:n_peaks] * 2 / np.sqrt(3)

    def peaks(X):
        return np.exp(-np.square(X[:, None] - centres).sum(axis=2) / 2).sum(axis=1)

    with pytest.warns(AccuracyWarning, match="may be far off"):  # a small ball is no half-space
        result = form(peaks, [NORMAL] * 3, threshold, tail="upper")
    assert result.distances == pytest.approx([distance] * n_peaks, abs=1e-4)
    assert sorted(result.design_points.argmin(axis=1)) == list(range(n_peaks))


def test_a_saddle_is_not_a_design_point():
    result = form(lambda X: X[:, 1] + X[:, 0] ** 2 / 2, [NORMAL] * 2, 5, tail="upper")
    points = result.design_points[np.argsort(result.design_points[:, 0])]
    assert points == pytest.approx(np.array([[-(8**0.5), 1], [8**0.5, 1]]), abs=1e-3)


def test_overlapping_half_spaces_count_once():
    result = form(lambda X: X.max(axis=1), [NORMAL] * 4, 1.2, tail="upper")
    assert len(result.design_points) == 4
    assert result.probability == pytest.approx(1 - NORMAL.cdf(1.2) ** 4, rel=1e-3)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    beta=st.floats(-6, 9),
    rho=st.floats(-0.8, 0.8),
    scale=st.sampled_from([1e-9, 1.0, 1e9]),
    tail=st.sampled_from(["lower", "upper"]),
)
def test_linear_models_of_normals_are_exact(beta, rho, scale, tail):
    inputs = Inputs([stats.norm(1, 2), stats.norm(-3, 1), 5.0], correlation=[[1, rho, 0], [rho, 1, 0], [0, 0, 1]])
    threshold = scale * (3 + (beta if tail == "upper" else -beta) * np.sqrt(5 + 4 * rho))
    for method in (mean_value, form, sorm):
        result = method(lambda X: scale * total(X), inputs, threshold, tail=tail)
        assert result.beta == pytest.approx(beta, abs=1e-5)
        assert result.probability == pytest.approx(NORMAL.sf(beta), rel=1e-4)


def test_form_is_exact_for_a_ratio_of_correlated_lognormals():
    inputs = Inputs([stats.lognorm(0.5)] * 2, correlation=[[1, 0.3], [0.3, 1]])
    std = np.sqrt(2 * 0.25 - 2 * np.log1p(0.3 * np.expm1(0.25)))
    assert form(lambda X: X[:, 0] / X[:, 1], inputs, 30, tail="upper").beta == pytest.approx(np.log(30) / std)


@pytest.mark.parametrize("method", [mean_value, form, sorm])
def test_a_models_own_gradient_saves_runs(method):
    inputs = [stats.gumbel_r()] * 6
    options = {} if method is mean_value else {"verify": False}
    plain = method(total, inputs, -2, tail="lower", **options)
    helped = method(Simulator(total, gradient=np.ones_like), inputs, -2, tail="lower", **options)
    assert helped.beta == pytest.approx(plain.beta, rel=1e-4)
    assert helped.n_evaluations < plain.n_evaluations


def test_mean_value_uses_physical_moments():
    result = mean_value(lambda X: X[:, 0] * X[:, 1], [stats.expon(scale=2), stats.uniform(0, 6)], 1)
    assert result.beta == pytest.approx((6 - 1) / np.sqrt(9 * 4 + 4 * 3), rel=1e-6)


@pytest.mark.parametrize("bend", [-0.05, 0.15])
def test_sorm_follows_a_rotated_paraboloid(bend):
    rotation = stats.ortho_group.rvs(3, random_state=0)

    def paraboloid(X):
        V = X @ rotation
        return V[:, 0] - bend * total(V[:, 1:] ** 2)

    exact = integrate.quad(lambda s: NORMAL.sf(3.5 + bend * s) * np.exp(-s / 2) / 2, 0, 200)[0]
    result = sorm(paraboloid, [NORMAL] * 3, 3.5, tail="upper")
    assert result.curvatures == pytest.approx(np.full((1, 2), 2 * bend), abs=1e-4)
    assert result.probability == pytest.approx(exact, rel=0.04)
    breitung = sorm(paraboloid, [NORMAL] * 3, 3.5, tail="upper", formula="breitung")
    assert breitung.probability == pytest.approx(NORMAL.sf(3.5) / (1 + 7 * bend), rel=1e-3)
    assert sorm(paraboloid, [NORMAL] * 3, 3.5, tail="lower").beta == pytest.approx(-result.beta)


def test_sorm_warns_on_a_sphere():
    with pytest.warns(AccuracyWarning, match="SORM does not apply"):
        sorm(lambda X: total(X**2), [NORMAL] * 2, 9, tail="upper")


def test_one_input():
    assert sorm(lambda X: total(X**2), NORMAL, 9, tail="upper").probability == pytest.approx(2 * NORMAL.sf(3))


def test_a_rounded_model_needs_a_longer_step():
    result = form(lambda X: total(np.exp(X / 4)).round(5), [NORMAL] * 2, 3.5, tail="upper", step=0.01)
    assert result.beta == pytest.approx(4 * np.log(1.75) * np.sqrt(2), rel=1e-3)


def test_an_unreachable_threshold_warns():
    with pytest.warns(AccuracyWarning, match="No design point"):
        assert np.isnan(form(total, [stats.uniform()] * 2, 2.5, tail="upper").probability)


def test_mean_value_warns_where_the_model_is_flat():
    with pytest.warns(AccuracyWarning, match="flat"):
        mean_value(lambda X: total(X**2), [NORMAL] * 2, 9, tail="upper")


def test_importance_sampling_has_an_honest_standard_error():
    exact = 2 * integrate.quad(lambda x: NORMAL.pdf(x) * NORMAL.sf(8 / x), 0.1, 20)[0]
    results = [
        importance_sampling(lambda X: X.prod(axis=1), [NORMAL] * 2, 8, tail="upper", random_state=seed)
        for seed in range(30)
    ]
    scores = np.array([(result.probability - exact) / result.standard_error for result in results])
    assert abs(scores.mean()) < 0.6
    assert 0.65 < scores.std() < 1.4
    assert results[0].standard_error < 0.08 * exact


@pytest.mark.parametrize(
    ("model", "inputs", "threshold", "tail", "exact"),
    [
        (clutch, CLUTCH_2, 5, "lower", 1.20712922e-3),
        (total, [stats.expon()] * 3, 0.05, "lower", stats.gamma(3).cdf(0.05)),
        (total, [NORMAL, stats.bernoulli(0.3)], 4, "upper", 0.7 * NORMAL.sf(4) + 0.3 * NORMAL.sf(3)),
        (total, [NORMAL], 3, "lower", NORMAL.cdf(3)),
    ],
)
def test_importance_sampling_meets_closed_forms(model, inputs, threshold, tail, exact):
    result = importance_sampling(model, inputs, threshold, tail=tail, n_samples=20_000, random_state=0)
    assert abs(result.probability - exact) < 4 * result.standard_error < 0.2 * min(exact, 1 - exact)


def test_given_design_points_spare_the_search():
    result = importance_sampling(total, [NORMAL] * 2, 6, tail="upper", design_points=[3, 3], random_state=0)
    assert result.n_evaluations == 2000
    assert result.probability == pytest.approx(NORMAL.sf(18**0.5), rel=0.2)


@pytest.mark.parametrize("method", METHODS)
def test_results_count_runs_print_and_pickle(method):
    calls = []

    def model(X):
        calls.append(len(X))
        return np.column_stack([X[:, 0], total(X)])

    result = method(model, {"a": NORMAL, "b": NORMAL}, -4, output=1)
    assert result.n_evaluations == sum(calls)
    assert result.beta == pytest.approx(8**0.5, abs=0.1)
    assert method.__name__ in repr(result)
    assert pickle.loads(pickle.dumps(result)).to_frame().equals(result.to_frame())


def never(X):
    raise AssertionError("The model must not run.")


@pytest.mark.parametrize(
    ("method", "inputs", "options", "message"),
    [
        (form, [NORMAL], {"tail": "left"}, "tail must be"),
        (form, [NORMAL], {"threshold": np.nan}, "threshold must be"),
        (form, [NORMAL], {"n_starts": 0}, "n_starts"),
        (form, [NORMAL], {"step": 0}, "step"),
        (form, [NORMAL], {"output": 0.5}, "output"),
        (form, None, {}, "inputs are needed"),
        (form, [1.0], {}, "at least one random input"),
        (form, {"k": stats.poisson(3)}, {}, "'k' is discrete"),
        (sorm, [NORMAL], {"formula": "exact"}, "formula"),
        (mean_value, {"c": stats.cauchy()}, {}, "finite variances, which 'c'"),
        (importance_sampling, [NORMAL], {"n_samples": 1}, "n_samples"),
        (importance_sampling, [NORMAL], {"design_points": [[1, 2]]}, "2 features"),
    ],
)
def test_bad_calls_fail_before_any_run(method, inputs, options, message):
    with pytest.raises(ValueError, match=message):
        method(never, inputs, **{"threshold": 1.0, **options})


@pytest.mark.parametrize("output", [None, 2, -3, "stress"])
def test_several_outputs_need_a_choice_among_them(output):
    with pytest.raises(ValueError, match="name or position of one of 'y0', 'y1'"):
        form(lambda X: X, [NORMAL] * 2, 1, output=output)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("gradient", [None, lambda X: np.tile([[1.0, 0], [0, 2]], (len(X), 1, 1))])
@pytest.mark.parametrize(("output", "beta"), [(-1, 2), (-2, 4)])
def test_a_negative_output_counts_from_the_last(method, gradient, output, beta):
    model = Simulator(lambda X: X * [1, 2], gradient=gradient)
    options = {"random_state": 0} if method is importance_sampling else {}
    assert method(model, [NORMAL] * 2, -4, output=output, **options).beta == pytest.approx(beta, abs=0.05)


@pytest.mark.parametrize("mean", [1e10, 1e12])
def test_mean_value_keeps_its_step_beside_a_large_mean(mean):
    result = mean_value(lambda X: X[:, 0] - mean, [stats.norm(mean, 1)], 3, tail="upper")
    assert result.beta == pytest.approx(3, rel=1e-9)
