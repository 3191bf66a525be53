"""The genes and transcripts of a GTF or GFF3. One that has no row of its own gets the span of its parts."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from krux_io.tables import Table
from krux_io.traits.attributes import first_value, parents, spellings
from krux_io.traits.feature_rows import feature_rows, place_of
from krux_io.traits.intervals import Place
from krux_io.traits.loci import MOST_BETWEEN_PIECES, Feature, Span, loci

NAME_KEYS = ("gene_name", "gene_symbol", "gene")
"""The attributes that give a gene's symbol on any row. `Name` does so only on the gene's own."""

_KINDS = re.compile(
    r"(?P<gene>.*gene)|(?P<transcript>.*transcript|.*RNA|.*gene_segment)|(?P<exon>.*exon)"
    r"|(?P<part>CDS|.*UTR|(?:start|stop)_codon|intron|Selenocysteine)|(?P<region>region)",
    re.I,
)
_MOST_WAITING = 200
_USUAL_START = re.compile(r'gene_id "([\w.-]+)"; transcript_id "([\w.-]+)"')

_Part = tuple[str, str, int, list[str]]
"""A row's likely transcript, kind, line number and cells."""


class GeneModels:
    """A file's features, read in one pass. Its rows may be in any order."""

    def __init__(self, table: Table) -> None:
        self.genes: list[Feature] = []
        """Those that have a row."""

        self.transcripts: list[Feature] = []

        self.scaffolds: set[str] = set()
        """The sequences that a RefSeq GFF3 declares to be no chromosome."""

        self._table = table
        self._has_ids = False
        self._gene_with: dict[str, Feature] = {}
        self._transcript_with: dict[str, Feature] = {}
        self._with_exons: set[str] = set()
        self._spans: dict[tuple[str, str, str, str], dict[str, list[Span]]] = defaultdict(
            lambda: defaultdict(list)
        )
        self._read()
        if self._has_ids:
            self.genes, self.transcripts = _pieces_joined(self.genes), _pieces_joined(self.transcripts)
        self.transcripts += self._spanned_transcripts()

    def gene_of(self, transcript: Feature) -> Feature | None:
        """The row of a transcript's gene, which for a mature miRNA is that of its precursor."""
        for each in transcript, *filter(None, map(self._transcript_with.get, transcript.parents)):
            for name in *each.parents, each.gene_id:
                if name in self._gene_with:
                    return self._gene_with[name]
        return None

    def without_gene_rows(self) -> Iterator[Feature]:
        """Each transcript whose gene has no row, once for each such gene, with that as its `gene_id`."""
        for each in self.transcripts:
            if not each.parents and each.gene_id not in self._gene_with:
                yield each
            for name in each.parents:
                if name not in self._gene_with and name not in self._transcript_with:
                    yield replace(each, gene_id=name)

    def _read(self) -> None:
        kinds: dict[str, str | None] = {}
        # In a file sorted by position, a transcript's row may come a little after its first parts.
        waiting: list[_Part] = []
        for number, cells in feature_rows(self._table):
            if (written := cells[2]) not in kinds:
                match = _KINDS.fullmatch(written.strip())
                kinds[written] = match.lastgroup if match else None
            if (kind := kinds[written]) not in ("exon", "part"):
                self._add_whole(kind, number, cells)
                continue
            # Most rows are parts that tell nothing new, which shows without a full parse.
            before, after = ("Parent=", ";") if self._has_ids else ('; transcript_id "', '"')
            if (transcript := cells[8].partition(before)[2].partition(after)[0]) not in self._transcript_with:
                waiting.append((transcript, kind, number, cells))
                if len(waiting) == _MOST_WAITING:
                    self._add_parts(waiting)
                    waiting = []
        self._add_parts(waiting)

    def _add_parts(self, parts: list[_Part]) -> None:
        for transcript, kind, number, cells in parts:
            if transcript not in self._transcript_with and (
                kind == "exon" or transcript not in self._with_exons
            ):
                self._add_part(kind, number, cells)

    def _add_whole(self, kind: str | None, number: int, cells: list[str]) -> None:
        attributes = cells[8]
        ids = spellings(attributes, "ID")
        self._has_ids |= bool(ids)
        # Ensembl tells genes from transcripts by their IDs, and has some types that may be either.
        if ids and ids[0].startswith(("gene:", "transcript:")):
            kind = ids[0].partition(":")[0]
        if kind == "gene":
            self._add_gene(ids + spellings(attributes, "gene_id"), number, cells)
        elif kind == "transcript":
            if ids := ids + spellings(attributes, "transcript_id"):
                self._add_transcript(ids, number, cells)
        elif kind == "region" and first_value(attributes, "genome") == "genomic":
            self.scaffolds.add(cells[0])
        elif ids and parents(attributes):
            self._add_transcript(ids, number, cells)

    def _add_gene(self, ids: list[str], number: int, cells: list[str]) -> None:
        gene = Feature(ids or [""], place_of(self._table, number, cells), cells[8], is_gene_row=True)
        self.genes.append(gene)
        for name in ids:
            self._gene_with.setdefault(name, gene)

    def _add_transcript(self, ids: list[str], number: int, cells: list[str]) -> None:
        above = parents(cells[8])
        gene_id = "" if above else _gene_id(cells[8])
        has_gene_rows = all(name in self._gene_with for name in above or [gene_id])
        place = place_of(self._table, number, cells)
        self.transcripts.append(Feature(ids, place, "" if has_gene_rows else cells[8], gene_id, above))
        self._transcript_with[ids[0]] = self.transcripts[-1]

    def _add_part(self, kind: str, number: int, cells: list[str]) -> None:
        attributes = cells[8]
        transcripts, gene = _owners(attributes)
        for transcript in transcripts:
            if transcript not in self._transcript_with:
                place = place_of(self._table, number, cells)
                copies = self._spans[transcript, gene, place.chrom, place.strand][kind]
                if transcript and kind == "exon":
                    self._with_exons.add(transcript)
                exon_number = first_value(attributes, "exon_number") if kind == "exon" else ""
                if not (copies and copies[-1].extend(place, exon_number)):
                    copies.append(Span(place.start, place.end, exon_number, attributes))

    def _spanned_transcripts(self) -> Iterator[Feature]:
        """Those that have no row span their exons, or else their other parts."""
        for (name, _, chrom, strand), spans in self._spans.items():
            copies = spans.get("exon") or spans["part"]
            attributes = copies[0].attributes
            of_a_gene = name in self._gene_with and parents(attributes)
            if name not in self._transcript_with and not of_a_gene:
                places = (Place(chrom, each.start, each.end, strand) for each in copies)
                features = (Feature([name], place, attributes, _gene_id(attributes)) for place in places)
                yield from loci(features, lambda *_: 0)


def _owners(attributes: str) -> tuple[list[str], str]:
    """The transcripts of a part, and what tells its gene from others."""
    if usual := _USUAL_START.match(attributes):
        return [usual[2]], usual[1]
    transcripts = parents(attributes) or [first_value(attributes, "transcript_id")]
    return transcripts, _gene_id(attributes) or first_value(attributes, *NAME_KEYS)


def _gene_id(attributes: str) -> str:
    return first_value(attributes, "gene_id", "geneID")


def _pieces_joined(features: list[Feature]) -> list[Feature]:
    """In a GFF3, rows that share an ID are the pieces of one feature."""
    with_id: dict[str | int, list[Feature]] = {}
    for row, each in enumerate(features):
        with_id.setdefault(each.ids[0] or row, []).append(each)
    return [
        whole
        for pieces in with_id.values()
        for whole in (loci(pieces, lambda *_: MOST_BETWEEN_PIECES) if len(pieces) > 1 else pieces)
    ]
