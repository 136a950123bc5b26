"""A copula of pyvinecopulib, as maps between normal scores. No other module speaks to that library."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from skuq._utils._typing import Array
from skuq._utils._validation import listing

# pyvinecopulib clips every probability to [1e-10, 1 - 1e-10], which moves the points of an event a few times as likely.
SMALLEST_PROBABILITY = 1e-8  # of which that event is then a few percent
LARGEST_SCORE = 6.36  # just inside the normal score of that clip
_MOST_FITTED_ROWS = 5000  # these fix a pair's parameter to about 1%, in a second or two for each pair
# Each kind of tail, and a nonparametric one for dependence that is not monotonic. Rotations are tried too.
_FAMILIES = ("indep", "gaussian", "student", "clayton", "gumbel", "frank", "joe", "bb1", "tll")


def _library() -> Any:
    try:
        import pyvinecopulib
    except ImportError as error:
        raise ImportError("Copulas need pyvinecopulib. Install skuq with its extra 'copulas'.") from error
    return pyvinecopulib


@dataclass(frozen=True, eq=False)
class Vine:
    """The dependence among the inputs at `columns`. It is held as the library's JSON, which is data and no code.

    The maps take and return arrays (n, k) of those columns alone.
    """

    columns: tuple[int, ...]
    text: str

    @classmethod
    def of(cls, model: Any, columns: list[int], names: tuple[str, ...]) -> "Vine":
        """Read a user's `Vinecop` or `Bicop`, which is to join the inputs at `columns`."""
        library = _library()
        if isinstance(model, library.Bicop):
            pair = library.Bicop.from_json(model.to_json())
            pair.var_types = ["c", "c"]
            model = library.Vinecop.from_structure(library.DVineStructure([1, 2]), pair_copulas=[[pair]])
        if not isinstance(model, library.Vinecop):
            raise TypeError(f"copula must be a Vinecop or a Bicop of pyvinecopulib; got {model!r}.")
        if model.dim != len(columns):
            raise ValueError(
                f"The copula has {model.dim} variables, but is to join {len(columns)} inputs: "
                f"{listing([names[i] for i in columns])}. To join only some, write copula={{('a', 'b'): model}}."
            )
        # A discrete input is a step function of a continuous variable, and that is the one which the copula joins.
        latent = library.Vinecop.from_json(model.to_json())
        latent.var_types = ["c"] * model.dim
        return cls(tuple(columns), latent.to_json())

    @classmethod
    def fit(cls, X: Array, columns: list[int], is_discrete: list[bool]) -> "Vine":
        """Choose the structure, and each pair's family by Schwarz's criterion, for a sample (n, k) of the columns."""
        library = _library()
        X = X[np.random.default_rng(0).permutation(len(X))[:_MOST_FITTED_ROWS]]
        # A discrete value says only between which two probabilities its variable lay.
        at_most = np.where(is_discrete, stats.rankdata(X, "max", axis=0), stats.rankdata(X, axis=0))
        below = stats.rankdata(X, "min", axis=0)[:, is_discrete] - 1
        controls = library.FitControlsVinecop(
            family_set=[getattr(library.families, name) for name in _FAMILIES], selection_criterion="bic"
        )
        kinds = ["d" if discrete else "c" for discrete in is_discrete]
        probabilities = np.asfortranarray(np.hstack([at_most, below]) / (len(X) + 1))
        return cls.of(library.Vinecop.from_data(probabilities, controls, var_types=kinds), columns, ())

    @cached_property
    def model(self) -> Any:
        """The library's `Vinecop`."""
        return _library().Vinecop.from_json(self.text)

    def join(self, U: Array) -> Array:
        """Map independent normals to scores that have this dependence."""
        return special.ndtri(self.model.inverse_rosenblatt(_probabilities(U)))

    def separate(self, scores: Array) -> Array:
        """Undo `join`."""
        return special.ndtri(self.model.rosenblatt(_probabilities(scores)))

    def log_density(self, scores: Array) -> Array:
        """Return the logarithm (n,) of the copula's density."""
        return np.log(np.maximum(self.model.pdf(_probabilities(scores)), np.finfo(float).tiny))


def _probabilities(scores: Array) -> Array:
    # The library leaves its first variable as it is, where 0 or 1 would come back as an infinite score.
    rounding = np.finfo(float).eps
    return np.asfortranarray(np.clip(special.ndtr(scores), rounding, 1 - rounding))
