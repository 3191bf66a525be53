"""Tell whether what was taken for a matrix's header is one, and is whole."""

from __future__ import annotations

from collections.abc import Sequence

from krux_io.errors import InputError
from krux_io.samples.ids import FEWEST_SAMPLES, count_shared
from krux_io.tables import cells
from krux_io.tables.headings import are_alike, heads_ids, roles_of
from krux_io.tables.numbers import holds_text, is_number
from krux_io.tables.roles import Roles
from krux_io.tables.table import Table, shown

_CELLS_TO_JUDGE = 200


def check_header_length(table: Table) -> None:
    """Refuse a header that is one cell short not because R wrote it, but because it lacks a column's name."""
    heading = table.names[1] if table.short_header else ""
    if not (heads_ids(heading) or heading.startswith("#")) or holds_text(table.column_start(1)):
        return
    if not ("chrom" in roles_of(heading) and cells.holds_row_numbers(table.column_start(0))):
        raise InputError(
            f"{table.path}, line {table.first_line - 1:,}: the header has {table.width - 1:,} cells, but the "
            f"rows have {table.width:,}, and {shown(heading)} seems to head the first column. Add the "
            "missing name."
        )


def check_sample_headings(roles: Roles, known: Sequence[str], feature: str) -> None:
    """Refuse a matrix whose first row has values in place of the samples' IDs."""
    if _is_a_row_of_values(roles, known):
        raise no_header(roles.table, feature, "sample")


def _is_a_row_of_values(roles: Roles, known: Sequence[str]) -> bool:
    """Whether the header holds numbers that aren't the IDs of numbered samples, or the codes of a cross."""
    names = roles.table.names
    if any(heads_ids(name) or "chrom" in roles_of(name) for name in names[:_CELLS_TO_JUDGE]):
        return False
    short = [name for name in names if len(name) <= 2]
    if 2 * len(short) > len(names) and 3 * len(set(short)) <= 2 * len(short):
        return True
    numbers = [name for name in names if is_number(name)]
    if 2 * len(numbers) < len(names) or 2 * len({names[at] for at in roles.samples}) > len(numbers):
        return False
    is_fractional = any(not number.is_integer() for number in cells.numbers_in(numbers))
    has_samples = len(roles.samples) >= FEWEST_SAMPLES or not known
    return is_fractional or len(set(numbers)) < len(numbers) or not (has_samples or names[0] == "")


def no_header(table: Table, row: str, column: str) -> InputError:
    return InputError(
        f"{table.path}, line {table.first_line - 1:,}: found a {row} where the header was expected. Add a "
        f"line that names the {column}s."
    )


def begins_with_a_sample(table: Table, known: Sequence[str]) -> bool:
    """Whether what was taken for the header is the first of the samples' rows."""
    lookup = set(known)
    matching = [at for at, name in enumerate(table.names) if name in lookup]
    if 2 * len(matching) > max(4, table.width):
        return False
    for at in dict.fromkeys([*matching[:_CELLS_TO_JUDGE], 0, table.width - 1]):
        name, found = table.names[at], table.column_start(at)
        is_one = name in lookup or (any(are_alike(name, cell) for cell in found) and not name.isalpha())
        is_one = is_one or bool(name and count_shared([name, *found], known) > count_shared(found, known))
        if is_one and cells.are_distinct([name, *found]) and 2 * count_shared(found, known) > len(found):
            return len(matching) < 3 or not cells.holds_numbers([name, *found])
    return False
