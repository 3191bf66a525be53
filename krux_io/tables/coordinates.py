"""The roles that place a row on the genome: `chrom`, with either `pos` or `start` and `end`."""

from __future__ import annotations

import re

from krux_io.errors import notice
from krux_io.tables import cells
from krux_io.tables.headings import plain, roles_of
from krux_io.tables.named_columns import ROLES
from krux_io.tables.roles import Roles

PLACES = ("chrom", "pos", "start", "end")

# Matrix eQTL, BioMart, biomaRt, Bioconductor and featureCounts count from 1. BED and UCSC count from 0.
_FROM_ONE = re.compile("left|right|.*startbp|startposition|seqnames")
_FEATURE_COUNTS = ["Geneid", "Chr", "Start", "End", "Strand", "Length"]
_FROM_ZERO = ("chromStart", "txStart")  # Just so: biomaRt's chrom_start and TxDb's TXSTART count from 1.


def coordinates_by_heading(roles: Roles) -> None:
    """Without a chromosome no other heading is taken, as `end` or `bp` might then mean anything."""
    for role in ("start0", "start1"):
        if role in roles:
            roles["start"] = roles[role]
    roles.by_heading("chrom")
    has_bed_headings = [plain(name) for name in roles.table.names[1:3]] == ["start", "end"]
    if (
        has_bed_headings
        and "chrom" not in roles
        and is_open(roles, 0)
        and cells.holds_chromosomes(roles.first_cells(0))
    ):
        roles.by_place(chrom=0)
    if roles.keys().isdisjoint(PLACES):
        return
    if "pos" not in roles:
        roles.by_heading("start")
        roles.by_heading("end")
    if "start" in roles and "end" in roles:
        if roles.headed("pos") and "start" not in roles.named:
            roles.doubt("start", "end")
    elif "start" not in roles.named:
        roles.by_heading("pos")
        if "pos" in roles and "start" not in roles and _ends_next(roles):
            roles["start"] = roles.pop("pos")
            roles.by_place(end=roles["start"] + 1)
        elif "pos" in roles:
            for lone in roles.keys() & {"start", "end"}:
                del roles[lone]


def _ends_next(roles: Roles) -> bool:
    """Whether `pos` is the start of a BED, before a column such as `end` or `TSS+1`."""
    at, names = roles["pos"], roles.table.names
    if "pos" in roles.named or at != roles.get("chrom", -2) + 1 or roles.get("end", at + 1) != at + 1:
        return False
    if "end" in roles:
        return True
    if at != 1 or not is_open(roles, at + 1):
        return False
    return names[at + 1].startswith(names[at]) or set(lengths_of(roles, at, at + 1)) == {1}


def has_coordinates(roles: Roles) -> bool:
    return "chrom" in roles and ("pos" in roles or ("start" in roles and "end" in roles))


def is_in_bed_order(roles: Roles) -> bool:
    chrom = roles.get("chrom", -1)
    is_first = chrom == 0 or (chrom == 1 and not roles.table.names[0])
    return is_first and (roles.get("start"), roles.get("end")) == (chrom + 1, chrom + 2)


def as_in_bed(roles: Roles) -> None:
    """BED fixes the first three columns, which R or pandas may have put row names before."""
    names = roles.table.names
    # Row numbers and a numbered chromosome look like a chromosome and a start.
    chrom = int(not names[0] and len(names) > 5 and cells.holds_positions(roles.first_cells(3)))
    wanted = {"chrom": chrom, "start": chrom + 1, "end": chrom + 2}
    if has_coordinates(roles) or chrom + 2 >= len(names):
        return
    open_roles = [role for role, at in wanted.items() if roles.get(role) != at]
    if any(role in roles or not is_open(roles, wanted[role]) for role in open_roles):
        return
    if all(cells.holds_positions(roles.first_cells(at)) for at in (chrom + 1, chrom + 2)):
        is_values = (
            roles.is_like_a_sample(chrom + 2) and roles.is_like_a_sample(chrom + 1) and "chrom" not in roles
        )
        if not (is_values and cells.holds_numbers(roles.first_cells(chrom + 3))):
            roles.by_place(**wanted)


def is_open(roles: Roles, column: int) -> bool:
    """Whether a column is free, and its heading says nothing."""
    return column in roles.free() and not roles_of(roles.table.names[column])


def lengths_of(roles: Roles, start: int, end: int) -> list[float]:
    pairs = (
        cells.numbers_in(pair) for pair in zip(roles.first_cells(start), roles.first_cells(end), strict=False)
    )
    return [pair[1] - pair[0] for pair in pairs if len(pair) == 2]


def first_base(roles: Roles, id_role: str, otherwise: int) -> int:
    """What `start` counts from: 0 as in BED, or 1. `otherwise` holds if nothing in the table tells."""
    table, chrom = roles.table, roles["chrom"]
    if "start" not in roles or roles["start"] == roles["end"] or "start1" in roles:
        return int("start0" not in roles)
    if id_role == "marker" and 0 in lengths_of(roles, roles["start"], roles["end"]):
        return 1
    headings = [plain(table.names[roles[role]]) for role in ("chrom", "start", "end")]
    is_first = chrom == 0 or (chrom == 1 and roles.get(id_role) != 0 and not table.names[0])
    if (
        "start0" in roles
        or table.names[roles["start"]] in _FROM_ZERO
        or (roles.source == "expression" and is_in_bed_order(roles))
    ):
        return 0
    if any(map(_FROM_ONE.fullmatch, headings)) or table.names[:6] == _FEATURE_COUNTS:
        return 1
    if is_first or table.names[chrom].startswith("#"):
        return 0
    if (other := f"start{1 - otherwise}") in ROLES[roles.source]:
        notice(
            f"{table.path} is no BED, and its starts were taken to count from {otherwise}. If they count "
            f"from {1 - otherwise}, add {roles.option(other)}."
        )
    return otherwise
