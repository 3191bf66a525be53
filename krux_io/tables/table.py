"""A table whose layout is known, and batches of its rows."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, islice
from pathlib import Path
from typing import ClassVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv

from krux_io.concurrency import ordered_map, parsing_threads
from krux_io.errors import InputError, notice
from krux_io.tables.decoding import BLOCK_BYTES, MAX_LINE_BYTES, Block, read_blocks
from krux_io.tables.numbers import (
    MISSING,
    decimal_mark,
    first_non_number,
    is_number,
    number_advice,
    parse_lines,
)
from krux_io.tables.splitting import SEMICOLON, SPACES, TAB, with_tabs

_CELLS_TO_JUDGE = 2000


def shown(cell: str) -> str:
    """A cell as a message quotes it."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")


@dataclass(frozen=True)
class Table:
    """A text table on disk. It holds no open file."""

    path: Path
    width: int

    header: list[str] | None
    """One name for each column."""

    first_rows: list[list[str]]
    """The first few rows under the header, from which to judge the columns. They may be ragged."""

    first_line: int
    """The line at which the rows begin, counted from 1."""

    delimiter: bytes

    plain: bool = False
    """Quotes are text, and spaces part the cells where tabs don't."""

    comments: bool = False
    """Lines that start with `#` are skipped wherever they are, and so are track lines at the top."""

    short_header: bool = False
    """The header was one cell short, as R writes it, and an empty first name was added."""

    spare_cells: int = 0
    """The empty cells that end every row."""

    ROW: ClassVar[str] = "line"
    """What messages call a row."""

    @cached_property
    def names(self) -> list[str]:
        """The header, or empty names if there is none."""
        return self.header or [""] * self.width

    def batches(self, size: int = BLOCK_BYTES) -> Iterator[Rows]:
        """Stream the rows, about `size` bytes of text at a time. No batch is empty."""
        for block in read_blocks(self.path, size):
            if block.first_line + block.count > self.first_line and len(rows := self._rows(block)):
                yield rows

    def read(self, max_rows: int | None = None) -> Rows:
        """All the rows at once."""
        batches, count = [], 0
        for rows in self.batches():
            batches.append(rows)
            count += len(rows)
            self.check_row_count(count, max_rows)
        return join_rows(batches) if batches else Rows(self, b"", np.empty(0, np.int64), self.width)

    def parsed(
        self, labels: Sequence[int], values: Sequence[int]
    ) -> Iterator[tuple[Rows, NDArray[np.float64]]]:
        """Stream the columns of `labels` as narrower rows, and those of `values` as numbers."""

        def parse(rows: Rows) -> tuple[Rows, NDArray[np.float64]]:
            return rows.narrowed(labels), rows.numbers(values)

        for batch in ordered_map(parse, self.batches(), parsing_threads()):
            batch[0].notice_if_unterminated()
            yield batch

    def labels(self, columns: Sequence[int]) -> Iterator[Rows]:
        """Stream some columns as narrower rows."""
        for rows in self.batches():
            yield rows.narrowed(columns)

    def count_rows(self) -> int:
        return sum(map(len, self.labels([0])))

    def without_first_rows(self, count: int) -> Table:
        return replace(self, first_line=self.first_line + count, first_rows=self.first_rows[count:])

    def title(self, column: int) -> str:
        """A column as a message names it."""
        return shown(self.names[column]) if self.names[column] else f"column {column + 1:,}"

    def check_row_count(self, count: int, limit: int | None) -> None:
        if limit is not None and count > limit:
            raise InputError(
                f"{self.path} has more rows than the limit of {limit:,}. Check the file, or split it."
            )

    def column_start(self, column: int) -> list[str]:
        """One column of `first_rows`."""
        return [row[column] for row in self.first_rows if column < len(row)]

    @cached_property
    def non_numeric(self) -> list[int]:
        """The columns in which `first_rows` have something other than a number or a gap."""
        odd = {cell for row in self.first_rows for cell in set(row) - MISSING if not is_number(cell)}
        rows = (row for row in self.first_rows if not odd.isdisjoint(row))
        return sorted({at for row in rows for at, cell in enumerate(row[: self.width]) if cell in odd})

    def decimal_mark(self, columns: Sequence[int]) -> str:
        """The decimal mark of some columns, if the first rows show it."""
        if (key := (columns[0], columns[-1], len(columns))) not in self._marks:
            cells = (row[at] for row in self.first_rows for at in columns if at < len(row))
            semicolons = self.delimiter == SEMICOLON
            self._marks[key] = decimal_mark(islice(cells, _CELLS_TO_JUDGE), semicolons=semicolons)
        return self._marks[key]

    @cached_property
    def _marks(self) -> dict[tuple[int, int, int], str]:
        return {}

    def _rows(self, block: Block) -> Rows:
        skipped = max(0, self.first_line - block.first_line)
        data = block.data.split(b"\n", skipped)[-1]
        lines = np.arange(block.first_line + skipped, block.first_line + block.count)
        if self.comments and (b"#" in data or block.first_line == 1):
            data = re.sub(rb'(?m)^"?(#|track |browser ).*', b"", data)
        delimiter = self.delimiter
        if self.plain and delimiter == SPACES and data.count(TAB) == len(lines) * (self.width - 1):
            delimiter = TAB
        data = with_tabs(data, delimiter, quotes=not self.plain)
        if self.spare_cells:
            data = data.replace(TAB * self.spare_cells + b"\n", b"\n")
        return Rows(self, *_without_blank_lines(data, lines), self.width, block.unterminated)


def _without_blank_lines(data: bytes, lines: NDArray[np.int64]) -> tuple[bytes, NDArray[np.int64]]:
    codes = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(codes == 10) + 1
    starts = np.concatenate([[0], ends[:-1]])
    if codes[starts].min() > 10:
        return data, lines
    filled = np.maximum.reduceat(codes, starts) > 10
    return codes[np.repeat(filled, ends - starts)].tobytes(), lines[filled]


@dataclass(frozen=True)
class Rows:
    """Consecutive rows of a table. Every way of reading them refuses ragged rows, and works on any thread."""

    table: Table

    data: bytes
    """A line a row, with one tab between cells."""

    lines: NDArray[np.int64]
    """The line of the file that each row came from."""

    width: int

    unterminated: bool = False
    """The last row ends the file without a line break."""

    columns: Sequence[int] | None = None
    """Which of the table's columns are left, if not all. They keep their numbers."""

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int, column: int | None = None) -> str:
        """The file, line and column, to begin a message with."""
        place = f"{self.table.path}, {self.table.ROW} {self.lines[row]:,}"
        if column is None:
            return place
        name = self.table.header[column] if self.table.header else ""
        return f"{place}, column {column + 1:,}" + (f" ({shown(name)})" if name else "")

    def notice_if_unterminated(self) -> None:
        """A cut inside the last cell leaves no trace but the lost line break, which editors also omit."""
        if self.unterminated:
            notice(
                f"{self.table.path} ends without a line break. If it was cut off, "
                "its last value may be wrong."
            )

    def take(self, wanted: Sequence[bool]) -> Rows:
        """The rows for which `wanted` is true."""
        return self.at(list(compress(range(len(self)), wanted)))

    def at(self, rows: list[int]) -> Rows:
        """Some rows, in the given order."""
        lines = self.data.split(b"\n")
        data = b"\n".join([*(lines[row] for row in rows), b""])
        return replace(self, data=data, lines=self.lines[rows], unterminated=False)

    def texts(self, *columns: int) -> list[pa.Array]:
        """Some columns as Arrow strings, without nulls."""
        if not len(self):
            return [pa.nulls(0, pa.string()) for _ in columns]
        rows = self.narrowed(columns) if self.width > 64 else self
        names = [str(column) for column in rows.columns or range(rows.width)]
        wanted = {str(column): pa.string() for column in columns}
        try:
            table = csv.read_csv(
                pa.py_buffer(rows.data),
                csv.ReadOptions(column_names=names, use_threads=False, block_size=2 * MAX_LINE_BYTES),
                csv.ParseOptions(delimiter="\t", quote_char=False, ignore_empty_lines=False),
                csv.ConvertOptions(column_types=wanted, include_columns=list(wanted), check_utf8=False),
            )
        except pa.ArrowInvalid:
            raise self._ragged() from None
        return [pa.concat_arrays(table[str(column)].chunks) for column in columns]

    def strings(self, column: int) -> list[str]:
        """One column as Python strings."""
        return self.texts(column)[0].to_pylist()

    def cells(self) -> list[list[str]]:
        """Every cell as a Python string, row by row."""
        self._cell_ends()
        return [line.split("\t") for line in self.data.decode().split("\n")[:-1]]

    def integers(
        self, column: int, what: str = "position", *, missing: int | None = None
    ) -> NDArray[np.int64]:
        """One column of whole numbers, also when written as `1e+05`. NA becomes `missing`, or is refused."""
        alone = self.narrowed([column])
        values, lines = alone._parsed(np.frombuffer(alone.data, np.uint8), [column])[:, 0], alone.data
        # 1.000 parses as a whole number, but it is how some spreadsheets write a thousand.
        if (b"." in lines or b"," in lines) and (
            grouped := re.search(rb"(?m)^[1-9][0-9]{0,2}[.,]000$", lines)
        ):
            raise self._not_a_number(lines.count(b"\n", 0, grouped.start()), column, grouped[0].decode())
        if missing is not None:
            values[np.isnan(values)] = missing
        bad = np.flatnonzero((values != np.floor(values)) | (np.abs(values) > 2**53))
        if len(bad):
            row = int(bad[0])
            raise InputError(
                f"{self.where(row, column)}: found {shown(self.strings(column)[row])}, "
                f"but a {what} must be a whole number. Correct or remove the row."
            )
        return values.astype(np.int64)

    def numbers(self, columns: Sequence[int]) -> NDArray[np.float64]:
        """Some columns, in increasing order, as rows × columns with NaN for missing."""
        rows = self.narrowed(columns) if 4 * len(columns) < self.width else self
        wanted = rows._indices(columns)
        # Arrow pays for each column, so it gets all the cells as one, with zeros written over the others.
        codes = np.frombuffer(rows.data, np.uint8).copy()
        codes[rows._offsets(np.delete(np.arange(rows.width), wanted))[0]] = ord("0")
        codes[rows._cell_ends()] = 10
        values = rows._parsed(codes, columns)
        is_run = wanted[-1] - wanted[0] == len(wanted) - 1
        return values[:, wanted[0] : wanted[-1] + 1] if is_run else values.take(wanted, axis=1)

    def narrowed(self, columns: Sequence[int]) -> Rows:
        """The same rows with only some of their columns."""
        kept = sorted(set(columns))
        offsets, ends = self._offsets(self._indices(kept))
        codes = np.frombuffer(self.data, np.uint8)[offsets]
        codes[ends[len(kept) - 1 :: len(kept)]] = 10
        return replace(self, data=codes.tobytes(), width=len(kept), columns=kept)

    def _parsed(self, codes: NDArray[np.uint8], columns: Sequence[int]) -> NDArray[np.float64]:
        """Every cell, from a line for each. The decimal mark is that of `columns`."""
        if not len(self):
            return np.empty((0, self.width))
        mark = self.table.decimal_mark(columns)
        values = parse_lines(codes, mark)
        if values is None:
            cells = codes.tobytes().decode().split("\n")[:-1]
            # The first rows may have held only whole numbers.
            mark = mark or decimal_mark(cells, semicolons=self.table.delimiter == SEMICOLON)
            values = parse_lines(codes, mark)
        if values is not None:
            return values.reshape(len(self), self.width)
        index = first_non_number(cells, mark)
        row, at = divmod(index, self.width)
        raise self._not_a_number(row, at if self.columns is None else self.columns[at], cells[index])

    def _not_a_number(self, row: int, column: int, cell: str) -> InputError:
        advice = self._cut_advice(row) or number_advice(cell)
        return InputError(
            f"{self.where(row, column)}: found {shown(cell)} where a number was expected. {advice}"
        )

    def _indices(self, columns: Sequence[int]) -> NDArray[np.intp]:
        """Where these rows hold some of the table's columns."""
        return np.asarray(columns) if self.columns is None else np.searchsorted(self.columns, columns)

    def _offsets(self, indices: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The offsets of the bytes of some columns, row by row, and which of them end a cell."""
        ends = self._cell_ends().ravel()
        cells = (np.arange(len(self))[:, None] * self.width + indices).ravel()
        begins = np.where(cells > 0, ends[cells - 1] + 1, 0)
        lengths = ends[cells] + 1 - begins
        stops = np.cumsum(lengths)
        return np.repeat(begins - stops + lengths, lengths) + np.arange(lengths.sum()), stops - 1

    def _cell_ends(self) -> NDArray[np.intp]:
        """Rows × columns: the offset of the tab or line feed after each cell."""
        if "ends" not in self.__dict__:
            codes = np.frombuffer(self.data, np.uint8)
            is_end = codes <= 10
            if np.count_nonzero(is_end) != len(self) * self.width:
                raise self._ragged()
            ends = np.flatnonzero(is_end)
            if (codes[ends[self.width - 1 :: self.width]] != 10).any():
                raise self._ragged()
            # Not `cached_property`: in Python 3.11 it holds one lock for all instances.
            self.__dict__["ends"] = ends.reshape(len(self), self.width)
        return self.__dict__["ends"]

    def _ragged(self) -> InputError:
        counts = [line.count(TAB) + 1 for line in self.data.split(b"\n")[:-1]]
        row = next(row for row, count in enumerate(counts) if count != self.width)
        model = "the header calls for" if self.table.header else "other rows have"
        advice = "Give every row one cell for each column, with NA for a missing value."
        return InputError(
            f"{self.where(row)}: the row has {counts[row]:,} cells, but {model} {self.width:,}. "
            + (self._cut_advice(row) or advice)
        )

    def _cut_advice(self, row: int) -> str:
        cut = self.unterminated and row == len(self) - 1
        return "The file ends there, so it may be cut off. Copy or make it again." if cut else ""


def join_rows(batches: Sequence[Rows]) -> Rows:
    """Consecutive batches, of which there is at least one, as one."""
    data, lines = b"".join(rows.data for rows in batches), np.concatenate([rows.lines for rows in batches])
    return replace(batches[-1], data=data, lines=lines)
