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


def find_traits(wanted: Iterable[str], among: Sequence[str]) -> list[list[int]]:
    """For each wanted ID, where `among` has it as written, or failing that with another version or none."""
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for index, trait_id in enumerate(among):
        exact.setdefault(trait_id, []).append(index)
        loose.setdefault(without_version(trait_id), []).append(index)
    return [exact.get(trait_id) or loose.get(without_version(trait_id), []) for trait_id in wanted]


def count_traits(ids: Iterable[str], known: Sequence[str]) -> int:
    """How many different IDs are among the known ones, with any version."""
    return len(set(map(without_version, ids)).intersection(map(without_version, known)))
