"""Run a scan into a result file: at one go if it is short, and otherwise in parts that outlive the run."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from krux_engine.pipeline.execution.disk_space import require_disk_space
from krux_engine.pipeline.execution.merge import finish, merge
from krux_engine.pipeline.execution.parts import (
    Part,
    Plan,
    finished_parts,
    keep,
    scan_into,
    why_another_run,
    write_part,
)
from krux_engine.pipeline.execution.progress import Progress
from krux_engine.pipeline.execution.shards import shard_of
from krux_engine.pipeline.inputs.watch import InputWatch, StampsBeforeReading
from krux_engine.pipeline.notices import recorded_notices
from krux_engine.pipeline.options import ScanOptions
from krux_engine.pipeline.results.result import Destination, Result
from krux_engine.pipeline.scans.base import Scan
from krux_io.errors import LOG, InputError, ResultError
from krux_io.results.reader import DamagedResultError, ResultFile, ResultInUseError, may_be_a_result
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
    stamps: StampsBeforeReading


@contextmanager
def claim_output(genotypes: Any, expression: Any, options: ScanOptions) -> Iterator[ClaimedOutput]:
    """Check and lock `out`, and reach the cluster if there is one, before time is spent on the inputs."""
    with Destination(options.out) as destination, Workspace(destination.path, force=options.force) as space:
        earlier = _earlier_result(space, options)
        # The scan has threads of its own, which those of BLAS would only fight.
        with _client(options) as client, threadpool_limits(1), recorded_notices() as notices:
            stamps = StampsBeforeReading(genotypes, expression, options)
            yield ClaimedOutput(destination, space, earlier, client, notices, stamps)


def run(scan: Scan, output: ClaimedOutput) -> Result:
    """Run the scan, or its shard. The result appears only when it is whole."""
    header, space = scan.header(), output.space
    scan.context.chunks.watch = watch = InputWatch(header.run.inputs)
    output.stamps.check(header.run.inputs)
    space.protect(Path(each.path + end) for each in header.run.inputs for end in ("", ".tbi", ".csi", ".bgi"))
    units, shard = shard_of(scan)
    header = replace(header, run=replace(header.run, shard=shard))
    notices = list(output.notices)
    if output.earlier is None or not _is_complete(output.earlier, header, watch, space):
        _Run(scan, header, watch, units, notices, space, output.client).run()
    return output.destination.result()


def _earlier_result(space: Workspace, options: ScanOptions) -> Header | None:
    """A result at `out` that `--resume` may find to be the one asked for. Refuse to lose any other work."""
    if options.resume and not options.force and space.out.exists():
        try:
            with ResultFile(space.out) as file:
                return file.header()
        except DamagedResultError:
            if may_be_a_result(space.out):
                aside = space.set_aside_at_end()
                LOG.warning(
                    f"{space.out} is damaged, so the scan is run again. That file will become {aside}."
                )
        except ResultInUseError:
            raise
        except ResultError:
            pass
    space.require_vacant()
    if not options.resume:
        space.require_no_parts()
    return None


def _is_complete(earlier: Header, header: Header, watch: InputWatch, space: Workspace) -> bool:
    """Whether the result at `out` is sound. One of another run is refused."""
    if found := why_another_run(earlier, header, watch):
        raise ResultError(
            f"{space.out} already exists, and its run and this one differ: {'; '.join(found)}. "
            "Choose another --out, or replace it with --force."
        )
    try:
        with ResultFile(space.out, expects="shard") as file:
            file.verify()
    except DamagedResultError:
        LOG.warning(f"{space.out} is damaged, so the scan is run again.")
        space.replace_at_end()
        return False
    with suppress(ResultError):  # Parts of another run stay.
        finished_parts(space, header, watch)
        space.discard_parts()
    LOG.warning(f"{space.out} is already complete, so there is nothing to resume.")
    return True


def _client(options: ScanOptions) -> AbstractContextManager[Any]:
    if options.scheduler is None:
        return nullcontext()
    from krux_engine.pipeline.execution.dask.client import connected

    return connected(options.scheduler)


@dataclass(frozen=True)
class _Run:
    scan: Scan
    header: Header
    watch: InputWatch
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
        if finished := finished_parts(self.space, self.header, self.watch):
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
                    notices = [*self.notices, *notices, *self._last_check()]
                    finish(writer, scan.finalise, notices, inputs=self.watch.records())
            else:
                parts = sorted([*finished, *self._new_parts(plan, progress)], key=lambda p: p.units.start)
                paths, notices = [part.path for part in parts], [*self.notices, *self._last_check()]
                with ResultWriter(file, self.header) as writer:
                    merge(writer, paths, "part", scan.finalise, notices, inputs=self.watch.records())
        # A batch job is not repeated once it has ended well, so its result must be on the disk.
        self.space.place(file, hurry=not (context.options.resume or self.header.run.shard))

    def _last_check(self) -> list[str]:
        with recorded_notices() as notices:
            self.watch.last_check()
        return notices

    def _new_parts(self, plan: Plan, progress: Progress) -> Iterator[Part]:
        if self.client is not None:
            from krux_engine.pipeline.execution.dask.client import parts_from_workers

            for part in parts_from_workers(self.client, self.scan, self.header, self.watch, plan, self.space):
                progress.advance(self._amount(part.units))
                yield part
        threads = self.scan.context.threads
        while plan.gaps:
            units, started = plan.next_part(threads), time.monotonic()
            file = write_part(self.scan, self.header, self.watch, units, self.space.folder, progress.advance)
            plan.learn(units, (time.monotonic() - started) * threads)
            yield keep(self.space, file, units)

    def _amount(self, *ranges: range) -> float:
        return float(sum(self.scan.progress[each.start : each.stop].sum() for each in ranges))
