"""The way from each file format to the next."""

from skuq.persistence._codecs import Fields
from skuq.persistence._migrations import _data, _elements, _inputs, _refinement, _surrogates
from skuq.persistence._migrations._steps import RECORD, Steps

__all__ = ["FORMAT_VERSION", "RECORD", "migrate"]

# The steps that lead out of each format. If several tables have a step for one tag, they run in this order.
_MIGRATIONS: dict[int, list[Steps]] = {
    1: [_data.STEPS, _inputs.STEPS, _surrogates.STEPS, _elements.STEPS, _refinement.STEPS],
}
FORMAT_VERSION = 1 + len(_MIGRATIONS)


def migrate(tag: str, fields: Fields, version: int) -> tuple[str, Fields]:
    """Return today's tag and fields for an object that was stored in the format `version`."""
    for source in range(version, FORMAT_VERSION):
        for steps in _MIGRATIONS[source]:
            if tag in steps:
                tag, fields = steps[tag](fields)
    return tag, fields
