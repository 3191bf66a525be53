"""Text matrices of genotypes, as kruX and Matrix eQTL take them and PLINK and R/qtl write them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from krux_io.concurrency import parsing_on
from krux_io.errors import InputError, notice
from krux_io.genotypes.groups import SLACK, Where, markers_from_codes, nearest_calls, refuse_any
from krux_io.genotypes.letters import decode_letters, letter_codes
from krux_io.genotypes.marker_positions import read_places, with_positions
from krux_io.genotypes.matrix_layouts import is_raw, is_traw, open_matrix, raw_variants
from krux_io.genotypes.minus_one import from_zero, has_higher_codes, is_homozygote
from krux_io.genotypes.rows import Indices, MarkerBatch, StreamedSource
from krux_io.genotypes.source import GenotypeOptions, ReadRequest
from krux_io.genotypes.variants import join_variants, unnamed_variants, variant_table
from krux_io.model import MarkerSlice
from krux_io.tables import Rows, peek_table
from krux_io.tables.coordinates import has_coordinates

_ROW = re.compile(rb"[^\0-\n,;]*[\t,;][^\0-\x08\n]*\n")


class MatrixSource(StreamedSource):
    """Each code is a group, and the slope is per unit of code. With the field DS, the numbers are dosages."""

    format = "matrix"
    fields = ("GT", "DS")
    thread_safe = True

    def __init__(self, path: Path, options: GenotypeOptions) -> None:
        self._named = options.column_roles or {}
        self._matrix, self._in_letters = open_matrix(path, options.sample_hint, self._named.get("genotypes"))
        positions = [] if options.marker_positions is None else [Path(options.marker_positions)]
        super().__init__([path, *positions], self._matrix.sample_ids, options)
        self._told_of_negatives = self._told_of_nines = False

    @classmethod
    def recognise(cls, path: Path, head: bytes) -> int:
        # Any first line of several cells will do, so that the table reader can say what is wrong below it.
        if _ROW.match(head):
            return 1
        table = peek_table(head)
        return 1 if table is not None and table.width > 1 else 0

    def batches(self) -> Iterator[MarkerBatch]:
        if self._matrix.transposed:
            yield MarkerBatch(self._places, self._read_columns)
            return
        done = 0
        for rows in self._matrix.table.batches():
            yield MarkerBatch(self._places.slice(done, len(rows)), partial(self._read_lines, rows))
            done += len(rows)

    def _list_places(self) -> pa.Table:
        _ = self._letter_codes, self._has_negative_homozygote  # Known before any thread asks.
        matrix, aliases = self._matrix, None
        if not matrix.transposed:
            variants = self._variants_of_rows()
        elif is_raw(matrix.table):
            variants, aliases = raw_variants(matrix.headings), variant_table(matrix.headings)["variant_id"]
        else:
            variants = variant_table(matrix.headings)
        if not self.paths[1:]:
            return variants
        return with_positions(
            variants, self.paths[1], self._name, self._named.get("marker_positions"), aliases
        )

    def _variants_of_rows(self) -> pa.Table:
        """Positions beside the IDs are annotation, which must not keep a scan without them from running."""
        roles, table = self._matrix.roles, self._matrix.table
        if has_coordinates(roles) and not (self.paths[1:] and "marker" in roles):
            try:
                return join_variants(self._named_rows(rows, placed=True) for rows in table.batches())
            except InputError as error:
                if "marker" not in roles or "pos" in roles.named or is_traw(table):
                    raise
                variants = join_variants(map(self._named_rows, table.batches()))
                notice(f"The positions in the genotypes were not used. {error}")
                return variants
        return join_variants(map(self._named_rows, table.batches()))

    def _named_rows(self, rows: Rows, *, placed: bool = False) -> pa.Table:
        rows.notice_if_unterminated()
        roles = self._matrix.roles
        rows = rows.narrowed(list(roles.values()))
        chrom, pos = read_places(rows, roles) if placed else (None, None)
        texts = {role: rows.texts(at)[0] for role, at in roles.items() if role.endswith(("marker", "allele"))}
        if "effect_allele" not in texts:  # Nothing says which allele the codes count.
            texts.pop("other_allele", None)
        if "marker" not in texts and chrom is not None and pos is not None:
            texts["marker"] = [f"{name}:{at}" for name, at in zip(chrom, pos.tolist(), strict=True)]
        return variant_table(texts.pop("marker"), chrom, pos, **texts)

    def _read_lines(self, lines: Rows, rows: Indices, request: ReadRequest) -> MarkerSlice:
        values, columns = self._codes(lines)[rows].take(request.samples, axis=1), self._matrix.columns
        return self._markers(
            values, request, lambda row, column: lines.where(rows[row], columns[request.samples[column]])
        )

    def _read_columns(self, rows: Indices, request: ReadRequest) -> MarkerSlice:
        def where(row: int, column: int) -> str:
            marker, sample = self._places["variant_id"][rows[row]], self.sample_ids[request.samples[column]]
            return f"{self._name}, marker {marker.as_py()!r}, sample {sample!r}"

        with parsing_on(request.threads):
            values = self._all_values
        return self._markers(values[rows].take(request.samples, axis=1), request, where)

    @cached_property
    def _all_values(self) -> NDArray[np.float64]:
        """With a line for each sample, no marker is whole before the last line."""
        if self._in_letters:
            return np.concatenate(list(map(self._codes, self._matrix.table.batches()))).T.copy()
        return self._matrix.read()[1]

    def _codes(self, rows: Rows) -> NDArray[np.float64]:
        columns, letters = self._matrix.columns, self._letter_codes
        return rows.numbers(columns) if letters is None else decode_letters(rows.narrowed(columns), letters)

    @cached_property
    def _letter_codes(self) -> dict[bytes, float] | None:
        return (
            letter_codes(self._matrix.table.labels(self._matrix.columns), self._name)
            if self._in_letters
            else None
        )

    @cached_property
    def _has_negative_homozygote(self) -> bool:
        return not self._in_letters and is_homozygote(
            self._codes_to_judge(), self.options.minus_one, self._name
        )

    def _codes_to_judge(self) -> Iterator[NDArray[np.float64]]:
        """The first rows nearly always have a 2, and otherwise most files have no −1 at all."""
        table = self._matrix.table
        first = self._codes(next(table.batches()))
        if not has_higher_codes(first) and any(b"-1" in rows.data for rows in table.batches()):
            yield from [self._all_values] if self._matrix.transposed else map(self._codes, table.batches())

    def _tell_of_nines(self, values: NDArray[np.float64]) -> None:
        """EIGENSTRAT and some breeders' programs write 9 for a missing call."""
        if not self._told_of_nines and (values == 9).any():
            self._told_of_nines = True
            notice(f"{self._name} has the code 9, which was read as a group. If it means missing, write NA.")

    def _markers(self, values: NDArray[np.float64], request: ReadRequest, where: Where) -> MarkerSlice:
        if self._has_negative_homozygote:
            values = from_zero(values)
        if not self._told_of_negatives and (values <= -1).any():
            self._told_of_negatives = True
            notice(f"{self._name} has negative codes, which were read as missing.")
        if self.field == "GT":
            self._tell_of_nines(values)
            return markers_from_codes(values, where, "If the numbers are dosages from 0 to 2, add --field DS")
        values[(values <= -1) & (values == np.floor(values))] = np.nan
        refuse_any((values < -SLACK) | (values > 2 + SLACK), values, where, "a dosage lies from 0 to 2")
        dosages = np.clip(values, 0, 2)
        return MarkerSlice(
            unnamed_variants(len(values)),
            nearest_calls(dosages),
            dosages=dosages if request.dosages else None,
        )
