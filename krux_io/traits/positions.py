"""Positions for traits that came without: from a GTF, a GFF3 or any table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from krux_io.errors import InputError, notice
from krux_io.model import Expression
from krux_io.tables import cells, open_table
from krux_io.tables.coordinates import coordinates_by_heading, first_base
from krux_io.tables.named_columns import Named
from krux_io.tables.position_tables import heads_positions, require_coordinates
from krux_io.tables.roles import Roles
from krux_io.tables.row_ids import find_ids
from krux_io.traits.annotation import read_annotation
from krux_io.traits.feature_rows import find_features
from krux_io.traits.ids import count_traits, find_traits
from krux_io.traits.intervals import (
    NOWHERE,
    Place,
    names_by_position,
    places_of,
    read_places,
    read_texts,
    strand_sign,
)
from krux_io.validation import some

_MAX_ROWS = 50_000_000
_MOST_COLUMNS = 64


@dataclass(frozen=True)
class TraitPositions:
    """What a file says of some traits."""

    path: Path

    places: dict[str, list[Place]]
    """For each trait, its different places."""

    listed: list[str]
    """The IDs in the file."""

    is_annotation: bool

    @classmethod
    def read(cls, path: Path, traits: Expression, named: Named | None = None) -> TraitPositions:
        """If the file has none of the traits' IDs, it may have the names of their genes."""
        ids, annotation = traits.trait_ids, find_features(path)
        if annotation and named:
            raise InputError(
                f"--column-roles names columns of {path}, but a GTF or GFF3 fixes them. Leave those out."
            )
        wanted = [*ids, *filter(None, traits.gene_names or ())]
        listed, places = read_annotation(annotation, ids) if annotation else _read_table(path, wanted, named)
        found = find_traits(ids, listed)
        if traits.gene_names and not any(found):
            found = [
                rows if name else []
                for name, rows in zip(traits.gene_names, find_traits(traits.gene_names, listed), strict=True)
            ]
            if any(found):
                notice(
                    f"{path} has none of the traits' IDs, so they were placed by the names of their genes."
                )
        distinct = (_distinct([places[row] for row in rows]) for rows in found)
        return cls(path, dict(zip(ids, distinct, strict=True)), listed, annotation is not None)

    def gene_names(self, traits: Sequence[str]) -> list[str]:
        return [next((place.gene_name for place in self.places[trait]), "") for trait in traits]

    def apply(self, expression: Expression) -> Expression:
        """Give each trait its position. One that the file lacks is left unplaced."""
        path, traits = self.path, expression.trait_ids
        found = [self.places[trait] for trait in traits]
        if not any(found):
            raise InputError(
                f"{path} has none of the traits. It has {some(self.listed)}, and the expression has "
                f"{some(traits)}. Give positions with the same kind of ID."
            )
        unclear = [trait for trait, options in zip(traits, found, strict=True) if len(options) > 1]
        if unclear and not self.is_annotation:
            raise InputError(
                f"{path} has duplicate trait IDs at different places: {some(unclear)}. Keep one row each."
            )
        if unclear:
            notice(f"{path} has several places for {some(unclear)}, so these traits have no position.")
        if absent := [trait for trait, options in zip(traits, found, strict=True) if not options]:
            notice(f"{path} lacks {len(absent):,} of the traits, which have no position: {some(absent)}.")
        if expression.chrom is not None:
            notice(f"The positions in {path} replace those that came with the expression.")
        chrom, start, end, strand, names, types = zip(*map(_only_place, found), strict=True)
        return replace(
            expression,
            chrom=list(chrom),
            start=np.array(start, np.int64),
            end=np.array(end, np.int64),
            strand=list(strand) if set(strand) != {"."} else None,
            gene_names=_filled(names, expression.gene_names),
            gene_types=_filled(types, expression.gene_types),
        )


def _distinct(places: list[Place]) -> list[Place]:
    """One for each set of coordinates: the one that says most of its gene."""
    return list({place[:4]: place for place in sorted(places)}.values())


def _only_place(places: list[Place]) -> Place:
    """Of several places none is taken, but a name or a type that they agree on is."""
    if len(places) == 1:
        return places[0]
    name, kind = ({getattr(place, part) for place in places} for part in ("gene_name", "gene_type"))
    return NOWHERE._replace(
        gene_name=min(name) if len(name) == 1 else "", gene_type=min(kind) if len(kind) == 1 else ""
    )


def _filled(texts: Sequence[str], earlier: Sequence[str] | None) -> list[str] | None:
    merged = [text or other for text, other in zip(texts, earlier or texts, strict=True)]
    return merged if any(merged) else None


def _read_table(path: Path, traits: Sequence[str], named: Named | None) -> tuple[list[str], list[Place]]:
    table = open_table(path, header=heads_positions)
    rows = table.read(_MAX_ROWS)
    rows.notice_if_unterminated()
    if not len(rows):
        raise InputError(f"{path} has a header but no rows. Check the step that made it.")
    roles = Roles(table, "trait_positions", named)
    coordinates_by_heading(roles)
    roles.by_heading("strand", lambda found: any(map(strand_sign, cells.present(found))))
    roles.by_ids("trait", lambda at: count_traits(rows.strings(at), traits), roles.free()[:_MOST_COLUMNS])
    find_ids(
        roles,
        "trait",
        3 if cells.holds_chromosomes(roles.first_cells(0)) and table.width > 3 else 0,
        required=False,
    )
    require_coordinates(roles, "trait")
    for at in roles.free():
        found = roles.first_cells(at)
        if (
            cells.holds_strands(found)
            and all(map(strand_sign, found))
            and not (table.header and cells.holds_numbers(found))
        ):
            roles.by_place(strand=at)
    for role in ("gene_name", "gene_type"):
        roles.by_heading(role)
    roles.announce()
    intervals = read_places(rows, roles, first_base(roles, "trait", otherwise=1))
    names, types = (read_texts(rows, roles, role) or [""] * len(rows) for role in ("gene_name", "gene_type"))
    described = zip(places_of(intervals), names, types, strict=True)
    places = [place._replace(gene_name=name, gene_type=kind) for place, name, kind in described]
    return rows.strings(roles["trait"]) if "trait" in roles else names_by_position(intervals), places
