"""How a search can end."""

from typing import NamedTuple

from skuq._utils._typing import Array

# The values of `status` in the user's result.
CONVERGED = 0
EXHAUSTED = 1
INFEASIBLE = 2
INACCURATE = 3  # the search's own expansion is contradicted by the full analysis
STALLED = 4
UNVERIFIED = 5
INTERRUPTED = 6


class Outcome(NamedTuple):
    """Where on the unit cube a search ended, why, and the functions' scales there."""

    t: Array
    status: int
    scales: Array
    message: str = ""  # in place of the usual one for this status


class NoProgress(Exception):
    """Ends a search whose analyses have long brought nothing better."""


class Rejoined(Exception):
    """Ends a search that has come to the optimum of an earlier one."""
