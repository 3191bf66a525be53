"""What an expression adapter provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from krux_io.model import Expression


@dataclass(frozen=True)
class ExpressionOptions:
    """The user's choices that bear on how a file is read."""

    hdf5_values: str | None = None
    """The dataset that holds the matrix."""

    hdf5_traits: str | None = None
    """The dataset that holds the trait IDs."""

    hdf5_samples: str | None = None
    """The dataset that holds the sample IDs."""

    sample_hint: Sequence[str] = ()
    """Sample IDs seen in other inputs, where those could be read first."""

    column_roles: Mapping[str, str] | None = None
    """From a role, such as `trait`, to the heading or the number of the column that the user gave it."""


class ExpressionReader(ABC):
    """One format of expression file. Subclasses register in the entry-point group `krux.expression`."""

    @classmethod
    @abstractmethod
    def recognise(cls, path: Path, head: bytes) -> int:
        """How surely `path` is in this format: 0 for no, 1 for a guess, 2 by name, 3 by content.

        `head` is the start of the file, decompressed.
        """

    @classmethod
    @abstractmethod
    def read(cls, path: Path, options: ExpressionOptions) -> Expression:
        """The whole file, in its own order.

        The caller checks shapes and IDs. If there are no positions, and the trait IDs turn out to be the
        samples of the genotypes, it also turns the matrix round.
        """
