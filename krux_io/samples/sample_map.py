"""Pair the expression's sample IDs with the genotypes' donor IDs, by two columns of a table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

from krux_io.errors import InputError, notice
from krux_io.samples.ids import count_shared, pair_ids
from krux_io.samples.matching import Roster, announce_rewriting
from krux_io.tables import MAX_SAMPLES, open_table, shown
from krux_io.tables.cells import holds_row_numbers
from krux_io.tables.headings import roles_of
from krux_io.tables.named_columns import Named
from krux_io.tables.roles import Roles
from krux_io.validation import some

_ROLES = ("sample", "donor")


@dataclass(frozen=True)
class SampleSheet:
    """The file of --sample-map, before it is known which of its columns are which."""

    roles: Roles

    columns: dict[int, list[str]]
    """Each with its first cell, which may be an ID, and as a heading pairs nothing."""

    @classmethod
    def read(cls, path: Path, named: Named | None = None) -> SampleSheet:
        table = open_table(path)
        rows = table.read(MAX_SAMPLES).cells()
        if table.width < 2:
            raise InputError(f"{path} has only one column. Put a sample ID and its donor's ID on each line.")
        roles = Roles(table, "sample_map", named)
        columns = dict(enumerate(map(list, zip(table.names, *rows, strict=True))))
        # R and pandas put row numbers in front, under no name.
        if (
            table.width > 2
            and not table.names[0]
            and holds_row_numbers(columns[0][1:])
            and 0 not in roles.values()
        ):
            del columns[0]
        return cls(roles, columns)

    def cells(self) -> list[str]:
        """Whatever may be an ID, until `pairs` can tell."""
        return list(dict.fromkeys(each for column in self.columns.values() for each in column[1:] if each))

    def pairs(self, samples: Sequence[str], donors: Sequence[str]) -> SampleMap:
        """The two columns that best fit the IDs of the expression and of the genotypes."""
        roles, path, columns = self.roles, self.roles.table.path, self.columns
        as_samples, as_donors = self._counts("sample", samples), self._counts("donor", donors)
        pairs = [(left, right) for left, right in product(as_samples, as_donors) if left != right]
        if not pairs:
            first, second = (columns[roles.get(role, at)] for role, at in zip(_ROLES, columns, strict=False))
            raise InputError(
                f"{path} pairs no sample of the expression ({some(samples)}) with one of the genotypes "
                f"({some(donors)}). Its columns hold {some(first)}, and {some(second)}. "
                "Put a sample ID and its donor's ID on each line."
            )
        fit = {pair: min(as_samples[pair[0]], as_donors[pair[1]]) for pair in pairs}
        pairs = [pair for pair in pairs if 2 * fit[pair] > max(fit.values())]
        merit = {
            pair: (self._headed(*pair), fit[pair], as_samples[pair[0]] + as_donors[pair[1]]) for pair in pairs
        }
        left, right = best = max(pairs, key=merit.__getitem__)
        rivals = [
            pair for pair in pairs if [columns[at][1:] for at in pair] != [columns[at][1:] for at in best]
        ]
        is_in_front = list(best) == list(columns)[:2]
        for rival in rivals:
            if merit[rival] == merit[best] and not is_in_front:
                side = int(rival[0] == left)
                raise roles.ambiguity(_ROLES[side], [best[side], rival[side]])
        if rivals or not is_in_front:
            notice(f"{path}: took the samples from column {left + 1} and the donors from column {right + 1}.")
        return SampleMap(path, columns[left], _only(columns[right], columns[right], donors), (left, right))

    def _counts(self, role: str, ids: Sequence[str]) -> dict[int, int]:
        """The columns that could have a role, with how many of `ids` each holds."""
        columns = [self.roles[role]] if role in self.roles else self.columns
        return {at: count for at in columns if (count := count_shared(self.columns[at], ids))}

    def _headed(self, left: int, right: int) -> int:
        """How well the headings agree. Where both sides use the same IDs, nothing else tells them apart."""
        first, second = (roles_of(self.columns[at][0]) for at in (left, right))
        return (
            ("donor" in second)
            - ("donor" in first)
            + (first.get("sample") == 1)
            - (second.get("sample") == 1)
        )


def _only(donors: list[str], keys: list[str], kept: Sequence[str]) -> list[str]:
    """`donors`, made empty wherever the key beside one is not among `kept`."""
    pairing = pair_ids(keys, kept)
    lookup = set(pairing.right)
    return [donor if key in lookup else "" for key, donor in zip(pairing.left, donors, strict=True)]


@dataclass(frozen=True)
class SampleMap:
    """Pairs of a sample ID, as in the expression, and a donor ID, as in the genotypes, or empty for none."""

    path: Path
    samples: list[str]
    donors: list[str]

    columns: tuple[int, int]
    """Where the file has them."""

    def roles_in(self, path: Path) -> Named:
        """The two columns, if the table at `path` is this one, serving as covariates too."""
        is_same = path.is_file() and path.samefile(self.path)
        return {role: f"#{at + 1}" for role, at in zip(_ROLES, self.columns, strict=True)} if is_same else {}

    def ids(self) -> list[str]:
        """The samples that are paired with a donor of the genotypes, and those donors."""
        return [each for pair in zip(self.samples, self.donors, strict=True) if all(pair) for each in pair]

    def covers(self, roster: Roster) -> bool:
        """Whether an input has sample IDs rather than donor IDs."""
        as_samples, as_donors = (count_shared(roster.ids, side) for side in (self.samples, self.donors))
        if as_samples and as_donors:
            kind = "sample" if as_samples >= as_donors else "donor"
            notice(
                f"The IDs in {roster.name} are in both columns of {self.path}, and were taken as {kind} IDs."
            )
        return as_samples >= max(1, as_donors)

    def only(self, samples: Sequence[str]) -> SampleMap:
        """The map with all but these samples paired with no donor."""
        return replace(self, donors=_only(self.donors, self.samples, samples))

    def apply(self, roster: Roster) -> None:
        """Give each sample its donor's ID. A sample that the map doesn't list keeps its own."""
        pairing = pair_ids(roster.ids, self.samples)
        announce_rewriting(roster, pairing.left, pairing.rewritten_by)
        donors: dict[str, set[str]] = {}
        for sample, donor in zip(pairing.right, self.donors, strict=True):
            donors.setdefault(sample, set()).add(donor)
        owners: dict[str, str] = {}
        for sample in pairing.left:
            donor, *more = sorted(donors.get(sample, {sample}) - {""}) or [""]
            if more:
                raise InputError(
                    f"{self.path} gives {shown(sample)} the donors {some([donor, *more])}. Keep one."
                )
            # No ID holds a line break, so a sample without a donor matches nothing.
            donor = donor or f"{sample}\n"
            if owners.setdefault(donor, sample) != sample:
                raise InputError(
                    f"By {self.path}, {shown(owners[donor])} and {shown(sample)} in {roster.name} are both "
                    f"from donor {shown(donor)}, but the test needs independent samples. Choose one with "
                    "--samples."
                )
        roster.ids = list(owners)
