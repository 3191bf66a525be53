"""Tell whether a table has a row for each sample, and which column then names them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from krux_io.samples.ids import FEWEST_SAMPLES, count_shared, samples_are_rows
from krux_io.tables import cells
from krux_io.tables.headings import heads_ids, may_name_a_sample, plain, roles_of
from krux_io.tables.layout import MAX_SAMPLES
from krux_io.tables.numbers import holds_text
from krux_io.tables.roles import Roles
from krux_io.tables.table import Table

_MOST_CANDIDATES, _WIDE = 32, 1000


@dataclass(frozen=True)
class SampleRows:
    """The samples of a table that has them in its rows."""

    column: int

    ids: list[str]
    """Each once, in the table's order."""

    repeats: bool


def find_sample_rows(roles: Roles, known: Sequence[str]) -> SampleRows | None:
    """None if the samples head the columns. `known` has those of the other inputs."""
    table = roles.table
    if "sample" in roles:
        return _read_columns(table, [roles["sample"]]).get(roles["sample"])
    candidates = _candidates(roles, known)
    headings = [name for at, name in enumerate(table.names) if at in roles.samples or may_name_a_sample(name)]
    most = 2 * len(roles.samples) > min(len(headings), len(known))
    # The header may settle the matter, which saves a pass over a file that may be huge.
    if most and not any(count_shared(roles.first_cells(at), known) for at in candidates):
        return None
    iid = next((at for at in candidates if plain(table.names[at]) == "iid"), None)
    if not known and iid is None:
        return None
    found = _read_columns(table, candidates)
    counts = {at: count_shared(rows.ids, known) for at, rows in found.items()}
    if iid is not None and (counts.get(iid) or not (roles.samples or any(counts.values()))):
        best = iid
    elif any(counts.values()):
        best = _best_column(roles, found, counts)
    else:  # A long table is told by its heading, so that the refusal can show its samples.
        repeating = (found[at] for at in roles.headed("sample") if at in found and found[at].repeats)
        return None if roles.samples else next(repeating, None)
    if roles.samples and best in found and not _outweighs_header(roles, found[best], headings, known):
        return None
    if best in found and not table.names[best] and cells.holds_row_numbers(found[best].ids):
        roles.doubt("sample")
    return found.get(best)


def _outweighs_header(roles: Roles, rows: SampleRows, headings: list[str], known: Sequence[str]) -> bool:
    """With samples on both sides, one side has features or annotation numbered as the samples are."""
    table = roles.table
    if len(roles.samples) >= FEWEST_SAMPLES:
        is_numbering = not table.names[rows.column] and cells.holds_row_numbers(rows.ids)
        has_ids = any(heads_ids(name) for name in table.names)
        if rows.repeats or len(rows.ids) < FEWEST_SAMPLES or (is_numbering and has_ids):
            return False
    others = [name for name in headings if name != table.names[rows.column]]
    return samples_are_rows(rows.ids, others, known, str(table.path))


def possible_samples(table: Table) -> Iterator[list[str]]:
    """Lists that may hold the samples, for when no other input has told yet. The later ones cost a pass."""
    texts = {at for at in table.non_numeric if holds_text(table.column_start(at))}
    named = (at for at, name in enumerate(table.names) if may_name_a_sample(name))
    yield [table.names[at] for at in named if at not in texts]
    found = _read_columns(table, _candidates(Roles(table, ""), ()))
    yield [each for rows in found.values() for each in rows.ids]


def _candidates(roles: Roles, known: Sequence[str]) -> list[int]:
    """The columns that may hold sample IDs. Values can look like numbered samples, but they repeat."""
    lookup, names = set(known), roles.table.names

    def may_hold_ids(at: int) -> bool:
        found = roles.first_cells(at)
        if not lookup.isdisjoint(found):
            is_most = cells.are_distinct(found) and 2 * len(lookup.intersection(found)) > len(found)
            if is_most or not cells.holds_numbers(found):
                return True
        return max(map(len, found), default=0) > 2 and holds_text(found[:3])

    def is_open(at: int) -> bool:
        found = roles.first_cells(at)
        is_code = len(set(found)) < min(4, len(found)) and max(map(len, found)) < 2
        return not (is_code or (roles_of(names[at]) and not heads_ids(names[at])))

    free, table = roles.free(), roles.table
    # Among thousands of traits or markers, numbered samples are looked for only in front or by their heading.
    likely = free if table.width < _WIDE else sorted(set(table.non_numeric).intersection(free))
    headed = [*filter(is_open, roles.headed("sample")), *(at for at in free[:2] if at < 2 and is_open(at))]
    return sorted(
        list(dict.fromkeys([*headed, *filter(is_open, filter(may_hold_ids, likely))]))[:_MOST_CANDIDATES]
    )


def _read_columns(table: Table, columns: list[int]) -> dict[int, SampleRows]:
    """Those of the columns whose different cells are not too many to be samples."""
    seen: dict[int, dict[str, None]] = {at: {} for at in columns}
    count = 0
    for rows in table.labels(columns) if columns else ():
        count += len(rows)
        for at, texts in zip(seen, rows.texts(*seen), strict=True):
            seen[at].update(dict.fromkeys(texts.to_pylist()))
        if not (seen := {at: ids for at, ids in seen.items() if len(ids) <= MAX_SAMPLES}):
            break
    return {at: SampleRows(at, list(ids), len(ids) < count) for at, ids in seen.items()}


def _best_column(roles: Roles, found: dict[int, SampleRows], counts: dict[int, int]) -> int:
    """The column with the most known samples, unless a heading or PLINK's layout prefers another."""
    table, most = roles.table, max(counts.values())
    if table.width > 2 and not table.names[0] and counts.get(1) and _follows_label(table, found[1], counts):
        return 1
    headed = [at for at in roles.headed("sample") if counts.get(at)]
    if headed:
        best = max(headed, key=counts.__getitem__)
        return next(
            at for at in headed if 2 * counts[at] > counts[best] and found[at].repeats <= found[best].repeats
        )
    tied = [at for at, count in counts.items() if count == most]
    if rivals := [at for at in tied if found[at].ids != found[tied[0]].ids]:
        if tied[0] or cells.holds_row_numbers(found[0].ids):
            raise roles.ambiguity("sample", [tied[0], *rivals])
        roles.doubt("sample")
    return tied[0]


def _follows_label(table: Table, second: SampleRows, counts: dict[int, int]) -> bool:
    """Whether the IDs are in the second column, after family IDs or row numbers that may pass for them."""
    first = counts.get(0, 0)
    if second.repeats or counts[1] < max(count for at, count in counts.items() if at):
        return False
    if table.header is None:
        return 2 * counts[1] > first or table.path.suffix in (".eigenvec", ".cov")
    return counts[1] >= first or "sample" in roles_of(table.names[1])
