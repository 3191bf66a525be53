"""Show how far a scan has come: a bar on a terminal, and in a log an occasional line."""

from __future__ import annotations

import sys
import time
from contextlib import suppress
from datetime import timedelta
from typing import Any

LINE_SECONDS = 60.0


class Progress:
    def __init__(self, total: float, done: float, unit: str, *, shown: bool) -> None:
        self._total, self._done, self._at_start = total, done, done
        self._shown = shown and total > 0 and sys.stderr is not None
        self._started = self._last_line = time.monotonic()
        self._bar: Any = None
        if self._shown and sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(total=total, initial=done, unit=unit, unit_scale=True, leave=False, smoothing=0)

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def advance(self, amount: float) -> None:
        amount = min(amount, self._total - self._done)  # The total may be an estimate.
        self._done += amount
        if self._bar is not None:
            self._bar.update(amount)
        elif self._shown and amount > 0 and time.monotonic() - self._last_line >= LINE_SECONDS:
            self._last_line = time.monotonic()
            spent = self._last_line - self._started
            left = spent * (self._total - self._done) / (self._done - self._at_start)
            times = [timedelta(seconds=round(each)) for each in (spent, left)]
            line = f"{self._done / self._total:.0%} done after {times[0]}; about {times[1]} to go."
            with suppress(OSError):  # A log that is full or has lost its reader must not cost the scan.
                print(line, file=sys.stderr, flush=True)
