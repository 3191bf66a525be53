"""Find the samples and the covariates in a table, in either orientation."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from krux_io.errors import InputError, notice
from krux_io.samples.ids import FEWEST_SAMPLES, count_shared, individual_ids
from krux_io.tables import (
    MAX_SAMPLES,
    MISSING,
    Rows,
    Table,
    head_lines,
    is_number,
    open_table,
    read_head,
    shown,
)
from krux_io.tables.cells import holds_numbers, holds_row_numbers, numbers_in
from krux_io.tables.headers import begins_with_a_sample, check_header_length, check_sample_headings
from krux_io.tables.headings import heads_ids
from krux_io.tables.matrix import has_plink_layout, pedigree_columns
from krux_io.tables.named_columns import Named
from krux_io.tables.orientation import find_sample_rows
from krux_io.tables.roles import Roles
from krux_io.tables.row_ids import find_ids
from krux_io.validation import some

_PLINK_ENDINGS = (".eigenvec", ".cov", ".covar", ".qcovar")
_LEAST_YEARS, _MOST_YEARS = 9, 120  # Families are numbered from 1, and ages mostly are not.
_PLINK_GAP = re.compile(r"-9([.,]0*)?|NONE")


@dataclass(frozen=True)
class Cells:
    """One covariate as text, and how to say where a cell is."""

    name: str
    cells: Sequence[str]
    where: Callable[[int], str]

    from_plink: bool = False

    def without_plink_gaps(self) -> Cells:
        gaps = set(filter(_PLINK_GAP.fullmatch, self.cells)) if self.from_plink else set()
        if not gaps:
            return self
        notice(
            f"Covariate {shown(self.name)} is in PLINK's layout, so {' and '.join(sorted(gaps))} means "
            "missing."
        )
        return replace(self, cells=["NA" if cell in gaps else cell for cell in self.cells])


def open_covariates(path: Path, known: Sequence[str]) -> Table:
    """Only a table with a row for each sample can do without a header, so its first row tells."""
    if _is_smartpca(path):
        return _open_smartpca(path)
    table = open_table(path, header=partial(_is_header, known=known))
    return open_table(path, header=False) if table.header and begins_with_a_sample(table, known) else table


def read_cells(table: Table, known: Sequence[str], named: Named | None) -> tuple[list[str], list[Cells]]:
    """The sample IDs, and the cells of each covariate."""
    rows = table.read(MAX_SAMPLES)
    if not len(rows) or table.width < 2:
        raise InputError(
            f"{table.path} holds no covariates. It needs sample IDs, and a row or column for each covariate."
        )
    cells = rows.cells()
    rows.notice_if_unterminated()
    if _is_smartpca(table.path):
        ids = individual_ids([row[0] for row in cells], known, ":")
        return ids, _columns(rows, cells, range(1, table.width - 1))
    roles = Roles(table, "covariates", named, known)
    found = find_sample_rows(roles, known)
    if found is not None and table.header is None and len(found.ids) < FEWEST_SAMPLES:
        found = None
    if found is None or found.column == 0:
        check_header_length(table)
    if found is not None:
        roles.by_place(sample=found.column)
        roles.announce()
        return [row[found.column] for row in cells], _by_column(roles, rows, cells, known)
    if not roles.samples:
        raise InputError(
            f"No samples are shared between {table.path} and the other inputs ({some(known)}). Its first row "
            f"has {some((table.header or cells[0])[1:])}, and its first column "
            f"{some([row[0] for row in cells])}. Use the same IDs in all, in a header or in a column."
        )
    check_sample_headings(roles, known, "covariate")
    return _by_row(roles, rows, cells)


def _is_header(row: list[str], known: Sequence[str]) -> bool:
    """False for a row like those of PLINK 1.9's .eigenvec: one or two IDs, and then values."""
    if not row[0] or not any(map(is_number, row[1:])) or any(map(heads_ids, row)):
        return True
    if len(row) > 6 and 4 * count_shared(row, known) > 3 * len(row):
        return True
    if any(is_number(cell) and not cell.isdigit() for cell in row[1:]) and not count_shared(row[2:], known):
        return False
    # Values may look like numbered samples, so only the IDs in front can tell.
    family_id = row[0] in ("0", row[1]) or not count_shared(row[2:], known)
    is_sample = count_shared(row[:1], known) and count_shared(row, known) < max(3, len(row) - 1)
    return not (is_sample or (family_id and count_shared(row[1:2], known)))


def _is_smartpca(path: Path) -> bool:
    return any("#eigvals:" in line[:40] for line in head_lines(read_head(path, 1 << 10))[:1])


def _open_smartpca(path: Path) -> Table:
    """Under its eigenvalues it has each sample's ID, components and population. The last is only a label."""
    table = open_table(path, header=False)
    notice(f"{path} is from smartpca, so its last column, of populations, is no covariate.")
    return replace(table, header=["sample", *(f"PC{at}" for at in range(1, table.width - 1)), "population"])


def _by_column(roles: Roles, rows: Rows, cells: list[list[str]], known: Sequence[str]) -> list[Cells]:
    names, is_plink, other_ids = roles.table.names, has_plink_layout(roles), roles.headed("sample")
    taken = pedigree_columns(roles).union(roles.values())
    others = [at for at in range(len(names)) if at not in taken]

    def is_covariate(at: int) -> bool:
        column = [row[at] for row in cells]
        if not names[at]:  # Before the IDs stands a family ID or a row number.
            is_label = at == 0 and (roles.table.header or is_plink or holds_row_numbers(column))
            return not (is_label or MISSING.issuperset(column))
        # A sample sheet has both sample and donor IDs.
        return not (at in other_ids and 2 * len(set(column)) > len(column) and count_shared(column, known))

    if is_plink and roles.table.header is None:
        _check_families(roles.table, cells, known)
    found = _columns(rows, cells, list(filter(is_covariate, others)))
    return [replace(each, from_plink=is_plink) for each in found]


def _check_families(table: Table, cells: list[list[str]], known: Sequence[str]) -> None:
    """With no header, what stands before the IDs is PLINK's family ID, unless it looks like a covariate."""
    first = [row[0] for row in cells]
    if (
        table.path.suffix in _PLINK_ENDINGS
        or len(set(first)) == 1
        or 2 * count_shared(first, known) > len(set(first))
    ):
        return
    numbers = numbers_in(first)
    is_measure = (
        holds_numbers(first)
        and numbers != sorted(numbers)
        and _LEAST_YEARS < min(numbers) < max(numbers) < _MOST_YEARS
    )
    if is_measure or not all(map(float.is_integer, numbers)) or (len(set(first)) == 2 < len(first) // 2):
        raise InputError(
            f"{table.path} has no header to tell whether its first column ({some(first)}) is a covariate or "
            "PLINK's family IDs. Add one that names the covariates, with FID and IID for the IDs."
        )
    notice(f"{table.path} has no header, so its first column was taken for PLINK's family IDs.")


def _columns(rows: Rows, cells: list[list[str]], columns: Sequence[int]) -> list[Cells]:
    table = rows.table
    names = [table.names[at] or f"{table.path.name} column {at + 1}" for at in columns]
    return [
        Cells(name, [row[at] for row in cells], partial(rows.where, column=at))
        for name, at in zip(names, columns, strict=True)
    ]


def _by_row(roles: Roles, rows: Rows, cells: list[list[str]]) -> tuple[list[str], list[Cells]]:
    table = roles.table
    find_ids(roles, "covariate", 0)
    if "covariate" not in roles:
        raise InputError(
            f"{table.path}: the first column is headed by sample {table.title(0)}, so the covariates have no "
            f"names. Add a first column that names each, or name one with {roles.option('covariate')}."
        )
    roles.announce()
    columns = roles.value_columns(lambda found: any(map(is_number, found)))

    def where(row: int, sample: int) -> str:
        return rows.where(row, columns[sample])

    label = roles["covariate"]
    texts = [
        Cells(row[label], [row[at] for at in columns], partial(where, at)) for at, row in enumerate(cells)
    ]
    return [table.names[at] for at in columns], texts
