"""Read the expression of a scan, from one input or several, and choose its traits."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from krux_engine.pipeline.inputs.given import id_list, is_path, listed, name_of
from krux_engine.pipeline.options import ScanOptions
from krux_io.errors import InputError, notice
from krux_io.expression.checks import check_finite, checked
from krux_io.expression.joining import join_traits
from krux_io.expression.reader import ExpressionOptions
from krux_io.expression.table import TableReader
from krux_io.frames import inputs as frames
from krux_io.frames.positions import gene_names_in, with_trait_positions
from krux_io.frames.values import EXPRESSION, has_sample_rows, is_anndata, is_frame
from krux_io.genotypes.paths import main_files
from krux_io.model import Expression
from krux_io.registry import find_reader
from krux_io.samples.ids import samples_are_rows
from krux_io.tables import Table
from krux_io.tables.orientation import possible_samples
from krux_io.traits.groups import leafcutter_clusters
from krux_io.traits.ids import count_traits, find_traits
from krux_io.traits.positions import TraitPositions
from krux_io.validation import some


class OpenExpression:
    """One input of expression. A table is only opened, since the genotypes' samples help to read it."""

    def __init__(self, given: Any, options: ScanOptions) -> None:
        self.given, self.format = given, "arrays"
        self.name = name_of(given, "the expression" if isinstance(given, Expression) else EXPRESSION)
        hdf5 = options.hdf5_values, options.hdf5_traits, options.hdf5_samples
        self._reading = ExpressionOptions(*hdf5, column_roles=options.roles_in("expression"))
        self._content: Expression | Table
        if isinstance(given, Expression):
            self._content = checked(given, self.name)
        elif is_frame(given) or is_anndata(given):
            self._content = frames.read_expression(given)
        elif is_path(given):
            self._content = self._open(Path(given), options.expression_format)
        else:
            kind = type(given).__name__
            raise InputError(f"The expression must be a path, a frame, AnnData or an Expression, not {kind}.")
        if self._reading.column_roles and self.format in ("arrays", "hdf5", "h5ad"):
            raise InputError(
                f"--column-roles names columns of {self.name}, which is no table. Leave those out."
            )

    def possible_samples(self) -> Iterator[Sequence[str]]:
        """The labels of the columns, and then of the rows unless those are surely traits."""
        if isinstance(self._content, Table):
            yield from possible_samples(self._content)
        else:
            yield self._content.sample_ids
            yield from [self._content.trait_ids] if self._content.chrom is None else []

    def read(self, known: Sequence[str]) -> Expression:
        """With the samples in the columns. `known` has those of the genotypes."""
        if isinstance(self._content, Table):
            with self._in_memory():
                reading = replace(self._reading, sample_hint=known)
                return checked(self._reader.read_table(self._content, reading), self.name)
        traits = self._content
        labels = traits.trait_ids, traits.sample_ids
        in_rows = (
            partial(has_sample_rows, self.given)
            if is_frame(self.given)
            else partial(samples_are_rows, *labels)
        )
        if isinstance(self.given, Expression) or traits.chrom is not None or not in_rows(known, self.name):
            return traits
        notice(f"{self.name} has the samples in its rows, as their IDs show.")
        return Expression(traits.values.T, traits.sample_ids, traits.trait_ids)

    def _open(self, path: Path, format: str | None) -> Expression | Table:
        self._reader: Any
        self.format, self._reader = find_reader("krux.expression", path, format)
        with self._in_memory():
            if issubclass(self._reader, TableReader):
                return self._reader.open(path)
            return checked(self._reader.read(path, self._reading), self.name)

    @contextmanager
    def _in_memory(self) -> Iterator[None]:
        try:
            yield
        except MemoryError:
            raise InputError(
                f"{self.name} does not fit in memory, at 8 bytes a value. Split it by traits."
            ) from None


def open_expression(given: Any, options: ScanOptions) -> list[OpenExpression]:
    """Patterns are expanded, and the indexes that they match are passed over."""
    items: list[Any] = [given] if isinstance(given, Mapping | bytes) else listed(given)
    if not items:
        raise InputError("No expression file was given. Name at least one with --expression.")
    if all(map(is_path, items)):
        items = list(dict.fromkeys(main_files(items)))
    return [OpenExpression(item, options) for item in items]


def analysed_traits(
    parts: Sequence[Expression],
    names: Sequence[str],
    samples: Sequence[NDArray[np.intp]],
    options: ScanOptions,
) -> Expression:
    """The chosen traits with their positions, for the columns `samples` of each part."""
    name = names[0] if len(names) == 1 else "the expression"
    rows, traits = _chosen(join_traits(parts, names), name, options)
    values, first = np.empty((len(rows), len(samples[0]))), 0
    for part, part_name, columns in zip(parts, names, samples, strict=True):
        low, high = np.searchsorted(rows, [first, first + len(part.values)])
        own = rows[low:high] - first
        chosen = part.values if len(own) == len(part.values) else part.values[own]
        np.take(chosen, columns, axis=1, out=values[low:high], mode="clip")  # Other modes copy `out`.
        sample_ids = [part.sample_ids[at] for at in columns]
        check_finite(Expression(values[low:high], traits.trait_ids[low:high], sample_ids), part_name)
        first += len(part.values)
    groups = traits.group_ids or (leafcutter_clusters(traits.trait_ids) if options.groups is True else None)
    return replace(traits, values=values, group_ids=groups)


def _chosen(traits: Expression, name: str, options: ScanOptions) -> tuple[NDArray[np.intp], Expression]:
    """The rows to scan, and their traits. The positions come first, as they may have the genes' names."""
    given: Any = options.trait_positions
    if not (given is None or is_path(given) or is_frame(given)):
        raise InputError(f"trait_positions must be a path or a frame, not {type(given).__name__}.")
    positions = (
        TraitPositions.read(Path(given), traits, options.roles_in("trait_positions"))
        if is_path(given)
        else None
    )
    rows = np.arange(len(traits.trait_ids))
    if options.traits is not None:
        names = traits.gene_names or [""] * len(rows)
        if positions is not None:
            names = [
                new or old for new, old in zip(positions.gene_names(traits.trait_ids), names, strict=True)
            ]
        elif given is not None:
            names = gene_names_in(given, traits.trait_ids) or names
        rows = _listed_rows(traits.trait_ids, names, name, options)
        traits = traits.take(rows)
    if positions is not None:
        return rows, positions.apply(traits)
    return rows, traits if given is None else with_trait_positions(
        traits, given, "the frame of trait positions"
    )


def _listed_rows(
    ids: Sequence[str], gene_names: Sequence[str], name: str, options: ScanOptions
) -> NDArray[np.intp]:
    source = name_of(options.traits, "the list of traits")
    wanted = id_list(options.traits, source, partial(count_traits, known=[*ids, *filter(None, gene_names)]))
    found = find_traits(wanted, ids, gene_names)
    if not any(found):
        raise InputError(
            f"No traits are shared between {source} ({some(wanted)}) and {name} ({some(ids)}). "
            "Use the same IDs in both."
        )
    if absent := [each for each, rows in zip(wanted, found, strict=True) if not rows]:
        notice(f"{name} lacks {len(absent):,} of the IDs in {source}: {some(absent)}.")
    return np.array(sorted({row for rows in found for row in rows}))
