"""Matrices with labels on both sides, in either orientation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from krux_io.errors import InputError, notice
from krux_io.tables import cells
from krux_io.tables.coordinates import as_in_bed, coordinates_by_heading, has_coordinates, is_in_bed_order
from krux_io.tables.headers import begins_with_a_sample, check_header_length, check_sample_headings, no_header
from krux_io.tables.headings import plain
from krux_io.tables.layout import MAX_TRAITS
from krux_io.tables.numbers import holds_text, is_number
from krux_io.tables.orientation import SampleRows, find_sample_rows
from krux_io.tables.roles import Roles
from krux_io.tables.row_ids import find_ids
from krux_io.tables.table import Rows, Table, join_rows

_PLINK_COLUMNS = 8

HoldsValues = Callable[[list[str]], bool]
"""Whether the first cells of a column could be the matrix's values."""


@dataclass(frozen=True)
class Matrix:
    """A table of samples and features, which are traits, markers or covariates."""

    roles: Roles

    columns: list[int]
    """Those that hold values."""

    sample_ids: list[str]

    transposed: bool
    """The file has a row for each sample, so it cannot be streamed by feature."""

    @property
    def table(self) -> Table:
        return self.roles.table

    @property
    def headings(self) -> list[str]:
        return [self.table.names[at] for at in self.columns]

    def read(self) -> tuple[Rows, NDArray[np.float64]]:
        """The columns that have a role, and the values as features × samples with NaN for missing."""
        labels, values = read_values(self.table, list(self.roles.values()), self.columns)
        return labels, np.ascontiguousarray(values.T) if self.transposed else values


def sample_rows_of(roles: Roles, known: Sequence[str], feature: str) -> SampleRows | None:
    """Check that a matrix has a header, and find its samples if they are in its rows."""
    table = roles.table
    if table.width < 2:
        raise InputError(
            f"{table.path} has only one column, but a matrix needs IDs and numbers. "
            "Part the cells with tabs, commas, semicolons or spaces."
        )
    check_header_length(table)
    if not table.first_rows:
        raise InputError(f"{table.path} has a header but no rows. Check the step that made it.")
    if begins_with_a_sample(table, known):
        raise no_header(table, "sample", feature)
    found = find_sample_rows(roles, known)
    if found is None or found.repeats or is_number(table.names[found.column]):
        check_sample_headings(roles, known, feature)
    return found


def by_sample(roles: Roles, found: SampleRows, holds_values: HoldsValues = cells.holds_numbers) -> Matrix:
    """A matrix with a row for each sample. Its headings are features, so only PLINK's have a meaning."""
    table = roles.table
    roles.by_place(sample=found.column)
    roles.samples.clear()
    roles.announce()
    pedigree = pedigree_columns(roles)
    labels = {at for at in roles.free() if not table.names[at]} | pedigree
    notes = {
        at
        for at in set(table.non_numeric).intersection(roles.free())
        if not holds_values(roles.first_cells(at)) and holds_text(roles.first_cells(at))
    }
    roles.leave_out(sorted((notes | labels) - pedigree))
    ids = (
        [each for rows in table.labels([found.column]) for each in rows.strings(found.column)]
        if found.repeats
        else found.ids
    )
    return _checked(Matrix(roles, sorted(set(roles.free()) - labels - notes), ids, transposed=True))


def by_feature(roles: Roles, holds_values: HoldsValues = cells.holds_numbers) -> Matrix:
    """A matrix with a row for each feature, once `find_labels` has given the roles."""
    columns = roles.value_columns(holds_values)
    return _checked(Matrix(roles, columns, [roles.table.names[at] for at in columns], transposed=False))


def find_labels(roles: Roles, feature: str, more: Sequence[str] = (), *, is_bed: bool = False) -> None:
    """Find the IDs of the rows, which get the role `feature`. Rows that have coordinates need none.

    `more` are the other roles that headings may give.
    """
    table = roles.table
    if "chrom" in more:
        _find_coordinates(roles, is_bed)
    place = roles["end"] + 1 if is_in_bed_order(roles) else 0
    for role in {"strand", "effect_allele"}.intersection(more):
        roles.by_heading(role)
    find_ids(roles, feature, place, required=not has_coordinates(roles))
    if feature not in roles and not has_coordinates(roles):
        raise InputError(
            f"{table.path} has no IDs for its {feature}s: the first column, {table.title(0)}, seems to be a "
            "sample like the others. Add a first column with an ID for each row, or name one with "
            f"{roles.option(feature)}."
        )
    for role in more:
        if role != "chrom":
            roles.by_heading(role)
    if place and "group" in more:
        _as_in_qtltools(roles, place + 1)
    roles.announce()


def has_plink_layout(roles: Roles) -> bool:
    """Whether the samples are in a column of IIDs, by its heading or as the second of a table with none."""
    at, table = roles.get("sample"), roles.table
    return at is not None and (plain(table.names[at]) == "iid" if table.header else at == 1 < table.width - 1)


def pedigree_columns(roles: Roles) -> set[int]:
    """The family and the parents, in PLINK's layout. Without a PAT beside it, MAT may be anything."""
    columns = {plain(name): at for at, name in enumerate(roles.table.names[:_PLINK_COLUMNS])}
    names = ["fid", "sid", *(["pat", "mat"] if {"pat", "mat"} <= columns.keys() else [])]
    return {columns[name] for name in names if name in columns} if has_plink_layout(roles) else set()


def read_values(
    table: Table, labels: Sequence[int], columns: Sequence[int]
) -> tuple[Rows, NDArray[np.float64]]:
    """A whole table, as the columns of `labels` and the numbers in `columns`."""
    batches, count = [], 0
    for batch in table.parsed(labels, columns):
        batches.append(batch)
        count += len(batch[0])
        table.check_row_count(count, MAX_TRAITS)
    if not batches:
        raise InputError(f"{table.path} has a header but no rows. Check the step that made it.")
    return join_rows([rows for rows, _ in batches]), np.concatenate([values for _, values in batches])


def _find_coordinates(roles: Roles, is_bed: bool) -> None:
    """A matrix need not have any, so columns that don't give a place in base pairs are annotation."""
    coordinates_by_heading(roles)
    if is_bed:
        as_in_bed(roles)
    if "start" in roles and roles.keys().isdisjoint(("end", "pos")):
        roles["end"] = roles["start"]
    found = roles.keys() & {"chrom", "pos", "start", "end"}
    is_sound = all(cells.holds_positions(roles.first_cells(roles[role])) for role in found - {"chrom"})
    if not has_coordinates(roles) and found & roles.named:
        raise InputError(
            f"{roles.table.path} needs a chromosome, and a position or a start and an end. Name them with "
            f"{roles.option('chrom', 'pos')}."
        )
    is_usable = has_coordinates(roles) and (is_sound or is_bed or found & roles.named)
    if has_coordinates(roles) and not is_usable:
        notice(f"The positions in {roles.table.path} were not used, as most are not plain whole numbers.")
    if not is_usable:
        for role in found:
            del roles[role]


def _as_in_qtltools(roles: Roles, fifth: int) -> None:
    """QTLtools fixes a group and a strand after a BED's four columns, under any headings."""
    sixth, free = fifth + 1, set(roles.free())
    if sixth >= roles.table.width or fifth in roles.samples:
        return
    if (
        fifth in free
        and cells.holds_strands(roles.first_cells(fifth))
        and not cells.holds_numbers(roles.first_cells(fifth))
    ):
        roles.by_place(strand=fifth)
        return
    is_grouped = holds_text(roles.first_cells(fifth)) or roles.get("group") == fifth
    signs = set(roles.first_cells(sixth))
    if sixth in free and (signs & {"+", "-"} or (is_grouped and signs == {"."})):
        roles.by_place(strand=sixth)
    is_open = fifth in free or roles.get("gene_name") == fifth
    if is_open and (is_grouped or roles.get("strand") == sixth):
        roles.by_place(group=fifth)


def _checked(matrix: Matrix) -> Matrix:
    if not matrix.columns:
        table = matrix.table
        advice = (
            " A BED of positions alone goes to --trait-positions." if has_coordinates(matrix.roles) else ""
        )
        titles = ", ".join(map(table.title, range(min(table.width, 6))))
        raise InputError(f"{table.path} has no column of values. Its columns begin with {titles}.{advice}")
    return matrix
