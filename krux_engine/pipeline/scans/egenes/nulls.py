"""The largest −log10 p of each gene in each round of permutation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from krux_engine.kernel.contract import Floats, Ints, Permutations, Windows
from krux_engine.pipeline.inputs.context import ScanContext
from krux_engine.stats.adjustment.residuals import adjust
from krux_engine.stats.association.base import Association, prepare_test
from krux_io.concurrency import ordered_map
from krux_io.genotypes.slices import marker_range
from krux_io.model import MarkerSlice

# One call of the kernel gives at most so many values, and looks at about so many calls: a second's work.
_MOST_NULLS, _MOST_CALLS = 1 << 21, 1 << 36
_MOST_PERMUTED_SAMPLES = 1 << 23
_TILE = 128


def in_slices(
    markers: MarkerSlice, windows: Windows, size: int
) -> Iterator[tuple[int, MarkerSlice, Ints, Windows]]:
    """For each slice that the windows meet: its first marker, itself, which windows, and those cut to it."""
    for first in range(windows[:, 1].min(initial=len(markers)), windows[:, 2].max(initial=0), size):
        rows = np.flatnonzero((windows[:, 1] < first + size) & (windows[:, 2] > first))
        if len(rows):
            start, stop = max(first, windows[rows, 1].min()), min(first + size, windows[rows, 2].max())
            cut = np.c_[windows[rows, 0], np.clip(windows[rows, 1:], start, stop) - start]
            yield int(start), marker_range(markers, slice(start, stop)), rows, cut


@dataclass(frozen=True)
class NullRequest:
    """Windows of one test's traits. Each counts towards one row of the nulls, and several may share a row."""

    test: Association
    windows: Windows
    rows: Ints


@dataclass(frozen=True)
class _Task:
    request: NullRequest
    markers: MarkerSlice
    first_round: int
    permutations: Permutations

    def run(self) -> tuple[_Task, Floats]:
        return self, self.request.test.best(self.markers, self.request.windows, self.permutations)


class Permuter:
    """Runs a scan's rounds of permutation, which are the same for every gene."""

    def __init__(self, context: ScanContext) -> None:
        self._scheme, self._samples = context.permutations, context.permutations.samples
        self._test, self._kernel_name = context.options.test_spec, context.kernel_name
        self._rounds_held = max(_TILE, _MOST_PERMUTED_SAMPLES // self._samples)

    def shared(self, windows: Windows, rows: Ints) -> NullRequest:
        """For traits that can share a null. One whose ranks rise in sample order stands for all."""
        return NullRequest(self._stand_in, np.c_[np.zeros_like(rows), windows[:, 1:]], rows)

    def fill(
        self, nulls: Floats, markers: MarkerSlice, requests: list[NullRequest], slice_size: int, threads: int
    ) -> Iterator[float]:
        """Fill `nulls`, rows × rounds of zeros, and yield each step's fraction of the work."""
        rounds = nulls.shape[1]
        total = rounds * sum(int(np.diff(each.windows[:, 1:]).sum()) for each in requests)
        tasks = self._tasks(markers, requests, rounds, slice_size)
        for task, found in ordered_map(_Task.run, tasks, threads):
            part = nulls[:, task.first_round : task.first_round + len(task.permutations)]
            for row, best in zip(task.request.rows.tolist(), found, strict=True):
                np.fmax(part[row], best, out=part[row])
            yield len(task.permutations) * int(np.diff(task.request.windows[:, 1:]).sum()) / total

    def _tasks(
        self, markers: MarkerSlice, requests: list[NullRequest], rounds: int, slice_size: int
    ) -> Iterator[_Task]:
        for first in range(0, rounds, self._rounds_held):
            held = self._scheme.rounds(first, self._rounds_held) if first else self._first_rounds
            held = held[: rounds - first]
            for request in requests:
                for _, part, rows, windows in in_slices(markers, request.windows, slice_size):
                    cut = NullRequest(request.test, windows, request.rows[rows])
                    step = self._rounds_in_a_call(cut, len(part), len(held))
                    for start in range(0, len(held), step):
                        yield _Task(cut, part, first + start, held[start : start + step])

    def _rounds_in_a_call(self, request: NullRequest, markers: int, rounds: int) -> int:
        if request.windows[:, 0].any():
            markers = int(np.diff(request.windows[:, 1:]).sum())
        most = max(1, min(_MOST_NULLS // len(request.rows), _MOST_CALLS // (markers * self._samples)))
        even = -(-rounds // -(-rounds // most))
        return -(-even // _TILE) * _TILE

    @cached_property
    def _first_rounds(self) -> Permutations:
        return self._scheme.rounds(0, self._rounds_held)

    @cached_property
    def _stand_in(self) -> Association:
        values = np.arange(self._samples, dtype=float)[None]
        return prepare_test(self._test, values, adjust(values), self._kernel_name)
