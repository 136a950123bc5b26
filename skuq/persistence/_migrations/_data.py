"""From format 1 to format 2: tables and random generators."""

import pandas as pd

from skuq.persistence._codecs import Fields
from skuq.persistence._migrations._steps import Steps
from skuq.persistence._pandas import split_frame


def _frame(fields: Fields) -> tuple[str, Fields]:
    """Format 1 has NumPy arrays only, and leaves it to pandas to infer the dtypes."""
    frame = pd.DataFrame(dict(enumerate(fields["values"])), index=fields["index"])
    frame = frame.set_axis(fields["columns"], axis=1).rename_axis(fields["index_name"])
    return "frame", split_frame(frame)


def _generator(fields: Fields) -> tuple[str, Fields]:
    return "generator", fields | {"seed_sequence": None}


STEPS: Steps = {"frame": _frame, "generator": _generator}
