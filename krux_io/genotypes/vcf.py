"""VCF and BCF genotypes."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice, pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from krux_io.arrow import int_column
from krux_io.concurrency import ordered_map
from krux_io.errors import InputError, flag, notice
from krux_io.genotypes.bcf import Bcf
from krux_io.genotypes.rows import Indices, MarkerBatch, StreamedSource, extent_among
from krux_io.genotypes.seekable import BgzfText, PlainText, is_bgzf
from krux_io.genotypes.sites import R2_KEYS, lacks_an_end, no_r2
from krux_io.genotypes.slices import in_fixed_size
from krux_io.genotypes.source import GenotypeOptions, Outline, ReadRequest
from krux_io.genotypes.variants import as_numbers, join_variants, variant_table
from krux_io.genotypes.vcf_records import (
    FIELDS,
    LOCAL_FIELDS,
    LOCAL_PROBABILITY_FIELDS,
    PROBABILITY_FIELDS,
    Lines,
    RecordDecoder,
)
from krux_io.genotypes.vcf_text import Header, SeekableVcf, Span, StreamedVcf, VcfText
from krux_io.model import MarkerSlice, Region
from krux_io.tables import read_head

_BCF_MAGIC = b"BCF\x02"
_BGZF_BLOCK_BYTES = 1 << 16
_NAME = re.compile(r"\.[vb]cf(\.(b?gz|zst|bz2|xz))?$", re.I)
_TEXT_START = re.compile(rb"(?:\xef\xbb\xbf)?\s*#")


class VcfSource(StreamedSource):
    """The effect allele is ALT.

    Plain and bgzipped text is cut at byte offsets, so a shard reads only its bytes, on several threads. What
    cannot be cut that way, or must be counted in markers, is streamed.
    """

    format = "vcf"
    fields = FIELDS + LOCAL_PROBABILITY_FIELDS
    thread_safe = True
    quality_options = ("needs_r2", "needs_filter", "min_depth", "min_quality")

    _promise: tuple[NDArray[np.int64], NDArray[np.int64]] | None = None
    """The offsets of the chunks and their `furthest_ends`, once a scan relies on those."""

    _NOT_COPIED = (*StreamedSource._NOT_COPIED, "_promise")

    def __init__(self, path: Path, options: GenotypeOptions) -> None:
        self._file = _open(path)
        self.format = "bcf" if isinstance(self._file, Bcf) else "vcf"
        header = self._file.header
        if options.field and options.field.upper() == "LGT":
            options = replace(options, field="GT")
        super().__init__([path], header.sample_ids, options)
        self.field = _choose_field(path, header, options)
        _check_qualities(path, header, options)
        self._decoder = RecordDecoder(
            path, self.sample_ids, self.field, options, dot_is_haploid=header.is_plink2s
        )
        _notice_local_fields(path, header, self.field, options)
        if self.field == "GT" and "DP" in header.first_fields and not options.min_depth:
            self._decoder.notice_calls_without_reads(header.first_records)

    @classmethod
    def recognise(cls, path: Path, head: bytes) -> int:
        text = head[:200].replace(b"\0", b"").lstrip(codecs.BOM_UTF8 + codecs.BOM_UTF16_LE + b" \r\n")
        has_columns = re.search(rb"(?m)^#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t", head)
        if head.startswith(_BCF_MAGIC) or has_columns:
            return 3
        if text.startswith(b"##fileformat=VCF"):
            # plink2 copies the VCF's header into a .pvar.
            return 0 if ".pvar" in path.suffixes else 3
        return 2 if head and _NAME.search(path.name) else 0

    def chromosomes(self) -> Sequence[str]:
        return list(self._file.index.bins) if self._file.index else super().chromosomes()

    def extent(self, chrom: str) -> tuple[int, int] | None:
        if (index := self._file.index) is None:
            return super().extent(chrom)
        # The first record comes first in the file, and the last one is in or after the bin that starts last.
        last_bin = Region(chrom, int(index.bins[chrom][:, 0].max()))
        start, end = (self._file.records(index.span([chrom], each)) for each in (Region(chrom), last_bin))
        variants = (self._decoder.batch(lines).variants for lines in chain(islice(start, 1), end))
        return extent_among(join_variants(each.select(["chrom", "pos"]) for each in variants), chrom)

    def is_sorted(self) -> bool:
        return self._file.index is not None

    def furthest_ends(self, outline: Outline) -> NDArray[np.int64] | None:
        if (index := self._file.index) is None or not len(outline.markers):
            return None
        if isinstance(self._file, Bcf):
            ends = as_numbers(self._places["end"])[self._rows(0, int(outline.offsets[-1]))]
            self._promise = outline.offsets, np.maximum.reduceat(ends, outline.offsets[:-1])
        elif self._cut_by_bytes() and index.knows_ends and not _may_lack_ends(self._file.header):
            self._promise = outline.offsets, index.furthest_ends(outline.offsets)
        return self._promise[1] if self._promise else None

    def batches(self) -> Iterator[MarkerBatch]:
        return map(self._decoder.batch, self._file.records(self._indexed_span()))

    def outline(self) -> Outline:
        if (file := self._cut_by_bytes()) is None:
            return super().outline()
        cuts = file.text.cuts(*(self._indexed_span() or file.body))
        markers = [max(1, file.text.length(*span) / file.header.line_bytes) for span in pairwise(cuts)]
        chrom, pos = _sites_at(file, cuts[:-1])
        return Outline(
            np.array(cuts, np.int64), np.array(markers, np.float64), chrom, np.array(pos, np.int64)
        )

    def read(self, start: int, stop: int, request: ReadRequest) -> Iterator[MarkerSlice]:
        if (file := self._cut_by_bytes()) is None:
            return super().read(start, stop, request)

        def decode(span: Span) -> MarkerSlice | None:
            batch = self._decoder.batch(self._noted_lines(file, span, request))
            rows = self._in_region(batch.variants)
            self._check_ends(batch.variants, rows, span[0])
            return self._decode(batch, rows, request)

        self._note_header(request)
        # Each range must lie in one chunk to be held against that chunk's promise.
        cuts = [cut for cut in self._promise[0].tolist() if start < cut < stop] if self._promise else []
        spans = (
            span for chunk in pairwise([int(start), *cuts, int(stop)]) for span in file.text.ranges(*chunk)
        )
        return in_fixed_size(filter(None, ordered_map(decode, spans, request.threads)), request.slice_size)

    def _shares(self, start: int, stop: int) -> Iterator[tuple[MarkerBatch, Indices]]:
        for batch, rows in super()._shares(start, stop):
            self._check_ends(batch.variants, rows, start + np.arange(len(rows)))
            start += len(rows)
            yield batch, rows

    def _noted_lines(self, file: SeekableVcf, span: Span, request: ReadRequest) -> Lines:
        if request.note_data is None or not isinstance(file.text, PlainText):
            self._note_span(span, request)
            return file.lines(span)
        lines = file.lines(span)
        request.note_data(span[0], lines.text)
        return lines

    def _note_stream(self, request: ReadRequest) -> None:
        if (span := self._indexed_span()) is None:
            return super()._note_stream(request)
        self._note_header(request)
        self._note_span(span, request)

    def _note_header(self, request: ReadRequest) -> None:
        """It names the samples, and takes no more room than its text and a block."""
        request.note_bytes(0, self._file.header.length + _BGZF_BLOCK_BYTES)

    def _note_span(self, span: Span, request: ReadRequest) -> None:
        start, stop = span
        if not (isinstance(self._file, SeekableVcf) and isinstance(self._file.text, PlainText)):
            start, stop = start >> 16, (stop >> 16) + _BGZF_BLOCK_BYTES
        request.note_bytes(start, stop)

    def _check_ends(self, variants: pa.Table, rows: Indices, offsets: Indices | int) -> None:
        """Some shard reads every chunk, so it stops if another may have passed over a variant of its own."""
        if self._promise is None or "end" not in variants.column_names:
            return
        cuts, furthest = self._promise
        pos, ends = (as_numbers(variants[name])[rows] for name in ("pos", "end"))
        promised = furthest[np.searchsorted(cuts[1:-1], offsets, "right")]
        if len(beyond := rows[ends > np.maximum(pos, promised)]):
            site = variants.slice(beyond[0], 1).to_pylist()[0]
            raise InputError(
                f"{self._name} has a structural variant from {site['chrom']}:{site['pos']} to {site['end']}, "
                "but its index has it end sooner, so genes that it reaches could be missed. Remove the index "
                "and scan all shards again, or give such records their true END and index the file again."
            )

    def _cut_by_bytes(self) -> SeekableVcf | None:
        # A region without an index is found by a pass, after which its markers may as well be counted.
        must_count = self.options.by_marker or (self.options.region and not self._file.index)
        return self._file if isinstance(self._file, SeekableVcf) and not must_count else None

    def _indexed_span(self) -> Span | None:
        if self.options.region is None or self._file.index is None:
            return None
        return self._file.index.span(self._region_chromosomes, self.options.region)

    def _list_places(self) -> pa.Table:
        if not isinstance(self._file, Bcf):
            return super()._list_places()
        sites, tables = self._file.sites(self._indexed_span()), []
        while some := list(islice(sites, 1 << 16)):
            chrom, pos, ends = zip(*some, strict=True)
            places = variant_table(chrom, chrom, pos).select(["chrom", "pos"])
            tables.append(places.append_column("end", int_column(ends)))
        return join_variants(tables)


def _open(path: Path) -> VcfText:
    head = read_head(path, 1 << 10)
    if head.startswith(_BCF_MAGIC):
        return Bcf(path)
    with path.open("rb") as file:
        start = file.read(1 << 10)
    is_bytewise = _TEXT_START.match(head) is not None and b"\0" not in head[:4]
    if is_bytewise and start == head:
        return SeekableVcf(PlainText(path))
    if is_bytewise and is_bgzf(path):
        return SeekableVcf(BgzfText(path))
    return StreamedVcf(path, is_gzip=is_bytewise and start.startswith(b"\x1f\x8b"))


def _choose_field(path: Path, header: Header, options: GenotypeOptions) -> str:
    """A header may declare fields that no record has, and the reverse, so records count for more."""
    known = list(dict.fromkeys([*_fields_among(header.first_fields), *_fields_among(header.declared_fields)]))
    if options.field:
        for field in options.field.upper(), f"L{options.field.upper()}":
            if field in known:
                return field
        raise InputError(
            f"{path} has no field {options.field}, only {', '.join(known) or 'others'}. "
            "Choose one that it has with --field, or leave it out."
        )
    if header.first_fields and not known:
        raise InputError(
            f"{path} has none of the fields {', '.join(FIELDS)}: its FORMAT has "
            f"{', '.join(sorted(header.first_fields))[:100]!r}. Give a VCF that holds genotypes."
        )
    # Splitting a site renumbers GT but not the local alleles, so beside GT those are read only on request.
    has_calls = "GT" in (header.first_fields or header.declared_fields)
    usable = PROBABILITY_FIELDS + (() if has_calls else LOCAL_PROBABILITY_FIELDS)
    preferred = [field for field in known if options.needs_probabilities and field in usable]
    field = (preferred or known or ["GT"])[0]
    if field != "GT":
        where = "" if field in header.first_fields else ", in any records that have it"
        notice(f"Reading the genotypes of {path} from {field}{where}. --field chooses another.")
    return field


def _notice_local_fields(path: Path, header: Header, field: str, options: GenotypeOptions) -> None:
    could_serve = field in PROBABILITY_FIELDS or (options.needs_probabilities and not options.field)
    local = [name for name in LOCAL_PROBABILITY_FIELDS if name in header.first_fields]
    if local and could_serve and field not in local and "GT" in header.first_fields:
        notice(
            f"{path} has {local[0]}, which is not read beside GT, as it is wrong at sites that were split "
            f"after it was written. If none were, --field {local[0]} reads it."
        )


def _fields_among(keys: frozenset[str]) -> list[str]:
    """In the order of preference, where a local form follows its field. LGT counts as GT."""
    names = (name for field in FIELDS for name in (field, f"L{field}") if name in keys)
    return ["GT" if name == "LGT" else name for name in names if name in FIELDS or name in LOCAL_FIELDS]


def _check_qualities(path: Path, header: Header, options: GenotypeOptions) -> None:
    """A filter on a value that the file lacks would pass everything."""
    if options.needs_r2 and header.info_keys.isdisjoint(R2_KEYS):
        raise no_r2(path)
    for option, key in ("min_depth", "DP"), ("min_quality", "GQ"):
        if getattr(options, option) and key not in header.first_fields | header.declared_fields:
            raise InputError(
                f"{flag(option)} needs each sample's {key}, but {path} has no such field in its header or "
                f"first records. Give the file that the caller wrote, or leave out {flag(option)}."
            )


def _may_lack_ends(header: Header) -> bool:
    """Only recent versions of htslib allow for SVLEN in an index. VCF called for END too before 4.4."""
    is_end_expected = "END" in header.info_keys and header.version < (4, 4)
    return ("SVLEN" in header.info_keys and not is_end_expected) or lacks_an_end(header.first_records)


def _sites_at(file: SeekableVcf, offsets: Sequence[int]) -> tuple[list[str], list[int]]:
    """The CHROM and POS of the line at each offset, or the last ones if they can't be seen at a glance."""
    chrom, pos = [""], [0]
    for offset in offsets:
        _, piece = next(file.text.pieces(offset, file.text.end), (0, b""))
        site = re.match(rb"\s*([^\t\n]{1,200})\t([0-9]{1,15})\t", piece)
        chrom.append(site[1].decode(errors="replace") if site else chrom[-1])
        pos.append(int(site[2]) if site else pos[-1])
    return chrom[1:], pos[1:]
