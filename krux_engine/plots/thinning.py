"""Reduce any number of points to those that a picture can tell apart, in bounded memory."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from krux_engine.kernel.contract import Floats

_BANDS_AN_E_FOLD = 2000
_BANDS = 14 * _BANDS_AN_E_FOLD  # Values above a million share the last band.
_EXACT_TOP = 3000


class Grid:
    """Keeps the heaviest point in each cell of a grid that is finer than a dot."""

    def __init__(self, x: tuple[float, float], y: tuple[float, float], cells: tuple[int, int]) -> None:
        self._limits, self._cells = (x, y), cells
        self._weight = np.full(cells[0] * cells[1], -np.inf)
        self._places = np.zeros((2, len(self._weight)))

    def add(self, x: Floats, y: Floats, weight: Floats) -> None:
        """Points with NaN for a coordinate are left out."""
        known = ~np.isnan(x + y)
        x, y, weight = x[known], y[known], weight[known]
        cell = self._index(x, 0) * self._cells[1] + self._index(y, 1)
        np.maximum.at(self._weight, cell, weight)
        heaviest = np.flatnonzero(weight == self._weight[cell])
        cell, first = np.unique(cell[heaviest], return_index=True)
        self._places[:, cell] = x[heaviest[first]], y[heaviest[first]]

    def points(self) -> tuple[Floats, Floats, Floats]:
        """x, y and weight, the heaviest last."""
        cell = np.flatnonzero(self._weight > -np.inf)
        cell = cell[np.argsort(self._weight[cell], kind="stable")]
        return self._places[0, cell], self._places[1, cell], self._weight[cell]

    def _index(self, values: Floats, axis: int) -> NDArray[np.intp]:
        (low, high), cells = self._limits[axis], self._cells[axis]
        return np.clip((values - low) * (cells / (high - low or 1)), 0, cells - 1).astype(np.intp)


def ranked(batches: Iterable[Floats]) -> tuple[NDArray[np.int64], Floats]:
    """Some of the values with their exact ranks, 1 for the largest: the top ones, and both ends of each band.

    >>> [each.tolist() for each in ranked([np.array([1.0, 7.0]), np.array([3.0])])]
    [[1, 2, 3], [7.0, 3.0, 1.0]]
    """
    counts, least, most = np.zeros(_BANDS, np.int64), np.full(_BANDS, np.inf), np.full(_BANDS, -np.inf)
    top = np.empty(0)
    for values in batches:
        band = _bands(values)
        counts += np.bincount(band, minlength=_BANDS)
        np.minimum.at(least, band, values)
        np.maximum.at(most, band, values)
        top = np.r_[top, values[values > top[-1]] if len(top) == _EXACT_TOP else values]
        top = -np.sort(-top)[:_EXACT_TOP]
    used = np.flatnonzero(counts)[::-1]
    last = np.cumsum(counts[used])
    ranks = np.r_[np.arange(1, len(top) + 1), last - counts[used] + 1, last]
    ranks, first = np.unique(ranks, return_index=True)
    return ranks, np.r_[top, most[used], least[used]][first]


def curve(batches: Iterable[Floats], columns: int) -> Floats:
    """Of rows that start with a −log10 p, the one with the least in each band, in increasing order."""
    rows = np.full((_BANDS, columns), np.inf)
    for batch in batches:
        band = _bands(batch[:, 0])
        np.minimum.at(rows[:, 0], band, batch[:, 0])
        least = batch[:, 0] == rows[band, 0]
        rows[band[least]] = batch[least]
    return rows[rows[:, 0] < np.inf]


def _bands(values: NDArray[Any]) -> NDArray[np.intp]:
    return np.minimum(np.log1p(np.maximum(values, 0)) * _BANDS_AN_E_FOLD, _BANDS - 1).astype(np.intp)
