"""Lists of trait and variant pairs."""

from __future__ import annotations

from krux_io.errors import InputError
from krux_io.model import PathLike
from krux_io.tables import open_table
from krux_io.tables.headings import roles_of
from krux_io.tables.roles import Roles

_ROLES = ("trait", "marker")


def read_pairs(path: PathLike) -> list[tuple[str, str]]:
    """The pairs in a table whose headings tell its traits and variants, or in two columns with no header."""
    table = open_table(
        path, header=lambda row: any(role in roles_of(cell) for cell in row for role in _ROLES)
    )
    roles = Roles(table, "")
    for role in _ROLES:
        for at in roles.headed(role)[:1]:
            if roles_of(table.names[at]).keys() & set(_ROLES) == {role}:
                roles[role] = at
    roles.by_heading("gene_name")
    if "gene_name" in roles:
        roles.by_place(trait=roles.pop("gene_name"))
    if table.header is None and [at for at in roles.free() if any(roles.first_cells(at))] == [0, 1]:
        roles.by_place(trait=0, marker=1)
    if len(roles) < 2:
        raise InputError(
            f"{path} does not have the columns phenotype_id and variant_id. Name them in its header, as "
            "`krux export` does, or give just those two columns with no header."
        )
    columns = [roles[role] for role in _ROLES]
    pairs = [pair for rows in table.batches() for pair in zip(*map(rows.strings, columns), strict=True)]
    if not pairs:
        raise InputError(f"{path} has a header but no pairs. List a trait and a variant on each line.")
    return pairs
