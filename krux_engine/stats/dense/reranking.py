"""Ranks against probabilities where values or genotypes are missing: the exact r², and its upper bound.

Such a pair is ranked again among its own samples. Its r² is H*/(N − 1), with N counting all samples, so
that pairs with different samples compare by r² as their statistics do.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import NDArray

from krux_engine.kernel.contract import Floats, Ints
from krux_engine.stats.dense import _projections
from krux_engine.stats.dense.designs import Design, Lanes, Singles, arranged
from krux_engine.stats.dense.products import Measured, Products, rounding

NOISE = 1e-18
"""For each sample, the sum of squares at or below which centred probabilities are no direction."""

# With more directions than this, the products that bound a pair cost more than measuring it.
_MOST_BOUNDED = 9


@dataclass(frozen=True)
class Probabilities(Design):
    """A design whose directions are centred over the called samples, and zero elsewhere."""

    columns: Floats
    """Markers × groups × samples: the probabilities of all groups but one, NaN for missing."""

    weakest: Floats
    """The sum of squares of each marker's weakest direction, before scaling."""

    complete: bool

    @cached_property
    def called(self) -> Singles:
        return (~np.isnan(self.columns[:, 0])).astype(np.float32)

    @cached_property
    def calls(self) -> Singles:
        return self.called.sum(axis=1)


class Ranks:
    """Each trait's doubled, centred mid-ranks among the samples where it is present."""

    def __init__(self, values: Floats) -> None:
        self.present = (~np.isnan(values)).sum(axis=1)
        self.places = np.empty(values.shape, np.int32)
        """How many of the trait's values lie below each, or −1 where it is absent."""
        self.units = np.empty(values.shape)
        """The ranks at unit length, and zero where absent."""
        self.length, self.tie_cubes, self.largest_tie, self.drop_error = np.empty((4, len(values)))
        step = max(1, (1 << 16) // values.shape[1])
        for first in range(0, len(values), step):
            self._rank(values, slice(first, first + step))

    def _rank(self, values: Floats, rows: slice) -> None:
        filled = np.fmin(values[rows], np.inf)  # NumPy's vectorised sort gives way to a slow one at a NaN.
        order = np.argsort(filled, axis=1)
        below, stop = _runs(np.take_along_axis(filled, order, axis=1))
        present = self.present[rows, None]
        is_present = below < present
        tied, above = (stop - below) * is_present, present - stop
        ranks = (below - above) * is_present
        self.tie_cubes[rows], self.largest_tie[rows] = np.square(tied).sum(axis=1), tied.max(axis=1)
        squares = np.square(ranks).sum(axis=1, keepdims=True)
        self.length[rows] = np.sqrt(squares[:, 0])
        np.put_along_axis(self.places[rows], order, np.where(is_present, below, -1), axis=1)
        np.put_along_axis(self.units[rows], order, ranks / np.sqrt(np.maximum(squares, 1)), axis=1)
        # Dropping a sample takes sign(y − its y) from the ranks r. Once centred, that vector lies near r / P,
        # and its squared distance from there simplifies to this.
        count = np.maximum(present, 1)
        distance = squares / count**2 + (np.square(below + above) / count - below - above)
        self.drop_error[rows] = np.sqrt(np.maximum((distance * is_present).max(axis=1), 0) + 1e-6)


def _runs(ordered: Floats) -> tuple[Floats, Floats]:
    """For each entry of sorted rows, where its run of equal values starts, and where it stops."""
    index = np.arange(ordered.shape[1], dtype=float)
    starts = np.broadcast_to(index, ordered.shape)
    same = ordered[:, 1:] == ordered[:, :-1]
    if not same.any():
        return starts, starts + 1
    starts, stops = starts.copy(), starts + 1
    starts[:, 1:][same], stops[:, :-1][same] = 0, np.inf
    return np.maximum.accumulate(starts, axis=1), np.minimum.accumulate(stops[:, ::-1], axis=1)[:, ::-1]


def measure_again(ranks: Ranks, lanes: Lanes, design: Probabilities, lane: Ints, marker: Ints) -> Measured:
    """Chosen pairs, each ranked among its own samples."""
    used, lane = np.unique(lane, return_inverse=True)
    places = arranged(
        ranks.places, lanes.traits[used], None if lanes.samples is None else lanes.samples[used]
    )
    samples = places.shape[1]
    r2, df, n = np.empty(len(lane)), np.empty(len(lane), np.int32), np.empty(len(lane), np.int32)
    _projections.rank_again(
        places, design.columns, design.directions, NOISE * samples, lane, marker, r2, df, n
    )
    return Measured(r2 * ((n - 1) / (samples - 1)), df, n, np.zeros(len(lane), bool))


def bounds_with_gaps(
    products: Products, ranks: Ranks, lanes: Lanes, rows: slice, design: Probabilities, markers: slice
) -> Singles:
    """As `DenseAssociation.upper_bounds`, from the ranks among all of a trait's samples.

    If m of a trait's P samples lack a genotype, the new ranks are the old ones times (P − m) / P, give or
    take a constant and a vector no longer than m times the trait's `drop_error`. So is their projection.
    """
    traits, samples = lanes.traits[rows], lanes.values.shape[1]

    def by_lane(column: NDArray[Any]) -> Singles:
        return column[traits, None].astype(np.float32)

    present = by_lane(ranks.present)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if (present == samples).all():
            n, root = design.calls[markers], products.r2(lanes.singles[rows], design.singles[:, markers])
            np.sqrt(root, out=root)
            root += rounding(samples) * design.df
        else:
            order = None if lanes.samples is None else lanes.samples[rows]
            is_present = (arranged(ranks.places, traits, order) >= 0).astype(np.float32)
            n = present if design.complete else is_present @ design.called[markers].T
            root = _root_among_present(lanes.singles[rows], is_present, n, design, markers)
        root *= by_lane(ranks.length) / present * n
        root += (present - n) * by_lane(ranks.drop_error)
        # The new ranks' sum of squares is (n³ − Σt³) / 3, and no run of t ties has grown.
        untied = 1 - 1e-5 - np.minimum(by_lane(ranks.tie_cubes) / n, by_lane(ranks.largest_tie**2)) / (n * n)
        upper_bounds = np.square(root, out=root)
        upper_bounds *= 3 * (1 + 1e-5) * (n - 1) / (samples - 1) / (n * n * n)
        upper_bounds /= np.maximum(untied, 0)
    upper_bounds[~(upper_bounds > 0)] = np.inf
    return upper_bounds


def _root_among_present(
    values: Singles, is_present: Singles, n: Singles, design: Probabilities, markers: slice
) -> Singles:
    """An upper bound on each lane's length along the marker's directions, over the samples that both have.

    There the directions are no longer orthonormal. Gershgorin's discs bound their least eigenvalue.
    """
    directions, samples = design.singles[:, markers], values.shape[1]
    if design.df > _MOST_BOUNDED:
        return np.full((len(values), directions.shape[1]), np.inf, np.float32)
    sums = [is_present @ direction.T for direction in directions]
    means = [total / n for total in sums]
    level = 0 if design.complete else values @ design.called[markers].T
    squares = sum(
        np.square(values @ each.T - level * mean) for each, mean in zip(directions, means, strict=True)
    )
    discs = np.zeros((design.df, *sums[0].shape), np.float32)
    for i, j in combinations_with_replacement(range(design.df), 2):
        entry = is_present @ (directions[i] * directions[j]).T - sums[i] * means[j]
        if i == j:
            discs[i] += entry
        else:
            discs[i] -= np.abs(entry, out=entry)
            discs[j] -= entry
    error = 3 * rounding(samples) * design.df
    least = discs.min(axis=0) - error
    # Near the noise, a direction may be lost with the absent samples. Then the pair has fewer df.
    least[least <= (100 * NOISE * samples / design.weakest[markers]).astype(np.float32)] = 0
    return (np.sqrt(squares) + error) / np.sqrt(least)
