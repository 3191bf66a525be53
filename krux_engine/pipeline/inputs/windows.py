"""Which markers lie in which traits' windows.

A place in the genome is one integer, its *key*: the chromosome's code in the high bits and the position in
the low ones. A window is then a range of keys, whatever its chromosome. A marker has the key of its position,
and an *end*, which is a greater key only for a structural variant. It is in each window that it overlaps.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from krux_engine.kernel.contract import Ints
from krux_engine.pipeline.options import ScanOptions
from krux_io.arrow import encoded
from krux_io.chromosomes import ChromosomeMatcher, chromosome_key
from krux_io.errors import InputError
from krux_io.model import Expression

Keys = NDArray[np.int64]

_POSITION_BITS = 40
_LAST_POSITION = (1 << _POSITION_BITS) - 1
NOWHERE = -1
"""The key of an unplaced marker, or of one on a chromosome with no trait."""


class CisWindows:
    """The windows of the traits: keys `low` to `high`, both included. An unplaced trait's is empty.

    They say which pairs a scan tests: here each trait with the markers in its window.
    """

    needs_positions = True
    skips_markers = True
    """Whether the markers in no window are left unread."""

    def __init__(
        self, traits: Expression, options: ScanOptions, marker_chroms: Callable[[], Sequence[str]]
    ) -> None:
        window, anchor = self._extent(options)
        self._matcher = ChromosomeMatcher(traits.chrom or [""] * len(traits.trait_ids), marker_chroms)
        self.trait_codes = self._matcher.trait_codes
        placed = self.trait_codes >= 0
        names = dict(zip(self.trait_codes.tolist(), traits.chrom or (), strict=False))
        self._trait_chroms = {code: chromosome_key(name) for code, name in names.items() if code >= 0}
        first, last = _anchored(traits, anchor, placed)
        window, base = min(window, _LAST_POSITION), self.trait_codes.astype(np.int64) << _POSITION_BITS
        self.low: Keys = np.where(placed, base + np.clip(first - window, 1, _LAST_POSITION), 0)
        self.high: Keys = np.where(placed, base + np.clip(last + window, 0, _LAST_POSITION), NOWHERE)
        self._lows, self._highs = np.sort(self.low), np.sort(self.high)

    def traits_per_marker(self, keys: Keys, ends: Keys | None = None) -> NDArray[np.intp]:
        """How many traits a marker at each key is tested against."""
        begun = np.searchsorted(self._lows, keys if ends is None else ends, "right")
        return begun - np.searchsorted(self._highs, keys, "left")

    def pairs(self, keys: Keys, ends: Keys) -> NDArray[np.int32]:
        """The pairs to test, as the kernel's windows. If the scan `needs_positions`, the keys are sorted."""
        return overlaps(self.low, self.high, keys, ends)

    def meaning(self, marker_chrom: str) -> str:
        """A marker's chromosome in its plain spelling, which for PLINK's 23 is X if the traits say so."""
        key = chromosome_key(marker_chrom)
        matched = self._trait_chroms.get(self._matcher.code(marker_chrom), key)
        return matched if key.isdigit() else key

    def keys(self, variants: pa.Table) -> Keys:
        chroms, codes = encoded(variants["chrom"])
        return self.keys_of(chroms, variants["pos"].to_numpy(), codes)

    def spans(self, variants: pa.Table) -> tuple[Keys, Keys]:
        """The keys and the ends."""
        return (keys := self.keys(variants)), ends_of(variants, keys)

    def keys_of(
        self, chroms: Sequence[str], pos: Keys, rows: NDArray[np.int32] | slice = slice(None)
    ) -> Keys:
        """The keys of positions on the chromosomes `chroms[rows]`."""
        codes = np.array([self._matcher.code(name) for name in chroms], np.int64)[rows]
        return np.where(
            (codes >= 0) & (pos > 0), (codes << _POSITION_BITS) + np.minimum(pos, _LAST_POSITION), NOWHERE
        )

    def same_chromosome(self, keys: Keys, traits: Ints) -> NDArray[np.bool_]:
        return (keys != NOWHERE) & (keys >> _POSITION_BITS == self.trait_codes[traits])

    def _extent(self, options: ScanOptions) -> tuple[int, str]:
        return options.window, options.anchor


class TransWindows(CisWindows):
    """Each trait with the markers on either side of its window, which `exclude_cis` sets."""

    skips_markers = False

    def traits_per_marker(self, keys: Keys, ends: Keys | None = None) -> NDArray[np.intp]:
        return len(self.low) - super().traits_per_marker(keys, ends)

    def pairs(self, keys: Keys, ends: Keys) -> NDArray[np.int32]:
        trait, first, stop = super().pairs(keys, ends).T
        is_first = np.diff(trait, prepend=-1) != 0
        before = np.full(len(self.low), len(keys))
        before[trait[is_first]] = first[is_first]
        following = np.where(np.roll(is_first, -1), len(keys), np.roll(first, -1))
        return np.vstack([_windows(np.zeros_like(before), before), _windows(stop, following, trait)])

    def _extent(self, options: ScanOptions) -> tuple[int, str]:
        return options.exclude_cis, options.anchor


class AllPairs(CisWindows):
    """Each trait with every marker."""

    needs_positions = skips_markers = False

    def traits_per_marker(self, keys: Keys, ends: Keys | None = None) -> NDArray[np.intp]:
        return np.full(len(keys), len(self.low))

    def pairs(self, keys: Keys, ends: Keys) -> NDArray[np.int32]:
        return _windows(np.zeros_like(self.low), np.full_like(self.low, len(keys)))

    def _extent(self, options: ScanOptions) -> tuple[int, str]:
        return 0, "feature"


def ends_of(variants: pa.Table, keys: Keys) -> Keys:
    """The ends of the variants that have these keys."""
    if "end" not in variants.column_names:
        return keys
    ends = keys & ~_LAST_POSITION | np.minimum(variants["end"].to_numpy(), _LAST_POSITION)
    return np.where(keys == NOWHERE, NOWHERE, ends)


def overlaps(low: Keys, high: Keys, keys: Keys, ends: Keys) -> NDArray[np.int32]:
    """Rows of (window, first, stop) in order: the runs of markers, sorted by key, that overlap each window.

    A window has one run, unless structural variants reach into it from before.

    >>> keys, ends = np.array([[10, 20, 55, 70], [90, 20, 55, 70]])
    >>> overlaps(np.array([50]), np.array([60]), keys, ends).tolist()
    [[0, 0, 1], [0, 2, 3]]
    """
    inside = _windows(np.searchsorted(keys, low, "left"), np.searchsorted(keys, high, "right"))
    if not len(long := np.flatnonzero(ends > keys)):
        return inside
    by_low = np.argsort(low)
    first, stop = (np.searchsorted(low[by_low], each[long], "right") for each in (keys, ends))
    counts = stop - first
    reached = by_low[np.repeat(stop - np.cumsum(counts), counts) + np.arange(counts.sum())]
    marker = np.repeat(long, counts)
    return _joined(np.vstack([inside, _windows(marker, marker + 1, reached)]))


def _joined(runs: NDArray[np.int32]) -> NDArray[np.int32]:
    """The runs in order, with those of one window that touch made one."""
    window, first, stop = runs[np.lexsort((runs[:, 1], runs[:, 0]))].T
    begins = (np.diff(window, prepend=-1) != 0) | (first != np.roll(stop, 1))
    return np.c_[window[begins], first[begins], stop[np.roll(begins, -1)]]


def _windows(first: Ints, stop: Ints, traits: Ints | None = None) -> NDArray[np.int32]:
    rows = np.flatnonzero(first < stop)
    return np.c_[rows if traits is None else traits[rows], first[rows], stop[rows]].astype(np.int32)


def _anchored(traits: Expression, anchor: str, placed: NDArray[np.bool_]) -> tuple[Keys, Keys]:
    """The first and last base, 1-based, that each window is measured from."""
    if traits.start is None or traits.end is None:
        return np.zeros(len(placed), np.int64), np.zeros(len(placed), np.int64)
    if anchor == "feature":
        return traits.start + 1, traits.end
    strand = np.array(traits.strand or ["."] * len(placed))
    if len(
        unknown := np.flatnonzero(
            placed & (traits.end > traits.start + 1) & (strand != "+") & (strand != "-")
        )
    ):
        raise InputError(
            f"--anchor tss needs each trait's strand, but {len(unknown):,} have none, such as "
            f"{traits.trait_ids[unknown[0]]}. Give a BED with six leading columns, "
            "or --trait-positions with a GTF."
        )
    tss = np.where(strand == "-", traits.end, traits.start + 1)
    return tss, tss
