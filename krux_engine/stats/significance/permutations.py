"""The permutations of a scan: which samples may change places, and which traits may share a null."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from krux_engine.kernel.contract import Floats, Ints

_BLOCK = 256


@dataclass(frozen=True)
class PermutationScheme:
    """`count` rounds, each a shuffle of the samples that depends only on the round's number and the seed.

    With `strata`, a label for each sample, only samples with the same label are exchangeable.
    """

    samples: int
    count: int
    seed: int
    strata: Ints | None = None

    def rounds(self, first: int = 0, most: int | None = None) -> NDArray[np.int32]:
        """Rounds × samples, from round `first` on.

        Each round sorts the raw output of PCG64. NumPy keeps that stream fixed across its versions, which it
        doesn't promise of `Generator.permutation`, and shards made on different machines must agree.

        >>> scheme = PermutationScheme(samples=5, count=3, seed=1)
        >>> bool((scheme.rounds()[2] == scheme.rounds(first=2)[0]).all())
        True
        """
        stream = np.random.PCG64(self.seed)
        stream.advance(first * self.samples)
        index_bits = np.uint64(self.samples.bit_length())
        result = np.empty((len(range(first, self.count)[:most]), self.samples), np.int32)
        for start in range(0, len(result), _BLOCK):
            block = result[start : start + _BLOCK]
            # With the sample's index in the low bits no two keys tie, so any sort gives the same order.
            keys = stream.random_raw(block.shape) << index_bits | np.arange(self.samples, dtype=np.uint64)
            keys.sort(axis=1)
            block[:] = keys & ((np.uint64(1) << index_bits) - np.uint64(1))
            if self.strata is not None:  # A stratum's places get its own samples, in their shuffled order.
                grouped = np.take_along_axis(block, np.argsort(self.strata[block], kind="stable"), axis=1)
                block[:, np.argsort(self.strata, kind="stable")] = grouped
        return result

    def within(self, labels: Ints) -> PermutationScheme:
        """The scheme whose strata also agree in every row of `labels`."""
        rows = labels if self.strata is None else np.vstack([labels, self.strata])
        strata = np.unique(rows, axis=1, return_inverse=True)[1].ravel()
        # NumPy's stable sort is far quicker on small integers.
        return replace(self, strata=strata.astype(np.min_scalar_type(strata.max())))

    def can_share_null(self, values: Floats) -> NDArray[np.bool_]:
        """Which of these traits have, under a rank test, the same null as the ranks 1, ..., n.

        They must have no ties and no gaps. Within strata none has, as each stratum keeps its own ranks.
        """
        return np.asarray((np.diff(np.sort(values, axis=1), axis=1) > 0).all(axis=1)) & (self.strata is None)
