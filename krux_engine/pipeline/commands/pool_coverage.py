"""Find what a pool of separate runs lacks of the genome."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from krux_engine.pipeline.commands.pool_members import Member, linked_by_traits
from krux_engine.pipeline.execution.differences import fingerprints
from krux_engine.pipeline.inputs.coverage import WHOLE, Regions, without
from krux_io.chromosomes import ChromosomeNames, chromosome_key, chromosome_rank, parse_region
from krux_io.errors import notice
from krux_io.model import Region
from krux_io.validation import some


def unscanned(members: Sequence[Member]) -> Regions | None:
    """The regions that some run left out of its genotypes, and no other run covers."""
    if all(member.header.run.unscanned is None for member in members):
        return None
    # In cis a trait needs only its own chromosome. Otherwise each set of traits needs them all.
    is_cis = members[0].header.run.scan in ("cis", "egenes")
    lacking: Regions = defaultdict(list)
    for group in [members] if is_cis else linked_by_traits(members):
        for chrom, spans in _lacking(group):
            lacking[chrom] += spans
    joined = {chrom: without(lacking[chrom], []) for chrom in sorted(lacking, key=chromosome_rank)}
    return {chrom: [] if spans == [WHOLE] else spans for chrom, spans in joined.items()}


def notice_traits_without_markers(members: Sequence[Member]) -> None:
    """With a genotype file for each chromosome, only the traits can show that one was forgotten."""
    runs = [member.header.run for member in members]
    has_one_set_of_files = len({tuple(fingerprints(run, "genotypes")) for run in runs}) == 1
    if has_one_set_of_files and all(run.unscanned is not None or not any(run.all_regions) for run in runs):
        return
    chroms = {chrom for member in members for chrom in member.tally.spans if chrom}
    known = ChromosomeNames([*chroms, *{chrom for run in runs for chrom in run.unscanned or ()}])
    places: dict[str, str] = {}
    for traits in (member.header.traits for member in members):
        places.update(zip(traits["phenotype_id"].to_pylist(), traits["chrom"].to_pylist(), strict=True))
    counts = Counter(places.values())
    alone = [name for name in counts if chromosome_key(name) not in ("", "0") and not known.meaning(name)]
    if chroms and alone:
        notice(
            f"{sum(counts[name] for name in alone):,} of the traits lie on chromosomes where no pooled run "
            f"tested a marker: {some(sorted(alone, key=chromosome_rank), 30)}. If a run is missing, add it."
        )


def _lacking(members: Sequence[Member]) -> Iterator[tuple[str, list[list[int]]]]:
    left_out: Regions = defaultdict(list)
    for member in members:
        for chrom, spans in (member.header.run.unscanned or {}).items():
            left_out[chrom] += spans or [WHOLE]
    names = ChromosomeNames(list(left_out))
    covered: Regions = defaultdict(list)
    for member in members:
        own_gaps = member.header.run.unscanned or {}
        for region in _regions(member):
            for chrom in names.meaning(region.chrom):
                span = WHOLE if region == Region(region.chrom) else [region.first, region.last]
                # A pool may have a region for only some of its traits.
                covered[chrom] += without([span], own_gaps[chrom] or [WHOLE] if chrom in own_gaps else [])
    for chrom, spans in left_out.items():
        if covered[chrom]:  # The runs on a chromosome know how far its markers reach. The others don't.
            spans = [span for span in spans if span != WHOLE]
        if rest := without(spans, covered[chrom]):
            yield chrom, rest


def _regions(member: Member) -> list[Region]:
    regions = member.header.run.all_regions
    whole_files = [Region(chrom) for chrom in member.tally.spans] if None in regions else []
    return [*whole_files, *(parse_region(region) for region in regions if region)]
