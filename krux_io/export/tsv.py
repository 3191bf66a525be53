"""krux's own columns as tab-separated text, for programs."""

from __future__ import annotations

from krux_io.export.source import Source
from krux_io.export.text import write_table
from krux_io.output import Output


def write(source: Source, output: Output) -> None:
    if source.index:
        from krux_io.export.tabix import write_indexed

        write_indexed(source, output)
        return
    tables = source.read(source.columns)
    with output.open() as append:
        write_table(append, tables)
