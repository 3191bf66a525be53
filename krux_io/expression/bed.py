"""Expression in BED: 4 leading columns as for tensorQTL and FastQTL, or 6 as for QTLtools."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from krux_io.errors import InputError
from krux_io.expression.table import TableReader
from krux_io.tables import Table, holds_text, is_number, open_table, peek_table
from krux_io.tables.cells import numbers_in
from krux_io.tables.coordinates import as_in_bed, coordinates_by_heading, is_in_bed_order
from krux_io.tables.headings import heads_ids, roles_of
from krux_io.tables.roles import Roles


class BedReader(TableReader):
    is_bed = True

    @classmethod
    def recognise(cls, path: Path, head: bytes) -> int:
        table = peek_table(head)
        with suppress(InputError):
            if table is not None and table.width > 4 and _looks_like_bed(table):
                return 3
        return 2 if ".bed" in [suffix.lower() for suffix in path.suffixes[-2:]] else 0

    @classmethod
    def open(cls, path: Path) -> Table:
        table = open_table(path)
        place, names = f"{path}, line {table.first_line - 1:,}", table.names
        if table.width > 2 and all(map(is_number, names[1:3])) and not any(map(heads_ids, names)):
            raise InputError(
                f"{place}: found a trait where the header was expected. Add a line that names the samples."
            )
        if (
            "start" in roles_of(names[0])
            and "end" in roles_of(names[1 % table.width])
            and not _has_chrom(table)
        ):
            raise InputError(f"{place}: the header has no name for the chromosomes. Add the missing name.")
        return table


def _has_chrom(table: Table) -> bool:
    return bool(Roles(table, "expression").headed("chrom"))


def _looks_like_bed(table: Table) -> bool:
    """Whole numbers after the first column could be counts, unless a heading or a column of IDs follows."""
    roles = Roles(table, "expression")
    coordinates_by_heading(roles)
    is_headed = bool(roles)
    as_in_bed(roles)
    if not is_in_bed_order(roles):
        return False
    has_ends = max(numbers_in(roles.first_cells(roles["end"])), default=0) > 2  # Not genotypes.
    has_ends = has_ends and not all(map(is_number, table.names[:3]))
    return is_headed or (has_ends and holds_text(roles.first_cells(roles["end"] + 1)))
