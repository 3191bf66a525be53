"""The folder beside a result in which it is made. A file leaves it, or becomes a part, only by a rename."""

from __future__ import annotations

import errno
import itertools
import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from krux_io.errors import KruxError, ResultError
from krux_io.results.lock import Lock, LockedError

_PARTS, _UNFINISHED = "part-*.h5", "unfinished-*"
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

_open: list[Workspace] = []


class Workspace:
    """The sole right to write `out`, as a context. On leaving, only finished parts stay in the folder.

    An `OSError` about a file in the folder leaves the context as a `ResultError`.
    """

    def __init__(self, out: Path, *, force: bool, resumable: bool = True) -> None:
        self.out, self._force, self._resumable = out, force, resumable
        # A link is written through, so two names for one file share one lock.
        self._target = Path(os.path.realpath(out))
        self.folder = Path(f"{self._target}.parts")
        self._is_placed = self._is_replaceable = False
        self._aside: Path | None = None

    def __enter__(self) -> Workspace:
        try:
            self._check_place()
            self.folder.mkdir(exist_ok=True)
            self._lock = Lock(self.folder / "lock")
        except LockedError as owner:
            raise ResultError(
                f"Another krux run{owner} is writing {self.out}. Wait for it to end, or choose another --out."
            ) from None
        except OSError as error:
            with suppress(OSError):
                self.folder.rmdir()
            raise ResultError(self._cannot_write(error)) from None
        _open.append(self)
        self._remove(_UNFINISHED)
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, KeyboardInterrupt):
            raise KeyboardInterrupt(f"interrupted. {self.abandon()}") from None
        advice = self.close()
        if isinstance(error, OSError) and str(error.filename).startswith(str(self._target)):
            raise ResultError(f"{self._cannot_write(error)} {advice}".strip()) from None
        if advice and isinstance(error, KruxError) and "--resume" not in str(error):
            error.args = (f"{error} {advice}",)

    def close(self) -> str:
        """Clear up. If finished parts remain, say how to go on from them."""
        if self in _open:
            _open.remove(self)
            self._remove(_UNFINISHED)
            self._lock.release()
            with suppress(OSError):
                self.folder.rmdir()
        if not self._resumable or not (count := len(self.parts())):
            return ""
        kept = "1 finished part is" if count == 1 else f"{count:,} finished parts are"
        return f"{kept} kept in {self.folder}. To continue, repeat the command with --resume."

    def abandon(self) -> str:
        """Clear up after an interruption, and say how things stand."""
        advice = self.close()
        if self._is_placed:
            return f"{self.out} is complete."
        if not self._resumable:
            return f"{self.out} was not written. Repeat the command."
        return advice or f"No part of {self.out} was finished, so --resume will start from the beginning."

    def require_vacant(self) -> None:
        if self._target.exists() and not (self._force or self._is_replaceable):
            raise ResultError(f"{self.out} already exists. Choose another --out, or replace it with --force.")

    def replace_at_end(self) -> None:
        """Let the result replace the file at `out`, which is a damaged one of the same run."""
        self._is_replaceable = True

    def set_aside_at_end(self) -> Path:
        """Keep the file at `out`, which is too damaged to tell whose it is, under the name returned."""
        self.replace_at_end()
        names = (Path(f"{self._target}.damaged{number or ''}") for number in itertools.count())
        self._aside = next(name for name in names if not os.path.lexists(name))
        return self._aside

    def require_no_parts(self) -> None:
        if self.parts() and not self._force:
            raise ResultError(
                f"An interrupted scan left finished parts in {self.folder}. "
                "Continue it with --resume, or start afresh with --force."
            )

    def protect(self, inputs: Iterable[Path]) -> None:
        """Refuse to replace any of `inputs`, under whatever name."""
        for path in inputs if self._target.exists() else ():
            if path.exists() and path.samefile(self._target):
                raise ResultError(f"--out {self.out} is one of the inputs. Choose another --out.")

    def free_bytes(self) -> float:
        usage = shutil.disk_usage(self.folder)
        return usage.free if usage.total else float("inf")  # Some network file systems don't tell.

    def parts(self) -> list[Path]:
        return sorted(self.folder.glob(_PARTS))

    def discard_parts(self) -> None:
        self._remove(_PARTS)

    def keep(self, file: Path, label: str) -> Path:
        """Make a `synced` file a finished part."""
        part = self.folder / _PARTS.replace("*", label)
        self._rename(file, part)
        return part

    def place(self, file: Path, *, hurry: bool = False) -> None:
        """Make `file` the result. In a `hurry`, wait for the disk only if a crash could cost more than it."""
        careful = not hurry or self._target.exists() or self.parts()
        if careful:
            synced(file)
        self.require_vacant()
        if self._aside and self._target.exists():
            self._rename(self._target, self._aside)
        self._rename(file, self._target)
        self._is_placed = True
        if careful:
            with suppress(OSError):  # Not every file system can do this to a folder.
                synced(self._target.parent)
        self.discard_parts()

    def _check_place(self) -> None:
        if self.out.exists() and not self.out.is_file():
            kind = "a folder" if self.out.is_dir() else "a device or pipe"
            raise ResultError(f"--out {self.out} is {kind}, but must name a file, such as result.h5.")
        if not self._target.parent.is_dir():
            raise ResultError(
                f"Cannot write {self.out}: there is no folder {self._target.parent}. "
                "Make it, or choose another --out."
            )

    def _rename(self, file: Path, name: Path) -> None:
        if not self._lock.is_held():
            raise ResultError(f"{self.folder} was removed, or taken over by another run, while this one ran.")
        file.replace(name)

    def _remove(self, pattern: str) -> None:
        for path in self.folder.glob(pattern) if self._lock.is_held() else ():
            with suppress(OSError):
                path.unlink()

    def _cannot_write(self, error: OSError) -> str:
        if error.errno in _NO_SPACE:
            cause = "a limit on file size is reached" if error.errno == errno.EFBIG else "the disk is full"
            return f"Cannot write {self.out}: {cause} ({error.strerror}). Free space, or use another disk."
        if error.errno == errno.EEXIST:
            return f"Cannot write {self.out}: a file is where its work folder {self.folder} must go. Move it."
        return (
            f"Cannot write {self.out}: {error.strerror}. Choose an --out in a folder that you may write to."
        )


def unfinished_file(folder: Path) -> Path:
    """A name in a work folder that no other process, on any machine, will use."""
    return folder / _UNFINISHED.replace("*", os.urandom(8).hex())


def synced(path: Path) -> Path:
    """Wait until the file would survive the loss of the machine."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
            raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        os.close(descriptor)
    return path


def close_all() -> str:
    """Clear up for a process that is about to end abruptly, and say how to continue."""
    return " ".join(space.abandon() for space in list(_open))
