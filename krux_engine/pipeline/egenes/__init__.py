"""The gene-level scan. docs/guides/egenes.md describes it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from krux_engine.pipeline.result import Result
    from krux_engine.pipeline.study import ExpressionInput, GenotypeInput
    from krux_io.model import PathLike


def scan_egenes(
    genotypes: GenotypeInput, expression: ExpressionInput, *, out: PathLike | None = None, **options: Any
) -> Result:
    """Give each trait's window one p-value, by permutation, and a q-value across the traits.

    The inputs and options are as for `scan_cis`, with `fdr`, `qvalue_lambda`, `conditional` and `groups`.
    The last is a two-column file, a mapping from trait to group, or True for the expression's own groups.
    """
    # Reading a result imports this package too, and needs none of these.
    from krux_engine.pipeline.egenes.job import GeneScan
    from krux_engine.pipeline.options import scan_options
    from krux_engine.pipeline.scans import result_of
    from krux_engine.pipeline.setting import prepare

    checked = scan_options("egenes", options)
    return result_of(lambda: GeneScan(prepare("egenes", genotypes, expression, checked)), out, checked)
