"""Keep HDF5 from a damaged global heap, where formats 1 and 2 have their texts with no checksum.

HDF5 walks a heap by its objects' stored sizes. A wrong size can lead it to an object of no size, on which it
spins for ever, and no signal handler gets to run.
"""

from __future__ import annotations

import io
import os
import struct
from typing import Any

_SIGNATURE = b"GCOL\x01"
_HEAP, _OBJECT = struct.Struct("<8xQ"), struct.Struct("<H6xQ")
_FREE_SPACE = 0


class HeapCheckingFile(io.FileIO):
    """A file for HDF5 to read, which walks each heap first."""

    def readinto(self, buffer: Any) -> int:
        view, start, count = memoryview(buffer).cast("B"), self.tell(), 0
        while count < len(view) and (more := super().readinto(view[count:])):
            count += more
        if count >= _HEAP.size and view[: len(_SIGNATURE)] == _SIGNATURE:
            (size,) = _HEAP.unpack_from(view)
            is_inside = start + size <= os.fstat(self.fileno()).st_size
            if not (is_inside and _adds_up(os.pread(self.fileno(), size, start))):
                raise OSError(f"the texts at byte {start:,} are out of order")
        return count


def _adds_up(heap: bytes) -> bool:
    """Whether the objects fill the heap. Each is padded to 8 bytes, and any free space comes last."""
    at = _HEAP.size
    while at + _OBJECT.size <= len(heap):
        index, size = _OBJECT.unpack_from(heap, at)
        if index == _FREE_SPACE:
            return at + size == len(heap)
        at += _OBJECT.size + -(-size // 8) * 8
    return at <= len(heap)
