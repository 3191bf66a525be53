"""Text in a result. It has a fixed width, because HDF5 has no checksum for text of varying length."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import h5py
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from krux_io.arrow import text_offsets

LONG_SUFFIX = "_long"
"""Where a few texts are too long for their column `x`, the dataset `x_long` has their bytes end to end.
`x_long_rows` has their rows, and `x_long_ends` the byte at which each ends."""

_ALWAYS_FITS = 48
_MOST_TIMES_THE_MEAN = 4
_CUT_MARK = b"..."
_CHUNK_ROWS, _CHUNK_BYTES = 1 << 16, 1 << 22


def write_texts(group: h5py.Group, name: str, pieces: list[pa.Array]) -> None:
    """One long allele must not widen a million rows, so such a text is cut, and kept whole beside them."""
    lengths = text_lengths(pieces)
    width = width_for(lengths)
    dataset = _create(group, name, h5py.string_dtype(length=width), len(lengths))
    first = 0
    long: list[bytes] = []
    for piece in filter(len, pieces):
        cells, too_long = _cells(piece, width)
        dataset[first : first + len(piece)] = cells.view(dataset.dtype)
        first += len(piece)
        long += too_long
    if long:
        rows = np.flatnonzero(lengths > width)
        beside: dict[str, Any] = {
            "": np.frombuffer(b"".join(long), np.uint8),
            "_rows": rows,
            "_ends": np.cumsum(lengths[rows], dtype=np.int64),
        }
        for ending, values in beside.items():
            _create(group, name + LONG_SUFFIX + ending, values.dtype, len(values))[:] = values


def text_lengths(pieces: list[pa.Array]) -> NDArray[np.int32]:
    return np.concatenate([np.empty(0, np.int32), *(np.diff(text_offsets(piece)) for piece in pieces)])


def width_for(lengths: NDArray[np.int32]) -> int:
    """The width in bytes of a column whose texts have these lengths."""
    room = max(_ALWAYS_FITS, _MOST_TIMES_THE_MEAN * int(lengths.sum(dtype=np.int64)) // max(len(lengths), 1))
    return max(1, min(room, int(lengths.max(initial=0))))


def write_label(owner: h5py.HLObject, name: str, text: str) -> None:
    """An attribute. One of fixed width lies in its owner's header, which has a checksum."""
    owner.attrs.create(name, data := text.encode(), dtype=h5py.string_dtype(length=len(data)))


def read_texts(dataset: h5py.Dataset, first: int, stop: int) -> pa.Array:
    """Some rows of a column that has no long texts, or whose texts vary in length as in formats 1 and 2."""
    return _checked(dataset[first:stop])


def read_with_long_texts(
    open_dataset: Callable[[str], h5py.Dataset], name: str, first: int, stop: int
) -> pa.Array:
    texts = open_dataset(name)[first:stop].astype(object)
    rows = open_dataset(f"{name}{LONG_SUFFIX}_rows")[:]
    bounds = np.r_[0, open_dataset(f"{name}{LONG_SUFFIX}_ends")[:]]
    low, high = np.searchsorted(rows, [first, stop])
    data = open_dataset(name + LONG_SUFFIX)[bounds[low] : bounds[high]].tobytes()
    for each in range(low, high):
        texts[rows[each] - first] = data[bounds[each] - bounds[low] : bounds[each + 1] - bounds[low]]
    return _checked(texts)


def _checked(values: Any) -> pa.Array:
    texts = pa.array(values, pa.binary())
    # Arrow divides an array of fixed width once it is large.
    texts = (texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts).view(pa.string())
    texts.validate(full=True)
    return texts


def _create(group: h5py.Group, name: str, dtype: Any, rows: int) -> h5py.Dataset:
    chunk = max(1, min(rows, _CHUNK_ROWS, _CHUNK_BYTES // dtype.itemsize))
    return group.create_dataset(name, (rows,), dtype, maxshape=(None,), chunks=(chunk,), fletcher32=True)


def _cells(texts: pa.Array, width: int) -> tuple[Any, list[bytes]]:
    """The texts padded or cut to `width` bytes, and those that were cut."""
    offsets = text_offsets(texts)
    lengths, data = np.diff(offsets), np.frombuffer(texts.buffers()[2] or b"", np.uint8)
    cells, fits = np.zeros((len(texts), width), np.uint8), lengths <= width
    fitting, long = data[offsets[0] : offsets[-1]], []
    if not fits.all():
        fitting = fitting[np.repeat(fits, lengths)]
    cells[np.arange(width) < (lengths * fits)[:, None]] = fitting
    for row in np.flatnonzero(~fits):
        long.append(data[offsets[row] : offsets[row + 1]].tobytes())
        start = long[-1][: width - len(_CUT_MARK)].decode(errors="ignore").encode() + _CUT_MARK
        cells[row, : len(start)] = np.frombuffer(start, np.uint8)
    return cells.ravel(), long
