"""How far inputs that were learnt from a table may be from those that the table was drawn from."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from skuq._utils._typing import Array
from skuq.inputs import Joint

_MAX_CELLS = 256  # of equal probability, in which the rows of a longer table are moved together


@dataclass(frozen=True, eq=False)
class Resampling:
    """The distribution that inputs might have had, were they learnt from another table of the same size.

    It is a map of the normal variables. Each input's normal score is moved as a Bayesian bootstrap moves its
    distribution function, and a Gaussian copula takes the correlation of a new sample.
    """

    knots: dict[int, tuple[Array, Array]]  # for each learnt input: scores, and how far each moves
    factors: tuple[Array, Array] | None  # from normals to the new scores, and from scores back to the inputs' normals

    @classmethod
    def draw(cls, joint: Joint, rng: np.random.Generator) -> "Resampling | None":
        """Return one such distribution, or None if the inputs rest on no table."""
        n_rows = {i: n for i in range(len(joint.names)) if (own := joint.marginal(i)) and (n := own.table_size)}
        if not n_rows:
            return None
        knots = {}
        for i, n in n_rows.items():
            n_cells = int(np.clip(n, 2, _MAX_CELLS))
            scores = special.ndtri(np.arange(1, n_cells) / n_cells)
            knots[i] = scores, special.ndtri(np.cumsum(rng.dirichlet(np.full(n_cells, n / n_cells)))[:-1]) - scores
        correlation = joint.normal_correlation
        if correlation is None or joint.is_independent:
            return cls(knots, None)
        factor = np.linalg.cholesky(correlation)
        covariance = stats.wishart(max(min(n_rows.values()) - 1, len(factor)), correlation).rvs(random_state=rng)
        deviations = np.sqrt(np.diag(covariance))
        return cls(knots, (np.linalg.cholesky(covariance) / deviations[:, None], np.linalg.inv(factor)))

    def __call__(self, U: Array) -> Array:
        """Map standard normals (n, d) to the normal variables at which the inputs take their resampled values."""
        scores = U.copy() if self.factors is None else U @ self.factors[0].T
        for i, (knots, moves) in self.knots.items():
            scores[:, i] += np.interp(scores[:, i], knots, moves)
        return scores if self.factors is None else scores @ self.factors[1].T
