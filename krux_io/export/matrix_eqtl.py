"""The columns of Matrix eQTL's output file, which is sorted by p-value."""

from __future__ import annotations

import pyarrow as pa
import pyarrow.compute as pc

from krux_io.errors import InputError, notice
from krux_io.export.sorting import in_order
from krux_io.export.source import OWN_PVALUE, Source
from krux_io.export.text import write_table
from krux_io.output import Output

_COLUMNS = (
    *("variant_id", "phenotype_id", "slope", "slope_se", "pval_slope"),
    *("statistic", "pval_nominal", "qval"),
)


def write(source: Source, output: Output) -> None:
    if source.are_genes:
        remedy = "Add --significant, or use" if "qval" in source.columns else "Use"
        raise InputError(f"Matrix eQTL has no gene-level output. {remedy} --format tensorqtl.")
    read = source.read([name for name in _COLUMNS if name in source.columns])
    with output.open() as append:
        tables = in_order((_layout(table, source) for table in read), ["_p", "_size"], output.scratch)
        write_table(append, (table.drop_columns(["_p", "_size"]) for table in tables))
    if not source.test.is_anova and not source.tests_the_slope:
        notice(
            "p-value is that of beta, fitted to the samples that have a value. "
            f"That of {source.own_test}, to which FDR refers, is in {OWN_PVALUE}."
        )


def _layout(table: pa.Table, source: Source) -> pa.Table:
    """With the keys to sort by: the statistic's size orders the p-values that underflow."""
    fdr = table["qval"] if "qval" in table.column_names else pa.nulls(len(table), pa.float64())
    if source.test.is_anova:  # Matrix eQTL gives no effect for this model.
        statistic = table["statistic"]
        numbers = {"F-test": statistic, "p-value": table["pval_nominal"], "FDR": fdr}
    else:
        statistic = pc.divide(table["slope"], table["slope_se"])
        numbers = {"beta": table["slope"], "t-stat": statistic, "p-value": table["pval_slope"], "FDR": fdr}
        numbers[OWN_PVALUE] = table["pval_nominal"]
    keys = {"_p": numbers["p-value"].fill_null(2), "_size": pc.negate(pc.abs(statistic)).fill_null(0)}
    return pa.table({"SNP": table["variant_id"], "gene": table["phenotype_id"]} | numbers | keys)
