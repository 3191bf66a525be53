"""Numeric matrices with labels on both sides, in either orientation."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from krux_io.concurrency import ordered_map, parsing_threads
from krux_io.errors import InputError, notice
from krux_io.model import PathLike
from krux_io.samples.ids import count_shared, samples_are_rows
from krux_io.tables.layout import MAX_SAMPLES, MAX_TRAITS, are_alike, open_table
from krux_io.tables.numbers import MISSING, holds_text, is_number
from krux_io.tables.table import Rows, Table, shown

_CORNER = re.compile(
    r"#.*|(gene|trait|phenotype|probe|feature|snp|marker|variant|sample|covariate)?[ _.]?(id|name)?s?", re.I
)
# Such columns, as featureCounts writes, may hold numbers and yet be no samples.
_ANNOTATION = re.compile(r"chr|chrom|chromosome|start|end|strand|length", re.I)


@dataclass(frozen=True)
class Matrix:
    """A table of IDs and numbers. Its features are what isn't samples: traits or markers."""

    table: Table

    id_column: int

    first_value: int
    """The first column of numbers."""

    sample_ids: list[str]

    transposed: bool
    """The file has a row for each sample, so it cannot be streamed by feature."""

    def batches(self) -> Iterator[tuple[list[str], NDArray[np.float64]]]:
        """Stream feature IDs with their values, features × samples with NaN for missing."""
        if self.transposed:
            yield self.read()
            return
        for labels, values in _parsed_batches(self.table, self.first_value):
            yield labels.strings(self.id_column), values

    def read(self) -> tuple[list[str], NDArray[np.float64]]:
        """All that `batches` gives, at once."""
        labels, values = read_values(self.table, self.first_value)
        if self.transposed:
            return self.table.names[self.first_value :], np.ascontiguousarray(values.T)
        return labels.strings(self.id_column), values


def open_matrix(path: PathLike, sample_hint: Sequence[str] = ()) -> Matrix:
    """Open a matrix. Samples are its columns, unless the IDs in `sample_hint` show them to be its rows."""
    table = open_table(path)
    if table.width < 2:
        raise InputError(
            f"{path} has only one column, but a matrix needs IDs and numbers. "
            "Part the cells with tabs, commas, semicolons or spaces."
        )
    check_header_length(table)
    if _has_ids_last(table):
        table = table.with_last_column_first()
    _check_row_ids(table)
    id_column, first_value = _label_columns(table, sample_hint)
    columns = table.names[first_value:]
    if sample_hint and not _surely_columns(columns, table.column_start(id_column), sample_hint):
        rows = _row_ids(table, id_column)
        if samples_are_rows(rows, columns, sample_hint, str(path)):
            return Matrix(table, id_column, first_value, rows, transposed=True)
    return Matrix(table, id_column, first_value, columns, transposed=False)


def check_header_length(table: Table) -> None:
    """Refuse a header that is one cell short not because R wrote it, but because it lacks a column's name."""
    if table.short_header and _CORNER.fullmatch(table.names[1]) and not holds_text(table.column_start(1)):
        raise InputError(
            f"{table.path}, line {table.first_line - 1:,}: the header has {table.width - 1:,} cells, but the "
            f"rows have {table.width:,}, and {shown(table.names[1])} seems to head the IDs. Add the missing "
            "name."
        )


def _holds_numbers(cells: list[str]) -> bool:
    return all(cell in MISSING or is_number(cell) for cell in cells)


def _has_ids_last(table: Table) -> bool:
    last = table.column_start(table.width - 1)
    named = not _CORNER.fullmatch(table.names[0])
    return (
        named and _holds_numbers(table.column_start(0)) and holds_text(last) and MISSING.isdisjoint(last[:1])
    )


def _check_row_ids(table: Table) -> None:
    """Refuse a matrix of bare numbers, whose first sample would otherwise pass for the IDs."""
    if are_alike(*table.names[:2]) and _holds_numbers(table.column_start(0)):
        raise InputError(
            f"{table.path}: the first column, {shown(table.names[0])}, holds numbers like the others. "
            "Add a first column with an ID for each row, and a header with the ID of each column."
        )


def read_values(table: Table, first_value: int) -> tuple[Rows, NDArray[np.float64]]:
    """A whole table, as its label columns and the numbers from column `first_value` on."""
    batches, count = [], 0
    for batch in _parsed_batches(table, first_value):
        batches.append(batch)
        count += len(batch[0])
        table.check_row_count(count, MAX_TRAITS)
    if not batches:
        raise InputError(f"{table.path} has a header but no rows. Check the step that made it.")
    data = b"".join(labels.data for labels, _ in batches)
    labels = Rows(table, data, np.concatenate([labels.lines for labels, _ in batches]), first_value)
    return labels, np.concatenate([values for _, values in batches])


def _parsed_batches(table: Table, first_value: int) -> Iterator[tuple[Rows, NDArray[np.float64]]]:
    threads = parsing_threads()
    for labels, values in ordered_map(lambda rows: rows.numbers(first_value), table.batches(), threads):
        labels.notice_if_unterminated()
        yield labels, values


def _label_columns(table: Table, sample_hint: Sequence[str]) -> tuple[int, int]:
    """The column of IDs, and the first column of numbers. Text between them is annotation."""
    header, first_value = table.names, 1
    samples = set(sample_hint)
    while first_value < table.width - 1 and _is_annotation(table, first_value, samples):
        first_value += 1
    if [name.lstrip("#").upper() for name in header[:2]] == ["FID", "IID"] and table.width > 2:
        return 1, max(2, first_value)
    # R and pandas put row numbers under an empty name, in front of the real IDs.
    numbered = not header[0] and all(map(str.isdigit, table.column_start(0)))
    id_column = int(first_value > 1 and numbered and not _ANNOTATION.fullmatch(header[1]))
    if id_column + 1 < first_value:
        names = ", ".join(map(shown, header[id_column + 1 : first_value][:5]))
        notice(f"{table.path}: left out the columns of annotation: {names}.")
    return id_column, first_value


def _is_annotation(table: Table, column: int, samples: set[str]) -> bool:
    """Text in a sample's column is no annotation, but a fault that must be refused."""
    name = table.names[column]
    if _ANNOTATION.fullmatch(name):
        return True
    return (
        name not in samples
        and not are_alike(name, table.names[-1])
        and holds_text(table.column_start(column))
    )


def _surely_columns(columns: list[str], first_rows: list[str], hint: Sequence[str]) -> bool:
    """Whether the header settles the matter, which saves a pass over a file that may be huge."""
    most = 2 * count_shared(columns, hint) > min(len(columns), len(hint))
    return most and not count_shared(first_rows, hint)


def _row_ids(table: Table, column: int) -> list[str]:
    """The IDs of the rows, or none if they are too many to be samples."""
    ids: list[str] = []
    for rows in table.batches():
        ids += rows.strings(column)
        if len(ids) > MAX_SAMPLES:
            return []
    return ids
