"""Which covariates the user wants, and which of them are categories."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from krux_io.errors import InputError, flag
from krux_io.validation import some


@dataclass(frozen=True)
class CovariateChoice:
    """A name may also be several, joined by commas."""

    covariate_columns: Sequence[str] | None = None
    """None for all."""

    categorical: Sequence[str] = ()

    def wants(self, name: str) -> bool:
        return (
            self.covariate_columns is None
            or _lists(self.covariate_columns, name)
            or self.is_categorical(name)
        )

    def is_categorical(self, name: str) -> bool:
        return _lists(self.categorical, name)

    def check(self, offered: Sequence[str]) -> None:
        """Refuse a name that none of the tables has."""
        for option, names in vars(self).items():
            parts = (part for name in names or () if name not in offered for part in name.split(","))
            if unknown := [part for part in parts if part not in offered]:
                found = f"They have {some(offered, 30)}" if offered else "Give a table with --covariates"
                raise InputError(f"{flag(option)} names {some(unknown)}, which the covariates lack. {found}.")


def _lists(names: Iterable[str], name: str) -> bool:
    return any(name == each or name in each.split(",") for each in names)
