"""The columns that place a trait on the genome, in any table that has them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from krux_io.errors import InputError
from krux_io.tables import MISSING, Rows, shown
from krux_io.tables.roles import Roles

_STRANDS = {
    **dict.fromkeys(["+", "1", "+1", "F", "forward", "plus"], "+"),
    **dict.fromkeys(["-", "-1", "\N{MINUS SIGN}", "R", "reverse", "minus"], "-"),
    **dict.fromkeys(["*", "?", "0"], "."),
}


@dataclass(frozen=True)
class Intervals:
    """Places in BED coordinates. An unknown one has an empty chromosome."""

    chrom: list[str]
    start: NDArray[np.int64]
    end: NDArray[np.int64]
    strand: list[str] | None


class Place(NamedTuple):
    """One trait's place in BED coordinates, with what the same row says of its gene."""

    chrom: str
    start: int
    end: int
    strand: str
    gene_name: str = ""
    gene_type: str = ""


NOWHERE = Place("", 0, 0, ".")


def places_of(intervals: Intervals) -> list[Place]:
    strands = intervals.strand or ["."] * len(intervals.chrom)
    return list(map(Place, intervals.chrom, intervals.start.tolist(), intervals.end.tolist(), strands))


def strand_sign(cell: str) -> str | None:
    """`+`, `-` or `.` for any usual way to write a strand, and None for anything else."""
    return "." if cell in MISSING else _STRANDS.get(cell)


def names_by_position(places: Intervals) -> list[str]:
    """IDs for traits that have none: `chr1:101-200` for the bases from 101 to 200, and `chr1:101` for one."""
    spans = zip(places.chrom, (places.start + 1).tolist(), places.end.tolist(), strict=True)
    return [chrom and f"{chrom}:{first}" + f"-{last}" * (last > first) for chrom, first, last in spans]


def read_places(rows: Rows, roles: Roles, first_base: int) -> Intervals:
    """The places in the columns that have those roles. A `pos` is one base."""
    start, end = (roles["pos" if "pos" in roles else role] for role in ("start", "end"))
    return read_intervals(rows, roles["chrom"], start, end, roles.get("strand"), first_base=first_base)


def read_texts(rows: Rows, roles: Roles, role: str) -> list[str] | None:
    """The column of a role such as `gene_name`, if there is one, with empty text for a missing cell."""
    return ["" if cell in MISSING else cell for cell in rows.strings(roles[role])] if role in roles else None


def read_intervals(
    rows: Rows, chrom: int, start: int, end: int, strand: int | None, *, first_base: int = 0
) -> Intervals:
    """The places in the given columns, whose starts count from `first_base`."""
    unknown = -(2**53)
    starts, ends = rows.integers(start, missing=unknown), rows.integers(end, missing=unknown)
    names = rows.strings(chrom)
    placed = (starts != unknown) & (ends != unknown) & np.array([name not in MISSING for name in names], bool)
    for row in np.flatnonzero(placed & ((starts < 0) | (ends < starts)))[:1].tolist():
        raise InputError(
            f"{rows.where(row)}: the trait runs from {starts[row]:,} to {ends[row]:,}, but 0 ≤ start ≤ end "
            "must hold on either strand. Correct the row."
        )
    return Intervals(
        [name if known else "" for name, known in zip(names, placed.tolist(), strict=True)],
        np.where(placed, np.maximum(starts, first_base) - first_base, 0),
        np.where(placed, ends, 0),
        None if strand is None else _read_strands(rows, strand),
    )


def _read_strands(rows: Rows, column: int) -> list[str]:
    cells = rows.strings(column)
    signs = [strand_sign(cell) or "" for cell in cells]
    if "" in signs:
        row = signs.index("")
        raise InputError(
            f"{rows.where(row, column)}: found {shown(cells[row])} where a strand was expected. Write +, "
            "- or ."
        )
    return signs
