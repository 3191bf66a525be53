"""The rows of a GTF or GFF3, as cells and as places."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from krux_io.errors import InputError, notice
from krux_io.tables import MISSING, Rows, Table, is_number, shown
from krux_io.tables.decoding import read_blocks
from krux_io.tables.splitting import COMMA, SEMICOLON, TAB, split_lines, with_tabs
from krux_io.traits.intervals import Place, places_of, read_intervals

_WIDTH = 9
_MOST_TITLES = 3
_NO_FEATURE = re.compile(r'[\s",;]*(#|track |browser |sep=.$|$)')
_SEQUENCES = ("##FASTA", ">")
_STRANDS = frozenset("+-.")


def find_features(path: Path) -> Table | None:
    """The file as a table from its first feature on, however long its header. None if it has no feature."""
    titles: list[str] = []
    for number, line in islice(_lines_below_comments(path), _MOST_TITLES + 1):
        rows = {each: split_lines([line.encode()], each)[0] for each in (TAB, COMMA, SEMICOLON)}
        for delimiter, cells in rows.items():
            if _is_feature(cells):
                for title in titles:
                    notice(f"{path}: skipped the line {shown(title)} above the features.")
                plain = delimiter == TAB and cells[:8] == line.split("\t")[:8] and '\t"' not in line
                return Table(path, _WIDTH, None, [cells], number, delimiter, plain)
        if any(len(cells) - cells.count("") > 3 for cells in rows.values()):
            break
        titles.append(line.strip("\t,; "))
    return None


def _lines_below_comments(path: Path) -> Iterator[tuple[int, str]]:
    for block in read_blocks(path, 1 << 16, quiet=True):
        lines = enumerate(block.data.decode().split("\n"), block.first_line)
        yield from ((number, line) for number, line in lines if not _NO_FEATURE.match(line))


def _is_feature(cells: list[str]) -> bool:
    return (
        len(cells) >= _WIDTH
        and cells[6] in tuple("+-.?")
        and cells[7] in tuple("012.")
        and not is_number(cells[2])
    )


def feature_rows(table: Table) -> Iterator[tuple[int, list[str]]]:
    """Each feature's line number and nine cells, up to the FASTA that may end a GFF3."""
    for block in read_blocks(table.path):
        data = block.data
        if not (table.plain and data.isascii()):
            data = with_tabs(data, table.delimiter)
        skipped = max(0, table.first_line - block.first_line)
        for number, line in enumerate(data.decode().split("\n")[skipped:-1], block.first_line + skipped):
            cells = line.split("\t")
            if len(cells) == _WIDTH and cells[2] and line[0] not in '#">' and cells[8][:1] != '"':
                yield number, cells
            elif line.lstrip('"').startswith(_SEQUENCES):
                return
            elif not _NO_FEATURE.match(line):
                yield number, _nine_cells(table, number, cells, cut=block.unterminated)
        Rows(table, b"", np.empty(0, np.int64), _WIDTH, block.unterminated).notice_if_unterminated()


def _nine_cells(table: Table, number: int, cells: list[str], *, cut: bool) -> list[str]:
    """Those of a row that is quoted, or that ends in empty cells or a comment."""
    if any(cell.startswith('"') for cell in cells):
        (cells,) = split_lines(["\t".join(cells).encode()], TAB)
    rest = "".join(cells[_WIDTH:]).strip()
    if len(cells) >= _WIDTH and (not rest or rest.startswith("#")):
        return cells[:_WIDTH]
    advice = "The file ends there, so it may be cut off. Copy it again." if cut else "Correct the row."
    raise InputError(
        f"{table.path}, line {number:,}: the row has {len(cells):,} cells, but a GTF or GFF3 has "
        f"{_WIDTH}, with tabs between them. {advice}"
    )


def place_of(table: Table, number: int, cells: list[str]) -> Place:
    """Where a row's feature lies."""
    chrom, _, _, first, last, _, strand, _, _ = cells
    chrom = unquote(chrom.strip())
    is_plain = first.isdecimal() and last.isdecimal() and len(first) <= len(last) < 16
    if is_plain and strand in _STRANDS and chrom not in MISSING:
        start, end = int(first), int(last)
        if 0 < start <= end:
            return Place(chrom, start - 1, end, strand)
    # The reader of tables knows the other ways to write a number or a strand, and what to say of a wrong one.
    data = "\t".join(cell.strip() for cell in cells).encode() + b"\n"
    rows = Rows(table, data, np.array([number]), _WIDTH)
    (place,) = places_of(read_intervals(rows, 0, 3, 4, 6, first_base=1))
    return place._replace(chrom=place.chrom and chrom)
