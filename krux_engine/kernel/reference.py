"""The kernel as the kruX paper writes it: rank sums as products of ranks with group indicators.

It shares no arithmetic with the native kernel, which it checks.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata

from krux_engine.kernel.chi_square import chi_square_neg_log10_p
from krux_engine.kernel.contract import (
    AdjustedTraits,
    Floats,
    Hits,
    Ints,
    Pairs,
    Permutations,
    Shapes,
    Windows,
)
from krux_engine.kernel.reference_adjusted import AdjustedStatistics, with_the_same_gaps
from krux_engine.kernel.reference_shapes import PairShape
from krux_io.model import MarkerSlice, dosages_of

_PAIRS_AT_ONCE = 1 << 20

_Statistics = Callable[[Ints | None], tuple[Floats, Ints, Ints]]
"""From a permutation, or None, to what `statistics` gives."""


def centred_ranks(values: Floats) -> Floats:
    """Each row's doubled mid-ranks less their mean, and 0 where a value is absent."""
    absent = np.isnan(values)
    # Ranking the absent ones last leaves the others' ranks alone.
    ranks = rankdata(np.where(absent, np.inf, values), axis=-1)
    return np.where(absent, 0, 2 * ranks - 1 - (~absent).sum(axis=-1, keepdims=True))


def statistics(values: Floats, calls: Ints) -> tuple[Floats, Ints, Ints]:
    """H, df and n, each traits × markers. H is NaN for a pair that is no test."""
    statistic = np.full((len(values), len(calls)), np.nan)
    df, n = np.zeros((2, *statistic.shape), np.int32)
    patterns, pattern_of = np.unique(calls >= 0, axis=0, return_inverse=True)
    for index, called in enumerate(patterns):
        if called.any():
            alike = pattern_of == index
            found = _with_complete_calls(values[:, called], calls[alike][:, called])
            statistic[:, alike], df[:, alike], n[:, alike] = found
    return statistic, df, n


def _with_complete_calls(values: Floats, calls: Ints) -> tuple[Floats, Ints, Ints]:
    ranks, present = centred_ranks(values), (~np.isnan(values)).astype(float)
    between = np.zeros((len(values), len(calls)))
    df = np.full(between.shape, -1)
    for code in np.unique(calls):
        indicator = (calls == code).T.astype(float)
        sums, sizes = ranks @ indicator, present @ indicator
        between += sums**2 / np.maximum(sizes, 1)
        df += sizes > 0
    n, total = present.sum(axis=1, keepdims=True), (ranks**2).sum(axis=1, keepdims=True)
    statistic = np.where((df > 0) & (total > 0), (n - 1) * between / np.maximum(total, 1), np.nan)
    return statistic, df, n.astype(int)


class ReferenceKernel:
    name = "numpy"

    def __init__(self, traits: AdjustedTraits) -> None:
        self._traits = traits

    def scan(
        self, markers: MarkerSlice, windows: Windows, permutations: Permutations, threshold: float
    ) -> Hits:
        real = [(*np.empty((2, 0), int), np.empty(0), *np.empty((2, 0), int), np.empty(0))]
        null, tests = [(np.empty(0), np.empty(0, int))], np.zeros(len(windows), np.int64)
        for rows, first, block in self._blocks(markers, windows):
            for permutation in [None, *permutations]:
                statistic, df, n = block(permutation)
                neg_log10_p = chi_square_neg_log10_p(statistic, df)
                kept = np.nonzero(neg_log10_p >= threshold)
                marker, trait = first + kept[1], windows[rows, 0][kept[0]]
                if permutation is None:
                    tests[rows] = (~np.isnan(statistic)).sum(axis=1)
                    real.append((marker, trait, statistic[kept], df[kept], n[kept], neg_log10_p[kept]))
                else:
                    null.append((neg_log10_p[kept], trait))
        columns = [np.concatenate(column) for parts in (real, null) for column in zip(*parts, strict=True)]
        return Hits(*columns, tests=tests)  # type: ignore[misc]

    def best(self, markers: MarkerSlice, windows: Windows, permutations: Permutations) -> Floats:
        best = np.full((len(windows), len(permutations)), np.nan)
        for rows, _, block in self._blocks(markers, windows):
            for round_, permutation in enumerate(permutations):
                best[rows, round_] = np.fmax.reduce(chi_square_neg_log10_p(*block(permutation)[:2]), axis=1)
        return best

    def _blocks(self, markers: MarkerSlice, windows: Windows) -> Iterator[tuple[Ints, int, _Statistics]]:
        """For some windows at a time: which, their first marker, and the statistics from there on."""
        traits, step = self._traits, max(1, _PAIRS_AT_ONCE // max(1, len(markers)))
        every = np.arange(len(windows))
        for alike in [every] if traits.scores is None else with_the_same_gaps(traits, windows[:, 0]):
            for rows in np.split(alike, range(step, len(alike), step)):
                chosen, firsts, stops = windows[rows].T
                columns = np.arange(firsts.min(initial=len(markers)), stops.max(initial=0))
                if len(columns):
                    outside = (columns < firsts[:, None]) | (columns >= stops[:, None])
                    block = self._statistics(chosen, markers.calls[columns])
                    yield rows, int(columns[0]), partial(_within_windows, block, outside)

    def _statistics(self, rows: Ints, calls: Ints) -> _Statistics:
        if self._traits.scores is not None:
            return AdjustedStatistics(self._traits.scores[rows], self._traits.basis, calls)
        values = self._traits.values[rows]
        return lambda permutation: statistics(
            values if permutation is None else values[:, permutation], calls
        )

    def describe(self, markers: MarkerSlice, pairs: Pairs, wants_medians: NDArray[np.bool_]) -> Shapes:
        dosages = markers.called_dosages()
        codes = np.maximum(markers.calls.max(axis=1).astype(int) + 1, 3)[pairs[:, 0]]
        found, smallest = np.empty((5, len(pairs))), np.zeros(len(pairs), int)
        sizes: list[int] = []
        medians: list[float] = []
        for index, (marker, trait) in enumerate(pairs):
            shape = partial(PairShape, self._traits, trait, markers.calls[marker], dosages[marker])
            pair = shape(adjusts=self._traits.basis.shape[1] > 1)
            groups = [pair.values[pair.calls == code] for code in range(codes[index])]
            sizes += map(len, groups)
            smallest[index] = min((len(group) for group in groups if len(group)), default=0)
            if wants_medians[index]:
                medians += [float(np.median(group)) if len(group) else np.nan for group in groups]
            found[:, index] = pair.statistics()
            if self._traits.scores is None and self._traits.basis.shape[1] > 1:
                found[0, index], *_, found[4, index] = shape(adjusts=False).statistics()
        trend, nonadditive, first, second, heterozygous = found
        ragged = np.array(sizes, int), np.array(medians)
        return Shapes(trend, nonadditive, first, second, heterozygous, smallest, codes, *ragged)

    def fit(self, markers: MarkerSlice, pairs: Pairs) -> tuple[Floats, Floats]:
        traits = self._traits
        dosages = dosages_of(markers)
        slope, error = np.full((2, len(pairs)), np.nan)
        for trait in np.unique(pairs[:, 1]):
            rows, present = pairs[:, 1] == trait, ~np.isnan(traits.values[trait])
            x = dosages[pairs[rows, 0]]
            x = np.nan_to_num(x - np.nanmean(x, axis=1, keepdims=True))[:, present].T
            basis, y = traits.basis[present], traits.values[trait, present] - traits.centres[trait]
            left = x - basis @ np.linalg.lstsq(basis, x, rcond=1e-5)[0]
            squares = (left**2).sum(axis=0)
            squares[squares <= 1e-10 * (x**2).sum(axis=0)] = np.nan
            slope[rows] = y @ left / squares
            if traits.slope_df[trait] > 0:
                unexplained = ((y[:, None] - left * slope[rows]) ** 2).sum(axis=0)
                error[rows] = np.sqrt(unexplained / traits.slope_df[trait] / squares)
        return slope, error


def _within_windows(
    block: _Statistics, outside: NDArray[np.bool_], permutation: Ints | None
) -> tuple[Floats, Ints, Ints]:
    statistic, df, n = block(permutation)
    return np.where(outside, np.nan, statistic), df, n
