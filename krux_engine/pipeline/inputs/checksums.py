"""Checksums of the blocks that a run read of a large file, whose fingerprint only samples it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from krux_io.results.metadata import InputFile

Checksums = dict[int, int]
"""The CRC-32 of each block that was read, by its number."""

_LEAST_BLOCK_BYTES, _MOST_BLOCKS = 1 << 20, 4096
_READ_BYTES = 1 << 18  # Small enough to stay in the processor's cache.


def blocks_between(size: int, starts: ArrayLike, stops: ArrayLike) -> list[int]:
    """The blocks of a file of `size` bytes that hold any of these ranges of bytes."""
    width = _block_bytes(size)
    first, stop = np.atleast_1d(starts) // width, -(-np.minimum(np.atleast_1d(stops), size) // width)
    count = -(-size // width) + 1
    depth = np.bincount(np.minimum(first, stop), minlength=count) - np.bincount(stop, minlength=count)
    return np.flatnonzero(np.cumsum(depth)).tolist()


def compute(path: Path, size: int, blocks: Iterable[int]) -> Checksums:
    from deflate import crc32  # Five times as fast as zlib's.

    width, found = _block_bytes(size), {}
    buffer = memoryview(bytearray(_READ_BYTES))
    with path.open("rb", buffering=0) as file:
        for block in blocks:
            file.seek(block * width)
            checksum, left = 0, width
            while left and (count := file.readinto(buffer[:left])):
                checksum, left = crc32(buffer[:count], checksum), left - count
            found[block] = checksum
    return found


def holds(path: Path, size: int, checksums: Checksums) -> bool:
    """Whether the file has those same blocks now."""
    return not checksums or compute(path, size, sorted(checksums)) == checksums


def disagree(one: Checksums, other: Checksums) -> bool:
    return any(one[block] != other[block] for block in one.keys() & other.keys())


def recorded(record: InputFile) -> Checksums:
    pairs = (word.split(":") for word in (record.checksums or "").split())
    return {int(block): int(checksum, 16) for block, checksum in pairs}


def as_text(checksums: Mapping[int, int]) -> str:
    return " ".join(f"{block}:{checksum:08x}" for block, checksum in sorted(checksums.items()))


def _block_bytes(size: int) -> int:
    return max(_LEAST_BLOCK_BYTES, -(-size // _MOST_BLOCKS))
