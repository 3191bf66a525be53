"""Lines of text from Arrow tables, with no Python loop over the cells."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from krux_io.arrow import null_where
from krux_io.concurrency import ordered_map, usable_threads
from krux_io.output import Write

_ROWS_AT_ONCE = 1 << 14
_MOST_THREADS = 8
_UNDERFLOWS_FROM = 300


def quoted(texts: pa.Array, pattern: str) -> pa.Array:
    """The texts, with those that match `pattern` in double quotes as in CSV."""
    matches = pc.match_substring_regex(texts, pattern)
    if not pc.any(matches).as_py():
        return texts
    escaped = pc.binary_join_element_wise('"', pc.replace_substring(texts, '"', '""'), '"', "")
    return pc.if_else(matches, escaped, texts)


def _whole_in_tsv(texts: pa.Array) -> pa.Array:
    """Quotes only the texts that would otherwise shift the cells after them."""
    data = texts.buffers()[2]
    characters = np.frombuffer(data or b"", np.uint8)
    # Looking at the bytes is far quicker than a pattern, and nearly always settles it.
    return quoted(texts, '^"|[\t\r\n]') if characters.min(initial=255) <= ord('"') else texts


@dataclass(frozen=True)
class Dialect:
    separator: str = "\t"
    missing: str = "NA"
    list_separator: str = ","
    escape: Callable[[pa.Array], pa.Array] = _whole_in_tsv

    def header(self, table: pa.Table) -> bytes:
        return f"{self.separator.join(table.column_names)}\n".encode()

    def lines(self, table: pa.Table) -> pa.Array:
        """Each row as a line. A number gets the fewest digits that read back as exactly that number."""
        cells = [self._cells(column.combine_chunks()) for column in table.columns]
        cells[-1] = self._joined([cells[-1], "\n"], "")
        return self._joined(cells, self.separator)

    def _joined(self, cells: list[pa.Array], separator: str) -> pa.Array:
        return pc.binary_join_element_wise(
            *cells, separator, null_handling="replace", null_replacement=self.missing
        )

    def _cells(self, column: pa.Array) -> pa.Array:
        if column.type == pa.string():
            return self.escape(column)
        if not pa.types.is_list(column.type):
            return column.cast(pa.string())
        items = pc.list_flatten(column)
        texts = null_where(pc.is_nan(items), items.cast(pa.string())).fill_null(self.missing)
        counts = pc.list_value_length(column).fill_null(0).to_numpy()
        lists = pa.ListArray.from_arrays(np.r_[0, np.cumsum(counts)], texts, mask=pa.array(counts == 0))
        return pc.binary_join(lists, self.list_separator)


TSV = Dialect()


def as_bytes(lines: pa.Array) -> memoryview:
    """Lines end to end, which is how Arrow holds them already."""
    if not len(lines):
        return memoryview(b"")
    _, offsets, data = lines.buffers()
    ends = np.frombuffer(offsets, np.int32)
    return memoryview(data)[ends[lines.offset] : ends[lines.offset + len(lines)]]


def write_table(write: Write, tables: Iterable[pa.Table], dialect: Dialect = TSV) -> None:
    """A header from the first of `tables`, then the rows of all."""
    tables = iter(tables)
    first = next(tables)
    write(dialect.header(first))
    pieces = _pieces(chain([first], tables))
    ahead = list(islice(pieces, 2))
    # Starting threads would take longer than a small file does, and there may be thousands.
    threads = min(usable_threads(), _MOST_THREADS) if len(ahead) > 1 else 1
    for lines in ordered_map(dialect.lines, chain(ahead, pieces), threads):
        write(as_bytes(lines))


def p_texts(table: pa.Table, pvalue: str, log_column: str) -> pa.Array:
    """A column of p-values as text. Where one underflows, it is spelled from its −log10 in `log_column`."""
    texts = table[pvalue].combine_chunks().cast(pa.string())
    neg_log10_p = table[log_column].to_numpy()
    tiny = np.isfinite(neg_log10_p) & (neg_log10_p > _UNDERFLOWS_FROM)
    if not tiny.any():
        return texts
    spelled = [f"{Decimal(10) ** Decimal(-each):.9e}" for each in neg_log10_p[tiny].tolist()]
    return pc.replace_with_mask(texts, pa.array(tiny), pa.array(spelled))


def _pieces(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    for table in tables:
        for first in range(0, len(table), _ROWS_AT_ONCE):
            yield table.slice(first, _ROWS_AT_ONCE)
