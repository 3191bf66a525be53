"""Before a run, say if its output will be huge, and stop if the disk can't hold it."""

from __future__ import annotations

from collections.abc import Sequence

from krux_engine.pipeline.scans.base import Scan
from krux_engine.pipeline.scans.estimate import estimate_scan
from krux_io.errors import LOG, ResultError
from krux_io.results.workspace import Workspace

HUGE_BYTES = 1e9
_SAMPLED_CALLS = 1 << 24


def require_disk_space(space: Workspace, scan: Scan, units: range, parts_to_write: Sequence[range]) -> None:
    """Parts stay on the disk until the result that joins them is whole."""
    result = scan.expected_bytes(units.start, units.stop)
    needed = result + sum(scan.expected_bytes(each.start, each.stop) for each in parts_to_write)
    free = space.free_bytes()
    if result < HUGE_BYTES and needed < free:
        return
    # So far every marker has counted, and filters may well drop most.
    found = estimate_scan(scan.context, _SAMPLED_CALLS)
    result, needed = found.corrected(result), found.corrected(needed)
    size = f"{space.out} will take about {in_units(result)}"
    size += f", and with its parts {in_units(needed)} until the run ends" if needed > result else ""
    if needed > free:
        raise ResultError(
            f"{size}, but its disk has only {in_units(free)} of free space. "
            "Lower --p-threshold or --permutations, or choose an --out on another disk."
        )
    if result >= HUGE_BYTES:
        LOG.warning(f"{size}. A lower --p-threshold would make it smaller.")


def in_units(size: float) -> str:
    """
    >>> in_units(1_260_000_000), in_units(999_999)
    ('1.3 GB', '1.0 MB')
    """
    for unit in "kB", "MB", "GB", "TB":
        size /= 1000
        if size < 999.95 or unit == "TB":
            break
    return f"{size:,.1f} {unit}"
