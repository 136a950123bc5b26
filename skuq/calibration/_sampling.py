"""Sampling a likelihood times a standard normal prior. No other module speaks to emcee."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from skuq._normal_space import Mixture, normal_sample
from skuq._utils._typing import Array
from skuq._utils._validation import as_seed
from skuq.calibration._mixtures import fit_mixture, log_density_of

LogLikelihood = Callable[[Array], Array]  # from normals (n, d) to (n,)

MOST_R_HAT = 1.01  # the ensembles' means then agree to about a seventh of a deviation
FEWEST_EFFECTIVE = 1000  # samples, which give a mean to 3% of a deviation
_FEWEST_WALKERS = 128  # a step for so many costs little more than its overhead, and a mode of 5% keeps several
_WALKERS_PER_UNKNOWN = 16  # enough for their differences to show the posterior's shape
_N_STARTS = 4096  # points of the prior, from which annealing begins
_SURVIVING = 0.4  # the effective share of the walkers after each rise of the likelihood's power
_MAX_STAGES = 200  # only a bound: each shrinks the volume by a factor of about three
_STEPS_PER_STAGE = 6  # and one more for each unknown
_LEAST_STEP = 1e-9  # in the prior's deviations
_WIDE_POWER = 0.3  # with this power of the likelihood, a posterior is about twice as wide
_N_ENSEMBLES = 2  # which start apart, and must agree
_GUEST_SPACING = 4  # every so many walkers, one starts as a guest
_BURN_IN = 40  # steps; annealing has already brought the walkers close
_FIRST_LENGTH = 100  # steps, which are doubled until they suffice
_MAX_LENGTH = 1600  # a few seconds; chains that need more are reported
_STEPS_PER_COMPONENT = 50  # many components mean a thin, curved ridge, into whose ends the walkers only creep
_TIMES_PER_CHAIN = 50  # autocorrelation times that emcee's authors ask for
_WANTED_EFFECTIVE = 4000  # samples, which give a 2.5% quantile to 4% of a deviation
_N_FITTED = 3000  # samples to which a proposal is fitted
# Factors on its deviations, with their shares. A proposal that is too narrow leaves walkers stuck in the tails.
_WIDENINGS = {1.1: 0.8, 2.5: 0.2}


def library() -> Any:
    """Return emcee."""
    try:
        import emcee
    except ImportError as error:
        raise ImportError("Calibration needs emcee. Install skuq with its extra 'calibration'.") from error
    return emcee


def anneal(log_likelihood: LogLikelihood, seeds: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Carry walkers from the prior to the posterior by raising the likelihood's power, so that all modes get some.

    Return them, and those of a posterior about twice as wide. `seeds` are good points that the prior might miss.
    See P. Del Moral, A. Doucet and A. Jasra, "Sequential Monte Carlo samplers" (2006).
    """
    n_dims = seeds.shape[1]
    n_walkers = max(_FEWEST_WALKERS, _WALKERS_PER_UNKNOWN * n_dims)
    walkers = np.vstack([normal_sample(_N_STARTS, n_dims, as_seed(rng)), seeds])
    walkers = walkers[np.isfinite(log_likelihood(walkers))]
    power = 0.0
    wide = None
    for _ in range(_MAX_STAGES):
        values = log_likelihood(walkers)
        rise = _rise(values, 1 - power, n_walkers)
        power += rise
        walkers = walkers[_resampled(special.softmax(rise * values), n_walkers, rng)]
        walkers = _walk(log_likelihood, power, walkers, _STEPS_PER_STAGE + n_dims, _local_moves(), rng)[-1]
        if wide is None or power <= _WIDE_POWER:
            wide = walkers
        if np.isclose(power, 1):
            break
    assert wide is not None
    return walkers, wide


def _rise(log_likelihoods: Array, most: float, n_walkers: int) -> float:
    """Return the rise of the power, up to `most`, that leaves enough effective walkers."""
    wanted = _SURVIVING * min(n_walkers, len(log_likelihoods))

    def excess(log_rise: float) -> float:
        return 1 / np.square(special.softmax(np.exp(log_rise) * log_likelihoods)).sum() - wanted

    if excess(np.log(most)) >= 0:
        return most
    harmless = -np.log(10 * np.ptp(log_likelihoods))  # which changes no weight by more than a tenth
    return float(np.exp(optimize.brentq(excess, harmless, np.log(most), xtol=0.01)))


def _resampled(weights: Array, n: int, rng: np.random.Generator) -> Array:
    """Draw n positions by systematic resampling, which is the least noisy."""
    return np.searchsorted(np.cumsum(weights)[:-1], (np.arange(n) + rng.random()) / n)


def _local_moves() -> list[tuple[Any, float]]:
    """Differential evolution, with short steps for curved ridges and whole ones that can cross between modes."""
    moves = library().moves
    return [
        (moves.DEMove(), 0.6),
        (moves.DEMove(gamma0=0.15), 0.25),
        (moves.DEMove(gamma0=1.0), 0.15),
        (moves.MHMove(_jiggle), 0.05),
    ]


def _jiggle(walkers: Array, random: np.random.RandomState) -> tuple[Array, Array]:
    """Propose steps of every size. Copies of one walker differ by nothing, so evolution alone could not part them."""
    sizes = _LEAST_STEP ** random.rand(len(walkers), 1)
    return walkers + sizes * random.randn(*walkers.shape), np.zeros(len(walkers))


def _walk(
    log_likelihood: LogLikelihood, power: float, walkers: Array, n_steps: int, moves: Any, rng: np.random.Generator
) -> Array:
    """Return the chain (n_steps, n_walkers, d) of one ensemble."""
    emcee = library()

    def log_density(normals: Array) -> Array:
        return power * log_likelihood(normals) - np.square(normals).sum(axis=1) / 2

    sampler = emcee.EnsembleSampler(*walkers.shape, log_density, moves=moves, vectorize=True)
    state = emcee.State(walkers, random_state=np.random.RandomState(as_seed(rng)).get_state())
    sampler.run_mcmc(state, n_steps, skip_initial_state_check=True)  # resampling leaves copies, which soon part
    return sampler.get_chain()


@dataclass(frozen=True, eq=False)
class Chains:
    """The steps (n_ensembles, n_steps, n_walkers, d) of separate ensembles."""

    steps: Array

    @property
    def times(self) -> Array:
        """The autocorrelation time (d,) of each variable or of its square, whichever is longer.

        It is read from the scatter of the walkers' own means. Unlike a mean of their autocorrelations, that shows a few
        who are stuck in a tail.
        """
        walks = np.hstack(list(self.steps))
        centred = walks - walks.mean(axis=(0, 1))
        ratios = [own.mean(axis=0).var(axis=0, ddof=1) / own.var(axis=(0, 1)) for own in (centred, np.square(centred))]
        return np.maximum(len(walks) * np.max(ratios, axis=0), 1)

    @property
    def n_effective(self) -> Array:
        """The number of independent samples that would be as good, (d,)."""
        return self.steps[..., 0].size / self.times

    @property
    def r_hat(self) -> Array:
        """Gelman and Rubin's ratio (d,), between the halves of the ensembles: one's walkers are not independent."""
        halves = self.steps.reshape(2 * len(self.steps), -1, self.steps.shape[-1])
        return np.sqrt(1 + halves.mean(axis=1).var(axis=0, ddof=1) / halves.var(axis=1).mean(axis=0))

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """Return n of the steps, (n, d), in random order."""
        flat = self.steps.reshape(-1, self.steps.shape[-1])
        return flat[rng.choice(len(flat), min(n, len(flat)), replace=False)]


def run_chains(log_likelihood: LogLikelihood, seeds: Array, guests: Array, rng: np.random.Generator) -> Chains:
    """Anneal separate ensembles, and run them until they have mixed, or for as long as is reasonable.

    Most steps are drawn from a mixture that is fitted to the steps before. Those cross between modes of any shape.
    Some walkers start at `guests`, which are points of a mode that annealing may miss.
    """
    starts = np.array([anneal(log_likelihood, seeds, rng)[0] for _ in range(_N_ENSEMBLES)])
    starts[:, ::_GUEST_SPACING] = guests[::_GUEST_SPACING]
    chains = Chains(np.array([_walk(log_likelihood, 1, start, _BURN_IN, _local_moves(), rng) for start in starts]))
    length = _FIRST_LENGTH
    while True:
        mixture = fit_mixture(chains.sample(_N_FITTED, rng), as_seed(rng))
        moves = [*_local_moves(), (library().moves.MHMove(_proposal(mixture)), 2.0)]
        chains = Chains(np.array([_walk(log_likelihood, 1, own[-1], length, moves, rng) for own in chains.steps]))
        slowest = chains.times.max()
        is_long = length >= _TIMES_PER_CHAIN * slowest or chains.steps[..., 0].size >= _WANTED_EFFECTIVE * slowest
        is_long &= length >= _STEPS_PER_COMPONENT * len(mixture.shares)
        if (is_long and chains.r_hat.max() <= MOST_R_HAT) or length >= _MAX_LENGTH:
            return chains
        length *= 2


def _proposal(fitted: Mixture) -> Callable[[Array, np.random.RandomState], tuple[Array, Array]]:
    """Return an independence proposal for emcee: new points, and the log ratio of its density at the old to the new."""
    widened = [Mixture(fitted.means, factor * fitted.factors, fitted.shares) for factor in _WIDENINGS]
    mixture = Mixture.join(widened, np.array(list(_WIDENINGS.values())))

    def propose(walkers: Array, random: np.random.RandomState) -> tuple[Array, Array]:
        picks = random.choice(len(mixture.shares), len(walkers), p=mixture.shares)
        points = mixture.means[picks] + np.einsum("nij,nj->ni", mixture.factors[picks], random.randn(*walkers.shape))
        return points, log_density_of(mixture, walkers) - log_density_of(mixture, points)

    return propose
