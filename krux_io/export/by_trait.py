"""What the formats with a file for each trait share."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, pairwise
from operator import itemgetter
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from krux_io.errors import InputError
from krux_io.export.sorting import in_order
from krux_io.export.source import Source
from krux_io.output import Output

EFFECT_COLUMNS = (
    *("phenotype_id", "variant_id", "chrom", "pos", "other_allele", "effect_allele"),
    *("af", "n", "slope", "slope_se"),
)
"""What such formats need of every pair."""

_LONGEST_STEM = 200  # With a suffix this stays under the 255 bytes that file systems allow.


def by_trait(
    source: Source, tables: Iterable[pa.Table], scratch: Path | None
) -> Iterator[tuple[int, Iterator[pa.Table]]]:
    """Each trait's row in `source.traits`, with its pairs in order of their columns `number` and `pos`."""
    ids = source.traits["phenotype_id"].combine_chunks()
    keyed = (table.append_column("trait", pc.index_in(table["phenotype_id"], ids)) for table in tables)
    pieces = _of_one_trait(in_order(keyed, ["trait", "number", "pos"], scratch))
    for trait, group in groupby(pieces, itemgetter(0)):
        yield trait, (_measured(table, source.traits["n"][trait]) for _, table in group)


def _measured(table: pa.Table, size: pa.Scalar) -> pa.Table:
    """`linear` and `anova` count filled values in `n`, but the slope is fitted without them."""
    return table.set_column(table.column_names.index("n"), "n", pc.min_element_wise(table["n"], size))


def _of_one_trait(tables: Iterable[pa.Table]) -> Iterator[tuple[int, pa.Table]]:
    for table in tables:
        traits = table["trait"].to_numpy()
        for first, stop in pairwise(np.flatnonzero(np.diff(traits, prepend=-1, append=-1))):
            yield int(traits[first]), table.slice(first, stop - first)


def require_pairs(source: Source) -> int:
    """How many traits have a chosen pair, counted no further than two. None is an error."""
    traits: set[str] = set()
    for table in source.read(["phenotype_id"]):
        traits.update(pc.unique(table["phenotype_id"])[:2].to_pylist())
        if len(traits) > 1:
            return 2
    if not traits and not source.is_narrowed:
        remedy = "Pool all the shards with krux fdr" if source.run.shard else "See what krux info says of it"
        raise InputError(f"No pair was tested in this result. {remedy}.")
    if not traits:
        raise InputError("No pair was tested for these traits in this region. Change --traits or --region.")
    return 1


def trait_paths(source: Source, output: Output, suffix: str) -> Sequence[Path | None]:
    """Each trait's file in the folder `--out`, or None for all where `--out` is one file or a stream."""
    several = require_pairs(source) > 1
    if output.names_folder or (not output.is_stream and not output.file().suffix):
        folder = output.folder()
        return [folder / (stem + suffix) for stem in file_stems(source.traits["phenotype_id"].to_pylist())]
    if several:
        raise InputError(
            "This format holds one trait in a file. Choose one with --traits, "
            "or give --out a folder, such as traits/, for a file each."
        )
    return [None] * len(source.traits)


def file_stems(ids: Sequence[str]) -> list[str]:
    """A file name for each ID: distinct even where case is ignored, and never a path, hidden or an option.

    >>> file_stems(["ENSG01.2", "../up", "a b"])
    ['ENSG01.2', '%2E.%2Fup', 'a%20b']
    """
    stems = [quote(each, safe="").replace("~", "%7E") for each in ids]
    stems = [f"%{ord(stem[0]):02X}{stem[1:]}" if stem.startswith((".", "-")) else stem for stem in stems]
    uses = Counter(stem.lower() for stem in stems)
    return [
        stem
        if uses[stem.lower()] == 1 and 0 < len(stem) <= _LONGEST_STEM
        else f"{stem[:_LONGEST_STEM]}~{hashlib.sha256(stem.encode()).hexdigest()[:16]}"
        for stem in stems
    ]
