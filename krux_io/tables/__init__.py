"""The one place where text tables are decoded and split, and where their columns get their roles.

`decoding` turns a file into blocks of UTF-8 lines, `splitting` puts single tabs between their cells, `layout`
finds the delimiter and the header, and `table` hands the rows to Arrow.

    table = open_plain_table("cohort.bim")
    for rows in table.batches():
        chrom, variant_id = rows.texts(0, 1)
        pos = rows.integers(3, "position")

`roles` weighs the evidence of what each column holds, with the spellings in `headings`. On it build
`row_ids`, `coordinates` and `orientation`, and on those `matrix` and `position_tables`.
"""

from krux_io.tables.decoding import MAX_LINE_BYTES, read_head
from krux_io.tables.layout import (
    MAX_SAMPLES,
    MAX_TRAITS,
    head_lines,
    open_plain_table,
    open_table,
    peek_table,
    split_every_way,
)
from krux_io.tables.numbers import MISSING, holds_text, is_number
from krux_io.tables.table import Rows, Table, shown

__all__ = [
    "MAX_LINE_BYTES",
    "MAX_SAMPLES",
    "MAX_TRAITS",
    "MISSING",
    "Rows",
    "Table",
    "head_lines",
    "holds_text",
    "is_number",
    "open_plain_table",
    "open_table",
    "peek_table",
    "read_head",
    "shown",
    "split_every_way",
]
