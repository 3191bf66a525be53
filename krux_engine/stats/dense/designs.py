"""The two sides of a dense test: markers as orthonormal directions, and traits as lanes of unit length."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from krux_engine.kernel.contract import Floats, Ints
from krux_engine.stats.dense import _projections

Singles = NDArray[np.float32]


@dataclass(frozen=True)
class Design:
    """Markers of a slice that have the same number of directions and the same degrees of freedom."""

    markers: Ints
    """Their rows in the slice, increasing."""

    directions: Floats
    """Markers × rank × samples: orthonormal, and orthogonal to whatever the test adjusts for."""

    df: int

    @cached_property
    def singles(self) -> Singles:
        """Rank × markers × samples, for the screen."""
        return np.ascontiguousarray(self.directions.transpose(1, 0, 2), np.float32)


@dataclass(frozen=True)
class Lanes:
    """Some traits, each in its own order of the samples."""

    traits: Ints

    samples: Ints | None
    """Lanes × samples: whose value each sample takes. None if each keeps its own."""

    values: Floats
    """Lanes × samples, scaled so that a squared product with a direction is an r²."""

    longest: float = 1.0
    """No lane is longer than this."""

    @cached_property
    def singles(self) -> Singles:
        return self.values.astype(np.float32)


def arranged(matrix: NDArray[Any], traits: Ints, samples: Ints | None) -> NDArray[Any]:
    """Lanes × samples from a matrix of traits × samples."""
    if samples is None:
        return matrix[traits]
    return matrix.take(traits.astype(np.int64)[:, None] * matrix.shape[1] + samples)


def orthonormalise(columns: Floats, basis: Floats, noise: Floats) -> tuple[Ints, Floats]:
    """Turn each marker's columns (markers × columns × samples) into directions, in place.

    The rows of `basis` are taken out first. What is then left with a sum of squares of at most the marker's
    `noise` is no direction. Returns each marker's rank, and the sum of squares of its weakest direction.
    """
    rank, weakest = np.empty(len(columns), np.int32), np.empty(len(columns))
    _projections.orthonormalise(columns, basis, noise, rank, weakest)
    return rank, weakest


def project(values: Floats, directions: Floats, lane: Ints, marker: Ints) -> Floats:
    """Pairs × rank: the products of chosen lanes with the directions of chosen markers."""
    along = np.empty((len(lane), directions.shape[1]))
    _projections.project(values, directions, lane, marker, along)
    return along


def centred(values: Floats) -> Floats:
    """Less the mean along the last axis, with zero for NaN. So a missing value takes the mean."""
    missing = np.isnan(values)
    result = np.array(values, np.float64, order="C")
    result[missing] = 0
    result -= result.sum(axis=-1, keepdims=True) / np.maximum((~missing).sum(axis=-1, keepdims=True), 1)
    result[missing] = 0
    return result


def lesser_groups(sizes: NDArray[Any]) -> Iterator[tuple[Ints, Ints]]:
    """From markers × codes of sizes: markers with equally many groups, and all codes but the largest's.

    The columns of all groups add up to the intercept, so one is redundant. Of equals, the lowest code goes.
    """
    lesser = sizes > 0
    lesser[np.arange(len(sizes)), sizes.argmax(axis=1)] = False
    for count, rows in alike(lesser.sum(axis=1)):
        yield rows, np.nonzero(lesser[rows])[1].reshape(len(rows), count)


def alike(counts: Ints) -> Iterator[tuple[int, Ints]]:
    """Each count above zero, and where it occurs."""
    for count in np.unique(counts[counts > 0]).tolist():
        yield count, np.flatnonzero(counts == count)
