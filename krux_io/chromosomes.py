"""Tell which chromosome names mean the same, and put them in order."""

from __future__ import annotations

import re
import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from krux_io.errors import InputError, notice
from krux_io.model import Region

_PLINK_NUMBERS = {"23": "X", "24": "Y", "25": "XY", "26": "MT"}
_ALIASES = _PLINK_NUMBERS | {letters: number for number, letters in _PLINK_NUMBERS.items()}
# An autosome numbered past the human ones shows that 23 to 26 are autosomes too.
_HIGH_NUMBERS = frozenset(map(str, range(27, 100)))
# PLINK 2 splits the ends of X off under these names, and keeps their positions.
_SYNONYMS = {"M": "MT", "PAR1": "X", "PAR2": "X"}
# RefSeq's annotations name chromosomes by accession.
_HUMAN_ACCESSIONS = {f"NC_{number:06}": str(number) for number in range(1, 23)} | {
    "NC_000023": "X",
    "NC_000024": "Y",
    "NC_012920": "MT",
}
_UNPLACED = ("", "0")
AFTER_AUTOSOMES = ("X", "Y", "XY", "MT")


def chromosome_key(name: str) -> str:
    """One spelling for `chr1`, `Chr01` and `1`, and one for `chrM` and `MT`."""
    key = re.sub(r"^CHR(?:OM(?:OSOME)?)?_?(?=.)", "", name.strip().upper())
    # pandas writes 1.0 for chromosome 1 in a column that has gaps.
    if number := re.fullmatch(r"0*([0-9]+)(?:\.0)?", key) if len(key) < 20 else None:
        return number[1]
    if key.startswith("NC_"):
        return _HUMAN_ACCESSIONS.get(key.partition(".")[0], key)
    return _SYNONYMS.get(key, key)


def natural_key(name: str) -> list[str]:
    """A sort key in which numbers go by size, so that scaffold_2 comes before scaffold_10."""
    return [w.zfill(20) if w.isdecimal() else w for w in re.split("([0-9]+)", chromosome_key(name))]


def chromosome_rank(
    name: str, *, then: Sequence[str] = AFTER_AUTOSOMES, others: Callable[[str], Any] = natural_key
) -> tuple[int, Any]:
    """A sort key for the genome's order: numbered chromosomes, `then` some named ones, then the `others`.

    Leave the keywords alone in new code. They keep the orders in which released files have their rows.

    >>> sorted(["chrM", "Un_10", "chrX", "Un_2", "chr10", "2"], key=chromosome_rank)
    ['2', 'chr10', 'chrX', 'chrM', 'Un_2', 'Un_10']
    """
    if (key := chromosome_key(name)).isdecimal():
        return 0, natural_key(name)
    return (1, then.index(key)) if key in then else (2, others(name))


def _may_alias(key: str, keys: Collection[str]) -> bool:
    """Whether, in a file with the chromosomes `keys`, `key` can stand for its other name."""
    if not _HIGH_NUMBERS.isdisjoint(keys) or _ALIASES[key] in keys:
        return False
    # A file that calls X by its letter doesn't use PLINK's numbers: its 24 is an autosome, not Y.
    return "X" not in keys if key in _PLINK_NUMBERS else "23" not in keys


class ChromosomeNames:
    """One file's chromosomes, in which to look up many names."""

    def __init__(self, names: Sequence[str]) -> None:
        self._by_key: dict[str, list[str]] = {}
        for name in names:
            self._by_key.setdefault(chromosome_key(name), []).append(name)

    def meaning(self, name: str) -> list[str]:
        """Those that mean `name`."""
        key = chromosome_key(name)
        if key not in self._by_key and key in _ALIASES and _may_alias(_ALIASES[key], self._by_key):
            key = _ALIASES[key]
        return self._by_key.get(key, [])


def chromosome_in(name: str, others: Sequence[str]) -> list[str]:
    """The names among `others` that mean `name`."""
    return ChromosomeNames(others).meaning(name)


def loosest_key(name: str) -> str:
    """Equal for any two names that could mean one chromosome, whatever others their files have."""
    key = chromosome_key(name)
    return _PLINK_NUMBERS.get(key, key)


def parse_region(text: str) -> Region:
    """Read `CHR` or `CHR:A-B`, with 1-based positions and both ends included. `CHR:A-` runs to the end."""
    chrom, colon, span = text.strip().rpartition(":")
    if span and not colon:
        return Region(span)
    position = r"[0-9][0-9,_]{0,20}(?:\.[0-9]{1,12})?(?:[eE]\+?[0-9]{1,2})?"
    match = re.fullmatch(f"({position})-({position})?", span)
    if chrom and match:
        first, last = (float(re.sub("[,_]", "", end or str(Region.last))) for end in match.groups())
        if first <= last <= Region.last and first.is_integer() and last.is_integer():
            return Region(chrom, int(first), int(last))
    raise InputError(
        f"The region {text!r} cannot be read. Write CHR or CHR:FIRST-LAST with FIRST ≤ LAST, "
        "such as chr22:20000000-21000000."
    )


class ChromosomeMatcher:
    """Gives the chromosomes of traits and of markers equal codes where they mean the same."""

    trait_codes: NDArray[np.int32]
    """The code of each trait's chromosome, or −1 if it is unplaced."""

    def __init__(self, trait_chroms: Sequence[str], marker_chroms: Callable[[], Sequence[str]]) -> None:
        keys = {name: chromosome_key(name) for name in dict.fromkeys(trait_chroms)}
        placed = sorted(set(keys.values()).difference(_UNPLACED))
        self._codes = {key: code for code, key in enumerate(placed)}
        self.trait_codes = np.array([self._codes.get(keys[name], -1) for name in trait_chroms], np.int32)
        self._marker_chroms = marker_chroms
        self._marker_codes: dict[str, int] = {}
        self._lock = threading.Lock()

    def code(self, marker_chrom: str) -> int:
        """The code of a marker's chromosome, or −1 if it is unplaced or no trait lies on it."""
        if marker_chrom not in self._marker_codes:
            with self._lock:
                if marker_chrom not in self._marker_codes:
                    self._marker_codes[marker_chrom] = self._look_up(marker_chrom)
        return self._marker_codes[marker_chrom]

    def _look_up(self, name: str) -> int:
        key = chromosome_key(name)
        if key in self._codes:
            return self._codes[key]
        for other in self._other_names(key):
            if other in self._codes:
                notice(f"Took chromosome {name} of the genotypes to be chromosome {other} of the traits.")
                return self._codes[other]
        return -1

    def _other_names(self, key: str) -> Iterator[str]:
        """What the traits may call a chromosome of the markers, the closest first."""
        # PLINK's XY holds the ends of X under their positions on X, where annotations put those genes.
        aliases = [_ALIASES.get(key, ""), *{"25": ["X"], "XY": ["23"]}.get(key, [])]
        for alias in aliases:
            if alias in self._codes and _may_alias(alias, self._codes) and _may_alias(key, self._marker_keys):
                yield alias
        if key == "XY":
            yield "X"

    @cached_property
    def _marker_keys(self) -> set[str]:
        return set(map(chromosome_key, self._marker_chroms()))
