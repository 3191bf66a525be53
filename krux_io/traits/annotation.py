"""Genes and transcripts from a GTF or GFF3."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import compress, product
from pathlib import Path

from krux_io.tables import Rows, Table, head_lines, is_number, read_head
from krux_io.tables.splitting import COMMA, SEMICOLON, TAB, split_lines
from krux_io.traits.ids import count_traits
from krux_io.traits.intervals import Place, places_of, read_intervals

_GENE_KEYS, _TRANSCRIPT_KEYS = ("gene_id", "gene_name", "ID", "Name"), ("transcript_id", "ID")
# A pattern that begins with its key is found many times faster than one that begins with a separator.
_ATTRIBUTES = {
    key: re.compile(f'{key}(?<![^; "]{key})[ =]"*(?:gene:|transcript:)?([^";]+)')
    for key in _GENE_KEYS + _TRANSCRIPT_KEYS
}


def open_annotation(path: Path) -> Table | None:
    """The file as a table, if it is a GTF or GFF3, perhaps saved again by a spreadsheet."""
    lines = [
        line for line in head_lines(read_head(path, 1 << 20)) if not re.match('"?(#|track |browser )', line)
    ]
    for line, delimiter in product(lines[:1], (TAB, COMMA, SEMICOLON)):
        (cells,) = split_lines([line.encode()], delimiter)
        if (
            len(cells) >= 9
            and cells[6] in tuple("+-.?")
            and cells[7] in tuple("012.")
            and not is_number(cells[2])
        ):
            # Looking for quoted cells among the quotes of the attributes would be slow, and find none.
            plain = delimiter == TAB and not re.search(r'(^|\t)"', line)
            return Table(
                path, 9, None, [cells], 1, delimiter, plain, comments=True, spare_cells=len(cells) - 9
            )
    return None


def read_annotation(table: Table, traits: Sequence[str]) -> tuple[list[str], list[Place]]:
    """The genes and transcripts of a GTF or GFF3, by ID and by name."""
    named = list(_whole_features(table))
    ids = [name for name, _ in named]
    if not count_traits(ids, traits):
        named += _exon_spans(table)
    return [name for name, _ in named], [place for _, place in named]


def _before_sequences(table: Table) -> Iterator[Rows]:
    """The rows up to the FASTA that may end a GFF3."""
    for rows in table.batches():
        if match := re.search(rb"(?m)^>", rows.data) if b">" in rows.data else None:
            count = rows.data.count(b"\n", 0, match.start())
            yield rows.take([row < count for row in range(len(rows))])
            return
        rows.notice_if_unterminated()
        yield rows


def _features(table: Table, kinds: str) -> Iterator[tuple[str, str, Place]]:
    """The kind, attributes and place of each feature whose kind matches a pattern."""
    for batch in _before_sequences(table):
        found = batch.strings(2)
        wanted = {kind for kind in set(found) if re.fullmatch(kinds, kind, re.I)}
        keep = [kind in wanted for kind in found]
        rows = batch.take(keep)
        places = places_of(read_intervals(rows, 0, 3, 4, 6, first_base=1))
        yield from zip(compress(found, keep), rows.strings(8), places, strict=True)


def _names(attributes: str, keys: Sequence[str]) -> list[str]:
    names = [match[1].strip() for key in keys if (match := _ATTRIBUTES[key].search(attributes))]
    # GENCODE's copy of a gene on Y shares its other names with the one on X.
    return [name for name in names if name.endswith("_PAR_Y")] or names


def _whole_features(table: Table) -> Iterator[tuple[str, Place]]:
    for kind, attributes, place in _features(table, ".*gene|.*transcript|.*RNA"):
        keys = _GENE_KEYS if kind.lower().endswith("gene") else _TRANSCRIPT_KEYS
        yield from ((name, place) for name in _names(attributes, keys))


def _exon_spans(table: Table) -> list[tuple[str, Place]]:
    """Each gene and transcript from its first exon to its last, for a file with no rows for whole genes."""
    spans: dict[tuple[str, str, str], Place] = {}
    for _, attributes, place in _features(table, "exon"):
        for name in _names(attributes, ("gene_id", "gene_name", "transcript_id")):
            key = (name, place.chrom, place.strand)
            span = spans.get(key, place)
            spans[key] = span._replace(start=min(span.start, place.start), end=max(span.end, place.end))
    return [(key[0], place) for key, place in spans.items()]
