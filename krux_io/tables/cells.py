"""What the first cells of a column look like. This is the weakest evidence of its role."""

from __future__ import annotations

import re
from collections.abc import Sequence

from krux_io.tables.numbers import MISSING, is_number

_CHROMOSOME = re.compile(r".*(chr|scaf|contig|ctg|lg|n[ctw]_).*|[0-9]{1,2}[a-z]?|[a-z]{1,2}|[ivx]+", re.I)


def present(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells if cell not in MISSING]


def numbers_in(cells: Sequence[str]) -> list[float]:
    return [float(cell.replace(",", ".")) for cell in present(cells) if is_number(cell)]


def holds_numbers(cells: Sequence[str]) -> bool:
    return all(cell in MISSING or is_number(cell) for cell in set(cells))


def holds_positions(cells: Sequence[str]) -> bool:
    """Whether most are whole numbers from 0 up. A damaged one must not hide the format."""
    return 2 * sum(number >= 0 and number.is_integer() for number in numbers_in(cells)) > len(present(cells))


def holds_strands(cells: Sequence[str]) -> bool:
    return "+" in cells or "-" in cells or ("-1" in cells and set(present(cells)) <= {"1", "-1", "+1", "0"})


def holds_chromosomes(cells: Sequence[str]) -> bool:
    return 2 * sum(_CHROMOSOME.fullmatch(cell) is not None for cell in cells) > len(present(cells))


def holds_row_numbers(cells: Sequence[str]) -> bool:
    """Whether they count from 0 or 1, as pandas and R number rows."""
    return any(all(cell == str(at) for at, cell in enumerate(cells, first)) for first in (0, 1))


def are_distinct(cells: Sequence[str]) -> bool:
    return len(set(cells)) == len(cells) and "" not in cells and "." not in cells
