"""What a Dask worker is sent, and does."""

from __future__ import annotations

import os
import pickle
import threading
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import distributed
import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from krux_engine.pipeline.execution.dask.worker_context import WorkerContext
from krux_engine.pipeline.execution.parts import write_part
from krux_engine.pipeline.notices import recorded_notices
from krux_engine.pipeline.scans.base import Scan
from krux_engine.version import __version__
from krux_io.errors import ResultError
from krux_io.results.schema import Header

# A worker that cannot see the work folder at first may only have an old listing of its parent.
_FOLDER_SECONDS = 5.0


@dataclass(frozen=True)
class _Recipe:
    kind: Any
    context: WorkerContext
    header: Header
    work: NDArray[np.float64]


class ScanPlugin(distributed.WorkerPlugin):
    """Carries a scan to a worker, which builds it when its first part arrives."""

    def __init__(self, name: str, scan: Scan, header: Header, folder: Path) -> None:
        self.name, self.token = name, os.urandom(8).hex()
        self._folder, self._version = folder, __version__
        context = WorkerContext.of(scan.context, header.run.inputs)
        self._packed = pickle.dumps(_Recipe(type(scan), context, header, scan.work))
        self._built: tuple[Scan, Header] | None = None

    def setup(self, worker: Any) -> None:
        self._threads = worker.state.nthreads
        self._one_at_a_time = threading.Lock()  # A source serves one reader.
        self._blas_limit = threadpool_limits(1)

    def teardown(self, worker: Any) -> None:
        self._blas_limit.restore_original_limits()

    def write(self, units: range) -> tuple[Path, float, list[str]]:
        """The part's file, the time of one thread that it took, and any notices."""
        with self._one_at_a_time:
            self._built = self._built or self._build()
            scan, header = self._built
            started = time.monotonic()
            with recorded_notices() as notices:
                file = write_part(scan, header, units, self._folder, lambda _: None)
            return file, (time.monotonic() - started) * self._threads, notices

    def _build(self) -> tuple[Scan, Header]:
        if self._version != __version__:
            raise ResultError(f"A Dask worker has krux {__version__}, not {self._version}. Install the same.")
        deadline = time.monotonic() + _FOLDER_SECONDS
        while not self._folder.is_dir():
            if time.monotonic() > deadline:
                raise ResultError(f"A Dask worker cannot see {self._folder}. Put --out on a shared disk.")
            time.sleep(0.2)
        recipe: _Recipe = pickle.loads(self._packed)
        options = replace(recipe.context.options, threads=recipe.context.options.threads or self._threads)
        scan = recipe.kind(replace(recipe.context, options=options).reopened())
        if len(scan.work) != len(recipe.work) or not np.allclose(scan.work, recipe.work):
            raise ResultError("A Dask worker divides the genotypes differently. Give it the same files.")
        self._packed = b""
        return scan, recipe.header


def run_part(name: str, token: str, first: int, stop: int) -> tuple[Path, float, list[str]]:
    plugin: Any = distributed.get_worker().plugins.get(name)
    if plugin is None or plugin.token != token:
        raise ResultError("A Dask worker could not load the scan. Check that it has this same krux.")
    return plugin.write(range(first, stop))
