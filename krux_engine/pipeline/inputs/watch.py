"""Make sure that a result comes from the inputs that it records, though files can change while it is made."""

from __future__ import annotations

import os
import stat
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from krux_engine.pipeline.inputs import checksums
from krux_engine.pipeline.inputs.fingerprints import fingerprint, is_sampled
from krux_engine.pipeline.inputs.given import is_path, listed
from krux_engine.pipeline.options import ScanOptions
from krux_io.errors import InputError, ResultError, notice
from krux_io.genotypes.paths import main_files
from krux_io.genotypes.source import GenotypeSource
from krux_io.results.metadata import InputFile

READ_DURING_SCAN = ("genotypes", "marker_positions", "groups")
"""The options whose files a scan, or its Dask workers, still read once it has begun."""


class Stamp(NamedTuple):
    """What the file system says of a file. While it stays the same, so do the contents."""

    size: int
    modified: float
    status_changed: float
    inode: int

    def copy_at(self, path: Path) -> tuple[str, float, float]:
        """To compare with a record's `copy`."""
        return str(path), self.modified, self.status_changed


def stamp(path: Path) -> Stamp | None:
    """None for a pipe, or a file that is gone."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            return None
        with path.open("rb", buffering=0) as file:  # Opening makes NFS ask its server.
            status = os.fstat(file.fileno())
    except (OSError, ValueError):
        return None
    return Stamp(status.st_size, status.st_mtime, status.st_ctime, status.st_ino)


class StampsBeforeReading:
    """Of every file that a scan may come to read. Which of them it does read is known only afterwards."""

    def __init__(self, genotypes: Any, expression: Any, options: ScanOptions) -> None:
        # A generator of inputs must be left for the scan.
        genotypes, expression, covariates = (
            [] if isinstance(each, Iterator) else each for each in (genotypes, expression, options.covariates)
        )
        named = [*listed(covariates), *vars(options).values()]
        paths = [
            *_with_companions([*listed(genotypes), *listed(expression)]),
            *(Path(each) for each in named if is_path(each)),
        ]
        self._stamps = {path.absolute(): stamp(path) for path in paths}

    def check(self, records: Iterable[InputFile]) -> None:
        """Refuse a file that changed before it had a fingerprint, which may then not be of what was read."""
        for path in (Path(record.path) for record in records):
            before, now = self._stamps.get(path), stamp(path)
            if before and (not now or (now.size, now.modified) != (before.size, before.modified)):
                raise ResultError(
                    f"The size or modification time of {path} changed while the scan was loading it, so "
                    "what was read is in doubt. Repeat the command once nothing writes to it or touches it."
                )


class InputWatch:
    """The inputs of a run that is under way, with the checksums of what it has read of the large ones."""

    def __init__(self, records: Sequence[InputFile]) -> None:
        self._files = [_WatchedFile(record) for record in records]
        self._by_path = {file.path: file for file in self._files if file.record.option in READ_DURING_SCAN}

    def note_bytes(self, path: Path, starts: ArrayLike, stops: ArrayLike) -> None:
        """These ranges of a genotype file are being read. Any thread may call this."""
        self._by_path[path.absolute()].note_bytes(starts, stops)

    def noting_data(self, path: Path) -> AbstractContextManager[Callable[[int, bytes], None]]:
        """For one read, within `reading`: a function that takes the bytes read, after their first offset."""
        return self._by_path[path.absolute()].noting_data()

    @contextmanager
    def reading(self, paths: Sequence[Path] | None = None) -> Iterator[None]:
        """Refuse what the block read if the files changed. That also explains any error that it raised."""
        try:
            yield
        except Exception:
            self.check(paths)
            raise
        self.check(paths)

    def check(self, paths: Sequence[Path] | None = None) -> None:
        """Refuse to go on if any of the files that are still being read has changed."""
        for path in self._by_path if paths is None else map(Path.absolute, paths):
            if (file := self._by_path.get(path)) and not file.is_unchanged():
                raise ResultError(
                    f"{path} changed while the scan was reading it, so no result was written. If it holds "
                    "what it did before, or once you have put that back, repeat the command with --resume. "
                    "To scan the new file, repeat it with --force."
                )

    def last_check(self) -> None:
        """As `check`, and tell of a change to a file that was wholly read before the scan began."""
        self.check()
        for file in self._files:
            if file.path not in self._by_path and file.path.is_file() and not file.is_as_read():
                notice(f"{file.path} changed during the scan. The result is of the file as it was before.")

    def strangers(self) -> list[Path]:
        """On another machine: the files to be read that aren't there, or aren't those of the records."""
        return [path for path, file in self._by_path.items() if not file.is_the_recorded_file()]

    def adopt(self, records: Sequence[InputFile]) -> list[Path]:
        """Take over what a part of this run has read. Gives the files that no longer hold it."""
        theirs = {(record.option, record.fingerprint): record for record in records}
        pairs = ((file, theirs.get((file.record.option, file.record.fingerprint))) for file in self._files)
        return [file.path for file, record in pairs if record and not file.adopt(record)]

    def records(self) -> list[InputFile]:
        return [file.as_read() for file in self._files]


class _WatchedFile:
    def __init__(self, record: InputFile) -> None:
        self.record, self.path = record, Path(record.path)
        self._stamp, self._read = stamp(self.path), checksums.recorded(record)

    def note_bytes(self, starts: ArrayLike, stops: ArrayLike) -> None:
        if self.record.checksums is None:
            return
        blocks = checksums.blocks_between(self.record.bytes, starts, stops)
        if new := [block for block in blocks if block not in self._read]:
            self._read.update(checksums.compute(self.path, self.record.bytes, new))

    @contextmanager
    def noting_data(self) -> Iterator[Callable[[int, bytes], None]]:
        if self.record.checksums is None:
            yield lambda start, data: None
            return
        pieces, before = checksums.Pieces(self.record.bytes, self._read), self._stamp
        try:
            yield pieces.add
        finally:
            if found := pieces.completed(self.path):
                self._read.update(found)
                self._stamp = before  # If the file was touched meanwhile, these blocks must be compared too.

    def is_unchanged(self) -> bool:
        """A file that was only touched is unchanged, unless it is too large to tell that at once."""
        if self._stamp is None or (now := stamp(self.path)) == self._stamp:
            return True
        if now is None or (is_sampled(now.size) and now.modified != self._stamp.modified):
            return False
        if is_same := self._holds(dict(self._read)):
            self._stamp = now
        return is_same

    def is_as_read(self) -> bool:
        """For a file that was read whole. However large, it is read again if it was touched."""
        return self._stamp in (None, stamp(self.path)) or self._holds(self._read)

    def is_the_recorded_file(self) -> bool:
        return self._stamp is not None and self._holds({} if self._has_stamp_of(self.record) else self._read)

    def adopt(self, other: InputFile) -> bool:
        if other.checksums is None:  # Small, or read by an adapter that doesn't tell what it reads.
            return other.path != self.record.path or other.modified == self.record.modified
        theirs = checksums.recorded(other)
        if checksums.disagree(self._read, theirs):
            return False
        new = {block: theirs[block] for block in theirs.keys() - self._read.keys()}
        if is_held := self._has_stamp_of(other) or checksums.holds(self.path, self.record.bytes, new):
            self._read.update(new)
        return is_held

    def as_read(self) -> InputFile:
        if self.record.checksums is None or self._stamp is None:
            return self.record
        times = {"modified": self._stamp.modified, "status_changed": self._stamp.status_changed}
        return replace(self.record, checksums=checksums.as_text(self._read), **times)  # type: ignore[arg-type]

    def _has_stamp_of(self, record: InputFile) -> bool:
        return self._stamp is not None and record.copy == self._stamp.copy_at(self.path)

    def _holds(self, read: checksums.Checksums) -> bool:
        is_alike = fingerprint(self.path) == self.record.fingerprint
        return is_alike and checksums.holds(self.path, self.record.bytes, read)


def _with_companions(inputs: list[Any]) -> Iterator[Path]:
    """The files named, and those beside them whose names begin alike, as a .bim's and its .bed's do."""
    stems: dict[Path, set[str]] = {}
    with suppress(InputError):  # Loading will say so.
        for item in main_files([each for each in inputs if is_path(each) or _is_source(each)]):
            for path in [item] if isinstance(item, Path) else item.paths:
                stems.setdefault(path.parent, set()).add(path.name.partition(".")[0])
    for folder, known in stems.items():
        with suppress(OSError, ValueError):
            yield from (folder / name for name in os.listdir(folder) if name.partition(".")[0] in known)


def _is_source(item: object) -> bool:
    return isinstance(item, GenotypeSource)
