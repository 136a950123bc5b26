"""What a fitted surrogate has to say, in words, as JSON and as a page of HTML."""

from skuq._report._findings import Estimate, FailureFinding, Findings, Origin, find, recorded_warnings, with_intervals
from skuq._report._page import html_page, require_libraries, write_report
from skuq._report._plain import as_json, as_text

__all__ = [
    "Estimate",
    "FailureFinding",
    "Findings",
    "Origin",
    "as_json",
    "as_text",
    "find",
    "html_page",
    "recorded_warnings",
    "require_libraries",
    "with_intervals",
    "write_report",
]
