"""Where a .tbi or .csi index says that a region lies. pysam uses an index, but doesn't tell its offsets."""

from __future__ import annotations

import gzip
import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from krux_io.errors import notice
from krux_io.genotypes.seekable import BgzfText
from krux_io.model import Region

_MAX_INDEX_BYTES = 256 << 20
_VCF_PRESET = 2


@dataclass(frozen=True)
class Index:
    """The bins of each chromosome that has records."""

    bins: dict[str, NDArray[np.int64]]
    """A row for each run of a bin's records: the bin's first and last 1-based position, and two offsets."""

    knows_ends: bool
    """Whether the records were binned as those of a VCF, and not by columns that were named to tabix."""

    def span(self, chromosomes: Sequence[str], region: Region) -> tuple[int, int]:
        """Two offsets between which lie all records whose POS is in the region, and few others."""
        spans = [_span(self.bins[name], region) for name in chromosomes]
        return min((span[0] for span in spans), default=0), max((span[1] for span in spans), default=0)

    def furthest_ends(self, cuts: NDArray[np.int64]) -> NDArray[np.int64]:
        """Between each two increasing offsets, a position that no record passes. Each lies within its bin."""
        _, last, begins, ends = np.concatenate(list(self.bins.values())).T
        furthest = np.zeros(len(cuts) - 1, np.int64)
        firsts, stops = np.searchsorted(cuts[1:], begins, "right"), np.searchsorted(cuts[:-1], ends, "left")
        for first, stop, position in np.c_[firsts, stops, last][np.argsort(last)].tolist():
            furthest[first:stop] = position
        return furthest


def read_index(text: BgzfText, contigs: Sequence[str] = ()) -> Index | None:
    """The index beside a file, if there is one that fits it. The index of a BCF leaves names to `contigs`."""
    for path in Path(f"{text.path}.tbi"), Path(f"{text.path}.csi"):
        if not path.is_file():
            continue
        try:
            with gzip.open(path) as file:
                index = _parse(_Numbers(file.read(_MAX_INDEX_BYTES)), contigs)
            if _ends_with_file(index, text):
                return index
        except (OSError, EOFError, ValueError, IndexError, OverflowError, struct.error, zlib.error):
            pass
        notice(f"{path} is damaged or belongs to another version of its file, so it is not used.")
    return None


def _span(bins: NDArray[np.int64], region: Region) -> tuple[int, int]:
    # An indexed chromosome is sorted, so the region's records lie between those of the bins to either side.
    first, last, begins, ends = bins.T
    start = ends[last < region.first].max(initial=begins.min())
    stop = begins[first > max(region.last, 1)].min(initial=ends.max())
    return int(start), int(max(start, stop))


def _ends_with_file(index: Index, text: BgzfText) -> bool:
    """Times of change say little after a copy, but a stale index hardly ever ends where its file does."""
    end = max((int(bins[:, 3].max()) for bins in index.bins.values()), default=0)
    return 0 < end <= text.end and not any(piece.strip() for _, piece in text.pieces(end, text.end))


class _Numbers:
    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def take(self, layout: str) -> tuple[Any, ...]:
        values = struct.unpack_from(f"<{layout}", self._data, self._at)
        self._at += struct.calcsize(f"<{layout}")
        return values

    def count(self) -> int:
        return self.take("I")[0]


def _parse(numbers: _Numbers, contigs: Sequence[str]) -> Index:
    (magic,) = numbers.take("4s")
    if magic == b"TBI\1":
        shift, depth, chromosomes = 14, 5, numbers.count()
        preset, names = _preset_and_names(numbers)
    elif magic == b"CSI\1":
        shift, depth, extra_bytes = numbers.take("3I")
        extra = _Numbers(*numbers.take(f"{extra_bytes}s"))
        preset, names = _preset_and_names(extra) if extra_bytes else (_VCF_PRESET, contigs)
        chromosomes = numbers.count()
    else:
        raise ValueError("not an index")
    if shift + 3 * depth > 62:
        raise ValueError("bins beyond any position")
    bins = [_bins(numbers, shift, depth, is_csi=magic == b"CSI\1") for _ in range(chromosomes)]
    named = {names[number]: np.array(rows, np.int64) for number, rows in enumerate(bins) if rows}
    return Index(named, knows_ends=preset == _VCF_PRESET)


def _preset_and_names(numbers: _Numbers) -> tuple[int, Sequence[str]]:
    preset, *_, length = numbers.take("7I")
    return preset, numbers.take(f"{length}s")[0].decode().split("\0")


def _bins(numbers: _Numbers, shift: int, depth: int, *, is_csi: bool) -> list[tuple[int, ...]]:
    rows: list[tuple[int, ...]] = []
    for _ in range(numbers.count()):
        number, chunks = numbers.take("I8xI" if is_csi else "II")
        offsets = numbers.take(f"{2 * chunks}q")
        # Level L has 8^L bins, numbered on from the level above. A bin past the last level holds statistics.
        level = ((7 * number + 1).bit_length() - 1) // 3
        if level <= depth and chunks:
            width = 1 << (shift + 3 * (depth - level))
            first = (number - (8**level - 1) // 7) * width + 1
            rows += [(first, first + width - 1, *offsets[at : at + 2]) for at in range(0, 2 * chunks, 2)]
    if not is_csi:
        numbers.take(f"{8 * numbers.count()}x")
    return rows
