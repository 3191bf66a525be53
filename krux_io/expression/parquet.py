"""Expression in Parquet, in any of the layouts of a text table."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from krux_io.errors import InputError
from krux_io.expression.table import TableReader
from krux_io.tables import MISSING, Rows, Table, is_number, read_head, shown
from krux_io.tables.decoding import unreadable
from krux_io.tables.numbers import as_floats
from krux_io.tables.splitting import TAB

_ROWS_TO_JUDGE, _CELLS_TO_JUDGE = 100, 1 << 16
_MAGIC = b"PAR1"
_ROWS_AT_ONCE = 1 << 18
_NUMERIC = (
    pa.types.is_floating,
    pa.types.is_integer,
    pa.types.is_decimal,
    pa.types.is_boolean,
    pa.types.is_null,
)


class ParquetReader(TableReader):
    @classmethod
    def recognise(cls, path: Path, head: bytes) -> int:
        return 3 if head.startswith(_MAGIC) else 0

    @classmethod
    def open(cls, path: Path) -> Table:
        data = _read(path)
        first = data.slice(0, min(_ROWS_TO_JUDGE, max(4, _CELLS_TO_JUDGE // max(1, data.num_columns))))
        rows = list(map(list, zip(*map(_texts, first.columns), strict=True)))
        return _ParquetTable(path, data.num_columns, data.column_names, rows, 1, TAB, data=data)


@dataclass(frozen=True)
class _ParquetTable(Table):
    """Its labels become text, as those of any table are. Its values are never text."""

    data: Any = None

    ROW: ClassVar[str] = "row"

    def parsed(
        self, labels: Sequence[int], values: Sequence[int]
    ) -> Iterator[tuple[Rows, NDArray[np.float64]]]:
        for rows in self.labels(labels):
            numbers = np.empty((len(rows), len(values)), order="F")
            for place, at in enumerate(values):
                numbers[:, place] = _numbers(
                    self.data.column(at).slice(rows.lines[0] - 1, len(rows)), rows, at
                )
            yield rows, numbers

    def labels(self, columns: Sequence[int]) -> Iterator[Rows]:
        kept = sorted(set(columns))
        for first in range(0, len(self.data), _ROWS_AT_ONCE):
            texts = [_texts(self.data.column(at).slice(first, _ROWS_AT_ONCE)) for at in kept]
            lines = "".join("\t".join(row) + "\n" for row in zip(*texts, strict=True))
            yield Rows(self, lines.encode(), first + 1 + np.arange(len(texts[0])), len(kept), columns=kept)


def _read(path: Path) -> pa.Table:
    from pyarrow import parquet

    try:
        with path.open("rb") as file:
            if file.read(4) != _MAGIC:
                is_packed = read_head(path, 4) == _MAGIC
                cause = (
                    "compressed as a whole. Unpack it" if is_packed else "no Parquet file. Check its format"
                )
                raise InputError(f"{path} is {cause}.")
            data = parquet.ParquetFile(file, page_checksum_verification=True).read()
        data.validate(full=True)
        return _with_index_first(data)
    except InputError:
        raise
    except (OSError, ValueError, pa.ArrowException) as error:
        if re.search("not (supported|built|implemented)", str(error)):
            raise InputError(
                f"{path} uses a part of Parquet that this PyArrow lacks ({error}). Save it again with the "
                "default compression."
            ) from None
        if isinstance(error, UnicodeError) or "UTF8" in str(error):
            raise InputError(
                f"{path} holds text that is not UTF-8, as Parquet requires. Save it so."
            ) from None
        raise unreadable(path, error) from None


def _indexes(data: pa.Table) -> list[Any]:
    try:
        return list(data.schema.pandas_metadata["index_columns"])
    except (ValueError, KeyError, TypeError):  # It was not written by pandas.
        return []


def _with_index_first(data: pa.Table) -> pa.Table:
    """As pandas would write it in text. It stores an index last or, if that is a range, only describes it."""
    for index in reversed(_indexes(data)):
        if isinstance(index, dict):
            numbers = np.arange(index["start"], index["stop"], index["step"])
            if len(numbers) == len(data):  # Otherwise another program has since taken some rows.
                data = data.add_column(0, str(index["name"] or ""), pa.array(numbers))
        elif index in data.column_names:
            name = "" if index.startswith("__index_level_") else index
            data = data.drop_columns(index).add_column(0, name, data[index])
    return data


def _texts(column: pa.ChunkedArray) -> list[str]:
    if pa.types.is_boolean(column.type):
        column = column.cast(pa.int8())
    texts = ["" if item is None else str(item) for item in column.to_pylist()]
    return texts if "".join(texts).isprintable() else [re.sub(r"[\x00-\x1f]", " ", text) for text in texts]


def _numbers(column: pa.ChunkedArray, rows: Rows, at: int) -> NDArray[np.float64]:
    if any(is_kind(column.type) for is_kind in _NUMERIC):
        return as_floats(column if column.type == pa.float64() else column.cast(pa.float64(), safe=False))
    cells = _texts(column)
    for row, cell in enumerate(cells):
        if cell not in MISSING and ("," in cell or not is_number(cell)):
            raise InputError(
                f"{rows.where(row)}, column {rows.table.title(at)}: found {shown(cell)} where a number was "
                "expected. Correct it, or make it null."
            )
    return np.array([np.nan if cell in MISSING else float(cell) for cell in cells])
