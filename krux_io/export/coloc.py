"""A trait's window, with the names that a dataset has in the R package coloc."""

from __future__ import annotations

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from krux_io.chromosomes import chromosome_key
from krux_io.errors import InputError
from krux_io.export.by_trait import EFFECT_COLUMNS, by_trait, trait_paths
from krux_io.export.dropped_rows import DroppedRows, unplaced, without_effect
from krux_io.export.genome import genome_order, numbered
from krux_io.export.source import Source
from krux_io.export.text import write_table
from krux_io.output import Output
from krux_io.validation import some


def write(source: Source, output: Output) -> None:
    paths, dropped = trait_paths(source, output, ".coloc.tsv"), DroppedRows("coloc")
    for trait, pieces in by_trait(source, _usable(source, dropped), output.scratch):
        window = dropped.distinct(_one_region(pieces))
        with output.open(paths[trait]) as append:
            write_table(append, [_layout(window)])
    dropped.report()


def _usable(source: Source, dropped: DroppedRows) -> Iterator[pa.Table]:
    order = genome_order(source.chroms)
    for table in source.read(EFFECT_COLUMNS):
        table = dropped.keep(table, {**unplaced(table), **without_effect(table)})
        yield table.append_column("number", numbered(table["chrom"], order))


def _one_region(pieces: Iterator[pa.Table]) -> pa.Table:
    window = pa.concat_tables(pieces)
    chroms = pc.unique(window["chrom"]).to_pylist()
    if len(set(map(chromosome_key, chroms))) > 1:
        raise InputError(
            f"coloc takes one region, but {some([window['phenotype_id'][0].as_py()])} has pairs on the "
            f"chromosomes {some(chroms)}. Choose one with --region."
        )
    return window


def _layout(window: pa.Table) -> pa.Table:
    columns = {
        "snp": window["variant_id"],
        "position": window["pos"],
        "beta": window["slope"],
        "varbeta": pc.multiply(window["slope_se"], window["slope_se"]),
        "MAF": pc.min_element_wise(window["af"], pc.subtract(1, window["af"])),
        "N": window["n"],
    }
    return pa.table(columns)
