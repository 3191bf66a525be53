"""Which group, such as a gene, each trait belongs to."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from krux_io.errors import InputError, notice
from krux_io.tables import MAX_TRAITS, MISSING, open_table
from krux_io.traits.ids import count_traits, find_traits
from krux_io.validation import some


def read_groups(path: Path, known: Sequence[str]) -> list[tuple[str, str]]:
    """The (trait, group) on each line of a two-column file. A header counts as a trait that isn't `known`."""
    table = open_table(path, header=False)
    if table.width != 2:
        raise InputError(
            f"{path} has {table.width} columns, but a file of groups has two: a trait's ID, and its group's. "
            "For the group column of the expression BED, give --groups with no file."
        )
    rows = table.read(MAX_TRAITS)
    traits, groups = rows.strings(0), rows.strings(1)
    if not count_traits(traits, known) and count_traits(groups, known):
        notice(f"{path} has the traits in its second column, as their IDs show.")
        traits, groups = groups, traits
    return list(zip(traits, groups, strict=True))


def assign_groups(pairs: Sequence[tuple[str, str]], trait_ids: Sequence[str], source: str) -> list[str]:
    """Each trait's group. A trait with none is a group of its own, under its own ID."""
    groups: dict[int, str] = {}
    listed = [trait for trait, _ in pairs]
    for (trait, group), rows in zip(pairs, find_traits(listed, trait_ids), strict=True):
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
