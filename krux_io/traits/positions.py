"""Positions for traits that came without: from a GTF, a BED, or Matrix eQTL's location file."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from krux_io.errors import InputError, notice
from krux_io.model import Expression
from krux_io.tables import Table, is_number, open_table, shown
from krux_io.traits.annotation import open_annotation, read_annotation
from krux_io.traits.ids import count_traits, find_traits
from krux_io.traits.intervals import (
    NOWHERE,
    Place,
    heads,
    holds_positions,
    holds_strands,
    places_of,
    read_intervals,
)
from krux_io.validation import some

# How Matrix eQTL, BioMart, biomaRt and Bioconductor's GRanges head their columns. All count from 1.
_FROM_ONE = re.compile(r"left|right|start \(bp\)|start\.\.bp|start_position|seqnames", re.I)
_MAX_ROWS = 50_000_000


def with_positions(expression: Expression, path: Path) -> Expression:
    """Give each trait its position in `path`. One that the file lacks is left unplaced."""
    traits, annotation = expression.trait_ids, open_annotation(path)
    ids, places = read_annotation(annotation, traits) if annotation else _read_table(path, traits)
    found = [sorted({places[row] for row in rows}) for rows in find_traits(traits, ids)]
    if not any(found):
        raise InputError(
            f"{path} has none of the traits. It has {some(ids)}, and the expression has {some(traits)}. "
            "Give positions with the same kind of ID."
        )
    unclear = [trait for trait, options in zip(traits, found, strict=True) if len(options) > 1]
    if unclear and not annotation:
        raise InputError(
            f"{path} has duplicate trait IDs at different places: {some(unclear)}. Keep one row each."
        )
    if unclear:
        notice(f"{path} has several places for {some(unclear)}, so these traits have no position.")
    if absent := [trait for trait, options in zip(traits, found, strict=True) if not options]:
        notice(f"{path} lacks {len(absent):,} of the traits, which have no position: {some(absent)}.")
    if expression.chrom is not None:
        notice(f"The positions in {path} replace those that came with the expression.")
    chrom, start, end, strand, names, types = zip(
        *(each[0] if len(each) == 1 else NOWHERE for each in found), strict=True
    )
    return replace(
        expression,
        chrom=list(chrom),
        start=np.array(start, np.int64),
        end=np.array(end, np.int64),
        strand=list(strand) if set(strand) != {"."} else None,
        gene_names=list(names) if any(names) else expression.gene_names,
        gene_types=list(types) if any(types) else expression.gene_types,
    )


def _read_table(path: Path, traits: Sequence[str]) -> tuple[list[str], list[Place]]:
    table = open_table(path, header=lambda row: not any(map(is_number, row[1:4])))
    rows = table.read(_MAX_ROWS)
    rows.notice_if_unterminated()
    columns = [rows.strings(at) for at in range(min(table.width, 8))]
    counts = [count_traits(column, traits) for column in columns]
    chrom, start, end = _interval_columns(table, counts)
    others = [at for at in range(len(columns)) if at not in (chrom, start, end)]
    id_column = max(others, key=lambda at: (counts[at], table.names[at] != ""))
    strands = [
        at for at in others if at != id_column and holds_strands(table.names[at], table.column_start(at))
    ]
    is_bed = start != end and _is_bed(table, chrom, id_column)
    if not is_bed and "left" not in table.names:
        notice(f"{table.path} is no BED, so its positions were taken to count from 1.")
    intervals = read_intervals(
        rows, chrom, start, end, next(iter(strands), None), first_base=0 if is_bed else 1
    )
    return columns[id_column], places_of(intervals)


def _interval_columns(table: Table, counts: list[int]) -> tuple[int, int, int]:
    """The columns of chromosome, start and end: by name, or else as in a BED or a location file."""
    named = [
        [at for at, name in enumerate(table.names[:8]) if heads(name, role)]
        for role in ("chrom", "start", "end")
    ]
    if all(named) and table.width > 3:
        return named[0][0], named[1][0], named[2][0]
    whole = [holds_positions(table.column_start(at)) for at in range(len(counts))]
    # The last has row numbers in front.
    layouts = [(1, 2, 2)] if table.width == 3 else [(1, 2, 3), (0, 1, 2), (2, 3, 4)]
    fitting = [
        layout for layout in layouts if layout[2] < table.width and whole[layout[1]] and whole[layout[2]]
    ]
    if not fitting:
        raise InputError(
            f"{table.path} is not a GTF, a BED (chromosome, start, end, ID) or a location file (ID, "
            "chromosome, left, right). Its first row is "
            f"{shown(' '.join((table.first_rows or [table.names])[0][:6]))}."
        )
    # With numbers for both IDs and chromosomes, only the trait IDs tell the two apart.
    return max(fitting, key=lambda layout: max(count for at, count in enumerate(counts) if at not in layout))


def _is_bed(table: Table, chrom: int, id_column: int) -> bool:
    """Whether starts count from 0. They do if the place comes first and the ID after it."""
    if _FROM_ONE.search(" ".join(table.names[:8])):
        return False
    in_front = chrom == 0 or (chrom == 1 and id_column > 1 and not table.names[0])
    return in_front or table.names[chrom].startswith("#")
