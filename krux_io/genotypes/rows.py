"""Base classes that do all of a source's work but the parsing. Their offsets count markers."""

from __future__ import annotations

import importlib
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from krux_io.arrow import encoded, take
from krux_io.chromosomes import chromosome_in
from krux_io.concurrency import ordered_map
from krux_io.errors import InputError
from krux_io.genotypes.slices import in_fixed_size
from krux_io.genotypes.source import END_OF_FILE, GenotypeOptions, GenotypeSource, Outline, ReadRequest
from krux_io.genotypes.variants import as_numbers, join_variants, take_variants, without_site_columns
from krux_io.model import MarkerSlice
from krux_io.tables import MAX_SAMPLES

Indices = NDArray[np.int64]

_MAX_CHUNKS = 4096
_ROWS_TO_OFFER = 1 << 16


@dataclass(frozen=True)
class MarkerBatch:
    """Consecutive markers whose genotypes need not have been decoded yet."""

    variants: pa.Table
    """From `variant_table`."""

    read_rows: Callable[[Indices, ReadRequest], MarkerSlice]
    """As `TabledSource.read_rows`, with rows counted from the start of the batch."""

    def deliver(self, rows: Indices, request: ReadRequest) -> MarkerSlice:
        """The markers at increasing `rows`, with their variants."""
        return replace(self.read_rows(rows, request), variants=self._variants_at(rows, request))

    def wanted(self, rows: Indices, request: ReadRequest) -> Indices:
        """Those of increasing `rows` that the request wants."""
        if request.wanted is None or not len(rows):
            return rows
        return rows[request.wanted(self._variants_at(rows, request))]

    def _variants_at(self, rows: Indices, request: ReadRequest) -> pa.Table:
        variants = take_variants(self.variants, rows)
        return variants if request.site_columns else without_site_columns(variants)


class RowSource(GenotypeSource):
    """What `TabledSource` and `StreamedSource` share: samples, the region and the outline."""

    thread_safe = False
    """Whether `read_rows` may run on several threads at once."""

    fields: Sequence[str] = ("GT",)
    """The fields that the format offers, the default first."""

    _NOT_COPIED: tuple[str, ...] = ("_selected", "_region_chromosomes", "_cursor", "_reader")

    def __init__(self, paths: Sequence[Path], sample_ids: Sequence[str], options: GenotypeOptions) -> None:
        self.paths, self.sample_ids, self.options = list(paths), list(sample_ids), options
        self.field = (options.field or self.fields[0]).upper()
        if self.field not in self.fields:
            raise InputError(
                f"{self._name} has no field {options.field}, only {', '.join(self.fields)}. "
                "Choose one of those with --field, or leave it out."
            )
        self._check_samples()

    def chromosomes(self) -> Sequence[str]:
        return self._places["chrom"].unique().to_pylist()

    def extent(self, chrom: str) -> tuple[int, int] | None:
        return extent_among(self._places, chrom)

    def outline(self) -> Outline:
        count = len(self._places) if self._selected is None else len(self._selected)
        offsets = np.linspace(0, count, min(count, _MAX_CHUNKS) + 1).astype(np.int64)
        middles = (offsets[:-1] + offsets[1:]) // 2
        chrom, pos = _look_up(self._places, middles if self._selected is None else self._selected[middles])
        return Outline(offsets, np.diff(offsets).astype(np.float64), chrom, pos)

    def __getstate__(self) -> dict[str, Any]:
        """Leaves out open files, and what depends on the region, so that a copy can be given another."""
        return {name: value for name, value in vars(self).items() if name not in self._NOT_COPIED}

    @abstractmethod
    def _list_places(self) -> pa.Table:
        """The `chrom` and `pos` of every row."""

    @cached_property
    def _places(self) -> pa.Table:
        return self._list_places()

    @cached_property
    def _selected(self) -> Indices | None:
        """The rows in the region, if there is one."""
        return None if self.options.region is None else self._in_region(self._places)

    @cached_property
    def _region_chromosomes(self) -> list[str]:
        return chromosome_in(self.options.region.chrom, self.chromosomes()) if self.options.region else []

    @property
    def _name(self) -> str:
        return str(self.paths[0]) if self.paths else "The genotype array"

    def _in_region(self, places: pa.Table) -> Indices:
        region = self.options.region
        if region is None:
            return np.arange(len(places))
        found, first_row = [np.empty(0, np.int64)], 0
        for part in places.select(["chrom", "pos"]).to_batches():
            (names, codes), pos = encoded(part["chrom"]), as_numbers(part["pos"])
            named = np.isin(names, self._region_chromosomes)
            inside = named[codes] & (region.first <= pos) & (pos <= region.last)
            found.append(first_row + np.flatnonzero(inside))
            first_row += len(part)
        return np.concatenate(found)

    def _rows(self, start: int, stop: int) -> Indices:
        """The rows of the file between two offsets."""
        return np.arange(start, stop) if self._selected is None else self._selected[start:stop]

    def _threads(self, request: ReadRequest) -> int:
        return request.threads if self.thread_safe else 1

    def _check_samples(self) -> None:
        count = len(self.sample_ids)
        if not count:
            raise InputError(f"{self._name} has no samples. Give a file that holds genotypes.")
        if count > MAX_SAMPLES:
            raise InputError(f"{self._name} has {count:,} samples, but the limit is {MAX_SAMPLES:,}.")
        if len(set(self.sample_ids)) < count:
            sample, times = Counter(self.sample_ids).most_common(1)[0]
            raise InputError(
                f"{self._name} has a duplicate sample ID: {sample!r} appears {times} times. "
                "Samples are matched by ID (in PLINK files, by IID alone), so give each its own."
            )


class TabledSource(RowSource):
    """A source that can list its variants, and read any of their rows. Subclasses write `read_rows`."""

    def __init__(
        self, paths: Sequence[Path], sample_ids: Sequence[str], variants: pa.Table, options: GenotypeOptions
    ) -> None:
        super().__init__(paths, sample_ids, options)
        self.variants = variants

    @abstractmethod
    def read_rows(self, rows: Indices, request: ReadRequest) -> MarkerSlice:
        """The genotypes of `request.samples` at some increasing rows. The caller fills in `variants`."""

    def read(self, start: int, stop: int, request: ReadRequest) -> Iterator[MarkerSlice]:
        whole = MarkerBatch(self.variants, self.read_rows)
        groups = self._wanted_rows(whole, start, stop, request)
        return ordered_map(lambda rows: whole.deliver(rows, request), groups, self._threads(request))

    def _list_places(self) -> pa.Table:
        return self.variants

    def _wanted_rows(
        self, whole: MarkerBatch, start: int, stop: int, request: ReadRequest
    ) -> Iterator[Indices]:
        held = np.empty(0, np.int64)
        for first in range(start, stop, _ROWS_TO_OFFER):
            offered = self._rows(first, min(first + _ROWS_TO_OFFER, stop))
            held = np.concatenate([held, whole.wanted(offered, request)])
            while len(held) >= request.slice_size:
                yield held[: request.slice_size]
                held = held[request.slice_size :]
        if len(held):
            yield held


class StreamedSource(RowSource):
    """A source that can only be read from its start. Subclasses write `batches`.

    One pass counts the markers. After it, a read goes on from where the last one ended.
    """

    notes_bytes = True

    _cursor: tuple[Iterator[MarkerBatch], MarkerBatch, int] | None = None
    """The rest of the stream, the last batch drawn from it, and that batch's first row."""

    @abstractmethod
    def batches(self) -> Iterator[MarkerBatch]:
        """Stream the whole file, the same way each time."""

    def read(self, start: int, stop: int, request: ReadRequest) -> Iterator[MarkerSlice]:
        def decode(piece: tuple[MarkerBatch, Indices]) -> MarkerSlice | None:
            return self._decode(*piece, request)

        self._note_stream(request)
        pieces = ordered_map(decode, self._shares(start, stop), self._threads(request))
        return in_fixed_size(filter(None, pieces), request.slice_size)

    def _note_stream(self, request: ReadRequest) -> None:
        """The pass that counts the markers has read the whole file."""
        request.note_bytes(0, END_OF_FILE)

    @staticmethod
    def _decode(batch: MarkerBatch, rows: Indices, request: ReadRequest) -> MarkerSlice | None:
        rows = batch.wanted(rows, request)
        return batch.deliver(rows, request) if len(rows) else None

    def _list_places(self) -> pa.Table:
        return join_variants(batch.variants.select(["chrom", "pos"]) for batch in self.batches())

    def _shares(self, start: int, stop: int) -> Iterator[tuple[MarkerBatch, Indices]]:
        """Each batch between two offsets, with its rows that lie between them."""
        while start < stop:
            batch, first_row = self._batch_with(int(self._rows(start, start + 1)[0]))
            rows = self._rows(start, min(stop, start + len(batch.variants))) - first_row
            rows = rows[rows < len(batch.variants)]
            start += len(rows)
            yield batch, rows

    def _batch_with(self, row: int) -> tuple[MarkerBatch, int]:
        # A stream that has raised is of no further use, so the cursor is put back only on success.
        cursor, self._cursor = self._cursor, None
        if cursor is None or row < cursor[2]:
            stream = self.batches()
            cursor = stream, self._next_batch(stream), 0
        stream, batch, first_row = cursor
        while row >= first_row + len(batch.variants):
            batch, first_row = self._next_batch(stream), first_row + len(batch.variants)
        self._cursor = stream, batch, first_row
        return batch, first_row

    def _next_batch(self, stream: Iterator[MarkerBatch]) -> MarkerBatch:
        batch = next(stream, None)
        if batch is None:
            raise InputError(f"{self._name} became shorter while it was read. Run again once it is whole.")
        return batch


def extent_among(places: pa.Table, chrom: str) -> tuple[int, int] | None:
    """The least and greatest `pos` of the rows on a chromosome."""
    ends: list[int] = []
    for part in places.select(["chrom", "pos"]).to_batches():
        names, codes = encoded(part["chrom"])
        if chrom in names:
            pos = as_numbers(part["pos"])[codes == names.index(chrom)]
            ends += [int(pos.min()), int(pos.max())]
    return (min(ends), max(ends)) if ends else None


def import_extra(module: str, extra: str, path: Path) -> ModuleType:
    """Import a library that only one format needs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"Reading {path} needs the package {module}. Install it with: pip install 'krux-eqtl[{extra}]'"
        ) from None


def _look_up(places: pa.Table, rows: Indices) -> tuple[list[str], Indices]:
    """The chromosomes and positions at increasing `rows`. A plain `take` would first copy whole columns."""
    parts = places.select(["chrom", "pos"]).to_batches()
    starts = np.cumsum([0, *map(len, parts)])
    chrom: list[str] = []
    pos: list[int] = []
    for part, start, (low, high) in zip(parts, starts, pairwise(np.searchsorted(rows, starts)), strict=False):
        taken = take(part, rows[low:high] - start)
        chrom += taken["chrom"].to_pylist()
        pos += taken["pos"].to_pylist()
    return chrom, np.array(pos, np.int64)
