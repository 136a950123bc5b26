import numpy as np
import pytest

from skuq._normal_space import Mixture


def test_mixture_weights_restore_the_normal_measure():
    rng = np.random.default_rng(0)
    points = rng.standard_normal((400, 2)) * [0.3, 2] + [1, 0]
    mixture = Mixture.join([Mixture.best(points, np.ones(400)), Mixture.shifted(np.zeros((1, 2)), np.ones(1))], [2, 1])
    U = mixture.draw(200_000, rng)
    assert mixture.weights(U) @ np.column_stack([np.ones(len(U)), U**2]) / len(U) == pytest.approx(1, abs=0.02)
