import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from skuq._normal_space import Mixture
from skuq.calibration._mixtures import MixtureMaps

MIXTURE = Mixture(np.array([[-2.0, 0], [1, 3]]), np.array([[[0.5, 0], [1, 1]], [[1, 0], [-1, 0.2]]]), np.r_[0.3, 0.7])


def test_a_sample_of_the_mixture_becomes_independent_normals():
    normals = MixtureMaps(MIXTURE).to_normal(MIXTURE.draw(4000, np.random.default_rng(0)))
    assert min(stats.kstest(z, "norm").pvalue for z in (*normals.T, normals @ [0.6, 0.8])) > 0.01


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.tuples(*[st.floats(-12, 12)] * 2))
def test_the_maps_are_inverses_far_into_the_tails(point):
    maps = MixtureMaps(MIXTURE)
    assert_allclose(maps.to_normal(maps.from_normal(np.array([point]))), [point], atol=1e-8)
