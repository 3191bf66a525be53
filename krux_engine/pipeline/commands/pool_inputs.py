"""Make sure that pooled results read one version of each large input, which fingerprints can't show."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from krux_engine.pipeline.inputs import checksums
from krux_engine.pipeline.inputs.fingerprints import fingerprint
from krux_engine.pipeline.inputs.watch import stamp
from krux_io.errors import ResultError, notice
from krux_io.results.metadata import InputFile

Reading = tuple[InputFile, Path]
"""The record of an input, and the shard or run that has it."""


def read_by_all(inputs: Sequence[InputFile], readings: Iterable[Reading]) -> list[InputFile]:
    """One shard's `inputs`, with the checksums of what all the shards read."""
    by_file = _by_file(readings)
    return [
        _with_checksums(record, [each for each, _ in by_file[record.option, record.fingerprint]])
        for record in inputs
    ]


def require_one_version(readings: Iterable[Reading]) -> None:
    """Refuse shards or runs that read different bytes under one fingerprint."""
    for of_one_file in _by_file(readings).values():
        _compare(of_one_file)


def each_copy_once(records: Iterable[InputFile]) -> list[InputFile]:
    """Runs on different regions of one file have records that differ only in what was read."""
    alike = defaultdict(list)
    for record in records:
        alike[repr(replace(record, checksums=None))].append(record)
    return [_with_checksums(each[0], each) for each in alike.values()]


def _by_file(readings: Iterable[Reading]) -> dict[tuple[str, str], list[Reading]]:
    by_file = defaultdict(list)
    for record, result in readings:
        by_file[record.option, record.fingerprint].append((record, result))
    return by_file


def _compare(readings: Sequence[Reading]) -> None:
    record, found = readings[0][0], [checksums.recorded(each) for each, _ in readings]
    first_read: dict[int, tuple[int, Reading]] = {}
    for reading, own in zip(readings, found, strict=True):
        for block, checksum in own.items():
            known, earlier = first_read.setdefault(block, (checksum, reading))
            if known != checksum:
                raise _two_versions(earlier, reading[0].path)
    all_read_the_same = record.checksums is not None and all(len(own) == len(first_read) for own in found)
    if len({each.copy for each, _ in readings}) > 1 and not all_read_the_same:
        _compare_with_copies([each for each, _ in readings], first_read)


def _compare_with_copies(records: Sequence[InputFile], read: dict[int, tuple[int, Reading]]) -> None:
    """Runs read different places. So what each read is looked for in every copy that is at hand."""
    first, paths = records[0], dict.fromkeys(Path(each.path) for each in records)
    at_hand = [
        (path, now)
        for path in (paths if first.checksums is not None else ())
        if (now := stamp(path)) and fingerprint(path) == first.fingerprint
    ]
    for path, now in at_hand:
        copy = now.copy_at(path)
        others = sorted(block for block, (_, (record, _)) in read.items() if record.copy != copy)
        for block, checksum in checksums.compute(path, first.bytes, others).items():
            if checksum != read[block][0]:
                raise _two_versions(read[block][1], str(path))
    if not at_hand and len({each.modified for each in records}) > 1:
        notice(
            f"{Path(first.path).name} was modified or copied between two runs, and can't be compared in "
            "full. The pieces of it that are compared are the same."
        )


def _two_versions(reading: Reading, other_path: str) -> ResultError:
    ours, result = reading
    where = "has been modified since" if ours.path == other_path else f"differs in {other_path}"
    return ResultError(
        f"The results cannot be pooled: what {result} read of {ours.path} {where}. Run each one again with "
        "--resume on one version of the file, and repeat those that refuse with --force."
    )


def _with_checksums(record: InputFile, readings: Sequence[InputFile]) -> InputFile:
    if record.checksums is None:
        return record
    read = {block: checksum for each in readings for block, checksum in checksums.recorded(each).items()}
    return replace(record, checksums=checksums.as_text(read))
