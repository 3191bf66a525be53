"""Expression in Parquet: a matrix with a column or index of IDs, and perhaps the positions of a BED."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from krux_io.errors import InputError, notice
from krux_io.expression.reader import ExpressionOptions, ExpressionReader
from krux_io.model import Expression
from krux_io.tables import MISSING, holds_text, is_number, shown
from krux_io.tables.numbers import as_floats
from krux_io.traits.intervals import heads


class ParquetReader(ExpressionReader):
    @classmethod
    def recognise(cls, path: Path, head: bytes) -> int:
        return 3 if head.startswith(b"PAR1") else 0

    @classmethod
    def read(cls, path: Path, options: ExpressionOptions) -> Expression:
        table, index = _read_table(path)
        names = table.column_names
        roles = _position_columns(names)
        others = [at for at in range(len(names)) if at not in roles.values()]
        if len(others) < 2:
            raise InputError(
                f"{path} needs a column of trait IDs and a column for each sample. Check the file."
            )
        id_column = _id_column(table, others, index)
        samples = _sample_columns(
            table, [at for at in others if at != id_column and names[at] not in index], path
        )
        values = np.empty((table.num_rows, len(samples)), order="F")
        for place, at in enumerate(samples):
            values[:, place] = _numbers(table, at, path)
        expression = Expression(values, _texts(table, id_column), [names[at] for at in samples])
        return _with_positions(expression, table, roles, path) if roles else expression


def _read_table(path: Path) -> tuple[pa.Table, list[str]]:
    """The table, and the columns that were pandas' index."""
    from pyarrow import parquet

    try:
        with path.open("rb") as file:
            table = parquet.ParquetFile(file, page_checksum_verification=True).read()
        table.validate(full=True)
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        return table, [name for name in index if name in table.column_names]
    except (OSError, ValueError, pa.ArrowException) as error:
        raise InputError(
            f"{path} cannot be read as Parquet, so it may be cut off or damaged ({error}). "
            "Copy or make it again."
        ) from None


def _position_columns(names: list[str]) -> dict[str, int]:
    """Where the leading columns are those of a BED, the place of each."""
    for chrom, name in enumerate(names[:2]):
        if heads(name, "chrom") and len(names) > chrom + 3:
            rest = range(chrom + 3, min(len(names), 6))
            more = {role: at for role in ("group", "strand") for at in rest if heads(names[at], role)}
            if heads(names[chrom + 1], "start") and heads(names[chrom + 2], "end"):
                return {"chrom": chrom, "start": chrom + 1, "end": chrom + 2, **more}
    return {}


def _is_numeric(column: pa.ChunkedArray) -> bool:
    kinds = (
        pa.types.is_floating,
        pa.types.is_integer,
        pa.types.is_decimal,
        pa.types.is_boolean,
        pa.types.is_null,
    )
    return any(is_kind(column.type) for is_kind in kinds)


def _id_column(table: pa.Table, columns: list[int], index: list[str]) -> int:
    """pandas' index, unless that only numbers the rows of a table with IDs. Otherwise the first column."""
    indexed = [table.column_names.index(name) for name in index]
    candidates = [at for at in indexed if at in columns] + columns[:1]
    return next((at for at in candidates if not _is_numeric(table.column(at))), candidates[0])


def _sample_columns(table: pa.Table, columns: list[int], path: Path) -> list[int]:
    notes = [at for at in columns if not _is_numeric(table.column(at)) and holds_text(_texts(table, at))]
    if notes:
        names = ", ".join(shown(table.field(at).name) for at in notes[:5])
        notice(f"{path}: left out the columns that hold text: {names}.")
    return sorted(set(columns).difference(notes))


def _texts(table: pa.Table, at: int) -> list[str]:
    return ["" if item is None else str(item) for item in table.column(at).to_pylist()]


def _numbers(table: pa.Table, at: int, path: Path) -> NDArray[np.float64]:
    column = table.column(at)
    if _is_numeric(column):
        return as_floats(column if column.type == pa.float64() else column.cast(pa.float64(), safe=False))
    cells = _texts(table, at)
    for row, cell in enumerate(cells):
        if cell not in MISSING and ("," in cell or not is_number(cell)):
            raise InputError(
                f"{path}, row {row + 1:,}, column {shown(table.field(at).name)}: found {shown(cell)} where a "
                "number was expected. Correct it, or make it null."
            )
    return np.array([np.nan if cell in MISSING else float(cell) for cell in cells])


def _with_positions(expression: Expression, table: pa.Table, roles: dict[str, int], path: Path) -> Expression:
    # They may hold NaN until the caller has checked them.
    start: Any
    end: Any
    start, end = (_numbers(table, roles[role], path) for role in ("start", "end"))
    texts = {role: _texts(table, roles[role]) for role in ("chrom", "strand", "group") if role in roles}
    return replace(
        expression,
        chrom=texts["chrom"],
        start=start,
        end=end,
        strand=texts.get("strand"),
        group_ids=texts.get("group"),
    )
