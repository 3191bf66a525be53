"""The command's standard streams. A lost message never stops the work, and lost output does."""

from __future__ import annotations

import codecs
import errno
import io
import os
import select
import sys
from collections.abc import Iterable
from typing import Any, TextIO

from krux_io.errors import KruxError
from krux_io.output import Output

_SIGNS_IN_ASCII = {"≤": "<=", "≥": ">=", "−": "-", "–": "-", "×": "x", "²": "^2", "±": "+/-", "…": "..."}
_READABLE = "krux-readable"
_REMEDIES = {
    errno.EBADF: "It is closed, or open only for reading. Redirect it to a file, or to /dev/null.",
    **dict.fromkeys((errno.ENOSPC, errno.EDQUOT), "Redirect it to a file on a disk with free space."),
}


class ReaderGoneError(Exception):
    """The reader of standard output, such as `head`, left before the end."""


def guard_streams() -> None:
    """Replace standard output and error. Only the command does this, as it owns its process."""
    # The next file opened would take a closed stream's number, and with it the messages of C libraries.
    for number, mode in enumerate((os.O_RDONLY, os.O_RDONLY, os.O_WRONLY)):
        try:
            os.fstat(number)
        except OSError:
            os.set_inheritable(os.open(os.devnull, mode), True)  # Writing to number 1 still fails.
    codecs.register_error(_READABLE, _readable)
    sys.stdout = _text_stream(_Data(1), sys.stdout, line_buffering=os.isatty(1))
    sys.stderr = _text_stream(_Stream(2), sys.stderr, line_buffering=True)


def print_rows(rows: Iterable[Iterable[object]]) -> None:
    """Print a table for programs: tab-separated, and like an export in UTF-8 whatever the locale."""
    with Output(None, force=False) as output, output.open() as write:
        for row in rows:
            write("\t".join(map(str, row)).encode(errors="surrogateescape") + b"\n")


class _Stream(io.RawIOBase):
    """A standard stream that drops what it can't write."""

    def __init__(self, number: int) -> None:
        self._number = number

    def fileno(self) -> int:
        return self._number

    def isatty(self) -> bool:
        return os.isatty(self._number)

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        try:
            return os.write(self._number, data)
        except OSError:
            return len(data)


class _Data(_Stream):
    """Standard output. Its failure is no OSError, because argparse would swallow that."""

    _failed = False

    def write(self, data: Any) -> int:
        if self._failed:  # The interpreter flushes once more at its exit.
            return len(data)
        try:
            return os.write(self._number, data)
        except BlockingIOError:  # Another program has made a shared pipe non-blocking.
            select.select([], [self._number], [])
            return 0
        except OSError as error:
            self._failed = True
            if isinstance(error, BrokenPipeError):
                raise ReaderGoneError from None
            remedy = _REMEDIES.get(error.errno or 0, "Redirect it to another file.")
            raise KruxError(f"Cannot write to standard output: {error.strerror}. {remedy}") from None


def _text_stream(raw: _Stream, old: TextIO | None, *, line_buffering: bool) -> TextIO:
    encoding = old.encoding if old else "utf-8"
    return io.TextIOWrapper(io.BufferedWriter(raw), encoding, _READABLE, line_buffering=line_buffering)


def _readable(error: UnicodeError) -> tuple[str | bytes, int]:
    """Spells a character that the locale lacks: a sign in ASCII, and any other as an escape, never as `?`."""
    assert isinstance(error, UnicodeEncodeError)
    character, after = error.object[error.start], error.start + 1
    if "\udc80" <= character <= "\udcff":  # A byte of a file's name that is not text in this locale.
        return character.encode(errors="surrogateescape"), after
    return _SIGNS_IN_ASCII.get(character) or character.encode("ascii", "backslashreplace").decode(), after
