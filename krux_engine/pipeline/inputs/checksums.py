"""Checksums of the blocks that a run read of a large file, whose fingerprint only samples it."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping
from functools import cache
from io import FileIO
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from krux_io.results.metadata import InputFile

Checksums = dict[int, int]
"""The CRC-32 of each block that was read, by its number."""

_LEAST_BLOCK_BYTES, _MOST_BLOCKS = 1 << 20, 4096
_READ_BYTES = 1 << 18  # Small enough to stay in the processor's cache.
_POLYNOMIAL = 0xEDB88320


def blocks_between(size: int, starts: ArrayLike, stops: ArrayLike) -> list[int]:
    """The blocks of a file of `size` bytes that hold any of these ranges of bytes."""
    width = _block_bytes(size)
    first, stop = np.atleast_1d(starts) // width, -(-np.minimum(np.atleast_1d(stops), size) // width)
    count = -(-size // width) + 1
    depth = np.bincount(np.minimum(first, stop), minlength=count) - np.bincount(stop, minlength=count)
    return np.flatnonzero(np.cumsum(depth)).tolist()


def compute(path: Path, size: int, blocks: Iterable[int]) -> Checksums:
    width, buffer = _block_bytes(size), memoryview(bytearray(_READ_BYTES))
    with path.open("rb", buffering=0) as file:
        return {block: _read_on(file, buffer, block * width, (block + 1) * width, 0) for block in blocks}


class Pieces:
    """Checksums of bytes that a read has in memory, in any order, so that they need not be read again."""

    def __init__(self, size: int, known: Container[int]) -> None:
        self._width, self._known = _block_bytes(size), known
        self._pieces: dict[int, dict[int, tuple[int, int]]] = {}
        """For each block, the start and CRC-32 of each piece, by its stop."""

    def add(self, start: int, data: bytes) -> None:
        """Any thread may call this."""
        from deflate import crc32

        view, stop = memoryview(data), start + len(data)
        for block in range(start // self._width, -(-stop // self._width)):
            low, high = max(start, block * self._width), min(stop, (block + 1) * self._width)
            if low < high and block not in self._known:
                pieces = self._pieces.setdefault(block, {})
                first, checksum = pieces.pop(low, (low, 0))  # Going on from a piece is quicker than joining.
                pieces[high] = first, crc32(view[low - start : high - start], checksum)

    def completed(self, path: Path) -> Checksums:
        """Of the blocks that have any piece. Only what lies between the pieces is read from the file."""
        if not self._pieces:
            return {}
        found, buffer = {}, memoryview(bytearray(_READ_BYTES))
        with path.open("rb", buffering=0) as file:
            for block, pieces in list(self._pieces.items()):
                checksum, at = 0, block * self._width
                for stop, (start, own) in sorted(pieces.items()):
                    if start >= at:
                        checksum = _joined(_read_on(file, buffer, at, start, checksum), own, stop - start)
                        at = stop
                found[block] = _read_on(file, buffer, at, (block + 1) * self._width, checksum)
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


def _read_on(file: FileIO, buffer: memoryview, start: int, stop: int, checksum: int) -> int:
    """Continue a checksum over a range of the file, or up to its end."""
    from deflate import crc32  # Five times as fast as zlib's.

    file.seek(start)
    while start < stop and (count := file.readinto(buffer[: stop - start])):
        checksum, start = crc32(buffer[:count], checksum), start + count
    return checksum


def _joined(first: int, second: int, second_bytes: int) -> int:
    """The CRC-32 of two pieces in a row, from their own. None of our libraries offers this.

    >>> from zlib import crc32
    >>> _joined(crc32(b"geno"), crc32(b"types"), 5) == crc32(b"genotypes")
    True
    """
    for power in range(second_bytes.bit_length() if first else 0):
        if second_bytes >> power & 1:
            first = _product(first, _shift_by_bytes(power))
    return first ^ second


@cache
def _shift_by_bytes(power: int) -> int:
    """The polynomial that moves a CRC past 2 ** `power` bytes. That for one byte is x⁸."""
    return _product(*[_shift_by_bytes(power - 1)] * 2) if power else 1 << (31 - 8)


def _product(one: int, other: int) -> int:
    """Of two polynomials modulo that of CRC-32, where the highest bit stands for x⁰."""
    product = 0
    for bit in range(31, -1, -1):
        if one >> bit & 1:
            product ^= other
        other = other >> 1 ^ (_POLYNOMIAL if other & 1 else 0)
    return product


def _block_bytes(size: int) -> int:
    return max(_LEAST_BLOCK_BYTES, -(-size // _MOST_BLOCKS))
