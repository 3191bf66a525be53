"""True genotypes, with or without linkage.

Every haplotype has a place on a circle, and a marker's ALT allele is carried by the haplotypes on one arc, as
a mutation is by the leaves under one branch of a genealogy. The arc's fraction of the circle is the allele's
frequency, and a sample's two places are independent, so Hardy-Weinberg holds. Markers are linked because they
reuse the arcs of their neighbours, and linkage decays because haplotypes now and then move to a new place.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

_CIRCLE = 2**16  # The range of uint16, whose arithmetic wraps around as the circle does.

# Chosen so that neighbours are as alike as in the GEUVADIS genotypes (docs/reference/simulation.md).
_SEGMENT = 32  # Markers between two chances to recombine.
_RECOMBINATION = 0.05  # The fraction of haplotypes that move at each chance.
_REUSE = 0.85  # The fraction of markers that take the arc of an earlier one,
_MEAN_LAG = 10  # which lies this many markers back on average.
_SHIFTED = 0.38  # The fraction of markers whose arc is then turned a little,
_MEAN_SHIFT = 0.015  # by this fraction of the circle on average.


def independent_genotypes(
    random: np.random.Generator, sizes: Sequence[int], samples: int, maf: float
) -> Iterator[NDArray[np.int8]]:
    """For each size, that many markers × samples, with minor allele frequencies uniform from `maf` to 0.5."""
    for size in sizes:
        lengths = _arc_lengths(random, random.uniform(maf, 0.5, size))
        yield _allele_counts(_points(random, 2, size, samples), lengths)


def linked_genotypes(
    random: np.random.Generator, sizes: Sequence[int], samples: int, maf: float
) -> Iterator[NDArray[np.int8]]:
    """Consecutive chunks of one chromosome. As in real data, low frequencies are the commoner."""
    places = _points(random, 2, 1, samples)
    for size in sizes:
        starts, lengths = _related_arcs(random, size, maf)
        genotypes = np.empty((size, samples), np.int8)
        for first in range(0, size, _SEGMENT):
            moved = random.random(places.shape, np.float32) < _RECOMBINATION
            places[moved] = _points(random, int(moved.sum()))
            rows = slice(first, first + _SEGMENT)
            genotypes[rows] = _allele_counts(places - starts[rows, None], lengths[rows])
        yield genotypes


def _points(random: np.random.Generator, *shape: int) -> NDArray[np.uint16]:
    return random.integers(_CIRCLE, size=shape, dtype=np.uint16)


def _allele_counts(past_start: NDArray[np.uint16], lengths: NDArray[np.uint16]) -> NDArray[np.int8]:
    """From 2 × markers × samples distances past the start of each marker's arc."""
    first, second = (past_start < lengths[:, None]).view(np.int8)
    return first + second


def _arc_lengths(random: np.random.Generator, minor: NDArray[np.float64]) -> NDArray[np.uint16]:
    # As in real data, ALT is sometimes the major allele, and the more often the commoner the minor one is.
    frequencies = np.where(random.random(len(minor)) < minor, 1 - minor, minor)
    return np.rint(frequencies * _CIRCLE).astype(np.uint16)


def _related_arcs(
    random: np.random.Generator, size: int, maf: float
) -> tuple[NDArray[np.uint16], NDArray[np.uint16]]:
    """The start and length of each marker's arc."""
    own = np.arange(size)
    earlier = own - random.geometric(1 / _MEAN_LAG, size)
    origin = np.where((random.random(size) < _REUSE) & (earlier >= 0), earlier, own)
    while (origin != origin[origin]).any():
        origin = origin[origin]
    shifts = random.laplace(0, _MEAN_SHIFT * _CIRCLE, size) * (random.random(size) < _SHIFTED)
    starts = _points(random, size)[origin] + shifts.astype(np.int64)
    lengths = _arc_lengths(random, random.uniform(maf**0.5, 0.5**0.5, size) ** 2)
    return starts.astype(np.uint16), lengths[origin]
