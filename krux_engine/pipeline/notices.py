"""Keep the notices of a scan, for its result."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from krux_io.errors import LOG


@contextmanager
def recorded_notices(*, silent: bool = False) -> Iterator[list[str]]:
    """The notices given inside the block. Unless `silent`, they still reach the log."""
    notices: list[str] = []

    def record(entry: logging.LogRecord) -> bool:
        if entry.levelno >= logging.WARNING and entry.getMessage() not in notices:
            notices.append(entry.getMessage())
        return not silent

    LOG.addFilter(record)
    try:
        yield notices
    finally:
        LOG.removeFilter(record)
