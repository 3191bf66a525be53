"""The pair scans, as Python functions. docs/guides/python.md lists their options."""

from __future__ import annotations

import shutil
import tempfile
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any

from krux_engine.pipeline.job import Job
from krux_engine.pipeline.options import ScanOptions, scan_options
from krux_engine.pipeline.pair_scan import PairScan
from krux_engine.pipeline.result import Result
from krux_engine.pipeline.runner import run_job
from krux_engine.pipeline.setting import prepare
from krux_engine.pipeline.study import ExpressionInput, GenotypeInput
from krux_io.model import PathLike


def scan_cis(
    genotypes: GenotypeInput, expression: ExpressionInput, *, out: PathLike | None = None, **options: Any
) -> Result:
    """Test each trait against the markers in its window.

    The inputs are paths, or `krux_io.ArrayGenotypes` and `krux_io.Expression`. The options are those of
    `krux cis`, with underscores. With no `out`, the file lasts as long as the returned `Result`.
    """
    return _scan_pairs("cis", genotypes, expression, out, options)


def scan_trans(
    genotypes: GenotypeInput, expression: ExpressionInput, *, out: PathLike | None = None, **options: Any
) -> Result:
    """Test every pair further apart than `exclude_cis`, or on different chromosomes. See `scan_cis`."""
    return _scan_pairs("trans", genotypes, expression, out, options)


def scan_all(
    genotypes: GenotypeInput, expression: ExpressionInput, *, out: PathLike | None = None, **options: Any
) -> Result:
    """Test every pair, which needs no positions. See `scan_cis`."""
    return _scan_pairs("all", genotypes, expression, out, options)


def _scan_pairs(
    scan: str,
    genotypes: GenotypeInput,
    expression: ExpressionInput,
    out: PathLike | None,
    given: dict[str, Any],
) -> Result:
    options = scan_options(scan, given)
    return result_of(lambda: PairScan(prepare(scan, genotypes, expression, options)), out, options)


def job_kind(scan: str) -> Any:
    """The class of a scan's job. It is built from a setting, and its `conclude` is static."""
    if scan != "egenes":
        return PairScan
    from krux_engine.pipeline.egenes.job import GeneScan

    return GeneScan


def result_of(make_job: Callable[[], Job], out: PathLike | None, options: ScanOptions) -> Result:
    """Run a job into `out`, or into a temporary file."""
    return kept_at(out, lambda path: run_job(make_job, path, options))


def kept_at(out: PathLike | None, write: Callable[[Path], None]) -> Result:
    """Have a result written to `out`, or to a file that lasts as long as the `Result`."""
    if out is not None:
        write(Path(out))
        return Result(out)
    folder = Path(tempfile.mkdtemp(prefix="krux-"))
    try:
        result = kept_at(folder / "result.h5", write)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    weakref.finalize(result, shutil.rmtree, folder, ignore_errors=True)
    return result
