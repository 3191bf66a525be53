"""Positions for traits that came without: from a GTF, a BED, or Matrix eQTL's location file."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from krux_io.errors import InputError, notice
from krux_io.model import Expression
from krux_io.tables import Rows, Table, head_lines, is_number, open_table, read_head, shown
from krux_io.tables.splitting import COMMA, SEMICOLON, TAB, split_lines
from krux_io.traits.ids import count_traits, find_traits
from krux_io.traits.intervals import Intervals, heads, holds_positions, holds_strands, read_intervals
from krux_io.validation import some

_GENE_KEYS, _TRANSCRIPT_KEYS = ("gene_id", "gene_name", "ID", "Name"), ("transcript_id", "ID")
# A pattern that begins with its key is found many times faster than one that begins with a separator.
_ATTRIBUTES = {
    key: re.compile(f'{key}(?<![^; "]{key})[ =]"*(?:gene:|transcript:)?([^";]+)')
    for key in _GENE_KEYS + _TRANSCRIPT_KEYS
}
# How Matrix eQTL, BioMart, biomaRt and Bioconductor's GRanges head their columns. All count from 1.
_FROM_ONE = re.compile(r"left|right|start \(bp\)|start\.\.bp|start_position|seqnames", re.I)
_MAX_ROWS = 50_000_000


class _Place(NamedTuple):
    chrom: str
    start: int
    end: int
    strand: str


_NOWHERE = _Place("", 0, 0, ".")


def with_positions(expression: Expression, path: Path) -> Expression:
    """Give each trait its position in `path`. One that the file lacks is left unplaced."""
    traits, annotation = expression.trait_ids, _open_annotation(path)
    ids, places = _read_annotation(annotation, traits) if annotation else _read_table(path, traits)
    found = [sorted({places[row] for row in rows}) for rows in find_traits(traits, ids)]
    if not any(found):
        raise InputError(
            f"{path} has none of the traits. It has {some(ids)}, and the expression has {some(traits)}. "
            "Give positions with the same kind of ID."
        )
    unclear = [trait for trait, options in zip(traits, found, strict=True) if len(options) > 1]
    if unclear and not annotation:
        raise InputError(
            f"{path} has duplicate trait IDs at different places: {some(unclear)}. Keep one row each."
        )
    if unclear:
        notice(f"{path} has several places for {some(unclear)}, so these traits have no position.")
    if absent := [trait for trait, options in zip(traits, found, strict=True) if not options]:
        notice(f"{path} lacks {len(absent):,} of the traits, which have no position: {some(absent)}.")
    if expression.chrom is not None:
        notice(f"The positions in {path} replace those that came with the expression.")
    chrom, start, end, strand = zip(*(each[0] if len(each) == 1 else _NOWHERE for each in found), strict=True)
    return replace(
        expression,
        chrom=list(chrom),
        start=np.array(start, np.int64),
        end=np.array(end, np.int64),
        strand=list(strand) if set(strand) != {"."} else None,
    )


def _places(intervals: Intervals) -> list[_Place]:
    strands = intervals.strand or ["."] * len(intervals.chrom)
    return list(map(_Place, intervals.chrom, intervals.start.tolist(), intervals.end.tolist(), strands))


def _open_annotation(path: Path) -> Table | None:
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


def _read_annotation(table: Table, traits: Sequence[str]) -> tuple[list[str], list[_Place]]:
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


def _features(table: Table, kinds: str) -> Iterator[tuple[str, str, _Place]]:
    """The kind, attributes and place of each feature whose kind matches a pattern."""
    for batch in _before_sequences(table):
        found = batch.strings(2)
        wanted = {kind for kind in set(found) if re.fullmatch(kinds, kind, re.I)}
        keep = [kind in wanted for kind in found]
        rows = batch.take(keep)
        places = _places(read_intervals(rows, 0, 3, 4, 6, first_base=1))
        yield from zip(compress(found, keep), rows.strings(8), places, strict=True)


def _names(attributes: str, keys: Sequence[str]) -> list[str]:
    names = [match[1].strip() for key in keys if (match := _ATTRIBUTES[key].search(attributes))]
    # GENCODE's copy of a gene on Y shares its other names with the one on X.
    return [name for name in names if name.endswith("_PAR_Y")] or names


def _whole_features(table: Table) -> Iterator[tuple[str, _Place]]:
    for kind, attributes, place in _features(table, ".*gene|.*transcript|.*RNA"):
        keys = _GENE_KEYS if kind.lower().endswith("gene") else _TRANSCRIPT_KEYS
        yield from ((name, place) for name in _names(attributes, keys))


def _exon_spans(table: Table) -> list[tuple[str, _Place]]:
    """Each gene and transcript from its first exon to its last, for a file with no rows for whole genes."""
    spans: dict[tuple[str, str, str], _Place] = {}
    for _, attributes, place in _features(table, "exon"):
        for name in _names(attributes, ("gene_id", "gene_name", "transcript_id")):
            key = (name, place.chrom, place.strand)
            span = spans.get(key, place)
            spans[key] = span._replace(start=min(span.start, place.start), end=max(span.end, place.end))
    return [(key[0], place) for key, place in spans.items()]


def _read_table(path: Path, traits: Sequence[str]) -> tuple[list[str], list[_Place]]:
    table = open_table(path, header=lambda row: not any(map(is_number, row[1:4])))
    rows = table.read(_MAX_ROWS)
    rows.notice_if_unterminated()
    columns = [rows.strings(at) for at in range(min(table.width, 8))]
    counts = [count_traits(column, traits) for column in columns]
    chrom, start, end = _interval_columns(table, counts)
    others = [at for at in range(len(columns)) if at not in (chrom, start, end)]
    id_column = max(others, key=lambda at: (counts[at], table.names[at] != ""))
    strands = [
        at for at in others if at != id_column and holds_strands(table.names[at], table.column_start(at))
    ]
    is_bed = start != end and _is_bed(table, chrom, id_column)
    if not is_bed and "left" not in table.names:
        notice(f"{table.path} is no BED, so its positions were taken to count from 1.")
    intervals = read_intervals(
        rows, chrom, start, end, next(iter(strands), None), first_base=0 if is_bed else 1
    )
    return columns[id_column], _places(intervals)


def _interval_columns(table: Table, counts: list[int]) -> tuple[int, int, int]:
    """The columns of chromosome, start and end: by name, or else as in a BED or a location file."""
    named = [
        [at for at, name in enumerate(table.names[:8]) if heads(name, role)]
        for role in ("chrom", "start", "end")
    ]
    if all(named) and table.width > 3:
        return named[0][0], named[1][0], named[2][0]
    whole = [holds_positions(table.column_start(at)) for at in range(len(counts))]
    # The last has row numbers in front.
    layouts = [(1, 2, 2)] if table.width == 3 else [(1, 2, 3), (0, 1, 2), (2, 3, 4)]
    fitting = [
        layout for layout in layouts if layout[2] < table.width and whole[layout[1]] and whole[layout[2]]
    ]
    if not fitting:
        raise InputError(
            f"{table.path} is not a GTF, a BED (chromosome, start, end, ID) or a location file (ID, "
            "chromosome, left, right). Its first row is "
            f"{shown(' '.join((table.first_rows or [table.names])[0][:6]))}."
        )
    # With numbers for both IDs and chromosomes, only the trait IDs tell the two apart.
    return max(fitting, key=lambda layout: max(count for at, count in enumerate(counts) if at not in layout))


def _is_bed(table: Table, chrom: int, id_column: int) -> bool:
    """Whether starts count from 0. They do if the place comes first and the ID after it."""
    if _FROM_ONE.search(" ".join(table.names[:8])):
        return False
    in_front = chrom == 0 or (chrom == 1 and id_column > 1 and not table.names[0])
    return in_front or table.names[chrom].startswith("#")
