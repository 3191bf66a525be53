"""Find a table's delimiter, header and width from its first lines."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from krux_io.errors import InputError, notice
from krux_io.model import PathLike
from krux_io.tables.decoding import Block, decode, read_blocks
from krux_io.tables.headings import are_alike
from krux_io.tables.numbers import MISSING, is_number
from krux_io.tables.splitting import COMMA, SEMICOLON, SPACES, TAB, split_lines
from krux_io.tables.table import Table, shown

MAX_SAMPLES = 2_000_000
"""The most samples in any input."""

MAX_TRAITS = 10_000_000
"""The most traits in an expression file."""

MAX_COLUMNS = MAX_SAMPLES + 16

_MAX_PREAMBLE_LINES = 1_000_000
_LINES_TO_JUDGE, _BYTES_TO_JUDGE, _CELLS_TO_JUDGE = 100, 1 << 18, 200
_CHUNK_BYTES = 1 << 16
# Lines that programs put above their tables: VCF and its kin, smartpca, GEO and GeneNetwork.
_PREAMBLE = re.compile(rb'##|\s*#eigvals:|"?!(Series|Sample|series_matrix)_|@[a-z]+:')
_DELIMITERS = (TAB, SEMICOLON, COMMA, SPACES)

HeaderRule = bool | Callable[[list[str]], bool]
"""Whether a table has a header, or a function that tells from the cells of its first row."""


def open_table(path: PathLike, *, header: HeaderRule = True, skip: int = 0) -> Table:
    """Open a table that a person, a spreadsheet or R may have saved. `skip` passes over that many lines."""
    path = Path(path)
    table, remarks = _lay_out(path, read_blocks(path, _CHUNK_BYTES, quiet=True), header, skip)
    for remark in remarks:
        notice(f"{path}: {remark}.")
    return table


def peek_table(head: bytes, *, header: HeaderRule = True) -> Table | None:
    """The layout of the table that begins with `head`, if it is one. Its last row may be cut short."""
    blocks = _head_blocks(head)
    if sum(block.count for block in blocks) > 2 and blocks[-1].unterminated:
        blocks.pop()
    try:
        return _lay_out(Path(), blocks, header, 0)[0]
    except InputError:
        return None


def head_lines(head: bytes) -> list[str]:
    """The lines in the start of a file that aren't blank. There are none if it isn't text."""
    return [line.decode() for _, line in _numbered(_head_blocks(head)) if line.strip()]


def _head_blocks(head: bytes) -> list[Block]:
    blocks = []
    with suppress(InputError):  # The head may end inside a character.
        for block in decode([head], Path(), quiet=True):
            blocks.append(block)
    return blocks


def split_every_way(path: Path, max_cells: int) -> Iterator[list[list[str]]]:
    """The rows of a small file with no fixed layout, under each delimiter that occurs in it."""
    lines, size = [], 0
    for block in read_blocks(path):
        size += block.count + _most_cells(block.data)
        if size > max_cells:
            raise InputError(f"{path} has more entries than the limit of {max_cells:,}. Check the file.")
        lines += block.data.split(b"\n")
    for delimiter in _DELIMITERS:
        if delimiter == TAB or any(delimiter in line for line in lines):
            yield [row for row in split_lines(lines, delimiter) if any(row)]


def open_plain_table(path: PathLike, *, header: HeaderRule = False, skip: int = 0) -> Table:
    """Open a table that a program wrote, such as a .bim or .psam. An empty file has width 0.

    Spaces or tabs part the cells. Quotes and `#` are text, except that `##` lines at the top are skipped.
    `skip` passes over that many lines under the header.
    """
    path = Path(path)
    numbers, lines = _first_lines(path, read_blocks(path, _CHUNK_BYTES, quiet=True))
    rows = split_lines(lines, SPACES, quotes=False)
    if not rows:
        return Table(path, 0, None, [], 2**62, SPACES, plain=True)
    names = rows[0] if _has_header(header, rows[0]) else None
    above = skip + (names is not None)
    first_line = numbers[min(above, len(rows)) - 1] + 1 if above else numbers[0]
    return Table(path, len(rows[0]), names, rows[above:], first_line, SPACES, plain=True)


def _has_header(rule: HeaderRule, row: list[str]) -> bool:
    return rule(row) if callable(rule) else rule


def _numbered(blocks: Iterable[Block]) -> Iterator[tuple[int, bytes]]:
    for block in blocks:
        yield from enumerate(block.data.split(b"\n")[:-1], block.first_line)


def _first_lines(path: Path, blocks: Iterable[Block]) -> tuple[list[int], list[bytes]]:
    """The first lines under any preamble that aren't blank, and their numbers."""
    numbers: list[int] = []
    lines: list[bytes] = []
    size = 0
    for number, line in _numbered(blocks):
        if number > _MAX_PREAMBLE_LINES:
            if lines:
                break
            raise InputError(f"{path} has no table in its first {number - 1:,} lines. Check the file.")
        if not line.strip(b' \t,;"') or (not lines and _PREAMBLE.match(line)):
            continue
        if line.startswith(b"!series_matrix_table_end"):
            break
        if len(line) > MAX_COLUMNS and _most_cells(line) > MAX_COLUMNS:
            raise InputError(
                f"{path}, line {number:,}: there are more columns than the limit of {MAX_SAMPLES:,} samples. "
                "Check that this is the right file."
            )
        numbers.append(number)
        lines.append(line)
        size += len(line)
        if len(lines) >= _LINES_TO_JUDGE or (
            size > _BYTES_TO_JUDGE and len(lines) >= 4 and size > 3 * len(line)
        ):
            break
    return numbers, lines


def _most_cells(line: bytes) -> int:
    return max(line.count(delimiter) for delimiter in _DELIMITERS) + 1


def _lay_out(path: Path, blocks: Iterable[Block], rule: HeaderRule, skip: int) -> tuple[Table, list[str]]:
    """The table, and what the user should know of how it was read."""
    numbers, lines = _first_lines(path, blocks)
    declared = re.fullmatch(rb'"?sep=([\t,; ])"?', lines[0]) if lines else None
    skip += declared is not None
    numbers, lines = numbers[skip:], lines[skip:]
    if not lines:
        raise InputError(f"{path} is empty. Check the step that made it.")
    delimiter = declared[1] if declared else _delimiter(lines)
    rows = split_lines(lines, delimiter)
    top = _top_row(rows)
    titles = [line.decode().strip("\t,; ") for line in lines[:top] if not line.startswith(b"#")]
    more = f" and {len(titles) - 1} more" if len(titles) > 1 else ""
    remarks = [f"skipped the line {shown(title)}{more} above the table" for title in titles[:1]]
    table = Table(path, _usual_width(rows[top:]), None, rows[top:], numbers[top], delimiter)
    if not _has_header(rule, rows[top]):
        return table, remarks
    table = _with_header(table)
    if table.short_header:
        remarks.append(
            f"the header is one cell short, as R writes it, so {shown(table.names[1])} heads column 2"
        )
    elif table.spare_cells and len(rows[top]) == table.width:
        remarks.append(f"the rows end in a spare delimiter, so {shown(table.names[0])} heads column 1")
    return table, remarks


def _with_header(table: Table) -> Table:
    """The table with its first row as the header."""
    names, *body = table.first_rows
    width = _usual_width(body) if body else len(names)
    used = max((_filled_width(row) for row in body if len(row) == width), default=0)
    # Rows that end in a spare delimiter are one longer than their header too, but must not shift it.
    # They can be told from an empty last column only by the first name being unlike the second.
    series = len(names) > 1 and are_alike(*names[:2])
    short = len(names) == width - 1 and (used == _filled_width(names) + 1 or series)
    names = [""] * short + names[: max(1, _filled_width(names))]
    return replace(
        table,
        width=len(names),
        header=names,
        first_rows=body,
        first_line=table.first_line + 1,
        short_header=short,
        spare_cells=width - len(names) if used <= len(names) < width else 0,
    )


def _delimiter(lines: list[bytes]) -> bytes:
    """The delimiter under which the most lines have the same width."""
    best, most = TAB, 0
    for delimiter in _DELIMITERS:
        rows = split_lines(lines, delimiter)
        width = _usual_width(rows)
        if width > 1 and delimiter == TAB:
            return SPACES if _spaces_too(rows, lines) else TAB
        fitting = [len(row) == width for row in rows]
        first = fitting.index(True)
        count = sum(fitting) + (first > 0 and 1 < len(rows[first - 1]) == width - 1)
        if width > 1 and count > most:
            best, most = delimiter, count
    return best


def _spaces_too(rows: list[list[str]], lines: list[bytes]) -> bool:
    """Whether spaces part the cells as well as tabs, as when `paste` joins IDs to a spaced matrix."""
    words = rows[-1][-1].split(" ", _CELLS_TO_JUDGE)[:_CELLS_TO_JUDGE]
    return (
        len(words) > 2 and all(map(is_number, words)) and len(set(map(len, split_lines(lines, SPACES)))) == 1
    )


def _usual_width(rows: list[list[str]]) -> int:
    counts = Counter(len(row) for row in rows if not row[0].startswith("#")) or Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width))


def _filled_width(row: list[str]) -> int:
    return next((width for width in range(len(row), 0, -1) if row[width - 1]), 0)


def _numbers_in(row: list[str]) -> int:
    return sum(is_number(cell) for cell in row[1:_CELLS_TO_JUDGE] if cell not in MISSING)


def _holds_names(row: list[str]) -> bool:
    cells = row[1:_CELLS_TO_JUDGE]
    return not _numbers_in(row) and 2 * sum(cell not in MISSING for cell in cells) > len(cells)


def _top_row(rows: list[list[str]]) -> int:
    """The index of the header, or else of the first row: the first that is no title or comment."""
    width = _usual_width(rows)
    used = max(_filled_width(row) for row in rows if len(row) == width)
    has_numbers = any(map(_numbers_in, rows[-3:]))
    for index, row in enumerate(rows[:-1]):
        below, filled = rows[index + 1], len(row) - row.count("")
        names_below = has_numbers and _holds_names(below)
        full = _filled_width(row) == used and filled >= used - 1
        if row[0].startswith("#") and (below[0].startswith("#") or (names_below and not full)):
            continue
        # R's header for one column is one cell too, but has no space and no empty cells after it.
        if filled == 1 and row[0] and used > 1 and (len(row) == width or " " in row[0]):
            continue
        if full or (filled >= used - 1 and len(row) <= width and not names_below):
            return index
        # A long line right above numbers is a header of the wrong length, which must not pass for a title.
        if filled > 2 and (_numbers_in(row) > 1 or _numbers_in(below)):
            return index
    return len(rows) - 1 if len(rows) == 1 or len(rows[-1]) - rows[-1].count("") >= used - 1 else 0
