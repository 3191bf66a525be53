"""Tell the pieces of one gene or transcript from copies of it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from krux_io.traits.intervals import Place

# Beyond these distances, rows that share an ID are copies.
MOST_BETWEEN_PIECES = 1_000_000
_LONGEST_INTRON = 10_000_000

_COPY_SUFFIX = re.compile(r"_(dup)?[0-9]+$")  # UCSC's, for a further alignment of one transcript.


@dataclass(slots=True)
class Feature:
    """A gene or a transcript at one place."""

    ids: Sequence[str]
    """Other rows refer to it by the first, which is empty if it has none."""

    place: Place

    attributes: str = ""
    """Those of its row, or of its first part. A transcript needs none where its gene has a row."""

    gene_id: str = ""
    parents: Sequence[str] = ()
    is_gene_row: bool = False


@dataclass(slots=True)
class Span:
    """The exons, or other parts, of one copy of a transcript that have been read so far."""

    start: int
    end: int
    first_exon_number: str
    attributes: str

    def extend(self, place: Place, exon_number: str) -> bool:
        """Take in a part, unless it begins another copy."""
        if max(place.start - self.end, self.start - place.end) > _LONGEST_INTRON:
            return False
        if exon_number and exon_number == self.first_exon_number:
            return False
        self.start, self.end = min(self.start, place.start), max(self.end, place.end)
        return True


def loci(features: Iterable[Feature], most_between: Callable[[Feature, Feature], int]) -> list[Feature]:
    """A feature for each run of those that lie close together on one strand: its first, with their span."""
    found: list[Feature] = []
    for each in sorted(features, key=lambda each: (each.place.chrom, each.place.strand, each.place.start)):
        last = found[-1] if found else None
        if (
            last
            and (last.place.chrom, last.place.strand) == (each.place.chrom, each.place.strand)
            and each.place.start - last.place.end < most_between(last, each)
        ):
            found[-1] = replace(last, place=last.place._replace(end=max(last.place.end, each.place.end)))
        else:
            found.append(each)
    return found


def gene_loci(transcripts: Sequence[Feature]) -> list[Feature]:
    """Where the genes with these transcripts lie. Transcripts must overlap only if some are copies."""
    if len(transcripts) == 1:
        return list(transcripts)
    ids = [each.ids[0] for each in transcripts if each.ids[0]]
    distinct = set(ids)
    has_copies = len(distinct) < len(ids) or any(
        (original := _COPY_SUFFIX.sub("", each)) != each and (original in distinct or "_dup" in each)
        for each in ids
    )
    return loci(transcripts, lambda a, b: 0 if has_copies or a.gene_id != b.gene_id else MOST_BETWEEN_PIECES)
