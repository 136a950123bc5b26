"""What a migration is made of: for each tag whose fields changed, a step from the old fields to the new."""

from collections.abc import Callable

from skuq.persistence._codecs import Fields

# Takes the fields of one stored object, which it may change in place, and returns its tag and its fields in the next
# format. Objects are read from the leaves up, so those among the fields are already today's.
Step = Callable[[Fields], tuple[str, Fields]]
Steps = dict[str, Step]

RECORD = "record"  # the tag of an object whose class is gone


def as_record(fields: Fields) -> tuple[str, Fields]:
    """Read an object whose class is gone as a `SimpleNamespace`, for the step of its owner to take apart."""
    return RECORD, fields
