"""The TSV sorted by position, bgzipped and indexed."""

from __future__ import annotations

from collections.abc import Iterator

import pyarrow as pa

from krux_io.errors import InputError, notice
from krux_io.export.dropped_rows import DroppedRows, unplaced
from krux_io.export.genome import genome_order, numbered
from krux_io.export.sorting import in_order
from krux_io.export.source import Source
from krux_io.export.text import write_table
from krux_io.output import BGZIP_SUFFIXES, Output

_TBI_POSITIONS = 1 << 29


def write_indexed(source: Source, output: Output) -> None:
    import pysam

    if output.is_stream or output.file().suffix.lower() not in BGZIP_SUFFIXES:
        raise InputError("--index needs a bgzipped file. Give --out a name that ends in .gz.")
    if not {"chrom", "pos"} <= set(source.columns):
        raise InputError("--index needs the columns chrom and pos. Add them to --columns.")
    path = output.file()
    long = any(last >= _TBI_POSITIONS for _, last in source.run.tally.spans.values())
    index = output.claim(path.with_name(path.name + (".csi" if long else ".tbi")))
    dropped = DroppedRows("tabix", "Leave out --index")
    tables = in_order(_placed(source, dropped), ["_chrom", "pos"], output.scratch)
    with output.open() as append:
        write_table(append, (table.select(source.columns) for table in tables))
    dropped.report()
    if long:
        notice("Positions pass 536 Mb, the limit of a .tbi index, so the index is a .csi.")
    position = source.columns.index("pos")
    pysam.tabix_index(
        str(output.claim(path)),
        seq_col=source.columns.index("chrom"),
        start_col=position,
        end_col=position,
        line_skip=1,
        meta_char="\t",  # With the usual #, tabix would skip the rows of an ID that starts with one.
        index=str(index),
        csi=long,
    )


def _placed(source: Source, dropped: DroppedRows) -> Iterator[pa.Table]:
    order = genome_order(source.chroms)
    for table in source.read([*source.columns, "variant_id"]):
        table = dropped.keep(table, unplaced(table))
        table = table.append_column("_chrom", numbered(table["chrom"], order))
        # tabix knows no quotes, so a tab or a line break in a cell would shift those after it.
        for at, field in enumerate(table.schema):
            if field.type == pa.string() and field.name in source.columns:
                table = table.set_column(at, field, dropped.unbroken(table[at], "\t\r\n"))
        yield table
