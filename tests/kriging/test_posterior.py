"""The mathematics of the Gaussian process, against scikit-learn, refits and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct, Matern

from skuq._kriging import KERNELS, Covariance, InducedPosterior, Observations, Prior, ProcessPosterior, project
from skuq._kriging._tuning import Likelihood
from skuq._polynomials import Basis, Hermite, MultiIndices

LENGTHS = np.array([0.9, 1.7, 3.0])
RNG = np.random.default_rng(0)
POINTS = RNG.normal(size=(25, 3))
NEW = RNG.normal(size=(6, 3))
CONSTANT = Basis((Hermite(),) * 3, MultiIndices.zero(3))
LINEAR = Basis(CONSTANT.families, CONSTANT.indices.union(CONSTANT.indices.neighbours()))
THEIRS = {"gaussian": RBF(LENGTHS), "matern52": Matern(LENGTHS, nu=2.5), "matern32": Matern(LENGTHS, nu=1.5)}


def model(X):
    return (np.sin(X[:, 0]) + X[:, 1] * X[:, 2])[:, None]


def slopes(X):
    return np.column_stack([np.cos(X[:, 0]), X[:, 2], X[:, 1]])[:, None]


def posterior_of(kernel, trend=LINEAR, nugget=1e-3, gradients=False):
    observations = Observations.of(POINTS, model(POINTS), slopes(POINTS) if gradients else None)
    return ProcessPosterior(Prior(Covariance(kernel, LENGTHS), trend, nugget), observations)


@pytest.mark.parametrize("kernel", KERNELS)
def test_it_agrees_with_scikit_learn(kernel):
    # That has no trend, but kriging is linear: its fits of the terms give the trend by generalised least squares.
    terms = np.column_stack([np.ones(25), POINTS])
    columns = np.hstack([model(POINTS), terms])
    theirs = GaussianProcessRegressor(THEIRS[kernel], alpha=1e-3, optimizer=None).fit(POINTS, columns)
    products = columns.T @ theirs.alpha_
    coef = np.linalg.solve(products[1:, 1:], products[1:, 0])
    fits, std = theirs.predict(NEW, return_std=True)
    missed = np.column_stack([np.ones(6), NEW]) - fits[:, 1:]
    variance = std[:, 0] ** 2 + np.einsum("ki,ij,kj->k", missed, np.linalg.inv(products[1:, 1:]), missed)

    ours = posterior_of(kernel)
    assert_allclose(ours.process.evaluator(6)(NEW)[:, 0], fits[:, 0] + missed @ coef, rtol=1e-8)
    assert_allclose(ours.unit_variance(NEW), variance, rtol=1e-8)
    assert_allclose(ours.squares, products[0, 0] - products[0, 1:] @ coef, rtol=1e-8)


def test_the_trend_is_the_limit_of_a_wide_prior():
    wide = GaussianProcessRegressor(THEIRS["matern52"] + 1e6 * DotProduct(1.0), alpha=1e-3, optimizer=None)
    mean, std = wide.fit(POINTS, model(POINTS)).predict(NEW, return_std=True)
    ours = posterior_of("matern52")
    assert_allclose(ours.process.evaluator(6)(NEW)[:, 0], mean, atol=1e-5)
    assert_allclose(ours.unit_variance(NEW), std**2, atol=1e-5)


@pytest.mark.parametrize("gradients", [False, True])
def test_leave_one_out_equals_refitting(gradients):
    posterior = posterior_of("matern52", gradients=gradients)
    residuals, variances = posterior.leave_one_out
    for i in (0, 11):
        others = posterior.observations.rows(np.arange(25) != i)
        vars(others)["spread"] = posterior.observations.spread  # which sets the noise of the gradients
        refit = ProcessPosterior(posterior.prior, others)
        assert_allclose(residuals[i], (model(POINTS) - refit.process.evaluator(25)(POINTS))[i], rtol=1e-7)
        assert_allclose(variances[i], refit.unit_variance(POINTS)[i] + 1e-3, rtol=1e-7)


@pytest.mark.parametrize("kernel", KERNELS)
def test_it_passes_through_values_and_gradients(kernel):
    process = posterior_of(kernel, nugget=0.0, gradients=True).process
    assert_allclose(process.evaluator(25)(POINTS), model(POINTS), atol=1e-5)
    assert_allclose(process.gradient(POINTS), slopes(POINTS), atol=1e-5)


@pytest.mark.parametrize("gradients", [False, True])
@pytest.mark.parametrize("kernel", KERNELS)
def test_gradients_match_differences(kernel, gradients):
    path = posterior_of(kernel, gradients=gradients).draw(np.ones((1, 1)), seed=0)
    evaluate = path.evaluator(6)
    differences = [(evaluate(NEW + step) - evaluate(NEW - step)) / 2e-7 for step in 1e-7 * np.eye(3)]
    assert_allclose(path.gradient(NEW), np.stack(differences, axis=-1), atol=1e-3)


@pytest.mark.parametrize(("gradients", "noise"), [(False, None), (True, None), (False, 0.1)])
@pytest.mark.parametrize("kernel", KERNELS)
def test_the_likelihoods_gradient_matches_differences(kernel, gradients, noise):
    X = np.vstack([POINTS, POINTS[:4]])
    y = model(X) + np.random.default_rng(1).normal(0, 0.1, (29, 1))
    observations = Observations.of(X, y, slopes(X) if gradients else None)

    def trial(logs):
        prior = Prior(Covariance(kernel, np.exp(logs[:3])), LINEAR, np.exp(logs[3]), noise)
        return Likelihood(ProcessPosterior(prior, observations), 2.0)

    logs = np.log([*LENGTHS, 1e-2])
    differences = [(trial(logs + step).loss - trial(logs - step).loss) / 2e-5 for step in 1e-5 * np.eye(4)]
    assert_allclose(trial(logs).derivatives[0], differences, rtol=1e-5)


def test_repeats_are_averaged_without_loss():
    X = np.vstack([POINTS, POINTS[:5]])
    y = model(X) + np.random.default_rng(1).normal(0, 0.1, (30, 1))
    merged = replace(posterior_of("matern32"), observations=Observations.of(X, y))
    apart = replace(merged, observations=Observations(X, y, np.ones(30), np.zeros(1)))
    assert len(merged.observations) == 25
    assert_allclose(merged.process.evaluator(6)(NEW), apart.process.evaluator(6)(NEW), rtol=1e-8)
    assert_allclose(merged.variance, apart.variance, rtol=1e-8)


@pytest.mark.parametrize("kernel", KERNELS)
def test_paths_have_the_posteriors_mean_and_variance(kernel):
    posterior = posterior_of(kernel)
    posterior = replace(posterior, observations=posterior.observations.outputs(np.zeros(8, dtype=int)))
    # Each draw has eight independent outputs.
    values = np.hstack([posterior.draw(np.eye(8), seed).evaluator(6)(NEW) for seed in range(100)])
    scores = (values - posterior.process.evaluator(6)(NEW)[:, :1]) / np.sqrt(posterior.unit_variance(NEW))[:, None]
    assert_allclose(scores.mean(axis=1), 0, atol=0.15)
    assert_allclose(scores.std(axis=1), 1, atol=0.12)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_approximation_is_exact_if_every_point_is_a_site(kernel):
    exact = posterior_of(kernel)
    induced = InducedPosterior(exact.prior, exact.observations, np.arange(25))
    assert_allclose(induced.process.evaluator(6)(NEW), exact.process.evaluator(6)(NEW), rtol=1e-7)
    assert_allclose(induced.unit_covariance(NEW), exact.unit_covariance(NEW), rtol=1e-6)
    assert_allclose(induced.variance, exact.variance, rtol=1e-7)
    for ours, theirs in zip(induced.leave_one_out, exact.leave_one_out, strict=True):
        assert_allclose(ours, theirs, rtol=1e-6)


@pytest.mark.parametrize("gradients", [False, True])
def test_the_approximations_leave_one_out_equals_refitting(gradients):
    exact = posterior_of("matern52", gradients=gradients)
    induced = InducedPosterior(exact.prior, exact.observations, np.arange(10))
    others = exact.observations.rows(slice(24))
    vars(others)["spread"] = exact.observations.spread
    refit = replace(induced, observations=others).process
    assert_allclose(induced.leave_one_out[0][24], (model(POINTS) - refit.evaluator(25)(POINTS))[24], rtol=1e-7)


def test_the_approximations_paths_have_its_variance():
    exact = posterior_of("matern52")
    induced = InducedPosterior(exact.prior, exact.observations.outputs(np.zeros(8, dtype=int)), np.arange(10))
    values = np.hstack([induced.draw(np.eye(8), seed).evaluator(6)(NEW) for seed in range(100)])
    assert_allclose(values.std(axis=1), np.sqrt(induced.unit_variance(NEW)), rtol=0.12)


@pytest.mark.parametrize("gradients", [False, True])
def test_the_projection_has_the_moments_of_a_fine_quadrature(gradients):
    process = posterior_of("gaussian", gradients=gradients).process
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    grid = np.stack(np.meshgrid(nodes, nodes, nodes), axis=-1).reshape(-1, 3)
    weights = np.einsum("i,j,k", weights, weights, weights).ravel() / weights.sum() ** 3
    values = process.evaluator(len(grid))(grid)
    expansion = project(process)
    assert_allclose(expansion.mean(), weights @ values, atol=1e-7)
    assert_allclose(expansion.variance(), weights @ np.square(values - weights @ values), rtol=1e-6)


def test_a_process_too_wiggly_has_no_projection():
    posterior = posterior_of("gaussian")
    narrow = replace(posterior.prior, covariance=Covariance("gaussian", np.array([0.1, 3, 3])))
    assert project(replace(posterior, prior=narrow).process) is None


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sampled_from(list(KERNELS)), st.floats(-2, 3), st.integers(0, 100))
def test_a_linear_trend_reproduces_a_plane_whatever_the_lengths(kernel, log_length, seed):
    slope = np.random.default_rng(seed).normal(size=(3, 1))
    prior = Prior(Covariance(kernel, 10**log_length * LENGTHS), LINEAR)
    posterior = ProcessPosterior(prior, Observations.of(POINTS, 2 + POINTS @ slope))
    assert_allclose(posterior.process.evaluator(6)(NEW), 2 + NEW @ slope, atol=1e-7)
