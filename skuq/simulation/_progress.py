"""A progress bar that costs nothing until the work turns out to be long."""

import sys
import time
from typing import Any

_LONG = 2.0  # seconds; for shorter work a bar would only flicker


class Progress:
    """Counts finished runs. With "auto", they are shown after a while, and only to a terminal or a notebook."""

    def __init__(self, total: int, mode: bool | str, unit: str) -> None:
        self._total = total
        self._mode = mode
        self._unit = unit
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
            if self._mode:
                self._show()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _show(self) -> None:
        from tqdm import tqdm

        self._bar = tqdm(total=self._total, unit=self._unit, smoothing=0)
        self._bar.start_t = self._start
        self._bar.update(self._done)
        self._bar.refresh()
