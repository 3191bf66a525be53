"""The joint null distribution of the groups' rank sums: counted in full, or sampled.

`scores` are whole-number rank scores, one a sample, and `sizes` the group sizes. Both are in rising order.
Under the null, every way to assign the scores to the groups is equally likely. The last group takes what the
others leave, so only the others, the minor groups, are followed: a rare variant is cheap in any cohort.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_Counts = tuple[int, ...]

_STEP_OVERHEAD = 4_000  # One NumPy call from Python takes about as long as adding this many cells.
_MOST_STEPS = 20_000_000
_MOST_FINAL_CELLS = 8_000_000
_MOST_CELLS = 80_000_000
_MOST_LOG_SHUFFLES = 700  # Past this, a count overflows float64.
_SCORES_IN_A_BATCH = 2**21
_FEW_SCORES = 400


class RankSums(NamedTuple):
    sums: NDArray[np.int64]
    """Minor groups × outcomes: the sum of each group's scores."""

    weights: NDArray[np.float64]
    """How many shuffles gave each outcome."""


class RankSumCounter:
    """Counts shuffles by dynamic programming, handing out the scores one at a time from the lowest.

    There is a table for each tuple of how many scores the minor groups hold so far. It has an axis a group,
    indexed by how far the group's sum lies above the least that so many scores can have. Counts are only ever
    added, so a far tail is as accurate as the middle.
    """

    def __init__(self, scores: NDArray[np.int64], sizes: Sequence[int]) -> None:
        self._step = int(np.gcd.reduce(scores - scores[0]))
        self._lowest = int(scores[0])
        self._units = (scores - scores[0]) // self._step
        self._least = np.concatenate([[0], np.cumsum(self._units)])
        self._minor, self._major = tuple(sizes[:-1]), sizes[-1]

    def can_count(self, most_work: float) -> bool:
        """Whether `count` fits in memory, and takes no more than about `most_work` additions."""
        sizes = (*self._minor, self._major)
        log_shuffles = math.lgamma(sum(sizes) + 1) - sum(math.lgamma(size + 1) for size in sizes)
        steps = (math.prod(size + 1 for size in self._minor) - 1) * (self._major + 1)
        final = math.prod(self._shape(self._minor, len(self._units)))
        if log_shuffles > _MOST_LOG_SHUFFLES or steps > _MOST_STEPS or final > _MOST_FINAL_CELLS:
            return False
        work = cells = 0.0
        for counts in self._all_counts():
            assigned = sum(counts) + np.arange(self._major + 1)
            areas = np.prod([self._extent(count, assigned) for count in counts], axis=0, dtype=np.float64)
            takers = sum(count < size for count, size in zip(counts, self._minor, strict=True))
            work += takers * (areas + _STEP_OVERHEAD).sum()
            cells += areas[-1]
            if cells > _MOST_CELLS or work > most_work:
                return False
        return True

    def count(self) -> RankSums:
        """Every outcome that some shuffle gives."""
        by_total: list[list[_Counts]] = [[] for _ in range(sum(self._minor) + 1)]
        for counts in self._all_counts():
            by_total[sum(counts)].append(counts)
        tables = {by_total[0][0]: np.ones([1] * len(self._minor))}
        for assigned in range(len(self._units)):
            # A score that goes to the major group changes no table, until that group is full.
            full = assigned - self._major
            # The fullest tables first, so that none passes on a score that it has just received.
            for total in range(min(assigned, len(by_total) - 2), max(full, 0) - 1, -1):
                for counts in by_total[total]:
                    self._assign(tables, counts, assigned)
                    if total == full:
                        del tables[counts]
        table = tables[self._minor]
        held = np.array(self._minor)[:, None]
        units = np.array(np.nonzero(table)) + self._least[held]
        return RankSums(units * self._step + held * self._lowest, table[table > 0])

    def _assign(self, tables: dict[_Counts, NDArray[np.float64]], counts: _Counts, assigned: int) -> None:
        """Give the next score to each minor group that is not full, starting from the table of `counts`."""
        filled = [slice(extent) for extent in self._shape(counts, assigned)]
        source = tables[counts][tuple(filled)]
        for group, count in enumerate(counts):
            if count < self._minor[group]:
                grown = (*counts[:group], count + 1, *counts[group + 1 :])
                if grown not in tables:
                    tables[grown] = np.zeros(self._shape(grown, sum(grown) + self._major))
                shift = self._units[assigned] - self._units[count]
                moved = slice(shift, shift + source.shape[group])
                target = tables[grown][(*filled[:group], moved, *filled[group + 1 :])]
                target += source

    def _all_counts(self) -> Iterator[_Counts]:
        return itertools.product(*(range(size + 1) for size in self._minor))

    def _shape(self, counts: _Counts, assigned: int) -> list[int]:
        return [int(self._extent(count, assigned)) for count in counts]

    def _extent(self, count: int, assigned: int | NDArray[np.int64]) -> NDArray[np.int64]:
        """How many whole numbers lie from the least to the greatest sum of `count` of the first scores."""
        return self._least[assigned] - self._least[assigned - count] - self._least[count] + 1


def sample_rank_sums(
    scores: NDArray[np.int64], sizes: Sequence[int], simulations: int, seed: int
) -> Iterator[RankSums]:
    """The outcomes of random shuffles, a batch at a time."""
    edges = np.cumsum(sizes[:-1]).tolist()
    draw = _few_scores if edges[-1] <= _FEW_SCORES else _many_scores
    width = min(simulations, max(64, _SCORES_IN_A_BATCH // len(scores)))
    batches = draw(np.random.default_rng(seed), scores, edges[-1], width)
    for done, drawn in zip(range(0, simulations, width), batches, strict=False):
        groups = np.split(drawn[:, : simulations - done], edges[:-1])
        sums = np.array([group.sum(axis=0, dtype=np.int64) for group in groups])
        yield RankSums(sums, np.ones(sums.shape[1]))


def _few_scores(
    random: np.random.Generator, scores: NDArray[np.int64], count: int, width: int
) -> Iterator[NDArray[np.integer[Any]]]:
    """Batches of `count` × `width` scores, each column drawn without replacement.

    This is Fisher and Yates's shuffle on many copies at once, stopped early. It is fair from any starting
    order, so the copies are never put back in order.
    """
    copies = np.repeat(scores.astype(np.int32), width)
    tops, lanes = copies[: count * width].reshape(count, width), np.arange(width)
    while True:
        for place, top in enumerate(tops):
            picks = random.integers(place, len(scores), width) * width + lanes
            drawn = copies[picks]
            copies[picks] = top
            top[:] = drawn
        yield tops


def _many_scores(
    random: np.random.Generator, scores: NDArray[np.int64], count: int, width: int
) -> Iterator[NDArray[np.integer[Any]]]:
    """The same, a copy at a time: it stays in the cache, which now outweighs the cost of a call for each."""
    while True:
        yield np.array([random.choice(scores, count, replace=False) for _ in range(width)]).T
