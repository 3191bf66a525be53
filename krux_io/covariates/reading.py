"""Covariates from their cells, as numbers or as categories."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from krux_io.covariates.choice import CovariateChoice
from krux_io.covariates.layouts import Cells, open_covariates, read_cells
from krux_io.errors import InputError
from krux_io.model import Covariates
from krux_io.tables import MISSING, is_number, shown
from krux_io.tables.named_columns import Named
from krux_io.tables.numbers import decimal_mark, first_non_number, number_advice, parse_cells
from krux_io.tables.splitting import SEMICOLON
from krux_io.validation import as_matrix, as_texts

_DRESSED_NUMBER = re.compile(r"[-+(<>\N{MINUS SIGN}]?[\d.,' ]*\d[\d.,' ]*[-)%]?")
_ALL = CovariateChoice()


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

    offered: list[str]
    """The names of all that it has, wanted or not."""


def given_covariates(covariates: Covariates, name: str, choice: CovariateChoice = _ALL) -> CovariateSet:
    """Check covariates that came as arrays."""
    names, samples = as_texts(covariates.names, name), as_texts(covariates.sample_ids, name)
    values = as_matrix(covariates.values, (len(names), len(samples)), name, "covariates")
    chosen = [as_chosen(each, choice) for each in map(Covariate, names, values) if choice.wants(each.name)]
    return CovariateSet(name, samples, chosen, names)


def read_covariates(
    path: Path, known: Sequence[str], choice: CovariateChoice = _ALL, named: Named | None = None
) -> CovariateSet:
    """Read a table, finding its sample IDs with the help of those `known` from other inputs."""
    table = open_covariates(path, known)
    samples, offered = read_cells(table, known, named)
    texts = [each.without_plink_gaps() for each in offered if choice.wants(each.name)]
    categories = [_categories(each) for each in texts if choice.is_categorical(each.name)]
    others = [each for each in texts if not choice.is_categorical(each.name)]
    cells = (cell for each in others[:100] for cell in each.cells[:100])
    mark = decimal_mark(cells, semicolons=table.delimiter == SEMICOLON)
    return CovariateSet(
        str(path), samples, _parse_all(others, mark) + categories, [each.name for each in offered]
    )


def as_chosen(covariate: Covariate, choice: CovariateChoice) -> Covariate:
    """With its numbers as categories, if the user said that they are."""
    if covariate.levels is not None or not choice.is_categorical(covariate.name):
        return covariate
    cells = ["NA" if np.isnan(value) else f"{value:.15g}" for value in covariate.values]
    return _categories(Cells(covariate.name, cells, str))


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
            f"{shown(text.name)}. {number_advice(text.cells[at])} If it holds categories, name it with "
            "--categorical. If it is no covariate, choose the others with --covariate-columns."
        )
    return _categories(text)


def _categories(text: Cells) -> Covariate:
    levels = sorted(set(text.cells) - MISSING)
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
