"""What a format is given to write."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyarrow as pa

from krux_io.model import PathLike
from krux_io.results.metadata import RunMetadata

OWN_PVALUE = "pval_krux"
"""The extra column for the scan's p-value, in formats whose own p-value is that of the slope."""


class ExportedTest(NamedTuple):
    """What the formats need to know of the scan's test. The engine's `TestSpec` explains each field."""

    name: str
    fills_missing: bool
    tests_slope: bool
    is_anova: bool


@dataclass(frozen=True)
class Source:
    read: Callable[[Sequence[str]], Iterator[pa.Table]]
    """The chosen rows with these columns, in at least one piece. Null is the only missing value."""

    columns: list[str]
    """Those that the user chose, or else the usual ones."""

    are_genes: bool
    """Whether a row is a gene of an eGene scan, rather than a pair."""

    traits: pa.Table
    """The result's table of traits."""

    samples: int
    """How many were analysed."""

    run: RunMetadata

    test: ExportedTest

    index: bool = False
    """Whether to sort by position and index for tabix."""

    genome_assembly: str | None = None

    metadata: Mapping[str, Any] | PathLike | None = None
    """What the user says of the study, for formats that describe it."""

    is_narrowed: bool = False
    """Whether the user chose traits or a region."""

    @property
    def fills_traits(self) -> bool:
        """Whether the scan's test filled in missing values, which the slope's fit never does."""
        sizes = self.traits["n"].to_numpy()
        return self.test.fills_missing and bool(((sizes > 0) & (sizes < self.samples)).any())

    @property
    def tests_the_slope(self) -> bool:
        """Whether the scan's p-value is that of the slope."""
        return self.test.tests_slope and not self.fills_traits

    @property
    def own_test(self) -> str:
        """The scan's test, as a notice names it."""
        return f"--test {self.test.name}" + (" with missing values filled in" if self.fills_traits else "")

    @property
    def chroms(self) -> list[str]:
        """The chromosomes of all tested markers."""
        return [chrom for chrom in self.run.tally.spans if chrom]
