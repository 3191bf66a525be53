"""The columns that place a trait on the genome, in any table that has them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from krux_io.errors import InputError
from krux_io.tables import MISSING, Rows, is_number, shown

_STRANDS = {
    "+": "+",
    "1": "+",
    "+1": "+",
    "-": "-",
    "-1": "-",
    "\N{MINUS SIGN}": "-",
    "*": ".",
    "?": ".",
    "0": ".",
}
_HEADINGS = {
    "chrom": r"(gene)?(chr|chrom|chromosome|seqnames?|seqid|contig)(scaffold)?(name|id)?",
    "start": r"(gene|chrom|tx)?(start|left|s1|begin)(position|pos|bp)?",
    "end": r"(gene|chrom|tx)?(end|right|s2|stop)(position|pos|bp)?",
    "strand": r"(gene)?(strand|strd)",
    "group": r"gid|group(id)?",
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


def heads(name: str, role: str) -> bool:
    """Whether a column's name says that it holds `role`: chrom, start, end, strand or group."""
    return re.fullmatch(_HEADINGS[role], re.sub(r"[^a-z0-9]", "", name.lower()).removeprefix("x")) is not None


def holds_positions(cells: Sequence[str]) -> bool:
    """Whether most of some cells are whole numbers from 0 up. A damaged one must not hide the format."""
    present = [cell for cell in cells if cell not in MISSING]
    numbers = [float(cell.replace(",", ".")) for cell in present if is_number(cell)]
    return 2 * sum(number >= 0 and number.is_integer() for number in numbers) > len(present)


def holds_strands(name: str, cells: Sequence[str]) -> bool:
    """Whether a column gives strands, by its name or its first cells."""
    return heads(name, "strand") or "+" in cells or "-" in cells


def strand_sign(cell: str) -> str | None:
    """`+`, `-` or `.` for any usual way to write a strand, and None for anything else."""
    return "." if cell in MISSING else _STRANDS.get(cell)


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
