"""From a file, however compressed and encoded, to blocks of whole UTF-8 lines."""

from __future__ import annotations

import codecs
import gzip
import lzma
import os
import re
import unicodedata
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from io import BufferedIOBase
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from krux_io.errors import InputError, notice

MAX_LINE_BYTES = 64 << 20
BLOCK_BYTES = 1 << 20

_CODECS = {rb"\x1f\x8b": "gzip", rb"\x28\xb5\x2f\xfd": "zstd", rb"BZh[1-9]1AY": "bz2"}
_PADDING = bytes(16)
_XZ = b"\xfd7zXZ\0"
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"\x6c\x1b\x01": "a PLINK .bed file of genotypes, not a text table. Give it to --genotypes",
    b"PK\x03\x04": "an Excel workbook or a zip archive, not a text table. Save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook, not a text table. Save the sheet as CSV",
    b"\x89HDF": "an HDF5 file, not a text table. Give a text table here",
    b"X\n\0\0\0": "an R data file, not a text table. Save the table with write.table",
    b"ARROW1": "a Feather file, not a text table. Save it as Parquet or CSV",
    b"\x04\x22\x4d\x18": "compressed with lz4, which krux does not read. Unpack it with lz4 -d",
    b"\x1f\x8b": "compressed twice. Unpack it once",
    b"RDX3\n": "an R data file, not a text table. Save the table with write.table",
}
# Western text has accents singly among plain letters; other code pages give runs of high bytes.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|(?<![A-Za-z])[\x80-\xff]{2}(?![A-Za-z])")


@dataclass(frozen=True)
class Block:
    """Whole lines, each ending in a line feed, with no byte below a tab."""

    data: bytes
    first_line: int
    count: int

    unterminated: bool = False
    """The last line feed was not in the file."""


def read_head(path: Path, size: int = 1 << 16) -> bytes:
    """The start of a file, decompressed."""
    return next(_chunks(path, size), b"")


def read_blocks(path: Path, size: int = BLOCK_BYTES, *, quiet: bool = False) -> Iterator[Block]:
    """The lines of a file, about `size` bytes at a time."""
    return decode(_chunks(path, size), path, quiet=quiet)


def decode(chunks: Iterable[bytes], path: Path, *, quiet: bool = False) -> Iterator[Block]:
    """The lines in consecutive pieces of decompressed text."""
    for block in _whole_lines(_with_line_feeds(_without_mark(iter(chunks), path)), path):
        data = block.data
        if not data.isascii():
            try:
                text = data.decode()
            except UnicodeDecodeError:
                text = _as_western_text(block, path)
                if not quiet:
                    notice(
                        f"{path} is not UTF-8, so its accents were read as Western European (Windows-1252)."
                    )
                quiet = True
            data = unicodedata.normalize("NFC", text).replace("\ufeff", "").encode()
        yield Block(data, block.first_line, block.count, block.unterminated)


def _chunks(path: Path, size: int) -> Iterator[bytes]:
    with _open(path) as file:
        try:
            stream = _decompressed(file, path)
            while chunk := stream.read(size):
                yield chunk
        except (OSError, EOFError, lzma.LZMAError, zlib.error, pa.ArrowException) as error:
            raise unreadable(path, error) from None


def unreadable(path: Path, error: Exception) -> InputError:
    """Why reading a file failed. It is called damaged only if nothing else explains that."""
    if number := getattr(error, "errno", None):
        return InputError(
            f"{path} cannot be read: {os.strerror(number)}. Check its permissions and its disk."
        )
    if "requires too much memory" in str(error):
        return InputError(f"{path} was compressed with a long window. Unpack it with zstd -d --long=31.")
    return InputError(f"{path} is cut off or damaged ({error}). Copy or make it again.")


def _open(path: Path) -> BinaryIO:
    try:
        if path.exists() and not path.is_file():
            kind = "a folder" if path.is_dir() else "a pipe or device, which cannot be read twice"
            raise InputError(f"{path} is {kind}. Give the path of a file.")
        return path.open("rb")
    except OSError as error:
        what = "its permissions" if isinstance(error, PermissionError) else "the path"
        raise InputError(f"{path} cannot be opened: {error.strerror}. Check {what}.") from None


def _decompressed(file: BinaryIO, path: Path) -> BinaryIO | BufferedIOBase:
    start = file.read(16)
    if start.startswith(_BGZF_END[:4]) and start[12:14] == b"BC":
        # Cut between two of its blocks, a bgzip file is still valid gzip.
        file.seek(max(0, file.seek(0, 2) - len(_BGZF_END)))
        if file.read() != _BGZF_END:
            raise InputError(f"{path} is cut off: it lacks bgzip's end marker. Copy or make it again.")
    file.seek(max(0, file.seek(0, 2) - len(_PADDING)))
    is_padded = file.read() == _PADDING
    file.seek(0)
    if is_padded and start.startswith(_BGZF_END[:2]):
        return gzip.GzipFile(fileobj=file)  # Slower than Arrow, but like gzip it allows zeros at the end.
    for magic, codec in _CODECS.items():
        if re.match(magic, start):
            return pa.CompressedInputStream(file, codec)
    return lzma.LZMAFile(file) if start.startswith(_XZ) else file


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if re.match(rb"(?:[\t-~]\0){4}", start):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(?:\0[\t-~]){4}", start) else None


def _without_mark(chunks: Iterator[bytes], path: Path) -> Iterator[bytes]:
    start = next(chunks, b"")
    for magic, kind in _NOT_TEXT.items():
        if start.startswith(magic):
            raise InputError(f"{path} is {kind}.")
    if start[257:262] == b"ustar":
        raise InputError(f"{path} is a tar archive. Unpack it, and give the table inside.")
    encoding = _wide_encoding(start)
    if encoding is None:
        yield from chain([start.removeprefix(codecs.BOM_UTF8)], chunks)
        return
    try:
        for text in codecs.iterdecode(chain([start], chunks), encoding):
            yield text.encode()
    except UnicodeError:
        raise InputError(
            f"{path} is cut off or damaged: it is not valid {encoding.upper()}. Copy it again, "
            "or save it as UTF-8."
        ) from None


def _with_line_feeds(chunks: Iterator[bytes]) -> Iterator[bytes]:
    after_return = False
    for chunk in chunks:
        data = chunk.removeprefix(b"\n") if after_return else chunk
        after_return = chunk.endswith(b"\r")
        yield data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _whole_lines(chunks: Iterator[bytes], path: Path) -> Iterator[Block]:
    line, pending = 1, bytearray()
    for chunk in filter(None, chunks):
        codes = np.frombuffer(chunk, np.uint8)
        if codes.min() < 9:
            line += chunk.count(b"\n", 0, int(np.argmax(codes < 9)))
            raise InputError(
                f"{path}, line {line:,}: found binary data where text was expected. "
                "Check that this is the right file, and that it is whole."
            )
        end = chunk.rfind(b"\n") + 1
        if len(pending) + (chunk.find(b"\n") if end else len(chunk)) > MAX_LINE_BYTES:
            raise InputError(
                f"{path}, line {line:,}: the line is longer than the limit of {MAX_LINE_BYTES >> 20} MiB. "
                "Check that this is the right file."
            )
        if end:
            count = int(np.count_nonzero(codes == 10))
            yield Block(b"".join((pending, memoryview(chunk)[:end])), line, count)
            line, pending = line + count, bytearray()
        pending += memoryview(chunk)[end:]
    if pending:
        yield Block(bytes(pending) + b"\n", line, 1, unterminated=True)


def _as_western_text(block: Block, path: Path) -> str:
    lines = []
    for number, line in enumerate(block.data.split(b"\n"), block.first_line):
        text = line.decode(errors="ignore")
        if len(text.encode()) < len(line):
            if _NOT_WESTERN.search(line) or not text.isascii():
                raise InputError(
                    f"{path}, line {number:,}: the text is not UTF-8, and its code page cannot be told. "
                    "Save the file as UTF-8 (in Excel: CSV UTF-8)."
                )
            text = line.decode("cp1252")
        lines.append(text)
    return "\n".join(lines)
