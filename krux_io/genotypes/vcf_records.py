"""Hand blocks of VCF text to the native decoder, and word what it finds."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from krux_io.arrow import int_column
from krux_io.errors import InputError, notice
from krux_io.genotypes._vcf_decoder import Block, Fault
from krux_io.genotypes.rows import Indices, MarkerBatch
from krux_io.genotypes.slices import GroupTable, with_group_tables
from krux_io.genotypes.source import ReadRequest
from krux_io.genotypes.variants import string_column, unnamed_variants
from krux_io.model import VARIANT_SCHEMA, MarkerSlice

PROBABILITY_FIELDS = ("GP", "PL", "GL")
FIELDS = ("GT", *PROBABILITY_FIELDS, "DS")
"""In the order of preference."""


@dataclass(frozen=True)
class Lines:
    """Whole lines of a VCF. Only the file's last may lack its line feed."""

    text: bytes

    first_line: Callable[[], int | None]
    """Counted from 1, or None where counting would take too long. Only a message asks for it."""


class RecordDecoder:
    """Decodes one field of one file, on any thread."""

    def __init__(self, path: Path, sample_ids: Sequence[str], field: str) -> None:
        self._path, self._sample_ids, self._field = path, sample_ids, field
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
        return variants

    def _decode(self, lines: Lines, block: Block, rows: Indices, request: ReadRequest) -> MarkerSlice:
        dosages = request.dosages and self._field != "GT"
        probabilities = request.probabilities and self._field in PROBABILITY_FIELDS
        samples = np.ascontiguousarray(request.samples, np.int64)
        try:
            found = block.decode(rows, samples, len(self._sample_ids), self._field, dosages, probabilities)
        except Fault as fault:
            raise self._refusal(lines, *fault.args) from None
        if found["saw_phred_gp"]:
            self._notice_once("has GP values above 1, so they were read as phred-scaled.")
        if found["saw_record_without_field"]:
            self._notice_once(
                f"has records without {self._field}. Each was read from the first that it has of "
                f"{', '.join(FIELDS)}, or else as missing."
            )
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
        self._notice_once("ends without a line break. Check that it was not cut off.")

    def _refusal(self, lines: Lines, problem: str, offset: int, sample: int) -> InputError:
        whose = f", sample {self._sample_ids[sample]!r}" if sample >= 0 else ""
        return InputError(f"{self._place(lines, offset)}{whose}: {problem}. Correct or remove the record.")

    def _place(self, lines: Lines, offset: int) -> str:
        first_line = lines.first_line()
        number = first_line and first_line + lines.text.count(b"\n", 0, offset)
        site = re.match(rb"([!-~]{1,60})\t([0-9]{1,15})\t", lines.text[offset : offset + 80])
        record = f" (at {site[1].decode()}:{site[2].decode()})" if site else ""
        return f"{self._path}, line {number:,}{record}" if number else f"{self._path}{record}"

    def _notice_once(self, message: str) -> None:
        # Unlike a test followed by an insertion, this is one step, so only one thread finds its own token.
        token = object()
        if self._notices.setdefault(message, token) is token:
            notice(f"{self._path} {message}")


def _is_whole_call(cells: list[bytes]) -> bool:
    """Whether the last cell is a bare call of as many alleles as any, none of which could be longer."""
    is_call = re.fullmatch(rb"[/|]?[0-9.]([/|][0-9.])+", cells[-1]) is not None
    longest = max(map(len, cells[9:]))
    return cells[8] == b"GT" and cells[4].count(b",") < 9 and is_call and len(cells[-1]) == longest
