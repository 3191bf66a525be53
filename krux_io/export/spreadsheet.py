"""krux's own columns as CSV for Excel and its kind, in which no ID is a formula."""

from __future__ import annotations

import codecs
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from krux_io.errors import notice
from krux_io.export.source import Source
from krux_io.export.text import Dialect, quoted, write_table
from krux_io.output import Output

_SHEET_ROWS = 1_048_575  # Under the header.

# Where lists are separated by semicolons, a spreadsheet starts a cell after each, quotes or no.
_FORMULA = r"(^|[;\t\r\n])([\s\"]*[=+\-@])"


def write(source: Source, output: Output) -> None:
    with output.open() as append:
        append(codecs.BOM_UTF8)  # Without it Excel garbles accents.
        # A spreadsheet would read the list 100,200,300 as one number.
        write_table(append, _counted(source), Dialect(",", list_separator="|", escape=_inert))


def _inert(texts: pa.Array) -> pa.Array:
    return quoted(pc.replace_substring_regex(texts, _FORMULA, r"\1'\2"), '[",;\t\r\n]')


def _counted(source: Source) -> Iterator[pa.Table]:
    rows = 0
    for table in source.read(source.columns):
        rows += len(table)
        yield table
    if rows > _SHEET_ROWS:
        notice(f"A spreadsheet will show only {_SHEET_ROWS:,} of these {rows:,} rows. Use --fdr or --best.")
