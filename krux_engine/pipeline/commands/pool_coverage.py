"""Find what a pool of separate runs lacks of the genome."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

from krux_engine.pipeline.commands.pool_members import Member, linked_by_traits
from krux_engine.pipeline.execution.differences import fingerprints
from krux_engine.pipeline.inputs.coverage import WHOLE, Regions, Spans, joined, spans_of, without
from krux_io.chromosomes import ChromosomeNames, chromosome_key, chromosome_rank, parse_region
from krux_io.model import Region


def unscanned(members: Sequence[Member]) -> Regions | None:
    """The regions that some run left out of its genotypes, and no other run covers."""
    if all(member.header.run.unscanned is None for member in members):
        return None
    # In cis a trait needs only its own chromosome. Otherwise each set of traits needs them all.
    lacking: dict[str, Spans] = defaultdict(list)
    for group in [members] if _is_cis(members[0]) else linked_by_traits(members):
        for chrom, spans in _lacking(group):
            lacking[chrom] += spans
    in_order = ((chrom, joined(lacking[chrom])) for chrom in sorted(lacking, key=chromosome_rank))
    return {chrom: [] if spans == [WHOLE] else spans for chrom, spans in in_order}


def unscanned_traits(members: Sequence[Member], of_pool: Regions | None) -> dict[str, list[str]] | None:
    """By chromosome, the traits whose own place was left out by every run that has them.

    Those that lie in the regions `of_pool`, which the whole pool is known to lack, are not named again.
    """
    known = {chrom for each in members for chrom in (*each.tally.spans, *(each.header.run.unscanned or ()))}
    names, goes_by_markers = ChromosomeNames(sorted(known)), any(known) and _may_lack_a_file(members)
    found = {}
    for chrom, traits in _placed_traits(members).items():
        spellings = names.meaning(chrom)
        for member in members:
            if traits and not (goes_by_markers and member.tally.spans.keys().isdisjoint(spellings)):
                for trait in _scanned_at(member, chrom, spellings, traits):
                    del traits[trait]
        told = [span for name in spellings for span in spans_of(of_pool, name)]
        if ids := sorted(trait for trait, place in traits.items() if without([place], told)):
            found[chrom] = ids
    return {chrom: found[chrom] for chrom in sorted(found, key=chromosome_rank)} or None


def _is_cis(member: Member) -> bool:
    return member.header.run.scan in ("cis", "egenes")


def _may_lack_a_file(members: Sequence[Member]) -> bool:
    """With a genotype file for each chromosome, or in an old result, no run records what it leaves out."""
    runs = [member.header.run for member in members]
    has_several_sets_of_files = len({tuple(fingerprints(run, "genotypes")) for run in runs}) > 1
    return has_several_sets_of_files or any(run.unscanned is None and any(run.all_regions) for run in runs)


def _placed_traits(members: Sequence[Member]) -> dict[str, dict[str, list[int]]]:
    """By chromosome and ID, the first and last position of each trait."""
    places: dict[str, tuple[str, int, int]] = {}
    for member in members:
        if not member.trait_rows.keys() <= places.keys():
            columns = (member.header.traits[name].to_pylist() for name in ("chrom", "start", "end"))
            places.update(zip(member.trait_rows, zip(*columns, strict=True), strict=True))
    by_chrom: dict[str, dict[str, list[int]]] = defaultdict(dict)
    for trait, (chrom, start, end) in places.items():
        by_chrom[chrom][trait] = [start + 1, max(start + 1, end)]
    return {chrom: traits for chrom, traits in by_chrom.items() if chromosome_key(chrom) not in ("", "0")}


def _scanned_at(
    member: Member, chrom: str, spellings: Sequence[str], traits: dict[str, list[int]]
) -> list[str]:
    """Those of a chromosome's traits that the member has, and at whose place it leaves no gap."""
    run = member.header.run
    # Outside cis, `unscanned` is not the same for every trait of a pool, and tells the whole story itself.
    gaps = [span for name in spellings for span in spans_of(run.unscanned, name)] if _is_cis(member) else []
    if WHOLE in gaps:
        return []
    own = (traits.keys() & member.trait_rows.keys()).difference((run.unscanned_traits or {}).get(chrom, ()))
    return [trait for trait in own if without([traits[trait]], gaps)]


def _lacking(members: Sequence[Member]) -> Iterator[tuple[str, Spans]]:
    """For each chromosome, what one of the members left out and none of them scanned."""
    left_out: dict[str, Spans] = defaultdict(list)
    for member in members:
        for chrom in member.header.run.unscanned or ():
            left_out[chrom] += spans_of(member.header.run.unscanned, chrom)
    names = ChromosomeNames(list(left_out))
    covered: dict[str, Spans] = defaultdict(list)
    for member in members:
        for region in _regions(member):
            asked = WHOLE if region == Region(region.chrom) else [region.first, region.last]
            for chrom in names.meaning(region.chrom):
                # A pool may have a region for only some of its traits.
                covered[chrom] += without([asked], spans_of(member.header.run.unscanned, chrom))
    for chrom, spans in left_out.items():
        if covered[chrom]:  # The runs on a chromosome know how far its markers reach. The others don't.
            spans = [span for span in spans if span != WHOLE]
        if rest := without(spans, covered[chrom]):
            yield chrom, rest


def _regions(member: Member) -> list[Region]:
    regions = member.header.run.all_regions
    whole_files = [Region(chrom) for chrom in member.tally.spans] if None in regions else []
    return [*whole_files, *(parse_region(region) for region in regions if region)]
