"""Lists of samples or traits to keep."""

from __future__ import annotations

from collections.abc import Callable
from itertools import zip_longest
from pathlib import Path

from krux_io.errors import InputError, notice
from krux_io.tables import MAX_SAMPLES, split_every_way
from krux_io.tables.headings import plain


def read_id_list(path: Path, count_known: Callable[[list[str]], int]) -> list[str]:
    """The IDs in a file: one a line, all on one line, or one column of a table such as PLINK's FID and IID.

    A list has no layout to go by, so the reading that finds the most known IDs is taken.
    """
    readings = [_best_column(rows, count_known) for rows in split_every_way(path, 5 * MAX_SAMPLES) if rows]
    if not readings:
        raise InputError(f"{path} is empty. List one ID on each line.")
    ids, column = max(readings, key=lambda reading: count_known(reading[0]))
    if column is not None and count_known(ids):
        notice(f"{path} has several columns; the IDs were taken from column {column + 1}.")
    return ids


def _best_column(
    rows: list[list[str]], count_known: Callable[[list[str]], int]
) -> tuple[list[str], int | None]:
    """The IDs, and their column if there was a choice."""
    if len(rows) == 1:
        return list(dict.fromkeys(filter(None, rows[0]))), None
    columns = [list(filter(None, column)) for column in zip_longest(*(row[:8] for row in rows))]
    header = list(map(plain, rows[0][:8]))
    if "iid" in header:
        return list(dict.fromkeys(columns[header.index("iid")][1:])), None
    known = [count_known(list(dict.fromkeys(column))) for column in columns]
    # Family IDs and row numbers may look like sample IDs by chance, so the second column goes first.
    second = len(columns) > 1 and known[1] and len(set(columns[1])) >= max(1, len(set(columns[0])) - 1)
    best = 1 if second and 2 * known[1] > max(known) else known.index(max(known))
    return list(dict.fromkeys(columns[best])), best if sum(map(bool, columns)) > 1 else None
