"""Build and select from variant tables.

Arrow's own conversions from and to NumPy import pandas, which takes longer than a small scan. These go
through buffers instead.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from krux_io.arrow import int_column, take, text_offsets
from krux_io.model import VARIANT_SCHEMA

Texts: TypeAlias = pa.Array | pa.ChunkedArray | Sequence[str]


def variant_table(
    variant_id: Texts,
    chrom: Texts | None = None,
    pos: ArrayLike | None = None,
    other_allele: Texts | None = None,
    effect_allele: Texts | None = None,
) -> pa.Table:
    """A table in `VARIANT_SCHEMA`. A placed variant whose ID is empty or "." becomes `chrom:pos:ref:alt`."""
    count = len(variant_id)
    ids, chroms, others, effects = (
        _empty_strings(count) if texts is None else _as_strings(texts)
        for texts in (variant_id, chrom, other_allele, effect_allele)
    )
    positions = int_column(np.zeros(count, np.int64) if pos is None else pos)
    if chrom is not None and _has_short_text(ids):
        ids = _with_made_ids(ids, [chroms, positions.cast(pa.string()), others, effects])
    return pa.Table.from_arrays([ids, chroms, positions, others, effects], schema=VARIANT_SCHEMA)


def unnamed_variants(count: int) -> pa.Table:
    """A table of markers about which nothing is known."""
    return variant_table(_empty_strings(count))


def join_variants(tables: Iterable[pa.Table]) -> pa.Table:
    """The rows of all the tables, without copying them."""
    tables = list(tables) or [unnamed_variants(0)]
    if any("end" in table.column_names for table in tables):
        tables = [t if "end" in t.column_names else t.append_column("end", t["pos"]) for t in tables]
    return pa.concat_tables(tables, promote_options="default")


def without_site_columns(variants: pa.Table) -> pa.Table:
    """Only the columns of `VARIANT_SCHEMA`."""
    return variants if variants.num_columns == len(VARIANT_SCHEMA) else variants.select(VARIANT_SCHEMA.names)


def take_variants(variants: pa.Table, rows: NDArray[np.int64]) -> pa.Table:
    """The variants at increasing `rows`, at a cost that doesn't grow with the rest of the table."""
    span = variants.slice(rows[0], rows[-1] + 1 - rows[0])
    return (span if len(span) == len(rows) else take(span, rows - rows[0])).combine_chunks()


def string_column(offsets: NDArray[np.int32], data: Any) -> pa.Array:
    """Arrow strings from their UTF-8 bytes and the offsets between them."""
    return pa.Array.from_buffers(pa.string(), len(offsets) - 1, [None, *map(pa.py_buffer, (offsets, data))])


def as_numbers(column: pa.Array | pa.ChunkedArray) -> NDArray[Any]:
    """An Arrow column of whole numbers without nulls as a NumPy array."""
    return np.concatenate([np.empty(0, np.int64), *(np.from_dlpack(part) for part in _parts(column))])


def _parts(column: pa.Array | pa.ChunkedArray) -> list[pa.Array]:
    return list(filter(len, column.chunks if isinstance(column, pa.ChunkedArray) else [column]))


def _as_strings(texts: Texts) -> pa.Array | pa.ChunkedArray:
    if isinstance(texts, pa.Array | pa.ChunkedArray):
        return texts
    encoded = [str(text).encode() for text in texts]
    return string_column(np.cumsum([0, *map(len, encoded)], dtype=np.int32), b"".join(encoded))


def _empty_strings(count: int) -> pa.Array:
    return string_column(np.zeros(count + 1, np.int32), b"")


def _has_short_text(column: pa.Array | pa.ChunkedArray) -> bool:
    """Whether any string could be "." or empty, which is quicker to tell than whether one is."""
    return any(np.diff(text_offsets(part)).min() <= 1 for part in _parts(column))


def _with_made_ids(ids: pa.Array, pieces: list[pa.Array]) -> pa.Array:
    import pyarrow.compute as pc

    made = pc.binary_join_element_wise(*pieces, _as_strings([":"])[0])
    return pc.if_else(pc.is_in(ids, _as_strings([".", ""])), made, ids)
