"""A lock file that dies with its owner, also where a file system's locks are absent or only local."""

from __future__ import annotations

import errno
import fcntl
import os
import threading
import time
from contextlib import suppress
from pathlib import Path

BEAT_SECONDS = 1.0
_BEATS_TO_WAIT = 8
_RECORD_BYTES = 1024


class LockedError(Exception):
    """A live process has the lock. The message names it, if it is known."""


class Lock:
    """The system's lock, and a heartbeat for those who cannot see that: the owner keeps touching the file."""

    def __init__(self, path: Path) -> None:
        self._path, self._host = path, os.uname().nodename
        self._record = f"{os.getpid()} {self._host} {os.urandom(8).hex()}\n".encode()
        self._released = threading.Event()
        self._descriptor, is_new = _open(path)
        try:
            self._claim(is_new)
        except BaseException as error:
            os.close(self._descriptor)
            if is_new and not isinstance(error, LockedError):
                path.unlink(missing_ok=True)
            raise
        threading.Thread(target=self._beat, daemon=True).start()

    def is_held(self) -> bool:
        """False if another process took the lock while this one was suspended, or if the file was removed."""
        return self._state()[0] == self._record

    def release(self) -> None:
        if self._released.is_set():
            return
        self._released.set()
        is_held = self.is_held()
        # NFS keeps a file that is removed while open, under another name, until it is closed.
        with suppress(OSError):
            if is_held:
                self._path.unlink()
        os.close(self._descriptor)

    def _claim(self, is_new: bool) -> None:
        locked = self._lock_in_system()
        if not is_new and self._owner_lives(locked):
            raise LockedError(self._owner())
        os.ftruncate(self._descriptor, 0)
        os.pwrite(self._descriptor, self._record, 0)
        if not self.is_held():  # Its last owner removed the file just as we opened it.
            raise LockedError(self._owner())

    def _lock_in_system(self) -> bool:
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise LockedError(self._owner()) from None
            return False
        return True

    def _owner_lives(self, locked: bool) -> bool:
        pid, host = self._pid_and_host()
        if host == self._host and (locked or not _exists(pid)):
            return False
        # Watching for a change needs no agreement between the machines' clocks.
        seen = self._state()
        for _ in range(_BEATS_TO_WAIT * 4):
            time.sleep(BEAT_SECONDS / 4)
            if self._state() != seen:
                return True
        return False

    def _beat(self) -> None:
        while not self._released.wait(BEAT_SECONDS):
            with suppress(OSError):
                os.utime(self._path)

    def _state(self) -> tuple[bytes, int]:
        try:
            with self._path.open("rb") as file:  # Opening makes NFS ask its server.
                return file.read(_RECORD_BYTES), os.fstat(file.fileno()).st_mtime_ns
        except PermissionError:
            return self._state_through_lock()
        except OSError:
            return b"", 0

    def _state_through_lock(self) -> tuple[bytes, int]:
        """SMB lets a locked file be read only through the descriptor that holds the lock."""
        with suppress(OSError):
            if os.path.samestat(status := os.fstat(self._descriptor), self._path.stat()):
                return os.pread(self._descriptor, _RECORD_BYTES, 0), status.st_mtime_ns
        return b"", 0

    def _pid_and_host(self) -> tuple[int, str]:
        words = self._state()[0].decode(errors="replace").split()
        return (int(words[0]), words[1]) if len(words) == 3 and words[0].isdecimal() else (0, "")

    def _owner(self) -> str:
        pid, host = self._pid_and_host()
        return f" (process {pid} on {host})" if host else ""


def _open(path: Path) -> tuple[int, bool]:
    try:
        return os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666), True
    except FileExistsError:
        return os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666), False


def _exists(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except (ProcessLookupError, OverflowError):
        return False
    except PermissionError:
        pass
    return True
