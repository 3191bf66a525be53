"""What a Dask worker is sent, and does."""

from __future__ import annotations

import threading
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import distributed
import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from krux_engine.pipeline.execution.dask.parcel import Parcel
from krux_engine.pipeline.execution.dask.worker_context import WorkerContext
from krux_engine.pipeline.execution.parts import write_part
from krux_engine.pipeline.inputs.watch import InputWatch
from krux_engine.pipeline.notices import recorded_notices
from krux_engine.pipeline.scans.base import Scan
from krux_engine.version import __version__
from krux_io.errors import ResultError
from krux_io.results.metadata import InputFile
from krux_io.results.schema import Header

# A worker that cannot see the parcel at first may only have an old listing of its folder.
_FOLDER_SECONDS = 5.0


@dataclass(frozen=True)
class _Recipe:
    kind: Any
    context: WorkerContext
    header: Header
    work: NDArray[np.float64]


@dataclass(frozen=True)
class WrittenPart:
    file: Path
    thread_seconds: float
    notices: list[str]
    inputs: list[InputFile]


class ScanPlugin(distributed.WorkerPlugin):
    """Tells a worker where the scan is. The worker builds it when its first part arrives."""

    def __init__(self, name: str, scan: Scan, header: Header, folder: Path) -> None:
        self.name, self._version = name, __version__
        context = WorkerContext.of(scan.context, header.run.inputs)
        self.parcel = Parcel.write(_Recipe(type(scan), context, header, scan.work), folder)
        self._built: tuple[Scan, Header, InputWatch] | None = None

    def setup(self, worker: Any) -> None:
        self._threads = worker.state.nthreads
        self._one_at_a_time = threading.Lock()  # A source serves one reader.
        self._blas_limit = threadpool_limits(1)

    def teardown(self, worker: Any) -> None:
        self._blas_limit.restore_original_limits()

    def write(self, units: range) -> WrittenPart:
        with self._one_at_a_time:
            self._built = self._built or self._build()
            scan, header, watch = self._built
            started = time.monotonic()
            with recorded_notices() as notices:
                file = write_part(scan, header, watch, units, self.parcel.path.parent, lambda _: None)
            return WrittenPart(file, (time.monotonic() - started) * self._threads, notices, watch.records())

    def _build(self) -> tuple[Scan, Header, InputWatch]:
        if self._version != __version__:
            raise ResultError(f"A Dask worker has krux {__version__}, not {self._version}. Install the same.")
        deadline = time.monotonic() + _FOLDER_SECONDS
        while not self.parcel.path.is_file():
            if time.monotonic() > deadline:
                folder = self.parcel.path.parent
                raise ResultError(f"A Dask worker cannot see {folder}. Put --out on a shared disk.")
            time.sleep(0.2)
        recipe: _Recipe = self.parcel.read()
        options = replace(recipe.context.options, threads=recipe.context.options.threads or self._threads)
        watch = InputWatch(recipe.header.run.inputs)
        scan = recipe.kind(replace(recipe.context, options=options).reopened(watch))
        watch.check()
        is_cut_alike = scan.context.chunks.fingerprint == recipe.header.run.outline
        if not (is_cut_alike and len(scan.work) == len(recipe.work) and np.allclose(scan.work, recipe.work)):
            raise ResultError("A Dask worker divides the genotypes differently. Give it the same files.")
        return scan, recipe.header, watch


def run_part(name: str, parcel: Path, first: int, stop: int) -> WrittenPart:
    plugin: Any = distributed.get_worker().plugins.get(name)
    if plugin is None or plugin.parcel.path != parcel:
        raise ResultError("A Dask worker could not load the scan. Check that it has this same krux.")
    return plugin.write(range(first, stop))
