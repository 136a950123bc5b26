"""A progress bar that costs nothing until the work turns out to be long."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

T = TypeVar("T")

_LONG = 2.0  # seconds; for shorter work a bar would only flicker
_VERY_LONG = 600.0  # seconds still to go; such work is reported even to a log file
_LOG_INTERVAL = 60.0


class Progress:
    """Counts finished steps. With "auto" they are shown after a while, to a terminal or a notebook.

    With `can_log`, work that will take many minutes is also shown in a log file, once a minute.
    """

    def __init__(self, total: int, mode: bool | str, unit: str, can_log: bool = False) -> None:
        self._total = total
        self._mode = mode
        self._unit = unit
        self._can_log = can_log
        self._start = time.time()
        self._done = 0
        self._bar: Any = None
        if mode is True:
            self._show()

    def advance(self, n: int) -> None:
        self._done += n
        if self._bar is not None:
            self._bar.update(n)
        elif self._mode and self._done < self._total and time.time() - self._start > _LONG:
            self._mode = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
            remaining = (time.time() - self._start) * (self._total / max(self._done, 1) - 1)
            if self._mode:
                self._show()
            elif self._can_log and remaining > _VERY_LONG:
                self._show(mininterval=_LOG_INTERVAL)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _show(self, **options: float) -> None:
        from tqdm import tqdm

        self._bar = tqdm(total=self._total, unit=self._unit, smoothing=0, **options)
        self._bar.start_t = self._start
        self._bar.update(self._done)
        self._bar.refresh()


def tracked(steps: Iterable[T], total: int, unit: str) -> Iterator[T]:
    """Yield the steps of some work of skuq's own, with a bar if it takes long."""
    progress = Progress(total, "auto", unit, can_log=True)
    try:
        for step in steps:
            yield step
            progress.advance(1)
    finally:
        progress.close()
