"""Plain and bgzipped text, read from anywhere without an index."""

from __future__ import annotations

import math
import re
import struct
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from krux_io.errors import InputError
from krux_io.tables import MAX_LINE_BYTES

RANGE_BYTES = 4 << 20
"""About how much text a thread takes at a time."""

_BLOCK_BYTES = 1 << 16
_BGZF_HEADER = re.compile(rb"\x1f\x8b\x08\x04.{6}\x06\0BC\x02\0(..)", re.S)
_PLAIN_GZIP_HEADER = re.compile(rb"\x1f\x8b\x08[\0\x08].{4}[\0\2\4]", re.S)
_HEADER_BYTES = 18
_BLOCK_LENGTH, _TEXT_LENGTH = struct.Struct("<H").unpack, struct.Struct("<I").unpack_from


def line_too_long(path: Path) -> InputError:
    """The error for a line past the limit."""
    return InputError(
        f"{path} has a line longer than the limit of {MAX_LINE_BYTES >> 20} MiB. "
        "Check that this is the right file."
    )


def is_bgzf(path: Path) -> bool:
    """Whether bgzip wrote the file."""
    with path.open("rb") as file:
        return _BGZF_HEADER.match(file.read(_HEADER_BYTES)) is not None


class SeekableText(ABC):
    """Text with an offset for each byte. Offsets increase, but may leave gaps. Any thread may read."""

    end: int

    def __init__(self, path: Path) -> None:
        self.path = path

    @abstractmethod
    def pieces(self, start: int, stop: int) -> Iterator[tuple[int, bytes | bytearray]]:
        """The text between two offsets in pieces, none empty or with a gap, each after its first offset."""

    @abstractmethod
    def length(self, start: int, stop: int) -> float:
        """About how much text lies between two offsets."""

    @abstractmethod
    def _spread(self, start: int, stop: int, count: int) -> Iterator[int]:
        """Offsets that are evenly spread over the file's bytes between two offsets."""

    @abstractmethod
    def _steps(self, start: int, stop: int) -> Iterator[int]:
        """Offsets after `start` that are `RANGE_BYTES` of text apart."""

    def read(self, start: int, stop: int) -> bytes:
        """The text between two offsets."""
        return b"".join([text for _, text in self.pieces(start, stop)])

    def advance(self, start: int, count: int) -> int:
        """The offset that lies `count` bytes of text after `start`."""
        for offset, text in self.pieces(start, self.end):
            if count < len(text):
                return offset + count
            count -= len(text)
        return self.end

    def ranges(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """Cut the whole lines between two offsets into ranges of about `RANGE_BYTES`."""
        for step in self._steps(start, stop):
            if step > start and (cut := self._next_line(step, stop)) < stop:
                yield start, cut
                start = cut
        if start < stop:
            yield start, stop

    def cuts(self, start: int, stop: int) -> list[int]:
        """`start`, `stop`, and starts of lines spread between them: some thousands in a huge file."""
        cuts = [start]
        count = min(max(math.isqrt(int(self.length(start, stop))) // 128, 32), 4096)
        for offset in self._spread(start, stop, count):
            if cuts[-1] < offset < stop:
                cuts.append(self._next_line(offset, stop))
        return sorted({*cuts, stop})

    def _next_line(self, start: int, stop: int) -> int:
        """Where the line after the next line feed begins, or else `stop`."""
        passed, found = 0, False
        for offset, text in self.pieces(start, stop):
            if found:
                return offset
            after = text.find(b"\n") + 1
            if 0 < after < len(text):
                return offset + after
            passed, found = passed + len(text), after > 0
            if passed > MAX_LINE_BYTES:
                raise line_too_long(self.path)
        return stop

    def _damaged(self, position: int) -> InputError:
        return InputError(f"{self.path} is cut off or damaged at byte {position:,}. Copy or make it again.")


class PlainText(SeekableText):
    """An offset counts bytes."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.end = path.stat().st_size

    def pieces(self, start: int, stop: int) -> Iterator[tuple[int, bytes]]:
        for offset in range(start, stop, _BLOCK_BYTES):
            yield offset, self.read(offset, min(offset + _BLOCK_BYTES, stop))

    def read(self, start: int, stop: int) -> bytes:
        with self.path.open("rb") as file:
            file.seek(start)
            text = file.read(stop - start)
        if len(text) < stop - start:
            raise self._damaged(start + len(text))
        return text

    def length(self, start: int, stop: int) -> float:
        return stop - start

    def _spread(self, start: int, stop: int, count: int) -> Iterator[int]:
        return map(int, np.linspace(start, stop, count, endpoint=False))

    def _steps(self, start: int, stop: int) -> Iterator[int]:
        return iter(range(start + RANGE_BYTES, stop, RANGE_BYTES))


class BgzfText(SeekableText):
    """An offset is htslib's: a block's position in the file times 65,536, plus the position in its text.

    Blocks go to libdeflate, which inflates them three times as fast as the zlib in pysam's wheels.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.end = path.stat().st_size << 16

    def pieces(self, start: int, stop: int) -> Iterator[tuple[int, bytearray]]:
        import deflate

        for position, block, size in self._blocks(start, stop):
            try:
                text = deflate.gzip_decompress(block, size or 1)
            except (deflate.DeflateError, ValueError):
                raise self._damaged(position) from None
            offset = position << 16
            if offset < start or stop - offset < len(text):
                offset, text = max(offset, start), text[max(0, start - offset) : stop - offset]
            if text:
                yield offset, text

    def length(self, start: int, stop: int) -> float:
        _, block, size = next(self._blocks(start, stop), (0, b"?", 0))
        return max(0, ((stop >> 16) - (start >> 16)) * size / len(block) + (stop & 0xFFFF) - (start & 0xFFFF))

    def _spread(self, start: int, stop: int, count: int) -> Iterator[int]:
        with self.path.open("rb") as file:
            for target in np.linspace(start >> 16, stop >> 16, count, endpoint=False):
                first = max(start >> 16, int(target) - _BLOCK_BYTES)
                file.seek(first)
                if found := _block_around(file.read(2 * _BLOCK_BYTES + _HEADER_BYTES), target - first):
                    yield (first << 16) + found

    def _steps(self, start: int, stop: int) -> Iterator[int]:
        passed = 0
        for position, _, size in self._blocks(start, stop):
            if passed >= RANGE_BYTES:
                yield position << 16
                passed = 0
            passed += size

    def _blocks(self, start: int, stop: int) -> Iterator[tuple[int, bytes, int]]:
        """The position, bytes and length of text of each block between two offsets."""
        position, held, at, match = start >> 16, b"", 0, _BGZF_HEADER.match
        with self.path.open("rb", buffering=0) as file:
            file.seek(position)
            while position << 16 < stop:
                # Blocks of a VCF are often a kilobyte or two, so one read serves many.
                while len(held) - at < _BLOCK_BYTES and (more := file.read(2 * _BLOCK_BYTES)):
                    held, at = held[at:] + more, 0
                header = match(held, at)
                length = _BLOCK_LENGTH(header[1])[0] + 1 if header else 0
                block = held[at : at + length]
                if not header and _PLAIN_GZIP_HEADER.match(held, at):
                    raise InputError(
                        f"{self.path} goes from bgzip to plain gzip at byte {position:,}, as when files are "
                        "joined by cat. Unpack it, and compress it again with bgzip."
                    )
                if length <= _HEADER_BYTES or len(block) != length:
                    raise self._damaged(position)
                if (size := _TEXT_LENGTH(block, length - 4)[0]) > _BLOCK_BYTES:
                    raise self._damaged(position)
                yield position, block, size
                position, at = position + length, at + length


def _block_length(data: bytes, at: int) -> int:
    """The length of the block whose header is at `at`, or 0 if there is none."""
    header = _BGZF_HEADER.match(data, at)
    return int.from_bytes(header[1], "little") + 1 if header else 0


def _block_around(data: bytes, target: float) -> int | None:
    """The offset of the text that lies about at byte `target` of compressed `data`."""
    at = data.rfind(b"\x1f\x8b\x08\x04", 0, int(target) + 4)
    length = _block_length(data, at) if at >= 0 else 0
    # Compressed bytes may look like a header, but are then not followed by another at the right place.
    if not target < at + length or not _block_length(data, at + length):
        return None
    (size,) = struct.unpack_from("<I", data, at + length - 4)
    return (at << 16) + int(min(size, _BLOCK_BYTES) * (target - at) / length)
