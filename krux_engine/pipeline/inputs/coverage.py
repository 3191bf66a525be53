"""Which regions of the genotypes a run leaves out, so that a pool of runs can tell what it lacks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from krux_io.chromosomes import chromosome_in, parse_region
from krux_io.genotypes.source import GenotypeSource
from krux_io.model import Region

Regions = dict[str, list[list[int]]]
"""For each chromosome, the first and last position of each region. With none, it is the whole chromosome."""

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


def without(spans: Iterable[list[int]], covered: Iterable[list[int]]) -> list[list[int]]:
    """The positions in any of the `spans` that are not `covered`.

    >>> without([[1, 50], [40, 90]], [[10, 19], [20, 29], [80, 200]])
    [[1, 9], [30, 79]]
    """
    rest, holes = [], _joined(covered)[::-1]
    for first, last in _joined(spans):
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


def _joined(spans: Iterable[list[int]]) -> list[list[int]]:
    joined: list[list[int]] = []
    for first, last in sorted(spans):
        if joined and first <= joined[-1][1] + 1:
            joined[-1][1] = max(joined[-1][1], last)
        else:
            joined.append([first, last])
    return joined
