"""Write a result as its scan goes."""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pyarrow as pa

from krux_io.arrow import text_offsets
from krux_io.results.metadata import Tally, to_json
from krux_io.results.schema import COUNT_SUFFIX, FORMAT_NAME, TABLES, Batch, Header
from krux_io.results.sink import Sink, uninterrupted

FINALISED = "depends_on_whole"
"""The attribute of a column that was filled after the scan, and that pooling must therefore compute again."""

_CHUNK_ROWS = 1 << 16
_MOST_FIXED_WIDTH = 48  # About what HDF5 spends on a text of varying length.

# The oldest layout with checksums on its own structure, which every HDF5 since 1.10 reads.
_HDF5_VERSION = ("v110", "v110")


class ResultWriter:
    """Writes to a private path. Its owner renames the file into place after `finish`.

    The format's name is written last, so a file cut off at any moment is never taken for a result.
    """

    def __init__(self, path: Path, header: Header) -> None:
        self.header = header
        self.tally = Tally()
        self.tests = np.zeros(len(header.traits), np.int64)
        self.rows = dict.fromkeys(TABLES, 0)
        self._waiting: dict[str, list[pa.Table]] = {name: [] for name in TABLES}
        self._texts: dict[str, dict[str, list[pa.Array]]] = {name: {} for name in TABLES}
        self._sink = Sink(path)
        with uninterrupted():  # With no cache of chunks, nothing is left to write outside a guard.
            self._file = h5py.File(self._sink, "w", libver=_HDF5_VERSION, rdcc_nbytes=0)

    def __enter__(self) -> ResultWriter:
        return self

    def __exit__(self, *_: object) -> None:
        with uninterrupted():
            self._file.close()
            self._sink.close()

    def append(self, batch: Batch) -> None:
        first_variant = self.rows["variants"]
        for name, table in batch.tables.items():
            if "variant" in table.column_names:
                rows = table["variant"].to_numpy() + np.int32(first_variant)
                table = table.set_column(table.column_names.index("variant"), "variant", pa.array(rows))
            self.rows[name] += len(table)
            self._waiting[name].append(table)
            if sum(map(len, self._waiting[name])) >= _CHUNK_ROWS:
                with self._sink.guarded():
                    self._write_waiting(name, final=False)
        self.tally.add(batch.tally)
        if batch.tests is not None:
            self.tests += batch.tests

    def column(self, table: str, name: str) -> h5py.Dataset:
        """A column, once all rows are appended, to read or to fill. It is made if need be."""
        with self._sink.guarded():
            self._complete(table)
            group = self._file.require_group(table)
            if name not in group:
                dtype = TABLES[table].field(name).type.to_pandas_dtype()
                _create(group, name, dtype, self.rows[table], final=True).attrs[FINALISED] = 1
            return _GuardedColumn(group[name], self._sink)

    def finish(self, **facts: Any) -> None:
        """Write the header, with `facts` as further fields of its run, and mark the file as whole."""
        with self._sink.guarded():
            self._write_header(facts)
            self._file.flush()
        with self._sink.guarded():
            self._file.attrs["format"] = FORMAT_NAME
            self._file.close()
            self._sink.close()

    def _write_header(self, facts: dict[str, Any]) -> None:
        self._waiting["traits"] = [self.header.traits.append_column("n_tests", pa.array(self.tests))]
        self.rows["traits"] = len(self.tests)
        for name, rows in self.rows.items():
            self._complete(name)
            if name in self._file:
                self._file[name].attrs["rows"] = rows
        self._file.create_dataset("samples", data=self.header.samples, dtype=h5py.string_dtype())
        if (permutations := self.header.permutations) is not None:
            self._file.create_dataset("permutations", data=permutations, fletcher32=permutations.size > 0)
        run = replace(self.header.run, tally=self.tally, **facts)
        self._file.create_dataset("run", data=json.dumps(to_json(run), indent=1), dtype=h5py.string_dtype())
        self._file.attrs["software_version"] = run.software_version
        self._file.attrs["format_version"] = self.header.format_version

    def _complete(self, name: str) -> None:
        self._write_waiting(name, final=True)
        while self._texts[name]:
            _write_texts(self._file[name], *self._texts[name].popitem())

    def _write_waiting(self, name: str, final: bool) -> None:
        if not self._waiting[name]:
            return
        table = pa.concat_tables(self._waiting[name])
        self._waiting[name] = []
        group = self._file.require_group(name)
        for column in table.column_names:
            array = (
                table[column].chunk(0) if table[column].num_chunks == 1 else table[column].combine_chunks()
            )
            if array.type != TABLES[name].field(column).type:
                raise TypeError(f"{name}/{column} is {array.type}, which the schema doesn't declare")
            if array.type == pa.string():  # How text is best stored depends on the longest.
                self._texts[name].setdefault(column, []).append(array)
                continue
            if pa.types.is_list(array.type):
                _extend(
                    group, column + COUNT_SUFFIX, np.diff(array.offsets.to_numpy()).astype(np.int16), final
                )
                array = array.values[array.offsets[0].as_py() : array.offsets[-1].as_py()]
            _extend(group, column, array.to_numpy(zero_copy_only=False), final)


class _GuardedColumn(h5py.Dataset):
    def __init__(self, dataset: h5py.Dataset, sink: Sink) -> None:
        super().__init__(dataset.id)
        self._sink = sink

    def __getitem__(self, rows: Any) -> Any:
        with self._sink.guarded():
            return super().__getitem__(rows)

    def __setitem__(self, rows: Any, values: Any) -> None:
        with self._sink.guarded():
            super().__setitem__(rows, values)


def _create(group: h5py.Group, name: str, dtype: Any, rows: int, *, final: bool) -> h5py.Dataset:
    text = np.dtype(dtype) == object
    return group.create_dataset(
        name,
        shape=(rows,),
        maxshape=(None,),
        dtype=h5py.string_dtype() if text else dtype,
        chunks=(min(max(rows, 1), _CHUNK_ROWS) if final else _CHUNK_ROWS,),
        fletcher32=not text,  # HDF5 can't checksum text of varying length.
    )


def _write_texts(group: h5py.Group, name: str, pieces: list[pa.Array]) -> None:
    """Short texts get a fixed width, which is far quicker to write and can have checksums."""
    rows = sum(map(len, pieces))
    width = max(1, *(int(np.diff(text_offsets(piece)).max(initial=0)) for piece in pieces))
    is_short = width <= _MOST_FIXED_WIDTH
    dataset = _create(group, name, h5py.string_dtype(length=width) if is_short else object, rows, final=True)
    first = 0
    for piece in filter(len, pieces):
        values = (
            _padded(piece, width).view(dataset.dtype) if is_short else piece.to_numpy(zero_copy_only=False)
        )
        dataset[first : first + len(piece)] = values
        first += len(piece)


def _padded(texts: pa.Array, width: int) -> Any:
    offsets, cells = text_offsets(texts), np.zeros((len(texts), width), np.uint8)
    data = np.frombuffer(texts.buffers()[2] or b"", np.uint8)
    cells[np.arange(width) < np.diff(offsets)[:, None]] = data[offsets[0] : offsets[-1]]
    return cells.ravel()


def _extend(group: h5py.Group, name: str, values: Any, final: bool) -> None:
    if name in group:
        dataset = group[name]
        dataset.resize((len(dataset) + len(values),))
    else:
        dataset = _create(group, name, values.dtype, len(values), final=final)
    dataset[len(dataset) - len(values) :] = values
