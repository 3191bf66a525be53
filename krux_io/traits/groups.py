"""Which group, such as a gene, each trait belongs to."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

from krux_io.errors import InputError, notice
from krux_io.model import Expression
from krux_io.tables import MAX_TRAITS, MISSING, open_table
from krux_io.tables.cells import holds_row_numbers
from krux_io.tables.headings import plain, roles_of
from krux_io.tables.named_columns import Named
from krux_io.tables.roles import Roles
from krux_io.traits.ids import count_traits, find_traits
from krux_io.validation import some

_INTRON = re.compile(r"([^:]+):[0-9]+:[0-9]+:(clu_[^:]+)")


def read_groups(path: Path, traits: Expression, named: Named | None = None) -> list[tuple[str, str]]:
    """The trait and the group on each line of a table."""
    known = [*traits.trait_ids, *filter(None, traits.gene_names or ())]

    def is_header(row: list[str]) -> bool:
        is_named = any(cell in row for cell in (named or {}).values() if not cell.isdecimal())
        return is_named or ((not row[0] or any(map(roles_of, row))) and not count_traits(row, known))

    roles = Roles(open_table(path, header=is_header), "groups", named)
    rows = roles.table.read(MAX_TRAITS)
    filled = [at for at in range(roles.table.width) if any(rows.strings(at))]
    if len(filled) < 2:
        raise InputError(
            f"{path} has fewer than two columns, but a file of groups has a trait's ID and its group's. "
            "For the group column of the expression, give --groups with no file."
        )
    roles.by_heading("group")
    # A gene's name may stand for a trait, but beside the IDs of its introns it is their group.
    roles.by_ids("trait", lambda at: count_traits(rows.strings(at), traits.trait_ids), roles.free())
    roles.by_ids("trait", lambda at: count_traits(rows.strings(at), known), roles.free())
    if "trait" not in roles:
        roles.by_place(trait=roles.free()[0])
    others = [at for at in filled if at in roles.free() and not _numbers_the_rows(roles, at)]
    genes = [at for at in others if plain(roles.table.names[at]) in ("gene", "geneid")]
    if "group" not in roles and len(genes or others) != 1:
        raise roles.ambiguity("group", others or filled)
    if "group" not in roles:
        roles.by_place(group=(genes or others)[0])
    if roles["trait"] > roles["group"] or len(others) > 1:
        roles.doubt("trait", "group")
    roles.announce()
    return list(zip(rows.strings(roles["trait"]), rows.strings(roles["group"]), strict=True))


def _numbers_the_rows(roles: Roles, column: int) -> bool:
    is_unnamed = column == 0 and roles.table.width > 2 and not roles.table.names[0]
    return is_unnamed and holds_row_numbers(roles.first_cells(column))


def leafcutter_clusters(trait_ids: Sequence[str]) -> list[str] | None:
    """The cluster of each intron, if all are named as LeafCutter does.

    >>> leafcutter_clusters(["1:100:200:clu_7_+", "chr2:5:9:clu_8:ENSG01"])
    ['1:clu_7_+', 'chr2:clu_8']
    """
    found = list(takewhile(bool, map(_INTRON.match, trait_ids)))
    return [f"{each[1]}:{each[2]}" for each in found if each] if len(found) == len(trait_ids) else None


def assign_groups(pairs: Sequence[tuple[str, str]], traits: Expression, source: str) -> list[str]:
    """Each trait's group. A trait with none is a group of its own, under its own ID."""
    trait_ids = traits.trait_ids
    groups: dict[int, str] = {}
    listed = [trait for trait, _ in pairs]
    for (trait, group), rows in zip(pairs, find_traits(listed, trait_ids, traits.gene_names), strict=True):
        for row in rows:
            name = trait_ids[row] if group in MISSING else group
            if groups.setdefault(row, name) != name:
                raise InputError(
                    f"{source} puts the trait {trait} in two groups, {groups[row]} and {name}. Keep one."
                )
    if not groups:
        raise InputError(
            f"No traits are shared between {source} ({some(listed)}) and the expression ({some(trait_ids)}). "
            "Give each trait's ID, and then its group's."
        )
    if alone := [trait for row, trait in enumerate(trait_ids) if row not in groups]:
        notice(
            f"{source} has no group for {len(alone):,} of the traits, so each is tested alone: {some(alone)}."
        )
    return [groups.get(row, trait) for row, trait in enumerate(trait_ids)]
