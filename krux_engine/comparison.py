"""Compare the results of two or three tests, and write the tables and figures."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack

from krux_engine.keywords import check_fraction, keywords
from krux_engine.pipeline.commands.compare import Comparison, compare_files
from krux_engine.pipeline.results.result import Result
from krux_io.errors import InputError
from krux_io.model import PathLike
from krux_io.results.reader import ResultFile


@keywords()
def compare(
    results: Sequence[Result | PathLike],
    *,
    fdr: float = 0.1,
    p_threshold: float | None = None,
    out: PathLike | None = None,
    figure_format: str = "png",
    force: bool = False,
) -> Comparison:
    """Compare two or three tests' scans of the same data: their overlap, its classes, and their p-values.

    `p_threshold` is 0.001, or less if a scan kept less. With `out`, the tables and the figures are written
    into that folder.
    """
    paths = [results] if isinstance(results, str) or not isinstance(results, Sequence) else list(results)
    if len(paths) not in (2, 3):
        raise InputError(f"krux compare takes two or three results, not {len(paths)}.")
    fdr = check_fraction("fdr", fdr)
    if figure_format not in ("png", "svg", "pdf"):
        raise InputError(f"--figure-format must be png, svg or pdf, not {figure_format!r}.")
    with ExitStack() as stack:
        files = [stack.enter_context(ResultFile(p.path if isinstance(p, Result) else p)) for p in paths]
        comparison = compare_files(files, fdr, p_threshold)
    if out is not None:
        from krux_engine.plots.comparison import write_comparison

        write_comparison(comparison, out, figure_format, force)
    return comparison
