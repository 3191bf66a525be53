"""Crosses coded in letters: one for each parent and H for the heterozygote, or pairs such as AB."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from krux_io.errors import InputError, notice
from krux_io.tables import MISSING, Rows, shown
from krux_io.validation import some

_GAPS = MISSING | {"-", "--", "?", "U", "u"}
_LETTERS = re.compile("[A-Za-z]{1,2}")

# In an intercross, C is "not AA" and D is "not BB", which leave the group open.
_PARTLY_KNOWN = {"C", "D"}


def holds_letters(cells: Sequence[str]) -> bool:
    return all(cell in _GAPS or _LETTERS.fullmatch(cell) for cell in set(cells))


def is_coded_in_letters(columns: Iterable[Sequence[str]]) -> bool:
    """Whether most of some columns hold letters, going by their first cells."""
    filled = [cells for cells in columns if not _GAPS.issuperset(cells)]
    return 2 * sum(map(holds_letters, filled)) > len(filled)


def letter_codes(batches: Iterable[Rows], name: str) -> dict[bytes, float]:
    """The code of each cell that occurs in `batches`, which have nothing but genotypes."""
    found: set[str] = set()
    for rows in batches:
        cells = _cells(rows)
        new = sorted({cell.decode() for cell in set(cells)} - found)
        for cell in new:
            if not holds_letters([cell]):
                row, at = divmod(cells.index(cell.encode()), rows.width)
                raise InputError(
                    f"{rows.where(row, (rows.columns or range(rows.width))[at])}: found {shown(cell)} among "
                    "genotypes in letters. Correct it, or write NA for a missing call."
                )
        found.update(new)
    codes = _codes({cell.upper() for cell in found if cell not in _GAPS}, name)
    return {cell.encode(): np.nan if cell in _GAPS else codes[cell.upper()] for cell in found}


def decode_letters(rows: Rows, codes: dict[bytes, float]) -> NDArray[np.float64]:
    return np.fromiter(map(codes.__getitem__, _cells(rows)), np.float64).reshape(len(rows), rows.width)


def _cells(rows: Rows) -> list[bytes]:
    return rows.data.replace(b"\n", b"\t").split(b"\t")[:-1]


def _codes(genotypes: set[str], name: str) -> dict[str, float]:
    """The number of alleles from the parent that is later in the alphabet."""
    is_single = all(len(each) == 1 for each in genotypes)
    parents = set("".join(genotypes)) - ({"H"} if is_single else set())
    unknown = parents & (_PARTLY_KNOWN if is_single and {"A", "B", "H"} <= genotypes else set())
    unknown |= {"N"} if "N" in parents and (len(parents - unknown) == 3 or "A" in parents) else set()
    known = sorted(parents - unknown)
    if len(known) > 2 or len(set(map(len, genotypes))) > 1:
        raise InputError(
            f"{name} has genotypes in letters ({some(sorted(genotypes), 8)}) that are not those of a cross "
            "between two parents, such as A, H and B. Recode them as 0, 1 and 2, or convert the file to VCF."
        )
    second = "B" if known in (["B"], ["A"]) else "".join(known[1:])
    codes = {each: float(each.count(second) * (1 + is_single)) if second else 0.0 for each in genotypes}
    codes |= {"H": 1.0} if "H" in genotypes else {}
    codes |= {each: np.nan for each in genotypes if unknown.intersection(each)}
    shown_codes = (
        f"{each} as {'missing' if np.isnan(code) else int(code)}" for each, code in sorted(codes.items())
    )
    notice(f"{name} is coded in letters, which were read thus: {', '.join(shown_codes)}.")
    return codes
