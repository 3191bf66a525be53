"""Lists of trait and variant pairs."""

from __future__ import annotations

from krux_io.errors import InputError
from krux_io.model import PathLike
from krux_io.tables import open_table

_COLUMNS = ("phenotype_id", "variant_id")


def read_pairs(path: PathLike) -> list[tuple[str, str]]:
    """The pairs in a table with an export's two ID columns, or in two columns with no header."""
    table = open_table(path, header=lambda row: any(name in row for name in _COLUMNS))
    if table.header is None and table.width == 2:
        columns = [0, 1]
    elif set(_COLUMNS) <= set(table.names):
        columns = [table.names.index(name) for name in _COLUMNS]
    else:
        raise InputError(
            f"{path} does not have the columns {' and '.join(_COLUMNS)}. Name them in its header, as "
            "`krux export` does, or give just those two columns with no header."
        )
    pairs = [pair for rows in table.batches() for pair in zip(*map(rows.strings, columns), strict=True)]
    if not pairs:
        raise InputError(f"{path} has a header but no pairs. List a trait and a variant on each line.")
    return pairs
