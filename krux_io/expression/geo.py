"""GEO's series matrix: a table between two marks, under lines that describe the series and its samples."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path

from krux_io.errors import InputError, notice
from krux_io.samples.ids import count_shared
from krux_io.tables import Rows, Table, head_lines, open_table
from krux_io.tables.decoding import Block, read_blocks
from krux_io.tables.splitting import split_lines

_END = b"!series_matrix_table_end"
_TITLES = re.compile(rb'(?m)^"?!Sample_title\b.*')
_NULL = re.compile(rb"(?<=\t)null(?=[\t\n])")


@dataclass(frozen=True)
class SeriesMatrix(Table):
    titles: Sequence[str] = ()
    """What the submitters called the samples, which GEO heads with its own accessions."""

    def with_study_names(self, known: Sequence[str]) -> SeriesMatrix:
        """With the titles as the header, if more of them than of the accessions are `known`."""
        if len(self.titles) != self.width - 1 or count_shared(self.titles, known) <= count_shared(
            self.names, known
        ):
            return self
        notice(f"{self.path}: the samples are named by !Sample_title, which matches the genotypes.")
        return replace(self, header=[self.names[0], *self.titles])

    def _rows(self, block: Block) -> Rows:
        data = re.sub(rb'(?m)^"?' + _END + b".*", b"", block.data)
        rows = super()._rows(replace(block, data=data, unterminated=False))
        return replace(rows, data=_NULL.sub(b"", rows.data)) if b"null" in data else rows


def is_series_matrix(head: bytes) -> bool:
    return any(re.match('"?!(Series|Sample|series_matrix)_', line) for line in head_lines(head)[:1])


def open_series_matrix(path: Path) -> SeriesMatrix:
    table, title_line, is_whole = open_table(path), None, False
    for block in read_blocks(path, quiet=True):
        title_line = title_line or (block.first_line < table.first_line and _TITLES.search(block.data))
        is_whole = is_whole or _END in block.data
    if not is_whole:
        raise InputError(f"{path} is cut off: it lacks the line {_END.decode()}. Download it again.")
    rows = [
        ["" if cell == "null" else cell for cell in row]
        for row in table.first_rows
        if row[0] != _END.decode()
    ]
    if not rows:
        raise InputError(
            f"{path} has no values, as is usual for a series of sequencing. Give its supplementary table "
            "instead."
        )
    titles = split_lines([title_line[0]], table.delimiter)[0][1 : table.width] if title_line else []
    layout = {each.name: getattr(table, each.name) for each in fields(table)}
    return SeriesMatrix(**layout | {"first_rows": rows, "titles": titles})
