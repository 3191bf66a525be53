"""Run a scan's parts on a Dask cluster. Workers read the genotypes, and write parts, on a shared disk."""

from __future__ import annotations

import hashlib
import os
import threading
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from krux_engine.pipeline.execution.parts import Part, Plan, keep
from krux_engine.pipeline.scans.base import Scan
from krux_io.errors import LOG, InputError, KruxError, ResultError
from krux_io.results.schema import Header
from krux_io.results.workspace import Workspace

try:
    import distributed
except ImportError:
    raise InputError("--scheduler needs Dask. Install it with: pip install 'krux-eqtl[dask]'") from None

from krux_engine.pipeline.execution.dask.worker import ScanPlugin, run_part

CONNECT_SECONDS = 10.0
_FETCH_SECONDS = 30.0
_MOST_LOSSES = 4

PATIENCE_SECONDS = 300.0
"""How long a run waits after its last worker has gone. For the first, it waits as long as a queue takes."""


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
    client: Any, scan: Scan, header: Header, plan: Plan, space: Workspace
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
                if (outcome := _outcome(future)) is None:
                    dispatcher.withdraw(future)
                    continue
                file, thread_seconds, notices = outcome
                units, _ = dispatcher.running.pop(future)
                plan.learn(units, thread_seconds)
                dispatcher.pass_on(notices)
                yield keep(space, file, units)
    finally:
        if client.status == "running":
            with suppress(Exception):  # Whatever ended the run matters more than a fault in clearing up.
                client.cancel(list(dispatcher.running))
                client.unregister_worker_plugin(name)


class _Dispatcher:
    """Keeps each worker busy with one part, on all its threads, so that none is hoarded from a latecomer."""

    def __init__(self, client: Any, plan: Plan, plugin: ScanPlugin) -> None:
        self._client, self._plan, self.plugin = client, plan, plugin
        self.running: dict[Any, tuple[range, str | None]] = {}
        self._last_saw_workers: float | None = None
        self._losses: Counter[int] = Counter()
        self._told: set[str] = set()
        self._one_ended = threading.Event()

    def dispatch(self) -> None:
        threads = self._client.nthreads()
        for future, (_, worker) in list(self.running.items()):
            if worker is not None and worker not in threads:
                self.withdraw(future)
        busy = {worker for _, worker in self.running.values()}
        idle: list[str | None] = [worker for worker in threads if worker not in busy]
        if threads:
            self._last_saw_workers = time.monotonic()
        else:
            self._go_on_waiting()
            idle = [None]  # A waiting task makes an adaptive cluster start a worker.
        for worker in idle[: max(0, max(len(threads), 1) - len(self.running))]:
            if self._plan.gaps:
                units = self._plan.next_part(threads.get(worker, 1), max(len(threads), 2))
                self.running[self._submit(units, worker)] = units, worker

    def wait(self) -> list[Any]:
        """The parts that have ended, those that ended well first."""
        self._one_ended.wait(0.5)
        self._one_ended.clear()
        return sorted((each for each in self.running if each.done()), key=lambda f: f.status != "finished")

    def withdraw(self, future: Any) -> None:
        """Put a lost part back in the plan. Dask's own retry could queue it on a busy worker."""
        units, _ = self.running.pop(future)
        future.release()
        self._losses.update(units)
        if max(self._losses.values()) >= _MOST_LOSSES:
            raise ResultError(
                "Several Dask workers died on the same part. Give them more memory, or lower --slice-size."
            )
        self._plan.take_back(units)

    def pass_on(self, notices: list[str]) -> None:
        for text in notices:
            if text not in self._told:
                self._told.add(text)
                LOG.warning("%s", text)

    def _submit(self, units: range, worker: str | None) -> Any:
        arguments = self.plugin.name, self.plugin.token, units.start, units.stop
        future = self._client.submit(run_part, *arguments, pure=False, workers=worker)
        future.add_done_callback(lambda _: self._one_ended.set())
        return future

    def _go_on_waiting(self) -> None:
        self.pass_on(["The Dask cluster has no worker. Waiting for one."])
        if self._last_saw_workers and time.monotonic() - self._last_saw_workers > PATIENCE_SECONDS:
            raise ResultError("All workers of the Dask cluster have gone. Start new ones.")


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


def _outcome(future: Any) -> Any:
    """What the worker returned, or None if that was lost with the worker."""
    try:
        return None if future.status == "lost" else future.result(timeout=_FETCH_SECONDS)
    except (distributed.KilledWorker, TimeoutError):
        return None
    except CancelledError:
        raise ResultError("The Dask scheduler was lost, or cancelled the run. Check its log.") from None
    except (KruxError, OSError, MemoryError):
        raise
    except Exception as error:
        raise ResultError(f"A Dask worker failed with {type(error).__name__}: {error}.") from error
