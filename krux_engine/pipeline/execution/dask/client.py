"""Run a scan's parts on a Dask cluster. Workers read the genotypes, and write parts, on a shared disk."""

from __future__ import annotations

import hashlib
import os
import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from krux_engine.pipeline.execution.parts import Part, Plan, keep
from krux_engine.pipeline.inputs.watch import InputWatch
from krux_engine.pipeline.scans.base import Scan
from krux_io.errors import LOG, InputError, KruxError, ResultError
from krux_io.results.schema import Header
from krux_io.results.workspace import Workspace

try:
    import distributed
except ImportError:
    raise InputError("--scheduler needs Dask. Install it with: pip install 'krux-eqtl[dask]'") from None

from krux_engine.pipeline.execution.dask.worker import ScanPlugin, WrittenPart, run_part

CONNECT_SECONDS = 10.0
_FETCH_SECONDS = 5.0

PATIENCE_SECONDS = 300.0
"""How long a run waits once no worker takes work. For the first, it waits as long as a queue takes."""


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """The user's own client, which stays open, or one for an address."""
    if isinstance(scheduler, distributed.Client):
        yield scheduler
        return
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(f"--scheduler must be an address such as tcp://host:8786, not {scheduler!r}.")
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {scheduler} ({error}). Check the address, and that it runs."
        ) from None
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close(timeout=1)


def parts_from_workers(
    client: Any, scan: Scan, header: Header, watch: InputWatch, plan: Plan, space: Workspace
) -> Iterator[Part]:
    """Have the workers write every part of the plan, and give each as it is finished."""
    # A plug-in reaches each worker once, also one that joins late. A killed run's is replaced by the next.
    name = "krux-" + hashlib.sha256(os.fsencode(space.folder)).hexdigest()[:16]
    dispatcher = _Dispatcher(client, plan, ScanPlugin(name, scan, header, space.folder))
    try:
        with _scheduler_errors():
            client.register_plugin(dispatcher.plugin, name=name)
        while plan.gaps or dispatcher.running:
            with _scheduler_errors():
                dispatcher.dispatch()
                ended = dispatcher.wait()
            for future in ended:
                if (written := _outcome(future)) is None:
                    continue
                units = dispatcher.running.pop(future)
                _require_same_inputs(written, watch)
                plan.learn(units, written.thread_seconds)
                dispatcher.pass_on(written.notices)
                yield keep(space, written.file, units)
    finally:
        if client.status == "running":
            with suppress(Exception):  # Whatever ended the run matters more than a fault in clearing up.
                client.cancel(list(dispatcher.running))
                client.unregister_worker_plugin(name)
        with suppress(OSError):
            dispatcher.plugin.parcel.path.unlink()


def _require_same_inputs(written: WrittenPart, watch: InputWatch) -> None:
    watch.check()
    if differing := watch.adopt(written.inputs):
        raise ResultError(
            f"A Dask worker has another version of {differing[0]}. Give every machine the same file."
        )


class _Workers(NamedTuple):
    threads: dict[str, int]
    """Of each worker that takes work."""

    paused: int

    finishing: set[str]
    """The tasks that paused workers had begun."""

    stalled: set[str]
    """The tasks that wait on paused workers."""


def _look_at_workers(dask_scheduler: Any) -> _Workers:
    """This runs on the scheduler."""
    paused = [each for each in dask_scheduler.workers.values() if each not in dask_scheduler.running]
    begun = {task.key for each in paused for task in each.executing}
    held = {task.key for each in paused for task in each.processing}
    threads = {each.address: each.nthreads for each in dask_scheduler.running}
    return _Workers(threads, len(paused), held & begun, held - begun)


class _Dispatcher:
    """Has as many parts under way as there are workers. Dask places them, and repeats those that are lost.

    A part takes all of a worker's threads. Any more would be hoarded there, and kept from a latecomer.
    """

    def __init__(self, client: Any, plan: Plan, plugin: ScanPlugin) -> None:
        self._client, self._plan, self.plugin = client, plan, plugin
        self.running: dict[Any, range] = {}
        self._last_saw_workers: float | None = None
        self._told: set[str] = set()
        self._one_ended = threading.Event()

    def dispatch(self) -> None:
        workers: _Workers = self._client.run_on_scheduler(_look_at_workers)
        threads = workers.threads
        # Dask leaves a task with a worker that paused just after getting it, however long that lasts.
        for future in [each for each in self.running if threads and each.key in workers.stalled]:
            self._plan.take_back(self.running.pop(future))
            future.release()
        finishing = sum(each.key in workers.finishing for each in self.running)
        if threads or finishing:
            self._last_saw_workers = time.monotonic()
        else:
            self._go_on_waiting(workers.paused)
        # Even with no worker there is a task, which makes an adaptive cluster start one.
        while self._plan.gaps and len(self.running) - finishing < max(len(threads), 1):
            units = self._plan.next_part(min(threads.values(), default=1), max(len(threads), 2))
            self.running[self._submit(units, list(threads))] = units

    def wait(self) -> list[Any]:
        """The parts that have ended, those that ended well first."""
        self._one_ended.wait(0.5)
        self._one_ended.clear()
        return sorted((each for each in self.running if each.done()), key=lambda f: f.status != "finished")

    def pass_on(self, notices: list[str]) -> None:
        for text in notices:
            if text not in self._told:
                self._told.add(text)
                LOG.warning("%s", text)

    def _submit(self, units: range, workers: list[str]) -> Any:
        arguments = self.plugin.name, self.plugin.parcel.path, units.start, units.stop
        # Given workers to choose from, Dask takes the least busy. On a large cluster it would else go round.
        among = {"workers": workers, "allow_other_workers": True} if workers else {}
        future = self._client.submit(run_part, *arguments, pure=False, **among)
        future.add_done_callback(lambda _: self._one_ended.set())
        return future

    def _go_on_waiting(self, paused: int) -> None:
        if paused:
            self._last_saw_workers = self._last_saw_workers or time.monotonic()
            self.pass_on(["Dask has paused every worker for lack of memory. Waiting for one to go on."])
        else:
            self.pass_on(["The Dask cluster has no worker. Waiting for one."])
        if self._last_saw_workers and time.monotonic() - self._last_saw_workers > PATIENCE_SECONDS:
            raise ResultError(
                "All workers of the Dask cluster stay paused. Start new ones with more memory."
                if paused
                else "All workers of the Dask cluster have gone. Start new ones."
            )


@contextmanager
def _scheduler_errors() -> Iterator[None]:
    try:
        yield
    except KruxError:
        raise
    except ImportError as error:
        raise ResultError(f"A Dask worker lacks a package ({error}). Give it this same krux.") from error
    except Exception as error:  # Dask reports a closed client in many ways, even as a bare Exception.
        raise ResultError(f"The Dask scheduler was lost, or failed ({error!r}). Check its log.") from error


def _outcome(future: Any) -> WrittenPart | None:
    """What the worker returned, or None if that was lost with the worker. Dask then runs the task again."""
    try:
        return None if future.status == "lost" else future.result(timeout=_FETCH_SECONDS)
    except TimeoutError:
        return None
    except distributed.KilledWorker:
        raise ResultError(
            "Several Dask workers died on the same part. Give them more memory, or lower --slice-size."
        ) from None
    except CancelledError:
        raise ResultError("The Dask scheduler was lost, or cancelled the run. Check its log.") from None
    except (KruxError, OSError, MemoryError):
        raise
    except Exception as error:
        raise ResultError(f"A Dask worker failed with {type(error).__name__}: {error}.") from error
