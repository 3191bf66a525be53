"""Tell which sample IDs mean the same, also after R or PLINK rewrote them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from krux_io.errors import notice

FEWEST_SAMPLES = 3
"""Fewer make no test, and as few labels may match by chance."""

_R_RESERVED = frozenset(
    {"if", "else", "repeat", "while", "function", "for", "next", "break", "in"}
    | {"TRUE", "FALSE", "NULL", "Inf", "NaN", "NA"}
)


@dataclass(frozen=True)
class Pairing:
    """Two lists of IDs, each in its order, respelled so that the same sample has the same ID."""

    left: list[str]
    right: list[str]

    rewritten_by: str = ""
    """The program whose rewriting was undone. Empty if the IDs are as written."""

    @property
    def shared(self) -> int:
        return len(set(self.left).intersection(self.right))


def pair_ids(left: Sequence[str], right: Sequence[str]) -> Pairing:
    """Undo a rewriting where that pairs more samples, one to one. The spelling from before it wins."""
    best = written = Pairing(list(left), list(right))
    if written.shared == min(len(left), len(right)):
        return written
    starts = [written]
    if not written.shared:
        if (plain := _without_family(left)) is not None:
            starts.append(Pairing(plain, written.right, "PLINK"))
        if (plain := _without_family(right)) is not None:
            starts.append(Pairing(written.left, plain, "PLINK"))
    for start in starts:
        both = " and ".join(filter(None, [start.rewritten_by, "R"]))
        candidates = [
            start,
            Pairing(start.left, _before_r(start.right, start.left), both),
            Pairing(_before_r(start.left, start.right), start.right, both),
        ]
        best = max([best, *candidates], key=lambda pairing: pairing.shared)
    return best


def count_shared(ids: Sequence[str], others: Sequence[str]) -> int:
    """How many samples two lists share, as written or rewritten."""
    return pair_ids(ids, list(dict.fromkeys(others))).shared


def samples_are_rows(rows: Sequence[str], columns: Sequence[str], known: Sequence[str], name: str) -> bool:
    """Whether a larger fraction of a matrix's row labels than of its column labels are known samples."""
    in_rows, in_columns = count_shared(rows, known), count_shared(columns, known)
    lead = in_rows * len(columns) - in_columns * len(rows)
    # Numbered traits or covariates may all pass for numbered samples, but are seldom just those samples.
    turned = lead > 0 if lead else in_columns < in_rows == len(set(known))
    if 2 * in_rows > len(rows) and 2 * in_columns > len(columns):
        notice(
            f"{name} has sample IDs at the head of both its rows and its columns. The "
            f"{'rows' if turned else 'columns'} were taken as the samples. If they are not, rename them."
        )
    return turned


def r_name(name: str) -> str:
    """What R's `make.names` makes of a name, as `read.table` does to a header."""
    if not re.match(r"[^\W\d_]|\.(?!\d)", name):
        name = "X" + name
    return name + "." if name in _R_RESERVED else re.sub(r"[^\w.]", ".", name)


def _before_r(names: list[str], originals: list[str]) -> list[str]:
    """`names` as they were before R, if R could have made them all, each from only one of `originals`."""
    suspect = any(name.startswith("X") or "." in name for name in set(names).difference(originals))
    if not suspect or any(r_name(name) != name for name in names):
        return names
    sources: dict[str, set[str]] = {}
    for original in originals:
        sources.setdefault(r_name(original), set()).add(original)
    if any(len(sources.get(name, ())) > 1 for name in names):
        return names
    return [min(sources.get(name, {name})) for name in names]


def individual_ids(names: Sequence[str], known: Sequence[str], separator: str) -> list[str]:
    """For a format that joins FID and IID: each name without its FID, if just one cut gives a known ID.

    >>> individual_ids(["f1_a_1", "f2_b", "c"], ["a_1", "c"], "_")
    ['a_1', 'f2_b', 'c']
    """
    lookup = set(known)

    def individual(name: str) -> str:
        ends = {name[cut.end() :] for cut in re.finditer(re.escape(separator), name)} & lookup
        return ends.pop() if len(ends) == 1 and name not in lookup else name

    if count_shared(names, known) >= len(set(found := list(map(individual, names))) & lookup):
        return list(names)
    return found


def _without_family(names: Sequence[str]) -> list[str] | None:
    """The IIDs, if every name is PLINK's FID_IID with an FID that repeats the IID or is 0."""
    if all(name == f"{name[: len(name) // 2]}_{name[: len(name) // 2]}" for name in names):
        return [name[: len(name) // 2] for name in names]
    return [name[2:] for name in names] if all(name.startswith("0_") for name in names) else None
