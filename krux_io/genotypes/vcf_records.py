"""Hand blocks of VCF text to the native decoder, and word what it finds."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from krux_io.arrow import int_column
from krux_io.errors import InputError, notice
from krux_io.genotypes._vcf_decoder import Block, Fault
from krux_io.genotypes.rows import Indices, MarkerBatch
from krux_io.genotypes.sites import LONGEST_SMALL_REF, with_site_columns
from krux_io.genotypes.slices import GroupTable, with_group_tables
from krux_io.genotypes.source import GenotypeOptions, ReadRequest
from krux_io.genotypes.variants import string_column, unnamed_variants
from krux_io.model import VARIANT_SCHEMA, MarkerSlice

PROBABILITY_FIELDS = ("GP", "PL", "GL")
FIELDS = ("GT", *PROBABILITY_FIELDS, "DS", "HDS", "CN")
"""In the order of preference."""

LOCAL_FIELDS = {f"L{field}": field for field in ("GT", *PROBABILITY_FIELDS)}
"""The forms that count only a sample's own alleles. Each stands in for its field in a record without GT."""

LOCAL_PROBABILITY_FIELDS = tuple(f"L{field}" for field in PROBABILITY_FIELDS)

_REMARKS = {
    "phred_gp": "has GP values above 1, so they were read as phred-scaled.",
    "record_without_field": (
        f"has records without {{field}}. Each was read from the first that it has of {', '.join(FIELDS)}, "
        "or else as missing."
    ),
    "sample_without_field": "has samples with a call but no {field}. They were read from GT.",
    "copy_numbers_for_calls": "has records with copy numbers (CN) but no call, so those are their groups.",
    "copy_number_without_call": (
        "has records where only some samples with a copy number (CN) have a call. The others count as "
        "missing. --field CN reads the copy numbers."
    ),
    "dot_as_haploid": (
        "has dosages whose GT is a lone '.', in records that have haploid calls or './.' too. They were read "
        "as haploid. If they are diploid, write their GT as './.'."
    ),
    "dot_as_diploid": (
        "has dosages whose GT is a lone '.', in records with no other sign of haploid samples. They were "
        "read as diploid, which is wrong if they are males on chromosome X. Give those their calls in GT."
    ),
    "record_without_depth": "has records where no sample has a DP, so --min-depth does nothing there.",
    "record_without_quality": "has records where no sample has a GQ, so --min-quality does nothing there.",
}


@dataclass(frozen=True)
class Lines:
    """Whole lines of a VCF. Only the file's last may lack its line feed."""

    text: bytes

    first_line: Callable[[], int | None]
    """Counted from 1, or None where counting would take too long. Only a message asks for it."""


class RecordDecoder:
    """Decodes one field of one file, on any thread."""

    def __init__(
        self,
        path: Path,
        sample_ids: Sequence[str],
        field: str,
        options: GenotypeOptions,
        *,
        dot_is_haploid: bool,
    ) -> None:
        self._dot_is_haploid = dot_is_haploid
        self._path, self._sample_ids, self._field, self._options = path, sample_ids, field, options
        self._notices: dict[str, object] = {}

    def batch(self, lines: Lines) -> MarkerBatch:
        """The records of some lines, with their samples left for later."""
        if not lines.text.endswith(b"\n"):
            self._check_last_line(lines)
        try:
            block = Block(lines.text)
        except Fault as fault:
            raise self._refusal(lines, *fault.args) from None
        return MarkerBatch(self._variants(block), partial(self._decode, lines, block))

    def notice_calls_without_reads(self, records: bytes) -> None:
        """Some callers write a sample with no reads as 0/0. Looking at every DP would slow every scan."""
        samples = np.arange(len(self._sample_ids))
        with suppress(Fault):  # A bad record is refused if it is to be tested.
            block = Block(records)
            rows = np.arange(len(block.variants()[2]))
            calls, with_reads = (
                block.decode(rows, samples, len(samples), "GT", False, False, depth, 0)["calls"]
                for depth in (0, 1)
            )
            if count := np.count_nonzero((calls == 0) & (with_reads < 0)):
                self.notice_once(
                    f"has calls of 0/0 with no reads (DP=0), {count:,} of them in its first records. They "
                    "count as 0/0. --min-depth 1 makes them missing."
                )

    def _variants(self, block: Block) -> pa.Table:
        variant_id, chrom, pos, ref, alt = block.variants()
        ids, chroms, refs, alts = (string_column(*buffers) for buffers in (variant_id, chrom, ref, alt))
        variants = pa.Table.from_arrays([ids, chroms, int_column(pos), refs, alts], schema=VARIANT_SCHEMA)
        try:
            variants.validate(full=True)
        except pa.ArrowInvalid:
            raise InputError(
                f"{self._path} has a CHROM, ID, REF or ALT that is not UTF-8, at or after POS {pos[0]}. "
                "Check that the file is not damaged, or save it as UTF-8."
            ) from None
        columns = {"INFO": block.infos, "FILTER": block.filters, "FORMAT": block.formats}
        return with_site_columns(
            variants,
            lambda name: string_column(*columns[name]()),
            self._options,
            self._path,
            are_small=block.are_all_small(LONGEST_SMALL_REF),
        )

    def _decode(self, lines: Lines, block: Block, rows: Indices, request: ReadRequest) -> MarkerSlice:
        dosages = request.dosages and self._field != "GT"
        probabilities = request.probabilities and self._field in PROBABILITY_FIELDS + LOCAL_PROBABILITY_FIELDS
        samples = np.ascontiguousarray(request.samples, np.int64)
        rules = self._options.min_depth or 0, self._options.min_quality or 0, self._dot_is_haploid
        try:
            found = block.decode(
                rows, samples, len(self._sample_ids), self._field, dosages, probabilities, *rules
            )
        except Fault as fault:
            raise self._refusal(lines, *fault.args) from None
        for remark in filter(found["remarks"].get, _REMARKS):
            self.notice_once(_REMARKS[remark].format(field=self._field))
        shape = len(rows), len(samples)
        markers = MarkerSlice(
            unnamed_variants(len(rows)),
            found["calls"].reshape(shape),
            dosages=found["dosages"].reshape(shape) if dosages else None,
            probabilities=found["probabilities"].reshape(*shape, found["groups"]) if probabilities else None,
        )
        return with_group_tables(markers, [GroupTable(*table) for table in found["tables"]])

    def _check_last_line(self, lines: Lines) -> None:
        """A cut in the last cell leaves a valid line, so without a line feed it must be plainly whole."""
        offset = lines.text.rfind(b"\n") + 1
        line = lines.text[offset:]
        if not line.strip() or line.endswith(b"\r"):
            return
        cells = line.split(b"\t", 9 + len(self._sample_ids))
        if len(cells) != 9 + len(self._sample_ids) or not _is_whole_call(cells):
            raise InputError(
                f"{self._place(lines, offset)}: the file ends inside this line, so it seems to be cut off. "
                "Copy or make it again. If it is whole, add a line break at its end."
            )
        self.notice_once("ends without a line break. Check that it was not cut off.")

    def _refusal(self, lines: Lines, problem: str, offset: int, sample: int) -> InputError:
        whose = f", sample {self._sample_ids[sample]!r}" if sample >= 0 else ""
        remedy = "Read the calls with --field GT, or correct" if self._field in LOCAL_FIELDS else "Correct"
        return InputError(f"{self._place(lines, offset)}{whose}: {problem}. {remedy} or remove the record.")

    def _place(self, lines: Lines, offset: int) -> str:
        first_line = lines.first_line()
        number = first_line and first_line + lines.text.count(b"\n", 0, offset)
        site = re.match(rb"([!-~]{1,60})\t([0-9]{1,15})\t", lines.text[offset : offset + 80])
        record = f" (at {site[1].decode()}:{site[2].decode()})" if site else ""
        return f"{self._path}, line {number:,}{record}" if number else f"{self._path}{record}"

    def notice_once(self, message: str) -> None:
        """Say something of the file, unless it has been said."""
        # Unlike a test followed by an insertion, this is one step, so only one thread finds its own token.
        token = object()
        if self._notices.setdefault(message, token) is token:
            notice(f"{self._path} {message}")


def _is_whole_call(cells: list[bytes]) -> bool:
    """Whether the last cell is a bare call of as many alleles as any, none of which could be longer."""
    is_call = re.fullmatch(rb"[/|]?[0-9.]([/|][0-9.])+", cells[-1]) is not None
    longest = max(map(len, cells[9:]))
    return cells[8] == b"GT" and cells[4].count(b",") < 9 and is_call and len(cells[-1]) == longest
