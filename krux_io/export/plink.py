"""An association report for `plink --clump`. It has no effect size, so P is that of the scan's own test."""

from __future__ import annotations

import sys
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from krux_io.errors import notice
from krux_io.export.dropped_rows import BLANKS, DroppedRows
from krux_io.export.source import Source
from krux_io.export.text import Dialect, p_texts, write_table
from krux_io.output import Output

_COLUMNS = (
    *("phenotype_id", "variant_id", "chrom", "pos", "effect_allele", "other_allele"),
    *("pval_nominal", "neg_log10_p"),
)


def write(source: Source, output: Output) -> None:
    with output.open() as append:
        # PLINK writes 0 for an unknown chromosome, position or allele, and knows no quotes.
        write_table(append, _tables(source), Dialect(missing="0", escape=lambda texts: texts))


def _tables(source: Source) -> Iterator[pa.Table]:
    dropped, traits, underflows = DroppedRows("PLINK"), set(), 0
    for table in source.read(_COLUMNS):
        flaws = {"have no variant ID": table["variant_id"].is_null()}
        table = dropped.keep(table, flaws | {"have no p-value": table["pval_nominal"].is_null()})
        traits.update(pc.unique(table["phenotype_id"]).to_pylist())
        underflows += int((table["pval_nominal"].to_numpy() < sys.float_info.min).sum())
        columns = {
            "CHR": dropped.unbroken(table["chrom"], BLANKS),
            "SNP": dropped.unbroken(table["variant_id"], BLANKS),
            "BP": table["pos"],
            "A1": dropped.unbroken(table["effect_allele"], BLANKS),
            "A2": dropped.unbroken(table["other_allele"], BLANKS),
            "P": p_texts(table, "pval_nominal", "neg_log10_p"),
        }
        yield pa.table(columns)
    dropped.report()
    if underflows > 1:
        notice(f"PLINK 1.9 can't rank the {underflows:,} p-values under 2e-308. Check its leads with --top.")
    if len(traits) > 1:
        notice(
            f"PLINK will clump the rows of these {len(traits):,} traits together. Choose one with --traits."
        )
