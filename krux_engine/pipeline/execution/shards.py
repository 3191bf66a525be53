"""The shard of a scan that `--shard` or `--first-marker` chooses, and whether shards make a whole."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from krux_engine.pipeline.scans.base import Scan
from krux_io.errors import InputError, ResultError
from krux_io.results.metadata import Shard


def shard_of(scan: Scan) -> tuple[range, Shard | None]:
    """The units that this run is to scan, and its shard. A shard that is everything is None."""
    options, units, shard = scan.context.options, range(len(scan.work)), None
    if isinstance(options.shard, tuple):
        index, count = options.shard
        units = range(*(cut(scan.work, each / count) for each in (index - 1, index)))
        shard = Shard("shard", index, index, count, [units.start, units.stop])
    elif (rows := options.marker_rows) is not None:
        if rows.start >= (total := scan.context.chunks.markers_in_files):
            raise InputError(f"--first-marker is {rows.start + 1:,}, but there are only {total:,} markers.")
        shard = Shard("markers", rows.start + 1, min(rows.stop, total), total)
    return units, shard if shard and (shard.first, shard.last) != (1, shard.total) else None


def cut(work: NDArray[np.float64], fraction: float) -> int:
    """The number of leading units whose work comes nearest to that fraction of all."""
    if not 0 < fraction < 1:
        return len(work) if fraction >= 1 else 0
    return int(np.searchsorted(np.cumsum(work) - work / 2, fraction * np.cumsum(work)[-1:].sum()))


def missing_from(shards: Sequence[tuple[Shard, Path]]) -> str:
    """What some sorted shards of one scan lack, in words. Shards that cannot go together are refused."""
    for (one, one_path), (other, other_path) in pairwise(shards):
        both = f"{one_path} ({one}) and {other_path} ({other})"
        if (one.kind, one.total) != (other.kind, other.total):
            raise ResultError(f"{both} come from different ways to split the scan. Give those of one split.")
        if other.first <= one.last:
            fault = "are the same shard, repeated" if one == other else "overlap"
            raise ResultError(f"{both} {fault}, so their tests would count twice. Give each shard once.")
        if one.units and other.first == one.last + 1 and one.units[1] != other.units[0]:
            raise ResultError(f"{both} don't meet. Run both with the same genotype index and krux install.")
    kind, total = shards[0][0].kind, shards[0][0].total
    ends = zip([0, *(s.last for s, _ in shards)], [*(s.first for s, _ in shards), total + 1], strict=True)
    gaps = [range(last + 1, first) for last, first in ends if last + 1 < first]
    if not gaps:
        return ""
    if kind == "markers":
        return f"markers {', '.join(f'{gap[0]} to {gap[-1]}' for gap in gaps)} of {total}"
    # In the form that sbatch --array takes.
    runs = (",".join(map(str, gap)) if len(gap) <= 20 else f"{gap[0]}-{gap[-1]}" for gap in gaps)
    return f"shard{'s' if sum(map(len, gaps)) > 1 else ''} {','.join(runs)} of {total}"
