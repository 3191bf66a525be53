"""BCF, which htslib turns into VCF text, so that one decoder serves both."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from krux_io.errors import InputError
from krux_io.genotypes import seekable
from krux_io.genotypes.index import Index, read_index
from krux_io.genotypes.seekable import BgzfText, is_bgzf
from krux_io.genotypes.vcf_records import Lines
from krux_io.genotypes.vcf_text import Span, VcfText, parse_header
from krux_io.tables import read_head


class Bcf(VcfText):
    """A BCF, compressed or not."""

    def __init__(self, path: Path) -> None:
        self._path = path
        _check_storage(path)
        with self._open() as file:
            self._contigs = {contig.id: name for name, contig in file.header.contigs.items()}
            header = _as_text(file.header)
        self.header = parse_header(path, iter([header, next(self._blocks(None), b"")]))

    @cached_property
    def index(self) -> Index | None:
        names = [self._contigs.get(number, "") for number in range(max(self._contigs, default=0) + 1)]
        return read_index(BgzfText(self._path), names) if is_bgzf(self._path) else None

    def records(self, span: Span | None) -> Iterator[Lines]:
        return (Lines(text, lambda: None) for text in self._blocks(span))

    def sites(self, span: Span | None) -> Iterator[tuple[str, int, int]]:
        """The CHROM, POS and furthest possible end of each record, far more quickly than from its text."""
        with self._open(drop_samples=True) as file:
            has_lengths = "SVLEN" in file.header.info
            for record in _in_span(file, span):
                yield record.chrom, record.pos, _furthest_end(record) if has_lengths else record.stop

    def _blocks(self, span: Span | None) -> Iterator[bytes]:
        lines, size = [], 0
        with self._open() as file:
            for record in _in_span(file, span):
                lines.append(_as_text(record))
                size += len(lines[-1])
                if size >= seekable.RANGE_BYTES:
                    yield b"".join(lines)
                    lines, size = [], 0
        if lines:
            yield b"".join(lines)

    @contextmanager
    def _open(self, *, drop_samples: bool = False) -> Iterator[Any]:
        import pysam

        # htslib would print its own account of a fault beside our message.
        pysam.set_verbosity(0)
        try:
            # An absolute path is never taken for a URL. htslib gets no index, as a damaged one crashes it.
            path = str(self._path.absolute())
            file = pysam.VariantFile(path, index_filename=os.devnull, drop_samples=drop_samples)
            try:
                yield file
            finally:
                with suppress(OSError):  # Closing only repeats a fault that reading has raised.
                    file.close()
        except (OSError, ValueError, NotImplementedError, MemoryError, AssertionError) as error:
            reason = str(error) or "htslib cannot read it"
            raise InputError(
                f"{self._path} is cut off or damaged ({reason}). Copy or make it again."
            ) from None


def _in_span(file: Any, span: Span | None) -> Iterator[Any]:
    if span is None:
        yield from file
    elif span[0] < span[1]:
        file.seek(span[0])
        while file.tell() < span[1] and (record := next(file, None)) is not None:
            yield record


def _furthest_end(record: Any) -> int:
    """The length that a BCF stores need not allow for SVLEN, whose type is up to the header."""
    lengths = re.findall(r"[0-9]{1,15}", str(record.info.get("SVLEN")))
    return max([record.stop, *(record.pos + int(length) for length in lengths)])


def _as_text(header_or_record: Any) -> bytes:
    try:
        return str(header_or_record).encode()
    except UnicodeDecodeError as error:  # Such as a Latin-1 accent in a description.
        return error.object


def _check_storage(path: Path) -> None:
    """Name the sound files that htslib can't read, since its errors are those for damaged ones."""
    if (version := read_head(path, 5)[3:5]) != b"\2\2" and len(version) == 2:
        raise InputError(
            f"{path} is in version {version[0]}.{version[1]} of BCF, but htslib reads only 2.2. "
            "Convert it to VCF with the program that wrote it, such as GATK."
        )
    with path.open("rb") as file:
        if file.read(3) != b"BCF" and not is_bgzf(path):
            raise InputError(
                f"{path} is a BCF, but was not compressed by bgzip or bcftools. Unpack it first."
            )
