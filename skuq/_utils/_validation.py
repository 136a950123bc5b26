"""Checks of arguments, with messages that say what was received and what was needed."""

from collections.abc import Collection, Iterator, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from skuq._utils._typing import Array, Seed

MAX_ELEMENTS = 2**30  # 8 GiB of floats: the largest single array that skuq will build
_MAX_SAMPLES = 10**10
_BLOCK_ELEMENTS = 2**21  # 16 MiB of floats: a loop over such blocks costs no time, and their temporaries little memory


def check_option(name: str, value: Any, options: Collection[str | None]) -> None:
    """Require one of a few strings."""
    if not (value is None or isinstance(value, str)) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}.")


def check_integer(name: str, value: Any, minimum: int = 0) -> int:
    """Require an integer of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}; got {value!r}.")
    return int(value)


def check_between(name: str, value: Any, low: float = -np.inf, high: float = np.inf) -> float:
    """Require a number strictly between two bounds."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        raise ValueError(f"{name} must be a number strictly between {low:g} and {high:g}; got {value!r}.")
    return float(value)


def check_size(what: str, n_rows: float, n_columns: float, advice: str) -> None:
    """Refuse an array that is too large, before it is allocated. Pass Python numbers: they cannot wrap."""
    if n_rows * n_columns > MAX_ELEMENTS:
        raise ValueError(
            f"{what} is too large to build: it needs {int(n_rows):,} x {int(n_columns):,} numbers, "
            f"and the limit is {MAX_ELEMENTS:,}. {advice}"
        )


def check_sample_size(n_samples: Any, least: int = 1) -> int:
    """Check the size of a sample that is streamed, and so takes no memory, but may take days."""
    if check_integer("n_samples", n_samples, least) > _MAX_SAMPLES:
        raise ValueError(
            f"n_samples={n_samples:,} would take hours or more; the limit is {_MAX_SAMPLES:,}. Far tails need no "
            "large sample: they are found by importance sampling."
        )
    return int(n_samples)


def check_finite(X: Array, names: Sequence[str]) -> Array:
    """Require points (n, d) with no NaN or infinity, naming the columns and rows at fault."""
    if not np.isfinite(X).all():
        rows, columns = np.nonzero(~np.isfinite(X))
        raise ValueError(
            f"X contains NaN or infinity in {listing([names[j] for j in np.unique(columns)])}, "
            f"at rows {listing(np.unique(rows))}."
        )
    return X


def tail_sign(tail: str) -> float:
    """Return +1 if failure lies above the threshold, and -1 if below."""
    check_option("tail", tail, ("lower", "upper"))
    return 1.0 if tail == "upper" else -1.0


def as_generator(random_state: Seed) -> np.random.Generator:
    """Turn any of NumPy's or scikit-learn's ways to give a seed into a generator."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    if random_state is not None and not isinstance(random_state, np.random.Generator):
        check_integer("random_state", random_state)
    return np.random.default_rng(random_state)


def as_qmc_generator(random_state: Seed) -> np.random.Generator:
    """Return a generator for SciPy's QMC engines, which ignore its state and spawn from its seed sequence.

    A user's generator may have a sequence unrelated to its state, as after loading or a jump, so it seeds a new one.
    """
    if isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state.integers(2**63))
    return as_generator(random_state)


def as_seed(random_state: Seed) -> int:
    """Draw one integer from which a computation can be repeated."""
    return int(as_generator(random_state).integers(2**31))


def blocks(n: int, width: float, elements: int = _BLOCK_ELEMENTS) -> Iterator[slice]:
    """Cut `n` rows of `width` numbers each into slices of about `elements` numbers."""
    step = max(1, int(elements // max(width, 1)))
    return (slice(start, min(start + step, n)) for start in range(0, n, step))


def listing(items: Sequence[Any] | Array, most: int = 8) -> str:
    """Spell out the first few items, for a message."""
    shown = ", ".join(repr(item.item() if isinstance(item, np.generic) else item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"
