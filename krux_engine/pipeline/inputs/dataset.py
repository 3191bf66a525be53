"""Open the inputs of a scan and line up their samples."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from krux_engine.pipeline.inputs.sources import open_sources
from krux_engine.pipeline.options import ScanOptions
from krux_engine.stats.adjustment.base import Adjustment
from krux_engine.stats.adjustment.methods import warn_of_method
from krux_io.concurrency import parsing_on
from krux_io.covariates.design import design
from krux_io.covariates.reading import CovariateSet, given_covariates, read_covariates
from krux_io.errors import InputError, notice
from krux_io.expression.checks import check_finite, checked
from krux_io.expression.reader import ExpressionOptions, ExpressionReader
from krux_io.frames import inputs as frames
from krux_io.frames.positions import with_trait_positions
from krux_io.frames.values import EXPRESSION, has_sample_rows, is_anndata, is_frame, is_series
from krux_io.genotypes.paths import main_files
from krux_io.genotypes.source import GenotypeSource
from krux_io.model import AnnData, Covariates, DataFrame, Expression, PathLike
from krux_io.registry import find_reader
from krux_io.samples.ids import count_shared, samples_are_rows
from krux_io.samples.matching import Roster, SampleSheet, shared_samples
from krux_io.tables.id_lists import read_id_list
from krux_io.traits.ids import count_traits, find_traits
from krux_io.traits.positions import with_positions
from krux_io.validation import as_texts, check_unique, some

GenotypeInput = PathLike | GenotypeSource | DataFrame | Sequence[PathLike | GenotypeSource | DataFrame]
ExpressionInput = PathLike | Expression | DataFrame | AnnData


@dataclass(frozen=True)
class Dataset:
    """The inputs of a scan, on the same samples in the same order."""

    sample_ids: list[str]
    """The samples in every input, sorted."""

    sources: list[GenotypeSource]

    source_samples: list[NDArray[np.intp]]
    """For each source, where it holds each of `sample_ids`."""

    expression: Expression
    """The chosen traits, in file order."""

    expression_format: str

    covariates: Covariates
    """Complete, and of full rank together with an intercept. It may have no rows."""

    adjustment: Adjustment
    """How the traits are to be adjusted for them."""

    samples_lost: list[tuple[str, int]]
    """Each input's name, and how many of its samples are not analysed."""

    files: list[tuple[str, Path]]
    """Every file read, with the option that named it: `genotypes`, `expression`, `covariates` and so on."""


def load_dataset(genotypes: GenotypeInput, expression: ExpressionInput, options: ScanOptions) -> Dataset:
    """Open the genotypes, read the other inputs, and keep the samples that all of them share."""
    with parsing_on(options.threads):
        return _load(genotypes, expression, options)


def _load(genotypes: GenotypeInput, expression: ExpressionInput, options: ScanOptions) -> Dataset:
    if is_frame(options.sample_map):
        raise InputError("sample_map takes a file. In frames, rename the samples to their donors instead.")
    sheet = None if options.sample_map is None else SampleSheet.read(Path(options.sample_map))
    mapped = [] if sheet is None else sheet.ids()
    name = _name(expression, "the expression" if isinstance(expression, Expression) else EXPRESSION)
    expression_format, traits = _read_expression(expression, name, options)
    items = main_files(_listed(genotypes))
    sources = open_sources(items, options, traits, mapped)
    if not isinstance(expression, Expression):
        traits = _upright(traits, expression, [*sources[0].sample_ids, *mapped], name)
    frames.check_labels(expression, items[0], traits.sample_ids, sources[0].sample_ids, mapped)
    traits = _chosen_traits(traits, name, options)

    known = list(dict.fromkeys(as_texts([*traits.sample_ids, *sources[0].sample_ids, *mapped], name)))
    tables = [_read_covariates(each, known) for each in _listed(options.covariates)]
    rosters = _Rosters(
        [Roster(str(each.paths[0]) if each.paths else "the genotypes", each.sample_ids) for each in sources],
        Roster(name, traits.sample_ids),
        [Roster(each.name, each.sample_ids) for each in tables],
        [] if options.samples is None else [_sample_list(options.samples, known)],
    )
    if sheet is not None:
        rosters.rename(sheet)
    covariates = _joined(tables, rosters.covariates, shared_samples(rosters.all()))

    sample_ids = list(covariates.sample_ids)
    values = np.take(traits.values, rosters.expression.places(sample_ids), axis=1)
    traits = replace(traits, values=np.ascontiguousarray(values), sample_ids=sample_ids)
    check_finite(traits, name)
    warn_of_method(options.rank_adjustment, len(covariates.names))
    return Dataset(
        sample_ids=sample_ids,
        sources=sources,
        source_samples=[roster.places(sample_ids) for roster in rosters.genotypes],
        expression=traits,
        expression_format=expression_format,
        covariates=covariates,
        adjustment=Adjustment(covariates.values, options.rank_adjustment),
        samples_lost=[(roster.name, len(roster.ids) - len(sample_ids)) for roster in rosters.all()],
        files=_files(sources, expression, options),
    )


@dataclass(frozen=True)
class _Rosters:
    genotypes: list[Roster]
    expression: Roster
    covariates: list[Roster]
    chosen: list[Roster]

    def all(self) -> list[Roster]:
        return [*self.genotypes, self.expression, *self.covariates, *self.chosen]

    def rename(self, sheet: SampleSheet) -> None:
        """Put donor IDs in place of sample IDs. Covariates and the chosen samples may have either."""
        sample_map = sheet.pairs(self.expression.ids, self.genotypes[0].ids)
        by_sample = [roster for roster in self.covariates + self.chosen if sample_map.covers(roster)]
        for roster in self.chosen:
            if roster in by_sample:
                sample_map = sample_map.only(roster.ids)
        for roster in [self.expression, *by_sample]:
            sample_map.apply(roster)


def _is_path(item: object) -> bool:
    return isinstance(item, str | os.PathLike)


def _name(item: Any, otherwise: str) -> str:
    return os.fspath(item) if _is_path(item) else otherwise


def _listed(items: Any) -> list[Any]:
    if items is None:
        return []
    return (
        list(items)
        if isinstance(items, Iterable) and not _is_path(items) and not hasattr(items, "shape")
        else [items]
    )


def _read_expression(expression: ExpressionInput, name: str, options: ScanOptions) -> tuple[str, Expression]:
    if isinstance(expression, Expression):
        return "arrays", checked(expression, name)
    if is_frame(expression) or is_anndata(expression):
        return "arrays", frames.read_expression(expression)
    if not isinstance(expression, str | os.PathLike):
        kind = type(expression).__name__
        raise InputError(f"The expression must be a path, a frame, AnnData or an Expression, not {kind}.")
    path = Path(expression)
    format_name, reader = find_reader("krux.expression", path, options.expression_format)
    reading = ExpressionOptions(options.hdf5_values, options.hdf5_traits, options.hdf5_samples)
    try:
        return format_name, checked(cast(type[ExpressionReader], reader).read(path, reading), name)
    except MemoryError:
        raise InputError(f"{path} does not fit in memory, at 8 bytes a value. Split it by traits.") from None


def _upright(traits: Expression, given: object, known: Sequence[str], name: str) -> Expression:
    """Turn the matrix round if its rows are the samples."""
    labels = traits.trait_ids, traits.sample_ids
    in_rows = partial(has_sample_rows, given) if is_frame(given) else partial(samples_are_rows, *labels)
    if traits.chrom is not None or not in_rows(known, name):
        return traits
    notice(f"{name} has the samples in its rows, as their IDs show.")
    return Expression(traits.values.T, traits.sample_ids, traits.trait_ids)


def _chosen_traits(traits: Expression, name: str, options: ScanOptions) -> Expression:
    """The traits to scan, with their positions."""
    ids = traits.trait_ids
    check_unique(ids, name, "trait")
    if options.traits is not None:
        source = _name(options.traits, "the list of traits")
        wanted = _id_list(options.traits, source, partial(count_traits, known=ids))
        found = find_traits(wanted, ids)
        if not any(found):
            raise InputError(
                f"No traits are shared between {source} ({some(wanted)}) and {name} ({some(ids)}). "
                "Use the same IDs in both."
            )
        if absent := [each for each, rows in zip(wanted, found, strict=True) if not rows]:
            notice(f"{name} lacks {len(absent):,} of the IDs in {source}: {some(absent)}.")
        traits = traits.take(np.array(sorted({row for rows in found for row in rows})))
    positions: Any = options.trait_positions
    if is_frame(positions):
        return with_trait_positions(traits, positions, "the frame of trait positions")
    return traits if positions is None else with_positions(traits, Path(positions))


def _id_list(ids: Any, name: str, count_known: Callable[[list[str]], int]) -> list[str]:
    return read_id_list(Path(ids), count_known) if _is_path(ids) else list(dict.fromkeys(as_texts(ids, name)))


def _sample_list(samples: PathLike | Iterable[str], known: list[str]) -> Roster:
    name = _name(samples, "the list of samples")
    return Roster(name, _id_list(samples, name, partial(count_shared, others=known)))


def _read_covariates(item: PathLike | Covariates, known: list[str]) -> CovariateSet:
    if isinstance(item, Covariates):
        return given_covariates(item, "the covariates")
    if is_frame(item) or is_series(item):
        return frames.read_covariates(item, known)
    if not _is_path(item):
        raise InputError(f"The covariates must be paths, frames or Covariates, not {type(item).__name__}.")
    return read_covariates(Path(item), known)


def _joined(tables: list[CovariateSet], rosters: list[Roster], sample_ids: list[str]) -> Covariates:
    covariates = []
    for table, roster in zip(tables, rosters, strict=True):
        places = roster.places(sample_ids)
        covariates += [replace(each, values=each.values[places]) for each in table.covariates]
    return design(covariates, sample_ids)


def _files(
    sources: list[GenotypeSource], expression: ExpressionInput, options: ScanOptions
) -> list[tuple[str, Path]]:
    named = [("expression", expression), *(("covariates", each) for each in _listed(options.covariates))]
    for option in ("samples", "traits", "sample_map", "marker_positions", "trait_positions", "groups"):
        named.append((option, getattr(options, option)))
    others = [(option, Path(item)) for option, item in named if isinstance(item, str | os.PathLike)]
    genotypes = [("genotypes", path) for source in sources for path in source.paths]
    return list(
        dict.fromkeys([each for each in genotypes if ("marker_positions", each[1]) not in others] + others)
    )
