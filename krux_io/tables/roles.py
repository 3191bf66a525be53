"""Decide the role of each column, for every kind of table.

The evidence counts in this order:

1. What the user said with `--column-roles`.
2. A heading that is a sample of the study. That column holds values.
3. IDs that another input has too.
4. A known heading, in any column.
5. Place, where there is no telling heading or the format fixes it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from krux_io.errors import InputError, notice
from krux_io.samples.ids import pair_ids
from krux_io.tables import cells
from krux_io.tables.headings import are_alike, may_name_a_sample, roles_of
from krux_io.tables.named_columns import Named
from krux_io.tables.numbers import holds_text
from krux_io.tables.table import Table, shown

_MOST_NAMED = 5


class Roles(dict[str, int]):
    """The column of each role in one table, which was given for the input `source`.

    It starts with the first two kinds of evidence. Each `by_` method adds a later kind, and changes no role
    that is already given.
    """

    def __init__(
        self, table: Table, source: str, named: Named | None = None, samples: Sequence[str] = ()
    ) -> None:
        self.table, self.source = table, source
        super().__init__({role: self._column_called(role, name) for role, name in (named or {}).items()})
        self.named = set(self)
        self.samples = self._columns_of(samples) if samples and table.header else set()
        self._doubtful: list[str] = []

    def free(self) -> list[int]:
        """The columns that have no role yet, and are no sample's."""
        taken = self.samples.union(self.values())
        return [at for at in range(self.table.width) if at not in taken]

    def first_cells(self, column: int) -> list[str]:
        return self.table.column_start(column)

    def headed(self, role: str) -> list[int]:
        """The free columns whose headings mean `role`, the surest first."""
        ranks = {at: roles_of(self.table.names[at]).get(role) for at in self._known_headings()}
        return sorted((at for at, rank in ranks.items() if rank is not None), key=lambda at: ranks[at] or 0)

    def by_ids(self, role: str, count_known: Callable[[int], int], columns: Iterable[int]) -> None:
        """Give `role` to the one of `columns` with the most IDs that another input knows, if any has some."""
        if role in self:
            return
        names, counts = self.table.names, {at: count_known(at) for at in columns}
        if most := max(counts.values(), default=0):
            tied = [at for at, count in counts.items() if count == most]
            self[role] = min(tied, key=lambda at: (roles_of(names[at]).get(role, 9), not names[at]))
            if any(self.first_cells(at) != self.first_cells(self[role]) for at in tied):
                self.doubt(role)

    def by_heading(self, role: str, fits: Callable[[list[str]], bool] = lambda _: True) -> None:
        """Give `role` to the column with its surest heading, of those whose cells could be such."""
        found = [] if role in self else [at for at in self.headed(role) if fits(self.first_cells(at))]
        if not found:
            return
        self[role], names = found[0], self.table.names
        said = {at: [cell.removeprefix("chr") for cell in self.first_cells(at)] for at in found}
        rivals = [at for at in found if said[at] != said[found[0]]]
        if rivals and roles_of(names[rivals[0]])[role] == roles_of(names[found[0]])[role]:
            if role in ("gene_name", "gene_type", "strand"):
                return self.doubt(role)
            raise self.ambiguity(role, [found[0], *rivals])
        if rivals:
            self.doubt(role)

    def by_place(self, **columns: int) -> None:
        for role, at in columns.items():
            self.setdefault(role, at)

    def value_columns(self, holds_values: Callable[[list[str]], bool] = cells.holds_numbers) -> list[int]:
        """The columns of samples, whether or not the study has them. What else is free is annotation."""
        free = self.free()
        notes = {at for at in free if self._is_annotation(at, holds_values)}
        self.leave_out(sorted(notes))
        return sorted(self.samples.union(free) - notes)

    def leave_out(self, columns: Sequence[int]) -> None:
        told = (at for at in columns if self.table.names[at] or (at and cells.present(self.first_cells(at))))
        if titles := list(map(self.table.title, told)):
            more = f" and {len(titles) - _MOST_NAMED:,} more" if len(titles) > _MOST_NAMED else ""
            notice(
                f"{self.table.path}: left out the columns of annotation: "
                f"{', '.join(titles[:_MOST_NAMED])}{more}."
            )

    def doubt(self, *roles: str) -> None:
        """Note that the table could have been read in another way, so that `announce` says how it was."""
        self._doubtful += [role for role in roles if role not in self.named]

    def announce(self) -> None:
        if roles := [role for role in dict.fromkeys(self._doubtful) if role in self]:
            taken = ", ".join(f"{self.table.title(self[role])} as {role}" for role in roles)
            notice(f"{self.table.path}: took {taken}. To change that, add {self.option(roles[0])}.")
        self._doubtful = []

    def option(self, *roles: str) -> str:
        """How the user can give these roles."""
        column = "HEADING" if self.table.header else "NUMBER"
        return "--column-roles " + " ".join(
            f"{self.source.replace('_', '-')}:{role}={column}" for role in roles
        )

    def ambiguity(self, role: str, columns: Sequence[int]) -> InputError:
        titles = " and ".join(map(self.table.title, columns[:_MOST_NAMED]))
        return InputError(
            f"{self.table.path}: {titles} could each be the {role} column. Say which with "
            f"{self.option(role)}."
        )

    def _column_called(self, role: str, name: str) -> int:
        names = self.table.names
        found = [at for at, heading in enumerate(names) if name in (heading, heading.lstrip("#"))]
        number = name.removeprefix("#")
        if not found and number.isdecimal() and 1 <= int(number) <= len(names):
            return int(number) - 1
        if len(found) != 1:
            has = ", ".join(map(self.table.title, range(min(len(names), 12)))) + ", ..." * (len(names) > 12)
            raise InputError(
                f"{self.table.path} has {len(found) or 'no'} columns called {shown(name)}, which "
                f"--column-roles gives the role {role}. It has {has}. Give a heading, or a column's number."
            )
        return found[0]

    def _columns_of(self, samples: Sequence[str]) -> set[int]:
        """A rewriting by R or PLINK shows only in a list of nothing but samples."""
        names, known = self.table.names, list(dict.fromkeys(samples))
        lookup, free = set(known), [at for at in range(len(names)) if at not in self.values()]
        found = {at for at in free if names[at] in lookup}
        likely = [at for at in free if at in found or may_name_a_sample(names[at])]
        if len(found) < min(len(likely), len(known)):
            texts = {at for at in self.table.non_numeric if holds_text(self.first_cells(at))} - found
            valued = [at for at in likely if at not in texts]
            for columns in {tuple(likely), tuple(likely[1:]), tuple(valued)} - {()}:
                pairing = pair_ids([names[at] for at in columns], known)
                right = set(pairing.right)
                found.update(at for at, name in zip(columns, pairing.left, strict=True) if name in right)
        return found

    def _known_headings(self) -> list[int]:
        if "_headed" not in vars(self):
            self._headed = [at for at in self.free() if roles_of(self.table.names[at])]
        return [at for at in self._headed if at not in self.values()]

    def is_like_a_sample(self, column: int) -> bool:
        """Whether a heading resembles the samples', as that of a sample without genotypes does."""
        names = self.table.names
        others = [names[at] for at in sorted(self.samples)[:100]] or [
            *names[column + 1 : column + 2],
            *names[-1:],
        ]
        others = [name for name in others if name != names[column]]
        prefixes = {name[:3] for name in [names[column], *others]}
        shares_prefix = len(set(others)) > 2 and len(prefixes) == 1
        return shares_prefix or any(are_alike(names[column], name) for name in others)

    def _is_annotation(self, column: int, holds_values: Callable[[list[str]], bool]) -> bool:
        """Text in a sample's column is no annotation, but a fault that must be refused."""
        name, found = self.table.names[column], self.first_cells(column)
        if not name:
            return (
                not holds_values(found) or column < min(self.samples, default=1) or not cells.present(found)
            )
        if not may_name_a_sample(name):
            return True
        if roles_of(name) and (self.samples or not cells.holds_numbers(found)):
            return not (self.is_like_a_sample(column) and holds_values(found))
        if holds_values(found) or self.is_like_a_sample(column):
            return False
        return bool(self.samples) or holds_text(found)
