"""BGEN genotype probabilities."""

from __future__ import annotations

import logging
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement, islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from krux_io.errors import InputError, notice
from krux_io.genotypes.groups import (
    MAX_PROBABILITY_GROUPS,
    SLACK,
    Genotype,
    group_table,
    in_code_order,
    most_probable_calls,
    normalised,
)
from krux_io.genotypes.rows import Indices, MarkerBatch, StreamedSource, import_extra
from krux_io.genotypes.slices import ORDINARY_DOSAGES, with_group_tables
from krux_io.genotypes.source import GenotypeOptions, ReadRequest
from krux_io.genotypes.variants import unnamed_variants, variant_table
from krux_io.model import MarkerSlice
from krux_io.tables import MAX_SAMPLES, open_plain_table

_CELLS_IN_BATCH = 1 << 18
_MAX_MARKERS_IN_BATCH = 4096

Chances = NDArray[np.float64]


class BgenSource(StreamedSource):
    """BGEN doesn't say which allele is REF. The effect allele is the second, or all but the first."""

    format = "bgen"
    fields = ("GP",)

    def __init__(self, path: Path, options: GenotypeOptions) -> None:
        self._path = path
        with self._faults_worded():
            _check_header(path)
            file = self._open()
            count, own_ids = file.header.nsamples, file.samples if file.header.has_sample_ids else None
        sample_file = path.with_suffix(".sample")
        if sample_file.is_file():
            super().__init__([path, sample_file], _read_sample_ids(sample_file, count, own_ids), options)
        elif own_ids is not None:
            super().__init__([path], own_ids, options)
        else:
            raise InputError(f"{path} holds no sample IDs, and {sample_file} does not exist. Put it there.")

    @classmethod
    def recognise(cls, path: Path, head: bytes) -> int:
        return 3 if head[16:20] == b"bgen" else 2 if head and path.suffix == ".bgen" else 0

    def batches(self) -> Iterator[MarkerBatch]:
        size = min(1 + _CELLS_IN_BATCH // len(self.sample_ids), _MAX_MARKERS_IN_BATCH)
        # The markers read through the open file, so it is closed only when the last of them is dropped.
        with self._faults_worded():
            file = self._open()
        while batch := self._next_markers(file, size):
            yield batch

    def _note_stream(self, request: ReadRequest) -> None:
        """The stream skips the genotypes, so those are noted as they are decoded. This is the header."""
        with self._path.open("rb") as file:
            request.note_bytes(0, 4 + int.from_bytes(file.read(4), "little"))

    def _next_markers(self, file: Any, count: int) -> MarkerBatch | None:
        with self._faults_worded():
            markers = list(islice(file, count))
            if markers and markers[-1].next_variant_offset > self._path.stat().st_size:
                raise ValueError("its last variant is incomplete")
            return MarkerBatch(_variants(markers), partial(self._read, file, markers)) if markers else None

    def _open(self) -> Any:
        reader, name = import_extra("bgen", "bgen", self._path).BgenReader, str(self._path.absolute())
        if name.isascii() and not os.path.exists(f"{name}.bgi"):
            return reader(name, delay_parsing=True)
        # The library takes any name for UTF-8, and fails on an unreadable index, which we have no use for.
        with self._path.open("rb") as file:
            return reader(f"/dev/fd/{file.fileno()}", delay_parsing=True)

    def _read(self, _file: Any, markers: Sequence[Any], rows: Indices, request: ReadRequest) -> MarkerSlice:
        starts, stops = np.array([(markers[r].fileoffset, markers[r].next_variant_offset) for r in rows]).T
        request.note_bytes(starts, stops)
        with self._faults_worded():
            found = [self._chances(markers[row], request.samples) for row in rows]
        groups = max(chances.shape[1] for chances, _ in found)
        probabilities = np.zeros((len(rows), len(request.samples), groups))
        tables = []
        for row, (chances, genotypes) in enumerate(found):
            probabilities[row, :, : chances.shape[1]] = chances
            if genotypes:
                tables.append(group_table(row, genotypes))
        probabilities = normalised(probabilities)
        calls = most_probable_calls(probabilities)
        read = with_group_tables(MarkerSlice(unnamed_variants(len(rows)), calls), tables)
        amounts = np.array([ORDINARY_DOSAGES]) if read.group_dosages is None else read.group_dosages
        return replace(
            read,
            dosages=(probabilities @ amounts[:, :, None])[:, :, 0] if request.dosages else None,
            probabilities=probabilities if request.probabilities else None,
        )

    def _chances(self, marker: Any, samples: NDArray[np.intp]) -> tuple[Chances, list[Genotype]]:
        """Samples × codes, and the genotypes of the codes unless the marker is an ordinary one."""
        stored, ploidies, alleles = marker.probabilities[samples], marker.ploidy[samples], len(marker.alleles)
        if (stored < -SLACK).any() or (
            stored.sum(axis=1) > (ploidies if marker.is_phased else 1) + SLACK
        ).any():
            raise ValueError(f"at {_site(marker)}, probabilities add up to more than 1")
        # The library gets the last probability by subtraction in float32, so a zero comes back as noise.
        stored = np.where(stored < 2**-21, 0, stored)
        if alleles == 2 and not marker.is_phased and (ploidies == 2).all():
            return stored[:, :3], []
        columns: dict[Genotype, Chances] = {}
        for ploidy in np.unique(ploidies[ploidies > 0]).tolist():
            self._check_groups(marker, math.comb(alleles + ploidy - 1, ploidy))
            these = ploidies == ploidy
            for genotype, chance in _by_genotype(stored[these], alleles, ploidy, marker.is_phased).items():
                column = columns.setdefault(genotype * 2 if ploidy == 1 else genotype, np.zeros(len(samples)))
                column[these] = np.nan_to_num(chance)
        genotypes = in_code_order(genotype for genotype, column in columns.items() if column.any())
        self._check_groups(marker, len(genotypes))
        chances = np.column_stack([columns.get(genotype, np.zeros(len(samples))) for genotype in genotypes])
        return chances, genotypes if alleles > 2 or len(genotypes) > 3 else []

    def _check_groups(self, marker: Any, groups: int) -> None:
        if groups > MAX_PROBABILITY_GROUPS:
            raise InputError(
                f"{self._path} (at {_site(marker)}): the marker has probabilities for {groups:,} "
                f"genotypes, but the limit is {MAX_PROBABILITY_GROUPS}. Remove the marker, or split it."
            )

    @contextmanager
    def _faults_worded(self) -> Iterator[None]:
        # The library logs to the root logger, which would give itself a handler and then repeat every notice.
        logging.root.addHandler(silence := logging.NullHandler())
        try:
            yield
        except InputError:
            raise
        except UnicodeDecodeError as error:
            raise InputError(
                f"{self._path} has the name {error.object[:40].decode(errors='replace')!r}, which is not "
                "UTF-8. Write the file again with names in UTF-8, or copy it again if that is no name."
            ) from None
        except (ValueError, RuntimeError, IndexError, OverflowError, MemoryError) as error:
            raise InputError(
                f"{self._path} is cut off or damaged ({error}). Copy or make it again."
            ) from None
        finally:
            logging.root.removeHandler(silence)


def _check_header(path: Path) -> None:
    """The library reserves memory for the samples before it looks at the file's size."""
    with path.open("rb") as file:
        offset, length, _, samples = np.frombuffer(file.read(16).ljust(16, b"\xff"), "<u4").tolist()
        file.seek(length)
        flags = file.read(1)
    if 4 + offset > path.stat().st_size:
        raise ValueError("it ends inside its header")
    if flags and (layout := flags[0] >> 2 & 15) not in (1, 2):
        raise InputError(
            f"{path} has layout {layout}, but only layouts 1 and 2 (BGEN 1.1 to 1.3) can be read. "
            "Convert it with QCTOOL."
        )
    if samples > MAX_SAMPLES:
        raise InputError(f"{path} has {samples:,} samples, but the limit is {MAX_SAMPLES:,}. Give a subset.")


def _read_sample_ids(path: Path, count: int, own_ids: Sequence[str] | None) -> list[str]:
    """ID_2 is PLINK's IID. Newer .sample files have one ID, in their first column."""
    table = open_plain_table(path, header=True, skip=1)
    header = [name.upper() for name in table.header or []]
    column = next((header.index(name) for name in ("ID_2", "IID") if name in header), 0)
    ids = table.read(MAX_SAMPLES).strings(column) if header else []
    if len(ids) != count:
        raise InputError(
            f"{path} lists {len(ids):,} samples under its two header lines, but the .bgen has {count:,}. "
            "Check that the two files belong together, and that neither is cut off."
        )
    if own_ids is not None and list(own_ids) != ids and sorted(own_ids) == sorted(ids):
        raise InputError(
            f"{path} lists the samples in another order than the .bgen itself does. Remove the .sample file "
            "if the IDs in the .bgen are right."
        )
    if own_ids is not None and not all(map(str.endswith, own_ids, ids)):
        notice(f"The sample IDs of {path} are used, though the .bgen holds others.")
    return ids


def _position(marker: Any) -> int:
    """The library reads the unsigned 32 bits as signed."""
    return int(marker.pos) % 2**32


def _site(marker: Any) -> str:
    return f"{marker.chrom}:{_position(marker)}"


def _variants(markers: Sequence[Any]) -> pa.Table:
    alleles = [marker.alleles or ["."] for marker in markers]
    return variant_table(
        [marker.varid if marker.rsid in ("", ".") else marker.rsid for marker in markers],
        [marker.chrom for marker in markers],
        [_position(marker) for marker in markers],
        [names[0] for names in alleles],
        [",".join(names[1:]) for names in alleles],
    )


def _by_genotype(stored: Chances, alleles: int, ploidy: int, phased: bool) -> dict[Genotype, Chances]:
    """Unphased data lists genotypes in VCF's order. Phased data lists each haplotype's alleles in turn."""
    if not phased:
        genotypes = sorted(
            combinations_with_replacement(range(alleles), ploidy), key=lambda found: found[::-1]
        )
        return {genotype: stored[:, column] for column, genotype in enumerate(genotypes)}
    chances: dict[Genotype, Chances] = {(): np.ones(len(stored))}
    for haplotype in range(ploidy):
        longer: dict[Genotype, Chances] = {}
        for genotype, chance in chances.items():
            for allele in range(alleles):
                key = tuple(sorted((*genotype, allele)))
                longer[key] = longer.get(key, 0) + chance * stored[:, haplotype * alleles + allele]
        chances = longer
    return chances
