"""Sort the files given to `krux fdr` into whole scans, and refuse any that don't belong together."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from krux_engine.pipeline.commands.pool_inputs import read_by_all, require_one_version
from krux_engine.pipeline.execution.differences import (
    cut_differently,
    edit_between,
    fingerprints,
    input_difference,
    method_differences,
    scope_differences,
)
from krux_engine.pipeline.execution.shards import missing_from
from krux_io.chromosomes import AFTER_AUTOSOMES, ChromosomeNames, chromosome_key, chromosome_rank, loosest_key
from krux_io.errors import ResultError
from krux_io.results.metadata import InputFile, Shard, Tally
from krux_io.results.reader import ResultFile
from krux_io.results.schema import Header
from krux_io.validation import some

_OF_TRAITS = ("expression", "groups")


@dataclass
class Member:
    """One scan: a whole result, or shards."""

    header: Header
    tests: NDArray[np.int64]
    tally: Tally = field(default_factory=Tally)
    files: list[tuple[Shard | None, Path]] = field(default_factory=list)

    large_inputs: list[tuple[InputFile, Path]] = field(default_factory=list)
    """What each of the files records of an input whose fingerprint only samples it."""

    @property
    def paths(self) -> list[Path]:
        return [path for _, path in self.files]

    @property
    def shards(self) -> list[tuple[Shard, Path]]:
        return [(shard, path) for shard, path in self.files if shard]

    @cached_property
    def trait_rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.header.traits["phenotype_id"].to_pylist())}

    @cached_property
    def tested(self) -> set[str]:
        return {name for name, row in self.trait_rows.items() if self.tests[row]}

    @cached_property
    def chromosomes(self) -> ChromosomeNames:
        return ChromosomeNames(list(self.tally.spans))

    def __str__(self) -> str:
        return str(self.paths[0])


def gather(paths: Sequence[Path]) -> list[Member]:
    """The scans that the files make up, in the order of the genome, each with its files in order."""
    members: list[Member] = []
    sharded: dict[object, list[Member]] = defaultdict(list)
    for path in paths:
        _enter(members, sharded, path)
    for member in members:
        member.files.sort(key=lambda each: each[0].first if each[0] else 0)
        order = {path: number for number, path in enumerate(member.paths)}
        member.large_inputs.sort(key=lambda reading: order[reading[1]])
        if member.shards:  # Paths may differ between them, and the pool must not depend on which came first.
            with ResultFile(member.paths[0]) as file:
                member.header = file.header()
    _require_every_shard(members)
    members.sort(key=_place)
    for member in members:
        if member.shards:
            inputs = read_by_all(member.header.run.inputs, member.large_inputs)
            member.header = replace(member.header, run=replace(member.header.run, inputs=inputs))
    # There may be a run for each of thousands of scaffolds, so not every two are compared.
    for one, other in _with_shared_traits(members):
        _require_same_traits(one, other)
    for group in linked_by_traits(members):
        for one, other in _may_overlap(group):
            if where := _overlap(one, other):
                raise _overlapping(one, other, where)
    _require_genotypes_not_replaced(members)
    require_one_version(reading for member in members for reading in member.large_inputs)
    return members


def linked_by_traits(members: Sequence[Member]) -> list[list[Member]]:
    """The members in groups, such that no trait was tested in two groups."""
    leaders = list(range(len(members)))

    def leader(number: int) -> int:
        while leaders[number] != number:
            leaders[number] = leaders[leaders[number]]
            number = leaders[number]
        return number

    first_to_test: dict[str, int] = {}
    for number, member in enumerate(members):
        for earlier in {first_to_test.setdefault(trait, number) for trait in member.tested}:
            leaders[leader(number)] = leader(earlier)
    groups = defaultdict(list)
    for number, member in enumerate(members):
        groups[leader(number)].append(member)
    return list(groups.values())


def _with_shared_traits(members: Sequence[Member]) -> Iterator[tuple[Member, Member]]:
    """The pairs that have a trait ID in common. Of members with the very same traits, one stands for all."""
    unlike: dict[object, Member] = {}
    for member in members:
        run, traits = member.header.run, member.header.unlabelled_traits
        files = [(e.fingerprint, e.datasets, e.checksums) for e in run.inputs if e.option in _OF_TRAITS]
        described = repr((files, run.arrays.get("expression"), traits.to_pydict()))
        unlike.setdefault(hashlib.sha256(described.encode()).digest(), member)
    distinct, holders = list(unlike.values()), defaultdict(list)
    for number, member in enumerate(distinct):
        for trait in member.trait_rows:
            holders[trait].append(number)
    pairs = {pair for numbers in set(map(tuple, holders.values())) for pair in combinations(numbers, 2)}
    return ((distinct[one], distinct[other]) for one, other in sorted(pairs))


def _may_overlap(members: Sequence[Member]) -> Iterator[tuple[Member, Member]]:
    """The pairs whose tested markers meet on some chromosome. Two eGene scans need only share a trait."""
    if members[0].header.run.scan == "egenes":
        yield from combinations(members, 2)
        return
    spans = sorted(
        (loosest_key(chrom), first, last, number)
        for number, member in enumerate(members)
        for chrom, (first, last) in member.tally.spans.items()
    )
    seen: set[tuple[int, int]] = set()
    reaching: list[tuple[str, int, int]] = []
    for key, first, last, number in spans:
        reaching = [each for each in reaching if each[0] == key and each[1] >= first]
        for _, _, earlier in reaching:
            if earlier != number and (pair := (min(earlier, number), max(earlier, number))) not in seen:
                seen.add(pair)
                yield members[pair[0]], members[pair[1]]
        reaching.append((key, last, number))


def _enter(members: list[Member], sharded: dict[object, list[Member]], path: Path) -> None:
    """Only one header is held for each scan, since there may be thousands of shards."""
    with ResultFile(path) as file:
        header, tests = file.header(), file.read("traits", ["n_tests"])["n_tests"].to_numpy()
    if members and (found := method_differences(members[0].header, header)):
        raise ResultError(
            f"{members[0]} and {path} cannot be pooled: {'; '.join(found)}. Repeat one to match the other."
        )
    shard = header.run.shard
    peers = sharded[header.run.parameters.region, *fingerprints(header.run, "genotypes")] if shard else []
    if (member := next((each for each in peers if not scope_differences(each.header, header)), None)) is None:
        members.append(member := Member(header, np.zeros_like(tests)))
        peers.append(member)
    elif shard and shard.kind == member.shards[0][0].kind and (cut := cut_differently(member.header, header)):
        raise ResultError(f"{member} and {path} cannot be pooled: {cut}. Repeat one to match the other.")
    member.large_inputs += [(record, path) for record in header.run.inputs if record.modified is not None]
    member.tests += tests
    member.tally.add(header.run.tally)
    member.files.append((shard, path))


def _require_every_shard(members: Sequence[Member]) -> None:
    lacking = [(each, words) for each in members if each.shards and (words := missing_from(each.shards))]
    if not lacking:
        return
    if len(members) == 1:
        raise ResultError(f"Missing: {lacking[0][1]}. Run what is missing, and give all the files at once.")
    one = lacking[0][0]
    other = lacking[1][0] if len(lacking) > 1 else next(each for each in members if each is not one)
    if not (found := scope_differences(one.header, other.header)):
        raise _overlapping(one, other, "one is a shard of the other")
    gaps = "; ".join(f"{words} of the scan of {member}" for member, words in lacking)
    raise ResultError(
        f"{one} and {other} are of different scans: {'; '.join(found)}. If they should be of one, repeat "
        f"the odd one. If not, these are missing: {gaps}."
    )


def _require_genotypes_not_replaced(members: Sequence[Member]) -> None:
    """Refuse two versions of one path if a run tested a chromosome that another left out of its own version.

    Both then hold that chromosome. Otherwise the path may be a scratch name for each run's own markers.
    """
    by_path: dict[str, dict[frozenset[str], list[Member]]] = defaultdict(lambda: defaultdict(list))
    for member in members:
        marks = defaultdict(set)
        for record in member.header.run.inputs:
            if record.option == "genotypes":
                marks[record.path].add(record.fingerprint)
        for path, version in marks.items():
            by_path[path][frozenset(version)].append(member)
    for path, versions in by_path.items():
        if len(versions) > 1 and (found := next(_in_two_versions(versions), None)):
            one, other, chrom = found
            raise ResultError(
                f"{one} and {other} cannot be pooled: {path} was changed between them, and both versions "
                f"hold chromosome {chrom}. Repeat the runs on the earlier version with --force."
            )


def _in_two_versions(versions: dict[frozenset[str], list[Member]]) -> Iterator[tuple[Member, Member, str]]:
    testers: dict[str, dict[frozenset[str], Member]] = defaultdict(dict)
    for version, members in versions.items():
        for member in members:
            for chrom in member.tally.spans:
                testers[chromosome_key(chrom)].setdefault(version, member)
    for version, members in versions.items():
        for member in members:
            # Files cut for neighbouring regions may share their flanks, so only whole chromosomes count.
            for chrom in (name for name, spans in (member.header.run.unscanned or {}).items() if not spans):
                for theirs, other in testers[chromosome_key(chrom)].items():
                    if version.isdisjoint(theirs):
                        yield member, other, chrom


def _require_same_traits(one: Member, other: Member) -> None:
    """Runs may have different traits, but one ID must mean one trait."""
    if not (shared := sorted(one.trait_rows.keys() & other.trait_rows.keys())):
        return
    runs, found = (one.header.run, other.header.run), []
    for option in _OF_TRAITS:
        a, b = (set(fingerprints(run, option)) for run in runs)
        if a != b and not (a and b and (a < b or b < a)):  # A pool has the files of all its members.
            found.append(input_difference(*runs, option))
        elif edit := edit_between(*runs, option):
            found.append(edit)
    rows = [
        each.header.unlabelled_traits.take([each.trait_rows[name] for name in shared])
        for each in (one, other)
    ]
    if not found and not rows[0].equals(rows[1]):
        found.append("their positions or groups differ")
    if found:
        raise ResultError(
            f"{one} and {other} cannot be pooled: both have the traits {some(shared)}, but "
            f"{'; '.join(found)}. Repeat one with the other's inputs."
        )


def _overlap(one: Member, other: Member) -> str:
    """Where both may have made the same test, in words."""
    if not (traits := sorted(one.tested & other.tested)):
        return ""
    if one.header.run.scan == "egenes":
        return f"both tested {some(traits)}"
    for chrom, (first, last) in one.tally.spans.items():
        for name in other.chromosomes.meaning(chrom):
            low, high = max(first, other.tally.spans[name][0]), min(last, other.tally.spans[name][1])
            if 0 < high >= low:
                return f"both tested {some(traits, 1)} against markers in {chrom}:{low}-{high}"
            if high == 0 and _same_unplaced_markers(one, other):
                return f"both tested {some(traits, 1)} against the same markers"
    return ""


def _same_unplaced_markers(one: Member, other: Member) -> bool:
    """With no positions to go by, files and the IDs of the kept markers must tell."""
    marks = [set(fingerprints(each.header.run, "genotypes")) for each in (one, other)]
    return bool(marks[0] & marks[1]) or not _unplaced_ids(one).isdisjoint(_unplaced_ids(other))


def _unplaced_ids(member: Member) -> set[str]:
    ids: set[str] = set()
    for path in member.paths:
        with ResultFile(path, expects="shard") as file:
            for rows in file.batches("variants", ["variant_id", "pos"]):
                ids.update(rows["variant_id"].filter(pa.array(rows["pos"].to_numpy() == 0)).to_pylist())
    return ids


def _overlapping(one: Member, other: Member, where: str) -> ResultError:
    if one.paths[0].samefile(other.paths[0]):
        return ResultError(f"{one} is repeated, so its tests would count twice. Give each result once.")
    found = scope_differences(one.header, other.header)
    return ResultError(
        f"{one} and {other} overlap: {where}{''.join(f'; {each}' for each in found)}. Tests must not count "
        "twice, so leave one out, or give all the genotypes to one scan."
    )


def _place(member: Member) -> tuple[Any, ...]:
    then = () if member.header.run.scan == "egenes" else AFTER_AUTOSOMES  # As in a single scan's genes.
    starts = [(chromosome_rank(chrom, then=then), first) for chrom, (first, _) in member.tally.spans.items()]
    return sorted(starts)[:1], min(member.tested, default=""), fingerprints(member.header.run, "genotypes")
