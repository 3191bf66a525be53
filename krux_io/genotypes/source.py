"""What a genotype adapter provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from krux_io.model import MarkerSlice, Region

END_OF_FILE = 2**62
"""A byte beyond any file's last."""


@dataclass(frozen=True)
class GenotypeOptions:
    """The user's choices that bear on how a file is opened."""

    field: str | None = None
    """Such as GT, DS or GP. None lets the adapter choose."""

    needs_probabilities: bool = False
    """The test uses genotype probabilities, so with no `field` the adapter prefers one that has them."""

    region: Region | None = None
    """The source holds only the markers whose position lies here."""

    marker_positions: Path | None = None
    """Positions for a format that has none."""

    by_marker: bool = False
    """Offsets must count the source's markers, even if that costs a pass over the file."""

    sample_hint: Sequence[str] = ()
    """Sample IDs seen in other inputs, which tell a matrix's orientation."""

    needs_r2: bool = False
    """The variants must have the column `r2`: the imputation quality, or NaN where it is not stated."""

    needs_filter: bool = False
    """The variants must have the column `passed`: whether each passed the filters of its caller."""

    min_depth: int | None = None
    """A genotype from fewer reads is missing."""

    min_quality: int | None = None
    """A genotype whose phred-scaled quality is lower is missing."""

    column_roles: Mapping[str, Mapping[str, str]] | None = None
    """For `genotypes` and `marker_positions` in text, the columns that the user named, by role."""

    minus_one: str | None = None
    """What −1 means in a matrix: `missing` or `homozygote`. None lets the adapter tell."""


@dataclass(frozen=True)
class Outline:
    """The places where a source can be cut, which divide it into chunks.

    Offsets are in a unit of the adapter's choice, such as markers or bytes. Every marker lies in exactly
    one chunk. The outline depends only on the file and its options, so every shard finds the same one.
    """

    offsets: NDArray[np.int64]
    """Increasing, and one more than the chunks."""

    markers: NDArray[np.float64]
    """The markers in each chunk, or an estimate."""

    chrom: Sequence[str]
    """With `pos`, the place of a marker in or near each chunk. It serves only to estimate work."""

    pos: NDArray[np.int64]


@dataclass(frozen=True)
class ReadRequest:
    """What the engine wants from a read."""

    samples: NDArray[np.intp]
    """Indices into the source's `sample_ids`, in the order wanted."""

    slice_size: int
    """Markers in each slice. Only the last slice of a read is shorter."""

    threads: int = 1

    dosages: bool = False
    """Fill `MarkerSlice.dosages` if the field holds more than hard calls."""

    probabilities: bool = False
    """Fill `MarkerSlice.probabilities` if the field holds probabilities or likelihoods."""

    wanted: Callable[[pa.Table], NDArray[np.bool_]] | None = None
    """Given rows of variants, says which to deliver. The rest need not be decoded.

    The adapter shows it each marker once, from any thread.
    """

    site_columns: bool = False
    """Leave on the variants any columns beyond `VARIANT_SCHEMA`: those that the options need, and `end`.

    `end` is the last base of a structural variant, and else `pos`. A table with no such variant may lack it.
    """

    note_bytes: Callable[[ArrayLike, ArrayLike], None] = lambda starts, stops: None
    """A source that `notes_bytes` calls this, from any thread, with the ranges that it reads."""

    note_data: Callable[[int, bytes], None] | None = None
    """Takes the place of `note_bytes` for a range that is in memory: its first offset, and its bytes."""


class GenotypeSource(ABC):
    """One genotype file, open for streaming. Subclasses register in the entry-point group `krux.genotypes`.

    A subclass is built as `Source(path, options)`.
    """

    format: str
    """The name of the format, for messages and for the result's record of its inputs."""

    paths: Sequence[Path]
    """Every file that the genotypes depend on, the main one first. Empty for arrays."""

    sample_ids: Sequence[str]

    field: str = "GT"
    """The field that the calls come from."""

    notes_bytes: bool = False
    """Whether reads give `note_bytes` their ranges of the main file, so that any edit there is caught."""

    quality_options: Sequence[str] = ()
    """Which it honours of `needs_r2`, `needs_filter`, `min_depth` and `min_quality`. Others are refused."""

    @classmethod
    @abstractmethod
    def recognise(cls, path: Path, head: bytes) -> int:
        """How surely `path` is this format: 0 for no, 1 for a guess, 2 by name, 3 by content.

        `head` is the start of the file, decompressed. It is empty if `path` is only a prefix.
        """

    @abstractmethod
    def chromosomes(self) -> Sequence[str]:
        """The chromosomes of the whole file, in any order. This may take a pass over it."""

    def extent(self, chrom: str) -> tuple[int, int] | None:
        """The first and last position of a marker on one of the `chromosomes`, whatever the region."""
        return None

    def is_sorted(self) -> bool:
        """Whether each chromosome's markers are known, as from an index, to lie together and in order."""
        return False

    def furthest_ends(self, outline: Outline) -> NDArray[np.int64] | None:
        """For each chunk of a sorted source, a position that no `end` beyond its `pos` passes, if known."""
        return np.zeros(len(outline.markers), np.int64)

    @abstractmethod
    def outline(self) -> Outline:
        """Where the source can be cut: into some hundreds or thousands of chunks, if it is that large."""

    @abstractmethod
    def read(self, start: int, stop: int, request: ReadRequest) -> Iterator[MarkerSlice]:
        """Stream the markers between two offsets of the outline, in file order.

        One thread reads at a time, and mostly at increasing offsets.
        """
