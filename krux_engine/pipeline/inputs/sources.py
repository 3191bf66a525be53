"""Open the genotypes of a scan under its options."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from krux_engine.pipeline.options import ScanOptions
from krux_io.chromosomes import parse_region
from krux_io.errors import InputError
from krux_io.frames import inputs as frames
from krux_io.frames.values import is_frame
from krux_io.genotypes.paths import without_repeats
from krux_io.genotypes.source import GenotypeOptions, GenotypeSource
from krux_io.registry import open_genotypes
from krux_io.samples.ids import FEWEST_SAMPLES, count_shared

_TABLES = ("genotypes", "marker_positions")


def genotype_options(options: ScanOptions, sample_hint: Sequence[str]) -> GenotypeOptions:
    positions: Any = options.marker_positions
    return GenotypeOptions(
        field=options.field,
        needs_probabilities=options.test_spec.genotypes == "probabilities",
        region=None if options.region is None else parse_region(options.region),
        marker_positions=None if positions is None or is_frame(positions) else Path(positions),
        by_marker=options.marker_rows is not None,
        sample_hint=sample_hint,
        column_roles={source: roles for source in _TABLES if (roles := options.roles_in(source))} or None,
        minus_one=options.minus_one,
        needs_r2=options.min_r2 is not None,
        needs_filter=bool(options.pass_only),
        min_depth=options.min_depth,
        min_quality=options.min_quality,
    )


def open_sources(
    items: list[Path | GenotypeSource],
    options: ScanOptions,
    guesses: Iterator[Sequence[str]],
    mapped: list[str],
) -> list[GenotypeSource]:
    """Open the genotypes, whose orientation may be as unknown as that of the expression.

    `guesses` has the labels of the expression's columns and then, at more cost, those of its rows.
    """

    def open_with(item: Path | GenotypeSource, hint: Sequence[str]) -> GenotypeSource:
        opening = genotype_options(options, [*hint, *mapped])
        if is_frame(item):
            item = frames.read_genotypes(item, opening, options.marker_positions)
            opening = replace(opening, marker_positions=None, column_roles=None, minus_one=None)
        elif is_frame(options.marker_positions):
            raise InputError("A frame of marker_positions needs a frame of genotypes. Give a file instead.")
        return open_genotypes(item, opening, options.genotype_format)

    if is_frame(items[0]):
        first = open_with(items[0], frames.sample_hint(items[0], list(guesses), mapped))
    else:
        first = _with_shared_samples(partial(open_with, items[0]), guesses, mapped)
    sources = without_repeats([first, *(open_with(item, first.sample_ids) for item in items[1:])])
    if options.roles_in("genotypes") and all(source.format != "matrix" for source in sources):
        raise InputError(
            "--column-roles names columns of the genotypes, which are no table. Leave those out."
        )
    return sources


def _with_shared_samples(
    open_with: Callable[[Sequence[str]], GenotypeSource], guesses: Iterator[Sequence[str]], mapped: list[str]
) -> GenotypeSource:
    columns, fault = next(guesses), None
    try:
        source = open_with(columns)
    except InputError as error:
        fault = error
    if not fault and count_shared(source.sample_ids, [*columns, *mapped]) >= FEWEST_SAMPLES:
        return source
    rows = next(guesses, [])
    if rows and (fault or count_shared(source.sample_ids, rows) < FEWEST_SAMPLES):
        with suppress(InputError):
            if count_shared((other := open_with(rows)).sample_ids, [*rows, *mapped]):
                return other
    if fault:
        raise fault
    return source
