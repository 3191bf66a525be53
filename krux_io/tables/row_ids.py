"""Find the column that names a table's rows, where no other input knows those names."""

from __future__ import annotations

from krux_io.tables import cells
from krux_io.tables.headings import heads_ids, heads_row_names, plain, roles_of
from krux_io.tables.numbers import holds_text
from krux_io.tables.roles import Roles

_ANNOTATION = ("note", "gene_type", "strand", "allele", "map")


def find_ids(roles: Roles, role: str, place: int | None, *, required: bool = True) -> None:
    """Find the IDs of a table's rows, which no other input knows. The format has them at `place`."""
    if role in roles:
        return
    free = roles.free()
    place = place if place in free else None
    headed = [at for at in roles.headed(role) if cells.are_distinct(roles.first_cells(at))]
    headed = [at for at in headed if not _only_numbers_rows(roles, at, free)]
    if place is not None and _surely_ids(roles, role, place, free, headed):
        roles[role] = place
    elif headed:
        roles.by_heading(role, lambda found: found in map(roles.first_cells, headed))
    elif (unheaded := _unheaded_ids(roles, role, free, place)) is not None:
        roles[role] = unheaded
    elif repeating := [at for at in roles.headed(role) if cells.present(roles.first_cells(at))]:
        roles[role] = repeating[0]
    elif required and place is not None and not _may_be_values(roles, place):
        roles[role] = place
    if role in roles and (any(at != roles[role] for at in headed) or not _is_evident(roles, role, place)):
        roles.doubt(role)


def _surely_ids(roles: Roles, role: str, place: int, free: list[int], headed: list[int]) -> bool:
    """Whether the format's own column has the IDs, though other columns may be `headed` as such."""
    name, found = roles.table.names[place], roles.first_cells(place)
    if not cells.are_distinct(found) or _only_numbers_rows(roles, place, free):
        return False
    if not name or place in headed:
        return True
    if cells.holds_numbers(found):  # Such as an array's addresses, they give way to any heading.
        return not headed and heads_ids(name)
    if not roles_of(name).keys().isdisjoint(_ANNOTATION):
        return False
    is_symbol = not roles_of(name).keys().isdisjoint(("gene_name", "group"))
    if not is_symbol and (place > 0 or heads_ids(name) or heads_row_names(name)):
        return True
    return not any(_outranks_place(roles, role, at, is_symbol) for at in headed)


def _outranks_place(roles: Roles, role: str, column: int, beside_symbols: bool) -> bool:
    """A word such as `name` or `target` may head annotation, and so may IDs that repeat further down."""
    name = roles.table.names[column]
    if role != "trait":
        return plain(name) not in ("name", "names", "locus")
    if roles_of(name)[role] > 1 and not (beside_symbols and plain(name) == "gene"):
        return False
    return cells.are_distinct(
        [each for rows in roles.table.labels([column]) for each in rows.strings(column)]
    )


def _unheaded_ids(roles: Roles, role: str, free: list[int], place: int | None) -> int | None:
    """Different names under an unknown heading, or numbers such as Entrez IDs in the IDs' place."""
    texts = [at for at in free if _could_be_ids(roles, at) and not cells.holds_numbers(roles.first_cells(at))]
    if place is not None:
        name, found = roles.table.names[place], roles.first_cells(place)
        is_open = name and roles_of(name).keys() <= {"gene_name"} and cells.are_distinct(found)
        if is_open and not cells.holds_numbers(found):
            return place
        if is_open and not _may_be_values(roles, place) and texts[:1] in ([], [place + 1]):
            return place
        if not name and place + 1 in texts:
            return place + 1
    if len(texts) > 1:
        raise roles.ambiguity(role, texts)
    return next(iter(texts), None)


def _is_evident(roles: Roles, role: str, place: int | None) -> bool:
    name, found = roles.table.names[roles[role]], roles.first_cells(roles[role])
    if place not in (None, roles[role]) and roles.table.names[place or 0] and (place or 0) in roles.free():
        return False
    return not name or heads_ids(name) or (roles[role] == place and not cells.holds_numbers(found))


def _may_be_values(roles: Roles, column: int) -> bool:
    """Fractions and numbers that repeat are no IDs, whatever the sample is called."""
    found = roles.first_cells(column)
    is_measure = not cells.are_distinct(found) or not all(map(float.is_integer, cells.numbers_in(found)))
    return roles.is_like_a_sample(column) or (
        bool(cells.numbers_in(found)) and cells.holds_numbers(found) and is_measure
    )


def _only_numbers_rows(roles: Roles, column: int, free: list[int]) -> bool:
    """Whether a column numbers the rows of a table that has real IDs as well."""
    names, found = roles.table.names, roles.first_cells(column)
    if not (cells.holds_row_numbers(found) or (not names[column] and all(map(str.isdigit, found)))):
        return False
    if heads_ids(names[column]) and plain(names[column]) != "id":
        return False
    others = (at for at in free if at != column and (heads_ids(names[at]) or not names[column]))
    return any(_could_be_ids(roles, at) for at in others) or (not names[column] and "chrom" in roles)


def _could_be_ids(roles: Roles, column: int) -> bool:
    name, found = roles.table.names[column], roles.first_cells(column)
    if heads_ids(name):
        return cells.are_distinct(found) and not cells.holds_row_numbers(found)
    is_open = roles_of(name).keys() <= {"gene_name"}
    return is_open and cells.are_distinct(found) and holds_text(found) and not roles.is_like_a_sample(column)
