"""Covariate tables in either orientation, with numbers and categories."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from krux_io.errors import InputError, notice
from krux_io.model import Covariates
from krux_io.samples.ids import count_shared, samples_are_rows
from krux_io.tables import MAX_SAMPLES, MISSING, Rows, Table, holds_text, is_number, open_table, shown
from krux_io.tables.matrix import check_header_length
from krux_io.tables.numbers import decimal_mark, first_non_number, number_advice, parse_cells
from krux_io.tables.splitting import SEMICOLON
from krux_io.validation import as_matrix, as_texts, some

_PEDIGREE = ("FID", "IID", "SID", "PAT", "MAT")
_PLINK_GAP = re.compile(r"-9([.,]0*)?|NONE")
_ID_NAME = re.compile(r"#?(sample|donor|subject|individual|participant)?[ _.]?(id|name)?s?(?<=..)", re.I)
_DRESSED_NUMBER = re.compile(r"[-+(<>\N{MINUS SIGN}]?[\d.,' ]*\d[\d.,' ]*[-)%]?")


@dataclass(frozen=True)
class Covariate:
    """One covariate, with NaN for missing. For categories, each value is an index into `levels`."""

    name: str
    values: NDArray[np.float64]
    levels: Sequence[str] | None = None


@dataclass(frozen=True)
class CovariateSet:
    """The covariates of one input."""

    name: str
    sample_ids: list[str]
    covariates: list[Covariate]


@dataclass(frozen=True)
class Cells:
    """One covariate as text, and how to say where a cell is."""

    name: str
    cells: Sequence[str]
    where: Callable[[int], str]


def given_covariates(covariates: Covariates, name: str) -> CovariateSet:
    """Check covariates that came as arrays."""
    names, samples = as_texts(covariates.names, name), as_texts(covariates.sample_ids, name)
    values = as_matrix(covariates.values, (len(names), len(samples)), name, "covariates")
    return CovariateSet(name, samples, list(map(Covariate, names, values)))


def read_covariates(path: Path, known: Sequence[str]) -> CovariateSet:
    """Read a table, finding its sample IDs with the help of those `known` from other inputs."""
    table = open_table(path, header=partial(_is_header, known=known))
    rows = table.read(MAX_SAMPLES)
    if not len(rows) or table.width < 2:
        raise InputError(
            f"{path} holds no covariates. It needs sample IDs, and a row or column for each covariate."
        )
    samples, texts = _oriented(rows, known)
    cells = (cell for each in texts[:100] for cell in each.cells[:100])
    mark = decimal_mark(cells, semicolons=table.delimiter == SEMICOLON)
    rows.notice_if_unterminated()
    return CovariateSet(str(path), samples, _parse_all(texts, mark))


def _is_header(row: list[str], known: Sequence[str]) -> bool:
    """False for a row like those of PLINK 1.9's .eigenvec: one or two IDs, and then values."""
    if not row[0] or not any(map(is_number, row[1:])):
        return True
    if any(is_number(cell) and not cell.isdigit() for cell in row[1:]) and not count_shared(row[2:], known):
        return False
    # Values may look like numbered samples, so only the IDs in front can tell.
    family_id = row[0] in ("0", row[1]) or not count_shared(row[2:], known)
    is_sample = count_shared(row[:1], known) and count_shared(row, known) < max(3, len(row) - 1)
    return not (is_sample or (family_id and count_shared(row[1:2], known)))


def _oriented(rows: Rows, known: Sequence[str]) -> tuple[list[str], list[Cells]]:
    """The sample IDs, and the cells of each covariate."""
    table, cells = rows.table, rows.cells()
    id_column = _id_column(table, cells, known)
    ids = [row[id_column] for row in cells]
    if id_column == 0:
        check_header_length(table)
    if not count_shared(ids, known) and not count_shared(table.names, known):
        raise InputError(
            f"No samples are shared between {table.path} and the other inputs ({some(known)}). Its first row "
            f"has {some((table.header or cells[0])[1:])}, and its first column "
            f"{some([row[0] for row in cells])}. Use the same IDs in all."
        )
    if "IID" in _plink_names(table) or (table.header is None and id_column == 1):
        return ids, list(map(_without_plink_gaps, _by_column(rows, cells, id_column)))
    if table.header is None or samples_are_rows(ids, table.names[1:], known, str(table.path)):
        return ids, _by_column(rows, cells, id_column)
    check_header_length(table)
    return _by_row(rows, cells, known)


def _plink_names(table: Table) -> list[str]:
    return [name.lstrip("#").upper() for name in table.names]


def _id_column(table: Table, cells: list[list[str]], known: Sequence[str]) -> int:
    """The column most likely to hold sample IDs, if any does."""
    if "IID" in _plink_names(table):
        return _plink_names(table).index("IID")
    lookup, counts = set(known), []
    for at, column in enumerate(zip(*cells, strict=True)):
        # Values that look like numbered samples repeat, or fall short of the IDs beside them.
        if at > 1 and (
            table.header is None or table.names[at] in lookup or len(set(column)) < len(column) - 1
        ):
            counts.append(0)
        else:
            counts.append(
                count_shared(column, known)
                if at < 2 or not is_number(column[0])
                else len(lookup.intersection(column))
            )
    if table.width > 2 and not table.names[0] and counts[1] and _follows_label(table, cells, counts):
        return 1
    named = [at for at, count in enumerate(counts) if count and _ID_NAME.fullmatch(table.names[at])]
    return max(named or range(len(counts)), key=counts.__getitem__)


def _follows_label(table: Table, cells: list[list[str]], counts: list[int]) -> bool:
    """Whether the IDs are in the second column, after family IDs or row numbers that may pass for them."""
    unique = len({row[1] for row in cells}) == len(cells)
    if table.header is None:
        return unique and (2 * counts[1] > counts[0] or table.path.suffix in (".eigenvec", ".cov"))
    return unique and (counts[1] >= counts[0] or _ID_NAME.fullmatch(table.names[1]) is not None)


def _by_column(rows: Rows, cells: list[list[str]], id_column: int) -> list[Cells]:
    table, texts = rows.table, []
    names = _plink_names(table)
    for at, column in enumerate(zip(*cells, strict=True)):
        label = at < id_column and not names[at]  # A family ID or a row number.
        if at == id_column or label or ("IID" in names and names[at] in _PEDIGREE):
            continue
        if names[at] or not MISSING.issuperset(column):
            name = table.names[at] or f"{table.path.name} column {at + 1}"
            texts.append(Cells(name, column, partial(rows.where, column=at)))
    return texts


def _by_row(rows: Rows, cells: list[list[str]], known: Sequence[str]) -> tuple[list[str], list[Cells]]:
    names = rows.table.names
    label, first, stop = 0, 1, len(names)
    if count_shared(names[:1], known):
        if not holds_text([row[-1] for row in cells]) or count_shared(names[-1:], known):
            raise InputError(
                f"{rows.table.path}: the first column is headed by sample {shown(names[0])}, so the "
                "covariates have no names. Add a first column that names each."
            )
        label, first, stop = -1, 0, len(names) - 1
    elif not names[0] and not count_shared(names[1:2], known) and holds_text([row[1] for row in cells]):
        label, first = 1, 2  # Row numbers stand in front of the names.

    def where(row: int, sample: int) -> str:
        return rows.where(row, first + sample)

    texts = [Cells(row[label], row[first:stop], partial(where, at)) for at, row in enumerate(cells)]
    return names[first:stop], texts


def _without_plink_gaps(text: Cells) -> Cells:
    gaps = set(filter(_PLINK_GAP.fullmatch, text.cells))
    if gaps:
        notice(
            f"Covariate {shown(text.name)} is in PLINK's layout, "
            f"so {' and '.join(sorted(gaps))} means missing."
        )
    return Cells(text.name, ["NA" if cell in gaps else cell for cell in text.cells], text.where)


def _parse_all(texts: list[Cells], mark: str) -> list[Covariate]:
    """Each call to Arrow has its cost, so those that begin with a number are first tried together."""
    numeric = [at for at, each in enumerate(texts) if is_number(each.cells[0])]
    values = parse_cells([cell for at in numeric for cell in texts[at].cells], mark)
    done = (
        {}
        if values is None or not numeric
        else dict(zip(numeric, np.split(values, len(numeric)), strict=True))
    )
    return [
        Covariate(each.name, done[at]) if at in done else parse_covariate(each, mark)
        for at, each in enumerate(texts)
    ]


def parse_covariate(text: Cells, mark: str) -> Covariate:
    values = parse_cells(text.cells, mark)
    if values is not None:
        return Covariate(text.name, values)
    present = [cell for cell in text.cells if cell not in MISSING]
    if 2 * sum(bool(is_number(cell) or _DRESSED_NUMBER.fullmatch(cell)) for cell in present) >= len(present):
        at = first_non_number(text.cells, mark)
        raise InputError(
            f"{text.where(at)}: found {shown(text.cells[at])} among the numbers of covariate "
            f"{shown(text.name)}. {number_advice(text.cells[at])} If it holds categories, begin each with a "
            "letter."
        )
    levels = sorted(set(present))
    _check_spelling(text, levels)
    codes = {level: code for code, level in enumerate(levels)}
    return Covariate(
        text.name, np.array([codes.get(cell, np.nan) for cell in text.cells], np.float64), levels
    )


def _check_spelling(text: Cells, levels: list[str]) -> None:
    """Refuse `Male` beside `male`, which would silently be two categories."""
    seen: dict[str, str] = {}
    for level in levels:
        other = seen.setdefault(unicodedata.normalize("NFKC", level).casefold().rstrip("."), level)
        if other != level:
            rarer = min(level, other, key=text.cells.count)
            raise InputError(
                f"{text.where(text.cells.index(rarer))}: covariate {shown(text.name)} has both "
                f"{shown(other)} and {shown(level)}. Spell one category one way, or give two categories "
                "clearly different names."
            )
