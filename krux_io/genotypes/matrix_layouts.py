"""The layouts of genotypes in text: plain matrices, PLINK's .raw and .traw, and R/qtl's crosses."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from krux_io.errors import InputError, notice
from krux_io.genotypes.letters import holds_letters, is_coded_in_letters
from krux_io.genotypes.variants import variant_table
from krux_io.samples.ids import individual_ids
from krux_io.tables import Table, cells, is_number, open_table
from krux_io.tables.headings import plain
from krux_io.tables.matrix import Matrix, by_feature, by_sample, find_labels, sample_rows_of
from krux_io.tables.named_columns import Named
from krux_io.tables.roles import Roles

_RAW = ["fid", "iid", "pat", "mat", "sex", "phenotype"]
_TRAW = ["chr", "snp", "cm", "pos", "counted", "alt"]
_HAPMAP = ["rs", "alleles", "chrom", "pos", "strand", "assembly"]
_COUNTED = re.compile(r"(.+)_([ACGTNBDI]+|[0-4]|<[^(]+>|[-+*.])(?:\(/(.+)\))?")
_ALLELE = re.compile("[ACGTDI]+|[-+]", re.I)

# Text of other layouts, which would be misread as a matrix, and the options with which plink2 reads it.
_OTHER_LAYOUTS = {
    ".ped": "--pedmap PREFIX",
    ".tped": "--tfile PREFIX",
    ".gen": "--data PREFIX ref-first (or ref-last)",
}
_COLUMNS_TO_JUDGE = 200


def open_matrix(path: Path, known: Sequence[str], named: Named | None = None) -> tuple[Matrix, bool]:
    """The matrix, and whether it is coded in letters. `known` has the samples of the other inputs."""
    table = _open(path)
    if is_traw(table):
        table = replace(table, header=[*table.names[:6], *individual_ids(table.names[6:], known, "_")])
    roles = Roles(table, "genotypes", named, known)
    judged = sorted(roles.samples) or range(table.width // 2, table.width)
    in_letters = is_coded_in_letters(map(roles.first_cells, judged[:_COLUMNS_TO_JUDGE]))
    found = sample_rows_of(roles, known, "marker")
    if found is None:
        find_labels(roles, "marker", ("chrom", "effect_allele", "other_allele"))
        return by_feature(roles, holds_letters if in_letters else cells.holds_numbers), in_letters
    if table.first_rows[0][found.column : found.column + 1] == [""]:
        return _open_cross(table, found.column, known)
    matrix = by_sample(roles, found, holds_letters if in_letters else cells.holds_numbers)
    if in_letters:
        matrix = _without_notes(matrix)
    if is_raw(table):
        # PLINK's --recode AD follows each count with a column that marks the heterozygotes.
        matrix = replace(
            matrix, columns=[at for at in matrix.columns if at >= 6 and not table.names[at].endswith("_HET")]
        )
    return matrix, in_letters


def is_raw(table: Table) -> bool:
    return list(map(plain, table.names[:6])) == _RAW


def is_traw(table: Table) -> bool:
    return list(map(plain, table.names[:6])) == _TRAW


def raw_variants(headings: Sequence[str]) -> pa.Table:
    """PLINK heads a marker with its ID and the allele that it counts, and perhaps the other: `rs1_G(/A)`."""
    found = list(map(_COUNTED.fullmatch, headings))
    if not all(found):
        return variant_table(headings)
    ids, counted, other = zip(*(each.groups("") for each in found if each), strict=True)
    if len(set(ids)) < len(ids) and any(map(str.isdigit, set(counted) - {"0"})):
        return variant_table(headings)  # Such markers are numbered, as snp_1 and snp_2 are.
    return variant_table(ids, other_allele=other, effect_allele=counted)


def _open(path: Path) -> Table:
    if option := _OTHER_LAYOUTS.get(Path(path.name.removesuffix(".gz")).suffix):
        raise InputError(
            f"{path} is named as a format that krux does not read. Convert it with plink2 {option} "
            "--make-pgen. If it is a matrix of codes with a header, give it another ending."
        )
    table = open_table(path)
    names = table.names
    if list(map(plain, names[:6])) == _HAPMAP:
        raise InputError(
            f"{path} is HapMap text, which krux does not read. Convert it to VCF with TASSEL: "
            "run_pipeline.pl -h FILE -export OUT -exportType VCF."
        )
    is_value = [is_number(cell) or cell == "NA" for cell in names[3:_COLUMNS_TO_JUDGE]]
    if is_value and all(is_value) and all(map(_ALLELE.fullmatch, names[1:3])):
        raise InputError(
            f"{path} is a BIMBAM file of mean genotypes, which has no header of sample IDs. Add a first line "
            "with snp, a1, a2 and then the samples in the order of its phenotype file, and give --field DS."
        )
    return table


def _without_notes(matrix: Matrix) -> Matrix:
    """Among letters, numbers are no genotypes. Nor is the sex, which is written in letters too."""
    roles = matrix.roles
    notes = {
        at
        for at in matrix.columns
        if plain(roles.table.names[at]) == "sex"
        or (cells.holds_numbers(roles.first_cells(at)) and not holds_letters(roles.first_cells(at)))
    }
    roles.leave_out(sorted(notes))
    return replace(matrix, columns=[at for at in matrix.columns if at not in notes])


def _open_cross(table: Table, id_column: int, known: Sequence[str]) -> tuple[Matrix, bool]:
    """R/qtl puts chromosomes, and perhaps centimorgans, under the markers' names. Phenotypes have neither."""
    count = 1 + (table.column_start(id_column)[1:2] == [""])
    chroms = {at: chrom for at, chrom in enumerate(table.first_rows[0][: table.width]) if chrom}
    markers = list(chroms)
    table = table.without_first_rows(count)
    roles = Roles(table, "genotypes")
    roles.by_place(sample=id_column)
    found = sample_rows_of(roles, known, "marker")
    if found is None or not cells.holds_chromosomes(list(chroms.values())):
        raise InputError(f"{table.path}: the first sample has no ID. Name or remove it.")
    notice(f"{table.path} is laid out for R/qtl. Its genetic map is not used, as windows are in base pairs.")
    in_letters = is_coded_in_letters(map(roles.first_cells, markers[:_COLUMNS_TO_JUDGE]))
    return replace(by_sample(roles, found, lambda _: True), columns=markers), in_letters
