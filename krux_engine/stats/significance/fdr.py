"""The kruX paper's empirical false discovery rate, in bounded memory."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from krux_engine.kernel.contract import Floats

TIE_TOLERANCE = 1e-11
"""Values of −log10 p this close, relatively, are the same. Equal statistics can be rounded differently."""


class Column(Protocol):
    """A vector that is read and written a range at a time: an array, or a dataset in a file."""

    def __len__(self) -> int: ...
    def __getitem__(self, rows: slice, /) -> Any: ...
    def __setitem__(self, rows: slice, values: Any, /) -> None: ...


class Subset:
    """The rows of a column whose label is `wanted`. The others read as NaN, and writing leaves them alone."""

    def __init__(self, column: Column, labels: Column, wanted: NDArray[np.bool_]) -> None:
        self._column, self._labels, self._wanted = column, labels, wanted

    def __len__(self) -> int:
        return len(self._column)

    def __getitem__(self, rows: slice) -> Floats:
        return np.where(self._wanted[self._labels[rows]], self._column[rows], np.nan)

    def __setitem__(self, rows: slice, values: Floats) -> None:
        self._column[rows] = np.where(self._wanted[self._labels[rows]], values, self._column[rows])


def best_of_each(real: Column, trait: Column, traits: int) -> Floats:
    """Each trait's largest value, or −1."""
    bests = np.full(traits, -1.0)
    for rows in _ranges(real, 1 << 20):
        np.maximum.at(bests, trait[rows], real[rows])
    return bests


def empirical_fdr(
    real: Column,
    null: Column,
    rounds: int,
    fdr: Column,
    qval: Column,
    *,
    trait_bests: Floats | None = None,
    held: int = 1 << 24,
) -> None:
    """Fill `fdr` and `qval` for the `real` values of −log10 p, given the `null` ones of all rounds.

    They are taken in bands of about `held` values, from large p to small, so that memory is bounded.
    NaN is no value. With `trait_bests`, the rounds are taken to have found one trait more, with as many pairs
    as a real one. Otherwise traits with no effect would get a rate of 0 in one scan of every rounds + 1.

    >>> fdr, qval = np.empty((2, 3))
    >>> empirical_fdr(np.array([5.0, 3.0, 2.0]), np.array([3.0, 3.5, 1.0]), 2, fdr, qval)
    >>> fdr.round(2).tolist(), qval.round(2).tolist()
    ([0.0, 0.5, 0.33], [0.0, 0.33, 0.33])
    """
    step = max(1, held // 8)
    least = 1.0
    for low, high in pairwise(_band_edges(real, held, step)):
        levels = np.unique(np.concatenate([np.empty(0), *map(np.unique, _within(real, low, high, step))]))
        if not len(levels):
            continue
        thresholds = levels * (1 - TIE_TOLERANCE)
        false, found = (_count_reaching(column, thresholds, held, step) for column in (null, real))
        rates = false / rounds / found
        if trait_bests is not None:
            rates += 1 / rounds / (len(trait_bests) - np.searchsorted(np.sort(trait_bests), thresholds))
        floors = np.minimum(np.minimum.accumulate(rates), least)
        least = floors[-1]
        for rows in _ranges(real, step):
            values = real[rows]
            inside = np.flatnonzero((values >= low) & (values < high))
            inside = inside[np.argsort(values[inside])]  # Sorted look-ups stay in cache.
            level = np.searchsorted(levels, values[inside])
            for column, by_level in (fdr, rates), (qval, floors):
                filled = np.full(len(values), np.nan) if low == -np.inf else column[rows]
                filled[inside] = by_level[level]
                column[rows] = filled


def _ranges(column: Column, step: int) -> Iterator[slice]:
    return (slice(first, min(first + step, len(column))) for first in range(0, len(column), step))


def _within(column: Column, low: float, high: float, step: int) -> Iterator[Floats]:
    for rows in _ranges(column, step):
        values = column[rows]
        yield values[(values >= low) & (values < high)]


def _band_edges(real: Column, held: int, step: int) -> list[float]:
    bands = -(-len(real) // held)
    if bands <= 1:
        return [-np.inf, np.inf]
    stride = max(1, step // 4096)
    sample = np.concatenate([real[rows][::stride].copy() for rows in _ranges(real, step)])
    if not len(sample := sample[~np.isnan(sample)]):
        return [-np.inf, np.inf]
    inner = np.unique(np.quantile(sample, np.arange(1, bands) / bands))
    return [-np.inf, *inner[inner > sample.min()], np.inf]


def _count_reaching(column: Column, thresholds: Floats, held: int, step: int) -> Floats:
    """For each of the increasing `thresholds`, how many values are at least that."""
    counts = np.zeros(len(thresholds))
    above, waiting = 0, []
    for rows in _ranges(column, step):
        values = column[rows]
        above += int(np.count_nonzero(values >= thresholds[-1]))
        waiting.append(values[(values >= thresholds[0]) & (values < thresholds[-1])])
        if sum(map(len, waiting)) >= held or rows.stop == len(column):
            between = np.concatenate(waiting)
            waiting.clear()
            between.sort()
            counts += len(between)
            counts -= np.searchsorted(between, thresholds)
    return counts + above
