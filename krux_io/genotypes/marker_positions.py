"""Matrix eQTL's location file: a marker's ID, chromosome and position on each line."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import pyarrow as pa

from krux_io.arrow import int_column
from krux_io.errors import InputError, notice
from krux_io.genotypes.variants import as_numbers, join_variants, variant_table
from krux_io.tables import MISSING, Rows, Table, is_number, open_table

_NAMES = (
    r"(snp|marker|variant|rs)?[ _.]?(id|name)?s?",
    r"chr(om|omosome)?([ _.]?(name|snp))?",
    r"(pos|position|bp)([ _.]?(bp|snp))?",
)


def with_positions(variants: pa.Table, path: Path, genotypes: str) -> pa.Table:
    """The variants, placed by their IDs. Those that `path` doesn't list stay without a place."""
    import pyarrow.compute as pc

    listed = _read(path)
    ids = variants["variant_id"]
    found = pc.index_in(ids, listed["variant_id"].combine_chunks())
    if found.null_count == len(ids):
        raise InputError(
            f"{path} names none of the markers of {genotypes}: it has "
            f"{listed['variant_id'][:3].to_pylist()}, and the genotypes have {ids[:3].to_pylist()}. "
            "Give a table of marker ID, chromosome and position."
        )
    _refuse_conflicts(listed, path)
    if found.null_count:
        notice(f"{path} has no position for {found.null_count:,} of the {len(ids):,} markers of {genotypes}.")
    nowhere = int_column([len(listed)]).cast(found.type)[0]
    placed = join_variants([listed, variant_table([""])]).take(pc.coalesce(found, nowhere))
    return placed.set_column(0, "variant_id", ids)


def _read(path: Path) -> pa.Table:
    table = open_table(path, header=lambda row: not any(map(is_number, row[1:])))
    if table.width < 3:
        raise InputError(
            f"{path} has {table.width} columns, but marker ID, chromosome and position were expected. "
            "Check that this is the right file."
        )
    columns = _columns(table)
    return join_variants(_places(rows, *columns) for rows in table.batches())


def _columns(table: Table) -> list[int]:
    """The columns of ID, chromosome and position: by name if the header tells all, else the first three."""
    header = [name.lstrip("#") for name in table.header or []]
    named = [[at for at, name in enumerate(header) if re.fullmatch(form, name, re.I)] for form in _NAMES]
    # An unnamed first column holds the IDs only if no other does: R and pandas also put row numbers there.
    named[0] = [at for at in named[0] if header[at]] or named[0]
    if all(named):
        return [found[0] for found in named]
    first = int(table.width > 3 and header[:1] == [""] and all(map(str.isdigit, table.column_start(0))))
    return [first, first + 1, first + 2]


def _places(rows: Rows, id_column: int, chrom_column: int, pos_column: int) -> pa.Table:
    rows.notice_if_unterminated()
    pos = rows.integers(pos_column, missing=0)
    if (pos < 0).any():
        row = int(np.argmax(pos < 0))
        raise InputError(
            f"{rows.where(row, pos_column)}: found {pos[row]}, but a position is not negative. "
            "Correct it, or write NA."
        )
    names = zip(rows.strings(chrom_column), pos.tolist(), strict=True)
    chrom = ["" if name in MISSING or not at else name for name, at in names]
    return variant_table(rows.texts(id_column)[0], chrom, np.where(list(map(bool, chrom)), pos, 0))


def _refuse_conflicts(listed: pa.Table, path: Path) -> None:
    import pyarrow.compute as pc

    ids = listed["variant_id"].combine_chunks()
    first = listed.take(pc.index_in(ids, ids))
    differs = pc.or_(*(pc.not_equal(listed[name], first[name]) for name in ("chrom", "pos")))
    rows = as_numbers(pc.indices_nonzero(differs).cast(pa.int64()))
    if len(rows):
        raise InputError(
            f"{path} gives the marker {ids[rows[0]].as_py()!r} two different places. Keep only the right one."
        )
