"""Write exports, figures and simulated cohorts: to standard output, or as files that appear only whole."""

from __future__ import annotations

import errno
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from krux_io.errors import InputError
from krux_io.model import PathLike

Write = Callable[[Any], object]
"""Appends bytes, or any buffer of them."""

BGZIP_SUFFIXES = (".gz", ".bgz")
INDEX_SUFFIXES = (".tbi", ".csi")


class Output:
    """One command's files. They are written in a private folder, and moved into place on a clean exit."""

    def __init__(self, out: PathLike | None, *, force: bool, protected: Sequence[Path] = ()) -> None:
        """The files in `protected` are never replaced."""
        name = "-" if out is None else os.fspath(out)
        if not name:
            raise InputError("--out is empty. Give a name, or leave it out for standard output.")
        self.path = None if name in ("-", "/dev/stdout") else Path(name)
        self.names_folder = self.path is not None and (name.endswith(os.sep) or self.path.is_dir())
        self._force = force
        self._protected = [path for path in protected if os.path.exists(path)]
        self._private: Path | None = None
        self._made_folders: list[Path] = []
        self._moves: dict[Path, Path] = {}

    def __enter__(self) -> Output:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        try:
            if error is None:
                self._move_into_place()
        finally:
            if self._private is not None:
                shutil.rmtree(self._private, ignore_errors=True)
            for folder in self._made_folders:
                with suppress(OSError):  # It stays unless it is empty.
                    folder.rmdir()
        if isinstance(error, OSError) and not isinstance(error, BrokenPipeError):
            is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, None)  # htslib gives no number.
            raise InputError(
                f"Cannot write to {self.path or 'standard output or TMPDIR'}: {error.strerror or error}. "
                f"Choose another --out{', or free some disk space' if is_full else ''}."
            ) from error

    @property
    def is_stream(self) -> bool:
        """Whether this is standard output, a pipe or a device, beside which no other file can go."""
        if self.path is None or self.path.is_fifo() or self.path.is_char_device():
            return True
        return self.path.is_symlink() and str(self.path.parent) in ("/dev", "/dev/fd", "/proc/self/fd")

    @property
    def scratch(self) -> Path | None:
        """A folder on the output's own disk, since the temporary folder of a cluster node is often small."""
        return self._private

    def file(self) -> Path:
        """The one file that `--out` names."""
        if self.path is None or self.is_stream:
            raise InputError("This output can't go to standard output or a pipe. Name a file with --out.")
        if self.names_folder:
            raise InputError(f"{self.path} is a folder, but this output is one file. Give --out a file name.")
        return self.path

    def folder(self, *, parents: bool = False) -> Path:
        """The folder that `--out` names, which is made if need be."""
        if self.path is None or (self.path.exists() and not self.path.is_dir()):
            raise InputError("This writes several files, so --out must name a folder.")
        self._made_folders += [path for path in (self.path, *self.path.parents) if not path.exists()]
        self.path.mkdir(parents=parents, exist_ok=True)
        self._private_beside(self.path)
        return self.path

    def claim(self, path: Path, private_name: str = "") -> Path:
        """The private place at which to write what will become `path`."""
        if path not in self._moves:
            self.check(path)
            name = private_name or f"{len(self._moves)}{path.suffix[:8]}"
            self._moves[path] = self._private_beside(path.parent) / name
        return self._moves[path]

    @contextmanager
    def open(self, path: Path | None = None) -> Iterator[Write]:
        """Write to `path`, or else to `--out` itself. A `.gz` name is bgzipped."""
        if path is None and self.path is None:
            yield self._standard_output()
            return
        target = self.path if path is None and self.is_stream else self.claim(path or self.file())
        assert target is not None
        self._protect(target)
        with target.open("wb") as file:
            if target.suffix.lower() in BGZIP_SUFFIXES:
                from krux_io.bgzf import bgzipped

                with bgzipped(file.write) as write:
                    yield write
            else:
                yield file.write

    def _protect(self, path: Path) -> None:
        if path.exists() and any(path.samefile(each) for each in self._protected):
            raise InputError(f"{path} is the result itself, or one of its inputs. Choose another --out.")

    def check(self, path: Path) -> None:
        self._protect(path)
        if not path.parent.is_dir():
            raise InputError(
                f"There is no folder {path.parent} to write in. Make it, or choose another --out."
            )
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is in the way, and is not a file. Move it, or choose another --out.")
        if os.path.lexists(path) and not self._force:
            raise InputError(f"{path} already exists. Choose another --out, or replace it with --force.")

    def _private_beside(self, folder: Path) -> Path:
        if self._private is None:
            self._private = Path(tempfile.mkdtemp(prefix=".krux-", suffix=".partial", dir=folder))
        return self._private

    def _standard_output(self) -> Write:
        sys.stdout.flush()
        with suppress(OSError, AttributeError):  # Not every stream is a file.
            stream = os.fstat(sys.stdout.fileno())
            if any(os.path.samestat(stream, each.stat()) for each in self._protected):
                raise InputError("Standard output leads to the result itself, or one of its inputs.")
        if hasattr(sys.stdout, "buffer"):
            return _write_standard_output
        return lambda data: sys.stdout.write(bytes(data).decode())  # A notebook takes only text.

    def _move_into_place(self) -> None:
        for path in self._moves:
            self.check(path)  # Another process may have taken the name since.
        for path in self._moves:
            if path.suffix.lower() in BGZIP_SUFFIXES and path.exists():
                # The old file's index would lead tabix astray in the new one.
                for suffix in INDEX_SUFFIXES:
                    path.with_name(path.name + suffix).unlink(missing_ok=True)
        for path, private in self._moves.items():
            private.replace(path)


def write_whole(out: PathLike, make: Callable[[], bytes], *, force: bool) -> None:
    """Write one file. Its place is checked first, so that no time is spent to `make` it in vain."""
    output = Output(out, force=force)
    output.check(output.file())
    content = make()
    with output, output.open() as write:
        write(content)


@contextmanager
def staged_folder(folder: Path, names: Sequence[str], *, force: bool, least_bytes: int) -> Iterator[Path]:
    """Give a private folder in which to write `names`. They move into `folder` once all are whole."""
    with Output(f"{folder}{os.sep}", force=force) as output:
        output.folder(parents=True)
        claimed = [output.claim(folder / name, name) for name in names]
        if (free := shutil.disk_usage(folder).free) < least_bytes:
            raise InputError(
                f"The files need over {least_bytes / 1e9:,.1f} GB, but {folder} has {free / 1e9:,.1f} GB "
                "free. Ask for less, or choose an --out on another disk."
            )
        yield claimed[0].parent


def _write_standard_output(data: Any) -> None:
    # Under `python -u` the stream is raw, and may take only part.
    rest = memoryview(data)
    while len(rest):
        rest = rest[sys.stdout.buffer.write(rest) :]
