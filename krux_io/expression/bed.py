"""Expression in BED: 4 leading columns as for tensorQTL and FastQTL, or 6 as for QTLtools."""

from __future__ import annotations

from pathlib import Path

from krux_io.errors import InputError
from krux_io.expression.reader import ExpressionOptions, ExpressionReader
from krux_io.model import Expression
from krux_io.tables import MISSING, Table, holds_text, is_number, open_table, peek_table, read_values
from krux_io.traits.intervals import heads, holds_positions, holds_strands, read_intervals


class BedReader(ExpressionReader):
    @classmethod
    def recognise(cls, path: Path, head: bytes) -> int:
        table = peek_table(head)
        if table is not None and table.width > 4 and _looks_like_bed(table):
            return 3
        return 2 if ".bed" in [suffix.lower() for suffix in path.suffixes[-2:]] else 0

    @classmethod
    def read(cls, path: Path, options: ExpressionOptions) -> Expression:
        table = open_table(path)
        chrom = _chrom_column(table)
        group, strand = _group_and_strand(table, chrom + 4)
        first_value = max(chrom + 3, group or 0, strand or 0) + 1
        _check_header(table, chrom, first_value)
        labels, values = read_values(table, first_value)
        trait_ids, places = (
            labels.strings(chrom + 3),
            read_intervals(labels, chrom, chrom + 1, chrom + 2, strand),
        )
        groups = None
        if group is not None:
            pairs = zip(labels.strings(group), trait_ids, strict=True)
            groups = [trait if name in MISSING else name for name, trait in pairs]
        samples = table.names[first_value:]
        return Expression(
            values, trait_ids, samples, places.chrom, places.start, places.end, places.strand, groups
        )


def _chrom_column(table: Table) -> int:
    """1 if R or pandas put row names in front, and otherwise 0."""
    if _has_start_and_end(table):
        return 0
    if table.width < 6 or table.names[0] or not all(holds_positions(table.column_start(at)) for at in (2, 3)):
        return 0
    return int(heads(table.names[1], "chrom") or holds_text(table.column_start(4)))


def _has_start_and_end(table: Table) -> bool:
    return [name.lower() for name in table.names[1:3]] == ["start", "end"]


def _looks_like_bed(table: Table) -> bool:
    chrom = _chrom_column(table)
    if _has_start_and_end(table) or (
        heads(table.names[chrom], "chrom") and heads(table.names[chrom + 1], "start")
    ):
        return True
    start, end, trait = (table.column_start(chrom + offset) for offset in (1, 2, 3))
    return (
        holds_positions(start)
        and holds_positions(end)
        and (holds_text(trait) or heads(table.names[chrom], "chrom"))
    )


def _group_and_strand(table: Table, fifth: int) -> tuple[int | None, int | None]:
    """The columns of the group and the strand, where the file has them."""
    if table.width < fifth + 2:
        return None, None
    names, first, second = table.names[fifth:], table.column_start(fifth), table.column_start(fifth + 1)
    grouped = heads(names[0], "group") or holds_text(first)
    if holds_strands(names[0], first):
        return None, fifth
    if holds_strands(names[1], second) or (grouped and set(second) == {"."}):
        return fifth, fifth + 1
    return (fifth if grouped else None), None


def _check_header(table: Table, chrom: int, first_value: int) -> None:
    place, names = f"{table.path}, line {table.first_line - 1:,}", table.names
    if table.width > 2 and all(map(is_number, names[1:3])):
        raise InputError(
            f"{place}: found a trait where the header was expected. Add a line that names the samples."
        )
    if table.width <= first_value:
        raise InputError(
            f"{place}: found {table.width} columns, but an expression BED has chromosome, start, end and ID, "
            "and then a column for each sample. A BED of positions alone goes to --trait-positions."
        )
    if (table.short_header and not chrom and not _has_start_and_end(table)) or heads(names[0], "start"):
        count = table.width - table.short_header
        raise InputError(
            f"{place}: the header has {count:,} cells, but the rows have {count + 1:,}. Add the missing name."
        )
