"""Chromosomes as downstream formats number and order them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from krux_io.chromosomes import AFTER_AUTOSOMES, chromosome_in, chromosome_key, chromosome_rank

_HUMAN = (*map(str, range(1, 23)), *AFTER_AUTOSOMES)

# Other species have 27, 2L, 1H or XVI. The scaffolds and patches of a human assembly have longer names.
_LONGEST_CHROMOSOME_NAME = 4


def human_names(chroms: Sequence[str]) -> dict[str, str]:
    """For each of `chroms` that can be a human one, its plain name: 1 to 22, X, Y, XY or MT."""
    return {chrom: name for name in _HUMAN for chrom in chromosome_in(name, chroms)}


def foreign(chroms: Sequence[str]) -> list[str]:
    """Those of `chroms` that show them not to be human."""
    human = human_names(chroms)
    keys = {chrom: chromosome_key(chrom) for chrom in chroms if chrom not in human}
    return [
        chrom
        for chrom, key in keys.items()
        if len(key) <= _LONGEST_CHROMOSOME_NAME and key not in ("", "0", "U", "UN")
    ]


def genome_order(chroms: Sequence[str]) -> dict[str, int]:
    """Each name's rank: numbers by size, then X, Y and MT, then the rest as text."""
    ordered = sorted(chroms, key=lambda chrom: (chromosome_rank(chrom, others=str), chrom))
    return {chrom: rank for rank, chrom in enumerate(ordered)}


def numbered(chroms: pa.ChunkedArray, numbers: Mapping[str, int]) -> pa.ChunkedArray:
    """Each chromosome's number, or null where it has none."""
    names = pa.array(list(numbers), pa.string())
    return pa.array(list(numbers.values()), pa.int64()).take(pc.index_in(chroms, names))
