"""Open the genotypes of a scan under its options."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from krux_engine.pipeline.options import ScanOptions
from krux_io.chromosomes import parse_region
from krux_io.errors import InputError
from krux_io.frames import inputs as frames
from krux_io.frames.values import is_frame
from krux_io.genotypes.paths import without_repeats
from krux_io.genotypes.source import GenotypeOptions, GenotypeSource
from krux_io.model import Expression
from krux_io.registry import open_genotypes
from krux_io.samples.ids import count_shared


def genotype_options(options: ScanOptions, sample_hint: Sequence[str]) -> GenotypeOptions:
    positions: Any = options.marker_positions
    return GenotypeOptions(
        field=options.field,
        needs_probabilities=options.test_spec.genotypes == "probabilities",
        region=None if options.region is None else parse_region(options.region),
        marker_positions=None if positions is None or is_frame(positions) else Path(positions),
        by_marker=options.marker_rows is not None,
        sample_hint=sample_hint,
        needs_r2=options.min_r2 is not None,
        needs_filter=bool(options.pass_only),
        min_depth=options.min_depth,
        min_quality=options.min_quality,
    )


def open_sources(
    items: list[Path | GenotypeSource], options: ScanOptions, traits: Expression, mapped: list[str]
) -> list[GenotypeSource]:
    """Open the genotypes, whose orientation may be as unknown as that of the expression."""

    def open_with(item: Path | GenotypeSource, hint: Sequence[str]) -> GenotypeSource:
        opening = genotype_options(options, [*hint, *mapped])
        if is_frame(item):
            item = frames.read_genotypes(item, opening.sample_hint, options.field, options.marker_positions)
            opening = replace(opening, marker_positions=None)
        elif is_frame(options.marker_positions):
            raise InputError("A frame of marker_positions needs a frame of genotypes. Give a file instead.")
        return open_genotypes(item, opening, options.genotype_format)

    hint = frames.sample_hint(items[0], traits, mapped) if is_frame(items[0]) else traits.sample_ids
    first = open_with(items[0], hint)
    sides = [[*traits.sample_ids, *mapped], traits.trait_ids]
    is_unsure = traits.chrom is None and not is_frame(items[0])
    if is_unsure and not any(count_shared(first.sample_ids, side) for side in sides):
        first = open_with(items[0], traits.trait_ids)
    return without_repeats([first, *(open_with(item, first.sample_ids) for item in items[1:])])
