"""The options that `run` and `analyze` share."""

from dataclasses import dataclass
from pathlib import Path

from skuq._cli._limit import Limit

METHODS = ("auto", "chaos", "kriging")


@dataclass(frozen=True)
class ReportOptions:
    """How to fit the runs, what to ask of the fit, and where the answers go."""

    limit: Limit | None
    method: str
    report: Path | None
    as_json: bool
    confidence: float
    seed: int
