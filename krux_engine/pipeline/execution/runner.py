"""Run a scan into a result file: at one go if it is short, and otherwise in parts that outlive the run."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from krux_engine.pipeline.execution.differences import all_differences
from krux_engine.pipeline.execution.disk_space import require_disk_space
from krux_engine.pipeline.execution.merge import finish, merge
from krux_engine.pipeline.execution.parts import Part, Plan, finished_parts, keep, scan_into, write_part
from krux_engine.pipeline.execution.progress import Progress
from krux_engine.pipeline.execution.shards import shard_of
from krux_engine.pipeline.notices import recorded_notices
from krux_engine.pipeline.options import ScanOptions
from krux_engine.pipeline.results.result import Destination, Result
from krux_engine.pipeline.scans.base import Scan
from krux_io.errors import LOG, InputError, ResultError
from krux_io.results.reader import ResultFile
from krux_io.results.schema import Header
from krux_io.results.workspace import Workspace, unfinished_file
from krux_io.results.writer import ResultWriter


@dataclass(frozen=True)
class ClaimedOutput:
    """The right to write a result, with any `earlier` one there, and the `notices` given since the claim."""

    destination: Destination
    space: Workspace
    earlier: Header | None
    client: Any
    notices: list[str]


@contextmanager
def claim_output(options: ScanOptions) -> Iterator[ClaimedOutput]:
    """Check and lock `out`, and reach the cluster if there is one, before time is spent on the inputs."""
    with Destination(options.out) as destination, Workspace(destination.path, force=options.force) as space:
        earlier = _earlier_result(space, options)
        # The scan has threads of its own, which those of BLAS would only fight.
        with _client(options) as client, threadpool_limits(1), recorded_notices() as notices:
            yield ClaimedOutput(destination, space, earlier, client, notices)


def run(scan: Scan, output: ClaimedOutput) -> Result:
    """Run the scan, or its shard. The result appears only when it is whole."""
    header, space = scan.header(), output.space
    space.protect(Path(each.path + end) for each in header.run.inputs for end in ("", ".tbi", ".csi", ".bgi"))
    units, shard = shard_of(scan)
    header = replace(header, run=replace(header.run, shard=shard))
    if output.earlier is None:
        _Run(scan, header, units, list(output.notices), space, output.client).run()
    else:
        _accept(output.earlier, header, space)
    return output.destination.result()


def _earlier_result(space: Workspace, options: ScanOptions) -> Header | None:
    """A result at `out` that `--resume` may find to be the one asked for. Refuse to lose any other work."""
    if options.resume and not options.force and space.out.exists():
        with suppress(ResultError), ResultFile(space.out) as file:
            return file.header()
    space.require_vacant()
    if not options.resume:
        space.require_no_parts()
    return None


def _accept(earlier: Header, header: Header, space: Workspace) -> None:
    if found := all_differences(earlier, header):
        raise ResultError(
            f"{space.out} already exists, and its run and this one differ: {'; '.join(found)}. "
            "Choose another --out, or replace it with --force."
        )
    with suppress(ResultError):  # Parts of another run stay.
        finished_parts(space, header)
        space.discard_parts()
    LOG.warning(f"{space.out} is already complete, so there is nothing to resume.")


def _client(options: ScanOptions) -> AbstractContextManager[Any]:
    if options.scheduler is None:
        return nullcontext()
    from krux_engine.pipeline.execution.dask.client import connected

    return connected(options.scheduler)


@dataclass(frozen=True)
class _Run:
    scan: Scan
    header: Header
    units: range
    notices: list[str]
    space: Workspace
    client: Any

    def run(self) -> None:
        finished = self._inherit()
        try:
            self._complete(finished)
        except InputError:
            if not finished:  # Mending the input would make this run's parts useless.
                self.space.discard_parts()
            raise

    def _inherit(self) -> list[Part]:
        if not self.scan.context.options.resume:
            self.space.discard_parts()
            return []
        if finished := finished_parts(self.space, self.header):
            done = self._amount(*(part.units for part in finished)) / (self._amount(self.units) or 1)
            LOG.warning(f"Resuming {self.space.out}: {done:.0%} is already done.")
        return finished

    def _complete(self, finished: list[Part]) -> None:
        scan, context = self.scan, self.scan.context
        plan = Plan(scan, self.units, finished)
        at_one_go = not self.units or (not (finished or self.client) and plan.is_short(context.threads))
        require_disk_space(self.space, scan, self.units, [] if at_one_go else plan.gaps)
        amounts = self._amount(self.units), self._amount(*(part.units for part in finished))
        file = unfinished_file(self.space.folder)
        with Progress(*amounts, scan.progress_unit, shown=context.options.progress) as progress:
            if at_one_go:
                with ResultWriter(file, self.header) as writer:
                    notices = scan_into(writer, scan, self.units, progress.advance)
                    finish(writer, scan.finalise, self.notices + notices)
            else:
                parts = sorted([*finished, *self._new_parts(plan, progress)], key=lambda p: p.units.start)
                with ResultWriter(file, self.header) as writer:
                    merge(writer, [part.path for part in parts], "part", scan.finalise, self.notices)
        # A batch job is not repeated once it has ended well, so its result must be on the disk.
        self.space.place(file, hurry=not (context.options.resume or self.header.run.shard))

    def _new_parts(self, plan: Plan, progress: Progress) -> Iterator[Part]:
        if self.client is not None:
            from krux_engine.pipeline.execution.dask.client import parts_from_workers

            for part in parts_from_workers(self.client, self.scan, self.header, plan, self.space):
                progress.advance(self._amount(part.units))
                yield part
        threads = self.scan.context.threads
        while plan.gaps:
            units, started = plan.next_part(threads), time.monotonic()
            file = write_part(self.scan, self.header, units, self.space.folder, progress.advance)
            plan.learn(units, (time.monotonic() - started) * threads)
            yield keep(self.space, file, units)

    def _amount(self, *ranges: range) -> float:
        return float(sum(self.scan.progress[each.start : each.stop].sum() for each in ranges))
