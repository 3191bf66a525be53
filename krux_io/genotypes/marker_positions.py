"""The places of markers in a table, such as Matrix eQTL's location file or PLINK's .map."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from krux_io.arrow import int_column
from krux_io.errors import InputError, notice
from krux_io.genotypes.variants import as_numbers, join_variants, variant_table
from krux_io.tables import MISSING, Rows, open_table
from krux_io.tables.coordinates import coordinates_by_heading, first_base
from krux_io.tables.named_columns import Named
from krux_io.tables.position_tables import heads_positions, require_coordinates
from krux_io.tables.roles import Roles
from krux_io.tables.row_ids import find_ids

_UNKNOWN = -(2**53)
_MOST_COLUMNS = 16


def with_positions(
    variants: pa.Table,
    path: Path,
    genotypes: str,
    named: Named | None = None,
    aliases: pa.ChunkedArray | None = None,
) -> pa.Table:
    """The variants, placed by their IDs. If `path` has more of their `aliases`, those become the IDs."""
    import pyarrow.compute as pc

    ids = variants["variant_id"]
    listed = _read(path, ids, named)
    known = listed["variant_id"].combine_chunks()
    found = pc.index_in(ids, known)
    if aliases is not None and (other := pc.index_in(aliases, known)).null_count < found.null_count:
        variants, found = variants.set_column(0, "variant_id", aliases), other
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
    for name in ("chrom", "pos"):
        variants = variants.set_column(variants.column_names.index(name), name, placed[name])
    return variants


def read_places(rows: Rows, roles: Roles) -> tuple[list[str], NDArray[np.int64]]:
    """Each row's chromosome and position from 1, or nothing and 0. Of a span, it is the first base."""
    column = roles["pos" if "pos" in roles else "start"]
    pos = rows.integers(column, missing=_UNKNOWN)
    for row in np.flatnonzero((pos < 0) & (pos != _UNKNOWN))[:1].tolist():
        raise InputError(
            f"{rows.where(row, column)}: found {pos[row]}, but a position is not negative. "
            "Correct it, or write NA."
        )
    pos += 1 - first_base(roles, "marker", otherwise=1)
    names = zip(rows.strings(roles["chrom"]), pos.tolist(), strict=True)
    chrom = ["" if name in MISSING or at <= 0 else name for name, at in names]
    return chrom, np.where(list(map(bool, chrom)), pos, 0)


def _read(path: Path, ids: pa.ChunkedArray, named: Named | None) -> pa.Table:
    import pyarrow.compute as pc

    table = open_table(path, header=heads_positions)
    if table.width < 3:
        raise InputError(
            f"{path} has {table.width} columns, but marker ID, chromosome and position were expected. "
            "Check that this is the right file."
        )

    def count_known(column: int) -> int:
        first = variant_table(table.column_start(column))["variant_id"].combine_chunks()
        return pc.count_distinct(pc.index_in(ids, first)).as_py()

    roles = Roles(table, "marker_positions", named)
    coordinates_by_heading(roles)
    roles.by_ids("marker", count_known, roles.free()[:_MOST_COLUMNS])
    find_ids(roles, "marker", 0)
    if "marker" not in roles:
        raise InputError(f"{path} has no column of marker IDs. Name one with {roles.option('marker')}.")
    require_coordinates(roles, "marker")
    roles.announce()
    return join_variants(_variants(rows, roles) for rows in table.batches())


def _variants(rows: Rows, roles: Roles) -> pa.Table:
    rows.notice_if_unterminated()
    return variant_table(rows.texts(roles["marker"])[0], *read_places(rows, roles))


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
