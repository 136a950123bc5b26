import numpy as np
import pytest
from scipy import stats

from skuq._normal_space import TailEstimate, TailSample


def test_batches_add_up_to_the_mean_and_its_standard_error():
    terms = np.random.default_rng(0).exponential(size=100) * (np.arange(100) % 3 == 0)
    estimate = TailEstimate()
    for batch in np.split(terms, [10, 45]):
        estimate += TailEstimate.of(batch[batch > 0], len(batch))
    assert estimate.probability == pytest.approx(terms.mean())
    assert estimate.standard_error == pytest.approx(stats.sem(terms))


def test_a_small_sample_worked_out_on_paper():
    # Of ten draws, three are kept: P(f = 7) = 0.05, P(f = 5) = 0.2 and P(f = 2) = 0.1.
    sample = TailSample(np.array([2.0, 7.0, 5.0]), np.array([1.0, 0.5, 2.0]), n_draws=10)
    assert [sample.probability(t) for t in (7, 6, 5, 4, 0)] == pytest.approx([0, 0.05, 0.05, 0.25, 0.35])
    assert [sample.quantile(p) for p in (0.01, 0.05, 0.2, 0.3, 0.9)] == [7, 5, 5, 2, 2]
    assert sample.estimate_at(0.2).cautious_error == pytest.approx(np.hypot(0.05, 0.2))


def test_a_probability_is_at_most_one_and_an_empty_sample_has_none():
    assert TailSample(np.ones(2), np.array([3.0, 1.0]), n_draws=2).probability(0) == 1
    empty = TailSample(np.empty(0), np.empty(0), n_draws=5)
    assert (empty.mass, empty.probability(0)) == (0, 0)
