"""Expression in any text table that is no BED or GCT, such as the matrices of kruX and Matrix eQTL."""

from __future__ import annotations

from pathlib import Path

from krux_io.errors import InputError
from krux_io.expression.geo import SeriesMatrix, is_series_matrix, open_series_matrix
from krux_io.expression.reader import ExpressionOptions
from krux_io.expression.table import TableReader
from krux_io.model import Expression
from krux_io.tables import Table, open_table, read_head


class MatrixReader(TableReader):
    @classmethod
    def recognise(cls, path: Path, head: bytes) -> int:
        # As the last resort it also gets what is no table at all, and then says what it found.
        return 1

    @classmethod
    def open(cls, path: Path) -> Table:
        head = read_head(path, 1 << 10)
        if head.startswith((b"##fileformat=VCF", b"BCF\x02")):
            raise InputError(
                f"{path} is a VCF or BCF file of genotypes, not expression. Give it to --genotypes."
            )
        return open_series_matrix(path) if is_series_matrix(head) else open_table(path)

    @classmethod
    def read_table(cls, table: Table, options: ExpressionOptions) -> Expression:
        if isinstance(table, SeriesMatrix):
            table = table.with_study_names(options.sample_hint)
        return super().read_table(table, options)
