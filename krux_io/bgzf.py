"""Compress in bgzip's blocks, on several threads. pysam's writer has one, and would set the pace."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from krux_io.concurrency import usable_threads

_BLOCK_BYTES = 0xFF00  # Even text that won't compress then fits the 64 KiB that a block may take.
_LEVEL = 2  # Digits barely compress further, and the usual level 6 takes three times as long.

# A gzip header with one extra field, `BC`, whose two bytes follow: the block's size less one.
_HEADER = bytes.fromhex("1f8b08040000000000ff060042430200")


@contextmanager
def bgzipped(write: Callable[[bytes], object]) -> Iterator[Callable[[Any], None]]:
    """Give a function that compresses into `write`. The closing empty block marks the file as whole."""
    with ThreadPoolExecutor(usable_threads()) as pool:

        def compress(data: Any) -> None:
            view = memoryview(data)
            pieces = [view[first : first + _BLOCK_BYTES] for first in range(0, len(view), _BLOCK_BYTES)]
            write(b"".join((pool.map if len(pieces) > 1 else map)(_block, pieces)))

        yield compress
    write(_block(memoryview(b"")))


def _block(data: memoryview) -> bytes:
    body = zlib.compress(data, _LEVEL, wbits=-15) + struct.pack("<II", zlib.crc32(data), len(data))
    return _HEADER + struct.pack("<H", len(_HEADER) + 2 + len(body) - 1) + body
