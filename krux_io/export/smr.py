"""An ESD file for each trait, and the list of them that `smr --eqtl-flist` takes."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from krux_io.arrow import null_where
from krux_io.chromosomes import chromosome_key
from krux_io.errors import notice
from krux_io.export.by_trait import EFFECT_COLUMNS, by_trait, file_stems, require_pairs
from krux_io.export.dropped_rows import BLANKS, DroppedRows, unplaced, without_effect
from krux_io.export.genome import foreign, human_names, numbered
from krux_io.export.source import Source
from krux_io.export.text import Dialect, p_texts, write_table
from krux_io.model import VARIANT_SCHEMA
from krux_io.output import Output

_LIST_NAME = "eqtl.flist"
_SEPARATORS = BLANKS + ","
_UNQUOTED = Dialect(escape=lambda texts: texts)
_PVALUES = ("pval_slope", "neg_log10_p_slope")
_PLINK_NUMBERS = {"X": 23, "Y": 24, "XY": 25, "MT": 26}


def write(source: Source, output: Output) -> None:
    require_pairs(source)
    folder, dropped = output.folder(), DroppedRows("SMR")
    output.claim(folder / _LIST_NAME)
    names = [f"{stem}.esd" for stem in file_stems(source.traits["phenotype_id"].to_pylist())]
    probes = source.traits.append_column("number", _probe_numbers(source))
    written = []
    repeated, usable = _ids_of_several_markers(source, probes), _usable(source, probes, dropped, _PVALUES)
    for trait, pieces in by_trait(
        source, (dropped.renamed(each, repeated) for each in usable), output.scratch
    ):
        with output.open(folder / names[trait]) as append:
            write_table(append, [_esd(dropped.distinct(pa.concat_tables(pieces)), dropped)], _UNQUOTED)
        written.append(trait)
    listed = probes.append_column("file", pa.array(names)).take(pa.array(written, pa.int64()))
    with output.open(folder / _LIST_NAME) as append:
        write_table(append, [_file_list(listed, folder, dropped)], _UNQUOTED)
    dropped.report()


def _numbers(chroms: list[str]) -> dict[str, int]:
    """SMR reads a chromosome as a number, so `chr1` would be 0. X is 23 only where that is no autosome."""
    keys = {chrom: chromosome_key(chrom) for chrom in chroms}
    letters = {} if foreign(chroms) else human_names(chroms)
    numbers = {chrom: _PLINK_NUMBERS[name] for chrom, name in letters.items() if name in _PLINK_NUMBERS}
    return numbers | {
        chrom: int(key) for chrom, key in keys.items() if key.isdecimal() and 0 < int(key) < 2**31
    }


def _probe_numbers(source: Source) -> pa.ChunkedArray:
    chroms = source.traits["chrom"]
    return numbered(chroms, _numbers(pc.unique(chroms).to_pylist()))


def _ids_of_several_markers(source: Source, probes: pa.Table) -> pa.Array:
    """SMR keeps one list of variants for all traits, so an ID must mean one marker in the whole export."""

    def distinct(table: pa.Table) -> pa.Table:
        return table.group_by(VARIANT_SCHEMA.names, use_threads=False).aggregate([])

    markers = distinct(pa.concat_tables(map(distinct, _usable(source, probes, DroppedRows("SMR")))))
    counts = pc.value_counts(markers["variant_id"])
    return counts.field("values").filter(pc.greater(counts.field("counts"), 1))


def _usable(
    source: Source, probes: pa.Table, dropped: DroppedRows, more: Sequence[str] = ()
) -> Iterator[pa.Table]:
    numbers = _numbers(source.chroms)
    placed = probes["phenotype_id"].filter(probes["number"].is_valid())
    for table in source.read([*EFFECT_COLUMNS, *more]):
        table = table.append_column("number", numbered(table["chrom"], numbers))
        flaws = {
            **unplaced(table),
            "are on a chromosome that has no number": table["number"].is_null(),
            "are of a trait on no numbered chromosome": pc.invert(pc.is_in(table["phenotype_id"], placed)),
            "have no alleles": pc.or_(table["effect_allele"].is_null(), table["other_allele"].is_null()),
        }
        yield dropped.keep(table, {**flaws, **without_effect(table)})


def _esd(window: pa.Table, dropped: DroppedRows) -> pa.Table:
    columns = {
        "Chr": window["number"],
        "SNP": dropped.unbroken(window["variant_id"], _SEPARATORS),
        "Bp": window["pos"],
        "A1": dropped.unbroken(window["effect_allele"], _SEPARATORS),
        "A2": dropped.unbroken(window["other_allele"], _SEPARATORS),
        "Freq": window["af"],
        "Beta": window["slope"],
        "se": window["slope_se"],
        "p": p_texts(window, *_PVALUES),
    }
    return pa.table(columns)


def _file_list(probes: pa.Table, folder: Path, dropped: DroppedRows) -> pa.Table:
    ids, strand = dropped.unbroken(probes["phenotype_id"], _SEPARATORS), probes["strand"]
    genes = ids
    if "gene_name" in probes.column_names:
        names = dropped.unbroken(probes["gene_name"], _SEPARATORS)
        genes = pc.if_else(pc.equal(names, ""), ids, names)
    # The list is UTF-8, and must hold the bytes of the folder's name whatever the locale makes of them.
    prefix = os.fsencode(f"{folder.resolve()}/").decode(errors="surrogateescape")
    if not set(prefix).isdisjoint(_SEPARATORS) or not prefix.isprintable():
        notice(f"SMR can't read a path with a space, a comma or an odd sign, so run it from inside {folder}.")
        prefix = ""
    columns = {
        "Chr": probes["number"],
        "ProbeID": ids,
        "GeneticDistance": pa.repeat(0, len(probes)),
        "ProbeBp": pc.if_else(pc.equal(strand, "-"), probes["end"], pc.add(probes["start"], 1)),
        "Gene": genes,
        "Orientation": null_where(pc.invert(pc.is_in(strand, pa.array(["+", "-"]))), strand),
        "PathOfEsd": pc.binary_join_element_wise(prefix, probes["file"], ""),
    }
    return pa.table(columns)
