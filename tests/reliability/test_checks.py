"""FORM, SORM and importance sampling say when their assumptions fail, and only then."""

import numpy as np
import pytest
from scipy import stats

from skuq import AccuracyWarning, DataWarning
from skuq.reliability import form, importance_sampling, sorm

NORMAL = stats.norm()


def bowl(X):
    return 6 - X[:, 0] - 0.1 * np.square(X[:, 1:]).sum(axis=1)


def hidden_disc(X):
    """A plane at 3.5, and a flat-topped disc nearer to the origin that no gradient points to."""
    return np.where(np.hypot(X[:, 0] + 3.5, X[:, 1]) < 1.2, -1, 3.5 - X[:, 0])


@pytest.mark.parametrize(
    ("method", "model", "n_inputs", "doubt"),
    [
        (sorm, lambda X: (3 - X).max(axis=1), 2, "failure_probability"),  # a corner
        (form, bowl, 20, "too small"),
        (form, lambda X: 3 - X[:, 0] + 2 * X[:, 1] ** 2, 2, "too large"),
        (form, lambda X: 3 - X[:, 0] + 5 * (np.abs(X[:, 1]) > 0.3), 2, "too large"),  # a jump
        (form, lambda X: (X[:, 0] - 2) * (X[:, 0] - 2.1), 1, "ends soon"),
        (form, hidden_disc, 2, "also fails at"),
        (sorm, hidden_disc, 2, "also fails at"),
        (importance_sampling, hidden_disc, 2, "also fails at"),
    ],
)
def test_a_broken_assumption_gives_one_warning(method, model, n_inputs, doubt):
    with pytest.warns(AccuracyWarning, match=doubt) as caught:
        method(model, [NORMAL] * n_inputs, 0)
    assert len(caught) == 1
    assert "failure_probability" in str(caught[0].message)


def test_one_search_is_told_of_the_opposite_design_point():
    with pytest.warns(AccuracyWarning, match="also fails at"):
        form(lambda X: 3 - np.abs(X[:, 0] + 0.01), [NORMAL] * 5, 0, n_starts=1)


def test_sorm_passes_on_a_surface_that_form_does_not():
    result = sorm(lambda X: 3 - X[:, 0] + 2 * X[:, 1] ** 2, [NORMAL] * 2, 0)
    x = np.linspace(-4, 4, 2001)
    assert result.probability == pytest.approx(np.trapezoid(NORMAL.pdf(x) * NORMAL.sf(3 + 2 * x**2), x), rel=0.05)


@pytest.mark.parametrize("method", [form, sorm])
def test_the_check_is_cheap_and_changes_no_result(method):
    event = (lambda X: 3 - X[:, 0] + 0.02 * X[:, 1] ** 2, [NORMAL] * 10, 0)
    checked = method(*event)
    plain = method(*event, verify=False)
    assert checked.probability == plain.probability
    assert 0 < checked.n_evaluations - plain.n_evaluations <= 30


@pytest.mark.parametrize("method", [form, sorm])
@pytest.mark.parametrize("raises", [False, True])
def test_failed_runs_that_hide_a_design_point_are_told(method, raises):
    def model(X):
        if raises and (X[:, 0] > 1.5).any():
            raise RuntimeError("no convergence")
        return np.where(X[:, 0] > 1.5, np.nan, np.minimum(2 - X[:, 0], 4 + X[:, 0]))

    with pytest.warns(DataWarning, match="runs failed"):
        method(model, [NORMAL] * 2, 0)


def test_given_design_points_may_be_those_of_a_failing_median():
    event = (lambda X: -3 - X[:, 0], [NORMAL] * 2, 0)
    result = importance_sampling(*event, design_points=form(*event).design_points, random_state=0)
    assert 1 - result.probability == pytest.approx(NORMAL.sf(3), rel=0.15)


def test_degenerate_weights_are_told():
    with pytest.warns(AccuracyWarning, match="all the weight.*failure_probability"):
        importance_sampling(lambda X: 3 - X[:, 0], [NORMAL] * 2, 0, design_points=[3, 3.5], random_state=0)
