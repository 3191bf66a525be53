"""Which regions of the genotypes a run leaves out, so that a pool of runs can tell what it lacks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from krux_io.chromosomes import chromosome_in, parse_region
from krux_io.genotypes.source import GenotypeSource
from krux_io.model import Region

Spans = list[list[int]]
"""The first and last position of each of some regions of one chromosome."""

Regions = dict[str, Spans]
"""As a result stores them, where no span stands for the whole chromosome. Read them with `spans_of`."""

WHOLE = [0, Region.last]


def outside_region(sources: Sequence[GenotypeSource], region: str | None) -> Regions | None:
    if region is None:
        return None
    chosen, outside = parse_region(region), Regions()
    for source in sources:
        chroms = [name for name in source.chromosomes() if name]
        meant = chromosome_in(chosen.chrom, chroms)
        outside |= {name: [] for name in chroms if name not in meant}
        for name in meant if (chosen.first, chosen.last) != (Region.first, Region.last) else ():
            extent = source.extent(name) or (1, chosen.last)
            if rest := without([*outside.get(name, []), list(extent)], [[chosen.first, chosen.last]]):
                outside[name] = rest
    return outside


def spans_of(regions: Regions | None, chrom: str) -> Spans:
    """One chromosome's regions, with a whole chromosome spelled out.

    >>> [spans_of({"1": [[5, 9]], "2": []}, chrom) for chrom in "123"] == [[[5, 9]], [WHOLE], []]
    True
    """
    if regions is None or chrom not in regions:
        return []
    return regions[chrom] or [WHOLE]


def without(spans: Iterable[list[int]], covered: Iterable[list[int]]) -> Spans:
    """The positions in any of the `spans` that are not `covered`.

    >>> without([[1, 50], [40, 90]], [[10, 19], [20, 29], [80, 200]])
    [[1, 9], [30, 79]]
    """
    rest, holes = [], joined(covered)[::-1]
    for first, last in joined(spans):
        while holes and holes[-1][0] <= last:
            if first < holes[-1][0]:
                rest.append([first, holes[-1][0] - 1])
            first = max(first, holes[-1][1] + 1)
            if first > last:
                break
            holes.pop()
        if first <= last:
            rest.append([first, last])
    return rest


def joined(spans: Iterable[list[int]]) -> Spans:
    """In order, with those that overlap or touch made one."""
    merged: Spans = []
    for first, last in sorted(spans):
        if merged and first <= merged[-1][1] + 1:
            merged[-1][1] = max(merged[-1][1], last)
        else:
            merged.append([first, last])
    return merged
