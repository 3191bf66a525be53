"""Expression from any table: with a row for each trait, for each sample, or for each pair of them."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from krux_io.errors import InputError, notice
from krux_io.expression.labels import LABELS, labelled
from krux_io.expression.long import is_long, read_long
from krux_io.expression.reader import ExpressionOptions, ExpressionReader
from krux_io.model import Expression
from krux_io.tables import Table, open_table
from krux_io.tables.matrix import by_feature, by_sample, find_labels, has_plink_layout, sample_rows_of
from krux_io.tables.roles import Roles


class TableReader(ExpressionReader):
    """A format that leaves the roles of its columns open, so that the samples of the study must tell."""

    is_bed = False
    """Whether the first columns are the coordinates, whatever their headings."""

    @classmethod
    def read(cls, path: Path, options: ExpressionOptions) -> Expression:
        return cls.read_table(cls.open(path), options)

    @classmethod
    def open(cls, path: Path) -> Table:
        return open_table(path)

    @classmethod
    def read_table(cls, table: Table, options: ExpressionOptions) -> Expression:
        """With its samples in its columns, however the table has them."""
        roles = Roles(table, "expression", options.column_roles, options.sample_hint)
        found = sample_rows_of(roles, options.sample_hint, "trait")
        if found is None:
            find_labels(roles, "trait", LABELS, is_bed=cls.is_bed)
            matrix = by_feature(roles)
            labels, values = matrix.read()
            expression = labelled(values, matrix.sample_ids, labels, roles)
            _refuse_total(expression, table)
            return expression
        if is_long(roles, found):
            return read_long(roles, found, options.sample_hint)
        matrix = by_sample(roles, found)
        notice(f"{table.path} has the samples in its rows, as their IDs show.")
        values = matrix.read()[1]
        if has_plink_layout(roles):
            _mask_minus_nine(values, table)
        return Expression(values, matrix.headings, matrix.sample_ids)


def _mask_minus_nine(values: NDArray[np.float64], table: Table) -> None:
    if count := np.count_nonzero(gaps := values == -9):
        values[gaps] = np.nan
        notice(f"{table.path} is in PLINK's layout, so {count:,} values of -9 were read as missing.")


def _refuse_total(expression: Expression, table: Table) -> None:
    last, values = expression.trait_ids[-1], expression.values
    if len(values) > 2 and last.casefold() in ("total", "sum"):
        with np.errstate(all="ignore"):
            sums_up = np.isclose(np.nansum(values[:-1], axis=0), values[-1], rtol=1e-3) | np.isnan(values[-1])
        if sums_up.all():
            raise InputError(f"{table.path}: the last row, {last!r}, is the sum of the others. Remove it.")
