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
from numpy.typing import NDArray

from krux_engine.keywords import declared_in, option, require
from krux_io.chromosomes import chromosome_in, parse_region
from krux_io.errors import InputError, notice
from krux_io.model import PathLike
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
        None, "ID", "only these traits: IDs, or a file of IDs"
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


class RowFilter:
    """A selection's tests of single rows, prepared for one result."""

    def __init__(self, file: ResultFile, selection: Selection, trait_ids: list[str]) -> None:
        self._selection = selection
        self._traits = None if selection.traits is None else _wanted_traits(file, selection, trait_ids)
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


def _wanted_traits(file: ResultFile, selection: Selection, ids: list[str]) -> NDArray[np.bool_]:
    """In a scan of groups, a group's ID stands for its traits, and any of them chooses the group's row."""
    if not file.run.parameters.groups:
        return _named(selection.traits, ids, file.path)
    genes, members = file.read("genes", ["group_id", "group_size"]), file.read("members")["trait"].to_numpy()
    named = _named(selection.traits, [*ids, *genes["group_id"].to_pylist()], file.path)
    traits, groups = named[: len(ids)], named[len(ids) :]
    group_of = np.repeat(np.arange(len(genes)), genes["group_size"].to_numpy())
    if not selection.significant:
        groups[group_of[traits[members]]] = True
    traits[members] |= groups[group_of]
    return traits


def _named(given: Any, ids: list[str], result: Path) -> NDArray[np.bool_]:
    names = _trait_names([given] if isinstance(given, str | os.PathLike) else list(given), ids)
    found = find_traits(names, ids)
    if absent := [name for name, rows in zip(names, found, strict=True) if not rows]:
        if not any(found):
            raise InputError(
                f"{result} has no trait called {some(absent)}. Its traits are {some(ids)}. "
                "Give --traits such IDs, or a file that lists them."
            )
        notice(f"{result} lacks {len(absent):,} of the traits asked for: {some(absent)}.")
    wanted = np.zeros(len(ids), bool)
    wanted[[row for rows in found for row in rows]] = True
    return wanted


def _trait_names(items: list[Any], ids: list[str]) -> list[str]:
    """Text is an ID where it is a trait's, even if a file has that name too."""
    names: list[str] = []
    for item, rows in zip(items, find_traits([str(item) for item in items], ids), strict=True):
        if isinstance(item, os.PathLike) or (not rows and os.path.exists(str(item))):
            from krux_io.tables.id_lists import read_id_list

            names += read_id_list(Path(item), partial(count_traits, known=ids))
        else:
            names.append(str(item))
    return names


def _chromosomes(name: str, file: ResultFile) -> list[str]:
    tested = [chrom for chrom in file.run.tally.spans if chrom]
    if found := chromosome_in(name, tested):
        return found
    others = f"Its markers are on: {some(tested)}." if tested else "Its markers have no positions."
    raise InputError(f"--region asks for chromosome {name}, where {file.path} tested no marker. {others}")
