"""The codecs of NumPy's masked arrays, dates and random generators. Plain arrays are part of the format itself."""

import numpy as np

from skuq.persistence._codecs import Codec, Fields, Unstorable, attribute_codec
from skuq.persistence._libraries import look_up

_BIT_GENERATORS = {name: getattr(np.random, name) for name in ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")}
_MT19937_WORDS = 624  # the length of the Mersenne Twister's state
_PHILOX_WORDS = 4  # the length of Philox's buffer
_SEED_WORDS = 4  # 128 bits or more, which fill the pool of a seed sequence


def _split_masked(array: np.ma.MaskedArray) -> Fields:
    return {
        "data": array.data,
        "mask": array.mask,
        "fill_value": np.asarray(array.fill_value),
        "hard_mask": array.hardmask,
    }


def _checked_state(state: Fields) -> Fields:
    """Return a bit generator's state, if loading will know its class."""
    if state["bit_generator"] not in _BIT_GENERATORS:
        raise Unstorable(f"it draws from {state['bit_generator']}, which is not one of NumPy's generators")
    return state


def _bit_generator(state: Fields, seed_sequence: np.random.SeedSequence | None = None) -> np.random.BitGenerator:
    """Return a bit generator that goes on from `state`, and spawns its children from `seed_sequence`."""
    cls = look_up(_BIT_GENERATORS, state["bit_generator"], "NumPy", "random generator")
    # NumPy trusts these positions, and would read outside its buffer.
    position = state["state"].get("pos", 0)
    buffer_position = state.get("buffer_pos", 0)
    if not (0 <= position <= _MT19937_WORDS and 0 <= buffer_position <= _PHILOX_WORDS):
        raise ValueError("a random generator's position is out of range")
    bit_generator = cls(seed_sequence)
    bit_generator.state = state
    return bit_generator


def _split_generator(generator: np.random.Generator) -> Fields:
    # The state decides the next draws. The seed sequence decides the children, which SciPy's QMC engines draw from.
    bit_generator = generator.bit_generator
    return {"state": _checked_state(dict(bit_generator.state)), "seed_sequence": bit_generator.seed_seq}


def _join_generator(fields: Fields) -> np.random.Generator:
    state = fields["state"]
    seed_sequence = fields["seed_sequence"]
    if seed_sequence is None:  # NumPy would take one from the system, and the children would differ at each loading
        seed_sequence = np.random.SeedSequence(_bit_generator(state).random_raw(_SEED_WORDS).tolist())
    return np.random.Generator(_bit_generator(state, seed_sequence))


def _split_random_state(random_state: np.random.RandomState) -> Fields:
    return {"state": _checked_state(dict(random_state.get_state(legacy=False)))}


def _join_random_state(fields: Fields) -> np.random.RandomState:
    random_state = np.random.RandomState(_bit_generator(fields["state"]))
    random_state.set_state(fields["state"])  # which also has the spare one of the last pair of normal draws
    return random_state


def _scalar_codec(cls: type) -> Codec:
    """Store a scalar that JSON has no form for as an array with no axes."""
    return Codec(cls, split=lambda scalar: {"array": np.asarray(scalar)}, join=lambda fields: fields["array"][()])


CODECS = {
    "masked_array": Codec(np.ma.MaskedArray, _split_masked, lambda fields: np.ma.MaskedArray(**fields), "NumPy"),
    "datetime64": _scalar_codec(np.datetime64),
    "timedelta64": _scalar_codec(np.timedelta64),
    "generator": Codec(np.random.Generator, _split_generator, _join_generator, "NumPy"),
    "random_state": Codec(np.random.RandomState, _split_random_state, _join_random_state, "NumPy"),
    "seed_sequence": attribute_codec(
        np.random.SeedSequence, ["entropy", "spawn_key", "pool_size", "n_children_spawned"], "NumPy"
    ),
}
