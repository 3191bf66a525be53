"""The header and the lines of a VCF, however it is stored."""

from __future__ import annotations

import gzip
import re
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

from krux_io.errors import InputError
from krux_io.genotypes import seekable
from krux_io.genotypes.index import Index, read_index
from krux_io.genotypes.seekable import BgzfText, SeekableText, line_too_long
from krux_io.genotypes.vcf_records import Lines
from krux_io.tables import MAX_LINE_BYTES, MAX_SAMPLES
from krux_io.tables.decoding import decode, read_blocks

_COLUMNS = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
_MAX_HEADER_BYTES = 1 << 30
_MAX_BYTES_TO_COUNT_LINES = 1 << 30
_RECORDS_TO_JUDGE, _BYTES_TO_KEEP = 200, 1 << 18

Span = tuple[int, int]


@dataclass(frozen=True)
class Header:
    """What the start of a VCF tells."""

    sample_ids: list[str]

    version: tuple[int, ...]
    """Such as (4, 2). It is empty if the file states none."""

    is_plink2s: bool
    """Whether plink2 wrote the file."""

    declared_fields: frozenset[str]

    first_fields: frozenset[str]
    """The FORMAT keys of the first records."""

    info_keys: frozenset[str]
    """Those that are declared, and those of the first records."""

    first_records: bytes
    """A few whole lines."""

    line_bytes: float
    """The mean length of the first records."""

    length: int
    """The bytes of text before the first record."""


class VcfText(ABC):
    """One way to store a VCF."""

    header: Header

    @property
    def index(self) -> Index | None:
        return None

    @abstractmethod
    def records(self, span: Span | None) -> Iterator[Lines]:
        """The lines under the header, or only those in a span from the index."""


class SeekableVcf(VcfText):
    """Plain or bgzipped text."""

    def __init__(self, text: SeekableText) -> None:
        self.text = text
        self.header = parse_header(text.path, (lines.text for lines in self.records((0, text.end))))
        self.body = text.advance(0, self.header.length), text.end

    @cached_property
    def index(self) -> Index | None:
        return read_index(self.text) if isinstance(self.text, BgzfText) else None

    def records(self, span: Span | None) -> Iterator[Lines]:
        return map(self.lines, self.text.ranges(*(span or self.body)))

    def lines(self, span: Span) -> Lines:
        """The lines between two offsets."""
        return Lines(self.text.read(*span), partial(self._line_at, span[0]))

    def _line_at(self, offset: int) -> int | None:
        number, passed = 1, 0
        for _, piece in self.text.pieces(0, offset):
            number, passed = number + piece.count(b"\n"), passed + len(piece)
            if passed > _MAX_BYTES_TO_COUNT_LINES:
                return None
        return number


class StreamedVcf(VcfText):
    """Text in plain gzip, or in another compression or encoding that tables may have."""

    def __init__(self, path: Path, *, is_gzip: bool) -> None:
        self._path, self._is_gzip = path, is_gzip
        self.header = parse_header(path, self._blocks())

    def records(self, span: Span | None) -> Iterator[Lines]:
        to_skip, line = self.header.length, 1
        for block in self._blocks():
            line += block.count(b"\n", 0, to_skip)
            text, to_skip = block[to_skip:], max(0, to_skip - len(block))
            if text:
                yield Lines(text, partial(int, line))
                line += text.count(b"\n")

    def _blocks(self) -> Iterator[bytes]:
        if self._is_gzip:
            return _gzip_blocks(self._path)
        blocks = read_blocks(self._path, seekable.RANGE_BYTES)
        return (block.data[:-1] if block.unterminated else block.data for block in blocks)


def _gzip_blocks(path: Path) -> Iterator[bytes]:
    """Whole lines as they are. The reader of tables would refuse bytes in INFO that mean nothing here."""
    try:
        with gzip.open(path) as file:
            while block := file.read(seekable.RANGE_BYTES):
                rest = file.readline(MAX_LINE_BYTES)
                if len(rest) == MAX_LINE_BYTES:
                    raise line_too_long(path)
                yield block + rest
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is cut off or damaged ({error}). Copy or make it again.") from None


def parse_header(path: Path, blocks: Iterator[bytes]) -> Header:
    """Read the header from blocks of whole lines, and look at the first records."""
    length, version, is_plink2s = 0, tuple[int, ...](), False
    declared: dict[bytes, set[str]] = {b"FORMAT": set(), b"INFO": set()}
    for block in blocks:
        end = re.search(rb"(?m)^(?!(?:\xef\xbb\xbf)?##|\s*$).*\n?", block)
        meta = block[: end.start()] if end else block
        if not length and (stated := re.search(rb"##fileformat=VCFv([0-9])\.([0-9])", meta[:100])):
            version = tuple(map(int, stated.groups()))
        is_plink2s |= b"\n##source=PLINKv2" in meta
        for kind, key in re.findall(rb"##(FORMAT|INFO)=<ID=([A-Z0-9]{2,5})[,>]", meta):
            declared[kind].add(key.decode())
        length += end.end() if end else len(block)
        if end:
            sample_ids = _sample_ids(path, end[0])
            first = block[end.end() :].strip() or next(blocks, b"").strip()
            return _header(sample_ids, version, is_plink2s, declared, first, length)
        if length > _MAX_HEADER_BYTES:
            break
    raise InputError(f"{path} has no #CHROM line, so it is cut off or is no VCF. Copy or make it again.")


def _header(
    sample_ids: list[str],
    version: tuple[int, ...],
    is_plink2s: bool,
    declared: dict[bytes, set[str]],
    first: bytes,
    length: int,
) -> Header:
    records = list(filter(None, first.split(b"\n", _RECORDS_TO_JUDGE)[:_RECORDS_TO_JUDGE]))
    columns = [record.split(b"\t", 9)[7:9] for record in records]
    infos, formats = ({b"".join(each[at : at + 1]) for each in columns} for at in (0, 1))
    info_keys = set(re.findall(rb";([A-Z0-9]{2,5})=", b";".join([b"", *infos])))
    kept = first.find(b"\n", _BYTES_TO_KEEP)
    return Header(
        sample_ids,
        version,
        is_plink2s,
        declared_fields=frozenset(declared[b"FORMAT"]),
        first_fields=frozenset(b":".join(formats).decode(errors="replace").split(":")) - {""},
        info_keys=frozenset(declared[b"INFO"]).union(key.decode() for key in info_keys),
        first_records=first if kept < 0 else first[:kept],
        line_bytes=(len(first) + 1) / (first.count(b"\n") + 1) if first else float("inf"),
        length=length,
    )


def _sample_ids(path: Path, line: bytes) -> list[str]:
    if line.count(b"\t") > MAX_SAMPLES + len(_COLUMNS):
        raise InputError(f"{path} has more samples than the limit of {MAX_SAMPLES:,}. Give a subset of them.")
    if b"#CHROM" in line[:9] and not line.endswith(b"\n"):
        raise InputError(f"{path} is cut off inside its #CHROM line. Copy or make it again.")
    cells = [cell.strip() for cell in next(decode([line], path)).data.decode().rstrip().split("\t")]
    if cells == _COLUMNS[: max(len(cells), 8)]:
        raise InputError(f"{path} lists sites but has no samples. Give a VCF that holds genotypes.")
    if [cell.upper() for cell in cells[: len(_COLUMNS)]] != _COLUMNS:
        raise InputError(
            f"{path}: the line under the ## lines begins {line[:50].decode(errors='replace')!r}, but "
            f"{' '.join(_COLUMNS)} and the samples were expected, with tabs between them. Correct the header."
        )
    return cells[len(_COLUMNS) :]
