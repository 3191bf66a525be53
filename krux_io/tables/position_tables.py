"""Tables that must give positions, and so are read by the order of their columns where no heading tells."""

from __future__ import annotations

from statistics import median

from krux_io.errors import InputError
from krux_io.tables import cells
from krux_io.tables.coordinates import PLACES, coordinates_by_heading, has_coordinates, is_open, lengths_of
from krux_io.tables.headings import plain, roles_of
from krux_io.tables.numbers import is_number
from krux_io.tables.roles import Roles
from krux_io.tables.table import shown

_LONGEST_TRAIT = 10_000_000
_MOST_SCAFFOLDS = 1_000_000
_LONGEST_MAP = 1000  # In centimorgans, of one chromosome.


def heads_positions(row: list[str]) -> bool:
    """Whether the first row of a table of positions is its header: every other row has a number."""
    return not any(map(is_number, row[1:])) or any("chrom" in roles_of(cell) for cell in row)


def require_coordinates(roles: Roles, id_role: str) -> None:
    """Place the rows of a table of positions, whose IDs have been found, or refuse it."""
    coordinates_by_heading(roles)
    _complete_headings(roles, id_role)
    if not has_coordinates(roles) and not _by_place(roles, id_role):
        table = roles.table
        if maps := roles.headed("map"):
            raise InputError(
                f"{table.path} has no positions in base pairs, and {table.title(maps[0])} is in another "
                f"unit. Add a column of base pairs, or name it with {roles.option('pos')}."
            )
        kinds = "a GTF, a BED (chromosome, start, end, ID) or " if id_role == "trait" else ""
        raise InputError(
            f"{table.path} is not {kinds}a table with headings or an order (ID, chromosome, position) that "
            "tell its columns. Its first row is "
            f"{shown(' '.join((table.header or table.first_rows[0])[:6]))}. Head them chrom and pos, or name "
            f"them with {roles.option('chrom', 'pos')}."
        )


def _complete_headings(roles: Roles, id_role: str) -> None:
    """In a table of nothing but positions, the neighbours of a known heading tell the rest."""
    names = list(map(plain, roles.table.names))
    first = min([*roles.headed("start"), *roles.headed("pos")], default=0)
    if "chrom" not in roles and _may_be_chrom(roles, first - 1):
        roles.by_place(chrom=first - 1)
        roles.doubt("chrom")
        coordinates_by_heading(roles)
    if "chrom" not in roles or "end" in roles or "pos" in roles.named:
        return
    # Matrix eQTL's manual heads them s1 and s2. In a table of values, those would be samples.
    start, end = (
        map(names.index, ("s1", "s2"))
        if {"s1", "s2"} <= set(names)
        else (roles["chrom"] + 1, roles["chrom"] + 2)
    )
    is_ended = start == roles.get("pos") and names[end : end + 1] in (["tes"], ["tts"])
    if not (is_open(roles, end) and (is_open(roles, start) or is_ended)):
        return
    lengths = lengths_of(roles, start, end) or [-1]
    is_span = id_role == "trait" and "pos" in roles and min(lengths) >= 0 and max(lengths) < _LONGEST_TRAIT
    if names[start] == "s1" or (is_span and cells.holds_positions(roles.first_cells(start))):
        if roles.pop("pos", None) is not None:
            roles.doubt("start", "end")
        roles.by_place(start=start, end=end)
    elif is_ended:
        roles.doubt("pos")


def _by_place(roles: Roles, id_role: str) -> bool:
    """The numbers that follow the chromosome, as in a BED, a .map or Matrix eQTL's location files."""
    ids = roles.get(id_role, 0)
    chroms = [roles["chrom"]] if "chrom" in roles else [ids - 3, ids + 1, 0, 1, 2, ids - 1]
    if ids == 1 and "chrom" not in roles and _has_row_numbers(roles):
        chroms = [2]
    elif id_role == "marker" and _is_plink_map(roles):
        roles.by_place(chrom=0, pos=3)
        return True
    chroms = [at for at in chroms if at == roles.get("chrom") or _may_be_chrom(roles, at)]
    runs = {chrom: _numbers_after(roles, chrom, id_role) for chrom in chroms}
    wanted = 2 if id_role == "trait" else 1
    chrom = max(runs, key=lambda at: (_is_bed(at, runs[at], ids), min(len(runs[at]), wanted)), default=0)
    if not (run := runs.get(chrom)):
        return False
    is_bed = _is_bed(chrom, run, ids) and _is_span(roles, *run[:2])
    _check_chrom(roles, chrom, run, is_bed)
    if not is_bed:
        _check_numbers(roles, chrom, run, id_role)
    roles.by_place(chrom=chrom)
    if len(run) > 1 and (is_bed or id_role == "trait"):
        roles.by_place(start=run[0], end=run[1])
    else:
        roles.by_place(**{"end" if "start" in roles else "pos": run[0]})
    if not is_bed and (run != [chrom + 1, chrom + 2][: len(run)] or roles.free()):
        roles.doubt(*PLACES)
    return True


def _has_row_numbers(roles: Roles) -> bool:
    """Whether the first column only numbers the rows of a location file."""
    first = roles.first_cells(0)
    has_chrom = _may_be_chrom(roles, 2) and set(roles.first_cells(2)) != {"0"}
    return len(first) > 1 and cells.holds_row_numbers(first) and has_chrom and roles.table.width > 3


def _is_plink_map(roles: Roles) -> bool:
    """Chromosome, ID, centimorgans and position, with two alleles in a .bim."""
    if roles.table.header or roles.table.width not in (4, 6) or roles != {"marker": 1}:
        return False
    chrom, _, genetic, pos = map(roles.first_cells, range(4))
    is_genetic = cells.holds_numbers(genetic) and max(cells.numbers_in(genetic), default=0) < _LONGEST_MAP
    is_other = cells.holds_chromosomes(genetic) and "0" not in genetic and not cells.holds_chromosomes(chrom)
    return is_genetic and not is_other and _may_be_chrom(roles, 0) and cells.holds_positions(pos)


def _is_bed(chrom: int, run: list[int], ids: int) -> bool:
    return chrom < 2 and run[:2] == [chrom + 1, chrom + 2] and ids >= chrom + 3


def _may_be_chrom(roles: Roles, column: int) -> bool:
    found = roles.first_cells(column) if is_open(roles, column) else []
    is_measure = any(
        not number.is_integer() or number > _MOST_SCAFFOLDS for number in cells.numbers_in(found)
    )
    return bool(found) and not is_measure and not cells.holds_strands(found)


def _numbers_after(roles: Roles, chrom: int, id_role: str) -> list[int]:
    """The columns of positions that follow a chromosome, with any ID, strand or genetic map between."""
    run: list[int] = []
    for at in range(chrom + 1, roles.table.width):
        found = roles.first_cells(at)
        is_last = at == roles.table.width - 1
        is_map = (
            id_role == "marker" and not is_last and (set(found) == {"0"} or not cells.holds_positions(found))
        )
        if at in (roles.get("start"), roles.get("end")):
            run.append(at)
        elif not is_open(roles, at) or cells.holds_strands(found) or (is_map and cells.holds_numbers(found)):
            if run:
                break
        elif cells.holds_positions(found) or (is_last and not run and cells.holds_numbers(found)):
            run.append(at)
        else:
            break
    # Where the first rows are all on the forward strand, only what follows tells it from a start.
    return run[1:] if len(run) > 2 and set(roles.first_cells(run[0])) == {"1"} else run


def _check_chrom(roles: Roles, chrom: int, run: list[int], is_bed: bool) -> None:
    """Refuse a table in which another column looks more like the chromosomes than the one in their place."""
    if "chrom" in roles:
        return

    def likeness(at: int) -> int:
        found = roles.first_cells(at)
        if not (_may_be_chrom(roles, at) and cells.holds_chromosomes(found)):
            return 0
        is_other = set(found) <= set("ACGT0.") or (
            len(found) > 2 and at == 0 and cells.holds_row_numbers(found)
        )
        return 0 if is_other else 1 + any("chr" in cell.lower() for cell in found)

    others = [at for at in roles.free() if at != chrom and not (is_bed and likeness(chrom) and at > chrom)]
    rivals = [at for at in others if likeness(at) > likeness(chrom) and (at not in run or len(run) > 1)]
    # Small positions look like chromosomes too.
    if rivals and not (cells.holds_chromosomes(roles.first_cells(chrom)) and set(rivals) <= set(run)):
        raise roles.ambiguity("chrom", [chrom, *rivals])


def _check_numbers(roles: Roles, chrom: int, run: list[int], id_role: str) -> None:
    """Refuse numbers that don't fit the roles that their order gives them, or that have a rival for those."""
    taken = run[: 2 if id_role == "trait" else 1]
    largest = {at: max(cells.numbers_in(roles.first_cells(at)), default=0) for at in [*roles.free(), *taken]}
    others = [at for at in roles.free() if at not in (chrom, *taken) and is_open(roles, at)]
    others = [
        at for at in others if cells.holds_positions(roles.first_cells(at)) and largest[at] > _LONGEST_MAP
    ]
    if len(taken) == 2:
        rivals = [at for at in others if _is_span(roles, taken[1], at)]
        is_sound = _is_span(roles, *taken)
    elif id_role == "marker":  # Small numbers may be centimorgans. Near ones are an end, or another build.
        is_small = largest[run[0]] < _LONGEST_MAP
        rivals = [
            at
            for at in others
            if is_small or not (_is_span(roles, run[0], at) or _is_span(roles, at, run[0]))
        ]
        is_sound = True
    else:
        rivals, is_sound = others, True
    if rivals or not is_sound:
        titles = " and ".join(map(roles.table.title, sorted([*taken, *rivals])[:4]))
        wanted = ("start", "end") if id_role == "trait" else ("pos",)
        raise InputError(
            f"{roles.table.path}: nothing tells which of {titles} hold the positions. Add a header with "
            f"{' and '.join(wanted)}, or name them with {roles.option(*wanted)}."
        )


def _is_span(roles: Roles, start: int, end: int) -> bool:
    return 0 <= median(lengths_of(roles, start, end) or [-1]) < _LONGEST_TRAIT
