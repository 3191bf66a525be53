"""What the fixed columns of a VCF or .pvar say of a site: its span, its imputation quality and its FILTER.

Each becomes an optional column of the variants, after those of `VARIANT_SCHEMA`.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from krux_io.arrow import int_column, text_offsets
from krux_io.errors import InputError
from krux_io.genotypes.source import GenotypeOptions
from krux_io.genotypes.variants import as_numbers
from krux_io.tables import shown

R2_KEYS = ("R2", "DR2", "INFO")
"""Minimac's, Beagle's and IMPUTE's, in the order of preference."""

LONGEST_SMALL_REF = 50

# An insertion or a breakend lies at one place, whatever its SVLEN and END. `<*>` is no variant at all.
_SPANNING_ALLELE = re.compile(rb"<(?:DEL|DUP|INV|CN|MCNV|CPX|LOH)")
_SPANNING_TYPE = re.compile(rb"SVTYPE=(?:DEL|DUP|INV|CNV|LOH)")
_BASES_OR_NONE = re.compile(rb"[A-Za-z,]*|\.")

# Minimac3 uses FILTER to mark the sites that were on the array.
_PASSING = {"", ".", "PASS", "GENOTYPED", "GENOTYPED_ONLY"}


def with_site_columns(
    variants: pa.Table,
    texts: Callable[[str], pa.Array | None],
    options: GenotypeOptions,
    path: Path,
    *,
    are_small: bool = False,
) -> pa.Table:
    """Add `end` if any variant is structural, and what the options need of `r2`, `passed` and `unjudged`.

    `texts` gives the column INFO, FILTER or FORMAT, or None if the file lacks it. `are_small` spares the
    search for structural variants.
    """
    if not are_small and (ends := _ends(variants, texts)) is not None:
        variants = variants.append_column("end", int_column(ends))
    if options.needs_r2:
        variants = variants.append_column("r2", pa.array(_r2(variants, texts("INFO"), path)))
    if options.needs_filter:
        variants = variants.append_column("passed", pa.array(_passed(texts("FILTER"), path)))
    keys = [key for key, limit in (("DP", options.min_depth), ("GQ", options.min_quality)) if limit]
    if keys and (formats := texts("FORMAT")) is not None:
        variants = variants.append_column("unjudged", pa.array(_lacks_any(keys, formats)))
    return variants


def lacks_an_end(records: bytes) -> bool:
    """Whether any of these lines of a VCF gives its span by SVLEN alone."""
    sites = (line.split(b"\t", 8) for line in records.split(b"\n") if b"SVLEN=" in line)
    places = ((int(c[1]), c[4], c[7]) for c in sites if len(c) > 8 and re.fullmatch(rb"[0-9]{1,15}", c[1]))
    return any(_stated_end(pos, alt, info) > max(pos, _end_in(info)) for pos, alt, info in places)


def no_r2(path: Path) -> InputError:
    """The error for a file that doesn't say how well its markers were imputed."""
    return InputError(
        f"--min-r2 needs {', '.join(R2_KEYS[:-1])} or {R2_KEYS[-1]} in the INFO column, but {path} has none "
        "of them. Give the file that the imputation wrote, or leave out --min-r2."
    )


def _ends(variants: pa.Table, texts: Callable[[str], pa.Array | None]) -> NDArray[np.int64] | None:
    """The last base of each variant, where a small one ends at its POS. None if all are small."""
    refs, alts = (variants[name].combine_chunks() for name in ("other_allele", "effect_allele"))
    lengths, symbolic = np.diff(text_offsets(refs)), _rows_with(_SPANNING_ALLELE, alts)
    infos = texts("INFO")
    typed = symbolic[:0] if infos is None else _rows_with_type(infos)
    if not len(symbolic) + len(typed) and lengths.max(initial=0) <= LONGEST_SMALL_REF:
        return None
    pos = as_numbers(variants["pos"])
    ends = np.where(lengths > LONGEST_SMALL_REF, pos + lengths - 1, pos)
    if infos is not None:
        for row in np.union1d(symbolic, typed).tolist():
            alt, info = (column[row].as_buffer().to_pybytes() for column in (alts, infos))
            ends[row] = max(ends[row], _stated_end(int(pos[row]), alt, info))
    return ends


def _rows_with_type(infos: pa.Array) -> NDArray[np.intp]:
    # Few files have the key, and a plain search tells that several times as fast as a pattern.
    has_key = b"SVTYPE=" in bytes(infos.buffers()[2] or b"")
    return _rows_with(_SPANNING_TYPE, infos) if has_key else np.empty(0, np.intp)


def _end_in(info: bytes) -> int:
    end = re.search(rb"(?:^|;)END=([0-9]{1,15})(?:;|$)", info)
    return int(end[1]) if end else 0


def _rows_with(pattern: re.Pattern[bytes], texts: pa.Array) -> NDArray[np.intp]:
    offsets = text_offsets(texts)
    found = [match.start() for match in pattern.finditer(texts.buffers()[2] or b"", offsets[0], offsets[-1])]
    return np.searchsorted(offsets, np.array(found, np.int64), "right") - 1


def _stated_end(pos: int, alt: bytes, info: bytes) -> int:
    """END, or else by SVLEN, which is negative for a deletion before VCF 4.4. POS is the base before it.

    >>> _stated_end(100, b"<DEL>", b"SVLEN=-50"), _stated_end(100, b"<INS>,<DUP>", b"SVLEN=900,20")
    (150, 120)
    """
    end = _end_in(info)
    if not _SPANNING_ALLELE.search(alt):
        is_typed = _BASES_OR_NONE.fullmatch(alt) and any(map(_SPANNING_TYPE.match, info.split(b";")))
        return end if is_typed and end - pos >= LONGEST_SMALL_REF else pos
    if end > pos:
        return end
    lengths = re.search(rb"(?:^|;)SVLEN=([^;]*)", info)
    pairs = zip(alt.split(b","), lengths[1].split(b",") if lengths else (), strict=False)
    spanning = (length for allele, length in pairs if _SPANNING_ALLELE.match(allele))
    return pos + max(
        (abs(int(each)) for each in spanning if re.fullmatch(rb"-?[0-9]{1,15}", each)), default=0
    )


def _r2(variants: pa.Table, infos: pa.Array | None, path: Path) -> NDArray[np.float64]:
    """NaN where there is no value."""
    if infos is None:
        raise no_r2(path)
    r2 = np.full(len(infos), np.nan)
    for key in R2_KEYS:
        if np.isnan(r2).any():
            r2 = np.where(np.isnan(r2), _largest_values(variants, infos, key, path), r2)
    return r2


def _largest_values(variants: pa.Table, infos: pa.Array, key: str, path: Path) -> NDArray[np.float64]:
    """Of the values that a key has for several ALT alleles, since a rare one shouldn't cost the others."""
    import pyarrow.compute as pc

    found = pc.extract_regex(infos.view(pa.binary()), f"(?:^|;){key}=(?P<value>[^;]*)")
    distinct = pc.struct_field(found, 0).fill_null(b".").dictionary_encode()
    codes, values = distinct.indices.to_numpy(), list[float]()
    for text in distinct.dictionary.to_pylist():
        try:
            numbers = [float(each) for each in text.split(b",") if each not in (b"", b".", b"-", b"NA")]
        except ValueError:
            site = variants.slice(int(np.argmax(codes == len(values))), 1).to_pylist()[0]
            raise InputError(
                f"{path} (at {site['chrom']}:{site['pos']}): {key} is "
                f"{shown(text.decode(errors='replace'))}, but --min-r2 needs a number. "
                "Correct or remove the record."
            ) from None
        values.append(max((each for each in numbers if not math.isnan(each)), default=math.nan))
    return np.array(values, np.float64)[codes]


def _lacks_any(keys: list[str], formats: pa.Array) -> NDArray[np.bool_]:
    distinct = formats.view(pa.binary()).dictionary_encode()
    listed = [text.decode(errors="replace").split(":") for text in distinct.dictionary.to_pylist()]
    return np.array([not set(keys) <= set(each) for each in listed], bool)[distinct.indices.to_numpy()]


def _passed(filters: pa.Array | None, path: Path) -> NDArray[np.bool_]:
    if filters is None:
        raise InputError(
            f"--pass-only needs a FILTER column, but {path} has none. plink2 leaves it out if no variant "
            "has a value there. Give the VCF, or leave out --pass-only."
        )
    distinct = filters.view(pa.binary()).dictionary_encode()
    names = [text.decode(errors="replace").split(";") for text in distinct.dictionary.to_pylist()]
    return np.array([_PASSING.issuperset(each) for each in names], bool)[distinct.indices.to_numpy()]
