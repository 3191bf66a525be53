"""Which rows of a result are wanted."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from krux_engine.keywords import declared_in, option, require
from krux_io.chromosomes import chromosome_in, parse_region
from krux_io.errors import InputError, notice
from krux_io.model import PathLike
from krux_io.results.metadata import RunMetadata
from krux_io.results.reader import ResultFile
from krux_io.traits.ids import count_traits, find_traits
from krux_io.validation import some

if TYPE_CHECKING:  # It needs pyarrow.compute, which a scan does without.
    from krux_engine.pipeline.results.columns import PairRows

_rows = partial(option, "rows")


class RowOptions(TypedDict, total=False):
    """The fields of `Selection`, for editors and type checkers."""

    traits: PathLike | Iterable[PathLike] | None
    region: str | None
    p_threshold: float | None
    fdr: float | None
    significant: bool
    best: bool
    top: int | None


@dataclass(frozen=True, kw_only=True)
class Selection:
    """The filters of `krux export`. `best`, and then `top`, choose among the rows that pass the others."""

    traits: PathLike | Iterable[PathLike] | None = _rows(
        None, "ID", "only these traits: IDs or gene names, or a file of them"
    )
    region: str | None = _rows(None, "CHR[:A-B]", "only the markers here, such as 22:20000000-21000000")
    p_threshold: float | None = _rows(None, "P", "only the rows with a pval_nominal up to this")
    fdr: float | None = _rows(None, "Q", "only the rows with a qval up to this")
    significant: bool = _rows(False, None, "of an eGene scan, the significant pairs in place of the genes")
    best: bool = _rows(False, None, "of the rows left, only each trait's smallest p-value")
    top: int | None = _rows(None, "N", "of the rows left, only this many with the smallest p-values")

    def __post_init__(self) -> None:
        for name, value in ("p_threshold", self.p_threshold), ("fdr", self.fdr):
            in_range = value is None or (isinstance(value, Real) and 0 <= value <= 1)
            require(in_range, name, value, "from 0 to 1, such as 0.05")
        is_count = self.top is None or (isinstance(self.top, Integral) and self.top >= 1)
        require(is_count, "top", self.top, "a whole number, at least 1")

    def by_significance(self) -> list[str]:
        """The options in use that keep a row or not by its p-value."""
        used = {
            "--p-threshold": self.p_threshold is not None and self.p_threshold < 1,
            "--fdr": self.fdr is not None,
            "--best": self.best,
            "--significant": self.significant,
            "--top": self.top is not None,
        }
        return [option for option, is_used in used.items() if is_used]


ROW_OPTIONS = declared_in(Selection)

NO_GENE_NAMES = "A result has gene names and types only if the scan's positions gave them, as a GTF does."


def gene_names_of(traits: pa.Table) -> list[str]:
    """One for each of a result's traits, empty where it is unknown, or none at all."""
    return traits["gene_name"].to_pylist() if "gene_name" in traits.column_names else []


def how_to_get_qvalues(run: RunMetadata) -> str:
    """The remedy for a result that has none. Pooling is no use to shards that had no permutations."""
    if not run.parameters.permutations:
        return "Scan again with --permutations above 0" + (", and pool the shards" if run.shard else "")
    return "Pool all the shards with krux fdr"


class RowFilter:
    """A selection's tests of single rows, prepared for one result."""

    def __init__(self, file: ResultFile, selection: Selection, traits: pa.Table) -> None:
        self._selection = selection
        self._traits = None if selection.traits is None else _wanted_traits(file, selection, traits)
        self._region = None if selection.region is None else parse_region(str(selection.region))
        self._chroms = [] if self._region is None else _chromosomes(self._region.chrom, file)

    def passes(self, rows: PairRows) -> NDArray[np.bool_]:
        """Only the columns that are needed are read."""
        passes = np.ones(len(rows), bool)
        for test in self._tests(rows) if len(rows) else ():
            passes &= test
            if not passes.any():
                break
        return passes

    def _tests(self, rows: PairRows) -> Iterator[NDArray[np.bool_]]:
        if self._traits is not None:
            yield self._traits[rows.values("trait")]
        if self._selection.fdr is not None:
            yield rows.values("qval") <= self._selection.fdr
        if self._selection.p_threshold is not None:
            yield rows.values("pval_nominal") <= self._selection.p_threshold
        if self._region is not None:
            pos = rows.values("pos")
            yield (pos >= self._region.first) & (pos <= self._region.last)
            yield rows.is_on(self._chroms)


def _wanted_traits(file: ResultFile, selection: Selection, table: pa.Table) -> NDArray[np.bool_]:
    """In a scan of groups, a group's ID stands for its traits, and any of them chooses the group's row."""
    ids, gene_names = table["phenotype_id"].to_pylist(), gene_names_of(table)
    if not file.run.parameters.groups:
        return _named(selection.traits, ids, gene_names, file.path)
    genes, members = file.read("genes", ["group_id", "group_size"]), file.read("members")["trait"].to_numpy()
    named = _named(selection.traits, [*ids, *genes["group_id"].to_pylist()], gene_names, file.path)
    traits, groups = named[: len(ids)], named[len(ids) :]
    group_of = np.repeat(np.arange(len(genes)), genes["group_size"].to_numpy())
    if not selection.significant:
        groups[group_of[traits[members]]] = True
    traits[members] |= groups[group_of]
    return traits


def _named(given: Any, ids: list[str], gene_names: list[str], result: Path) -> NDArray[np.bool_]:
    names = _trait_names([given] if isinstance(given, str | os.PathLike) else list(given), ids, gene_names)
    found = find_traits(names, ids, gene_names)
    if absent := [name for name, rows in zip(names, found, strict=True) if not rows]:
        if not any(found):
            raise InputError(
                f"{result} has no trait called {some(absent)}. Its traits are {some(ids)}. "
                f"Give --traits such IDs{' or gene names' if gene_names else ''}, or a file that lists them."
                + ("" if gene_names else f" {NO_GENE_NAMES}")
            )
        notice(f"{result} lacks {len(absent):,} of the traits asked for: {some(absent)}.")
    wanted = np.zeros(len(ids), bool)
    wanted[[row for rows in found for row in rows]] = True
    return wanted


def _trait_names(items: list[Any], ids: list[str], gene_names: list[str]) -> list[str]:
    """Text names a trait where it can, even if a file has that name too."""
    names: list[str] = []
    for item, rows in zip(items, find_traits([str(item) for item in items], ids, gene_names), strict=True):
        if isinstance(item, os.PathLike) or (not rows and os.path.exists(str(item))):
            from krux_io.tables.id_lists import read_id_list

            names += read_id_list(Path(item), partial(count_traits, known=[*ids, *filter(None, gene_names)]))
        else:
            names.append(str(item))
    return names


def _chromosomes(name: str, file: ResultFile) -> list[str]:
    tested = [chrom for chrom in file.run.tally.spans if chrom]
    if found := chromosome_in(name, tested):
        return found
    others = f"Its markers are on: {some(tested)}." if tested else "Its markers have no positions."
    raise InputError(f"--region asks for chromosome {name}, where {file.path} tested no marker. {others}")
