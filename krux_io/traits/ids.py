"""Find traits by ID in another file."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

# GENCODE adds _7 to the version on GRCh37. Its _PAR_Y marks another locus, and so stays.
_VERSION = re.compile(r"(ENS[A-Z]*[0-9]+)\.[0-9]+(?:_[0-9]+)?")


def without_version(trait_id: str) -> str:
    """An Ensembl ID without its version suffix. Any other ID is left as it is."""
    match = _VERSION.match(trait_id)
    return match[1] + trait_id[match.end() :] if match else trait_id


def find_traits(
    wanted: Iterable[str], among: Sequence[str], gene_names: Sequence[str] | None = None
) -> list[list[int]]:
    """For each wanted ID, where `among` has it as written, or failing that with another version or none.

    What is no ID is looked for in `gene_names`, which has a symbol for each of `among`.
    """
    exact, loose, symbols = _rows_by(among), _rows_by(map(without_version, among)), _rows_by(gene_names or ())
    symbols.pop("", None)
    return [exact.get(name) or loose.get(without_version(name)) or symbols.get(name, []) for name in wanted]


def _rows_by(names: Iterable[str]) -> dict[str, list[int]]:
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(names):
        rows.setdefault(name, []).append(row)
    return rows


def count_traits(ids: Iterable[str], known: Sequence[str]) -> int:
    """How many different IDs are among the known ones, with any version."""
    return len(set(map(without_version, ids)).intersection(map(without_version, known)))
