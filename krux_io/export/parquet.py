"""krux's own columns in Parquet, with their types, and null for no value."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

import pyarrow as pa
import pyarrow.parquet as pq

from krux_io.errors import InputError
from krux_io.export.source import Source
from krux_io.output import BGZIP_SUFFIXES, Output

_GROUP_ROWS = 1 << 17


def write(source: Source, output: Output) -> None:
    write_parquet(source.read(source.columns), output)


def write_parquet(tables: Iterator[pa.Table], output: Output) -> None:
    path = output.file()
    if path.suffix.lower() in BGZIP_SUFFIXES:
        raise InputError(
            f"Parquet compresses itself, and can't be read inside {path.suffix}. Leave that off."
        )
    private, first = output.claim(path), next(tables)
    # Trying a dictionary on columns of measurements only costs time.
    repetitive = [each.name for each in first.schema if not pa.types.is_floating(each.type)]
    with (
        private.open("wb") as file,
        pq.ParquetWriter(file, first.schema, use_dictionary=repetitive) as writer,
    ):
        waiting: list[pa.Table] = []
        for table in chain([first], tables):
            waiting.append(table)
            if sum(map(len, waiting)) >= _GROUP_ROWS:
                writer.write_table(pa.concat_tables(waiting))
                waiting.clear()
        if waiting:
            writer.write_table(pa.concat_tables(waiting))
