"""PLINK 2 genotypes: a .pgen with its .pvar and .psam."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from krux_io.errors import InputError, notice
from krux_io.genotypes.groups import group_table, in_code_order, nearest_calls
from krux_io.genotypes.plink_tables import beside, find_beside, prefix_of, read_sample_ids, read_variants
from krux_io.genotypes.rows import Indices, TabledSource, import_extra
from krux_io.genotypes.slices import GroupTable, with_group_tables
from krux_io.genotypes.source import GenotypeOptions, ReadRequest
from krux_io.genotypes.variants import as_numbers, unnamed_variants
from krux_io.model import MAX_GROUPS, MarkerSlice

_SUFFIXES = (".pgen", ".pvar", ".psam")
_MAGIC = b"\x6c\x1b"
_STORAGE_MODES, _EXTERNAL_INDEX_MODES = (1, 2, 3, 4, 0x10, 0x11), (0x20, 0x21)
_TWO_BIT_MODES, _LISTED_BLOCK_MODES, _BLOCK_MARKERS = (1, 2), (0x10, 0x11), 1 << 16
_MAX_ALLELES = 255
_MARKERS_TO_JUDGE = 32


class PgenSource(TabledSource):
    """The effect allele is ALT. GT is the file's hard calls, and DS its dosages."""

    format = "pgen"
    fields = ("GT", "DS")
    notes_bytes = True
    quality_options = ("needs_r2", "needs_filter")

    def __init__(self, path: Path, options: GenotypeOptions) -> None:
        has_two_suffixes = path.name.endswith((".pvar.zst", ".pgen.pgi"))
        prefix = prefix_of(path.with_suffix("") if has_two_suffixes else path, _SUFFIXES)
        pgen = path if path == prefix and path.is_file() else find_beside(prefix, [".pgen"])
        pvar = find_beside(prefix, [".pvar", ".pvar.zst", ".pvar.gz", ".bim"])
        psam = find_beside(prefix, [".psam", ".fam"])
        paths = [pgen, pvar, psam, *_external_index(pgen)]
        super().__init__(paths, read_sample_ids(psam), read_variants(pvar, options), options)
        self._alleles = self._count_alleles()
        self._check_counts()
        self._look_at_markers()

    @classmethod
    def recognise(cls, path: Path, head: bytes) -> int:
        if head.startswith(_MAGIC) and (head[2:3] > b"\x01" or path.suffix == ".pgen"):
            return 3
        if path.is_file():
            return 2 if path.name.endswith((*_SUFFIXES, ".pvar.zst")) else 0
        # Less sure than PLINK 1, which gets a prefix that both share.
        return 1 if beside(path, ".pgen").is_file() else 0

    def read_rows(self, rows: Indices, request: ReadRequest) -> MarkerSlice:
        self._note_bytes(rows, request)
        with self._faults_worded():
            dosages = self._dosages(rows).take(request.samples, axis=1) if self.field == "DS" else None
            calls = (
                self._calls(rows).take(request.samples, axis=1) if dosages is None else nearest_calls(dosages)
            )
            tables = []
            for row in map(int, np.flatnonzero(self._alleles[rows] > 2)):
                calls = calls.astype(np.int16, copy=False)
                calls[row], table = self._multiallelic(int(rows[row]), request.samples)
                tables.append(table._replace(row=row))
                if dosages is not None:
                    dosages[row] = np.where(calls[row] < 0, np.nan, table.dosages[np.maximum(calls[row], 0)])
        markers = MarkerSlice(
            unnamed_variants(len(rows)), calls, dosages=dosages if request.dosages else None
        )
        return with_group_tables(markers, tables)

    def _note_bytes(self, rows: Indices, request: ReadRequest) -> None:
        markers, starts = self._blocks
        blocks = np.unique(rows // markers)
        request.note_bytes(np.r_[0, starts[blocks]], np.r_[starts[0], starts[blocks + 1]])

    @cached_property
    def _blocks(self) -> tuple[int, Indices]:
        """The markers in each block that can be decoded alone, and the bytes that bound the blocks."""
        size, count = self.paths[0].stat().st_size, len(self.variants)
        firsts = np.arange(0, count, _BLOCK_MARKERS)
        with self.paths[0].open("rb") as file:
            mode, listed = file.read(12)[2], file.read(8 * len(firsts))
        if mode in _LISTED_BLOCK_MODES:
            return _BLOCK_MARKERS, np.r_[np.frombuffer(listed, "<i8"), size]
        if mode in _TWO_BIT_MODES:
            return _BLOCK_MARKERS, np.r_[size - (count - firsts) * ((len(self.sample_ids) + 3) // 4), size]
        return count, np.array([0, size])

    def _calls(self, rows: Indices) -> NDArray[np.int8]:
        calls = np.empty((len(rows), len(self.sample_ids)), np.int8)
        self._reader.read_list(rows.astype(np.uint32), calls)
        return calls

    def _dosages(self, rows: Indices) -> NDArray[np.float64]:
        """NaN at sites with several ALT alleles, whose dosages pgenlib cannot read."""
        biallelic = self._alleles[rows] == 2
        stored = np.empty((biallelic.sum(), len(self.sample_ids)))
        if len(stored):
            self._reader.read_dosages_list(rows[biallelic].astype(np.uint32), stored)
        dosages = np.full((len(rows), len(self.sample_ids)), np.nan)
        dosages[biallelic] = np.where(stored < 0, np.nan, stored)
        return dosages

    def _multiallelic(self, row: int, samples: NDArray[np.intp]) -> tuple[NDArray[np.int16], GroupTable]:
        """A site with several ALT alleles has only hard calls."""
        alleles = np.empty(2 * len(self.sample_ids), np.int32)
        self._reader.read_alleles(row, alleles)
        pairs, inverse = np.unique(np.sort(alleles.reshape(-1, 2)[samples]), axis=0, return_inverse=True)
        found = list(map(tuple, pairs.tolist()))
        genotypes = in_code_order(pair for pair in found if pair[0] >= 0)
        if len(genotypes) > MAX_GROUPS:
            raise InputError(
                f"{self._name}, variant {row + 1:,}: there are more distinct genotypes than the limit of "
                f"{MAX_GROUPS:,}. Remove the variant, or split it."
            )
        codes = {genotype: code for code, genotype in enumerate(genotypes)}
        calls = np.array([codes.get(pair, -1) for pair in found], np.int16)[inverse.ravel()]
        return calls, group_table(row, genotypes)

    @cached_property
    def _reader(self) -> Any:
        offsets = np.concatenate([[0], np.cumsum(self._alleles, dtype=np.int64)]).astype(np.uintp)
        return import_extra("pgenlib", "pgen", self.paths[0]).PgenReader(
            os.fsencode(self.paths[0]),
            raw_sample_ct=len(self.sample_ids),
            variant_ct=len(self.variants),
            allele_idx_offsets=offsets if (self._alleles > 2).any() else None,
        )

    def _count_alleles(self) -> NDArray[np.uint8]:
        import pyarrow.compute as pc

        alleles = 2 + as_numbers(pc.count_substring(self.variants["effect_allele"], ","))
        if alleles.max(initial=0) > _MAX_ALLELES:
            raise InputError(
                f"{self.paths[1]}, variant {alleles.argmax() + 1:,}: there are more alleles than the "
                f"{_MAX_ALLELES} that a .pgen can hold. Check that the files belong together."
            )
        return alleles.astype(np.uint8)

    def _check_counts(self) -> None:
        """pgenlib checks these too, but doesn't say which file disagrees."""
        with self.paths[3 if len(self.paths) > 3 else 0].open("rb") as file:
            header = file.read(11)
        if len(header) < 11 or header[2] == 1:
            return
        variants, samples = np.frombuffer(header, "<u4", offset=3)
        if header.startswith(_MAGIC) and (variants, samples) != (len(self.variants), len(self.sample_ids)):
            raise InputError(
                f"{self._name} has {variants:,} variants and {samples:,} samples, but {self.paths[1].name} "
                f"lists {len(self.variants):,} and {self.paths[2].name} lists {len(self.sample_ids):,}. "
                "Check that the three files belong together, and that none is cut off."
            )

    def _look_at_markers(self) -> None:
        """Reading the last marker shows a cut at once, and a few others show whether there are dosages."""
        rows = np.unique(np.linspace(0, len(self.variants) - 1, _MARKERS_TO_JUDGE).round().astype(np.int64))
        with self._faults_worded():
            dosages = self._dosages(rows)
            if self._alleles[-1] > 2:
                self._multiallelic(int(rows[-1]), np.arange(1))
        if self.options.field is None and (dosages % 1 > 0).any():
            notice(
                f"{self._name} has dosages, but its hard calls are used, which plink2 leaves missing where a "
                "dosage is uncertain. --field DS uses the dosages."
            )

    @contextmanager
    def _faults_worded(self) -> Iterator[None]:
        try:
            yield
        except (RuntimeError, MemoryError) as error:
            raise InputError(
                f"{self._name} is cut off or damaged, or doesn't fit its .pvar and .psam "
                f"({str(error).strip()}). Copy the three files again."
            ) from None


def _external_index(pgen: Path) -> list[Path]:
    """The .pgi, if the storage mode puts the counts and the index there."""
    with pgen.open("rb") as file:
        start = file.read(3)
    if len(start) < 3 or not start.startswith(_MAGIC) or start[2] in _STORAGE_MODES:
        return []
    if start[2] in _EXTERNAL_INDEX_MODES:
        return [find_beside(pgen, [".pgi"])]
    raise InputError(
        f"{pgen} has the storage mode {start[2]:#04x}, which krux can't read. "
        "Rewrite it with plink2 --make-pgen."
    )
