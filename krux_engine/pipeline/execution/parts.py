"""Cut a run into parts, write one, and find those that an earlier run finished."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from krux_engine.kernel import REFERENCE
from krux_engine.pipeline.execution.differences import all_differences
from krux_engine.pipeline.execution.shards import cut
from krux_engine.pipeline.inputs.watch import InputWatch
from krux_engine.pipeline.notices import recorded_notices
from krux_engine.pipeline.scans.base import Scan
from krux_io.errors import LOG, ResultError
from krux_io.results.reader import ResultFile, ResultInUseError
from krux_io.results.schema import Header
from krux_io.results.workspace import Workspace, synced, unfinished_file
from krux_io.results.writer import ResultWriter

_PART_SECONDS = 20.0

# Only a run's first part rests on these guesses. Later ones are sized by the speed that was seen.
_SECONDS_A_SAMPLE_TEST = 5e-12
_KERNEL_SLOWNESS = {REFERENCE: 30}


@dataclass(frozen=True)
class Part:
    units: range
    path: Path


class Plan:
    """Hands out the units that are not yet done, a part at a time. Where the cuts fall changes no result."""

    def __init__(self, scan: Scan, units: range, finished: Sequence[Part]) -> None:
        starts = [units.start, *(part.units.stop for part in finished)]
        stops = [*(part.units.start for part in finished), units.stop]
        self.gaps = [range(start, stop) for start, stop in zip(starts, stops, strict=True) if start < stop]
        self._work, self._whole = scan.work, float(scan.work[units.start : units.stop].sum())
        context = scan.context
        slowness = context.options.test_spec.slowness * _KERNEL_SLOWNESS.get(context.kernel_name, 1)
        self._speed = 1 / (_SECONDS_A_SAMPLE_TEST * max(len(context.dataset.sample_ids), 100) * slowness)

    def is_short(self, threads: int) -> bool:
        """Whether all that is left makes one part."""
        return len(self.gaps) == 1 and self._size(threads, 1) == len(self.gaps[0])

    def next_part(self, threads: int, workers: int = 1) -> range:
        """Units for some tens of seconds on `threads`, or fewer if that would leave other `workers` idle."""
        size, gap = self._size(threads, workers), self.gaps.pop(0)
        if size < len(gap):
            self.gaps.insert(0, gap[size:])
        return gap[:size]

    def take_back(self, units: range) -> None:
        self.gaps = sorted([*self.gaps, units], key=lambda gap: gap.start)

    def learn(self, units: range, thread_seconds: float) -> None:
        """Take note of how long a part took. One quick part is not trusted far."""
        if work := float(self._work_of(units).sum()):
            self._speed = min(work / max(thread_seconds, 1e-3), 4 * self._speed)

    def _size(self, threads: int, workers: int) -> int:
        most = self._speed * threads * _PART_SECONDS
        if workers > 1:
            most = min(most, self._whole / (4 * workers))
        if forced := os.environ.get("KRUX_PARTS"):  # So that tests have many parts in a short run.
            most = self._whole / int(forced)
        work = self._work_of(self.gaps[0])
        count = round(work.sum() / most) if most else 1
        return max(1, cut(work, 1 / count)) if count > 1 else len(work)

    def _work_of(self, units: range) -> NDArray[np.float64]:
        return self._work[units.start : units.stop]


def scan_into(writer: ResultWriter, scan: Scan, units: range, advance: Callable[[float], None]) -> list[str]:
    """Append what the units find, and return the notices given meanwhile. Every way of running comes here."""
    with recorded_notices() as notices:
        for batch in scan.run(units.start, units.stop):
            writer.append(batch)
            advance(batch.done)
    return notices


def write_part(
    scan: Scan,
    header: Header,
    watch: InputWatch,
    units: range,
    folder: Path,
    advance: Callable[[float], None],
) -> Path:
    """Scan the units into a file in the work folder. Only the folder's owner may then `keep` it."""
    path = unfinished_file(folder)
    with ResultWriter(path, header) as writer:
        notices = scan_into(writer, scan, units, advance)
        kernel, part = scan.context.kernel_name, [units.start, units.stop]
        writer.finish(kernel=kernel, inputs=watch.records(), notices=notices, part=part)
    return synced(path)


def keep(space: Workspace, file: Path, units: range) -> Part:
    return Part(units, space.keep(file, f"{units.start:07}-{units.stop:07}"))


def why_another_run(earlier: Header, header: Header, watch: InputWatch) -> list[str]:
    """Why this run can't take over an earlier one's work. If it can, the watch takes over what that read."""
    return all_differences(earlier, header) or [
        f"{path} has been modified" for path in watch.adopt(earlier.run.inputs)
    ]


def finished_parts(space: Workspace, header: Header, watch: InputWatch) -> list[Part]:
    """The sound parts in the work folder, in order. Parts of another run are refused."""
    parts: list[Part] = []
    for path in space.parts():
        try:
            with ResultFile(path, expects="part") as file:
                file.verify()
                earlier = file.header()
        except ResultInUseError:
            raise
        except ResultError:
            LOG.warning(f"{path} is damaged, so that part is done again.")
            path.unlink()
            continue
        if found := why_another_run(earlier, header, watch):
            raise ResultError(
                f"Cannot resume {space.out}, as the interrupted run and this one differ: {'; '.join(found)}. "
                "Repeat its command, or start afresh with --force in place of --resume."
            )
        units = range(*earlier.run.part or [0])
        if not parts or parts[-1].units.stop <= units.start:
            parts.append(Part(units, path))
    return parts
