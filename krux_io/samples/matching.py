"""Line up the samples of several inputs by ID."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from krux_io.errors import InputError, notice
from krux_io.samples.ids import count_shared, pair_ids
from krux_io.tables import MAX_SAMPLES, open_table, shown
from krux_io.validation import as_texts, check_unique, some

_MAX_SHEET_COLUMNS = 12
_DONOR_NAME = re.compile(r"#?(donor|genotype|participant|individual|subject|iid)[ _.]?(id)?$", re.I)


class Roster:
    """The samples of one input, in its order. Matching respells `ids` as all the inputs then do."""

    def __init__(self, name: str, ids: Sequence[str]) -> None:
        if len(ids) > MAX_SAMPLES:
            raise InputError(
                f"{name} has {len(ids):,} samples, more than the limit of {MAX_SAMPLES:,}. Check the file."
            )
        self.name, self.ids = name, as_texts(ids, name)
        check_unique(self.ids, name, "sample")

    def places(self, ids: Sequence[str]) -> NDArray[np.intp]:
        """Where the input holds each of `ids`."""
        place = {each: index for index, each in enumerate(self.ids)}
        return np.array([place[each] for each in ids], np.intp)


def shared_samples(rosters: Sequence[Roster]) -> list[str]:
    """The sorted IDs of the samples in every input, after undoing what R or PLINK did to them."""
    first = rosters[0]
    shared = set(first.ids)
    for index, roster in enumerate(rosters[1:], 1):
        pairing = pair_ids(first.ids, roster.ids)
        if not pairing.shared:
            raise _no_shared_samples(first.name, first.ids, roster)
        if pairing.rewritten_by:
            _announce(first, pairing.left, pairing.rewritten_by)
            _announce(roster, pairing.right, pairing.rewritten_by)
            renamed = dict(zip(first.ids, pairing.left, strict=True))
            for earlier in rosters[:index]:
                earlier.ids = [renamed.get(each, each) for each in earlier.ids]
            shared, roster.ids = {renamed[each] for each in shared}, pairing.right
        if shared.isdisjoint(roster.ids):
            raise _no_shared_samples("what the other inputs share", sorted(shared), roster)
        _notice_near_misses(first, roster)
        shared.intersection_update(roster.ids)
    return sorted(shared)


def _announce(roster: Roster, ids: list[str], program: str) -> None:
    changed = [(old, new) for old, new in zip(roster.ids, ids, strict=True) if old != new]
    if changed:
        old, new = map(shown, changed[0])
        notice(
            f"{roster.name}: {len(changed):,} sample IDs were matched as rewritten by {program}: {old} is "
            f"{new}."
        )


def _near_misses(ids: Sequence[str], others: Sequence[str]) -> list[tuple[str, str]]:
    """The IDs that match none as written, each with one that differs only in case or leading zeros."""
    unmatched = {each.lstrip("0").lower(): each for each in sorted(set(others).difference(ids))}
    found = ((each, unmatched.get(each.lstrip("0").lower())) for each in sorted(set(ids).difference(others)))
    return [(each, other) for each, other in found if other]


def _notice_near_misses(first: Roster, roster: Roster) -> None:
    """A spreadsheet that strips zeros from 01 to 09 leaves enough samples for the scan to go on."""
    if misses := _near_misses(first.ids, roster.ids):
        one, other = map(shown, misses[0])
        notice(
            f"Left out {len(misses):,} of the samples, whose IDs in {first.name} and {roster.name} differ in "
            f"case or leading zeros, such as {one} and {other}. If they are the same, spell them alike."
        )


def _no_shared_samples(name: str, ids: Sequence[str], roster: Roster) -> InputError:
    alike = _near_misses(ids, roster.ids)
    hint = " IDs are text, and some differ only in case or leading zeros." if alike else ""
    return InputError(
        f"No samples are shared between {name} ({some(ids)}) and {roster.name} ({some(roster.ids)}).{hint} "
        "Use the same IDs in both, or pair them with --sample-map."
    )


@dataclass(frozen=True)
class SampleSheet:
    """The file of --sample-map, before it is known which of its columns are which."""

    path: Path
    columns: list[list[str]]

    @classmethod
    def read(cls, path: Path) -> SampleSheet:
        """Read the file. Its first line is kept: it may be a pair, and as a header it pairs nothing."""
        table = open_table(path)
        rows = table.read(MAX_SAMPLES).cells()
        if table.width < 2:
            raise InputError(f"{path} has only one column. Put a sample ID and its donor's ID on each line.")
        columns = [list(column) for column in zip(table.names, *rows, strict=True)]
        # R and pandas put row numbers in front, under no name.
        return cls(path, columns[int(table.width > 2 and not table.names[0]) :][:_MAX_SHEET_COLUMNS])

    def ids(self) -> list[str]:
        return [each for column in self.columns for each in column if each]

    def pairs(self, samples: Sequence[str], donors: Sequence[str]) -> SampleMap:
        """The two columns that best fit the IDs of the expression and of the genotypes."""
        as_samples, as_donors = (
            [count_shared(ids, each) for each in self.columns] for ids in (samples, donors)
        )
        choices = permutations(range(len(self.columns)), 2)
        fit = {pair: min(as_samples[pair[0]], as_donors[pair[1]]) for pair in choices}
        # Where both sides use the same IDs, only the header can say which column is which.
        left, right = max(fit, key=lambda pair: (fit[pair], not _DONOR_NAME.match(self.columns[pair[0]][0])))
        if not as_samples[left] or not as_donors[right]:
            raise InputError(
                f"{self.path} pairs no sample of the expression ({some(samples)}) with one of the genotypes "
                f"({some(donors)}). Its columns hold {some(self.columns[0])}, and {some(self.columns[1])}. "
                "Put a sample ID and its donor's ID on each line."
            )
        if (left, right) != (0, 1) or fit[right, left]:
            notice(
                f"{self.path}: took the samples from column {left + 1} and the donors from column "
                f"{right + 1}."
            )
        return SampleMap(
            self.path, self.columns[left], _only(self.columns[right], self.columns[right], donors)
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
        return SampleMap(self.path, self.samples, _only(self.donors, self.samples, samples))

    def apply(self, roster: Roster) -> None:
        """Give each sample its donor's ID. A sample that the map doesn't list keeps its own."""
        pairing = pair_ids(roster.ids, self.samples)
        _announce(roster, pairing.left, pairing.rewritten_by)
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
